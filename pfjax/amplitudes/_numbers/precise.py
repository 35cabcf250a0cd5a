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
from pfjax._types import Momenta, Number, Numeric
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import balls, partials
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.series import Operations
from pfjax.amplitudes._physics.squares import Setting, Target
from pfjax.amplitudes._physics.subprocess import Couplings
from pfjax.precision import MAX_DIGITS, _points
from pfjax.precision._legendre import working_precision

_SPARE_DIGITS = 16  # that the coefficients have over the functions
_CLOSENESS = (10**4, 10**6)  # the tolerance over the distances of a pole's neighbours


class Task(NamedTuple):
    momenta: Momenta  # [leg, component] fractions, all outgoing, times `unit`
    unit: Fraction  # brings them near 1, since the errors are doubles and must stay in range
    mu2: Fraction  # as it was given
    couplings: Couplings | None
    flavours: Fraction
    digits: int  # of the functions, at the first attempt


def _singularity(x: Numeric) -> Status:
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
        log=np.frompyfunc(lambda z: abs(flint.acb(z)).log(), 1, 1),
        one=flint.acb(1),
        pi=flint.acb.pi(),
        zeta3=flint.acb(3).zeta(),
        rounding=2.0**-bits,
    )


def _bits(digits: int) -> int:
    return ceil((digits + _SPARE_DIGITS) * log2(10))


def _events(target: Target, task: Task, digits: int) -> tuple[list[Brackets], Status]:
    with working_precision(4 * _bits(digits)):  # Delta5 cancels, and the functions take x as exact
        events = balls.events(task.momenta, target.runs, target.lips_phases)
        return events, _singularity(events[0].x[:, 0])


def cause(target: Target, task: Task) -> Status:
    """Return why an event has no values, if that is so."""
    return _events(target, task, task.digits)[1]


def _attempt(data: Data, target: Target, task: Task, digits: int) -> Estimate | Status:
    bits = _bits(digits)
    events, status = _events(target, task, digits)
    if status:
        return status
    point: Any = list(map(balls.fraction, events[0].x[:, 0])), task.mu2 * task.unit**2, 1.0
    quantity = partials.functions(data, target.images, target.region)
    outcome = _points.solve(quantity, point, permutations.IDENTITY, digits)
    if outcome.status > Status.UNSTABLE or not np.isfinite(outcome.error).all():
        return outcome.status
    with working_precision(bits), np.errstate(all="ignore"):
        functions = np.array(list(map(_with_error, outcome.values, outcome.error)), dtype=object)
        tables = partials.tables(data, target.images)
        remainders = balls.remainders(target.images, tables, events, functions)
        return _summed(target, task, events[0], remainders, bits)


def _summed(
    target: Target, task: Task, first: Brackets, remainders: Estimate, bits: int
) -> Estimate:
    exact = np.frompyfunc(lambda number: flint.acb(balls.ball(number)), 1, 1)
    couplings = task.couplings and Couplings(
        *(exact(np.array(c)[..., None]) for c in task.couplings)
    )
    setting = Setting(
        exact([task.unit]),
        first.x[0],
        first.invariants,
        first.signs,
        exact([task.mu2]),
        couplings,
        exact([task.flavours]),
    )
    value, error = target(_operations(bits), remainders, setting)
    return Estimate(value[:, 0] * flint.acb(1), error[:, 0].astype(float))


def _outcome(estimate: Estimate) -> _points.Outcome:
    values = np.array(list(map(_points.to_mpmath, estimate.value)), dtype=object)
    return _points.Outcome(values, estimate.error, Status.OK)


def finished(
    target: Target, task: Task, high: Numeric, low: Numeric, error: Numeric
) -> _points.Outcome:
    """Return the target from remainders in double-double."""
    first = _events(target, task, _points.PAIR_BITS // 4)[0][0]
    with working_precision(2 * _points.PAIR_BITS), np.errstate(all="ignore"):
        remainders = Estimate(_points.from_pairs(high, low), error)
        return _outcome(_summed(target, task, first, remainders, 2 * _points.PAIR_BITS))


def _shortfall(target: Target, estimate: Estimate, tolerance: float) -> float:
    with np.errstate(all="ignore"):
        values, error = estimate.value.astype(complex)[None], estimate.error[None]
        return accuracy.error_over_tolerance(values, error, tolerance, target.relative)[0]


def _converged(
    data: Data, target: Target, task: Task, tolerance: float, most: int
) -> Estimate | Status:
    """Raise the functions' digits, up to `most`, until the result meets the tolerance."""
    digits = min(task.digits, most)
    while not isinstance(estimate := _attempt(data, target, task, digits), Status):
        if (shortfall := _shortfall(target, estimate, tolerance)) <= 1 or digits == most:
            break
        digits = min(most, digits + (ceil(log10(shortfall)) + 1 if shortfall < np.inf else digits))
    return estimate


def _limit(data: Data, target: Target, task: Task, tolerance: float, most: int) -> Estimate | None:
    """Approach a point that lies exactly on a spurious pole, where the terms are infinite.

    Two neighbours, at other distances and in other directions, differ by more than the nearer one
    does from the limit. At a true singularity they stay apart, and so does the error.
    """
    size, neighbours = abs(task.momenta).max(), []
    for seed, closeness in enumerate(_CLOSENESS):
        direction = (
            np.random.default_rng(seed).integers(-99, 100, task.momenta.shape).astype(object)
        )
        step = size * direction / 100 / (closeness * ceil(1 / tolerance))
        moved = task._replace(momenta=task.momenta + step)
        if isinstance(estimate := _converged(data, target, moved, tolerance / 4, most), Status):
            return None
        neighbours.append(estimate)
    far, near = neighbours
    distance = np.asarray(abs(far.value - near.value)).astype(float)
    return Estimate(near.value, near.error + far.error + distance)


def solve(data: Data, target: Target, task: Task, tolerance: float, most: int) -> _points.Outcome:
    estimate = _converged(data, target, task, tolerance, most)
    if isinstance(estimate, Status):
        is_infinite = estimate == Status.UNSTABLE
    else:
        is_infinite = _shortfall(target, estimate, tolerance) == np.inf
    if is_infinite and most == MAX_DIGITS:
        estimate = _limit(data, target, task, tolerance, most) or estimate
    if isinstance(estimate, Status):
        missing = np.full(len(target.relative), np.nan)
        return _points.Outcome(
            np.array([mpmath.mpc("nan", "nan")] * len(missing)), missing, estimate
        )
    return _outcome(estimate)


def solve_all(
    data: Data, target: Target, tasks: Iterable[Task], tolerance: float, most: int, workers: int
) -> Iterator[_points.Outcome]:
    return _points.in_parallel(
        solve, ((data, target, task, tolerance, most) for task in tasks), workers
    )
