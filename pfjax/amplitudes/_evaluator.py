"""The hard functions as a pure JAX function, for use inside `jit`, `vmap` and `grad`."""

from dataclasses import replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pfjax._driver.under_jit import require_jax
from pfjax._errors import InputError, PrecisionError
from pfjax._inputs import checks
from pfjax._machine import compilation, devices
from pfjax._machine.isolation import standard_modes
from pfjax._machine.sharding import by_shard
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import ArrayInput, Numeric
from pfjax.amplitudes import _arguments, _traced
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.helicities import IMAGES
from pfjax.amplitudes._physics.squares import Hard
from pfjax.amplitudes._physics.subprocess import LINES, Couplings, Subprocess
from pfjax.amplitudes._physics.view import View
from pfjax.amplitudes._traced import Constants, Kind


def _constants(subprocess: Subprocess | Status, view: View, *numbers: float) -> Constants:
    if isinstance(subprocess, Status):
        none = np.zeros((len(LINES), 2, 2))
        return Constants(
            np.int8(subprocess), -1, np.arange(6), Couplings(none, none, 1.0, 1.0, 0.0), *numbers
        )
    code, order = Hard.of(subprocess, view).code, np.array(subprocess.order)
    return Constants(np.int8(Status.OK), code, order, subprocess.rounded, *numbers)


def indexed(
    kinds: tuple[Kind, ...], momenta: Array, mu2: Array, which: Array, table: Constants
) -> tuple[Array, ...]:
    """Return the arrays of a `Result`; each event has the row `which` of the table."""
    batch, shape = mu2.shape, kinds[0].target.view.shape
    is_listed = (which.ravel() >= 0) & (which.ravel() < len(table.status))
    rows = jnp.where(is_listed, which.ravel(), 0)
    constants = jax.tree.map(lambda column: jnp.asarray(column)[rows], table)
    status = jnp.where(is_listed, constants.status, np.int8(Status.NO_SUCH_SUBPROCESS))
    values, error, status, rung = _traced.hard(
        kinds, momenta.reshape(-1, 6, 4), mu2.ravel(), constants._replace(status=status)
    )
    return (
        values.reshape(batch + shape),
        error.reshape(batch + shape),
        status.reshape(batch),
        rung.reshape(batch),
    )


@compilation.jit_without_fast_math
@standard_modes()
def _evaluate(
    kinds: tuple[Kind, ...], momenta: Array, mu2: Array, which: Array, table: Constants
) -> Any:
    batch = momenta.shape[:-2]
    each = (jnp.broadcast_to(array, batch) for array in (mu2, which))
    return by_shard(partial(indexed, kinds), batch, momenta, *each, everywhere=[table])


class _Static(NamedTuple):
    """The part of an evaluator that its program depends on."""

    data: Data
    view: View
    targets: tuple[Hard, ...]
    wide: bool | None
    rescues: bool


@jax.tree_util.register_pytree_node_class
class HardEvaluator:
    """A pure function `f(momenta, mu2, subprocess=None) -> Result`, in double precision.

    `subprocess` holds each event's place in the evaluator's list, and may be traced. Without it,
    a list has a row for each event. Derivatives are those of the event after it is put on shell.
    It is a pytree, whose leaves are the rows. `Amplitudes.evaluator` makes one.
    """

    def __init__(
        self,
        data: Data,
        subprocesses: list[Subprocess | Status],
        which: np.ndarray,
        flavours: float,
        tolerance: float,
        wide: bool | None,
        view: View,
        rescues: bool = False,
    ):
        targets = {Hard.of(s, view) for s in subprocesses if isinstance(s, Subprocess)}
        if which.ndim:  # so that other rows with the same bosons need no other program
            targets = {replace(target, kind=kind) for target in targets for kind in IMAGES}
        self._static = _Static(
            data, view, tuple(sorted(targets, key=lambda t: t.code)), wide, rescues
        )
        listed = subprocesses or [Status.OTHER_SUBPROCESS]
        rows = [_constants(subprocess, view, flavours, tolerance) for subprocess in listed]
        self._rows: Constants = jax.tree.map(lambda *column: np.array(column)[which], *rows)

    def tree_flatten(self) -> tuple[tuple[Constants], _Static]:
        return (self._rows,), self._static

    @classmethod
    def tree_unflatten(cls, static: _Static, leaves: tuple[Constants]) -> "HardEvaluator":
        evaluator = cls.__new__(cls)
        evaluator._static, (evaluator._rows,) = static, leaves
        return evaluator

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_subprocesses" in state:  # as versions 0.1 and 0.2 kept it
            given = (state[name] for name in ("_data", "_subprocesses", "_which"))
            arguments = *given, *state["_numbers"], state["_wide"], state.get("_view", View())
            state = vars(HardEvaluator(*arguments))
        vars(self).update(state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, HardEvaluator) or checks.is_traced((self, other)):
            return self is other
        same = map(np.array_equal, *map(jax.tree.leaves, (self, other)))
        return self._static == other._static and all(same)

    def __hash__(self) -> int:
        return hash((self._static, np.shape(self._rows.status)))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names along the last axis of the values."""
        return self._static.view.labels

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """The programs that it needs. Where its rows are known, only those that occur."""
        data, view, targets, wide, rescues = self._static
        if not checks.is_traced(self):
            targets = tuple(t for t in targets if t.code in np.asarray(self._rows.kind))
        wide = devices.is_gpu(devices.current()[0]) if wide is None else wide
        return tuple(Kind(truncation.through(data, view.loops), t, wide, rescues) for t in targets)

    @property
    def table(self) -> Constants:
        """Its rows along one axis."""
        axes = np.ndim(self._rows.status)
        return jax.tree.map(lambda a: a.reshape(-1 if a.size else 0, *a.shape[axes:]), self._rows)

    def _which(self, subprocess: ArrayInput, batch: tuple[int, ...]) -> Numeric:
        shape = np.shape(self._rows.status)
        if subprocess is None:
            rows = np.arange(prod(shape)).reshape(shape)
            try:
                checks.check_fit(rows, batch, "pdg without its last axis")
            except InputError as error:
                raise InputError(f"{error}; to pick from a list, pass subprocess=") from None
            return rows
        which = jnp.asarray(subprocess)
        if len(shape) > 1 or not prod(shape):
            raise InputError(f"subprocess= needs a list of subprocesses, not pdg of {[*shape, 6]}")
        if not jnp.issubdtype(which.dtype, np.integer):
            raise InputError(f"subprocess must hold integers, not {which.dtype}")
        checks.check_fit(which, batch, "subprocess")
        return which.astype(int)

    @standard_modes()
    def __call__(
        self, momenta: ArrayInput, mu2: ArrayInput = None, subprocess: ArrayInput = None
    ) -> Result:
        require_jax("hard")
        mu2 = _arguments.scale(mu2, self._static.view.loops)
        p, scale = checks.momenta(jnp, momenta, checks.traceable), checks.traceable(mu2, "mu2")
        checks.check_fit(scale, batch := screening.batch_of(p.shape), "mu2")
        which, table = self._which(subprocess, batch), self.table
        if table.couplings.weak.dtype != float:
            raise PrecisionError(
                "the evaluator's couplings were rounded: keep its leaves in float64"
            )
        if p.size and self.kinds:
            values, error, status, rung = _evaluate(self.kinds, p, scale, which, table)
            return Result(values, error, status, rung, self.labels)
        missing = jnp.full(batch + self._static.view.shape, np.nan)
        causes = jnp.append(table.status, np.int8(Status.NO_SUCH_SUBPROCESS))
        status = jnp.broadcast_to(causes[jnp.clip(which, -1, len(causes) - 1)], batch)
        return Result(missing, missing, status, jnp.zeros(batch, np.int8), self.labels)
