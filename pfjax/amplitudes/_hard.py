"""Hard functions on the host, for events of any mixture of subprocesses."""

from dataclasses import dataclass

import numpy as np

from pfjax._driver import escalation
from pfjax._driver.settings import Settings
from pfjax._inputs import checks
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import ArrayInput, Progress
from pfjax.amplitudes import _arguments
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._evaluator import Constants
from pfjax.amplitudes._fallback import EventBatch
from pfjax.amplitudes._physics import squares
from pfjax.amplitudes._physics.one_loop import FURTHER_LABELS, OneLoop
from pfjax.amplitudes._physics.squares import Hard
from pfjax.amplitudes._physics.subprocess import Parameters, Subprocess
from pfjax.amplitudes._physics.view import View
from pfjax.amplitudes._problem import Events


@dataclass(frozen=True)
class HardFunctions:
    """`Amplitudes.hard` with all its options chosen. Only the events are still missing."""

    data: Data
    view: View
    nf: float
    parameters: Parameters
    settings: Settings

    def _flat(
        self,
        request: type[Hard],
        size: int,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput,
        progress: Progress | None,
    ) -> tuple[tuple[int, ...], Result]:
        """Return the shape of the batch, and the request's values as [event, size]."""
        settings = self.settings
        batch, p, scale = _arguments.events(momenta, mu2)
        subprocesses, indices = _arguments.subprocesses(pdg, self.parameters)
        which = checks.broadcast_flat(indices, batch, "pdg without its last axis")
        flavours = _arguments.flavours(self.nf)
        table = Constants.of(subprocesses, self.view, float(flavours), settings.tolerance)
        exact = [
            (s.couplings if isinstance(s, Subprocess) else None, flavours) for s in subprocesses
        ]
        events = EventBatch(p, scale, which, table.for_the_problem, exact)

        result = escalation.blank(len(p), size, self.view.labels, True, settings.digits is not None)
        unsupported = np.flatnonzero(table.status[which] != Status.OK)
        escalation.record_failures(result, unsupported, table.status[which[unsupported]], True)
        if progress:
            progress(len(unsupported))
        for hard, rows in squares.by_target(subprocesses, which, self.view):
            target = request(hard.kind, hard.neutral, hard.region, hard.view)
            problem = Events(truncation.up_to_loops(self.data, target.loops), target)
            escalation.escalate(events.job(problem), result, rows, settings, progress)
        return batch, result

    def __call__(
        self,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput,
        progress: Progress | None = None,
    ) -> Result:
        size = len(self.view.relative)
        batch, result = self._flat(Hard, size, momenta, pdg, mu2, progress)
        return escalation.shaped(result, batch, self.view.shape)

    def through_one_loop(
        self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray
    ) -> tuple[Result, dict[str, np.ndarray]]:
        """Return the values of `OneLoop` for events along one axis: the view's, and the others."""
        size = len(self.view.relative)
        batch, result = self._flat(OneLoop, size + len(FURTHER_LABELS), momenta, pdg, mu2, None)
        values, further = np.hsplit(result.values, [size])
        of_view = Result(values, result.error[:, :size], result.status, result.rung, result.labels)
        columns = dict(zip(FURTHER_LABELS, further.T, strict=True))
        return escalation.shaped(of_view, batch, self.view.shape), columns
