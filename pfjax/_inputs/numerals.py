"""Exact numbers from text and from any numeric type."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pfjax._errors import InputError

MAX_DIGITS, MAX_EXPONENT = 1000, 300

Exact = Fraction | float  # a float only for NaN and the infinities

# Fortran writes 1.0D+02, and drops the letter before an exponent of three digits.
_DECIMAL = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[edq]|\*\^)([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.I | re.A
)
_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.I)


def _in_range(number: Fraction) -> Fraction:
    if number and not Fraction(1, 10**MAX_EXPONENT) <= abs(number) <= 10**MAX_EXPONENT:
        raise InputError(f"a number's size is outside 1e-{MAX_EXPONENT} to 1e+{MAX_EXPONENT}")
    return number


def _decimal(text: str, whole: str) -> Fraction:
    match = _DECIMAL.fullmatch(text.strip())
    if not match or (match[3] and "." not in text):
        raise InputError(f"{whole[:40]!r} is not a number")
    exponent = int(match[2] or match[3] or 0)
    if abs(exponent) > MAX_DIGITS + MAX_EXPONENT:
        raise InputError(f"the exponent of {whole[:40]!r} is beyond {MAX_EXPONENT}")
    return Fraction(Decimal(f"{match[1]}e{exponent}"))


def parse(text: str) -> Exact:
    """Read a decimal or a fraction a/b exactly."""
    if len(text) > MAX_DIGITS:
        raise InputError(f"a number may have at most {MAX_DIGITS} characters, not {len(text)}")
    plain = text.strip().replace("\N{MINUS SIGN}", "-")
    if _SPECIAL.fullmatch(plain):
        return float(plain)
    top, slash, bottom = plain.partition("/")
    divisor = _decimal(bottom, text) if slash else 1
    if not divisor:
        raise InputError(f"{text[:40]!r} divides by zero")
    return _in_range(_decimal(top, text) / divisor)


def spell(number: Exact) -> str:
    """Return a text that `parse` reads back exactly: a short decimal, or else a fraction."""
    if isinstance(number, Fraction):
        for places in range(100):
            if (scaled := number * 10**places).denominator == 1:
                return str(Decimal(f"{scaled}e-{places}"))
    return str(number)


def exact(number: Any) -> Exact:
    if isinstance(number, float):
        return Fraction(number) if math.isfinite(number) else number
    if isinstance(number, str | Decimal):
        return parse(str(number))
    if isinstance(number, numbers.Rational) and not isinstance(number, bool):
        return _in_range(Fraction(int(number.numerator), int(number.denominator)))
    if hasattr(number, "_mpf_"):
        sign, mantissa, exponent, bits = number._mpf_
        if not mantissa:
            return exact(float(number))
        size = max(-4000, min(exponent + bits, 4000)) - bits  # out of range, but cheaply so
        return _in_range((-1) ** sign * int(mantissa) * Fraction(2) ** size)
    if (
        isinstance(number, numbers.Real)
        and hasattr(number, "as_integer_ratio")
        and not isinstance(number, bool)
    ):
        return (
            _in_range(Fraction(*number.as_integer_ratio()))
            if math.isfinite(number)
            else float(number)
        )
    raise InputError(f"expected a real number, a fraction or a decimal string, not {number!r:.60}")
