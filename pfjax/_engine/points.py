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

_PAIR_ERROR = 1e-30


class Prepared(NamedTuple):
    points: Points
    status: Any
    channel: Any
    roots: Any  # [point, 3]: the three-mass roots, or None if not asked for


def _sharpened(xp: Any, function: Callable[[Any], dict[str, Any]], x: list[Pair]) -> dict[str, Any]:
    """Return the function's values from double-double arithmetic, and derivatives from double."""
    if xp is np:
        return {name: pair.high for name, pair in function(x).items()}
    exact = function([Pair(lax.stop_gradient(pair.high), pair.low) for pair in x])
    plain = function([pair.high for pair in x])
    return {k: exact[k].high + (plain[k] - lax.stop_gradient(plain[k])) for k in exact}


def _in_first_channel(xp: Any, region: Region, channel: Any, s: dict[str, Any]) -> dict[str, Any]:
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


def prepare(
    xp: Any,
    region: Region,
    high: Any,
    low: Any,
    mu2: Any,
    parity: Any,
    ordering: str,
    with_roots: bool,
) -> Prepared:
    """Take the points `high + low` [point, 6] to the first channel, after the ordering."""
    harmless = list(map(float, region.origin))  # evaluated in place of a bad point
    finite = xp.isfinite(high).all(axis=1)
    good_scale = xp.isfinite(mu2) & (mu2 > 0)
    high, low = (
        xp.where(finite[:, None], high, np.array(harmless)),
        xp.where(finite[:, None], low, 0.0),
    )
    # A power of two brings the point near 1 without rounding.
    exponent = xp.clip(
        xp.frexp(abs(high if xp is np else lax.stop_gradient(high)).max(axis=1))[1] - 2, -1000, 1000
    )
    unit = xp.ldexp(xp.ones_like(mu2), -exponent)
    x = [Pair(high[:, k] * unit, low[:, k] * unit) for k in range(6)]

    def ordered(x: Any) -> dict[str, Any]:
        s = mandelstam.invariants(x)
        return {name: s[permutations.renamed(name, ordering)] for name in s}

    signs = {name: pair.high for name, pair in ordered(x).items()}
    channel = xp.maximum(region.find_channel(xp, signs), 0)

    def mapped(x: Any) -> dict[str, Any]:
        s = ordered(x)
        found = mandelstam.derived(_in_first_channel(xp, region, channel, s))
        if with_roots:
            found |= {f"delta3_{k}": own for k, own in enumerate(mandelstam.radicands(s))}
        return found

    s = _sharpened(xp, mapped, x)
    smallest = abs(xp.stack([s[name] for name in signs if name[0] == "m" or "1" not in name])).min(
        axis=0
    )
    terms = abs(s["s23"] * s["s45"]), abs(s["s24"] * s["s35"]), abs(s["s25"] * s["s34"])
    size = abs(s["cosine"]) * sum(terms) + 4 * terms[1] * terms[2]  # of what cancels in Delta5
    noise = _PAIR_ERROR * (1 + 1e-1 / smallest)
    status = regions.classify(xp, region, signs | {"delta5": s["delta5"]}, noise * size)
    status = xp.where(abs(parity) == 1, status, Status.BAD_PARITY.value)
    status = xp.where(good_scale, status, Status.BAD_SCALE.value)
    status = xp.where(finite, status, Status.NOT_FINITE.value).astype(np.int8)

    # Bad points get harmless values before any root or logarithm, so gradients stay finite.
    good, stand_in = status == Status.OK.value, mandelstam.derived(mandelstam.invariants(harmless))
    s = {name: xp.where(good, value, stand_in.get(name, 1.0)) for name, value in s.items()}
    mu2 = xp.where(good, mu2, 1.0)
    doubt = xp.where(
        good, noise * (1 + size / abs(s["delta5"]) + sum(terms) / xp.sqrt(abs(s["delta5"]))), 0.0
    )
    shift = xp.where(good, exponent * np.log(2) - xp.log(mu2), 0.0)
    roots = None
    if with_roots:
        roots = (
            xp.sqrt(xp.stack([s[f"delta3_{k}"] for k in range(3)], axis=1)) / (unit * mu2)[:, None]
        )
    return Prepared(
        Points(xp.stack(region.coordinates(xp, s)), shift, doubt), status, channel, roots
    )
