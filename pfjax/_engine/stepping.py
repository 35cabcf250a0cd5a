"""The step controller: how a path is divided into stretches, in every arithmetic.

A stretch covers the fraction `part` of the way that remains. Its `excess` is its estimated error of
quadrature over the error that it may have, and grows with the stretch's length as length^order.
A stretch is accepted if excess <= 1. In either case the next one has the length

    length * (ideal_excess / excess)^(1 / order).
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from pfjax._engine.rules import Grid
from pfjax._machine.arrays import namespace
from pfjax._types import Array

_WHOLE = 1 - 1e-9  # a larger part differs from 1 only by rounding
_ORDER_PER_NODE = 0.7  # of the Gauss-Legendre rule in double-double, as measured


@dataclass(frozen=True)
class StepController:
    ideal_excess: float
    order: float
    factor_range: tuple[float, float]  # limits the change of the length in one step
    most_steps: int  # the last one goes all the way, and is accepted with whatever error it has
    in_powers_of_two: bool = False  # round the factor down, which suits a noisy excess

    def limited(self, part: Float[Array, " point"], steps: Array) -> Float[Array, " point"]:
        """Return the part to take after so many steps; 0 stays, for a point that has arrived."""
        return namespace(part).where((steps >= self.most_steps) & (part > 0), 1.0, part)

    def adapt(
        self, part: Float[Array, " point"], excess: Float[Array, " point"], steps: Array
    ) -> tuple[Bool[Array, " point"], Float[Array, " point"]]:
        """Return whether each stretch is accepted, and the next part, which is 0 at the end."""
        xp = namespace(part, excess)
        excess = xp.nan_to_num(excess, nan=np.inf)
        is_accepted = ((excess <= 1) | (steps >= self.most_steps)) & (part > 0)
        factor = xp.clip((self.ideal_excess / excess) ** (1 / self.order), *self.factor_range)
        if self.in_powers_of_two:
            factor = 2.0 ** xp.floor(xp.log2(factor))
        onward = factor * part / (1 - part)
        onward = xp.where(part < 1, xp.where(onward < _WHOLE, onward, 1.0), 0.0)
        return is_accepted, xp.where(is_accepted, onward, factor * part)


# Halve a stretch that fails, and double the next one after an excess below 0.1.
IN_DOUBLE = StepController(1.0, float(np.log2(10)), (0.5, 2.0), 63, in_powers_of_two=True)


def in_double_double(grid: Grid) -> StepController:
    return StepController(0.03, _ORDER_PER_NODE * grid.size, (0.25, 2.5), 256)
