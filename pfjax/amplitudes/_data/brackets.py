"""Polynomials in the 30 spinor brackets of six legs, which are numbered from 1.

The conventions are those of lips: s_ij = <ij>[ji] and <a|k|b] = <ak>[kb].
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations, product
from math import gcd, lcm
from typing import Any

LEGS = (1, 2, 3, 4, 5, 6)
PAIRS = tuple(combinations(LEGS, 2))  # the angle brackets in this order, then the square ones

Monomial = tuple[int, ...]  # its factors, sorted, with repeats
Polynomial = dict[Monomial, Any]  # without zero coefficients
Atom = tuple[tuple[Monomial, int], ...]  # a polynomial in brackets that is evaluated as one number

MOST_DIMENSIONS = 1 << 11
_DIGIT = 2 * MOST_DIMENSIONS  # weights are packed into one integer, so that they add quickly


def total(terms: Iterable[tuple[Any, Polynomial]]) -> Polynomial:
    summed: Polynomial = defaultdict(int)
    for factor, polynomial in terms:
        for monomial, c in polynomial.items():
            summed[monomial] += factor * c
    return {monomial: c for monomial, c in summed.items() if c}


def times(*factors: Polynomial) -> Polynomial:
    def both(left: Polynomial, right: Polynomial) -> Polynomial:
        return total(
            (c, {tuple(sorted(m + n)): d for n, d in right.items()}) for m, c in left.items()
        )

    return reduce(both, factors) if factors else {(): 1}


def bracket(square: bool, i: int, j: int) -> Polynomial:
    if i == j:
        return {}
    return {(square * len(PAIRS) + PAIRS.index((min(i, j), max(i, j))),): 1 if i < j else -1}


def chain(square: bool, links: Sequence[Sequence[int]]) -> Polynomial:
    """Return <a|K|...|b], or [a|K|... if `square`; each link is a sum of signed legs."""
    return total(
        (
            (-1) ** sum(leg < 0 for leg in legs),
            times(
                *(
                    bracket(square != bool(k % 2), abs(legs[k]), abs(legs[k + 1]))
                    for k in range(len(legs) - 1)
                )
            ),
        )
        for legs in product(*links)
    )


def invariant(legs: Sequence[int]) -> Polynomial:
    return total((1, chain(False, [[i], [j], [i]])) for i, j in combinations(legs, 2))


def gram(first: Sequence[int], second: Sequence[int]) -> Polynomial:
    """Return (A.B)^2 - A^2 B^2."""
    dot = total((Fraction(1, 2), invariant(pair)) for pair in product(first, second))
    return total([(1, times(dot, dot)), (-1, times(invariant(first), invariant(second)))])


def image(atom: Atom, legs: Sequence[int], conjugate: bool) -> Polynomial:
    """Put leg `legs[j - 1]` for leg j; `conjugate` exchanges <ij> and [ji]."""

    def moved(number: int) -> Polynomial:
        square, pair = divmod(number, len(PAIRS))
        i, j = (legs[leg - 1] for leg in PAIRS[pair])
        return bracket(not square, j, i) if conjugate else bracket(bool(square), i, j)

    return total((c, times(*map(moved, monomial))) for monomial, c in atom)


def primitive(polynomial: Polynomial) -> tuple[Fraction, Atom]:
    """Split off the factor that leaves coprime integers, of which the first is positive."""
    terms = sorted((monomial, Fraction(c)) for monomial, c in polynomial.items())
    factor = Fraction(
        gcd(*(c.numerator for _, c in terms)), lcm(*(c.denominator for _, c in terms))
    )
    factor *= 1 if terms[0][1] > 0 else -1
    return factor, tuple((monomial, int(c / factor)) for monomial, c in terms)


def weight(dimension: int, helicities: Sequence[int]) -> int:
    """Pack a mass dimension, and twice the helicity of each leg."""
    return dimension + sum(h * _DIGIT**leg for leg, h in zip(LEGS, helicities, strict=True))


def weight_of(monomial: Monomial) -> int:
    def of_bracket(square: int, pair: int) -> int:
        return weight(1, [(2 * square - 1) * (leg in PAIRS[pair]) for leg in LEGS])

    return sum(of_bracket(*divmod(number, len(PAIRS))) for number in monomial)
