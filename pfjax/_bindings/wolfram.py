"""Values as Mathematica's rules."""

from math import log10

import mpmath

from pfjax._result import Result

_SPARE_DIGITS = 3


def _number(part: mpmath.mpf, accuracy: float) -> str:
    """Write a real number with its accuracy, which is the number of correct decimals."""
    if not part:
        return "0"
    numerator, denominator = map(int, mpmath.libmp.to_rational(part._mpf_))
    decimals = max(1, round(accuracy) + _SPARE_DIGITS)
    whole, fraction = divmod(abs(numerator) * 10**decimals // denominator, 10**decimals)
    sign = "-" if part < 0 else ""
    return f"{sign}{whole}.{fraction:0{decimals}}``{accuracy:.2f}"


def rules(result: Result, digits: int) -> str:
    """Return one point's values as rules. They have `digits` digits relative to max(1, |value|)."""
    lines = []
    for label, value in zip(result.labels, result.values, strict=True):
        accuracy = digits - log10(max(1, abs(complex(value))))
        real, imaginary = (_number(part, accuracy) for part in (value.real, value.imag))
        lines.append(f"{label} -> {real} + I ({imaginary})")
    return "{" + ",\n ".join(lines) + "}"
