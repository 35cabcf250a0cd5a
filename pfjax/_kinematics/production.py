"""The six channels in which two massless legs come in.

The first is 45 -> 123. In the frame with the beams along the axis and y1 = 0, its coordinates are
log m, log pT2, log pT3, the rapidities y2 and y3, and log tan(dphi23 / 2).
"""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from jaxtyping import Float

from pfjax._kinematics import fourvectors, mandelstam, sampling
from pfjax._kinematics.mandelstam import ByName
from pfjax._kinematics.permutations import renamed
from pfjax._kinematics.region import Region, log_tangent, two_jets
from pfjax._status import Status
from pfjax._types import Array, ArrayModule, Number, Numeric

CHANNELS = {"45": "2345", "35": "2453", "34": "2534", "25": "3425", "24": "3542", "23": "4523"}


def find_channel(xp: ArrayModule, s: ByName) -> Array:
    """Return the index in `CHANNELS` of the channel whose signs the invariants have, or -1."""
    channel = -1
    for k, ordering in enumerate(CHANNELS.values()):
        a, b, c, d = (s[renamed(name, ordering)] > 0 for name in ("m12", "m13", "s23", "s45"))
        channel = xp.where(a & b & c & d, k, channel)
    # In each channel, two of the six sij are positive, and two of the four m1j.
    positive_sij = sum(xp.where(s[f"s{incoming}"] > 0, 1, 0) for incoming in CHANNELS)
    positive_m1j = sum(xp.where(s[f"m1{j}"] > 0, 1, 0) for j in "2345")
    return xp.where((positive_sij == 2) & (positive_m1j == 2), channel, -1)


def quantities(xp: ArrayModule, u: Numeric) -> ByName:
    """Return the `region.QUANTITIES` at the coordinates, in forms in which nothing cancels."""
    p1s = xp.exp(2 * u[0])
    pt2, pt3, half2, half3, tangent, back2, back3, cos2, sine = two_jets(xp, u)
    k45 = (pt2 - pt3) ** 2 + 4 * pt2 * pt3 * cos2  # pT1^2
    mt = xp.sqrt(p1s + k45)  # the transverse mass of p1

    # The light-cone components E + pz and E - pz: of p2, of p3, and of the whole final state.
    plus2 = pt2 * half2 * half2
    minus2 = pt2 * back2 * back2
    plus3 = pt3 * half3 * half3
    minus3 = pt3 * back3 * back3
    plus = mt + plus2 + plus3
    minus = mt + minus2 + minus3
    s24 = -plus * minus2
    s25 = -minus * plus2
    s34 = -plus * minus3
    s35 = -minus * plus3
    s45 = plus * minus
    q = {"p1s": p1s, "s24": s24, "s25": s25, "s34": s34, "s35": s35, "s45": s45, "k45": k45}

    ratio = half2 * back3  # exp((y2 - y3) / 2)
    inverse = half3 * back2
    two_sinh = ratio - inverse  # 2 sinh((y2 - y3) / 2)
    versine = tangent * sine  # 1 - cos(dphi23)
    leading = versine + ratio * two_sinh  # exp(y2 - y3) - cos(dphi23)
    trailing = versine - inverse * two_sinh  # exp(y3 - y2) - cos(dphi23)
    for j, k, pt, other, half, back, gaps in (
        (2, 3, pt2, pt3, half2, back2, (leading, trailing)),
        (3, 2, pt3, pt2, half3, back3, (trailing, leading)),
    ):
        # In the transverse plane, -p1 has the component `recoil` along pj. The square of its other
        # component is `across`.
        recoil = pt - other + 2 * other * cos2
        across = (other * sine) ** 2
        total = mt + xp.where(recoil > 0, recoil, -recoil)
        mt_plus_recoil = xp.where(recoil > 0, total, (p1s + across) / total)
        q[f"m1{j}"] = pt * (mt * (half - back) ** 2 + 2 * mt_plus_recoil)
        q[f"s1{j}"] = p1s + q[f"m1{j}"]
        q[f"d45{j}"] = -2 * s45 * pt * recoil
        for beam, boost, gap in ((4, half, gaps[0]), (5, back, gaps[1])):
            other_beam = 9 - beam
            along = recoil + mt * boost * boost
            q[f"k{j}{beam}"] = along**2 + across
            q[f"d{j}{beam}{other_beam}"] = 2 * s45 * pt * along
            q[f"d{j}{beam}{k}"] = 2 * q[f"s{j}{beam}"] * (along * other * gap - across)

    # <2|1|3] is a sum over the two beams, of these sizes.
    first = plus * back2 * back3
    second = minus * half2 * half3
    difference = (pt2 - pt3) * two_sinh - mt * (half2 * half3 - back2 * back3)
    separation = two_sinh**2 + 2 * versine
    return q | {
        "s14": -k45 - mt * (plus2 + plus3),
        "s15": -k45 - mt * (minus2 + minus3),
        "s23": pt2 * pt3 * separation,
        "m14": -plus * mt,
        "m15": -minus * mt,
        "k23": (difference**2 + 4 * s45 * cos2) / separation,
        "d234": -2 * pt2 * pt3 * first * (2 * second * cos2 + difference),
        "d235": -2 * pt2 * pt3 * second * (2 * first * cos2 - difference),
        "c": 2 * s45 * pt2 * pt3 * (1 - versine),
        "r1": xp.sqrt((mt * (plus2 + plus3 - minus2 - minus3)) ** 2 + 4 * s45 * k45),
        "r2": xp.sqrt((s24 - s35) ** 2 + p1s * (p1s - 2 * (s24 + s35))),
        "r3": xp.sqrt((s25 - s34) ** 2 + p1s * (p1s - 2 * (s25 + s34))),
        "t": 2 * s45 * pt2 * pt3 * sine,
    }


def coordinates(xp: ArrayModule, s: ByName) -> list[Any]:
    """Return the six coordinates, from the result of `mandelstam.derived`."""
    boost = s["m14"] / s["m15"]
    ratios = (
        s["p1s"],
        s["s24"] * s["s25"] / s["s45"],
        s["s34"] * s["s35"] / s["s45"],
        s["s25"] / s["s24"] * boost,
        s["s35"] / s["s34"] * boost,
    )
    return [*(xp.log(ratio) / 2 for ratio in ratios), log_tangent(xp, s)]


def triangle(q: Callable[[str], Number], first: str, second: str) -> tuple[Number, ...]:
    """Return a, b, c, a - b + c and a + b - c, for the triangle function of two invariants."""
    a, b, c = map(q, (first, second, "p1s"))
    if first == "s45":
        return a, b, c, q("s12") + q("s13"), q("m12") + q("m13") + 2 * b
    return a, b, c, a - b + c, a + b - c


def typical(generator: np.random.Generator, count: int) -> Float[np.ndarray, "6 point"]:
    """Draw likely events: half are flat with cuts, and half have softer and more forward jets."""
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
