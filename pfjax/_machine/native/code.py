"""Write machine code in Python. Each operation on a `Value` appends an instruction for LLVM.

A kernel is an ordinary function that runs once, when it is compiled. A loop over `code.range`
becomes a loop of the machine code, whereas Python's own loops are unrolled.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partialmethod
from typing import Generic, TypeAlias, TypeVar

import jax
import numpy as np
from llvmlite import ir

INTEGER = ir.IntType(64)
INT32 = ir.IntType(32)
BYTE = ir.IntType(8)
DOUBLE = ir.DoubleType()
POINTER = ir.PointerType()

Operand: TypeAlias = "Value | int | float"
_Content = TypeVar("_Content")


@dataclass(frozen=True, eq=False)
class Value:
    """An integer, an address or a vector of doubles. No operations are fused or reordered."""

    code: "Code"
    llvm: ir.Value

    @property
    def is_vector(self) -> bool:
        return isinstance(self.llvm.type, ir.VectorType)

    def like(self, other: Operand) -> "Value":
        """Return a Python number as a constant of this type. A `Value` stays as it is."""
        if isinstance(other, Value):
            return other
        content = [float(other)] * self.llvm.type.count if self.is_vector else other
        return Value(self.code, ir.Constant(self.llvm.type, content))

    def _arithmetic(self, name: str, other: Operand) -> "Value":
        instruction = getattr(self.code.builder, f"f{name}" if self.is_vector else name)
        return Value(self.code, instruction(self.llvm, self.like(other).llvm))

    def _comparison(self, symbol: str, other: Operand) -> "Value":
        builder = self.code.builder
        instruction = builder.fcmp_ordered if self.is_vector else builder.icmp_signed
        return Value(self.code, instruction(symbol, self.llvm, self.like(other).llvm))

    def __add__(self, other: Operand) -> "Value":
        return self._arithmetic("add", other)

    def __sub__(self, other: Operand) -> "Value":
        return self._arithmetic("sub", other)

    def __mul__(self, other: Operand) -> "Value":
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Operand) -> "Value":
        return self._arithmetic("div", other)

    def __mod__(self, other: int) -> "Value":
        return self._arithmetic("srem", other)

    def __neg__(self) -> "Value":
        return Value(self.code, self.code.builder.fneg(self.llvm))

    __lt__ = partialmethod(_comparison, "<")
    __gt__ = partialmethod(_comparison, ">")
    equals = partialmethod(_comparison, "==")
    differs_from = partialmethod(_comparison, "!=")

    def choose(self, if_true: "Value", if_false: Operand) -> "Value":
        """Return one of two values, by this condition; for vectors, lane by lane."""
        chosen = self.code.builder.select(self.llvm, if_true.llvm, if_true.like(if_false).llvm)
        return Value(self.code, chosen)

    def apply(self, name: str, *others: "Value") -> "Value":
        """Call one of LLVM's functions of vectors, such as `sqrt` or `fma`."""
        kind = self.llvm.type
        signature = ir.FunctionType(kind, [kind] * (1 + len(others)))
        full_name = f"llvm.{name}.v{kind.count}f64"
        function = self.code.builder.module.declare_intrinsic(full_name, fnty=signature)
        arguments = [value.llvm for value in (self, *others)]
        return Value(self.code, self.code.builder.call(function, arguments))

    def shuffled(self, other: "Value", lanes: Sequence[int]) -> "Value":
        """Return these lanes, which count through this vector and then through the other."""
        mask = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
        return Value(self.code, self.code.builder.shuffle_vector(self.llvm, other.llvm, mask))

    def offset(self, size: Operand) -> "Value":
        """Return the address that lies so many bytes after this one."""
        builder = self.code.builder
        bytes_on = [self.code.integer(size).llvm]
        return Value(self.code, builder.gep(self.llvm, bytes_on, source_etype=BYTE))

    def load(self, kind: ir.Type) -> "Value":
        """Return what lies at this address. Integers are widened to 64 bits."""
        loaded = self.code.builder.load(self.llvm, typ=kind, align=1)
        return Value(
            self.code, self.code.builder.sext(loaded, INTEGER) if kind == INT32 else loaded
        )

    def store(self, value: "Value") -> None:
        self.code.builder.store(value.llvm, self.llvm, align=1)


class Variable(Generic[_Content]):
    """A pytree of values that may change in a loop. LLVM keeps it in registers."""

    def __init__(self, initial: _Content):
        leaves, self._structure = jax.tree.flatten(initial)
        code = leaves[0].code
        with code.builder.goto_entry_block():
            self._cells = [code.builder.alloca(leaf.llvm.type) for leaf in leaves]
        self._code = code
        self.value = initial

    @property
    def value(self) -> _Content:
        leaves = [Value(self._code, self._code.builder.load(cell)) for cell in self._cells]
        return jax.tree.unflatten(self._structure, leaves)

    @value.setter
    def value(self, content: _Content) -> None:
        for cell, leaf in zip(self._cells, jax.tree.leaves(content), strict=True):
            self._code.builder.store(leaf.llvm, cell)


class Code:
    """The body of a function, as far as it has been written."""

    def __init__(self, function: ir.Function):
        self.builder = ir.IRBuilder(function.append_basic_block())
        body = function.append_basic_block()  # the first block holds only the variables
        self.builder.branch(body)
        self.builder.position_at_end(body)

    def integer(self, number: Operand) -> Value:
        return number if isinstance(number, Value) else Value(self, INTEGER(number))

    def zeros(self, lanes: int) -> Value:
        return Value(self, ir.Constant(ir.VectorType(DOUBLE, lanes), None))

    def range(self, start: Operand, stop: Operand, step: int = 1) -> Iterator[Value]:
        """Make the body of a `for` statement a loop of the machine code."""
        index = Variable(self.integer(start))
        test, body, end = (self.builder.append_basic_block() for _ in range(3))
        self.builder.branch(test)
        self.builder.position_at_end(test)
        current = index.value
        self.builder.cbranch((current < stop).llvm, body, end)
        self.builder.position_at_end(body)
        yield current
        index.value = current + step
        self.builder.branch(test)
        self.builder.position_at_end(end)

    @contextmanager
    def only_if(self, condition: Value) -> Iterator[None]:
        with self.builder.if_then(condition.llvm):
            yield


@dataclass(frozen=True)
class Buffer:
    """A contiguous array. Indexing it gives the array that begins at those indices."""

    address: Value
    dtype: np.dtype
    shape: tuple[Value, ...]

    def __getitem__(self, indices: "Operand | tuple[Operand, ...]") -> "Buffer":
        indices = indices if isinstance(indices, tuple) else (indices,)
        address = self.address
        for axis, index in enumerate(indices):
            stride = self.address.code.integer(self.dtype.itemsize)
            for length in self.shape[axis + 1 :]:
                stride = stride * length
            address = address.offset(stride * index)
        return Buffer(address, self.dtype, self.shape[len(indices) :])

    @property
    def length(self) -> Value:
        return self.shape[0]

    @property
    def integer(self) -> Value:
        """The first entry, in an array of int32."""
        return self.address.load(INT32)

    def from_column(self, column: Operand) -> "Buffer":
        """Return the array with the same rows, each of which begins at this column."""
        address = self.address.offset(self.address.code.integer(column) * self.dtype.itemsize)
        return Buffer(address, self.dtype, self.shape)
