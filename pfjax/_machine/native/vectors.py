"""The number types of the kernels: a vector register of doubles, or two of them.

A double-double is high + low, as in `_arithmetic/compensated.py`. In memory it is a complex number
with those two parts. Its products find their rounding errors by a fused multiply-add.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self, TypeVar

import jax
import numpy as np
from llvmlite import ir

from pfjax._machine.native.code import DOUBLE, Buffer, Code, Value


def _load(place: Buffer, doubles: int) -> Value:
    return place.address.load(ir.VectorType(DOUBLE, doubles))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Doubles:
    high: Value

    MOST_ACCUMULATORS: ClassVar[int] = 10  # a loop with more would run out of registers

    @classmethod
    def of(cls, doubles: Value) -> Self:
        return cls(doubles)

    @classmethod
    def load(cls, place: Buffer, lanes: int) -> Self:
        return cls(_load(place, lanes))

    def store(self, place: Buffer) -> None:
        place.address.store(self.high)

    def __neg__(self) -> Self:
        return type(self)(-self.high)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.high + other.high)

    def __mul__(self, other: Self) -> Self:
        return type(self)(self.high * other.high)

    def plus_product(self, a: Self, b: Self) -> Self:
        """Return self + a b, with one rounding if the CPU can do that."""
        return type(self)(a.high.apply("fmuladd", b.high, self.high))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DoubleDoubles:
    high: Value
    low: Value

    MOST_ACCUMULATORS: ClassVar[int] = 3

    @classmethod
    def of(cls, doubles: Value) -> Self:
        return cls(doubles, doubles.like(0))

    @classmethod
    def load(cls, place: Buffer, lanes: int) -> Self:
        both = _load(place, 2 * lanes)
        return cls(*(both.shuffled(both, range(part, 2 * lanes, 2)) for part in (0, 1)))

    def store(self, place: Buffer) -> None:
        lanes = lane_count(self)
        interleaved = [k + part * lanes for k in range(lanes) for part in (0, 1)]
        place.address.store(self.high.shuffled(self.low, interleaved))

    @classmethod
    def _normalised(cls, large: Value, small: Value) -> Self:
        total = large + small
        return cls(total, small - (total - large))

    def __neg__(self) -> Self:
        return type(self)(-self.high, -self.low)

    def __add__(self, other: Self) -> Self:
        total = self.high + other.high
        other_in_total = total - self.high
        error = (self.high - (total - other_in_total)) + (other.high - other_in_total)
        return self._normalised(total, error + (self.low + other.low))

    def _unnormalised_product(self, other: Self) -> Self:
        product = self.high * other.high
        error = self.high.apply("fma", other.high, -product)
        cross_terms = self.high.apply("fma", other.low, self.low * other.high)
        return type(self)(product, error + cross_terms)

    def __mul__(self, other: Self) -> Self:
        product = self._unnormalised_product(other)
        return self._normalised(product.high, product.low)

    def plus_product(self, a: Self, b: Self) -> Self:
        return self + a._unnormalised_product(b)

    def __truediv__(self, other: Self) -> Self:
        """Divide in double, and correct the quotient by the remainder."""
        quotient = self.high / other.high
        remainder = self.plus_product(-other, self.of(quotient))
        return self._normalised(quotient, remainder.high / other.high)

    def sqrt(self) -> Self:
        """Take the root in double, and correct it by one step of Newton's method."""
        root = self.of(self.high.apply("sqrt"))
        remainder = self.plus_product(-root, root)
        return self._normalised(root.high, remainder.high / (root.high * 2))


Vector = TypeVar("Vector", Doubles, DoubleDoubles)


def type_of(dtype: np.dtype) -> type[Doubles] | type[DoubleDoubles]:
    """Return the number type that an array of this dtype holds."""
    return DoubleDoubles if dtype.kind == "c" else Doubles


def lane_count(vector: Doubles | DoubleDoubles) -> int:
    return int(vector.high.llvm.type.count)


def zero(code: Code, number: type[Vector], lanes: int) -> Vector:
    return number.of(code.zeros(lanes))


def shuffled(first: Vector, second: Vector, lanes: Sequence[int]) -> Vector:
    return jax.tree.map(lambda a, b: a.shuffled(b, lanes), first, second)


def chosen(condition: Value, if_true: Vector, if_false: Vector) -> Vector:
    return jax.tree.map(condition.choose, if_true, if_false)


def broadcast(number: type[Vector], place: Buffer, lanes: int) -> Vector:
    """Return one number in every lane."""
    single = number.load(place, 1)
    return shuffled(single, single, [0] * lanes)


def in_first_lane(number: type[Vector], place: Buffer, lanes: int) -> Vector:
    """Return one number in the first lane, and zeros in the others."""
    nothing = zero(place.address.code, number, 1)
    return shuffled(number.load(place, 1), nothing, [0] + [1] * (lanes - 1))


def lane_sums(vectors: Sequence[Vector]) -> Vector:
    """Return the vector whose lane k is the sum of all lanes of `vectors[k]`.

    Their number is a power of 2, up to that of their lanes. Each round adds neighbouring lanes.
    """

    def neighbours_added(first: Vector, second: Vector, lanes: int) -> Vector:
        even, odd = (shuffled(first, second, range(start, lanes, 2)) for start in (0, 1))
        return even + odd

    count = len(vectors)
    lanes = lane_count(vectors[0])
    while len(vectors) > 1:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [neighbours_added(first, second, 2 * lanes) for first, second in pairs]
    (sums,) = vectors
    while lane_count(sums) > count:
        sums = neighbours_added(sums, sums, lane_count(sums))
    return sums
