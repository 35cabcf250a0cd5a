"""Double precision, in NumPy or in JAX."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import jax
import numpy as np

from pfjax._arithmetic import special
from pfjax._machine import arrays as machine
from pfjax._machine import sparse
from pfjax._types import ArrayModule, Numeric, Tree

_COMPLEX_STEP = 2.0**-100


@dataclass(frozen=True)
class DoubleArithmetic:
    """An `Arithmetic`, and its own `Formulas`."""

    epsilon, pi = float(np.finfo(float).eps), np.pi

    def constants(self, numbers: np.ndarray) -> Numeric:
        return numbers.astype(float)

    def rough(self, arrays: Tree) -> Tree:
        return arrays

    def namespace(self, *arrays: Tree) -> ArrayModule:
        return machine.namespace(*arrays)

    def contract(self, spec: str, left: Numeric, right: Numeric) -> Numeric:
        return machine.contract(spec, left, right)

    def laid_out(self, table: Tree) -> Tree:
        return table

    def sums(
        self, table: Tree, *operands: Tree, combine: Callable[..., Tree] = sparse.product
    ) -> Numeric:
        return sparse.apply(table, *operands, combine=combine)

    def formula(self, function: Callable[..., Tree], static: Hashable, *arrays: Numeric) -> Tree:
        return function(self, static, *arrays)

    def with_rate(
        self, function: Callable[[Numeric], Tree], u: Numeric, direction: Numeric
    ) -> tuple[Tree, Tree]:
        if self.namespace(u) is not np:
            return jax.jvp(function, (u,), (direction,))
        moved = function(u + 1j * _COMPLEX_STEP * direction)
        return function(u), jax.tree.map(lambda z: z.imag / _COMPLEX_STEP, moved)

    def log(self, x: Numeric) -> Numeric:
        return machine.apart(special.log, x)

    def dilogarithm(self, z: Numeric, complement: Numeric) -> Numeric:
        return machine.apart(special.dilogarithm, z, complement)


DOUBLE = DoubleArithmetic()
