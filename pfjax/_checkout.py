"""Find `pfjax.generated` and `pfjax.precision` in a checkout, where they lie beside `pfjax/`.

A wheel has them inside it. For mypy, `stubs/` does the same job.
"""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

MAPPED = ("pfjax.generated", "pfjax.precision")

_PACKAGE = Path(__file__).parent


class _SiblingFinder:
    """An import finder that looks for the `MAPPED` packages in the folder that holds `pfjax/`."""

    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_PACKAGE.parent)]) if name in MAPPED else None


def map_folders() -> None:
    """Install the finder, unless the packages lie inside `pfjax/`, as they do in a wheel."""
    if not (_PACKAGE / "generated").is_dir() and _SiblingFinder not in sys.meta_path:
        sys.meta_path.insert(0, _SiblingFinder)
