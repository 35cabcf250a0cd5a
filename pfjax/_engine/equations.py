"""The exact differential equations of one request in one channel.

Only the components that the request needs are kept, and every index counts only those.
`docs/method.md` defines the symbols: omega_k are the dlog forms, c2 and c3 the components of
weights 2 and 3, f = dc3/dt, and P_kb the pair integrals.
"""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis import stored
from pfjax._basis.stored import Table
from pfjax._basis.system import WEIGHTS, Request, System, full_sizes, system
from pfjax._engine import spans
from pfjax._engine.exact import ExactMatrix, joined
from pfjax._types import Indices

LETTER_NUMBERS = 199  # one more than the highest number of a letter

_MOST_PARTNERS = 4  # of one letter; see `with_partners`
_DECIMALS_OF_A_RATIO = 11  # rows are proportional if the ratios of their entries agree so far


class Equations(NamedTuple):
    """The comment on a matrix names what it multiplies, and after the arrow the result.

    In `derivative3` and `derivative4`, the column of letter W_k and component b is k * size + b,
    where size is the number of components of the weight below. `split` undoes that.
    """

    sizes: list[int]  # for each weight, the number of components
    closed: Table  # products of two primitives -> the components up to weight 2
    used2: Table  # the same -> c2, the components of weight 2 that weight 3 needs
    derivative3: ExactMatrix  # omega_k c2_b -> f
    derivative4: ExactMatrix  # P_kb -> the change of c4
    scaling3: ExactMatrix  # c2 -> dc3/dL, for a factor exp(L) of all invariants
    scaling4: ExactMatrix  # c3 -> dc4/dL
    origin3: np.ndarray  # c3 at the region's origin, as fractions
    origin4: np.ndarray
    outputs: ExactMatrix  # the components of all weights -> real parts, then imaginary parts
    closed_letters: Indices  # the letters in the derivatives of weights 1 and 2


class WithPartners(NamedTuple):
    """The equation of weight 4, written with fewer pair integrals."""

    partners: ExactMatrix  # c3 -> the partners
    derivative4: ExactMatrix  # here b counts the components c3, and then the partners


def split(derivative: ExactMatrix) -> tuple[Indices, Indices, Indices]:
    """Return the row, the letter and the component of each entry."""
    size_below = max(1, derivative.shape[1] // LETTER_NUMBERS)
    letters, components = np.divmod(derivative.columns, size_below)
    return derivative.rows, letters, components


def _outputs(needed: System, mirrored: bool) -> ExactMatrix:
    """Return the matrix from the components to the outputs' real parts, then imaginary parts.

    In a mirrored region the outputs O get the factor exp(-i pi S), where S = d/dL lowers the
    weight by one. So its series ends:

        O exp(-i pi S) = sum_(n = 0..4) pi^n O (-i S)^n / n!
    """
    sizes = [len(components) for components in needed.components]
    starts = np.cumsum([0, *sizes])
    width = sum(sizes)
    parts, denominator = ExactMatrix.of(needed.outputs, needed.outputs.columns, width).in_integers()
    real = parts[::2]
    imaginary = parts[1::2]
    terms = []
    for power in WEIGHTS if mirrored else [0]:
        if power:
            # Only the weights up to 5 - power are left, and those have small denominators.
            blocks = []
            for w in range(1, len(WEIGHTS) + 1 - power):
                table = needed.scalings[w]
                block = ExactMatrix.of(table, starts[w - 1] + table.columns, width)
                blocks.append(block._replace(rows=starts[w] + block.rows).entries)
            scaling, scaling_denominator = joined((width, width), blocks).in_integers()
            real, imaginary = imaginary @ scaling, -(real @ scaling)  # times -i S
            denominator *= power * scaling_denominator
        term = sparse.vstack([real, imaginary]).tocoo()
        term.eliminate_zeros()
        ones = np.ones_like(term.data)
        terms.append((term.row, term.col, term.data, denominator * ones, power * ones))
    return joined((parts.shape[0], width), terms)


def _without_unused_c2(system: Equations) -> Equations:
    """Keep only those c2 that weight 3 needs, and the first, so that there is always one."""
    _, letters, components = split(system.derivative3)
    scaling3 = system.scaling3
    used = np.unique(np.concatenate([[0], components, scaling3.columns]))
    columns = letters * len(used) + np.searchsorted(used, components)
    return system._replace(
        used2=system.used2.take(used),
        derivative3=system.derivative3.with_columns(columns, LETTER_NUMBERS * len(used)),
        scaling3=scaling3.with_columns(np.searchsorted(used, scaling3.columns), len(used)),
    )


def _uses_of_c3(system: Equations) -> ExactMatrix:
    """Return a row for each sum of c3 that a letter, the scale or a power of pi multiplies."""
    size3 = system.sizes[3]
    start3 = sum(system.sizes[:3])
    rows, letters, components = split(system.derivative4)
    by_letter = system.derivative4._replace(
        rows=rows * LETTER_NUMBERS + letters, columns=components
    )
    outputs = system.outputs
    is_weight3 = (outputs.columns >= start3) & (outputs.columns < start3 + size3)
    by_power = outputs._replace(rows=outputs.rows * len(WEIGHTS) + outputs.pi_powers)
    by_power = by_power.with_columns(np.where(is_weight3, outputs.columns - start3, -1), size3)

    # The rows of the three are interleaved, and the powers of pi are dropped.
    uses = by_letter, system.scaling4, by_power
    parts = [
        (use.rows * len(uses) + k, use.columns, use.numerators, use.denominators, 0 * use.rows)
        for k, use in enumerate(uses)
    ]
    row_count = 1 + max(rows.max(initial=0) for rows, *_ in parts)
    return joined((row_count, size3), parts)


def _with_fewer_c3(system: Equations) -> Equations:
    """Replace c3 by the independent sums R c3 that the outputs and weight 4 depend on.

    The stored components suit the cyclic functions in the first channel. Other requests need more
    of the components, but no more sums of them. Every matrix M that multiplies c3 is M[:, kept] R,
    so it keeps only the columns `kept`, and every matrix that gives c3 is multiplied by R.
    """
    size3 = system.sizes[3]
    if not size3 or not (factors := spans.factored(_uses_of_c3(system))):
        return system
    kept, mixing = factors
    new_size = len(kept)
    new_index = np.full(size3, -1)  # -1 drops a column
    new_index[kept] = np.arange(new_size)

    _, letters, components = split(system.derivative4)
    columns4 = np.where(new_index[components] < 0, -1, letters * new_size + new_index[components])

    start3 = sum(system.sizes[:3])
    new_index_among_all = np.hstack(
        [
            np.arange(start3),
            np.where(new_index < 0, -1, start3 + new_index),
            start3 + new_size + np.arange(system.sizes[4]),
        ]
    )
    outputs = system.outputs.with_columns(
        new_index_among_all[system.outputs.columns], system.outputs.shape[1] - size3 + new_size
    )

    origin3 = np.zeros(new_size, dtype=object)
    ratios = np.frompyfunc(Fraction, 2, 1)(mixing.numerators, mixing.denominators)
    np.add.at(origin3, mixing.rows, ratios * system.origin3[mixing.columns])
    return system._replace(
        sizes=[*system.sizes[:3], new_size, system.sizes[4]],
        derivative3=mixing @ system.derivative3,
        derivative4=system.derivative4.with_columns(columns4, LETTER_NUMBERS * new_size),
        scaling3=mixing @ system.scaling3,
        scaling4=system.scaling4.with_columns(new_index[system.scaling4.columns], new_size),
        origin3=origin3,
        outputs=outputs,
    )


@lru_cache(maxsize=6)
def equations(request: Request, channel: int) -> Equations:
    """Return the smallest system that gives a request's outputs in a channel."""
    needed = system(request, channel)
    region = request.region
    sizes = list(map(len, needed.components))
    closed = stored.table(region.archive, "closed")
    starts = np.cumsum([0, *full_sizes()])
    closed_rows = [starts[w] + needed.components[w] for w in range(3)]

    def derivative(w: int) -> ExactMatrix:
        columns = needed.letters[w] * sizes[w - 1] + needed.derivatives[w].columns
        return ExactMatrix.of(needed.derivatives[w], columns, LETTER_NUMBERS * sizes[w - 1])

    def scaling(w: int) -> ExactMatrix:
        return ExactMatrix.of(needed.scalings[w], needed.scalings[w].columns, sizes[w - 1])

    def origin(w: int) -> np.ndarray:
        return np.array(stored.base_values(region, w, needed.components[w]), object)

    result = Equations(
        sizes=sizes,
        closed=closed.take(np.concatenate(closed_rows)),
        used2=closed.take(closed_rows[2]),
        derivative3=derivative(3),
        derivative4=derivative(4),
        scaling3=scaling(3),
        scaling4=scaling(4),
        origin3=origin(3),
        origin4=origin(4),
        outputs=_outputs(needed, region.mirrored),
        closed_letters=np.concatenate(needed.letters[1:3]),
    )
    if sizes[3] < full_sizes()[3]:
        result = _with_fewer_c3(result)
    return _without_unused_c2(result)


def _proportional_rows(
    starts: Int[np.ndarray, " boundary"],
    components: Int[np.ndarray, " entry"],
    values: Float[np.ndarray, " entry"],
) -> tuple[Indices, Indices] | None:
    """Sort the rows of a sparse matrix into classes of rows that are multiples of each other.

    Row k has the entries from `starts[k]` to `starts[k + 1]`. Return the first row of each class,
    and the class of each row; or None if there are more than `_MOST_PARTNERS` classes.
    """
    classes: dict[bytes, int] = {}
    first_rows = []
    class_of_row = []
    for row, entries in enumerate(map(slice, starts[:-1], starts[1:])):
        ratios = (values[entries] / values[entries.start]).round(_DECIMALS_OF_A_RATIO)
        key = components[entries].tobytes() + ratios.tobytes()
        if key not in classes:
            if len(classes) == _MOST_PARTNERS:
                return None
            classes[key] = len(classes)
            first_rows.append(row)
        class_of_row.append(classes[key])
    return np.array(first_rows), np.array(class_of_row)


def with_partners(system: Equations) -> WithPartners:
    """Rewrite the equation of weight 4 so that it needs fewer pair integrals.

    Many letters multiply the same few sums of c3 in all rows, up to factors. Those sums are the
    letter's partners. It then needs one pair integral for each partner, not for each component.
    """
    derivative4 = system.derivative4
    size3 = system.sizes[3]
    rows, letters, components = split(derivative4)
    values = derivative4.rounded(DOUBLE)
    numerators = derivative4.numerators
    denominators = derivative4.denominators
    zeros = np.zeros_like(rows)

    in_order = np.argsort(letters.astype(np.uint8), kind="stable")
    entries_by_letter = np.split(in_order, np.flatnonzero(np.diff(letters[in_order])) + 1)
    partners: list[tuple[Indices, ...]] = []  # the `entries` of each partner's row
    terms = []  # old entries, with their new b, numerators and denominators
    for entries in entries_by_letter:
        starts = np.flatnonzero(np.diff(rows[entries], prepend=-1, append=-1))  # of each row
        found = len(entries) and _proportional_rows(starts, components[entries], values[entries])
        if not found:
            terms.append((entries, components[entries], numerators[entries], denominators[entries]))
            continue
        partner_rows, partner_of_row = found

        # Each row becomes a single term: its partner, times the ratio of their first entries.
        first = entries[starts[:-1]]
        first_of_partner = entries[starts[partner_rows[partner_of_row]]]
        numerator = numerators[first] * denominators[first_of_partner]
        denominator = denominators[first] * numerators[first_of_partner]
        terms.append((first, size3 + len(partners) + partner_of_row, numerator, denominator))

        for row in partner_rows:
            own = entries[starts[row] : starts[row + 1]]
            new_row = zeros[own] + len(partners)
            partners.append(
                (new_row, components[own], numerators[own], denominators[own], zeros[own])
            )

    width = size3 + len(partners)
    parts = [(rows[k], letters[k] * width + b, *ratio, zeros[k]) for k, b, *ratio in terms]
    return WithPartners(
        partners=joined((len(partners), size3), partners),
        derivative4=joined((system.sizes[4], LETTER_NUMBERS * width), parts),
    )
