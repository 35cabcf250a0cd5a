"""The public call from momenta to invariants, with its checks."""

from functools import partial, reduce
from operator import or_

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pfjax._errors import InputError
from pfjax._inputs import checks
from pfjax._kinematics.fourvectors import FAULTS, faults, from_partons, mass_noise
from pfjax._machine.isolation import standard_modes
from pfjax._machine.sharding import by_shard
from pfjax._types import Array, ArrayInput, ArrayModule

# The range for the largest energy of an event. Outside it, the invariants underflow or overflow.
_MIN_ENERGY = 1e-130
_MAX_ENERGY = 1e150

_ORDER = "pass (E, px, py, pz), with the massive leg first and incoming momenta negated"
_CAUSES = (
    (f"the energies are not between {_MIN_ENERGY:g} and {_MAX_ENERGY:g}", "use other units"),
    *((fault, _ORDER) for fault in FAULTS),
)


def _checked(xp: ArrayModule, p: Float[Array, "*batch 5 4"]) -> tuple[Array, ...]:
    """Return the invariants, the parity, and for each of `_CAUSES` a mask of the events with it.

    The invariants of a bad event are NaN.
    """
    fixed = p if xp is np else jax.lax.stop_gradient(p)  # the checks need no derivatives
    is_finite = xp.isfinite(fixed).all(axis=(-2, -1))
    largest = xp.where(is_finite, xp.abs(fixed).max(axis=(-2, -1)), 0)
    is_out_of_range = (largest > _MAX_ENERGY) | ((largest > 0) & (largest < _MIN_ENERGY))
    masks = (is_out_of_range, *faults(xp, fixed))
    # Zeros replace momenta that cannot be squared, so that the gradient of a sum stays finite.
    can_square = is_finite & ~is_out_of_range
    x, parity = from_partons(xp, xp.where(can_square[..., None, None], p, 0))
    is_massless = xp.abs(x[..., 0]) <= mass_noise(xp, fixed)
    is_p1_squared = np.arange(6) == 0
    x = xp.where(is_massless[..., None] & is_p1_squared, 0.0, x)
    is_bad = reduce(or_, masks, ~is_finite)
    return xp.where(is_bad[..., None], np.nan, x), parity, *masks


@standard_modes()
def invariants(momenta: "ArrayInput") -> tuple[Array, Array]:
    """Return `x` = (p1^2, s12, s23, s34, s45, s15) and the sign of Im tr5.

    With upper components, tr5 = -4i det(p1, p2, p3, p4). An event that does not balance, or has a
    massive parton, raises an error; inside `jit` it gets NaN. A p1^2 that is 0 within the event's
    rounding is returned as 0.

    Args:
        momenta: `[..., 5, 4]`: p1 to p5 as (E, px, py, pz), all outgoing. p1 is the massive one.

    >>> beams = [[-6.5, 0, 0, -6.5], [-6.5, 0, 0, 6.5]]
    >>> invariants([[6, -3, -4, 0], [3, 3, 0, 0], [4, 0, 4, 0], *beams])[0]
    array([ 11.,  65.,  24., -52., 169., -67.])
    """
    traced = checks.is_traced(momenta)
    p: Array
    if traced:
        p = checks.momenta(jnp, momenta, checks.traceable).astype(float)
    else:
        p = checks.momenta(np, momenta, checks.concrete).astype(float)
    if p.shape[-2:] != (5, 4):
        raise InputError(
            f"momenta must be [..., 5, 4], p1 to p5 as (E, px, py, pz), not {list(p.shape)}"
        )
    with np.errstate(all="ignore"):
        if traced:
            x, parity, *masks = by_shard(partial(_checked, jnp), p.shape[:-2], jnp.asarray(p))
        else:
            x, parity, *masks = _checked(np, p)
    for fault, (cause, remedy) in zip(masks, _CAUSES, strict=True):
        if not traced and fault.any():
            raise InputError(
                f"{cause} in {fault.sum()} of {fault.size} events, "
                f"first at {np.argwhere(fault)[0].tolist()}: {remedy}"
            )
    return x, parity[()]
