"""Functions of independent points, which keep their own chunks under `vmap` and `grad`."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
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


def in_blocks(function: Callable[..., Any], largest: int, *arrays: Tree) -> Any:
    """Call a function on equal blocks of the points; the last point fills the last block."""
    count = len(jax.tree.leaves(arrays)[0])
    blocks = -(-count // largest)
    rows = jnp.minimum(jnp.arange(blocks * min(largest, count)), count - 1).reshape(blocks, -1)
    results = lax.map(lambda block: function(*jax.tree.map(lambda a: a[block], arrays)), rows)
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:])[:count], results)


def differentiable(function: Callable[..., Any], block: int) -> Callable[..., Any]:
    """Return `function(variables, constants) -> (values, rest)`, run in blocks of points.

    `variables` is [point, variable], and `rest` holds floats that have no derivative. Each order
    of derivatives is formed in full at every point, one variable after the other, so every mode
    runs in flat memory. NaN gets no derivative, since a shared variable would spread it.
    """

    def up_to(order: int, variables: Array, constants: Tree) -> tuple[list[Array], Any]:
        if not order:
            values, rest = function(variables, constants)
            return [values], rest
        lower, slope, rest = jax.linearize(
            lambda moved: up_to(order - 1, moved, constants), variables, has_aux=True
        )
        axes = jnp.eye(variables.shape[1])
        columns = lax.map(lambda axis: slope(jnp.broadcast_to(axis, variables.shape))[-1], axes)
        return [*lower, jnp.moveaxis(jnp.where(jnp.isnan(lower[-1]), 0.0, columns), 0, 1)], rest

    @cache
    def served(order: int) -> Callable[..., Any]:
        outer = jax.custom_jvp(batchable(partial(in_blocks, partial(up_to, order), block)))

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
