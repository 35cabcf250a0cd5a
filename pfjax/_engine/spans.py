"""Factor a sparse matrix M whose columns are not independent, exactly: M = M[:, kept] R.

The factors are guessed in floating point, rounded to fractions, and then verified in integers.
"""

from fractions import Fraction

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from pfjax._engine.exact import LARGEST_INTEGER, ExactMatrix, joined
from pfjax._types import Indices

_NOISE = 1e-9  # a relative size below this counts as 0
_LEAST_GAIN = 0.05  # factoring must remove more than this fraction of the columns

# The limits on R. Larger entries would cost digits.
_LARGEST_ENTRY = 64
_LARGEST_DENOMINATOR = 1000
_LARGEST_COMMON_DENOMINATOR = 10**5


def _independent(gram: Float[np.ndarray, "column column"]) -> Int[np.ndarray, " kept"]:
    """Return the columns that are independent of those before them, by Cholesky's elimination.

    `gram` is the matrix of the columns' scalar products.
    """
    factor = np.zeros(gram.shape)
    kept: list[int] = []
    for k, column in enumerate(gram):
        residual = column - np.einsum("i,ij->j", factor[: len(kept), k], factor[: len(kept)])
        if residual[k] > _NOISE * column[k]:
            factor[len(kept)] = residual / np.sqrt(residual[k])
            kept.append(k)
    return np.array(kept, dtype=int)


def factored(matrix: ExactMatrix) -> tuple[Indices, ExactMatrix] | None:
    """Return `kept` and R. The columns with the fewest entries are kept first.

    Return None if few columns would be saved, or if no exact R within the limits is found.
    """
    width = matrix.shape[1]
    floats = matrix.in_doubles()
    normalised = sparse.diags_array(1 / np.maximum(abs(floats).sum(axis=1), _NOISE)) @ floats
    gram = (normalised.T @ normalised).toarray()
    order = np.argsort(np.bincount(matrix.columns, minlength=width), kind="stable")
    kept = np.sort(order[_independent(gram[np.ix_(order, order)])])
    if not 0 < len(kept) < (1 - _LEAST_GAIN) * width:
        return None

    guess = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept])
    rows, columns = np.nonzero(abs(guess) > 0.5 / _LARGEST_DENOMINATOR)
    ratios = [
        Fraction(x).limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio()
        for x in guess[rows, columns]
    ]
    numerators, denominators = np.transpose(ratios)
    mixing = joined(guess.shape, [(rows, columns, numerators, denominators, 0 * rows)])
    is_within_limits = (
        abs(guess).max() <= _LARGEST_ENTRY and mixing.denominator <= _LARGEST_COMMON_DENOMINATOR
    )
    if not is_within_limits or matrix.denominator >= LARGEST_INTEGER:
        return None

    # The integers may overflow here. The result is still right modulo 2^64, which tells if it is 0.
    integer_matrix, _ = matrix.in_integers()
    integer_mixing, denominator = mixing.in_integers()
    difference = integer_matrix[:, kept] @ integer_mixing - integer_matrix * denominator
    return None if difference.count_nonzero() else (kept, mixing)
