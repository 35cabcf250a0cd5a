"""The variables that a child process needs to be the same Python as this one.

The program that starts the child may belong to another software stack, with another Python and
other libraries. Its variables of the `REPLACED` kinds are dropped, and the `recorded` ones set.
"""

import os
import re
import site
import sys
from pathlib import Path

# The beginnings of the names that steer Python or the dynamic loader.
REPLACED = ("PYTHON", "_PYTHON", "__PYVENV_LAUNCHER__", "LD_", "DYLD_")

# Only these names are recorded. Any other may hold a secret, even if it starts with PYTHON, or
# suit only a session at the terminal, as PYTHONINSPECT does.
_PYTHON_PATHS = ("PYTHONHOME", "PYTHONPATH", "PYTHONPYCACHEPREFIX")
_PYTHON_SETTINGS = (
    "PYTHONCASEOK",
    "PYTHONCOERCECLOCALE",
    "PYTHONDONTWRITEBYTECODE",
    "PYTHONHASHSEED",
    "PYTHONINTMAXSTRDIGITS",
    "PYTHONIOENCODING",
    "PYTHONMALLOC",
    "PYTHONPLATLIBDIR",
    "PYTHONUNBUFFERED",
    "PYTHONUTF8",
    "PYTHONWARNINGS",
    "PYTHON_CPU_COUNT",
    "PYTHON_GIL",
)
_LOADER_PATHS = (
    "LD_LIBRARY_PATH",
    "DYLD_LIBRARY_PATH",
    "DYLD_FALLBACK_LIBRARY_PATH",
    "DYLD_FRAMEWORK_PATH",
    "DYLD_FALLBACK_FRAMEWORK_PATH",
    "DYLD_INSERT_LIBRARIES",
)
_LOADER_TOKENS = ("$", "@")  # $ORIGIN and @loader_path, which the loader expands


def _absolute(path: str) -> str:
    """Make a path absolute, since the child may start in another folder. "" means this one."""
    return path if os.path.isabs(path) or path.startswith(_LOADER_TOKENS) else os.path.abspath(path)


def _set_among(names: tuple[str, ...]) -> dict[str, str]:
    """Return those of these variables that are set and not empty."""
    return {name: os.environ[name] for name in names if os.environ.get(name)}


def _search_paths(names: tuple[str, ...]) -> dict[str, str]:
    return {
        name: os.pathsep.join(map(_absolute, value.split(os.pathsep)))
        for name, value in _set_among(names).items()
    }


def _of_python() -> dict[str, str]:
    variables = {}
    if not sys.flags.ignore_environment:
        variables = _search_paths(_PYTHON_PATHS) | _set_among(_PYTHON_SETTINGS)
    # The child searches no working directory, but `python -m pfjax` may have found pfjax in ours.
    package_parent = Path(__file__).resolve().parents[2]
    if not sys.flags.safe_path and Path(sys.path[0]).resolve() == package_parent:
        folders = [str(package_parent), variables.get("PYTHONPATH")]
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    # The user's own packages would otherwise depend on the host's HOME.
    if site.ENABLE_USER_SITE:
        variables["PYTHONUSERBASE"] = _absolute(site.getuserbase())
    else:
        variables["PYTHONNOUSERSITE"] = "1"
    return variables


def _of_loader() -> dict[str, str]:
    variables = _search_paths(_LOADER_PATHS)
    # Blanks separate these too, and the loader searches for a name without a slash.
    if libraries := re.findall(r"[^: ]+", os.environ.get("LD_PRELOAD", "")):
        paths = (_absolute(library) if "/" in library else library for library in libraries)
        variables["LD_PRELOAD"] = ":".join(paths)
    return variables


def recorded() -> dict[str, str]:
    """Return the variables that replace the host's."""
    return dict(sorted((_of_python() | _of_loader()).items()))
