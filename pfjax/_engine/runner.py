"""Run the kernel in double precision from the host: at once in NumPy, or compiled."""

from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Device, lax
from jaxtyping import Complex, Float, PyTree

from pfjax._basis.system import Request
from pfjax._engine import chunking, kernel, plan, rules, states
from pfjax._engine.kernel import Points
from pfjax._machine import chunks, compilation, devices
from pfjax._machine.arrays import (
    aligned_empty,
    as_complex,
    ceiling_division,
    namespace,
    tracing_for,
)
from pfjax._machine.native import compiler
from pfjax._types import Array

# One call for several chunks saves dispatch, and page faults in the working memory.
_MOST_CHUNKS = 16
_MOST_VALUES = 2**18  # of one call; more would leave the cache before the host has judged them
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}  # ignored without such registers


class Advanced(NamedTuple):
    """The end of a stretch. The last three are given only for the points of the smallest chunk."""

    values: Complex[Array, "point output"]
    error: Float[Array, "point output"]
    on_any_path: Float[Array, "_point output"]  # see `estimate.Errors`
    excess: Float[Array, " _point"]
    state: Float[Array, "_point number"]  # see `states`


class Runner(Protocol):
    """Evaluates one request in one channel. Use it in `own_threads`."""

    grid: rules.Grid
    device: Device
    sizes: chunking.Sizes
    origin: Array  # the state there

    def advance(
        self, points: Points, starts: np.ndarray, rows: np.ndarray, left: np.ndarray
    ) -> Advanced:
        """Go toward the points from the states `starts[rows]`, and leave the fractions `left`."""


def _one_chunk(
    layout: plan.Layout,
    tables: plan.Tables,
    nodes: rules.Nodes,
    points: Points,
    start: Float[Array, "point number"],
    left: Float[Array, " point"],
) -> Advanced:
    state = states.unpacked(layout, tables, start)
    chunk = kernel.advance(layout, tables, nodes, points, state, left)
    values = as_complex(namespace(points), chunk.parts.T)
    return Advanced(
        values, chunk.error.T, chunk.on_any_path.T, chunk.excess, states.packed(chunk.state)
    )


class NumpyRunner:
    """The kernel in NumPy: a few times slower than compiled, but there at once."""

    sizes = chunking.Sizes(16, 16)

    def __init__(self, request: Request, channel: int, rule: str, tolerance: float, device: Device):
        planned = plan.plan(request, (channel,), not compiler.is_available())
        self._plan = planned.layout, planned.of_channel(0)
        self.device = device
        self.grid = plan.grid_for(request, (channel,), rule, tolerance)
        self.origin = states.packed(kernel.at_origin(*self._plan, 1))[0]

    @np.errstate(all="ignore")
    def advance(
        self, points: Points, starts: np.ndarray, rows: np.ndarray, left: np.ndarray
    ) -> Advanced:
        # NumPy sums in another order for a single lane, so a lone point is doubled.
        lanes = chunks.padded_rows(max(2, len(rows)), len(rows))
        layout, tables = self._plan
        arguments = points.rows(lanes), starts[rows[lanes]], left[lanes]
        advanced = _one_chunk(layout, tables, rules.nodes(self.grid), *arguments)
        return chunks.select(advanced, slice(len(rows)))


def _advance(
    layout: plan.Layout,
    is_plain: bool,
    size: int,
    tables: plan.Tables,
    nodes: rules.Nodes,
    inputs: tuple[Points, Array, Array],
    used: Array,
) -> Advanced:
    """Advance the first `used` points. `inputs` has the points, their states and what to leave."""

    @jax.jit
    def of_chunk(first: Array | int) -> Advanced:
        points, start, left = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, first, size), inputs
        )
        with tracing_for(is_plain):
            return _one_chunk(layout, tables, nodes, chunks.point_axis_last(points), start, left)

    count = len(inputs[-1])
    if count == size:
        return of_chunk(0)

    def step(k: Array, done: Advanced) -> Advanced:
        """Only `stretches._walk` needs the last three results, and it sends a single chunk."""
        new = of_chunk(k * size)
        values = lax.dynamic_update_slice_in_dim(done.values, new.values, k * size, 0)
        error = lax.dynamic_update_slice_in_dim(done.error, new.error, k * size, 0)
        return new._replace(values=values, error=error)

    one = jax.tree.map(jnp.zeros_like, of_chunk.eval_shape(used))
    shape = count, one.values.shape[1]
    empty = one._replace(values=lax.empty(shape, complex), error=lax.empty(shape, float))
    return lax.fori_loop(0, ceiling_division(used, size), step, empty)


def _capacity(tables: plan.Tables, is_plain: bool, size: int) -> int:
    """Return the points that one call of the program takes, if its chunks have this size."""
    fitting = _MOST_VALUES // (size * len(tables.sensitivity.squares))
    return size if is_plain else size * min(max(fitting, 1), _MOST_CHUNKS)


def signature(
    request: Request, channels: tuple[int, ...], grid: rules.Grid, is_plain: bool, size: int
) -> tuple[partial[Advanced], PyTree]:
    """Return the function to compile for chunks of this size, and arguments to compile it for.

    The tables are arguments, not constants, so the channels share the program.
    """
    planned = plan.plan(request, channels, is_plain)
    tables = planned.of_channel(0)
    count = _capacity(tables, is_plain, size)
    state_size = states.packed(kernel.at_origin(planned.layout, tables, 1)).size
    by_point = np.zeros(count)
    points = Points(np.zeros((count, 6)), by_point, by_point)
    inputs = points, np.empty((count, state_size)), by_point
    arguments = tables, rules.nodes(grid), inputs, np.int64(0)
    return partial(_advance, planned.layout, is_plain, size), arguments


@compilation.built_once
def program(
    request: Request, channels: tuple[int, ...], grid: rules.Grid, device: Device, size: int
) -> jax.stages.Compiled:
    function, arguments = signature(request, channels, grid, devices.uses_plain_form(device), size)
    options = _CPU_OPTIONS if device.platform == "cpu" else {}
    return compilation.executable(function, arguments, device, **options)


class CompiledRunner:
    """The compiled kernel, on one device. A GPU gets a small program beside its full one."""

    def __init__(
        self,
        request: Request,
        channels: tuple[int, ...],
        channel: int,
        grid: rules.Grid,
        device: Device,
    ):
        is_plain = devices.uses_plain_form(device)
        planned = plan.plan(request, channels, is_plain)
        tables = planned.of_channel(channels.index(channel))
        small, self._full = chunking.chunk_sizes(device, is_plain, tables, grid.size)
        self.grid = grid
        self.device = device
        self._capacity = partial(_capacity, tables, is_plain)
        self.sizes = chunking.Sizes(small, self._capacity(self._full))
        self.origin = states.packed(kernel.at_origin(planned.layout, tables, 1))[0]
        self._constants = jax.device_put((tables, rules.nodes(grid)), device)
        self._program = partial(program, request, channels, grid, device)

    def advance(
        self, points: Points, starts: np.ndarray, rows: np.ndarray, left: np.ndarray
    ) -> Advanced:
        count = len(rows)
        size = self.sizes.smallest if count <= self.sizes.smallest else self._full
        lanes = chunks.padded_rows(self._capacity(size), count)
        # The states are large. A CPU's program reads only the chunks that are used.
        start = aligned_empty((len(lanes), starts.shape[1]))
        filled = ceiling_division(count, size) * size
        np.take(starts, rows[lanes[:filled]], axis=0, out=start[:filled], mode="clip")
        inputs = chunks.point_axis_first(points.rows(lanes)), start, left[lanes]
        advanced = self._program(size)(*self._constants, inputs, np.int64(count))
        return advanced._replace(
            values=np.asarray(advanced.values)[:count], error=np.asarray(advanced.error)[:count]
        )
