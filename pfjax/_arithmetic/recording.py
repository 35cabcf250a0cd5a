"""An arithmetic that computes nothing, and writes a formula down as a list of instructions.

`tape.py` runs such a list in double-double. The formula has been taken apart into a few kinds of
operation, and so only those are compiled, however long it is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import partial, reduce
from math import factorial
from operator import mul
from typing import NamedTuple

import jax
import mpmath
import numpy as np

from pfjax._arithmetic import wrapped
from pfjax._types import ArrayModule, Number, Numeric, Tree

_HALVINGS, _EXP_TERMS = 4, 14  # exp(r) - 1 comes from its series at |r| < log(2) / 2^5
_DILOGARITHM_TERMS = 16  # each is at most (log 2 / 2 pi)^2 times the one before

PI, LOG_TWO = (
    Fraction(*map(int, mpmath.libmp.to_rational(constant(128))))
    for constant in (mpmath.libmp.mpf_pi, mpmath.libmp.mpf_ln2)
)


class Operation(IntEnum):
    """Of the operands a, b and c. The last three are good only to double precision."""

    MULTIPLY_ADD = 0  # a b + c
    SELECT = 1  # b if a > 0, and else c
    DIVIDE = 2
    ROOT = 3
    ROUND = 4
    POWER_OF_TWO = 5
    LOGARITHM = 6


class Instruction(NamedTuple):
    operation: Operation
    operands: tuple[int, int, int]


ZERO, ONE, MINUS_ONE = range(3)  # the first registers


@dataclass(frozen=True, eq=False)
class Recorded(wrapped.Wrapped):
    """The array holds the numbers' registers. A test is a number that is 1 or 0."""

    array: Numeric
    recorder: "Recorder"

    def like(self, array: Numeric) -> "Recorded":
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
    """The `Formulas` of one recording. A register holds a constant, an input or an instruction."""

    def __init__(self) -> None:
        self.registers: list[Fraction | Instruction | None] = []
        self._known: dict[Fraction | Instruction, int] = {}
        self.wrap([0, 1, -1])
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
        places = len(self.registers) + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self.registers += [None] * places.size
        return Recorded(places, self)

    def wrap(self, number: Number) -> Recorded:
        if isinstance(number, Recorded):
            return number
        constant = np.frompyfunc(lambda x: self._register(Fraction(x)), 1, 1)
        return Recorded(np.asarray(constant(np.asarray(number)), dtype=int), self)

    def each(self, function: Callable[..., int], *numbers: Number) -> Recorded:
        """Apply a function of registers to arrays."""
        places = np.frompyfunc(function, len(numbers), 1)(*(self.wrap(x).array for x in numbers))
        return Recorded(np.asarray(places, dtype=int), self)

    def _record(self, operation: Operation, a: int, b: int = ZERO, c: int = ZERO) -> int:
        return self._register(Instruction(operation, (a, b, c)))

    def apply(self, operation: Operation, *numbers: Number) -> Recorded:
        return self.each(partial(self._record, operation), *numbers)

    def multiply_add(self, a: int, b: int, c: int) -> int:
        a, b = sorted((a, b))
        if a == ZERO or (a == ONE and c == ZERO):
            return c if a == ZERO else b
        return self._record(Operation.MULTIPLY_ADD, a, b, c)

    def sum(self, a: int, b: int) -> int:
        """A term that is a product joins the sum's instruction."""
        if ZERO in (a, b):
            return a + b
        for term, other in ((b, a), (a, b)):
            match self.registers[term]:
                case Instruction(Operation.MULTIPLY_ADD, (left, right, 0)):
                    return self.multiply_add(left, right, other)
        return self.multiply_add(ONE, a, b)

    def where(self, test: Number, a: Number, b: Number) -> Recorded:
        return self.apply(Operation.SELECT, test, a, b)

    def namespace(self, *arrays: Tree) -> ArrayModule:
        return self._module

    def _rate(self, register: int, rates: dict[int, int]) -> int:
        """Return the derivative of an instruction, from those of its operands."""
        if not isinstance(instruction := self.registers[register], Instruction):
            return ZERO
        (a, b, _), (da, db, dc) = (x := instruction.operands), (rates.get(k, ZERO) for k in x)
        match instruction.operation:
            case Operation.MULTIPLY_ADD:
                return self.multiply_add(da, b, self.multiply_add(a, db, dc))
            case Operation.SELECT:
                return self._record(Operation.SELECT, a, db, dc)
            case Operation.DIVIDE:
                top = self.multiply_add(self.multiply_add(MINUS_ONE, register, ZERO), db, da)
                return self._record(Operation.DIVIDE, top, b)
            case Operation.ROOT:
                return self._record(Operation.DIVIDE, da, self.sum(register, register))
        return ZERO  # the other operations only begin what exact ones complete

    def with_rate(
        self, function: Callable[[Recorded], Tree], u: Recorded, direction: Recorded
    ) -> tuple[Tree, Tree]:
        results = function(u)
        rates = dict(zip(u.array.ravel().tolist(), direction.array.ravel().tolist(), strict=True))
        for register in range(len(self.registers)):
            rates.setdefault(register, self._rate(register, rates))
        return results, jax.tree.map(partial(self.each, rates.__getitem__), results)

    def exp(self, x: Recorded) -> Recorded:
        """exp(x) = 2^k (1 + e), where e = exp(r) - 1 is doubled up from that at r / 16."""
        k = self.apply(Operation.ROUND, x * (1 / LOG_TWO))
        r = (x + k * -LOG_TWO) / 2**_HALVINGS
        e = r * _polynomial([Fraction(1, factorial(n + 1)) for n in range(_EXP_TERMS)], r)
        for _ in range(_HALVINGS):
            e = e * (e + 2)
        return (e + 1) * self.apply(Operation.POWER_OF_TWO, k)

    def log(self, x: Recorded) -> Recorded:
        """With y the logarithm in double, and t = x exp(-y) - 1, it is y + t - t^2 / 2."""
        y = self.apply(Operation.LOGARITHM, x)
        t = x * self.exp(-y) - 1
        return y + t * (1 + t * -0.5)

    def dilogarithm(self, z: Recorded, complement: Recorded) -> Recorded:
        """Li2(1 - exp(-u)) = u - u^2/4 + sum_n B_2n u^(2n+1) / (2n+1)!, at |u| <= log 2."""
        where, reflect, invert, zeta2 = self.where, z > 0.5, z < -1, PI * PI / 6
        far = self.log(where(reflect, complement, where(invert, -z, 1)))
        u = -self.log(1 - where(reflect, complement, where(invert, 1 / z, z)))
        series = [
            Fraction(*map(int, mpmath.bernfrac(2 * n))) / factorial(2 * n + 1)
            for n in range(_DILOGARITHM_TERMS + 1)
        ]
        near = u * (_polynomial(series, u * u) + u * -0.25)
        inverted = far * far * -0.5 - near - zeta2
        return where(reflect, u * far - near + zeta2, where(invert, inverted, near))


def _polynomial(coefficients: list[Fraction], x: Recorded) -> Recorded:
    return reduce(lambda total, c: total * x + c, reversed(coefficients), 0 * x)
