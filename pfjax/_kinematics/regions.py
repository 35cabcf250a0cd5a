"""The test of which region a point lies in."""

from itertools import combinations
from typing import Any

from pfjax._kinematics.mandelstam import VARIABLES, gram_rounding
from pfjax._kinematics.production import find_channel
from pfjax._status import Status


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
