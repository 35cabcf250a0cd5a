"""Coordinates in which the channel 45 -> 123 is all of R^6, so straight paths never leave it.

With the beams along the axis, they are log m, log pT2, log pT3, y2 - y1, y3 - y1 and
log tan(dphi23 / 2). The formulas are arranged to avoid cancellations. They serve both engines:
`xp` is `jax.numpy`, or anything else with `exp`, `log`, `sqrt` and `where`.
"""

from typing import Any

# m1j is s1j - p1s; kij is the squared momentum of p1 transverse to pi and pj; r1..r3 are the
# three-mass roots; and t is Im tr5.
INVARIANTS = ("p1s", "s12", "s13", "s14", "s15", "s23", "s24", "s25", "s34", "s35", "s45")
TRANSVERSE = ("k23", "k24", "k25", "k34", "k35", "k45")
QUANTITIES = (*INVARIANTS, "m12", "m13", "m14", "m15", *TRANSVERSE, "r1", "r2", "r3", "t")

# Multiplying the invariants by exp(L) moves the coordinates by L times this.
SCALING = (0.5, 0.5, 0.5, 0.0, 0.0, 0.0)


def quantities(xp: Any, u: Any) -> list[Any]:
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

    def with_boson(own: Any, other: Any, half: Any, back: Any) -> tuple[Any, Any, Any]:
        """Return m1j, kj4 and kj5 for a final parton j."""
        recoil, across = own - other + 2 * other * cos2, (other * sine) ** 2
        total = mt + xp.where(recoil > 0, recoil, -recoil)
        gap = xp.where(recoil > 0, total, (p1s + across) / total)
        ahead, behind = recoil + mt * half * half, recoil + mt * back * back
        return own * (mt * (half - back) ** 2 + 2 * gap), ahead**2 + across, behind**2 + across

    m12, k24, k25 = with_boson(a, b, half2, back2)
    m13, k34, k35 = with_boson(b, a, half3, back3)
    apart = half2 * back3 - half3 * back2
    separation = apart**2 + 2 * tangent * sine
    s23 = a * b * separation
    s24, s25, s34, s35 = -plus * minus2, -minus * plus2, -plus * minus3, -minus * plus3
    s14, s15 = -k45 - mt * (plus2 + plus3), -k45 - mt * (minus2 + minus3)
    s45 = plus * minus
    k23 = (
        ((a - b) * apart - mt * (half2 * half3 - back2 * back3)) ** 2 + 4 * s45 * cos2
    ) / separation
    return [
        *(p1s, p1s + m12, p1s + m13, s14, s15, s23, s24, s25, s34, s35, s45),
        *(m12, m13, -plus * mt, -minus * mt, k23, k24, k25, k34, k35, k45),
        xp.sqrt((mt * (plus2 + plus3 - minus2 - minus3)) ** 2 + 4 * s45 * k45),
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
