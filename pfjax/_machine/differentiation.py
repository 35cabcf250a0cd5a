"""Derivatives of functions of independent points, of any order and under all transformations.

The point is the first axis. The derivative of order n is [point, variable (n times), value].
"""

from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, PyTree

from pfjax._machine import pullbacks
from pfjax._machine.arrays import varying_like
from pfjax._machine.isolation import standard_modes
from pfjax._machine.pointwise import Pointwise, batchable
from pfjax._machine.products import keeping_zeros
from pfjax._types import Array

# The values and their derivatives up to some order, and further results that have no derivatives.
Derivatives = tuple[list[Array], PyTree]


def along(derivative: Array, tangent: Float[Array, "point variable"]) -> Array:
    """Contract the first variable of a derivative with a tangent."""
    tangent = jnp.expand_dims(tangent, range(2, derivative.ndim))
    return keeping_zeros(derivative, tangent).sum(axis=1)


def _no_tangent(array: Array) -> SymbolicZero:
    """Unlike an array of zeros, this also has the right type for integers under `shard_map`."""
    return SymbolicZero(jax.typeof(array).to_tangent_aval())


def with_derivatives(
    up_to: Callable[[int, Array, PyTree], Derivatives],
    pointwise: Callable[[Pointwise], Pointwise] = batchable,
    pullback: pullbacks.Pullback | None = None,
) -> Callable[[Array, PyTree], tuple[Array, PyTree]]:
    """Return `(variables, constants) -> (values, rest)`, for all of JAX's transformations.

    `up_to(order, variables, constants)` computes the derivatives by the variables. The rule for
    each order calls the next order, so JAX never differentiates `up_to` itself. With a
    `pullback`, a gradient calls that instead of the first order.
    """

    @cache
    def of_order(order: int) -> Callable[[Array, PyTree], Derivatives]:
        function = jax.custom_jvp(pointwise(partial(up_to, order)))

        @partial(function.defjvp, symbolic_zeros=True)
        @standard_modes()
        def rule(primals: PyTree, tangents: PyTree) -> tuple[Derivatives, Derivatives]:
            if isinstance(tangents[0], SymbolicZero):
                results = function(*primals)
                return results, jax.tree.map(_no_tangent, results)
            if pullback and not order:
                found, rest = function(*primals)
                width = found[0].shape[1]
                slopes = [pullbacks.slope(jacobian, pullback, width, tangents[0], *primals)]
            else:
                derivatives, rest = of_order(order + 1)(*primals)
                found = derivatives[:-1]
                slopes = [along(derivative, tangents[0]) for derivative in derivatives[1:]]
            return (found, rest), (slopes, jax.tree.map(_no_tangent, rest))

        return function

    def jacobian(variables: Array, constants: PyTree) -> Array:
        (_, first), _ = of_order(1)(variables, constants)
        return first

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
        highest = slope(varying_like(length[:, None] * unit_vector, variables))[-1]
        return highest / jnp.expand_dims(length, range(1, order + 1))

    columns = lax.map(by_one_variable, jnp.eye(variables.shape[1]))  # [variable, point, ...]
    has_no_value = jnp.expand_dims(jnp.isnan(lower[0]), range(1, order))
    columns = jnp.where(has_no_value, 0.0, columns)
    return [*lower, columns.swapaxes(0, 1)], rest
