"""The logarithm and the dilogarithm, as arithmetic that XLA vectorises on a CPU."""

from math import pi, sqrt
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from scipy.special import zeta

from pfjax._machine.arrays import namespace

ZETA2 = pi**2 / 6

# Li2(1 - exp(-u)) = u - u^2/4 + sum_n B_2n u^(2n+1) / (2n+1)!; here |u| <= log 2.
_SERIES = [
    (-1) ** (n + 1) * 2 * float(zeta(2 * n)) / (2 * pi) ** (2 * n) / (2 * n + 1)
    for n in range(1, 10)
]
_FRACTION_BITS, _LOWEST_MANTISSA = 52, np.float64(sqrt(0.5)).view(np.int64)


def _polynomial(coefficients: list[float], x: Array) -> Any:
    """Even and odd powers apart, which gives shorter chains of operations than Horner's rule."""
    if len(coefficients) == 1:
        return coefficients[0]
    return _polynomial(coefficients[::2], x * x) + x * _polynomial(coefficients[1::2], x * x)


def _log1p(x: Array, terms: int) -> Array:
    """Return log(1 + x) = 2 atanh(x / (2 + x)), from so many terms of the series."""
    ratio = x / (2 + x)
    series = _polynomial([2 / n for n in range(3, 2 * terms, 2)], ratio * ratio)
    return x - ratio * (x - ratio * ratio * series)


@jax.custom_jvp
def _log(x: Array) -> Array:
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _LOWEST_MANTISSA) >> _FRACTION_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), x.dtype)
    return exponent * np.log(2) + _log1p(mantissa - 1, 11)


_log.defjvps(lambda tangent, _, x: tangent / x)


def log(x: Array) -> Array:
    """Return log(x) for a positive, finite and normal x, and NaN for any other."""
    xp = namespace(x)
    value = np.log(x) if xp is np else _log(x)
    return xp.where((x >= np.finfo(float).tiny) & (x < np.inf), value, np.nan)


def dilogarithm(z: Array, complement: Array) -> Array:
    """Return Li2(z) for z < 1, to rounding, given also 1 - z. Its derivatives are as good.

    `jax.scipy.special.spence` loses digits near z = 0 and has no gradient there.
    """
    xp, reflect, invert = namespace(z), z > 0.5, z < -1
    far = log(xp.where(reflect, complement, xp.where(invert, -z, 1.0)))
    small = xp.where(reflect, complement, xp.where(invert, 1 / xp.where(invert, z, 1.0), z))
    u = -_log1p(-small, 18)
    near = u * (1 - u / 4 + u * u * _polynomial(_SERIES, u * u))
    return xp.where(
        reflect, ZETA2 + u * far - near, xp.where(invert, -ZETA2 - far * far / 2 - near, near)
    )
