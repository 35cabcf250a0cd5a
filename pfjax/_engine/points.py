"""From invariants to the coordinates of the path, with a status for each point.

`xp` is NumPy for `evaluate`, and `jax.numpy` inside an evaluator.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jax import lax

from pfjax._arithmetic.compensated import Pair
from pfjax._engine.kernel import Points
from pfjax._kinematics import mandelstam, permutations, regions
from pfjax._kinematics.region import Region
from pfjax._status import Status
from pfjax._types import (
    AnyArray,
    ArrayModule,
    ByPoint,
    Invariants,
    Number,
)

_PAIR_ERROR = 1e-30
_LARGEST_EXPONENT = 1000


class Prepared(NamedTuple):
    points: Points
    status: ByPoint
    channel: ByPoint
    roots: AnyArray  # [point, 3]: the three-mass roots, or None if not asked for


def _sharpened(
    xp: ArrayModule, function: Callable[[Any], dict[str, Any]], x: list[Pair]
) -> dict[str, Any]:
    """Return the function's values from double-double arithmetic, and derivatives from double."""
    if xp is np:
        return {name: pair.high for name, pair in function(x).items()}
    exact = function([Pair(lax.stop_gradient(pair.high), pair.low) for pair in x])
    plain = function([pair.high for pair in x])
    return {k: exact[k].high + (plain[k] - lax.stop_gradient(plain[k])) for k in exact}


def _in_first_channel(
    xp: ArrayModule, region: Region, channel: ByPoint, s: dict[str, Any]
) -> dict[str, Any]:
    """Rename each point's invariants, arrays or pairs, so that it lies in the first channel."""
    rows = xp.asarray(_renaming(region, tuple(s)))[:, channel]

    def picked(arrays: list[Any]) -> Any:
        return xp.take_along_axis(xp.stack(arrays), rows, axis=0)

    if isinstance(s["p1s"], Pair):
        high, low = picked([v.high for v in s.values()]), picked([v.low for v in s.values()])
        return dict(zip(s, map(Pair, high, low), strict=True))
    return dict(zip(s, picked(list(s.values())), strict=True))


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


def _gram_rounding(xp: ArrayModule, s: dict[str, ByPoint]) -> tuple[ByPoint, ByPoint]:
    """Return the error of Delta5 in double-double, and that of the coordinates beyond rounding.

    Delta5 = cosine^2 - 4 s24 s35 s25 s34, where cosine = s24 s35 + s25 s34 - s23 s45. The angle
    takes the relative error of Delta5, and the error of the cosine over sqrt(-Delta5).
    """
    smallest = abs(xp.stack([s[name] for name in mandelstam.PRODUCTS])).min(axis=0)
    relative = _PAIR_ERROR * (1 + 0.1 / smallest)  # of an invariant that is a sum of six
    terms = abs(s["s23"] * s["s45"]), abs(s["s24"] * s["s35"]), abs(s["s25"] * s["s34"])
    cancelling, delta5 = abs(s["cosine"]) * sum(terms) + 4 * terms[1] * terms[2], abs(s["delta5"])
    return relative * cancelling, relative * (
        1 + cancelling / delta5 + sum(terms) / xp.sqrt(delta5)
    )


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

    def ordered(x: list[Number]) -> dict[str, Number]:
        s = mandelstam.invariants(x)
        return {name: s[permutations.renamed(name, ordering)] for name in s}

    as_given = {name: pair.high for name, pair in ordered(x).items()}
    channel = xp.maximum(region.find_channel(xp, as_given), 0)

    def in_first_channel(x: list[Number]) -> dict[str, Number]:
        s = ordered(x)
        radicands = mandelstam.radicands(s) if with_roots else []
        return mandelstam.derived(_in_first_channel(xp, region, channel, s)) | {
            f"delta3_{k}": radicand for k, radicand in enumerate(radicands)
        }

    s = _sharpened(xp, in_first_channel, x)
    gram_error, doubt = _gram_rounding(xp, s if xp is np else lax.stop_gradient(s))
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
