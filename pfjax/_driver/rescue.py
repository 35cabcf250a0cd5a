"""Redo flagged points in double-double inside `jit`: one loop, which runs as often as they need.

Their derivatives are central differences of the same program, so nothing more has to be compiled.
With the step h_i in the variable i, the derivative of order n is

    d^n f / dv_i ... dv_j = sum over the signs s_i, ..., s_j = +-1 of
                            s_i ... s_j f(v + s_i h_i + ... + s_j h_j) / (2 h_i ... 2 h_j).

If f has the relative error e, rounding and truncation balance at h = e^(1 / (n + 2)) times the
distance to the nearest singularity. `twins` finds out where too few digits are left.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, PyTree

from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._engine import in_double_double
from pfjax._engine.integrals import Integrals
from pfjax._machine import chunks, differentiation
from pfjax._machine.arrays import tracing_for, varying_like
from pfjax._types import Array

_LONGEST_STEP = 2.0**-12  # of the distance to a singularity
_TIGHTER = 1e-8  # the target accuracy for differences, over that for values alone


class Needs(NamedTuple):
    """What the loop must know of each point, which is the first axis."""

    channel_index: Array  # `chunks.SKIPPED` for a point that is not flagged
    target: Array  # the error that the functions may have
    distance: Array  # [point, variable]: how far each can move without nearing a singularity
    constants: PyTree


# (channel_index, variables, target, constants) -> sums, for a chunk of points of one channel
Precise = Callable[[Array, DoubleDouble, Array, PyTree], Integrals]


class _Stencil(NamedTuple):
    """One row for each evaluation of f. The first is the value itself."""

    moves: Array  # [evaluation, variable], in steps
    counts: Array  # [evaluation, variable]: how often its derivative is by each variable
    sign: Array
    derivative: Array  # its index in `_distinct_derivatives`


def _distinct_derivatives(order: int, variables: int) -> list[tuple[int, ...]]:
    """Return the sorted variables of each derivative, from the value up to this order."""
    by_order = (combinations_with_replacement(range(variables), n) for n in range(order + 1))
    return [by for derivatives in by_order for by in derivatives]


def _stencil(order: int, variables: int) -> _Stencil:
    rows = []
    for index, by in enumerate(_distinct_derivatives(order, variables)):
        directions = np.eye(variables, dtype=int)[list(by)]
        for signs in product((1, -1), repeat=len(by)):
            moves = np.array(signs) @ directions
            rows.append((moves, directions.sum(axis=0), np.prod(signs), index))
    return _Stencil(*map(jnp.asarray, map(np.array, zip(*rows, strict=True))))


def _differences(
    function: Callable[[DoubleDouble], Integrals],
    order: int,
    variables: Float[Array, "point variable"],
    distance: Float[Array, "point variable"],
) -> tuple[Float[Array, "point derivative part"], Float[Array, "point row"]]:
    """Return the `_distinct_derivatives` of the sums' parts, and the errors of the sums."""
    count, width = variables.shape
    centre = DoubleDouble.of(variables)
    if not order:
        parts, error = function(centre)
        return DOUBLE_DOUBLE.to_double(parts).reshape(count, 1, -1), error
    traced_once = jax.jit(function)

    def add(found: tuple[DoubleDouble, Array], row: _Stencil) -> PyTree:
        derivatives, error = found
        values = derivatives.high[0]  # zeros in the first turn, whose step does not matter
        noise = jnp.maximum(error.max(axis=1) / abs(values).max(axis=1), DOUBLE_DOUBLE.epsilon)
        fraction = jnp.fmin(noise ** (1 / (row.counts.sum() + 2)), _LONGEST_STEP)
        # The steps are h = 2^exponent, so that moving and dividing by them rounds nothing.
        exponent = jnp.frexp(distance * fraction[:, None])[1] - 1
        parts, new_error = traced_once(centre + jnp.ldexp(row.moves, exponent))
        weight = jnp.ldexp(row.sign, -(exponent + 1) @ row.counts)
        total = derivatives[row.derivative] + parts.reshape(count, -1) * weight[:, None]
        updated = jnp.asarray(derivatives.array).at[row.derivative].set(total.array)
        return (DoubleDouble(updated), jnp.where(row.derivative == 0, new_error, error)), None

    rows = traced_once.eval_shape(centre).error.shape[1]
    shape = len(_distinct_derivatives(order, width)), count, 2 * rows
    start = DoubleDouble(jnp.zeros(shape, complex)), jnp.zeros((count, rows))
    (derivatives, error), _ = lax.scan(add, varying_like(start, variables), _stencil(order, width))
    return derivatives.high.swapaxes(0, 1), error


def up_to(
    function: Precise, channels: int, is_plain: bool, order: int, variables: Array, needs: Needs
) -> differentiation.Derivatives:
    """Return the parts [point, 2 * row] of the sums with their derivatives, and their errors.

    All are rounded to double. A point that was not redone has NaN errors.
    """
    count, width = variables.shape

    def of_chunk(channel_index: Array, _: Array, chunk: tuple[Array, Needs]) -> PyTree:
        centre, (_, target, distance, constants) = chunk
        target = target * (_TIGHTER if order else 1)

        def of_variables(moved: DoubleDouble) -> Integrals:
            return function(channel_index, moved, target, constants)

        with tracing_for(is_plain):
            return _differences(of_variables, order, centre, distance)

    size = in_double_double.chunk_size(is_plain)
    found, error = chunks.in_chunks(
        of_chunk, size, (variables, needs), needs.channel_index, np.arange(channels)
    )
    error = jnp.where(needs.channel_index[:, None] == chunks.SKIPPED, np.nan, error)
    found = jnp.where(jnp.isfinite(error).all(axis=1)[:, None, None], found, 0.0)
    distinct = _distinct_derivatives(order, width)

    def of_order(n: int) -> Array:
        """Spell out the symmetric tensor [point, variable (n times), part]."""
        indices = [distinct.index(tuple(sorted(by))) for by in product(range(width), repeat=n)]
        return found[:, np.array(indices)].reshape(count, *[width] * n, -1)

    return [of_order(n) for n in range(order + 1)], error
