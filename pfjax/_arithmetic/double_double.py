"""Arrays of double-doubles, in NumPy or in JAX.

The high and the low part are stored as the real and the imaginary part of one complex number.
XLA's CPU compiler gives a loop a single output. With two arrays it would therefore do all the work
twice, in many small loops that take long to compile. The arithmetic itself is that of `Pair`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import add, mul, truediv
from typing import TypeVar

import jax
import numpy as np
from jax import lax
from jaxtyping import PyTree

from pfjax._arithmetic import wrapped
from pfjax._arithmetic.compensated import Pair, split_into_doubles
from pfjax._machine.arrays import namespace, unfused
from pfjax._types import Array, Number

_Kind = TypeVar("_Kind")


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class DoubleDouble(wrapped.Wrapped):
    """An array of numbers with about 31 digits.

    A double in an operation with them counts as exact. JAX must not differentiate them.
    """

    array: Array  # high + i low

    @staticmethod
    def of(number: Number | Pair) -> "DoubleDouble":
        """Convert doubles or a `Pair`, without rounding."""
        if isinstance(number, DoubleDouble):
            return number
        if not isinstance(number, Pair):
            return DoubleDouble(namespace(number).asarray(number, dtype=complex))
        if namespace(number.high, number.low) is not np:
            return DoubleDouble(lax.complex(*jax.numpy.broadcast_arrays(number.high, number.low)))
        array = np.array(number.high, dtype=complex)
        array.imag = number.low
        return DoubleDouble(array)

    @staticmethod
    def rounded(numbers: np.ndarray) -> "DoubleDouble":
        """Round integers, fractions or floats to double-doubles, on the host."""
        return DoubleDouble.of(Pair(*split_into_doubles(numbers)))

    @property
    def high(self) -> Array:
        """The nearest doubles."""
        return self.array.real

    @property
    def low(self) -> Array:
        """What the numbers exceed `high` by."""
        return self.array.imag

    def with_array(self, array: Array) -> "DoubleDouble":
        return DoubleDouble(array)

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.array)

    def __add__(self, other: Number) -> "DoubleDouble":
        return _operated(add, self, DoubleDouble.of(other))

    def __mul__(self, other: Number) -> "DoubleDouble":
        return _operated(mul, self, DoubleDouble.of(other))

    def __truediv__(self, other: Number) -> "DoubleDouble":
        return _operated(truediv, self, DoubleDouble.of(other))

    def __rtruediv__(self, other: Number) -> "DoubleDouble":
        return DoubleDouble.of(other) / self


def _map_over(kind: type[_Kind], function: Callable[[_Kind], object], tree: PyTree) -> PyTree:
    """Apply a function to each item of this class in a pytree, and keep the other items."""
    return jax.tree.map(
        lambda item: function(item) if isinstance(item, kind) else item,
        tree,
        is_leaf=lambda item: isinstance(item, kind),
    )


def as_pairs(tree: PyTree) -> PyTree:
    """Replace each `DoubleDouble` in a pytree by a `Pair`."""
    return _map_over(DoubleDouble, lambda number: Pair(number.high, number.low), tree)


def from_pairs(tree: PyTree) -> PyTree:
    """Replace each `Pair` in a pytree by a `DoubleDouble`."""
    return _map_over(Pair, DoubleDouble.of, tree)


def to_double(tree: PyTree) -> PyTree:
    """Replace each `DoubleDouble` in a pytree by the nearest doubles."""
    return _map_over(DoubleDouble, lambda number: number.high, tree)


def fused(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Apply a function of `Pair`s to `DoubleDouble`s, as a single loop of XLA.

    XLA compiles equal loops only once, so this also keeps the compilation short.
    """
    if namespace(arguments) is not np:
        # XLA would simplify (a + constant) - constant, and so lose the rounding error of a sum.
        arguments = lax.optimization_barrier(arguments)
    return unfused(lambda *numbers: from_pairs(function(*as_pairs(numbers))), *arguments)


def _operated(
    operation: Callable[[Pair, Pair], Pair], a: DoubleDouble, b: DoubleDouble
) -> DoubleDouble:
    if isinstance(a.array, jax.Array) or isinstance(b.array, jax.Array):
        return fused(operation, a, b)
    return DoubleDouble.of(operation(Pair(a.high, a.low), Pair(b.high, b.low)))


def _where(condition: Array, a: Number, b: Number) -> Number:
    where = namespace(condition, a, b).where
    if isinstance(a, DoubleDouble) or isinstance(b, DoubleDouble):
        return DoubleDouble(where(condition, DoubleDouble.of(a).array, DoubleDouble.of(b).array))
    return where(condition, a, b)


MODULE = wrapped.module(DoubleDouble.of, where=_where)  # stands in for `numpy` or `jax.numpy`
