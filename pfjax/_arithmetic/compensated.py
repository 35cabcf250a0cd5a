"""Sums, products, quotients and roots of pairs of doubles, after Dekker (1971) and Knuth."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from pfjax._machine.arrays import namespace
from pfjax._types import Numeric

_HALF_OF_THE_BITS = 27


def _two_sum(a: Numeric, b: Numeric) -> tuple[Numeric, Numeric]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _shortened(a: Numeric, bits: int) -> Numeric:
    """Round off the last bits. XLA may fuse a * b - c, which breaks the usual ways to do so."""
    return ((a.view(np.int64) + (1 << bits - 1)) & -(1 << bits)).view(np.float64)


def _halves(a: Numeric) -> tuple[Numeric, Numeric]:
    high = _shortened(a, _HALF_OF_THE_BITS)
    return high, a - high


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pair:
    """The unevaluated sum of two NumPy or JAX arrays, good to about 31 digits."""

    high: Numeric
    low: Numeric

    @staticmethod
    def _of(large: Numeric, small: Numeric) -> "Pair":
        total = large + small
        return Pair(total, small - (total - large))

    def __add__(self, other: "Pair") -> "Pair":
        total, error = _two_sum(self.high, other.high)
        return Pair._of(total, error + (self.low + other.low))

    def __neg__(self) -> "Pair":
        return Pair(-self.high, -self.low)

    def __sub__(self, other: "Pair") -> "Pair":
        return self + -other

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.high[index], self.low[index])

    def __mul__(self, other: "Pair") -> "Pair":
        (a, b), (c, d) = _halves(self.high), _halves(other.high)
        product = self.high * other.high
        if namespace(product) is not np:  # or it could be formed anew inside a multiply-add
            product = _shortened(product, 1)
        error = (a * c - product) + a * d + b * c + b * d
        return Pair._of(product, error + (self.high * other.low + self.low * other.high))

    def __truediv__(self, other: "Pair") -> "Pair":
        first = self.high / other.high
        rest = self - other * Pair(first, 0 * first)
        return Pair._of(first, rest.high / other.high)

    def sqrt(self) -> "Pair":
        first = namespace(self).sqrt(self.high)
        rest = self - Pair(first, 0 * first) * Pair(first, 0 * first)
        return Pair._of(first, rest.high / (2 * first))
