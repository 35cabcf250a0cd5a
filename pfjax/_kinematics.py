"""From momenta to invariants."""

from itertools import combinations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pfjax import _inputs
from pfjax._errors import InputError

# What rounding may do to an event, relative to its largest energy and to a parton's own.
_IMBALANCE, _OFF_SHELL = 1e-5, 1e-5

FAULTS = ("the momenta do not add up to 0", "a parton is not massless")


def faults(xp: Any, p: Any) -> tuple[Any, Any]:
    """Return which events show each of the `FAULTS`."""
    energy = abs(p[..., 0])
    largest = energy.max(axis=-1, keepdims=True)
    excess = abs(xp.sqrt((p[..., 1:, 1:] ** 2).sum(axis=-1)) - energy[..., 1:])
    return (
        (abs(p.sum(axis=-2)) > _IMBALANCE * largest).any(axis=-1),
        (excess > _OFF_SHELL * (energy[..., 1:] + largest / 100)).any(axis=-1),
    )


def from_partons(xp: Any, p: Any) -> tuple[Any, Any]:
    """Return the invariants and the parity from the three-momenta of the four partons.

    They are put on shell and p1 takes the recoil, so that an event's rounding cannot take it
    out of the physical region.
    """
    vectors, signs = p[..., 1:, 1:], xp.sign(p[..., 1:, :1])
    energies = signs * xp.sqrt((vectors**2).sum(axis=-1, keepdims=True))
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


def invariants(momenta: Any) -> tuple[Any, Any]:
    """Return `x` = (p1^2, s12, s23, s34, s45, s15) and the sign of Im tr5.

    `momenta` is `[..., 5, 4]`: p1 to p5 as (E, px, py, pz), all outgoing, with p1 the massive
    one. With upper components, tr5 = -4i det(p1, p2, p3, p4). An event that does not balance, or
    has a massive parton, raises an error; inside `jit` it gets NaN.

    >>> beams = [[-6.5, 0, 0, -6.5], [-6.5, 0, 0, 6.5]]
    >>> invariants([[6, -3, -4, 0], [3, 3, 0, 0], [4, 0, 4, 0], *beams])[0]
    array([ 11.,  65.,  24., -52., 169., -67.])
    """
    traced = _inputs.is_traced(momenta)
    xp: Any
    p: Any
    if traced:
        xp, p = jnp, jnp.asarray(momenta)
        _inputs.check_type(p.dtype, "momenta")
    else:
        xp, p = np, _inputs.concrete(momenta, "momenta").astype(float)
    if p.shape[-2:] != (5, 4):
        raise InputError(
            f"momenta must be [..., 5, 4], p1 to p5 as (E, px, py, pz), not {list(p.shape)}"
        )
    with np.errstate(all="ignore"):
        found = faults(xp, jax.lax.stop_gradient(p) if traced else p)
        x, parity = from_partons(xp, p)
    for fault, cause in zip(found, FAULTS, strict=True):
        if not traced and fault.any():
            raise InputError(
                f"{cause} in {fault.sum()} of {fault.size} events, "
                f"first at {np.argwhere(fault)[0].tolist()}: "
                "pass (E, px, py, pz), with the massive leg first and incoming momenta negated"
            )
    bad = found[0] | found[1] | ~xp.isfinite(p).all(axis=(-2, -1))
    return xp.where(bad[..., None], np.nan, x), parity[()]
