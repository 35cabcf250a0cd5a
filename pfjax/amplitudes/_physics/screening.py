"""Checks of six-leg events, with NumPy or inside `jit`."""

from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Float, Int, Shaped

from pfjax._errors import InputError
from pfjax._kinematics import fourvectors
from pfjax._status import Status
from pfjax._types import Array, ArrayModule

# Evaluated in place of a bad event, so that every number and derivative stays finite.
_HARMLESS = np.array(
    [[-14, 0, 0, -14], [-11, 0, 0, 11], [3, 1, 2, 2], [7, 2, -6, 3], [6, -4, -4, 2], [9, 1, 8, -4]]
)
_LARGEST_EXPONENT = 1000  # of the unit, which must be a normal double


class Screened(NamedTuple):
    status: Int[Array, " event"]
    momenta: Float[Array, "event 6 4"]  # times `unit`
    unit: Float[Array, " event"]  # the power of 2 that brings the largest energy near 1


def batch_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    if shape[-2:] != (6, 4):
        raise InputError(f"momenta must be [..., 6, 4], as (E, px, py, pz), not {list(shape)}")
    return shape[:-2]


def outgoing(
    xp: ArrayModule, physical: Shaped[Array, "event 6 4"], order: Int[Array, "event 6"]
) -> Shaped[Array, "event 6 4"]:
    """Return physical events with all legs outgoing, in the published order."""
    signs = np.array([-1, -1, 1, 1, 1, 1])[None, :, None]
    return xp.take_along_axis(physical * signs, order[:, :, None], axis=1)


def screened(
    xp: ArrayModule,
    momenta: Float[Array, "event 6 4"],
    mu2: Float[Array, " event"],
    order: Int[Array, "event 6"] | None = None,
) -> Screened:
    """Check outgoing momenta. `order` tells which of them were given as incoming."""
    p = momenta if xp is np else lax.stop_gradient(momenta)
    energies = p[..., 0] if order is None else xp.where(order < 2, -p[..., 0], p[..., 0])
    exponent = xp.clip(
        xp.frexp(xp.abs(p).max(axis=(1, 2)))[1], -_LARGEST_EXPONENT, _LARGEST_EXPONENT
    )
    unit = xp.ldexp(xp.ones_like(mu2), -exponent)
    p = p * unit[:, None, None]
    five = xp.concatenate([p[:, 4:].sum(axis=1, keepdims=True), p[:, :4]], axis=1)
    status = xp.zeros(len(p), dtype=np.int8)
    for fault, cause in (  # a later cause overrides an earlier one
        (
            fourvectors.square(five[:, 0]) <= fourvectors.mass_noise(xp, five),
            Status.MASS_NOT_POSITIVE,
        ),
        (~p[..., 1:].any(axis=2).all(axis=1), Status.SOFT_OR_COLLINEAR),
        (fourvectors.is_off_shell(xp, p).any(axis=1), Status.OFF_SHELL),
        (fourvectors.is_unbalanced(p), Status.UNBALANCED),
        ((energies < 0).any(axis=1) & (order is not None), Status.NEGATIVE_ENERGY),
        (~((mu2 > 0) & (mu2 < np.inf)), Status.BAD_SCALE),
        (~xp.isfinite(p).all(axis=(1, 2)), Status.NOT_FINITE),
    ):
        status = xp.where(fault, np.int8(cause), status)
    good = status == Status.OK.value
    unit = xp.where(good, unit, 1.0)
    scaled = xp.where(good[:, None, None], momenta * unit[:, None, None], _HARMLESS / 16)
    return Screened(status, scaled, unit)
