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
from pfjax._kinematics.region import Region
from pfjax._portable import packed
from pfjax._status import Status
from pfjax._types import Number

from . import _forms, _solver
from ._legendre import Numbers, working_precision

Exact = Fraction | float  # a float only for NaN and the infinities
Point = tuple[list[Exact], Exact, float]  # invariants, mu2, parity
# From a goal in digits to a request's outputs, their errors and their bits; or why there are none.
Outputs = Callable[[int], tuple[Numbers, np.ndarray, int] | Status]

_GUARD_DIGITS, _ATTEMPTS = 6, 3
PAIR_BITS = 112  # enough for two doubles


class Outcome(NamedTuple):
    values: np.ndarray  # of mpmath.mpc
    error: np.ndarray
    status: Status

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, (packed(self.values), self.error, self.status)


def input_status(point: Point) -> Status:
    x, mu2, parity = point
    if not all(isinstance(number, Fraction) for number in x):
        return Status.NOT_FINITE
    if not isinstance(mu2, Fraction) or mu2 <= 0:
        return Status.BAD_SCALE
    return Status.OK if abs(parity) == 1 else Status.BAD_PARITY


def permuted(x: Sequence[Any], ordering: str) -> dict[str, Any]:
    """Return what `mandelstam.derived` gives after an ordering."""
    s = mandelstam.invariants(x)
    return mandelstam.derived({name: s[permutations.renamed(name, ordering)] for name in s})


def status(region: Region, point: Point, ordering: str) -> Status:
    """Return whether a point lies in a region, or where else, in exact arithmetic."""
    return input_status(point) or Status(
        int(regions.classify(np, region, permuted(point[0], ordering)))
    )


def to_mpmath(number: Number) -> Any:
    """Convert without rounding, and so without regard to mpmath's global precision."""
    if not number.mid().is_finite():
        return mpmath.mpc("nan", "nan")
    parts = (map(int, part.mid().man_exp()) for part in (number.real, number.imag))
    return mpmath.mp.make_mpc(tuple(mpmath.libmp.from_man_exp(*part) for part in parts))


def missing(quantity: Quantity, cause: Status) -> Outcome:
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
    """Also return the worst error over that of so many digits, relative to max(1, |value|).

    `sign` is that of Im tr5, and the `radicands` are those of the three-mass roots over mu2.
    """
    parity = np.array([sign], dtype=object)
    with working_precision(bits + 64):
        roots = np.array([[_forms.ball(radicand).sqrt() for radicand in radicands]], dtype=object)
        exact = Context(parity, roots, 1j * flint.acb.pi(), flint.acb(3).zeta())
        values = quantity.values(np, outputs[None], exact)[0] * flint.acb(1)
    rough = Context(parity.astype(float), roots.astype(float), 1j * np.pi, complex(exact.zeta3))
    error = quantity.errors(np, outputs[None].astype(complex), errors[None], rough, 2.0**-bits)[0]
    shortfall = np.max(error / np.maximum(1, abs(values.astype(complex)))) * 10.0**digits
    converted = np.array(list(map(to_mpmath, values)), dtype=object)
    return Outcome(converted, error, Status.OK if shortfall <= 1 else Status.UNSTABLE), shortfall


def refined(
    quantity: Quantity, outputs_to: Outputs, sign: int, radicands: list[Fraction], digits: int
) -> Outcome:
    """Raise the outputs' goal until every value has so many digits; see `_outcome`."""
    goal = digits + _GUARD_DIGITS
    for _ in range(_ATTEMPTS):
        if isinstance(solved := outputs_to(goal), Status):
            return missing(quantity, solved)
        outcome, shortfall = _outcome(quantity, *solved, sign, radicands, digits)
        if shortfall <= 1 or not np.isfinite(shortfall):
            break
        goal = min(goal + ceil(log10(shortfall)) + 1, digits + 60)
    return outcome


def _sign_and_radicands(point: Point, ordering: str) -> tuple[int, list[Fraction]]:
    radicands, mu2 = mandelstam.radicands(permuted(point[0], ordering)), Fraction(point[1])
    return int(point[2]) * permutations.signature(ordering), [r / mu2**2 for r in radicands]


def from_pairs(high: np.ndarray, low: np.ndarray) -> Numbers:
    """Return high + low, for complex doubles."""
    with working_precision(PAIR_BITS):
        return np.frompyfunc(lambda a, b: (flint.acb(a) + b).mid(), 2, 1)(high, low)


def finished(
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
    s, mu2 = permuted(point[0], ordering), Fraction(point[1])
    channel = int(region.find_channel(np, s))
    first = list(region.channels.values())[channel]
    x = [s[permutations.renamed(name, first)] for name in mandelstam.VARIABLES]

    def outputs_to(goal: int) -> tuple[Numbers, np.ndarray, int] | Status:
        parts, errors, bits = _solver.solve(quantity.request, channel, x, mu2, goal)
        if not np.isfinite(errors).all():
            return Status.UNSTABLE
        with working_precision(bits + 64):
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
