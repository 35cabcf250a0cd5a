"""The base class for arrays of a number type that NumPy does not have.

Each number is encoded as one entry of a plain array: a double-double as a complex number, and a
recorded number as the index of its register. Indexing and reshaping then act on that array.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from jaxtyping import PyTree

from pfjax._machine.arrays import namespace
from pfjax._types import Array, ArrayModule, Number

# The functions of NumPy that rearrange entries without computing with them.
_REARRANGING = ("concatenate", "hsplit", "hstack", "pad", "stack", "tile", "vstack")


class Wrapped:
    """An array of encoded numbers. The entry 0 must encode the number 0, so that padding works."""

    array: Array

    __array_ufunc__ = None  # so `ndarray * wrapped` calls our `__rmul__`

    def with_array(self, array: Array) -> Self:
        """Return the numbers of the same type that another array encodes."""
        raise NotImplementedError

    def __add__(self, other: Number) -> Self:
        raise NotImplementedError

    def __mul__(self, other: Number) -> Self:
        raise NotImplementedError

    def __truediv__(self, other: Number) -> Self:
        raise NotImplementedError

    def __rtruediv__(self, other: Number) -> Self:
        raise NotImplementedError

    def __neg__(self) -> Self:
        raise NotImplementedError

    def __radd__(self, other: Number) -> Self:
        return self + other

    def __rmul__(self, other: Number) -> Self:
        return self * other

    def __sub__(self, other: Number) -> Self:
        return self + -other

    def __rsub__(self, other: Number) -> Self:
        return -self + other

    def __pow__(self, exponent: int) -> Self:
        """The exponent must be a positive integer."""
        return self if exponent == 1 else self * self ** (exponent - 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.array)

    @property
    def dtype(self) -> np.dtype:
        """The type of the entries of `array`."""
        return self.array.dtype

    @property
    def T(self) -> Self:
        return self.with_array(self.array.T)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        return self.with_array(self.array[index])

    def take(self, rows: Array, axis: int) -> Self:
        return self.with_array(self.array.take(rows, axis))

    def reshape(self, *shape: int) -> Self:
        return self.with_array(self.array.reshape(*shape))

    def swapaxes(self, first: int, second: int) -> Self:
        return self.with_array(self.array.swapaxes(first, second))

    def transpose(self, *axes: int) -> Self:
        return self.with_array(self.array.transpose(*axes))


def _rearranged(
    name: str,
    wrap: Callable[[Number], Wrapped],
    argument: Number | Sequence[Number],
    *rest: object,
    **options: object,
) -> Wrapped | list[Wrapped]:
    """Call NumPy's or JAX's function of this name on the arrays that encode the numbers."""
    is_list = isinstance(argument, Sequence)
    numbers = list(map(wrap, argument if isinstance(argument, Sequence) else [argument]))
    arrays = [number.array for number in numbers]
    result = getattr(namespace(arrays), name)(arrays if is_list else arrays[0], *rest, **options)
    decode = numbers[0].with_array
    return list(map(decode, result)) if isinstance(result, list) else decode(result)


def module(wrap: Callable[[Number], Wrapped], **functions: Callable[..., PyTree]) -> ArrayModule:
    """Return a stand-in for `numpy`, with these functions and those that rearrange arrays.

    `wrap` converts any number to the wrapped type.
    """
    rearranging = {name: partial(_rearranged, name, wrap) for name in _REARRANGING}
    return SimpleNamespace(**rearranging, **functions)
