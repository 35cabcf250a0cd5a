"""The names of the 856 functions, and their charges."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from pfjax._basis import stored
from pfjax._errors import LabelError

_RANGES = "F[1,1..11], F[2,1..25], F[3,1..31], G[3,32..145], F[4,1..113] and G[4,114..675]"

Functions = str | Iterable[str]


def entries() -> list[dict[str, Any]]:
    """Return the record of each function in `generated/index.json`."""
    return stored.document("index")["functions"]


@cache
def _positions() -> dict[str, int]:
    return {entry["label"]: k for k, entry in enumerate(entries())}


def tidy(label: str) -> str:
    """Drop the spaces that Mathematica and people put in a label."""
    return re.sub(r"\s*([][,])\s*", r"\1", label.strip())


def with_root_names(text: str) -> str:
    """Spell the three-mass roots as published amplitudes do."""
    return re.sub(r"\br([123])\b", r"sqrtG3[\1]", text)


def position(label: object) -> int:
    """Return the index of a function among all 856, or raise a `LabelError` that says why not."""
    if not isinstance(label, str):
        raise LabelError(f"a label is a string such as 'F[3,14]', not {label!r}")
    name = tidy(label)
    if name in _positions():
        return _positions()[name]
    if name.startswith("F") and f"G{name[1:]}" in _positions():
        raise LabelError(
            f"{name} is not available: the paper defines its non-cyclic functions of weights 3 "
            f"and 4 only in ancillary files. pfjax completes the basis with its own G{name[1:]}, "
            "which is a different function and cannot stand in for it in an amplitude. Cross the "
            "cyclic functions with ordering=, or expand masters with pfjax.expand_master."
        )
    raise LabelError(f"unknown function {label[:60]!r}; the labels are {_RANGES}")


def select(functions: Functions) -> tuple[int, ...]:
    """Return the indices of the functions that a user has named."""
    if isinstance(functions, str):
        if functions in ("all", "cyclic"):
            return tuple(k for k, f in enumerate(entries()) if functions == "all" or f["cyclic"])
        if "[" not in functions:
            raise LabelError(f"functions must be 'all', 'cyclic' or labels, not {functions!r}")
        return (position(functions),)
    if not isinstance(functions, Iterable) or not (indices := tuple(map(position, functions))):
        raise LabelError("functions must be 'all', 'cyclic' or a list of at least one label")
    return indices


def labels(functions: Functions = "all") -> tuple[str, ...]:
    """Return the labels of `"all"` 856 functions or of the 158 `"cyclic"` ones.

    They are sorted by weight, then index. `F` is a function of the paper, `G` one of our own.

    Args:
        functions: `"all"`, `"cyclic"`, or a list of labels, which are then checked.

    >>> len(labels("cyclic")), labels()[-1]
    (158, 'G[4,675]')
    """
    return tuple(entries()[k]["label"] for k in select(functions))


def charges(label: str) -> tuple[str, ...]:
    """Return the roots that a function is odd in, among `"tr5"` and `"sqrtG3[k]"`.

    Args:
        label: the function, such as `"F[3,14]"`.

    >>> charges("F[3,4]"), charges("F[2,24]"), charges("F[1,1]")
    (('tr5',), ('sqrtG3[3]',), ())
    """
    return tuple(with_root_names(root) for root in entries()[position(label)]["odd_in"])
