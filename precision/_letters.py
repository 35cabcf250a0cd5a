"""Letters as exact polynomials in the six invariants. This module reads no generated table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

from flint import fmpq_mpoly_ctx

from pfjax._kinematics import mandelstam

Polynomial = Any  # flint.fmpq_mpoly

RING = fmpq_mpoly_ctx.get(mandelstam.VARIABLES, "lex")
INVARIANTS: dict[str, Polynomial] = mandelstam.invariants(RING.gens())

ROOTS = ("r1", "r2", "r3", "tr5")
TR5 = 3
RADICANDS: tuple[Polynomial, ...] = (
    *mandelstam.radicands(INVARIANTS),
    mandelstam.derived(INVARIANTS)["delta5"],
)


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


@dataclass(frozen=True)
class Letter:
    """`a` if there are no `roots`; else (a + b R)/(a - b R), with R their product.

    The four letters that are themselves roots have `is_root`, and their radicand as `a`.
    """

    a: Polynomial
    b: Polynomial = None
    roots: tuple[int, ...] = ()
    is_root: bool = False

    @property
    def norm(self) -> Polynomial:
        """The polynomial on whose zeros dlog has its poles."""
        if not self.roots:
            return self.a
        return self.a**2 - self.b**2 * prod(RADICANDS[k] for k in self.roots)

    def dlog(self, jet: Callable[[Polynomial], tuple[Any, Any]], roots: Sequence[Any]) -> Any:
        """Return dlog W, given the roots and each polynomial's value and differential."""
        a, da = jet(self.a)
        if not self.roots:
            return da / (2 * a if self.is_root else a)
        b, db = jet(self.b)
        # From here on db is d(b R) / R.
        for square, change in (jet(RADICANDS[k]) for k in self.roots):
            db = db + change * (b / (2 * square))
        root = prod(roots[k] for k in self.roots)
        return (db * a - da * b) * (2 * root / (a * a - b * b * root * root))

    def spelt(self) -> list[Any]:
        """Return the fields for JSON, with each term as its coefficient and its six powers."""
        sides = [
            side and [[int(c), *map(int, powers)] for powers, c in side.terms()]
            for side in (self.a, self.b)
        ]
        return [*sides, list(self.roots), self.is_root]

    @staticmethod
    def read(fields: list[Any]) -> "Letter":
        a, b = (
            terms and RING.from_dict({tuple(t[1:]): t[0] for t in terms}) for terms in fields[:2]
        )
        return Letter(a, b, tuple(fields[2]), fields[3])
