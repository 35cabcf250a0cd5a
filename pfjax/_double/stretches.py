"""The second rung: the same grid on several stretches of the path.

The compiled program is that of the first rung, so a retry costs no compilation.
"""

from typing import Any

import jax
import numpy as np

from pfjax._double import kernel
from pfjax._double.kernel import Points
from pfjax._double.runner import Runner, filled, rows_of

MOST_GAIN = 100  # a measured error is never more than so many times below the estimated one

_SHORTEST, _MOST_STEPS = 2.0**-30, 64
_FIRST = np.array([0.6, 0.42, 0.47, 0.53, 0.66, 0.71, 0.77])  # parts of the path, one for each run


def _walk(runner: Runner, points: Points, first: Any) -> tuple[np.ndarray, ...]:
    """Return values, errors and their lasting parts; each point begins with `first` of its path."""
    count = len(points.shift)
    state = rows_of(runner.base, np.zeros(count, dtype=int))
    left, length, steps = np.ones(count), np.full(count, first), np.zeros(count)
    outputs = tuple(np.empty((count, runner.outputs), kind) for kind in (complex, float, float))
    while len(rows := np.flatnonzero(left)[: runner.size]):
        steps[rows] += 1
        last, places = steps[rows] >= _MOST_STEPS, filled(runner.size, len(rows))
        after = np.where(last, 0, np.maximum(left[rows] - length[rows], 0))
        start, part = rows_of(state, rows[places]), (after / left[rows])[places]
        found = jax.tree.map(np.asarray, runner.advance(rows_of(points, rows), start, part))
        excess, tried = found.excess[: len(rows)] / runner.slack, left[rows] - after
        good = np.flatnonzero((excess <= 1) | (tried <= _SHORTEST) | last)
        length[rows] = tried * np.where(excess < 0.1, 2, np.where(excess <= 1, 1, 0.5))
        left[rows[good]] = after[good]
        for array, new in zip(state, found.state, strict=True):
            array[:, rows[good]] = new[:, good]
        for array, new in zip(outputs, (found.values, found.error, found.lasting), strict=True):
            array[rows[good]] = new[good]
    return outputs


def estimated(runner: Runner, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Return values and errors, from as many stretches as bring the error down to rounding."""
    values, error, _ = _walk(runner, points, _FIRST[0])
    return values, error


def measured(runner: Runner, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The same, with the error measured by six further runs.

    Each has other stretches, and so other errors of rounding and quadrature, and one coordinate
    moved by its rounding. Unlike the estimate, this sees each function's own sensitivity, and
    errors that cancel between letters.
    """
    count, runs = len(points.shift), len(_FIRST)
    copies = rows_of(points, np.repeat(np.arange(count), runs))
    moves = np.tile(np.eye(6, runs, 1), count) * kernel.rounding(copies)
    found = _walk(runner, copies._replace(u=copies.u + moves), np.tile(_FIRST, count))
    values, estimates, lasting = (own.reshape(count, runs, -1) for own in found)
    scatter = 2 * abs(values - values[:, :1]).sum(axis=1) + lasting[:, 0]
    return values[:, 0], np.maximum(scatter, estimates[:, 0] / MOST_GAIN)
