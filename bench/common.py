"""The unit of time, and the points that every benchmark uses."""

import resource
import sys
import timeit
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import pfjax


def best_time(function: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of several timings, in seconds."""
    return min(timeit.repeat(lambda: jax.block_until_ready(function()), number=1, repeat=repeats))


def yardstick() -> float:
    """Return the seconds that JAX takes for one float64 512 x 512 matrix product."""
    with jax.enable_x64(True):
        operand, product = jax.numpy.ones((512, 512)), jax.jit(lambda a: a @ a)
        return best_time(lambda: product(operand), 40)


def lhc_points(count: int, seed: int = 1) -> np.ndarray:
    """Return sampled W + 2 jet points in units of (HT / 2)^2."""
    momenta = pfjax.sample_momenta(count, seed)
    half = np.hypot(momenta[..., 1], momenta[..., 2]).sum(axis=1) / 2
    return pfjax.invariants(momenta)[0] / half[:, None] ** 2


def relative_error(values: Any, exact: Any) -> np.ndarray:
    """Return the worst error at each point, relative to max(1, |value|)."""
    return (abs(values - exact) / np.maximum(1, abs(exact))).max(axis=-1)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
