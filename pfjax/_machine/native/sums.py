"""The kernel for sparse sums of products of rows, in double or double-double:

    result[r] = sum over the terms t of row r of  coefficient[t] a[i[t]] b[j[t]] ...

It takes a block of lanes at a time, and keeps the sum of a row in registers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from operator import add, mul
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, PyTree, Shaped

from pfjax._machine.arrays import namespace, stacked
from pfjax._machine.native import vectors
from pfjax._machine.native.calls import Definition, Kernel, padded_lanes
from pfjax._machine.native.code import Buffer, Code, Operand, Variable
from pfjax._types import Array, Indices, Numeric

_BLOCK = 16  # lanes of doubles; with fewer, each term would wait for the addition before it
_ROWS_IN_CACHE = 2048  # of an operand, for one block of lanes


class Terms(NamedTuple):
    """The terms of the sums, row after row."""

    lengths: Indices  # [row]: how many terms it has
    coefficients: Shaped[Numeric, " term"]
    operands: Sequence[Indices]  # for each operand, [term]: the row of it that the term takes


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Table:
    """The sums for the kernel. A piece is a run of terms that belong to one row of the result."""

    pieces: Int[Array, "*channel piece 2"]  # its row, and its number of terms
    factors: Int[Array, "*channel term operand"]  # the rows of the operands
    coefficients: Shaped[Numeric, "*channel term"]
    rows: int = field(metadata={"static": True})
    operand_rows: tuple[int, ...] = field(metadata={"static": True})  # that they must have

    def arrays(self, *operand_rows: int) -> list[Array]:
        """Return the kernel's arguments, if operands with so many rows hold all that it reads."""
        if any(have < need for have, need in zip(operand_rows, self.operand_rows, strict=True)):
            raise ValueError(f"the operands need {self.operand_rows} rows, not {operand_rows}")
        return jax.tree.leaves(self)


def _in_pieces(terms: Terms) -> tuple[np.ndarray, np.ndarray, Numeric]:
    """Cut the rows so that the pieces of a while read only `_ROWS_IN_CACHE` rows of the operand.

    Among those, pieces of equal length follow each other, so the CPU can predict where each ends.
    """
    row_count = max(len(terms.lengths), 1)
    row = np.repeat(np.arange(len(terms.lengths)), terms.lengths)
    key = terms.operands[0] // _ROWS_IN_CACHE * row_count + row
    lengths = np.bincount(key, minlength=1)
    keys = np.flatnonzero(lengths)
    keys = keys[np.lexsort([lengths[keys], keys // row_count])]
    position = np.zeros(len(lengths), np.min_scalar_type(len(keys)))  # a small type sorts quickly
    position[keys] = np.arange(len(keys))
    order = np.argsort(position[key], kind="stable")
    pieces = np.column_stack([keys % row_count, lengths[keys]])
    factors = np.column_stack(terms.operands)[order]
    return pieces.astype(np.int32), factors.astype(np.int32), terms.coefficients[order]


def build(channels: Sequence[Terms], rows: int) -> Table:
    """Return the sums of several channels, padded to one shape with `rows` results."""
    pieces, factors, coefficients = jax.tree.map(stacked, *map(_in_pieces, channels))
    operand_rows = tuple((factors.max(axis=(0, 1)) + 1).tolist())
    return Table(pieces, factors, coefficients, rows, operand_rows)


def parameters(name: str, operand_count: int) -> dict[str, Any]:
    """Return the arguments of a `Definition` that hold a `Table`."""
    return {
        f"{name}_pieces": (np.int32, f"{name}_piece 2"),
        f"{name}_factors": (np.int32, f"{name}_term {operand_count}"),
        f"{name}_coefficients": f"{name}_term",
    }


def write_sums(
    code: Code,
    table: Sequence[Buffer],
    operands: Sequence[Buffer],
    result: Buffer,
    columns: range,
    rows: Operand,
) -> None:
    """Write the code for one block: the `columns` of the first `rows` rows, a vector at a time."""
    pieces, factors, coefficients = table
    number: Any = vectors.type_of(result.dtype)
    lanes = columns.step
    for row in code.range(0, rows):
        for column in columns:
            vectors.zero(code, number, lanes).store(result[row, column])

    next_term = Variable(code.integer(0))
    for piece in code.range(0, pieces.length):
        target = result[pieces[piece, 0].integer]
        first = next_term.value
        next_term.value = first + pieces[piece, 1].integer
        totals = [Variable(vectors.zero(code, number, lanes)) for _ in columns]
        for term in code.range(first, next_term.value):
            coefficient = vectors.broadcast(number, coefficients[term], lanes)
            sources = [each[factors[term, k].integer] for k, each in enumerate(operands)]
            for total, column in zip(totals, columns, strict=True):
                product = reduce(mul, (number.load(source[column], lanes) for source in sources))
                total.value = total.value.plus_product(coefficient, product)
        for total, column in zip(totals, columns, strict=True):
            (number.load(target[column], lanes) + total.value).store(target[column])


def _block(dtype: np.dtype, lanes: int) -> int:
    return _BLOCK if vectors.type_of(dtype) is vectors.Doubles else lanes


def _sums(dtype: np.dtype, lanes: int, operand_count: int) -> Definition:
    block = _block(dtype, lanes)

    def body(code: Code, result: Buffer, **arguments: Buffer) -> None:
        buffers = list(arguments.values())
        for lane in code.range(0, result.shape[1], block):
            operands = [operand.from_column(lane) for operand in buffers[3:]]
            columns = range(0, block, lanes)
            write_sums(
                code, buffers[:3], operands, result.from_column(lane), columns, result.length
            )

    operands = {f"operand{k}": f"row{k} lane" for k in range(operand_count)}
    arguments = parameters("table", operand_count) | operands
    return Definition(arguments, {"result": f"row lane%{block}"}, body)


def _apply(table: Table, *operands: PyTree) -> PyTree:
    arrays = jax.tree.leaves(operands)
    kernel = Kernel.of(_sums, arrays[0].dtype, len(arrays))
    padded = [padded_lanes(array, _block(kernel.dtype, kernel.lanes)) for array in arrays]
    shape = table.rows, padded[0].shape[1]
    (result,) = kernel([*table.arrays(*map(len, arrays)), *padded], [shape])
    return jax.tree.map(lambda like: result[:, : like.shape[1]], operands[0])


_differentiable = jax.custom_jvp(_apply)


@_differentiable.defjvp
def _product_rule(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    table, *operands = primals
    of_table = partial(_differentiable, table)
    slopes = enumerate(tangents[1:])
    terms = (of_table(*operands[:k], slope, *operands[k + 1 :]) for k, slope in slopes)
    return of_table(*operands), reduce(add, terms)


def apply(table: Table, *operands: PyTree) -> Any:
    """Return the sums [row, lane] of one channel. Doubles have forward derivatives of any order."""
    return (_apply if namespace(table, operands) is np else _differentiable)(table, *operands)
