"""Stored values of all functions from the high-precision engine, to judge the kernel by.

That engine solves the differential equations in ball arithmetic, and shares no code with the
kernel. It takes seconds a point, so its values are kept. To make them anew, in a few minutes:

    python -m tests.references

The points are stored too, since their last digits differ from machine to machine.
"""

from functools import cache
from pathlib import Path

import numpy as np

import pfjax
from bench import limits
from bench.common import decay_points, lhc_points
from tests.support import PAPER_BASE, independently, permuted

PATH = Path(__file__).with_suffix(".npz")
DIGITS = 18


def samples():
    physical = [name for name in limits.LIMITS if not name.startswith("spurious")]
    ordinary = lhc_points(12, seed=3)
    hard = [limits.point(name, decade, seed=1) for name in physical for decade in (2, 5)]
    hard += [limits.point(name, 12, seed=1) for name in list(limits.LIMITS)[::4]]
    in_decays = [
        limits.point(name, 2 + 3 * (k % 3), seed=1) for k, name in enumerate(limits.DECAY_LIMITS)
    ]
    return {
        "scan": [PAPER_BASE, *ordinary, *hard],
        "other channels": [permuted(ordinary[2], ordering) for ordering in ("4523", "2453")],
        "hard events": [limits.event(name) for name in limits.EVENTS],
        "large rapidity": [limits.point("Regge: boson in the middle", 9, seed=11)],
        "decay": [*decay_points(4, seed=3), *in_decays],
    }


def computed(name, points, workers=1):
    region = "decay" if name == "decay" else "production"
    result = independently(pfjax.evaluate, points, precision=DIGITS, region=region, workers=workers)
    assert not result.status.any()
    return result.values.astype(complex)


@cache
def stored(name, functions="all"):
    """Return the points of a sample, and the values [point, function]."""
    columns = [pfjax.labels().index(label) for label in pfjax.labels(functions)]
    with np.load(PATH) as arrays:
        return arrays[f"{name}/points"], arrays[f"{name}/values"][:, columns]


if __name__ == "__main__":
    arrays = {}
    for name, points in samples().items():
        arrays[f"{name}/points"] = np.array(points)
        arrays[f"{name}/values"] = computed(name, np.array(points), workers=2)
    np.savez_compressed(PATH, **arrays)
