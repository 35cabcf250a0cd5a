"""The few array operations that differ between NumPy, JAX on a CPU, and JAX on a GPU.

The engine is written once. With JAX arrays it is traced and compiled. With NumPy arrays it runs
immediately, which is faster for a small batch, because nothing has to be compiled.

A traced program has one of two forms. The native form is for a CPU, and calls the kernels of
`native/`. The plain form is all JAX, and is arranged for a GPU.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import reduce
from math import prod
from operator import add, itemgetter
from typing import TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Complex, Float, PyTree, Real
from numpy.typing import DTypeLike

from pfjax._errors import PrecisionWarning, warn
from pfjax._machine.native import compiler
from pfjax._types import Array, ArrayModule, Numeric, Tree

LANES = 8  # the doubles in a CPU's vector register; a grid's number of nodes is a multiple of it

_IS_PLAIN = ContextVar("is_plain", default=False)
_IS_STANDING_IN = ContextVar("is_standing_in", default=False)
_TALLEST_TILE = 256  # rows; XLA's CUDA compiler cuts a matrix product into tiles of at most this
_ALIGNMENT = 64  # bytes, a line of a CPU's cache

_Result = TypeVar("_Result")


@contextmanager
def _setting(variable: ContextVar[bool], value: bool) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def tracing_for(is_plain: bool) -> AbstractContextManager[None]:
    """Choose whether the code that is traced in this block has the plain or the native form."""
    return _setting(_IS_PLAIN, is_plain)


def standing_in(is_for_a_cpu: bool) -> AbstractContextManager[None]:
    """Say whether the plain form in this block will run on a CPU, in place of the native one."""
    return _setting(_IS_STANDING_IN, is_for_a_cpu)


def is_standing_in() -> bool:
    """Arranged for a GPU, the plain form would be up to twenty times slower on a CPU."""
    return _IS_STANDING_IN.get() or (not compiler.is_available() and jax.default_backend() == "cpu")


def in_plain_form() -> bool:
    """Return what the innermost `tracing_for` has chosen, or False outside of any."""
    return _IS_PLAIN.get()


def namespace(*trees: PyTree) -> ArrayModule:
    """Return `jax.numpy` if the arguments contain a JAX array, and `numpy` otherwise."""
    others = [leaf for leaf in jax.tree.leaves(trees) if type(leaf) is not np.ndarray]  # for speed
    return jnp if any(isinstance(leaf, jax.Array) for leaf in others) else np


@overload
def ceiling_division(a: int, b: int) -> int: ...
@overload
def ceiling_division(a: np.ndarray, b: int | np.ndarray) -> np.ndarray: ...
@overload
def ceiling_division(a: Array, b: int | Array) -> Array: ...
def ceiling_division(a: int | Array, b: int | Array) -> int | Array:
    """Return a / b rounded up, for integers or arrays of signed integers."""
    return -(-a // b)


def warn_if_below_double(dtype: np.dtype, name: str) -> None:
    """Warn if the argument called `name` holds floats with fewer digits than a double."""
    if jnp.issubdtype(dtype, np.floating) and dtype.itemsize < 8:
        warn(
            f"{name} is {dtype}, so the values belong to a point rounded to 7 digits or fewer. "
            "Pass float64: a NumPy array, or a JAX array made with jax_enable_x64 on.",
            PrecisionWarning,
        )


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Return an empty array that XLA reads without a copy, and that no vector load straddles."""
    size = prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    first = -memory.ctypes.data % _ALIGNMENT
    return memory[first : first + size].view(dtype).reshape(shape)


def stacked(*arrays: np.ndarray, dtype: DTypeLike | None = None) -> np.ndarray:
    """Stack arrays of different shapes. They are padded with zeros, and no axis is left empty."""
    shape = np.maximum(np.max([np.shape(array) for array in arrays], axis=0), 1)
    return np.array([np.pad(a, [(0, n) for n in shape - np.shape(a)]) for a in arrays], dtype=dtype)


def without_derivatives(arrays: Tree) -> Tree:
    return arrays if namespace(arrays) is np else lax.stop_gradient(arrays)


def varying_like(arrays: Tree, others: PyTree) -> Tree:
    """Under `shard_map`, tell JAX that these arrays differ between devices wherever others do.

    It cannot see that for a kernel's results, and a loop's start must already be like its end.
    """

    def varying(array: Array) -> frozenset[Hashable]:
        is_traced = isinstance(array, jax.core.Tracer)
        return jax.typeof(array).manual_axis_type.varying if is_traced else frozenset()

    def cast(array: Array) -> Array:
        missing = sorted(axes - varying(array), key=str)
        return lax.pcast(array, tuple(missing), to="varying") if missing else array

    axes = frozenset[Hashable]().union(*map(varying, jax.tree.leaves(others)))
    return jax.tree.map(cast, arrays)


def take(arrays: Tree, rows: Numeric, axis: int = 0) -> Tree:
    """Return the entries `rows` along an axis of each array.

    The indices must be in range. In return, JAX emits none of the bounds handling of `array[rows]`.
    """

    def gather(array: Array) -> Array:
        if namespace(array, rows) is np:
            return array.take(np.asarray(rows), axis)
        along = axis % array.ndim
        other_axes = tuple(k for k in range(array.ndim) if k != along)
        slice_sizes = [1 if k == along else size for k, size in enumerate(array.shape)]
        dimensions = lax.GatherDimensionNumbers(other_axes, (along,), (along,))
        return lax.gather(array, rows[:, None], dimensions, slice_sizes, mode="promise_in_bounds")

    return jax.tree.map(gather, arrays)


def as_complex(xp: ArrayModule, parts: Float[Array, "*batch part"]) -> Complex[Array, "*batch _"]:
    """Return complex numbers. The last axis of `parts` has all real parts, then all imaginary."""
    real, imaginary = xp.split(parts, 2, axis=-1)
    return real + 1j * imaginary if xp is np else lax.complex(real, imaginary)


def unfused(function: Callable[..., _Result], *arguments: PyTree) -> _Result:
    """Return `function(*arguments)`, and on a CPU keep XLA from fusing it with the code around it.

    On a CPU, a loop that mixes gathers or reshapes with other work is often not vectorised, and is
    then five times slower. `optimization_barrier` does not help, since XLA removes it before it
    fuses, and a pad or a conditional would cost time. A GPU needs the opposite, few kernels that
    write little, so there this is an ordinary call.
    """
    if namespace(arguments) is np or (in_plain_form() and not is_standing_in()):
        return function(*arguments)

    def inside(*arguments: PyTree) -> _Result:
        with set_xla_metadata(inlineable="true"):
            return function(*arguments)

    with set_xla_metadata(inlineable="false"):
        return jax.jit(inside)(*arguments)


def contract(spec: str, left: Numeric, right: Numeric) -> Array:
    """Return `einsum(spec, left, right)` for arrays of floats.

    NumPy's `einsum` does not call BLAS, whose rounding depends on its number of threads.
    """
    return namespace(left, right).einsum(spec, left, right)


def product(
    left: Real[Array, "row inner"], right: Real[Array, "inner column"]
) -> Real[Array, "row column"]:
    """Return the matrix product.

    XLA's CUDA compiler fails if it picks a tile with more rows than `left` has, so in the plain
    form a short matrix is padded with zeros.
    """
    rows = len(left)
    if in_plain_form() and 1 < rows < _TALLEST_TILE:
        return (jnp.pad(left, ((0, _TALLEST_TILE - rows), (0, 0))) @ right)[:rows]
    return contract("ij,jk->ik", left, right)


def node_sums(term: Callable[[slice], Array], nodes: int) -> Array:
    """Return the sum over all nodes, where `term(some_nodes)` has those nodes as its last axis.

    A reduction is slow on a CPU. There the nodes are added one vector register at a time, and a
    product with ones sums the last register.
    """
    if in_plain_form():
        return term(slice(nodes)).sum(axis=-1)
    pieces = (term(slice(start, start + LANES)) for start in range(0, nodes, LANES))
    return contract("...j,j->...", reduce(add, pieces), np.ones(LANES))


def fold(step: Callable[[Tree, PyTree], Tree], total: Tree, items: PyTree) -> Tree:
    """Apply `total = step(total, item)` for each item along the first axis of `items`.

    In JAX this is a loop, so `step` is compiled only once.
    """
    if namespace(total, items) is not np:
        return lax.scan(lambda total, item: (step(total, item), None), total, items)[0]
    for k in range(len(jax.tree.leaves(items)[0])):
        total = step(total, jax.tree.map(itemgetter(k), items))
    return total


def while_loop(
    condition: Callable[[Tree], Numeric | np.bool_], step: Callable[[Tree], Tree], state: Tree
) -> Tree:
    """Apply `state = step(state)` while the condition holds: `lax.while_loop`, also for NumPy."""
    if namespace(state) is not np:
        return lax.while_loop(condition, step, state)
    while condition(state):
        state = step(state)
    return state


@jax.custom_jvp
def with_derivatives_of(values: PyTree, others: PyTree) -> PyTree:
    """Return `values`, but give them the derivatives of `others`.

    If nothing is differentiated, the compiler removes the calculation of `others`.
    """
    return values


@with_derivatives_of.defjvp
def _slopes_of_the_others(
    primals: tuple[PyTree, PyTree], tangents: tuple[PyTree, PyTree]
) -> tuple[PyTree, PyTree]:
    return with_derivatives_of(*primals), tangents[1]
