"""Find the pair integrals P_kb that weight 4 needs, and put them in the order of a form.

A pair is encoded as one integer, its key: b * letter_count + k.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from pfjax._engine.rules import PROBES
from pfjax._machine.arrays import ceiling_division, stacked
from pfjax._machine.native.pairs import GROUP
from pfjax._types import Array, Indices

_BROAD = 1 / 7  # a letter is broad if it multiplies more than this fraction of the components


class Broad(NamedTuple):
    """The pairs that the plain form takes from a matrix product. They come before the others."""

    letters: Int[Array, "*channel broad_letter"]
    # The index of each pair in that product, flattened from [component, broad letter or probe].
    in_product: Int[Array, "*channel broad_pair"]


class PairIndices(NamedTuple):
    letter: Int[Array, "*channel pair"]  # k, as an index into `Tables.letters`
    component: Int[Array, "*channel pair"]  # b; it counts the components c3, and then the partners
    broad: Broad | None  # None in the native form


def _in_groups(keys: Indices, letter_count: int) -> Indices:
    """Repeat the last pair of each component, until its pairs fill whole groups."""
    _, first, counts = np.unique(keys // letter_count, return_index=True, return_counts=True)
    repeats = np.ones_like(keys)
    repeats[first + counts - 1] += ceiling_division(counts, GROUP) * GROUP - counts
    return np.repeat(keys, repeats) if len(keys) else np.zeros(GROUP, dtype=int)


def _broad_first(
    by_channel: list[Indices], letter_count: int, size3: int
) -> tuple[np.ndarray, list[Indices], Broad]:
    """Return the keys [channel, pair], the new index of each given key, and the broad pairs."""

    def is_broad(keys: Indices) -> np.ndarray:
        component, letter = np.divmod(keys, letter_count)
        is_component = component < size3  # and not a partner
        return is_component & (np.bincount(letter, is_component)[letter] > _BROAD * size3)

    masks = list(map(is_broad, by_channel))
    broad = [keys[mask] for keys, mask in zip(by_channel, masks, strict=True)]
    narrow = [keys[~mask] for keys, mask in zip(by_channel, masks, strict=True)]
    letters = [np.unique(keys % letter_count) for keys in broad]
    all_letters = stacked(*letters, dtype=np.int32)
    columns = all_letters.shape[1] + PROBES
    in_product = [
        keys // letter_count * columns + np.searchsorted(own_letters, keys % letter_count)
        for keys, own_letters in zip(broad, letters, strict=True)
    ]
    all_broad = stacked(*broad, dtype=int)
    first_narrow = all_broad.shape[1]
    indices = [np.where(m, np.cumsum(m), first_narrow + np.cumsum(~m)) - 1 for m in masks]
    keys = np.hstack([all_broad, stacked(*narrow, dtype=int)])
    return keys, indices, Broad(all_letters, stacked(*in_product, dtype=np.int32))


def build(
    entries: list[tuple[Indices, Indices]], size3: int, is_plain: bool
) -> tuple[PairIndices, list[Indices]]:
    """Return the distinct pairs and, for each channel, the index of each term's pair.

    `entries` has, for each channel, the letter k and the component b of each term of weight 4.
    """
    letter_count = 1 + max(int(letter.max(initial=0)) for letter, _ in entries)
    found = [np.unique(b * letter_count + k, return_inverse=True) for k, b in entries]
    distinct = [keys for keys, _ in found]
    broad = None
    if is_plain:
        keys, indices, broad = _broad_first(distinct, letter_count, size3)
    else:
        grouped = [_in_groups(each, letter_count) for each in distinct]
        indices = list(map(np.searchsorted, grouped, distinct))
        keys = stacked(*grouped)
    component, letter = np.divmod(keys.astype(np.int32), letter_count)
    pair_of_term = [index[inverse] for index, (_, inverse) in zip(indices, found, strict=True)]
    return PairIndices(letter, component, broad), pair_of_term
