"""All invariants and Gram determinants, from the six independent invariants."""

from typing import Any

from pfjax._types import ArrayModule, Numeric

VARIABLES = ("p1s", "s12", "s23", "s34", "s45", "s15")
PRODUCTS = ("s23", "s24", "s25", "s34", "s35", "s45", "m12", "m13", "m14", "m15")  # all 2 pi.pj


def invariants(x: Numeric) -> dict[str, Any]:
    """Return every sij, and m1j = s1j - p1s, from the six independent invariants."""
    p1s, s12, s23, s34, s45, s15 = x
    s = dict(zip(VARIABLES, x, strict=True))
    s |= {"s13": p1s - s12 - s23 + s45, "s14": p1s + s23 - s45 - s15, "s24": s15 - s23 - s34}
    s |= {"s25": p1s - s12 + s34 - s15, "s35": s12 - s34 - s45}
    return s | {"m12": s12 - p1s, "m13": s45 - s12 - s23, "m14": s23 - s45 - s15, "m15": s15 - p1s}


def derived(s: dict[str, Any]) -> dict[str, Any]:
    """Add Delta5, and `cosine` = 2 s45 pT2 pT3 cos(dphi23), to the invariants."""
    first, second = s["s24"] * s["s35"], s["s25"] * s["s34"]
    cosine = first + second - s["s23"] * s["s45"]
    return s | {"cosine": cosine, "delta5": cosine * cosine - (first + first) * (second + second)}


def radicands(s: dict[str, Any]) -> list[Any]:
    """Return the squares of the three-mass roots, in arithmetic that needs no constants."""
    pairs = [(s["s23"], s["s45"]), (s["s24"], s["s35"]), (s["s25"], s["s34"])]
    return [(s["p1s"] - a - b) * (s["p1s"] - a - b) - (a + a) * (b + b) for a, b in pairs]


def permuted_roots(ordering: str) -> list[int]:
    """Return which three-mass root an ordering puts in the place of each."""
    pairs = [ordering[0] + leg for leg in ordering[1:]]
    partners = [set(pair) - {"2"} if "2" in pair else set("345") - set(pair) for pair in pairs]
    return [int(leg) - 3 for (leg,) in partners]


def gram_rounding(s: dict[str, Any]) -> Any:
    """Return how far Delta5 can move when the six invariants are rounded to doubles."""
    pairs = (("s23", "s45"), ("s24", "s35"), ("s25", "s34"))
    products = [s[a] * s[b] for a, b in pairs]
    slope = sum(
        abs(2 * product - sum(products)) * (abs(s[a]) + abs(s[b]))
        for product, (a, b) in zip(products, pairs, strict=True)
    )
    return slope * sum(abs(s[name]) for name in VARIABLES) / 2**51


def distance_to_edge(xp: ArrayModule, x: Numeric) -> Numeric:
    """Return roughly how far invariants of order 1 can move before a product or Delta5 vanishes."""
    s = derived(invariants(x))
    smallest = abs(xp.stack([s[name] for name in (*PRODUCTS, "p1s")])).min(axis=0)
    return xp.maximum(xp.minimum(smallest, abs(s["delta5"]) / gram_rounding(s) / 2**51), 2.0**-56)
