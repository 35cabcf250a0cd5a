"""Rational functions as tables of products and sums, to be run in any arithmetic.

Every term of a numerator is c A B, where A and B are products of atoms that many terms share:
B holds its square brackets, and A the rest.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from pfjax._basis.stored import Table
from pfjax._types import Indices, Numeric
from pfjax.amplitudes._data.brackets import PAIRS, Atom, Monomial
from pfjax.amplitudes._data.notation import Term


class Pairs(NamedTuple):
    """Sums of products: each entry of the table also names a row of a second operand."""

    table: Table
    partners: Indices


class Numbers(Protocol):
    """Complex numbers [row, lane]. Tables come in the form that the arithmetic made of them."""

    def __len__(self) -> int: ...
    def take(self, rows: Numeric) -> Self: ...
    def times(self, other: Self, rows: Numeric) -> Self: ...
    def filled(self, levels: Sequence[Any]) -> Self: ...
    def joined(self, other: Self) -> Self: ...
    def sums(self, table: Any) -> Self: ...
    def paired(self, other: Self, pairs: Any) -> Self: ...
    def inverse(self) -> Self: ...
    def conjugate(self) -> Self: ...
    def reshaped(self, rows: int) -> Self: ...


N = TypeVar("N", bound=Numbers)


def table_of(rows: Iterable[Iterable[tuple[int, Any]]]) -> Table:
    """Return the table of these rows of (column, coefficient)."""
    listed, palette = [list(row) for row in rows], dict[Any, int]()
    entries = [palette.setdefault(c, len(palette)) for row in listed for _, c in row]
    arrays = list(map(len, listed)), [k for row in listed for k, _ in row], entries
    lengths, columns, places = (np.array(integers, dtype=np.int64) for integers in arrays)
    return Table(lengths, columns, places, tuple(map(Fraction, palette)))


def pairs_of(rows: Iterable[Iterable[tuple[int, int, Any]]]) -> Pairs:
    """Return the sums of these rows of (column, partner, coefficient)."""
    listed = [list(row) for row in rows]
    partners = np.array([partner for row in listed for _, partner, _ in row], dtype=np.int64)
    return Pairs(table_of(((k, c) for k, _, c in row) for row in listed), partners)


def products(
    leaves: int, monomials: Iterable[Monomial]
) -> tuple[tuple[np.ndarray, ...], Callable[[Monomial], int]]:
    """Return levels of pairs to multiply, and the place of each monomial in the pool they fill.

    The pool begins with 1 and the leaves, and `Numbers.filled` adds the rest. A monomial
    is the product of its two halves.
    """
    levels: dict[int, set[Monomial]] = defaultdict(set)
    pending = list(monomials)
    while pending:
        monomial = pending.pop()
        if len(monomial) > 1 and monomial not in (
            level := levels[(len(monomial) - 1).bit_length()]
        ):
            level.add(monomial)
            pending += monomial[: len(monomial) // 2], monomial[len(monomial) // 2 :]
    place: dict[Monomial, int] = {(): 0} | {(k,): k + 1 for k in range(leaves)}
    pairs = []
    for _, level in sorted(levels.items()):
        ordered = sorted(level)
        halves = [(place[m[: len(m) // 2]], place[m[len(m) // 2 :]]) for m in ordered]
        pairs.append(np.array(halves, dtype=np.int32).T)
        place |= {monomial: k for k, monomial in enumerate(ordered, len(place))}
    return tuple(pairs), place.__getitem__


def spread(numbers: N, rows: Numeric) -> N:
    """Gather `rows` [row, image], with the images side by side among the lanes."""
    return numbers.take(rows.ravel()).reshaped(len(rows))


class Basis(NamedTuple):
    """Rational functions of the pool [1, atoms, 1 / divisors, products]."""

    inverted: Any  # the atoms that divide
    levels: tuple[Any, ...]
    polynomials: Any  # pool, pool -> the sum in each fraction's numerator
    factors: Any  # the rest of that numerator
    functions: Any  # numerators, pool -> functions

    def __call__(self, atoms: N) -> N:
        """Return the functions; the first row of `atoms` is 1."""
        pool = atoms.joined(atoms.take(self.inverted).inverse()).filled(self.levels)
        numerators = pool.paired(pool, self.polynomials).times(pool, self.factors)
        return numerators.paired(pool, self.functions)


def basis(atoms: Sequence[Atom], functions: Sequence[Sequence[Term]]) -> Basis:
    terms = [term for function in functions for term in function]
    inverted = sorted({k for term in terms for k in term.divisors})
    inverse = {k: place for place, k in enumerate(inverted, len(atoms))}
    square = [min(min(m) for m, _ in atom) >= len(PAIRS) for atom in atoms]
    split = [
        sorted(
            (tuple(k for k in m if not square[k]), tuple(k for k in m if square[k]), c)
            for m, c in term.polynomial.items()
        )
        for term in terms
    ]
    divisors = [tuple(inverse[k] for k in term.divisors) for term in terms]
    halves = (half for polynomial in split for a, b, _ in polynomial for half in (a, b))
    levels, place = products(
        len(atoms) + len(inverted), [*halves, *divisors, *(term.factors for term in terms)]
    )
    fractions = iter(enumerate(map(place, divisors)))
    return Basis(
        np.array(inverted, dtype=np.int32) + 1,
        levels,
        pairs_of(((place(a), place(b), c) for a, b, c in polynomial) for polynomial in split),
        np.array([place(term.factors) for term in terms], dtype=np.int32),
        pairs_of(
            ((*next(fractions), term.coefficient) for term in function) for function in functions
        ),
    )
