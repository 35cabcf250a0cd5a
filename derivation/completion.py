"""The choice of the G functions, which complete the paper's cyclic functions to a basis.

Each G is one master, less the multiple of another that frees it of the letter tr5: as in the
paper, 12 functions of weight 4 carry that letter alone. Masters with few propagators are
taken first, which keeps denominators small. They are then exchanged for others while that
shrinks the coefficients of all masters, but only where the denominators cannot grow.

The result is frozen: users' tables depend on it, and a test pins it.
"""

import numpy as np
from flint import fmpq
from numpy.typing import NDArray

from derivation.families import family
from derivation.linear import Vector, combine, distinct, express, independent, substitute
from derivation.solution import Solution

_TR5_LETTER = 198


def _candidates(solution: Solution, slopes: list[Vector], cyclic: list[Vector]) -> list[Vector]:
    """Return one definition for each different master, simplest first."""

    def complexity(m: int) -> tuple[int, int, int]:
        name, _, number = solution.names[m]
        return len(family(name).masters[number - 1].sector), len(solution.equation[m]), m

    indices = distinct(slopes)[1]
    simplest = {indices[m]: m for m in sorted(range(len(slopes)), key=complexity, reverse=True)}
    pool = cyclic + [{m: fmpq(1)} for m in sorted(simplest.values(), key=complexity)]
    parts = [
        {key: c for key, c in substitute(entry, slopes).items() if key[0] == _TR5_LETTER}
        for entry in pool
    ]
    carriers = independent(parts)
    if carriers:
        for k, shares in enumerate(express(parts, [parts[j] for j in carriers])):
            if k not in carriers:
                pool[k] = combine(
                    [(1, pool[k]), *((-c, pool[carriers[j]]) for j, c in shares.items())]
                )
    return pool[len(cyclic) :]


def _exchange(table: NDArray[np.float64], chosen: list[int]) -> list[int]:
    """Pivot the table of coefficients, whose first columns belong to `chosen`, to a small norm."""
    size = len(chosen)
    while True:
        x, gram = table[:, :size], table @ table.T
        lengths = (x**2).sum(axis=0)
        allowed = abs(abs(x) - 1) < 1e-6
        pivot = np.where(allowed, x, 1)
        change = lengths * (np.diag(gram)[:, None] - 2 * x + 1) / pivot**2
        change -= 2 * (gram @ x - lengths) / pivot
        change = np.where(allowed, change / np.trace(gram), 0)
        if change.min() > -1e-3:
            return chosen
        # The first of all near ties, so that rounding cannot change the choice.
        row, column = np.argwhere(change < 0.999 * change.min())[0]
        step = table[row].copy()
        step[column] -= 1
        table = table - np.outer(x[:, column] / x[row, column], step)
        chosen[column] = int(row)


def complete(
    solution: Solution, slopes: list[Vector], products: list[Vector], cyclic: list[Vector]
) -> list[Vector]:
    """Return the definitions of the G functions, as {master: coefficient}."""
    known = products + [substitute(definition, slopes) for definition in cyclic]
    pool = _candidates(solution, slopes, cyclic)
    vectors = [substitute(definition, slopes) for definition in pool]
    positions = independent(known + vectors)
    if positions[: len(known)] != list(range(len(known))):
        raise ArithmeticError("the cyclic functions are not independent")
    chosen = [k - len(known) for k in positions[len(known) :]]
    table = np.zeros((len(pool), len(positions)))
    for row, terms in zip(
        table, express(vectors, known + [vectors[k] for k in chosen]), strict=True
    ):
        row[list(terms)] = [float(c) for c in terms.values()]
    table = np.roll(table, len(chosen), axis=1)
    return [dict(sorted(pool[k].items())) for k in sorted(_exchange(table, chosen))]
