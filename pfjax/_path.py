"""Coordinates in which the channel 45 -> 123 is all of R^6, so straight paths never leave it.

With the beams along the axis, they are log m, log pT2, log pT3, y2 - y1, y3 - y1 and
log tan(dphi23 / 2). The formulas are arranged to avoid cancellations. They serve both engines:
`xp` is `jax.numpy`, or anything else with `exp`, `log`, `sqrt` and `where`.
"""

from typing import Any

# m1j is s1j - p1s, kt1 is pT1^2, r1..r3 are the three-mass roots, and t is Im tr5.
INVARIANTS = ("p1s", "s12", "s13", "s14", "s15", "s23", "s24", "s25", "s34", "s35", "s45")
QUANTITIES = (*INVARIANTS, "m12", "m13", "m14", "m15", "kt1", "r1", "r2", "r3", "t")

# Multiplying the invariants by exp(L) moves the coordinates by L times this.
SCALING = (0.5, 0.5, 0.5, 0.0, 0.0, 0.0)


def quantities(xp: Any, u: Any) -> list[Any]:
    """Return `QUANTITIES` at the coordinates `u`."""
    p1s, a, b = xp.exp(2 * u[0]), xp.exp(u[1]), xp.exp(u[2])
    half2, half3, tangent = xp.exp(u[3] / 2), xp.exp(u[4] / 2), xp.exp(u[5])
    back2, back3 = 1 / half2, 1 / half3
    cos2 = 1 / (1 + tangent * tangent)  # of half the angle
    sine = 2 * tangent * cos2
    kt1 = (a - b) ** 2 + 4 * a * b * cos2
    mt = xp.sqrt(p1s + kt1)
    plus2, minus2 = a * half2 * half2, a * back2 * back2
    plus3, minus3 = b * half3 * half3, b * back3 * back3
    plus, minus = mt + plus2 + plus3, mt + minus2 + minus3

    def with_boson(own: Any, other: Any, sinh: Any) -> Any:
        recoil = own - other + 2 * other * cos2
        total = mt + xp.where(recoil > 0, recoil, -recoil)
        gap = xp.where(recoil > 0, total, (p1s + (other * sine) ** 2) / total)
        return own * (mt * sinh * sinh + 2 * gap)

    m12, m13 = with_boson(a, b, half2 - back2), with_boson(b, a, half3 - back3)
    s23 = a * b * ((half2 * back3 - half3 * back2) ** 2 + 2 * tangent * sine)
    s24, s25, s34, s35 = -plus * minus2, -minus * plus2, -plus * minus3, -minus * plus3
    s14, s15 = -kt1 - mt * (plus2 + plus3), -kt1 - mt * (minus2 + minus3)
    s45 = plus * minus
    return [
        *(p1s, p1s + m12, p1s + m13, s14, s15, s23, s24, s25, s34, s35, s45),
        *(m12, m13, -plus * mt, -minus * mt, kt1),
        xp.sqrt((mt * (plus2 + plus3 - minus2 - minus3)) ** 2 + 4 * s45 * kt1),
        xp.sqrt((s24 - s35) ** 2 + p1s * (p1s - 2 * (s24 + s35))),
        xp.sqrt((s25 - s34) ** 2 + p1s * (p1s - 2 * (s25 + s34))),
        2 * s45 * a * b * sine,
    ]


def coordinates(xp: Any, s: dict[str, Any]) -> list[Any]:
    """Return the coordinates of a point, given what `_regions.derived` finds for it."""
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
