"""How the work is cut up for a device."""

import os
from typing import Any

import jax

from pfjax._double.plan import Tables

_LARGEST_CHUNK, _ASSUMED_MEMORY = 4096, 4 << 30


def current() -> list[Any]:
    """Return the devices that `evaluate` shares a batch among: the default one, or else all."""
    default = jax.default_device.value
    return (
        [default]
        if default is not None and not isinstance(default, str)
        else jax.local_devices(backend=default)
    )


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_wide(device: Any) -> bool:
    return device.platform != "cpu"


def bytes_per_point(tables: Tables, nodes: int) -> int:
    """Return a bound on the working memory of the wide kernel."""
    letters, components = tables.letters.shape[-1], tables.base3.shape[-1]
    at_nodes = tables.integrand3.coefficients.shape[-1] + 2 * components + 8 * letters + 300
    at_end = letters * components + 2 * tables.pairs.shape[-1] + tables.top.coefficients.shape[-1]
    return 8 * (at_nodes * (nodes + 8) + at_end)


def chunk_size(device: Any, wide: bool, tables: Tables, nodes: int) -> int:
    """Return the points in a chunk; if `wide`, a power of two in a quarter of the memory."""
    if not wide:
        return 16  # more points would leave the cache, or make a single point slow
    memory = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)
    fitting = max(1, memory // 4 // bytes_per_point(tables, nodes))
    return min(1 << (fitting.bit_length() - 1), _LARGEST_CHUNK)
