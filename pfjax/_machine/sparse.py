"""Sparse sums over the rows of arrays, as a few wide gathers.

Rows are cut into pieces of equal length, and the pieces are summed in further levels. Each
level is a short unrolled sum that XLA fuses into one vectorised loop; a reduction, a scatter or
a sequential loop is many times slower on a CPU, and the last two also on a GPU. NumPy needs none
of this, and takes a sparse matrix.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import add, mul
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from pfjax._machine.arrays import apart, take
from pfjax._types import Indices, Rows, Tree

_WIDTHS = (1, 2, 3, 4, 6, 8, 12, 16)
WIDEST = _WIDTHS[-1]
# In gathers: the cost of storing a piece, of one more unrolled term, and of one more level.
_ROW_COST, _CODE_COST, _LEVEL_COST = 2, 50, 500
_GPU_ROW_COST = 40  # a GPU gathers from its cache, but stores to its memory


class Terms(NamedTuple):
    """Row after row: `lengths`, then each term's coefficient and its row in each operand."""

    lengths: Indices
    coefficients: Any
    operands: Sequence[Indices]


class Sparse(NamedTuple):
    """Every array is [piece, term of a piece], after a leading axis of channels.

    The other way round a CPU would read dozens of streams at once, and take three times as long.
    """

    coefficients: Any
    operands: tuple[Any, ...]
    levels: tuple[Any, ...]


class Plain(NamedTuple):
    """The sums of one channel for NumPy: a matrix, whose columns are products of these rows."""

    matrix: csr_array
    operands: tuple[Indices, ...]


def plain(terms: Terms, rows: int) -> Plain:
    shape = [int(places.max(initial=0)) + 1 for places in terms.operands]
    keys, columns = np.unique(np.ravel_multi_index(terms.operands, shape), return_inverse=True)
    starts = np.cumsum(np.pad(terms.lengths, (1, rows - len(terms.lengths))))
    matrix = csr_array((terms.coefficients, columns, starts), shape=(rows, len(keys)))
    return Plain(matrix, np.unravel_index(keys, shape))


def _widths(lengths: Indices, operands: int, widest: int, row_cost: int) -> tuple[int, ...]:
    """Return the piece length of each level that makes the least work."""
    sizes, counts = np.unique(np.maximum(lengths, 1), return_counts=True)

    @cache
    def best(summed: int) -> tuple[float, tuple[int, ...]]:
        """Return the cheapest way on, once each piece holds so many terms."""
        if summed and summed >= sizes[-1]:
            return 0.0, ()
        options = []
        for width in (w for w in _WIDTHS if w <= widest and (w > 1 or not summed)):
            pieces = float(-(-sizes // (max(summed, 1) * width)) @ counts)
            cost, rest = best(max(summed, 1) * width)
            cost += pieces * (width * (1 if summed else operands) + row_cost) + _CODE_COST * width
            options.append((cost + _LEVEL_COST, (width, *rest)))
        return min(options)

    return best(0)[1]


def _cut(lengths: Indices, width: int) -> tuple[Indices, Indices, Indices]:
    """Return each term's place in its piece, its piece, and the number of pieces in each row."""
    pieces = np.maximum(-(-lengths // width), 1)
    within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    return within % width, np.repeat(np.cumsum(pieces) - pieces, lengths) + within // width, pieces


def _in_reading_order(terms: Terms, piece: Indices, count: int) -> Indices:
    """Return a new place for each piece, so that neighbours read the same part of the cache."""
    first = np.full(count, np.iinfo(np.int64).max)
    np.minimum.at(first, piece, terms.operands[0])
    return np.argsort(np.argsort(first, kind="stable"))


def build(
    channels: Sequence[Terms], rows: int, widest: int = WIDEST, gpu_layout: bool = False
) -> Sparse:
    """Pad the sums of several channels to the same shapes, with `rows` results each."""
    lengths = [np.pad(terms.lengths, (0, rows - len(terms.lengths))) for terms in channels]
    row_cost = _GPU_ROW_COST if gpu_layout else _ROW_COST
    widths = _widths(np.concatenate(lengths), len(channels[0].operands), widest, row_cost)
    arrays, empty = [], 0
    leaves, numbers = jax.tree.flatten(channels[0].coefficients)  # a number may be several
    contents = [[*jax.tree.leaves(terms.coefficients), *terms.operands] for terms in channels]
    for level, width in enumerate(widths):
        cuts, last = [_cut(row_lengths, width) for row_lengths in lengths], level + 1 == len(widths)
        lengths = [pieces for _, _, pieces in cuts]
        orders = [
            np.arange(pieces.sum())
            if level or last
            else _in_reading_order(terms, piece, pieces.sum())
            for terms, (_, piece, pieces) in zip(channels, cuts, strict=True)
        ]
        # All levels but the last end in a piece that is zero, for short pieces to point at.
        count = max(map(len, orders)) + (not last)
        for column in zip(*contents, strict=True):
            kind = np.int32 if column[0].dtype.kind == "i" else column[0].dtype
            array = np.full((len(channels), count, width), empty, dtype=kind)
            for k, (place, piece, _) in enumerate(cuts):
                array[k, orders[k][piece], place] = column[k]
            arrays.append(array)
        contents, empty = [[order] for order in orders], count - 1
    first, split = len(leaves), len(leaves) + len(channels[0].operands)
    return Sparse(
        jax.tree.unflatten(numbers, arrays[:first]),
        tuple(arrays[first:split]),
        tuple(arrays[split:]),
    )


def product(*factors: Array) -> Array:
    return reduce(mul, factors)


def _first(
    combine: Callable[..., Array], coefficients: Array, rows: tuple[Array, ...], operands: Tree
) -> Array:
    def term(k: int) -> Array:
        factors = (
            take(operand, places[:, k], -2) for operand, places in zip(operands, rows, strict=True)
        )
        return coefficients[:, k, None] * combine(*factors)

    return reduce(add, map(term, range(coefficients.shape[1])))


def _level(pieces: Array, rows: Array) -> Array:
    return reduce(add, [take(pieces, rows[:, k], -2) for k in range(rows.shape[1])])


def apply(sums: Sparse | Plain, *operands: Tree, combine: Callable[..., Array] = product) -> Rows:
    """Return the sums of one channel; the operands are [..., row, lane], or pytrees of such."""
    if isinstance(sums, Plain):
        terms = combine(*map(partial(take, axis=-2), operands, sums.operands))
        totals = [sums.matrix @ matrix for matrix in (terms if terms.ndim == 3 else [terms])]
        return np.reshape(totals, (*terms.shape[:-2], *totals[0].shape))
    total = apart(partial(_first, combine), sums.coefficients, sums.operands, operands)
    for rows in sums.levels:
        total = apart(_level, total, rows)
    return total
