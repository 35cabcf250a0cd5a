"""The regions by name, and the test of which one a point lies in."""

from itertools import combinations

from pfjax._errors import InputError
from pfjax._kinematics import decay, production
from pfjax._kinematics.mandelstam import PRODUCTS, VARIABLES, ByName, gram_rounding
from pfjax._kinematics.region import Region
from pfjax._status import Status
from pfjax._types import Array, ArrayModule

PRODUCTION, DECAY = production.REGION, decay.REGION
REGIONS = {region.name: region for region in (PRODUCTION, DECAY)}
ANY = "any"  # no region: the master integrals at any real point


def named(name: object) -> Region:
    """Return the region of the name that a user gave."""
    if not isinstance(name, str) or name not in REGIONS:
        raise InputError(
            f"region must be {' or '.join(map(repr, REGIONS))}, not {name!r}; "
            f"only master_integrals also takes {ANY!r}"
        )
    return REGIONS[name]


def classify(xp: ArrayModule, region: Region, s: ByName, delta5_error: Array | float = 0) -> Array:
    """Return the status of each point: OK inside the region, or else the reason why it is not.

    `s` is the result of `mandelstam.derived`. The default `delta5_error` suits exact numbers.
    """
    pairs = ["s" + "".join(pair) for pair in combinations("2345", 2)]
    positive_sij = sum(xp.where(s[name] > 0, 1, 0) for name in pairs)
    positive_m1j = sum(xp.where(s[f"m1{j}"] > 0, 1, 0) for j in "2345")
    in_a_channel = region.find_channel(xp, s) >= 0
    coplanar = (s["delta5"] >= -delta5_error) & (s["delta5"] <= gram_rounding(s))
    zero_products = sum(xp.where(s[name] == 0, 1, 0) for name in PRODUCTS)
    negative_variables = sum(xp.where(s[name] < 0, 1, 0) for name in VARIABLES)
    others = [other for other in REGIONS.values() if other is not region]
    status = xp.where(in_a_channel, Status.OK.value, Status.WRONG_SIGNS.value)
    for condition, cause in (  # a later cause overrides an earlier one
        *((other.find_channel(xp, s) >= 0, other.outside) for other in others),
        ((positive_sij == 3) & (positive_m1j == 1), Status.MASSIVE_LEG_INCOMING),
        (in_a_channel & (s["delta5"] > 0), Status.POSITIVE_GRAM),
        (in_a_channel & coplanar, Status.COPLANAR),
        (zero_products > 0, Status.SOFT_OR_COLLINEAR),
        (s["p1s"] <= 0, Status.MASS_NOT_POSITIVE),
        (negative_variables == 6, Status.EUCLIDEAN),
    ):
        status = xp.where(condition, cause.value, status)
    return status
