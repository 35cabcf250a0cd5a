"""The phase space of four massless momenta, as a map from the unit cube with its weight.

The total momentum splits into two pairs, of squared masses a and b, and each pair into two legs:

    dPhi4 = da / 2 pi  db / 2 pi  dPhi2(s; a, b) dPhi2(a) dPhi2(b)
    dPhi2(s; a, b) = sqrt(lambda(s, a, b)) / (8 pi s)  dOmega / 4 pi
"""

from functools import partial
from math import pi
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Real

from pfjax._errors import InputError, short_repr
from pfjax._machine.arrays import namespace, warn_if_below_double
from pfjax._machine.isolation import standard_modes
from pfjax._machine.products import keeping_zeros
from pfjax._types import Array, ArrayInput, ArrayModule

_FourVector: TypeAlias = list[Array]  # E, px, py and pz


@jax.custom_jvp
def _jax_root(x: jax.Array) -> jax.Array:
    return jnp.sqrt(x)


@_jax_root.defjvp
@standard_modes()
def _slope_of_root(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    root = _jax_root(*primals)
    return root, keeping_zeros(0.5 / root, *tangents)


def _root(xp: ArrayModule, x: Array) -> Array:
    """Return sqrt(x). Its infinite slope at 0 gives 0, and not NaN, if it is multiplied by 0."""
    return np.sqrt(x) if xp is np else _jax_root(x)


def _first_pair(xp: ArrayModule, u: Array, resonance: list[Array]) -> tuple[Array, Array, Array]:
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


def _angles(xp: ArrayModule, u: Float[Array, "*batch 2"]) -> tuple[Array, ...]:
    """Return the cosines and sines of theta and of phi, for a direction that is uniform in u."""
    polar = u[..., 0]
    azimuth = 2 * pi * u[..., 1]
    return 2 * polar - 1, 2 * _root(xp, polar * (1 - polar)), xp.cos(azimuth), xp.sin(azimuth)


def _pair(
    xp: ArrayModule, mass: Array, along: Array, u: Float[Array, "*batch 2"]
) -> list[_FourVector]:
    """Return the two legs of a pair with this mass, and with the momentum `along` the z axis."""
    cos, sin, cos_phi, sin_phi = _angles(xp, u)
    is_soft = (mass == 0) & (along == 0)  # in a corner of the cube; hypot has no slope there
    energy = xp.where(is_soft, 0, xp.hypot(xp.where(is_soft, 1, mass), along))
    total = energy, 0, 0, along
    difference = along * cos, mass * sin * cos_phi, mass * sin * sin_phi, energy * cos
    return [
        [(a + sign * b) / 2 for a, b in zip(total, difference, strict=True)] for sign in (1, -1)
    ]


def _rotated(
    xp: ArrayModule, p: _FourVector, u: Float[Array, "*batch 2"]
) -> Float[Array, "*batch 4"]:
    """Apply the rotation that takes the z axis to the direction of `_angles`."""
    e, x, y, z = p
    cos, sin, cos_phi, sin_phi = _angles(xp, u)
    outward = cos * x + sin * z
    z = cos * z - sin * x
    return xp.stack([e, cos_phi * outward - sin_phi * y, sin_phi * outward + cos_phi * y, z], -1)


def _events(
    xp: ArrayModule, u: Real[Array, "... 8"], *energies: Array
) -> tuple[Array, Array, Array]:
    """Return the momenta, the weights, and which rows had valid arguments; the others are NaN.

    The `energies` are sqrt(s), and then the mass and the width of a resonance, if there is one.
    """
    u = u.astype(float)
    energies = xp.broadcast_arrays(u[..., 0], *(energy.astype(float) for energy in energies))[1:]
    is_valid = xp.all((u >= 0) & (u <= 1), axis=-1)
    for energy in energies:
        is_valid = is_valid & (energy > 0) & (energy < np.inf)

    # An invalid row is evaluated at a harmless point, so that a shared gradient stays finite.
    u = xp.where(is_valid[..., None], u, 0.5)
    sqrt_s, *resonance = (xp.where(is_valid, energy, 1.0) for energy in energies)

    # From here on sqrt(s) is 1. The second pair has the mass `available` * `share`.
    in_units = [energy / sqrt_s for energy in resonance]
    mass_a, one_minus_a, slope = _first_pair(xp, u[..., 0], in_units)
    available = one_minus_a / (1 + mass_a)  # 1 - mass_a, without cancellation
    share = _root(xp, u[..., 1])

    # Each pair has the momentum sqrt(lambda) / 2, where
    #     lambda = (1 - (mass_a + mass_b)^2) (1 - (mass_a - mass_b)^2)
    #            = available^2 (1 - share^2) (1 + mass_a - mass_b) (1 + mass_a + mass_b).
    with_difference = 2 * mass_a + available * (1 - u[..., 1]) / (1 + share)
    with_sum = 1 + mass_a + available * share
    reduced_momentum = _root(xp, 1 - u[..., 1]) * _root(xp, with_difference * with_sum) / 2
    momentum = available * reduced_momentum

    first = _pair(xp, mass_a, momentum, u[..., 4:6])
    reduced_second = _pair(xp, share, -reduced_momentum, u[..., 6:])
    second = [[available * component for component in p] for p in reduced_second]
    final = [_rotated(xp, p, u[..., 2:4]) for p in (*first, *second)]
    beams = [xp.broadcast_to(np.array([0.5, 0, 0, z]), final[0].shape) for z in (0.5, -0.5)]
    momenta = sqrt_s[..., None, None] * xp.stack([*beams, *final], axis=-2)
    weight = slope * available**2 / (2 * pi) ** 2 * 2 * momentum / (8 * pi) ** 3
    weight = weight * sqrt_s**2 * sqrt_s**2
    return (
        xp.where(is_valid[..., None, None], momenta, np.nan),
        xp.where(is_valid, weight, np.nan),
        is_valid,
    )


_events_in_jax = jax.jit(partial(_events, jnp))


def _real_array(value: ArrayInput | None, name: str) -> Array:
    """Return a user's argument as an array. It is one of JAX only if the argument contains one."""
    try:
        array = namespace(value).asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {short_repr(value)}")
    warn_if_below_double(array.dtype, name)
    return array.astype(float) if isinstance(array, np.ndarray) else array


@standard_modes()
@np.errstate(all="ignore")
def phase_space(
    u: "ArrayInput",  # in quotes, or `help` would spell out the whole union
    sqrt_s: "ArrayInput",
    *,
    mass: "ArrayInput | None" = None,
    width: "ArrayInput | None" = None,
) -> "tuple[Array, Array]":
    """Return events [..., 6, 4] and their weights dPhi4/du, for `u` [..., 8] in the unit cube.

    Two legs come in along the z axis, and four massless ones go out. The measure is
    (2 pi)^4 delta(P - sum p) prod d^3p / ((2 pi)^3 2E), so the mean weight is s^2 / (24576 pi^5).

    It is pure and differentiable, and gives JAX arrays if it gets any. It then runs as one compiled
    program. Inside `jit` a bad argument gives NaN. On a face of the cube the derivatives by `u` can
    be infinite; those by the other arguments are finite there too.

    Args:
        u: `[..., 8]` numbers between 0 and 1, such as those of an integrator.
        sqrt_s: the collision energy in GeV; one number, or one for each event.
        mass: with this mass of a boson in GeV, the first two final legs follow its resonance.
        width: the width of that boson in GeV.

    >>> momenta, weight = phase_space(np.full((3, 8), 0.4), 500, mass=80.4, width=2.1)
    >>> momenta.shape, weight.shape
    ((3, 6, 4), (3,))
    """
    if (mass is None) != (width is None):
        raise InputError("a resonance needs both its mass and its width")
    given = {"sqrt_s": sqrt_s} | ({} if mass is None else {"mass": mass, "width": width})
    names = ", ".join(given)
    cube = _real_array(u, "u")
    energies = [_real_array(value, name) for name, value in given.items()]
    if cube.shape[-1:] != (8,):
        raise InputError(f"u must be [..., 8], not {list(cube.shape)}")
    try:
        jnp.broadcast_shapes(cube.shape[:-1], *(energy.shape for energy in energies))
    except (TypeError, ValueError):
        raise InputError(f"{names} must fit the batch {list(cube.shape[:-1])}") from None

    if namespace(cube, energies) is np:
        momenta, weight, is_valid = _events(np, cube, *energies)
    else:
        momenta, weight, is_valid = _events_in_jax(cube, *energies)
    if not isinstance(is_valid, jax.core.Tracer) and not is_valid.all():
        raise InputError(f"u must lie between 0 and 1, and {names} be positive and finite")
    return momenta, weight
