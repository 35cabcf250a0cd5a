"""A sparse basis for the span of some vectors: fewer terms make a faster engine."""

import random
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from flint import fmpq

from derivation.linear import Vector, combine, express, independent

_ROUNDS = 20


def _best_step(row: int, rows: list[Vector], users: dict[Any, set[int]]) -> Any:
    """Return the other row and its multiple that remove most terms from this row, if any do."""
    vector = rows[row]
    overlaps = Counter(other for key in vector for other in users[key])
    best, most = None, 0
    promise = sorted((len(rows[k]) - 2 * shared, k) for k, shared in overlaps.items())
    for cost, other in promise:
        if -cost <= most:
            break
        if other != row:
            ratios = Counter(
                (vector[key] / c).str() for key, c in rows[other].items() if key in vector
            )
            ratio, cancelled = ratios.most_common(1)[0]
            gain = cancelled + overlaps[other] - len(rows[other])
            if gain > most:
                best, most = (other, fmpq(ratio)), gain
    return best


def _descend(vectors: Sequence[Vector], fixed: int) -> list[Vector]:
    """Subtract rows from each other while that removes terms; the first `fixed` rows stay."""
    rows = list(vectors)
    users: dict[Any, set[int]] = defaultdict(set)
    for k, vector in enumerate(rows):
        for key in vector:
            users[key].add(k)
    changed = True
    while changed:
        changed = False
        for k in sorted(range(fixed, len(rows)), key=lambda k: len(rows[k])):
            while step := _best_step(k, rows, users):
                reduced = combine([(1, rows[k]), (-step[1], rows[step[0]])])
                for key in rows[k].keys() ^ reduced.keys():
                    users[key] ^= {k}
                rows[k], changed = reduced, True
    return rows


def _echelon(rows: list[Vector], generator: random.Random) -> list[Vector]:
    """Return a reduced echelon form, with pivots drawn at random among the rarer keys."""
    columns: dict[Any, Vector] = defaultdict(dict)
    for k, row in enumerate(rows):
        for key, c in row.items():
            columns[key][k] = c
    keys = sorted(sorted(columns), key=lambda key: len(columns[key]) * (0.3 + generator.random()))
    vectors = [columns[key] for key in keys]
    pivots = [vectors[k] for k in independent(vectors)]
    echelon: list[Vector] = [{} for _ in pivots]
    for key, terms in zip(keys, express(vectors, pivots), strict=True):
        for k, c in terms.items():
            echelon[k][key] = c
    return echelon


def sparsify(vectors: Sequence[Vector], fixed: int = 0) -> list[Vector]:
    """Return a sparse basis of the same span that begins with the same `fixed` rows.

    Descent alone stops in a poor minimum, so each round restarts it from a random echelon form
    and keeps the sparsest of the old and the new rows.
    """
    rows, generator = _descend(vectors, fixed), random.Random(0)
    for _ in range(_ROUNDS if rows else 0):
        pool = rows[:fixed] + sorted(rows[fixed:] + _descend(_echelon(rows, generator), 0), key=len)
        rows = _descend([pool[k] for k in independent(pool)], fixed)
    return rows
