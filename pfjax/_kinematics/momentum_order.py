"""Recognise momenta that were saved with the energy last, as many programs have it."""

import numpy as np
from jaxtyping import Bool, Real

HINT = "the momenta seem to be in the order px, py, pz, E, but must be in the order E, px, py, pz"

_ROUNDING = 0.02  # the part of |p| that E may lack if a file has only three digits


def _is_spacelike(momenta: Real[np.ndarray, "*batch 4"]) -> Bool[np.ndarray, "*batch"]:
    return abs(momenta[..., 0]) < (1 - _ROUNDING) * np.linalg.norm(momenta[..., 1:], axis=-1)


@np.errstate(all="ignore")
def has_energy_last(momenta: np.ndarray) -> np.ndarray:
    """Return which events [event, leg, 4] are physical only if read as px, py, pz, E."""
    reordered = np.roll(momenta, 1, axis=-1)
    return (
        _is_spacelike(momenta).any(axis=-1)
        & ~_is_spacelike(reordered).any(axis=-1)
        & np.isfinite(momenta).all(axis=(-2, -1))
    )
