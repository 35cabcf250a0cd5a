"""Numbers with error estimates, and how the errors propagate through quotients and products."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from pfjax._types import Array, ArrayModule
from pfjax.amplitudes._physics.operations import Operations

ROUNDINGS = 4  # the relative error of one complex operation, in units of epsilon
UNDERFLOW = float(np.finfo(float).tiny)  # XLA turns a smaller number into 0


class Estimate(NamedTuple):
    """Real or complex numbers, and the estimates of their absolute errors."""

    value: Shaped[Array, "*batch event"]
    error: Shaped[Array, "*batch event"]

    def map(self, function: Callable[[Array], Array]) -> "Estimate":
        """Apply to values and errors alike a linear function with positive coefficients.

        Examples are a sum, a selection of entries, and a reshaping.
        """
        return Estimate(function(self.value), function(self.error))

    def part(self, index: slice | int | np.ndarray | tuple) -> "Estimate":
        """Return the values and errors at a NumPy index."""
        return Estimate(self.value[index], self.error[index])


def stack(xp: ArrayModule, estimates: Sequence[Estimate], axis: int = 0) -> Estimate:
    """Join estimates of the same shape along a new axis."""
    return Estimate(
        xp.stack([estimate.value for estimate in estimates], axis=axis),
        xp.stack([estimate.error for estimate in estimates], axis=axis),
    )


def ratio(ops: Operations, top: Estimate, bottom: Estimate) -> Estimate:
    """Return top / bottom. The error is infinite where `bottom` could be 0 within its error."""
    value = top.value / bottom.value
    smallest_divisor = ops.modulus(bottom.value) - bottom.error
    error = (top.error + ops.modulus(value) * bottom.error) / ops.xp.maximum(smallest_divisor, 0)
    return Estimate(value, error + ROUNDINGS * ops.epsilon * ops.modulus(value))


def interference(ops: Operations, u: Estimate, v: Estimate) -> Estimate:
    """Return the sum of Re(conj(u) v) over the first axis, which holds the helicities."""
    error = ops.modulus(u.value) * v.error + u.error * (ops.modulus(v.value) + v.error)
    products = ops.real(ops.conjugate(u.value) * v.value)
    return Estimate(products.sum(axis=0), error.sum(axis=0))
