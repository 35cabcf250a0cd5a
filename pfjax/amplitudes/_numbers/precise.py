"""One event in high precision: both the rational coefficients and the pentagon functions."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from math import ceil, log2, log10
from typing import Any, NamedTuple

import flint
import mpmath
import numpy as np

from pfjax._driver import accuracy
from pfjax._kinematics import mandelstam, permutations
from pfjax._status import Status
from pfjax._types import AnyArray, Momenta, Number
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import balls, partials
from pfjax.amplitudes._physics import squares
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.squares import Operations, Setting, Target
from pfjax.amplitudes._physics.subprocess import Couplings
from pfjax.precision import _points
from pfjax.precision._legendre import working_precision

_SPARE_DIGITS = 16  # that the coefficients have over the functions


class Task(NamedTuple):
    momenta: Momenta  # [leg, component] fractions, all outgoing
    mu2: Fraction
    couplings: Couplings | None
    flavours: Fraction
    digits: int  # of the functions, at the first attempt


def _singularity(x: AnyArray) -> Status:
    """Return which exact zero the balls of the invariants cannot exclude."""
    s = mandelstam.derived(mandelstam.invariants(x))
    if not s["p1s"] > 0:
        return Status.MASS_NOT_POSITIVE
    if any(0 in s[name] for name in mandelstam.PRODUCTS):
        return Status.SOFT_OR_COLLINEAR
    return Status.COPLANAR if 0 in s["delta5"] else Status.OK


def _with_error(number: Number, error: float) -> Any:
    middles = ((-1) ** sign * int(m) * flint.arb(2) ** e for sign, m, e, _ in number._mpc_)
    return flint.acb(*(part + flint.arb(0, error) for part in middles))


def _operations(bits: int) -> Operations:
    return Operations(
        np,
        real=np.frompyfunc(lambda z: flint.acb(z).real, 1, 1),
        conjugate=np.frompyfunc(lambda z: flint.acb(z).conjugate(), 1, 1),
        size=lambda balls: np.asarray(abs(balls)).astype(float),
        pi=flint.arb.pi(),
        rounding=2.0**-bits,
    )


def _attempt(data: Data, target: Target, task: Task, digits: int) -> Estimate | Status:
    bits = ceil((digits + _SPARE_DIGITS) * log2(10))
    with working_precision(4 * bits):  # Delta5 cancels, and the functions take x as exact
        events = balls.events(task.momenta, squares.RUNS[: target.runs], target.lips_phases)
        if status := _singularity(events[0].x[:, 0]):
            return status
    point: Any = list(map(balls.fraction, events[0].x[:, 0])), task.mu2, 1.0
    quantity = partials.functions(data, target.images, target.region)
    outcome = _points.solve(quantity, point, permutations.IDENTITY, digits)
    if outcome.status > Status.UNSTABLE or not np.isfinite(outcome.error).all():
        return outcome.status
    with working_precision(bits), np.errstate(all="ignore"):
        functions = np.array(list(map(_with_error, outcome.values, outcome.error)), dtype=object)
        tables = partials.tables(data, target.images)
        parts = [balls.remainders(target.images, tables, event, functions) for event in events]
        exact = np.frompyfunc(lambda number: flint.acb(balls.ball(number)), 1, 1)
        couplings = task.couplings and Couplings(
            *(exact(np.array(c)[..., None]) for c in task.couplings)
        )
        setting = Setting(exact([1]), events[0].x[0], couplings, exact([task.flavours]))
        value, error = target(
            _operations(bits), Estimate(*map(np.stack, zip(*parts, strict=True))), setting
        )
        return Estimate(value[:, 0] * flint.acb(1), error[:, 0].astype(float))


def solve(data: Data, target: Target, task: Task, tolerance: float, most: int) -> _points.Outcome:
    """Raise the functions' digits, up to `most`, until the result meets the tolerance."""
    digits = min(task.digits, most)
    while True:
        estimate = _attempt(data, target, task, digits)
        if isinstance(estimate, Status):
            missing = np.full(len(target.labels), np.nan)
            return _points.Outcome(
                np.array([mpmath.mpc("nan", "nan")] * len(missing)), missing, estimate
            )
        with np.errstate(all="ignore"):
            shortfall = accuracy.shortfall(
                np,
                estimate.value.astype(complex)[None],
                estimate.error[None],
                tolerance,
                target.relative,
            )[0]
        if shortfall <= 1 or digits == most:
            values = np.array(list(map(_points.to_mpmath, estimate.value)), dtype=object)
            return _points.Outcome(values, estimate.error, Status.OK)
        digits = min(most, digits + (ceil(log10(shortfall)) + 1 if shortfall < np.inf else digits))


def solve_all(
    data: Data, target: Target, tasks: Iterable[Task], tolerance: float, most: int, workers: int
) -> Iterator[_points.Outcome]:
    return _points.in_parallel(
        solve, ((data, target, task, tolerance, most) for task in tasks), workers
    )
