"""Arrays of double-doubles, in NumPy or in JAX.

The two parts are stored as one complex number. XLA's CPU compiler gives a loop a single output, so
with two arrays it would do all the work twice, in many small loops that take long to compile.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from operator import add, mul, truediv

import jax
import numpy as np
from jax import lax

from pfjax._arithmetic import wrapped
from pfjax._arithmetic.compensated import Pair
from pfjax._machine.arrays import apart, namespace
from pfjax._types import Number, Numeric, Tree


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DoubleDouble(wrapped.Wrapped):
    """Doubles mix with these numbers exactly. JAX must not differentiate them."""

    array: Numeric

    @staticmethod
    def of(number: Number) -> "DoubleDouble":
        """Take doubles or a `Pair`, without rounding."""
        if isinstance(number, DoubleDouble):
            return number
        if not isinstance(number, Pair):
            return DoubleDouble(namespace(number).asarray(number, dtype=complex))
        if namespace(number) is not np:
            return DoubleDouble(lax.complex(*jax.numpy.broadcast_arrays(number.high, number.low)))
        array = np.array(number.high, dtype=complex)
        array.imag = number.low
        return DoubleDouble(array)

    @staticmethod
    def rounded(numbers: np.ndarray) -> "DoubleDouble":
        """Round integers, fractions or floats, on the host."""
        high = numbers.astype(float)
        if numbers.dtype != object:
            return DoubleDouble.of(Pair(high, numbers - high.astype(numbers.dtype)))
        rest = np.frompyfunc(lambda x, h: float(Fraction(x) - Fraction(h)), 2, 1)(numbers, high)
        return DoubleDouble.of(Pair(high, rest))

    @property
    def high(self) -> Numeric:
        return self.array.real

    @property
    def low(self) -> Numeric:
        return self.array.imag

    def like(self, array: Numeric) -> "DoubleDouble":
        return DoubleDouble(array)

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.array)

    def __add__(self, other: Number) -> "DoubleDouble":
        return fused(add, self, DoubleDouble.of(other))

    def __mul__(self, other: Number) -> "DoubleDouble":
        return fused(mul, self, DoubleDouble.of(other))

    def __truediv__(self, other: Number) -> "DoubleDouble":
        return fused(truediv, self, DoubleDouble.of(other))

    def __rtruediv__(self, other: Number) -> "DoubleDouble":
        return DoubleDouble.of(other) / self


def _each(kind: type, function: Callable[[Tree], Tree], tree: Tree) -> Tree:
    return jax.tree.map(
        lambda item: function(item) if isinstance(item, kind) else item,
        tree,
        is_leaf=lambda item: isinstance(item, kind),
    )


# These three change all numbers of one kind in a pytree.
as_pairs = partial(_each, DoubleDouble, lambda number: Pair(number.high, number.low))
from_pairs = partial(_each, Pair, DoubleDouble.of)
rough = partial(_each, DoubleDouble, lambda number: number.high)


def fused(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """Call a function of pairs as one loop. XLA compiles equal loops only once."""
    if namespace(arguments) is not np:  # a two-sum with a constant would be simplified away
        arguments = lax.optimization_barrier(arguments)
    return apart(lambda *numbers: from_pairs(function(*as_pairs(numbers))), *arguments)


def _where(test: Numeric, a: Number, b: Number) -> Number:
    where = namespace(test, a, b).where
    if isinstance(a, DoubleDouble) or isinstance(b, DoubleDouble):
        return DoubleDouble(where(test, DoubleDouble.of(a).array, DoubleDouble.of(b).array))
    return where(test, a, b)


MODULE = wrapped.module(DoubleDouble.of, where=_where)
