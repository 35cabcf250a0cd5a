"""What the engines need to know of a physical region."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from importlib import import_module
from typing import Any

import numpy as np

from pfjax._status import Status
from pfjax._types import ArrayModule, ByPoint, Coordinates

# The quantities that every region gives at its coordinates, without cancellation:
# m1j is s1j - p1s; kij is the squared momentum of p1 transverse to pi and pj; dijk is 2 sij times
# the product of p1 and pk in that transverse plane; c is 2 s45 pT2 pT3 cos(dphi23); r1..r3 are
# the three-mass roots; and t is Im tr5.
INVARIANTS = ("p1s", "s12", "s13", "s14", "s15", "s23", "s24", "s25", "s34", "s35", "s45")
TRANSVERSE = ("k23", "k24", "k25", "k34", "k35", "k45")
DOTS = tuple(f"d{name[1:]}{k}" for name in TRANSVERSE for k in "2345" if k not in name)
ROOTS = ("r1", "r2", "r3", "t")
QUANTITIES = (*INVARIANTS, "m12", "m13", "m14", "m15", *TRANSVERSE, *DOTS, "c", *ROOTS)

ANGLE = 5  # the last coordinate is log tan(dphi23 / 2); both its ends are coplanar


@dataclass(frozen=True, eq=False)
class Region:
    """One region, in six coordinates that make it all of R^6, so straight paths never leave it.

    The functions serve both engines: `xp` is `jax.numpy`, or anything else with `exp`, `log`,
    `sqrt` and `where`. The module of the region's name holds the only copy, as `REGION`.
    """

    name: str
    outside: Status  # of its points, when another region is asked for
    # For each channel, an even ordering that takes the first channel there. Being even, it keeps
    # the sign of tr5. All that follows belongs to the first channel.
    channels: Mapping[str, str]
    find_channel: Callable[[Any, dict[str, Any]], Any]  # xp, invariants -> its position, or -1
    coordinates: Callable[[Any, dict[str, Any]], list[Any]]  # xp, `mandelstam.derived`
    quantities: Callable[[Any, Any], dict[str, Any]]  # xp, coordinates -> `QUANTITIES`
    scaling: tuple[float, ...]  # a factor exp(L) of the invariants moves the coordinates by L this
    origin: tuple[Fraction, ...]  # the point of the stored values; no letter vanishes there
    typical: Callable[[Any, int], Any]  # generator, count -> coordinates of likely events
    # Which formula of `_engine/closed_forms.py` stands for each kind of dilogarithm.
    dilogarithms: Mapping[str, str]
    # quantities, two invariants -> a, b, c, a - b + c and a + b - c of their triangle function
    triangle: Callable[[Callable[[str], Any], str, str], tuple[Any, ...]]
    # If so, the engines integrate the real system of the region's mirror image, where all
    # invariants are negative. The factor exp(-i pi) of the scale then gives the values.
    mirrored: bool
    integrands: str  # the module of `generated/` with the letters in these quantities
    archive: str  # the one with the values at the origin, and the closed forms
    further_nodes: int = 0  # that a path from the origin needs, beyond the sizes in `rules.py`

    def __reduce__(self) -> tuple[Any, ...]:
        return _of_module, (self.name,)

    def __repr__(self) -> str:
        return f"<region {self.name}>"

    @property
    def positions(self) -> tuple[int, ...]:
        """Those of all channels."""
        return tuple(range(len(self.channels)))

    def log_scale(self, step: Coordinates) -> ByPoint:
        """Return the L whose move, L `scaling`, is the part of a step along that direction."""
        along = sum(slope * step[k] for k, slope in enumerate(self.scaling) if slope)
        return along / sum(slope * slope for slope in self.scaling)

    def unscaled(self, u: Coordinates) -> Coordinates:
        """Return the coordinates without their part along the direction of scaling."""
        return u - self.log_scale(u) * np.array(self.scaling)[:, None]


def _of_module(name: str) -> Region:
    return import_module(f"pfjax._kinematics.{name}").REGION


def log_tangent(xp: ArrayModule, s: dict[str, Any]) -> ByPoint:
    """Return the coordinate `ANGLE`."""
    t = xp.sqrt(-s["delta5"])
    total = xp.sqrt(s["cosine"] ** 2 + t * t) + xp.where(s["cosine"] > 0, s["cosine"], -s["cosine"])
    return xp.log(xp.where(s["cosine"] > 0, t / total, total / t))
