"""From hard functions to the factors of a leading-order weight w.

w holds the generator's alpha_s^2, but the logarithms in H1 and H2 belong to alpha_s(mu). With
a = alpha_s(mu) Nc / (4 pi), the factors are

    tree  = (alpha_s(mu) / the generator's alpha_s)^2
    1loop = tree (1 + a H1)
    2loop = tree (1 + a H1 + a^2 H2)
"""

import numpy as np
from jaxtyping import Float, Shaped

from pfjax._result import Result
from pfjax.amplitudes._physics.subprocess import COLOURS

FACTORS = ("tree", "1loop", "2loop")


def expansion_parameter(alpha_s: np.ndarray, pi: float = np.pi) -> np.ndarray:
    """Return a = alpha_s Nc / (4 pi)."""
    return alpha_s * COLOURS / (4 * pi)


def is_known(generator_alpha_s: np.ndarray) -> np.ndarray:
    """Return where the generator gave its coupling. Otherwise generators write 0 or -1."""
    return (generator_alpha_s > 0) & (generator_alpha_s < np.inf)


def factors(
    hard: Result,
    alpha_s: Shaped[np.ndarray, "event ..."],
    generator_alpha_s: Float[np.ndarray, "event ..."],
    with_hard: bool,
    pi: float = np.pi,
) -> Result:
    """Return the `FACTORS`, through as many loops as `hard` has.

    `hard` is [event, label] or [event, scale, label]. Where the generator's coupling is not known,
    `tree` is 1. If `with_hard` is true, the values of `hard` follow the factors. The values,
    `alpha_s` and `pi` may be numbers of mpmath.
    """
    tree = (alpha_s / np.where(is_known(generator_alpha_s), generator_alpha_s, alpha_s)) ** 2
    tree = np.where(hard["born"] != hard["born"], np.nan, tree)
    columns = [hard.labels.index(label) for label in ("H1", "H2") if label in hard.labels]
    a = expansion_parameter(alpha_s[..., None], pi)
    powers = a ** np.arange(1, 1 + len(columns))

    def partial_sums(constant: int, of_hard: np.ndarray) -> np.ndarray:
        """Return tree (constant + a X1 + a^2 X2), cut off after each order in turn."""
        terms = np.insert(powers * of_hard[..., columns], 0, constant, axis=-1)
        sums = tree[..., None] * np.cumsum(terms, axis=-1)
        return np.concatenate([sums, of_hard], axis=-1) if with_hard else sums

    values = partial_sums(1, np.asarray(hard.values))
    error = partial_sums(0, np.asarray(hard.error)).astype(float)
    labels = FACTORS[: 1 + len(columns)] + (hard.labels if with_hard else ())
    return Result(values, error, hard.status, hard.rung, labels)
