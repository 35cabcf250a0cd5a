"""The rational part as compiled programs, called from the host."""

from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Device

from pfjax._arithmetic import double_double
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._engine.refined import Refined, chunk_size
from pfjax._engine.runner import filled
from pfjax._machine import compilation, devices
from pfjax._machine.arrays import tracing_for
from pfjax._types import Tree
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import double_doubles, doubles, partials, spinors
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images

_CHUNKS_ON_A_CPU = 16  # in one call


def _stand_ins(count: int, runs: int) -> list[Brackets]:
    p = doubles.vector(np, *screening.stand_ins(count))
    return spinors.in_runs(doubles.reals(np), p, runs, False)


def signature(data: Data, images: Images, runs: int, gpu_layout: bool) -> tuple[Any, Any]:
    """Return the function that gives the rational part, and arguments to compile it for."""
    capacity = doubles.lanes(gpu_layout) * (1 if gpu_layout else _CHUNKS_ON_A_CPU)
    functions = np.zeros((partials.function_count(data, images), capacity))
    arguments = (
        doubles.tables(data, images),
        _stand_ins(capacity, runs),
        *[functions] * 3,
        np.int64(0),
    )
    return partial(
        doubles.remainders, images, truncation.remainder_count(data), gpu_layout
    ), arguments


@compilation.one_at_a_time
@lru_cache(maxsize=32)
def _compiled(data: Data, images: Images, runs: int, device: Device) -> tuple[Any, Any, int]:
    """Return the program of the rational part, its tables, and the events that a call takes."""
    function, arguments = signature(data, images, runs, devices.is_gpu(device))
    tables, (event, *_), *_ = arguments
    program = compilation.compiled(function, arguments, device, {}, data.digest)
    return program, jax.device_put(tables, device), len(event.parity)


def remainders(data: Data, images: Images, device: Device, *arrays: Tree) -> Estimate:
    """The arrays are those of `doubles.remainders`, from the runs to the errors."""
    program, tables, capacity = _compiled(data, images, len(arrays[0]), device)
    parts, count = [], arrays[-1].shape[-1]
    for start in range(0, count, capacity):
        used = min(capacity, count - start)
        rows = start + filled(capacity, used)
        estimate = program(
            tables, *jax.tree.map(lambda a, rows=rows: a[..., rows], arrays), np.int64(used)
        )
        parts.append([np.asarray(array)[..., :used] for array in estimate])
    return Estimate(*(np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)))


def _in_double_double(
    images: Images, gpu_layout: bool, *arguments: Tree
) -> double_doubles.Remainders:
    with tracing_for(gpu_layout):
        return double_doubles.remainders(images, *arguments)


def refined_signature(data: Data, images: Images, runs: int, gpu_layout: bool) -> tuple[Any, Any]:
    """Do `signature` for double-double."""
    events = double_double.from_pairs(_stand_ins(chunk_size(gpu_layout), runs))
    error = np.zeros((partials.function_count(data, images), chunk_size(gpu_layout)))
    functions = Refined(DoubleDouble.of(np.vstack([error, error])), error)
    arguments = double_doubles.tables(data, images), events, functions
    return partial(_in_double_double, images, gpu_layout), arguments


@compilation.one_at_a_time
@lru_cache(maxsize=32)
def _refined(data: Data, images: Images, runs: int, device: Device) -> Any:
    function, arguments = refined_signature(data, images, runs, devices.is_gpu(device))
    program = compilation.compiled(function, arguments, device, {}, data.digest)
    return partial(program, jax.device_put(arguments[0], device))


def refined_remainders(
    data: Data, images: Images, device: Device, runs: list[Brackets], functions: Refined
) -> double_doubles.Remainders:
    count = functions.error.shape[-1]
    lanes = filled(chunk_size(devices.is_gpu(device)), count)
    arguments = jax.tree.map(lambda array: array[..., lanes], (runs, functions))
    results = _refined(data, images, len(runs), device)(*arguments)
    return jax.tree.map(lambda array: np.asarray(array)[..., :count], results)
