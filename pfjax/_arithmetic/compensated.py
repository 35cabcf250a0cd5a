"""Double-double numbers, for what cancels: sums of invariants, Delta5 and spinor chains."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pfjax._types import AnyArray

_HIGH_BITS = np.uint64(0xFFFFFFFFF8000000)


def _two_sum(a: AnyArray, b: AnyArray) -> tuple[AnyArray, AnyArray]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Split by a mask: XLA fuses a*b - c, which breaks the usual split by multiplication."""
    high: Any
    if isinstance(a, np.ndarray):
        high = (a.view(np.uint64) & _HIGH_BITS).view(np.float64)
    else:
        high = lax.bitcast_convert_type(
            lax.bitcast_convert_type(a, jnp.uint64) & _HIGH_BITS, a.dtype
        )
    return high, a - high


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pair:
    """The unevaluated sum of two NumPy or JAX arrays, good to about 31 digits."""

    high: AnyArray
    low: AnyArray

    def __add__(self, other: "Pair") -> "Pair":
        total, error = _two_sum(self.high, other.high)
        return Pair(*_two_sum(total, error + (self.low + other.low)))

    def __neg__(self) -> "Pair":
        return Pair(-self.high, -self.low)

    def __sub__(self, other: "Pair") -> "Pair":
        return self + -other

    def __getitem__(self, index: Any) -> "Pair":
        return Pair(self.high[index], self.low[index])

    def __truediv__(self, other: "Pair") -> "Pair":
        first = self.high / other.high
        rest = self - other * Pair(first, 0 * first)
        return Pair(*_two_sum(first, rest.high / other.high))

    def sqrt(self) -> "Pair":
        first = np.sqrt(self.high) if isinstance(self.high, np.ndarray) else jnp.sqrt(self.high)
        rest = self - Pair(first, 0 * first) * Pair(first, 0 * first)
        return Pair(*_two_sum(first, rest.high / (2 * first)))

    def __mul__(self, other: "Pair") -> "Pair":
        (a, b), (c, d) = _halves(self.high), _halves(other.high)
        cross, first = _two_sum(a * d, b * c)
        total, second = _two_sum(a * c, cross)
        rest = first + second + b * d + (self.high * other.low + self.low * other.high)
        return Pair(*_two_sum(total, rest))
