"""A region's generated letters.

Each letter is a function, its coefficients, and the names of the quantities that it takes. Letters
that share a function form a group, which is evaluated as one array.
"""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import groupby
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pfjax._kinematics.region import Region
from pfjax._types import Numeric


class LetterGroup(NamedTuple):
    function: Callable[..., tuple[Numeric, Numeric]]  # gives the dlog form and the margin
    coefficients: Float[np.ndarray, "coefficient letter"]
    operands: list[tuple[str, ...]]  # [operand][letter]: the name of a quantity


def emitted(region: Region) -> ModuleType:
    """Return the module with a region's `LETTERS`, and which are `SPURIOUS` or `CANCELLING`."""
    return import_module(f"pfjax.generated.{region.integrands}")


def ordered(region: Region, letters: Iterable[int]) -> tuple[int, ...]:
    """Sort letters so that those with the same function are neighbours."""
    known = emitted(region).LETTERS
    return tuple(sorted(map(int, letters), key=lambda k: (known[k][0].__name__, k)))


def groups(region: Region, letters: Iterable[int]) -> Iterator[LetterGroup]:
    """Yield each run of neighbouring letters that share a function."""
    entries = map(emitted(region).LETTERS.get, letters)
    for function, group in groupby(entries, key=lambda entry: entry[0]):
        _, coefficients, names = zip(*group, strict=True)
        yield LetterGroup(function, np.array(coefficients, float).T, list(zip(*names, strict=True)))


def operands(region: Region, letters: Iterable[int]) -> list[str]:
    """Return the names of the quantities that these letters are made from."""
    return sorted({name for k in letters for name in emitted(region).LETTERS[k][2]})
