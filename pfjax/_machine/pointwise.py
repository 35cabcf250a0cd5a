"""Functions of independent points, which keep their own chunks under `vmap`."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from pfjax._machine.isolation import standard_modes
from pfjax._types import Tree


def batchable(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` add to the points, which are the first axis, so that chunks keep their speed."""
    folded = custom_vmap(standard_modes()(lambda *arrays: function(*arrays)))

    @folded.def_vmap
    @standard_modes()
    def rule(size: int, batched: list[Any], *arrays: Tree) -> Any:
        def flat(array: Array, is_batched: bool) -> Array:
            full = array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            return full.reshape(-1, *full.shape[2:])

        results = folded(*jax.tree.map(flat, arrays, tuple(batched)))
        results = jax.tree.map(lambda array: array.reshape(size, -1, *array.shape[1:]), results)
        return results, jax.tree.map(lambda _: True, results)

    return lambda *arrays: folded(*arrays)  # custom_jvp would copy the object's attributes


def in_blocks(function: Callable[..., Any], largest: int, group: Array, *arrays: Tree) -> Any:
    """Call `function(used, *block)` on equal blocks of the points, sorted by their `group`.

    Points of a negative group cost nothing, and get zeros. Only the first `used` points of a block
    matter.
    """
    count, wanted = len(group), jnp.sum(group >= 0)
    size, blocks = min(largest, count), -(-count // largest)
    order = jnp.argsort(jnp.where(group < 0, np.iinfo(group.dtype).max, group))
    rows = order[jnp.minimum(np.arange(blocks * size), wanted - 1)].reshape(blocks, size)

    @jax.jit  # traced once, for its shapes and for the loop
    def work(k: Array) -> Any:
        used = jnp.minimum(wanted - k * size, size)
        return function(used, *jax.tree.map(lambda array: array[rows[k]], arrays))

    def step(k: Array, done: Tree) -> Tree:
        places = jnp.where(k * size + np.arange(size) < wanted, rows[k], count)
        return jax.tree.map(lambda a, new: a.at[places].set(new, mode="drop"), done, work(k))

    shapes = work.eval_shape(jnp.zeros_like(wanted))
    empty = jax.tree.map(lambda a: jnp.zeros((count, *a.shape[1:]), a.dtype), shapes)
    return lax.fori_loop(jnp.zeros_like(wanted), -(-wanted // size), step, empty)
