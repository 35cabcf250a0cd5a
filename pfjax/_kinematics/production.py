"""The six channels in which two massless legs come in.

The first is 45 -> 123. With the beams along the axis, its coordinates are log m, log pT2,
log pT3, y2 - y1, y3 - y1 and log tan(dphi23 / 2).
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from pfjax._kinematics import fourvectors, mandelstam, sampling
from pfjax._kinematics.permutations import renamed
from pfjax._kinematics.region import Region, log_tangent
from pfjax._status import Status
from pfjax._types import ArrayModule, ByPoint, Coordinates

CHANNELS = {"45": "2345", "35": "2453", "34": "2534", "25": "3425", "24": "3542", "23": "4523"}


def find_channel(xp: ArrayModule, s: dict[str, Any]) -> ByPoint:
    """Return the position in `CHANNELS` of the one whose signs `s` has, or -1."""
    channel = -1
    for k, ordering in enumerate(CHANNELS.values()):
        a, b, c, d = (s[renamed(name, ordering)] > 0 for name in ("m12", "m13", "s23", "s45"))
        channel = xp.where(a & b & c & d, k, channel)
    pairs = sum(xp.where(s[f"s{incoming}"] > 0, 1, 0) for incoming in CHANNELS)
    heavy = sum(xp.where(s[f"m1{j}"] > 0, 1, 0) for j in "2345")
    return xp.where((pairs == 2) & (heavy == 2), channel, -1)


def quantities(xp: ArrayModule, u: Coordinates) -> dict[str, Any]:
    p1s, a, b = xp.exp(2 * u[0]), xp.exp(u[1]), xp.exp(u[2])
    half2, half3, tangent = xp.exp(u[3] / 2), xp.exp(u[4] / 2), xp.exp(u[5])
    back2, back3 = 1 / half2, 1 / half3
    cos2 = 1 / (1 + tangent * tangent)  # of half the angle
    sine = 2 * tangent * cos2
    k45 = (a - b) ** 2 + 4 * a * b * cos2
    mt = xp.sqrt(p1s + k45)
    plus2, minus2 = a * half2 * half2, a * back2 * back2
    plus3, minus3 = b * half3 * half3, b * back3 * back3
    plus, minus = mt + plus2 + plus3, mt + minus2 + minus3
    s24, s25, s34, s35 = -plus * minus2, -minus * plus2, -plus * minus3, -minus * plus3
    s45 = plus * minus
    q = {"p1s": p1s, "s24": s24, "s25": s25, "s34": s34, "s35": s35, "s45": s45, "k45": k45}

    ratio, inverse = half2 * back3, half3 * back2
    apart, versine = ratio - inverse, tangent * sine
    # exp(y2 - y3) - cos(dphi23), and the same for y3 - y2
    leading, trailing = versine + ratio * apart, versine - inverse * apart
    for j, k, pt, other, half, back, gaps in (
        (2, 3, a, b, half2, back2, (leading, trailing)),
        (3, 2, b, a, half3, back3, (trailing, leading)),
    ):
        recoil, across = pt - other + 2 * other * cos2, (other * sine) ** 2
        total = mt + xp.where(recoil > 0, recoil, -recoil)
        excess = xp.where(recoil > 0, total, (p1s + across) / total)
        q[f"m1{j}"] = pt * (mt * (half - back) ** 2 + 2 * excess)
        q[f"s1{j}"], q[f"d45{j}"] = p1s + q[f"m1{j}"], -2 * s45 * pt * recoil
        for beam, boost, gap in ((4, half, gaps[0]), (5, back, gaps[1])):
            along = recoil + mt * boost * boost
            q[f"k{j}{beam}"] = along**2 + across
            q[f"d{j}{beam}{9 - beam}"] = 2 * s45 * pt * along
            q[f"d{j}{beam}{k}"] = 2 * q[f"s{j}{beam}"] * (along * other * gap - across)

    # <2|1|3] is a sum over the two beams, of these sizes.
    first, second = plus * back2 * back3, minus * half2 * half3
    difference = (a - b) * apart - mt * (half2 * half3 - back2 * back3)
    separation = apart**2 + 2 * versine
    return q | {
        "s14": -k45 - mt * (plus2 + plus3),
        "s15": -k45 - mt * (minus2 + minus3),
        "s23": a * b * separation,
        "m14": -plus * mt,
        "m15": -minus * mt,
        "k23": (difference**2 + 4 * s45 * cos2) / separation,
        "d234": -2 * a * b * first * (2 * second * cos2 + difference),
        "d235": -2 * a * b * second * (2 * first * cos2 - difference),
        "c": 2 * s45 * a * b * (1 - versine),
        "r1": xp.sqrt((mt * (plus2 + plus3 - minus2 - minus3)) ** 2 + 4 * s45 * k45),
        "r2": xp.sqrt((s24 - s35) ** 2 + p1s * (p1s - 2 * (s24 + s35))),
        "r3": xp.sqrt((s25 - s34) ** 2 + p1s * (p1s - 2 * (s25 + s34))),
        "t": 2 * s45 * a * b * sine,
    }


def coordinates(xp: ArrayModule, s: dict[str, Any]) -> list[Any]:
    boost = s["m14"] / s["m15"]
    ratios = (
        s["p1s"],
        s["s24"] * s["s25"] / s["s45"],
        s["s34"] * s["s35"] / s["s45"],
        s["s25"] / s["s24"] * boost,
        s["s35"] / s["s34"] * boost,
    )
    return [*(xp.log(ratio) / 2 for ratio in ratios), log_tangent(xp, s)]


def triangle(q: Callable[[str], Any], first: str, second: str) -> tuple[Any, ...]:
    a, b, c = q(first), q(second), q("p1s")
    if first == "s45":
        return a, b, c, q("s12") + q("s13"), q("m12") + q("m13") + 2 * b
    return a, b, c, a - b + c, a + b - c


def typical(generator: np.random.Generator, count: int) -> np.ndarray:
    """Flat events with cuts, and as many with the soft and forward jets of a generator's."""
    p = sampling.sample_momenta(count // 2, int(generator.integers(2**31)))
    s = mandelstam.derived(mandelstam.invariants(fourvectors.from_partons(np, p)[0].T))
    rest = count - len(p)
    cut = np.log(generator.uniform(0.08, 0.4, rest))  # on pT / m
    log_pt = cut + generator.exponential(0.4, rest) + generator.exponential(0.35, (2, rest))
    rapidities = generator.normal(0, 1.7, (2, rest)) + generator.normal(0, 1.0, rest)
    angle = np.log(np.tan(np.pi / 2 * generator.random(rest) ** 0.8))
    return np.hstack([coordinates(np, s), [0 * cut, *log_pt, *rapidities, angle]])


REGION = Region(
    name="production",
    outside=Status.PRODUCTION,
    channels=CHANNELS,
    find_channel=find_channel,
    coordinates=coordinates,
    quantities=quantities,
    scaling=(0.5, 0.5, 0.5, 0.0, 0.0, 0.0),
    origin=tuple(Fraction(n, 100) for n in (64, 244, 66, -128, 458, -167)),
    typical=typical,
    dilogarithms={"L": "L", "M": "M", "N": "N", "T": "T"},
    triangle=triangle,
    mirrored=False,
    integrands="integrands",
    archive="system",
)
