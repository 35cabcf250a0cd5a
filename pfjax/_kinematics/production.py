"""Coordinates in which the channel 45 -> 123 is all of R^6, so straight paths never leave it.

With the beams along the axis, they are log m, log pT2, log pT3, y2 - y1, y3 - y1 and
log tan(dphi23 / 2). The formulas are arranged to avoid cancellations. They serve both engines:
`xp` is `jax.numpy`, or anything else with `exp`, `log`, `sqrt` and `where`.
"""

from typing import Any

from pfjax._kinematics.permutations import renamed

# Incoming legs: an even ordering that takes the channel 45 -> 123 there. Being even, it keeps
# the sign of tr5.
CHANNELS = {"45": "2345", "35": "2453", "34": "2534", "25": "3425", "24": "3542", "23": "4523"}

# m1j is s1j - p1s; kij is the squared momentum of p1 transverse to pi and pj; dijk is 2 sij times
# the product of p1 and pk in that transverse plane; c is 2 s45 pT2 pT3 cos(dphi23); r1..r3 are
# the three-mass roots; and t is Im tr5.
INVARIANTS = ("p1s", "s12", "s13", "s14", "s15", "s23", "s24", "s25", "s34", "s35", "s45")
TRANSVERSE = ("k23", "k24", "k25", "k34", "k35", "k45")
DOTS = tuple(f"d{name[1:]}{k}" for name in TRANSVERSE for k in "2345" if k not in name)
ROOTS = ("r1", "r2", "r3", "t")
QUANTITIES = (*INVARIANTS, "m12", "m13", "m14", "m15", *TRANSVERSE, *DOTS, "c", *ROOTS)

# Multiplying the invariants by exp(L) moves the coordinates by L times this.
SCALING = (0.5, 0.5, 0.5, 0.0, 0.0, 0.0)


def mapped(name: str) -> list[str]:
    """Return, for each channel, the invariant that plays the part of `name` in 45 -> 123."""
    return [renamed(name, ordering) for ordering in CHANNELS.values()]


def find_channel(xp: Any, s: dict[str, Any]) -> Any:
    """Return the position in `CHANNELS` of the one whose positive invariants `s` has, or -1."""
    channel = -1
    for k, (a, b, c, d) in enumerate(zip(*map(mapped, ("m12", "m13", "s23", "s45")), strict=True)):
        channel = xp.where((s[a] > 0) & (s[b] > 0) & (s[c] > 0) & (s[d] > 0), k, channel)
    return channel


def quantities(xp: Any, u: Any) -> dict[str, Any]:
    """Return `QUANTITIES` at the coordinates `u`."""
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
    for j, k, own, other, half, back, gaps in (
        (2, 3, a, b, half2, back2, (leading, trailing)),
        (3, 2, b, a, half3, back3, (trailing, leading)),
    ):
        recoil, across = own - other + 2 * other * cos2, (other * sine) ** 2
        total = mt + xp.where(recoil > 0, recoil, -recoil)
        excess = xp.where(recoil > 0, total, (p1s + across) / total)
        q[f"m1{j}"] = own * (mt * (half - back) ** 2 + 2 * excess)
        q[f"s1{j}"], q[f"d45{j}"] = p1s + q[f"m1{j}"], -2 * s45 * own * recoil
        for beam, boost, gap in ((4, half, gaps[0]), (5, back, gaps[1])):
            along = recoil + mt * boost * boost
            q[f"k{j}{beam}"] = along**2 + across
            q[f"d{j}{beam}{9 - beam}"] = 2 * s45 * own * along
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


def coordinates(xp: Any, s: dict[str, Any]) -> list[Any]:
    """Return the coordinates of a point, given what `mandelstam.derived` finds for it."""
    t = xp.sqrt(-s["delta5"])
    total = xp.sqrt(s["cosine"] ** 2 + t * t) + xp.where(s["cosine"] > 0, s["cosine"], -s["cosine"])
    boost = s["m14"] / s["m15"]
    ratios = (
        s["p1s"],
        s["s24"] * s["s25"] / s["s45"],
        s["s34"] * s["s35"] / s["s45"],
        s["s25"] / s["s24"] * boost,
        s["s35"] / s["s34"] * boost,
    )
    tangent = xp.where(s["cosine"] > 0, t / total, total / t)
    return [*(xp.log(ratio) / 2 for ratio in ratios), xp.log(tangent)]
