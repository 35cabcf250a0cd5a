"""Record a formula as a list of instructions, by running it on symbolic numbers.

`tape.py` runs such a list in double-double. There are only seven kinds of instruction, and only
those seven are compiled, however long the formula is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from math import factorial
from operator import mul
from typing import NamedTuple

import jax
import mpmath
import numpy as np
from jaxtyping import PyTree

from pfjax._arithmetic import wrapped
from pfjax._machine.native.formulas import Operation
from pfjax._types import Array, ArrayModule, Number, Tree

_HALVINGS = 4  # of the argument of exp, before its series is summed
_EXP_TERMS = 14  # enough for an argument below log(2) / 2^5
_DILOGARITHM_TERMS = 16  # each is at most (log 2 / 2 pi)^2 times the one before

PI, LOG_TWO = (
    Fraction(*map(int, mpmath.libmp.to_rational(constant(128))))
    for constant in (mpmath.libmp.mpf_pi, mpmath.libmp.mpf_ln2)
)


class Instruction(NamedTuple):
    operation: Operation
    operands: tuple[int, int, int]  # the registers of a, b and c


ZERO, ONE, MINUS_ONE = range(3)  # the registers that hold these constants


@dataclass(frozen=True, eq=False)
class Recorded(wrapped.Wrapped):
    """An array of symbolic numbers. A comparison gives a number that is 1 or 0."""

    array: Array  # the register of each number
    recorder: "Recorder"

    def with_array(self, array: Array) -> "Recorded":
        return Recorded(np.asarray(array), self.recorder)

    def __add__(self, other: Number) -> "Recorded":
        return self.recorder.each(self.recorder.sum, self, other)

    def __mul__(self, other: Number) -> "Recorded":
        return self.recorder.each(self.recorder.multiply_add, self, other, 0)

    def __neg__(self) -> "Recorded":
        return self * -1

    def __truediv__(self, other: Number) -> "Recorded":
        if isinstance(other, int):
            return self * Fraction(1, other)
        return self.recorder.apply(Operation.DIVIDE, self, other)

    def __rtruediv__(self, other: Number) -> "Recorded":
        return self.recorder.apply(Operation.DIVIDE, other, self)

    def __abs__(self) -> "Recorded":
        return self.recorder.where(self, self, -self)

    def __gt__(self, other: Number) -> "Recorded":
        return self.recorder.where(self - other, 1, 0)

    def __lt__(self, other: Number) -> "Recorded":
        return self.recorder.where(other - self, 1, 0)

    def __and__(self, other: "Recorded") -> "Recorded":
        return self * other

    def __xor__(self, other: "Recorded") -> "Recorded":
        return self.recorder.where(self, ~other, other)

    def __invert__(self) -> "Recorded":
        return 1 - self

    def prod(self, axis: int) -> "Recorded":
        return reduce(mul, self.swapaxes(0, axis))


class Recorder:
    """The `Formulas` of one recording.

    A register holds a constant, an instruction, or None for an input. Equal constants and equal
    instructions share a register, so a common subexpression is computed once.
    """

    def __init__(self) -> None:
        self.registers: list[Fraction | Instruction | None] = []
        self._known: dict[Fraction | Instruction, int] = {}
        self.wrap(np.array([0, 1, -1]))  # ZERO, ONE and MINUS_ONE
        self.pi = self.wrap(PI)
        self._module = wrapped.module(
            self.wrap,
            exp=self.exp,
            log=self.log,
            sqrt=partial(self.apply, Operation.ROOT),
            where=self.where,
            minimum=lambda a, b: self.where(b - a, a, b),
            ones_like=lambda x: 0 * x + 1,
        )

    def _register(self, content: Fraction | Instruction) -> int:
        if content not in self._known:
            self._known[content] = len(self.registers)
            self.registers.append(content)
        return self._known[content]

    def input(self, shape: tuple[int, ...]) -> Recorded:
        """Return an argument of the formula, with a new register for each entry."""
        registers = len(self.registers) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.registers += [None] * registers.size
        return Recorded(registers, self)

    def wrap(self, number: Number) -> Recorded:
        """Return plain numbers as recorded constants."""
        if isinstance(number, Recorded):
            return number
        constant = np.frompyfunc(lambda x: self._register(Fraction(x)), 1, 1)
        return Recorded(np.asarray(constant(np.asarray(number)), dtype=int), self)

    def each(self, function: Callable[..., int], *numbers: Number) -> Recorded:
        """Apply a function from registers to a register to each entry, with broadcasting."""
        operands = [self.wrap(number).array for number in numbers]
        registers = np.frompyfunc(function, len(numbers), 1)(*operands)
        return Recorded(np.asarray(registers, dtype=int), self)

    def _record(self, operation: Operation, a: int, b: int = ZERO, c: int = ZERO) -> int:
        return self._register(Instruction(operation, (a, b, c)))

    def apply(self, operation: Operation, *numbers: Number) -> Recorded:
        return self.each(partial(self._record, operation), *numbers)

    def multiply_add(self, a: int, b: int, c: int) -> int:
        """Return the register of a b + c."""
        a, b = sorted((a, b))
        if a == ZERO:
            return c
        if a == ONE and c == ZERO:
            return b
        return self._record(Operation.MULTIPLY_ADD, a, b, c)

    def sum(self, a: int, b: int) -> int:
        """Return the register of a + b. If a term is a product, one instruction does both."""
        if ZERO in (a, b):
            return b if a == ZERO else a
        for term, other in ((b, a), (a, b)):
            match self.registers[term]:
                case Instruction(Operation.MULTIPLY_ADD, (left, right, 0)):
                    return self.multiply_add(left, right, other)
        return self.multiply_add(ONE, a, b)

    def where(self, test: Number, a: Number, b: Number) -> Recorded:
        """Return a where `test` is positive, and b elsewhere."""
        return self.apply(Operation.SELECT, test, a, b)

    def namespace(self, *arrays: PyTree) -> ArrayModule:
        return self._module

    def _rate(self, register: int, rates: dict[int, int]) -> int:
        """Return the register of a register's derivative, given those of earlier ones."""
        if not isinstance(instruction := self.registers[register], Instruction):
            return ZERO
        a, b, _ = instruction.operands
        da, db, dc = (rates.get(k, ZERO) for k in instruction.operands)
        match instruction.operation:
            case Operation.MULTIPLY_ADD:
                return self.multiply_add(da, b, self.multiply_add(a, db, dc))
            case Operation.SELECT:
                return self._record(Operation.SELECT, a, db, dc)
            case Operation.DIVIDE:  # (da - (a / b) db) / b
                numerator = self.multiply_add(self.multiply_add(MINUS_ONE, register, ZERO), db, da)
                return self._record(Operation.DIVIDE, numerator, b)
            case Operation.ROOT:  # da / (2 sqrt(a))
                return self._record(Operation.DIVIDE, da, self.sum(register, register))
        # The other operations give only a first guess. Exact operations correct it, and they
        # carry the whole derivative.
        return ZERO

    def with_rate(
        self, function: Callable[[Recorded], Tree], u: Recorded, direction: Recorded
    ) -> tuple[Tree, Tree]:
        """Differentiate in forward mode, by recording the derivative of every register."""
        results = function(u)
        rates = dict(zip(u.array.ravel().tolist(), direction.array.ravel().tolist(), strict=True))
        for register in range(len(self.registers)):
            rates.setdefault(register, self._rate(register, rates))
        return results, jax.tree.map(partial(self.each, rates.__getitem__), results)

    def exp(self, x: Recorded) -> Recorded:
        """Return exp(x) = 2^k (1 + e), where k is the integer nearest to x / log(2).

        A series gives e = exp(r) - 1 at r = (x - k log(2)) / 16. Then r is doubled four times,
        which takes e to e (e + 2).
        """
        k = self.apply(Operation.ROUND, x * (1 / LOG_TWO))
        r = (x + k * -LOG_TWO) / 2**_HALVINGS
        e = r * _polynomial([Fraction(1, factorial(n + 1)) for n in range(_EXP_TERMS)], r)
        for _ in range(_HALVINGS):
            e = e * (e + 2)
        return (e + 1) * self.apply(Operation.POWER_OF_TWO, k)

    def log(self, x: Recorded) -> Recorded:
        """Return log(x) = y + t - t^2 / 2, where y is log(x) in double and t = x exp(-y) - 1."""
        y = self.apply(Operation.LOGARITHM, x)
        t = x * self.exp(-y) - 1
        return y + t * (1 + t * -0.5)

    def dilogarithm(self, z: Recorded, complement: Recorded) -> Recorded:
        """Return Li2(z) for z < 1, by the formulas of `special.dilogarithm` with more terms."""
        where = self.where
        zeta2 = PI * PI / 6
        reflect = z > 0.5
        invert = z < -1
        logarithm = self.log(where(reflect, complement, where(invert, -z, 1)))
        u = -self.log(1 - where(reflect, complement, where(invert, 1 / z, z)))
        series = [
            Fraction(*map(int, mpmath.bernfrac(2 * n))) / factorial(2 * n + 1)
            for n in range(_DILOGARITHM_TERMS + 1)
        ]
        at_w = u * (_polynomial(series, u * u) + u * -0.25)
        inverted = logarithm * logarithm * -0.5 - at_w - zeta2
        return where(reflect, u * logarithm - at_w + zeta2, where(invert, inverted, at_w))


def _polynomial(coefficients: list[Fraction], x: Recorded) -> Recorded:
    """Return the sum of coefficients[k] x^k, by Horner's rule."""
    return reduce(lambda total, c: total * x + c, reversed(coefficients), 0 * x)
