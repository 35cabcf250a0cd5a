"""The emitted letters in groups that share a function, to be evaluated as arrays."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pfjax.generated.integrands import LETTERS


class Group(NamedTuple):
    function: Callable[..., Any]
    coefficients: np.ndarray  # [coefficient, letter]
    operands: list[tuple[str, ...]]  # [operand][letter]


def ordered(letters: Iterable[int]) -> tuple[int, ...]:
    """Sort letters so that those with the same function are neighbours."""
    return tuple(sorted(map(int, letters), key=lambda k: (LETTERS[k][0].__name__, k)))


def groups(letters: Iterable[int]) -> Iterator[Group]:
    for function, group in groupby((LETTERS[k] for k in letters), key=lambda entry: entry[0]):
        _, coefficients, names = zip(*group, strict=True)
        yield Group(function, np.array(coefficients, float).T, list(zip(*names, strict=True)))


def operands(letters: Iterable[int]) -> list[str]:
    """Return the quantities of the path that these letters are made from."""
    return sorted({name for k in letters for name in LETTERS[k][2]})
