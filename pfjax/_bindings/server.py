"""The child process of the C layer. Its standard input is a socket, which goes both ways.

A request starts with three 64-bit integers, and its arrays follow, as C has them:

    OPEN, the length of the flags, PROTOCOL   the flags
    EVALUATE, n, whether there is mu2         x [n, 6], mu2 [n]
    HARD, n, 1                                momenta [n, 6, 4], pdg [n, 6], mu2 [n]
    WEIGHTS, n, whether there is alpha_s      the same, and then the generator's alpha_s [n]

An answer starts with the length of an error's text, and that text. If it is empty, there follow

    to OPEN       the kind of call that it takes, the number of labels, their length; the labels
                  From protocol 2 on, the same follows for WEIGHTS, without the kind of call.
    to a call     values, errors and statuses
"""

import os
import select
import signal
import socket
import struct
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import IntEnum
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from pfjax._errors import PfjaxError

PROTOCOL = 2
_FIRST_PROTOCOL = 1  # the files that released versions wrote keep working
_WATCH_MILLISECONDS = 200
_NO_ERROR = struct.pack("=q", 0)  # the length of an empty text
_MAX_DESCRIPTORS = 1 << 20  # that are closed at the start

Message = Sequence[bytes | memoryview]


class Request(IntEnum):
    OPEN = 0
    EVALUATE = 1
    HARD = 2
    WEIGHTS = 3


class Service(Protocol):
    """What answers one kind of call on a handle."""

    request: Request
    labels: list[str]  # of all values of one point

    def __call__(self, *arrays: np.ndarray) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return the values, the errors and the statuses."""


def _exit_with_the_host(channel: socket.socket, host: int) -> None:
    """Wait until the host is gone, and then end this process.

    A fork of the host can keep the socket open, so the parent process is watched too.
    """
    poll = select.poll()
    poll.register(channel, select.POLLHUP)
    while not poll.poll(_WATCH_MILLISECONDS) and os.getppid() == host:
        pass
    os._exit(0)


def _ignore_signals_for_the_host() -> None:
    """Ignore Ctrl-C and the warnings of batch systems: the host decides what they mean."""
    with suppress(PermissionError):  # the leader of a session has its own group already
        os.setpgid(0, 0)  # the pfjax.c of version 0.2.0 starts us in the host's group
    # A batch system may send its warnings to every process of a job, whatever the group.
    warnings = (signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
    from_the_terminal = (signal.SIGTTOU, signal.SIGTTIN)  # they stop a group in the background
    for number in (*warnings, *from_the_terminal):
        signal.signal(number, signal.SIG_IGN)
    # pfjax.c has blocked the signals. Ignoring one for a moment discards it if it is waiting.
    for pending in signal.sigpending():
        handler = signal.signal(pending, signal.SIG_IGN)
        signal.signal(pending, signal.SIG_DFL if handler is None else handler)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])


def _connect() -> socket.socket:
    """Take the socket from standard input, and close all other files inherited from the host."""
    _ignore_signals_for_the_host()
    os.closerange(3, min(os.sysconf("SC_OPEN_MAX"), _MAX_DESCRIPTORS))
    nowhere = os.open(os.devnull, os.O_RDWR)
    while nowhere <= 2:  # the host had closed that standard stream, which is now /dev/null
        nowhere = os.open(os.devnull, os.O_RDWR)
    channel = socket.socket(fileno=os.dup(0))
    os.dup2(nowhere, 0)
    os.dup2(2, 1)
    threading.Thread(target=_exit_with_the_host, args=(channel, os.getppid()), daemon=True).start()
    return channel


def _read(channel: socket.socket, kind: type, *shape: int) -> np.ndarray:
    array: np.ndarray = np.empty(shape, kind)
    rest = array.reshape(-1).view(np.uint8).data
    while len(rest):
        count = channel.recv_into(rest)
        if not count:
            raise EOFError
        rest = rest[count:]
    return array


def _answer(channel: socket.socket, work: Callable[[], Message]) -> None:
    """Send what `work` returns, or else the text of whatever exception it raises."""
    try:
        parts = [_NO_ERROR, *work()]
    except Exception as error:
        message = (
            str(error) if isinstance(error, PfjaxError) else f"{type(error).__name__}: {error}"
        )
        text = message.encode(errors="replace")
        parts = [struct.pack("=q", len(text)), text]
    for part in parts:
        channel.sendall(part)


def _results(service: Service, arrays: list[np.ndarray]) -> Message:
    values, error, status = service(*arrays)
    outputs = (values, error, np.asarray(status, np.intc))
    return [np.ravel(output).view(np.uint8).data for output in outputs]


def _labels(service: Service | None) -> list[bytes]:
    """Return the number of a service's labels, their length and their text."""
    labels = service.labels if service else []
    text = "".join(f"{label}\0" for label in labels).encode()
    return [struct.pack("=2q", len(labels), len(text)), text]


def _arrays(channel: socket.socket, request: int, count: int, has_last: int) -> list[np.ndarray]:
    """Read the arrays of a call. The last one is mu2 or the generator's alpha_s."""
    if request == Request.EVALUATE:
        arrays = [_read(channel, float, count, 6)]
    else:
        arrays = [_read(channel, float, count, 6, 4), _read(channel, np.intc, count, 6)]
    if request == Request.WEIGHTS:
        arrays.append(_read(channel, float, count))
    default = 0.0 if request == Request.WEIGHTS else 1.0  # no known coupling, or a unit scale
    return [*arrays, _read(channel, float, count) if has_last else np.full(count, default)]


def serve(start: Callable[[str], list[Service]]) -> None:
    """Answer requests until the host is gone.

    `start` makes the services from the flags. The first one says what kind of handle it is.
    """
    channel = _connect()
    services: dict[int, Service] = {}  # by their request, once the flags have been accepted

    def opened() -> list[bytes]:
        if not _FIRST_PROTOCOL <= protocol <= PROTOCOL:
            raise PfjaxError("pfjax.c is from another version: run `pfjax bindings` again")
        first, *others = start(os.fsdecode(flags))
        services.update({service.request: service for service in (first, *others)})
        of_weights = _labels(services.get(Request.WEIGHTS)) if protocol > _FIRST_PROTOCOL else []
        return [struct.pack("=q", first.request), *_labels(first), *of_weights]

    with suppress(EOFError, ConnectionError):
        _, length, protocol = _read(channel, np.int64, 3).tolist()
        flags = _read(channel, np.uint8, length).tobytes()
        _answer(channel, opened)
        while services:
            request, count, has_last = _read(channel, np.int64, 3).tolist()
            arrays = _arrays(channel, request, count, has_last)
            _answer(channel, partial(_results, services[request], arrays))
    os._exit(0)
