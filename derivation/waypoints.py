"""Points all over a region, so that the path to a likely event can start close to it."""

import numpy as np

from pfjax._kinematics.region import ANGLE, Region

COUNT, UNIT = 1024, 64  # they are stored as multiples of 1 / UNIT

_SAMPLE, _ROUNDS, _BLOCK = 48 * COUNT, 25, 4096
_LARGEST_ANGLE = 1.8  # a path along the coplanar edge would lose every digit


def choose(region: Region) -> np.ndarray:
    """Return the centres [point, coordinate] of a k-means clustering, at one common scale.

    All numbers are whole, so every machine rounds alike.
    """
    u = region.typical(np.random.default_rng(0), _SAMPLE)
    u -= np.outer(region.scaling, region.log_scale(u))
    u[ANGLE] = u[ANGLE].clip(-_LARGEST_ANGLE, _LARGEST_ANGLE)
    sample = np.rint(u.T * UNIT)
    centres = sample[:: _SAMPLE // COUNT]
    for _ in range(_ROUNDS):
        blocks, squares = np.split(sample, _SAMPLE // _BLOCK), (centres**2).sum(axis=1)
        nearest = np.concatenate([(squares - 2 * block @ centres.T).argmin(1) for block in blocks])
        members = np.bincount(nearest, minlength=COUNT)[:, None]
        sums = np.array([np.bincount(nearest, column, COUNT) for column in sample.T]).T
        centres = np.where(members > 0, np.rint(sums / np.maximum(members, 1)), centres)
    return centres.astype(int)
