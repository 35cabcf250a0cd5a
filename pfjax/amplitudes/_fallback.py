"""Events on the host: their job for the driver, and their steps in high precision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, log10
from typing import Any

import numpy as np

from pfjax._driver.host import Attempt, Job
from pfjax._driver.settings import Settings
from pfjax._inputs import numerals
from pfjax._machine import chunks
from pfjax._status import Status
from pfjax._types import Indices
from pfjax.amplitudes._numbers import precise
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.subprocess import Couplings
from pfjax.amplitudes._problem import USUAL_LOSS, Events, SubprocessRow
from pfjax.precision._points import Outcome

_DOUBLE_DIGITS = 9  # asked for so many, the high-precision engine matches double precision
_ROUNDED_COUPLINGS = 8 * np.finfo(float).eps  # the relative error that they give a value

_as_fractions = np.frompyfunc(numerals.exact, 1, 1)


@dataclass(frozen=True)
class EventBatch:
    """Events along one axis, as float64 or as exact numbers."""

    momenta: np.ndarray  # physical; for a partial amplitude all outgoing, in the published order
    mu2: np.ndarray
    which: Indices  # each event's row in the tables that follow
    subprocesses: SubprocessRow | None = None  # rounded to doubles
    exact: Sequence[tuple[Couplings | None, Fraction]] | None = None  # couplings and Nf / Nc

    def job(self, problem: Events[Any]) -> Job:
        numbers = self.momenta.reshape(len(self.momenta), 6 * 4)
        return Job(
            problem, self.mu2, numbers, self.subprocesses, self.which, _Fallback(problem, self)
        )

    def exact_couplings(self, row: int) -> tuple[Couplings | None, Fraction]:
        """Return an event's couplings and Nf / Nc. An evaluator knows only the rounded ones."""
        if self.exact is not None:
            return self.exact[self.which[row]]
        if self.subprocesses is None:
            return None, Fraction(0)
        _, couplings, nf_over_nc = chunks.select(self.subprocesses, self.which[row])
        return Couplings(*map(_as_fractions, couplings)), Fraction(float(nf_over_nc))

    def screened(self, rows: Indices) -> tuple[np.ndarray, screening.Screened]:
        """Return these events with the published legs, and what their screening finds."""
        momenta = self.momenta[rows]
        order = self.subprocesses.order[self.which[rows]] if self.subprocesses else None
        if order is not None:
            momenta = np.asarray(screening.outgoing(np, momenta, order))
        mu2 = self.mu2[rows].astype(float)
        return momenta, screening.screened(np, momenta.astype(float), mu2, order)


@dataclass(frozen=True)
class _Fallback:
    """A `host.Fallback`."""

    problem: Events[Any]
    events: EventBatch

    def _task(
        self, row: int, digits: int | None = None, error_ratio: float = np.inf
    ) -> precise.Task:
        """The error in double precision, if there is one, tells how many digits will be lost."""
        loss = ceil(log10(error_ratio)) if 1 < error_ratio < np.inf else USUAL_LOSS
        momenta, screened = self.events.screened(np.array([row]))
        unit = Fraction(float(screened.unit[0]))
        couplings, nf_over_nc = self.events.exact_couplings(row)
        mu2 = _as_fractions(self.events.mu2[row])
        first_digits = (digits or _DOUBLE_DIGITS) + loss
        momenta = _as_fractions(momenta[0]) * unit
        return precise.Task(momenta, unit, mu2, couplings, nf_over_nc, first_digits)

    def _final(self, outcome: Outcome) -> Outcome:
        values, error, status = outcome
        if self.events.subprocesses and self.events.exact is None:
            sizes = abs(values).astype(float)
            error = error + _ROUNDED_COUPLINGS * np.where(self.problem.relative, sizes, 1 + sizes)
        if self.problem.is_real:
            values = np.array([number.real for number in values], dtype=object)
        return Outcome(values, error, status)

    def cause(self, row: int, status: Status) -> Status:
        """Only high precision can tell a zero from rounding."""
        return precise.singularity(self.problem.target, self._task(row))

    def results(
        self, row: int, high: np.ndarray, low: np.ndarray, error: np.ndarray, settings: Settings
    ) -> Outcome:
        shape = *self.problem.remainder_shape, 1
        remainders = (array.reshape(shape) for array in (high, low, error))
        task = self._task(row, settings.digits)
        return self._final(precise.from_double_double(self.problem.target, task, *remainders))

    def solve(
        self,
        rows: Indices,
        error_ratio: np.ndarray,
        digits: int,
        most_digits: int,
        settings: Settings,
    ) -> Iterator[Attempt]:
        status = np.asarray(self.events.screened(rows)[1].status)
        is_good = status == Status.OK
        if not is_good.all():
            yield Attempt(rows[~is_good], status[~is_good])
        rows = rows[is_good]
        pairs = zip(rows, error_ratio[is_good], strict=True)
        tasks = (self._task(row, settings.digits, ratio) for row, ratio in pairs)
        # A rescue leaves half of the tolerance for its rounding to double.
        tolerance = settings.tolerance / (2 if settings.digits is None else 1)
        workers = max(1, min(settings.workers or 1, len(rows)))
        problem = self.problem.data, self.problem.target
        outcomes = precise.solve_all(*problem, tasks, tolerance, most_digits, workers)
        for row, outcome in zip(rows, outcomes, strict=True):
            yield Attempt.of_outcome(row, self._final(outcome))
