"""Precision escalation on the host: each level takes the points that those before it flagged.

`rows` are indices of a job's points, and so of its result.
An `error_ratio` is a point's worst error over the tolerance, at the last level that took it.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import prod
from typing import NamedTuple

import mpmath
import numpy as np
from jaxtyping import Float

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._driver import accuracy, host, scheduling
from pfjax._driver.job import Attempt, Job
from pfjax._driver.problem import Amplification, Problem
from pfjax._driver.settings import DIGITS, Settings
from pfjax._engine.stretches import MOST_GAIN, Method
from pfjax._result import Result
from pfjax._status import Rung, Status
from pfjax._types import Array, Indices, Progress
from pfjax.precision import MAX_DIGITS

ErrorRatios = Float[np.ndarray, " point"]

MOST_DIGITS = 24  # that double-double is tried for
_TARGET_BELOW_ROUNDING = 1e-24  # with such a target, all digits have been computed already
_MEASURED_BLOCK = 256  # points at a time, since each takes seven runs
_FINEST = 1e-12  # the smallest tolerance that finer grids in double have a fair chance to meet


class Level(NamedTuple):
    rung: Rung
    arithmetic: Arithmetic | None  # None is the high-precision engine
    method: Method = Method.ADAPTIVE  # in double precision
    is_thorough: bool = False  # double-double computes all digits, not just the missing ones
    digits: int = 0  # that high precision converges to; a rescue is rounded, and needs few
    most_digits: int = MAX_DIGITS  # that its functions may take, where their errors are amplified


# This is the order. The codes of `Rung` are stored in files, and say nothing about it.
LEVELS = (
    Level(Rung.DOUBLE, DOUBLE, Method.ONE_GRID),
    Level(Rung.FINE, DOUBLE, Method.ADAPTIVE),
    Level(Rung.FINE, DOUBLE, Method.MEASURED),
    Level(Rung.DOUBLE_DOUBLE, DOUBLE_DOUBLE),
    Level(Rung.DOUBLE_DOUBLE, DOUBLE_DOUBLE, is_thorough=True),
    Level(Rung.QUAD, None, digits=16, most_digits=DIGITS["quad"]),
    Level(Rung.OCTUPLE, None, digits=32),
)
RUNGS = (Rung.NONE, *dict.fromkeys(level.rung for level in LEVELS))
_RANK = np.argsort(RUNGS)  # for each code, its index in that order


def _is_retried(
    method: Method, problem: Problem, ratios: ErrorRatios, settings: Settings
) -> np.ndarray:
    """Return the points for which finer grids in double precision are worth a try."""
    is_last_chance = settings.highest == Rung.FINE
    if problem.amplification is Amplification.STRONG:  # only a measured error can help
        return np.full(len(ratios), is_last_chance and method is Method.MEASURED)
    is_within_reach = is_last_chance or settings.tolerance >= _FINEST
    # Double-double costs little more than a measured error, so it takes all but the near misses.
    return is_within_reach & ((method is Method.ADAPTIVE) | (ratios <= MOST_GAIN))


def _attempts(
    level: Level, job: Job, problem: Problem, rows: Indices, ratios: ErrorRatios
) -> Iterator[Attempt]:
    """Evaluate those of the flagged points that a level can help."""
    if not len(rows):
        return
    if level.arithmetic is None:
        yield from job.fallback(problem, job).solve(rows, ratios, level.digits, level.most_digits)
        return
    target = np.asarray(problem.target_accuracy(ratios, job.settings))
    is_taken = np.ones(len(rows), dtype=bool)
    if level.arithmetic != DOUBLE:
        is_taken = job.fits_double_double(rows) & (problem.request is not None)
    elif level.method is not Method.ONE_GRID:
        is_taken = _is_retried(level.method, problem, ratios, job.settings)
    if level.is_thorough:
        is_taken &= target > _TARGET_BELOW_ROUNDING
        target = np.zeros_like(target)
    taken = np.flatnonzero(is_taken)
    size = _MEASURED_BLOCK if level.method is Method.MEASURED else scheduling.block_size()
    for start in range(0, len(taken), size):
        block = taken[start : start + size]
        arguments = level.arithmetic, level.method, target[block]
        yield from host.attempts(job, problem, rows[block], *arguments)


def highest(rungs: np.ndarray, axis: int) -> np.ndarray:
    """Return the highest of these codes along an axis."""
    return np.array(RUNGS, dtype=np.int8)[_RANK[rungs].max(axis=axis)]


def _levels_for(settings: Settings) -> list[Level]:
    if settings.digits is not None:
        rung = Rung.QUAD if settings.digits <= DIGITS["quad"] else Rung.OCTUPLE
        is_few = settings.digits <= MOST_DIGITS and settings.region is not None
        first = [level for level in LEVELS if is_few and level.arithmetic == DOUBLE_DOUBLE]
        return [*first, Level(rung, None, digits=settings.digits)]
    if settings.region is None:  # "any" has only the high-precision engine
        return [level for level in LEVELS if level.rung == Rung.QUAD]
    return [level for level in LEVELS if _RANK[level.rung] <= _RANK[settings.highest]]


def blank(count: int, size: int, labels: tuple[str, ...], is_real: bool, exact: bool) -> Result:
    """Return a result [point, value] whose points are all flagged."""
    values = np.empty((count, size), object if exact else float if is_real else complex)
    status = np.full(count, Status.UNSTABLE, np.int8)
    rung = np.full(count, Rung.NONE, np.int8)
    return Result(values, np.empty((count, size)), status, rung, labels)


def blank_for(job: Job) -> Result:
    exact = job.settings.digits is not None
    return blank(len(job.given.mu2), prod(job.shape), job.labels, job.is_real, exact)


def shaped(flat: Result, batch: tuple[int, ...], shape: tuple[int, ...]) -> Result:
    """Give a result [point, value] the shapes of the caller's batch and of one point's values."""
    values, error = (array.reshape(batch + shape) for array in (flat.values, flat.error))
    status, rung = (array.reshape(batch)[()] for array in (flat.status, flat.rung))
    return Result(values, error, status, rung, flat.labels)


def _record_failures(result: Result, rows: Indices, cause: Array, is_real: bool) -> None:
    """Give these points NaN, of the result's number type, and the cause as their status."""
    nan = np.nan if is_real else complex(np.nan, np.nan)
    result.values[rows] = mpmath.mpmathify(nan) if result.values.dtype == object else nan
    result.error[rows] = np.nan
    result.status[rows] = cause


def _record(
    result: Result, attempt: Attempt, rung: Rung, problem: Problem, tolerance: float
) -> ErrorRatios:
    rows, cause, values, error = attempt
    if values is None or error is None:
        _record_failures(result, rows, cause, problem.is_real)
        ratios: Array = np.full(len(rows), np.inf)
    else:
        rounded = values.astype(complex) if values.dtype == object else values
        if values.dtype == object and result.values.dtype != object:
            values = rounded.real if problem.is_real else rounded
            error = error + DOUBLE.epsilon * abs(rounded)
        result.values[rows] = values
        result.error[rows] = error
        ratios = accuracy.error_over_tolerance(rounded, error, tolerance, problem.relative)
    result.status[rows], result.rung[rows] = accuracy.status_and_rung(cause, ratios, rung)
    return np.asarray(ratios)


@np.errstate(all="ignore")
def escalate(
    job: Job,
    problem: Problem,
    result: Result,
    rows: Indices,
    progress: Progress | None = None,
    is_rescue: bool = False,
) -> None:
    """Take these points through the allowed levels until each is good, and write them in place.

    In a rescue, `result` already has what the first level gives.
    """
    report = progress or (lambda count: None)
    settings = job.settings
    levels = _levels_for(settings)
    ratios = np.full(len(result.status), np.inf)
    if is_rescue:
        levels = levels[1:]
        ratios[rows] = accuracy.error_over_tolerance(
            result.values[rows], result.error[rows], settings.tolerance, problem.relative
        )
    may_stay_in_numpy = settings.tuned is None
    for arithmetic, levels_in_it in groupby(levels, lambda level: level.arithmetic):
        if may_stay_in_numpy:
            work = problem.request or problem.contraction, settings.rule, settings.tolerance
            is_worth = scheduling.is_worth_compiling(work, arithmetic, len(rows))
            job = replace(job, settings=replace(settings, tuned=is_worth))
            may_stay_in_numpy = not is_worth  # once a level is compiled, the later ones are too
        for level in levels_in_it:
            # A point of a rescue may have values from a higher level already.
            has_better = (_RANK[result.rung[rows]] > _RANK[level.rung]) & (ratios[rows] < np.inf)
            taken = rows[~has_better]
            for attempt in _attempts(level, job, problem, taken, ratios[taken]):
                recorded = _record(result, attempt, level.rung, problem, settings.tolerance)
                ratios[attempt.rows] = recorded
                report(int(np.sum(result.status[attempt.rows] != Status.UNSTABLE)))
            rows = rows[result.status[rows] == Status.UNSTABLE]
    report(len(rows))


def evaluate(job: Job, progress: Progress | None = None) -> Result:
    """Evaluate all points of a job, each in the lowest precision that is good enough."""
    result = blank_for(job)
    status = job.tasks.status
    if len(unsupported := np.flatnonzero(status != Status.OK)):
        _record_failures(result, unsupported, status[unsupported], job.is_real)
        if progress:
            progress(len(unsupported))
    for problem, rows in job.by_problem():
        escalate(job, problem, result, rows, progress)
    return shaped(result, job.given.batch, job.shape)
