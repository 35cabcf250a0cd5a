"""Evaluation as a pure JAX function, for use inside `jit`, `vmap` and `grad`."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._basis.quantities import Quantity
from pfjax._driver import accuracy, escalation, functions, rescue, scheduling
from pfjax._driver.settings import Settings
from pfjax._driver.under_jit import flagged_if_unsound, judged, require_jax
from pfjax._engine import plan, points, refined, rules, traced
from pfjax._errors import InputError
from pfjax._inputs import checks
from pfjax._inputs.checks import Batch
from pfjax._kinematics import mandelstam, permutations
from pfjax._machine import compilation, devices, differentiation
from pfjax._machine.arrays import as_complex, tracing_for, with_slope_of
from pfjax._machine.isolation import standard_modes
from pfjax._machine.sharding import by_shard
from pfjax._result import Result
from pfjax._status import Rung, Status
from pfjax._switches import open_switch, switch
from pfjax._types import ArrayInput, ByPoint, Tree, Values

_TWIN_FACTOR = np.pi / 4  # no power of it is a simple fraction, so no rounding error recurs
_EXTREME_DISTANCE = 1e-8  # to the edge, over the largest invariant; first derivatives may fail


@compilation.jit_without_fast_math
@standard_modes()
def _sharded(evaluator: "Evaluator", x: jax.Array, mu2: jax.Array, parity: jax.Array) -> Any:
    """Equal evaluators, such as the copies that a pickle makes, share this compilation."""

    def local(x: jax.Array, mu2: jax.Array, parity: jax.Array) -> tuple[jax.Array, ...]:
        batch = mu2.shape
        if x.size:
            arrays = evaluator._evaluate(x.reshape(-1, 6), mu2.ravel(), parity.ravel())
        else:
            arrays = tuple(jnp.zeros(0, kind) for kind in (complex, float, np.int8, np.int8))
        shapes = [batch + evaluator._quantity.shape] * 2 + [batch] * 2
        return tuple(array.reshape(shape) for array, shape in zip(arrays, shapes, strict=True))

    batch = x.shape[:-1]
    return by_shard(local, batch, x, jnp.broadcast_to(mu2, batch), jnp.broadcast_to(parity, batch))


def _twin_or_not(x: jax.Array, is_twin: ByPoint) -> tuple[jax.Array, jax.Array]:
    """Return x, for a twin times `_TWIN_FACTOR`, and what rounding took from that product."""
    exact = DoubleDouble.of(jax.lax.stop_gradient(x)) * _TWIN_FACTOR
    high = jnp.where(is_twin[:, None], with_slope_of(exact.high, x * _TWIN_FACTOR), x)
    low = jnp.where(is_twin[:, None], exact.low, 0.0)
    return jax.lax.optimization_barrier((high, low))  # or a two-sum with 0 is simplified away


@dataclass(frozen=True)
class _InDoubleDouble:
    """The engine's outputs, as `rescue` wants them. The variables are x, and then mu2."""

    program: traced.Program
    ordering: str

    def __call__(
        self, position: jax.Array, variables: DoubleDouble, aim: ByPoint, constants: Tree
    ) -> Any:
        request, channels, grid, wide = self.program
        exponent, factor = constants
        variables = variables * factor
        x, mu2 = variables[:6], variables[6]
        located = points.refine(jnp, request.region, x, mu2, exponent, self.ordering).points
        return refined.traced(request, channels, grid, wide, position, located, aim)


@jax.tree_util.register_static
class Evaluator:
    """A pure function `f(x, mu2=1, parity=1) -> Result`, with values in double precision.

    It flags the unstable points, unless it was made with `rescue=True`; the method `rescue` serves
    them afterwards. `pfjax.evaluator` makes one.
    """

    _rescues = False  # that of an evaluator which was pickled without it

    def __init__(
        self,
        quantity: Quantity,
        settings: Settings,
        channels: Iterable[str] | None,
        wide: bool | None,
        rescues: bool = False,
    ):
        assert settings.region is not None
        names = list(settings.region.channels)
        wanted = (
            names
            if channels is None
            else [channels]
            if isinstance(channels, str)
            else list(channels)
        )
        if not wanted or any(name not in names for name in wanted):
            raise InputError(f"channels must be among {', '.join(names)}, not {channels!r}")
        self._quantity = quantity.placed(settings.region, settings.orderings)
        self._wide = open_switch(wide, "wide")
        self._settings = replace(settings, orderings=None)
        self._channels = tuple(sorted({names.index(name) for name in wanted}))
        self._rescues = switch(rescues, "rescue")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Evaluator) and self._key == other._key

    def __repr__(self) -> str:
        """It names the program in the cache."""
        digest = hashlib.sha256(repr(self._key).encode()).hexdigest()
        return f"<pfjax.Evaluator of {len(self.labels)} labels, {digest[:24]}>"

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        return self._quantity, self._settings, self._channels, self._wide, self._rescues

    @property
    def labels(self) -> tuple[str, ...]:
        """The names along the last axis of the values."""
        return self._quantity.labels

    @property
    def _is_wide(self) -> bool:
        return devices.is_gpu(devices.current()[0]) if self._wide is None else self._wide

    def _program(self, near: bool) -> traced.Program:
        request, settings = self._quantity.request, self._settings
        grid = plan.grid_for(request, self._channels, settings.rule, settings.tolerance, near)
        return traced.Program(request, self._channels, grid, self._is_wide)

    def _redone(
        self, is_flagged: ByPoint, position: ByPoint, x: jax.Array, mu2: jax.Array, factor: ByPoint
    ) -> tuple[Values, Values]:
        """Return the outputs' parts and errors from double-double; NaN where it did not run."""
        x, mu2 = jnp.where(is_flagged[:, None], x, 1.0), jnp.where(is_flagged, mu2, 1.0)
        sizes = jax.lax.stop_gradient(jnp.column_stack([abs(x).max(axis=1), mu2]))
        exponents = jnp.frexp(sizes)[1]
        units = jnp.ldexp(1.0, -exponents)
        variables = jnp.column_stack([x * units[:, :1], mu2 * units[:, 1]])
        distance = mandelstam.distance_to_edge(jnp, jax.lax.stop_gradient(variables[:, :6].T))
        reach = jnp.where(np.arange(7) < 6, distance[:, None], 1.0)
        aim = functions.aim(self._quantity, self._settings)
        program = self._program(False)._replace(grid=rules.refined_grid(aim))
        constants = exponents[:, 0] - exponents[:, 1], factor
        needs = rescue.Needs(is_flagged, position, jnp.full(len(x), aim), reach, constants)
        precisely = _InDoubleDouble(program, self._settings.ordering)
        return rescue.redone(precisely, program.wide)(variables, needs)

    def _evaluate(self, x: jax.Array, mu2: jax.Array, parity: jax.Array) -> tuple[jax.Array, ...]:
        fixed = jnp.zeros_like(mu2, int), jax.lax.stop_gradient(parity)
        function = differentiation.differentiable(self._with_scrutiny)
        parts, (_, (error, status, rung)) = function(jnp.column_stack([mu2, x]), fixed)
        codes = status.astype(np.int8), rung.astype(np.int8)
        return flagged_if_unsound(self._is_wide, as_complex(jnp, parts), error, *codes)

    def _with_scrutiny(self, is_used: ByPoint, variables: jax.Array, fixed: Tree) -> Any:
        """Evaluate as `differentiable` wants it: from mu2 and x, to real and imaginary parts."""
        mu2, x = variables[:, 0], variables[:, 1:]
        is_twin, parity = fixed
        with tracing_for(self._is_wide):
            values, error, status, rung = self._at_points(is_used, x, mu2, parity, is_twin)
        largest = abs(x).max(axis=1, keepdims=True)
        distance = mandelstam.distance_to_edge(jnp, jax.lax.stop_gradient(x / largest).T)
        scrutiny = differentiation.Scrutiny.of(
            is_ok=status == Status.OK.value,
            is_extreme=(distance < _EXTREME_DISTANCE) | (rung == Rung.DOUBLE_DOUBLE.value),
            tolerance=self._settings.tolerance,
            sizes=jnp.tile(accuracy.sizes(jnp, jax.lax.stop_gradient(values)), 2),
            units=jnp.column_stack([mu2, jnp.broadcast_to(largest, x.shape)]),
        )
        parts = jnp.hstack([values.real, values.imag])
        return parts, (scrutiny, (error, status.astype(float), rung.astype(float)))

    def _at_points(
        self, is_used: ByPoint, x: jax.Array, mu2: jax.Array, parity: jax.Array, is_twin: ByPoint
    ) -> tuple[jax.Array, ...]:
        quantity, settings = self._quantity, self._settings
        # A twin is exactly the same point, with x and mu2 in other units.
        factor = jnp.where(is_twin, _TWIN_FACTOR, 1.0)
        high, low = _twin_or_not(x, is_twin)
        prepared = points.prepare(
            jnp,
            quantity.request.region,
            high,
            low,
            mu2 * factor,
            parity,
            settings.ordering,
            quantity.needs_roots,
        )
        served = prepared.channel[:, None] == np.array(self._channels)
        status = jnp.where(
            served.any(axis=1) | (prepared.status != Status.OK),
            prepared.status,
            Status.OTHER_CHANNEL.value,
        )
        # As in `evaluate`, only enough points repay the search for the waypoints' values. And they
        # flag more points, whose rescue would cost more than they save.
        is_open = settings.tuned is None and not self._rescues
        program, for_many = (
            self._program(bool(settings.tuned)),
            self._program(True) if is_open else None,
        )
        integrate = traced.integrate(program, for_many, scheduling.WORTH_TUNING)
        (u, shift, doubt), position = prepared.points, served.argmax(axis=1)
        parts, error, _ = integrate(
            jnp.where(is_used, position, -1), u.T, shift, doubt, differentiation.pace(is_twin)
        )
        sign = jnp.where(status == Status.OK.value, parity, 1.0) * permutations.signature(
            settings.ordering
        )

        def finished(
            parts: Values, error: Values, is_rescued: ByPoint = False
        ) -> tuple[jax.Array, ...]:
            outputs = as_complex(jnp, parts)
            values, error = functions.from_outputs(
                jnp, quantity, outputs, error, sign, prepared.roots
            )
            return judged(values, error, status, settings.tolerance, is_rescued=is_rescued)

        arrays = finished(parts, error)
        if not self._rescues:
            return arrays
        is_flagged = is_used & (arrays[2] == Status.UNSTABLE.value)
        better, doubt = self._redone(is_flagged, position, x, mu2, factor)
        doubt += DOUBLE.epsilon * abs(as_complex(jnp, jax.lax.stop_gradient(better)))
        is_rescued = jnp.isfinite(doubt).all(axis=1, keepdims=True)
        parts, error = jnp.where(is_rescued, better, parts), jnp.where(is_rescued, doubt, error)
        return finished(parts, error, is_rescued[:, 0])

    @standard_modes()
    def __call__(self, x: ArrayInput, mu2: ArrayInput = None, parity: ArrayInput = None) -> Result:
        require_jax("pfjax.evaluate")
        x, mu2, parity = checks.points(jnp, x, mu2, parity, checks.traceable)
        batch = checks.check_shape(x.shape)
        mu2, parity = checks.traceable(mu2, "mu2"), checks.traceable(parity, "parity")
        checks.check_fit(mu2, batch, "mu2")
        checks.check_fit(parity, batch, "parity")
        values, error, status, rung = _sharded(self, x, mu2, parity)
        return Result(values, error, status, rung, self.labels)

    def rescue(
        self,
        result: Result,
        x: ArrayInput,
        mu2: ArrayInput = None,
        parity: ArrayInput = None,
        *,
        up_to: str = "octuple",
        workers: int | None = None,
    ) -> Result:
        """Return `result` with its flagged points taken up the ladder; call it outside `jit`.

        `x`, `mu2` and `parity` are those that gave the result. `up_to` is the last rung.
        """
        batch, limits = Batch.of(x, mu2, parity), Settings.of(rescue=up_to, workers=workers)
        if result.labels != self.labels or np.shape(result.status) != batch.shape:
            raise InputError("rescue needs this evaluator's result, and the points that gave it")
        quantity = self._quantity
        flat = escalation.blank(len(batch), prod(quantity.shape), self.labels, False, False)
        for array, given in zip(jax.tree.leaves(flat), jax.tree.leaves(result), strict=True):
            array[...] = np.reshape(given, array.shape)
        # Only the ladder can tell Delta5 = 0 from a Delta5 below 1e-30 of its terms.
        open_causes = (Status.UNSTABLE, Status.OTHER_CHANNEL, Status.COPLANAR)
        rows = np.flatnonzero(np.isin(flat.status, open_causes))
        flat.status[rows] = Status.UNSTABLE
        settings = replace(self._settings, highest=limits.highest, workers=workers)
        escalation.climb(functions.AtPoints(quantity, batch), flat, rows, settings, skip=1)
        return escalation.shaped(flat, batch.shape, quantity.shape)
