"""Make Ctrl-C end the command, wherever it lands.

Python raises `KeyboardInterrupt` in whatever code is running. A garbage collector's callback
drops it, and an extension that is being imported aborts on it. So during an import the process
ends at once, and at other times a timer ends it if the exception has not.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from traceback import walk_stack
from types import FrameType
from typing import NoReturn

EXIT_CODE = 130
_GRACE = 2.0  # seconds for tidying up

_received = threading.Event()
_reporting = threading.RLock()


def happened() -> bool:
    return _received.is_set()


def report() -> None:
    print("pfjax: interrupted; a run with --output continues with --resume", file=sys.stderr)


def leave() -> NoReturn:
    """Exit without waiting for a thread that is still compiling."""
    _reporting.acquire()  # and never release it: the timer and the main thread may both come here
    report()
    for stream in (sys.stderr, sys.stdout):
        with suppress(OSError, ValueError, RuntimeError):
            stream.flush()
    os._exit(EXIT_CODE)


def _on_signal(_: int, frame: FrameType | None) -> None:
    if any("importlib._bootstrap" in caller.f_code.co_filename for caller, _ in walk_stack(frame)):
        leave()
    if not happened():
        _received.set()
        timer = threading.Timer(_GRACE, leave)
        timer.daemon = True
        timer.start()
    raise KeyboardInterrupt


def _on_dropped_exception(dropped: "sys.UnraisableHookArgs") -> None:
    if not happened():
        sys.__unraisablehook__(dropped)


def watch() -> None:
    """Install the handler for Ctrl-C."""
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as it is under nohup or &
        signal.signal(signal.SIGINT, _on_signal)
        sys.unraisablehook = _on_dropped_exception
