"""Run a function on chunks of equal size, cut from a batch, in NumPy and inside `jit`.

A compiled program takes a fixed number of points, and is fastest while they fit into the CPU's
cache. Throughout this module the point is the first axis of every array.
"""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Int, PyTree

from pfjax._machine.arrays import ceiling_division, namespace, take
from pfjax._types import Array, Tree

# (table, used, chunk) -> results. Only the first `used` points of the chunk matter.
ChunkFunction = Callable[[PyTree, Any, PyTree], PyTree]

SKIPPED = -1  # the group of a point that is left out


def length(arrays: PyTree) -> int:
    return len(jax.tree.leaves(arrays)[0])


def select(arrays: Tree, rows: Array | slice | int) -> Tree:
    """Return some of the points."""
    return jax.tree.map(itemgetter(rows), arrays)


def where(is_new: Array, new: Tree, old: Tree) -> Tree:
    """Take some of the points from `new`, and the others from `old`."""

    def one(a: Array, b: Array) -> Array:
        return namespace(is_new, a).where(is_new.reshape(-1, *[1] * (a.ndim - 1)), a, b)

    return jax.tree.map(one, new, old)


def point_axis_last(arrays: Tree) -> Tree:
    """Move the point's axis to the end, where the kernels want it. In NumPy, so does the memory."""

    def one(array: Array) -> Array:
        moved = namespace(array).moveaxis(array, 0, -1)
        return np.ascontiguousarray(moved) if isinstance(moved, np.ndarray) else moved

    return jax.tree.map(one, arrays)


def point_axis_first(arrays: Tree) -> Tree:
    return jax.tree.map(lambda array: namespace(array).moveaxis(array, -1, 0), arrays)


def padded_rows(size: int, count: Array | int) -> Int[Array, " size"]:
    """Return `size` rows of a batch of `count` points, with copies of the last point at the end."""
    return namespace(count).minimum(np.arange(size), count - 1)


def in_chunks(
    function: ChunkFunction,
    size: int,
    arrays: PyTree,
    group: Int[Array, " point"],
    tables: PyTree = None,
    sort_key: Int[Array, " point"] | None = None,
) -> PyTree:
    """Apply `function` to chunks of `size` points, and return its results in the points' order.

    A chunk holds points of one group. The last chunk of a group is filled with copies of its last
    point. Points of the group `SKIPPED` cost nothing, and their results are zeros. In NumPy at
    least one point must be computed. Inside `jit`, the number of chunks may depend on the data.

    Args:
        function: is called as `function(table, used, chunk)`.
        size: the number of points in a chunk.
        arrays: the inputs, from which the chunks are cut.
        group: each point's group, which counts from 0. If it is a JAX array, the loop is traced.
        tables: arrays with one row for each group, which is the `table` that `function` gets.
            Without them there is one group.
        sort_key: within a group, points with equal keys are kept together.
    """
    xp = namespace(group)
    count = len(group)
    groups = 1 if tables is None else length(tables)
    keys = [xp.where(group == SKIPPED, groups, group)]
    order = xp.lexsort(keys if sort_key is None else [sort_key, *keys])
    members = (group[:, None] == np.arange(groups)).sum(axis=0)
    starts = xp.cumsum(members) - members

    def run(table: PyTree, start: Array, members: Array, k: Array | int) -> PyTree:
        """Compute chunk k of a group."""
        used = xp.minimum(members - k * size, size)
        rows = order[start + k * size + padded_rows(size, used)]
        return function(table, used, select(arrays, rows))

    def zeros(results: PyTree, rows: int) -> PyTree:
        """Unlike `zeros`, `zeros_like` keeps the axes of a surrounding `shard_map`."""
        return jax.tree.map(
            lambda a: xp.zeros_like(order, a.dtype, shape=(rows, *a.shape[1:])), results
        )

    if xp is np:
        done = None
        for index, rows_of_group in enumerate(np.split(order, np.cumsum(members))[:groups]):
            for k in range(ceiling_division(members[index], size)):
                results = run(select(tables, index), starts[index], members[index], k)
                done = zeros(results, count) if done is None else done
                rows = rows_of_group[k * size : (k + 1) * size]
                for array, new in zip(*map(jax.tree.leaves, (done, results)), strict=True):
                    array[rows] = np.asarray(new)[: len(rows)]
        return done

    traced_once = jax.jit(run)  # for its shapes, and for the loop

    def run_group(done: PyTree, this_group: PyTree) -> tuple[PyTree, None]:
        """Store the results in the sorted order. The next group overwrites those of the copies."""
        _, start, members = this_group

        def step(k: Array, done: PyTree) -> PyTree:
            store = partial(lax.dynamic_update_slice_in_dim, start_index=start + k * size, axis=0)
            return jax.tree.map(store, done, traced_once(*this_group, k))

        chunk_count = ceiling_division(members, size)
        return lax.fori_loop(jnp.zeros_like(chunk_count), chunk_count, step, done), None

    by_group = jax.tree.map(jnp.asarray, (tables, starts, members))
    first_group = select(by_group, 0)
    empty = zeros(traced_once.eval_shape(*first_group, first_group[-1]), count + size)
    done, _ = run_group(empty, first_group) if groups == 1 else lax.scan(run_group, empty, by_group)
    return take(done, jnp.where(group == SKIPPED, count + size - 1, jnp.argsort(order)))
