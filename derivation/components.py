"""The real system that the engines integrate.

The real and imaginary parts of the masters at one order span a space of real functions. A
basis of it, the components of that weight, has derivatives that are sums of dlog letters times
components of the weight below, with no products. In the physical region a letter odd in tr5
is a phase: its dlog stands here for the real form dlog W / i.
"""

from dataclasses import dataclass
from typing import Any

from flint import arb, fmpq

from derivation.boundary import BITS, DECIMALS, ORDERS, to_integer
from derivation.kinematics import CYCLIC_ORDERINGS
from derivation.linear import Vector, combine, distinct, express, independent, substitute
from derivation.solution import Solution, Terms, derivatives, recognise
from derivation.sparsify import sparsify
from pfjax.precision._legendre import working_precision
from pfjax.precision._letters import TR5


@dataclass(frozen=True)
class Weight:
    """The components of one weight; the constants among them come first."""

    derivatives: list[Vector]  # {(letter, component of the weight below): coefficient}
    values: list[int]  # at the base point, in units of 10^-DECIMALS
    parts: list[Vector]  # part 2m is the real and 2m + 1 the imaginary part of master m
    sources: list[Vector]  # below weight 4, the components after the constants as sums of parts


def _real_equation(solution: Solution) -> list[Terms]:
    odd = [TR5 in charge for charge in solution.charges]
    rows = []
    for row, terms in enumerate(solution.equation):
        for part in (0, 1):
            # An odd letter is i times a real form: i (a + ib) = -b + ia.
            rows.append(
                [
                    (k, 2 * m + 1 - part, c if part else -c)
                    if odd[row] != odd[m]
                    else (k, 2 * m + part, c)
                    for k, m, c in terms
                ]
            )
    return rows


def constants(weight: int) -> list[Any]:
    return [arb.pi() ** weight] + ([arb(3).zeta() * arb.pi() ** (weight - 3)] if weight > 2 else [])


def _constant(number: Any, weight: int) -> Vector:
    for k, constant in enumerate(constants(weight)):
        if (ratio := recognise(number / constant)) is not None:
            return {k: ratio} if ratio else {}
    raise ArithmeticError(f"unknown constant of weight {weight}: {number.mid().str(40)}")


def _normalised(vector: Vector) -> Vector:
    return combine([(1 / max(vector.values(), key=abs), vector)])


def _weight(slopes: list[Vector], numbers: list[Any], weight: int, cyclic: list[bool]) -> Weight:
    order = sorted(range(len(slopes)), key=lambda k: (not cyclic[k], len(slopes[k])))
    chosen = [order[k] for k in independent([slopes[k] for k in order])]
    first = [slopes[k] for k in chosen]
    closed = sum(cyclic[k] for k in chosen)  # the cyclic functions need only these
    rows = list(map(_normalised, sparsify(sparsify(first[:closed]) + first[closed:], closed)))
    sources = (
        [{chosen[k]: c for k, c in row.items()} for row in express(rows, first)] if rows else []
    )
    values = [sum(numbers[k] * c for k, c in source.items()) for source in sources]
    fixed = constants(weight)
    parts = [
        _constant(number - sum(values[k] * c for k, c in terms.items()), weight)
        | {len(fixed) + k: c for k, c in terms.items()}
        for terms, number in zip(express(slopes, rows) if rows else slopes, numbers, strict=True)
    ]
    return Weight(
        [{} for _ in fixed] + rows,
        [to_integer(number) for number in fixed + values],
        parts,
        sources,
    )


def _top_weight(slopes: list[Vector], integers: list[int]) -> Weight:
    """Nothing is built on weight 4, so there every different part is a component."""
    rows, indices = distinct(
        slope | {None: fmpq(n)} for slope, n in zip(slopes, integers, strict=True)
    )
    values = [int(row.pop(None)) for row in rows]
    parts = [{k: fmpq(1)} if rows[k] or values[k] else {} for k in indices]
    return Weight(rows, values, parts, [])


def part_sums(definitions: list[Vector]) -> list[Vector]:
    """Turn sums of masters into the sums of parts that are their real and imaginary parts."""
    return [{2 * m + j: c for m, c in entry.items()} for entry in definitions for j in (0, 1)]


def build(solution: Solution, sums: list[Vector]) -> list[Weight]:
    """Return weights 0 to 4. The given sums of masters count as further masters at weight 4."""
    equation = _real_equation(solution)
    cyclic = [ordering in CYCLIC_ORDERINGS for _, ordering, _ in solution.names for _ in "ri"]
    weights: list[Weight] = []
    with working_precision(BITS):
        for w in range(ORDERS - 1):
            numbers = [arb(n) / 10**DECIMALS for n in solution.values[w].ravel()]
            slopes = derivatives(equation, weights[-1].parts) if w else [{} for _ in numbers]
            weights.append(_weight(slopes, numbers, w, cyclic))
    slopes = derivatives(equation, weights[-1].parts)
    integers = solution.values[-1].ravel().tolist()
    for entry in part_sums(sums):
        slopes.append(substitute(entry, slopes))
        integers.append(int(sum((c * integers[k] for k, c in entry.items()), fmpq()).round()))
    return [*weights, _top_weight(slopes, integers)]
