"""Run the compiled kernel over chunks of points from the host: the two double-precision rungs."""

from functools import lru_cache, partial
from threading import Lock
from typing import Any

import jax
import numpy as np

from pfjax._double import devices, kernel, plan, rules
from pfjax._double.kernel import Points
from pfjax._system import Request

_SHORTEST_STRETCH, _MOST_STEPS = 2.0**-30, 200
_BUILDING = Lock()


def rows_of(tree: Any, rows: Any) -> Any:
    """Select points from arrays that have the point as their last axis."""
    return type(tree)(*(array[..., rows] for array in tree))


@lru_cache(maxsize=64)
def program(request: Request, channels: tuple[int, ...], grid: rules.Grid, device: Any) -> Any:
    """Compile one program for these channels; their tables are arguments, not constants."""
    layout, stacked = plan.plan(request, channels)
    wide, tables = devices.is_wide(device), jax.tree.map(lambda array: array[0], stacked)
    size = devices.chunk_size(device, wide, tables, grid.size)
    points = Points(np.zeros((6, size)), np.zeros(size), np.zeros(size))
    arguments = tables, rules.nodes(grid), points, kernel.at_base(np, tables, size), np.zeros(size)
    function = jax.jit(partial(kernel.advance, layout, wide))
    with jax.enable_x64(True):
        return function.lower(*jax.device_put(arguments, device)).compile(), size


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
        self._program, self.size = program(request, channels, grid, device)
        self._slack = grid.slack
        tables = jax.tree.map(
            lambda array: array[channels.index(channel)], plan.plan(request, channels)[1]
        )
        self._constants = jax.device_put((tables, rules.nodes(grid)), device)
        self._base = kernel.at_base(np, tables, self.size)
        self._base_on_device = jax.device_put(self._base, device)

    def _filled(self, count: int) -> np.ndarray:
        """Return the rows that fill a chunk by repeating the last point."""
        return np.minimum(np.arange(self.size), count - 1)

    def once(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return the parts and errors of up to `size` points, from one grid on the whole path."""
        count = len(points.shift)
        padded = rows_of(points, self._filled(count))
        chunk = self._program(*self._constants, padded, self._base_on_device, np.zeros(self.size))
        return np.asarray(chunk.parts)[:, :count], np.asarray(chunk.error)[:, :count]

    def finely(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The same for any number of points, with that grid on each of several stretches.

        Every point takes as many steps as bring its error down to rounding. The compiled
        program is the same, so a retry costs no compilation.
        """
        count = len(points.shift)
        state = rows_of(self._base, np.zeros(count, dtype=int))
        left, length, steps = np.ones(count), np.full(count, 0.6), np.zeros(count)
        parts, error = (np.empty((n * len(self._constants[0].squares), count)) for n in (2, 1))
        while len(rows := np.flatnonzero(left)[: self.size]):
            steps[rows] += 1
            last, filled = steps[rows] >= _MOST_STEPS, self._filled(len(rows))
            after = np.where(last, 0, np.maximum(left[rows] - length[rows], 0))
            own = (
                rows_of(points, rows[filled]),
                rows_of(state, rows[filled]),
                (after / left[rows])[filled],
            )
            chunk = jax.tree.map(np.asarray, self._program(*self._constants, *own))
            excess, tried = chunk.excess[: len(rows)] / self._slack, left[rows] - after
            good = np.flatnonzero((excess <= 1) | (tried <= _SHORTEST_STRETCH) | last)
            length[rows] = tried * np.where(excess < 0.1, 2, np.where(excess <= 1, 1, 0.5))
            left[rows[good]] = after[good]
            for array, new in zip(
                (*state, parts, error), (*chunk.state, chunk.parts, chunk.error), strict=True
            ):
                array[:, rows[good]] = new[:, good]
        return parts, error


_cached_runner = lru_cache(maxsize=64)(Runner)


def runner(
    request: Request, channels: tuple[int, ...], channel: int, grid: rules.Grid, device: Any
) -> Runner:
    """Return the runner for one of `channels`, which share a compiled program."""
    with _BUILDING, jax.enable_x64(True):  # the lock keeps two threads from compiling the same
        return _cached_runner(request, channels, channel, grid, device)
