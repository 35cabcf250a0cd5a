"""The functions and constants through which the physics is written once for all number types.

The same formulas run on doubles in NumPy, on doubles in JAX, and on NumPy arrays of FLINT's balls.
Errors are always doubles.
"""

from collections.abc import Callable
from typing import NamedTuple

from pfjax._types import Array, ArrayModule, Number


class Operations(NamedTuple):
    """What the physics needs of complex numbers, beside + - * and /.

    Attributes:
        xp: `numpy` or `jax.numpy`, to move arrays and to compute with errors.
        real: the real part.
        conjugate: the complex conjugate.
        modulus: |z| as doubles. It is meant for error estimates, and has no derivative.
        log: log |z|, in the working precision.
        one: the number 1 in the working precision, so that `one * 5 / 12` is accurate.
        pi: the number pi in the working precision.
        zeta3: the number zeta(3) in the working precision.
        epsilon: the relative error of one rounding.
    """

    xp: ArrayModule
    real: Callable[[Number], Array]
    conjugate: Callable[[Number], Array]
    modulus: Callable[[Number], Array]
    log: Callable[[Number], Array]
    one: Number
    pi: Number
    zeta3: Number
    epsilon: float
