"""Polynomials in the 30 spinor brackets of six legs, which are numbered from 1.

The conventions are those of lips: s_ij = <ij>[ji] and <a|k|b] = <ak>[kb]. A bracket is known by its
index: first come the 15 angle brackets <ij> in the order of `PAIRS`, and then the 15 square ones.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from itertools import combinations, pairwise, product
from math import gcd, lcm
from typing import TypeAlias

LEGS = (1, 2, 3, 4, 5, 6)
PAIRS = tuple(combinations(LEGS, 2))

Rational: TypeAlias = int | Fraction
Monomial: TypeAlias = tuple[int, ...]  # the indices of its factors, sorted and with repeats
Polynomial: TypeAlias = dict[Monomial, Rational]  # no coefficient is 0
# A polynomial in brackets with integer coefficients, such as s_123, that counts as one variable.
Atom: TypeAlias = tuple[tuple[Monomial, int], ...]

# A mass dimension and six helicities are packed into one integer, as its digits in this base.
LARGEST_DIMENSION = 1 << 11
_BASE = 2 * LARGEST_DIMENSION


def linear_combination(terms: Iterable[tuple[Rational, Polynomial]]) -> Polynomial:
    """Return the sum of factor * polynomial over the pairs (factor, polynomial)."""
    summed: Polynomial = defaultdict(int)
    for factor, polynomial in terms:
        for monomial, c in polynomial.items():
            summed[monomial] += factor * c
    return {monomial: c for monomial, c in summed.items() if c}


def times(*factors: Polynomial) -> Polynomial:
    """Return the product of polynomials, multiplied out."""

    def both(left: Polynomial, right: Polynomial) -> Polynomial:
        return linear_combination(
            (c, {tuple(sorted(m + n)): d for n, d in right.items()}) for m, c in left.items()
        )

    return reduce(both, factors) if factors else {(): 1}


def bracket(square: bool, i: int, j: int) -> Polynomial:
    """Return <ij>, or [ij] if `square` is true."""
    if i == j:
        return {}
    index = square * len(PAIRS) + PAIRS.index((min(i, j), max(i, j)))
    return {(index,): 1 if i < j else -1}


def chain(square: bool, links: Sequence[Sequence[int]]) -> Polynomial:
    """Return a spinor chain such as <a|K|b], which starts with [a| if `square` is true.

    Each link is a sum of momenta, given as legs with signs: <1|2-3|4] is [[1], [2, -3], [4]].
    """

    def term(legs: Sequence[int]) -> tuple[int, Polynomial]:
        """Return the sign and the brackets of the chain that has one leg from each link."""
        neighbours = enumerate(pairwise(map(abs, legs)))
        factors = [bracket(square != bool(k % 2), i, j) for k, (i, j) in neighbours]
        return (-1) ** sum(leg < 0 for leg in legs), times(*factors)

    return linear_combination(map(term, product(*links)))


def invariant(legs: Sequence[int]) -> Polynomial:
    """Return the square of the sum of these momenta."""
    return linear_combination((1, chain(False, [[i], [j], [i]])) for i, j in combinations(legs, 2))


def gram(first: Sequence[int], second: Sequence[int]) -> Polynomial:
    """Return (A.B)^2 - A^2 B^2, where A and B are the sums of two groups of momenta."""
    dot = linear_combination((Fraction(1, 2), invariant(pair)) for pair in product(first, second))
    return linear_combination(
        [(1, times(dot, dot)), (-1, times(invariant(first), invariant(second)))]
    )


def image(atom: Atom, legs: Sequence[int], conjugate: bool) -> Polynomial:
    """Replace each leg j by `legs[j - 1]`. If `conjugate` is true, also exchange <ij> and [ji]."""

    def moved(index: int) -> Polynomial:
        square, pair = divmod(index, len(PAIRS))
        i, j = (legs[leg - 1] for leg in PAIRS[pair])
        return bracket(not square, j, i) if conjugate else bracket(bool(square), i, j)

    return linear_combination((c, times(*map(moved, monomial))) for monomial, c in atom)


def primitive(polynomial: Polynomial) -> tuple[Fraction, Atom]:
    """Return a factor and an atom, whose coefficients are coprime and start with a plus sign."""
    terms = sorted((monomial, Fraction(c)) for monomial, c in polynomial.items())
    factor = Fraction(
        gcd(*(c.numerator for _, c in terms)), lcm(*(c.denominator for _, c in terms))
    )
    factor *= 1 if terms[0][1] > 0 else -1
    return factor, tuple((monomial, int(c / factor)) for monomial, c in terms)


def weight(dimension: int, helicities: Sequence[int]) -> int:
    """Pack a mass dimension and twice the helicity of each leg into one integer.

    The weight of a product is the sum of the weights of its factors, and so is quick to check.
    """
    return dimension + sum(h * _BASE**leg for leg, h in zip(LEGS, helicities, strict=True))


def weight_of(monomial: Monomial) -> int:
    """Return the `weight` of a product of brackets."""

    def of_bracket(square: int, pair: int) -> int:
        return weight(1, [(2 * square - 1) * (leg in PAIRS[pair]) for leg in LEGS])

    return sum(of_bracket(*divmod(index, len(PAIRS))) for index in monomial)
