"""The rational part as a compiled program, called from the host."""

from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from pfjax._engine.runner import filled
from pfjax._machine import compilation, devices
from pfjax._types import Device, Tree
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import doubles, partials, spinors
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images

_CHUNKS_ON_A_CPU = 16  # in one call


def signature(data: Data, images: Images, wide: bool) -> tuple[Any, Any]:
    """Return the function that gives the rational part, and arguments to compile it for."""
    capacity = doubles.lanes(wide) * (1 if wide else _CHUNKS_ON_A_CPU)
    event = spinors.event(
        doubles.reals(np), doubles.vector(np, *screening.stand_ins(capacity)), False
    )
    functions = np.zeros((partials.function_count(data, images), capacity))
    arguments = doubles.tables(data, images), event, functions, functions, functions, np.int64(0)
    return partial(doubles.remainders, images, truncation.remainder_count(data), wide), arguments


@compilation.one_at_a_time
@lru_cache(maxsize=32)
def _compiled(data: Data, images: Images, device: Device) -> tuple[Any, Any, int]:
    """Return the program of the rational part, its tables, and the events that a call takes."""
    function, arguments = signature(data, images, devices.is_wide(device))
    tables, event, *_ = arguments
    program = compilation.compiled(function, arguments, device, {}, data.digest)
    return program, jax.device_put(tables, device), len(event.parity)


def remainders(data: Data, images: Images, device: Device, *arrays: Tree) -> Estimate:
    program, tables, capacity = _compiled(data, images, device)
    parts, count = [], arrays[-1].shape[-1]
    for start in range(0, count, capacity):
        used = min(capacity, count - start)
        rows = start + filled(capacity, used)
        estimate = program(
            tables, *jax.tree.map(lambda a, rows=rows: a[..., rows], arrays), np.int64(used)
        )
        parts.append([np.asarray(array)[..., :used] for array in estimate])
    return Estimate(*(np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)))
