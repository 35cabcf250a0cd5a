"""The `jit` driver: any problem as a pure JAX function, with derivatives and a rescue.

The point is the first axis of every array. Complex values travel as their real parts, followed by
their imaginary parts, since the derivative of one may be NaN while that of the other is right.
A derivative is checked against that of a twin: the same point with other rounding errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, PyTree

from pfjax._arithmetic import double_double, self_test
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._driver import accuracy, rescue, scheduling
from pfjax._driver.job import Task
from pfjax._driver.problem import (
    CONTRACTION_BLOCK,
    Inputs,
    Kinematics,
    Located,
    Problem,
    double_double_grid,
    locate,
)
from pfjax._driver.settings import Settings
from pfjax._engine import in_double_double, integrals, plan
from pfjax._engine import traced as engine
from pfjax._engine.integrals import Integrals
from pfjax._machine import chunks, differentiation, twins
from pfjax._machine.arrays import tracing_for, varying_like, with_derivatives_of
from pfjax._machine.native.calls import native_or_plain
from pfjax._status import Rung, Status
from pfjax._types import Array

_EXTREME_DISTANCE = 2e-8  # to the edge; closer to it, even first derivatives may fail


@dataclass(frozen=True)
class Program:
    """All that the compiled code of one problem depends on. Its `repr` names it in the cache."""

    problem: Problem
    settings: Settings  # the rule and the tolerance of the pentagon functions
    channels: tuple[int, ...]
    is_plain: bool
    rescues: bool
    from_waypoints: bool | None = False  # None leaves it to the number of points
    forms_jacobians: bool = False  # even for a gradient, which else runs a contraction backwards

    @property
    def runs_backwards(self) -> bool:
        return self.problem.contraction is not None and not self.forms_jacobians


class Verdict(NamedTuple):
    """The arrays of a `Result` that have no derivatives."""

    error: Array
    status: Array
    rung: Array


class _Fixed(NamedTuple):
    """What belongs to a screened point beside its variables. It has no derivatives."""

    exponent: Array  # see `Inputs`
    constants: PyTree
    tolerance: Array


def _contracted(
    program: Program, arithmetic: Arithmetic, used: Array, located: Located, functions: PyTree
) -> Integrals:
    if (contraction := program.problem.contraction) is None:
        return functions
    tables = jax.tree.map(jnp.asarray, contraction.tables(arithmetic, program.is_plain))
    if arithmetic != DOUBLE:
        tables = lax.optimization_barrier(tables)  # or XLA would spend long folding them
    return contraction(arithmetic, tables, used, located.kinematics.details, functions)


def _functions_in_double(
    program: Program, located: Located, channel_index: Array, is_twin: Array
) -> Integrals | None:
    request = program.problem.request
    if request is None or located.points is None:
        return None
    settings = program.settings

    def with_paths(from_waypoints: bool) -> engine.KernelSetup:
        grid = plan.grid_for(
            request, program.channels, settings.rule, settings.tolerance, from_waypoints
        )
        return engine.KernelSetup(request, program.channels, grid, program.is_plain)

    for_many = with_paths(True) if program.from_waypoints is None else None
    integrate = engine.integrate(
        with_paths(bool(program.from_waypoints)), for_many, scheduling.WORTH_COMPILING
    )
    points = chunks.point_axis_first(located.points)
    parts, error, _ = integrate(channel_index, *points, twins.tangent_length(is_twin))
    return Integrals(parts.reshape(len(parts), 2, -1), error)


def _sums_in_double_double(
    program: Program, channel_index: Array, variables: DoubleDouble, target: Array, rest: PyTree
) -> Integrals:
    """This is the `rescue.Precise` of a program."""
    problem = program.problem
    factors, (exponent, constants, _) = rest
    inputs = Inputs(double_double.as_pairs(variables * factors), exponent, constants)
    located = locate(problem, DOUBLE_DOUBLE, inputs)
    assert problem.request is not None and located.points is not None
    grid = double_double_grid(problem, program.settings)
    setup = problem.request, program.channels, grid, program.is_plain
    functions = in_double_double.traced(*setup, channel_index, located.points, target)
    return _contracted(program, DOUBLE_DOUBLE, jnp.asarray(len(target)), located, functions)


@lru_cache(maxsize=32)
def _rescuer(program: Program) -> Callable[[Array, rescue.Needs], tuple[Array, Array]]:
    function = partial(_sums_in_double_double, program)
    up_to = partial(rescue.up_to, function, len(program.channels), program.is_plain)
    return differentiation.with_derivatives(up_to)


def _rescued(
    program: Program, sums: Integrals, variables: Array, needs: rescue.Needs
) -> tuple[Integrals, Bool[Array, " point"]]:
    """Return the sums with those of double-double put in, and the points that have them."""
    parts, error = _rescuer(program)(variables, needs)
    better = integrals.rounded(parts.reshape(sums.parts.shape), error)
    is_rescued = jnp.isfinite(better.error).all(axis=1)
    return chunks.where(is_rescued, better, sums), is_rescued


def _exact_product(variables: Array, factors: Array) -> Pair:
    exact = DoubleDouble.of(lax.stop_gradient(variables)) * factors
    product = Pair(with_derivatives_of(exact.high, variables * factors), exact.low)
    return lax.optimization_barrier(product)  # or a two-sum with a constant 0 is simplified away


def _cause_and_channel(program: Program, located: Located, distance: Array) -> tuple[Array, Array]:
    """Return why each point has no values, or OK, and the index of its channel in the program's."""
    is_in_channel = located.channel[:, None] == np.array(program.channels)
    if_inside = jnp.where(is_in_channel.any(axis=1), Status.OK.value, Status.OTHER_CHANNEL.value)
    # Very near an edge, a point may only seem to lie outside. It is flagged, and the host decides.
    is_unresolved = (distance > 0) & (distance < program.problem.resolution)
    if_outside = jnp.where(is_unresolved, Status.UNSTABLE.value, located.status)
    cause = jnp.where(located.status == Status.OK.value, if_inside, if_outside)
    return cause, is_in_channel.argmax(axis=1)


def _results(
    problem: Problem, inputs: Inputs, kinematics: Kinematics, sums: Integrals
) -> tuple[Array, Array]:
    """A NaN in a contraction travels in the errors alone, or it would spoil a backward pass."""
    if problem.contraction is None:
        return problem.results(inputs, kinematics, sums)
    parts = jnp.asarray(sums.parts)
    is_finite = jnp.isfinite(parts).all(axis=1)
    parts = jnp.where(is_finite[:, None], parts, 0.0)
    finite = Integrals(parts, jnp.where(is_finite, sums.error, np.nan))
    values, error = problem.results(inputs, kinematics, finite)
    return jnp.where(jnp.isnan(error), np.nan, values), error


def _block(
    program: Program,
    is_used: Bool[Array, " point"],
    is_twin: Bool[Array, " point"],
    variables: Float[Array, "point variable"],
    fixed: _Fixed,
) -> tuple[Array, tuple[twins.Check, Verdict]]:
    """Evaluate screened points, in the form that `twins.Checked` takes."""
    problem = program.problem
    exponent, constants, tolerance = fixed
    factors = jnp.where(is_twin[:, None], problem.twin_factors, 1.0)
    inputs = Inputs(_exact_product(variables, factors), exponent, constants)
    located = locate(problem, DOUBLE, inputs)
    distance = problem.distance_to_edge(lax.stop_gradient(located.kinematics))
    cause, channel_index = _cause_and_channel(program, located, distance)
    has_values = is_used & (cause == Status.OK.value)
    channel_index = jnp.where(has_values, channel_index, chunks.SKIPPED)

    def judged(sums: Integrals) -> tuple[Array, Array, Array]:
        values, error = _results(problem, inputs, located.kinematics, sums)
        fixed_values, error = lax.stop_gradient((values, error))
        ratio = accuracy.error_over_tolerance(fixed_values, error, tolerance, problem.relative)
        return values, error, jnp.where(has_values, ratio, np.inf)

    functions = _functions_in_double(program, located, channel_index, is_twin)
    sums = _contracted(program, DOUBLE, is_used.sum(), located, functions)
    values, error, error_ratio = judged(sums)
    is_rescued: Array = jnp.zeros_like(is_used)
    if program.rescues and problem.request:
        is_mu2 = np.arange(variables.shape[1]) == 0
        needs = rescue.Needs(
            channel_index=jnp.where(error_ratio > 1, channel_index, chunks.SKIPPED),
            target=problem.target_accuracy(error_ratio, program.settings),
            distance=jnp.where(is_mu2, 1.0, distance[:, None]),
            constants=(factors, fixed),
        )
        sums, is_rescued = _rescued(program, sums, variables, needs)
        values, error, error_ratio = judged(sums)

    level = jnp.where(is_rescued, Rung.DOUBLE_DOUBLE.value, Rung.DOUBLE.value)
    status, rung = accuracy.status_and_rung(cause, error_ratio, level)
    sizes = accuracy.sizes(lax.stop_gradient(values), problem.relative)
    if not problem.is_real:
        values = jnp.hstack([values.real, values.imag])
        sizes = jnp.tile(sizes, 2)
    is_extreme = (distance < _EXTREME_DISTANCE) | is_rescued
    check = twins.Check.of(status == Status.OK.value, is_extreme, tolerance, sizes)
    values = jnp.where(has_values[:, None], values, np.nan)
    return values, (check, Verdict(jnp.where(has_values[:, None], error, np.nan), status, rung))


def _checked(program: Program, is_plain: bool) -> twins.Checked:
    def block(*arguments: PyTree) -> PyTree:
        with tracing_for(is_plain):
            return _block(replace(program, is_plain=is_plain), *arguments)

    return twins.Checked(block, CONTRACTION_BLOCK if program.problem.contraction else None)


@lru_cache(maxsize=32)
def _differentiable(program: Program) -> Callable[..., PyTree]:
    """Return `(variables, (key, fixed)) -> (values, (check, verdict))`."""
    plain = _checked(program, is_plain=True)
    native = _checked(program, is_plain=False)
    if program.is_plain:
        pullback = plain.pullback
    else:  # the program may yet be exported, or lowered for a GPU
        pullback = partial(native_or_plain, native.pullback, plain.pullback)

    def up_to(order: int, *arrays: PyTree) -> differentiation.Derivatives:
        if program.is_plain:
            return plain.up_to(order, *arrays)
        return native_or_plain(partial(native.up_to, order), partial(plain.up_to, order), *arrays)

    if program.runs_backwards:
        return differentiation.with_derivatives(up_to, pullback=pullback)
    return differentiation.with_derivatives(up_to)


def _flagged_under_fast_math(is_plain: bool, verdict: Verdict) -> Verdict:
    """If the compiler has broken compensated arithmetic, no estimate holds, and no point is OK."""
    error, status, rung = verdict
    zero = (status[0] < 0).astype(float)  # which the compiler cannot know
    with tracing_for(is_plain):
        is_sound = self_test.is_sound(zero)
    is_flagged = ~is_sound & (status <= Status.UNSTABLE.value)
    error = jnp.where(is_flagged[:, None], np.inf, error)
    return Verdict(error, jnp.where(is_flagged, np.int8(Status.UNSTABLE), status), rung)


def evaluate(
    program: Program, numbers: Float[Array, "point number"], task: Task
) -> tuple[Float[Array, "point part"], Verdict]:
    """Return the values and the verdict at the caller's numbers, of which the first is mu2."""
    task = lax.stop_gradient(task)
    screened = program.problem.screen(Pair(numbers, jnp.zeros_like(numbers)), task.constants)
    variables, exponent, constants = screened.inputs
    cause = jnp.where(task.status == Status.OK.value, screened.status, task.status)
    is_good = cause == Status.OK.value
    key = jnp.where(is_good, screened.sort_key.astype(int), chunks.SKIPPED)
    fixed = varying_like(lax.stop_gradient(_Fixed(exponent, constants, task.tolerance)), key)
    values, (_, verdict) = _differentiable(program)(variables.high, (key, fixed))
    verdict = Verdict(
        error=jnp.where(is_good[:, None], verdict.error, np.nan),
        status=jnp.where(is_good, verdict.status, cause.astype(np.int8)),
        rung=jnp.where(is_good, verdict.rung, np.int8(Rung.NONE)),
    )
    values = jnp.where(is_good[:, None], values, np.nan)
    return values, _flagged_under_fast_math(program.is_plain, verdict)
