"""The public call from momenta to invariants, with its checks."""

from functools import partial, reduce
from operator import or_
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._errors import InputError
from pfjax._inputs import checks
from pfjax._kinematics.fourvectors import FAULTS, faults, from_partons, mass_noise
from pfjax._machine.isolation import standard_modes
from pfjax._machine.sharding import by_shard
from pfjax._types import ArrayInput, ArrayModule, Momenta

# The largest energy of an event. Beyond, the invariants would underflow or overflow.
_LEAST_ENERGY, _MOST_ENERGY = 1e-130, 1e150

_ORDER = "pass (E, px, py, pz), with the massive leg first and incoming momenta negated"
_CAUSES = (
    (f"the energies are not between {_LEAST_ENERGY:g} and {_MOST_ENERGY:g}", "use other units"),
    *((fault, _ORDER) for fault in FAULTS),
)


def _checked(xp: ArrayModule, p: Momenta) -> tuple[Any, ...]:
    """Return the invariants, NaN for a bad event, the parity, and which events show each cause."""
    fixed = p if xp is np else jax.lax.stop_gradient(p)
    is_finite = xp.isfinite(fixed).all(axis=(-2, -1))
    largest = xp.where(is_finite, abs(fixed).max(axis=(-2, -1)), 0)
    is_out_of_range = (largest > _MOST_ENERGY) | ((largest > 0) & (largest < _LEAST_ENERGY))
    flaws = is_out_of_range, *faults(xp, fixed)
    # Zeros stand in for what cannot be squared, so that a shared gradient stays finite.
    x, parity = from_partons(xp, xp.where((is_finite & ~is_out_of_range)[..., None, None], p, 0))
    massless = abs(x[..., 0]) <= mass_noise(xp, fixed)
    x = xp.where(massless[..., None] & (np.arange(6) == 0), 0.0, x)
    bad = reduce(or_, flaws, ~is_finite)
    return xp.where(bad[..., None], np.nan, x), parity, *flaws


@standard_modes()
def invariants(momenta: ArrayInput) -> tuple[Any, Any]:
    """Return `x` = (p1^2, s12, s23, s34, s45, s15) and the sign of Im tr5.

    `momenta` is `[..., 5, 4]`: p1 to p5 as (E, px, py, pz), all outgoing, with p1 the massive
    one. With upper components, tr5 = -4i det(p1, p2, p3, p4). An event that does not balance, or
    has a massive parton, raises an error; inside `jit` it gets NaN. A p1^2 that is 0 within the
    event's rounding is returned as 0.

    >>> beams = [[-6.5, 0, 0, -6.5], [-6.5, 0, 0, 6.5]]
    >>> invariants([[6, -3, -4, 0], [3, 3, 0, 0], [4, 0, 4, 0], *beams])[0]
    array([ 11.,  65.,  24., -52., 169., -67.])
    """
    traced = checks.is_traced(momenta)
    xp: Any = jnp if traced else np
    p = checks.momenta(xp, momenta, checks.traceable if traced else checks.concrete).astype(float)
    if p.shape[-2:] != (5, 4):
        raise InputError(
            f"momenta must be [..., 5, 4], p1 to p5 as (E, px, py, pz), not {list(p.shape)}"
        )
    with np.errstate(all="ignore"):
        x, parity, *flaws = (
            by_shard(partial(_checked, jnp), p.shape[:-2], p) if traced else _checked(np, p)
        )
    for fault, (cause, remedy) in zip(flaws, _CAUSES, strict=True):
        if not traced and fault.any():
            raise InputError(
                f"{cause} in {fault.sum()} of {fault.size} events, "
                f"first at {np.argwhere(fault)[0].tolist()}: {remedy}"
            )
    return x, parity[()]
