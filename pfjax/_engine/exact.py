"""Sparse matrices that stay exact until an arithmetic is chosen."""

from collections.abc import Sequence
from math import lcm
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.stored import Table
from pfjax._types import Indices, Numeric

Matrix: TypeAlias = sparse.csr_array
LARGEST_INTEGER = 2**62


class ExactMatrix(NamedTuple):
    """Each entry is pi^power numerator / denominator. They are in the order of the rows."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    numerators: Indices
    denominators: Indices
    pi_powers: Indices

    @staticmethod
    def of(table: Table, columns: Indices, width: int) -> "ExactMatrix":
        numerators, denominators = (
            np.array([c.as_integer_ratio() for c in table.palette], dtype=np.int64)
            .reshape(-1, 2)[table.entries]
            .T
        )
        entries = table.rows, columns, numerators, denominators, np.zeros_like(columns)
        return joined((len(table), width), [entries])

    @property
    def entries(self) -> tuple[Indices, ...]:
        return self.rows, self.columns, self.numerators, self.denominators, self.pi_powers

    @property
    def lengths(self) -> Indices:
        return np.bincount(self.rows, minlength=self.shape[0])

    @property
    def denominator(self) -> int:
        """The common one."""
        return lcm(*np.unique(self.denominators).tolist())

    def rounded(self, arithmetic: Arithmetic) -> Numeric:
        """Return the entries."""
        values = arithmetic.constants(self.numerators) / arithmetic.constants(self.denominators)
        xp = arithmetic.namespace(values)
        for power in range(self.pi_powers.max(initial=0)):
            values = xp.where(self.pi_powers > power, values * arithmetic.pi, values)
        return values

    def in_doubles(self) -> Matrix:
        starts = np.append(0, np.cumsum(self.lengths))
        return Matrix((self.rounded(DOUBLE), self.columns, starts), shape=self.shape)

    def in_integers(self) -> tuple[Matrix, int]:
        """Return a rational matrix as integers, and their common denominator."""
        denominator = self.denominator
        numerators = self.numerators * (denominator // self.denominators)
        return Matrix((numerators, (self.rows, self.columns)), shape=self.shape), denominator

    def __matmul__(self, other: "ExactMatrix") -> "ExactMatrix":
        """Multiply rational matrices."""
        (left, first), (right, second) = self.in_integers(), other.in_integers()
        if (abs(left * 1.0) @ abs(right * 1.0)).data.max(initial=first * second) >= LARGEST_INTEGER:
            raise OverflowError("an exact product does not fit in 64 bits")
        product = (left @ right).tocoo()
        product.eliminate_zeros()
        common = np.gcd(product.data, first * second)
        entries = *product.coords, product.data // common, first * second // common, 0 * common
        return joined(product.shape, [entries])

    def with_columns(self, places: Indices, width: int) -> "ExactMatrix":
        """Give each entry a new column; a negative one drops it."""
        entries = self._replace(columns=places).entries
        return joined((self.shape[0], width), [[array[places >= 0] for array in entries]])


def joined(shape: tuple[int, int], parts: Sequence[Sequence[Indices]]) -> ExactMatrix:
    """Return the matrix of these `entries`."""
    none = [np.zeros(0, dtype=np.int64)] * 5
    rows, columns, *rest = map(np.concatenate, zip(none, *parts, strict=True))
    order = np.argsort(rows * shape[1] + columns, kind="stable")
    return ExactMatrix(shape, *(array[order] for array in (rows, columns, *rest)))
