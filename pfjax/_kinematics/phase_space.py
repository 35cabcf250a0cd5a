"""The phase space of four massless momenta, as a map from the unit cube with its weight.

The total momentum splits into two pairs, of squared masses a and b, and each pair into two legs:

    dPhi4 = da / 2 pi  db / 2 pi  dPhi2(s; a, b) dPhi2(a) dPhi2(b)
    dPhi2(s; a, b) = sqrt(lambda(s, a, b)) / (8 pi s)  dOmega / 4 pi
"""

from math import pi

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._errors import InputError, shown
from pfjax._machine.arrays import namespace
from pfjax._machine.isolation import standard_modes
from pfjax._machine.products import keeping_zeros
from pfjax._types import ArrayInput, ArrayModule, Momenta, Numeric


@jax.custom_jvp
def _jax_root(x: jax.Array) -> jax.Array:
    return jnp.sqrt(x)


@_jax_root.defjvp
@standard_modes()
def _slope_of_root(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Numeric, ...]:
    root = _jax_root(*primals)
    return root, keeping_zeros(0.5 / root, *tangents)


def _root(xp: ArrayModule, x: Numeric) -> Numeric:
    """Return a square root whose infinite slope at 0 spoils no derivative that leaves it out."""
    return np.sqrt(x) if xp is np else _jax_root(x)


def _first_pair(
    xp: ArrayModule, u: Numeric, resonance: list[Numeric]
) -> tuple[Numeric, Numeric, Numeric]:
    """Return sqrt(a), 1 - a and da/du. Here s is 1, and `resonance` is M and Gamma, or empty.

    A resonance has a = M^2 + M Gamma tan(angle), where the angle grows evenly with u, by `span`.
    The subtraction theorem of the tangent gives a form in which nothing cancels at the ends:

        a : (1 - a) = sin(u span) |M^2 + i M Gamma| : sin((1 - u) span) |1 - M^2 + i M Gamma|
    """
    if not resonance:
        return _root(xp, u), 1 - u, xp.ones_like(u)
    mass, width = resonance
    pole = mass * mass
    spread = mass * width
    span = xp.arctan2(spread, spread * spread - pole * (1 - pole))
    below = xp.sinc(u * span / pi) * xp.hypot(pole, spread)
    above = xp.sinc((1 - u) * span / pi) * xp.hypot(1 - pole, spread)
    total = u * below + (1 - u) * above
    # The root of u stands alone, so that M and Gamma do not meet its infinite slope.
    mass_a = _root(xp, u) * xp.sqrt(below / total)
    slope = span / spread * ((mass_a**2 - pole) ** 2 + spread**2)
    return mass_a, (1 - u) * above / total, slope


def _angles(xp: ArrayModule, u: Numeric) -> tuple[Numeric, ...]:
    """Return the cosines and sines of theta and of phi, for a direction that is uniform in u."""
    polar, azimuth = u[..., 0], 2 * pi * u[..., 1]
    return 2 * polar - 1, 2 * _root(xp, polar * (1 - polar)), xp.cos(azimuth), xp.sin(azimuth)


def _pair(xp: ArrayModule, mass: Numeric, along: Numeric, u: Numeric) -> list[list[Numeric]]:
    """Return E, px, py and pz of both legs of a pair that has the momentum `along` the z axis."""
    cos, sin, cos_phi, sin_phi = _angles(xp, u)
    is_soft = (mass == 0) & (along == 0)  # in a corner of the cube; hypot has no slope there
    energy = xp.where(is_soft, 0, xp.hypot(xp.where(is_soft, 1, mass), along))
    sum_, difference = (
        (energy, 0, 0, along),
        (along * cos, mass * sin * cos_phi, mass * sin * sin_phi, energy * cos),
    )
    return [[(a + sign * b) / 2 for a, b in zip(sum_, difference, strict=True)] for sign in (1, -1)]


def _turned(xp: ArrayModule, p: list[Numeric], u: Numeric) -> Numeric:
    """Turn the z axis into the direction of u."""
    (e, x, y, z), (cos, sin, cos_phi, sin_phi) = p, _angles(xp, u)
    outward, z = cos * x + sin * z, cos * z - sin * x
    return xp.stack([e, cos_phi * outward - sin_phi * y, sin_phi * outward + cos_phi * y, z], -1)


def _array(xp: ArrayModule, value: ArrayInput, name: str) -> Numeric:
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
    u: ArrayInput, sqrt_s: ArrayInput, *, mass: ArrayInput = None, width: ArrayInput = None
) -> tuple[Momenta, Numeric]:
    """Return events [..., 6, 4] and their weights dPhi4/du, for `u` [..., 8] in the unit cube.

    Two legs come in along the z axis, and four massless ones go out. The measure is
    (2 pi)^4 delta(P - sum p) prod d^3p / ((2 pi)^3 2E), so the mean weight is s^2 / (24576 pi^5).
    With a boson's `mass` and `width`, the first two final legs follow its resonance.

    It is pure and differentiable, and gives JAX arrays if it gets any. Inside `jit` a bad argument
    gives NaN. On a face of the cube the derivatives by `u` can be infinite; those by the other
    arguments are finite there too.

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
        energies = xp.broadcast_arrays(u[..., 0], *energies)[1:]
    except (TypeError, ValueError):
        raise InputError(f"{', '.join(given)} must fit the batch {list(u.shape[:-1])}") from None
    is_good = ((u >= 0) & (u <= 1)).all(axis=-1)
    for energy in energies:
        is_good = is_good & (energy > 0) & (energy < np.inf)
    if not isinstance(is_good, jax.core.Tracer) and not is_good.all():
        raise InputError(
            f"u must lie between 0 and 1, and {', '.join(given)} be positive and finite"
        )

    # A bad row is evaluated at a harmless point, so that a shared gradient stays finite.
    u = xp.where(is_good[..., None], u, 0.5)
    root, *resonance = (xp.where(is_good, energy, 1.0) for energy in energies)

    # From here on sqrt(s) is 1. The second pair has the mass `room` * `share`.
    mass_a, rest, slope = _first_pair(xp, u[..., 0], [energy / root for energy in resonance])
    room = rest / (1 + mass_a)
    share = _root(xp, u[..., 1])
    # lambda = (1 - (mass_a + mass_b)^2) (1 - (mass_a - mass_b)^2), which has the factor room^2.
    near_side = 2 * mass_a + room * (1 - u[..., 1]) / (1 + share)  # 1 + mass_a - mass_b
    far_side = 1 + mass_a + room * share
    momentum_over_room = _root(xp, 1 - u[..., 1]) * _root(xp, near_side * far_side) / 2
    momentum = room * momentum_over_room

    first = _pair(xp, mass_a, momentum, u[..., 4:6])
    second = [[room * c for c in p] for p in _pair(xp, share, -momentum_over_room, u[..., 6:])]
    final = [_turned(xp, p, u[..., 2:4]) for p in (*first, *second)]
    beams = [xp.broadcast_to(np.array([0.5, 0, 0, z]), final[0].shape) for z in (0.5, -0.5)]
    momenta = root[..., None, None] * xp.stack([*beams, *final], axis=-2)
    weight = slope * room**2 / (2 * pi) ** 2 * 2 * momentum / (8 * pi) ** 3 * root**2 * root**2
    return xp.where(is_good[..., None, None], momenta, np.nan), xp.where(is_good, weight, np.nan)
