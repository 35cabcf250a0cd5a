"""What the engine asks of a number type. A further one is one module that answers this."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol

import numpy as np

from pfjax._types import ArrayModule, Number, Numeric, Tree


class Formulas(Protocol):
    """What a formula for single lanes may use, beside the operators and the comparisons."""

    @property
    def pi(self) -> Number: ...

    def namespace(self, *arrays: Tree) -> ArrayModule:
        """Return the functions for these arrays, under NumPy's names."""

    def with_rate(
        self, function: Callable[[Numeric], Tree], u: Numeric, direction: Numeric
    ) -> tuple[Tree, Tree]:
        """Return an analytic function's arrays, and their derivatives along a direction."""

    def log(self, x: Numeric) -> Numeric:
        """Return log(x) for a positive and finite x, and NaN for any other."""

    def dilogarithm(self, z: Numeric, complement: Numeric) -> Numeric:
        """Return Li2(z) for z < 1, given also 1 - z."""


class Arithmetic(Protocol):
    """Its arrays are pytrees with NumPy's operators, indexing and reshaping.

    An arithmetic is hashable, and its `repr` names it in the cache.
    """

    def __hash__(self) -> int: ...

    @property
    def epsilon(self) -> float:
        """The bound on one operation's relative error, which the estimate counts in."""

    @property
    def pi(self) -> Number: ...

    def constants(self, numbers: np.ndarray) -> Numeric:
        """Round integers, fractions or floats, on the host."""

    def rough(self, arrays: Tree) -> Tree:
        """Return the nearest doubles."""

    def namespace(self, *arrays: Tree) -> ArrayModule:
        """Return `where` and the functions that move these arrays, under NumPy's names."""

    def formula(self, function: Callable[..., Tree], static: Hashable, *arrays: Numeric) -> Tree:
        """Return `function(formulas, static, *arrays)`; the lane is the arrays' last axis."""

    def contract(self, spec: str, left: Numeric, right: Numeric) -> Numeric:
        """Do `einsum`."""

    def laid_out(self, table: Any) -> Any:
        """Return a `sparse.Sparse` in the form that `sums` takes, on the host."""

    def sums(self, table: Any, *operands: Tree, combine: Callable[..., Tree] = ...) -> Numeric:
        """Do `sparse.apply`."""
