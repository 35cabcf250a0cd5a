"""The mean over the directions in which a boson decays.

A squared amplitude is quadratic in the direction of the lepton in the boson's rest frame. So its
mean over the sphere equals its mean over six directions: plus and minus three orthogonal axes.
"""

import numpy as np
from jaxtyping import Float, Int, Real

from pfjax._kinematics import fourvectors
from pfjax.amplitudes._physics.subprocess import LEPTONS
from pfjax.amplitudes._physics.view import BORN

# Any three axes will do. These avoid the beam, along which a lepton could meet a spurious pole.
_AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7
DIRECTIONS = np.vstack([_AXES, -_AXES])


def lepton_pairs(boson: Real[np.ndarray, "event 4"]) -> Float[np.ndarray, "event direction 2 4"]:
    """Return the momenta of the two massless leptons, for a decay in each of the `DIRECTIONS`."""
    mass = np.sqrt(np.asarray(fourvectors.square(boson)))[:, None, None]
    at_rest = mass / 2 * np.insert(DIRECTIONS, 0, 1, axis=1)
    # Seen from the boson, the laboratory moves with the opposite three-momentum.
    laboratory = boson[:, None] * [1, -1, -1, -1]
    first = fourvectors.in_rest_frame(at_rest, laboratory)
    return np.stack([first, boson[:, None] - first], axis=2)


def in_all_directions(
    momenta: Float[np.ndarray, "event leg 4"], codes: Int[np.ndarray, "event leg"]
) -> Float[np.ndarray, "event direction leg 4"]:
    """Return copies of the events, in which the boson decays in each of the `DIRECTIONS`."""
    _, legs = np.nonzero(np.isin(abs(codes), LEPTONS))
    leptons = legs.reshape(-1, 2)  # [event, lepton]
    events = np.arange(len(momenta))[:, None]
    pairs = lepton_pairs(momenta[events, leptons].sum(axis=1))
    copies = np.repeat(momenta[:, None], len(DIRECTIONS), axis=1)
    copies[events, :, leptons] = pairs.swapaxes(1, 2)  # [event, lepton, direction, component]
    return copies


def mean(
    values: Float[np.ndarray, "event direction *scale label"],
    error: Float[np.ndarray, "event direction *scale label"],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of `hard` and their errors, averaged over the directions.

    The Born values are plain means. A hard function becomes sum(B H) / sum(B), where B is the Born
    value at leading colour.
    """
    leading = BORN.index("born_leading")
    born = values[..., leading, None]
    born_error = error[..., leading, None]
    is_born = np.arange(values.shape[-1]) < len(BORN)
    total = born.sum(axis=1, keepdims=True)
    shares = np.where(is_born, 1 / len(DIRECTIONS), born / total)
    means = (shares * values).sum(axis=1, keepdims=True)
    error_from_shares = np.where(is_born, 0, born_error / total * abs(values - means))
    return means[:, 0], (shares * error + error_from_shares).sum(axis=1)
