"""The hard functions as a pure JAX function, for use inside `jit`, `vmap` and `grad`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._driver.evaluator import judged, require_jax
from pfjax._engine import plan, traced
from pfjax._engine.rules import RULES
from pfjax._inputs import checks
from pfjax._machine import devices, pointwise
from pfjax._machine.isolation import standard_modes
from pfjax._machine.sharding import by_shard
from pfjax._result import Result
from pfjax._status import Status
from pfjax._types import AnyArray, ByPoint, Given, Tree
from pfjax.amplitudes import _arguments
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import doubles, partials, spinors
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics import helicities, screening, squares
from pfjax.amplitudes._physics.squares import Hard
from pfjax.amplitudes._physics.subprocess import Couplings, Subprocess
from pfjax.amplitudes._physics.view import View

_CHUNKS_IN_A_BLOCK = 16  # on a CPU; the pentagon functions come for a whole block
_UNRESOLVED = 1e-12  # an invariant, over the largest energy's square


class Constants(NamedTuple):
    """What each event needs beside its variables. As arguments, they compile nothing."""

    order: AnyArray
    couplings: Couplings
    flavours: ByPoint
    tolerance: ByPoint


@dataclass(frozen=True)
class _Kind:
    data: Data
    target: Hard
    wide: bool


def _functions(kind: _Kind, event: Brackets, unit: Array, mu2: Array) -> tuple[list[Array], Array]:
    """Return the functions' real and imaginary parts and errors, and why an event has none."""
    data, target = kind.data, kind.target
    if not target.loops:
        zeros = jnp.zeros((len(mu2), partials.function_count(data, target.images)))
        return [zeros] * 3, jnp.zeros(len(mu2))
    (u, shift, doubt), cause, channel, _ = doubles.prepared(jnp, target.region, event.x, unit, mu2)
    request = partials.functions(data, target.images, target.region).request
    channels = tuple(range(len(target.region.channels)))
    grid = plan.grid_for(request, channels, RULES[0], doubles.FUNCTION_TOLERANCE)
    integrate = traced.integrate(traced.Program(request, channels, grid, kind.wide))
    parts, error, _ = integrate(channel, u.T, shift, doubt)
    # Next to a soft or collinear limit, Delta5 is too small to tell whether it is 0.
    smallest = abs(event.invariants.high).min(axis=0)
    is_unclear = (cause != Status.OK.value) & (smallest > 0) & (smallest < _UNRESOLVED)
    return [*jnp.split(parts, 2, axis=1), error], jnp.where(
        is_unclear, Status.UNSTABLE.value, cause
    )


def _block(kind: _Kind, variables: Array, constants: Tree) -> tuple[Array, tuple[Array, Array]]:
    """The variables are mu2 and the three-momenta of legs 1 to 5, and fix the event."""
    (signs, unit, couplings, flavours), target = constants, kind.target
    count, mu2, vectors = len(variables), variables[:, 0], variables[:, 1:].reshape(-1, 5, 3)
    # Two-sum with a constant operand would be simplified away.
    high, low = lax.optimization_barrier(
        (jnp.concatenate([signs[..., None], vectors], axis=2), jnp.zeros((count, 5, 4)))
    )
    reals = doubles.reals(jnp)
    p = spinors.on_shell(reals, doubles.vector(jnp, high, lax.stop_gradient(low)))
    legs = np.array(helicities.RUNS[: target.runs]).T
    # The runs stand side by side, as further events.
    event = spinors.event(reals, jax.tree.map(lambda c: c[legs].reshape(6, -1), p), False)
    first = jax.tree.map(lambda array: array[..., :count], event)
    functions, cause = _functions(kind, first, unit, mu2)
    tables = jax.tree.map(jnp.asarray, doubles.tables(kind.data, target.images))
    remainders = doubles.remainders(
        target.images,
        truncation.remainder_count(kind.data),
        kind.wide,
        tables,
        event,
        *(jnp.tile(array.T, target.runs) for array in functions),
    )
    by_run = jax.tree.map(lambda a: jnp.stack(jnp.split(a, target.runs, axis=-1)), remainders)
    couplings = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), couplings)
    setting = doubles.setting(first, unit, mu2, couplings, flavours)
    values, error = target(doubles.operations(jnp), by_run, setting)
    return values.T, (lax.stop_gradient(error.T), cause.astype(float))


@lru_cache(maxsize=32)
def _function(kind: _Kind) -> Callable[..., Any]:
    block = doubles.lanes(kind.wide) * (1 if kind.wide else _CHUNKS_IN_A_BLOCK)
    return pointwise.differentiable(partial(_block, kind), block)


def _local(kind: _Kind, momenta: Array, mu2: Array, constants: Constants) -> tuple[Array, ...]:
    batch = mu2.shape
    momenta, mu2, constants = jax.tree.map(
        lambda array: array.reshape(-1, *array.shape[len(batch) :]), (momenta, mu2, constants)
    )
    screened = screening.screened(
        jnp, screening.outgoing(jnp, momenta, constants.order), mu2, constants.order
    )
    p = screened.momenta[:, :5]
    variables = jnp.column_stack([screened.mu2, p[..., 1:].reshape(-1, 15)])
    fixed = lax.stop_gradient((p[..., 0], screened.unit, constants.couplings, constants.flavours))
    values, (error, region) = _function(kind)(variables, fixed)
    status = jnp.where(screened.status == Status.OK.value, region.astype(np.int8), screened.status)
    arrays = judged(values, error, status, constants.tolerance, kind.target.relative)
    return tuple(array.reshape(*batch, *array.shape[1:]) for array in arrays)


@partial(jax.jit, static_argnums=0)
@standard_modes()
def _evaluate(kind: _Kind, momenta: Array, mu2: Array, constants: Constants) -> Any:
    """`constants` hold one subprocess, or one for each event of the batch's last axis."""
    batch = momenta.shape[:-2]

    def local(momenta: Array, mu2: Array, constants: Constants) -> Any:
        def spread(array: Array) -> Array:
            rest = array.shape[1:]
            return jnp.broadcast_to(array if len(array) > 1 else array[0], (*mu2.shape, *rest))

        return _local(kind, momenta, mu2, jax.tree.map(spread, constants))

    return by_shard(local, batch, momenta, jnp.broadcast_to(mu2, batch), everywhere=[constants])


class HardEvaluator:
    """A pure function `f(momenta, mu2) -> Result`, in double precision.

    It flags unstable events and never rescues them; pass those to `hard`. Derivatives are those
    of the event after it is put on shell. `Amplitudes.evaluator` makes one.
    """

    _view = View()  # that of an evaluator which was pickled without one

    def __init__(
        self,
        data: Data,
        subprocesses: list[Subprocess | Status],
        which: np.ndarray,
        flavours: float,
        tolerance: float,
        wide: bool | None,
        view: View,
    ):
        self._data, self._subprocesses, self._which = data, subprocesses, which
        self._numbers, self._wide = (flavours, tolerance), wide
        self._view = view

    @property
    def labels(self) -> tuple[str, ...]:
        """The names along the last axis of the values."""
        return self._view.labels

    def _served(self, target: Hard, places: np.ndarray, momenta: Array, mu2: Array) -> Any:
        chosen: list[Any] = [self._subprocesses[k] for k in places]
        constants = Constants(
            np.array([s.order for s in chosen]),
            Couplings(*map(np.array, zip(*(s.rounded for s in chosen), strict=True))),
            *(np.full(len(chosen), number) for number in self._numbers),
        )
        wide = devices.is_wide(devices.current()[0]) if self._wide is None else self._wide
        return _evaluate(
            _Kind(truncation.through(self._data, target.loops), target, wide),
            momenta,
            mu2,
            constants,
        )

    def _mixed(self, momenta: Array, mu2: Array) -> tuple[Array, ...]:
        """The subprocesses are known outside the trace, so each kind gets just its events."""
        batch = momenta.shape[:-2]
        which = checks.spread(self._which, batch, "pdg without its last axis")
        momenta, mu2 = momenta.reshape(-1, 6, 4), jnp.broadcast_to(mu2, batch).ravel()
        status = np.array([s if isinstance(s, Status) else 0 for s in self._subprocesses], np.int8)
        missing = jnp.full((len(which), prod(self._view.shape)), np.nan)
        arrays = [missing, missing, jnp.asarray(status[which]), jnp.zeros(len(which), np.int8)]
        for target, rows in squares.by_target(self._subprocesses, which, self._view):
            rows = rows[np.argsort(which[rows], kind="stable")]  # chunks of one crossing
            parts = self._served(target, which[rows], momenta[rows], mu2[rows])
            arrays = [array.at[rows].set(part) for array, part in zip(arrays, parts, strict=True)]
        return tuple(array.reshape(*batch, *array.shape[1:]) for array in arrays)

    @standard_modes()
    def __call__(self, momenta: Given, mu2: Given = None) -> Result:
        require_jax("hard")
        mu2 = _arguments.scale(mu2)
        p, scale = checks.momenta(jnp, momenta, checks.traceable), checks.traceable(mu2, "mu2")
        checks.check_fit(scale, screening.batch_of(p.shape), "mu2")
        if self._which.ndim or not p.size:
            values, error, status, rung = by_shard(self._mixed, (), p, scale)
        else:
            ((target, _),) = squares.by_target(self._subprocesses, self._which[None], self._view)
            values, error, status, rung = self._served(target, self._which[None], p, scale)
        values, error = (
            array.reshape(status.shape + self._view.shape) for array in (values, error)
        )
        return Result(values, error, status, rung, self.labels)
