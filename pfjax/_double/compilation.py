"""Compile a program ahead of time, and keep its entries in JAX's disk cache sound."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import jax

_PREFIX = "pfjax"  # of our programs' names, and so of their entries
_ZSTANDARD = b"\x28\xb5\x2f\xfd"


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


def _drop_damaged_entries() -> None:
    """JAX never replaces an entry that it cannot read. Each new entry is checked once."""
    if not (name := jax.config.values["jax_compilation_cache_dir"]):
        return
    with suppress(OSError):  # a folder that is remote, read-only or not there yet
        stamp = Path(name) / f".{_PREFIX}-checked"
        checked = stamp.stat().st_mtime_ns if stamp.exists() else 0
        stamp.touch()
        for path in Path(name).glob(f"jit_{_PREFIX}*-cache"):
            if path.stat().st_ctime_ns >= checked and not _is_whole(path.read_bytes()):
                path.unlink()


def compiled(function: Callable[..., Any], arguments: Any, device: Any, options: Any) -> Any:
    """Return the executable for arguments of these shapes."""

    def program(*arguments: Any) -> Any:
        return function(*arguments)

    program.__name__ = _PREFIX
    lowered = jax.jit(program).lower(*jax.device_put(arguments, device))
    _drop_damaged_entries()
    return lowered.compile(options)
