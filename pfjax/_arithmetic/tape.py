"""Run a recorded formula in double-double, as one loop over a table.

Each step does one operation on several rows of a pool [register, lane], and stores them side by
side. Written out instead, the integrands would take a minute to compile.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from pfjax._arithmetic import double_double, special
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.recording import Instruction, Operation, Recorder
from pfjax._machine.arrays import apart, in_gpu_layout, namespace, take
from pfjax._types import Indices, Numeric, Tree

# The rows of a step. Wider steps are fewer, but more of their places stay empty.
_ROWS, _MANY_ROWS = 16, 64


class _Tape(NamedTuple):
    constants: DoubleDouble  # the pool's first rows; the inputs follow
    size: int  # of the pool
    operations: Indices  # [step]
    operands: Numeric  # [step, operand, row]
    targets: Indices  # [step]: the first row that it writes
    filled: Indices  # [step]: how many of its rows matter
    outputs: Tree  # of rows of the pool


def _exactly(number: Numeric) -> Pair:
    return Pair(number, 0 * number)


def _power_of_two(k: Numeric) -> Numeric:
    return ((namespace(k).clip(k, -1023, 1024).astype(np.int64) + 1023) << 52).view(float)


_FUNCTIONS: dict[Operation, Callable[[Pair, Pair, Pair], Pair]] = {
    Operation.MULTIPLY_ADD: lambda a, b, c: a * b + c,
    Operation.SELECT: lambda a, b, c: jax.tree.map(partial(namespace(a).where, a.high > 0), b, c),
    Operation.DIVIDE: lambda a, b, _: a / b,
    Operation.ROOT: lambda a, *_: a.sqrt(),
    Operation.ROUND: lambda a, *_: _exactly(namespace(a).rint(a.high)),
    Operation.POWER_OF_TWO: lambda a, *_: _exactly(_power_of_two(a.high)),
    Operation.LOGARITHM: lambda a, *_: _exactly(special.log(a.high)),
}


def _needed(recorder: Recorder, outputs: list[int]) -> dict[int, Instruction]:
    """Return the instructions that lead to the outputs, the last one first."""
    wanted, needed = set(outputs), {}
    for register, content in reversed(list(enumerate(recorder.registers))):
        if register in wanted and isinstance(content, Instruction):
            needed[register] = content
            wanted.update(content.operands)
    return needed


def _steps(needed: dict[int, Instruction], rows: int) -> list[list[int]]:
    """Group the instructions. The operation that fills a step best goes first, and in it the
    instructions with the longest chain of others behind them."""
    chain, users = defaultdict[int, int](int), defaultdict(list)
    waiting = {k: {a for a in step.operands if a in needed} for k, step in needed.items()}
    for register, operands in waiting.items():
        for operand in operands:
            chain[operand] = max(chain[operand], chain[register] + 1)
            users[operand].append(register)
    ready, steps = {register for register in needed if not waiting[register]}, []
    while ready:
        urgent = sorted(ready, key=lambda register: (-chain[register], register))
        operation = Counter(needed[k].operation for k in urgent[: 2 * rows]).most_common(1)[0][0]
        steps.append([k for k in urgent if needed[k].operation == operation][:rows])
        ready.difference_update(steps[-1])
        for register in steps[-1]:
            for user in users[register]:
                waiting[user].remove(register)
                if not waiting[user]:
                    ready.add(user)
    return steps


@lru_cache(maxsize=64)
def _recorded(
    function: Callable[..., Tree], static: Hashable, shapes: tuple[tuple[int, ...], ...], rows: int
) -> _Tape:
    recorder = Recorder()
    results = function(recorder, static, *(recorder.input((*shape, 1)) for shape in shapes))
    outputs = [k for leaf in jax.tree.leaves(results) for k in leaf.array.ravel().tolist()]
    needed, contents = _needed(recorder, outputs), recorder.registers
    steps = _steps(needed, rows)
    last_use = {a: n for n, step in enumerate(steps) for k in step for a in needed[k].operands}
    last_use |= dict.fromkeys(outputs, len(steps))

    constants = [k for k, content in enumerate(contents) if isinstance(content, Fraction)]
    given = constants + [k for k, content in enumerate(contents) if content is None]
    place, size = np.zeros(len(contents), dtype=np.int32), len(given)
    place[given] = np.arange(size)
    operands, targets = np.zeros((len(steps), 3, rows), np.int32), []
    free, freed = (
        list[int](),
        defaultdict[int, list[int]](list),
    )  # blocks of rows are used again, for the cache
    for n, step in enumerate(steps):
        operands[n, :, : len(step)] = place[np.array([needed[k].operands for k in step]).T]
        if not (free := free + freed.pop(n, [])):
            free, size = [size], size + rows
        targets.append(free.pop())
        place[step] = targets[-1] + np.arange(len(step))
        freed[max(last_use[k] for k in step)].append(targets[-1])
    return _Tape(
        DoubleDouble.rounded(np.array([contents[k] for k in constants])),
        size,
        np.array([needed[step[0]].operation for step in steps], np.int32),
        operands,
        np.array(targets, np.int32),
        np.array(list(map(len, steps))),
        jax.tree.map(lambda leaf: place[leaf.array[..., 0]], results),
    )


def _operate(operation: Operation, operands: Numeric) -> Numeric:
    return DoubleDouble.of(
        _FUNCTIONS[operation](*double_double.as_pairs(list(DoubleDouble(operands))))
    ).array


@np.errstate(all="ignore")
def _in_numpy(tape: _Tape, pool: np.ndarray) -> np.ndarray:
    for operation, operands, target, count in zip(*tape[2:6], strict=True):
        pool[target : target + count] = _operate(operation, pool[operands[:, :count]])
    return pool


def _in_jax(tape: _Tape, pool: jax.Array) -> jax.Array:
    branches = [partial(_operate, operation) for operation in Operation]

    def step(pool: jax.Array, instructions: Tree) -> tuple[jax.Array, None]:
        operation, rows, target = instructions
        operands = apart(take, pool, rows.ravel()).reshape(*rows.shape, -1)
        results = lax.switch(operation, branches, operands)
        return lax.dynamic_update_slice_in_dim(pool, results, target, 0), None

    return lax.scan(step, pool, (tape.operations, tape.operands, tape.targets))[0]


def run(function: Callable[..., Tree], static: Hashable, *arrays: Any) -> Tree:
    """Return `function(formulas, static, *arrays)`, which treats each lane by itself."""
    xp, lanes = namespace(arrays), arrays[0].shape[-1]
    shapes = tuple(array.shape[:-1] for array in arrays)
    tape = _recorded(function, static, shapes, _MANY_ROWS if xp is np or in_gpu_layout() else _ROWS)
    constants = xp.broadcast_to(tape.constants.array[:, None], (len(tape.constants), lanes))
    given = xp.vstack(
        [constants, *(DoubleDouble.of(array).array.reshape(-1, lanes) for array in arrays)]
    )
    pool = xp.pad(given, ((0, tape.size - len(given)), (0, 0)))
    pool = _in_jax(tape, pool) if xp is jnp else _in_numpy(tape, pool)
    return jax.tree.map(
        lambda rows: DoubleDouble(take(pool, rows.ravel()).reshape(*rows.shape, lanes)),
        tape.outputs,
    )
