"""Arrays of mpmath numbers that survive a pickle: mpmath 1.4 rounds its own when it loads them."""

from collections.abc import Callable
from typing import TypeVar

import mpmath
import numpy as np

# A real number as mpmath holds it: the sign, the mantissa, the exponent and the mantissa's bits.
_RawReal = tuple[int, ...]
_RawNumber = list[_RawReal]  # the real part, and the imaginary part if there is one
_Values = TypeVar("_Values")


class _Packed:
    """Pickles as signs, mantissas and exponents, and loads as the array that it was made from."""

    def __init__(self, numbers: np.ndarray):
        self._numbers = numbers

    def __reduce__(self) -> tuple[Callable[..., np.ndarray], tuple[object, ...]]:
        raw_numbers = []
        for number in self._numbers.flat:
            parts = getattr(number, "_mpc_", None) or [number._mpf_]
            raw_numbers.append([tuple(map(int, part)) for part in parts])
        return _unpacked, (raw_numbers, self._numbers.shape)


def _number(parts: _RawNumber) -> mpmath.mpc | mpmath.mpf:
    raw = tuple((sign, mpmath.libmp.MPZ(mantissa), *rest) for sign, mantissa, *rest in parts)
    return mpmath.mp.make_mpc(raw) if len(raw) == 2 else mpmath.mp.make_mpf(raw[0])


def _unpacked(parts: list[_RawNumber], shape: tuple[int, ...]) -> np.ndarray:
    """Rebuild an array. Pickles name this function, so it must keep its name and its module."""
    return np.array(list(map(_number, parts)), dtype=object).reshape(shape)


def packed(values: _Values) -> _Values | _Packed:
    """Return what a `__reduce__` method should give to pickle instead of these values."""
    if not isinstance(values, np.ndarray) or values.dtype != object:
        return values
    if all(isinstance(number, mpmath.mpc | mpmath.mpf) for number in values.flat):
        return _Packed(values)
    return values
