"""The unit of time, and the points that every benchmark uses."""

import hashlib
import os
import resource
import sys
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import jax
import numpy as np

import pfjax
from pfjax._kinematics import mandelstam
from pfjax._kinematics.permutations import inverse, renamed
from pfjax._kinematics.regions import PRODUCTION

_BLOCK = 50


def best_time(function: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of several timings, in seconds."""
    return min(timeit.repeat(lambda: jax.block_until_ready(function()), number=1, repeat=repeats))


def yardstick() -> float:
    """Return the seconds that JAX takes for one float64 512 x 512 matrix product."""
    with jax.enable_x64(True):
        operand, product = jax.numpy.ones((512, 512)), jax.jit(lambda a: a @ a)
        return best_time(lambda: product(operand), 40)


def decay_points(count: int, seed: int = 1) -> np.ndarray:
    """Return four-jet points with a Durham cut of 0.001, in units of p1^2."""
    x, _ = pfjax.invariants(pfjax.sample_momenta(count, seed, 1.0, region="decay"))
    return np.asarray(x)


def lhc_points(count: int, seed: int = 1) -> np.ndarray:
    """Return sampled W + 2 jet points in units of (HT / 2)^2."""
    momenta = pfjax.sample_momenta(count, seed)
    half = np.hypot(momenta[..., 1], momenta[..., 2]).sum(axis=1) / 2
    return pfjax.invariants(momenta)[0] / half[:, None] ** 2


def reordered(x: np.ndarray, ordering: str) -> np.ndarray:
    s = mandelstam.invariants(x.T)
    return np.column_stack([s[renamed(name, ordering)] for name in mandelstam.VARIABLES])


def in_channel(x: np.ndarray, channel: str) -> np.ndarray:
    """Take points from the channel 45 to another one."""
    return reordered(x, inverse(PRODUCTION.channels[channel]))


def relative_error(values: Any, exact: Any) -> np.ndarray:
    """Return the worst error at each point, relative to max(1, |value|)."""
    return (abs(values - exact) / np.maximum(1, abs(exact))).max(axis=-1)


def misses(values: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Return each event's worst error, relative for the Born values and else to max(1, |value|)."""
    return (abs(values - exact) / np.maximum(abs(exact), np.arange(exact.shape[1]) >= 2)).max(
        axis=1
    )


def without_double_double() -> Any:
    """Inside this block digits come from the high-precision engine, which shares no kernel."""
    return patch("pfjax._driver.escalation.MOST_DIGITS", 0)


def peak_megabytes(usage: Any = None) -> float:
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def cost(process: Any) -> tuple[float, float]:
    """Wait for a process that has just started, and return its seconds and its peak megabytes."""
    start = timeit.default_timer()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise ChildProcessError(f"{process.args} failed")
    return timeit.default_timer() - start, peak_megabytes(usage)


def pin(cores: int) -> None:
    """Keep this process and its children to so many cores. JAX must not have started."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])


def cached(function: Callable[[Any], Any], inputs: Any, keys: Any, folder: Path) -> np.ndarray:
    """Apply a slow function block by block, and keep each result under its part of `keys`."""
    folder.mkdir(parents=True, exist_ok=True)
    blocks = []
    for block in (slice(start, start + _BLOCK) for start in range(0, len(inputs), _BLOCK)):
        path = folder / f"reference-{hashlib.sha256(keys[block].tobytes()).hexdigest()[:16]}.npy"
        if not path.exists():
            unfinished = path.with_suffix(f".{os.getpid()}.npy")  # another process may be reading
            np.save(unfinished, function(inputs[block]))
            unfinished.replace(path)
        blocks.append(np.load(path))
    return np.concatenate(blocks)
