"""Write the sources for other languages. They name the Python that wrote them, and its settings."""

import json
import os
import re
import sys
from collections.abc import Iterable
from functools import partial
from importlib.resources import files
from pathlib import Path

from pfjax._bindings import environment
from pfjax._bindings.server import PROTOCOL
from pfjax._formats import atomic
from pfjax._status import Status

NAMES = ("pfjax.h", "pfjax.c", "pfjax.hpp", "pfjax.f90", "pfjax.wl")

_SPECIAL = re.compile(r"[^A-Za-z0-9/._:=-]")  # in C or in a shell


def _in_octal(text: str, escape: str) -> str:
    """Return the text with each special byte as `escape` and three octal digits."""
    as_bytes = os.fsencode(text).decode("latin-1")
    return _SPECIAL.sub(lambda byte: f"{escape}{ord(byte[0]):03o}", as_bytes)


def _c_string(text: str) -> str:
    return '"' + _in_octal(text, "\\") + '"'


def _c_entries(texts: Iterable[str]) -> str:
    return "\n".join(f"    {_c_string(text)}," for text in texts)


def _shell_word(text: str) -> str:
    """Quote a text for the shell in ASCII, so that Mathematica's encoding does not matter."""
    if not _SPECIAL.search(text):
        return text
    return "\"$(printf %b '" + _in_octal(text, "\\0") + "')\""


def _wolfram_character(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    if " " <= character <= "~":
        return character
    return f"\\:{ord(character):04x}" if character <= "\uffff" else f"\\|{ord(character):06x}"


def _wolfram_list(texts: Iterable[str]) -> str:
    strings = ('"' + "".join(map(_wolfram_character, text)) + '"' for text in texts)
    return "{" + ", ".join(strings) + "}"


def _python_command(variables: dict[str, str]) -> list[str]:
    """Return the words that start this Python with these variables instead of the caller's."""
    if os.name == "nt":
        return [sys.executable, "-E"]
    # Only the shell's own commands run before Python: others may not load the caller's libraries.
    patterns = "|".join(f"{beginning}*" for beginning in environment.REPLACED)
    commands = [
        "set -f",
        "for pfjax_word in $(export -p)",
        'do case "${pfjax_word%%=*}" in *[!A-Za-z0-9_]*) ;; '
        f'{patterns}) unset "${{pfjax_word%%=*}}";; esac',
        "done",
        *(f"{name}={_shell_word(value)}" for name, value in variables.items()),
        f"export {' '.join(variables)}",
        f'exec {_shell_word(sys.executable)} "$@"',
    ]
    return ["/bin/sh", "-c", "; ".join(commands), "pfjax"]


def _fields() -> dict[str, str]:
    """Return the text for each @FIELD@ of the templates in `sources/`."""
    variables = environment.recorded()
    return {
        "PROTOCOL": str(PROTOCOL),
        "C_PYTHON": _c_string(sys.executable),
        "C_REPLACED": _c_entries(environment.REPLACED),
        "C_RECORDED": _c_entries(f"{name}={value}" for name, value in variables.items()),
        "WOLFRAM_PYTHON": _wolfram_list(_python_command(variables)),
        "C_STATUSES": ",\n".join(
            f"    PFJAX_{s.name} = {s.value} /* {s.description} */" for s in Status
        ),
        "C_STATUS_TEXTS": "\n".join(
            f"    case PFJAX_{s.name}: return {json.dumps(s.description)};" for s in Status
        ),
        "FORTRAN_STATUSES": "\n".join(
            f"  integer(c_int), parameter, public :: PFJAX_{s.name} = {s.value}" for s in Status
        ),
    }


def write(folder: Path) -> None:
    """Write the files `NAMES` in this folder."""
    folder.mkdir(parents=True, exist_ok=True)
    fields = _fields()
    for name in NAMES:
        template = (files("pfjax._bindings") / "sources" / name).read_text("ascii")
        source = re.sub(r"@([A-Z_]+)@", lambda field: fields[field[1]], template)
        atomic.write(folder / name, partial(Path.write_text, data=source, encoding="ascii"))
