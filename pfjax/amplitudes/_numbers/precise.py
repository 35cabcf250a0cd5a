"""One event in high precision: both the rational coefficients and the pentagon functions.

The coefficients are evaluated in ball arithmetic, and the functions enter as balls whose radii are
their errors. How many digits cancel is not known beforehand, so the precision is raised until the
result meets the tolerance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from math import ceil, log2, log10
from typing import NamedTuple

import flint
import mpmath
import numpy as np
from jaxtyping import Complex, Float, Shaped

from pfjax._driver import accuracy
from pfjax._kinematics import mandelstam, permutations
from pfjax._status import Status
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import balls, partials
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.operations import Operations
from pfjax.amplitudes._physics.setting import Setting
from pfjax.amplitudes._physics.squares import Target
from pfjax.amplitudes._physics.subprocess import Couplings
from pfjax.precision import MAX_DIGITS, _points
from pfjax.precision._legendre import working_precision

_GUARD_DIGITS = 16  # the extra digits of the coefficients, beyond those of the functions
# A factor on the bits of the kinematics: Delta5 cancels, and the functions take x as exact.
_KINEMATICS_FACTOR = 4
# The two neighbours of a point on a spurious pole lie at the tolerance divided by these.
_NEIGHBOUR_DIVISORS = (10**4, 10**6)


class ExactEvent(NamedTuple):
    """One event, in exact numbers.

    Attributes:
        momenta: fractions, all outgoing and in the published order, multiplied by `unit`.
        unit: the power of 2 that brings them near 1. The errors are doubles, and must not overflow.
        mu2: the squared renormalisation scale, in the caller's units.
        couplings: the exact couplings, or None for a single partial amplitude.
        flavours: Nf / Nc.
        digits: the digits of the pentagon functions at the first attempt.
    """

    momenta: Shaped[np.ndarray, "6 4"]
    unit: Fraction
    mu2: Fraction
    couplings: Couplings | None
    flavours: Fraction
    digits: int


def _singularity(x: Shaped[np.ndarray, " 6"]) -> Status:
    """Return the singularity that the balls of the six invariants cannot exclude, or OK."""
    s = mandelstam.derived(mandelstam.invariants(x))
    if not s["p1s"] > 0:
        return Status.MASS_NOT_POSITIVE
    if any(0 in s[name] for name in mandelstam.PRODUCTS):
        return Status.SOFT_OR_COLLINEAR
    return Status.COPLANAR if 0 in s["delta5"] else Status.OK


def _as_ball(number: mpmath.mpc, error: float) -> flint.acb:
    """Return the ball that has this midpoint, and the error as the radius of both its parts."""
    parts = []
    for sign, mantissa, exponent, _ in number._mpc_:
        midpoint = (-1) ** sign * int(mantissa) * flint.arb(2) ** exponent
        parts.append(midpoint + flint.arb(0, error))
    return flint.acb(*parts)


def _operations(bits: int) -> Operations:
    """Return the functions and constants for arrays of balls, at the working precision."""
    return Operations(
        xp=np,
        real=np.frompyfunc(lambda z: flint.acb(z).real, 1, 1),
        conjugate=np.frompyfunc(lambda z: flint.acb(z).conjugate(), 1, 1),
        modulus=_modulus,
        log=np.frompyfunc(lambda z: abs(flint.acb(z)).log(), 1, 1),
        one=flint.acb(1),
        pi=flint.acb.pi(),
        zeta3=flint.acb(3).zeta(),
        epsilon=2.0**-bits,
    )


def _modulus(z: np.ndarray | flint.acb) -> np.ndarray:
    """Return the moduli of balls as doubles."""
    return np.asarray(abs(z)).astype(float)


def _bits(digits: int) -> int:
    """Return the working precision of the coefficients, given the digits of the functions."""
    return ceil((digits + _GUARD_DIGITS) * log2(10))


def _kinematics(target: Target, event: ExactEvent, digits: int) -> tuple[list[Brackets], Status]:
    """Return the brackets of each run, and whether the event is singular."""
    with working_precision(_KINEMATICS_FACTOR * _bits(digits)):
        runs = balls.brackets(event.momenta, target.runs, target.lips_phases)
        return runs, _singularity(runs[0].x[:, 0])


def singularity(target: Target, event: ExactEvent) -> Status:
    """Return the singularity on which an event lies, or OK if there is none."""
    _, status = _kinematics(target, event, event.digits)
    return status


def _from_remainders(
    target: Target, event: ExactEvent, first_run: Brackets, remainders: Estimate, bits: int
) -> Estimate:
    """Return the values of the target at one event, as complex balls with errors in double."""
    as_balls = np.frompyfunc(lambda number: flint.acb(balls.ball(number)), 1, 1)
    couplings = None
    if event.couplings is not None:  # each gets a last axis, for the one event
        couplings = Couplings(*(as_balls(np.array(c)[..., None]) for c in event.couplings))
    setting = Setting(
        unit=as_balls([event.unit]),
        mass2=first_run.x[0],
        invariants=first_run.invariants,
        signs=first_run.signs,
        mu2=as_balls([event.mu2]),
        couplings=couplings,
        flavours=as_balls([event.flavours]),
    )
    value, error = target(_operations(bits), remainders, setting)
    return Estimate(value[:, 0] * flint.acb(1), error[:, 0].astype(float))


def _attempt(data: Data, target: Target, event: ExactEvent, digits: int) -> Estimate | Status:
    """Return the values from functions accurate to `digits`, or the reason why there are none."""
    runs, status = _kinematics(target, event, digits)
    if status != Status.OK:
        return status
    parity = 1.0  # the event's own enters later, through str5
    quantity = partials.functions(data, target.images, target.region)
    point: _points.Point = (
        list(map(balls.fraction, runs[0].x[:, 0])),
        event.mu2 * event.unit**2,
        parity,
    )
    outcome = _points.solve(quantity, point, permutations.IDENTITY, digits)
    if outcome.status > Status.UNSTABLE or not np.isfinite(outcome.error).all():
        return outcome.status
    bits = _bits(digits)
    with working_precision(bits), np.errstate(all="ignore"):
        functions = np.array(list(map(_as_ball, outcome.values, outcome.error)), dtype=object)
        tables = partials.tables(data, target.images)
        remainders = balls.remainders(target.images, tables, runs, functions)
        return _from_remainders(target, event, runs[0], remainders, bits)


def _outcome(estimate: Estimate) -> _points.Outcome:
    """Convert balls to the numbers of mpmath, which callers get."""
    values = np.array(list(map(_points.to_mpmath, estimate.value)), dtype=object)
    return _points.Outcome(values, np.asarray(estimate.error), Status.OK)


def from_double_double(
    target: Target,
    event: ExactEvent,
    high: Complex[np.ndarray, "run 2 image remainder 1"],
    low: Complex[np.ndarray, "run 2 image remainder 1"],
    error: Float[np.ndarray, "run 2 image remainder 1"],
) -> _points.Outcome:
    """Return the values of the target, given its remainders high + low in double-double."""
    digits = _points.PAIR_BITS // 4  # about those of double-double
    runs, _ = _kinematics(target, event, digits)
    bits = 2 * _points.PAIR_BITS
    with working_precision(bits), np.errstate(all="ignore"):
        remainders = Estimate(_points.from_pairs(high, low), error)
        return _outcome(_from_remainders(target, event, runs[0], remainders, bits))


def _error_over_tolerance(target: Target, estimate: Estimate, tolerance: float) -> float:
    """Return the largest ratio of an error to what the tolerance allows."""
    with np.errstate(all="ignore"):
        values = estimate.value.astype(complex)[None]  # a batch of one event
        error = estimate.error[None]
        return float(accuracy.error_over_tolerance(values, error, tolerance, target.relative)[0])


def _converged(
    data: Data, target: Target, event: ExactEvent, tolerance: float, most_digits: int
) -> Estimate | Status:
    """Raise the digits of the functions until the result meets the tolerance, or up to a limit."""
    digits = min(event.digits, most_digits)
    while True:
        estimate = _attempt(data, target, event, digits)
        if isinstance(estimate, Status):
            return estimate
        excess = _error_over_tolerance(target, estimate, tolerance)
        if excess <= 1 or digits == most_digits:
            return estimate
        # An infinite error does not tell how many digits are missing, so then they are doubled.
        missing_digits = ceil(log10(excess)) + 1 if excess < np.inf else digits
        digits = min(most_digits, digits + missing_digits)


def _limit(
    data: Data, target: Target, event: ExactEvent, tolerance: float, most_digits: int
) -> Estimate | None:
    """Return the limit at a point that lies exactly on a spurious pole, where terms are infinite.

    Two neighbours are evaluated, at different distances and in different directions. They differ
    by more than the nearer one differs from the limit, so their difference is added to the error.
    At a true singularity that difference stays large, and the event is flagged.
    """
    size = abs(event.momenta).max()
    neighbours = []
    for seed, divisor in enumerate(_NEIGHBOUR_DIVISORS):
        percentages = np.random.default_rng(seed).integers(-99, 100, event.momenta.shape)
        step = size * percentages.astype(object) / 100 / (divisor * ceil(1 / tolerance))
        moved = event._replace(momenta=event.momenta + step)
        estimate = _converged(data, target, moved, tolerance / 4, most_digits)
        if isinstance(estimate, Status):
            return None
        neighbours.append(estimate)
    far, near = neighbours
    return Estimate(near.value, near.error + far.error + _modulus(far.value - near.value))


def solve(
    data: Data, target: Target, event: ExactEvent, tolerance: float, most_digits: int
) -> _points.Outcome:
    """Return the values of the target at one event, or NaNs with the reason as their status."""
    estimate = _converged(data, target, event, tolerance, most_digits)
    if isinstance(estimate, Status):
        is_infinite = estimate == Status.UNSTABLE
    else:
        is_infinite = _error_over_tolerance(target, estimate, tolerance) == np.inf
    if is_infinite and most_digits == MAX_DIGITS:
        estimate = _limit(data, target, event, tolerance, most_digits) or estimate
    if isinstance(estimate, Status):
        functions = partials.functions(data, target.images, target.region)
        return _points.missing(replace(functions, shape=target.relative.shape), estimate)
    return _outcome(estimate)


def solve_all(
    data: Data,
    target: Target,
    events: Iterable[ExactEvent],
    tolerance: float,
    most: int,
    workers: int,
) -> Iterator[_points.Outcome]:
    """Do `solve` for each event, with up to `most` digits, on `workers` processes."""
    arguments = ((data, target, event, tolerance, most) for event in events)
    return _points.in_parallel(solve, arguments, workers)
