"""Perturbative series in a = alpha_s(mu) Nc / (4 pi), whose terms are polynomials in n = Nf / Nc.

    X = X0 + a X1 + a^2 X2

X is a partial amplitude over its tree, or a squared amplitude. The term of l loops has degree l.
"""

from collections.abc import Callable
from functools import reduce
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias

from pfjax._types import Array, Number
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.operations import Operations

# An integer, a double, a ball or an array; one polynomial may mix them. None is an absent power.
Coefficient: TypeAlias = Any

_ROUNDINGS_OF_A_CHANGE = 8  # the roundings that one coefficient of a `Change` goes through


class NfPolynomial:
    """A polynomial in n = Nf / Nc, given by its coefficients from the constant one upwards.

    It can be combined with integers, and that rounds no constant beforehand. So a formula can be
    written as it is printed, such as `(11 - 2 * n) / 3`, and is accurate in every precision.
    """

    def __init__(self, *coefficients: Coefficient):
        self.coefficients = coefficients

    @staticmethod
    def _coefficients_of(other: "NfPolynomial | int") -> tuple[Coefficient, ...]:
        return other.coefficients if isinstance(other, NfPolynomial) else (other,)

    def map(self, function: Callable[[Coefficient], Coefficient]) -> "NfPolynomial":
        """Apply a function to each coefficient."""
        return NfPolynomial(*map(function, self.coefficients))

    def at(self, n: Number) -> Coefficient:
        """Evaluate the polynomial, by Horner's rule."""
        return reduce(lambda total, c: total * n + c, reversed(self.coefficients))

    def __add__(self, other: "NfPolynomial | int") -> "NfPolynomial":
        pairs = zip_longest(self.coefficients, self._coefficients_of(other))
        return NfPolynomial(*(b if a is None else a if b is None else a + b for a, b in pairs))

    def __mul__(self, other: "NfPolynomial | int") -> "NfPolynomial":
        total = NfPolynomial()
        for power, factor in enumerate(self._coefficients_of(other)):
            absent = [None] * power
            total += NfPolynomial(*absent, *(c * factor for c in self.coefficients))
        return total

    def __neg__(self) -> "NfPolynomial":
        return self * -1

    def __sub__(self, other: "NfPolynomial | int") -> "NfPolynomial":
        return self + -other

    def __rsub__(self, other: int) -> "NfPolynomial":
        return -self + other

    def __truediv__(self, divisor: int) -> "NfPolynomial":
        return self.map(lambda c: c / divisor)

    def __pow__(self, exponent: int) -> "NfPolynomial":
        return self if exponent == 1 else self * self ** (exponent - 1)

    __radd__ = __add__
    __rmul__ = __mul__


class Symbols(NamedTuple):
    """The numbers in which the formulas of the schemes are written, in the working precision."""

    one: NfPolynomial
    n: NfPolynomial
    pi: NfPolynomial
    zeta3: NfPolynomial

    @staticmethod
    def of(ops: Operations) -> "Symbols":
        return Symbols(
            one=NfPolynomial(ops.one),
            n=NfPolynomial(0 * ops.one, ops.one),
            pi=NfPolynomial(ops.pi),
            zeta3=NfPolynomial(ops.zeta3),
        )

    @property
    def b0(self) -> NfPolynomial:
        """The first coefficient of the beta function, over Nc."""
        return (11 - 2 * self.n) / 3

    @property
    def b1(self) -> NfPolynomial:
        """The second coefficient of the beta function at leading colour, over Nc^2."""
        return (34 - 13 * self.n) / 3


class Change(NamedTuple):
    """A change of the scheme or of the scale, which takes a series X to X':

        X1' = X1 + first X0
        X2' = X2 + mixed X1 + second X0

    The coefficients are polynomials in logarithms, whose terms may cancel. For the estimate of the
    rounding, `log_bound`^2 bounds the terms of `first` and `mixed`, and `log_bound`^4 those of
    `second`.
    """

    first: NfPolynomial
    mixed: NfPolynomial
    second: NfPolynomial
    log_bound: Array

    @staticmethod
    def exponential(c1: NfPolynomial, c2: NfPolynomial, log_bound: Array) -> "Change":
        """Return the change that multiplies a series by exp(a c1 + a^2 c2)."""
        return Change(c1, c1, c2 + c1 * c1 / 2, log_bound)


class Series(NamedTuple):
    """The terms X0, X1 and X2, or only the first of them, and the errors of their coefficients."""

    terms: list[NfPolynomial]
    errors: list[NfPolynomial]

    def coefficient(self, loop: int, power: int) -> Estimate:
        """Return the coefficient of a^loop n^power."""
        return Estimate(self.terms[loop].coefficients[power], self.errors[loop].coefficients[power])

    def map(self, function: Callable[[Array], Array]) -> "Series":
        """Apply to each array a linear function with positive coefficients, such as a sum."""
        return Series(
            [term.map(function) for term in self.terms],
            [error.map(function) for error in self.errors],
        )

    def changed(self, ops: Operations, change: Change) -> "Series":
        """Return the series X' that `change` defines, with its errors."""
        terms = list(self.terms)
        errors = list(self.errors)
        # In each of these, the term `loop` gains `factor` times the old term `lower`.
        additions = (1, change.first, 0), (2, change.mixed, 1), (2, change.second, 0)
        for loop, factor, lower in additions:
            if loop >= len(terms):
                continue
            degree = loop - lower
            rounding = _ROUNDINGS_OF_A_CHANGE * ops.epsilon * change.log_bound ** (2 * degree)
            factor_error = NfPolynomial(*[rounding] * (1 + degree))
            terms[loop] += factor * self.terms[lower]
            errors[loop] += factor.map(ops.modulus) * self.errors[lower]
            errors[loop] += factor_error * self.terms[lower].map(ops.modulus)
        return Series(terms, errors)
