"""Fixed-point arithmetic on arrays of Python integers, which is three times as fast as balls.

An integer n stands for n / 2^bits.
"""

from dataclasses import dataclass
from math import lcm

import flint
import numpy as np

from pfjax._basis.stored import Table
from pfjax._types import Indices

from ._legendre import Ball, Matrix, Numbers


def from_ball(number: Ball, bits: int) -> int:
    """Return the midpoint of a real ball as a fixed-point number."""
    mantissa, exponent = map(int, number.mid().man_exp())
    shift = exponent + bits
    return mantissa << shift if shift >= 0 else mantissa >> -shift


def from_balls(numbers: Numbers, bits: int) -> Numbers:
    """Return real balls as fixed-point numbers."""
    return np.asarray(np.frompyfunc(from_ball, 2, 1)(numbers, bits))


def to_floats(numbers: Numbers, bits: int) -> np.ndarray:
    """Return fixed-point numbers as doubles."""
    return (numbers / (1 << bits)).astype(float)


def matrix(numbers: Numbers) -> Matrix:
    """Return an array of integers as a FLINT matrix, which multiplies much faster."""
    return flint.fmpz_mat(*numbers.shape, numbers.ravel().tolist())


def array(numbers: Matrix) -> Numbers:
    """Return a FLINT matrix of integers as an array."""
    flat = np.array(list(map(int, numbers.entries())), dtype=object)
    return flat.reshape(numbers.nrows(), numbers.ncols())


@dataclass(frozen=True)
class IntegerMap:
    """A sparse rational matrix, as integers over one denominator."""

    size: int  # the number of rows
    filled: Indices  # the rows that have entries
    starts: Indices  # the first entry of each of those rows
    columns: Indices
    numerators: Numbers
    denominator: int

    @staticmethod
    def of(table: Table) -> "IntegerMap":
        used, entries = np.unique(table.entries, return_inverse=True)
        common = lcm(*(table.palette[k].denominator for k in used))
        numerators = np.array([int(table.palette[k] * common) for k in used], dtype=object)
        filled = np.flatnonzero(table.lengths)
        starts = (np.cumsum(table.lengths) - table.lengths)[filled]
        return IntegerMap(len(table), filled, starts, table.columns, numerators[entries], common)

    def __call__(self, numbers: Numbers) -> Numbers:
        """Multiply a vector, or the columns of a matrix."""
        result = np.zeros((self.size, *numbers.shape[1:]), dtype=object)
        if len(self.filled):
            terms = numbers[self.columns].T * self.numerators
            result[self.filled] = np.add.reduceat(terms, self.starts, axis=-1).T // self.denominator
        return result
