"""A stand-in for the one-mass part of the `pentagon_functions` wrapper, with no C++ build.

Replace `from pentagon_functions import ...` by `from pfjax.compat import ...`.
"""

import re
from collections import Counter
from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, ValuesView
from contextlib import contextmanager
from fractions import Fraction
from functools import total_ordering
from math import prod
from numbers import Integral
from threading import RLock
from typing import Any

import mpmath

from pfjax._api import monomials
from pfjax._basis import grammar
from pfjax._errors import InputError, LabelError, PrecisionError
from pfjax._inputs import numerals
from pfjax._status import Status
from pfjax._switches import switch
from pfjax.precision import MAX_DIGITS

__all__ = ["PentagonMonomial", "evaluate_pentagon_functions"]

_PRECISIONS = {"d": "double", "q": "quad", "o": "octuple"}
_INVARIANTS = ("s12", "s123", "s34", "s45", "s56", "s126")
_INVERSE = "one_over_"
_ROOTS = (*grammar.ROOTS, *(_INVERSE + root for root in grammar.ROOTS))
_PRECISION_LOCK = RLock()


@contextmanager
def _all_digits() -> Iterator[None]:
    """Raise mpmath's precision for a block. It is one setting for the process, hence the lock."""
    with _PRECISION_LOCK, mpmath.workdps(max(mpmath.mp.dps, MAX_DIGITS + 10)):
        yield


def _product(factors: Iterable[tuple[Any, Any]]) -> tuple[int, dict[str, int]]:
    """Return the sign and the powers of a product of (text, exponent), in the wrapper's names."""
    sign, powers = 1, Counter[str]()
    for text, exponent in factors:
        if not isinstance(exponent, Integral):
            raise LabelError(f"the power of {text} must be an integer, not {exponent!r}")
        parsed = grammar.parse(text, any_name=True)
        sign *= parsed.sign ** (int(exponent) % 2)
        powers.update({name: power * int(exponent) for name, power in parsed.powers})
    named = {}
    for name, power in powers.items():
        if name == "str5":
            if power % 2:
                named["-str5" if sign < 0 else name], sign = 1, 1
        elif power < 0 and not grammar.is_root(name):
            raise LabelError(f"{name} would be left in the denominator; only roots and str5 may")
        elif power:
            named[name if power > 0 else _INVERSE + name] = abs(power)
    return sign, named


def _label_order(name: str) -> tuple[str, tuple[int, ...]]:
    """Return a name's letters and its indices, so that F[1,2] comes before F[1,10]."""
    letters, _, indices = name.partition("[")
    return letters, tuple(map(int, re.findall(r"\d+", indices)))


@total_ordering
class PentagonMonomial:
    """A product such as `-str5*F[1,1]^2/sqrtG3[1]`, as an immutable multiset of its factors.

    It is made from a string, bytes, a dict of powers, a tuple of factors or another monomial;
    from nothing or `""` it is 1. Any name is accepted here, and refused only when evaluated.

    >>> monomial = PentagonMonomial(b"-str5*F[1,1]^2/sqrtG3[1]\\n")
    >>> monomial.distinct_elements(), len(monomial), monomial.weight
    (['-str5', 'F[1,1]', 'one_over_sqrtG3[1]'], 4, 2)
    >>> monomial.subs({"-str5": 1, "F[1,1]": 3, "one_over_sqrtG3[1]": 2})
    18
    >>> print(monomial**2 / PentagonMonomial({"F[1,1]": 3}))
    F[1,1]*one_over_sqrtG3[1]^2
    """

    _sign: int
    _powers: dict[str, int]
    _text: str  # as it was written, if it was

    def __init__(self, monomial: Any = ""):
        if isinstance(monomial, PentagonMonomial):
            vars(self).update(vars(monomial))
            return
        if isinstance(monomial, bytes):
            monomial = monomial.decode(errors="replace")
        self._text = monomial.strip() if isinstance(monomial, str) else ""
        factors: Any = [(monomial, 1)] if self._text or not isinstance(monomial, str) else []
        if isinstance(monomial, tuple | list):
            factors = [(name, 1) for name in monomial]
        elif hasattr(monomial, "items"):
            factors = monomial.items()
        self._sign, self._powers = _product(factors)

    def distinct_elements(self) -> list[str]:
        """Return the keys that `subs` looks up; the monomial that is written "1" gives that."""
        return list(self._powers) or ["1"] * bool(self._text)

    def items(self) -> ItemsView[str, int]:
        return self._powers.items()

    def keys(self) -> KeysView[str]:
        return self._powers.keys()

    def values(self) -> ValuesView[int]:
        return self._powers.values()

    @property
    def weight(self) -> int:
        """The transcendental weight, to which roots and signs add nothing."""
        return sum(
            sum(_label_order(name)[1][:1]) * power
            for name, power in self.items()
            if not grammar.is_root(name.removeprefix(_INVERSE))
        )

    def subs(self, values: Mapping[str, Any]) -> Any:
        """Return the product, with no digits lost to mpmath's current precision."""
        if missing := [name for name in self._powers if name not in values]:
            raise LabelError(f"no value for {', '.join(missing)} in {self}")
        with _all_digits():
            factors = [values[name] ** power for name, power in self.items()]
            return self._sign * prod(factors or [values.get("1", 1)])

    def _times(self, first_power: int, other: Any, others: int) -> "PentagonMonomial":
        """Return self^first_power * other^others."""
        powers = Counter[str]()
        for factor, exponent in ((self, first_power), (PentagonMonomial(other), others)):
            powers.update({name: power * exponent for name, power in factor.items()})
            powers["-1"] += exponent * (factor._sign < 0)
        return PentagonMonomial(powers)

    def __mul__(self, other: Any) -> "PentagonMonomial":
        return self._times(1, other, 1) if isinstance(other, _FACTORS) else NotImplemented

    def __truediv__(self, other: Any) -> "PentagonMonomial":
        return self._times(1, other, -1) if isinstance(other, _FACTORS) else NotImplemented

    def __pow__(self, exponent: int) -> "PentagonMonomial":
        return self._times(exponent, "", 0)

    def __iter__(self) -> Iterator[str]:
        return Counter(self._powers).elements()

    def __len__(self) -> int:
        return sum(self.values())

    def __getitem__(self, name: str) -> int:
        return self._powers.get(name, 0)

    def __str__(self) -> str:
        factors = (name if power == 1 else f"{name}^{power}" for name, power in self.items())
        return self._text or "-" * (self._sign < 0) + ("*".join(factors) or "1")

    def __repr__(self) -> str:
        return f"PentagonMonomial({str(self)!r})"

    @property
    def _order(self) -> tuple[Any, ...]:
        factors = sorted((*_label_order(name), -power) for name, power in self.items())
        return self.weight, tuple(factors), self._sign

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PentagonMonomial) and self._order == other._order

    def __lt__(self, other: "PentagonMonomial") -> bool:
        return self._order < other._order if isinstance(other, PentagonMonomial) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._order)


_FACTORS = (PentagonMonomial, str, bytes, Mapping)


def _either(ours: Any, theirs: Any, names: str) -> Any:
    if (ours is None) == (theirs is None):
        raise InputError(f"pass one of {names}")
    return theirs if ours is None else ours


def evaluate_pentagon_functions(
    labels: Iterable[Any] | None = None,
    point: Any = None,
    mu2: Any = 1,
    pentagon_function_set: str = "m0",
    precision: str = "d",
    number_of_cores: int = 8,
    verbose: bool = False,
    *,
    pentagon_monomials: Iterable[Any] | None = None,
    phase_space_point: Any = None,
) -> dict[str, Any]:
    """Return the functions among `labels`, and the constants, signs and roots, in mpmath.

    `point` is a six-particle `lips.Particles` whose first two momenta make up p1. One point
    takes one core, so `number_of_cores` changes nothing. The last two arguments are the wrapper's
    names for the first two. `mu2` scales the functions' arguments, and not the roots.
    """
    if pentagon_function_set != "m1":
        raise InputError(
            f"pfjax has only the planar one-mass functions, not the set {pentagon_function_set!r}: "
            "pass pentagon_function_set='m1', or use PentagonFunctions++ for the massless 'm0'"
        )
    if precision not in list(_PRECISIONS):
        raise InputError(f"precision must be 'd', 'q' or 'o', not {precision!r}")
    verbose = verbose if isinstance(verbose, int) else switch(verbose, "verbose")  # or a level
    labels = _either(labels, pentagon_monomials, "labels and pentagon_monomials")
    point = _either(point, phase_space_point, "point and phase_space_point")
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
    with _all_digits():  # lips works at the current precision
        x = [point(name).real for name in _INVARIANTS]
        sign = mpmath.mpf(-1 if point("tr5_3456").imag < 0 else 1)
        constants = {
            "1": mpmath.mpf(1),
            "im[1,1]": mpmath.mpc(0, mpmath.pi),
            "re[3,1]": mpmath.zeta(3),
            "str5": sign,
            "-str5": -sign,
        }
    functions = (name for name in elements if name not in (*constants, *_ROOTS))
    names = [*dict.fromkeys(functions), *_ROOTS]
    scale = mu2 if isinstance(mu2, str | Fraction) else mu2.real
    result = monomials(names)(x, _PRECISIONS[precision], mu2=scale)
    if (status := Status(result.status)) != Status.OK:
        kind = PrecisionError if status == Status.UNSTABLE else InputError
        raise kind(f"cannot evaluate at this point: {status.description}")
    if verbose:
        print(
            f"pfjax: {len(names) - len(_ROOTS)} functions, largest error {result.error.max():.0e}"
        )
    with _all_digits():
        by_name = {
            name: mpmath.mpc(value) for name, value in zip(names, result.values, strict=True)
        }
        numerator, denominator = numerals.exact(scale).as_integer_ratio()
        for root in grammar.ROOTS:  # `monomials` gives them in units of mu2
            by_name[root] *= mpmath.mpf(numerator) / denominator
            by_name[_INVERSE + root] /= mpmath.mpf(numerator) / denominator
    return by_name | constants
