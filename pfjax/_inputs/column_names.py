"""The names that a table's columns may have."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pfjax._errors import InputError
from pfjax._kinematics.mandelstam import VARIABLES

_LISTED = 10
UNITS = re.compile(r"[(\[][^()\[\]]{0,40}[)\]]")

CODES = tuple(f"pdg{leg}" for leg in range(1, 7))
MOMENTA = tuple(f"{part}{leg}" for leg in range(1, 7) for part in ("E", "px", "py", "pz"))
NO_EVENTS = (
    "reweighting needs Les Houches events, or momenta and pdg, or columns pdg1, E1, px1, ..."
)


def listed(names: Sequence[object]) -> str:
    """Spell the first few names, and count the rest."""
    rest = len(names) - _LISTED
    return ", ".join(map(str, names[:_LISTED])) + f" and {rest} more" * (rest > 0)


@dataclass(frozen=True)
class Naming:
    """The columns of one kind of table."""

    required: tuple[str, ...]  # in the order of a table without a header
    alike: tuple[str, ...]  # those that must have one unit
    spellings: dict[str, str]  # of each name, in lower case and without marks
    hint: str  # a pattern that every header holds
    absent: str  # the error, if there is no such table

    @cached_property
    def _names(self) -> dict[str, str]:
        return {word: name for name, text in self.spellings.items() for word in text.split()}

    def name_of(self, text: str) -> str | None:
        """Return the quantity that a heading means, whatever its case, markup or unit."""
        plain = UNITS.sub("", unicodedata.normalize("NFKC", text)).lower()
        return self._names.get(
            re.sub(r"[^a-z0-9]", "", plain.replace("\N{GREEK SMALL LETTER MU}", "mu"))
        )

    def is_header(self, headings: Sequence[str]) -> bool:
        return len({self.name_of(text) for text in headings} & set(self.required)) >= 2

    def places(self, headings: Sequence[str]) -> tuple[dict[str, int], list[str]]:
        """Return where each known quantity is, and the other headings."""
        names = [self.name_of(text) for text in headings]
        if repeated := sorted({name for name in names if name and names.count(name) > 1}):
            raise InputError(f"two columns are named {repeated[0]}")
        if missing := [name for name in self.required if name not in names]:
            raise InputError(
                f"no column is named {listed(missing)}; a header needs {listed(self.required)}"
            )
        units = {
            m[0][1:-1].strip()
            for text, n in zip(headings, names, strict=True)
            if n in self.alike
            for m in UNITS.finditer(text)
        }
        if len(units) > 1:
            raise InputError(f"the columns have different units: {', '.join(sorted(units))}")
        others = [
            text or f"unnamed column {k + 1}" for k, text in enumerate(headings) if not names[k]
        ]
        return {name: k for k, name in enumerate(names) if name}, others


_OF_ANY_TABLE = {"mu2": "mu2 musq", "weight": "weight wgt"}

INVARIANTS = Naming(
    VARIABLES,
    (*VARIABLES, "mu2"),
    {name: f"{name} s{name[2]}{name[1]}" for name in VARIABLES[1:]}
    | {"p1s": "p1s p1sq p12 p1sqr p1squared m2 msq m12sq m1sq s1", "parity": "parity"}
    | _OF_ANY_TABLE,
    r"s\W{0,3}_?\W?[1-5]",
    f"found neither Les Houches events nor rows of six invariants ({', '.join(VARIABLES)})",
)
SIX_LEGS = Naming(
    CODES + MOMENTA,
    MOMENTA,
    {name: name.lower() for name in MOMENTA}
    | {name: f"{name} id{name[-1]} pid{name[-1]}" for name in CODES}
    | {"generator_alpha_s": "generatoralphas aqcdup", "undecayed": "undecayed"}
    | _OF_ANY_TABLE,
    r"p[\W_]{0,3}x",
    NO_EVENTS,
)
