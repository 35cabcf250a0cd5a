"""The functions of weights 1 and 2 (sections 4.2.1 and 4.2.2 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

from flint import acb, fmpq

from derivation.alphabet import letters
from derivation.kinematics import kallen
from derivation.linear import Vector, combine
from pfjax.precision._letters import INVARIANTS, Polynomial, value

# F[1,i] = log |invariant|
LOGARITHMS = ("p1s", "s34", "s12", "s15", "s23", "s45", "s25", "s24", "s35", "s13", "s14")
POSITIVE = ("p1s", "s12", "s13", "s23", "s45")


@dataclass(frozen=True)
class Dilogarithm:
    """A function of x = prod(top) / prod(bottom), by `kind`:

    L: Li2(1 - x); M: Li2(x) + (log(-x) + i pi) log(1 - x); N: Li2(1 - x) - 2 i pi log(x - 1).
    """

    kind: str
    top: tuple[str, ...]
    bottom: tuple[str, ...]

    @property
    def sides(self) -> tuple[Polynomial, Polynomial]:
        return prod(INVARIANTS[s] for s in self.top), prod(INVARIANTS[s] for s in self.bottom)


def _dilogarithm(text: str) -> Dilogarithm:
    kind, top, bottom = (tuple(part.split("*")) for part in text.replace("/", " ").split())
    return Dilogarithm(kind[0], top, bottom)


# F[2,1..22]
DILOGARITHMS = tuple(
    map(
        _dilogarithm,
        [
            "L s13/p1s",
            " M s14/p1s",
            " L s12/p1s",
            " M s15/p1s",
            " L s12/s45",
            " M s34/s12",
            " M s15/s23",
            " L s13/s45",
            "\n        M s35/s12",
            " M s25/s13",
            " M s24/s13",
            " M s14/s23",
            " L s24/s15",
            " L s25/s14",
            " L s35/s14",
            " L s34/s15",
            "\n        L s12*s15/p1s*s34",
            " L s12*s14/p1s*s35",
            " L s13*s15/p1s*s24",
            " L s13*s14/p1s*s25",
            "\n        L s12*s13/p1s*s45",
            " N s14*s15/p1s*s23",
        ],
    )
)

# F[2,23..25] = Tri(a, b, p1s), as (a, b, root, an ordering whose one-loop triangle it is)
TRIANGLES = (("s45", "s23", 0, "2345"), ("s34", "s25", 2, "2534"), ("s24", "s35", 1, "2435"))

CYCLIC = {1: (1, 2, 3, 4, 5, 6), 2: (3, 4, 5, 6, 7, 16, 17, 23)}


def formulas() -> dict[str, str]:
    """Return each function in Mathematica's spelling, by its label."""
    shapes = {
        "L": "PolyLog[2, 1 - {x}]",
        "M": "PolyLog[2, {x}] + (Log[-{x}] + I*Pi)*Log[1 - {x}]",
        "N": "PolyLog[2, 1 - {x}] - 2*I*Pi*Log[{x} - 1]",
    }
    first = [f"Log[{'' if name in POSITIVE else '-'}{name}]" for name in LOGARITHMS]
    second = [
        shapes[f.kind].format(x=f"({'*'.join(f.top)})/({'*'.join(f.bottom)})") for f in DILOGARITHMS
    ]
    second += [f"Tri[{1 if a in POSITIVE else -1}, {a}, {b}, p1s]" for a, b, _, _ in TRIANGLES]
    return {
        f"F[{w},{i}]": text
        for w, formulas in ((1, first), (2, second))
        for i, text in enumerate(formulas, 1)
    }


def letter_of(polynomial: Polynomial) -> int:
    """Return the number of the even letter that is this polynomial, up to sign."""
    return next(n for n, w in letters().items() if not w.roots and w.a in (polynomial, -polynomial))


def dilogarithm_derivative(function: Dilogarithm, i_pi: Any, logarithms: Sequence[Any]) -> Vector:
    """Return the derivative as {(letter, symbol): coefficient}, in the given weight-1 symbols."""
    top, bottom = function.sides
    dlog = [
        (1, letter_of(bottom - top)),
        *((-1, letter_of(INVARIANTS[s])) for s in function.bottom),
    ]
    sign, phase = {"L": (-1, 0), "M": (1, 1), "N": (-1, -2)}[function.kind]
    factor = [(phase, i_pi)]
    factor += [(sign, logarithms[LOGARITHMS.index(s)]) for s in function.top]
    factor += [(-sign, logarithms[LOGARITHMS.index(s)]) for s in function.bottom]
    return combine((a * b, {(k, symbol): fmpq(1)}) for a, k in dlog for b, symbol in factor)


def _li2(z: Any) -> Any:
    return z.polylog(2)


def triangle(a: Any, b: Any, c: Any, rho: int) -> Any:
    root, pi = kallen(a, b, c).sqrt(), acb.pi()
    u, v = a - b + c, a + b - c
    squares = (
        (2 * a / (v + root) - 1).log() ** 2
        + (rho * (2 * a / (v - root) - 1)).log() ** 2
        + ((u - root) / (v - root)).log() ** 2
        - (rho * (u + root) / (v + root)).log() ** 2
    )
    total = 2 * _li2(1 - 2 * a / (u - root)) + 2 * _li2(1 - 2 * a / (v - root)) + squares / 2
    if rho < 0:
        total += (
            1j
            * pi
            * (((root + u) / (root - u)).log() + ((root - v + 2 * b) / (root + v - 2 * b)).log())
        )
    return total + pi**2 / 3


def values(x: Sequence[Any]) -> list[Any]:
    """Return the 11 + 25 functions at a physical point of flint.acb."""
    s = {name: value(form, x) for name, form in INVARIANTS.items()}
    function_values = [(s[name] if name in POSITIVE else -s[name]).log() for name in LOGARITHMS]
    i_pi = 1j * acb.pi()
    for function in DILOGARITHMS:
        top, bottom = function.sides
        z = value(top, x) / value(bottom, x)
        if function.kind == "M":
            function_values.append(_li2(z) + ((-z).log() + i_pi) * (1 - z).log())
        else:
            function_values.append(
                _li2(1 - z) - (2 * i_pi * (z - 1).log() if function.kind == "N" else 0)
            )
    return function_values + [
        triangle(s[a], s[b], s["p1s"], 1 if a in POSITIVE else -1) for a, b, _, _ in TRIANGLES
    ]
