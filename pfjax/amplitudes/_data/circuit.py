"""Rational functions of the spinor brackets, as tables of products and sums.

The tables describe an arithmetic circuit, which any number type can run. Its inputs are the atoms:
small polynomials in the brackets, such as <12>, s_123 or <1|2+3|4], that the published formulas
are written in. Each function is a sum of fractions

    coefficient * (sum of c A B) * factors / divisors.

Here c is a rational number, and A, B, `factors` and `divisors` are products of atoms. B holds the
atoms of a term that consist of square brackets, and A the others, since many terms share such a
half. All these products are formed once, in an array that is called the pool.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Int

from pfjax._basis.stored import Table
from pfjax._machine.arrays import namespace, take, unfused
from pfjax._types import Array, Indices
from pfjax.amplitudes._data.brackets import PAIRS, Atom, Monomial, Rational
from pfjax.amplitudes._data.notation import Term

# A `Table` or `Pairs` of exact numbers, or what a number type has converted it to.
SumTable: TypeAlias = Any
# One step in filling a pool: the indices of the left and of the right factors of new products.
Level: TypeAlias = Int[Array, "2 _product"]


class Pairs(NamedTuple):
    """Sums of products of two operands, x and y.

    Each row of the table is a sum over its entries e, of c[e] x[column[e]] y[partners[e]].
    """

    table: Table
    partners: Indices


class Numbers(ABC):
    """Complex numbers [row, lane] of one number type, with the operations of a circuit.

    A lane is one event, or one image of an event. A subclass is a pytree of arrays of that shape.
    It defines the arithmetic, and inherits the operations that only move numbers.
    """

    @abstractmethod
    def times(self, other: Self, rows: Array) -> Self:
        """Return the products self[k] * other[rows[k]]."""

    @abstractmethod
    def sums(self, table: SumTable) -> Self:
        """Return the product of a sparse matrix, a `Table`, and these numbers."""

    @abstractmethod
    def sums_of_products(self, other: Self, pairs: SumTable) -> Self:
        """Return the sums that `Pairs` describes, with these numbers as x and `other` as y."""

    @abstractmethod
    def inverse(self) -> Self:
        """Return 1 / self."""

    @abstractmethod
    def conjugate(self) -> Self:
        """Return the complex conjugates."""

    def __len__(self) -> int:
        return len(jax.tree.leaves(self)[0])

    def take(self, rows: Int[Array, " row"]) -> Self:
        """Return the rows with these indices."""
        taken: Any = unfused(take, self, rows)
        return taken

    def joined(self, other: Self) -> Self:
        """Return these rows, followed by those of `other`."""
        return jax.tree.map(lambda *both: unfused(namespace(both).concatenate, both), self, other)

    def reshaped(self, rows: int) -> Self:
        """Return the same numbers, reshaped to the given number of rows."""
        return jax.tree.map(lambda array: array.reshape(rows, -1), self)

    def with_products(self, levels: Sequence[Level]) -> Self:
        """Append the products of each level, whose factors may come from the levels before it."""
        pool = self
        for left, right in levels:
            pool = pool.joined(pool.take(left).times(pool, right))
        return pool

    def images_as_lanes(self, rows: Int[Array, "row image"]) -> Self:
        """Gather different rows for each image, from [row, event] to [row, image * event]."""
        return self.take(rows.ravel()).reshaped(len(rows))

    def images_as_rows(self, images: int) -> Self:
        """Reshape [row, image * event] to [row * image, event]."""
        return self.reshaped(len(self) * images)


N = TypeVar("N", bound=Numbers)


def table_of(rows: Iterable[Iterable[tuple[int, Rational]]]) -> Table:
    """Return the sparse matrix whose rows have these entries (column, coefficient)."""
    listed = [list(row) for row in rows]
    palette: dict[Rational, int] = {}  # the index of each distinct coefficient
    entries = [palette.setdefault(c, len(palette)) for row in listed for _, c in row]
    return Table(
        lengths=np.array([len(row) for row in listed], dtype=np.int64),
        columns=np.array([column for row in listed for column, _ in row], dtype=np.int64),
        entries=np.array(entries, dtype=np.int64),
        palette=tuple(map(Fraction, palette)),
    )


def pairs_of(rows: Iterable[Iterable[tuple[int, int, Rational]]]) -> Pairs:
    """Return the sums of products whose rows have these entries (column, partner, coefficient)."""
    listed = [list(row) for row in rows]
    partners = np.array([partner for row in listed for _, partner, _ in row], dtype=np.int64)
    return Pairs(table_of(((column, c) for column, _, c in row) for row in listed), partners)


def _halves(monomial: Monomial) -> tuple[Monomial, Monomial]:
    middle = len(monomial) // 2
    return monomial[:middle], monomial[middle:]


def products(
    variables: int, monomials: Iterable[Monomial]
) -> tuple[tuple[Level, ...], Callable[[Monomial], int]]:
    """Plan how to form monomials, each as the product of its two halves.

    The pool begins with 1 and the variables, whose number is `variables`. Level k then appends the
    monomials of up to 2^k factors.

    Returns:
        The levels for `Numbers.with_products`, and a function that gives the index of a monomial
        in the filled pool.
    """
    by_level: dict[int, set[Monomial]] = defaultdict(set)
    pending = list(monomials)
    while pending:
        monomial = pending.pop()
        level = (len(monomial) - 1).bit_length()
        if len(monomial) > 1 and monomial not in by_level[level]:
            by_level[level].add(monomial)
            pending += _halves(monomial)
    index: dict[Monomial, int] = {(): 0} | {(k,): k + 1 for k in range(variables)}
    levels = []
    for level in sorted(by_level):
        ordered = sorted(by_level[level])
        factors = [(index[left], index[right]) for left, right in map(_halves, ordered)]
        levels.append(np.array(factors, dtype=np.int32).T)  # [product, side] -> [side, product]
        index |= {monomial: k for k, monomial in enumerate(ordered, len(index))}
    return tuple(levels), index.__getitem__


class Basis(NamedTuple):
    """The circuit of a basis of rational functions.

    Its pool holds 1, the atoms, the inverses of those atoms that divide, and then the products.

    Attributes:
        inverted: the indices in the pool of the atoms that divide.
        levels: the products that fill the pool.
        polynomials: for each fraction the sum of c A B, as `Pairs` of the pool with itself.
        factors: for each fraction, the index in the pool of the other factors of its numerator.
        functions: the sums of the fractions, as `Pairs` of numerators and inverse denominators.
    """

    inverted: Int[Array, " _divisor"]
    levels: tuple[Level, ...]
    polynomials: SumTable
    factors: Int[Array, " _fraction"]
    functions: SumTable

    def __call__(self, atoms: N) -> N:
        """Return the functions [function, lane], given 1 and the atoms as [1 + atom, lane]."""
        inverses = atoms.take(self.inverted).inverse()
        pool = atoms.joined(inverses).with_products(self.levels)
        numerators = pool.sums_of_products(pool, self.polynomials).times(pool, self.factors)
        return numerators.sums_of_products(pool, self.functions)


def basis(atoms: Sequence[Atom], functions: Sequence[Sequence[Term]]) -> Basis:
    """Return the circuit of these functions, each of which is a list of fractions."""
    fractions = [term for function in functions for term in function]
    is_square = [min(min(monomial) for monomial, _ in atom) >= len(PAIRS) for atom in atoms]

    def split(monomial: Monomial) -> tuple[Monomial, Monomial]:
        """Return the halves A and B."""
        return (
            tuple(k for k in monomial if not is_square[k]),
            tuple(k for k in monomial if is_square[k]),
        )

    polynomials = [
        sorted((*split(monomial), c) for monomial, c in term.polynomial.items())
        for term in fractions
    ]
    # The inverse of an atom counts as a further variable, after all the atoms.
    inverted = sorted({k for term in fractions for k in term.divisors})
    inverse_of = {k: variable for variable, k in enumerate(inverted, len(atoms))}
    denominators = [tuple(inverse_of[k] for k in term.divisors) for term in fractions]
    halves = [half for polynomial in polynomials for a, b, _ in polynomial for half in (a, b)]
    factors = [term.factors for term in fractions]
    levels, index = products(len(atoms) + len(inverted), [*halves, *denominators, *factors])

    sums = []
    first = 0  # the index of a function's first fraction
    for function in functions:
        numbered = enumerate(function, first)
        sums.append([(k, index(denominators[k]), term.coefficient) for k, term in numbered])
        first += len(function)
    return Basis(
        inverted=np.array(inverted, dtype=np.int32) + 1,
        levels=levels,
        polynomials=pairs_of(((index(a), index(b), c) for a, b, c in p) for p in polynomials),
        factors=np.array(list(map(index, factors)), dtype=np.int32),
        functions=pairs_of(sums),
    )
