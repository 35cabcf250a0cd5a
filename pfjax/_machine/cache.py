"""The user's cache folder. Whatever lies there can be made again, so no failure is an error."""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Tables = TypeVar("Tables")

VARIABLE = "PFJAX_CACHE_DIR"  # names the folder; empty, it turns the cache off

_SEAL = hashlib.sha256().digest_size
_OF_JAX = "JAX_COMPILATION_CACHE_DIR"
# An entry is named KIND-KEY, with 32 digits of key.
_KINDS = ("amplitudes", "kernel", "program", "tables", "waypoints")
_WORTH_KEEPING_SECONDS = 0.02
_MOST_BYTES = 1 << 30


def _named_folder() -> str | None:
    """Return what the user has set: our variable, or else the folder of JAX's own cache."""
    if VARIABLE in os.environ:
        return os.environ[VARIABLE]
    jax = sys.modules.get("jax")
    configured = jax and jax.config.values["jax_compilation_cache_dir"]
    return str(configured) if configured else os.environ.get(_OF_JAX)


def folder() -> Path | None:
    """Return the cache's folder, or None if the cache is off."""
    with suppress(RuntimeError):  # there is no home folder
        if (name := _named_folder()) is not None:
            return Path(name).expanduser() if name and "://" not in name else None
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pfjax"
    return None


def _created_folder() -> Path | None:
    if directory := folder():
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    return directory


def is_writable() -> bool:
    """Return whether a new entry would be kept."""
    with suppress(OSError, ValueError):
        if directory := _created_folder():
            return os.access(directory, os.W_OK)
    return False


@cache
def code_digest() -> str:
    """Return a digest of pfjax's code and tables; commits share a version number."""
    packages = map(import_module, ("pfjax", "pfjax.generated", "pfjax.precision"))
    paths = {path for package in packages for path in Path(package.__path__[0]).rglob("*.*")}
    kept = (path for path in paths if path.suffix in (".py", ".json", ".npz"))
    return hashlib.sha256(b"".join(sorted(path.read_bytes() for path in kept))).hexdigest()


def _drop_least_used(directory: Path) -> None:
    entries = [
        (p.lstat(), p) for kind in _KINDS for p in directory.glob(f"{kind}-{'[0-9a-f]' * 32}")
    ]
    total = 0
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if _is_private(status) and (total := total + status.st_size) > _MOST_BYTES:
            path.unlink()


def _seal(name: str, content: bytes) -> bytes:
    """It covers the name, since whoever can write to the folder can rename an entry."""
    return hashlib.sha256(name.encode() + b"\0" + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """Whether a file is the user's own, and nobody else can write it. Windows has no such bits."""
    return stat.S_ISREG(status.st_mode) and (
        not hasattr(os, "geteuid")
        or (status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
    )


def _open_plainly(path: str, flags: int) -> int:
    """Follow no link, and wait for no pipe."""
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))


def read(name: str) -> bytes | None:
    """Return an entry, unless it is missing, damaged or not private: a program in it is run."""
    with suppress(OSError, ValueError):
        if directory := folder():
            with open(directory / name, "rb", opener=_open_plainly) as file:
                entry = file.read() if _is_private(os.fstat(file.fileno())) else b""
            if _seal(name, entry[_SEAL:]) == entry[:_SEAL]:
                with suppress(OSError):  # a read-only cache works too
                    os.utime(directory / name)
                return entry[_SEAL:]
    return None


def write(name: str, content: bytes) -> None:
    """Let an entry appear whole or not at all, whoever else is writing it."""
    with suppress(OSError, ValueError):
        if directory := _created_folder():
            # The draft is for the user alone, whatever the umask.
            descriptor, draft = tempfile.mkstemp(dir=directory)
            try:
                with open(descriptor, "wb") as file:
                    file.write(_seal(name, content) + content)
                os.replace(draft, directory / name)
            finally:
                Path(draft).unlink(missing_ok=True)
            _drop_least_used(directory)


def versions(*packages: str) -> str:
    """Return the part of an entry's key that names the libraries which made it."""
    return " ".join(f"{name} {import_module(name).__version__}" for name in packages)


def entry(kind: str, key: object) -> str:
    """Return the name of an entry that this version of the code makes, from the key's `repr`."""
    text = repr((code_digest(), sys.version_info[:2], versions("numpy", "scipy"), key))
    return f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def on_disk(build: Callable[Arguments, Tables]) -> Callable[Arguments, Tables]:
    """A decorator that keeps the results of a pure function, unless they are quick to build.

    The `repr` of the arguments must say all that the result depends on.
    """

    @wraps(build)
    def cached(*arguments: Arguments.args, **options: Arguments.kwargs) -> Tables:
        name = entry("tables", (build.__module__, build.__name__, arguments, options))
        if kept := read(name):
            with suppress(Exception):  # whatever keeps it from loading, building it again mends
                return pickle.loads(kept)
        start = time.perf_counter()
        tables = build(*arguments, **options)
        if time.perf_counter() - start > _WORTH_KEEPING_SECONDS:
            with suppress(pickle.PicklingError, AttributeError):  # as for a local class
                write(name, pickle.dumps(tables, pickle.HIGHEST_PROTOCOL))
        return tables

    return cached
