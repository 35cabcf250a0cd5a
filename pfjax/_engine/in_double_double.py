"""The kernel in double-double. It walks from the origin, in stretches that suit the target."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Device, lax
from jaxtyping import Float, PyTree

from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._basis.system import Request
from pfjax._engine import kernel, plan, rules, stepping
from pfjax._engine.integrals import Integrals
from pfjax._engine.kernel import Points, State
from pfjax._machine import chunks, compilation, devices
from pfjax._machine.arrays import is_standing_in, namespace, tracing_for, varying_like, while_loop
from pfjax._machine.native import compiler
from pfjax._types import Array

_NUMPY_CHUNK = 8  # points, which share the cost of NumPy's calls
_GAIN = 1e3  # an output's error is rarely more than so many times the allowance of its stretches
_FIRST_REACH = 0.06  # the largest change of a coordinate in the first stretch, for each node


class _Progress(NamedTuple):
    """How far the points of a chunk have come. The point is the last axis."""

    state: State
    outputs: tuple[DoubleDouble, Array]  # the kernel's parts and errors there
    part: Array  # the fraction of the remaining way in the next stretch; 0 at the end
    steps: Array


def chunk_size(is_plain: bool) -> int:
    """The points of a chunk wait for the slowest, so a CPU takes one. Its nodes fill the lanes."""
    return 64 if is_plain and not is_standing_in() else 1


def _walk(
    layout: plan.Layout,
    grid: rules.Grid,
    is_plain: bool,
    tables: plan.Tables,
    nodes: rules.Nodes,
    points: Points,
    target: Float[Array, " point"],
) -> Integrals:
    """A stretch is good if its error suits the `target` accuracy, or is near that of rounding."""
    xp = namespace(tables)
    controller = stepping.in_double_double(grid)

    def step(now: _Progress) -> _Progress:
        part = controller.limited(now.part, now.steps)
        chunk = kernel.advance(layout, tables, nodes, points, now.state, 1 - part, target / _GAIN)
        is_accepted, next_part = controller.adapt(part, chunk.excess / grid.slack, now.steps)
        new = chunk.state, (chunk.parts, chunk.error)
        state, outputs = jax.tree.map(partial(xp.where, is_accepted), new, (now.state, now.outputs))
        return _Progress(state, outputs, next_part, now.steps + 1)

    count = len(target)
    output_count = len(tables.sensitivity.squares)
    start = kernel.at_origin(layout, tables, count)
    way = DOUBLE_DOUBLE.to_double(points.u) - DOUBLE_DOUBLE.to_double(start.u)
    length = xp.abs(layout.region.unscaled(way)).max(axis=0)
    first_part = xp.fmin(1, _FIRST_REACH * grid.size / length)
    no_parts = DoubleDouble(xp.zeros((2 * output_count, count), complex))
    first = _Progress(start, (no_parts, xp.zeros((output_count, count))), first_part, xp.int32(0))
    with tracing_for(is_plain):
        last = while_loop(
            lambda now: (now.part > 0).any(), step, varying_like(first, (points, target))
        )
    return Integrals.from_kernel(*last.outputs)


def traced(
    request: Request,
    channels: tuple[int, ...],
    grid: rules.Grid,
    is_plain: bool,
    channel_index: Array,
    points: Points,
    target: Float[Array, " point"],
) -> Integrals:
    """Evaluate a chunk of points inside `jit`. All lie in `channels[channel_index]`."""
    layout, stacked = plan.plan(request, channels, is_plain, DOUBLE_DOUBLE)
    constants = jax.tree.map(jnp.asarray, (stacked, rules.nodes(grid, DOUBLE_DOUBLE)))
    stacked, nodes = lax.optimization_barrier(constants)  # or XLA would spend long folding them
    tables = chunks.select(stacked, channel_index)
    return _walk(layout, grid, is_plain, tables, nodes, points, target)


def signature(
    request: Request, grid: rules.Grid, is_plain: bool
) -> tuple[partial[Integrals], PyTree]:
    """Return the function to compile, which all channels share, and arguments to compile it for."""
    planned = plan.plan(request, request.region.positions, is_plain, DOUBLE_DOUBLE)
    by_point = np.zeros(chunk_size(is_plain))
    u = np.zeros((6, len(by_point)))
    points = Points(DoubleDouble.of(u), DoubleDouble.of(by_point), u)
    arguments = planned.of_channel(0), rules.nodes(grid, DOUBLE_DOUBLE), points, by_point
    return partial(_walk, planned.layout, grid, is_plain), arguments


class Integrator:
    """Evaluates one request in one channel from the host: at once in NumPy, or compiled."""

    def __init__(
        self, request: Request, grid: rules.Grid, is_compiled: bool, channel: int, device: Device
    ):
        is_compiled = is_compiled and devices.uses_plain_form(device)  # or the kernels do the work
        channels = request.region.positions if is_compiled else (channel,)
        is_plain = is_compiled or not compiler.is_available()
        planned = plan.plan(request, channels, is_plain, DOUBLE_DOUBLE)
        constants = planned.of_channel(channels.index(channel)), rules.nodes(grid, DOUBLE_DOUBLE)
        self.size = chunk_size(is_plain) if is_compiled else _NUMPY_CHUNK
        self._is_compiled = is_compiled
        if is_compiled:
            program = compilation.executable(*signature(request, grid, is_plain), device)
            self._walk = partial(program, *jax.device_put(constants, device))
        else:
            self._walk = partial(_walk, planned.layout, grid, False, *constants)

    def __call__(self, points: Points, target: Float[np.ndarray, " point"]) -> Integrals:
        lanes = chunks.padded_rows(self.size if self._is_compiled else len(target), len(target))
        integrals = jax.tree.map(np.asarray, self._walk(points.rows(lanes), target[lanes]))
        return chunks.select(integrals, slice(len(target)))
