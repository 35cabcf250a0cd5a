"""A stand-in for the one-mass part of the `pentagon_functions` wrapper, with no C++ build.

Replace `from pentagon_functions import ...` by `from pfjax.compat import ...`.
"""

import re
from collections import Counter
from collections.abc import ItemsView, Iterable, Iterator, KeysView, Mapping, Sequence, ValuesView
from contextlib import contextmanager
from fractions import Fraction
from functools import total_ordering
from math import prod
from numbers import Integral
from threading import RLock
from typing import Any, Protocol, TypeAlias, TypeVar

import mpmath
import numpy as np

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
_GUARD_DIGITS = 10

# What a monomial can be made from: its text, the power of each factor, or the factors.
MonomialLike: TypeAlias = "PentagonMonomial | str | bytes | Mapping[str, int] | Sequence[str]"


class Particles(Protocol):
    """What is used of `lips.Particles`: its length, and the value of an invariant by its name."""

    def __len__(self) -> int: ...
    def __call__(self, invariant: str, /) -> complex | mpmath.mpc: ...


@contextmanager
def _all_digits() -> Iterator[None]:
    """Raise mpmath's precision for a block. It is one setting for the process, hence the lock."""
    with _PRECISION_LOCK, mpmath.workdps(max(mpmath.mp.dps, MAX_DIGITS + _GUARD_DIGITS)):
        yield


def _product(factors: Iterable[tuple[Any, Any]]) -> tuple[int, dict[str, int]]:
    """Return the sign and the powers of a product of (text, exponent), in the wrapper's names."""
    sign = 1
    powers = Counter[str]()
    for text, exponent in factors:
        if not isinstance(exponent, Integral):
            raise LabelError(f"the power of {text} must be an integer, not {exponent!r}")
        parsed = grammar.parse(text, any_name=True)
        sign *= parsed.sign ** (int(exponent) % 2)
        powers.update({name: power * int(exponent) for name, power in parsed.powers})
    named = {}
    for name, power in powers.items():
        if name == "str5":
            if power % 2:  # str5 squares to 1, and the wrapper lets it absorb the sign
                named["-str5" if sign < 0 else "str5"] = 1
                sign = 1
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

    def __init__(self, monomial: MonomialLike = ""):
        if isinstance(monomial, PentagonMonomial):
            vars(self).update(vars(monomial))
            return
        if isinstance(monomial, bytes):
            monomial = monomial.decode(errors="replace")
        self._text = monomial.strip() if isinstance(monomial, str) else ""
        factors: Iterable[tuple[object, object]]
        if isinstance(monomial, str) and not self._text:
            factors = []
        elif isinstance(monomial, tuple | list):
            factors = [(name, 1) for name in monomial]
        elif hasattr(monomial, "items"):
            factors = monomial.items()
        else:
            factors = [(monomial, 1)]
        self._sign, self._powers = _product(factors)

    def distinct_elements(self) -> list[str]:
        """Return the names that `subs` looks up. For the monomial written "1", that is "1"."""
        if self._text and not self._powers:
            return ["1"]
        return list(self._powers)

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
        """Return the product for these values of the factors, which may be numbers of any type.

        No digits are lost, whatever the current precision of mpmath is.

        Args:
            values: the value of each factor, by its name.
        """
        if missing := [name for name in self._powers if name not in values]:
            raise LabelError(f"no value for {', '.join(missing)} in {self}")
        with _all_digits():
            factors = [values[name] ** power for name, power in self.items()]
            return self._sign * prod(factors or [values.get("1", 1)])

    def _times(self, own_power: int, other: MonomialLike, other_power: int) -> "PentagonMonomial":
        """Return self^own_power * other^other_power."""
        powers = Counter[str]()
        for factor, exponent in ((self, own_power), (PentagonMonomial(other), other_power)):
            powers.update({name: power * exponent for name, power in factor.items()})
            powers["-1"] += exponent * (factor._sign < 0)
        return PentagonMonomial(powers)

    def __mul__(self, other: MonomialLike) -> "PentagonMonomial":
        return self._times(1, other, 1) if isinstance(other, _FACTORS) else NotImplemented

    def __truediv__(self, other: MonomialLike) -> "PentagonMonomial":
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
        sign = "-" if self._sign < 0 else ""
        return self._text or sign + ("*".join(factors) or "1")

    def __repr__(self) -> str:
        return f"PentagonMonomial({str(self)!r})"

    @property
    def _order(self) -> tuple[int, tuple[tuple[str, tuple[int, ...], int], ...], int]:
        """The key by which monomials are compared: the weight, the factors, and the sign."""
        factors = sorted((*_label_order(name), -power) for name, power in self.items())
        return self.weight, tuple(factors), self._sign

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PentagonMonomial) and self._order == other._order

    def __lt__(self, other: "PentagonMonomial") -> bool:
        return self._order < other._order if isinstance(other, PentagonMonomial) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._order)


_FACTORS = (PentagonMonomial, str, bytes, Mapping)


_Argument = TypeVar("_Argument")


def _either(ours: _Argument | None, theirs: _Argument | None, names: str) -> _Argument:
    """Return the argument that was given, under our name for it or under the wrapper's."""
    given = [argument for argument in (ours, theirs) if argument is not None]
    if len(given) != 1:
        raise InputError(f"pass one of {names}")
    return given[0]


def evaluate_pentagon_functions(
    labels: Iterable[MonomialLike] | None = None,
    point: Particles | None = None,
    mu2: float | Fraction | str | mpmath.mpf = 1,
    pentagon_function_set: str = "m0",
    precision: str = "d",
    number_of_cores: int = 8,
    verbose: bool = False,
    *,
    pentagon_monomials: Iterable[MonomialLike] | None = None,
    phase_space_point: Particles | None = None,
) -> dict[str, mpmath.mpc | mpmath.mpf]:
    """Return the functions in `labels`, and the constants, signs and roots, as mpmath numbers.

    Args:
        labels: the monomials whose factors are wanted.
        point: a `lips.Particles` of six momenta. The first two add up to p1.
        mu2: the squared scale. It divides the functions' arguments, but not the roots.
        pentagon_function_set: this must be `"m1"`, the one-mass set.
        precision: `"d"`, `"q"` or `"o"`, for double, quadruple or octuple precision.
        number_of_cores: this is ignored, since one point takes one core.
        verbose: print the number of functions and their largest error estimate.
        pentagon_monomials: the wrapper's name for `labels`.
        phase_space_point: the wrapper's name for `point`.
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
    status = Status(np.asarray(result.status).item())
    if status != Status.OK:
        kind = PrecisionError if status == Status.UNSTABLE else InputError
        raise kind(f"cannot evaluate at this point: {status.description}")
    if verbose:
        largest_error = np.asarray(result.error).max()
        print(f"pfjax: {len(names) - len(_ROOTS)} functions, largest error {largest_error:.0e}")
    with _all_digits():
        by_name = {
            name: mpmath.mpc(value) for name, value in zip(names, result.values, strict=True)
        }
        numerator, denominator = numerals.exact(scale).as_integer_ratio()
        for root in grammar.ROOTS:  # `monomials` gives them in units of mu2
            by_name[root] *= mpmath.mpf(numerator) / denominator
            by_name[_INVERSE + root] /= mpmath.mpf(numerator) / denominator
    return by_name | constants
