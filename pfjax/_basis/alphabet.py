"""A region's emitted letters, in groups that share a function, to be evaluated as arrays."""

from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pfjax._kinematics.region import Region


class LetterGroup(NamedTuple):
    function: Callable[..., Any]
    coefficients: np.ndarray  # [coefficient, letter]
    operands: list[tuple[str, ...]]  # [operand][letter]


def emitted(region: Region) -> Any:
    """Return the module with a region's `LETTERS`, and which are `SPURIOUS` or `CANCELLING`."""
    return import_module(f"pfjax.generated.{region.integrands}")


def ordered(region: Region, letters: Iterable[int]) -> tuple[int, ...]:
    """Sort letters so that those with the same function are neighbours."""
    known = emitted(region).LETTERS
    return tuple(sorted(map(int, letters), key=lambda k: (known[k][0].__name__, k)))


def groups(region: Region, letters: Iterable[int]) -> Iterator[LetterGroup]:
    entries = map(emitted(region).LETTERS.get, letters)
    for function, group in groupby(entries, key=lambda entry: entry[0]):
        _, coefficients, names = zip(*group, strict=True)
        yield LetterGroup(function, np.array(coefficients, float).T, list(zip(*names, strict=True)))


def operands(region: Region, letters: Iterable[int]) -> list[str]:
    """Return the quantities of the path that these letters are made from."""
    return sorted({name for k in letters for name in emitted(region).LETTERS[k][2]})
