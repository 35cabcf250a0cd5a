"""What the engines need to know of a physical region."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from pfjax._kinematics.mandelstam import ByName
from pfjax._status import Status
from pfjax._types import Array, ArrayModule, Number, Numeric

# The quantities that every region computes from its coordinates, without cancellation:
#   m1j       s1j - p1s
#   kij       the squared momentum of p1 transverse to pi and pj
#   dijk      2 sij times the scalar product of p1 and pk in that transverse plane
#   c         2 s45 pT2 pT3 cos(dphi23)
#   r1 to r3  the three-mass roots
#   t         Im tr5
INVARIANTS = ("p1s", "s12", "s13", "s14", "s15", "s23", "s24", "s25", "s34", "s35", "s45")
TRANSVERSE = ("k23", "k24", "k25", "k34", "k35", "k45")
DOTS = tuple(f"d{name[1:]}{k}" for name in TRANSVERSE for k in "2345" if k not in name)
ROOTS = ("r1", "r2", "r3", "t")
QUANTITIES = (*INVARIANTS, "m12", "m13", "m14", "m15", *TRANSVERSE, *DOTS, "c", *ROOTS)

ANGLE = 5  # the last coordinate is log tan(dphi23 / 2); both its ends are coplanar


@dataclass(frozen=True, eq=False)
class Region:
    """One region, in six coordinates that map it to all of R^6, so that no path can leave it.

    Both engines call its functions. Their argument `xp` is `numpy`, `jax.numpy`, or anything else
    with `exp`, `log`, `sqrt` and `where`. There is one instance for each region: `REGION` in the
    module of the region's name.
    """

    name: str
    outside: Status  # the status of its points when another region is requested
    # For each channel, an even ordering that takes the first channel there. Being even, it keeps
    # the sign of tr5. The coordinates, and all fields after them, belong to the first channel.
    channels: Mapping[str, str]
    # From the invariants to the index of their channel, or -1 outside the region.
    find_channel: Callable[[ArrayModule, ByName], Array]
    # From the result of `mandelstam.derived` to the six coordinates.
    coordinates: Callable[[ArrayModule, ByName], list[Any]]
    # From the six coordinates to the `QUANTITIES`.
    quantities: Callable[[ArrayModule, Numeric], ByName]
    # A factor exp(L) of all invariants adds L times this to the coordinates.
    scaling: tuple[float, ...]
    origin: tuple[Fraction, ...]  # the invariants at which values are stored; no letter vanishes
    # Draws the coordinates [6, count] of likely events, from which the waypoints are chosen.
    typical: Callable[[np.random.Generator, int], np.ndarray]
    # Which formula of `_engine/closed_forms.py` applies to each kind of dilogarithm.
    dilogarithms: Mapping[str, str]
    # From a look-up of quantities, and the names of two invariants, to the arguments of their
    # triangle function: a, b, c, a - b + c and a + b - c.
    triangle: Callable[[Callable[[str], Number], str, str], tuple[Number, ...]]
    # If this is set, the engines integrate the real system of the region's mirror image, where all
    # invariants are negative. Scaling the invariants by exp(-i pi) then gives the values.
    mirrored: bool
    integrands: str  # the module of `generated/` that has the letters in these quantities
    archive: str  # the file there that has the values at the origin, and the closed forms
    further_nodes: int = 0  # how many more nodes than `rules.py` gives a path from the origin needs

    def __reduce__(self) -> tuple[Callable[[str], "Region"], tuple[str]]:
        return _of_module, (self.name,)

    def __repr__(self) -> str:
        return f"<region {self.name}>"

    @property
    def positions(self) -> tuple[int, ...]:
        """The indices of all channels."""
        return tuple(range(len(self.channels)))

    def log_scale(self, step: Shaped[Numeric, "6 ..."]) -> Any:
        """Return the L for which L `scaling` is the projection of a step onto that direction.

        It has the type of one row of `step`.
        """
        along = sum(slope * step[k] for k, slope in enumerate(self.scaling) if slope)
        return along / sum(slope * slope for slope in self.scaling)

    def unscaled(self, u: Shaped[Numeric, "6 point"]) -> Float[Array, "6 point"]:
        """Return coordinates in double precision without their projection onto `scaling`."""
        return u - self.log_scale(u) * np.array(self.scaling)[:, None]


def _of_module(name: str) -> Region:
    return import_module(f"pfjax._kinematics.{name}").REGION


class TwoJets(NamedTuple):
    """What the last five coordinates say about p2 and p3. They mean the same in every region."""

    pt2: Number
    pt3: Number
    half2: Number  # exp(y2 / 2)
    half3: Number
    tangent: Number  # tan(dphi23 / 2)
    back2: Number  # exp(-y2 / 2)
    back3: Number
    cos2: Number  # cos(dphi23 / 2)^2
    sine: Number  # sin(dphi23)


def two_jets(xp: ArrayModule, u: Numeric) -> TwoJets:
    """Return the transverse momenta, and the functions of the rapidities and of the angle."""
    pt2 = xp.exp(u[1])
    pt3 = xp.exp(u[2])
    half2 = xp.exp(u[3] / 2)
    half3 = xp.exp(u[4] / 2)
    tangent = xp.exp(u[ANGLE])
    back2 = 1 / half2
    back3 = 1 / half3
    cos2 = 1 / (1 + tangent * tangent)
    return TwoJets(pt2, pt3, half2, half3, tangent, back2, back3, cos2, 2 * tangent * cos2)


def log_tangent(xp: ArrayModule, s: ByName) -> Number:
    """Return the coordinate `ANGLE`, log tan(dphi23 / 2).

    With t and c proportional to the sine and the cosine of the angle, and h = sqrt(c^2 + t^2), the
    tangent is t / (h + c) = (h - c) / t. The form in which nothing cancels is taken.
    """
    t = xp.sqrt(-s["delta5"])
    c = s["cosine"]
    total = xp.sqrt(c**2 + t * t) + xp.where(c > 0, c, -c)
    return xp.log(xp.where(c > 0, t / total, total / t))
