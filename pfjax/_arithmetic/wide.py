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
from pfjax._types import AnyArray, Number, Tree


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Wide(wrapped.Wrapped):
    """Doubles mix with these numbers exactly. JAX must not differentiate them."""

    array: AnyArray

    @staticmethod
    def of(number: Number) -> "Wide":
        """Take doubles or a `Pair`, without rounding."""
        if isinstance(number, Wide):
            return number
        if not isinstance(number, Pair):
            return Wide(namespace(number).asarray(number, dtype=complex))
        if namespace(number) is not np:
            return Wide(lax.complex(*jax.numpy.broadcast_arrays(number.high, number.low)))
        array = np.array(number.high, dtype=complex)
        array.imag = number.low
        return Wide(array)

    @staticmethod
    def rounded(numbers: np.ndarray) -> "Wide":
        """Round integers, fractions or floats, on the host."""
        high = numbers.astype(float)
        if numbers.dtype != object:
            return Wide.of(Pair(high, numbers - high.astype(numbers.dtype)))
        rest = np.frompyfunc(lambda x, h: float(Fraction(x) - Fraction(h)), 2, 1)(numbers, high)
        return Wide.of(Pair(high, rest))

    @property
    def high(self) -> AnyArray:
        return self.array.real

    @property
    def low(self) -> AnyArray:
        return self.array.imag

    def like(self, array: AnyArray) -> "Wide":
        return Wide(array)

    def __neg__(self) -> "Wide":
        return Wide(-self.array)

    def __add__(self, other: Number) -> "Wide":
        return fused(add, self, Wide.of(other))

    def __mul__(self, other: Number) -> "Wide":
        return fused(mul, self, Wide.of(other))

    def __truediv__(self, other: Number) -> "Wide":
        return fused(truediv, self, Wide.of(other))

    def __rtruediv__(self, other: Number) -> "Wide":
        return Wide.of(other) / self


def _each(kind: type, function: Callable[[Tree], Tree], tree: Tree) -> Tree:
    return jax.tree.map(
        lambda item: function(item) if isinstance(item, kind) else item,
        tree,
        is_leaf=lambda item: isinstance(item, kind),
    )


# These three change all numbers of one kind in a pytree.
as_pairs = partial(_each, Wide, lambda number: Pair(number.high, number.low))
from_pairs = partial(_each, Pair, Wide.of)
rough = partial(_each, Wide, lambda number: number.high)


def fused(function: Callable[..., Tree], *arguments: Tree) -> Tree:
    """Call a function of pairs as one loop. XLA compiles equal loops only once."""
    if namespace(arguments) is not np:  # a two-sum with a constant would be simplified away
        arguments = lax.optimization_barrier(arguments)
    return apart(lambda *numbers: from_pairs(function(*as_pairs(numbers))), *arguments)


def _where(test: AnyArray, a: Number, b: Number) -> Number:
    where = namespace(test, a, b).where
    if isinstance(a, Wide) or isinstance(b, Wide):
        return Wide(where(test, Wide.of(a).array, Wide.of(b).array))
    return where(test, a, b)


MODULE = wrapped.module(Wide.of, where=_where)
