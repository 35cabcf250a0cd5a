"""What a handle of the C layer computes.

Generators ask for one event at a time. That gets a compiled program for a single point, and only
batches and flagged points take the everyday call.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import product
from typing import Any

import jax
import numpy as np

from pfjax import _api
from pfjax._bindings.server import Request
from pfjax._driver import calling
from pfjax._driver.job import Task
from pfjax._driver.settings import Settings
from pfjax._driver.traced import Program
from pfjax._machine import chunks, devices
from pfjax._machine.arrays import as_complex
from pfjax._result import Result
from pfjax._status import Status
from pfjax.amplitudes import Amplitudes, _arguments
from pfjax.amplitudes._physics import coupling, weights
from pfjax.amplitudes._physics.subprocess import without_mixing

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]  # values, errors and statuses

_FEW = 4  # points; so many are faster one by one than as a batch
_ANY_SUBPROCESS = [2, -1, -11, 12, 21, 21]


class _SinglePoint:
    """An evaluator's program for one point, with the first row of its table."""

    def __init__(self, programs: calling.Programs, table: Task):
        self._program: Program | None = programs[0] if programs else None
        self._task = chunks.select(table, slice(1))
        self._run: Callable[..., Any] | None = None

    def __call__(self, mu2: np.ndarray, numbers: np.ndarray) -> Arrays | None:
        """Return None unless the point is OK."""
        if self._program is None:
            return None
        numbers = np.append(mu2, numbers)[None]
        if self._run is None:
            device = devices.current()[0]
            self._run = calling.executable(self._program, 0, device, numbers, self._task)
            self._task = jax.device_put(self._task, device)
        (parts,), (error, status, _) = self._run(numbers, self._task)
        if np.asarray(status) != Status.OK:
            return None
        values = parts if self._program.problem.is_real else as_complex(np, np.asarray(parts))
        return np.asarray(values), np.asarray(error), np.asarray(status)


def _answer(
    one_point: Callable[..., Arrays | None], batch: Callable[..., Result], *arrays: np.ndarray
) -> Arrays:
    count = len(arrays[0])
    if 0 < count <= _FEW:
        with jax.enable_x64(True):
            each = [one_point(*(array[k] for array in arrays)) for k in range(count)]
        if all(each):
            values, error, status = map(np.concatenate, zip(*filter(None, each), strict=True))
            return values, error, status
    result = batch(*arrays)
    return np.asarray(result.values), np.asarray(result.error), np.asarray(result.status)


def _with_axes(labels: tuple[str, ...], *axes: list[str] | None) -> list[str]:
    """Return `label@position` for all values of a point, in their order."""
    return ["@".join([label, *where]) for *where, label in product(*filter(None, axes), labels)]


class Functions:
    request = Request.EVALUATE

    def __init__(self, rescue: bool | str, **options: Any):
        orderings = Settings.of(ordering=options["ordering"], rescue=rescue).orderings
        evaluator = _api.evaluator(**options)
        self.labels = _with_axes(evaluator.labels, list(orderings or ()))
        self._single = _SinglePoint(*evaluator._programs_and_table())
        self._evaluate: Callable[..., Result] = partial(_api.evaluate, rescue=rescue, **options)

    def __call__(self, *arrays: np.ndarray) -> Arrays:
        return _answer(
            lambda x, mu2: self._single(mu2, x), lambda x, mu2: self._evaluate(x, mu2=mu2), *arrays
        )


class Hard:
    request = Request.HARD

    def __init__(self, amplitudes: Amplitudes, rescue: bool | str, **options: Any):
        evaluator = partial(amplitudes.evaluator, **options)
        flows = ["flow1", "flow2"] if options["by_flow"] else None
        self.labels = _with_axes(evaluator(pdg=_ANY_SUBPROCESS).labels, options["scales"], flows)
        self._hard = partial(amplitudes.hard, rescue=rescue, **options)

        @lru_cache(maxsize=4096)
        def of_subprocess(codes: tuple[int, ...]) -> _SinglePoint:
            """Subprocesses of one kind share the program, and differ in its table."""
            return _SinglePoint(*evaluator(pdg=[codes])._programs_and_table())

        self._of_subprocess = of_subprocess

    def one_event(self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray) -> Arrays | None:
        return self._of_subprocess(tuple(pdg.tolist()))(mu2, momenta)

    def __call__(self, *arrays: np.ndarray) -> Arrays:
        return _answer(self.one_event, self._hard, *arrays)


class Weights:
    request = Request.WEIGHTS

    def __init__(self, amplitudes: Amplitudes, **options: Any):
        self._view = _arguments.view(options["scheme"], options["loops"], False, options["scales"])
        self._parameters = _arguments.parameters(options["parameters"])
        self._nf = options["nf"]
        options["parameters"] = self._parameters
        self._hard = Hard(amplitudes, by_flow=False, **options)
        self._weights: Callable[..., Result] = partial(amplitudes.weights, **options)
        self.labels = _with_axes(weights.FACTORS[: 1 + self._view.loops], options["scales"])

    def _one_event(
        self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray, generator_alpha_s: np.ndarray
    ) -> Arrays | None:
        varied = (mu2 * factor**2 for factor in self._view.scales or [1])
        alpha_s = np.array([[coupling.running(x, self._parameters, self._nf) for x in varied]])
        hard = self._hard.one_event(momenta, without_mixing(pdg), mu2)
        if hard is None or np.isnan(alpha_s).any():
            return None
        values, error, status = hard
        shape = *alpha_s.shape, -1  # [event, scale, label]
        of_hard = Result(
            values.reshape(shape), error.reshape(shape), status, status, self._view.labels
        )
        result = weights.factors(of_hard, alpha_s, generator_alpha_s.reshape(1, 1), with_hard=False)
        return result.values, result.error, status

    def _batch(
        self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray, generator_alpha_s: np.ndarray
    ) -> Result:
        return self._weights(momenta, pdg, mu2, generator_alpha_s=generator_alpha_s)

    def __call__(self, *arrays: np.ndarray) -> Arrays:
        return _answer(self._one_event, self._batch, *arrays)
