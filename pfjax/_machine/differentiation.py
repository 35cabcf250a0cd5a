"""Derivatives of functions of independent points: of any order, and either right or NaN.

Close to an edge of phase space the chain rule sums terms of size 1 / distance^order, which cancel
for a function that is regular there. No cheap bound tells how much is lost. So the derivatives are
computed a second time, as a twin with other rounding errors, and the two are compared.

The point is the first axis. The derivative of order n is [point, variable (n times), value].
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree

from pfjax._machine import chunks
from pfjax._machine.isolation import standard_modes
from pfjax._machine.pointwise import Pointwise, batchable
from pfjax._machine.products import keeping_zeros
from pfjax._types import Array

_LEAST_TOLERANCE = 1e-6  # of a derivative, relative to the largest of its function and order
_OVER_THE_VALUES = 10  # a derivative's tolerance over that of the values
_TWIN_TANGENT_LENGTH = 1.37

# The values and their derivatives up to some order, and further results that have no derivatives.
Derivatives = tuple[list[Array], PyTree]


class Check(NamedTuple):
    """How the derivatives of each point are compared with those of its twin."""

    lowest_order: Array  # that is compared; infinite for none
    tolerance: Array  # of the values
    sizes: Array  # [point, value]: the error that a value may have, over the tolerance

    @staticmethod
    def of(is_ok: Array, is_extreme: Array, tolerance: Array, sizes: Array) -> "Check":
        """First derivatives lose so little that only the extreme points pay for a twin."""
        lowest_order = jnp.where(is_ok, jnp.where(is_extreme, 1.0, 2.0), np.inf)
        return lax.stop_gradient(Check(lowest_order, tolerance, sizes))


class _Pass(NamedTuple):
    """The first pass computes all points. The second redoes, as twins, those that need a check."""

    is_twin: Array
    key: Array  # `chunks.SKIPPED` for a point that this pass leaves out
    found: Derivatives  # by the pass before


def tangent_length(is_twin: Bool[Array, " point"]) -> Float[Array, " point"]:
    """Return the length of the tangents from which the derivatives are formed.

    What cancels leaves a small multiple of the last bit, which two runs often share. With another
    length that bit has another worth, and the runs agree only if nothing is left.
    """
    return jnp.where(is_twin, _TWIN_TANGENT_LENGTH, 1.0)


def _along(derivative: Array, tangent: Float[Array, "point variable"]) -> Array:
    """Contract the first variable of a derivative with a tangent."""
    tangent = jnp.expand_dims(tangent, range(2, derivative.ndim))
    return keeping_zeros(derivative, tangent).sum(axis=1)


def _no_tangent(array: Array) -> Array:
    is_float = jnp.issubdtype(array.dtype, jnp.inexact)
    return jnp.zeros_like(array) if is_float else np.zeros(array.shape, jax.dtypes.float0)


def with_derivatives(
    up_to: Callable[[int, Array, PyTree], Derivatives],
    pointwise: Callable[[Pointwise], Pointwise] = batchable,
) -> Callable[[Array, PyTree], tuple[Array, PyTree]]:
    """Return `(variables, constants) -> (values, rest)`, for all of JAX's transformations.

    `up_to(order, variables, constants)` computes the derivatives by the variables. The rule for
    each order calls the next order, so JAX never differentiates `up_to` itself.
    """

    @cache
    def of_order(order: int) -> Callable[[Array, PyTree], Derivatives]:
        function = jax.custom_jvp(pointwise(partial(up_to, order)))

        @function.defjvp
        @standard_modes()
        def rule(primals: PyTree, tangents: PyTree) -> tuple[Derivatives, Derivatives]:
            derivatives, rest = of_order(order + 1)(*primals)
            slopes = [_along(derivative, tangents[0]) for derivative in derivatives[1:]]
            return (derivatives[:-1], rest), (slopes, jax.tree.map(_no_tangent, rest))

        return function

    def call(variables: Array, constants: PyTree) -> tuple[Array, PyTree]:
        (values,), rest = of_order(0)(variables, constants)
        return values, rest

    return call


def forward_derivatives(
    function: Callable[[Array], tuple[Array, PyTree]],
    order: int,
    variables: Float[Array, "point variable"],
    length: Float[Array, " point"],
) -> Derivatives:
    """Differentiate `function(variables) -> (values, rest)`, with tangents of a given `length`.

    The variables are taken one after the other, so that the memory stays flat. A value that is
    NaN gets the derivative 0.
    """
    if not order:
        values, rest = function(variables)
        return [values], rest
    lower_orders = partial(forward_derivatives, function, order - 1, length=length)
    lower, slope, rest = jax.linearize(lower_orders, variables, has_aux=True)

    def by_one_variable(unit_vector: Array) -> Array:
        highest = slope(length[:, None] * unit_vector)[-1]
        return highest / jnp.expand_dims(length, range(1, order + 1))

    columns = lax.map(by_one_variable, jnp.eye(variables.shape[1]))  # [variable, point, ...]
    has_no_value = jnp.expand_dims(jnp.isnan(lower[0]), range(1, order))
    columns = jnp.where(has_no_value, 0.0, columns)
    return [*lower, columns.swapaxes(0, 1)], rest


def _where_they_agree(derivative: Array, twin: Array, check: Check) -> Array:
    """Return the derivative, with NaN for each function whose twin differs.

    Rounding errors can be equal by chance, so one entry that differs speaks against all. Only the
    derivative by the first variable alone, the scale, is judged by itself: nothing cancels in it.
    """
    order = derivative.ndim - 2
    flat_shape = len(derivative), -1, derivative.shape[-1]  # point, entry, value
    first = derivative.reshape(flat_shape)
    second = twin.reshape(flat_shape)

    largest = jnp.nanmax(jnp.abs(first), axis=1)
    tolerance = jnp.maximum(_OVER_THE_VALUES * check.tolerance, _LEAST_TOLERANCE)
    allowed = tolerance[:, None] * jnp.maximum(largest, check.sizes)
    agrees = jnp.abs(first - second) <= allowed[:, None]
    is_by_scale = (np.arange(first.shape[1]) == 0)[:, None]
    agrees = jnp.where(is_by_scale, agrees, agrees.all(axis=1, keepdims=True))
    is_kept = agrees | (check.lowest_order > order)[:, None, None]
    return jnp.where(is_kept, first, np.nan).reshape(derivative.shape)


def differentiable(
    function: Callable[[Array, Array, Array, PyTree], tuple[Array, tuple[Check, PyTree]]],
    block: int | None = None,
) -> Callable[[Array, PyTree], tuple[Array, tuple[Check, PyTree]]]:
    """Return `(variables, (key, constants)) -> (values, (check, rest))`, with checked derivatives.

    `function(is_used, is_twin, variables, constants)` returns the same, with real values. It may
    skip the points that are not used, and for a twin it must round differently. The variables are
    of order 1, and the first is the scale.

    Points whose `key` is `chunks.SKIPPED` are not used. With a `block`, the others are sorted by
    their keys, and `function` gets so many at a time.
    """

    def of_block(order: int, is_used: Array, is_twin: Array, *arrays: PyTree) -> Derivatives:
        variables, constants = arrays
        is_twin = jnp.broadcast_to(is_twin, is_used.shape)

        def of_variables(moved: Array) -> tuple[Array, PyTree]:
            return function(is_used, is_twin, moved, constants)

        return forward_derivatives(of_variables, order, variables, tangent_length(is_twin))

    def one_pass(
        order: int, arrays: PyTree, key: Int[Array, " point"], is_twin: Array
    ) -> Derivatives:
        is_used = key != chunks.SKIPPED
        if block is None:
            return of_block(order, is_used, is_twin, *arrays)
        size = min(block, len(key))

        def of_chunk(_: None, used: Array, chunk: PyTree) -> Derivatives:
            return of_block(order, jnp.arange(size) < used, is_twin, *chunk)

        group = jnp.where(is_used, 0, chunks.SKIPPED)
        return chunks.in_chunks(of_chunk, size, arrays, group, sort_key=key)

    def up_to(order: int, variables: Array, fixed: tuple[Array, PyTree]) -> Derivatives:
        key, constants = fixed
        run = partial(one_pass, order, (variables, constants))
        if not order:
            return run(key, jnp.asarray(False))
        # Both passes are turns of one loop, so that they are traced and compiled once.
        traced_once = jax.jit(run)

        def compared(found: Derivatives, twin: Derivatives) -> Derivatives:
            (values, *derivatives), (check, rest) = found
            pairs = zip(derivatives, twin[0][1:], strict=True)
            return [values, *(_where_they_agree(*pair, check) for pair in pairs)], (check, rest)

        def turn(now: _Pass) -> _Pass:
            is_twin, key, found = now
            new = traced_once(key, is_twin)
            found = lax.cond(is_twin, compared, lambda _, new: new, found, new)
            _, (check, _) = found
            needs_twin = ~is_twin & (check.lowest_order <= order)
            return _Pass(jnp.asarray(True), jnp.where(needs_twin, key, chunks.SKIPPED), found)

        shapes = traced_once.eval_shape(key, jnp.asarray(False))
        nothing = jax.tree.map(lambda a: jnp.zeros_like(key, a.dtype, a.shape), shapes)
        start = _Pass(jnp.asarray(False), key, nothing)
        return lax.while_loop(lambda now: (now.key != chunks.SKIPPED).any(), turn, start).found

    return with_derivatives(up_to)
