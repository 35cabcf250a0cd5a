"""Orderings, production channels, and the test of which region a point lies in."""

from itertools import combinations, permutations
from typing import Any

from pfjax._errors import InputError
from pfjax._status import Status

VARIABLES = ("p1s", "s12", "s23", "s34", "s45", "s15")
ORDERINGS = tuple("".join(legs) for legs in permutations("2345"))

# Incoming legs: an even ordering that takes the channel 45 -> 123 there. Being even, it keeps
# the sign of tr5.
CHANNELS = {"45": "2345", "35": "2453", "34": "2534", "25": "3425", "24": "3542", "23": "4523"}


def checked(ordering: Any) -> str:
    if str(ordering) not in ORDERINGS:
        raise InputError(f"ordering must be a permutation of '2345', not {ordering!r}")
    return str(ordering)


def signature(ordering: str) -> int:
    return -1 if sum(a > b for a, b in combinations(ordering, 2)) % 2 else 1


def compose(outer: str, inner: str) -> str:
    """Return the ordering i -> outer(inner(i))."""
    return "".join(outer[int(leg) - 2] for leg in inner)


def inverse(ordering: str) -> str:
    return "".join(str(ordering.index(leg) + 2) for leg in "2345")


def invariants(x: Any) -> dict[str, Any]:
    """Return every sij, and m1j = s1j - p1s, from the six independent invariants."""
    p1s, s12, s23, s34, s45, s15 = x
    s = dict(zip(VARIABLES, x, strict=True))
    s |= {"s13": p1s - s12 - s23 + s45, "s14": p1s + s23 - s45 - s15, "s24": s15 - s23 - s34}
    s |= {"s25": p1s - s12 + s34 - s15, "s35": s12 - s34 - s45}
    return s | {"m12": s12 - p1s, "m13": s45 - s12 - s23, "m14": s23 - s45 - s15, "m15": s15 - p1s}


def renamed(name: str, ordering: str) -> str:
    """Return the invariant that an ordering puts in the place of `name`."""
    if name == "p1s":
        return name
    return name[0] + "".join(sorted(f"1{ordering}"[int(leg) - 1] for leg in name[1:]))


def derived(s: dict[str, Any]) -> dict[str, Any]:
    """Add Delta5, and `cosine` = 2 s45 pT2 pT3 cos(dphi23), to the invariants."""
    first, second = s["s24"] * s["s35"], s["s25"] * s["s34"]
    cosine = first + second - s["s23"] * s["s45"]
    return s | {"cosine": cosine, "delta5": cosine * cosine - (first + first) * (second + second)}


def radicands(s: dict[str, Any]) -> list[Any]:
    """Return the squares of the three-mass roots, in arithmetic that needs no constants."""
    pairs = [(s["s23"], s["s45"]), (s["s24"], s["s35"]), (s["s25"], s["s34"])]
    return [(s["p1s"] - a - b) * (s["p1s"] - a - b) - (a + a) * (b + b) for a, b in pairs]


def mapped(name: str) -> list[str]:
    """Return, for each channel, the invariant that plays the part of `name` in 45 -> 123."""
    return [renamed(name, ordering) for ordering in CHANNELS.values()]


def find_channel(xp: Any, s: dict[str, Any]) -> Any:
    """Return the position in `CHANNELS` of the one whose positive invariants `s` has, or -1."""
    channel = -1
    for k, (a, b, c, d) in enumerate(zip(*map(mapped, ("m12", "m13", "s23", "s45")), strict=True)):
        channel = xp.where((s[a] > 0) & (s[b] > 0) & (s[c] > 0) & (s[d] > 0), k, channel)
    return channel


def gram_rounding(s: dict[str, Any]) -> Any:
    """Return how far Delta5 can move when the six invariants are rounded to doubles."""
    pairs = (("s23", "s45"), ("s24", "s35"), ("s25", "s34"))
    products = [s[a] * s[b] for a, b in pairs]
    slope = sum(
        abs(2 * own - sum(products)) * (abs(s[a]) + abs(s[b]))
        for own, (a, b) in zip(products, pairs, strict=True)
    )
    return slope * sum(abs(s[name]) for name in VARIABLES) / 2**51


def classify(xp: Any, s: dict[str, Any], doubt: Any = 0) -> Any:
    """Return the status of each point, from what `derived` gives; `doubt` is Delta5's error."""
    pairs = ["s" + "".join(pair) for pair in combinations("2345", 2)]
    positive = sum(xp.where(s[name] > 0, 1, 0) for name in pairs)
    heavy = sum(xp.where(s[f"m1{j}"] > 0, 1, 0) for j in "2345")
    found = (positive == 2) & (heavy == 2) & (find_channel(xp, s) >= 0)
    coplanar = (s["delta5"] >= -doubt) & (s["delta5"] <= gram_rounding(s))
    zero = sum(xp.where(s[name] == 0, 1, 0) for name in (*pairs, "m12", "m13", "m14", "m15"))
    negative = sum(xp.where(s[name] < 0, 1, 0) for name in VARIABLES)
    status = xp.where(found, Status.OK.value, Status.WRONG_SIGNS.value)
    for condition, cause in (  # a later cause overrides an earlier one
        ((positive == 6) & (heavy == 0), Status.DECAY),
        ((positive == 3) & (heavy == 1), Status.MASSIVE_LEG_INCOMING),
        (found & (s["delta5"] > 0), Status.POSITIVE_GRAM),
        (found & coplanar, Status.COPLANAR),
        (zero > 0, Status.SOFT_OR_COLLINEAR),
        (s["p1s"] <= 0, Status.MASS_NOT_POSITIVE),
        (negative == 6, Status.EUCLIDEAN),
    ):
        status = xp.where(condition, cause.value, status)
    return status
