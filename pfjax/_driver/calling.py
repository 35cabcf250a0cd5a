"""How an evaluator is run: traced into the caller's program, or else from pfjax's cache.

Outside `jit`, also under `grad` or `vmap`, the points go in chunks through a cached program of a
fixed size, which is compiled once for all batch sizes and processes. There is one such program for
the values, one for each order of the derivatives, and one for a backward pass.
"""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Device
from jaxtyping import Float, PyTree

from pfjax._driver import scheduling, traced
from pfjax._driver.job import Task
from pfjax._driver.traced import Program, Verdict
from pfjax._errors import PrecisionError
from pfjax._inputs.checks import is_traced
from pfjax._machine import chunks, compilation, devices, differentiation, forks
from pfjax._machine.arrays import as_complex, namespace
from pfjax._machine.isolation import own_threads, standard_modes
from pfjax._machine.pointwise import concrete_outside_jit
from pfjax._machine.sharding import by_shard, is_on_a_mesh
from pfjax._status import Status
from pfjax._types import Array

Programs = tuple[Program, ...]
ResultArrays = tuple[Any, Any, Any, Any]  # values, error, status and rung

# The points in one call. More would make a single point slow, and fewer would not fill the chunks.
_POINTS_ON_A_CPU = 128
_POINTS_ON_A_GPU = 1024
_GROWTH = 8  # of the memory with each order of derivatives; higher orders take fewer points
_FEWEST_POINTS = 16
_COMPILER_OPTIONS: dict[str, Any] = {}  # beside the usual ones; the tests compile faster with it


def require_jax(alternative: str) -> None:
    forks.refuse_child()
    if not jax.enable_x64.value:
        raise PrecisionError(
            "an evaluator needs JAX's 64-bit mode: call jax.config.update('jax_enable_x64', "
            f"True) first, or use {alternative}, which works without it"
        )


def _flattened(
    batch: tuple[int, ...], mu2: Array, numbers: Array, which: Array, table: Task
) -> tuple[Float[Array, "point number"], Task]:
    """Return mu2 and the numbers side by side, and each point's row of the table."""
    count = prod(batch)
    xp = namespace(mu2, numbers)
    numbers = xp.hstack([xp.broadcast_to(mu2, batch).reshape(count, 1), numbers.reshape(count, -1)])
    return numbers, table.look_up(namespace(which).broadcast_to(which, batch).reshape(count))


def _shaped(
    programs: Programs, batch: tuple[int, ...], values: Array, verdict: Verdict
) -> ResultArrays:
    problem = programs[0].problem
    if not problem.is_real:
        values = as_complex(namespace(values), values)
    error, status, rung = verdict
    shape = batch + problem.shape
    return values.reshape(shape), error.reshape(shape), status.reshape(batch), rung.reshape(batch)


def _of_points(programs: Programs, numbers: Array, task: Task) -> tuple[Array, Verdict]:
    found = None
    for index, program in enumerate(programs):
        is_mine = task.problem_index == index
        status = jnp.where(is_mine, task.status, np.int8(Status.OTHER_SUBPROCESS))
        new = traced.evaluate(program, numbers, task._replace(status=status))
        found = new if found is None else chunks.where(is_mine, new, found)
    assert found is not None
    return found


def _on_one_shard(programs: Programs, mu2: Array, *arrays: PyTree) -> ResultArrays:
    numbers, task = _flattened(mu2.shape, mu2, *arrays)
    return _shaped(programs, mu2.shape, *_of_points(programs, numbers, task))


@compilation.jit_without_fast_math
@standard_modes()
def _in_the_callers_program(
    static: tuple[Programs, tuple[int, ...]], mu2: Array, numbers: Array, which: Array, table: Task
) -> ResultArrays:
    """Equal evaluators, such as the copies that a pickle makes, share this trace."""
    programs, batch = static
    arrays = jnp.broadcast_to(mu2, batch), jnp.asarray(numbers), jnp.broadcast_to(which, batch)
    return by_shard(partial(_on_one_shard, programs), batch, *arrays, everywhere=[table])


def _derivatives(
    programs: Programs, order: int, numbers: Array, task: Task, cotangent: Array | None = None
) -> PyTree:
    """Return the derivatives up to an order and the verdict; or with a cotangent, the gradient."""
    if cotangent is not None:
        pullback = jax.vjp(partial(_of_points, programs, task=task), numbers, has_aux=True)[1]
        return pullback(cotangent)[0]
    forward = tuple(replace(program, forms_jacobians=True) for program in programs)
    function = partial(_of_points, forward, task=task)
    return differentiation.forward_derivatives(function, order, numbers, jnp.ones(len(numbers)))


def executable(
    program: Program, order: int, device: Device, *arrays: PyTree
) -> jax.stages.Compiled:
    """Return `_derivatives` of one program, compiled for so many points, from the cache."""
    function = partial(_derivatives, (program,), order)
    return compilation.executable(function, arrays, device, **_COMPILER_OPTIONS)


def _from_the_cache(programs: Programs, order: int, device: Device, *arrays: PyTree) -> PyTree:
    """Do `_derivatives` in chunks, each with one program, and return NumPy arrays."""
    arrays = jax.device_get(arrays)
    all_numbers, all_tasks, *_ = arrays
    is_many = len(all_numbers) >= scheduling.WORTH_COMPILING
    size = _POINTS_ON_A_GPU if devices.is_gpu(device) else _POINTS_ON_A_CPU
    size = max(size // _GROWTH ** max(order - 1, 0), _FEWEST_POINTS)

    def of_chunk(index: int, used: int, chunk: PyTree) -> PyTree:
        numbers, task, *cotangent = chunk
        program = programs[index]
        if program.from_waypoints is None:  # the whole batch decides, as it does inside `jit`
            program = replace(program, from_waypoints=is_many)
        # The copies that fill the chunk get a bad status, so that they cost next to nothing.
        status = np.where(np.arange(size) < used, task.status, np.int8(Status.NOT_FINITE))
        only_problem = np.zeros_like(task.problem_index)
        arguments = numbers, task._replace(status=status, problem_index=only_problem), *cotangent
        compiled = executable(program, order, device, *arguments)
        return submit(lambda: jax.device_get(compiled(*arguments))).result()

    with own_threads(1) as submit:
        indices = np.arange(len(programs))
        return chunks.in_chunks(of_chunk, size, arrays, all_tasks.problem_index, indices)


def _in_a_derivative_rule(
    programs: Programs, committed: Device | None, order: int, numbers: Array, *others: PyTree
) -> PyTree:
    """Do `_derivatives` for a transformation such as `grad`, which began outside `jit`."""
    if compilation.is_inside_jit():  # as when the function from `jax.vjp` is called there later
        return _derivatives(programs, order, numbers, *others)
    committed = committed or devices.committed_to(numbers)
    device = committed or devices.current()[0]
    return jax.device_put(_from_the_cache(programs, order, device, numbers, *others), committed)


def _outside_jit(programs: Programs, batch: tuple[int, ...], *given: PyTree) -> ResultArrays:
    """As with `jit`, the work is done where the caller has put the arrays, and stays there."""
    committed = devices.committed_to(given)
    on_host = jax.tree.map(lambda a: a if is_traced(a) else jax.device_get(a), given)
    numbers, task = _flattened(batch, *on_host)
    if not is_traced(given):
        device = committed or devices.current()[0]
        (values,), verdict = _from_the_cache(programs, 0, device, numbers, task)
        return jax.device_put(_shaped(programs, batch, values, verdict), committed)
    up_to = partial(_in_a_derivative_rule, programs, committed)
    pullback = partial(up_to, 1) if programs[0].runs_backwards else None
    function = differentiation.with_derivatives(up_to, concrete_outside_jit, pullback)
    return _shaped(programs, batch, *function(numbers, task))


def evaluate(
    programs: Programs,
    batch: tuple[int, ...],
    mu2: Array,
    numbers: Array,
    which: Array,
    table: Task,
) -> ResultArrays:
    """Return the arrays of a `Result`.

    Args:
        programs: one for each kind of point. Their problems have values of the same shape.
        batch: the leading axes of `numbers`, to which `mu2` and `which` broadcast.
        mu2: the squared scale.
        numbers: the rest of what `Problem.screen` takes.
        which: each point's row of the table.
        table: the rows of the tasks.
    """
    arrays = mu2, numbers, which, table
    if not prod(batch):
        problem = programs[0].problem
        values = jnp.zeros(batch + problem.shape, float if problem.is_real else complex)
        codes = jnp.zeros(batch, np.int8)
        return values, jnp.zeros(values.shape), codes, codes
    if compilation.is_inside_jit() or is_on_a_mesh(arrays):
        return _in_the_callers_program((programs, batch), *arrays)
    with jax.transfer_guard("allow"):
        return _outside_jit(programs, batch, *arrays)
