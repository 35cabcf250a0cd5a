"""The host driver: evaluate some points of any problem once, in one arithmetic.

NumPy does the cheap steps. The engine and the contraction run in chunks on threads, from NumPy or
compiled. `escalation` decides which points come here, and how often.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Device
from jaxtyping import Float, PyTree

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.system import Request, system
from pfjax._driver import scheduling
from pfjax._driver.job import Attempt, Fallback, Job
from pfjax._driver.problem import (
    CONTRACTION_BLOCK,
    Amplification,
    Contraction,
    Kinematics,
    Problem,
    double_double_grid,
    locate,
)
from pfjax._driver.scheduling import Worker
from pfjax._driver.settings import DEFAULT_TOLERANCE, Settings
from pfjax._engine import chunking, in_double_double, integrals, plan, stretches
from pfjax._engine.integrals import Integrals
from pfjax._engine.runner import NumpyRunner
from pfjax._engine.stretches import Method
from pfjax._machine import cache, chunks, compilation, devices
from pfjax._machine.arrays import tracing_for
from pfjax._machine.native import compiler
from pfjax._status import Status
from pfjax._types import Indices

# With so many components of weight 3, each channel repays a program of its own, since a shared one
# evaluates the letters of all. With more they all need the same, and with fewer it matters little.
_UNLIKE_CHANNELS = range(100, 600)
# The points of a contraction with functions, outside a program. More would leave the cache.
_NUMPY_CHUNK = 64
_NUMPY_CHUNK_OF_FEW = 256
_FEW_FUNCTIONS = 1000  # in all orderings together, as at one loop


@cache.on_disk
def _has_unlike_channels(request: Request) -> bool:
    return len(system(request, 0).components[3]) in _UNLIKE_CHANNELS


def _worker_in_double(
    problem: Problem, method: Method, settings: Settings, channel: int, device: Device
) -> Worker:
    request = problem.request
    assert request is not None
    # Strongly amplified functions get the finest usual grid, and paths from the origin. Events
    # come in all channels, which then share one program and need no waypoints.
    is_amplified = problem.amplification is Amplification.STRONG
    tolerance = DEFAULT_TOLERANCE if is_amplified else settings.tolerance
    if settings.tuned:
        is_alone = not is_amplified and (channel == 0 or _has_unlike_channels(request))
        channels = (channel,) if is_alone else request.region.positions
        grid = plan.grid_for(
            request, channels, settings.rule, tolerance, from_waypoints=not is_amplified
        )
        integrator = stretches.compiled_integrator(request, channels, channel, grid, device)
    else:
        runner = NumpyRunner(request, channel, settings.rule, tolerance, device)
        integrator = stretches.Integrator(runner, request.region)
    good_enough = tolerance if problem.amplification is Amplification.NONE else 0.0
    return Worker(
        integrator.runner.sizes, lambda points, _: integrator(method, points, good_enough)
    )


def _worker_in_double_double(
    problem: Problem, method: Method, settings: Settings, channel: int, device: Device
) -> Worker:
    assert problem.request is not None
    grid = double_double_grid(problem, settings)
    integrator = in_double_double.Integrator(
        problem.request, grid, bool(settings.tuned), channel, device
    )
    return Worker(chunking.Sizes(integrator.size, integrator.size), integrator)


def _worker_without_functions(*_: object) -> Worker:
    return Worker(chunking.Sizes(1, scheduling.block_size()), None)


_WORKERS = {DOUBLE: _worker_in_double, DOUBLE_DOUBLE: _worker_in_double_double}


@compilation.built_once
def _tables_on(contraction: Contraction, arithmetic: Arithmetic, device: Device) -> PyTree:
    return jax.device_put(contraction.tables(arithmetic, is_plain=True), device)


def contract_in_plain_form(
    contraction: Contraction, arithmetic: Arithmetic, tables: PyTree, *arrays: PyTree
) -> Integrals:
    with tracing_for(is_plain=True):
        return contraction(arithmetic, tables, chunks.length(arrays), *arrays)


def _contract(
    contraction: Contraction,
    arithmetic: Arithmetic,
    is_tuned: bool,
    device: Device,
    *arrays: PyTree,
) -> Integrals:
    """The native kernels need no program around them, so only the plain form is ever compiled."""
    is_compiled = is_tuned and devices.uses_plain_form(device)

    def of_chunk(_: None, used: int, chunk: PyTree) -> Integrals:
        if not is_compiled:
            tables = contraction.tables(arithmetic, is_plain=not compiler.is_available())
            return contraction(arithmetic, tables, used, *chunk)
        function = partial(contract_in_plain_form, contraction, arithmetic)
        arguments = _tables_on(contraction, arithmetic, device), *chunk
        return compilation.executable(function, arguments, device)(*arguments)

    count = chunks.length(arrays)
    size = CONTRACTION_BLOCK if arithmetic == DOUBLE else in_double_double.chunk_size(is_plain=True)
    if not is_compiled:
        if (functions := arrays[-1]) is not None:
            has_few = arithmetic == DOUBLE and functions.error.shape[1] < _FEW_FUNCTIONS
            size = _NUMPY_CHUNK_OF_FEW if has_few else _NUMPY_CHUNK
        size = min(count, size)
    return chunks.in_chunks(of_chunk, size, arrays, np.zeros(count, dtype=int))


def attempts(
    job: Job,
    problem: Problem,
    rows: Indices,
    arithmetic: Arithmetic,
    method: Method,
    target: Float[np.ndarray, " point"],
) -> Iterator[Attempt]:
    """Evaluate these points of a job, and yield them in any order.

    Double precision follows a `method`, and double-double a `target` accuracy of the functions.
    If the settings ask for digits, a point that gets no values is passed over, since the
    high-precision engine tells its cause.
    """
    settings = job.settings
    fallback = job.fallback(problem, job)
    screened = job.screened(problem, rows)
    located = locate(problem, arithmetic, screened.inputs)
    is_screened_out = screened.status != Status.OK
    status = np.where(is_screened_out, screened.status, located.status)
    is_good = status == Status.OK
    if settings.digits is None and not is_good.all():
        for k in np.flatnonzero(~is_good & ~is_screened_out):
            status[k] = fallback.cause(rows[k], Status(status[k]))
        yield Attempt(rows[~is_good], status[~is_good])

    def work(worker: Worker, device: Device, chunk: Indices) -> tuple[Indices, Any]:
        """This runs in a thread. mpmath and FLINT have global precisions, so digits come later."""
        inputs = chunks.select(screened.inputs, chunk)
        details = chunks.select(located.kinematics.details, chunk)
        sums = None
        if worker.integrate and located.points:
            sums = worker.integrate(located.points.rows(chunk), target[chunk])
        if problem.contraction:
            is_tuned = bool(settings.tuned)
            sums = _contract(problem.contraction, arithmetic, is_tuned, device, details, sums)
        assert sums is not None
        if settings.digits is not None:
            return chunk, sums
        if arithmetic != DOUBLE:
            sums = integrals.rounded(arithmetic.to_double(sums.parts), sums.error)
        kinematics = Kinematics(located.kinematics.x[chunk], details)
        return chunk, problem.results(inputs, kinematics, sums)

    worker = _WORKERS[arithmetic] if problem.request else _worker_without_functions
    channel = np.where(is_good, located.channel, chunks.SKIPPED)
    build = partial(worker, problem, method, settings)
    for chunk, results in scheduling.share(channel, build, work, settings.workers):
        if settings.digits is None:
            yield Attempt(rows[chunk], status[chunk], *results)
        else:
            yield from _with_digits(fallback, rows[chunk], results)


def _with_digits(fallback: Fallback, rows: Indices, sums: Any) -> Iterator[Attempt]:
    high = np.asarray(integrals.complex_values(sums.parts.high))
    low = np.asarray(integrals.complex_values(sums.parts.low))
    for k, row in enumerate(rows):
        if outcome := fallback.results(row, high[k], low[k], sums.error[k]):
            yield Attempt.of_outcome(row, outcome)
