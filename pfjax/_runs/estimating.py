"""A run with an `exact_fraction`: the first events are exact, and the others get estimates."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pfjax._errors import warn
from pfjax._events.six_legs import SixLegs
from pfjax._formats.records import Arrays
from pfjax._inputs import checks
from pfjax._runs import reading
from pfjax._runs.cluster import Cluster
from pfjax._runs.resuming import Stored
from pfjax._runs.stream import Stream
from pfjax._runs.weight_job import WeightJob
from pfjax._status import Status
from pfjax.amplitudes import Surrogate
from pfjax.amplitudes._physics import decays
from pfjax.amplitudes._physics.subprocess import without_mixing
from pfjax.amplitudes._physics.view import View
from pfjax.amplitudes._surrogates import regression, sampling
from pfjax.amplitudes._surrogates.models import Model
from pfjax.amplitudes._surrogates.sampling import Draw

TRAINING_EVENTS = 2000

# A block of estimates has so many times the events of an exact one, since few are computed.
_MOST_GROWTH = 16
_LARGEST_BLOCK = 65536  # events


@dataclass(frozen=True)
class Plan:
    """How a run estimates its weights. Without a `surrogate` of the user's, it fits its own."""

    draw: Draw
    training_events: int
    surrogate: Model | None

    @property
    def settings(self) -> Stored:
        """What the output stores, and a resumed run must match."""
        return {
            "exact_fraction": self.draw.fraction,
            "training_events": self.training_events,
            "seed": self.draw.seed,
            "surrogate": "default" if self.surrogate is None else "the caller's",
        }

    def block_size(self, when_exact: int) -> int:
        """Return the number of events in a block of estimates."""
        growth = int(min(1 / self.draw.fraction, _MOST_GROWTH))
        return max(when_exact, min(growth * when_exact, _LARGEST_BLOCK))


def plan(
    exact_fraction: float | None,
    training_events: int | None,
    seed: int,
    surrogate: Model | None,
    nf: float,
    view: View,
) -> Plan | None:
    """Check these arguments of `reweight_file`. None says that every event is to be exact."""
    if surrogate is not None:
        regression.check(surrogate, nf, view.scheme)
    if exact_fraction is None:
        if training_events is not None or surrogate is not None or seed != 0:
            warn(
                "without exact_fraction every event is computed, so training_events, seed and "
                "surrogate have no effect"
            )
        return None
    draw = sampling.checked(exact_fraction, seed, view.loops)
    if training_events is None:
        training_events = TRAINING_EVENTS if surrogate is None else 0
    least = 1 if surrogate is None else 0
    return Plan(draw, checks.whole_number(training_events, "training_events", least), surrogate)


def _fitted(job: WeightJob, events: SixLegs, h2: np.ndarray) -> Surrogate:
    """Fit the default surrogate. `h2` is that of the events' weights, or NaN."""
    options: dict[str, Any] = job.options(events)
    momenta = events.momenta.copy()
    if events.undecayed.any():
        # Their H2 is a mean over the decay, but the fit needs single directions. They take turns.
        some = reading.rows(events, events.undecayed)
        number = np.arange(len(some.event))
        p = decays.in_all_directions(some.momenta, some.pdg)[
            number, number % len(decays.DIRECTIONS)
        ]
        hard = job.amplitudes.hard(p, without_mixing(some.pdg), some.mu2, **options)
        momenta[events.undecayed] = p
        h2[events.undecayed] = np.where(hard.status == Status.OK, hard["H2"], np.nan)
    inputs = job.amplitudes.surrogate_inputs(momenta, events.pdg, events.mu2, **options)
    return regression.fit(inputs.values, h2, None, job.nf, job.view.scheme)


def run(
    plan: Plan,
    job: WeightJob,
    parts: Iterable[SixLegs],
    size: int,
    cluster: Cluster,
    blocks: Stream,
    observe: Callable[[Arrays], None],
) -> None:
    """Process all events. `size` is the number of events in an exact block.

    The training events are computed in this process, whatever the cluster. A resumed run finds
    their values among its saved blocks, and so fits the same surrogate again.
    """
    training, rest = reading.split(parts, plan.training_events)
    h2 = []

    def observe_training(arrays: Arrays) -> None:
        observe(arrays)
        is_ok = arrays["status"] == Status.OK
        h2.append(np.where(is_ok, arrays["values"][:, job.labels.index("H2")], np.nan))

    exact_job = replace(job, draw=plan.draw._replace(fraction=1.0))
    if training is not None:
        blocks.run(exact_job, reading.resized([training], size), Cluster(), observe_training)
    if rest is None:
        return
    surrogate = plan.surrogate
    if surrogate is None and plan.draw.fraction < 1:
        assert training is not None
        surrogate = _fitted(job, training, np.concatenate(h2))
    estimating_job = replace(job, draw=plan.draw, surrogate=surrogate)
    blocks.run(estimating_job, reading.resized(rest, plan.block_size(size)), cluster, observe)
