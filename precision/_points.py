"""High-precision values of a quantity, point by point, on one process or several."""

from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from math import ceil, log10
from typing import Any, NamedTuple

import flint
import mpmath
import numpy as np

from pfjax._basis.quantities import Context, Quantity
from pfjax._kinematics import mandelstam, permutations, production, regions
from pfjax._portable import packed
from pfjax._status import Status

from . import _forms, _solver
from ._legendre import working_precision

Exact = Fraction | float  # a float only for NaN and the infinities
Point = tuple[list[Exact], Exact, float]  # invariants, mu2, parity

_GUARD_DIGITS, _ATTEMPTS = 6, 3


class Outcome(NamedTuple):
    values: np.ndarray  # of mpmath.mpc
    error: np.ndarray
    status: Status

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, (packed(self.values), self.error, self.status)


def _status(point: Point, ordering: str) -> tuple[Status, dict[str, Any]]:
    x, mu2, parity = point
    if not all(isinstance(number, Fraction) for number in x):
        return Status.NOT_FINITE, {}
    if not isinstance(mu2, Fraction) or mu2 <= 0:
        return Status.BAD_SCALE, {}
    if abs(parity) != 1:
        return Status.BAD_PARITY, {}
    s = mandelstam.invariants(x)
    s = mandelstam.derived({name: s[permutations.renamed(name, ordering)] for name in s})
    return Status(int(regions.classify(np, s))), s


def status(point: Point, ordering: str) -> Status:
    """Return the region of a point, in exact arithmetic."""
    return _status(point, ordering)[0]


def to_mpmath(number: Any) -> Any:
    """Convert without rounding, and so without regard to mpmath's global precision."""
    parts = (map(int, part.mid().man_exp()) for part in (number.real, number.imag))
    return mpmath.mp.make_mpc(tuple(mpmath.libmp.from_man_exp(*part) for part in parts))


def solve(quantity: Quantity, point: Point, ordering: str, digits: int) -> Outcome:
    """Refine until every value has so many digits, relative to max(1, |value|)."""
    found, s = _status(point, ordering)
    size = int(np.prod(quantity.shape))
    missing = np.full(size, mpmath.mpc("nan", "nan"), dtype=object), np.full(size, np.nan)
    if found != Status.OK:
        return Outcome(*missing, found)
    channel, mu2 = int(production.find_channel(np, s)), Fraction(point[1])
    x = [s[production.mapped(name)[channel]] for name in mandelstam.VARIABLES]
    parity = np.array([int(point[2]) * permutations.signature(ordering)], dtype=object)
    radicands = [own / mu2**2 for own in mandelstam.radicands(s)]

    goal = digits + _GUARD_DIGITS
    for _ in range(_ATTEMPTS):
        parts, errors, bits = _solver.solve(quantity.request, channel, x, mu2, goal)
        if not np.isfinite(errors).all():
            return Outcome(*missing, Status.UNSTABLE)
        with working_precision(bits + 64):
            outputs = np.frompyfunc(flint.acb, 2, 1)(parts[::2], parts[1::2])[None] / 2**bits
            roots = np.array(
                [[_forms.ball(radicand).sqrt() for radicand in radicands]], dtype=object
            )
            exact = Context(parity, roots, 1j * flint.acb.pi(), flint.acb(3).zeta())
            values = quantity.values(np, outputs, exact)[0] * flint.acb(1)
        rough = Context(parity.astype(float), roots.astype(float), 1j * np.pi, complex(exact.zeta3))
        own = (errors[::2] + errors[1::2])[None]
        error = quantity.errors(np, outputs.astype(complex), own, rough, 2.0**-bits)[0]
        shortfall = np.max(error / np.maximum(1, abs(values.astype(complex)))) * 10.0**digits
        if shortfall <= 1 or not np.isfinite(shortfall):
            break
        goal = min(goal + ceil(log10(shortfall)) + 1, digits + 60)
    converted = np.array(list(map(to_mpmath, values)), dtype=object)
    return Outcome(converted, error, Status.OK if shortfall <= 1 else Status.UNSTABLE)


def in_parallel(
    function: Callable[..., Outcome], calls: Iterable[tuple[Any, ...]], workers: int
) -> Iterator[Outcome]:
    """Yield the outcomes in order. Workers are fresh interpreters: forking JAX can deadlock."""
    if workers == 1:
        return (function(*arguments) for arguments in calls)
    import joblib

    jobs = (joblib.delayed(function)(*arguments) for arguments in calls)
    return joblib.Parallel(workers, backend="loky", return_as="generator", max_nbytes=None)(jobs)


def solve_all(
    quantity: Quantity, points: Iterable[Point], ordering: str, digits: int, workers: int
) -> Iterator[Outcome]:
    return in_parallel(solve, ((quantity, point, ordering, digits) for point in points), workers)
