"""All invariants and Gram determinants, from the six independent invariants."""

from collections.abc import Iterable
from typing import Any, Protocol, TypeAlias

from jaxtyping import Float

from pfjax._types import Array, ArrayModule

# Kinematic quantities by their names, such as "s12". All values have one type, which is the
# caller's choice: arrays, double-doubles, fractions, FLINT's balls, or polynomials.
ByName: TypeAlias = dict[str, Any]

VARIABLES = ("p1s", "s12", "s23", "s34", "s45", "s15")
PRODUCTS = ("s23", "s24", "s25", "s34", "s35", "s45", "m12", "m13", "m14", "m15")  # all 2 pi.pj
_DISJOINT_PAIRS = (("s23", "s45"), ("s24", "s35"), ("s25", "s34"))  # one for each three-mass root
_ROUNDING_UNIT = 2**51  # rounding moves a sum of invariants by at most their size over this
_LEAST_DISTANCE = 2.0**-56


class _Additive(Protocol):
    def __add__(self, other: Any, /) -> Any: ...
    def __sub__(self, other: Any, /) -> Any: ...


def invariants(x: Iterable[_Additive]) -> ByName:
    """Return every sij, and m1j = s1j - p1s, from the six independent invariants."""
    p1s, s12, s23, s34, s45, s15 = x
    s = dict(zip(VARIABLES, x, strict=True))
    s |= {"s13": p1s - s12 - s23 + s45, "s14": p1s + s23 - s45 - s15, "s24": s15 - s23 - s34}
    s |= {"s25": p1s - s12 + s34 - s15, "s35": s12 - s34 - s45}
    return s | {"m12": s12 - p1s, "m13": s45 - s12 - s23, "m14": s23 - s45 - s15, "m15": s15 - p1s}


def derived(s: ByName) -> ByName:
    """Add Delta5, and `cosine` = 2 s45 pT2 pT3 cos(dphi23), to the invariants.

        cosine = s24 s35 + s25 s34 - s23 s45,        Delta5 = cosine^2 - 4 s24 s35 s25 s34

    This uses no numerical constants, so that it works for every number type.
    """
    first = s["s24"] * s["s35"]
    second = s["s25"] * s["s34"]
    cosine = first + second - s["s23"] * s["s45"]
    return s | {"cosine": cosine, "delta5": cosine * cosine - (first + first) * (second + second)}


def radicands(s: ByName) -> list[Any]:
    """Return the squares of the three-mass roots: (p1s - a - b)^2 - 4 a b, for disjoint pairs."""
    pairs = [(s[a], s[b]) for a, b in _DISJOINT_PAIRS]
    return [(s["p1s"] - a - b) * (s["p1s"] - a - b) - (a + a) * (b + b) for a, b in pairs]


def permuted_roots(ordering: str) -> list[int]:
    """Return, for each three-mass root, the index of the root that an ordering turns it into."""
    pairs = [ordering[0] + leg for leg in ordering[1:]]
    partners = [set(pair) - {"2"} if "2" in pair else set("345") - set(pair) for pair in pairs]
    return [int(leg) - 3 for (leg,) in partners]


def gram_rounding(s: ByName) -> Any:
    """Return how far Delta5 can move when the six invariants are rounded to doubles."""
    products = [s[a] * s[b] for a, b in _DISJOINT_PAIRS]
    slope = sum(
        abs(2 * product - sum(products)) * (abs(s[a]) + abs(s[b]))
        for product, (a, b) in zip(products, _DISJOINT_PAIRS, strict=True)
    )
    return slope * sum(abs(s[name]) for name in VARIABLES) / _ROUNDING_UNIT


def distance_to_edge(xp: ArrayModule, x: Float[Array, "6 ..."]) -> Float[Array, "..."]:
    """Return roughly how far invariants of order 1 can move before a product or Delta5 vanishes."""
    s = derived(invariants(x))
    smallest = abs(xp.stack([s[name] for name in (*PRODUCTS, "p1s")])).min(axis=0)
    to_coplanar = abs(s["delta5"]) / gram_rounding(s) / _ROUNDING_UNIT
    return xp.maximum(xp.minimum(smallest, to_coplanar), _LEAST_DISTANCE)
