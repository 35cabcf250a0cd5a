"""Write the sources for other languages. They name the Python that wrote them."""

import os
import re
import sys
from functools import partial
from importlib.resources import files
from pathlib import Path

from pfjax._bindings.server import PROTOCOL
from pfjax._formats import atomic
from pfjax._status import Status

NAMES = ("pfjax.h", "pfjax.c", "pfjax.hpp", "pfjax.f90", "pfjax.wl")

_PLAIN = r"[^A-Za-z0-9/._-]"  # every other character of a path is escaped


def _fields() -> dict[str, str]:
    as_bytes = os.fsencode(sys.executable).decode("latin-1")
    return {
        "PROTOCOL": str(PROTOCOL),
        "C_PYTHON": '"' + re.sub(_PLAIN, lambda m: f"\\{ord(m[0]):03o}", as_bytes) + '"',
        "WOLFRAM_PYTHON": '"'
        + re.sub(_PLAIN, lambda m: f"\\:{ord(m[0]):04x}", sys.executable)
        + '"',
        "C_STATUSES": ",\n".join(
            f"    PFJAX_{s.name} = {s.value} /* {s.description} */" for s in Status
        ),
        "FORTRAN_STATUSES": "\n".join(
            f"  integer(c_int), parameter, public :: PFJAX_{s.name} = {s.value}" for s in Status
        ),
    }


def write(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    fields = _fields()
    for name in NAMES:
        template = (files("pfjax._bindings") / "sources" / name).read_text("ascii")
        source = re.sub(r"@([A-Z_]+)@", lambda field: fields[field[1]], template)
        atomic.write(folder / name, partial(Path.write_text, data=source, encoding="ascii"))
