"""Compile the kernel, and run it over chunks of points from the host."""

from functools import lru_cache, partial
from threading import Lock
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._basis.system import Request
from pfjax._double import compilation, devices, kernel, plan, rules
from pfjax._double.kernel import Points, State

# One call for several chunks saves dispatch, and page faults in the working memory.
_CHUNKS_ON_A_CPU = 16
_CPU_OPTIONS: Any = {"xla_cpu_prefer_vector_width": 512}  # ignored without such registers
_BUILDING = Lock()


class Outcome(NamedTuple):
    values: Any  # [point, output]
    error: Any
    # These three belong to the last chunk alone; see `kernel.Chunk`.
    lasting: Any  # [point, output]
    state: State
    excess: Any


class Program(NamedTuple):
    compiled: Any
    chunks: int  # the most that one call takes
    size: int  # of a chunk


def rows_of(tree: Any, rows: Any) -> Any:
    """Select points from arrays that have the point as their last axis."""
    return type(tree)(*(array[..., rows] for array in tree))


def filled(size: int, count: int) -> np.ndarray:
    """Return the rows that fill so many places by repeating the last point."""
    return np.minimum(np.arange(size), count - 1)


def _advance_chunks(
    layout: plan.Layout,
    wide: bool,
    tables: plan.Tables,
    nodes: rules.Nodes,
    state: State,
    left: Array,
    points: Points,
    chunks: Array,
) -> Outcome:
    """Advance the first so many chunks of `points`, all from the same state."""

    def step(k: Array, done: Outcome) -> Outcome:
        own = Points(*(array[k] for array in points))
        chunk = kernel.advance(layout, wide, tables, nodes, own, state, left)
        values = done.values.at[k].set(lax.complex(*jnp.split(chunk.parts.T, 2, axis=1)))
        error = done.error.at[k].set(chunk.error.T)
        return Outcome(values, error, chunk.lasting.T, chunk.state, chunk.excess)

    empty = jnp.zeros((*points.shift.shape, len(tables.squares)))
    start = Outcome(empty.astype(complex), empty, empty[0], state, left)
    return lax.fori_loop(0, chunks, step, start)


@lru_cache(maxsize=64)
def program(request: Request, channels: tuple[int, ...], grid: rules.Grid, device: Any) -> Program:
    """Compile one program for these channels; their tables are arguments, not constants."""
    layout, stacked = plan.plan(request, channels)
    wide, tables = devices.is_wide(device), jax.tree.map(lambda array: array[0], stacked)
    chunks = 1 if wide else _CHUNKS_ON_A_CPU
    size = devices.chunk_size(device, wide, tables, grid.size)
    points = Points(np.zeros((chunks, 6, size)), *np.zeros((2, chunks, size)))
    state = kernel.at_base(np, tables, size)
    arguments = tables, rules.nodes(grid), state, np.zeros(size), points, np.int64(0)
    function, options = partial(_advance_chunks, layout, wide), {} if wide else _CPU_OPTIONS
    return Program(compilation.compiled(function, arguments, device, options), chunks, size)


class Runner:
    """Evaluates one request in one channel, on one device. Use it in `own_threads`."""

    def __init__(
        self,
        request: Request,
        channels: tuple[int, ...],
        channel: int,
        grid: rules.Grid,
        device: Any,
    ):
        self._compiled, chunks, self.size = program(request, channels, grid, device)
        self.capacity, self.slack, self.device = chunks * self.size, grid.slack, device
        tables = jax.tree.map(
            lambda array: array[channels.index(channel)], plan.plan(request, channels)[1]
        )
        self.outputs, self.base = len(tables.squares), kernel.at_base(np, tables, self.size)
        self._constants = jax.device_put((tables, rules.nodes(grid)), device)
        self._whole_path = jax.device_put((self.base, np.zeros(self.size)), device)

    def advance(self, points: Points, state: State, left: Any) -> Outcome:
        """Run the kernel on up to `capacity` points; `state` and `left` fill one chunk."""
        count = len(points.shift)
        u, shift, doubt = rows_of(points, filled(self.capacity, count).reshape(-1, self.size))
        padded, chunks = Points(u.swapaxes(0, 1), shift, doubt), np.int64(-(-count // self.size))
        values, error, *rest = self._compiled(*self._constants, state, left, padded, chunks)
        values, error = (np.asarray(a).reshape(self.capacity, -1)[:count] for a in (values, error))
        return Outcome(values, error, *rest)

    def once(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return the values and errors from one grid on the whole path."""
        return self.advance(points, *self._whole_path)[:2]


_cached_runner = lru_cache(maxsize=64)(Runner)


def runner(
    request: Request, channels: tuple[int, ...], channel: int, grid: rules.Grid, device: Any
) -> Runner:
    """Return the runner for one of `channels`, which share a compiled program."""
    with _BUILDING:  # keeps two threads from compiling the same
        return _cached_runner(request, channels, channel, grid, device)
