"""From hard functions to the factors of a leading-order weight w.

w holds the generator's alpha_s^2, but the logarithms in H1 and H2 belong to alpha_s(mu). With
a = alpha_s(mu) Nc / (4 pi), the factors are

    tree  = (alpha_s(mu) / the generator's alpha_s)^2
    1loop = tree (1 + a H1)
    2loop = tree (1 + a H1 + a^2 H2)
"""

import numpy as np

from pfjax.amplitudes._physics.squares import HARD
from pfjax.amplitudes._physics.subprocess import COLOURS

FACTORS = ("tree", "1loop", "2loop")

_LOOPS = [HARD.index("H1"), HARD.index("H2")]


def is_known(generator_alpha_s: np.ndarray) -> np.ndarray:
    """Generators write 0 or -1 for a coupling that they do not give."""
    return (generator_alpha_s > 0) & (generator_alpha_s < np.inf)


def factors(
    hard: np.ndarray, error: np.ndarray, alpha_s: np.ndarray, generator_alpha_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `FACTORS` [event, factor] and their errors, from [event, label of `hard`]."""
    tree = (alpha_s / np.where(is_known(generator_alpha_s), generator_alpha_s, alpha_s)) ** 2
    powers = (alpha_s[..., None] * COLOURS / (4 * np.pi)) ** np.arange(1, 3)

    def series(first: int, loops: np.ndarray) -> np.ndarray:
        terms = np.insert(powers * loops[..., _LOOPS], 0, first, axis=-1)
        return tree[..., None] * np.cumsum(terms, axis=-1)

    return series(1, hard), series(0, error)
