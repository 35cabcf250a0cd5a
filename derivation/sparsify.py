"""A sparse basis for the span of some vectors: fewer terms make a faster engine."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from flint import fmpq

from derivation.linear import Vector, combine


def _best_step(row: int, rows: list[Vector], users: dict[Any, set[int]], limit: int) -> Any:
    """Return the other row and its multiple that remove most terms from this row, if any do."""
    vector = rows[row]
    overlaps = Counter(other for key in vector for other in users[key])
    best, most = None, 0
    promise = sorted((len(rows[k]) - 2 * shared, k) for k, shared in overlaps.items())
    for cost, other in promise:
        if -cost <= most:
            break
        if other != row and other < limit:
            ratios = Counter(
                (vector[key] / c).str() for key, c in rows[other].items() if key in vector
            )
            ratio, cancelled = ratios.most_common(1)[0]
            gain = cancelled + overlaps[other] - len(rows[other])
            if gain > most:
                best, most = (other, fmpq(ratio)), gain
    return best


def sparsify(vectors: Sequence[Vector], closed: int) -> list[Vector]:
    """Subtract rows from each other while that removes terms.

    The first `closed` rows mix only among themselves, so that their span stays as it is.
    """
    rows = list(vectors)
    users: dict[Any, set[int]] = defaultdict(set)
    for k, vector in enumerate(rows):
        for key in vector:
            users[key].add(k)
    changed = True
    while changed:
        changed = False
        for k in sorted(range(len(rows)), key=lambda k: len(rows[k])):
            while step := _best_step(k, rows, users, closed if k < closed else len(rows)):
                reduced = combine([(1, rows[k]), (-step[1], rows[step[0]])])
                for key in rows[k].keys() ^ reduced.keys():
                    users[key] ^= {k}
                rows[k], changed = reduced, True
    return rows
