"""From invariants to the coordinates of the path, with a status for each point.

The functions are wanted at 2^exponent x / mu2, where x is [point, 6] and mu2 is near 1. The same
code runs in NumPy and inside `jit`.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.interface import Formulas
from pfjax._arithmetic.recording import LOG_TWO
from pfjax._engine import path
from pfjax._engine.kernel import Points
from pfjax._kinematics import mandelstam, permutations, regions
from pfjax._kinematics.region import ANGLE, Region
from pfjax._machine.arrays import in_plain_form, namespace, with_derivatives_of, without_derivatives
from pfjax._status import Status
from pfjax._types import Array, ArrayModule, ByPoint, Coordinates, Numeric, Rows

_PAIR_ERROR = 1e-30  # of the invariants and Delta5, with a margin for telling the sign
_MARGIN = 8  # that margin
_LIKE_SIZE = 2.0**-48  # doubles whose ratio is above this add up exactly in double-double
_LARGEST_INVARIANT = 2  # it is scaled to between 2 and 4, as at the paths' origin

# Invariants by name, as `mandelstam` gives them. They are doubles, pairs or double-doubles.
Named = dict[str, Any]


class Prepared(NamedTuple):
    points: Points  # in the first channel; a point that is not OK has no useful coordinates
    status: Int[Array, " point"]
    channel: Int[Array, " point"]


def normalised(numbers: Pair, size_exponent: int = 1) -> tuple[Pair, Int[Array, " point"]]:
    """Divide each row by 2^exponent, and return it with the exponent. That rounds nothing.

    The largest number of a row is then below 2^`size_exponent`, and at least half of that.
    """
    xp = namespace(numbers)
    largest = xp.abs(without_derivatives(numbers.high)).max(axis=1)
    exponent = xp.frexp(largest)[1] - size_exponent
    # At the ends of the doubles' range the factor itself would overflow, so it comes in two.
    first = xp.ldexp(1.0, -(exponent // 2))[:, None]
    second = xp.ldexp(1.0, exponent // 2 - exponent)[:, None]
    return jax.tree.map(lambda part: part * first * second, numbers), exponent


def or_stand_in(is_good: Bool[Array, " point"], numbers: Pair, stand_in: np.ndarray) -> Pair:
    """Replace the rows of bad points, so that every number and derivative stays finite."""
    where = namespace(is_good, numbers).where
    return Pair(
        where(is_good[:, None], numbers.high, stand_in), where(is_good[:, None], numbers.low, 0.0)
    )


def _sharpened(xp: ArrayModule, exact: Named, in_double: Callable[[], Named]) -> Named:
    """Return values from double-double arithmetic, with the derivatives of `in_double()`."""
    rounded = {name: number.high for name, number in exact.items()}
    return rounded if xp is np else with_derivatives_of(rounded, in_double())


def _ordered(x: Any, ordering: str) -> Named:
    """Return all invariants after an ordering, from x [point, 6] of any number type."""
    s = mandelstam.invariants([x[:, k] for k in range(6)])
    return {name: s[permutations.renamed(name, ordering)] for name in s}


def _exact_and_rounded(x: Pair, ordering: str) -> tuple[Named, Named]:
    """Return all invariants in double-double, and rounded to doubles that have derivatives.

    They are sharpened before their products are formed, whose derivatives are made of them.
    """
    xp = namespace(x)
    fixed = without_derivatives(x)
    is_traced_for_cpu = xp is not np and not in_plain_form()
    exact = _ordered(DoubleDouble.of(fixed) if is_traced_for_cpu else fixed, ordering)
    return exact, _sharpened(xp, exact, lambda: _ordered(x.high, ordering))


def three_mass_roots(x: Pair, ordering: str) -> Float[Array, "point 3"]:
    """Return the roots sqrt(Delta3) after an ordering, in the units of x."""
    xp = namespace(x)

    def radicands(s: Named) -> Named:
        return {str(k): radicand for k, radicand in enumerate(mandelstam.radicands(s))}

    exact, rounded = _exact_and_rounded(x, ordering)
    squares = _sharpened(xp, radicands(exact), lambda: radicands(rounded))
    return xp.sqrt(xp.stack(list(squares.values()), axis=1))


def _in_first_channel(xp: ArrayModule, region: Region, channel: ByPoint, s: Named) -> Named:
    """Rename each point's invariants, so that it lies in the first channel."""
    if xp is np and not channel.any():
        return s
    rows = xp.asarray(_renaming(region, tuple(s)))[:, channel]  # [invariant, point]
    renamed = jax.tree.map(
        lambda *arrays: xp.take_along_axis(xp.stack(arrays), rows, axis=0), *s.values()
    )
    return {name: renamed[k] for k, name in enumerate(s)}


@cache
def _renaming(region: Region, names: tuple[str, ...]) -> Int[np.ndarray, "invariant channel"]:
    orderings = region.channels.values()
    return np.array([[names.index(permutations.renamed(n, o)) for o in orderings] for n in names])


def _sum_rounding(xp: ArrayModule, s: Named, is_rounded: ByPoint | bool = True) -> ByPoint:
    """Return the relative error of the products pi.pj, which are sums of the invariants."""
    smallest = abs(xp.stack([s[name] for name in mandelstam.PRODUCTS])).min(axis=0)
    return _PAIR_ERROR * (1 + 0.1 * is_rounded / smallest)


def _gram_rounding(xp: ArrayModule, s: Named, relative: ByPoint) -> tuple[ByPoint, ByPoint]:
    """Return the error of Delta5 in double-double, and that of the angle beyond rounding.

    Delta5 = cosine^2 - 4 s24 s35 s25 s34, where cosine = s24 s35 + s25 s34 - s23 s45. The angle
    takes the relative error of Delta5, and the error of the cosine over sqrt(-Delta5).
    """
    terms = abs(s["s23"] * s["s45"]), abs(s["s24"] * s["s35"]), abs(s["s25"] * s["s34"])
    cancelling = abs(s["cosine"]) * sum(terms) + 4 * terms[1] * terms[2]
    delta5 = abs(s["delta5"])
    angle_error = relative * (1 + cancelling / delta5 + sum(terms) / xp.sqrt(delta5))
    return relative * cancelling, angle_error


def in_double(region: Region, x: Pair, mu2: Pair, exponent: ByPoint, ordering: str) -> Prepared:
    """Return the coordinates as doubles. What cancels in them is computed in double-double."""
    xp = namespace(x)
    origin = np.array(region.origin, dtype=float)
    is_finite = xp.isfinite(x.high).all(axis=1)
    x, further_exponent = normalised(or_stand_in(is_finite, x, origin), _LARGEST_INVARIANT)
    exact, as_given = _exact_and_rounded(x, ordering)
    channel = xp.maximum(region.find_channel(xp, as_given), 0)

    def derived(s: Named) -> Named:
        return mandelstam.derived(_in_first_channel(xp, region, channel, s))

    s = _sharpened(xp, derived(exact), lambda: derived(as_given))
    fixed = without_derivatives(s)
    gram_error, angle_error = _gram_rounding(xp, fixed, _sum_rounding(xp, fixed))
    status = regions.classify(xp, region, as_given | {"delta5": s["delta5"]}, gram_error)
    status = xp.where(is_finite, status, Status.NOT_FINITE.value).astype(np.int8)

    # Bad points move to the origin before any root or logarithm, so that gradients stay finite.
    is_good = status == Status.OK.value
    at_origin = mandelstam.derived(mandelstam.invariants(origin))
    s = {name: xp.where(is_good, value, at_origin[name]) for name, value in s.items()}
    u = xp.stack(region.coordinates(xp, s))
    shift = (exponent + further_exponent) * np.log(2) - xp.log(mu2.high)
    return Prepared(Points(u, shift, xp.where(is_good, angle_error, 0.0)), status, channel)


def _coordinates_formula(
    formulas: Formulas, static: tuple[Region, tuple[str, ...]], rows: Rows, scale: Rows
) -> tuple[Coordinates, Numeric, Named]:
    region, names = static
    mu2, exponent = scale
    s = mandelstam.derived(dict(zip(names, rows, strict=True)))
    u = path.coordinates(formulas, (region, tuple(s)), list(s.values()))
    shift = exponent * LOG_TWO - formulas.log(mu2)
    return u, shift, {name: s[name] for name in ("cosine", "delta5")}


def in_double_double(
    region: Region, x: Pair, mu2: Pair, exponent: ByPoint, ordering: str
) -> Prepared:
    """Return the coordinates as double-doubles. These have no derivatives."""
    xp = namespace(x)
    stack = double_double.MODULE.stack
    x, further_exponent = normalised(x, _LARGEST_INVARIANT)
    as_given = _ordered(DoubleDouble.of(x), ordering)
    channel = xp.maximum(region.find_channel(xp, double_double.to_double(as_given)), 0)
    s = _in_first_channel(xp, region, channel, as_given)
    rows = stack(list(s.values()))
    scale = stack([mu2, exponent + further_exponent])
    u, shift, gram = DOUBLE_DOUBLE.formula(_coordinates_formula, (region, tuple(s)), rows, scale)

    sizes = xp.abs(x.high)
    is_far_smaller = (sizes > 0) & (sizes < _LIKE_SIZE * sizes.max(axis=1, keepdims=True))
    is_rounded = ((x.low != 0) | is_far_smaller).any(axis=1)
    relative = _sum_rounding(xp, double_double.to_double(s), is_rounded)
    gram_error, angle_error = _gram_rounding(xp, double_double.to_double(s | gram), relative)
    error = xp.where(np.arange(6)[:, None] == ANGLE, angle_error, relative)
    status = regions.classify(xp, region, double_double.to_double(as_given | gram), gram_error)
    return Prepared(Points(u, shift, error / _MARGIN), status.astype(np.int8), channel)
