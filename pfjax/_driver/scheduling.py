"""Choose the program, and share points among the devices and threads, channel by channel."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from jax import Device

from pfjax._basis.system import Request, system
from pfjax._driver.settings import Settings
from pfjax._engine import chunking, plan, stretches
from pfjax._engine.kernel import Points
from pfjax._engine.points import Prepared
from pfjax._engine.refined import Refined, Walker
from pfjax._engine.rules import Grid
from pfjax._engine.runner import Quick
from pfjax._engine.stretches import Integrals, Integrator
from pfjax._machine import devices
from pfjax._machine.isolation import own_threads
from pfjax._status import Status
from pfjax._types import ByPoint, Indices


class Worker(Protocol):
    """Evaluates one request in one channel."""

    device: Device
    size: int  # the points of the smallest chunk
    capacity: int  # the most that it takes at a time


Built = TypeVar("Built", bound=Worker)
Finished = TypeVar("Finished")
Method = Callable[[Integrator, Points, float], Integrals]

WORTH_TUNING = 512  # points; NumPy takes as long for these as loading a program from the cache
_LEAST_FILL = 0.75  # of a full chunk on a GPU; fewer points go in small chunks
# With so many components of weight 3, each channel repays a program of its own, since a shared one
# evaluates the letters of all. With more they all need the same, and with fewer it matters little.
_UNLIKE_CHANNELS = range(100, 600)

_BLOCK = 4096  # points prepared at a time, which bounds the memory beyond the result
_SERVED = Counter[Any]()  # the points so far, by request and settings


def block_size(on_a_cpu: int = _BLOCK) -> int:
    """Return the points to take at a time, so that every GPU gets a full chunk."""
    targets = devices.current()
    return len(targets) * chunking.LARGEST_CHUNK if devices.is_gpu(targets[0]) else on_a_cpu


def is_worth_tuning(work: Hashable, count: int, enough: float) -> bool:
    """Count so many more points of this work, and say whether they get the compiled program."""
    _SERVED[work] += count
    return _SERVED[work] >= enough


def _integrator(
    request: Request, settings: Settings, lean: bool, channel: int, device: Device
) -> Integrator:
    if not settings.tuned:
        quick = Quick(request, channel, settings.rule, settings.tolerance, device)
        return Integrator(quick, request.region, None)
    is_apart = lean and (not channel or len(system(request, 0).components[3]) in _UNLIKE_CHANNELS)
    channels = (channel,) if is_apart else request.region.positions
    grid = plan.grid_for(request, channels, settings.rule, settings.tolerance, near=lean)
    return stretches.tuned(request, channels, channel, grid, device)


def _cuts(runner: Worker, count: int, units: int) -> list[int]:
    """Return the points of each call; so many devices or cores get equal shares."""
    share, sizes = -(-count // (units * runner.size)) * runner.size, []
    for start in range(0, count, share):
        full, rest = divmod(min(share, count - start), runner.capacity)
        sizes += [runner.capacity] * full
        if devices.is_gpu(runner.device) and rest < _LEAST_FILL * runner.capacity:
            full, rest = divmod(rest, runner.size)
            sizes += [runner.size] * full
        sizes += [rest] * (rest > 0)
    return sizes


def share(
    prepared: Prepared,
    build: Callable[[int, Device], Built],
    work: Callable[[Built, Indices], Finished],
    workers: int | None,
) -> Iterator[Finished]:
    """Yield `work(build(channel, device), chunk)` for chunks of the good points, from threads."""

    def quietly(worker: Built, chunk: Indices) -> Finished:
        with np.errstate(all="ignore"):
            return work(worker, chunk)

    targets, good, jobs = devices.current(), prepared.status == Status.OK, []
    units = len(targets) if devices.is_gpu(targets[0]) else max(devices.cores(), len(targets))
    load = dict.fromkeys(targets, 0)
    # A thread more than there are cores or devices keeps them busy while one is in Python.
    with own_threads(workers or units + (units > 1)) as submit:
        for channel in np.unique(prepared.channel[good]).tolist():
            waiting = np.flatnonzero(good & (prepared.channel == channel))
            built = {targets[0]: submit(build, channel, targets[0]).result()}
            sizes = _cuts(built[targets[0]], len(waiting), workers or units)
            for chunk in np.split(waiting, np.cumsum(sizes)[:-1]):
                device = min(load, key=load.__getitem__)
                if device not in built:
                    built[device] = submit(build, channel, device).result()
                load[device] += len(chunk)
                jobs.append((built[device], chunk))
        futures = deque(submit(quietly, *job) for job in jobs)
        while futures:
            yield futures.popleft().result()


def integrate(
    request: Request,
    prepared: Prepared,
    method: Method,
    settings: Settings,
    finish: Callable[[Indices, Integrals, Device], Finished],
    lean: bool = True,
    enough: float = 0.0,
) -> Iterator[Finished]:
    """Yield `finish(chunk, integrals, device)`, which runs in the chunk's thread.

    If `lean`, paths start from waypoints, and channels may get smaller programs of their own.
    If not, there is less to prepare for points of all channels. No retry needs to go below the
    tolerance `enough`.
    """

    def work(integrator: Integrator, chunk: Indices) -> Finished:
        return finish(
            chunk, method(integrator, prepared.points.rows(chunk), enough), integrator.device
        )

    return share(prepared, partial(_integrator, request, settings, lean), work, settings.workers)


def refine(
    request: Request,
    prepared: Prepared,
    grid: Grid,
    aims: ByPoint,
    settings: Settings,
    finish: Callable[[Indices, Refined, Device], Finished],
) -> Iterator[Finished]:
    """Do the same in double-double, with errors near the `aims`."""

    def work(walker: Walker, chunk: Indices) -> Finished:
        return finish(chunk, walker(prepared.points.rows(chunk), aims[chunk]), walker.device)

    build = partial(Walker, request, grid, bool(settings.tuned))
    return share(prepared, build, work, settings.workers)
