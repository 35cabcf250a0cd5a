"""Derivatives of functions of independent points: of any order, and either right or NaN.

Close to an edge of phase space the chain rule sums terms of size 1 / distance^order, which cancel
for a function that is regular there. No cheap bound tells how much is lost. So the derivatives are
computed a second time, as a twin with other rounding errors, and the two are compared.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._machine.isolation import standard_modes
from pfjax._machine.pointwise import batchable, in_blocks
from pfjax._machine.products import keeping_zeros
from pfjax._types import Tree

_LEAST_TOLERANCE = 1e-6  # of a derivative, relative to the largest of its function and order
_OVER_THE_VALUES = 10  # a derivative's tolerance over that of the values
_TWIN_PACE = 1.37

# (order, variables, constants) -> the values and their derivatives [point, variable, ..., value]
# in a list, and further floats that have no derivatives.
UpTo = Callable[[int, Array, Tree], tuple[list[Array], Tree]]


class Scrutiny(NamedTuple):
    """How each point's derivatives are checked. All are floats, with the point first."""

    lowest_order: Array  # that is compared with the twin's; infinite for none
    tolerance: Array  # of the values
    sizes: Array  # [point, value]: the error that a value may have, over the tolerance
    units: Array  # [point, variable]: the variables' typical sizes

    @staticmethod
    def of(
        is_ok: Array, is_extreme: Array, tolerance: Array | float, sizes: Array, units: Array
    ) -> "Scrutiny":
        """First derivatives lose so little that only the extreme points pay for a twin."""
        lowest_order = jnp.where(is_ok, jnp.where(is_extreme, 1.0, 2.0), np.inf)
        tolerance = jnp.broadcast_to(tolerance, is_ok.shape)
        return lax.stop_gradient(Scrutiny(lowest_order, tolerance, sizes, units))


def pace(is_twin: Array) -> Array:
    """Return the length for the tangents from which derivatives are formed.

    What cancels leaves a small multiple of the last bit, which two runs often share. With another
    length that bit has another worth, and the runs agree only if nothing is left.
    """
    return jnp.where(is_twin, _TWIN_PACE, 1.0)


def with_derivatives(up_to: UpTo) -> Callable[..., Any]:
    """Return `(variables, constants) -> values, rest`, for all of JAX's transformations.

    `variables` is [point, variable].
    """

    def along(derivative: Array, tangent: Array) -> Array:
        tangent = tangent.reshape(*tangent.shape, *[1] * (derivative.ndim - 2))
        return keeping_zeros(derivative, tangent).sum(axis=1)

    @cache
    def of_order(order: int) -> Callable[..., Any]:
        outer = jax.custom_jvp(batchable(partial(up_to, order)))

        @outer.defjvp
        @standard_modes()
        def rule(primals: Tree, tangents: Tree) -> Any:
            derivatives, rest = of_order(order + 1)(*primals)
            slopes = [along(derivative, tangents[0]) for derivative in derivatives[1:]]
            return (derivatives[:-1], rest), (slopes, jax.tree.map(jnp.zeros_like, rest))

        return outer

    def call(variables: Array, constants: Tree) -> Any:
        (values,), rest = of_order(0)(variables, constants)
        return values, rest

    return call


def _in_full(
    function: Callable[..., Any], order: int, used: Array, variables: Array, constants: Tree
) -> tuple[list[Array], Any]:
    """Form each order one variable after the other, so that every mode runs in flat memory."""
    if not order:
        values, rest = function(used, variables, constants)
        return [values], rest
    lower, slope, rest = jax.linearize(
        lambda moved: _in_full(function, order - 1, used, moved, constants), variables, has_aux=True
    )
    length = pace(constants[0])

    def column(axis: Array) -> Array:
        return slope(length[:, None] * axis)[-1] / length.reshape(-1, *[1] * order)

    columns = lax.map(column, jnp.eye(variables.shape[1]))
    has_no_value = jnp.expand_dims(jnp.isnan(lower[0]), range(1, order))
    return [*lower, jnp.moveaxis(jnp.where(has_no_value, 0.0, columns), 0, 1)], rest


def _agreed(derivative: Array, twin: Array, scrutiny: Scrutiny) -> Array:
    """Return the derivative, with NaN for each function whose twin differs.

    Rounding errors can be equal by chance, so one entry that differs speaks against all. Only the
    derivative by the first variable alone, the scale, is judged by itself: nothing cancels in it.
    """
    (count, *shape, _), order = derivative.shape, derivative.ndim - 2
    units = jnp.ones((count, 1))
    for _ in range(order):
        units = (units[:, :, None] * scrutiny.units[:, None]).reshape(count, -1)
    first, second = (array.reshape(*units.shape, -1) for array in (derivative, twin))

    largest = jnp.nanmax(keeping_zeros(abs(first), units[..., None]), axis=1)
    tolerance = jnp.maximum(_OVER_THE_VALUES * scrutiny.tolerance, _LEAST_TOLERANCE)
    allowed = tolerance[:, None] * jnp.maximum(largest, scrutiny.sizes)
    agrees = keeping_zeros(abs(first - second), units[..., None]) <= allowed[:, None]
    is_by_scale = (np.arange(units.shape[1]) == 0)[:, None]
    agrees = jnp.where(is_by_scale, agrees, agrees.all(axis=1, keepdims=True))
    is_kept = agrees | (scrutiny.lowest_order > order)[:, None, None]
    return jnp.where(is_kept, first, np.nan).reshape(count, *shape, -1)


def differentiable(function: Callable[..., Any], block: int | None = None) -> Callable[..., Any]:
    """Return `(variables, (group, constants)) -> values, (scrutiny, rest)`, with derivatives.

    `function(is_used, variables, (is_twin, constants))` returns the same, and may skip the points
    that are not used. For a twin it must round differently. The first variable is the scale.
    With a `block`, the points are sorted into blocks by their group; see `in_blocks`. Points of a
    negative group are not used. The values are real, and one that is NaN gets the derivative 0.
    """

    def once(order: int, variables: Array, constants: Tree, group: Array, is_twin: Array) -> Any:
        fixed = jnp.broadcast_to(is_twin, group.shape), constants
        if block is None:
            return _in_full(function, order, group >= 0, variables, fixed)

        def of_block(used: Array, variables: Array, fixed: Tree) -> Any:
            return _in_full(function, order, jnp.arange(len(variables)) < used, variables, fixed)

        return in_blocks(of_block, block, group, variables, fixed)

    def up_to(order: int, variables: Array, fixed: tuple[Array, Tree]) -> Any:
        group, constants = fixed
        if not order:
            return once(order, variables, constants, group, jnp.asarray(False))
        # Both passes are turns of one loop, so that they are traced and compiled once.
        evaluated = jax.jit(partial(once, order, variables, constants))

        def compared(found: Tree, twin: Tree) -> Tree:
            (values, *derivatives), rest = found
            pairs = zip(derivatives, twin[0][1:], strict=True)
            return [values, *(_agreed(*pair, rest[0]) for pair in pairs)], rest

        def turn(now: Tree) -> Tree:
            is_twin, group, found = now
            new = evaluated(group, is_twin)
            found = lax.cond(is_twin, compared, lambda _, new: new, found, new)
            needs_twin = ~is_twin & (found[1][0].lowest_order <= order)
            return jnp.asarray(True), jnp.where(needs_twin, group, -1), found

        shapes = evaluated.eval_shape(group, jnp.asarray(False))
        nothing = jax.tree.map(lambda a: jnp.zeros_like(group, a.dtype, a.shape), shapes)
        start = jnp.asarray(False), group, nothing
        return lax.while_loop(lambda now: (now[1] >= 0).any(), turn, start)[2]

    return with_derivatives(up_to)
