"""Exact numbers from text and from any numeric type."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

from pfjax._errors import InputError

MAX_DIGITS = 1000
MAX_EXPONENT = 300
_MAX_BINARY_EXPONENT = 4000  # far beyond MAX_EXPONENT
_MAX_DECIMALS = 100  # in what `to_text` writes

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
    """Read one decimal. It is a part of the text `whole`, which the error messages quote."""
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
    numerator, slash, denominator = plain.partition("/")
    divisor = _decimal(denominator, text) if slash else 1
    if not divisor:
        raise InputError(f"{text[:40]!r} divides by zero")
    return _in_range(_decimal(numerator, text) / divisor)


def to_text(number: Exact) -> str:
    """Return a text that `parse` reads back exactly: a short decimal, or else a fraction."""
    if isinstance(number, Fraction):
        for decimals in range(_MAX_DECIMALS):
            scaled = number * 10**decimals
            if scaled.denominator == 1:
                return str(Decimal(f"{scaled}e-{decimals}"))
    return str(number)


def exact(number: Any) -> Exact:
    """Return a real number of any type, or its text, as a fraction with exactly the same value."""
    if isinstance(number, float):
        return Fraction(number) if math.isfinite(number) else number
    if isinstance(number, str | Decimal):
        return parse(str(number))
    if isinstance(number, numbers.Rational) and not isinstance(number, bool):
        return _in_range(Fraction(int(number.numerator), int(number.denominator)))
    if hasattr(number, "_mpf_"):  # a number of mpmath
        sign, mantissa, exponent, bits = number._mpf_
        if not mantissa:
            return exact(float(number))
        # A clipped exponent is still out of range, and its power of 2 is quick to compute.
        size = max(-_MAX_BINARY_EXPONENT, min(exponent + bits, _MAX_BINARY_EXPONENT))
        return _in_range((-1) ** sign * int(mantissa) * Fraction(2) ** (size - bits))
    if (
        isinstance(number, numbers.Real)
        and hasattr(number, "as_integer_ratio")
        and not isinstance(number, bool)
    ):
        if not math.isfinite(number):
            return float(number)
        return _in_range(Fraction(*number.as_integer_ratio()))
    raise InputError(f"expected a real number, a fraction or a decimal string, not {number!r:.60}")
