"""The `Arithmetic` of double-doubles.

It gets 30 digits from sums and products of doubles alone, so it works under `jit` and on a GPU.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from math import ceil, log2

import jax
import numpy as np
from jaxtyping import PyTree

from pfjax._arithmetic import double_double, tape
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.interface import Result
from pfjax._arithmetic.recording import PI
from pfjax._arithmetic.special import FRACTION_BITS
from pfjax._machine import arrays as machine
from pfjax._machine import sparse
from pfjax._types import Array, ArrayModule, Number, Numeric

_EXPONENT_MASK = 2047 << FRACTION_BITS
_TINY = 2.0**-500  # stands in for the largest entry of a row of zeros


def _slices(axis: int, bits: int, x: DoubleDouble) -> tuple[Array, Array, Array]:
    """Return three arrays of doubles with x = x1 + x2 + x3.

    Along the axis, all entries of x1 are multiples of one power of two, by integers of at most
    `bits` bits. The same holds for x2, and x3 is what remains.
    """
    xp = machine.namespace(x)
    largest = xp.maximum(xp.abs(x.high).max(axis=axis, keepdims=True), _TINY)
    power_of_two = (largest.view(np.int64) & _EXPONENT_MASK).view(float)
    first_unit = power_of_two * 2.0 ** (1 - bits)
    first = xp.rint(x.high / first_unit) * first_unit
    second_unit = first_unit / 2.0 ** (bits + 1)
    second = xp.rint((x.high - first) / second_unit) * second_unit
    return first, second, (x.high - first - second) + x.low


def _sum_of_three(first: Array, second: Array, third: Array) -> Pair:
    zero = 0 * first
    return Pair(first, zero) + Pair(second, zero) + Pair(third, zero)


def _sum_in_a_loop(
    term: Callable[..., Pair], shape: tuple[int, ...], columns: PyTree, operands: PyTree
) -> DoubleDouble:
    """Return the sum of `term(column, operands)` over the first axis of `columns`."""

    def step(total: DoubleDouble, column: PyTree) -> DoubleDouble:
        return double_double.fused(
            lambda total, *rest: total + term(*rest), total, column, operands
        )

    zero = DoubleDouble(machine.namespace(operands).zeros(shape, complex))
    return machine.fold(step, machine.varying_like(zero, (columns, operands)), columns)


@dataclass(frozen=True)
class DoubleDoubleArithmetic:
    """An `Arithmetic`; `interface.py` describes each method.

    The special functions and the matrix products have errors of a few epsilons.
    """

    epsilon = 2.0**-102
    pi = DoubleDouble.rounded(np.array(PI))

    def constants(self, numbers: np.ndarray) -> DoubleDouble:
        return DoubleDouble.rounded(numbers)

    def to_double(self, arrays: PyTree) -> PyTree:
        return double_double.to_double(arrays)

    def namespace(self, *arrays: PyTree) -> ArrayModule:
        return double_double.MODULE

    def formula(
        self, function: Callable[..., Result], static: Hashable, *arrays: Numeric
    ) -> Result:
        return tape.run(function, static, *arrays)

    def contract(self, spec: str, left: Number, right: Number) -> DoubleDouble:
        """Sum over one index by Ozaki's scheme, which needs only products of double matrices.

        With the `_slices` a = a1 + a2 + a3 and b = b1 + b2 + b3,

            a b = a1 b1 + (a1 b2 + a2 b1) + (a1 b3 + a2 (b2 + b3) + a3 b).

        The slices are so short that the first two terms are exact in double, and the third is
        small. In a sum of up to 64 terms, each adds an error of at most 2^-99 times the product of
        the largest entries.
        """
        a = DoubleDouble.of(left)
        b = DoubleDouble.of(right)
        a_indices, b_indices, result_indices = spec.replace("->", ",").split(",")
        (summed,) = set(a_indices) & set(b_indices) - set(result_indices)
        a_axis = a_indices.index(summed)
        b_axis = b_indices.index(summed)
        bits = (FRACTION_BITS - ceil(log2(a.shape[a_axis]))) // 2
        a1, a2, a3 = _slices(a_axis, bits, a)
        b1, b2, b3 = _slices(b_axis, bits, b)
        times = partial(machine.contract, spec)
        small = times(a1, b3) + times(a2, b2 + b3) + times(a3, b.high)
        large = times(a1, b1)
        middle = times(a1, b2) + times(a2, b1)
        return double_double.fused(_sum_of_three, large, middle, small)

    def with_layout(self, table: sparse.Sparse) -> sparse.Sparse:
        """Swap [piece, term] to [term, piece]: a step of `sums` adds one term to every piece."""
        return jax.tree.map(lambda array: array.swapaxes(-1, -2).copy(), table)

    def sums(
        self, table: sparse.Sums, *operands: PyTree, combine: Callable[..., PyTree] = sparse.product
    ) -> DoubleDouble:
        if not isinstance(table, sparse.Sparse):
            return DoubleDouble.of(sparse.apply(table, *operands, combine=combine))

        def term(column: tuple[Pair, tuple[Array, ...]], operands: tuple[PyTree, ...]) -> Pair:
            coefficients, rows = column
            return coefficients[:, None] * combine(*map(machine.take, operands, rows))

        def earlier_piece(rows: Array, pieces: Pair) -> Pair:
            return machine.take(pieces, rows)

        lanes = jax.tree.leaves(operands)[0].shape[-1]
        pieces = table.coefficients.shape[1]
        columns = table.coefficients, table.operands
        total = _sum_in_a_loop(term, (pieces, lanes), columns, operands)
        for rows in table.levels:
            total = _sum_in_a_loop(earlier_piece, (rows.shape[1], lanes), rows, total)
        return total


DOUBLE_DOUBLE = DoubleDoubleArithmetic()
