"""Choose the program, and share points among the devices and threads, channel by channel."""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from pfjax._basis.system import Request
from pfjax._driver.settings import Settings
from pfjax._engine import chunking, plan, stretches
from pfjax._engine.kernel import Points
from pfjax._engine.points import Prepared
from pfjax._engine.runner import Quick, Runner
from pfjax._engine.stretches import Integrals, Integrator
from pfjax._machine import devices
from pfjax._machine.isolation import own_threads
from pfjax._status import Status
from pfjax._types import Device

Finished = TypeVar("Finished")
Method = Callable[[Integrator, Points], Integrals]

WORTH_TUNING = 512  # points; NumPy takes as long for these as loading a program from the cache
_LEAST_FILL = 0.75  # of a full chunk on a GPU; fewer points go in small chunks

_BLOCK = 4096  # points prepared at a time, which bounds the memory beyond the result
_SERVED = Counter[Any]()  # the points so far, by request and settings


def block_size(on_a_cpu: int = _BLOCK) -> int:
    """Return the points to take at a time, so that every GPU gets a full chunk."""
    targets = devices.current()
    return len(targets) * chunking.LARGEST_CHUNK if devices.is_wide(targets[0]) else on_a_cpu


def is_worth_tuning(work: Hashable, settings: Settings, count: int) -> bool:
    """Count so many more points of this work, and say whether they get the compiled program."""
    if settings.tuned is not None:
        return settings.tuned
    key = work, settings.rule, settings.tolerance
    _SERVED[key] += count
    return _SERVED[key] >= WORTH_TUNING


def _integrator(
    request: Request, channel: int, settings: Settings, lean: bool, device: Device
) -> Integrator:
    if not settings.tuned:
        quick = Quick(request, channel, settings.rule, settings.tolerance, device)
        return Integrator(quick, request.region, None)
    channels = (0,) if lean and not channel else tuple(range(len(request.region.channels)))
    grid = plan.grid_for(request, channels, settings.rule, settings.tolerance, near=lean)
    return stretches.tuned(request, channels, channel, grid, device)


def _cuts(runner: Runner, count: int, units: int) -> list[int]:
    """Return the points of each call; so many devices or cores get equal shares."""
    share, sizes = -(-count // (units * runner.size)) * runner.size, []
    for start in range(0, count, share):
        full, rest = divmod(min(share, count - start), runner.capacity)
        sizes += [runner.capacity] * full
        if devices.is_wide(runner.device) and rest < _LEAST_FILL * runner.capacity:
            full, rest = divmod(rest, runner.size)
            sizes += [runner.size] * full
        sizes += [rest] * (rest > 0)
    return sizes


def integrate(
    request: Request,
    prepared: Prepared,
    method: Method,
    settings: Settings,
    finish: Callable[[np.ndarray, Integrals, Any], Finished],
    lean: bool = True,
) -> Iterator[Finished]:
    """Yield `finish(chunk, integrals, device)` for chunks of the good points.

    That runs in the chunk's thread. If `lean`, paths start from waypoints, and the first channel
    gets a smaller program of its own. If not, there is less to prepare for points of all channels.
    """

    def work(integrator: Integrator, chunk: np.ndarray) -> Finished:
        with np.errstate(all="ignore"):
            return finish(
                chunk, method(integrator, prepared.points.rows(chunk)), integrator.runner.device
            )

    targets, good, jobs = devices.current(), prepared.status == Status.OK, []
    units = len(targets) if devices.is_wide(targets[0]) else max(devices.cores(), len(targets))
    load = dict.fromkeys(targets, 0)
    # A thread more than there are cores or devices keeps them busy while one is in Python.
    with own_threads(settings.workers or units + (units > 1)) as submit:
        for channel in np.unique(prepared.channel[good]).tolist():
            waiting = np.flatnonzero(good & (prepared.channel == channel))
            build = _integrator, request, channel, settings, lean
            built = {targets[0]: submit(*build, targets[0]).result()}
            sizes = _cuts(built[targets[0]].runner, len(waiting), settings.workers or units)
            for chunk in np.split(waiting, np.cumsum(sizes)[:-1]):
                device = min(load, key=load.__getitem__)
                if device not in built:
                    built[device] = submit(*build, device).result()
                load[device] += len(chunk)
                jobs.append((built[device], chunk))
        futures = deque(submit(work, *job) for job in jobs)
        while futures:
            yield futures.popleft().result()
