"""Decide when to compile, and share points among the devices and threads, channel by channel."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Device
from jaxtyping import Int

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._engine import chunking
from pfjax._engine.integrals import Integrals
from pfjax._machine import chunks, devices, forks
from pfjax._machine.arrays import ceiling_division
from pfjax._machine.isolation import own_threads
from pfjax._types import Indices

Finished = TypeVar("Finished")

WORTH_COMPILING = 512  # points; NumPy takes as long for these as loading a program from the cache
_WORTH_COMPILING_DOUBLE_DOUBLE = 48
_LEAST_FILL = 0.75  # of a full chunk on a GPU; fewer points go in small chunks
_BLOCK = 4096  # points prepared at a time, which bounds the memory beyond the result
_POINTS_SO_FAR = Counter[Hashable]()  # in this process, for each kind of work


class Worker(NamedTuple):
    """The engine, set up for one channel on one device."""

    sizes: chunking.Sizes
    integrate: Callable[..., Integrals] | None  # takes points and their target accuracies


def block_size(on_a_cpu: int = _BLOCK) -> int:
    """Return the points to take at a time, so that every GPU gets a full chunk."""
    targets = devices.current()
    return len(targets) * chunking.LARGEST_CHUNK if devices.is_gpu(targets[0]) else on_a_cpu


def is_worth_compiling(work: Hashable, arithmetic: Arithmetic | None, count: int) -> bool:
    """Count so many more points of this work, and say whether they get the compiled program."""
    _POINTS_SO_FAR[work, arithmetic] += count
    if arithmetic == DOUBLE:
        return _POINTS_SO_FAR[work, arithmetic] >= WORTH_COMPILING
    can_compile = arithmetic is not None and not forks.is_child()  # a child still gets its digits
    return can_compile and _POINTS_SO_FAR[work, arithmetic] >= _WORTH_COMPILING_DOUBLE_DOUBLE


def _call_sizes(sizes: chunking.Sizes, is_gpu: bool, count: int, shares: int) -> list[int]:
    """Return the points of each call of the engine, so that they add up to equal `shares`."""
    share_size = ceiling_division(count, shares * sizes.smallest) * sizes.smallest
    calls = []
    for start in range(0, count, share_size):
        full, rest = divmod(min(share_size, count - start), sizes.largest)
        calls += [sizes.largest] * full
        if is_gpu and rest < _LEAST_FILL * sizes.largest:
            small, rest = divmod(rest, sizes.smallest)
            calls += [sizes.smallest] * small
        if rest:
            calls.append(rest)
    return calls


def share(
    channel: Int[np.ndarray, " point"],
    build: Callable[[int, Device], Worker],
    work: Callable[[Worker, Device, Indices], Finished],
    threads: int | None,
) -> Iterator[Finished]:
    """Yield `work(build(channel, device), device, rows)`, for all points that are not skipped."""

    def quietly(worker: Worker, device: Device, rows: Indices) -> Finished:
        with np.errstate(all="ignore"):
            return work(worker, device, rows)

    targets = devices.current()
    first = targets[0]
    is_gpu = devices.is_gpu(first)
    processors = len(targets) if is_gpu else max(devices.cores(), len(targets))
    load = dict.fromkeys(targets, 0)
    calls = []
    # A thread more than there are cores or devices keeps them busy while one is in Python.
    with own_threads(threads or processors + (processors > 1)) as submit:
        for number in np.unique(channel[channel != chunks.SKIPPED]).tolist():
            waiting = np.flatnonzero(channel == number)
            workers = {first: submit(build, number, first).result()}
            sizes = _call_sizes(workers[first].sizes, is_gpu, len(waiting), threads or processors)
            for rows in np.split(waiting, np.cumsum(sizes)[:-1]):
                device = min(load, key=load.__getitem__)
                if device not in workers:
                    workers[device] = submit(build, number, device).result()
                load[device] += len(rows)
                calls.append((workers[device], device, rows))
        futures = deque(submit(quietly, *call) for call in calls)
        while futures:
            yield futures.popleft().result()
