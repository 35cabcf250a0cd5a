"""The phase space of four massless momenta, as a map from the unit cube with its weight.

The total momentum splits into two pairs, of squared masses a and b, and each pair into two legs:

    dPhi4 = da / 2 pi  db / 2 pi  dPhi2(s; a, b) dPhi2(a) dPhi2(b)
    dPhi2(s; a, b) = sqrt(lambda(s, a, b)) / (8 pi s)  dOmega / 4 pi
"""

from math import pi

import jax
import numpy as np

from pfjax._errors import InputError, shown
from pfjax._machine.arrays import namespace
from pfjax._machine.isolation import standard_modes
from pfjax._types import AnyArray, ArrayModule, Given, Momenta


def _angles(xp: ArrayModule, u: AnyArray) -> tuple[AnyArray, ...]:
    """Return the cosines and sines of theta and of phi, for a direction that is uniform in u."""
    polar, azimuth = u[..., 0], 2 * pi * u[..., 1]
    return 2 * polar - 1, 2 * xp.sqrt(polar * (1 - polar)), xp.cos(azimuth), xp.sin(azimuth)


def _pair(xp: ArrayModule, mass: AnyArray, along: AnyArray, u: AnyArray) -> list[list[AnyArray]]:
    """Return E, px, py and pz of both legs of a pair that has the momentum `along` the z axis."""
    (cos, sin, cos_phi, sin_phi), energy = _angles(xp, u), xp.hypot(mass, along)
    sum_, difference = (
        (energy, 0, 0, along),
        (along * cos, mass * sin * cos_phi, mass * sin * sin_phi, energy * cos),
    )
    return [[(a + sign * b) / 2 for a, b in zip(sum_, difference, strict=True)] for sign in (1, -1)]


def _turned(xp: ArrayModule, p: list[AnyArray], u: AnyArray) -> AnyArray:
    """Turn the z axis into the direction of u."""
    (e, x, y, z), (cos, sin, cos_phi, sin_phi) = p, _angles(xp, u)
    outward, z = cos * x + sin * z, cos * z - sin * x
    return xp.stack([e, cos_phi * outward - sin_phi * y, sin_phi * outward + cos_phi * y, z], -1)


def _array(xp: ArrayModule, value: Given, name: str) -> AnyArray:
    try:
        array = xp.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {shown(value)}")
    return array.astype(float)


@standard_modes()
@np.errstate(all="ignore")
def phase_space(
    u: Given, sqrt_s: Given, *, mass: Given = None, width: Given = None
) -> tuple[Momenta, AnyArray]:
    """Return events [..., 6, 4] and their weights dPhi4/du, for `u` [..., 8] in the unit cube.

    Two legs come in along the z axis, and four massless ones go out. The measure is
    (2 pi)^4 delta(P - sum p) prod d^3p / ((2 pi)^3 2E), so the mean weight is s^2 / (24576 pi^5).
    With a boson's `mass` and `width`, the first two final legs follow its resonance.

    It is pure and differentiable, and gives JAX arrays if it gets any. Inside `jit` a bad argument
    gives NaN.

    >>> momenta, weight = phase_space(np.full((3, 8), 0.4), 500, mass=80.4, width=2.1)
    >>> momenta.shape, weight.shape
    ((3, 6, 4), (3,))
    """
    if (mass is None) != (width is None):
        raise InputError("a resonance needs both its mass and its width")
    xp = namespace(u, sqrt_s, mass, width)
    given = {"sqrt_s": sqrt_s} | ({} if mass is None else {"mass": mass, "width": width})
    u, energies = _array(xp, u, "u"), [_array(xp, value, name) for name, value in given.items()]
    if u.shape[-1:] != (8,):
        raise InputError(f"u must be [..., 8], not {list(u.shape)}")
    try:
        first, root, *resonance = xp.broadcast_arrays(u[..., 0], *energies)
    except (TypeError, ValueError):
        raise InputError(f"{', '.join(given)} must fit the batch {list(u.shape[:-1])}") from None
    is_good = ((u >= 0) & (u <= 1)).all(axis=-1)
    for energy in energies:
        is_good = is_good & (energy > 0) & (energy < np.inf)
    if not isinstance(is_good, jax.core.Tracer) and not is_good.all():
        raise InputError(
            f"u must lie between 0 and 1, and {', '.join(given)} be positive and finite"
        )

    s = root * root
    a, slope = s * first, s
    if resonance:  # a = M^2 + M Gamma tan(angle), with a uniform angle
        pole, spread = resonance[0] ** 2, resonance[0] * resonance[1]
        low, high = xp.arctan(-pole / spread), xp.arctan((s - pole) / spread)
        a = xp.clip(pole + spread * xp.tan(low + first * (high - low)), 0, s)
        slope = (high - low) * ((a - pole) ** 2 + spread**2) / spread
    mass_a = xp.sqrt(a)
    room = root - mass_a
    mass_b = room * xp.sqrt(u[..., 1])
    # lambda = (s - (mass_a + mass_b)^2) (s - (mass_a - mass_b)^2)
    kallen = (room - mass_b) * (room + mass_b) * ((root + mass_a) ** 2 - mass_b**2)
    momentum = xp.sqrt(kallen) / (2 * root)
    final = [*_pair(xp, mass_a, momentum, u[..., 4:6]), *_pair(xp, mass_b, -momentum, u[..., 6:])]
    beams = [root[..., None] / 2 * np.array([1.0, 0, 0, sign]) for sign in (1, -1)]
    momenta = xp.stack([*beams, *(_turned(xp, p, u[..., 2:4]) for p in final)], axis=-2)
    weight = slope * room**2 / (2 * pi) ** 2 * (2 * momentum / root) / (8 * pi) ** 3
    return xp.where(is_good[..., None, None], momenta, np.nan), xp.where(is_good, weight, np.nan)
