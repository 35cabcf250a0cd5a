"""Gauss-Legendre nodes and their cumulative integration matrix, at any precision."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import RLock
from typing import Any

import flint
import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.object_]  # of flint.arb or flint.acb

_LOCK = RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Set FLINT's precision for a block. It is one setting for the process, hence the lock."""
    with _LOCK, flint.ctx.workprec(bits):
        yield


def entries(matrix: Any) -> Numbers:
    """Return a FLINT matrix as an array."""
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


@lru_cache(maxsize=16)
def rule(size: int, bits: int) -> tuple[Numbers, Any]:
    """Return nodes in (0, 1), and the matrix that turns values at them into integrals.

    A row of values times the matrix gives the integrals from 0 to each node, and then to 1.
    """
    with working_precision(bits + 32):
        pairs = [flint.arb.legendre_p_root(size, k, weight=True) for k in reversed(range(size))]
        x, weights = np.array(pairs, dtype=object).T
        p = [x * 0 + 1, x]
        for n in range(1, size):
            following = ((2 * n + 1) * x * p[n] - n * p[n - 1]) / (n + 1)
            p.append(np.array([number.mid() for number in following], dtype=object))
        projection = flint.arb_mat([list(weights * p[n] / 4) for n in range(size)]).transpose()
        integrals = [[*(x + 1), 2], *([*(p[n + 1] - p[n - 1]), 0] for n in range(1, size))]
        return (x + 1) / 2, (projection * flint.arb_mat(integrals)).mid()
