"""Refuse compiled work in a forked child of a process that has started JAX.

The child has none of JAX's threads, and would wait for them for ever.
"""

import os
import sys

from pfjax._errors import PfjaxError

_THREADS = "/proc/self/task"

_started_in: int | None = None  # the process that has JAX's threads, if it is an ancestor


def _jax_has_started() -> bool:
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "_backends", None))


def _after_fork() -> None:
    global _started_in
    if _started_in is None and _jax_has_started():
        _started_in = os.getppid()


def watch() -> None:
    """Notice all later forks, and on Linux one that has left this process without threads."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)
    if _jax_has_started() and os.path.isdir(_THREADS) and len(os.listdir(_THREADS)) == 1:
        _after_fork()


def is_child() -> bool:
    return _started_in is not None


def refuse_child() -> None:
    if is_child():
        raise PfjaxError(
            f"this process is a fork of process {_started_in}, which had started JAX, and JAX "
            "hangs after a fork. Start workers with multiprocessing.get_context('spawn'), fork "
            "before the first call, or let pfjax share the work, with workers="
        )
