"""The steps of events in high precision."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, log10
from typing import Any

import numpy as np

from pfjax._driver.job import Attempt, Job
from pfjax._inputs import numerals
from pfjax._status import Status
from pfjax._types import Indices
from pfjax.amplitudes._numbers import precise
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.subprocess import Couplings
from pfjax.amplitudes._problem import USUAL_LOSS, Events
from pfjax.precision._points import Outcome

_DOUBLE_DIGITS = 9  # asked for so many, the high-precision engine matches double precision
_ROUNDED_COUPLINGS = 8 * np.finfo(float).eps  # the relative error that they give a value

_as_fractions = np.frompyfunc(numerals.exact, 1, 1)


@dataclass(frozen=True)
class EventFallback:
    """A `job.Fallback`."""

    problem: Events[Any]
    job: Job
    # The couplings and Nf / Nc for each row of the job's table. An evaluator has only rounded ones.
    exact: Sequence[tuple[Couplings | None, Fraction]] | None = None

    def _event(
        self, row: int, digits: int | None = None, error_ratio: float = np.inf
    ) -> precise.ExactEvent:
        """The error in double precision, if there is one, tells how many digits will be lost."""
        numbers, mu2, subprocess = self.job.exact(row)
        momenta = np.array(numbers, dtype=object).reshape(1, 6, 4)
        couplings = None
        nf_over_nc = Fraction(0)
        if subprocess:
            momenta = np.asarray(screening.outgoing(np, momenta, subprocess.order[None]))
            couplings = Couplings(*map(_as_fractions, subprocess.couplings))
            nf_over_nc = Fraction(subprocess.nf_over_nc)
        if self.exact:
            couplings, nf_over_nc = self.exact[self.job.given.which[row]]
        inputs = self.job.screened(self.problem, np.array([row])).inputs
        unit = Fraction(inputs.constants.unit[0])
        loss = ceil(log10(error_ratio)) if 1 < error_ratio < np.inf else USUAL_LOSS
        first_digits = (digits or _DOUBLE_DIGITS) + loss
        return precise.ExactEvent(
            momenta[0] * unit, unit, Fraction(mu2), couplings, nf_over_nc, first_digits
        )

    def _final(self, outcome: Outcome) -> Outcome:
        values, error, status = outcome
        if self.job.table.constants and not self.exact:
            sizes = abs(values).astype(float)
            error = error + _ROUNDED_COUPLINGS * np.where(self.problem.relative, sizes, 1 + sizes)
        if self.problem.is_real:
            values = np.array([number.real for number in values], dtype=object)
        return Outcome(values, error, status)

    def cause(self, row: int, status: Status) -> Status:
        """Only high precision can tell a zero from rounding."""
        return precise.singularity(self.problem.target, self._event(row))

    def results(self, row: int, high: np.ndarray, low: np.ndarray, error: np.ndarray) -> Outcome:
        shape = *self.problem.remainder_shape, 1
        remainders = (array.reshape(shape) for array in (high, low, error))
        event = self._event(row, self.job.settings.digits)
        return self._final(precise.from_double_double(self.problem.target, event, *remainders))

    def solve(
        self, rows: Indices, error_ratio: np.ndarray, digits: int, most_digits: int
    ) -> Iterator[Attempt]:
        settings = self.job.settings
        status = np.asarray(self.job.screened(self.problem, rows).status)
        is_good = status == Status.OK
        if not is_good.all():
            yield Attempt(rows[~is_good], status[~is_good])
        rows = rows[is_good]
        pairs = zip(rows, error_ratio[is_good], strict=True)
        events = (self._event(row, settings.digits, ratio) for row, ratio in pairs)
        # A rescue leaves half of the tolerance for its rounding to double.
        tolerance = settings.tolerance / (2 if settings.digits is None else 1)
        workers = max(1, min(settings.workers or 1, len(rows)))
        problem = self.problem.data, self.problem.target
        outcomes = precise.solve_all(*problem, events, tolerance, most_digits, workers)
        for row, outcome in zip(rows, outcomes, strict=True):
            yield Attempt.of_outcome(row, self._final(outcome))
