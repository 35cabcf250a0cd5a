"""The kernel as a JAX function of any number of points: chunked, batchable, differentiable."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device, lax

from pfjax._basis import stored
from pfjax._basis.system import Request
from pfjax._engine import chunking, derivatives, kernel, plan, rules, states, stretches
from pfjax._machine import devices
from pfjax._machine.arrays import contract, tracing_for
from pfjax._machine.isolation import own_threads, standard_modes
from pfjax._machine.pointwise import batchable
from pfjax._types import Tree

_PADDED_PART = 8  # of a batch, the most that a chunk has on a GPU if channels may be mixed


class Program(NamedTuple):
    request: Request
    channels: tuple[int, ...]
    grid: rules.Grid
    gpu_layout: bool


def _in_chunks(
    program: Program, function: Callable[..., Any], channel: Array, *arrays: Array
) -> Any:
    """Apply `function(layout, tables, *chunk)` to points sorted into chunks of one channel each.

    Outside, the point is the first axis; inside `function` it is the last.
    """
    layout, stacked = plan.plan(program.request, program.channels, program.gpu_layout)
    count, kinds = len(channel), len(program.channels)
    small, full = chunking.chunk_sizes(
        devices.current()[0], program.gpu_layout, stacked, program.grid.size
    )
    # Every channel that has a point pays for a whole chunk, so they share the full size.
    size = min(count, full if kinds == 1 else max(small, min(full, count // _PADDED_PART)))
    size = -(-count // -(-count // size)) if program.gpu_layout else size
    tables = jax.tree.map(jnp.asarray, stacked)
    first = jax.tree.map(lambda array: array[0], tables)

    @jax.jit  # traced once, for its shapes and for the loop
    def work(of_channel: plan.Tables, rows: Array) -> Any:
        with tracing_for(program.gpu_layout):
            results = function(layout, of_channel, *(jnp.moveaxis(a[rows], 0, -1) for a in arrays))
        return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), results)

    if kinds == 1 and size == count:
        return work(first, jnp.arange(count))
    # Empty places in a chunk repeat the first point.
    rank = jnp.cumsum(channel[:, None] == np.arange(kinds), axis=0)
    needed = -(-rank[-1] // size)
    ends = jnp.cumsum(needed)
    slot = ((ends - needed) * size + rank - 1)[np.arange(count), channel]
    total = min(count, -(-count // size) + kinds - 1)
    places, slot = jnp.where(channel < 0, total * size, slot), jnp.where(channel < 0, 0, slot)
    source = jnp.zeros(total * size, dtype=int).at[places].set(np.arange(count), mode="drop")
    source = source.reshape(total, size)

    def one_channel(done: Tree, job: Tree) -> tuple[Any, None]:
        of_channel, start, stop = job

        def step(k: Array, done: Tree) -> Any:
            return jax.tree.map(
                lambda array, new: array.at[k].set(new), done, work(of_channel, source[k])
            )

        return lax.fori_loop(start, stop, step, done), None

    shapes = work.eval_shape(first, source[0])
    empty = jax.tree.map(lambda a: jnp.zeros_like(source, a.dtype, (total, *a.shape)), shapes)
    results = lax.scan(one_channel, empty, (tables, ends - needed, ends))[0]
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[slot], results)


def _advanced(
    grid: rules.Grid,
    layout: plan.Layout,
    tables: plan.Tables,
    start: kernel.State,
    *arrays: Array,
) -> Any:
    points, nodes = kernel.Points(*arrays), jax.tree.map(jnp.asarray, rules.nodes(grid))
    chunk = kernel.advance(layout, tables, nodes, points, start, jnp.zeros_like(points.shift))
    return chunk.parts, chunk.error, chunk.c3


def _from_origin(grid: rules.Grid, layout: plan.Layout, tables: plan.Tables, *arrays: Array) -> Any:
    start = kernel.at_origin(layout, tables, len(arrays[-1]))
    return _advanced(grid, layout, tables, start, *arrays)


def _from_waypoints(
    grid: rules.Grid,
    known: Array,
    layout: plan.Layout,
    tables: plan.Tables,
    channel: Array,
    u: Array,
    *arrays: Array,
) -> Any:
    """`known` holds the states, as [channel, waypoint, number]."""
    places = stored.waypoints(layout.region)
    # The nearest w has the least |w - u|^2, and so the largest w.u - w.w / 2.
    closeness = contract("pi,iw->pw", layout.region.unscaled(u).T, places.T)
    nearest = jnp.argmax(closeness - (places**2).sum(axis=1) / 2, axis=1)
    start = states.unpacked(layout, tables, known[channel, nearest])
    return _advanced(grid, layout, tables, start, u, *arrays)


def _waypoint_states(program: Program) -> np.ndarray:
    """The program of `evaluate` finds them outside the trace, where they become constants."""

    def of_channel(channel: int, device: Device) -> np.ndarray:
        arguments = program.request, program.channels, channel, program.grid, device
        return stretches.tuned(*arguments).waypoints()[1]

    with own_threads(1) as submit:
        device = devices.current()[0]
        return np.stack([submit(of_channel, k, device).result() for k in program.channels])


def _integrals(program: Program, channel: Array, *arrays: Array) -> Any:
    if not program.grid.near:
        return _in_chunks(program, partial(_from_origin, program.grid), channel, *arrays)
    function = partial(_from_waypoints, program.grid, jnp.asarray(_waypoint_states(program)))
    return _in_chunks(program, function, channel, channel, *arrays)


def _along(program: Program, derivative: Array, du: Array, dshift: Array) -> Array:
    """Contract the leading coordinate of [point, coordinate, ...] with a tangent."""
    scaling = np.array([program.request.region.scaling])
    return jnp.einsum("pi...,pi->p...", derivative, du + dshift[:, None] * scaling)


@cache
def _derivative(program: Program, order: int) -> Callable[..., Array]:
    """Each order's rule calls the next, so JAX never differentiates a loop or the quadrature."""
    of_order = partial(derivatives.of_order, order)
    function = jax.custom_jvp(batchable(partial(_in_chunks, program, of_order)))

    @function.defjvp
    @standard_modes()
    def rule(primals: Tree, tangents: Tree) -> Any:
        return function(*primals), _along(
            program, _derivative(program, order + 1)(*primals), *tangents[1:3]
        )

    return function


@cache
def integrate(
    program: Program, for_many: Program | None = None, many: int = 0
) -> Callable[..., tuple[Array, Array, Array]]:
    """Return the function (channel, u, shift, doubt, pace) -> (parts, error, weight 3).

    The point is the first axis, and `pace` is that of `derivatives.first`. From so `many` points
    on, with those of `vmap`, another grid may serve. A point of a negative channel costs nothing,
    and gets the numbers of another.
    """

    def integrals(channel: Array, u: Array, shift: Array, doubt: Array, pace: Array) -> Any:
        chosen = for_many if for_many and len(channel) >= many else program
        return _integrals(chosen, channel, u, shift, doubt)

    function = jax.custom_jvp(batchable(integrals))

    @function.defjvp
    @standard_modes()
    def rule(primals: Tree, tangents: Tree) -> Any:
        parts, error, weight3 = function(*primals)
        channel, u, shift, _, pace = primals
        derivative = _derivative(program, 1)(channel, u, shift, pace, weight3)
        slope = _along(program, derivative, *tangents[1:3])
        return (parts, error, weight3), (slope, jnp.zeros_like(error), jnp.zeros_like(weight3))

    return function
