"""The exact equations of one request in one channel, with every index made local.

`docs/method.md` defines the symbols: omega_k are the dlog forms, c2 and c3 the components of
weights 2 and 3, f = dc3/dt, and P_kb the pair integrals.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis import stored
from pfjax._basis.stored import Table
from pfjax._basis.system import WEIGHTS, Request, System, full_sizes, system
from pfjax._engine.exact import ExactMatrix, joined
from pfjax._types import Indices

LETTER_NUMBERS = 199  # one more than the highest

# A letter that multiplies no more different sums of components gets those sums as components.
_MOST_PARTNERS = 4


class Equations(NamedTuple):
    """A column of `derivative3` or `derivative4` is k * (components below) + b, for W_k."""

    sizes: list[int]  # the components of each weight that the outputs are made from
    closed: Table  # products of two primitives -> the components up to weight 2
    used2: Table  # the same -> c2, those of weight 2 that weight 3 needs
    derivative3: ExactMatrix  # omega_k c2_b -> f
    derivative4: ExactMatrix  # P_kb -> the change of weight 4
    scaling3: ExactMatrix  # c2 -> dc3/dL, for a factor exp(L) of all invariants
    scaling4: ExactMatrix
    origin3: np.ndarray  # of fractions
    origin4: np.ndarray
    outputs: ExactMatrix  # the components of all weights -> real parts, then imaginary parts
    closed_letters: Indices


class Thinned(NamedTuple):
    """Weight 4 with fewer pairs: letters of low rank get `partners`, which are sums of c3."""

    partners: ExactMatrix  # c3 -> the partners
    derivative4: ExactMatrix  # here b also counts them


def _outputs(needed: System, mirrored: bool) -> ExactMatrix:
    """In a mirrored region they take the factor exp(-i pi d/dL), which ends after four terms."""
    sizes = [len(components) for components in needed.components]
    offsets, width = np.cumsum([0, *sizes]), sum(sizes)
    parts, denominator = ExactMatrix.of(needed.outputs, needed.outputs.columns, width).in_integers()
    real, imaginary, terms = parts[::2], parts[1::2], []
    for power in WEIGHTS if mirrored else [0]:
        if power:
            blocks = [
                ExactMatrix.of(table, offsets[w] + table.columns, width)
                for w, table in enumerate(needed.scalings[1:])
            ]
            # Only the weights up to 5 - power are left, and those have small denominators.
            left = [(m.rows + offsets[w + 1], *m.entries[1:]) for w, m in enumerate(blocks)]
            scaling, divisor = joined((width, width), left[: 5 - power]).in_integers()
            real, imaginary = imaginary @ scaling, -(real @ scaling)
            denominator *= power * divisor
        term = sparse.vstack([real, imaginary]).tocoo()
        term.eliminate_zeros()
        ones = np.ones_like(term.data)
        terms.append((term.row, term.col, term.data, denominator * ones, power * ones))
    return joined((parts.shape[0], width), terms)


@lru_cache(maxsize=6)
def equations(request: Request, channel: int) -> Equations:
    needed, region = system(request, channel), request.region
    sizes, offsets = list(map(len, needed.components)), np.cumsum([0, *full_sizes()])
    closed = stored.table(region.archive, "closed")
    (third, fourth), (scaling3, scaling4) = needed.derivatives[3:], needed.scalings[3:]
    used2, columns = np.unique(np.append(third.columns, 0), return_inverse=True)
    origin3, origin4 = (
        np.array(stored.base_values(region, w, needed.components[w]), object) for w in (3, 4)
    )
    size2, size3 = len(used2), sizes[3]
    return Equations(
        sizes,
        closed.take(np.concatenate([offsets[w] + needed.components[w] for w in range(3)])),
        closed.take(offsets[2] + needed.components[2][used2]),
        ExactMatrix.of(third, needed.letters[3] * size2 + columns[:-1], LETTER_NUMBERS * size2),
        ExactMatrix.of(fourth, needed.letters[4] * size3 + fourth.columns, LETTER_NUMBERS * size3),
        ExactMatrix.of(scaling3, np.searchsorted(used2, scaling3.columns), size2),
        ExactMatrix.of(scaling4, scaling4.columns, size3),
        origin3,
        origin4,
        _outputs(needed, region.mirrored),
        np.concatenate(needed.letters[1:3]),
    )


def split(derivative: ExactMatrix) -> tuple[Indices, Indices, Indices]:
    """Return the row, the letter and the component of each entry."""
    width = max(1, derivative.shape[1] // LETTER_NUMBERS)
    letters, components = np.divmod(derivative.columns, width)
    return derivative.rows, letters, components


def _proportional_rows(
    starts: Indices, components: Indices, values: np.ndarray
) -> tuple[Indices, Indices] | None:
    """Return the rows that all others are multiples of, and for each row which of them.

    Row k has the entries from `starts[k]` to `starts[k + 1]`. None stands for too many.
    """
    models, choices = dict[bytes, tuple[int, int]](), []
    for row, entries in enumerate(map(slice, starts[:-1], starts[1:])):
        ratios = (values[entries] / values[entries.start]).round(11)
        key = components[entries].tobytes() + ratios.tobytes()
        choices.append(models.setdefault(key, (len(models), row))[0])
        if len(models) > _MOST_PARTNERS:
            return None
    return np.array([row for _, row in models.values()]), np.array(choices)


def thinned(system: Equations) -> Thinned:
    whole, size = system.derivative4, system.sizes[3]
    (rows, letters, components), values = split(whole), whole.rounded(DOUBLE)
    by_letter = np.argsort(letters.astype(np.uint8), kind="stable")
    numerators, denominators, zeros = whole.numerators, whole.denominators, whole.pi_powers
    partners, terms, count = [], [], 0
    for entries in np.split(by_letter, np.flatnonzero(np.diff(letters[by_letter])) + 1):
        starts = np.flatnonzero(np.diff(rows[entries], prepend=-1, append=-1))
        few = len(entries) and _proportional_rows(starts, components[entries], values[entries])
        if not few:
            terms.append((entries, components[entries], numerators[entries], denominators[entries]))
            continue
        models, choices = few
        for number, model in enumerate(models, count):
            row = entries[starts[model] : starts[model + 1]]
            partners.append(
                (
                    zeros[row] + number,
                    components[row],
                    numerators[row],
                    denominators[row],
                    zeros[row],
                )
            )
        first, of_model = entries[starts[:-1]], entries[starts[models[choices]]]
        ratio = (
            numerators[first] * denominators[of_model],
            denominators[first] * numerators[of_model],
        )
        terms.append((first, size + count + choices, *ratio))
        count += len(models)
    width = size + count
    parts = [(rows[k], letters[k] * width + b, *ratio, zeros[k]) for k, b, *ratio in terms]
    return Thinned(
        joined((count, size), partners), joined((system.sizes[4], LETTER_NUMBERS * width), parts)
    )
