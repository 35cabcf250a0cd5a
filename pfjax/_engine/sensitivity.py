"""The tables of the error estimate: how each cause of error reaches the outputs."""

from typing import Any, NamedTuple

import numpy as np

from pfjax._arithmetic.double import DOUBLE
from pfjax._engine.equations import LETTER_NUMBERS, Equations, split
from pfjax._engine.exact import ExactMatrix
from pfjax._types import Indices

SAMPLES = 3  # random mixes, from which the size of what a letter multiplies is estimated


class Causes(NamedTuple):
    """Independent errors. The tables and the estimate both stack them in this order."""

    weight1: Any  # of each primitive, in the closed forms of this weight
    weight2: Any
    weight3: Any  # of each component
    by_letter4: Any  # one for each letter: of the pair integrals
    by_letter3: Any  # the same for the integrals that make weight 3
    scale: Any  # of weight 3, where it restores the scale of weight 4


class Sensitivity(NamedTuple):
    squares: Any  # [output, cause]: the sums of squared coefficients
    pooled: Any  # the same, summed over the letters
    sketches4: Any  # [letter, sample, component]: random mixes of the c3 that it multiplies
    sketches3: Any  # the same for c2, at weight 3
    coupling: Any  # [letter, letter]: what weight 3 passes on to weight 4 of each error, squared


def _by_letter(derivative: ExactMatrix, letters: Indices) -> np.ndarray:
    """Return [row, letter]: the sums of squared coefficients."""
    rows, numbers, _ = split(derivative)
    size = derivative.shape[0] * LETTER_NUMBERS
    sums = np.bincount(rows * LETTER_NUMBERS + numbers, derivative.rounded(DOUBLE) ** 2, size)
    return sums.reshape(-1, LETTER_NUMBERS)[:, letters]


def _sketches(derivative: ExactMatrix, letters: Indices) -> np.ndarray:
    norms, (rows, numbers, components) = _by_letter(derivative, letters), split(derivative)
    place = np.zeros(LETTER_NUMBERS, dtype=int)
    place[letters] = np.arange(len(letters))
    k, width = place[numbers], derivative.shape[1] // LETTER_NUMBERS
    mixes = np.random.default_rng(0).normal(size=(len(letters), SAMPLES, derivative.shape[0]))
    scaled = derivative.rounded(DOUBLE) / np.sqrt(
        norms[rows, k] * np.count_nonzero(norms, 0)[k] * SAMPLES
    )
    samples = [
        np.bincount(k * width + components, scaled * mixes[k, n, rows], len(letters) * width)
        for n in range(SAMPLES)
    ]
    return np.reshape(samples, (SAMPLES, len(letters), width)).swapaxes(0, 1)


def of(system: Equations, letters: Indices) -> Sensitivity:
    """`letters` are the channel's, with 0 at empty places."""
    weight = np.repeat(np.arange(len(system.sizes)), system.sizes)
    by_output = system.outputs.in_doubles().power(2)
    by_output = by_output[: by_output.shape[0] // 2] + by_output[by_output.shape[0] // 2 :]

    def carried(w: int, squares: np.ndarray) -> np.ndarray:
        """Take [component of a weight, cause] to [output, cause]."""
        return by_output[:, np.flatnonzero(weight == w)] @ squares

    closed = np.bincount(system.closed.rows, system.closed.floats**2, len(weight))[:, None]
    third = _by_letter(system.derivative3, letters)
    gains = Causes(
        weight1=carried(1, closed[weight == 1]),
        weight2=carried(2, closed[weight == 2]),
        weight3=carried(3, np.ones((system.sizes[3], 1))),
        by_letter4=carried(4, _by_letter(system.derivative4, letters)),
        by_letter3=carried(3, third),
        scale=carried(4, system.scaling4.in_doubles().power(2).sum(axis=1)[:, None]),
    )
    sketches4 = _sketches(system.derivative4, letters)
    return Sensitivity(
        np.hstack(gains),
        np.column_stack([part.sum(axis=1) for part in gains]),
        sketches4,
        _sketches(system.derivative3, letters),
        np.einsum("kb,bl->kl", (sketches4**2).sum(axis=1), third),
    )


def rough(tables: Sensitivity) -> Sensitivity:
    """An estimate needs few digits, and a CPU multiplies single precision twice as fast."""
    return Sensitivity(*(table.astype(np.float32) for table in tables))
