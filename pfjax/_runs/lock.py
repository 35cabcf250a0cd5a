"""Let one run at a time own a folder.

The operating system holds the lock, so it ends with its process, however that ends. Lock
libraries leave their file behind, and this one has to go with its folder.
"""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pfjax._formats.records import Account

_TAKEN = (errno.EAGAIN, errno.EACCES)


class Busy(Exception):
    """Another run has the lock."""


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _locked(path: Path, account: Account) -> int | None:
    """Return the locked file's descriptor, or None if a run that just ended has removed it."""
    with suppress(FileExistsError):
        os.mkdir(path.parent)
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    except FileNotFoundError:
        if path.is_symlink() or path.parent.is_symlink():
            raise
        return None
    try:
        _take(descriptor)
    except OSError as error:
        if error.errno in _TAKEN:
            os.close(descriptor)
            raise Busy from None
        account.note(f"{path.parent} cannot be locked, so no other run must write the same output")
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None


@contextmanager
def owned(folder: Path, account: Account) -> Iterator[None]:
    """Make the folder and lock it, or raise `Busy`. If it is left empty, it is removed."""
    path = folder / "lock"
    while (descriptor := _locked(path, account)) is None:
        pass
    try:
        yield
    finally:
        with suppress(OSError):  # first, so that no run takes a lock on a file without a name
            path.unlink()
        os.close(descriptor)
        with suppress(OSError):
            if sys.platform == "win32":  # which removes no file that is open
                path.unlink()
            folder.rmdir()
