"""What the engine gives its callers, in any arithmetic."""

from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Complex, Float, Shaped

from pfjax._arithmetic.double import DOUBLE
from pfjax._machine.arrays import namespace
from pfjax._types import Array, Numeric


class Integrals(NamedTuple):
    """Complex numbers with their errors: the engine's outputs, or sums of products of them."""

    parts: Shaped[Numeric, "point 2 row"]  # the real parts, and the imaginary parts
    error: Float[Array, "point row"]

    @staticmethod
    def from_kernel(parts: Shaped[Numeric, "_part point"], error: Array) -> "Integrals":
        """The kernel has the point as the last axis, and all real parts before the imaginary."""
        return Integrals(parts.T.reshape(parts.shape[1], 2, -1), error.T)

    @staticmethod
    def from_values(values: Complex[np.ndarray, "point row"], error: np.ndarray) -> "Integrals":
        """This copies nothing."""
        return Integrals(values[..., None].view(float).swapaxes(1, 2), error)


def complex_values(parts: Float[Numeric, "point 2 row"]) -> Complex[Array, "point row"]:
    if namespace(parts) is not np:
        return lax.complex(parts[:, 0], parts[:, 1])
    return np.ascontiguousarray(parts.swapaxes(1, 2)).view(complex)[..., 0]


def rounded(
    high_parts: Float[Numeric, "point 2 row"], error: Float[Array, "point row"]
) -> Integrals:
    """Return double-doubles without their low parts, which then count as an error."""
    fixed = high_parts if namespace(high_parts) is np else lax.stop_gradient(high_parts)
    return Integrals(high_parts, error + DOUBLE.epsilon * namespace(fixed).abs(fixed).sum(axis=1))
