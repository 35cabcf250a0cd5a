"""The names that a table's columns may have."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pfjax._errors import InputError
from pfjax._kinematics.mandelstam import VARIABLES

_MAX_LISTED = 10  # names in a message
UNITS = re.compile(r"[(\[][^()\[\]]{0,40}[)\]]")  # in a heading, as in "s12 [GeV^2]"

CODES = tuple(f"pdg{leg}" for leg in range(1, 7))
MOMENTA = tuple(f"{part}{leg}" for leg in range(1, 7) for part in ("E", "px", "py", "pz"))
NO_EVENTS = (
    "reweighting needs Les Houches events, or momenta and pdg, or columns pdg1, E1, px1, ..."
)


def listed(names: Sequence[object]) -> str:
    """Return the first few names for a message, with the number of the others."""
    text = ", ".join(map(str, names[:_MAX_LISTED]))
    others = len(names) - _MAX_LISTED
    return f"{text} and {others} more" if others > 0 else text


@dataclass(frozen=True)
class Naming:
    """The columns of one kind of table."""

    required: tuple[str, ...]  # in the order of a table without a header
    same_unit: tuple[str, ...]  # those that must have one unit
    spellings: dict[str, str]  # for each name, its accepted spellings in letters and digits
    header_pattern: str  # a pattern that every header holds
    not_found: str  # the error message for a file that has no such table
    if_missing: str  # for a note: what holds in rows that lack an optional column
    header_advice: str  # for an error in the width of a table without a header

    @cached_property
    def _names(self) -> dict[str, str]:
        return {word: name for name, text in self.spellings.items() for word in text.split()}

    def name_of(self, text: str) -> str | None:
        """Return the quantity that a heading means, whatever its case, markup or unit."""
        plain = UNITS.sub("", unicodedata.normalize("NFKC", text)).lower()
        plain = plain.replace("\N{GREEK SMALL LETTER MU}", "mu")
        return self._names.get(re.sub(r"[^a-z0-9]", "", plain))

    def is_header(self, headings: Sequence[str]) -> bool:
        """Return whether at least two of the headings name required columns."""
        return len({self.name_of(text) for text in headings} & set(self.required)) >= 2

    def indices(self, headings: Sequence[str]) -> tuple[dict[str, int], list[str]]:
        """Return the column index of each known quantity, and the headings that are unknown."""
        names = [self.name_of(text) for text in headings]
        if repeated := sorted({name for name in names if name and names.count(name) > 1}):
            raise InputError(f"two columns are named {repeated[0]}")
        if missing := [name for name in self.required if name not in names]:
            raise InputError(
                f"no column is named {listed(missing)}; a header needs {listed(self.required)}"
            )
        units = {
            in_brackets[1:-1].strip()
            for text, name in zip(headings, names, strict=True)
            if name in self.same_unit
            for in_brackets in UNITS.findall(text)
        }
        if len(units) > 1:
            raise InputError(f"the columns have different units: {', '.join(sorted(units))}")
        others = [
            text or f"unnamed column {k + 1}" for k, text in enumerate(headings) if not names[k]
        ]
        return {name: k for k, name in enumerate(names) if name}, others


_OF_ANY_TABLE = {"mu2": "mu2 musq", "weight": "weight wgt"}
_USE_A_HEADER = "to use other columns, name them in a header"

INVARIANTS = Naming(
    required=VARIABLES,
    same_unit=(*VARIABLES, "mu2"),
    spellings={name: f"{name} s{name[2]}{name[1]}" for name in VARIABLES[1:]}
    | {"p1s": "p1s p1sq p12 p1sqr p1squared m2 msq m12sq m1sq s1", "parity": "parity"}
    | _OF_ANY_TABLE,
    header_pattern=r"s\W{0,3}_?\W?[1-5]",
    not_found="found neither Les Houches events nor rows of six invariants "
    f"({', '.join(VARIABLES)})",
    if_missing="it is 1",
    header_advice=_USE_A_HEADER,
)
SIX_LEGS = Naming(
    required=CODES + MOMENTA,
    same_unit=MOMENTA,
    spellings={name: name.lower() for name in MOMENTA}
    | {name: f"{name} id{name[-1]} pid{name[-1]}" for name in CODES}
    | {"generator_alpha_s": "generatoralphas aqcdup", "undecayed": "undecayed"}
    | _OF_ANY_TABLE,
    header_pattern=r"p[\W_]{0,3}x",
    not_found=NO_EVENTS,
    if_missing="it counts as not given",
    header_advice=f"{_USE_A_HEADER}; {NO_EVENTS}",
)
