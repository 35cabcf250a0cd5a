"""Arrays of mpmath numbers that survive a pickle: mpmath 1.4 rounds its own when it loads them."""

from typing import Any

import mpmath
import numpy as np


class _Packed:
    """Pickles as signs, mantissas and exponents, and loads as the array that it was made from."""

    def __init__(self, numbers: np.ndarray):
        self._numbers = numbers

    def __reduce__(self) -> tuple[Any, ...]:
        parts = [[tuple(map(int, part)) for part in own._mpc_] for own in self._numbers.flat]
        return _unpacked, (parts, self._numbers.shape)


def _unpacked(parts: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    numbers = [
        mpmath.mp.make_mpc(tuple((sign, mpmath.libmp.MPZ(n), *rest) for sign, n, *rest in own))
        for own in parts
    ]
    return np.array(numbers, dtype=object).reshape(shape)


def packed(values: Any) -> Any:
    """Return what `__reduce__` should hand to pickle in place of these values."""
    exact = isinstance(values, np.ndarray) and values.dtype == object
    return _Packed(values) if exact and all(hasattr(v, "_mpc_") for v in values.flat) else values
