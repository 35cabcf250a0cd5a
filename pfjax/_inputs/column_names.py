"""The names that a table's columns may have."""

import re
import unicodedata
from collections.abc import Sequence

from pfjax._errors import InputError
from pfjax._kinematics.mandelstam import VARIABLES

_SPELLINGS = {
    "p1s": "p1s p1sq p12 p1sqr p1squared m2 msq m12sq m1sq s1",
    "s12": "s12 s21",
    "s23": "s23 s32",
    "s34": "s34 s43",
    "s45": "s45 s54",
    "s15": "s15 s51",
    "mu2": "mu2 musq",
    "parity": "parity",
    "weight": "weight wgt",
}
_NAMES = {spelling: name for name, text in _SPELLINGS.items() for spelling in text.split()}
_LISTED = 10
UNITS = re.compile(r"[(\[][^()\[\]]{0,40}[)\]]")


def name_of(text: str) -> str | None:
    """Return the quantity that a heading means, whatever its case, markup or unit."""
    plain = (
        UNITS.sub("", unicodedata.normalize("NFKC", text))
        .lower()
        .replace("\N{GREEK SMALL LETTER MU}", "mu")
    )
    return _NAMES.get(re.sub(r"[^a-z0-9]", "", plain))


def listed(names: Sequence[object]) -> str:
    """Spell the first few names, and count the rest."""
    rest = len(names) - _LISTED
    return ", ".join(map(str, names[:_LISTED])) + f" and {rest} more" * (rest > 0)


def is_header(headings: Sequence[str]) -> bool:
    return len({name_of(text) for text in headings} & set(VARIABLES)) >= 2


def places(headings: Sequence[str]) -> tuple[dict[str, int], list[str]]:
    """Return where each known quantity is, and the other headings."""
    names = [name_of(text) for text in headings]
    if repeated := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"two columns are named {repeated[0]}")
    if missing := [name for name in VARIABLES if name not in names]:
        raise InputError(
            f"no column is named {', '.join(missing)}; a header needs {', '.join(VARIABLES)}"
        )
    units = {
        m[0][1:-1].strip()
        for text, n in zip(headings, names, strict=True)
        if n in (*VARIABLES, "mu2")
        for m in UNITS.finditer(text)
    }
    if len(units) > 1:
        raise InputError(f"the invariants have different units: {', '.join(sorted(units))}")
    others = [text or f"unnamed column {k + 1}" for k, text in enumerate(headings) if not names[k]]
    return {name: k for k, name in enumerate(names) if name}, others
