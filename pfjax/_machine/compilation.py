"""Compile a program ahead of time, and keep it in pfjax's cache.

An entry is found by the function's name and static arguments, so a program in the cache is not
even traced. That needs no global setting of JAX.
"""

import os
import pickle
import platform
import re
import secrets
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from typing import Any, Generic, TypeVar

import jax
from jax import Device
from jax.experimental import serialize_executable
from jaxtyping import PyTree

from pfjax._errors import warn
from pfjax._machine import cache, forks, waiting
from pfjax._machine.isolation import own_threads
from pfjax._machine.native import calls, compiler

Built = TypeVar("Built")

_NOT_THE_COMPILERS = re.compile("cache|log|dump|traceback|platform|default_device|pallas|mosaic")
# What JAX_DISABLE_MOST_OPTIMIZATIONS would turn off.
_OPTIMISED = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
# Fast math would simplify away the rounding errors that compensated arithmetic is made of.
NO_FAST_MATH = {"xla_cpu_enable_fast_math": False, "xla_cpu_enable_fast_min_max": False}
_FAST_MATH_FLAG = re.compile(r"--xla_cpu_enable_fast_(math|min_max)(?!=(false|False|0)\b)")
_REMEMBERED = 128  # results of each `built_once`


def is_inside_jit() -> bool:
    """Return whether JAX is recording a program, as in `jit`, `scan` or `eval_shape`."""
    with jax.transfer_guard("allow"):
        return isinstance(jax.lax.neg(0), jax.core.Tracer)  # there even a constant is traced


def jit_without_fast_math(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """Do `jax.jit`, with a static first argument, and undo fast math in `XLA_FLAGS` if we can.

    Only the outermost `jit` takes options, so inside one of the user's we can only warn.
    """
    plain = jax.jit(function, static_argnums=0)
    protected = jax.jit(function, static_argnums=0, compiler_options=NO_FAST_MATH)

    def call(static: Hashable, *arguments: PyTree) -> PyTree:
        if not _FAST_MATH_FLAG.search(os.environ.get("XLA_FLAGS", "")):
            return plain(static, *arguments)
        is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))
        if not is_traced and not is_inside_jit():
            return protected(static, *arguments)
        warn(
            "XLA_FLAGS turns on fast math, which breaks pfjax's compensated arithmetic. Every "
            "point will be UNSTABLE, unless the outermost jax.jit has "
            f"compiler_options={NO_FAST_MATH}"
        )
        return plain(static, *arguments)

    return call


class built_once(Generic[Built]):
    """A decorator that remembers results. A thread waits if another is building the same one."""

    def __init__(self, build: Callable[..., Built]):
        self._build = build
        self._lookup_lock = Lock()
        self._slots = lru_cache(_REMEMBERED)(lambda *arguments: (Lock(), list[Built]()))
        self.cache_info = self._slots.cache_info

    def __call__(self, *arguments: Hashable) -> Built:
        forks.refuse_child()
        with self._lookup_lock:
            lock, results = self._slots(*arguments)
        with lock:
            if not results:
                results.append(self._build(*arguments))
        return results[0]


@lru_cache(maxsize=1)
def _machine() -> str:
    """Return what an executable depends on, beside its program. A home folder may be shared."""
    lines = [platform.machine(), cache.versions("jax", "jaxlib")]
    try:
        described = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        lines += [line for line in described if line.startswith(("model", "flags", "Features"))]
    except OSError:
        lines.append(platform.node())
    return "\n".join(lines)


def _settings() -> list[tuple[str, str]]:
    """Return all settings that the compiler may read."""
    options = sorted((name, str(value)) for name, value in jax.config.values.items())
    kept = [option for option in options if not _NOT_THE_COMPILERS.search(option[0])]
    return [("XLA_FLAGS", os.environ.get("XLA_FLAGS", "")), *kept]


def entry(kind: str, device: Device, key: object) -> str:
    """Return the name in the cache of something that depends on this machine's compiler."""
    memory = (device.memory_stats() or {}).get("bytes_limit")  # it fixes the size of a GPU's chunks
    xla = _machine(), _settings(), device.device_kind, device.client.platform_version, memory
    return cache.entry(kind, (xla, compiler.is_available(), key))


def _compile(
    function: partial[PyTree], name: str, shapes: PyTree, device: Device, options: dict[str, Any]
) -> jax.stages.Compiled:
    def program(*arguments: PyTree) -> PyTree:
        return function(*arguments)

    program.__name__ = name
    with waiting.notice_if_long(), jax.default_device(device):
        lowered = jax.jit(program).lower(*shapes)
        # XLA's older CPU emitters, where it has them, give code as fast in half the time.
        if device.platform == "cpu" and jax.__version_info__ < (0, 11):
            with suppress(jax.errors.JaxRuntimeError):
                return lowered.compile(options | {"xla_cpu_use_fusion_emitters": False})
        return lowered.compile(options)


def _remove_from_the_cache_of_jax(name: str) -> None:
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        with suppress(OSError):
            for path in Path(folder).glob(f"jit_{name}-*"):
                path.unlink()


def _load_or_compile(
    function: partial[PyTree], arguments: PyTree, device: Device, options: dict[str, Any]
) -> jax.stages.Compiled:
    sharding = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(lambda shape: shape.update(sharding=sharding), arguments)
    if cache.folder() is None:  # JAX's own cache may still keep it, as a remote one does
        return _compile(function, "pfjax", shapes, device, options)

    code = function.func.__module__, function.func.__name__, function.args
    name = entry("program", device, (code, jax.tree.flatten(arguments), device.id, options))
    if kept := cache.read(name):
        with suppress(Exception):  # whatever keeps it from loading, a new compilation mends
            kernels, (machine_code, inputs, outputs) = pickle.loads(kept)
            for kernel in kernels:
                kernel.register()
            return serialize_executable.deserialize_and_load(
                machine_code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    # An executable that comes out of JAX's cache can be saved, but then lacks its machine code.
    # A name that is new each time keeps it from coming out of there.
    unique_name = f"pfjax_{secrets.token_hex(8)}"
    program = _compile(function, unique_name, shapes, device, options)
    _remove_from_the_cache_of_jax(unique_name)
    with suppress(Exception):  # not every backend can save a program
        cache.write(
            name, pickle.dumps((calls.named_in(program), serialize_executable.serialize(program)))
        )
    return program


@built_once
def _executable(code: Any, shapes: Any, device: Device, options: Any) -> jax.stages.Compiled:
    structure, leaves = shapes
    arguments = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*leaf) for leaf in leaves])
    with own_threads(1) as submit:
        return submit(_load_or_compile, partial(*code), arguments, device, dict(options)).result()


def executable(
    function: partial[PyTree], arguments: PyTree, device: Device, **options: Any
) -> jax.stages.Compiled:
    """Return a function compiled for arguments of these shapes: from memory, from disk, or anew.

    The partial function's own arguments must be hashable, and their `repr` must say all that the
    code depends on. The options are XLA's.
    """
    leaves, structure = jax.tree.flatten(arguments)
    shapes = structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    all_options = tuple((_OPTIMISED | NO_FAST_MATH | options).items())
    return _executable((function.func, *function.args), shapes, device, all_options)
