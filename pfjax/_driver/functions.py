"""Pentagon functions, master integrals and monomials as a problem for the drivers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Complex, Float
from scipy.special import zeta

from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.quantities import Context, Quantity
from pfjax._basis.system import Request
from pfjax._driver import escalation
from pfjax._driver.job import Attempt, Given, Job, Task
from pfjax._driver.problem import Amplification, Inputs, Kinematics, Screened
from pfjax._driver.settings import Settings
from pfjax._engine import points
from pfjax._engine.integrals import Integrals, complex_values
from pfjax._inputs.checks import Batch
from pfjax._kinematics import mandelstam, permutations, regions
from pfjax._machine.arrays import namespace, without_derivatives
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import Array, ByPoint, Indices, Progress

if TYPE_CHECKING:
    from pfjax.precision._points import Outcome

_LOOSEST_TARGET = 1e-12  # a looser one would hardly save a stretch
_FACTORS = 1e3  # the size of what multiplies a function's error in a product
_ZETA3 = float(zeta(3))
_PARITIES = np.array([1.0, -1.0, np.nan])  # the rows of the table; the last gives BAD_PARITY


@dataclass(frozen=True)
class Functions:
    """A `Problem`. Its numbers are mu2 and x, and its one constant is the parity."""

    quantity: Quantity
    ordering: str

    contraction = None
    is_real = False
    relative = False
    resolution = 0.0  # x is exact
    # A twin is the same point in other units. No power of this factor is a simple fraction, so no
    # rounding error recurs.
    twin_factors = np.full(7, np.pi / 4)

    @property
    def request(self) -> Request:
        return self.quantity.request

    @property
    def shape(self) -> tuple[int, ...]:
        return self.quantity.shape

    @property
    def amplification(self) -> Amplification:
        return Amplification.NONE if self.quantity.factors is None else Amplification.MILD

    def screen(self, numbers: Pair, parity: ByPoint) -> Screened:
        xp = namespace(numbers)
        mu2 = numbers.high[:, 0]
        status = xp.where(abs(parity) == 1, np.int8(Status.OK), np.int8(Status.BAD_PARITY))
        status = xp.where((mu2 > 0) & (mu2 < np.inf), status, np.int8(Status.BAD_SCALE))
        is_finite = xp.isfinite(numbers.high[:, 1:]).all(axis=1)
        status = xp.where(is_finite, status, np.int8(Status.NOT_FINITE))

        is_good = status == Status.OK.value
        stand_in = np.array([1, *self.request.region.origin], dtype=float)
        numbers = points.or_stand_in(is_good, numbers, stand_in)
        scale, scale_exponent = points.normalised(numbers[:, :1])
        x, x_exponent = points.normalised(numbers[:, 1:])
        variables = Pair(xp.hstack([scale.high, x.high]), xp.hstack([scale.low, x.low]))
        inputs = Inputs(variables, x_exponent - scale_exponent, xp.where(is_good, parity, 1.0))
        return Screened(status, inputs, xp.zeros_like(status))

    def kinematics(self, arithmetic: Arithmetic, inputs: Inputs) -> Kinematics:
        return Kinematics(inputs.variables[:, 1:])

    def distance_to_edge(self, kinematics: Kinematics) -> ByPoint:
        return mandelstam.distance_to_edge(namespace(kinematics), kinematics.x.high.T)

    def target_accuracy(self, error_ratio: ByPoint, settings: Settings) -> ByPoint:
        allowed = settings.tolerance if settings.digits is None else 10.0**-settings.digits
        if self.amplification is Amplification.MILD:
            allowed /= _FACTORS
        return namespace(error_ratio).full_like(error_ratio, min(allowed, _LOOSEST_TARGET))

    def results(
        self, inputs: Inputs, kinematics: Kinematics, sums: Integrals
    ) -> tuple[Complex[Array, "point value"], Float[Array, "point value"]]:
        xp = namespace(sums)
        roots: Any = None
        if self.quantity.needs_roots:  # in units of mu2
            unit = xp.ldexp(1.0, inputs.exponent) / inputs.variables.high[:, 0]
            roots = points.three_mass_roots(kinematics.x, self.ordering) * unit[:, None]
        parity = inputs.constants * permutations.signature(self.ordering)
        outputs = complex_values(sums.parts)
        values = self.quantity.values(xp, outputs, Context(parity, roots, 1j * np.pi, _ZETA3))
        # An error has no derivative, and |z| has none at 0.
        outputs, roots = without_derivatives((outputs, roots))
        moduli = Context(parity, roots, np.pi, _ZETA3)
        return values, self.quantity.errors(xp, outputs, sums.error, moduli, 2 * DOUBLE.epsilon)


@dataclass(frozen=True)
class _Fallback:
    """A `job.Fallback`. The high-precision engine is imported only when a point needs it."""

    problem: Functions
    job: Job

    def cause(self, row: int, status: Status) -> Status:
        """Only a zero needs the check: 31 digits may have been too few to tell it."""
        if status not in (Status.COPLANAR, Status.SOFT_OR_COLLINEAR):
            return status
        from pfjax.precision import _points

        region = self.problem.request.region
        return _points.status(region, self.job.exact(row), self.problem.ordering)

    def results(
        self, row: int, high: np.ndarray, low: np.ndarray, error: np.ndarray
    ) -> "Outcome | None":
        from pfjax.precision import _points

        digits = self.job.settings.digits
        assert digits is not None
        point = self.problem.quantity, self.job.exact(row), self.problem.ordering
        outcome = _points.from_double_double(*point, digits, _points.from_pairs(high, low), error)
        return outcome if outcome.status == Status.OK else None

    def solve(
        self, rows: Indices, error_ratio: np.ndarray, digits: int, most_digits: int
    ) -> Iterator[Attempt]:
        from pfjax.precision import _anywhere, _points

        settings = self.job.settings
        solve = _points.solve if settings.region else _anywhere.solve
        quantity = self.problem.quantity
        calls = ((quantity, self.job.exact(row), settings.ordering, digits) for row in rows)
        outcomes = _points.in_parallel(solve, calls, min(settings.workers or 1, len(rows)))
        return (Attempt.of_outcome(*pair) for pair in zip(rows, outcomes, strict=True))


def table(tolerance: float) -> Task:
    """Return the table that all points share. It has a row for each parity."""
    return Task.supported(np.zeros(len(_PARITIES)), tolerance, _PARITIES)


def row_of(parity: Array) -> Array:
    """Return each point's row of the `table`."""
    xp = namespace(parity)
    return xp.where(parity == 1, 0, xp.where(parity == -1, 1, 2))


def job(problem: Functions, batch: Batch, settings: Settings) -> Job:
    given = Given(batch.shape, batch.mu2, batch.x, np.asarray(row_of(batch.parity)))
    rows = table(settings.tolerance)
    return Job((problem,), _Fallback, rows, given, problem.quantity.labels, problem.shape, settings)


def evaluate(
    quantity: Quantity, batch: Batch, settings: Settings, progress: Progress | None = None
) -> Result:
    quantity = quantity.in_region(settings.region or regions.PRODUCTION, settings.orderings)
    problem = Functions(quantity, settings.ordering)
    return escalation.evaluate(job(problem, batch, settings), progress)
