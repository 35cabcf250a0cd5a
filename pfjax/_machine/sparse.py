"""Sparse sums of products of the rows of arrays:

    result[r] = sum over the terms t of row r of  coefficient[t] a[i[t]] b[j[t]] ...

Here a, b, ... are the operands. Their last axis, the lane, is carried along.

On a CPU, `native/sums.py` computes them. This module has the plain form, in which the terms of each
row are cut into pieces of equal length. The first level sums each piece, the next level sums those
sums, again in pieces, and so on until one is left for each row. Each level is a few gathers and a
short unrolled sum, which XLA fuses into one loop. A scatter or a sequential loop is far slower.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from operator import add, mul
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Int, PyTree, Shaped

from pfjax._machine.arrays import ceiling_division, take, unfused
from pfjax._machine.native import sums as native
from pfjax._machine.native.sums import Terms
from pfjax._types import Array, Indices, Numeric

_PIECE_LENGTHS = (1, 2, 3, 4, 6, 8, 12, 16)

# The cost model that chooses the lengths of the pieces. Its unit is the cost of one gather.
_STORE_COST = 40  # of the sum of a piece: a GPU gathers from its cache, but stores to its memory
_CODE_COST = 50  # of one more term in the unrolled sum
_LEVEL_COST = 500  # of one more level

_Factor = TypeVar("_Factor")


class Sparse(NamedTuple):
    """The plain form. Each array is [piece, term of the piece], after any axis of channels."""

    coefficients: Numeric
    operands: tuple[Array, ...]  # the rows of each operand that the first level multiplies
    levels: tuple[Array, ...]  # for each further level, the pieces of the level before that it adds


Sums: TypeAlias = Sparse | native.Table


def _cheapest_piece_lengths(
    row_lengths: Int[np.ndarray, " row"], operands: int, longest_piece: int
) -> tuple[int, ...]:
    """Return the length of the pieces at each level that makes the least work."""
    sizes, counts = np.unique(np.maximum(row_lengths, 1), return_counts=True)

    @cache
    def best(summed: int) -> tuple[float, tuple[int, ...]]:
        """Return the cost and the lengths of the remaining levels.

        So far each piece is the sum of `summed` terms; 0 means that no level has been chosen yet.
        """
        if summed and summed >= sizes[-1]:
            return 0.0, ()
        gathers_per_term = 1 if summed else operands
        options = []
        for length in _PIECE_LENGTHS:
            if length > longest_piece or (length == 1 and summed):
                continue
            summed_next = max(summed, 1) * length
            pieces = float(ceiling_division(sizes, summed_next) @ counts)
            cost, later_lengths = best(summed_next)
            cost += pieces * (length * gathers_per_term + _STORE_COST) + _CODE_COST * length
            options.append((cost + _LEVEL_COST, (length, *later_lengths)))
        return min(options)

    return best(0)[1]


class _Cut(NamedTuple):
    """The terms of one channel at one level, cut into pieces."""

    piece: Indices  # [term]: the piece that it goes to
    position: Indices  # [term]: its index within that piece
    pieces_per_row: Indices  # [row]; an empty row has one piece too


def _cut(row_lengths: Int[np.ndarray, " row"], piece_length: int) -> _Cut:
    pieces_per_row = np.maximum(ceiling_division(row_lengths, piece_length), 1)
    first_term = np.repeat(np.cumsum(row_lengths) - row_lengths, row_lengths)
    first_piece = np.repeat(np.cumsum(pieces_per_row) - pieces_per_row, row_lengths)
    piece_in_row, position = np.divmod(np.arange(row_lengths.sum()) - first_term, piece_length)
    return _Cut(first_piece + piece_in_row, position, pieces_per_row)


def _in_reading_order(terms: Terms, cut: _Cut) -> Int[np.ndarray, " piece"]:
    """Return a new index for each piece, so that neighbours read the same part of the cache."""
    lowest_row_read = np.full(cut.pieces_per_row.sum(), np.iinfo(np.int64).max)
    np.minimum.at(lowest_row_read, cut.piece, terms.operands[0])
    return np.argsort(np.argsort(lowest_row_read, kind="stable"))


def build(
    channels: Sequence[Terms],
    rows: int,
    longest_piece: int = _PIECE_LENGTHS[-1],
) -> Sparse:
    """Return the sums of several channels, padded to one shape with `rows` results."""
    row_lengths = [np.pad(terms.lengths, (0, rows - len(terms.lengths))) for terms in channels]
    operand_count = len(channels[0].operands)
    piece_lengths = _cheapest_piece_lengths(
        np.concatenate(row_lengths), operand_count, longest_piece
    )
    # The coefficients are a pytree, since a number type may consist of several arrays.
    leaves, structure = jax.tree.flatten(channels[0].coefficients)

    # `contents` has, for each channel, the arrays [term] that the current level cuts into pieces.
    contents = [[*jax.tree.leaves(terms.coefficients), *terms.operands] for terms in channels]
    padding = 0
    arrays = []
    for level, piece_length in enumerate(piece_lengths):
        is_last = level + 1 == len(piece_lengths)
        cuts = [_cut(lengths, piece_length) for lengths in row_lengths]
        if level == 0 and not is_last:
            orders = list(map(_in_reading_order, channels, cuts))
        else:
            orders = [np.arange(cut.pieces_per_row.sum()) for cut in cuts]
        # All levels but the last end in a piece that is zero. The next level pads with it.
        piece_count = max(map(len, orders)) + (not is_last)
        for by_channel in zip(*contents, strict=True):
            dtype = np.int32 if by_channel[0].dtype.kind == "i" else by_channel[0].dtype
            array = np.full((len(channels), piece_count, piece_length), padding, dtype=dtype)
            for channel, (cut, order) in enumerate(zip(cuts, orders, strict=True)):
                array[channel, order[cut.piece], cut.position] = by_channel[channel]
            arrays.append(array)
        # The terms of the next level are the pieces of this one.
        row_lengths = [cut.pieces_per_row for cut in cuts]
        contents = [[order] for order in orders]
        padding = piece_count - 1

    first_operand = len(leaves)
    first_level = first_operand + operand_count
    return Sparse(
        coefficients=jax.tree.unflatten(structure, arrays[:first_operand]),
        operands=tuple(arrays[first_operand:first_level]),
        levels=tuple(arrays[first_level:]),
    )


def product(*factors: _Factor) -> _Factor:
    """Multiply the factors of a term. This is the default for `combine`."""
    return reduce(mul, factors)


def _first_level(
    combine: Callable[..., Array],
    coefficients: Shaped[Any, "piece term"],
    rows: tuple[Array, ...],
    operands: tuple[PyTree, ...],
) -> Shaped[Array, "*batch piece lane"]:
    def term(k: int) -> Array:
        factors = (
            take(operand, indices[:, k], -2)
            for operand, indices in zip(operands, rows, strict=True)
        )
        return coefficients[:, k, None] * combine(*factors)

    return reduce(add, map(term, range(coefficients.shape[1])))


def _further_level(
    pieces: Shaped[Array, "*batch earlier_piece lane"], rows: Int[Array, "piece term"]
) -> Shaped[Array, "*batch piece lane"]:
    return reduce(add, [take(pieces, rows[:, k], -2) for k in range(rows.shape[1])])


def apply(
    sums: Sums, *operands: PyTree, combine: Callable[..., Array] = product
) -> Shaped[Array, "*batch row lane"]:
    """Return the sums of one channel.

    Args:
        sums: the table of the terms.
        operands: arrays [..., row, lane], or pytrees of such arrays.
        combine: makes a term, apart from its coefficient, from the chosen row of each operand.
            The native form only multiplies them.
    """
    if isinstance(sums, native.Table):
        assert combine is product
        return native.apply(sums, *operands)
    total = unfused(partial(_first_level, combine), sums.coefficients, sums.operands, operands)
    return reduce(partial(unfused, _further_level), sums.levels, total)
