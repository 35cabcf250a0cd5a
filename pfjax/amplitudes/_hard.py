"""Hard functions on the host, for events of any mixture of subprocesses."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pfjax._driver import escalation
from pfjax._driver.job import Given, Job
from pfjax._driver.settings import Settings
from pfjax._inputs import checks
from pfjax._result import Result
from pfjax._types import ArrayInput, Progress
from pfjax.amplitudes import _arguments
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._evaluator import Constants
from pfjax.amplitudes._fallback import EventFallback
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

    def _job(
        self, request: type[Hard], momenta: ArrayInput, pdg: ArrayInput, mu2: ArrayInput
    ) -> Job:
        view = self.view
        batch, p, scale = _arguments.events(momenta, mu2)
        subprocesses, indices = _arguments.subprocesses(pdg, self.parameters)
        which = checks.broadcast_flat(indices, batch, "pdg without its last axis")
        flavours = _arguments.flavours(self.nf)
        targets = (request.of(s, view) for s in subprocesses if isinstance(s, Subprocess))
        problems = tuple(
            Events(truncation.up_to_loops(self.data, target.loops), target)
            for target in dict.fromkeys(targets)
        )
        rows = Constants.of(subprocesses, view, float(flavours), self.settings.tolerance)
        exact = [
            (s.couplings if isinstance(s, Subprocess) else None, flavours) for s in subprocesses
        ]
        fallback = partial(EventFallback, exact=exact)
        given = Given(batch, scale, p.reshape(-1, 6 * 4), which)
        table = rows.tasks(problems)
        return Job(problems, fallback, table, given, view.labels, view.shape, self.settings)

    def __call__(
        self,
        momenta: ArrayInput,
        pdg: ArrayInput,
        mu2: ArrayInput,
        progress: Progress | None = None,
    ) -> Result:
        return escalation.evaluate(self._job(Hard, momenta, pdg, mu2), progress)

    def through_one_loop(
        self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray
    ) -> tuple[Result, dict[str, np.ndarray]]:
        """Return the values of `OneLoop` for events along one axis: the view's, and the others."""
        size = len(self.view.relative)
        job = self._job(OneLoop, momenta, pdg, mu2)
        result = escalation.evaluate(replace(job, shape=(size + len(FURTHER_LABELS),)))
        values, further = np.hsplit(result.values, [size])
        of_view = Result(values, result.error[:, :size], result.status, result.rung, result.labels)
        columns = dict(zip(FURTHER_LABELS, further.T, strict=True))
        return escalation.shaped(of_view, job.given.batch, self.view.shape), columns
