"""The tables of the error estimate, which say how strongly each cause of error reaches an output.

Errors add in quadrature, so most of these tables are sums of squared coefficients.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from pfjax._arithmetic.double import DOUBLE
from pfjax._engine.equations import LETTER_NUMBERS, Equations, split
from pfjax._engine.exact import ExactMatrix
from pfjax._types import Array

SAMPLES = 3  # the number of sketches of each letter


class Causes(NamedTuple):
    """The independent causes of error. The tables and the estimate both stack them in this order.

    The two that are by letter are one cause for each letter. Each of the others is a single cause.
    """

    weight1: Array  # the error of a primitive, in the closed forms of weight 1
    weight2: Array  # the same at weight 2
    weight3: Array  # the error that all components of weight 3 have
    by_letter4: Array  # the error of a letter's pair integrals
    by_letter3: Array  # the error of a letter's integrals in weight 3
    scale: Array  # the error of weight 3, where it is used to restore the scale of weight 4


class Sensitivity(NamedTuple):
    """The tables of one channel, or of several along a further, first axis.

    In each row of the equations a letter multiplies a sum of components. A sketch is a fixed random
    combination of those sums. A few sketches estimate their typical size at little cost.
    If a request integrates nothing, the last three tables are integer zeros.
    """

    squares: Float[Array, "*channel output cause"]  # the sums of squared coefficients
    pooled: Float[Array, "*channel output 6"]  # the same, summed over the letters
    sketches4: Real[Array, "*channel letter sample component3"]
    sketches3: Real[Array, "*channel letter sample component2"]
    # [k, l]: the squared error of what letter k multiplies at weight 4, for a unit error of
    # letter l at weight 3.
    coupling: Real[Array, "*channel letter letter"]


def _squares_by_letter(
    derivative: ExactMatrix, letters: Int[np.ndarray, " letter"]
) -> Real[np.ndarray, "row letter"]:
    """Return the sum of the squared coefficients that each letter has in each row."""
    rows, numbers, _ = split(derivative)
    size = derivative.shape[0] * LETTER_NUMBERS
    sums = np.bincount(rows * LETTER_NUMBERS + numbers, derivative.rounded(DOUBLE) ** 2, size)
    return sums.reshape(-1, LETTER_NUMBERS)[:, letters]


def _sketches(
    derivative: ExactMatrix, letters: Int[np.ndarray, " letter"]
) -> Real[np.ndarray, "letter sample component"]:
    """Return random combinations of each letter's rows, after scaling each row to length 1.

    On average, the squares of a letter's sketches add up to the mean square of its scaled rows.
    """
    rows, numbers, components = split(derivative)
    row_count = derivative.shape[0]
    size_below = derivative.shape[1] // LETTER_NUMBERS
    index_of_number = np.zeros(LETTER_NUMBERS, dtype=int)
    index_of_number[letters] = np.arange(len(letters))
    k = index_of_number[numbers]  # the letter of each entry

    squares = _squares_by_letter(derivative, letters)
    rows_per_letter = np.count_nonzero(squares, 0)
    scaled = derivative.rounded(DOUBLE) / np.sqrt(squares[rows, k] * rows_per_letter[k] * SAMPLES)
    random = np.random.default_rng(0).normal(size=(len(letters), SAMPLES, row_count))
    columns = k * size_below + components
    samples = [
        np.bincount(columns, scaled * random[k, n, rows], len(letters) * size_below)
        for n in range(SAMPLES)
    ]
    # [sample, letter, component] -> [letter, sample, component]
    return np.reshape(samples, (SAMPLES, len(letters), size_below)).swapaxes(0, 1)


def of(system: Equations, letters: Int[np.ndarray, " letter"]) -> Sensitivity:
    """Return the tables of one channel. `letters` has its letters' numbers, padded with 0."""
    weight = np.repeat(np.arange(len(system.sizes)), system.sizes)  # of each component
    by_part = system.outputs.in_doubles().power(2)
    output_count = by_part.shape[0] // 2
    by_output = by_part[:output_count] + by_part[output_count:]

    def to_outputs(w: int, squares: np.ndarray) -> np.ndarray:
        """Propagate squares from [component of weight w, cause] to [output, cause]."""
        return by_output[:, np.flatnonzero(weight == w)] @ squares

    closed = np.bincount(system.closed.rows, system.closed.floats**2, len(weight))[:, None]
    by_letter3 = _squares_by_letter(system.derivative3, letters)
    squares = Causes(
        weight1=to_outputs(1, closed[weight == 1]),
        weight2=to_outputs(2, closed[weight == 2]),
        weight3=to_outputs(3, np.ones((system.sizes[3], 1))),
        by_letter4=to_outputs(4, _squares_by_letter(system.derivative4, letters)),
        by_letter3=to_outputs(3, by_letter3),
        scale=to_outputs(4, system.scaling4.in_doubles().power(2).sum(axis=1)[:, None]),
    )
    sketches4 = _sketches(system.derivative4, letters)
    return Sensitivity(
        squares=np.hstack(squares),
        pooled=np.column_stack([of_cause.sum(axis=1) for of_cause in squares]),
        sketches4=sketches4,
        sketches3=_sketches(system.derivative3, letters),
        coupling=np.einsum("kb,bl->kl", (sketches4**2).sum(axis=1), by_letter3),
    )


def in_float32(tables: Sensitivity) -> Sensitivity:
    """Return the tables in float32. An estimate needs few digits, and a CPU is twice as fast."""
    return Sensitivity(*(table.astype(np.float32) for table in tables))
