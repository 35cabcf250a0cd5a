"""Functions, masters and monomials as a problem for the ladder. It knows both engines."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import jax
import numpy as np
from scipy.special import zeta

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis.quantities import Context, Quantity
from pfjax._basis.system import Request
from pfjax._driver import ladder, scheduling
from pfjax._driver.ladder import Attempt, InHighPrecision, Progress
from pfjax._driver.settings import Settings
from pfjax._engine import points
from pfjax._engine.stretches import Integrals
from pfjax._inputs.checks import Batch
from pfjax._kinematics import permutations, regions
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import AnyArray, ArrayModule, ByPoint, Device, Indices, Values


def from_outputs(
    xp: ArrayModule,
    quantity: Quantity,
    outputs: Values,
    error: Values,
    parity: ByPoint,
    roots: AnyArray,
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

    def in_double(
        self, rows: Indices, method: scheduling.Method, settings: Settings
    ) -> Iterator[Attempt]:
        batch, quantity, ordering = self.batch, self.quantity, settings.ordering
        inputs = *batch.pairs(rows), batch.mu2[rows].astype(float), batch.parity[rows]
        prepared = points.prepare(np, self.work.region, *inputs, ordering, quantity.needs_roots)
        if (bad := prepared.status != Status.OK).any():
            yield Attempt.failed(rows[bad], self._causes(rows[bad], prepared.status[bad], ordering))
        parity = batch.parity[rows] * permutations.signature(ordering)

        def finish(chunk: Indices, integrals: Integrals, device: Device) -> Attempt:
            roots = prepared.roots[chunk] if quantity.needs_roots else None
            values, error = from_outputs(np, quantity, *integrals, parity[chunk], roots)
            return Attempt(rows[chunk], values, error, prepared.status[chunk])

        yield from scheduling.integrate(self.work, prepared, method, settings, finish)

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
    result = ladder.blank(len(batch), prod(quantity.shape), quantity.labels, False, exact)
    ladder.climb(AtPoints(quantity, batch), result, np.arange(len(batch)), settings, progress)
    return ladder.shaped(result, batch.shape, quantity.shape)
