"""Find out inside a compiled program whether the compiler has broken compensated arithmetic.

With fast math a compiler may simplify (a + b) - a to b, which removes the rounding errors that
double-double is made of. pfjax turns that off in its own programs, but cannot in a user's `jit`.
"""

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._machine.arrays import LANES

_LOW_PART_TOLERANCE = 1e-28  # correct code agrees with NumPy to 1e-31


def _calculation(a: Pair, b: Pair) -> Pair:
    return (a + b) * a / b


def is_sound(zero: jax.Array) -> jax.Array:
    """Return whether a calculation in double-double has the result that it has in NumPy.

    The compiler must not know that `zero` is 0, or it would do the calculation itself, correctly.
    """
    highs = np.sqrt(2 + np.arange(2 * LANES) / 7).reshape(2, LANES)
    expected = _calculation(*(Pair(high, np.zeros(LANES)) for high in highs))
    operands = (DoubleDouble(jax.lax.complex(high + zero, jnp.full(LANES, zero))) for high in highs)
    found = double_double.fused(_calculation, *operands)
    return (abs(found.low - expected.low) < _LOW_PART_TOLERANCE).all()
