"""Double precision, in NumPy or in JAX."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import PyTree

from pfjax._arithmetic import special
from pfjax._arithmetic.interface import Result
from pfjax._machine import arrays as machine
from pfjax._machine import sparse
from pfjax._types import Array, ArrayModule, Numeric, Tree

_COMPLEX_STEP = 2.0**-100


@dataclass(frozen=True)
class DoubleArithmetic:
    """An `Arithmetic` that is also its own `Formulas`. `interface.py` describes each method."""

    epsilon = float(np.finfo(float).eps)
    pi = np.pi

    def constants(self, numbers: np.ndarray) -> np.ndarray:
        return numbers.astype(float)

    def to_double(self, arrays: Tree) -> Tree:
        return arrays

    def namespace(self, *arrays: PyTree) -> ArrayModule:
        return machine.namespace(*arrays)

    def contract(self, spec: str, left: Numeric, right: Numeric) -> Array:
        return machine.contract(spec, left, right)

    def with_layout(self, table: sparse.Sparse) -> sparse.Sparse:
        return table

    def sums(
        self, table: sparse.Sums, *operands: PyTree, combine: Callable[..., PyTree] = sparse.product
    ) -> Array:
        return sparse.apply(table, *operands, combine=combine)

    def formula(
        self, function: Callable[..., Result], static: Hashable, *arrays: Numeric
    ) -> Result:
        return function(self, static, *arrays)

    def with_rate(
        self, function: Callable[[Numeric], Tree], u: Numeric, direction: Numeric
    ) -> tuple[Tree, Tree]:
        """JAX differentiates. NumPy takes a complex step: Im f(u + i h d) / h, for a tiny h."""
        if self.namespace(u) is not np:
            return jax.jvp(function, (u,), (direction,))
        stepped = function(u + 1j * _COMPLEX_STEP * direction)
        return function(u), jax.tree.map(lambda z: z.imag / _COMPLEX_STEP, stepped)

    def log(self, x: Numeric) -> Array:
        return machine.unfused(special.log, x)

    def dilogarithm(self, z: Numeric, complement: Numeric) -> Array:
        return machine.unfused(special.dilogarithm, z, complement)


DOUBLE = DoubleArithmetic()
