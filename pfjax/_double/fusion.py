"""Ways to make XLA emit simple, vectorised loops on a CPU."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

LANES = 8  # every grid has a multiple of so many nodes


def take(arrays: Any, rows: Any) -> Any:
    """Gather rows that are known to exist, without the bounds handling of `array[rows]`."""

    def gather(array: Array) -> Array:
        numbers = lax.GatherDimensionNumbers(tuple(range(1, array.ndim)), (0,), (0,))
        return lax.gather(
            array, rows[:, None], numbers, (1, *array.shape[1:]), mode="promise_in_bounds"
        )

    return jax.tree.map(gather, arrays)


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, and keep XLA from merging it with the code before and after.

    A loop that mixes gathers or reshapes with more work is often not vectorised, and five times
    slower. `optimization_barrier` is removed before fusion, and a pad or a conditional costs time.
    """

    def inside(*arguments: Any) -> Any:
        with set_xla_metadata(inlineable="true"):
            return function(*arguments)

    with set_xla_metadata(inlineable="false"):
        return jax.jit(inside)(*arguments)


def node_sums(term: Callable[[slice], Array], nodes: int) -> Array:
    """Sum `term(some nodes)` over its last axis, without storing all terms; a reduction is slow."""
    pieces = (term(slice(start, start + LANES)) for start in range(0, nodes, LANES))
    return reduce(add, pieces) @ jnp.ones(LANES)
