"""Double-double: 30 digits from sums and products of doubles, so under `jit` and on a GPU."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from math import ceil, log2

import jax
import numpy as np

from pfjax._arithmetic import double_double, tape
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.recording import PI
from pfjax._machine import arrays as machine
from pfjax._machine import sparse
from pfjax._types import ArrayModule, Number, Numeric, Tree

_EXPONENT_BITS = 2047 << 52
_TINY = 2.0**-500


def _slices(axis: int, bits: int, x: DoubleDouble) -> tuple[Numeric, Numeric, Numeric]:
    """Return x1 + x2 + x3. Along the axis, x1 and x2 are so many bits on one grid each."""
    xp = machine.namespace(x)
    largest = xp.maximum(abs(x.high).max(axis=axis, keepdims=True), _TINY)
    unit = (largest.view(np.int64) & _EXPONENT_BITS).view(float) * 2.0 ** (1 - bits)
    first = xp.rint(x.high / unit) * unit
    finer = unit / 2.0 ** (bits + 1)
    second = xp.rint((x.high - first) / finer) * finer
    return first, second, (x.high - first - second) + x.low


def _total(first: Numeric, second: Numeric, third: Numeric) -> Pair:
    zero = 0 * first
    return Pair(first, zero) + Pair(second, zero) + Pair(third, zero)


def _added(
    term: Callable[..., Pair], shape: tuple[int, ...], columns: Tree, operands: Tree
) -> DoubleDouble:
    """Return the sum of `term(column, operands)` over the first axis of `columns`, as a loop."""

    def step(total: DoubleDouble, column: Tree) -> DoubleDouble:
        return double_double.fused(
            lambda total, *rest: total + term(*rest), total, column, operands
        )

    return machine.folded(
        step, DoubleDouble(machine.namespace(operands).zeros(shape, complex)), columns
    )


@dataclass(frozen=True)
class DoubleDoubleArithmetic:
    """An `Arithmetic`. The special functions and the matrix products lose a few epsilons."""

    epsilon, pi = 2.0**-102, DoubleDouble.rounded(np.array(PI))

    def constants(self, numbers: np.ndarray) -> DoubleDouble:
        return DoubleDouble.rounded(numbers)

    def rough(self, arrays: Tree) -> Tree:
        return double_double.rough(arrays)

    def namespace(self, *arrays: Tree) -> ArrayModule:
        return double_double.MODULE

    def formula(self, function: Callable[..., Tree], static: Hashable, *arrays: Numeric) -> Tree:
        return tape.run(function, static, *arrays)

    def contract(self, spec: str, left: Number, right: Number) -> DoubleDouble:
        """Ozaki's scheme: the products of leading slices are exact, and the rest is small.

        Up to 64 terms, each adds an error of up to 2^-99 times the largest entries' product.
        """
        left, right = DoubleDouble.of(left), DoubleDouble.of(right)
        rows, columns, result = spec.replace("->", ",").split(",")
        (summed,) = set(rows) & set(columns) - set(result)
        bits = (52 - ceil(log2(left.shape[rows.index(summed)]))) // 2
        a1, a2, a3 = machine.apart(partial(_slices, rows.index(summed), bits), left)
        b1, b2, b3 = machine.apart(partial(_slices, columns.index(summed), bits), right)
        times = partial(machine.contract, spec)
        rest = times(a1, b3) + times(a2, b2 + b3) + times(a3, right.high)
        return double_double.fused(_total, times(a1, b1), times(a1, b2) + times(a2, b1), rest)

    def laid_out(self, table: sparse.Sparse) -> sparse.Sparse:
        """Its loops take one term of all pieces at a time."""
        return jax.tree.map(lambda array: array.swapaxes(-1, -2).copy(), table)

    def sums(
        self, table: sparse.Sparse, *operands: Tree, combine: Callable[..., Tree] = sparse.product
    ) -> DoubleDouble:
        def term(column: Tree, operands: Tree) -> Pair:
            coefficients, rows = column
            return coefficients[:, None] * combine(*map(machine.take, operands, rows))

        lanes = jax.tree.leaves(operands)[0].shape[-1]
        columns = table.coefficients, table.operands
        total = _added(term, (table.coefficients.shape[1], lanes), columns, operands)
        for rows in table.levels:
            shape = rows.shape[1], lanes
            total = _added(lambda places, pieces: machine.take(pieces, places), shape, rows, total)
        return total


DOUBLE_DOUBLE = DoubleDoubleArithmetic()
