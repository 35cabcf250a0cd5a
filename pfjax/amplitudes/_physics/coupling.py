"""The strong coupling in MS-bar, run at three loops with a fixed number of flavours."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from pfjax._errors import InputError, short_repr, warn
from pfjax._inputs import checks
from pfjax._machine.isolation import standard_modes
from pfjax._types import Array
from pfjax.amplitudes._physics.subprocess import Parameters

LOWEST_SCALE = 1.0  # GeV; below it the series in alpha_s means nothing
MOST_FLAVOURS = 6

_STEPS = 64  # a fixed number, so that a value does not depend on the other scales in the batch
_INVERSE_AT_ONE = 4 * np.pi  # 1 / a where alpha_s is 1


def check_flavours(nf: float) -> None:
    """Check the number of light flavours.

    Every result is a polynomial in `nf`, so a fraction is allowed. It gets a warning, since it is
    more likely a mistake.
    """
    if not checks.is_real(nf) or not 0 <= nf <= MOST_FLAVOURS:
        raise InputError(
            f"nf must be a number of light flavours, 0 to {MOST_FLAVOURS}, not {short_repr(nf)}"
        )
    if nf != int(nf):
        warn(
            f"nf is {short_repr(nf)}, which is no whole number of flavours. If that is alpha_s: "
            "`weights` takes it after mu2, but `hard` and `evaluator` take no coupling"
        )


@standard_modes()
def alpha_s(
    mu2: "ArrayLike", at_mz: "ArrayLike" = 0.118, nf: float = 5, *, mass_z: float = 91.188
) -> np.ndarray | jax.Array:
    """Return the strong coupling alpha_s(mu) in MS-bar, run at three loops from the Z mass.

    With a = alpha_s / (4 pi), it solves d(1/a) / dlog(mu^2) = b0 + b1 a + b2 a^2, and crosses no
    flavour threshold. The function is pure: it works under `jit` and `vmap`, and has derivatives
    with respect to `mu2` and `at_mz`.

    Args:
        mu2: the squared renormalisation scale in GeV^2; a number or an array.
        at_mz: the value of alpha_s at the Z mass. It is broadcast against `mu2`.
        nf: the number of light flavours, which is the same at all scales.
        mass_z: the Z mass in GeV.

    Returns:
        The coupling at each scale. It is NaN below 1 GeV, and where it would exceed 1.

    >>> alpha_s([10.0**2, 91.188**2]).round(4)
    array([0.1781, 0.118 ])
    """
    if not checks.is_traced(nf):
        check_flavours(nf)
    if checks.is_real(at_mz) and not 0 < np.asarray(at_mz) < 1:
        raise InputError(f"alpha_s at the Z mass must lie between 0 and 1, not {short_repr(at_mz)}")
    is_traced = checks.is_traced((mu2, at_mz, nf, mass_z))
    xp = jnp if is_traced else np
    scale2, start = xp.broadcast_arrays(
        xp.asarray(mu2, dtype=float), xp.asarray(at_mz, dtype=float)
    )
    nf = nf if is_traced else float(nf)
    b0 = 11 - 2 * nf / 3
    b1 = 102 - 38 * nf / 3
    b2 = 2857 / 2 - 5033 * nf / 18 + 325 * nf**2 / 54
    is_defined = (scale2 >= LOWEST_SCALE**2) & (scale2 < np.inf) & (start > 0) & (start < 1)
    step = xp.log(xp.where(is_defined, scale2, mass_z**2) / mass_z**2) / _STEPS

    def slope(inverse: Array) -> Array:
        return b0 + (b1 + b2 / inverse) / inverse

    def after_one_step(_: int, inverse: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        """Advance 1 / a by the Runge-Kutta rule of order 4. Once alpha_s is 1, it stays there."""
        k1 = slope(inverse)
        k2 = slope(inverse + step / 2 * k1)
        k3 = slope(inverse + step / 2 * k2)
        advanced = inverse + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(inverse + step * k3))
        is_below_one = (inverse > _INVERSE_AT_ONE) & (advanced > _INVERSE_AT_ONE)
        return xp.where(is_below_one, advanced, _INVERSE_AT_ONE)

    inverse = 4 * np.pi / xp.where(is_defined, start, 1.0)
    if is_traced:
        inverse = jax.lax.fori_loop(0, _STEPS, after_one_step, inverse)
    else:
        for number in range(_STEPS):
            inverse = after_one_step(number, inverse)
    return xp.where(inverse > _INVERSE_AT_ONE, 4 * np.pi / inverse, np.nan)[()]


def running(mu2: np.ndarray, parameters: Parameters, nf: float) -> np.ndarray:
    """Return `alpha_s` outside `jit`, from the coupling and the Z mass of these parameters."""
    at_mz = float(parameters.alpha_s)
    return np.asarray(alpha_s(mu2, at_mz, nf, mass_z=float(parameters.mass_z)))
