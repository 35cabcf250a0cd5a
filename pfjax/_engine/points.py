"""From invariants to the coordinates of the path, with a status for each point.

`xp` is NumPy for `evaluate`, and `jax.numpy` inside an evaluator.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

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
from pfjax._machine.arrays import in_gpu_layout, with_slope_of
from pfjax._status import Status
from pfjax._types import (
    ArrayModule,
    ByPoint,
    Coordinates,
    Invariants,
    Number,
    Numeric,
    Rows,
)

_PAIR_ERROR = 1e-30  # of the invariants and Delta5, with a margin for telling the sign
_MARGIN = 8
_LIKE_SIZE = 2.0**-48
_LARGEST_EXPONENT = 1000


class Prepared(NamedTuple):
    points: Points
    status: ByPoint
    channel: ByPoint
    roots: Numeric  # [point, 3]: the three-mass roots, or None if not asked for


def _exact(xp: ArrayModule, x: list[Pair]) -> list[Any]:
    """Return the numbers without derivatives, in the type that compiles best."""
    if xp is np:
        return x
    return (
        lax.stop_gradient(x) if in_gpu_layout() else double_double.from_pairs(lax.stop_gradient(x))
    )


def _sharpened(xp: ArrayModule, exact: dict[str, Any], rough: Callable[[], Any]) -> dict[str, Any]:
    """Return values from double-double arithmetic, with the derivatives of `rough()` in double."""
    rounded = {name: number.high for name, number in exact.items()}
    return rounded if xp is np else with_slope_of(rounded, rough())


def _in_first_channel(
    xp: ArrayModule, region: Region, channel: ByPoint, s: dict[str, Any]
) -> dict[str, Any]:
    """Rename each point's invariants, of any type, so that it lies in the first channel."""
    if xp is np and not channel.any():
        return s
    rows = xp.asarray(_renaming(region, tuple(s)))[:, channel]
    picked = jax.tree.map(
        lambda *arrays: xp.take_along_axis(xp.stack(arrays), rows, axis=0), *s.values()
    )
    return {name: picked[k] for k, name in enumerate(s)}


@cache
def _renaming(region: Region, names: tuple[str, ...]) -> np.ndarray:
    orderings = region.channels.values()
    return np.array([[names.index(permutations.renamed(n, o)) for o in orderings] for n in names])


def _near_one(xp: ArrayModule, high: Invariants, low: Invariants) -> tuple[list[Pair], ByPoint]:
    """Return the invariants over 2^exponent, which rounds nothing, and the exponent."""
    largest = abs(high if xp is np else lax.stop_gradient(high)).max(axis=1)
    exponent = xp.clip(xp.frexp(largest)[1] - 2, -_LARGEST_EXPONENT, _LARGEST_EXPONENT)
    unit = xp.ldexp(xp.ones_like(largest), -exponent)
    return [Pair(high[:, k] * unit, low[:, k] * unit) for k in range(6)], exponent


def _sum_rounding(xp: ArrayModule, s: dict[str, ByPoint], is_rounded: ByPoint = True) -> ByPoint:
    """Return the relative error of the products pi.pj, which are sums of the invariants."""
    smallest = abs(xp.stack([s[name] for name in mandelstam.PRODUCTS])).min(axis=0)
    return _PAIR_ERROR * (1 + 0.1 * is_rounded / smallest)


def _gram_rounding(
    xp: ArrayModule, s: dict[str, ByPoint], relative: ByPoint
) -> tuple[ByPoint, ByPoint]:
    """Return the error of Delta5 in double-double, and that of the angle beyond rounding.

    Delta5 = cosine^2 - 4 s24 s35 s25 s34, where cosine = s24 s35 + s25 s34 - s23 s45. The angle
    takes the relative error of Delta5, and the error of the cosine over sqrt(-Delta5).
    """
    terms = abs(s["s23"] * s["s45"]), abs(s["s24"] * s["s35"]), abs(s["s25"] * s["s34"])
    cancelling, delta5 = abs(s["cosine"]) * sum(terms) + 4 * terms[1] * terms[2], abs(s["delta5"])
    return relative * cancelling, relative * (
        1 + cancelling / delta5 + sum(terms) / xp.sqrt(delta5)
    )


def _ordered(x: list[Number], ordering: str) -> dict[str, Number]:
    s = mandelstam.invariants(x)
    return {name: s[permutations.renamed(name, ordering)] for name in s}


def prepare(
    xp: ArrayModule,
    region: Region,
    high: Invariants,
    low: Invariants,
    mu2: ByPoint,
    parity: ByPoint,
    ordering: str,
    with_roots: bool,
    log_factor: ByPoint = 0.0,
) -> Prepared:
    """Take the points `high + low` to the first channel, after the ordering.

    The functions are those of exp(`log_factor`) x / `mu2`.
    """
    harmless = list(map(float, region.origin))  # evaluated in place of a bad point
    finite = xp.isfinite(high).all(axis=1)
    x, exponent = _near_one(
        xp, xp.where(finite[:, None], high, np.array(harmless)), xp.where(finite[:, None], low, 0.0)
    )

    # The sums are sharpened before their products, whose derivatives are made of them.
    sums = _ordered(_exact(xp, x), ordering)
    as_given = _sharpened(xp, sums, lambda: _ordered([pair.high for pair in x], ordering))
    channel = xp.maximum(region.find_channel(xp, as_given), 0)

    def in_first_channel(s: dict[str, Number]) -> dict[str, Number]:
        radicands = mandelstam.radicands(s) if with_roots else []
        return mandelstam.derived(_in_first_channel(xp, region, channel, s)) | {
            f"delta3_{k}": radicand for k, radicand in enumerate(radicands)
        }

    s = _sharpened(xp, in_first_channel(sums), lambda: in_first_channel(as_given))
    fixed = s if xp is np else lax.stop_gradient(s)
    gram_error, doubt = _gram_rounding(xp, fixed, _sum_rounding(xp, fixed))
    status = regions.classify(xp, region, as_given | {"delta5": s["delta5"]}, gram_error)
    status = xp.where(abs(parity) == 1, status, Status.BAD_PARITY.value)
    status = xp.where(xp.isfinite(mu2) & (mu2 > 0), status, Status.BAD_SCALE.value)
    status = xp.where(finite, status, Status.NOT_FINITE.value).astype(np.int8)

    # Bad points get harmless values before any root or logarithm, so gradients stay finite.
    good, stand_in = status == Status.OK.value, mandelstam.derived(mandelstam.invariants(harmless))
    s = {name: xp.where(good, value, stand_in.get(name, 1.0)) for name, value in s.items()}
    mu2, exponent = xp.where(good, mu2, 1.0), xp.where(good, exponent, 0)
    shift, roots = exponent * np.log(2) - xp.log(mu2) + log_factor, None
    if with_roots:
        roots = xp.sqrt(xp.stack([s[f"delta3_{k}"] for k in range(3)], axis=1))
        roots = roots / (xp.ldexp(xp.ones_like(mu2), -exponent) * mu2)[:, None]
    coordinates = xp.stack(region.coordinates(xp, s))
    return Prepared(Points(coordinates, shift, xp.where(good, doubt, 0.0)), status, channel, roots)


def apart_from_scale(
    xp: ArrayModule, high: ByPoint, low: ByPoint = 0.0
) -> tuple[DoubleDouble, ByPoint]:
    """Return m and the exponent, for mu2 = high + low = m / 2^exponent."""
    mantissa, exponent = xp.frexp(high)
    return DoubleDouble.of(Pair(mantissa, mantissa * (low / high))), -exponent


def _refined_coordinates(
    formulas: Formulas, static: tuple[Region, tuple[str, ...]], rows: Rows, scale: Rows
) -> tuple[Coordinates, ByPoint, dict[str, ByPoint]]:
    (region, names), (mu2, exponent) = static, scale
    s = mandelstam.derived(dict(zip(names, rows, strict=True)))
    u = path.coordinates(formulas, (region, tuple(s)), list(s.values()))
    return u, exponent * LOG_TWO - formulas.log(mu2), {k: s[k] for k in ("cosine", "delta5")}


def refine(
    xp: ArrayModule,
    region: Region,
    x: DoubleDouble,
    mu2: DoubleDouble,
    exponent: ByPoint,
    ordering: str,
) -> Prepared:
    """Do `prepare` in double-double, for the points 2^`exponent` x / `mu2`; x is [6, point].

    They must be finite, and `mu2` near 1. A point outside the region has no useful coordinates.
    """
    pairs, further = _near_one(xp, x.high.T, x.low.T)
    as_given = _ordered(double_double.from_pairs(pairs), ordering)
    channel = xp.maximum(region.find_channel(xp, double_double.rough(as_given)), 0)
    s = _in_first_channel(xp, region, channel, as_given)
    rows, scale = map(double_double.MODULE.stack, (list(s.values()), [mu2, exponent + further]))
    u, shift, gram = DOUBLE_DOUBLE.formula(_refined_coordinates, (region, tuple(s)), rows, scale)
    # Sums of doubles of like size are exact.
    sizes = abs(x.high)
    is_rounded = ((x.low != 0) | ((sizes > 0) & (sizes < _LIKE_SIZE * sizes.max(axis=0)))).any(
        axis=0
    )
    relative = _sum_rounding(xp, double_double.rough(s), is_rounded)
    gram_error, of_angle = _gram_rounding(xp, double_double.rough(s | gram), relative)
    doubt = xp.where(np.arange(6)[:, None] == ANGLE, of_angle, relative)
    status = regions.classify(xp, region, double_double.rough(as_given | gram), gram_error)
    return Prepared(Points(u, shift, doubt / _MARGIN), status, channel, None)
