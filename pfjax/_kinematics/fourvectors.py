"""Four-vectors (E, px, py, pz): their checks, and their invariants.

An event is [leg, 4], with all momenta outgoing. Its first leg is p1, and the others are partons.
"""

from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float, Shaped

from pfjax._types import Array, ArrayModule, Momenta

# How much of a flaw the rounding of an event's digits can explain.
_IMBALANCE = 1e-5  # of the sum of the momenta, relative to the largest energy
_OFF_SHELL = 1e-5  # of |E| - |p|, relative to the parton's energy

FAULTS = ("the momenta do not add up to 0", "a parton is not massless")


def square(p: Shaped[Array, "*batch 4"]) -> Array:
    """Return E^2 - |p|^2 of each momentum."""
    return p[..., 0] ** 2 - (p[..., 1:] ** 2).sum(axis=-1)


def in_rest_frame(
    p: Shaped[np.ndarray, "... 4"], frame: Shaped[np.ndarray, "... 4"]
) -> Shaped[np.ndarray, "... 4"]:
    """Boost momenta to the frame in which the momentum `frame` is at rest."""
    mass = np.sqrt(square(frame))[..., None]
    energy = (frame * p * [1, -1, -1, -1]).sum(axis=-1, keepdims=True) / mass
    along = (p[..., :1] + energy) / (frame[..., :1] + mass)
    return np.concatenate([energy, p[..., 1:] - along * frame[..., 1:]], axis=-1)


def _off_shell(xp: ArrayModule, p: Shaped[Array, "*batch component"]) -> Array:
    """Return |E| - |p| of each momentum."""
    return abs(p[..., 0]) - xp.sqrt((p[..., 1:] ** 2).sum(axis=-1))


def is_unbalanced(p: Momenta) -> Array:
    """Return which events have momenta that miss a sum of 0 by more than rounding."""
    xp = p.__array_namespace__()
    imbalance = xp.abs(p.sum(axis=-2))
    return (imbalance > _IMBALANCE * xp.abs(p[..., :1]).max(axis=-2)).any(axis=-1)


def is_off_shell(
    xp: ArrayModule, p: Shaped[Array, "*batch leg component"]
) -> Bool[Array, "*batch leg"]:
    """Return which legs miss their mass shell by more than rounding.

    A leg is massless, unless it has a fifth component, which is then its mass.
    """
    energy = xp.abs(p[..., 0])
    return xp.abs(_off_shell(xp, p)) > _OFF_SHELL * (
        energy + energy.max(axis=-1, keepdims=True) / 100
    )


def faults(xp: ArrayModule, p: Momenta) -> tuple[Array, Array]:
    """Return which events show each of the `FAULTS`."""
    return is_unbalanced(p), xp.any(is_off_shell(xp, p)[..., 1:], axis=-1)


def mass_noise(xp: ArrayModule, p: Momenta, rounding: Array | float = 0.0) -> Array:
    """Return the p1^2 that rounding alone can make, if each component is off by `rounding`.

    p1 takes the recoil of every flaw of the event, and a shift d changes p1^2 by 2 p1.d.
    """
    flaws = xp.abs(p.sum(axis=-2)).sum(axis=-1) + xp.abs(_off_shell(xp, p[..., 1:, :])).sum(axis=-1)
    arithmetic = 32 * np.finfo(float).eps * xp.abs(p[..., 0]).max(axis=-1) ** 2
    return 4 * xp.abs(p[..., 0, 0]) * (flaws + 2 * rounding) + arithmetic


def massless_pair(pair: Float[np.ndarray, "*batch 2 4"]) -> Float[np.ndarray, "*batch 2 4"]:
    """Make two momenta a and b massless, keeping their sum Q and their axis in its rest frame.

    With k = a - (a.Q / Q^2) Q, the new momenta are Q/2 +- k sqrt(-Q^2 / 4k^2).
    """
    a = pair[..., 0, :]
    b = pair[..., 1, :]
    total = a + b
    mass2 = square(total)
    axis = (a - b - ((square(a) - square(b)) / mass2)[..., None] * total) / 2
    axis *= np.sqrt(-mass2 / square(axis))[..., None] / 2
    return np.stack([total / 2 + axis, total / 2 - axis], axis=-2)


def from_partons(xp: ArrayModule, p: Momenta) -> tuple[Array, Array]:
    """Return the invariants and the parity from the three-momenta of the four partons.

    They are put on shell and p1 takes the recoil, so that an event's rounding cannot take it
    out of the physical region.
    """
    vectors = p[..., 1:, 1:]  # [..., parton, 3]
    signs = xp.sign(p[..., 1:, :1])
    lengths2 = (vectors**2).sum(axis=-1, keepdims=True)
    is_zero = lengths2 == 0  # the root has no derivative there
    energies = signs * xp.where(is_zero, 0, xp.sqrt(xp.where(is_zero, 1, lengths2)))
    directions = vectors / xp.where(energies == 0, 1, energies)
    # sij = Ei Ej |ni - nj|^2 for the directions n, which stays accurate for collinear partons.
    s23, s24, s25, s34, s35, s45 = (
        (
            energies[..., i, :]
            * energies[..., j, :]
            * (directions[..., i, :] - directions[..., j, :]) ** 2
        ).sum(axis=-1)
        for i, j in combinations(range(4), 2)
    )
    s12 = s34 + s35 + s45
    s15 = s23 + s24 + s34
    x = xp.stack([s12 + s23 + s24 + s25, s12, s23, s34, s45, s15], axis=-1)
    # tr5 = -4i det(p1, p2, p3, p4) = -4i det(p2, p3, p4, p5), and the energies factor out.
    a, b, c = (directions[..., k, :] - directions[..., 3, :] for k in range(3))
    volume = (xp.cross(a, b) * c).sum(axis=-1) * signs.prod(axis=(-2, -1))
    return x, xp.where(volume < 0, -1, 1)
