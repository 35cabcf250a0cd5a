"""The weights of one block of events, wherever it runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from pfjax._events.six_legs import SixLegs
from pfjax._formats.records import Arrays
from pfjax._runs import weight_files
from pfjax._runs.job import is_tuned
from pfjax._status import Status
from pfjax._types import Progress
from pfjax.amplitudes import Amplitudes, EstimatedWeights, Parameters
from pfjax.amplitudes._physics.view import View
from pfjax.amplitudes._surrogates.models import Model
from pfjax.amplitudes._surrogates.sampling import Draw


@dataclass(frozen=True)
class WeightJob:
    """Computes the weights of a block of events. A `draw` makes the two-loop ones estimates."""

    amplitudes: Amplitudes
    nf: float
    tolerance: float | None
    parameters: Parameters
    rescue: bool | str
    keep_coupling: bool
    view: View
    draw: Draw | None = None
    surrogate: Model | None = None

    in_double = True

    @property
    def labels(self) -> tuple[str, ...]:
        return self.view.labels

    def options(self, block: SixLegs) -> dict[str, Any]:
        """Return the arguments that all calls of the amplitudes share."""
        return {
            "nf": self.nf,
            "scheme": self.view.scheme,
            "tolerance": self.tolerance,
            "parameters": self.parameters,
            "rescue": self.rescue,
            "tuned": is_tuned(block.event),
        }

    def inputs(self, block: SixLegs) -> Arrays:
        return block._asdict()

    def show(self, arrays: Arrays) -> None:
        weight_files.show(arrays, self.view)

    def _of_estimates(
        self, result: EstimatedWeights, weight: Float[np.ndarray, " event"]
    ) -> Arrays:
        by_scale = len(weight), -1
        is_ok = (result.status == Status.OK)[:, None]
        variance = np.where(
            is_ok, weight[:, None] ** 2 * result.added_variance.reshape(by_scale), 0
        )
        arrays = {
            "is_exact": result.is_exact,
            "probability": result.probability,
            "predicted_H2": result.predicted_H2.reshape(by_scale)[:, 0],
            "added_variance": variance[:, 0],
        }
        if self.view.scales:
            arrays["varied_added_variance"] = variance[:, 1:]
        return arrays

    def __call__(
        self, block: SixLegs, progress: Progress | None = None, threads: int | None = None
    ) -> Arrays:
        result = self.amplitudes.weights(
            block.momenta,
            block.pdg,
            block.mu2,
            generator_alpha_s=None if self.keep_coupling else block.generator_alpha_s,
            average_decay=block.undecayed,
            with_hard=True,
            scales=(1, *self.view.scales) if self.view.scales else self.view.scales,
            loops=self.view.loops,
            workers=threads,
            progress=progress,
            surrogate=self.surrogate,
            exact_fraction=self.draw.fraction if self.draw else None,
            seed=self.draw.seed if self.draw else 0,
            event=block.event,
            **self.options(block),
        )
        # The axes are [event, scale, label], and the first scale is mu itself. The labels are the
        # factor of each order, followed by the values of `hard`.
        shape = (len(block.event), -1, len(result.labels))
        orders = 1 + self.view.loops
        factors, values = np.split(result.values.reshape(shape), [orders], axis=-1)
        error = result.error.reshape(shape)[..., orders:]
        status = np.asarray(result.status)
        is_ok = (status == Status.OK)[:, None, None]
        new = block.weight[:, None, None] * np.where(is_ok, factors, 1)
        arrays = self.inputs(block) | {
            "values": values[:, 0],
            "error": error[:, 0],
            "status": status,
            "rung": np.asarray(result.rung),
            "reweighted": new[:, 0, 1:],
            "tree_weight": new[:, 0, 0],
        }
        if self.view.scales:
            arrays["varied_weights"] = new[:, 1:]
            arrays["varied_values"] = values[:, 1:]
            arrays["varied_error"] = error[:, 1:]
        if isinstance(result, EstimatedWeights):
            arrays |= self._of_estimates(result, block.weight)
        return arrays
