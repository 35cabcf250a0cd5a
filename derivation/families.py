"""The integral families and their pure integrands (section 3.1 of the paper)."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import sympy

from pfjax.precision._letters import INVARIANTS, ROOTS

FAMILIES = ("1L", "mzz", "zmz", "zzz")


@dataclass(frozen=True)
class Master:
    """A pure integral: `numerator` over the inverse propagators in `sector` (from 0)."""

    sector: tuple[int, ...]
    numerator: sympy.Expr

    @property
    def charge(self) -> frozenset[int]:
        """The roots that the integral is odd in."""
        names = {symbol.name for symbol in self.numerator.free_symbols}
        return frozenset(k for k, root in enumerate(ROOTS) if root in names)


@dataclass(frozen=True)
class Family:
    """`momenta` are integer vectors over the loop momenta, then p1..p4."""

    name: str
    loops: int
    lines: int
    momenta: tuple[tuple[int, ...], ...]
    masters: tuple[Master, ...]


def _document() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("families.toml").read_text())


def as_text(name: str) -> dict[str, Any]:
    """Return a family for people to read. Each master is its denominators and its numerator."""
    data = _document()
    entry = data["family"][name]
    shorthand = {key: f"({text})" for key, text in data["shorthand"].items()}

    def spelt_out(word: re.Match[str]) -> str:
        is_mass_difference = re.fullmatch(r"m1\d", word[0])
        return f"(s{word[0][1:]} - p1s)" if is_mass_difference else shorthand.get(word[0], word[0])

    masters = {
        int(number): [list(map(int, sector)), re.sub(r"\w+", spelt_out, text).replace("**", "^")]
        for sector, members in entry["sectors"].items()
        for number, text in members.items()
    }
    return {
        "loops": entry["loops"],
        "momenta": [re.sub("[-+]", r" \g<0> ", momentum) for momentum in entry["momenta"]],
        "masters": [masters[number] for number in range(1, len(masters) + 1)],
    }


@cache
def family(name: str) -> Family:
    data = _document()
    entry = data["family"][name]
    names = {key: sympy.sympify(text) for key, text in data["shorthand"].items()}
    names |= {key: sympy.sympify(str(form)) for key, form in INVARIANTS.items()}
    masters = {
        int(number): Master(tuple(int(j) - 1 for j in sector), sympy.sympify(text, names))
        for sector, members in entry["sectors"].items()
        for number, text in members.items()
    }
    axes = sympy.symbols([f"l{i + 1}" for i in range(entry["loops"])] + ["p1", "p2", "p3", "p4"])
    vectors = [sympy.sympify(text, {"p5": -sum(axes[-4:])}) for text in entry["momenta"]]
    return Family(
        name,
        entry["loops"],
        entry["lines"],
        tuple(tuple(int(vector.coeff(axis)) for axis in axes) for vector in vectors),
        tuple(masters[number] for number in range(1, len(masters) + 1)),
    )
