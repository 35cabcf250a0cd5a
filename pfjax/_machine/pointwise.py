"""Functions of independent points. Under `vmap` they get more points, and so keep their chunks.

The point is the first axis of all their arguments and results.
"""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import batching
from jaxtyping import PyTree

from pfjax._errors import InputError
from pfjax._machine.compilation import is_inside_jit
from pfjax._machine.isolation import standard_modes

Pointwise = Callable[..., PyTree]

_HOST_CALL = Primitive("pfjax_host_call")
_HOST_CALL.multiple_results = True


def with_more_points(
    function: Pointwise, axes: Sequence[int | None], arrays: Sequence[Array]
) -> PyTree:
    """Call `function` once on all batches, which lie along `axes`; None is a shared array."""
    pairs = zip(arrays, axes, strict=True)
    size = next(array.shape[axis] for array, axis in pairs if axis is not None)
    if not size:
        raise InputError("vmap over an empty axis is not supported: pass the empty batch itself")

    def merged(array: Array, axis: int | None) -> Array:
        if axis is None:
            batches = jnp.broadcast_to(array, (size, *array.shape))
        else:
            batches = jnp.moveaxis(array, axis, 0)
        return batches.reshape(size * batches.shape[1], *batches.shape[2:])

    results = function(*map(merged, arrays, axes))
    return jax.tree.map(lambda array: array.reshape(size, -1, *array.shape[1:]), results)


def batchable(function: Pointwise) -> Pointwise:
    """Return a function that JAX traces, and that `vmap` calls with more points."""
    with_rule = custom_vmap(standard_modes()(lambda *arrays: function(*arrays)))

    @with_rule.def_vmap
    @standard_modes()
    def rule(_: int, is_batched: list[PyTree], *arrays: PyTree) -> tuple[PyTree, PyTree]:
        leaves, structure = jax.tree.flatten(arrays)
        axes = [0 if flag else None for flag in jax.tree.leaves(is_batched)]
        results = with_more_points(
            lambda *merged: with_rule(*jax.tree.unflatten(structure, merged)), axes, leaves
        )
        return results, jax.tree.map(lambda _: True, results)

    return lambda *arrays: with_rule(*arrays)  # custom_jvp would copy the object's attributes


def concrete_outside_jit(function: Pointwise) -> Pointwise:
    """Do `batchable`, except that outside `jit` the function gets concrete arrays under `vmap`."""
    traced = batchable(function)

    def call(*arrays: PyTree) -> PyTree:
        if is_inside_jit():
            return traced(*arrays)
        leaves, structure = jax.tree.flatten(arrays)
        result_structures = []

        def of_leaves(*concrete: Array) -> list[Array]:
            results, result_structure = jax.tree.flatten(
                function(*jax.tree.unflatten(structure, concrete))
            )
            result_structures.append(result_structure)
            return results

        results = _HOST_CALL.bind(*leaves, function=of_leaves)
        return jax.tree.unflatten(result_structures[0], results)

    return call


def _batched_host_call(
    arrays: Sequence[Array], axes: Sequence[int | None], function: Pointwise
) -> tuple[list[Array], list[int]]:
    results = with_more_points(partial(_HOST_CALL.bind, function=function), axes, arrays)
    return results, [0] * len(results)


_HOST_CALL.def_impl(lambda *arrays, function: function(*arrays))
batching.primitive_batchers[_HOST_CALL] = _batched_host_call
