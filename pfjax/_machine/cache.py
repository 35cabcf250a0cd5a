"""The user's cache folder. Whatever lies there can be made again, so no failure is an error."""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

VARIABLE = "PFJAX_CACHE_DIR"  # names the folder; empty, it turns the cache off

_SEAL = hashlib.sha256().digest_size
_OF_JAX = "JAX_COMPILATION_CACHE_DIR"
_KINDS = ("amplitudes", "program", "waypoints")  # an entry is KIND-KEY, with 32 digits of key
_MOST_BYTES = 1 << 30


def folder() -> Path | None:
    with suppress(RuntimeError):  # no home
        for variable in (VARIABLE, _OF_JAX):
            if (name := os.environ.get(variable)) is not None:
                return Path(name).expanduser() if name and "://" not in name else None
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pfjax"
    return None


@cache
def code_digest() -> str:
    """Return a digest of pfjax's code and tables; commits share a version number."""
    packages = map(import_module, ("pfjax", "pfjax.generated", "pfjax.precision"))
    paths = {path for package in packages for path in Path(package.__path__[0]).rglob("*.*")}
    kept = (path for path in paths if path.suffix in (".py", ".json", ".npz"))
    return hashlib.sha256(b"".join(sorted(path.read_bytes() for path in kept))).hexdigest()


def _drop_least_used(place: Path) -> None:
    entries = [(p.lstat(), p) for kind in _KINDS for p in place.glob(f"{kind}-{'[0-9a-f]' * 32}")]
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
        if place := folder():
            with open(place / name, "rb", opener=_open_plainly) as file:
                entry = file.read() if _is_private(os.fstat(file.fileno())) else b""
            if _seal(name, entry[_SEAL:]) == entry[:_SEAL]:
                with suppress(OSError):  # a read-only cache serves too
                    os.utime(place / name)
                return entry[_SEAL:]
    return None


def write(name: str, content: bytes) -> None:
    """Let an entry appear whole or not at all, whoever else is writing it."""
    with suppress(OSError, ValueError):
        if place := folder():
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(
                dir=place
            )  # for the user alone, whatever the umask
            try:
                with open(descriptor, "wb") as file:
                    file.write(_seal(name, content) + content)
                os.replace(draft, place / name)
            finally:
                Path(draft).unlink(missing_ok=True)
            _drop_least_used(place)


def versions(*packages: str) -> str:
    """Return the part of an entry's key that names the libraries which made it."""
    return " ".join(f"{name} {import_module(name).__version__}" for name in packages)
