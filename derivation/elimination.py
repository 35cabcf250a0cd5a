"""Sparse Gaussian elimination modulo a prime below 2^31, compiled by Numba."""

import heapq
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Rows:
    """Sparse rows: row r holds entries `starts[r]:starts[r + 1]`. Repeated columns add up."""

    starts: Integers
    columns: Integers
    values: Integers

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> dict[int, int]:
        span = slice(self.starts[row], self.starts[row + 1])
        return dict(zip(self.columns[span].tolist(), self.values[span].tolist(), strict=True))

    @staticmethod
    def of(rows: list[dict[int, int]]) -> "Rows":
        return Rows(
            np.cumsum([0, *map(len, rows)]),
            np.array([column for row in rows for column in row], dtype=np.int64),
            np.array([entry for row in rows for entry in row.values()], dtype=np.int64),
        )


@numba.njit(cache=True)
def _inverse(number: int, prime: int) -> int:
    result, power = 1, prime - 2
    while power:
        if power & 1:
            result = result * number % prime
        number = number * number % prime
        power >>= 1
    return result


@numba.njit(cache=True)
def _with_capacity(array: Any, size: int) -> Any:
    if size <= len(array):
        return array
    larger = np.empty(2 * size, array.dtype)
    larger[: len(array)] = array
    return larger


@numba.njit(cache=True)
def _eliminate(
    starts: Any, columns: Any, values: Any, equations: int, floor: int, prime: int
) -> Any:
    count, width = len(starts) - 1, columns.max() + 1
    pivot = np.full(width, -1, np.int64)
    work, queued = np.zeros(width, np.int64), np.zeros(width, np.bool_)
    out_starts, used_starts = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    out_columns, out_values = np.empty(0, np.int32), np.empty(0, np.int32)
    used = np.empty(0, np.int32)
    for row in range(count):
        first = end = out_starts[row]
        used_end = used_starts[row]
        out_columns = _with_capacity(out_columns, end + width)
        out_values = _with_capacity(out_values, end + width)
        used = _with_capacity(used, used_end + width)
        heap = [np.int64(1)]
        for k in range(starts[row], starts[row + 1]):
            column = columns[k]
            work[column] = (work[column] + values[k]) % prime
            if not queued[column]:
                queued[column] = True
                heapq.heappush(heap, -column)
        while len(heap) > 1:
            column = -heapq.heappop(heap)
            factor, work[column], queued[column] = work[column], 0, False
            source = pivot[column]
            if factor and source < 0:
                out_columns[end], out_values[end] = column, factor
                end += 1
            elif factor:
                used[used_end] = source
                used_end += 1
                for k in range(out_starts[source] + 1, out_starts[source + 1]):
                    other = np.int64(out_columns[k])
                    work[other] = (work[other] + (prime - factor) * out_values[k]) % prime
                    if not queued[other]:
                        queued[other] = True
                        heapq.heappush(heap, -other)
        if row < equations and end > first and out_columns[first] >= floor:
            pivot[out_columns[first]] = row
            scale = _inverse(np.int64(out_values[first]), prime)
            for k in range(first, end):
                out_values[k] = out_values[k] * scale % prime
        elif row < equations:
            end, used_end = first, used_starts[row]
        out_starts[row + 1], used_starts[row + 1] = end, used_end

    needed = np.arange(count) >= equations
    for row in range(count - 1, -1, -1):
        if needed[row]:
            needed[used[used_starts[row] : used_starts[row + 1]]] = True
    return out_starts, out_columns, out_values, needed


@dataclass(frozen=True)
class Reduction:
    remainders: Rows  # each target, free of every column that an equation solves for
    independent: NDArray[np.bool_]  # equations that do not follow from earlier ones
    needed: NDArray[np.bool_]  # equations that the targets depend on


def reduce(equations: Rows, targets: Rows, prime: int, floor: int = 0) -> Reduction:
    """Solve each equation in turn for its highest column, then substitute in the targets.

    Columns below `floor` are never solved for, so they can keep track of combinations.
    """
    count = len(equations)
    starts, columns, values, needed = _eliminate(
        np.concatenate([equations.starts, equations.starts[-1] + targets.starts[1:]]),
        np.concatenate([equations.columns, targets.columns]),
        np.concatenate([equations.values, targets.values]) % prime,
        count,
        floor,
        prime,
    )
    span = slice(starts[count], starts[-1])
    remainders = Rows(starts[count:] - starts[count], columns[span].copy(), values[span].copy())
    return Reduction(remainders, np.diff(starts[: count + 1]) > 0, needed[:count])
