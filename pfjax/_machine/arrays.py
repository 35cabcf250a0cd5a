"""The few operations in which the kernel differs between NumPy, a CPU and a GPU.

The kernel is written once. ArrayInput JAX arrays it is traced and compiled. ArrayInput NumPy arrays it runs
at once, which is what a small batch wants.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import reduce
from operator import add, itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

from pfjax._types import ArrayModule, Numeric, Tree

LANES = 8  # every grid has a multiple of so many nodes

_GPU_LAYOUT = ContextVar("gpu_layout", default=False)
_TALLEST_TILE = 256


@contextmanager
def tracing_for(gpu_layout: bool) -> Iterator[None]:
    """Say whether what is traced in this block takes the form that suits a GPU."""
    token = _GPU_LAYOUT.set(gpu_layout)
    try:
        yield
    finally:
        _GPU_LAYOUT.reset(token)


def in_gpu_layout() -> bool:
    return _GPU_LAYOUT.get()


def namespace(*trees: Tree) -> ArrayModule:
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def take(arrays: Tree, rows: Numeric, axis: int = 0) -> Tree:
    """Gather rows that are known to exist, without the bounds handling of `array[rows]`."""

    def gather(array: Numeric) -> Any:
        if namespace(array, rows) is np:
            return array.take(rows, axis)
        along = axis % array.ndim
        kept = tuple(k for k in range(array.ndim) if k != along)
        sizes = [1 if k == along else size for k, size in enumerate(array.shape)]
        numbers = lax.GatherDimensionNumbers(kept, (along,), (along,))
        return lax.gather(array, rows[:, None], numbers, sizes, mode="promise_in_bounds")

    return jax.tree.map(gather, arrays)


def as_complex(xp: ArrayModule, parts: Numeric) -> Numeric:
    """Take real parts, followed along the last axis by imaginary parts, to complex numbers."""
    real, imaginary = xp.split(parts, 2, axis=-1)
    return real + 1j * imaginary if xp is np else lax.complex(real, imaginary)


def apart(function: Callable[..., Any], *arguments: Tree) -> Tree:
    """Call a function, and on a CPU keep XLA from merging it with the code before and after.

    There a loop that mixes gathers or reshapes with more work is often not vectorised, and five
    times slower. `optimization_barrier` is removed before fusion, and a pad or a conditional costs
    time. A GPU wants the opposite: few kernels, that write little.
    """
    if in_gpu_layout() or namespace(arguments) is np:
        return function(*arguments)

    def inside(*arguments: Tree) -> Any:
        with set_xla_metadata(inlineable="true"):
            return function(*arguments)

    with set_xla_metadata(inlineable="false"):
        return jax.jit(inside)(*arguments)


def contract(spec: str, left: Numeric, right: Numeric) -> Numeric:
    """Do `einsum`. NumPy's avoids BLAS, whose rounding depends on its number of threads."""
    return namespace(left, right).einsum(spec, left, right)


def product(left: Numeric, right: Numeric) -> Numeric:
    """Multiply matrices. XLA's CUDA compiler fails if it picks a tile taller than `left`."""
    if in_gpu_layout() and 1 < len(left) < _TALLEST_TILE:
        return (jnp.pad(left, ((0, _TALLEST_TILE - len(left)), (0, 0))) @ right)[: len(left)]
    return contract("ij,jk->ik", left, right)


def node_sums(term: Callable[[slice], Any], nodes: int) -> Any:
    """Sum `term(some nodes)` over its last axis; on a CPU a reduction is slow."""
    if in_gpu_layout():
        return term(slice(nodes)).sum(axis=-1)
    pieces = (term(slice(start, start + LANES)) for start in range(0, nodes, LANES))
    return contract("...j,j->...", reduce(add, pieces), np.ones(LANES))


def folded(step: Callable[[Tree, Tree], Tree], total: Tree, items: Tree) -> Tree:
    """Do `reduce` over the first axis of some arrays; in JAX as a loop, which compiles once."""
    if namespace(total, items) is not np:
        return lax.scan(lambda total, item: (step(total, item), None), total, items)[0]
    for k in range(len(jax.tree.leaves(items)[0])):
        total = step(total, jax.tree.map(itemgetter(k), items))
    return total


def repeated(goes_on: Callable[[Tree], Numeric], step: Callable[[Tree], Tree], now: Tree) -> Tree:
    """Do `lax.while_loop`, also in NumPy."""
    if namespace(now) is not np:
        return lax.while_loop(goes_on, step, now)
    while goes_on(now):
        now = step(now)
    return now


@jax.custom_jvp
def with_slope_of(values: Tree, others: Tree) -> Tree:
    """Return the values, with the derivatives of the others. Without any, those cost nothing."""
    return values


@with_slope_of.defjvp
def _slopes_of_the_others(primals: Tree, tangents: Tree) -> tuple[Tree, Tree]:
    return with_slope_of(*primals), tangents[1]


def ceiling_division(a: Any, b: Any) -> Any:
    return -(-a // b)
