"""The kernel that runs a recorded formula in double-double; `_arithmetic/tape.py` records it."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int

from pfjax._machine.native import vectors
from pfjax._machine.native.calls import Definition, Kernel, padded_lanes
from pfjax._machine.native.code import Buffer, Code
from pfjax._machine.native.vectors import DoubleDoubles
from pfjax._types import Array


class Operation(IntEnum):
    """What an instruction does with its operands a, b and c.

    The last three look only at the double that is nearest to a.
    """

    MULTIPLY_ADD = 0  # a b + c
    SELECT = 1  # b if a > 0, and else c
    DIVIDE = 2  # a / b
    ROOT = 3  # sqrt(a)
    ROUND = 4  # the integer nearest to a
    POWER_OF_TWO = 5  # 2^a, for an integer a
    LOGARITHM = 6  # log(a) in double precision, and NaN unless a is positive and finite


class Steps(NamedTuple):
    """A step applies one kind of operation to several rows of a pool of numbers."""

    operations: Int[np.ndarray, " step"]
    operands: Int[np.ndarray, "step 3 row"]  # the rows of the pool that are a, b and c
    targets: Int[np.ndarray, " step"]  # the first row of the pool that the step writes
    used_rows: Int[np.ndarray, " step"]  # how many of the step's rows hold an instruction


def _logarithm(a: DoubleDoubles, *_: DoubleDoubles) -> DoubleDoubles:
    logarithm = a.high.apply("log")
    return a.of((logarithm.apply("fabs") < np.inf).choose(logarithm, np.nan))


_FUNCTIONS: dict[Operation, Callable[..., DoubleDoubles]] = {
    Operation.MULTIPLY_ADD: lambda a, b, c: c.plus_product(a, b),
    Operation.SELECT: lambda a, b, c: vectors.chosen(a.high > 0, b, c),
    Operation.DIVIDE: lambda a, b, _: a / b,
    Operation.ROOT: lambda a, _b, _c: a.sqrt(),
    Operation.ROUND: lambda a, _b, _c: a.of(a.high.apply("rint")),
    Operation.POWER_OF_TWO: lambda a, _b, _c: a.of(a.high.apply("exp2")),
    Operation.LOGARITHM: _logarithm,
}


def _formula(_: np.dtype, lanes: int) -> Definition:
    def run_steps(code: Code, pool: Buffer, steps: list[Buffer]) -> None:
        operations, operands, targets, used_rows = steps
        for step in code.range(0, operations.length):
            rows_of = [operands[step, k] for k in range(3)]
            target = targets[step].integer
            for operation, function in _FUNCTIONS.items():
                with code.only_if(operations[step].integer.equals(operation.value)):
                    for k in code.range(0, used_rows[step].integer):
                        abc = (DoubleDoubles.load(pool[rows[k].integer], lanes) for rows in rows_of)
                        function(*abc).store(pool[target + k])

    def body(
        code: Code,
        constants: Buffer,
        inputs: Buffer,
        wanted: Buffer,
        outputs: Buffer,
        pool: Buffer,
        **steps: Buffer,
    ) -> None:
        for row in code.range(0, constants.length):
            vectors.broadcast(DoubleDoubles, constants[row], lanes).store(pool[row])
        for lane in code.range(0, inputs.shape[1], lanes):
            for row in code.range(0, inputs.length):
                DoubleDoubles.load(inputs[row, lane], lanes).store(pool[constants.length + row])
            run_steps(code, pool, list(steps.values()))
            for row in code.range(0, wanted.length):
                DoubleDoubles.load(pool[wanted[row].integer], lanes).store(outputs[row, lane])

    by_step = np.int32, "step"
    return Definition(
        {
            "operations": by_step,
            "operands": (np.int32, "step 3 row"),
            "targets": by_step,
            "used_rows": by_step,
            "constants": "constant",
            "inputs": f"input lane%{lanes}",
            "wanted": (np.int32, "output"),
        },
        {"outputs": "output lane", "pool": f"register {lanes}"},
        body,
    )


def run(
    steps: Steps,
    pool_size: int,
    constants: Complex[Array, " constant"],
    inputs: Complex[Array, "input lane"],
    wanted: Int[np.ndarray, " output"],
) -> Complex[Array, "output lane"]:
    """Return the wanted rows of the pool, whose first rows are the constants and the inputs."""
    kernel = Kernel.of(_formula, complex)
    padded = padded_lanes(inputs, kernel.lanes)
    shapes = (len(wanted), padded.shape[1]), (pool_size, kernel.lanes)
    outputs, _ = kernel([*steps, constants, padded, wanted], shapes)
    return outputs[:, : inputs.shape[1]]
