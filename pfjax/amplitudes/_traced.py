"""The hard functions inside `jit`: blocks of events of one kind, and their rescue."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._basis.system import Request
from pfjax._driver import accuracy, rescue
from pfjax._driver.under_jit import flagged_if_unsound, judged
from pfjax._engine import plan, refined, rules, traced
from pfjax._machine import differentiation
from pfjax._machine.arrays import tracing_for
from pfjax._status import Status
from pfjax._types import ByPoint, Numeric, Tree
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import double_doubles, doubles, partials, spinors
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.squares import Hard
from pfjax.amplitudes._physics.subprocess import Couplings

_CHUNKS_IN_A_BLOCK = 32  # on a CPU; the pentagon functions come for a whole block
_UNRESOLVED = 1e-12  # an invariant, over the largest energy's square
# A twin has the variables times these: other roundings, but the same event to 14 digits.
_TWIN_FACTORS = 1 + 2.0**-48 * np.sin(np.arange(16))


class Constants(NamedTuple):
    """What each event needs beside its variables. As arguments, they compile nothing."""

    status: ByPoint  # of the subprocess
    kind: ByPoint  # its `Hard.code`
    order: Numeric
    couplings: Couplings
    flavours: ByPoint
    tolerance: ByPoint


@dataclass(frozen=True)
class Kind:
    """All that one kind's program depends on."""

    data: Data
    target: Hard
    gpu_layout: bool
    rescues: bool

    @property
    def request(self) -> Request:
        return partials.functions(self.data, self.target.images, self.target.region).request


def _vectors(signs: Numeric, variables: Numeric) -> Numeric:
    """Return [component, leg, event], from the variables [variable, event] after mu2."""
    momenta = variables[1:].reshape(5, 3, -1).swapaxes(0, 1)
    return (double_double.MODULE if isinstance(variables, DoubleDouble) else jnp).concatenate(
        [signs[None], momenta]
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _brackets(kind: Kind, p: Array) -> list[Brackets]:
    """Return the runs in pairs of doubles. A CPU takes a loop over a table, which compiles fast."""
    if kind.gpu_layout:
        high, low = lax.optimization_barrier((p, jnp.zeros(p.shape)))  # see `double_double.fused`
        return spinors.in_runs(
            doubles.reals(jnp), list(map(Pair, high, low)), kind.target.runs, False
        )
    runs = DOUBLE_DOUBLE.formula(spinors.formula, kind.target.runs, p)
    return [
        double_double.as_pairs(e._replace(parity=e.parity.high, signs=e.signs.high)) for e in runs
    ]


@_brackets.defjvp
def _slopes(kind: Kind, primals: Tree, tangents: Tree) -> Any:
    runs = _brackets(kind, *primals)
    slopes = jax.jvp(partial(spinors.formula, DOUBLE, kind.target.runs), primals, tangents)[1]

    def like(slope: Array, number: Array | Pair) -> Array | Pair:
        return Pair(slope, jnp.zeros_like(slope)) if isinstance(number, Pair) else slope

    return runs, jax.tree.map(like, slopes, runs)


class _Functions(NamedTuple):
    arrays: list[Array]  # real and imaginary parts and errors, as [event, function]
    cause: ByPoint  # why an event has none
    channel: ByPoint


def _functions(
    kind: Kind, is_used: Array, is_twin: Array, event: Brackets, unit: Array, mu2: Array
) -> _Functions:
    target = kind.target
    if not target.loops:
        zeros = jnp.zeros((len(mu2), partials.function_count(kind.data, target.images)))
        return _Functions([zeros] * 3, jnp.zeros(len(mu2)), None)
    with tracing_for(kind.gpu_layout):
        (u, shift, doubt), cause, channel, _ = doubles.prepared(
            jnp, target.region, event.x, unit, mu2
        )
    channels = target.region.positions
    grid = plan.grid_for(kind.request, channels, rules.RULES[0], doubles.FUNCTION_TOLERANCE)
    integrate = traced.integrate(traced.Program(kind.request, channels, grid, kind.gpu_layout))
    parts, error, _ = integrate(
        jnp.where(is_used, channel, -1), u.T, shift, doubt, differentiation.pace(is_twin)
    )
    # Next to a soft or collinear limit, Delta5 is too small to tell whether it is 0.
    smallest = abs(event.invariants.high).min(axis=0)
    is_unclear = (cause != Status.OK.value) & (smallest > 0) & (smallest < _UNRESOLVED)
    cause = jnp.where(is_unclear, Status.UNSTABLE.value, cause)
    return _Functions([*jnp.split(parts, 2, axis=1), error], cause, channel)


def _remainders(kind: Kind, used: Array, runs: list[Brackets], functions: list[Array]) -> Estimate:
    real, imaginary, error = functions
    return doubles.remainders(
        kind.target.images,
        truncation.remainder_count(kind.data),
        kind.gpu_layout,
        jax.tree.map(jnp.asarray, doubles.tables(kind.data, kind.target.images)),
        runs,
        real.T,
        imaginary.T,
        error.T,
        used,
    )


@dataclass(frozen=True)
class _InDoubleDouble:
    """The remainders, as `rescue` wants them: real parts, and then imaginary parts."""

    kind: Kind

    def __call__(self, channel: Array, variables: DoubleDouble, aim: Array, constants: Tree) -> Any:
        kind, target, (signs, exponent) = self.kind, self.kind.target, constants
        runs = DOUBLE_DOUBLE.formula(spinors.formula, target.runs, _vectors(signs, variables))
        points = double_doubles.located(jnp, target.region, runs[0], variables[0], exponent).points
        grid = rules.refined_grid(double_doubles.aims(np, 1.0))
        functions = refined.traced(
            kind.request, target.region.positions, grid, kind.gpu_layout, channel, points, aim
        )
        tables = jax.tree.map(jnp.asarray, double_doubles.tables(kind.data, target.images))
        real, imaginary, error = double_doubles.remainders(
            target.images, lax.optimization_barrier(tables), runs, functions
        )
        return double_double.MODULE.stack([real, imaginary]).reshape(-1, len(aim)), error.reshape(
            -1, len(aim)
        )


def _redone(
    kind: Kind,
    shortfalls: Array,
    channel: Array,
    event: Brackets,
    variables: Array,
    constants: Tree,
) -> Estimate:
    """Return the remainders [row, event] from double-double; NaN errors where it did not run."""
    signs, unit = constants
    exponent = jnp.frexp(lax.stop_gradient(variables[:, 0]))[1]
    variables = variables.at[:, 0].multiply(jnp.ldexp(1.0, -exponent))
    smallest = abs(jnp.vstack([event.invariants.high, event.x.high])).min(axis=0)
    needs = rescue.Needs(
        shortfalls > 1,
        channel,
        double_doubles.aims(jnp, shortfalls),
        jnp.where(np.arange(variables.shape[1]) > 0, lax.stop_gradient(smallest)[:, None], 1.0),
        (signs, -exponent - 2 * (jnp.frexp(unit)[1] - 1)),
    )
    parts, error = rescue.redone(_InDoubleDouble(kind), kind.gpu_layout)(variables, needs)
    real, imaginary = jnp.split(parts.T, 2)
    return double_doubles.rounded(jnp, real, imaginary, error.T)


def _block(kind: Kind, is_used: Array, variables: Array, fixed: Tree) -> tuple[Array, Tree]:
    """The variables are mu2 and the three-momenta of legs 1 to 5, and fix the event."""
    is_twin, (signs, unit, constants) = fixed
    variables = variables * jnp.where(is_twin[:, None], _TWIN_FACTORS, 1.0)
    target, mu2, used = kind.target, variables[:, 0], is_used.sum()
    runs = _brackets(kind, _vectors(signs.T, variables.T))
    functions, cause, channel = _functions(kind, is_used, is_twin, runs[0], unit, mu2)
    remainders = _remainders(kind, used, runs, functions)
    couplings = jax.tree.map(lambda array: jnp.moveaxis(array, 0, -1), constants.couplings)
    setting = doubles.setting(runs[0], unit, mu2, couplings, constants.flavours)
    values, error = target(doubles.operations(jnp), remainders, setting)
    is_rescued = jnp.zeros(len(mu2), bool)
    if kind.rescues and target.loops:
        doubts = lax.stop_gradient((values.T, error.T))
        shortfalls = accuracy.shortfall(jnp, *doubts, constants.tolerance, target.relative)
        shortfalls = jnp.where(is_used & (cause == Status.OK.value), shortfalls, 0)
        better = _redone(kind, shortfalls, channel, runs[0], variables, (signs, unit))
        is_rescued = jnp.isfinite(better.error).all(axis=0)
        remainders = jax.tree.map(
            lambda new, old: jnp.where(is_rescued, new.reshape(old.shape), old), better, remainders
        )
        values, error = target(doubles.operations(jnp), remainders, setting)
    rough, error = lax.stop_gradient((values.T, error.T))
    shortfalls = accuracy.shortfall(jnp, rough, error, constants.tolerance, target.relative)
    scrutiny = differentiation.Scrutiny.of(
        is_ok=(cause == Status.OK.value) & (shortfalls <= 1),
        is_extreme=is_rescued,
        tolerance=constants.tolerance,
        sizes=accuracy.sizes(jnp, rough, target.relative),
        units=jnp.ones_like(variables).at[:, 0].set(mu2),
    )
    return values.T, (scrutiny, (error, cause.astype(float), is_rescued.astype(float)))


@lru_cache(maxsize=32)
def _function(kind: Kind) -> Callable[..., Any]:
    block = doubles.lanes(kind.gpu_layout) * (1 if kind.gpu_layout else _CHUNKS_IN_A_BLOCK)
    return differentiation.differentiable(partial(_block, kind), block)


def hard(
    kinds: tuple[Kind, ...], momenta: Array, mu2: Array, constants: Constants
) -> tuple[Array, ...]:
    """Return the arrays of a `Result`, for events along the first axis. Each kind takes its own."""
    order, constants = constants.order, lax.stop_gradient(constants)
    screened = screening.screened(jnp, screening.outgoing(jnp, momenta, order), mu2, order)
    status = jnp.where(constants.status == Status.OK.value, screened.status, constants.status)
    p = screened.momenta[:, :5]
    variables = jnp.column_stack([screened.mu2, p[..., 1:].reshape(-1, 15)])
    fixed = *lax.stop_gradient((p[..., 0], screened.unit)), constants
    # The legs that come in fix the functions' channel. Sorted by them, the events fill its chunks.
    crossing = jnp.where(order[:, :4] < 2, 2 ** np.arange(4), 0).sum(axis=1)

    def of_kind(kind: Kind) -> Tree:
        is_taken = (constants.kind == kind.target.code) & (status == Status.OK.value)
        values, (_, rest) = _function(kind)(variables, (jnp.where(is_taken, crossing, -1), fixed))
        return values, rest

    values, (error, cause, is_rescued) = jax.tree.map(
        lambda *arrays: reduce(add, arrays), *map(of_kind, kinds)
    )
    status = jnp.where(status == Status.OK.value, cause.astype(np.int8), status)
    relative = kinds[0].target.relative
    arrays = judged(values, error, status, constants.tolerance, relative, is_rescued > 0)
    return flagged_if_unsound(kinds[0].gpu_layout, *arrays)
