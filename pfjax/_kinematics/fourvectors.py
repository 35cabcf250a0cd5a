"""Four-vectors (E, px, py, pz): their checks, and their invariants."""

from itertools import combinations
from typing import Any

import numpy as np

from pfjax._types import ArrayModule, ByPoint, Momenta, Numeric

# What rounding may do to an event, relative to its largest energy and to a parton's own.
_IMBALANCE, _OFF_SHELL = 1e-5, 1e-5

FAULTS = ("the momenta do not add up to 0", "a parton is not massless")


def square(p: Momenta) -> Numeric:
    return p[..., 0] ** 2 - (p[..., 1:] ** 2).sum(axis=-1)


def in_rest_frame(p: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Boost momenta [..., 4] to where the momentum `frame` is at rest."""
    mass = np.sqrt(square(frame))[..., None]
    energy = (frame * p * [1, -1, -1, -1]).sum(axis=-1, keepdims=True) / mass
    along = (p[..., :1] + energy) / (frame[..., :1] + mass)
    return np.concatenate([energy, p[..., 1:] - along * frame[..., 1:]], axis=-1)


def excess(xp: ArrayModule, p: Momenta) -> Numeric:
    """Return |E| - |p| of each momentum."""
    return abs(p[..., 0]) - xp.sqrt((p[..., 1:] ** 2).sum(axis=-1))


def is_unbalanced(p: Momenta) -> ByPoint:
    """Return which events [..., leg, 4] miss a sum of 0 by more than rounding."""
    return (abs(p.sum(axis=-2)) > _IMBALANCE * abs(p[..., :1]).max(axis=-2)).any(axis=-1)


def is_off_shell(xp: ArrayModule, p: Momenta) -> Numeric:
    """Return which legs of the events [..., leg, 4] are not massless within rounding."""
    energy = abs(p[..., 0])
    return abs(excess(xp, p)) > _OFF_SHELL * (energy + energy.max(axis=-1, keepdims=True) / 100)


def faults(xp: ArrayModule, p: Momenta) -> tuple[Any, Any]:
    """Return which events show each of the `FAULTS`."""
    return is_unbalanced(p), is_off_shell(xp, p)[..., 1:].any(axis=-1)


def mass_noise(xp: ArrayModule, p: Momenta, rounding: ByPoint = 0.0) -> ByPoint:
    """Return the p1^2 that rounding alone can make, if each component is off by `rounding`.

    p1 takes the recoil of every flaw of the event, and a shift d changes p1^2 by 2 p1.d.
    """
    flaws = abs(p.sum(axis=-2)).sum(axis=-1) + abs(excess(xp, p[..., 1:, :])).sum(axis=-1)
    arithmetic = 32 * np.finfo(float).eps * abs(p[..., 0]).max(axis=-1) ** 2
    return 4 * abs(p[..., 0, 0]) * (flaws + 2 * rounding) + arithmetic


def massless_pair(pair: np.ndarray) -> np.ndarray:
    """Return two momenta [..., 2, 4] made massless; their sum Q and its rest frame's axis stay.

    With k = a - (a.Q / Q^2) Q, they are Q/2 +- k sqrt(-Q^2 / 4k^2).
    """
    a, b = pair[..., 0, :], pair[..., 1, :]
    total, mass2 = a + b, square(a + b)
    axis = (a - b - ((square(a) - square(b)) / mass2)[..., None] * total) / 2
    axis *= np.sqrt(-mass2 / square(axis))[..., None] / 2
    return np.stack([total / 2 + axis, total / 2 - axis], axis=-2)


def from_partons(xp: ArrayModule, p: Momenta) -> tuple[Any, Any]:
    """Return the invariants and the parity from the three-momenta of the four partons.

    They are put on shell and p1 takes the recoil, so that an event's rounding cannot take it
    out of the physical region.
    """
    vectors, signs = p[..., 1:, 1:], xp.sign(p[..., 1:, :1])
    lengths2 = (vectors**2).sum(axis=-1, keepdims=True)
    is_zero = lengths2 == 0  # the root has no derivative there
    energies = signs * xp.where(is_zero, 0, xp.sqrt(xp.where(is_zero, 1, lengths2)))
    directions = vectors / xp.where(energies == 0, 1, energies)
    s23, s24, s25, s34, s35, s45 = (
        (
            energies[..., i, :]
            * energies[..., j, :]
            * (directions[..., i, :] - directions[..., j, :]) ** 2
        ).sum(axis=-1)
        for i, j in combinations(range(4), 2)
    )
    s12, s15 = s34 + s35 + s45, s23 + s24 + s34
    x = xp.stack([s12 + s23 + s24 + s25, s12, s23, s34, s45, s15], axis=-1)
    # tr5 = -4i det(p1, p2, p3, p4) = -4i det(p2, p3, p4, p5), and the energies factor out.
    a, b, c = (directions[..., k, :] - directions[..., 3, :] for k in range(3))
    volume = (xp.cross(a, b) * c).sum(axis=-1) * signs.prod(axis=(-2, -1))
    return x, xp.where(volume < 0, -1, 1)
