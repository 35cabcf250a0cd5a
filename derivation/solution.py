"""All 5,952 masters (four families in 24 orderings) as one system with its base values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import groupby
from typing import Any

import numpy as np
from flint import fmpq

from derivation import equations
from derivation.boundary import DECIMALS, Fixed, to_integer
from derivation.families import family
from derivation.kinematics import permute_root
from derivation.linear import Vector, combine, distinct
from pfjax._kinematics.permutations import ORDERINGS

Name = tuple[str, str, int]  # family, ordering, master (from 1)
Terms = list[tuple[int, int, fmpq]]  # letter, column, coefficient


@dataclass(frozen=True)
class Solution:
    names: list[Name]
    charges: list[frozenset[int]]
    equation: list[Terms]
    values: Fixed  # at the base point

    def position(self, name: Name) -> int:
        return self._positions[name]

    @cached_property
    def _positions(self) -> dict[Name, int]:
        return {name: k for k, name in enumerate(self.names)}


def assemble(
    systems: dict[str, equations.Equation], values: dict[tuple[str, str], Fixed]
) -> Solution:
    names: list[Name] = []
    charges, rows = [], list[Terms]()
    blocks = [(name, ordering) for ordering in ORDERINGS for name in systems]
    for name, ordering in blocks:
        first = len(names)
        for number, master in enumerate(family(name).masters, 1):
            names.append((name, ordering, number))
            charges.append(frozenset(permute_root(k, ordering)[0] for k in master.charge))
            rows.append([])
        for (row, column), entry in equations.permuted(systems[name], ordering).items():
            rows[first + row] += [(k, first + column, c) for k, c in entry.items()]
    return Solution(names, charges, rows, np.concatenate([values[b] for b in blocks], axis=1))


def derivatives(equation: Iterable[Terms], lower: Sequence[Vector]) -> list[Vector]:
    """Return the derivatives of one order, {(letter, key): coefficient}, given the order below."""
    unique, indices = distinct(lower)

    @cache
    def derivative(terms: tuple[tuple[int, int, int, int], ...]) -> Vector:
        by_letter = groupby(terms, key=lambda term: term[0])
        sums = ((k, combine((fmpq(p, q), unique[m]) for _, m, p, q in run)) for k, run in by_letter)
        return {(k, key): c for k, total in sums for key, c in total.items()}

    return [
        derivative(
            tuple(sorted((k, indices[m], int(c.p), int(c.q)) for k, m, c in terms if lower[m]))
        )
        for terms in equation
    ]


def recognise(number: Any) -> fmpq | None:
    """Return the rational of modest height that a flint.arb equals to 90 decimals, if any."""
    exact = Fraction(to_integer(number), 10**DECIMALS)
    guess = exact.limit_denominator(10**30)
    return fmpq(guess.numerator, guess.denominator) if abs(guess - exact) < 1e-90 else None


def rational(number: Any) -> fmpq:
    fraction = recognise(number)
    if fraction is None:
        raise ArithmeticError(f"expected a rational constant, found {number.mid().str(40)}")
    return fraction
