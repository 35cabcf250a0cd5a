"""Series in a = alpha_s(mu) Nc / (4 pi), whose terms are polynomials in n = Nf / Nc.

The arithmetic serves NumPy, JAX and arrays of FLINT's balls alike; errors are always floats.
"""

from collections.abc import Callable
from functools import reduce
from itertools import zip_longest
from typing import NamedTuple

from pfjax._types import ArrayModule, Number, Numeric

_ROUNDINGS = 8  # that a coefficient of a `Change` goes through


class Operations(NamedTuple):
    """What the physics needs of complex numbers, beside + - * and /."""

    xp: ArrayModule
    real: Callable[[Numeric], Numeric]
    conjugate: Callable[[Numeric], Numeric]
    size: Callable[[Numeric], Numeric]  # the modulus, as floats without a derivative
    log: Callable[[Numeric], Numeric]  # of the modulus
    one: Number
    pi: Number
    zeta3: Number
    rounding: float


class InFlavours:
    """A polynomial in n. With integers it mixes exactly, so formulas read as they are printed."""

    def __init__(self, *coefficients: Number):
        self.coefficients = coefficients

    @staticmethod
    def _of(other: "InFlavours | int") -> tuple[Number, ...]:
        return other.coefficients if isinstance(other, InFlavours) else (other,)

    def map(self, function: Callable[[Number], Number]) -> "InFlavours":
        return InFlavours(*map(function, self.coefficients))

    def at(self, n: Number) -> Number:
        return reduce(lambda total, c: total * n + c, reversed(self.coefficients))

    def __add__(self, other: "InFlavours | int") -> "InFlavours":
        pairs = zip_longest(self.coefficients, self._of(other))
        return InFlavours(*(b if a is None else a if b is None else a + b for a, b in pairs))

    def __mul__(self, other: "InFlavours | int") -> "InFlavours":
        total = InFlavours()
        for power, factor in enumerate(self._of(other)):
            total += InFlavours(*[None] * power, *(c * factor for c in self.coefficients))
        return total

    def __neg__(self) -> "InFlavours":
        return self * -1

    def __sub__(self, other: "InFlavours | int") -> "InFlavours":
        return self + -other

    def __rsub__(self, other: int) -> "InFlavours":
        return -self + other

    def __truediv__(self, divisor: int) -> "InFlavours":
        return self.map(lambda c: c / divisor)

    def __pow__(self, exponent: int) -> "InFlavours":
        return self if exponent == 1 else self * self ** (exponent - 1)

    __radd__, __rmul__ = __add__, __mul__


class Symbols(NamedTuple):
    """The numbers that the schemes' formulas are written in."""

    one: InFlavours
    n: InFlavours
    pi: InFlavours
    zeta3: InFlavours

    @staticmethod
    def of(numbers: Operations) -> "Symbols":
        one, pi, zeta3 = map(InFlavours, (numbers.one, numbers.pi, numbers.zeta3))
        return Symbols(one, InFlavours(0 * numbers.one, numbers.one), pi, zeta3)

    @property
    def b0(self) -> InFlavours:
        return (11 - 2 * self.n) / 3

    @property
    def b1(self) -> InFlavours:
        return (34 - 13 * self.n) / 3


class Change(NamedTuple):
    """X1 gains `first` X0, and X2 gains `mixed` X1 + `second` X0."""

    first: InFlavours
    mixed: InFlavours
    second: InFlavours
    size: Numeric  # its square bounds the terms of `first`, and its fourth power those of `second`

    @staticmethod
    def exponential(c1: InFlavours, c2: InFlavours, size: Numeric) -> "Change":
        """Return the factor exp(a c1 + a^2 c2)."""
        return Change(c1, c1, c2 + c1 * c1 / 2, size)


class Series(NamedTuple):
    """X0 + a X1 + a^2 X2, or its first terms, and their errors."""

    terms: list[InFlavours]
    errors: list[InFlavours]

    def map(self, function: Callable[[Numeric], Numeric]) -> "Series":
        """Apply something linear and positive, such as a sum, to each array."""
        return Series(*([term.map(function) for term in part] for part in self))

    def changed(self, numbers: Operations, change: Change) -> "Series":
        terms, errors = list(self.terms), list(self.errors)
        gains = (1, change.first, 0), (2, change.mixed, 1), (2, change.second, 0)
        for loop, factor, lower in (gain for gain in gains if gain[0] < len(terms)):
            rounding = _ROUNDINGS * numbers.rounding * change.size ** (2 * (loop - lower))
            rounded = InFlavours(*[rounding] * (1 + loop - lower))
            terms[loop] += factor * self.terms[lower]
            errors[loop] += factor.map(numbers.size) * self.errors[lower]
            errors[loop] += rounded * self.terms[lower].map(numbers.size)
        return Series(terms, errors)
