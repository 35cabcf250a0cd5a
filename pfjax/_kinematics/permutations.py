"""Orderings: the permutations of the massless legs 2, 3, 4 and 5."""

import itertools
from collections.abc import Iterable

import numpy as np

from pfjax._errors import InputError

Orderings = str | Iterable[str]  # one, several, or "all"

IDENTITY = "2345"
ORDERINGS = tuple("".join(legs) for legs in itertools.permutations("2345"))


def checked(ordering: object) -> str:
    """Return a user's ordering as a string, or raise an `InputError`."""
    if str(ordering) not in ORDERINGS:
        raise InputError(
            f"ordering must be a permutation of '2345', a list of them or 'all', not {ordering!r}"
        )
    return str(ordering)


def several(ordering: object) -> tuple[str, ...] | None:
    """Return the orderings of a list or of "all". Return None for one that is not in a list."""
    if isinstance(ordering, str) and ordering == "all":
        return ORDERINGS
    if isinstance(ordering, str | bytes) or not np.iterable(ordering):
        return None
    if not (orderings := tuple(map(checked, ordering))):
        raise InputError("a list of orderings needs at least one")
    return orderings


def signature(ordering: str) -> int:
    """Return +1 for an even permutation, and -1 for an odd one."""
    return -1 if sum(a > b for a, b in itertools.combinations(ordering, 2)) % 2 else 1


def compose(outer: str, inner: str) -> str:
    """Return the ordering i -> outer(inner(i))."""
    return "".join(outer[int(leg) - 2] for leg in inner)


def inverse(ordering: str) -> str:
    return "".join(str(ordering.index(leg) + 2) for leg in "2345")


def renamed(name: str, ordering: str) -> str:
    """Return the name of the invariant that an ordering turns the invariant `name` into."""
    if name == "p1s":
        return name
    return name[0] + "".join(sorted(f"1{ordering}"[int(leg) - 1] for leg in name[1:]))
