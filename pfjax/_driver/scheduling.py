"""Share points among the devices and threads, channel by channel."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any

import numpy as np

from pfjax._basis.system import Request
from pfjax._double import devices, plan
from pfjax._double.isolation import own_threads
from pfjax._double.points import Prepared
from pfjax._double.runner import Runner, rows_of, runner
from pfjax._driver.checks import Settings
from pfjax._kinematics import production
from pfjax._status import Status

Method = Callable[..., tuple[np.ndarray, np.ndarray]]  # runner, points -> outputs, errors


def integrate(
    request: Request,
    found: Prepared,
    method: Method,
    settings: Settings,
    finish: Callable[[np.ndarray, np.ndarray, np.ndarray, Any], Any],
    one_program: bool = False,
) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield chunks of the good points, each with `finish(chunk, outputs, errors, device)`.

    That runs in the chunk's thread. Unless `one_program`, the first channel gets a program of
    its own, which is the leaner one.
    """

    def work(own: Runner, chunk: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return finish(chunk, *method(own, rows_of(found.points, chunk)), own.device)

    targets, good = devices.current(), found.status == Status.OK
    turn, units, jobs = cycle(targets), max(devices.cores(), len(targets)), []
    # A thread more than there are cores or devices keeps them busy while one is in Python.
    with own_threads(settings.workers or units + (units > 1)) as submit:
        for channel in np.unique(found.channel[good]).tolist():
            waiting = np.flatnonzero(good & (found.channel == channel))
            family = tuple(range(len(production.CHANNELS))) if channel or one_program else (0,)
            grid = plan.grid_for(request, family, settings.rule, settings.tolerance)
            share = -(-len(waiting) // (settings.workers or units))
            while len(waiting):
                own = submit(runner, request, family, channel, grid, next(turn)).result()
                size = min(own.capacity, -(-share // own.size) * own.size)
                jobs.append((own, waiting[:size]))
                waiting = waiting[size:]
        for chunk, future in [(job[1], submit(work, *job)) for job in jobs]:
            yield chunk, future.result()
