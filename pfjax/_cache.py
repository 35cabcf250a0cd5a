"""The user's cache folder. Whatever lies there can be made again, so no failure is an error."""

import hashlib
import os
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

VARIABLE = "PFJAX_CACHE_DIR"  # names the folder; empty, it turns the cache off

_SEAL = hashlib.sha256().digest_size


def folder() -> Path | None:
    if VARIABLE in os.environ:
        return Path(os.environ[VARIABLE]) if os.environ[VARIABLE] else None
    with suppress(RuntimeError):  # no home
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pfjax"
    return None


def read(name: str) -> bytes | None:
    """Return an entry, unless it is missing or damaged."""
    with suppress(OSError):
        if place := folder():
            entry = (place / name).read_bytes()
            if hashlib.sha256(entry[_SEAL:]).digest() == entry[:_SEAL]:
                return entry[_SEAL:]
    return None


def write(name: str, content: bytes) -> None:
    """Let an entry appear whole or not at all, whoever else is writing it."""
    with suppress(OSError):
        if place := folder():
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=place) as scratch:
                draft = Path(scratch) / name
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(place / name)


def versions(*packages: str) -> str:
    """Return the part of an entry's key that names the libraries which made it."""
    return " ".join(f"{name} {import_module(name).__version__}" for name in packages)
