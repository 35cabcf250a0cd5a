"""The strong coupling in MS-bar, run at three loops with a fixed number of flavours."""

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._errors import InputError, shown, warn
from pfjax._inputs import checks
from pfjax._machine.isolation import standard_modes
from pfjax._types import ArrayInput, Numeric

LOWEST_SCALE = 1.0  # GeV; below it the series in alpha_s means nothing
MOST_FLAVOURS = 6

_STEPS = 64


def check_flavours(nf: float) -> None:
    """A fraction is allowed, since all is a polynomial in nf, but is more likely a mistake."""
    if not checks.is_real(nf) or not 0 <= nf <= MOST_FLAVOURS:
        raise InputError(
            f"nf must be a number of light flavours, 0 to {MOST_FLAVOURS}, not {shown(nf)}"
        )
    if nf != int(nf):
        warn(
            f"nf is {shown(nf)}, which is no whole number of flavours. If that is alpha_s: "
            "`weights` takes it after mu2, but `hard` and `evaluator` take no coupling"
        )


@standard_modes()
def alpha_s(
    mu2: ArrayInput, at_mz: ArrayInput = 0.118, nf: float = 5, *, mass_z: float = 91.188
) -> Numeric:
    """Return alpha_s(mu) at `mu2` in GeV^2, from its value at the Z mass.

    It solves d(1/a) / dlog(mu^2) = b0 + b1 a + b2 a^2, with a = alpha_s / (4 pi), and crosses no
    flavour threshold. It is NaN below 1 GeV, and where the coupling would pass 1. The function
    is pure: it works under `jit` and `vmap`, and has derivatives by `mu2` and `at_mz`.

    >>> alpha_s([10.0**2, 91.188**2]).round(4)
    array([0.1781, 0.118 ])
    """
    if not checks.is_traced(nf):
        check_flavours(nf)
    if checks.is_real(at_mz) and not 0 < at_mz < 1:
        raise InputError(f"alpha_s at the Z mass must lie between 0 and 1, not {shown(at_mz)}")
    is_traced = checks.is_traced((mu2, at_mz, nf, mass_z))
    xp = jnp if is_traced else np
    mu2, at_mz = xp.broadcast_arrays(xp.asarray(mu2, dtype=float), xp.asarray(at_mz, dtype=float))
    nf = nf if is_traced else float(nf)
    b0, b1, b2 = 11 - 2 * nf / 3, 102 - 38 * nf / 3, 2857 / 2 - 5033 * nf / 18 + 325 * nf**2 / 54
    is_defined = (mu2 >= LOWEST_SCALE**2) & (mu2 < np.inf) & (at_mz > 0) & (at_mz < 1)
    step = xp.log(xp.where(is_defined, mu2, mass_z**2) / mass_z**2) / _STEPS

    def slope(inverse: Numeric) -> Numeric:
        return b0 + (b1 + b2 / inverse) / inverse

    def advanced(_: int, inverse: Numeric) -> Numeric:
        """Runge-Kutta of order 4. A coupling that has reached 1 stays there."""
        k1 = slope(inverse)
        k2 = slope(inverse + step / 2 * k1)
        k3 = slope(inverse + step / 2 * k2)
        further = inverse + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(inverse + step * k3))
        return xp.where((inverse > 4 * np.pi) & (further > 4 * np.pi), further, 4 * np.pi)

    # The number of steps is fixed, so that a value does not depend on the other scales.
    inverse = 4 * np.pi / xp.where(is_defined, at_mz, 1.0)
    if is_traced:
        inverse = jax.lax.fori_loop(0, _STEPS, advanced, inverse)
    else:
        for number in range(_STEPS):
            inverse = advanced(number, inverse)
    return xp.where(inverse > 4 * np.pi, 4 * np.pi / inverse, np.nan)[()]
