"""Precision escalation on the host: each level takes the points that those before it flagged.

An `error_ratio` is a point's worst error over the tolerance, at the last level that took it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from math import prod
from typing import Any

import jax
import mpmath
import numpy as np
from jaxtyping import Bool, Float

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._driver import accuracy, host, scheduling
from pfjax._driver.host import Attempt, Job
from pfjax._driver.problem import Amplification, Problem
from pfjax._driver.settings import DIGITS, Settings
from pfjax._engine.stretches import MOST_GAIN, Method
from pfjax._errors import InputError
from pfjax._machine import forks
from pfjax._result import Result
from pfjax._status import Rung, Status
from pfjax._types import Array, Indices, Progress
from pfjax.precision import MAX_DIGITS

ErrorRatios = Float[np.ndarray, " point"]

MOST_DIGITS = 24  # that double-double is tried for
_ALL_DIGITS = 1e-24  # a target accuracy so small that rounding decides
_WORTH_COMPILING = 48  # points in double-double; NumPy takes as long for these as the compiler
_FINEST = 1e-12  # the smallest tolerance that finer grids in double have a fair chance to meet
# An evaluator cannot tell a zero from a number below 1e-30 of its terms, but the host can.
_UNSETTLED = (Status.UNSTABLE, Status.OTHER_CHANNEL, Status.COPLANAR, Status.SOFT_OR_COLLINEAR)


def _every_point(problem: Problem, ratios: ErrorRatios, _: Settings) -> Bool[np.ndarray, " point"]:
    return np.ones(len(ratios), dtype=bool)


def _within_reach(problem: Problem, ratios: ErrorRatios, settings: Settings) -> np.ndarray:
    """Finer grids do little against strongly amplified errors, so such points go on."""
    is_hopeful = settings.tolerance >= _FINEST or settings.highest == Rung.FINE
    return np.full(len(ratios), is_hopeful and problem.amplification is not Amplification.STRONG)


def _near_misses(problem: Problem, ratios: ErrorRatios, settings: Settings) -> np.ndarray:
    """Double-double costs little more than a measured error, so it takes the doubtful cases."""
    if settings.highest == Rung.FINE:
        return (ratios <= MOST_GAIN) | (problem.amplification is Amplification.STRONG)
    return (ratios <= MOST_GAIN) & _within_reach(problem, ratios, settings)


def _blocks(count: int, size: int | None = None) -> list[slice]:
    size = size or scheduling.block_size()
    return [slice(start, start + size) for start in range(0, count, size)]


@dataclass(frozen=True)
class InDouble:
    rung: Rung
    method: Method
    takes: Callable[[Problem, ErrorRatios, Settings], np.ndarray] = _every_point
    block: int | None = None  # the most points at a time

    @staticmethod
    def worth_compiling() -> float:
        return scheduling.WORTH_COMPILING

    def __call__(
        self, job: Job, rows: Indices, ratios: ErrorRatios, settings: Settings
    ) -> Iterator[Attempt]:
        rows = rows[self.takes(job.problem, ratios, settings)]
        for block in _blocks(len(rows), self.block):
            yield from host.attempts(job, rows[block], DOUBLE, settings, self.method)


@dataclass(frozen=True)
class InDoubleDouble:
    rung: Rung
    is_thorough: bool  # it computes all digits, and not just those that are missing

    @staticmethod
    def worth_compiling() -> float:
        """A forked child cannot compile, but can still have its digits."""
        return np.inf if forks.is_child() else _WORTH_COMPILING

    def __call__(
        self, job: Job, rows: Indices, ratios: ErrorRatios, settings: Settings
    ) -> Iterator[Attempt]:
        target = np.asarray(job.problem.target_accuracy(ratios, settings))
        is_taken = job.fits_double_double(rows) & (job.problem.request is not None)
        if self.is_thorough:
            is_taken &= target > _ALL_DIGITS
            target = np.zeros_like(target)
        rows = rows[is_taken]
        target = target[is_taken]
        for block in _blocks(len(rows)):
            yield from host.attempts(
                job, rows[block], DOUBLE_DOUBLE, settings, target=target[block]
            )


@dataclass(frozen=True)
class InHighPrecision:
    rung: Rung
    digits: int  # that the values converge to; a rescue is rounded to double, and needs few
    most_digits: int  # that the functions may take, where their errors are amplified

    @staticmethod
    def worth_compiling() -> float:
        return np.inf

    def __call__(
        self, job: Job, rows: Indices, ratios: ErrorRatios, settings: Settings
    ) -> Iterator[Attempt]:
        return job.fallback.solve(rows, ratios, self.digits, self.most_digits, settings)


Level = InDouble | InDoubleDouble | InHighPrecision

# This is the order. The codes of `Rung` are stored in files, and say nothing about it.
LEVELS: tuple[Level, ...] = (
    InDouble(Rung.DOUBLE, Method.ONE_GRID),
    InDouble(Rung.FINE, Method.ADAPTIVE, _within_reach),
    InDouble(Rung.FINE, Method.MEASURED, _near_misses, block=256),  # each takes seven runs
    InDoubleDouble(Rung.DOUBLE_DOUBLE, is_thorough=False),
    InDoubleDouble(Rung.DOUBLE_DOUBLE, is_thorough=True),
    InHighPrecision(Rung.QUAD, 16, DIGITS["quad"]),
    InHighPrecision(Rung.OCTUPLE, 32, MAX_DIGITS),
)
RUNGS = (Rung.NONE, *dict.fromkeys(level.rung for level in LEVELS))


def highest(rungs: np.ndarray, axis: int) -> np.ndarray:
    """Return the highest of these codes along an axis."""
    return np.array(RUNGS, dtype=np.int8)[np.argsort(RUNGS)[rungs].max(axis=axis)]


def _levels_for(settings: Settings) -> list[Level]:
    has_kernel = settings.region is not None  # "any" has only the high-precision engine
    if settings.digits is None and has_kernel:
        last = RUNGS.index(settings.highest)
        return [level for level in LEVELS if RUNGS.index(level.rung) <= last]
    if settings.digits is None:
        return [next(level for level in LEVELS if isinstance(level, InHighPrecision))]
    rung = Rung.QUAD if settings.digits <= DIGITS["quad"] else Rung.OCTUPLE
    last_level = InHighPrecision(rung, settings.digits, MAX_DIGITS)
    if settings.digits <= MOST_DIGITS and has_kernel:
        return [*(level for level in LEVELS if isinstance(level, InDoubleDouble)), last_level]
    return [last_level]


def blank(count: int, size: int, labels: tuple[str, ...], is_real: bool, exact: bool) -> Result:
    """Return a result [point, value] for `escalate` to fill in."""
    values = np.empty((count, size), object if exact else float if is_real else complex)
    status = np.full(count, Status.UNSTABLE, np.int8)
    rung = np.full(count, Rung.NONE, np.int8)
    return Result(values, np.empty((count, size)), status, rung, labels)


def shaped(flat: Result, batch: tuple[int, ...], shape: tuple[int, ...]) -> Result:
    """Give a result [point, value] the shapes of the caller's batch and of one point's values."""
    values, error = (array.reshape(batch + shape) for array in (flat.values, flat.error))
    status, rung = (array.reshape(batch)[()] for array in (flat.status, flat.rung))
    return Result(values, error, status, rung, flat.labels)


def record_failures(result: Result, rows: Indices, cause: Array, is_real: bool) -> None:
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
        record_failures(result, rows, cause, problem.is_real)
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
    result: Result,
    rows: Indices,
    settings: Settings,
    progress: Progress | None = None,
    is_rescue: bool = False,
) -> None:
    """Take these points through the allowed levels until each is good, and write them in place.

    In a rescue, `result` already has what the first level gives.
    """
    report = progress or (lambda count: None)
    problem = job.problem
    levels = _levels_for(settings)
    ratios = np.full(len(result.status), np.inf)
    if is_rescue:
        levels = levels[1:]
        ratios[rows] = accuracy.error_over_tolerance(
            result.values[rows], result.error[rows], settings.tolerance, problem.relative
        )
    may_decide = settings.tuned is None
    for kind, group in groupby(levels, type):
        levels_of_kind = list(group)
        if may_decide and not settings.tuned:  # once a level is compiled, the later ones are too
            work = problem.request or problem.contraction, kind, settings.rule, settings.tolerance
            threshold = levels_of_kind[0].worth_compiling()
            is_worth = scheduling.is_worth_compiling(work, len(rows), threshold)
            settings = replace(settings, tuned=is_worth)
        for level in levels_of_kind:
            for attempt in level(job, rows, ratios[rows], settings) if len(rows) else ():
                recorded = _record(result, attempt, level.rung, problem, settings.tolerance)
                ratios[attempt.rows] = recorded
                report(int(np.sum(result.status[attempt.rows] != Status.UNSTABLE)))
            rows = rows[result.status[rows] == Status.UNSTABLE]
    report(len(rows))


def rescued(
    result: Result[Any],
    labels: tuple[str, ...],
    batch: tuple[int, ...],
    shape: tuple[int, ...],
    jobs: Iterable[tuple[Job, Indices]],
    settings: Settings,
) -> Result:
    """Return a copy of an evaluator's result, in which each job has redone its flagged points."""
    has_labels = isinstance(result, Result) and result.labels == labels
    if not has_labels or result.values.shape != batch + shape:
        raise InputError("rescue needs this evaluator's result, and the points that gave it")
    flat = shaped(jax.tree.map(np.array, result), (prod(batch),), (prod(shape),))
    for job, rows in jobs:
        rows = rows[np.isin(flat.status[rows], _UNSETTLED)]
        flat.status[rows] = Status.UNSTABLE
        escalate(job, flat, rows, settings, is_rescue=True)
    return shaped(flat, batch, shape)
