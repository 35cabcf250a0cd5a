"""The exact equations of one request in one channel, with every index made local.

`docs/method.md` defines the symbols: omega_k are the dlog forms, c2 and c3 the components of
weights 2 and 3, f = dc3/dt, and P_kb the pair integrals.
"""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis import stored
from pfjax._basis.stored import Table
from pfjax._basis.system import WEIGHTS, Request, System, full_sizes, system
from pfjax._engine import spans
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


def _with_used_c2(system: Equations) -> Equations:
    (_, letters, components), scaling3 = split(system.derivative3), system.scaling3
    used = np.unique(np.concatenate([[0], components, scaling3.columns]))
    third = letters * len(used) + np.searchsorted(used, components)
    return system._replace(
        used2=system.used2.take(used),
        derivative3=system.derivative3.with_columns(third, LETTER_NUMBERS * len(used)),
        scaling3=scaling3.with_columns(np.searchsorted(used, scaling3.columns), len(used)),
    )


def _uses_of_c3(system: Equations) -> ExactMatrix:
    """Return a row for each sum of c3 that a letter, the scale or a power of pi multiplies."""
    size, first = system.sizes[3], sum(system.sizes[:3])
    (rows, letters, components), outputs = split(system.derivative4), system.outputs
    is_third = (outputs.columns >= first) & (outputs.columns < first + size)
    uses = (
        system.derivative4._replace(rows=rows * LETTER_NUMBERS + letters, columns=components),
        system.scaling4,
        outputs._replace(rows=outputs.rows * len(WEIGHTS) + outputs.pi_powers).with_columns(
            np.where(is_third, outputs.columns - first, -1), size
        ),
    )
    parts = [(m.rows * len(uses) + k, *m.entries[1:4], 0 * m.rows) for k, m in enumerate(uses)]
    return joined((1 + max(part[0].max(initial=0) for part in parts), size), parts)


def _reduced(system: Equations) -> Equations:
    """Take as c3 only the sums of components that the outputs and weight 4 see: c3' = R c3.

    The stored components suit the cyclic functions in the first channel. Others need more of them,
    but not more sums.
    """
    size, first = system.sizes[3], sum(system.sizes[:3])
    if not size or not (factors := spans.factored(_uses_of_c3(system))):
        return system
    (_, letters, components), outputs = split(system.derivative4), system.outputs
    (kept, mixing), place = factors, np.full(size, -1)
    place[kept], count = np.arange(len(kept)), len(kept)
    among_all = np.hstack(
        [
            np.arange(first),
            np.where(place < 0, -1, first + place),
            first + count + np.arange(system.sizes[4]),
        ]
    )
    origin3 = np.zeros(count, dtype=object)
    ratios = np.frompyfunc(Fraction, 2, 1)(mixing.numerators, mixing.denominators)
    np.add.at(origin3, mixing.rows, ratios * system.origin3[mixing.columns])
    fourth = np.where(place[components] < 0, -1, letters * count + place[components])
    fewer = system._replace(
        sizes=[*system.sizes[:3], count, system.sizes[4]],
        derivative3=mixing @ system.derivative3,
        derivative4=system.derivative4.with_columns(fourth, LETTER_NUMBERS * count),
        scaling3=mixing @ system.scaling3,
        scaling4=system.scaling4.with_columns(place[system.scaling4.columns], count),
        origin3=origin3,
        outputs=outputs.with_columns(among_all[outputs.columns], outputs.shape[1] - size + count),
    )
    return _with_used_c2(fewer)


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
    whole = Equations(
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
    return whole if size3 == full_sizes()[3] else _reduced(whole)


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
