"""Arrays of numbers that NumPy does not know, each kept as one entry of a plain array."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

import numpy as np

from pfjax._machine.arrays import namespace
from pfjax._types import ArrayModule, Number, Numeric, Tree

_MOVES = ("concatenate", "hsplit", "hstack", "pad", "stack", "tile", "vstack")


class Wrapped:
    """To move the numbers is to move the entries of `array`, in which a 0 stands for 0."""

    array: Numeric

    __array_ufunc__ = None  # NumPy's operators then leave the work to ours

    def like(self, array: Numeric) -> Self:
        """Return the numbers that other entries stand for."""
        raise NotImplementedError

    def __add__(self, other: Number) -> Self:
        raise NotImplementedError

    def __mul__(self, other: Number) -> Self:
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
        return self.like(self.array.T)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Self]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        return self.like(self.array[index])

    def take(self, rows: Numeric, axis: int) -> Self:
        return self.like(self.array.take(rows, axis))

    def reshape(self, *shape: int) -> Self:
        return self.like(self.array.reshape(*shape))

    def swapaxes(self, first: int, second: int) -> Self:
        return self.like(self.array.swapaxes(first, second))

    def transpose(self, *axes: int) -> Self:
        return self.like(self.array.transpose(*axes))


def _moved(
    name: str, wrap: Callable[[Number], Wrapped], moved: Tree, *rest: object, **options: object
) -> Tree:
    is_list = isinstance(moved, Sequence)
    numbers = list(map(wrap, moved if is_list else [moved]))
    arrays, like = [number.array for number in numbers], numbers[0].like
    result = getattr(namespace(arrays), name)(arrays if is_list else arrays[0], *rest, **options)
    return list(map(like, result)) if isinstance(result, list) else like(result)


def module(wrap: Callable[[Number], Wrapped], **functions: Callable[..., Any]) -> ArrayModule:
    """Return these functions, and those of NumPy that only move numbers."""
    return SimpleNamespace(**{name: partial(_moved, name, wrap) for name in _MOVES}, **functions)
