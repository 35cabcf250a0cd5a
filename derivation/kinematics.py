"""Invariants, roots and orderings as exact polynomials (section 2 of the paper)."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from pfjax._kinematics import production
from pfjax._kinematics.mandelstam import VARIABLES, invariants
from pfjax._kinematics.permutations import ORDERINGS, renamed, signature
from pfjax.precision._letters import INVARIANTS, RADICANDS, RING, TR5, Polynomial

p1s, s12, s23, s34, s45, s15 = RING.gens()

CYCLIC_ORDERINGS = ("2345", "5432")
BASE_POINT = production.REGION.origin  # in the middle of LHC events


def s(i: int, j: int) -> Polynomial:
    """Return (pi + pj)^2 for two different legs."""
    return INVARIANTS[f"s{min(i, j)}{max(i, j)}"]


def dot(i: int, j: int) -> Polynomial:
    """Return pi.pj."""
    if i == j:
        return p1s * int(i == 1)
    return (s(i, j) - p1s * int(1 in (i, j))) / 2


def kallen(a: Polynomial, b: Polynomial, c: Polynomial) -> Polynomial:
    return (a - b - c) ** 2 - 4 * b * c


@cache
def permuted_variables(ordering: str) -> tuple[Polynomial, ...]:
    """Return the six invariants with leg i replaced by leg ordering(i)."""
    return tuple(INVARIANTS[renamed(name, ordering)] for name in VARIABLES)


def first_alike(x: Sequence[Fraction], ordering: str) -> str:
    """Return the first ordering that gives a point the same invariants and the same tr5."""

    def image(legs: str) -> tuple[Any, ...]:
        return signature(legs), *(invariants(x)[renamed(name, legs)] for name in VARIABLES)

    return next(candidate for candidate in ORDERINGS if image(candidate) == image(ordering))


def permute(polynomial: Polynomial, ordering: str) -> Polynomial:
    return polynomial.compose(*permuted_variables(ordering))


@cache
def permute_root(root: int, ordering: str) -> tuple[int, int]:
    """Return the root that an ordering turns `root` into, and the sign that it picks up."""
    if root == TR5:
        return TR5, signature(ordering)
    return RADICANDS.index(permute(RADICANDS[root], ordering)), 1
