"""Checks on what callers pass in."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import jax
import numpy as np

from pfjax._errors import InputError, PrecisionWarning, warn
from pfjax._inputs import named, numerals
from pfjax._kinematics import mandelstam
from pfjax._types import ArrayInput, ArrayModule, Indices, Numeric

_SAFE_RANGE = 1e250


def is_real(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_type(dtype: np.dtype, name: str) -> None:
    if jax.numpy.issubdtype(dtype, np.floating) and dtype.itemsize < 8:
        warn(
            f"{name} is {dtype}, so the values belong to a point rounded to 7 digits or fewer. "
            "Pass float64: a NumPy array, or a JAX array made with jax_enable_x64 on.",
            PrecisionWarning,
        )
    elif dtype.kind not in "fiuOU":
        raise InputError(f"{name} must hold real numbers, not {dtype}")


def check_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the shape of the batch."""
    if shape[-1:] != (6,):
        hint = "; pfjax.invariants converts momenta" if shape[-2:] == (5, 4) else ""
        raise InputError(
            f"x must be [..., 6], (p1^2, s12, s23, s34, s45, s15), not {list(shape)}{hint}"
        )
    return shape[:-1]


def check_fit(array: Numeric, batch: tuple[int, ...], name: str) -> None:
    """Check that an array broadcasts to the batch."""
    sizes = zip(reversed(array.shape), reversed(batch), strict=False)
    if len(array.shape) > len(batch) or any(length not in (1, size) for length, size in sizes):
        raise InputError(f"{name} has shape {list(array.shape)}, but the batch is {list(batch)}")


def spread(array: Numeric, batch: tuple[int, ...], name: str) -> np.ndarray:
    """Return one entry for each point, along one axis."""
    check_fit(array, batch, name)
    return np.broadcast_to(array, batch).reshape(-1)


def is_traced(value: ArrayInput) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def concrete(value: ArrayInput, name: str) -> np.ndarray:
    """Return float64, or else exact numbers where that would round."""
    if is_traced(value):
        raise InputError(
            "this call works outside jit, vmap and grad; inside them, use pfjax.evaluator"
        )
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows differ in length") from None
    check_type(array.dtype, name)
    if (
        array.dtype.kind in "OU"
        or array.dtype.itemsize > 8
        or (array.dtype.kind in "iu" and abs(array / 2**53).max(initial=0) >= 1)
    ):
        source = array if array.dtype.kind == "f" else np.array(value, dtype=object)
        array = np.array([numerals.exact(v) for v in source.flat], dtype=object).reshape(
            array.shape
        )
    else:
        array = array.astype(float, copy=False)
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def split(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return floats or exact numbers as doubles, and what rounding took from them."""
    high, low = numbers.astype(float), np.zeros(numbers.shape)
    if numbers.dtype == object:
        finite = np.isfinite(high)
        pairs = zip(numbers[finite], high[finite], strict=True)
        low[finite] = [float(exact - Fraction(rounded)) for exact, rounded in pairs]
    return high, low


def can_split(numbers: np.ndarray) -> np.ndarray:
    """Return which rows `split` keeps to 32 digits: not those near the ends of the doubles."""
    if numbers.dtype != object:
        return np.ones(len(numbers), dtype=bool)
    sizes = abs(numbers.reshape(len(numbers), -1))
    return ((sizes == 0) | ((sizes > 1 / _SAFE_RANGE) & (sizes < _SAFE_RANGE))).all(axis=1)


Converter = Callable[[Any, str], Any]  # from a value and its name to an array


def _side_by_side(xp: ArrayModule, columns: dict[str, Any], convert: Converter) -> Any:
    arrays = [convert(column, name) for name, column in columns.items()]
    if len({array.shape for array in arrays} - {()}) > 1:
        shapes = ", ".join(f"{n} {list(a.shape)}" for n, a in zip(columns, arrays, strict=True))
        raise InputError(f"the columns differ in shape: {shapes}")
    return xp.stack(xp.broadcast_arrays(*arrays), axis=-1)


def points(
    xp: ArrayModule, x: ArrayInput, mu2: ArrayInput, parity: ArrayInput, convert: Converter
) -> tuple[Any, Any, Any]:
    """Return `x` as an array, and `mu2` and `parity` from the arguments, or else its columns."""
    columns, settings = named.point_columns(x) or {}, []
    for name, given in (("mu2", mu2), ("parity", parity)):
        if given is not None and name in columns:
            warn(f"the argument {name} replaces the column {name}")
        settings.append(columns.get(name, 1.0) if given is None else given)
    if columns:
        x = _side_by_side(xp, {name: columns[name] for name in mandelstam.VARIABLES}, convert)
    return x if columns else convert(x, "x"), *settings


def momenta(xp: ArrayModule, value: ArrayInput, convert: Converter) -> Any:
    """Return momenta as an array whose last axis is (E, px, py, pz)."""
    if (columns := named.momentum_columns(value)) is None:
        return convert(value, "momenta")
    return _side_by_side(xp, dict(zip(("E", "px", "py", "pz"), columns, strict=True)), convert)


def traceable(value: ArrayInput, name: str) -> jax.Array:
    """Return a JAX array of floats."""
    try:
        if not is_traced(value) and not isinstance(value, jax.Array):
            value = np.ma.filled(value * 1.0, np.nan) if np.ma.is_masked(value) else value
            value = np.asarray(value)
        array = jax.numpy.asarray(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of floats; exact numbers work outside jit and evaluators"
        ) from None
    if name != "parity":
        check_type(array.dtype, name)
    return array.astype(float)


@dataclass(frozen=True)
class Batch:
    """Points along one axis, as float64 or as exact numbers."""

    shape: tuple[int, ...]
    x: np.ndarray
    mu2: np.ndarray
    parity: np.ndarray

    @staticmethod
    def of(x: ArrayInput, mu2: ArrayInput, parity: ArrayInput) -> "Batch":
        x, mu2, parity = points(np, x, mu2, parity, concrete)
        shape = check_shape(x.shape)
        scales = concrete(mu2, "mu2")
        signs = np.asarray(concrete(parity, "parity") if is_traced(parity) else parity)
        signs = concrete(
            signs.astype(float) if signs.dtype.kind == "f" else parity, "parity"
        ).astype(float)
        # One bad setting for the whole batch is a mistake; one bad entry is a bad point.
        if not scales.ndim and not 0 < scales < np.inf:
            raise InputError(f"mu2 must be positive and finite, not {mu2}")
        if not signs.ndim and abs(signs) != 1:
            raise InputError(f"parity must be +1 or -1, not {parity}")
        return Batch(
            shape,
            x.reshape(-1, 6),
            spread(scales, shape, "mu2"),
            spread(signs, shape, "parity"),
        )

    def __len__(self) -> int:
        return len(self.x)

    def pairs(self, rows: Indices) -> tuple[np.ndarray, np.ndarray]:
        return split(self.x[rows])

    def exact(self, row: int) -> tuple[list[Any], Any, float]:
        return (
            list(map(numerals.exact, self.x[row])),
            numerals.exact(self.mu2[row]),
            self.parity[row],
        )
