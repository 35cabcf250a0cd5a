"""The kernel as a JAX function of any number of points: chunked, batchable, differentiable.

The point is the first axis, except inside a chunk. Each point has a `channel_index` into the
setup's channels, which is `chunks.SKIPPED` for a point that is left out.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, PyTree

from pfjax._basis import stored
from pfjax._basis.system import Request
from pfjax._engine import chunking, derivatives, kernel, plan, rules, states, stretches
from pfjax._machine import chunks, devices, differentiation
from pfjax._machine.arrays import ceiling_division, contract, tracing_for
from pfjax._machine.isolation import own_threads, standard_modes
from pfjax._machine.pointwise import batchable

_LEAST_CHUNKS = 8  # into which a GPU cuts a large batch, if its channels may be mixed

# The outputs' real and imaginary parts, their errors, and the components of weight 3.
Outputs = tuple[Array, Array, Array]


class KernelSetup(NamedTuple):
    request: Request
    channels: tuple[int, ...]
    grid: rules.Grid
    is_plain: bool


def _chunk_size(setup: KernelSetup, tables: plan.Tables, count: int) -> int:
    device = devices.current()[0]
    small, full = chunking.chunk_sizes(device, setup.is_plain, tables, setup.grid.size)
    if len(setup.channels) > 1:  # every channel that has a point pays for a whole chunk
        full = max(small, min(full, count // _LEAST_CHUNKS))
    size = min(count, full)
    if setup.is_plain:  # cut equal chunks, so that the last one is not mostly copies
        return ceiling_division(count, ceiling_division(count, size))
    return size


def _by_channel(
    setup: KernelSetup,
    function: Callable[..., PyTree],
    channel_index: Int[Array, " point"],
    *arrays: Array,
) -> PyTree:
    """Apply `function(layout, tables, *chunk)` to chunks of points of one channel each."""
    layout, stacked = plan.plan(setup.request, setup.channels, setup.is_plain)
    size = _chunk_size(setup, stacked, len(channel_index))

    def of_chunk(tables: plan.Tables, _: object, chunk: PyTree) -> PyTree:
        with tracing_for(setup.is_plain):
            results = function(layout, tables, *chunks.point_axis_last(chunk))
        return chunks.point_axis_first(results)

    if len(setup.channels) == 1 and size == len(channel_index):  # this needs no loop
        return of_chunk(chunks.select(jax.tree.map(jnp.asarray, stacked), 0), size, arrays)
    return chunks.in_chunks(of_chunk, size, arrays, channel_index, stacked)


def _to_the_end(
    grid: rules.Grid, layout: plan.Layout, tables: plan.Tables, start: kernel.State, *arrays: Array
) -> PyTree:
    points = kernel.Points(*arrays)
    nodes = jax.tree.map(jnp.asarray, rules.nodes(grid))
    chunk = kernel.advance(layout, tables, nodes, points, start, jnp.zeros_like(arrays[-1]))
    return chunk.parts, chunk.error, chunk.c3


def _from_origin(
    grid: rules.Grid, layout: plan.Layout, tables: plan.Tables, *arrays: Array
) -> PyTree:
    start = kernel.at_origin(layout, tables, len(arrays[-1]))
    return _to_the_end(grid, layout, tables, start, *arrays)


def _from_waypoints(
    grid: rules.Grid,
    known_states: Float[Array, "channel waypoint number"],
    layout: plan.Layout,
    tables: plan.Tables,
    channel_index: Int[Array, " point"],
    u: Float[Array, "6 point"],
    *arrays: Array,
) -> PyTree:
    waypoints = stored.waypoints(layout.region)
    # The nearest waypoint w has the least |w - u|^2, and so the largest w.u - w.w / 2.
    overlap = contract("pi,iw->pw", layout.region.unscaled(u).T, waypoints.T)
    closeness = overlap - (waypoints**2).sum(axis=1) / 2
    is_nearest = closeness == closeness.max(axis=1, keepdims=True)  # a CPU's `argmax` is slow
    nearest = (is_nearest * np.arange(float(len(waypoints)))).max(axis=1).astype(int)
    start = states.unpacked(layout, tables, known_states[channel_index, nearest])
    return _to_the_end(grid, layout, tables, start, u, *arrays)


def _waypoint_states(setup: KernelSetup) -> Float[np.ndarray, "channel waypoint number"]:
    """The program of `evaluate` finds them outside the trace, where they become constants."""
    request, channels, grid, _ = setup
    device = devices.current()[0]

    def of_channel(channel: int) -> np.ndarray:
        integrator = stretches.compiled_integrator(request, channels, channel, grid, device)
        return integrator.waypoints()[1]

    with own_threads(1) as submit:
        return np.stack([submit(of_channel, channel).result() for channel in channels])


def _outputs(setup: KernelSetup, channel_index: Array, *arrays: Array) -> Outputs:
    if not setup.grid.from_waypoints:
        return _by_channel(setup, partial(_from_origin, setup.grid), channel_index, *arrays)
    function = partial(_from_waypoints, setup.grid, jnp.asarray(_waypoint_states(setup)))
    return _by_channel(setup, function, channel_index, channel_index, *arrays)


def _along(setup: KernelSetup, derivative: Array, du: Array, dshift: Array) -> PyTree:
    """Contract the first coordinate of [point, coordinate, ...] with a tangent."""
    scaling = np.array([setup.request.region.scaling])
    return differentiation.along(derivative, du + dshift[:, None] * scaling)


@cache
def _derivative(setup: KernelSetup, order: int) -> Callable[..., Array]:
    """Each order's rule calls the next, so JAX never differentiates a loop or the quadrature."""
    of_order = partial(derivatives.of_order, order)
    function = jax.custom_jvp(batchable(partial(_by_channel, setup, of_order)))

    @function.defjvp
    @standard_modes()
    def rule(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
        _, du, dshift, *_ = tangents
        next_order = _derivative(setup, order + 1)(*primals)
        return function(*primals), _along(setup, next_order, du, dshift)

    return function


@cache
def integrate(
    setup: KernelSetup, for_many: KernelSetup | None = None, many: int = 0
) -> Callable[..., Outputs]:
    """Return the function (channel_index, u, shift, input_error, tangent_length) -> `Outputs`.

    The three in the middle are the fields of `kernel.Points`. For `many` points or more, with
    those that `vmap` adds, it uses the setup `for_many`, if there is one.
    """

    def outputs(channel_index: Array, u: Array, shift: Array, error: Array, _: Array) -> Outputs:
        chosen = for_many if for_many and len(channel_index) >= many else setup
        return _outputs(chosen, channel_index, u, shift, error)

    function = jax.custom_jvp(batchable(outputs))

    @function.defjvp
    @standard_modes()
    def rule(primals: PyTree, tangents: PyTree) -> tuple[Outputs, Outputs]:
        parts, error, weight3 = function(*primals)
        channel_index, u, shift, _, tangent_length = primals
        _, du, dshift, *_ = tangents
        derivative = _derivative(setup, 1)(channel_index, u, shift, tangent_length, weight3)
        slope = _along(setup, derivative, du, dshift)
        return (parts, error, weight3), (slope, jnp.zeros_like(error), jnp.zeros_like(weight3))

    return function
