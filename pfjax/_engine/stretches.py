"""The ways to reach a point in double precision: one grid, or the same grid on several stretches.

All use the same program, so a retry costs no compilation.
"""

import io
from enum import Enum, auto
from functools import cached_property
from threading import RLock
from typing import TYPE_CHECKING

import numpy as np
from jax import Device
from jaxtyping import Float

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis import stored
from pfjax._basis.system import Request
from pfjax._engine import rules, stepping
from pfjax._engine.integrals import Integrals
from pfjax._engine.kernel import Points
from pfjax._engine.runner import Advanced, CompiledRunner, Runner
from pfjax._kinematics.region import Region
from pfjax._machine import cache, compilation

if TYPE_CHECKING:
    from scipy.spatial import KDTree

MOST_GAIN = 100  # a measured error is never more than so many times below the estimated one

# The fraction of the path in the first stretch, for each run of `Method.MEASURED`.
_FIRST_PARTS = np.array([0.5, 0.42, 0.6, 0.55, 0.66, 0.71, 0.77])
_ON_THE_WAY = 0.6  # the fraction of the tolerance that the stretches before the last may use up
_SCATTER = 2.0  # the measured error over the sum of the runs' differences
_WAYPOINT_FIRST_PART = 0.3
_WAYPOINT_SLACK = 2.0


class Method(Enum):
    ONE_GRID = auto()  # on the whole path
    ADAPTIVE = auto()  # as many stretches as bring the error down to the tolerance, or to rounding
    MEASURED = auto()  # adaptive from the origin, with the error measured by six further runs


@np.errstate(all="ignore")
def _walk(
    runner: Runner,
    points: Points,
    state: Float[np.ndarray, "point number"],
    first_part: float | np.ndarray,
    slack: float,
    tolerance: float = 0.0,
) -> Advanced:
    """Go on from `state` to the points, in stretches. A chunk takes the points still under way.

    A stretch is good if its error of quadrature is at most `slack` times that of rounding, or if
    the errors at its end meet the `tolerance`.
    """
    count = len(state)
    part = np.full(count, first_part)
    steps = np.zeros(count, dtype=int)
    done = None
    while len(rows := np.flatnonzero(part)[: runner.sizes.smallest]):
        taken = np.asarray(stepping.IN_DOUBLE.limited(part[rows], steps[rows]))
        advanced = runner.advance(points.rows(rows), state, rows, 1 - taken)
        stretch = Advanced(*(np.asarray(array)[: len(rows)] for array in advanced))
        excess = stretch.excess / slack
        if tolerance:
            worst = (stretch.error / np.maximum(1, np.abs(stretch.values))).max(axis=1)
            excess = np.fmin(excess, worst / tolerance / np.where(taken < 1, _ON_THE_WAY, 1))
        is_accepted, part[rows] = stepping.IN_DOUBLE.adapt(taken, excess, steps[rows])
        steps[rows] += 1

        done = done or Advanced(*(np.empty((count, *a.shape[1:]), a.dtype) for a in stretch))
        for array, new in zip((state, *done), (stretch.state, *stretch), strict=True):
            array[rows[is_accepted]] = new[is_accepted]
    assert done is not None
    return done


class Integrator:
    """A runner, with the states that its paths start from. `key` names those in the cache."""

    def __init__(self, runner: Runner, region: Region, key: object = None):
        self.runner = runner
        self._region = region
        self._key = key
        self._lock = RLock()

    def _from_origin(self, count: int) -> np.ndarray:
        return np.tile(self.runner.origin, (count, 1))

    @cached_property
    def _waypoints(self) -> tuple["KDTree", np.ndarray]:
        from scipy.spatial import KDTree

        u = stored.waypoints(self._region)
        entry = compilation.entry("waypoints", self.runner.device, self._key)
        if kept := cache.read(entry):
            return KDTree(u), np.load(io.BytesIO(kept))
        points = Points(u.T, np.zeros(len(u)), np.zeros(len(u)))
        start = self._from_origin(len(u))
        states = _walk(self.runner, points, start, _WAYPOINT_FIRST_PART, _WAYPOINT_SLACK).state
        buffer = io.BytesIO()
        np.save(buffer, states)
        cache.write(entry, buffer.getvalue())
        return KDTree(u), np.asarray(states)

    def waypoints(self) -> tuple["KDTree", np.ndarray]:
        """Return a tree that finds the nearest waypoint, and the states there, with errors."""
        with self._lock:
            return self._waypoints

    def _starts(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Return states, and for each point the index of the one that its path starts from."""
        if not self.runner.grid.from_waypoints:
            return self._from_origin(1), np.zeros(len(points.shift), dtype=int)
        tree, states = self.waypoints()
        u = self._region.unscaled(points.u)
        return states, tree.query(np.nan_to_num(u.T, posinf=0, neginf=0))[1]

    def __call__(self, method: Method, points: Points, tolerance: float) -> Integrals:
        """Integrate to the points. With `Method.ADAPTIVE`, the `tolerance` is good enough."""
        if method is Method.MEASURED:
            return self._measured(points)
        states, rows = self._starts(points)
        if method is Method.ONE_GRID:
            end = self.runner.advance(points, states, rows, np.zeros(len(rows)))
        else:
            slack = self.runner.grid.slack
            end = _walk(self.runner, points, states[rows], _FIRST_PARTS[0], slack, tolerance)
        return Integrals.from_values(np.asarray(end.values), np.asarray(end.error))

    def _measured(self, points: Points) -> Integrals:
        """Measure the error by the scatter of seven runs.

        Each has other stretches, and so other errors of rounding and quadrature. Each but the first
        has one coordinate moved by its rounding error. Unlike the estimate, this sees each
        function's own sensitivity, and errors that cancel between letters.
        """
        count = len(points.shift)
        runs = len(_FIRST_PARTS)
        copies = points.rows(np.repeat(np.arange(count), runs))
        is_moved = np.tile(np.eye(6, runs, k=1), count)  # [coordinate, point * run]
        moved = copies._replace(u=copies.u + is_moved * copies.rounding(DOUBLE))
        start = self._from_origin(count * runs)
        first_parts = np.tile(_FIRST_PARTS, count)
        ends = _walk(self.runner, moved, start, first_parts, self.runner.grid.slack)

        values = ends.values.reshape(count, runs, -1)
        scatter = _SCATTER * np.abs(values - values[:, :1]).sum(axis=1) + ends.on_any_path[::runs]
        error = np.maximum(scatter, ends.error[::runs] / MOST_GAIN)
        return Integrals.from_values(np.asarray(values[:, 0]), error)


@compilation.built_once
def compiled_integrator(
    request: Request, channels: tuple[int, ...], channel: int, grid: rules.Grid, device: Device
) -> Integrator:
    """Return the integrator of one channel, with the compiled program that `channels` share."""
    runner = CompiledRunner(request, channels, channel, grid, device)
    return Integrator(runner, request.region, (request, channels, channel, grid.rule, grid.size))
