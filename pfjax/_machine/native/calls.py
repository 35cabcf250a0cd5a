"""Call a kernel: at once on NumPy arrays, or as a custom call in a program that JAX traces."""

import ctypes
import os
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import mlir
from jaxtyping import PyTree
from numpy.typing import DTypeLike

from pfjax._machine.arrays import aligned_empty, in_plain_form, namespace, standing_in, varying_like
from pfjax._machine.isolation import standard_modes
from pfjax._machine.native import compiler, frames
from pfjax._types import Array

_LOADING = Lock()
_ADDRESSES: dict["Kernel", int] = {}
_REGISTERED: list["Kernel"] = []  # with XLA

if hasattr(os, "register_at_fork"):  # a child must not inherit a compiler that is half way through
    os.register_at_fork(
        before=_LOADING.acquire, after_in_parent=_LOADING.release, after_in_child=_LOADING.release
    )


class Definition(NamedTuple):
    """A kernel's arrays, each as "axis axis ..." or as (dtype, "axis axis ..."), and its code.

    Without a dtype an array holds the kernel's numbers. `frames.Parameter` explains the axes.
    """

    arguments: dict[str, str | tuple[DTypeLike, str]]
    results: dict[str, str]  # a kernel keeps no state, so its working memory is a result too
    body: Callable[..., None]  # takes a `Code`, and each array as a `Buffer` under its name


@dataclass(frozen=True)
class Kernel:
    """The machine code of `define(dtype, lanes, *static)`, for vectors of so many lanes."""

    define: Callable[..., Definition]
    dtype: np.dtype  # float64 for doubles, and complex128 for double-doubles
    lanes: int
    static: tuple[Hashable, ...] = ()

    @staticmethod
    def of(define: Callable[..., Definition], dtype: DTypeLike, *static: Hashable) -> "Kernel":
        return Kernel(define, np.dtype(dtype), compiler.register_lanes(), static)

    @property
    def name(self) -> str:
        words = "pfjax", self.define.__name__.strip("_"), self.dtype, self.lanes, *self.static
        return "_".join(map(str, words))

    def _module(self) -> Any:
        arguments, results, body = self.define(self.dtype, self.lanes, *self.static)

        def parameter(name: str, described: str | tuple[DTypeLike, str]) -> frames.Parameter:
            dtype, axes = (self.dtype, described) if isinstance(described, str) else described
            return frames.Parameter(name, np.dtype(dtype), tuple(axes.split()))

        taken = [parameter(*item) for item in arguments.items()]
        given = [parameter(*item) for item in results.items()]
        return frames.handler(self.name, taken, given, body)

    def _address(self) -> int:
        with _LOADING:
            if self not in _ADDRESSES:
                _ADDRESSES[self] = compiler.loaded(self.name, self._module)
            return _ADDRESSES[self]

    def register(self) -> None:
        """Make the kernel known to XLA, before a program that calls it is compiled or loaded."""
        function = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(self._address())
        with _LOADING:
            if self not in _REGISTERED:
                jax.ffi.register_ffi_target(self.name, jax.ffi.pycapsule(function), platform="cpu")
                _REGISTERED.append(self)

    def __call__(self, arrays: Sequence[Array], shapes: Sequence[tuple[int, ...]]) -> list[Array]:
        """Return the results, which have these shapes. A kernel refuses shapes that do not fit."""
        if namespace(arrays) is np:
            results = [aligned_empty(shape, self.dtype) for shape in shapes]
            frames.call(self._address(), list(map(np.ascontiguousarray, arrays)), results)
            return list(results)
        self.register()
        described = [jax.ShapeDtypeStruct(shape, self.dtype) for shape in shapes]
        return varying_like(list(jax.ffi.ffi_call(self.name, described)(*arrays)), arrays)


def named_in(program: jax.stages.Compiled) -> list[Kernel]:
    """Return the kernels that another process must register, before it loads this program."""
    text = (program.as_text() or "") if _REGISTERED else ""
    return [kernel for kernel in list(_REGISTERED) if f'"{kernel.name}"' in text]


def is_used_for(*arrays: PyTree) -> bool:
    """Return whether the kernels compute with these arrays, and not the plain form."""
    return compiler.is_available() and (namespace(arrays) is np or not in_plain_form())


def padded_lanes(array: Array, multiple: int) -> Array:
    """Pad the last axis with zeros, up to a multiple of some number."""
    if missing := -array.shape[-1] % multiple:
        zeros = np.zeros((*array.shape[:-1], missing), array.dtype)
        return namespace(array).concatenate([array, zeros], axis=-1)
    return array


_NATIVE_OR_PLAIN = Primitive("pfjax_native_or_plain")
_NATIVE_OR_PLAIN.multiple_results = True


def native_or_plain(
    native: Callable[..., PyTree], plain: Callable[..., PyTree], *arrays: PyTree
) -> PyTree:
    """Return `native(*arrays)`, but trace `plain` instead if the program must do without kernels.

    That is so for another platform, and for `jax.export`, whose programs run without pfjax. Only
    the lowering knows either. JAX must neither differentiate this call nor apply `vmap` to it.
    """
    leaves, structure = jax.tree.flatten(arrays)
    jaxpr, shapes = jax.make_jaxpr(native, return_shape=True)(*arrays)

    def plain_of_leaves(*leaves: Array) -> list[Array]:
        with standard_modes(), jax.enable_x64(True):
            return jax.tree.leaves(plain(*jax.tree.unflatten(structure, leaves)))

    forms = {"native": jaxpr_as_fun(jaxpr), "plain": plain_of_leaves}
    results = _NATIVE_OR_PLAIN.bind(*leaves, types=tuple(jaxpr.out_avals), **forms)
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _lowering(context: Any, *operands: Any, types: Any, native: Any, plain: Any) -> Any:
    module = context.module_context
    is_for_a_cpu = tuple(module.platforms) == ("cpu",)
    has_kernels = is_for_a_cpu and not module.lowering_parameters.for_export
    with standing_in(is_for_a_cpu):
        return mlir.lower_fun(native if has_kernels else plain)(context, *operands)


def _at_once(*arrays: Array, **functions: Any) -> list[Array]:
    with jax.disable_jit(False):
        return list(jax.jit(partial(_NATIVE_OR_PLAIN.bind, **functions))(*arrays))


_NATIVE_OR_PLAIN.def_impl(_at_once)
_NATIVE_OR_PLAIN.def_abstract_eval(lambda *_, types, **forms: types)
mlir.register_lowering(_NATIVE_OR_PLAIN, _lowering)
