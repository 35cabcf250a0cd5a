"""Check the arrays that callers pass in, and convert them.

A concrete input becomes an array of float64. If that would round it, it becomes an array of exact
numbers instead: `Fraction` objects, with floats only for NaN and the infinities.
"""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Shaped

from pfjax._errors import InputError, short_repr, warn
from pfjax._inputs import named, numerals
from pfjax._kinematics import mandelstam
from pfjax._machine.arrays import warn_if_below_double
from pfjax._types import Array, ArrayInput, ArrayModule

_SAFE_RANGE = 1e250  # beyond this and its inverse, a double-double may overflow or lose digits
_LARGEST_EXACT_INTEGER = 2**53  # in a double
_DOUBLE_BYTES = 8

Converted = TypeVar("Converted", bound=Array)
Converter = Callable[[ArrayInput, str], Converted]  # from a value and its name to an array


class HasShape(Protocol):
    """An array, or a dataset in a file that has not been read yet."""

    @property
    def shape(self) -> tuple[int, ...]: ...


def is_real(value: object) -> bool:
    """Return whether the value is one real number. True and False do not count."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_type(dtype: np.dtype, name: str) -> None:
    """Raise an error unless the type can hold real numbers, and warn if it is below float64."""
    warn_if_below_double(dtype, name)
    if dtype.kind not in "iuOU" and not jax.numpy.issubdtype(dtype, np.floating):
        raise InputError(f"{name} must hold real numbers, not {dtype}")


def check_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Check that this is the shape of invariants, [..., 6], and return the shape of the batch."""
    if shape[-1:] != (6,):
        hint = "; pfjax.invariants converts momenta" if shape[-2:] == (5, 4) else ""
        raise InputError(
            f"x must be [..., 6], (p1^2, s12, s23, s34, s45, s15), not {list(shape)}{hint}"
        )
    return shape[:-1]


def check_broadcasts(array: HasShape, batch: tuple[int, ...], name: str) -> None:
    """Check that an array broadcasts to the batch."""
    sizes = zip(reversed(array.shape), reversed(batch), strict=False)
    if len(array.shape) > len(batch) or any(length not in (1, size) for length, size in sizes):
        raise InputError(f"{name} has shape {list(array.shape)}, but the batch is {list(batch)}")


def broadcast_flat(array: Array, batch: tuple[int, ...], name: str) -> Shaped[np.ndarray, " point"]:
    """Broadcast an array to the batch, and flatten it to one entry for each point."""
    check_broadcasts(array, batch, name)
    return np.broadcast_to(array, batch).reshape(-1)


def is_traced(value: object) -> bool:
    """Return whether the value holds a tracer, as it does under `jit`, `vmap` or `grad`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _may_round(array: np.ndarray) -> bool:
    """Return whether a conversion to float64 could change the array's numbers."""
    if array.dtype.kind in "iu":
        return bool(abs(array / _LARGEST_EXACT_INTEGER).max(initial=0) >= 1)
    return array.dtype.kind in "OU" or array.dtype.itemsize > _DOUBLE_BYTES


def concrete(value: ArrayInput, name: str) -> np.ndarray:
    """Return the value as a NumPy array of float64, or of exact numbers if float64 could round.

    Masked entries become NaN. Error messages call the value `name`.
    """
    if is_traced(value):
        raise InputError(
            "this call works outside jit, vmap and grad; inside them, use pfjax.evaluator"
        )
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged: its rows differ in length") from None
    check_type(array.dtype, name)
    if _may_round(array):
        # NumPy turns a list of floats and strings into strings, so go back to the given objects.
        given = array if array.dtype.kind == "f" else np.array(value, dtype=object)
        exact = [numerals.exact(number) for number in given.flat]
        array = np.array(exact, dtype=object).reshape(array.shape)
    else:
        array = array.astype(float, copy=False)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.where(value.mask, np.nan, array)
    return array


def fits_double_double(numbers: Shaped[np.ndarray, "point ..."]) -> Bool[np.ndarray, " point"]:
    """Return which rows keep 32 digits as two doubles. Very large and small numbers lose some."""
    if numbers.dtype != object:
        return np.ones(len(numbers), dtype=bool)
    sizes = abs(numbers.reshape(len(numbers), -1))
    return ((sizes == 0) | ((sizes > 1 / _SAFE_RANGE) & (sizes < _SAFE_RANGE))).all(axis=1)


def _side_by_side(
    xp: ArrayModule, columns: dict[str, ArrayInput], convert: Converter[Converted]
) -> Converted:
    """Convert the columns, and stack them along a new last axis. A scalar column is repeated."""
    arrays = [convert(column, name) for name, column in columns.items()]
    if len({array.shape for array in arrays} - {()}) > 1:
        shapes = ", ".join(f"{n} {list(a.shape)}" for n, a in zip(columns, arrays, strict=True))
        raise InputError(f"the columns differ in shape: {shapes}")
    return xp.stack(xp.broadcast_arrays(*arrays), axis=-1)


def points(
    xp: ArrayModule,
    x: ArrayInput,
    mu2: ArrayInput | None,
    parity: ArrayInput | None,
    convert: Converter[Converted],
) -> tuple[Converted, ArrayInput, ArrayInput]:
    """Return `x` as an array, together with `mu2` and `parity`, which are not converted.

    If `mu2` or `parity` is None, it is taken from the column of `x` with that name, or else is 1.
    """
    columns = named.point_columns(x) or {}

    def argument_or_column(name: str, argument: ArrayInput | None) -> ArrayInput:
        if argument is None:
            return columns.get(name, 1.0)
        if name in columns:
            warn(f"the argument {name} replaces the column {name}")
        return argument

    mu2 = argument_or_column("mu2", mu2)
    parity = argument_or_column("parity", parity)
    if not columns:
        return convert(x, "x"), mu2, parity
    invariants = {name: columns[name] for name in mandelstam.VARIABLES}
    return _side_by_side(xp, invariants, convert), mu2, parity


def momenta(xp: ArrayModule, value: ArrayInput, convert: Converter[Converted]) -> Converted:
    """Return momenta as an array whose last axis is (E, px, py, pz)."""
    if (columns := named.momentum_columns(value)) is None:
        return convert(value, "momenta")
    return _side_by_side(xp, dict(zip(("E", "px", "py", "pz"), columns, strict=True)), convert)


def traceable(value: ArrayInput, name: str) -> jax.Array:
    """Return the value, which may hold tracers, as a JAX array of floats."""
    try:
        if not is_traced(value) and not isinstance(value, jax.Array):
            if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
                value = np.ma.filled(value * 1.0, np.nan)
            value = np.asarray(value)
        array = jax.numpy.asarray(value)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be an array of floats; exact numbers work outside jit and evaluators"
        ) from None
    if name != "parity":
        check_type(array.dtype, name)
    return array.astype(float)


def _signs(parity: ArrayInput) -> np.ndarray:
    """Return the parity as float64. A sign is exact in any float type, so there is no warning."""
    if not is_traced(parity):
        array = np.asarray(parity)
        if array.dtype.kind == "f":
            parity = array.astype(float)
    return concrete(parity, "parity").astype(float)


@dataclass(frozen=True)
class Batch:
    """The checked points of one call, flattened to one axis, as float64 or as exact numbers."""

    shape: tuple[int, ...]  # of the batch, as the caller gave it
    x: Shaped[np.ndarray, "point 6"]
    mu2: Shaped[np.ndarray, " point"]
    parity: Float[np.ndarray, " point"]

    @staticmethod
    def of(x: ArrayInput, mu2: ArrayInput | None, parity: ArrayInput | None) -> "Batch":
        """Check and convert the arguments of a public call."""
        invariants, mu2, parity = points(np, x, mu2, parity, concrete)
        shape = check_shape(invariants.shape)
        scales = concrete(mu2, "mu2")
        signs = _signs(parity)
        # One bad value for the whole batch is an error. One bad entry only flags its point.
        if not scales.ndim and not 0 < scales < np.inf:
            raise InputError(f"mu2 must be positive and finite, not {mu2!s}")
        if not signs.ndim and abs(signs) != 1:
            raise InputError(f"parity must be +1 or -1, not {parity!s}")
        return Batch(
            shape,
            invariants.reshape(-1, 6),
            broadcast_flat(scales, shape, "mu2"),
            broadcast_flat(signs, shape, "parity"),
        )


def whole_number(value: object, name: str, least: int = 0) -> int:
    """Return an argument that must be an integer, `least` or more."""
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {short_repr(value)}")
    return int(value)
