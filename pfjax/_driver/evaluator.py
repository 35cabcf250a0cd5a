"""Pentagon functions as a pure JAX function, for use under `jit`, `vmap` and `grad`."""

from __future__ import annotations  # so that `help` shows the short names of the types

import hashlib
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp

from pfjax._basis.quantities import Quantity
from pfjax._driver import calling, functions, host_rescue
from pfjax._driver.job import Task
from pfjax._driver.settings import Settings
from pfjax._driver.traced import Program
from pfjax._errors import InputError
from pfjax._inputs import checks
from pfjax._inputs.checks import Batch
from pfjax._kinematics.region import Region
from pfjax._machine import devices
from pfjax._machine.isolation import standard_modes
from pfjax._result import Result
from pfjax._switches import optional_switch, switch
from pfjax._types import ArrayInput


def _channel_numbers(region: Region, channels: Iterable[str] | None) -> tuple[int, ...]:
    names = list(region.channels)
    if channels is None:
        return tuple(range(len(names)))
    wanted = [channels] if isinstance(channels, str) else list(channels)
    if not wanted or any(name not in names for name in wanted):
        raise InputError(f"channels must be among {', '.join(names)}, not {channels!r}")
    return tuple(sorted({names.index(name) for name in wanted}))


@jax.tree_util.register_static
class Evaluator:
    """A pure function `f(x, mu2=1, parity=1) -> Result`, with values in double precision.

    It flags the unstable points, unless it was made with `rescue=True`. The method `rescue`
    recomputes flagged points afterwards. `pfjax.evaluator` makes an evaluator.

    Inside `jit` it becomes part of your program. Outside, also under `grad`, it runs programs from
    pfjax's disk cache, so that a new batch size or a new process needs no compilation.
    """

    _rescues = False  # a pickle may lack this attribute

    def __init__(
        self,
        quantity: Quantity,
        settings: Settings,
        channels: Iterable[str] | None,
        wide: bool | None,
        rescues: bool = False,
    ):
        assert settings.region is not None
        self._channels = _channel_numbers(settings.region, channels)
        self._quantity = quantity.in_region(settings.region, settings.orderings)
        self._wide = optional_switch(wide, "wide")
        self._settings = replace(settings, orderings=None)
        self._rescues = switch(rescues, "rescue")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evaluator) and self._key == other._key

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr(self._key).encode()).hexdigest()
        return f"<pfjax.Evaluator of {len(self.labels)} labels, {digest[:24]}>"

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Hashable, ...]:
        return self._quantity, self._settings, self._channels, self._wide, self._rescues

    @property
    def labels(self) -> tuple[str, ...]:
        """The names along the last axis of the values."""
        return self._quantity.labels

    @property
    def _problem(self) -> functions.Functions:
        return functions.Functions(self._quantity, self._settings.ordering)

    def _programs_and_table(self) -> tuple[calling.Programs, Task]:
        is_plain = devices.uses_plain_form(devices.current()[0], self._wide)
        from_waypoints = self._settings.tuned  # an evaluator is compiled in any case
        if from_waypoints is None and self._rescues:
            from_waypoints = False  # they flag more points, whose rescue costs more than they save
        settings = replace(self._settings, tuned=None)
        program = Program(
            self._problem, settings, self._channels, is_plain, self._rescues, from_waypoints
        )
        return (program,), functions.table(self._settings.tolerance)

    @standard_modes()
    def __call__(
        self, x: ArrayInput, mu2: ArrayInput | None = None, parity: ArrayInput | None = None
    ) -> Result[jax.Array]:
        """Evaluate at the invariants `x` [..., 6]. The arguments are those of `pfjax.evaluate`."""
        calling.require_jax("pfjax.evaluate")
        invariants, mu2, parity = checks.points(jnp, x, mu2, parity, checks.traceable)
        batch = checks.check_shape(invariants.shape)
        scale = checks.traceable(mu2, "mu2")
        sign = checks.traceable(parity, "parity")
        checks.check_broadcasts(scale, batch, "mu2")
        checks.check_broadcasts(sign, batch, "parity")
        # Where JAX is not needed, NumPy saves it a compilation.
        which = functions.row_of(sign if checks.is_traced(sign) else jax.device_get(sign))
        programs, table = self._programs_and_table()
        arrays = calling.evaluate(programs, batch, scale, invariants, which, table)
        return Result(*arrays, self.labels)

    def rescue(
        self,
        result: Result[Any],
        x: ArrayInput,
        mu2: ArrayInput | None = None,
        parity: ArrayInput | None = None,
        *,
        up_to: str = "octuple",
        workers: int | None = None,
    ) -> Result:
        """Return a copy of `result`, with its flagged points recomputed in higher precision.

        Call this outside `jit`. The copy holds NumPy arrays.

        Args:
            result: what this evaluator returned.
            x: the invariants that gave the result.
            mu2: the scale that gave it.
            parity: the parity that gave it.
            up_to: the highest precision to try: `"double"`, `"double-double"`, `"quad"` or
                `"octuple"`.
            workers: the number of threads or processes, as in `pfjax.evaluate`.
        """
        host_rescue.refuse_tracers(result, x, mu2, parity)
        batch = Batch.of(x, mu2, parity)
        settings = self._settings.for_rescue(up_to, workers)
        return host_rescue.rescued(functions.job(self._problem, batch, settings), result)
