"""Compile a program ahead of time, and keep it on disk.

If the user has given JAX a compilation cache, that serves, and we only keep our entries in it
sound. Otherwise the executable goes to our own cache, which needs no global setting of JAX.
"""

import hashlib
import os
import pickle
import platform
import re
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from importlib import import_module
from pathlib import Path
from threading import RLock
from typing import Any

import jax
from jax import Device
from jax.experimental import serialize_executable

from pfjax._errors import warn
from pfjax._machine import cache, forks
from pfjax._types import Tree

_PREFIX = "pfjax"  # of our programs' names, and so of their entries
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_BUILDING = RLock()
_NOT_THE_COMPILERS = re.compile("cache|log|dump|traceback|platform|default_device|pallas|mosaic")
# What JAX_DISABLE_MOST_OPTIMIZATIONS would turn off.
_OPTIMISED = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}
# Fast math would simplify away the rounding errors that compensated arithmetic is made of.
NO_FAST_MATH = {"xla_cpu_enable_fast_math": False, "xla_cpu_enable_fast_min_max": False}
_FAST_MATH_FLAG = re.compile(r"--xla_cpu_enable_fast_(math|min_max)(?!=(false|False|0)\b)")


def _is_whole(entry: bytes) -> bool:
    """JAX compresses an entry with Zstandard where it can, and else with zlib."""
    for name in ("compression.zstd", "zstandard") if entry.startswith(_ZSTANDARD) else ():
        with suppress(ImportError):
            module = import_module(name)
            with suppress(module.ZstdError):
                return bool(module.decompress(entry))
    with suppress(zlib.error):
        return bool(zlib.decompress(entry))
    return False


def _drop_damaged_entries(name: str) -> None:
    """JAX never replaces an entry that it cannot read. Each new entry is checked once."""
    with suppress(OSError):  # a folder that is remote, read-only or not there yet
        stamp = Path(name) / f".{_PREFIX}-checked"
        checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
        stamp.touch()
        for path in Path(name).glob(f"jit_{_PREFIX}*-cache"):
            if path.stat().st_ctime_ns >= checked and not _is_whole(path.read_bytes()):
                path.unlink()


def jit_without_fast_math(function: Callable[..., Any]) -> Callable[..., Any]:
    """Do `jax.jit`, with a static first argument, and undo fast math in `XLA_FLAGS` if we can.

    Only the outermost `jit` takes options, so inside one of the user's we can only warn.
    """
    plain = jax.jit(function, static_argnums=0)
    protected = jax.jit(function, static_argnums=0, compiler_options=NO_FAST_MATH)

    def call(static: Hashable, *arguments: Tree) -> Any:
        if not _FAST_MATH_FLAG.search(os.environ.get("XLA_FLAGS", "")):
            return plain(static, *arguments)
        probe = jax.lax.neg(0)  # inside `jit` even this is traced
        if not any(isinstance(a, jax.core.Tracer) for a in jax.tree.leaves((probe, arguments))):
            return protected(static, *arguments)
        warn(
            "XLA_FLAGS turns on fast math, which breaks pfjax's compensated arithmetic. Every "
            "point will be UNSTABLE, unless the outermost jax.jit has "
            f"compiler_options={NO_FAST_MATH}, as that of for_torch does"
        )
        return plain(static, *arguments)

    return call


def one_at_a_time(function: Callable[..., Any]) -> Callable[..., Any]:
    """Keep two threads from building the same thing, where `function` remembers its results."""

    def locked(*arguments: Tree) -> Any:
        forks.refuse_child()
        with _BUILDING:
            return function(*arguments)

    return locked


@lru_cache(maxsize=1)
def _machine() -> str:
    """Return what an executable depends on, beside its program. A home folder may be shared."""
    lines = [platform.machine(), cache.code_digest()]
    try:
        described = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        lines += [line for line in described if line.startswith(("model", "flags", "Features"))]
    except OSError:
        lines.append(platform.node())
    return "\n".join([*lines, cache.versions("jax", "jaxlib", "numpy", "scipy")])


def _settings() -> list[tuple[str, str]]:
    """Return all settings that the compiler may read."""
    options = sorted((name, str(value)) for name, value in jax.config.values.items())
    kept = [option for option in options if not _NOT_THE_COMPILERS.search(option[0])]
    return [("XLA_FLAGS", os.environ.get("XLA_FLAGS", "")), *kept]


def entry(kind: str, device: Device, key: object) -> str:
    """Return the name in the cache of something that this machine makes, by the key's `repr`."""
    text = repr((_machine(), _settings(), device.device_kind, device.client.platform_version, key))
    return f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def _compile(lowered: jax.stages.Lowered, device: Device, options: dict[str, Any]) -> Any:
    """XLA's older CPU emitters, where it has them, give code as fast in half the time."""
    if device.platform == "cpu" and jax.__version_info__ < (0, 11):
        with suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(options | {"xla_cpu_use_fusion_emitters": False})
    return lowered.compile(options)


def compiled(
    function: partial[Tree],
    arguments: Tree,
    device: Device,
    options: dict[str, Any],
    key: object = None,
) -> Any:
    """Return the executable for arguments of these shapes.

    `function` is a `partial`; `key` names whatever else its code depends on.
    """

    def program(*arguments: Tree) -> Any:
        return function(*arguments)

    options = _OPTIMISED | NO_FAST_MATH | options
    program.__name__, place = _PREFIX, jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=place), arguments
    )
    if folder := jax.config.values["jax_compilation_cache_dir"]:
        _drop_damaged_entries(folder)
        return _compile(jax.jit(program).lower(*shapes), device, options)
    leaves, tree = jax.tree.flatten(shapes)
    types = [(leaf.shape, leaf.dtype) for leaf in leaves]
    code = function.func.__name__, function.args, key
    name = entry("program", device, (code, tree, types, device.id, options))
    if kept := cache.read(name):
        with suppress(Exception):  # whatever keeps it from loading, compiling anew mends
            code, inputs, outputs = pickle.loads(kept)
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, backend=device.client, execution_devices=[device]
            )
    executable = _compile(jax.jit(program).lower(*shapes), device, options)
    with suppress(Exception):  # not every backend can save a program
        cache.write(name, pickle.dumps(serialize_executable.serialize(executable)))
    return executable
