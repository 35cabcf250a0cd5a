"""From hard functions to the factors of a leading-order weight w.

w holds the generator's alpha_s^2, but the logarithms in H1 and H2 belong to alpha_s(mu). With
a = alpha_s(mu) Nc / (4 pi), the factors are

    tree  = (alpha_s(mu) / the generator's alpha_s)^2
    1loop = tree (1 + a H1)
    2loop = tree (1 + a H1 + a^2 H2)
"""

import numpy as np

from pfjax._result import Result
from pfjax.amplitudes._physics.subprocess import COLOURS

FACTORS = ("tree", "1loop", "2loop")


def is_known(generator_alpha_s: np.ndarray) -> np.ndarray:
    """Generators write 0 or -1 for a coupling that they do not give."""
    return (generator_alpha_s > 0) & (generator_alpha_s < np.inf)


def factors(
    hard: Result, alpha_s: np.ndarray, generator_alpha_s: np.ndarray, with_hard: bool
) -> Result:
    """Return the `FACTORS` as far as `hard` has loops. The event and any scale come first."""
    tree = (alpha_s / np.where(is_known(generator_alpha_s), generator_alpha_s, alpha_s)) ** 2
    tree = np.where(np.isnan(hard["born"]), np.nan, tree)
    loops = [hard.labels.index(label) for label in ("H1", "H2") if label in hard.labels]
    powers = (alpha_s[..., None] * COLOURS / (4 * np.pi)) ** np.arange(1, 1 + len(loops))

    def series(first: int, of_hard: np.ndarray) -> np.ndarray:
        terms = np.insert(powers * of_hard[..., loops], 0, first, axis=-1)
        sums = tree[..., None] * np.cumsum(terms, axis=-1)
        return np.concatenate([sums, of_hard], axis=-1) if with_hard else sums

    labels = FACTORS[: 1 + len(loops)] + (hard.labels if with_hard else ())
    return Result(series(1, hard.values), series(0, hard.error), hard.status, hard.rung, labels)
