"""What a handle of the C layer computes.

Generators ask for one event at a time. That gets a compiled program of its own size, and only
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
from pfjax._driver.evaluator import Evaluator
from pfjax._driver.settings import Settings
from pfjax._machine import compilation, devices
from pfjax._machine.isolation import own_threads
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import Tree
from pfjax.amplitudes import Amplitudes
from pfjax.amplitudes._evaluator import HardEvaluator, indexed
from pfjax.amplitudes._traced import Kind

_FEW = 4  # points; so many are faster one by one than as a batch
_ANY_SUBPROCESS = [2, -1, -11, 12, 21, 21]


def _compiled(function: partial[Tree], *arguments: Tree) -> Any:
    with own_threads(1) as submit:
        return submit(compilation.compiled, function, arguments, devices.current()[0], {}).result()


def _served(alone: Callable[..., Tree], batch: Callable[..., Result], *arrays: np.ndarray) -> Tree:
    if len(arrays[0]) <= _FEW:
        with jax.enable_x64(True):
            each = [alone(*(array[k : k + 1] for array in arrays)) for k in range(len(arrays[0]))]
        if all(each) and all(np.asarray(outcome[2]) == Status.OK for outcome in each):
            return [np.concatenate([np.asarray(outcome[k]) for outcome in each]) for k in range(3)]
    result = batch(*arrays)
    return result.values, result.error, result.status


def _with_axes(labels: tuple[str, ...], *axes: list[str] | None) -> list[str]:
    """Return `label@place` for all values of a point, in their order."""
    return ["@".join([label, *places]) for *places, label in product(*filter(None, axes), labels)]


def _functions(evaluator: Evaluator, x: jax.Array, mu2: jax.Array) -> Tree:
    return jax.tree.leaves(evaluator(x, mu2))


class Functions:
    request = Request.EVALUATE

    def __init__(self, rescue: bool | str, **options: Any):
        orderings = Settings.of(ordering=options["ordering"], rescue=rescue).orderings
        self._evaluator = _api.evaluator(**options)
        self._batch: Callable[..., Result] = partial(_api.evaluate, rescue=rescue, **options)
        self.labels = _with_axes(self._evaluator.labels, list(orderings or ()))
        self._program: Any = None

    def _alone(self, x: np.ndarray, mu2: np.ndarray) -> Tree:
        self._program = self._program or _compiled(partial(_functions, self._evaluator), x, mu2)
        return self._program(x, mu2)

    def __call__(self, *arrays: np.ndarray) -> Tree:
        return _served(self._alone, lambda x, mu2: self._batch(x, mu2=mu2), *arrays)


@lru_cache(maxsize=16)
def _hard_program(kinds: tuple[Kind, ...], shapes: tuple[Any, tuple[Any, ...]]) -> Any:
    arguments = np.zeros((1, 6, 4)), np.zeros(1), np.zeros(1, int), jax.tree.unflatten(*shapes)
    return _compiled(partial(indexed, kinds), *arguments)


class Hard:
    request = Request.HARD

    def __init__(self, amplitudes: Amplitudes, rescue: bool | str, **options: Any):
        self._evaluator: Callable[..., HardEvaluator] = partial(amplitudes.evaluator, **options)
        self._batch = partial(amplitudes.hard, rescue=rescue, **options)
        self._of_subprocess = lru_cache(maxsize=4096)(self._prepared)
        flows = ["flow1", "flow2"] if options["by_flow"] else None
        self.labels = _with_axes(
            self._evaluator(pdg=_ANY_SUBPROCESS).labels, options["scales"], flows
        )

    def _prepared(self, codes: tuple[int, ...]) -> Tree:
        """Subprocesses of one kind share the program, and differ in its table."""
        evaluator = self._evaluator([codes])
        leaves, tree = jax.tree.flatten(evaluator.table)
        shapes = tree, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
        kinds = evaluator.kinds
        return kinds and (_hard_program(kinds, shapes), jax.device_put(evaluator.table))

    def _alone(self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray) -> Tree:
        prepared = self._of_subprocess(tuple(pdg[0].tolist()))
        return prepared and prepared[0](momenta, mu2, np.zeros(1, int), prepared[1])

    def __call__(self, *arrays: np.ndarray) -> Tree:
        return _served(self._alone, self._batch, *arrays)
