"""Run the kernel over chunks of points from the host: at once in NumPy, or compiled."""

from functools import lru_cache, partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device, lax

from pfjax._basis.system import Request
from pfjax._engine import chunking, kernel, plan, rules, sensitivity, states
from pfjax._engine.kernel import Points
from pfjax._machine import compilation, devices
from pfjax._machine.arrays import as_complex, namespace, tracing_for
from pfjax._types import ByPoint, Numeric, Tree, Values

# One call for several chunks saves dispatch, and page faults in the working memory.
_CHUNKS_ON_A_CPU = 16
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}  # ignored without such registers
_ALIGNMENT = 64  # bytes; XLA reads such an array on a CPU without a copy


class Advanced(NamedTuple):
    """The point is the first axis. The last three belong to the last chunk alone."""

    values: Values
    error: Values
    lasting: Values  # see `estimate.Errors`
    excess: ByPoint
    state: Values  # see `states`


class Runner(Protocol):
    """Evaluates one request in one channel. Use it in `own_threads`."""

    grid: rules.Grid
    device: Device
    size: int  # the points of the smallest chunk
    capacity: int  # the most that `advance` takes
    origin: np.ndarray  # the state there

    def advance(
        self, points: Points, starts: np.ndarray, rows: np.ndarray, left: ByPoint
    ) -> Advanced:
        """Go toward the points from the states `starts[rows]`, leaving the parts `left`."""


def filled(size: int, count: int) -> np.ndarray:
    """Return the rows that fill so many places by repeating the last point."""
    return np.minimum(np.arange(size), count - 1)


def _one_chunk(
    layout: plan.Layout,
    tables: plan.Tables,
    nodes: rules.Nodes,
    points: Points,
    start: Values,
    left: ByPoint,
) -> Advanced:
    state = states.unpacked(layout, tables, start)
    chunk = kernel.advance(layout, tables, nodes, points, state, left)
    values = as_complex(namespace(points), chunk.parts.T)
    return Advanced(
        values, chunk.error.T, chunk.lasting.T, chunk.excess, states.packed(chunk.state)
    )


class Quick:
    """The kernel in NumPy: ten times slower than compiled, but there at once."""

    size = capacity = 16

    def __init__(self, request: Request, channel: int, rule: str, tolerance: float, device: Device):
        self._plan, self.device = plan.plain_plan(request, channel), device
        self.grid = plan.grid_for(request, (channel,), rule, tolerance)
        self.origin = states.packed(kernel.at_origin(*self._plan, 1))[0]

    @np.errstate(all="ignore")
    def advance(
        self, points: Points, starts: np.ndarray, rows: np.ndarray, left: ByPoint
    ) -> Advanced:
        # NumPy sums in another order for a single lane, so a lone point is doubled.
        lanes = filled(max(2, len(rows)), len(rows))
        arguments = points.rows(lanes), starts[rows[lanes]], left[lanes]
        advanced = _one_chunk(*self._plan, rules.nodes(self.grid), *arguments)
        return Advanced(*(array[: len(rows)] for array in advanced))


def _chunks(
    layout: plan.Layout,
    gpu_layout: bool,
    tables: plan.Tables,
    nodes: rules.Nodes,
    inputs: Tree,
    count: Array,
) -> Advanced:
    """Advance the first so many chunks; `inputs` holds their points, states and parts left."""

    def chunk(k: Numeric) -> Advanced:
        with tracing_for(gpu_layout):
            return _one_chunk(layout, tables, nodes, *jax.tree.map(lambda a: a[k], inputs))

    def step(k: Array, done: Advanced) -> Advanced:
        new = chunk(k)
        return new._replace(
            values=done.values.at[k].set(new.values), error=done.error.at[k].set(new.error)
        )

    if gpu_layout:
        return chunk(0)
    _, starts, left = inputs
    empty = jnp.zeros((*left.shape, len(tables.sensitivity.squares)))
    first = Advanced(empty.astype(complex), empty, empty[0], left[0], starts[0])
    return lax.fori_loop(0, count, step, first)


def _tables(planned: plan.Plan, position: int, gpu_layout: bool) -> plan.Tables:
    tables = planned.of_channel(position)
    return (
        tables if gpu_layout else tables._replace(sensitivity=sensitivity.rough(tables.sensitivity))
    )


def signature(
    request: Request, channels: tuple[int, ...], grid: rules.Grid, gpu_layout: bool, size: int
) -> tuple[Any, Any]:
    """Return the function to compile for chunks of this size, and the shapes of its arguments.

    The tables are arguments, not constants, so the channels share the program.
    """
    planned, chunks = (
        plan.plan(request, channels, gpu_layout),
        1 if gpu_layout else _CHUNKS_ON_A_CPU,
    )
    tables, each = _tables(planned, 0, gpu_layout), np.zeros((chunks, size))
    width = states.packed(kernel.at_origin(planned.layout, tables, 1)).size
    inputs = Points(np.zeros((chunks, 6, size)), each, each), np.empty((chunks, size, width)), each
    arguments = tables, rules.nodes(grid), inputs, np.int64(0)
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arguments)
    return partial(_chunks, planned.layout, gpu_layout), shapes


@lru_cache(maxsize=64)
def program(
    request: Request, channels: tuple[int, ...], grid: rules.Grid, device: Device, size: int
) -> Any:
    gpu_layout = devices.is_gpu(device)
    function, shapes = signature(request, channels, grid, gpu_layout, size)
    options = _CPU_OPTIONS if device.platform == "cpu" else {}
    return compilation.compiled(function, shapes, device, options)


def _aligned(shape: tuple[int, ...]) -> np.ndarray:
    memory = np.empty(np.prod(shape) + _ALIGNMENT // 8)
    first = -memory.ctypes.data % _ALIGNMENT // 8
    return memory[first : first + np.prod(shape)].reshape(shape)


class Tuned:
    """The compiled kernel, on one device. A GPU gets a small program beside its full one."""

    def __init__(
        self,
        request: Request,
        channels: tuple[int, ...],
        channel: int,
        grid: rules.Grid,
        device: Device,
    ):
        self._wide = devices.is_gpu(device)
        planned = plan.plan(request, channels, self._wide)
        tables = _tables(planned, channels.index(channel), self._wide)
        self.grid, self.device = grid, device
        self.size, self._full = chunking.chunk_sizes(device, self._wide, tables, grid.size)
        self.capacity = self._full * (1 if self._wide else _CHUNKS_ON_A_CPU)
        self.origin = states.packed(kernel.at_origin(planned.layout, tables, 1))[0]
        self._constants = jax.device_put((tables, rules.nodes(grid)), device)
        self._program = compilation.one_at_a_time(partial(program, request, channels, grid, device))

    def advance(
        self, points: Points, starts: np.ndarray, rows: np.ndarray, left: ByPoint
    ) -> Advanced:
        count, size = len(rows), self.size if len(rows) <= self.size else self._full
        chunks = 1 if self._wide else _CHUNKS_ON_A_CPU
        lanes, used = filled(chunks * size, count).reshape(chunks, size), -(-count // size)
        padded, start = points.rows(lanes), _aligned((chunks, size, starts.shape[1]))
        np.take(starts, rows[lanes[:used]], axis=0, out=start[:used], mode="clip")
        inputs = padded._replace(u=padded.u.swapaxes(0, 1)), start, left[lanes]
        advanced = self._program(size)(*self._constants, inputs, np.int64(used))
        values, error = (np.asarray(a).reshape(chunks * size, -1)[:count] for a in advanced[:2])
        return advanced._replace(values=values, error=error)
