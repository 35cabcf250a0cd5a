"""Tell a person at a terminal why nothing seems to happen."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Lock, Timer

from pfjax._machine import cache

_PATIENCE_SECONDS = 3.0
_NOT_YET_SAID = Lock()  # whoever gives the notice takes it, and never releases it


def _is_watched() -> bool:
    """Return whether the standard error stream is a terminal or a notebook's cell."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


def _give_notice() -> None:
    with suppress(OSError, ValueError):  # the stream is closed
        if not _is_watched() or not _NOT_YET_SAID.acquire(blocking=False):
            return
        if cache.is_writable():
            future = f"This happens only once for each program: they are kept in {cache.folder()}."
        else:
            future = f"It would happen only once if {cache.VARIABLE} named a writable folder."
        from tqdm import tqdm  # it keeps a progress bar whole

        tqdm.write(f"pfjax is compiling, which can take a minute or two. {future}", sys.stderr)


@contextmanager
def notice_if_long() -> Iterator[None]:
    """Say that pfjax is compiling, once in a process, if the block takes more than a moment."""
    timer = Timer(_PATIENCE_SECONDS, _give_notice)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
