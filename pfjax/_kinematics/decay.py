"""The decay 1 -> 2345.

In the rest frame of p4 + p5, with those two along the axis, the coordinates are log sqrt(s45),
log pT2, log pT3, y2, y3 and log tan(dphi23 / 2).
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from pfjax._kinematics import fourvectors, mandelstam, sampling
from pfjax._kinematics.region import Region, log_tangent
from pfjax._status import Status
from pfjax._types import ArrayModule, ByPoint, Coordinates

_PAIRS = ("23", "24", "25", "34", "35", "45")


def _others(legs: str) -> list[str]:
    return [leg for leg in "2345" if leg not in legs]


def find_channel(xp: ArrayModule, s: dict[str, Any]) -> ByPoint:
    """Every ordering takes the region to itself, so it has one channel."""
    return xp.where(sum(xp.where(s[f"s{pair}"] > 0, 1, 0) for pair in _PAIRS) == 6, 0, -1)


def quantities(xp: ArrayModule, u: Coordinates) -> dict[str, Any]:
    energy, a, b = xp.exp(u[0]), xp.exp(u[1]), xp.exp(u[2])
    half2, half3, tangent = xp.exp(u[3] / 2), xp.exp(u[4] / 2), xp.exp(u[5])
    back2, back3 = 1 / half2, 1 / half3
    cos2 = 1 / (1 + tangent * tangent)  # of half the angle
    sine = 2 * tangent * cos2
    ratio, inverse = half2 * back3, half3 * back2
    apart, versine = ratio - inverse, tangent * sine
    q = {
        "s23": a * b * (apart**2 + 2 * versine),
        "s24": energy * a * back2 * back2,
        "s25": energy * a * half2 * half2,
        "s34": energy * b * back3 * back3,
        "s35": energy * b * half3 * half3,
        "s45": energy * energy,
    }

    def s(i: str, j: str) -> Any:
        return q["s" + "".join(sorted(i + j))]

    for i in "2345":
        j, k, n = _others(i)
        q[f"s1{i}"], q[f"m1{i}"] = s(j, k) + s(j, n) + s(k, n), -(s(i, j) + s(i, k) + s(i, n))
    unit = 2 * q["s45"] * a * b
    q |= {"p1s": q["s12"] - q["m12"], "c": unit * (1 - versine), "t": unit * sine}

    # For each way to pair the legs, c_ij = s_ik s_jn + s_in s_jk - s_ij s_kn.
    cosines = {"23": q["c"]}
    cosines |= {"24": unit * (versine + ratio * apart), "25": unit * (versine - inverse * apart)}
    for pair in _PAIRS:
        (i, j), (k, n) = list(pair), _others(pair)
        for leg in (k, n):
            q[f"d{pair}{leg}"] = -2 * s(i, leg) * s(j, leg) - cosines[min(pair, k + n)]
        q[f"k{pair}"] = (q[f"d{pair}{k}"] ** 2 + q["t"] ** 2) / (4 * s(i, k) * s(j, k) * s(i, j))
    for root, pair in (("r1", "45"), ("r2", "24"), ("r3", "25")):
        (i, j), (k, n) = list(pair), _others(pair)
        imbalance = (s(i, k) - s(j, n)) + (s(i, n) - s(j, k))  # m1j - m1i
        q[root] = xp.sqrt(imbalance**2 + 4 * s(i, j) * q[f"k{pair}"])
    return q


def coordinates(xp: ArrayModule, s: dict[str, Any]) -> list[Any]:
    ratios = (
        s["s45"],
        s["s24"] * s["s25"] / s["s45"],
        s["s34"] * s["s35"] / s["s45"],
        s["s25"] / s["s24"],
        s["s35"] / s["s34"],
    )
    return [*(xp.log(ratio) / 2 for ratio in ratios), log_tangent(xp, s)]


def triangle(q: Callable[[str], Any], first: str, second: str) -> tuple[Any, ...]:
    """The function is symmetric, and its formula wants the largest argument first."""
    sums = (-(q(f"m1{name[1]}") + q(f"m1{name[2]}")) for name in (second, first))
    return q("p1s"), q(first), q(second), *sums


def typical(generator: np.random.Generator, count: int) -> np.ndarray:
    """Flat four-jet events, and as many that are drawn toward the poles of QCD."""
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
