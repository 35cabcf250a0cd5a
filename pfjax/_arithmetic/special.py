"""The logarithm and the dilogarithm in double precision, from operations that a CPU vectorises."""

from math import pi, sqrt

import jax
import numpy as np
from jax import lax
from scipy.special import zeta

from pfjax._machine.arrays import namespace
from pfjax._types import Array

ZETA2 = pi**2 / 6
FRACTION_BITS = 52  # of a double; its exponent is stored above them

# The coefficients B_2n / (2n+1)! of the series in `dilogarithm`, from n = 1.
_DILOGARITHM_SERIES = [
    (-1) ** (n + 1) * 2 * float(zeta(2 * n)) / (2 * pi) ** (2 * n) / (2 * n + 1)
    for n in range(1, 10)
]
_LOWEST_MANTISSA = np.float64(sqrt(0.5)).view(np.int64)
_TERMS_FOR_A_MANTISSA = 11  # of `_log1p`, for 1 + x between sqrt(1/2) and sqrt(2)
_TERMS_FOR_THE_DILOGARITHM = 18  # the same, for 1 + x between 1/2 and 2


def _polynomial(coefficients: list[float], x: Array) -> Array | float:
    """Return the sum of coefficients[k] x^k.

    Even and odd powers are summed separately, which gives shorter chains of dependent operations
    than Horner's rule.
    """
    if len(coefficients) == 1:
        return coefficients[0]
    return _polynomial(coefficients[::2], x * x) + x * _polynomial(coefficients[1::2], x * x)


def _log1p(x: Array, terms: int) -> Array:
    """Return log(1 + x) = 2 atanh(x / (2 + x)), from this many terms of the series of atanh."""
    ratio = x / (2 + x)
    series = _polynomial([2 / n for n in range(3, 2 * terms, 2)], ratio * ratio)
    return x - ratio * (x - ratio * ratio * series)


@jax.custom_jvp
def _log(x: Array) -> Array:
    """Return log(x) = e log(2) + log(m), where x = 2^e m and sqrt(1/2) <= m < sqrt(2)."""
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _LOWEST_MANTISSA) >> FRACTION_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << FRACTION_BITS), x.dtype)
    return exponent * np.log(2) + _log1p(mantissa - 1, _TERMS_FOR_A_MANTISSA)


_log.defjvps(lambda tangent, _, x: tangent / x)


def log(x: Array) -> Array:
    """Return log(x) for a positive, finite and normal x, and NaN for any other."""
    xp = namespace(x)
    value = np.log(x) if xp is np else _log(x)
    return xp.where((x >= np.finfo(float).tiny) & (x < np.inf), value, np.nan)


def dilogarithm(z: Array, complement: Array) -> Array:
    """Return Li2(z) for z < 1, given also `complement` = 1 - z.

    A reflection or an inversion takes the argument to a w between -1 and 1/2, where a series in
    u = -log(1 - w) converges quickly:

        Li2(z) = zeta(2) - log(z) log(1 - z) - Li2(1 - z)        for z > 1/2
        Li2(z) = -zeta(2) - log(-z)^2 / 2 - Li2(1 / z)           for z < -1
        Li2(w) = u - u^2/4 + sum_n B_2n u^(2n+1) / (2n+1)!

    The value and its derivatives are accurate to rounding. `jax.scipy.special.spence` loses digits
    near z = 0, and has no gradient there.
    """
    xp = namespace(z)
    reflect = z > 0.5
    invert = z < -1
    logarithm = log(xp.where(reflect, complement, xp.where(invert, -z, 1.0)))
    w = xp.where(reflect, complement, xp.where(invert, 1 / xp.where(invert, z, 1.0), z))
    u = -_log1p(-w, _TERMS_FOR_THE_DILOGARITHM)
    at_w = u * (1 - u / 4 + u * u * _polynomial(_DILOGARITHM_SERIES, u * u))
    reflected = ZETA2 + u * logarithm - at_w
    inverted = -ZETA2 - logarithm * logarithm / 2 - at_w
    return xp.where(reflect, reflected, xp.where(invert, inverted, at_w))
