"""A stand-in for the one-mass part of the `pentagon_functions` wrapper, with no C++ build.

Replace `from pentagon_functions import ...` by `from pfjax.compat import ...`.
"""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from math import prod
from typing import Any

import mpmath

from pfjax import _grammar
from pfjax._api import monomials
from pfjax._errors import InputError, LabelError, PrecisionError
from pfjax._status import Status
from pfjax.precision import MAX_DIGITS

__all__ = ["PentagonMonomial", "evaluate_pentagon_functions"]

_PRECISIONS = {"d": "double", "q": "quad", "o": "octuple"}
_INVARIANTS = ("s12", "s123", "s34", "s45", "s56", "s126")
_ROOTS = (*_grammar.ROOTS, *(f"one_over_{root}" for root in _grammar.ROOTS))


class PentagonMonomial:
    """A product such as `-str5*F[1,1]^2/sqrtG3[1]`, from a string, bytes or another monomial.

    >>> monomial = PentagonMonomial(b"-str5*F[1,1]^2/sqrtG3[1]\\n")
    >>> monomial.distinct_elements()
    ['-str5', 'F[1,1]', 'one_over_sqrtG3[1]']
    >>> monomial.subs({"-str5": 1, "F[1,1]": 3, "one_over_sqrtG3[1]": 2})
    18
    """

    def __init__(self, monomial: "str | bytes | PentagonMonomial"):
        if isinstance(monomial, bytes):
            monomial = monomial.decode(errors="replace")
        text: Any = str(monomial) if isinstance(monomial, PentagonMonomial) else monomial
        parsed = _grammar.parse(text)
        self._text: str = text.strip()
        self._sign, self._powers = parsed.sign, dict[str, int]()
        for name, power in parsed.powers:
            if name == "str5" and self._sign < 0:
                name, self._sign = "-str5", 1
            self._powers[name if power > 0 else f"one_over_{name}"] = abs(power)
        self._powers = self._powers or {"1": 1}

    def distinct_elements(self) -> list[str]:
        """Return the keys that `subs` looks up."""
        return list(self._powers)

    def subs(self, values: Mapping[str, Any]) -> Any:
        """Return the product, with no digits lost to mpmath's current precision."""
        known = {"1": 1, **values}
        if missing := [name for name in self._powers if name not in known]:
            raise LabelError(f"no value for {', '.join(missing)} in {self}")
        with mpmath.workdps(max(mpmath.mp.dps, MAX_DIGITS)):
            return self._sign * prod(known[name] ** n for name, n in self._powers.items())

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"PentagonMonomial({self._text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PentagonMonomial) and (self._sign, self._powers) == (
            other._sign,
            other._powers,
        )

    def __hash__(self) -> int:
        return hash((self._sign, frozenset(self._powers.items())))


def evaluate_pentagon_functions(
    labels: Iterable[Any],
    point: Any,
    mu2: Any = 1,
    pentagon_function_set: str = "m0",
    precision: str = "d",
    number_of_cores: int = 8,
    verbose: bool = False,
) -> dict[str, Any]:
    """Return the functions among `labels`, and the constants, signs and roots, in mpmath.

    `point` is a six-particle `lips.Particles` whose first two momenta make up p1. One point
    takes one core, so `number_of_cores` changes nothing.
    """
    if pentagon_function_set != "m1":
        raise InputError(
            f"pfjax has only the planar one-mass functions, not the set {pentagon_function_set!r}: "
            "pass pentagon_function_set='m1', or use PentagonFunctions++ for the massless 'm0'"
        )
    if precision not in list(_PRECISIONS):
        raise InputError(f"precision must be 'd', 'q' or 'o', not {precision!r}")
    if not callable(point) or not hasattr(point, "__len__") or len(point) != 6:
        raise InputError(
            "point must be a lips.Particles of six momenta, the first two making up p1"
        )
    given = [labels] if isinstance(labels, str | bytes | PentagonMonomial) else labels
    elements = (
        name
        for label in given
        for name in PentagonMonomial(str(label) if label == 1 else label).distinct_elements()
    )
    names = [*dict.fromkeys(name for name in elements if name[0] in "FG"), *_ROOTS]
    x, scale = (
        [point(name).real for name in _INVARIANTS],
        mu2 if isinstance(mu2, str | Fraction) else mu2.real,
    )
    result = monomials(names)(x, _PRECISIONS[precision], mu2=scale)
    if (status := Status(result.status)) != Status.OK:
        kind = PrecisionError if status == Status.UNSTABLE else InputError
        raise kind(f"cannot evaluate at this point: {status.description}")
    if verbose:
        print(
            f"pfjax: {len(names) - len(_ROOTS)} functions, largest error {result.error.max():.0e}"
        )
    with mpmath.workdps(MAX_DIGITS + 10):
        sign = mpmath.mpf(-1 if point("tr5_3456").imag < 0 else 1)
        constants = {
            "1": mpmath.mpf(1),
            "im[1,1]": mpmath.mpc(0, mpmath.pi),
            "re[3,1]": mpmath.zeta(3),
        }
        found = {name: mpmath.mpc(value) for name, value in zip(names, result.values, strict=True)}
        return found | constants | {"str5": sign, "-str5": -sign}
