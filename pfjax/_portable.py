"""Arrays of mpmath numbers that survive a pickle: mpmath 1.4 rounds its own when it loads them."""

from typing import Any

import mpmath
import numpy as np


class _Packed:
    """Pickles as signs, mantissas and exponents, and loads as the array that it was made from."""

    def __init__(self, numbers: np.ndarray):
        self._numbers = numbers

    def __reduce__(self) -> tuple[Any, ...]:
        raw = (getattr(number, "_mpc_", None) or [number._mpf_] for number in self._numbers.flat)
        return _unpacked, (
            [[tuple(map(int, part)) for part in parts] for parts in raw],
            self._numbers.shape,
        )


def _number(parts: list[Any]) -> Any:
    raw = tuple((sign, mpmath.libmp.MPZ(n), *rest) for sign, n, *rest in parts)
    return mpmath.mp.make_mpc(raw) if raw[1:] else mpmath.mp.make_mpf(raw[0])


def _unpacked(parts: list[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.array(list(map(_number, parts)), dtype=object).reshape(shape)


def packed(values: Any) -> Any:
    """Return what `__reduce__` should hand to pickle in place of these values."""
    exact = isinstance(values, np.ndarray) and values.dtype == object
    if exact and all(isinstance(number, mpmath.mpc | mpmath.mpf) for number in values.flat):
        return _Packed(values)
    return values
