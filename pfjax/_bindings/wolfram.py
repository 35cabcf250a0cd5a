"""Values as Mathematica's rules."""

from math import log10

import mpmath

from pfjax._result import Result

_SPARE_DIGITS = 3


def _number(part: mpmath.mpf, accuracy: float) -> str:
    """Spell it with its accuracy: the number of digits after the point that count."""
    mantissa, exponent = mpmath.libmp.to_rational(part._mpf_)
    places = max(1, round(accuracy) + _SPARE_DIGITS)
    whole, fraction = divmod(abs(int(mantissa)) * 10**places // int(exponent), 10**places)
    return f"{'-' * (part < 0)}{whole}.{fraction:0{places}}``{accuracy:.2f}" if part else "0"


def rules(result: Result, digits: int) -> str:
    """Return one point's values, which have so many digits relative to max(1, |value|)."""
    lines = []
    for label, value in zip(result.labels, result.values, strict=True):
        accuracy = digits - log10(max(1, abs(complex(value))))
        real, imaginary = (_number(part, accuracy) for part in (value.real, value.imag))
        lines.append(f"{label} -> {real} + I ({imaginary})")
    return "{" + ",\n ".join(lines) + "}"
