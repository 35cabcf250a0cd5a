"""What the engine needs from a number type. To add one, write a class that is an `Arithmetic`."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Protocol, TypeVar

import numpy as np
from jaxtyping import PyTree

from pfjax._machine.sparse import Sparse, Sums
from pfjax._types import ArrayModule, Number, Numeric, Tree

Result = TypeVar("Result")


if TYPE_CHECKING:

    class Ordered(Numeric, Protocol):
        """An array inside a formula. Unlike a `DoubleDouble`, it has comparisons and `abs`."""

        def __gt__(self, other: float, /) -> Numeric: ...
        def __abs__(self) -> Numeric: ...

else:
    Ordered = Numeric


class Formulas(Protocol):
    """The operations that a formula may use, beside the arithmetic operators and the comparisons.

    A formula, such as a dlog form, treats each lane (the last axis of its arrays) by itself. In
    double precision it is evaluated directly. In double-double it is recorded and then replayed.
    """

    @property
    def pi(self) -> Number: ...

    def namespace(self, *arrays: PyTree) -> ArrayModule:
        """Return the functions that apply to these arrays, under NumPy's names."""

    def with_rate(
        self, function: Callable[[Numeric], Tree], u: Numeric, direction: Numeric
    ) -> tuple[Tree, Tree]:
        """Return `function(u)` and its derivative along a direction. It must be analytic."""

    def log(self, x: Numeric) -> Numeric:
        """Return log(x) for a positive and finite x, and NaN for any other."""

    def dilogarithm(self, z: Numeric, complement: Numeric) -> Numeric:
        """Return Li2(z) for z < 1. The caller gives `complement` = 1 - z without cancellation."""


class Arithmetic(Protocol):
    """A number type. Its arrays are pytrees with NumPy's operators, indexing and reshaping.

    An arithmetic is hashable, and its `repr` identifies it in the cache.
    """

    def __hash__(self) -> int: ...

    @property
    def epsilon(self) -> float:
        """The bound on the relative error of one operation. It is the error estimate's unit."""

    @property
    def pi(self) -> Number: ...

    def constants(self, numbers: np.ndarray) -> Numeric:
        """Round integers, fractions or floats to this number type, on the host."""

    def to_double(self, arrays: PyTree) -> PyTree:
        """Return the same pytree, with every number rounded to a double."""

    def namespace(self, *arrays: PyTree) -> ArrayModule:
        """Return `where` and the functions that rearrange these arrays, under NumPy's names."""

    def formula(
        self, function: Callable[..., Result], static: Hashable, *arrays: Numeric
    ) -> Result:
        """Return `function(formulas, static, *arrays)`, with the `Formulas` of this number type.

        The last axis of each array is the lane. `static` holds whatever else the function needs.
        """

    def contract(self, spec: str, left: Numeric, right: Numeric) -> Numeric:
        """Return `einsum(spec, left, right)`."""

    def with_layout(self, table: Sparse) -> Sparse:
        """Return a table of the plain form in the memory layout that `sums` reads, on the host."""

    def sums(self, table: Sums, *operands: PyTree, combine: Callable[..., PyTree] = ...) -> Numeric:
        """Evaluate sparse sums of products of the operands' rows, as `sparse.apply` does."""
