"""The kernel as a JAX function of any number of points: chunked, batchable, differentiable."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._basis.system import Request
from pfjax._double import derivatives, devices, kernel, plan, rules
from pfjax._double.isolation import standard_promotion
from pfjax._double.pointwise import batchable


@dataclass(frozen=True)
class Program:
    request: Request
    channels: tuple[int, ...]
    grid: rules.Grid
    wide: bool


def _in_chunks(
    program: Program, function: Callable[..., Any], channel: Array, *arrays: Array
) -> Any:
    """Apply `function(layout, tables, *chunk)` to points sorted into chunks of one channel each.

    Outside, the point is the first axis; inside `function` it is the last.
    """
    layout, stacked = plan.plan(program.request, program.channels)
    count, kinds = len(channel), len(program.channels)
    size = devices.chunk_size(devices.current()[0], program.wide, stacked, program.grid.size)
    size = min(size, count)
    # Empty places in a chunk repeat the first point, and chunks that stay empty are skipped.
    member = channel[:, None] == np.arange(kinds)
    rank = jnp.cumsum(member, axis=0)
    needed = -(-rank[-1] // size)
    ends = jnp.cumsum(needed)
    slot = ((ends - needed) * size + rank - 1)[np.arange(count), channel]
    total = min(count, -(-count // size) + kinds - 1)
    source = jnp.zeros(total * size, dtype=int).at[slot].set(np.arange(count)).reshape(total, size)
    owner = (np.arange(total)[:, None] >= ends).sum(axis=1)
    tables = jax.tree.map(jnp.asarray, stacked)

    def work(kind: Array, rows: Array) -> Any:
        own = jax.tree.map(lambda array: array[kind if kinds > 1 else 0], tables)
        results = function(layout, own, *(jnp.moveaxis(array[rows], 0, -1) for array in arrays))
        return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), results)

    compiled = jax.jit(work)  # traced once, for its shapes and for the loop
    shapes = compiled.eval_shape(owner[0], source[0])

    def skip(kind: Array, rows: Array) -> Any:
        return jax.tree.map(lambda shape: jnp.zeros_like(rows, shape.dtype, shape.shape), shapes)

    results = lax.map(lambda job: lax.cond(job[0] < kinds, compiled, skip, *job), (owner, source))
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[slot], results)


def _batchable(program: Program, function: Callable[..., Any]) -> Callable[..., Any]:
    return batchable(partial(_in_chunks, program, function))


def _values(program: Program, layout: plan.Layout, tables: plan.Tables, *own: Array) -> Any:
    points, nodes = kernel.Points(*own), jax.tree.map(jnp.asarray, rules.nodes(program.grid))
    state, left = kernel.at_base(jnp, tables, len(points.shift)), jnp.zeros_like(points.shift)
    return kernel.advance(layout, program.wide, tables, nodes, points, state, left)[:3]


def _along(derivative: Array, du: Array, dshift: Array) -> Array:
    """Contract the leading coordinate of [point, coordinate, ...] with a tangent."""
    return jnp.einsum("pi...,pi->p...", derivative, du + dshift[:, None] * kernel.SCALING.T)


@cache
def _derivative(program: Program, order: int) -> Callable[..., Array]:
    """Each order's rule calls the next, so JAX never differentiates a loop or the quadrature."""
    function = jax.custom_jvp(_batchable(program, partial(derivatives.of_order, order)))

    @function.defjvp
    @standard_promotion()
    def rule(primals: Any, tangents: Any) -> Any:
        return function(*primals), _along(_derivative(program, order + 1)(*primals), *tangents[1:3])

    return function


@cache
def integrate(program: Program) -> Callable[..., tuple[Array, Array, Array]]:
    """Return the function (channel, u, shift, doubt) -> (parts, error, weight 3), point first."""
    function = jax.custom_jvp(_batchable(program, partial(_values, program)))

    @function.defjvp
    @standard_promotion()
    def rule(primals: Any, tangents: Any) -> Any:
        parts, error, weight3 = function(*primals)
        slope = _along(_derivative(program, 1)(*primals[:3], weight3), *tangents[1:3])
        return (parts, error, weight3), (slope, jnp.zeros_like(error), jnp.zeros_like(weight3))

    return function
