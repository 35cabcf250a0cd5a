"""Sparse matrices that stay exact until they are rounded to a number type."""

from collections.abc import Sequence
from math import lcm
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Shaped
from scipy import sparse

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.stored import Table
from pfjax._types import Indices, Numeric

Matrix: TypeAlias = sparse.csr_array
LARGEST_INTEGER = 2**62  # that the arrays of int64 may hold


class ExactMatrix(NamedTuple):
    """A sparse matrix whose entries are pi^power numerator / denominator.

    Each array has one number for each entry. The entries are sorted by row, and then by column.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    numerators: Indices
    denominators: Indices
    pi_powers: Indices

    @staticmethod
    def of(table: Table, columns: Indices, width: int) -> "ExactMatrix":
        """Return a stored table, with new columns for its entries and `width` columns in all."""
        ratios = np.array([c.as_integer_ratio() for c in table.palette], dtype=np.int64)
        numerators, denominators = ratios.reshape(-1, 2)[table.entries].T  # [2, entry]
        entries = table.rows, columns, numerators, denominators, np.zeros_like(columns)
        return joined((len(table), width), [entries])

    @property
    def entries(self) -> tuple[Indices, ...]:
        """The five arrays that describe the entries, as `joined` takes them."""
        return self.rows, self.columns, self.numerators, self.denominators, self.pi_powers

    @property
    def lengths(self) -> Indices:
        """The number of entries in each row."""
        return np.bincount(self.rows, minlength=self.shape[0])

    @property
    def denominator(self) -> int:
        """The least common denominator of the entries."""
        return lcm(*np.unique(self.denominators).tolist())

    def rounded(self, arithmetic: Arithmetic) -> Shaped[Numeric, " entry"]:
        """Return the values of the entries, in a number type."""
        values = arithmetic.constants(self.numerators) / arithmetic.constants(self.denominators)
        xp = arithmetic.namespace(values)
        for power in range(self.pi_powers.max(initial=0)):
            values = xp.where(self.pi_powers > power, values * arithmetic.pi, values)
        return values

    def in_doubles(self) -> Matrix:
        """Return the matrix for SciPy."""
        starts = np.append(0, np.cumsum(self.lengths))
        return Matrix((self.rounded(DOUBLE), self.columns, starts), shape=self.shape)

    def in_integers(self) -> tuple[Matrix, int]:
        """Return integers and their common denominator. The matrix must have no powers of pi."""
        denominator = self.denominator
        numerators = self.numerators * (denominator // self.denominators)
        return Matrix((numerators, (self.rows, self.columns)), shape=self.shape), denominator

    def __matmul__(self, other: "ExactMatrix") -> "ExactMatrix":
        """Multiply two matrices that have no powers of pi."""
        left, left_denominator = self.in_integers()
        right, right_denominator = other.in_integers()
        denominator = left_denominator * right_denominator
        if (abs(left * 1.0) @ abs(right * 1.0)).data.max(initial=denominator) >= LARGEST_INTEGER:
            raise OverflowError("an exact product does not fit in 64 bits")
        product = (left @ right).tocoo()
        product.eliminate_zeros()
        common = np.gcd(product.data, denominator)
        entries = *product.coords, product.data // common, denominator // common, 0 * common
        return joined(product.shape, [entries])

    def with_columns(self, columns: Indices, width: int) -> "ExactMatrix":
        """Move each entry to a new column. An entry whose new column is negative is dropped."""
        entries = self._replace(columns=columns).entries
        return joined((self.shape[0], width), [[array[columns >= 0] for array in entries]])


def joined(shape: tuple[int, int], parts: Sequence[Sequence[Indices]]) -> ExactMatrix:
    """Return the matrix that has the entries of all parts; each is like `ExactMatrix.entries`."""
    empty = [np.zeros(0, dtype=np.int64)] * 5
    rows, columns, *rest = map(np.concatenate, zip(empty, *parts, strict=True))
    order = np.argsort(rows * shape[1] + columns, kind="stable")
    return ExactMatrix(shape, *(array[order] for array in (rows, columns, *rest)))
