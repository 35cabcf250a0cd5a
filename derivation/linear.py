"""Exact linear algebra on sparse rational vectors."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cache
from itertools import count
from typing import Any, TypeVar

import numpy as np
from flint import fmpq

from derivation import modular
from derivation.elimination import Rows, reduce

Key = TypeVar("Key", bound=Hashable)
Vector = dict[Any, fmpq]  # without zero entries


def combine(terms: Iterable[tuple[Any, Mapping[Key, fmpq]]]) -> dict[Key, fmpq]:
    """Return the sum of coefficient times vector."""
    total: dict[Key, fmpq] = {}
    for coefficient, vector in terms:
        for key, entry in vector.items():
            total[key] = total.get(key, 0) + coefficient * entry
    return {key: entry for key, entry in total.items() if entry}


def substitute(vector: Vector, images: Any) -> Vector:
    """Replace each key of a vector by the vector `images[key]`."""
    return combine((entry, images[key]) for key, entry in vector.items())


def distinct(vectors: Iterable[Vector]) -> tuple[list[Vector], list[int]]:
    """Return the different vectors, and the index of each given one among them."""
    kept: list[Vector] = []
    indices, buckets = [], dict[int, list[int]]()
    for vector in vectors:
        bucket = buckets.setdefault(hash(frozenset(vector)), [])
        index = next((k for k in bucket if kept[k] is vector or kept[k] == vector), len(kept))
        if index == len(kept):
            bucket.append(index)
            kept.append(vector)
        indices.append(index)
    return kept, indices


def _residues(vectors: Sequence[Vector], columns: dict[Any, int], modulus: int) -> list[Any]:
    inverse = cache(lambda q: pow(q, -1, modulus))
    return [
        {columns[key]: int(c.p) * inverse(int(c.q)) % modulus for key, c in vector.items()}
        for vector in vectors
    ]


def _columns(vectors: Sequence[Vector], first: int) -> dict[Any, int]:
    """Number the keys with the rarest last: solving for those causes the least fill-in."""
    uses = Counter(key for vector in vectors for key in vector)
    return {key: first + k for k, (key, _) in enumerate(uses.most_common())}


def independent(vectors: Sequence[Vector]) -> list[int]:
    """Return the positions of the vectors that are no combination of earlier ones."""
    if not any(vectors):
        return []
    modulus = modular.prime(0)
    rows = Rows.of(_residues(vectors, _columns(vectors, 0), modulus))
    return np.flatnonzero(reduce(rows, Rows.of([]), modulus).independent).tolist()


def express(targets: Sequence[Vector], basis: Sequence[Vector]) -> list[Vector]:
    """Write each target as a combination of independent vectors: {position: coefficient}.

    Primes are added until the reconstructed coefficients hold at a further one.
    """
    unique, indices = distinct(targets)
    size, columns = len(basis), _columns([*basis, *unique], len(basis))
    known: list[dict[int, int]] = [{} for _ in unique]
    product, guess = 1, None
    for modulus in map(modular.prime, count()):
        tagged = [row | {k: -1} for k, row in enumerate(_residues(basis, columns, modulus))]
        goals = Rows.of(_residues(unique, columns, modulus))
        remainders = reduce(Rows.of(tagged), goals, modulus, floor=size).remainders
        if np.any(remainders.columns >= size):
            raise ArithmeticError("a vector lies outside the span of the basis")
        rows = [remainders[r] for r in range(len(unique))]
        if guess is not None and _residues(guess, {k: k for k in range(size)}, modulus) == rows:
            return [guess[index] for index in indices]
        lift = pow(product, -1, modulus)
        for old, row in zip(known, rows, strict=True):
            for k in old.keys() | row.keys():
                before = old.get(k, 0)
                old[k] = before + product * ((row.get(k, 0) - before) * lift % modulus)
        product *= modulus
        rational = cache(modular.reconstruct)
        guess = [{k: rational(row[k], product) for k in sorted(row)} for row in known]
    raise AssertionError("unreachable")
