"""Fewer columns for a sparse matrix M that has less than full rank: M = M[:, kept] R, exactly."""

from fractions import Fraction

import numpy as np
from scipy import sparse

from pfjax._engine.exact import LARGEST_INTEGER, ExactMatrix, joined
from pfjax._types import Indices

_NOISE = 1e-9
_LARGEST_DENOMINATOR = 1000
_LARGEST_ENTRY, _LARGEST_COMMON_DENOMINATOR = 64, 10**5  # of R; more would cost digits
_LEAST_GAIN = 0.05  # of the columns; for less, the matrix stays as it is


def _independent(gram: np.ndarray) -> Indices:
    """Return the columns that those before them do not span, by Cholesky's elimination."""
    factor, kept = np.zeros(gram.shape), list[int]()
    for k, column in enumerate(gram):
        rest = column - np.einsum("i,ij->j", factor[: len(kept), k], factor[: len(kept)])
        if rest[k] > _NOISE * column[k]:
            factor[len(kept)] = rest / np.sqrt(rest[k])
            kept.append(k)
    return np.array(kept, dtype=int)


def factored(matrix: ExactMatrix) -> tuple[Indices, ExactMatrix] | None:
    """Return `kept` and R, or None if that gains little. Short columns are kept first."""
    floats, width = matrix.in_doubles(), matrix.shape[1]
    floats = sparse.diags_array(1 / np.maximum(abs(floats).sum(axis=1), _NOISE)) @ floats
    gram, order = (
        (floats.T @ floats).toarray(),
        np.argsort(np.bincount(matrix.columns, minlength=width), kind="stable"),
    )
    kept = np.sort(order[_independent(gram[np.ix_(order, order)])])
    if not 0 < len(kept) < (1 - _LEAST_GAIN) * width:
        return None
    guess = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept])
    rows, columns = np.nonzero(abs(guess) > 0.5 / _LARGEST_DENOMINATOR)
    ratios = [
        Fraction(x).limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio()
        for x in guess[rows, columns]
    ]
    mixing = joined(guess.shape, [(rows, columns, *np.transpose(ratios), 0 * rows)])
    is_tame = (
        abs(guess).max() <= _LARGEST_ENTRY and mixing.denominator <= _LARGEST_COMMON_DENOMINATOR
    )
    if not is_tame or matrix.denominator >= LARGEST_INTEGER:
        return None
    # Floats only guessed it. Integers that overflow still tell whether a sum is 0.
    (whole, _), (numerators, denominator) = matrix.in_integers(), mixing.in_integers()
    is_exact = not (whole[:, kept] @ numerators - whole * denominator).count_nonzero()
    return (kept, mixing) if is_exact else None
