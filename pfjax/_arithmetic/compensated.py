"""Sums, products, quotients and roots of pairs of doubles, after Dekker (1971) and Knuth.

A pair stands for high + low, where `low` is below the last bit of `high`. Each operation finds the
rounding error of its leading term exactly, and keeps it in `low`.
"""

from dataclasses import dataclass
from fractions import Fraction
from types import EllipsisType
from typing import TypeAlias

import jax
import numpy as np

from pfjax._machine.arrays import namespace
from pfjax._types import Array

_HALF_OF_THE_BITS = 27  # of the 53 in a double's mantissa

_AxisIndex: TypeAlias = int | slice | EllipsisType | Array | None


def split_into_doubles(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return integers, floats or exact numbers as the nearest doubles, and the remainders.

    The remainder of NaN or of an infinity is 0.
    """
    high = numbers.astype(float)
    low = np.zeros(numbers.shape)
    if numbers.dtype == float:
        return high, low
    finite = np.isfinite(high)
    if numbers.dtype == object:
        pairs = zip(numbers[finite], high[finite], strict=True)
        low[finite] = [float(Fraction(exact) - Fraction(rounded)) for exact, rounded in pairs]
    else:
        low[finite] = numbers[finite] - high[finite].astype(numbers.dtype)
    return high, low


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Return a + b rounded, and the exact error of that rounding."""
    total = a + b
    b_in_total = total - a
    return total, (a - (total - b_in_total)) + (b - b_in_total)


def _round_off(a: Array, bits: int) -> Array:
    """Round off the last `bits` bits of the mantissa.

    This uses integer operations. The usual way relies on the rounding of a product, and breaks
    when XLA fuses a * b - c into one instruction.
    """
    half = 1 << (bits - 1)
    mask = -(1 << bits)
    return ((a.view(np.int64) + half) & mask).view(np.float64)


def _halves(a: Array) -> tuple[Array, Array]:
    """Split a double into two of at most 26 bits each, whose products are exact."""
    high = _round_off(a, _HALF_OF_THE_BITS)
    return high, a - high


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pair:
    """The unevaluated sum of two NumPy or JAX arrays, good to about 31 digits."""

    high: Array
    low: Array

    @staticmethod
    def _normalised(large: Array, small: Array) -> "Pair":
        """Return large + small, with a low part that is below the last bit of the high part."""
        total = large + small
        return Pair(total, small - (total - large))

    def __add__(self, other: "Pair") -> "Pair":
        total, error = _two_sum(self.high, other.high)
        return Pair._normalised(total, error + (self.low + other.low))

    def __neg__(self) -> "Pair":
        return Pair(-self.high, -self.low)

    def __sub__(self, other: "Pair") -> "Pair":
        return self + -other

    def __getitem__(self, index: _AxisIndex | tuple[_AxisIndex, ...]) -> "Pair":
        return Pair(self.high[index], self.low[index])

    def __mul__(self, other: "Pair") -> "Pair":
        """The high parts are a + b and c + d, so their product is exactly ac + ad + bc + bd."""
        a, b = _halves(self.high)
        c, d = _halves(other.high)
        product = self.high * other.high
        if namespace(product) is not np:
            # XLA could otherwise form the product again, unrounded, inside a multiply-add.
            product = _round_off(product, 1)
        error = (a * c - product) + a * d + b * c + b * d
        return Pair._normalised(product, error + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "Pair") -> "Pair":
        """Divide in double, and correct the quotient by the remainder."""
        quotient = self.high / other.high
        remainder = self - other * Pair(quotient, 0 * quotient)
        return Pair._normalised(quotient, remainder.high / other.high)

    def sqrt(self) -> "Pair":
        """Take the root in double, and correct it by one step of Newton's method."""
        root = namespace(self).sqrt(self.high)
        remainder = self - Pair(root, 0 * root) * Pair(root, 0 * root)
        return Pair._normalised(root, remainder.high / (2 * root))
