"""The ways to reach a point in double precision: one grid, or the same on several stretches.

All use the same program, so a retry costs no compilation.
"""

import io
from functools import cached_property, lru_cache
from threading import RLock
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Device

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis import stored
from pfjax._basis.system import Request
from pfjax._engine import rules
from pfjax._engine.kernel import Points
from pfjax._engine.runner import Advanced, Runner, Tuned
from pfjax._kinematics.region import Region
from pfjax._machine import cache, compilation

MOST_GAIN = 100  # a measured error is never more than so many times below the estimated one

_SHORTEST, _MOST_STEPS = 2.0**-30, 64
_FIRST = np.array([0.5, 0.42, 0.6, 0.55, 0.66, 0.71, 0.77])  # parts of the path, one for each run
_EASY = 0.1  # of the allowed excess; after such a stretch the next is twice as long
_ON_THE_WAY = 0.6  # of the tolerance, what the stretches before the last may use up
_SCATTER = 2.0  # the measured error over the sum of the runs' differences
_WAYPOINT_SLACK = 2.0


class Integrals(NamedTuple):
    values: np.ndarray  # [point, output]
    error: np.ndarray


def _walk(
    runner: Runner,
    points: Points,
    state: np.ndarray,
    first: float | np.ndarray,
    slack: float,
    enough: float = 0.0,
) -> Advanced:
    """Go on from `state`; each point begins with the part `first` of its path.

    A stretch is halved until its error of quadrature is at most `slack` times that of rounding, or
    the errors at its end are below the tolerance `enough`.
    """
    count, done = len(state), None
    left, length, steps = np.ones(count), np.full(count, first), np.zeros(count)
    while len(rows := np.flatnonzero(left)[: runner.size]):
        steps[rows] += 1
        last = steps[rows] >= _MOST_STEPS
        after = np.where(last, 0, np.maximum(left[rows] - length[rows], 0))
        stretch = runner.advance(points.rows(rows), state, rows, after / left[rows])
        stretch = jax.tree.map(np.asarray, stretch)
        done = done or Advanced(*(np.empty((count, *a.shape[1:]), a.dtype) for a in stretch))
        excess, tried = stretch.excess[: len(rows)] / slack, left[rows] - after
        if enough:
            worst = (stretch.error / np.maximum(1, abs(stretch.values))).max(axis=1)
            excess = np.fmin(excess, worst / enough / np.where(after > 0, _ON_THE_WAY, 1))
        good = np.flatnonzero((excess <= 1) | (tried <= _SHORTEST) | last)
        length[rows] = tried * np.where(excess < _EASY, 2, np.where(excess <= 1, 1, 0.5))
        left[rows[good]], state[rows[good]] = after[good], stretch.state[good]
        for array, new in zip(done, stretch, strict=True):
            array[rows[good]] = new[good]
    assert done is not None
    return done


class Integrator:
    """A runner, with the states that its paths start from. `key` names them in the cache."""

    def __init__(self, runner: Runner, region: Region, key: object):
        self.runner, self._region, self._key, self._lock = runner, region, key, RLock()
        self.device, self.size, self.capacity = runner.device, runner.size, runner.capacity

    def _from_origin(self, count: int) -> np.ndarray:
        return np.tile(self.runner.origin, (count, 1))

    @cached_property
    def _waypoints(self) -> tuple[Any, np.ndarray]:
        """A tree that finds the nearest waypoint, and the states there, with their errors."""
        from scipy.spatial import KDTree

        u = stored.waypoints(self._region)
        entry = compilation.entry("waypoints", self.runner.device, self._key)
        if kept := cache.read(entry):
            return KDTree(u), np.load(io.BytesIO(kept))
        points, start = Points(u.T, *np.zeros((2, len(u)))), self._from_origin(len(u))
        states, buffer = _walk(self.runner, points, start, 0.3, _WAYPOINT_SLACK).state, io.BytesIO()
        np.save(buffer, states)
        cache.write(entry, buffer.getvalue())
        return KDTree(u), states

    def waypoints(self) -> tuple[Any, np.ndarray]:
        with self._lock:
            return self._waypoints

    def _starts(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return states, and the one of them for each point."""
        if not self.runner.grid.near:
            return self.runner.origin[None], np.zeros(len(points.shift), dtype=int)
        (tree, states), u = self.waypoints(), self._region.unscaled(points.u)
        return states, tree.query(np.nan_to_num(u.T, posinf=0, neginf=0))[1]

    def once(self, points: Points, enough: float) -> Integrals:
        """Use one grid on the whole path."""
        end = self.runner.advance(points, *self._starts(points), np.zeros(len(points.shift)))
        return Integrals(end.values, end.error)

    def estimated(self, points: Points, enough: float) -> Integrals:
        """Use as many stretches as bring the error down to `enough`, or to rounding."""
        states, rows = self._starts(points)
        end = _walk(self.runner, points, states[rows], _FIRST[0], self.runner.grid.slack, enough)
        return Integrals(end.values, end.error)

    def measured(self, points: Points, enough: float) -> Integrals:
        """The same from the origin, with the error measured by six further runs.

        Each has other stretches, and so other errors of rounding and quadrature, and one
        coordinate moved by its rounding. Unlike the estimate, this sees each function's own
        sensitivity, and errors that cancel between letters.
        """
        count, runs = len(points.shift), len(_FIRST)
        copies = points.rows(np.repeat(np.arange(count), runs))
        moved = copies._replace(
            u=copies.u + np.tile(np.eye(6, runs, 1), count) * copies.rounding(DOUBLE)
        )
        start, first = self._from_origin(count * runs), np.tile(_FIRST, count)
        ends = _walk(self.runner, moved, start, first, self.runner.grid.slack)
        values, estimates, lasting = (
            array.reshape(count, runs, -1) for array in (ends.values, ends.error, ends.lasting)
        )
        scatter = _SCATTER * abs(values - values[:, :1]).sum(axis=1) + lasting[:, 0]
        return Integrals(values[:, 0], np.maximum(scatter, estimates[:, 0] / MOST_GAIN))


@compilation.one_at_a_time
@lru_cache(maxsize=16)
def tuned(
    request: Request, channels: tuple[int, ...], channel: int, grid: rules.Grid, device: Device
) -> Integrator:
    """Return the integrator of one channel, with the compiled program that `channels` share."""
    runner = Tuned(request, channels, channel, grid, device)
    return Integrator(runner, request.region, (request, channels, channel, grid.rule, grid.size))
