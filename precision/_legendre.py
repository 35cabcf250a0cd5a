"""Gauss-Legendre nodes and their cumulative integration matrix, at any precision."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import RLock
from typing import Any, TypeAlias

import flint
import numpy as np
from numpy.typing import NDArray

# FLINT's classes have no usable types, so these aliases only say which class is meant.
Ball: TypeAlias = Any  # flint.arb or flint.acb: a real or complex number with an error radius
Matrix: TypeAlias = Any  # flint.arb_mat, flint.acb_mat or flint.fmpz_mat
Numbers = NDArray[np.object_]  # an array of balls, or of Python's integers

_LOCK = RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Set FLINT's precision for a block. It is one setting for the process, hence the lock."""
    with _LOCK, flint.ctx.workprec(bits):
        yield


def entries(matrix: Matrix) -> Numbers:
    """Return a FLINT matrix as an array."""
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


@lru_cache(maxsize=16)
def rule(size: int, bits: int) -> tuple[Numbers, Matrix]:
    """Return nodes in (0, 1), and the matrix that turns values at them into integrals.

    A row of values times the matrix gives the integrals from 0 to each node, and then to 1.
    """
    with working_precision(bits + 32):
        pairs = [flint.arb.legendre_p_root(size, k, weight=True) for k in reversed(range(size))]
        x, weights = np.array(pairs, dtype=object).T
        p = [x * 0 + 1, x]  # the Legendre polynomials at the nodes
        for n in range(1, size):
            following = ((2 * n + 1) * x * p[n] - n * p[n - 1]) / (n + 1)
            p.append(np.array([number.mid() for number in following], dtype=object))
        # The first matrix takes values to Legendre coefficients, and the second integrates those.
        projection = flint.arb_mat([list(weights * p[n] / 4) for n in range(size)]).transpose()
        integrals = [[*(x + 1), 2], *([*(p[n + 1] - p[n - 1]), 0] for n in range(1, size))]
        return (x + 1) / 2, (projection * flint.arb_mat(integrals)).mid()


def tail_weights(nodes: Numbers, weights: Numbers) -> list[list[Ball]]:
    """Return the two rows that give an integrand's last two Legendre coefficients: its tail."""
    return [
        [w * (2 * t - 1).legendre_p(n) * (2 * n + 1) for t, w in zip(nodes, weights, strict=True)]
        for n in (len(nodes) - 2, len(nodes) - 1)
    ]
