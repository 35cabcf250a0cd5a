"""The mean over the directions in which a boson decays.

A squared amplitude is quadratic in the direction of the lepton in the boson's rest frame. So its
mean over the sphere equals its mean over six directions: plus and minus three orthogonal axes.

The arrays hold doubles, or numbers of mpmath.
"""

import numpy as np
from jaxtyping import Float, Int, Shaped

from pfjax._kinematics import fourvectors
from pfjax.amplitudes._physics.subprocess import LEPTONS
from pfjax.amplitudes._physics.view import BORN

# Any three axes will do. These avoid the beam, along which a lepton could meet a spurious pole.
_AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]])
_AXIS_LENGTH = 7
DIRECTIONS = np.vstack([_AXES, -_AXES])  # of that length


def lepton_pairs(boson: Shaped[np.ndarray, "event 4"]) -> Shaped[np.ndarray, "event direction 2 4"]:
    """Return the momenta of the two massless leptons, for a decay in each of the `DIRECTIONS`."""
    mass = np.sqrt(np.asarray(fourvectors.square(boson)))[:, None, None]
    one = mass**0  # of the same number type
    at_rest = mass / 2 * (one * np.insert(DIRECTIONS, 0, _AXIS_LENGTH, axis=1) / _AXIS_LENGTH)
    # Seen from the boson, the laboratory moves with the opposite three-momentum.
    laboratory = boson[:, None] * [1, -1, -1, -1]
    first = fourvectors.in_rest_frame(at_rest, laboratory)
    return np.stack([first, boson[:, None] - first], axis=2)


def balanced(
    momenta: Shaped[np.ndarray, "event leg 4"], codes: Int[np.ndarray, "event leg"]
) -> Shaped[np.ndarray, "event leg 4"]:
    """Return physical events with massless partons, whose leptons add up to exactly the rest.

    The amplitudes take the boson to be that rest, and the six directions must belong to its frame.
    """
    is_lepton = np.isin(abs(codes), LEPTONS)
    events = momenta.copy()
    events[..., 0] = np.sqrt((momenta[..., 1:] ** 2).sum(axis=-1))
    outgoing = np.array([-1, -1, 1, 1, 1, 1])
    excess = (events * outgoing[:, None]).sum(axis=1)
    lepton = is_lepton.argmax(axis=1)
    events[np.arange(len(events)), lepton] -= outgoing[lepton, None] * excess
    return events


def in_all_directions(
    momenta: Shaped[np.ndarray, "event leg 4"], codes: Int[np.ndarray, "event leg"]
) -> Shaped[np.ndarray, "event direction leg 4"]:
    """Return copies of the events, in which the boson decays in each of the `DIRECTIONS`."""
    _, legs = np.nonzero(np.isin(abs(codes), LEPTONS))
    leptons = legs.reshape(-1, 2)  # [event, lepton]
    events = np.arange(len(momenta))[:, None]
    pairs = lepton_pairs(momenta[events, leptons].sum(axis=1))
    copies = np.repeat(momenta[:, None], len(DIRECTIONS), axis=1)
    copies[events, :, leptons] = pairs.swapaxes(1, 2)  # [event, lepton, direction, component]
    return copies


def mean(
    values: Shaped[np.ndarray, "event direction *scale label"],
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
    shares = np.where(is_born, total**0 / len(DIRECTIONS), born / total)
    means = (shares * values).sum(axis=1, keepdims=True)
    error_from_shares = np.where(is_born, 0, born_error / total * abs(values - means))
    return means[:, 0], (shares * error + error_from_shares).sum(axis=1)
