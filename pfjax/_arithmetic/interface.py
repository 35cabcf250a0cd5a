"""What the engine asks of a number type. A further one is one module that answers this."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pfjax._types import AnyArray, ArrayModule, Number, Tree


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

    def constants(self, numbers: np.ndarray) -> AnyArray:
        """Round integers, fractions, mpmath's numbers or floats, on the host."""

    def rough(self, arrays: Tree) -> Tree:
        """Return the nearest doubles."""

    def namespace(self, *arrays: Tree) -> ArrayModule:
        """Return the functions for these arrays, under NumPy's names."""

    def contract(self, spec: str, left: AnyArray, right: AnyArray) -> AnyArray:
        """Do `einsum`."""

    def with_rate(
        self, function: Callable[[AnyArray], Tree], u: AnyArray, direction: AnyArray
    ) -> tuple[Tree, Tree]:
        """Return an analytic function's arrays, and their derivatives along a direction."""

    def log(self, x: AnyArray) -> AnyArray:
        """Return log(x) for a positive and finite x, and NaN for any other."""

    def dilogarithm(self, z: AnyArray, complement: AnyArray) -> AnyArray:
        """Return Li2(z) for z < 1, given also 1 - z."""
