"""The strong coupling in MS-bar, run at three loops with a fixed number of flavours."""

from typing import Any

import numpy as np

LOWEST_SCALE = 1.0  # GeV; below it the series in alpha_s means nothing

_STEPS = 64


def alpha_s(mu2: Any, at_z_mass: float, mass_z: float, nf: float) -> np.ndarray:
    """Solve d(1/a) / dlog(mu^2) = b0 + b1 a + b2 a^2, with a = alpha_s / (4 pi).

    The steps are fixed, so that a value does not depend on the other scales. It is NaN below
    `LOWEST_SCALE`, and where the coupling would pass 1.
    """
    b0, b1, b2 = 11 - 2 * nf / 3, 102 - 38 * nf / 3, 2857 / 2 - 5033 * nf / 18 + 325 * nf**2 / 54

    def slope(inverse: Any) -> Any:
        return b0 + (b1 + b2 / inverse) / inverse

    mu2 = np.asarray(mu2, dtype=float)
    step = np.log(np.where(mu2 >= LOWEST_SCALE**2, mu2, np.nan) / mass_z**2) / _STEPS
    inverse = np.full(mu2.shape, 4 * np.pi / at_z_mass)
    for _ in range(_STEPS):  # Runge-Kutta of order 4
        k1 = slope(inverse)
        k2 = slope(inverse + step / 2 * k1)
        k3 = slope(inverse + step / 2 * k2)
        inverse = inverse + step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(inverse + step * k3))
        inverse = np.where(inverse > 4 * np.pi, inverse, np.nan)
    return 4 * np.pi / inverse
