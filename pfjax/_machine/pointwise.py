"""Functions of independent points, which keep their own chunks under `vmap` and `grad`."""

from collections.abc import Callable
from functools import cache, partial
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


def with_derivatives(up_to: Callable[..., tuple[list[Array], Tree]]) -> Callable[..., Any]:
    """Return `(variables, constants) -> values, rest`, for all of JAX's transformations.

    `variables` is [point, variable]. `up_to(order, variables, constants)` gives the values and
    their derivatives [point, variable, ..., value] in a list, and `rest`: floats that have none.
    """

    @cache
    def served(order: int) -> Callable[..., Any]:
        outer = jax.custom_jvp(batchable(partial(up_to, order)))

        @outer.defjvp
        @standard_modes()
        def rule(primals: Tree, tangents: Tree) -> Any:
            derivatives, rest = served(order + 1)(*primals)
            slopes = [
                jnp.einsum("pi...,pi->p...", derivative, tangents[0])
                for derivative in derivatives[1:]
            ]
            return (derivatives[:-1], rest), (slopes, jax.tree.map(jnp.zeros_like, rest))

        return outer

    def call(variables: Array, constants: Tree) -> Any:
        (values,), rest = served(0)(variables, constants)
        return values, rest

    return call


def differentiable(function: Callable[..., Any], block: int) -> Callable[..., Any]:
    """Return `(variables, (group, constants)) -> values, rest`; see `in_blocks`.

    `function(used, variables, constants)` serves a block. Each order of derivatives is formed in
    full at every point, one variable after the other, so every mode runs in flat memory. NaN gets
    no derivative, since a shared variable would spread it.
    """

    def up_to(
        order: int, used: Array, variables: Array, constants: Tree
    ) -> tuple[list[Array], Any]:
        if not order:
            values, rest = function(used, variables, constants)
            return [values], rest
        lower, slope, rest = jax.linearize(
            lambda moved: up_to(order - 1, used, moved, constants), variables, has_aux=True
        )
        axes = jnp.eye(variables.shape[1])
        columns = lax.map(lambda axis: slope(jnp.broadcast_to(axis, variables.shape))[-1], axes)
        return [*lower, jnp.moveaxis(jnp.where(jnp.isnan(lower[-1]), 0.0, columns), 0, 1)], rest

    def in_all_blocks(order: int, variables: Array, fixed: tuple[Array, Tree]) -> Any:
        return in_blocks(partial(up_to, order), block, fixed[0], variables, fixed[1])

    return with_derivatives(in_all_blocks)
