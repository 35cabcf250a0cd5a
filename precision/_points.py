"""High-precision values of a quantity, point by point, on one process or several."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from math import ceil, log10
from typing import Any, NamedTuple

import flint
import mpmath
import numpy as np

from pfjax._basis.quantities import Context, Quantity
from pfjax._kinematics import mandelstam, permutations, regions
from pfjax._kinematics.mandelstam import ByName
from pfjax._kinematics.region import Region
from pfjax._portable import packed
from pfjax._status import Status

from . import _forms, _solver
from ._legendre import Ball, Numbers, working_precision

Exact = Fraction | float  # a float only for NaN and the infinities
Point = tuple[list[Exact], Exact, float]  # invariants, mu2, parity
# A request's outputs, their errors and their number of bits; or the reason why there are none.
Solved = tuple[Numbers, np.ndarray, int] | Status

_GUARD_DIGITS = 6  # the first attempt computes this many more digits than were requested
_MOST_GUARD_DIGITS = 60
_ATTEMPTS = 3
_GUARD_BITS = 64  # for the arithmetic that follows the integration
PAIR_BITS = 112  # enough for two doubles


class Outcome(NamedTuple):
    """The result at one point."""

    values: np.ndarray  # of mpmath.mpc
    error: np.ndarray
    status: Status

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, (packed(self.values), self.error, self.status)


def input_status(point: Point) -> Status:
    """Return OK if the numbers of a point are valid, whichever region it lies in."""
    x, mu2, parity = point
    if not all(isinstance(number, Fraction) for number in x):
        return Status.NOT_FINITE
    if not isinstance(mu2, Fraction) or mu2 <= 0:
        return Status.BAD_SCALE
    return Status.OK if abs(parity) == 1 else Status.BAD_PARITY


def permuted(x: Sequence[Exact], ordering: str) -> ByName:
    """Return what `mandelstam.derived` gives after an ordering."""
    s = mandelstam.invariants(x)
    return mandelstam.derived({name: s[permutations.renamed(name, ordering)] for name in s})


def status(region: Region, point: Point, ordering: str) -> Status:
    """Return whether a point lies in a region, or where else, in exact arithmetic."""
    return input_status(point) or Status(
        int(regions.classify(np, region, permuted(point[0], ordering)))
    )


def to_mpmath(number: Ball) -> mpmath.mpc:
    """Convert without rounding, and so without regard to mpmath's global precision."""
    if not number.mid().is_finite():
        return mpmath.mpc("nan", "nan")
    parts = (map(int, part.mid().man_exp()) for part in (number.real, number.imag))
    return mpmath.mp.make_mpc(tuple(mpmath.libmp.from_man_exp(*part) for part in parts))


def missing(quantity: Quantity, cause: Status) -> Outcome:
    """Return the outcome of a point that has no values, for this reason."""
    size = int(np.prod(quantity.shape))
    values = np.full(size, mpmath.mpc("nan", "nan"), dtype=object)
    return Outcome(values, np.full(size, np.nan), cause)


def _outcome(
    quantity: Quantity,
    outputs: Numbers,
    errors: np.ndarray,
    bits: int,
    sign: int,
    radicands: list[Fraction],
    digits: int,
) -> tuple[Outcome, float]:
    """Return a quantity's values from the outputs, and the largest error over its tolerance.

    The tolerance is 10^-digits max(1, |value|). `sign` is that of Im tr5, and the `radicands` are
    the squares of the three-mass roots, in units of mu2.
    """
    parity = np.array([sign], dtype=object)
    with working_precision(bits + _GUARD_BITS):
        roots = np.array([[_forms.ball(radicand).sqrt() for radicand in radicands]], dtype=object)
        zeta3 = flint.acb(3).zeta()
        exact = Context(parity, roots, 1j * flint.acb.pi(), zeta3)
        values = quantity.values(np, outputs[None], exact)[0] * flint.acb(1)
    rough = Context(parity.astype(float), roots.astype(float), 1j * np.pi, complex(zeta3))
    error = quantity.errors(np, outputs[None].astype(complex), errors[None], rough, 2.0**-bits)[0]
    over_tolerance = np.max(error / np.maximum(1, abs(values.astype(complex)))) * 10.0**digits
    converted = np.array(list(map(to_mpmath, values)), dtype=object)
    verdict = Status.OK if over_tolerance <= 1 else Status.UNSTABLE
    return Outcome(converted, np.asarray(error), verdict), over_tolerance


def refined(
    quantity: Quantity,
    outputs_to: Callable[[int], Solved],
    sign: int,
    radicands: list[Fraction],
    digits: int,
) -> Outcome:
    """Compute the outputs to more and more digits, until every value has the requested ones.

    `outputs_to` takes the target number of digits. `_outcome` explains the other arguments.
    """
    target_digits = digits + _GUARD_DIGITS
    for _ in range(_ATTEMPTS):
        if isinstance(solved := outputs_to(target_digits), Status):
            return missing(quantity, solved)
        outcome, over_tolerance = _outcome(quantity, *solved, sign, radicands, digits)
        if over_tolerance <= 1 or not np.isfinite(over_tolerance):
            break
        target_digits = min(
            target_digits + ceil(log10(over_tolerance)) + 1, digits + _MOST_GUARD_DIGITS
        )
    return outcome


def _sign_and_radicands(point: Point, ordering: str) -> tuple[int, list[Fraction]]:
    x, mu2, parity = point
    radicands = mandelstam.radicands(permuted(x, ordering))
    sign = int(parity) * permutations.signature(ordering)
    return sign, [radicand / Fraction(mu2) ** 2 for radicand in radicands]


def from_pairs(high: np.ndarray, low: np.ndarray) -> Numbers:
    """Return high + low as balls, for two arrays of complex doubles."""
    with working_precision(PAIR_BITS):
        return np.frompyfunc(lambda a, b: (flint.acb(a) + b).mid(), 2, 1)(high, low)


def from_double_double(
    quantity: Quantity,
    point: Point,
    ordering: str,
    digits: int,
    outputs: Numbers,
    errors: np.ndarray,
) -> Outcome:
    """Return a quantity from outputs that were found in double-double."""
    roots = _sign_and_radicands(point, ordering)
    return _outcome(quantity, outputs, errors, PAIR_BITS, *roots, digits)[0]


def solve(quantity: Quantity, point: Point, ordering: str, digits: int) -> Outcome:
    """Evaluate at a point of the quantity's region."""
    region = quantity.request.region
    if cause := status(region, point, ordering):
        return missing(quantity, cause)
    s = permuted(point[0], ordering)
    mu2 = Fraction(point[1])
    channel = int(region.find_channel(np, s))
    first = list(region.channels.values())[channel]
    x = [s[permutations.renamed(name, first)] for name in mandelstam.VARIABLES]

    def outputs_to(target_digits: int) -> Solved:
        parts, errors, bits = _solver.solve(quantity.request, channel, x, mu2, target_digits)
        if not np.isfinite(errors).all():
            return Status.UNSTABLE
        with working_precision(bits + _GUARD_BITS):
            outputs = np.frompyfunc(flint.acb, 2, 1)(parts[::2], parts[1::2]) / 2**bits
        return outputs, errors[::2] + errors[1::2], bits

    return refined(quantity, outputs_to, *_sign_and_radicands(point, ordering), digits)


def in_parallel(
    function: Callable[..., Outcome], calls: Iterable[tuple[Any, ...]], workers: int
) -> Iterator[Outcome]:
    """Yield the outcomes in order. Workers are fresh interpreters: forking JAX can deadlock."""
    if workers == 1:
        return (function(*arguments) for arguments in calls)
    import joblib

    jobs = (joblib.delayed(function)(*arguments) for arguments in calls)
    return joblib.Parallel(workers, backend="loky", return_as="generator", max_nbytes=None)(jobs)
