"""The decay 1 -> 2345.

In the rest frame of p4 + p5, with those two along the axis, the coordinates are log sqrt(s45),
log pT2, log pT3, y2, y3 and log tan(dphi23 / 2).
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from jaxtyping import Float

from pfjax._kinematics import fourvectors, mandelstam, sampling
from pfjax._kinematics.mandelstam import ByName
from pfjax._kinematics.region import Region, log_tangent, two_jets
from pfjax._status import Status
from pfjax._types import Array, ArrayModule, Number, Numeric

_PAIRS = ("23", "24", "25", "34", "35", "45")


def _others(legs: str) -> list[str]:
    """Return the massless legs that are not among these."""
    return [leg for leg in "2345" if leg not in legs]


def find_channel(xp: ArrayModule, s: ByName) -> Array:
    """Return 0 inside the region, and -1 outside. All orderings give the same, single channel."""
    return xp.where(sum(xp.where(s[f"s{pair}"] > 0, 1, 0) for pair in _PAIRS) == 6, 0, -1)


def quantities(xp: ArrayModule, u: Numeric) -> ByName:
    """Return the `region.QUANTITIES` at the coordinates, in forms in which nothing cancels."""
    energy = xp.exp(u[0])  # sqrt(s45)
    pt2, pt3, half2, half3, tangent, back2, back3, _, sine = two_jets(xp, u)
    ratio = half2 * back3  # exp((y2 - y3) / 2)
    inverse = half3 * back2
    two_sinh = ratio - inverse  # 2 sinh((y2 - y3) / 2)
    versine = tangent * sine  # 1 - cos(dphi23)
    q = {
        "s23": pt2 * pt3 * (two_sinh**2 + 2 * versine),
        "s24": energy * pt2 * back2 * back2,
        "s25": energy * pt2 * half2 * half2,
        "s34": energy * pt3 * back3 * back3,
        "s35": energy * pt3 * half3 * half3,
        "s45": energy * energy,
    }

    def s(i: str, j: str) -> Number:
        return q["s" + "".join(sorted(i + j))]

    for i in "2345":
        j, k, n = _others(i)
        q[f"s1{i}"] = s(j, k) + s(j, n) + s(k, n)
        q[f"m1{i}"] = -(s(i, j) + s(i, k) + s(i, n))
    unit = 2 * q["s45"] * pt2 * pt3
    q |= {"p1s": q["s12"] - q["m12"], "c": unit * (1 - versine), "t": unit * sine}

    # For each way to pair the legs, c_ij = s_ik s_jn + s_in s_jk - s_ij s_kn.
    cosines = {"23": q["c"]}
    cosines |= {
        "24": unit * (versine + ratio * two_sinh),
        "25": unit * (versine - inverse * two_sinh),
    }
    for pair in _PAIRS:
        i, j = list(pair)
        k, n = _others(pair)
        for leg in (k, n):
            q[f"d{pair}{leg}"] = -2 * s(i, leg) * s(j, leg) - cosines[min(pair, k + n)]
        q[f"k{pair}"] = (q[f"d{pair}{k}"] ** 2 + q["t"] ** 2) / (4 * s(i, k) * s(j, k) * s(i, j))
    for root, pair in (("r1", "45"), ("r2", "24"), ("r3", "25")):
        i, j = list(pair)
        k, n = _others(pair)
        imbalance = (s(i, k) - s(j, n)) + (s(i, n) - s(j, k))  # m1j - m1i
        q[root] = xp.sqrt(imbalance**2 + 4 * s(i, j) * q[f"k{pair}"])
    return q


def coordinates(xp: ArrayModule, s: ByName) -> list[Any]:
    """Return the six coordinates, from the result of `mandelstam.derived`."""
    ratios = (
        s["s45"],
        s["s24"] * s["s25"] / s["s45"],
        s["s34"] * s["s35"] / s["s45"],
        s["s25"] / s["s24"],
        s["s35"] / s["s34"],
    )
    return [*(xp.log(ratio) / 2 for ratio in ratios), log_tangent(xp, s)]


def triangle(q: Callable[[str], Number], first: str, second: str) -> tuple[Number, ...]:
    """Return a, b, c, a - b + c and a + b - c, for the triangle function of two invariants.

    That function is symmetric, and its formula needs the largest argument, p1s, first.
    """
    sums = (-(q(f"m1{name[1]}") + q(f"m1{name[2]}")) for name in (second, first))
    return q("p1s"), q(first), q(second), *sums


def typical(generator: np.random.Generator, count: int) -> Float[np.ndarray, "6 point"]:
    """Draw likely events: half are flat, and half are weighted toward the poles of QCD."""
    p = sampling.sample_momenta(8 * count, int(generator.integers(2**31)), region="decay")
    s = mandelstam.derived(mandelstam.invariants(fourvectors.from_partons(np, p)[0].T))
    weight = 1 / np.sort([s[f"s{pair}"] for pair in _PAIRS], axis=0)[:2].prod(axis=0)
    near_poles = np.argsort(generator.exponential(size=len(p)) / weight)[: count // 2]
    return np.array(coordinates(np, s))[:, [*near_poles, *range(count - count // 2)]]


REGION = Region(
    name="decay",
    outside=Status.DECAY,
    channels={"1": "2345"},
    find_channel=find_channel,
    coordinates=coordinates,
    quantities=quantities,
    scaling=(0.5, 0.5, 0.5, 0.0, 0.0, 0.0),
    # Four orderings leave this point as it is, which saves three quarters of the derivation.
    origin=tuple(Fraction(n, 100) for n in (100, 50, 24, 19, 24, 50)),
    typical=typical,
    dilogarithms={"L": "L", "M": "-L", "N": "L", "T": "real T"},
    triangle=triangle,
    mirrored=True,
    integrands="decay_integrands",
    archive="decay",
    further_nodes=8,  # without them, 5% of four-jet events are flagged
)
