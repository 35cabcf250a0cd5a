"""The mean over the directions in which a boson decays.

A square is quadratic in the lepton's direction n in the boson's rest frame. So its mean over the
sphere is that over six directions, plus and minus three orthogonal axes.
"""

import numpy as np

from pfjax._kinematics import fourvectors
from pfjax.amplitudes._physics.subprocess import LEPTONS

# Any three will do. These lie along no beam, where a lepton could meet a spurious pole.
_AXES = np.array([[2, 3, 6], [3, -6, 2], [6, 2, -3]]) / 7
DIRECTIONS = np.vstack([_AXES, -_AXES])


def lepton_pairs(boson: np.ndarray) -> np.ndarray:
    """Return the massless pairs [event, direction, lepton, 4] of the bosons [event, 4]."""
    mass = np.sqrt(fourvectors.square(boson))[:, None, None]
    at_rest = mass / 2 * np.insert(DIRECTIONS, 0, 1, axis=1)
    first = fourvectors.in_rest_frame(at_rest, boson[:, None] * [1, -1, -1, -1])
    return np.stack([first, boson[:, None] - first], axis=2)


def in_all_directions(momenta: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return [event, direction, leg, 4], with the leptons turned."""
    leptons = np.nonzero(np.isin(abs(codes), LEPTONS))[1].reshape(-1, 2)
    events = np.arange(len(momenta))[:, None]
    turned = np.repeat(momenta[:, None], len(DIRECTIONS), axis=1)
    turned[events, :, leptons] = lepton_pairs(momenta[events, leptons].sum(axis=1)).swapaxes(1, 2)
    return turned


def mean(values: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take values of `hard` and their errors [event, direction, ..., label] over the directions.

    The Born values B are plain means, and a hard function is sum(B H) / sum(B) at leading colour.
    """
    born, born_error, is_born = values[..., 1:2], error[..., 1:2], np.arange(values.shape[-1]) < 2
    total = born.sum(axis=1, keepdims=True)
    shares = np.where(is_born, 1 / len(DIRECTIONS), born / total)
    means = (shares * values).sum(axis=1, keepdims=True)
    from_shares = np.where(is_born, 0, born_error / total * abs(values - means))
    return means[:, 0], (shares * error + from_shares).sum(axis=1)
