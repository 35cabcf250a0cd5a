"""The one ladder: each step takes the points that those before it left flagged."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import mpmath
import numpy as np

from pfjax._arithmetic.double import DOUBLE
from pfjax._driver import accuracy, scheduling
from pfjax._driver.settings import DIGITS, Settings
from pfjax._engine.stretches import MOST_GAIN, Integrator
from pfjax._machine import forks
from pfjax._result import Result
from pfjax._status import Rung, Status
from pfjax._types import ByPoint, Indices, Number, Progress, Values
from pfjax.precision import MAX_DIGITS

MOST_DIGITS = 24  # that double-double is tried for
_ALL_DIGITS = 1e-24  # an aim so small that rounding decides
_WORTH_TUNING = 48  # points in double-double; NumPy takes as long for these as the compiler
_FINEST = 1e-12  # the smallest tolerance that finer grids in double have a fair chance to meet


class Attempt(NamedTuple):
    """What a step makes of some points."""

    rows: Indices
    values: Values
    error: Values
    cause: ByPoint  # above UNSTABLE, the status of a point that has no values

    @staticmethod
    def failed(rows: Indices, cause: ByPoint) -> "Attempt":
        nan = np.full((len(rows), 1), np.nan)
        return Attempt(rows, nan, nan, cause)


class Problem(Protocol):
    """A batch of points, and the ways to evaluate some of them."""

    @property
    def work(self) -> Hashable:
        """What a compiled program would serve."""

    @property
    def relative(self) -> np.ndarray | bool:
        """See `accuracy.shortfall`."""

    @property
    def is_real(self) -> bool: ...

    @property
    def amplifies(self) -> bool:
        """Whether the functions' errors can be far smaller than those of the values."""

    def in_double(
        self, rows: Indices, method: scheduling.Method, settings: Settings
    ) -> Iterator[Attempt]: ...

    def aims(self, shortfalls: ByPoint, settings: Settings) -> ByPoint:
        """Return the errors of the functions at which these points should meet the tolerance."""

    def in_double_double(
        self, rows: Indices, aims: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        """Points that it cannot take are passed over."""

    def precisely(
        self, rows: Indices, step: "InHighPrecision", shortfalls: ByPoint, settings: Settings
    ) -> Iterator[Attempt]: ...


def _every_point(problem: Problem, shortfalls: ByPoint, settings: Settings) -> ByPoint:
    return np.ones(len(shortfalls), dtype=bool)


def _within_reach(problem: Problem, shortfalls: ByPoint, settings: Settings) -> ByPoint:
    """An amplified estimate is of little use, so such points go on."""
    is_hopeful = settings.tolerance >= _FINEST or settings.highest == Rung.FINE
    return np.full(len(shortfalls), is_hopeful and not problem.amplifies)


def _near_misses(problem: Problem, shortfalls: ByPoint, settings: Settings) -> ByPoint:
    """Double-double costs little more than these runs, so it takes the doubtful cases."""
    if settings.highest == Rung.FINE:
        return (shortfalls <= MOST_GAIN) | problem.amplifies
    return (shortfalls <= MOST_GAIN) & _within_reach(problem, shortfalls, settings)


@dataclass(frozen=True)
class InDouble:
    rung: Rung
    method: scheduling.Method
    takes: Callable[[Problem, ByPoint, Settings], ByPoint] = _every_point
    block: int | None = None  # the most points at a time

    worth_tuning = scheduling.WORTH_TUNING

    def __call__(
        self, problem: Problem, rows: Indices, shortfalls: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        rows = rows[self.takes(problem, shortfalls, settings)]
        size = self.block or scheduling.block_size()
        for start in range(0, len(rows), size):
            yield from problem.in_double(rows[start : start + size], self.method, settings)


@dataclass(frozen=True)
class InDoubleDouble:
    rung: Rung
    is_thorough: bool  # it aims at all digits, and not just at those that are missing

    @property
    def worth_tuning(self) -> float:
        """A forked child cannot compile, but can still have its digits."""
        return np.inf if forks.is_child() else _WORTH_TUNING

    def __call__(
        self, problem: Problem, rows: Indices, shortfalls: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        aims, size = problem.aims(shortfalls, settings), scheduling.block_size()
        if self.is_thorough:
            rows = rows[aims > _ALL_DIGITS]
            aims = np.zeros(len(rows))
        for start in range(0, len(rows), size):
            block = slice(start, start + size)
            yield from problem.in_double_double(rows[block], aims[block], settings)


@dataclass(frozen=True)
class InHighPrecision:
    rung: Rung
    digits: int  # that the values converge to; a rescue is rounded to double, and needs few
    most_digits: int  # that the functions may take, where their errors are amplified

    worth_tuning = np.inf

    def __call__(
        self, problem: Problem, rows: Indices, shortfalls: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        return problem.precisely(rows, self, shortfalls, settings)


Step = InDouble | InDoubleDouble | InHighPrecision

# This is the order. The codes of `Rung` are stored in files, and say nothing about it.
STEPS: tuple[Step, ...] = (
    InDouble(Rung.DOUBLE, Integrator.once),
    InDouble(Rung.FINE, Integrator.estimated, _within_reach),
    InDouble(Rung.FINE, Integrator.measured, _near_misses, block=256),  # each takes seven runs
    InDoubleDouble(Rung.DOUBLE_DOUBLE, is_thorough=False),
    InDoubleDouble(Rung.DOUBLE_DOUBLE, is_thorough=True),
    InHighPrecision(Rung.QUAD, 16, DIGITS["quad"]),
    InHighPrecision(Rung.OCTUPLE, 32, MAX_DIGITS),
)
RUNGS = (Rung.NONE, *dict.fromkeys(step.rung for step in STEPS))


def highest(rungs: np.ndarray, axis: int) -> np.ndarray:
    """Return the highest of these codes along an axis."""
    return np.array(RUNGS, dtype=np.int8)[np.argsort(RUNGS)[rungs].max(axis=axis)]


def steps_for(settings: Settings) -> tuple[Step, ...]:
    if settings.digits is None and settings.region is not None:
        return tuple(s for s in STEPS if RUNGS.index(s.rung) <= RUNGS.index(settings.highest))
    if settings.digits is None:
        return (next(step for step in STEPS if isinstance(step, InHighPrecision)),)
    rung = Rung.QUAD if settings.digits <= DIGITS["quad"] else Rung.OCTUPLE
    is_few = settings.digits <= MOST_DIGITS and settings.region is not None
    before = (step for step in STEPS if is_few and isinstance(step, InDoubleDouble))
    return *before, InHighPrecision(rung, settings.digits, MAX_DIGITS)


def blank(count: int, size: int, labels: tuple[str, ...], is_real: bool, exact: bool) -> Result:
    """Return a result [point, value] for `climb` to fill in."""
    kind = object if exact else float if is_real else complex
    status, rung = (np.full(count, code, np.int8) for code in (Status.UNSTABLE, Rung.NONE))
    return Result(np.empty((count, size), kind), np.empty((count, size)), status, rung, labels)


def shaped(flat: Result, batch: tuple[int, ...], shape: tuple[int, ...]) -> Result:
    values, error = (array.reshape(batch + shape) for array in (flat.values, flat.error))
    status, rung = (array.reshape(batch)[()] for array in (flat.status, flat.rung))
    return Result(values, error, status, rung, flat.labels)


def missing(result: Result, is_real: bool) -> Number:
    """Return the NaN of a result's number type."""
    nan = np.nan if is_real else complex(np.nan, np.nan)
    return mpmath.mpmathify(nan) if result.values.dtype == object else nan


def _record(
    result: Result, attempt: Attempt, rung: Rung, problem: Problem, tolerance: float
) -> ByPoint:
    rows, values, error, cause = attempt
    rounded = values.astype(complex) if values.dtype == object else values
    if values.dtype == object and result.values.dtype != object:
        values = rounded if result.values.dtype == complex else rounded.real
        error = error + DOUBLE.epsilon * abs(rounded)
    shortfalls = accuracy.shortfall(np, rounded, error, tolerance, problem.relative)
    result.values[rows], result.error[rows] = values, error
    if values.dtype == float and result.values.dtype != float:  # see `Attempt.failed`
        result.values[rows] = missing(result, problem.is_real)
    result.status[rows], result.rung[rows] = accuracy.verdict(np, cause, shortfalls, rung)
    return shortfalls


@np.errstate(all="ignore")
def climb(
    problem: Problem,
    result: Result,
    rows: Indices,
    settings: Settings,
    progress: Progress | None = None,
    skip: int = 0,
) -> None:
    """Take these flagged points up the allowed steps, but for the first `skip`, in place."""
    advance, steps = progress or (lambda count: None), steps_for(settings)[skip:]
    shortfalls, is_left_open = np.full(len(result.status), np.inf), settings.tuned is None
    counted = set[str]()  # the kinds of step; each counts its points once
    for step in steps:
        if is_left_open and not settings.tuned and (kind := type(step).__name__) not in counted:
            counted.add(kind)
            work = problem.work, kind, settings.rule, settings.tolerance
            is_worth = scheduling.is_worth_tuning(work, len(rows), step.worth_tuning)
            settings = replace(settings, tuned=is_worth)
        for attempt in step(problem, rows, shortfalls[rows], settings) if len(rows) else ():
            shortfalls[attempt.rows] = _record(
                result, attempt, step.rung, problem, settings.tolerance
            )
            advance(int(np.sum(result.status[attempt.rows] != Status.UNSTABLE)))
        rows = rows[result.status[rows] == Status.UNSTABLE]
    advance(len(rows))
