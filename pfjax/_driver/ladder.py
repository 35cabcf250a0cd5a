"""The batch driver: double, finer double, quad, octuple. Only this module knows both engines."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import zeta

from pfjax._basis.quantities import Context, Quantity
from pfjax._double import points, stretches
from pfjax._double.estimate import EPSILON
from pfjax._double.runner import Runner
from pfjax._driver import scheduling
from pfjax._driver.checks import DIGITS, Batch, Settings
from pfjax._kinematics import permutations
from pfjax._result import Result
from pfjax._status import Rung, Status

Progress = Callable[[int], Any]

# A rescue is rounded to double, so it need not converge to all the digits it works with.
_RESCUE_DIGITS = {Rung.QUAD: 16, Rung.OCTUPLE: 32}
_BLOCK = 4096  # points prepared at a time, which bounds the memory beyond the result


def finish(
    xp: Any, quantity: Quantity, outputs: Any, error: Any, parity: Any, roots: Any, tolerance: float
) -> tuple[Any, Any, Any]:
    """Return values, errors and whether a point meets the tolerance, from [point, output]."""
    context = Context(parity, roots, 1j * np.pi, float(zeta(3)))
    values = quantity.values(xp, outputs, context)
    if xp is not np:  # an error has no derivative, and |z| none at 0
        outputs, context = jax.lax.stop_gradient((outputs, context._replace(i_pi=None, zeta3=None)))
        context = context._replace(i_pi=np.pi, zeta3=float(zeta(3)))
    error = quantity.errors(xp, outputs, error, context, 2 * EPSILON)
    limit = xp.maximum(1, values.real**2 + values.imag**2)
    return values, error, (((error / tolerance) ** 2 <= limit) & (limit < np.inf)).all(axis=1)


class Ladder:
    """One batch on its way up; the result's arrays are filled in place."""

    def __init__(
        self, quantity: Quantity, batch: Batch, settings: Settings, progress: Progress | None = None
    ):
        quantity = quantity.in_orderings(settings.orderings)
        self.quantity, self.batch, self.settings = quantity, batch, settings
        self.progress = progress or (lambda count: None)
        shape = len(batch), int(np.prod(quantity.shape))
        self.values = np.empty(shape, dtype=complex if settings.digits is None else object)
        self.error = np.empty(shape)
        self.status = np.full(len(batch), Status.UNSTABLE, dtype=np.int8)
        self.rung = np.full(len(batch), Rung.NONE, dtype=np.int8)

    def result(self) -> Result:
        shape = self.batch.shape
        values, error = (
            array.reshape(shape + self.quantity.shape) for array in (self.values, self.error)
        )
        return Result(
            values,
            error,
            self.status.reshape(shape)[()],
            self.rung.reshape(shape)[()],
            self.quantity.labels,
        )

    def _record(self, rows: Any, good: Any, rung: Rung) -> None:
        self.rung[rows] = rung
        self.status[rows] = np.where(good, Status.OK, Status.UNSTABLE)
        self.progress(int(np.sum(good)))

    def _in_double(self, rows: np.ndarray, method: Callable[..., Any]) -> None:
        rung = Rung.DOUBLE if method is Runner.once else Rung.FINE
        settings, batch, quantity = self.settings, self.batch, self.quantity
        with np.errstate(all="ignore"):
            found = points.prepare(
                np,
                *batch.pairs(rows),
                batch.mu2[rows].astype(float),
                batch.parity[rows],
                settings.ordering,
                quantity.needs_roots,
            )
        bad = found.status != Status.OK
        self.values[rows[bad]], self.error[rows[bad]] = complex(np.nan, np.nan), np.nan
        self.status[rows[bad]] = found.status[bad]
        for row in rows[np.isin(found.status, (Status.COPLANAR, Status.SOFT_OR_COLLINEAR))]:
            from pfjax.precision import _points  # 31 digits may have been too few to tell

            self.status[row] = (
                _points.status(batch.exact(row), settings.ordering) or Status.UNSTABLE
            )
        self.progress(int(np.sum(self.status[rows] > Status.UNSTABLE)))
        parity = batch.parity[rows] * permutations.signature(settings.ordering)

        def finished(chunk: np.ndarray, outputs: np.ndarray, error: np.ndarray, _: Any) -> Any:
            roots = found.roots[chunk] if quantity.needs_roots else None
            values, error, good = finish(
                np, quantity, outputs, error, parity[chunk], roots, settings.tolerance
            )
            self.values[rows[chunk]], self.error[rows[chunk]] = values, error
            return good

        for chunk, good in scheduling.integrate(
            quantity.request, found, method, settings, finished
        ):
            self._record(rows[chunk], good, rung)

    def _finely(self, rows: np.ndarray) -> None:
        """Refine the path; if the estimate is then a near miss, measure the error instead."""
        self._in_double(rows, stretches.estimated)
        rows = rows[self.status[rows] == Status.UNSTABLE]
        allowed = self.settings.tolerance * np.maximum(1, abs(self.values[rows]))
        rows = rows[(self.error[rows] <= stretches.MOST_GAIN * allowed).all(axis=1)]
        for start in range(0, len(rows), _BLOCK // 8):  # each point takes seven runs
            self._in_double(rows[start : start + _BLOCK // 8], stretches.measured)

    def _precisely(self, rows: np.ndarray, digits: int, rung: Rung) -> None:
        from pfjax.precision import _points

        settings = self.settings
        workers = min(settings.workers or 1, len(rows))
        outcomes = _points.solve_all(
            self.quantity, map(self.batch.exact, rows), settings.ordering, digits, workers
        )
        for row, (values, error, status) in zip(rows, outcomes, strict=True):
            rounded = values.astype(complex)
            if settings.digits is None:
                values, error = rounded, error + EPSILON * abs(rounded)
            good = np.all(
                (error <= settings.tolerance * np.maximum(1, abs(rounded))) & np.isfinite(rounded)
            )
            self.values[row], self.error[row] = values, error
            self._record(row, good, rung)
            if status > Status.UNSTABLE:
                self.status[row], self.rung[row] = status, Rung.NONE
                self.progress(1)

    def climb(self, first: Rung = Rung.DOUBLE) -> Result:
        """Take the points that are still flagged through every allowed rung from `first` on."""
        if self.settings.digits is not None:
            digits = self.settings.digits
            if len(self.batch):
                rung = Rung.QUAD if digits <= DIGITS["quad"] else Rung.OCTUPLE
                self._precisely(np.arange(len(self.batch)), digits, rung)
        else:
            for rung in map(Rung, range(first, self.settings.highest + 1)):
                flagged = np.flatnonzero(self.status == Status.UNSTABLE)
                for start in range(0, len(flagged), _BLOCK):
                    rows = flagged[start : start + _BLOCK]
                    if rung == Rung.DOUBLE:
                        self._in_double(rows, Runner.once)
                    elif rung == Rung.FINE:
                        self._finely(rows)
                    else:
                        self._precisely(rows, _RESCUE_DIGITS[rung], rung)
        self.progress(int(np.sum(self.status == Status.UNSTABLE)))
        return self.result()
