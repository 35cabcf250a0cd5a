"""The hard functions as a pure JAX function, for use under `jit`, `vmap` and `grad`."""

from __future__ import annotations  # so that `help` shows the short names of the types

from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._driver import calling, host_rescue
from pfjax._driver.job import Given, Job, Task
from pfjax._driver.settings import Settings
from pfjax._driver.traced import Program
from pfjax._errors import InputError, PrecisionError
from pfjax._inputs import checks
from pfjax._machine import chunks, devices
from pfjax._machine.arrays import namespace
from pfjax._machine.isolation import standard_modes
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import Array, ArrayInput
from pfjax.amplitudes import _arguments
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._fallback import EventFallback
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.helicities import IMAGES
from pfjax.amplitudes._physics.squares import Hard
from pfjax.amplitudes._physics.subprocess import LINES, Couplings, Subprocess
from pfjax.amplitudes._physics.view import View
from pfjax.amplitudes._problem import Events, SubprocessRow

# For the pentagon functions. The coefficients amplify their errors, so they get the finest usual
# grid whatever the tolerance, and their paths start from the origin.
_FUNCTION_SETTINGS = Settings.of()
_NO_KIND = -1


class Constants(NamedTuple):
    """The rows of an evaluator: one for each subprocess, or for each event."""

    status: Array  # of the subprocess
    kind: Array  # its `Hard.code`
    order: Array
    couplings: Couplings
    flavours: Array  # Nf / Nc
    tolerance: Array

    @staticmethod
    def of(
        subprocesses: list[Subprocess | Status], view: View, flavours: float, tolerance: float
    ) -> Constants:
        """Return a row for each subprocess. A `Status` says why one is not supported."""

        def row(subprocess: Subprocess | Status) -> tuple[Any, ...]:
            if isinstance(subprocess, Subprocess):
                kind = Hard.of(subprocess, view).code
                return np.int8(Status.OK), kind, np.array(subprocess.order), subprocess.rounded
            none = np.zeros((len(LINES), 2, 2))
            return np.int8(subprocess), _NO_KIND, np.arange(6), Couplings(none, none, 1.0, 1.0, 0.0)

        listed = subprocesses or [Status.OTHER_SUBPROCESS]
        rows = [(*row(subprocess), flavours, tolerance) for subprocess in listed]
        return Constants(*jax.tree.map(lambda *column: np.array(column), *rows))

    def tasks(self, problems: tuple[Events[Hard], ...]) -> Task:
        """Return the rows as the drivers take them. Each points to the problem of its kind."""
        if self.couplings.weak.dtype != float:
            raise PrecisionError(
                "the evaluator's couplings were rounded: keep its leaves in float64"
            )
        xp = namespace(self)
        index = xp.full_like(self.status, _NO_KIND)
        for number, problem in enumerate(problems):
            index = xp.where(self.kind == problem.target.code, np.int8(number), index)
        is_foreign = (index == _NO_KIND) & (self.status == Status.OK.value)  # another's leaves
        status = xp.where(is_foreign, np.int8(Status.OTHER_SUBPROCESS), self.status)
        subprocesses = SubprocessRow(self.order, self.couplings, self.flavours)
        return Task(xp.maximum(index, 0), status, self.tolerance, subprocesses)


class _Static(NamedTuple):
    """The part of an evaluator that its program depends on."""

    data: Data
    view: View
    targets: tuple[Hard, ...]  # all that its leaves may ask for
    wide: bool | None
    rescues: bool


@jax.tree_util.register_pytree_node_class
class HardEvaluator:
    """A pure function `f(momenta, mu2, subprocess=None) -> Result`, in double precision.

    It flags the unstable events, unless it was made with `rescue=True`. The method `rescue`
    recomputes flagged events afterwards. `Amplitudes.evaluator` makes an evaluator.

    Inside `jit` it becomes part of your program. Outside, also under `grad`, it runs programs from
    pfjax's disk cache, so that a new batch size or a new process needs no compilation. It is a
    pytree, whose leaves hold the couplings of its subprocesses.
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
        in_order = tuple(sorted(targets, key=lambda target: target.code))
        self._static = _Static(data, view, in_order, wide, rescues)
        self._rows = chunks.select(Constants.of(subprocesses, view, flavours, tolerance), which)

    def tree_flatten(self) -> tuple[tuple[Constants], _Static]:
        return (self._rows,), self._static

    @classmethod
    def tree_unflatten(cls, static: _Static, leaves: tuple[Constants]) -> HardEvaluator:
        evaluator = cls.__new__(cls)
        evaluator._static = static
        (evaluator._rows,) = leaves
        return evaluator

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_subprocesses" in state:  # a pickle that holds the arguments of `__init__`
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
    def table(self) -> Constants:
        """The rows of its subprocesses, along one axis."""
        shape = np.shape(self._rows.status)
        return jax.tree.map(lambda a: a.reshape(prod(shape), *a.shape[len(shape) :]), self._rows)

    @property
    def kinds(self) -> tuple[Events[Hard], ...]:
        """The kinds of subprocess that it computes. Where its rows are known, those that occur."""
        data, view, targets, *_ = self._static
        if not checks.is_traced(self):
            targets = tuple(t for t in targets if t.code in np.asarray(self._rows.kind))
        return tuple(Events(truncation.up_to_loops(data, view.loops), target) for target in targets)

    def _programs_and_table(self) -> tuple[calling.Programs, Task]:
        is_plain = devices.uses_plain_form(devices.current()[0], self._static.wide)
        rescues = self._static.rescues
        problems = self.kinds
        programs = (
            Program(problem, _FUNCTION_SETTINGS, problem.target.region.positions, is_plain, rescues)
            for problem in problems
        )
        return tuple(programs), self.table.tasks(problems)

    def _which(self, subprocess: ArrayInput | None, batch: tuple[int, ...]) -> Array:
        """Return each event's row of the table."""
        shape = np.shape(self._rows.status)
        if subprocess is None:
            rows = np.arange(prod(shape)).reshape(shape)
            try:
                checks.check_broadcasts(rows, batch, "pdg without its last axis")
            except InputError as error:
                raise InputError(f"{error}; to pick from a list, pass subprocess=") from None
            return rows
        which = namespace(subprocess).asarray(subprocess)
        if len(shape) > 1 or not prod(shape):
            raise InputError(f"subprocess= needs a list of subprocesses, not pdg of {[*shape, 6]}")
        if not jnp.issubdtype(which.dtype, np.integer):
            raise InputError(f"subprocess must hold integers, not {which.dtype}")
        checks.check_broadcasts(which, batch, "subprocess")
        return which.astype(int)

    @standard_modes()
    def __call__(
        self,
        momenta: ArrayInput,
        mu2: ArrayInput | None = None,
        subprocess: ArrayInput | None = None,
    ) -> Result[jax.Array]:
        """Return the Born values and the hard functions, as `Amplitudes.hard` does.

        Derivatives are those of the event after it has been put on shell.

        Args:
            momenta: `[..., 6, 4]` in GeV, physical; the first two come in.
            mu2: the squared renormalisation scale in GeV^2. Without it the scale is 1 GeV^2, with
                a warning.
            subprocess: each event's index in the evaluator's list of subprocesses. It may be
                traced. Without it, a list must have one subprocess for each event.
        """
        calling.require_jax("hard")
        scale = checks.traceable(_arguments.scale(mu2, self._static.view.loops), "mu2")
        p = checks.momenta(jnp, momenta, checks.traceable)
        batch = screening.batch_of(p.shape)
        checks.check_broadcasts(scale, batch, "mu2")
        which = self._which(subprocess, batch)
        programs, table = self._programs_and_table()
        if programs:
            return Result(*calling.evaluate(programs, batch, scale, p, which, table), self.labels)
        missing = jnp.full(batch + self._static.view.shape, np.nan)
        status = jnp.broadcast_to(table.look_up(which).status, batch)
        return Result(missing, missing, status, jnp.zeros(batch, np.int8), self.labels)

    def rescue(
        self,
        result: Result[Any],
        momenta: ArrayInput,
        mu2: ArrayInput | None = None,
        subprocess: ArrayInput | None = None,
        *,
        up_to: str = "octuple",
        workers: int | None = None,
    ) -> Result:
        """Return a copy of `result`, with its flagged events recomputed in higher precision.

        Call this outside `jit`. The copy holds NumPy arrays.

        Args:
            result: what this evaluator returned.
            momenta: the events that gave the result.
            mu2: the scales that gave it.
            subprocess: the indices that gave it.
            up_to: the highest precision to try: `"double"`, `"double-double"`, `"quad"` or
                `"octuple"`.
            workers: the number of threads or processes, as in `pfjax.evaluate`.
        """
        host_rescue.refuse_tracers(self, result, momenta, mu2, subprocess)
        view = self._static.view
        batch, p, scale = _arguments.events(momenta, _arguments.scale(mu2, view.loops))
        which = np.asarray(self._which(subprocess, batch))
        which = checks.broadcast_flat(which, batch, "subprocess")
        problems = self.kinds
        table = jax.device_get(self.table).tasks(problems)
        tolerance = float(table.tolerance.min()) if table.tolerance.size else None
        settings = _arguments.settings("double", tolerance).for_rescue(up_to, workers)
        given = Given(batch, scale, p.reshape(-1, 6 * 4), which)
        job = Job(problems, EventFallback, table, given, self.labels, view.shape, settings)
        return host_rescue.rescued(job, result)
