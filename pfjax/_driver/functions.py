"""Functions, masters and monomials as a problem for the ladder. It knows both engines."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import jax
import numpy as np
from jax import Device
from scipy.special import zeta

from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._basis.quantities import Context, Quantity
from pfjax._basis.system import Request
from pfjax._driver import escalation, scheduling
from pfjax._driver.escalation import Attempt, InHighPrecision
from pfjax._driver.settings import Settings
from pfjax._engine import points, rules
from pfjax._engine.stretches import Integrals
from pfjax._inputs import checks
from pfjax._inputs.checks import Batch
from pfjax._kinematics import permutations, regions
from pfjax._machine.arrays import as_complex
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import ArrayModule, ByPoint, Indices, Numeric, Progress, Values

_LOOSEST_AIM = 1e-12  # a looser one would hardly save a stretch
_FACTORS = 1e3  # the size of what multiplies a function's error in a product


def aim(quantity: Quantity, settings: Settings) -> float:
    """Return the error that the engine's outputs may have in double-double."""
    allowed = settings.tolerance if settings.digits is None else 10.0**-settings.digits
    return min(allowed / (1 if quantity.factors is None else _FACTORS), _LOOSEST_AIM)


def from_outputs(
    xp: ArrayModule,
    quantity: Quantity,
    outputs: Values,
    error: Values,
    parity: ByPoint,
    roots: Numeric,
) -> tuple[Values, Values]:
    """Return a quantity's values and errors, from those of the engine's outputs."""
    context = Context(parity, roots, 1j * np.pi, float(zeta(3)))
    values = quantity.values(xp, outputs, context)
    if xp is not np:  # an error has no derivative, and |z| none at 0
        outputs, context = jax.lax.stop_gradient((outputs, context._replace(i_pi=None, zeta3=None)))
        context = context._replace(i_pi=np.pi, zeta3=float(zeta(3)))
    return values, quantity.errors(xp, outputs, error, context, 2 * DOUBLE.epsilon)


@dataclass(frozen=True)
class AtPoints:
    quantity: Quantity
    batch: Batch

    relative, is_real, amplifies = False, False, False

    @property
    def work(self) -> Request:
        return self.quantity.request

    def _causes(self, rows: Indices, status: ByPoint, ordering: str) -> ByPoint:
        """Check in exact arithmetic the zeros that 31 digits may have been too few to tell."""
        for k in np.flatnonzero(np.isin(status, (Status.COPLANAR, Status.SOFT_OR_COLLINEAR))):
            from pfjax.precision import _points

            status[k] = _points.status(self.work.region, self.batch.exact(rows[k]), ordering)
        return status

    def _prepared(self, rows: Indices, ordering: str) -> points.Prepared:
        batch, with_roots = self.batch, self.quantity.needs_roots
        inputs = *batch.pairs(rows), batch.mu2[rows].astype(float), batch.parity[rows]
        return points.prepare(np, self.work.region, *inputs, ordering, with_roots)

    def _failures(self, rows: Indices, status: ByPoint, ordering: str) -> Iterator[Attempt]:
        if (bad := status != Status.OK).any():
            yield Attempt.failed(rows[bad], self._causes(rows[bad], status[bad], ordering))

    def _attempt(
        self,
        rows: Indices,
        prepared: points.Prepared,
        ordering: str,
        chunk: Indices,
        *outputs: Values,
    ) -> Attempt:
        parity = self.batch.parity[rows[chunk]] * permutations.signature(ordering)
        roots = prepared.roots[chunk] if self.quantity.needs_roots else None
        values, error = from_outputs(np, self.quantity, outputs[0], outputs[1], parity, roots)
        return Attempt(rows[chunk], values, error, prepared.status[chunk])

    def in_double(
        self, rows: Indices, method: scheduling.Method, settings: Settings
    ) -> Iterator[Attempt]:
        prepared = self._prepared(rows, settings.ordering)
        yield from self._failures(rows, prepared.status, settings.ordering)

        def finish(chunk: Indices, integrals: Integrals, device: Device) -> Attempt:
            return self._attempt(rows, prepared, settings.ordering, chunk, *integrals)

        enough = settings.tolerance if self.quantity.factors is None else 0.0
        yield from scheduling.integrate(
            self.work, prepared, method, settings, finish, enough=enough
        )

    def aims(self, shortfalls: ByPoint, settings: Settings) -> ByPoint:
        return np.full(len(shortfalls), aim(self.quantity, settings))

    def in_double_double(
        self, rows: Indices, aims: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        batch, ordering = self.batch, settings.ordering
        is_safe = checks.can_split(batch.x[rows]) & checks.can_split(batch.mu2[rows])
        if not len(rows := rows[is_safe]):
            return
        prepared = self._prepared(rows, ordering)
        if settings.digits is None:  # or else the exact engine tells the cause
            yield from self._failures(rows, prepared.status, ordering)
        x = DoubleDouble.of(Pair(*batch.pairs(rows))).T
        scale = points.apart_from_scale(np, *checks.split(batch.mu2[rows]))
        located = points.refine(np, self.work.region, x, *scale, ordering)
        located = located._replace(status=prepared.status)
        grid = rules.refined_grid(aim(self.quantity, settings))
        for chunk, (parts, error), _ in scheduling.refine(
            self.work, located, grid, aims[is_safe], settings, lambda *results: results
        ):
            high, low = (as_complex(np, part.T) for part in (parts.high, parts.low))
            if settings.digits is None:
                rounded = error.T + DOUBLE.epsilon * abs(high)
                yield self._attempt(rows, prepared, ordering, chunk, high, rounded)
            else:
                yield from self._with_digits(rows[chunk], high, low, error.T, settings)

    def _with_digits(
        self, rows: Indices, high: Values, low: Values, error: Values, settings: Settings
    ) -> Iterator[Attempt]:
        from pfjax.precision import _points

        assert settings.digits is not None
        for row, *outputs in zip(rows, _points.from_pairs(high, low), error, strict=True):
            point = self.batch.exact(row)
            outcome = _points.finished(
                self.quantity, point, settings.ordering, settings.digits, *outputs
            )
            if outcome.status == Status.OK:
                yield Attempt(*(np.array([part]) for part in (row, *outcome)))

    def precisely(
        self, rows: Indices, step: InHighPrecision, shortfalls: ByPoint, settings: Settings
    ) -> Iterator[Attempt]:
        from pfjax.precision import _anywhere, _points

        solve = _points.solve if settings.region else _anywhere.solve
        calls = ((self.quantity, self.batch.exact(k), settings.ordering, step.digits) for k in rows)
        outcomes = _points.in_parallel(solve, calls, min(settings.workers or 1, len(rows)))
        for row, outcome in zip(rows, outcomes, strict=True):
            yield Attempt(*(np.array([part]) for part in (row, *outcome)))


def evaluate(
    quantity: Quantity, batch: Batch, settings: Settings, progress: Progress | None = None
) -> Result:
    quantity = quantity.placed(settings.region or regions.PRODUCTION, settings.orderings)
    exact = settings.digits is not None
    result = escalation.blank(len(batch), prod(quantity.shape), quantity.labels, False, exact)
    escalation.climb(AtPoints(quantity, batch), result, np.arange(len(batch)), settings, progress)
    return escalation.shaped(result, batch.shape, quantity.shape)
