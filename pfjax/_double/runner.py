"""Run the compiled kernel over chunks of points from the host: the two double-precision rungs."""

from functools import lru_cache, partial
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._double import devices, kernel, plan, rules
from pfjax._double.kernel import Points
from pfjax._system import Request

_SHORTEST_STRETCH, _MOST_STEPS = 2.0**-30, 64
_CHUNKS = 16
_FIRST_STRETCHES = np.array([0.6, 0.42, 0.47, 0.53, 0.66, 0.71, 0.77])
MOST_GAIN = 100  # a measured error is never so many times below the estimated one
_BUILDING = Lock()


def rows_of(tree: Any, rows: Any) -> Any:
    """Select points from arrays that have the point as their last axis."""
    return type(tree)(*(array[..., rows] for array in tree))


def _filled(size: int, count: int) -> np.ndarray:
    return np.minimum(np.arange(size), count - 1)


def _several(
    layout: plan.Layout,
    wide: bool,
    tables: plan.Tables,
    nodes: rules.Nodes,
    state: kernel.State,
    left: Array,
    points: Points,
    chunks: Array,
) -> Any:
    """Advance the first so many chunks of `points`, all from the same state.

    Return values and errors as [chunk, point, output], then the last chunk's `lasting` as
    [point, output], its state and its excess.
    One call for several chunks saves dispatch, and page faults in the working memory.
    """

    def step(k: Array, carry: Any) -> Any:
        own = Points(*(array[k] for array in points))
        chunk = kernel.advance(layout, wide, tables, nodes, own, state, left)
        real, imaginary = jnp.split(chunk.parts.T, 2, axis=1)
        values, error = (
            carry[0].at[k].set(lax.complex(real, imaginary)),
            carry[1].at[k].set(chunk.error.T),
        )
        return values, error, chunk.lasting.T, chunk.state, chunk.excess

    shape = *points.shift.shape, len(tables.squares)
    return lax.fori_loop(
        0,
        chunks,
        step,
        (jnp.zeros(shape, complex), jnp.zeros(shape), jnp.zeros(shape[1:]), state, left),
    )


@lru_cache(maxsize=64)
def program(request: Request, channels: tuple[int, ...], grid: rules.Grid, device: Any) -> Any:
    """Compile one program for these channels; their tables are arguments, not constants.

    Return it with the number of chunks that it takes at most, and their size.
    """
    layout, stacked = plan.plan(request, channels)
    wide, tables = devices.is_wide(device), jax.tree.map(lambda array: array[0], stacked)
    chunks, size = 1 if wide else _CHUNKS, devices.chunk_size(device, wide, tables, grid.size)
    points = Points(np.zeros((chunks, 6, size)), *np.zeros((2, chunks, size)))
    state = kernel.at_base(np, tables, size)
    arguments = tables, rules.nodes(grid), state, np.zeros(size), points, np.int64(0)
    function = jax.jit(partial(_several, layout, wide))
    with jax.enable_x64(True):
        return function.lower(*jax.device_put(arguments, device)).compile(), chunks, size


class Runner:
    """Evaluates one request in one channel, on one device. Call it with 64-bit mode on."""

    def __init__(
        self,
        request: Request,
        channels: tuple[int, ...],
        channel: int,
        grid: rules.Grid,
        device: Any,
    ):
        self._program, chunks, self._size = program(request, channels, grid, device)
        self.capacity = chunks * self._size
        self._slack = grid.slack
        tables = jax.tree.map(
            lambda array: array[channels.index(channel)], plan.plan(request, channels)[1]
        )
        self._constants = jax.device_put((tables, rules.nodes(grid)), device)
        self._base = kernel.at_base(np, tables, self._size)
        self._whole_path = jax.device_put((self._base, np.zeros(self._size)), device)

    def _run(self, state: kernel.State, left: Any, points: Points) -> Any:
        """Return what `_several` does. The last point is repeated to fill the chunks."""
        count = len(points.shift)
        u, shift, doubt = rows_of(points, _filled(self.capacity, count).reshape(-1, self._size))
        chunks = np.int64(-(-count // self._size))
        values, error, *rest = self._program(
            *self._constants, state, left, Points(u.swapaxes(0, 1), shift, doubt), chunks
        )
        values, error = (
            np.asarray(own).reshape(self.capacity, -1)[:count] for own in (values, error)
        )
        return values, error, *rest

    def once(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return [point, output] and its error for up to `capacity` points, from one grid."""
        return self._run(*self._whole_path, points)[:2]

    def _in_stretches(self, points: Points, first: Any) -> tuple[np.ndarray, ...]:
        """Return values, errors and their lasting parts; each point tries `first` of its path."""
        count = len(points.shift)
        state = rows_of(self._base, np.zeros(count, dtype=int))
        left, length, steps = np.ones(count), np.full(count, first), np.zeros(count)
        shape = count, len(self._constants[0].squares)
        outputs = np.empty(shape, complex), np.empty(shape), np.empty(shape)
        while len(rows := np.flatnonzero(left)[: self._size]):
            steps[rows] += 1
            last, filled = steps[rows] >= _MOST_STEPS, _filled(self._size, len(rows))
            after = np.where(last, 0, np.maximum(left[rows] - length[rows], 0))
            *found, reached, excess = self._run(
                rows_of(state, rows[filled]), (after / left[rows])[filled], rows_of(points, rows)
            )
            excess, tried = np.asarray(excess)[: len(rows)] / self._slack, left[rows] - after
            good = np.flatnonzero((excess <= 1) | (tried <= _SHORTEST_STRETCH) | last)
            length[rows] = tried * np.where(excess < 0.1, 2, np.where(excess <= 1, 1, 0.5))
            left[rows[good]] = after[good]
            for array, new in zip(state, reached, strict=True):
                array[:, rows[good]] = np.asarray(new)[:, good]
            for array, new in zip(outputs, found, strict=True):
                array[rows[good]] = np.asarray(new)[good]
        return outputs

    def finely(self, points: Points) -> tuple[np.ndarray, ...]:
        """The same as `once` for any number of points, with that grid on several stretches.

        Every point takes as many steps as bring its error down to rounding. The compiled
        program is the same, so a retry costs no compilation.
        """
        return self._in_stretches(points, _FIRST_STRETCHES[0])[:2]

    def measured(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The same as `finely`, with the error measured by six further runs.

        Each has other stretches, and so other errors of rounding and quadrature, and one of its
        coordinates moved by its rounding. Unlike the estimate, this sees each function's own
        sensitivity, and errors that cancel between letters.
        """
        count, runs = len(points.shift), len(_FIRST_STRETCHES)
        copies = rows_of(points, np.repeat(np.arange(count), runs))
        moves = np.tile(np.eye(6, runs, 1), count) * kernel.rounding(copies)
        found = self._in_stretches(
            copies._replace(u=copies.u + moves), np.tile(_FIRST_STRETCHES, count)
        )
        values, estimates, lasting = (own.reshape(count, runs, -1) for own in found)
        scatter = 2 * abs(values - values[:, :1]).sum(axis=1) + lasting[:, 0]
        return values[:, 0], np.maximum(scatter, estimates[:, 0] / MOST_GAIN)


_cached_runner = lru_cache(maxsize=64)(Runner)


def runner(
    request: Request, channels: tuple[int, ...], channel: int, grid: rules.Grid, device: Any
) -> Runner:
    """Return the runner for one of `channels`, which share a compiled program."""
    with _BUILDING, jax.enable_x64(True):  # the lock keeps two threads from compiling the same
        return _cached_runner(request, channels, channel, grid, device)
