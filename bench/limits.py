"""The hard points: named limits and events, shared by the accuracy scan and the tests."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from pfjax._basis.alphabet import emitted
from pfjax._kinematics import permutations
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import DECAY, PRODUCTION

Limit = Callable[[np.random.Generator, float], Any]


def _moved(powers: tuple[float, ...], tied: str, generator: np.random.Generator, gap: float) -> Any:
    """Move a random point along log(gap); `tied` names coordinates that also draw together."""
    u = generator.normal(0, 0.5, 6).astype(np.longdouble)
    near = np.sqrt(gap) * generator.normal(size=2)
    if "pT" in tied:
        u[2] = u[1] + near[0]
    if "y23" in tied:
        u[4] = u[3] + near[1]
    if "y12" in tied:
        u[2], u[3] = u[1] + 1, near[1]
    if "rest" in tied:
        u[4] = -u[3] + near[1]
    return u + np.log(gap) * np.array(powers)


def _near_zero(region: Region, letter: int, generator: np.random.Generator, gap: float) -> Any:
    function, coefficients, names = emitted(region).LETTERS[letter]

    def margin(u: Any) -> float:
        operands = list(map(region.quantities(np, u).get, names))
        with np.errstate(all="ignore"):
            return float(function(np, coefficients, operands, operands)[1])

    while True:
        a, b = generator.normal(0, 0.8, (2, 6))
        if margin(a) * margin(b) < 0:
            t = brentq(lambda t, a=a, b=b: margin(a + t * (b - a)), 0, 1, xtol=1e-16)
            return a + (t + gap) * (b - a)


def _spurious(region: Region) -> dict[str, Limit]:
    letters = emitted(region).SPURIOUS
    return {f"spurious: W{k} -> 0": partial(_near_zero, region, k) for k in letters}


# Coordinates: log m, log pT2, log pT3, y2 - y1, y3 - y1, log tan(dphi23 / 2).
LIMITS: dict[str, Limit] = {
    "soft: p2 -> 0": partial(_moved, (0, 1, 0, 0, 0, 0), ""),
    "soft: p3 -> 0": partial(_moved, (0, 0, 1, 0, 0, 0), ""),
    "threshold: s45 -> p1s": partial(_moved, (0, 1, 1, 0, 0, 0), ""),
    "threshold: Delta3 -> 0": partial(_moved, (0, 0, 0, 0, 0, -0.5), "pT rest"),
    "collinear: s23 -> 0": partial(_moved, (0, 0, 0, 0, 0, 0.5), "y23"),
    "collinear: s34 -> 0": partial(_moved, (0, 0, 0.5, 0, -0.5, 0), ""),
    "collinear: s25 -> 0": partial(_moved, (0, 0.5, 0, 0.5, 0, 0), ""),
    "collinear: boson along the beam": partial(_moved, (0, 0, 0, 0, 0, -0.5), "pT"),
    "coplanar: dphi23 -> 0": partial(_moved, (0, 0, 0, 0, 0, 0.5), ""),
    "coplanar: dphi23 -> pi": partial(_moved, (0, 0, 0, 0, 0, -0.5), ""),
    "small mass: p1s -> 0": partial(_moved, (0.5, 0, 0, 0, 0, 0), ""),
    "small mass: s12 -> 0": partial(_moved, (0.5, 0, 0, 0, 0, -0.5), "y12"),
    "Regge: boson in the middle": partial(_moved, (0, 0, 0, -0.5, 0.5, 0), ""),
    "Regge: boson forward": partial(_moved, (0, 0, 0, 0.5, 1, 0), ""),
    **_spurious(PRODUCTION),
}

# Coordinates: log sqrt(s45), log pT2, log pT3, y2, y3, log tan(dphi23 / 2). `point` mixes the legs.
DECAY_LIMITS: dict[str, Limit] = {
    "decay, soft": partial(_moved, (0, 1, 0, 0, 0, 0), ""),
    "decay, two soft": partial(_moved, (0, 1, 1, 0, 0, 0), ""),
    "decay, collinear": partial(_moved, (0, 0, 0, 0, 0, 0.5), "y23"),
    "decay, three collinear": partial(_moved, (0, 0.5, 0.5, -0.5, -0.5, 0), ""),
    "decay, two jets": partial(_moved, (0, 0.5, 0.5, -0.5, 0.5, 0), ""),
    "decay, coplanar: dphi23 -> 0": partial(_moved, (0, 0, 0, 0, 0, 0.5), ""),
    "decay, coplanar: dphi23 -> pi": partial(_moved, (0, 0, 0, 0, 0, -0.5), ""),
    "decay, threshold": partial(_moved, (0, 0, 0, 0, 0, -0.5), "pT rest"),
    # The orderings take these two to all the others.
    **{f"decay, {name}": approach for name, approach in list(_spurious(DECAY).items())[::12]},
}

DECADES = range(1, 13)


# Coordinates of LHC events whose error is hard to judge.
EVENTS = {
    "a forward jet, along a spurious zero": (-1.73, -3.71, -3.69, 6.0, -0.31, 2.71),
    "two forward jets": (-1.72, -3.79, -3.26, -6.57, -3.48, 1.17),
    "a boson without transverse momentum": (-0.29, -1.0402, -1.0398, -0.86, 0.86, 8.7),
    "a boson in the plane of a jet and a beam": (-0.7722, -0.9259, -0.6931, 1.5225, 1.3285, 8.9),
}


def _invariants(u: Any, region: Region = PRODUCTION, ordering: str = "2345") -> np.ndarray:
    s = region.quantities(np, u)
    return np.array(
        [s[permutations.renamed(variable, ordering)] for variable in VARIABLES], dtype=float
    )


def point(name: str, decade: int, seed: int = 0) -> np.ndarray:
    """Return the six invariants at a distance of 10^-decade from a limit."""
    generator = np.random.default_rng([seed, decade, *name.encode()])
    if name in LIMITS:
        return _invariants(LIMITS[name](generator, 10.0**-decade))
    u = DECAY_LIMITS[name](generator, 10.0**-decade)
    return _invariants(u, DECAY, str(generator.choice(permutations.ORDERINGS)))


def event(name: str) -> np.ndarray:
    return _invariants(np.array(EVENTS[name]))
