"""The equations of one request in one channel, in floats, with every index made local.

`docs/method.md` defines the symbols: omega_k are the dlog forms, c2 and c3 the components of
weights 2 and 3, f = dc3/dt, and P_kb the pair integrals.
"""

from functools import lru_cache
from math import pi
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from pfjax._basis import stored
from pfjax._basis.stored import Indices, Table
from pfjax._basis.system import WEIGHTS, Request, System, full_sizes, system

Matrix: TypeAlias = sparse.csr_array

# A letter that multiplies no more different sums of components gets those sums as components.
_MOST_PARTNERS = 4
_NOISE = 1e-11  # a smaller part of the terms that make a coefficient is their rounding


class Equations(NamedTuple):
    """A column of `derivative3` or `derivative4` is k * (components below) + b, for W_k."""

    sizes: list[int]  # the components of each weight that the outputs are made from
    closed: Table  # products of two primitives -> the components up to weight 2
    used2: Table  # the same -> c2, those of weight 2 that weight 3 needs
    derivative3: Matrix  # omega_k c2_b -> f
    derivative4: Matrix  # P_kb -> the change of weight 4
    scaling3: Matrix  # c2 -> dc3/dL, for a factor exp(L) of all invariants
    scaling4: Matrix
    origin3: np.ndarray
    origin4: np.ndarray
    outputs: Matrix  # the components of all weights -> real parts, then imaginary parts
    closed_letters: Indices


class Thinned(NamedTuple):
    """Weight 4 with fewer pairs: letters of low rank get `partners`, which are sums of c3."""

    partners: Matrix  # c3 -> the partners
    derivative4: Matrix  # here b also counts them


LETTER_NUMBERS = 199  # one more than the highest


def _matrix(table: Table, columns: Indices, width: int) -> Matrix:
    return Matrix((table.floats, (table.rows, columns)), shape=(len(table), width))


def _cleaned(left: Matrix, right: Matrix) -> Matrix:
    """Multiply, and drop the entries that cancel exactly."""
    found = left @ right
    found = Matrix(found.multiply(abs(found) - _NOISE * (abs(left) @ abs(right)) > 0))
    found.eliminate_zeros()
    return found


def _outputs(needed: System, mirrored: bool) -> Matrix:
    sizes = [len(own) for own in needed.components]
    parts = _matrix(needed.outputs, needed.outputs.columns, sum(sizes))
    real, imaginary = parts[::2], parts[1::2]
    if mirrored:  # multiply by exp(-i pi d/dL), which ends after four terms
        offsets, rows = np.cumsum([0, *sizes]), [Matrix((sizes[0], sum(sizes)))]
        for w in WEIGHTS[1:]:
            table = needed.scalings[w]
            rows.append(_matrix(table, offsets[w - 1] + table.columns, sum(sizes)))
        scaling, term = Matrix(sparse.vstack(rows)), (real, imaginary)
        for n in WEIGHTS[1:]:
            term = pi / n * _cleaned(term[1], scaling), -pi / n * _cleaned(term[0], scaling)
            real, imaginary = real + term[0], imaginary + term[1]
    return Matrix(sparse.vstack([real, imaginary]))


@lru_cache(maxsize=6)
def equations(request: Request, channel: int) -> Equations:
    needed, region = system(request, channel), request.region
    sizes, offsets = [len(own) for own in needed.components], np.cumsum([0, *full_sizes()])
    closed = stored.table(region.archive, "closed")
    third, fourth = needed.derivatives[3:]
    used2, columns = np.unique(np.append(third.columns, 0), return_inverse=True)
    origin3, origin4 = (
        np.array(stored.base_values(region, w, needed.components[w]), float) for w in (3, 4)
    )
    return Equations(
        sizes,
        closed.take(np.concatenate([offsets[w] + needed.components[w] for w in range(3)])),
        closed.take(offsets[2] + needed.components[2][used2]),
        _matrix(third, needed.letters[3] * len(used2) + columns[:-1], LETTER_NUMBERS * len(used2)),
        _matrix(fourth, needed.letters[4] * sizes[3] + fourth.columns, LETTER_NUMBERS * sizes[3]),
        _matrix(needed.scalings[3], np.searchsorted(used2, needed.scalings[3].columns), len(used2)),
        _matrix(needed.scalings[4], needed.scalings[4].columns, sizes[3]),
        origin3,
        origin4,
        _outputs(needed, region.mirrored),
        np.concatenate(needed.letters[1:3]),
    )


def split(matrix: Matrix) -> tuple[Indices, Indices, Indices]:
    """Return the row, the letter and the component of each entry of a derivative."""
    width = max(1, matrix.shape[1] // LETTER_NUMBERS)
    letters, components = np.divmod(matrix.indices.astype(np.int64), width)
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), letters, components


def _few_partners(block: Matrix) -> tuple[Matrix, Matrix] | None:
    """Return U and V with block = U V, if its rows are multiples of a few different ones."""
    rows = np.flatnonzero(np.diff(block.indptr))
    leading, places, seen = block.data[block.indptr[rows]], [], dict[bytes, tuple[int, int]]()
    for row, first in zip(rows, leading, strict=True):
        entries = slice(*block.indptr[row : row + 2])
        key = block.indices[entries].tobytes() + (block.data[entries] / first).round(11).tobytes()
        places.append(seen.setdefault(key, (len(seen), int(row)))[0])
        if len(seen) > _MOST_PARTNERS:
            return None
    partners = block[[row for _, row in seen.values()]]
    factors = leading / partners.data[partners.indptr[places]]
    return Matrix((factors, (rows, places)), shape=(block.shape[0], len(seen))), partners


def thinned(own: Equations) -> Thinned:
    size, by_column = own.sizes[3], own.derivative4.tocsc()
    entries, partners = [(np.zeros(0), *np.zeros((3, 0), dtype=int))], [Matrix((0, size))]
    for k in np.unique(split(own.derivative4)[1]):
        block, first = Matrix(by_column[:, k * size : (k + 1) * size]), 0
        if factors := _few_partners(block):
            block, first = factors[0], size + sum(rows.shape[0] for rows in partners)
            partners.append(factors[1])
        listed = block.tocoo()
        entries.append((listed.data, listed.row, np.full(listed.nnz, k), first + listed.col))
    coefficients, rows, letters, components = map(np.concatenate, zip(*entries, strict=True))
    stacked = Matrix(sparse.vstack(partners))
    width = size + stacked.shape[0]
    return Thinned(
        stacked,
        Matrix(
            (coefficients, (rows, letters * width + components)),
            shape=(own.sizes[4], LETTER_NUMBERS * width),
        ),
    )
