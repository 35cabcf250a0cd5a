"""Invariants, roots and orderings as exact polynomials (section 2 of the paper)."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any

from flint import fmpq_mpoly_ctx

from pfjax._kinematics.mandelstam import VARIABLES, invariants
from pfjax._kinematics.permutations import renamed, signature

Polynomial = Any  # flint.fmpq_mpoly in the six invariants

RING = fmpq_mpoly_ctx.get(VARIABLES, "lex")
p1s, s12, s23, s34, s45, s15 = RING.gens()

INVARIANTS: dict[str, Polynomial] = invariants(RING.gens())

CYCLIC_ORDERINGS = ("2345", "5432")

# Where the engines start: a generic point in the middle of LHC events. Unlike at the paper's
# X0, no letter vanishes here.
BASE_POINT = tuple(Fraction(n, 100) for n in (64, 244, 66, -128, 458, -167))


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


ROOTS = ("r1", "r2", "r3", "tr5")
TR5 = 3
RADICANDS: tuple[Polynomial, ...] = (
    kallen(p1s, s(2, 3), s(4, 5)),
    kallen(p1s, s(2, 4), s(3, 5)),
    kallen(p1s, s(2, 5), s(3, 4)),
    (s12 * (s15 - s23) - s15 * s45 + s34 * (s23 + s45 - p1s)) ** 2 - 4 * s23 * s34 * s45 * s(2, 5),
)


@cache
def permuted_variables(ordering: str) -> tuple[Polynomial, ...]:
    """Return the six invariants with leg i replaced by leg ordering(i)."""
    return tuple(INVARIANTS[renamed(name, ordering)] for name in VARIABLES)


def permute(polynomial: Polynomial, ordering: str) -> Polynomial:
    return polynomial.compose(*permuted_variables(ordering))


@cache
def permute_root(root: int, ordering: str) -> tuple[int, int]:
    """Return the root that an ordering turns `root` into, and the sign that it picks up."""
    if root == TR5:
        return TR5, signature(ordering)
    return RADICANDS.index(permute(RADICANDS[root], ordering)), 1


def value(polynomial: Polynomial, point: Sequence[Any]) -> Any:
    """Evaluate a polynomial at numbers of any kind that mix with integers."""
    total = point[0] * 0
    for powers, coefficient in polynomial.terms():
        term = point[0] * 0 + int(coefficient.p)
        for x, power in zip(point, powers, strict=True):
            for _ in range(power):
                term = term * x
        total = total + (term if coefficient.q == 1 else term / int(coefficient.q))
    return total
