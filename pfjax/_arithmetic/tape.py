"""Run a recorded formula in double-double, as one loop over a table of instructions: the tape.

The numbers are kept in a pool [register, lane]. Each step of the loop applies one kind of operation
to several rows of the pool, and stores the results in a block of consecutive rows. Written out as
straight code instead, the integrands would take a minute to compile. On a CPU a native kernel runs
the loop, and this module has its plain form.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Complex, PyTree

from pfjax._arithmetic import double_double, special
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.interface import Result
from pfjax._arithmetic.recording import Instruction, Recorder
from pfjax._machine.arrays import namespace, take
from pfjax._machine.native import calls, formulas
from pfjax._machine.native.formulas import Operation, Steps
from pfjax._types import Array, Numeric

_ROWS = 64  # the instructions of one step; more rows make fewer steps, but more stay unused
_EXPONENT_BIAS = 1023  # of a double


class _Tape(NamedTuple):
    constants: DoubleDouble  # the first rows of the pool; the inputs follow them
    size: int  # the number of rows in the pool
    steps: Steps
    outputs: PyTree  # the formula's result, with a row of the pool for each number


def _as_pair(number: Array) -> Pair:
    return Pair(number, 0 * number)


def _power_of_two(k: Array) -> Array:
    """Return 2^k for a whole number k, by writing the exponent's bits. It may be 0 or infinite."""
    exponent = namespace(k).clip(k, -_EXPONENT_BIAS, _EXPONENT_BIAS + 1).astype(np.int64)
    return ((exponent + _EXPONENT_BIAS) << special.FRACTION_BITS).view(float)


_FUNCTIONS: dict[Operation, Callable[[Pair, Pair, Pair], Pair]] = {
    Operation.MULTIPLY_ADD: lambda a, b, c: a * b + c,
    Operation.SELECT: lambda a, b, c: jax.tree.map(partial(namespace(a).where, a.high > 0), b, c),
    Operation.DIVIDE: lambda a, b, _: a / b,
    Operation.ROOT: lambda a, *_: a.sqrt(),
    Operation.ROUND: lambda a, *_: _as_pair(namespace(a).rint(a.high)),
    Operation.POWER_OF_TWO: lambda a, *_: _as_pair(_power_of_two(a.high)),
    Operation.LOGARITHM: lambda a, *_: _as_pair(special.log(a.high)),
}


def _needed(recorder: Recorder, outputs: list[int]) -> dict[int, Instruction]:
    """Return the instructions that the outputs depend on, by register, the last one first."""
    wanted = set(outputs)
    needed = {}
    for register, content in reversed(list(enumerate(recorder.registers))):
        if register in wanted and isinstance(content, Instruction):
            needed[register] = content
            wanted.update(content.operands)
    return needed


def _schedule(needed: dict[int, Instruction], rows: int) -> list[list[int]]:
    """Group the instructions into steps, each with at most `rows` of one kind of operation.

    An instruction is ready once its operands are computed. It is the more urgent, the longer the
    chain of instructions that wait for it. Each step takes the operation that is most common among
    the most urgent ready instructions.
    """
    waits_for = {k: {a for a in each.operands if a in needed} for k, each in needed.items()}
    chain_length = defaultdict[int, int](int)
    users = defaultdict(list)
    for register, operands in waits_for.items():
        for operand in operands:
            chain_length[operand] = max(chain_length[operand], chain_length[register] + 1)
            users[operand].append(register)

    ready = {register for register in needed if not waits_for[register]}
    steps = []
    while ready:
        urgent = sorted(ready, key=lambda register: (-chain_length[register], register))
        operation = Counter(needed[k].operation for k in urgent[: 2 * rows]).most_common(1)[0][0]
        step = [k for k in urgent if needed[k].operation == operation][:rows]
        steps.append(step)
        ready.difference_update(step)
        for register in step:
            for user in users[register]:
                waits_for[user].remove(register)
                if not waits_for[user]:
                    ready.add(user)
    return steps


@lru_cache(maxsize=64)
def _record(
    function: Callable[..., PyTree],
    static: Hashable,
    shapes: tuple[tuple[int, ...], ...],
) -> _Tape:
    """Record a formula for one lane, schedule it, and give each register a row of the pool."""
    recorder = Recorder()
    results = function(recorder, static, *(recorder.input((*shape, 1)) for shape in shapes))
    outputs = [k for leaf in jax.tree.leaves(results) for k in leaf.array.ravel().tolist()]
    needed = _needed(recorder, outputs)
    steps = _schedule(needed, _ROWS)
    last_use = {a: n for n, step in enumerate(steps) for k in step for a in needed[k].operands}
    last_use |= dict.fromkeys(outputs, len(steps))

    contents = recorder.registers
    constants = [k for k, content in enumerate(contents) if isinstance(content, Fraction)]
    inputs = [k for k, content in enumerate(contents) if content is None]
    pool_size = len(constants) + len(inputs)
    pool_row = np.zeros(len(contents), dtype=np.int32)
    pool_row[constants + inputs] = np.arange(pool_size)

    # A block of rows is used again after its last use, so that the pool stays in the CPU's cache.
    free_blocks: list[int] = []
    freed_at_step = defaultdict[int, list[int]](list)
    operands = np.zeros((len(steps), 3, _ROWS), np.int32)
    targets = []
    for n, step in enumerate(steps):
        registers = np.array([needed[k].operands for k in step]).T  # [operand, row]
        operands[n, :, : len(step)] = pool_row[registers]
        free_blocks += freed_at_step.pop(n, [])
        if not free_blocks:
            free_blocks.append(pool_size)
            pool_size += _ROWS
        target = free_blocks.pop()
        targets.append(target)
        pool_row[step] = target + np.arange(len(step))
        freed_at_step[max(last_use[k] for k in step) + 1].append(target)
    operations = [needed[step[0]].operation for step in steps]
    columns = operations, operands, targets, list(map(len, steps))
    return _Tape(
        constants=DoubleDouble.rounded(np.array([contents[k] for k in constants])),
        size=pool_size,
        steps=Steps(*(np.array(column, np.int32) for column in columns)),
        outputs=jax.tree.map(lambda leaf: pool_row[leaf.array[..., 0]], results),
    )


def _operate(operation: Operation, operands: Array) -> Array:
    """Do one step. The operands are [3, row, lane], stored as in `DoubleDouble.array`."""
    a, b, c = double_double.as_pairs(list(DoubleDouble(operands)))
    return DoubleDouble.of(_FUNCTIONS[operation](a, b, c)).array


@np.errstate(all="ignore")
def _run_in_numpy(
    tape: _Tape, pool: Complex[np.ndarray, "register lane"]
) -> Complex[np.ndarray, "register lane"]:
    for operation, operands, target, count in zip(*tape.steps, strict=True):
        pool[target : target + count] = _operate(operation, pool[operands[:, :count]])
    return pool


def _run_in_jax(
    tape: _Tape, pool: Complex[jax.Array, "register lane"]
) -> Complex[jax.Array, "register lane"]:
    branches = [partial(_operate, operation) for operation in Operation]

    def step(pool: jax.Array, instructions: Steps) -> tuple[jax.Array, None]:
        operation, rows, target, _ = instructions
        operands = take(pool, rows.ravel()).reshape(*rows.shape, -1)  # [3, row, lane]
        results = lax.switch(operation, branches, operands)
        return lax.dynamic_update_slice_in_dim(pool, results, target, 0), None

    return lax.scan(step, pool, tape.steps)[0]


def run(function: Callable[..., Result], static: Hashable, *arrays: Numeric) -> Result:
    """Return `function(formulas, static, *arrays)` in double-double.

    The function must treat each lane, the last axis of the arrays, by itself.
    """
    xp = namespace(arrays)
    lanes = arrays[0].shape[-1]
    shapes = tuple(array.shape[:-1] for array in arrays)
    tape = _record(function, static, shapes)
    inputs = xp.vstack([DoubleDouble.of(array).array.reshape(-1, lanes) for array in arrays])
    pool_rows, structure = jax.tree.flatten(tape.outputs)
    wanted = np.concatenate([rows.ravel() for rows in pool_rows])
    if calls.is_used_for(arrays):
        outputs = formulas.run(tape.steps, tape.size, tape.constants.array, inputs, wanted)
    else:
        constants = xp.broadcast_to(tape.constants.array[:, None], (len(tape.constants), lanes))
        known = xp.vstack([constants, inputs])
        pool = xp.pad(known, ((0, tape.size - len(known)), (0, 0)))
        outputs = take((_run_in_jax if xp is jnp else _run_in_numpy)(tape, pool), wanted)

    pieces = xp.split(outputs, np.cumsum([rows.size for rows in pool_rows])[:-1])
    numbers = (
        DoubleDouble(piece.reshape(*rows.shape, lanes))
        for piece, rows in zip(pieces, pool_rows, strict=True)
    )
    return jax.tree.unflatten(structure, numbers)
