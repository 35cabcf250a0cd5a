"""The values at one point with all their digits, as Mathematica's rules or as JSON."""

import json
from math import log10

import mpmath

from pfjax._result import Result

_SPARE_DIGITS = 3


def _decimal(part: mpmath.mpf, accuracy: float) -> str:
    """Write a real number. Its accuracy is the number of its correct decimals."""
    numerator, denominator = map(int, mpmath.libmp.to_rational(part._mpf_))
    decimals = max(1, round(accuracy) + _SPARE_DIGITS)
    whole, fraction = divmod(abs(numerator) * 10**decimals // denominator, 10**decimals)
    sign = "-" if part < 0 else ""
    return f"{sign}{whole}.{fraction:0{decimals}}"


def _number(part: mpmath.mpf, accuracy: float) -> str:
    return f"{_decimal(part, accuracy)}``{accuracy:.2f}" if part else "0"


def _accuracy(value: mpmath.mpc, digits: int) -> float:
    return digits - log10(max(1, abs(complex(value))))


def rules(result: Result, digits: int, with_constants: bool = False) -> str:
    """Return one point's values as rules. They have `digits` digits relative to max(1, |value|)."""
    lines = []
    for label, value in zip(result.labels, result.values, strict=True):
        accuracy = _accuracy(value, digits)
        real, imaginary = (_number(part, accuracy) for part in (value.real, value.imag))
        lines.append(f"{label} -> {real} + I ({imaginary})")
    if with_constants:
        lines += ["im[1,1] -> I Pi", "re[3,1] -> Zeta[3]"]
    return "{" + ",\n ".join(lines) + "}"


def as_json(result: Result, digits: int, with_constants: bool = False) -> str:
    """Return the same values as a JSON object, in texts that `sympy.sympify` reads."""
    texts = {}
    for label, value in zip(result.labels, result.values, strict=True):
        accuracy = _accuracy(value, digits)
        real, imaginary = (_decimal(part, accuracy) for part in (value.real, value.imag))
        texts[label] = f"{real} + I*({imaginary})"
    if with_constants:
        texts |= {"im[1,1]": "I*pi", "re[3,1]": "zeta(3)"}
    return json.dumps(texts, indent=0)
