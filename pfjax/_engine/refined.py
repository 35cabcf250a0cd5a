"""The kernel in double-double: a walk from the origin, whose stretches follow the digits asked."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Device, lax

from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._basis.system import Request
from pfjax._engine import kernel, plan, rules
from pfjax._engine.kernel import Points, State
from pfjax._engine.runner import filled
from pfjax._machine import compilation, devices
from pfjax._machine.arrays import namespace, repeated, tracing_for
from pfjax._types import ByPoint, Rows

_GAIN = 1e3  # an output's error is rarely more than so many times the allowance of its stretches
_MOST_STEPS = 256
_FIRST_REACH = 0.06  # the largest change of a coordinate in the first stretch, for each node
_IDEAL, _LEAST_FACTOR, _MOST_FACTOR = 0.03, 0.25, 2.5  # of the excess; of the next stretch's length
_CONVERGENCE = 0.7  # the excess grows as the length to the power of this part of the nodes


class Refined(NamedTuple):
    """The point is the last axis."""

    parts: DoubleDouble  # real parts of the outputs, then imaginary parts
    error: Rows


class _Progress(NamedTuple):
    state: State
    outputs: Refined
    part: ByPoint  # of the remaining way, that the next stretch takes; 0 once a point is there
    steps: Any


def chunk_size(gpu_layout: bool) -> int:
    """The points of a chunk wait for the slowest, so a CPU takes one. Its nodes fill the lanes."""
    return 64 if gpu_layout else 1


def _walk(
    layout: plan.Layout,
    grid: rules.Grid,
    gpu_layout: bool,
    tables: plan.Tables,
    nodes: rules.Nodes,
    points: Points,
    aim: ByPoint,
) -> Refined:
    """A stretch is kept if its error of quadrature suits the `aim`, or is near that of rounding."""
    xp, count, size = namespace(tables), len(aim), len(tables.sensitivity.squares)

    def step(now: _Progress) -> _Progress:
        is_last = now.steps >= _MOST_STEPS
        part = xp.where(is_last, 1.0, now.part)
        chunk = kernel.advance(layout, tables, nodes, points, now.state, 1 - part, aim / _GAIN)
        excess = xp.nan_to_num(chunk.excess / grid.slack, nan=np.inf)
        is_kept = ((excess <= 1) | is_last) & (now.part > 0)
        factor = xp.clip(
            (_IDEAL / excess) ** (1 / _CONVERGENCE / grid.size), _LEAST_FACTOR, _MOST_FACTOR
        )
        onward = xp.where(part < 1, xp.minimum(1, factor * part / (1 - part)), 0.0)
        state, outputs = jax.tree.map(
            partial(xp.where, is_kept), (chunk.state, Refined(chunk.parts, chunk.error)), now[:2]
        )
        return _Progress(
            state, outputs, xp.where(is_kept, onward, factor * now.part), now.steps + 1
        )

    start = kernel.at_origin(layout, tables, count)
    length = abs(layout.region.unscaled(points.u.high - start.u.high)).max(axis=0)
    nothing = Refined(DoubleDouble(xp.zeros((2 * size, count), complex)), xp.zeros((size, count)))
    first = _Progress(start, nothing, xp.fmin(1, _FIRST_REACH * grid.size / length), xp.int32(0))
    with tracing_for(gpu_layout):
        return repeated(lambda now: (now.part > 0).any(), step, first).outputs


def traced(
    request: Request,
    channels: tuple[int, ...],
    grid: rules.Grid,
    gpu_layout: bool,
    position: jax.Array,
    points: Points,
    aim: ByPoint,
) -> Refined:
    """Evaluate a chunk of points inside `jit`. All lie in the channel at this position."""
    layout, stacked = plan.plan(request, channels, gpu_layout, DOUBLE_DOUBLE)
    constants = jax.tree.map(jnp.asarray, (stacked, rules.nodes(grid, DOUBLE_DOUBLE)))
    stacked, nodes = lax.optimization_barrier(constants)  # or XLA would spend long folding them
    tables = jax.tree.map(lambda array: array[position], stacked)
    return _walk(layout, grid, gpu_layout, tables, nodes, points, aim)


def signature(request: Request, grid: rules.Grid, gpu_layout: bool) -> tuple[Any, Any]:
    """Return the function to compile, which all channels share, and arguments for it."""
    planned = plan.plan(request, request.region.positions, gpu_layout, DOUBLE_DOUBLE)
    each = np.zeros(chunk_size(gpu_layout))
    u = np.zeros((6, len(each)))
    points = Points(DoubleDouble.of(u), DoubleDouble.of(each), u)
    arguments = planned.of_channel(0), rules.nodes(grid, DOUBLE_DOUBLE), points, each
    return partial(_walk, planned.layout, grid, gpu_layout), arguments


@compilation.one_at_a_time
@lru_cache(maxsize=16)
def _program(request: Request, grid: rules.Grid, device: Device) -> Any:
    return compilation.compiled(*signature(request, grid, devices.is_gpu(device)), device, {})


class Walker:
    """Evaluates one request in one channel from the host: at once in NumPy, or `tuned`."""

    def __init__(
        self, request: Request, grid: rules.Grid, tuned: bool, channel: int, device: Device
    ):
        gpu_layout, nodes = tuned and devices.is_gpu(device), rules.nodes(grid, DOUBLE_DOUBLE)
        channels = request.region.positions if tuned else (channel,)
        planned = plan.plan(request, channels, gpu_layout, DOUBLE_DOUBLE)
        constants = planned.of_channel(channels.index(channel)), nodes
        self.device, self.size = device, chunk_size(gpu_layout)
        self.capacity = self.size
        if tuned:
            self._walk = partial(
                _program(request, grid, device), *jax.device_put(constants, device)
            )
        else:
            self._walk = partial(_walk, planned.layout, grid, False, *constants)

    def __call__(self, points: Points, aim: ByPoint) -> Refined:
        lanes = filled(self.size, len(aim))
        outputs = self._walk(points.rows(lanes), aim[lanes])
        return jax.tree.map(lambda array: np.asarray(array)[:, : len(aim)], outputs)
