"""The batch driver: double, finer double, quad, octuple. Only this module knows both engines."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy.special import zeta

from pfjax._basis.quantities import Context, Quantity
from pfjax._driver import scheduling
from pfjax._driver.settings import DIGITS, Settings
from pfjax._engine import points, stretches
from pfjax._engine.estimate import EPSILON
from pfjax._engine.stretches import Integrator
from pfjax._inputs.checks import Batch
from pfjax._kinematics import permutations, regions
from pfjax._result import Result
from pfjax._status import Rung, Status

Progress = Callable[[int], Any]

# A rescue is rounded to double, so it need not converge to all the digits it works with.
_RESCUE_DIGITS = {Rung.QUAD: 16, Rung.OCTUPLE: 32}
_MEASURED_BLOCK = 256  # points at a time; each takes seven runs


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
        quantity = quantity.placed(settings.region or regions.PRODUCTION, settings.orderings)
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

    def _prepared(self, rows: np.ndarray) -> points.Prepared:
        """Return the points' coordinates, and give those outside the region their status."""
        batch, region, ordering = self.batch, self.quantity.request.region, self.settings.ordering
        inputs = *batch.pairs(rows), batch.mu2[rows].astype(float), batch.parity[rows]
        with np.errstate(all="ignore"):
            found = points.prepare(np, region, *inputs, ordering, self.quantity.needs_roots)
        bad = found.status != Status.OK
        self.values[rows[bad]], self.error[rows[bad]] = complex(np.nan, np.nan), np.nan
        self.status[rows[bad]] = found.status[bad]
        for row in rows[np.isin(found.status, (Status.COPLANAR, Status.SOFT_OR_COLLINEAR))]:
            from pfjax.precision import _points  # 31 digits may have been too few to tell

            self.status[row] = _points.status(region, batch.exact(row), ordering) or Status.UNSTABLE
        self.progress(int(np.sum(self.status[rows] > Status.UNSTABLE)))
        return found

    def _in_double(self, rows: np.ndarray, method: scheduling.Method, rung: Rung) -> None:
        settings, quantity, found = self.settings, self.quantity, self._prepared(rows)
        parity = self.batch.parity[rows] * permutations.signature(settings.ordering)

        def store(chunk: np.ndarray, outputs: stretches.Estimate, device: Any) -> np.ndarray:
            roots = found.roots[chunk] if quantity.needs_roots else None
            values, error, good = finish(
                np, quantity, *outputs, parity[chunk], roots, settings.tolerance
            )
            self.values[rows[chunk]], self.error[rows[chunk]] = values, error
            return good

        for chunk, good in scheduling.integrate(quantity.request, found, method, settings, store):
            self._record(rows[chunk], good, rung)

    def _finely(self, rows: np.ndarray) -> None:
        """Refine the path; if the estimate is then a near miss, measure the error instead."""
        self._in_double(rows, Integrator.estimated, Rung.FINE)
        rows = rows[self.status[rows] == Status.UNSTABLE]
        allowed = self.settings.tolerance * np.maximum(1, abs(self.values[rows]))
        rows = rows[(self.error[rows] <= stretches.MOST_GAIN * allowed).all(axis=1)]
        for start in range(0, len(rows), _MEASURED_BLOCK):
            self._in_double(rows[start : start + _MEASURED_BLOCK], Integrator.measured, Rung.FINE)

    def _precisely(self, rows: np.ndarray, digits: int, rung: Rung) -> None:
        from pfjax.precision import _anywhere, _points

        settings = self.settings
        workers = min(settings.workers or 1, len(rows))
        solve = _points.solve if settings.region else _anywhere.solve
        calls = ((self.quantity, self.batch.exact(row), settings.ordering, digits) for row in rows)
        outcomes = _points.in_parallel(solve, calls, workers)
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
        settings, block = self.settings, scheduling.block_size()
        if settings.digits is not None or settings.region is None:
            digits = settings.digits or _RESCUE_DIGITS[Rung.QUAD]
            if len(self.batch):
                rung = Rung.QUAD if digits <= DIGITS["quad"] else Rung.OCTUPLE
                self._precisely(np.arange(len(self.batch)), digits, rung)
        else:
            count = int(np.sum(self.status == Status.UNSTABLE))
            tuned = scheduling.is_worth_tuning(self.quantity.request, settings, count)
            self.settings = replace(settings, tuned=tuned)
            for rung in map(Rung, range(first, settings.highest + 1)):
                flagged = np.flatnonzero(self.status == Status.UNSTABLE)
                for rows in (flagged[k : k + block] for k in range(0, len(flagged), block)):
                    if rung == Rung.DOUBLE:
                        self._in_double(rows, Integrator.once, rung)
                    elif rung == Rung.FINE:
                        self._finely(rows)
                    else:
                        self._precisely(rows, _RESCUE_DIGITS[rung], rung)
        self.progress(int(np.sum(self.status == Status.UNSTABLE)))
        return self.result()
