"""Remainders and hard functions as a problem for the drivers.

A remainder is sum r_i M_ij h_j, with rational coefficients r of the spinor brackets and monomials h
of the pentagon functions. That sum is the contraction. Squares, schemes and scales are cheap, and
belong to the results, so all of them share one compiled contraction.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Inexact, PyTree

from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.system import Request
from pfjax._driver.problem import Amplification, Inputs, Kinematics, Screened
from pfjax._driver.settings import Settings
from pfjax._engine import points
from pfjax._engine.integrals import Integrals, complex_values
from pfjax._kinematics.permutations import IDENTITY
from pfjax._machine import chunks
from pfjax._machine.arrays import in_plain_form, is_standing_in, namespace, without_derivatives
from pfjax._machine.native import calls
from pfjax._status import Status
from pfjax._types import Array, ByPoint
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import double_doubles, doubles, partials, spinors
from pfjax.amplitudes._numbers.recorded import Recorded
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics import screening
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images
from pfjax.amplitudes._physics.squares import Hard, Remainders
from pfjax.amplitudes._physics.subprocess import Couplings

SomeTarget = TypeVar("SomeTarget", Hard, Remainders)

USUAL_LOSS = 10  # digits, to cancellation

_FREE_LEGS = 5  # the sixth momentum follows from the others
_ERROR_OF_X = 4  # where x is of order 1, in units of the error of one sum in double-double
_FINEST_IN_DOUBLE = 1e-15  # a tenth of the functions' smallest errors in double precision


class SubprocessRow(NamedTuple):
    """What the subprocess of an event fixes. A partial amplitude has None in its place."""

    order: Array  # [event, 6]: the given leg that stands in each published position
    couplings: Couplings
    nf_over_nc: Array


class _EventConstants(NamedTuple):
    """What the steps need to know of each event beside its variables."""

    energies: Array  # [event, free leg]; only their signs matter
    unit: Array  # the power of 2 that the momenta were multiplied by
    mu2_unit: Array  # the power of 2 that mu2 was divided by
    subprocess: SubprocessRow | None


@dataclass(frozen=True)
class RemainderSums:
    """A `Contraction`. Its rows are [run, starred, image, remainder], flattened."""

    data: Data
    images: Images

    def tables(self, arithmetic: Arithmetic, is_plain: bool) -> PyTree:
        if not is_plain:
            return Recorded(self.data, self.images)
        return (doubles if arithmetic == DOUBLE else double_doubles).tables(self.data, self.images)

    def __call__(
        self,
        arithmetic: Arithmetic,
        tables: PyTree,
        used: Array | int,
        details: list[Brackets],
        functions: Integrals | None,
    ) -> Integrals:
        xp = namespace(details)
        count = chunks.length(details)
        if functions is None:  # a tree uses none of them
            zeros = xp.zeros((count, 2, partials.function_count(self.data, self.images)))
            functions = Integrals(zeros, zeros[:, 0])
        runs, (parts, error) = chunks.point_axis_last((details, functions))
        if arithmetic == DOUBLE:
            arrays = parts[0], parts[1], error
            value, error = doubles.remainders_of_chunk(self.images, tables, used, runs, *arrays)
            parts = xp.stack([value.real, value.imag])
        else:
            arguments = used, double_double.from_pairs(runs), (parts.reshape(-1, count), error)
            real, imaginary, error = double_doubles.remainders(self.images, tables, *arguments)
            parts = double_double.MODULE.stack([real, imaginary])
        flat = Integrals(parts.reshape(2, -1, count), error.reshape(-1, count))
        return chunks.point_axis_first(flat)


def _brackets(run_count: int, lips_phases: bool, is_unrolled: bool, p: Pair) -> list[Brackets]:
    """Return the brackets of momenta [component, leg, event], as pairs of doubles.

    A GPU wants the formulas unrolled. A loop over a recorded table compiles much faster, and a
    native kernel can run it.
    """
    xp = namespace(p)
    if is_unrolled:
        p = p if xp is np else lax.optimization_barrier(p)  # see `double_double.fused`
        components = [p[k] for k in range(4)]
        return spinors.in_runs(doubles.pair_namespace(xp), components, run_count, lips_phases)
    runs = DOUBLE_DOUBLE.formula(spinors.formula, (run_count, lips_phases), DoubleDouble.of(p))
    exact = double_double.to_double([(run.parity, run.signs) for run in runs])
    pairs = zip(double_double.as_pairs(runs), exact, strict=True)
    return [run._replace(parity=parity, signs=signs) for run, (parity, signs) in pairs]


_traced_brackets = jax.custom_jvp(_brackets, nondiff_argnums=(0, 1, 2))


@_traced_brackets.defjvp
def _slopes_in_double(
    run_count: int, lips_phases: bool, is_unrolled: bool, primals: Any, tangents: Any
) -> PyTree:
    runs = _traced_brackets(run_count, lips_phases, is_unrolled, *primals)
    in_double = partial(spinors.formula, DOUBLE, (run_count, lips_phases))
    _, slopes = jax.jvp(in_double, (primals[0].high,), (tangents[0].high,))

    def like(slope: jax.Array, number: jax.Array | Pair) -> jax.Array | Pair:
        return Pair(slope, jnp.zeros_like(slope)) if isinstance(number, Pair) else slope

    return runs, jax.tree.map(like, slopes, runs)


@dataclass(frozen=True)
class Events(Generic[SomeTarget]):
    """A `Problem`. Its numbers are mu2 and six momenta, and its constants are the `SubprocessRow`.

    Its variables are mu2 and the three-momenta of the published legs 1 to 5, which fix the event.
    """

    data: Data
    target: SomeTarget

    ordering = IDENTITY
    amplification = Amplification.STRONG
    resolution = 1e-12  # of an invariant, over the square of the largest energy
    # A twin has other roundings, but is the same event to 14 digits.
    twin_factors = 1 + 2.0**-48 * np.sin(np.arange(1 + 3 * _FREE_LEGS))

    @property
    def request(self) -> Request | None:
        if not self.target.loops:
            return None
        return partials.functions(self.data, self.target.images, self.target.region).request

    @property
    def contraction(self) -> RemainderSums:
        return RemainderSums(self.data, self.target.images)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.target.shape

    @property
    def is_real(self) -> bool:
        return self.target.is_real

    @property
    def relative(self) -> np.ndarray:
        return self.target.relative

    @property
    def remainder_shape(self) -> tuple[int, ...]:
        """The axes [run, starred, image, remainder] of the contraction's rows."""
        return self.target.runs, 2, len(self.target.images), truncation.remainder_count(self.data)

    def screen(self, numbers: Pair, subprocess: SubprocessRow | None) -> Screened:
        xp = namespace(numbers)
        order = subprocess.order if subprocess else None

        def published(part: Array) -> Array:
            momenta = part[:, 1:].reshape(-1, 6, 4)
            return momenta if order is None else screening.outgoing(xp, momenta, order)

        status, high, unit = screening.screened(
            xp, published(numbers.high), numbers.high[:, 0], order
        )
        is_good = status == Status.OK.value
        low = xp.where(is_good[:, None, None], published(numbers.low), 0.0) * unit[:, None, None]
        mu2, mu2_exponent = points.normalised(
            points.or_stand_in(is_good, numbers[:, :1], np.ones(1))
        )

        def variables(scale: Array, momenta: Array) -> Array:
            return xp.hstack([scale, momenta[:, :_FREE_LEGS, 1:].reshape(len(scale), -1)])

        # In the caller's units, x is 4^-unit_exponent times ours, and mu2 is 2^mu2_exponent times.
        unit_exponent = xp.frexp(unit)[1] - 1
        energies = without_derivatives(high[:, :_FREE_LEGS, 0])
        inputs = Inputs(
            variables=Pair(variables(mu2.high, high), variables(mu2.low, low)),
            exponent=-2 * unit_exponent - mu2_exponent,
            constants=_EventConstants(energies, unit, xp.ldexp(1.0, mu2_exponent), subprocess),
        )
        # The partons that come in fix the channel of the functions.
        crossing = xp.where(energies[:, :4] < 0, 2 ** np.arange(4), 0).sum(axis=1)
        return Screened(status, inputs, crossing)

    def kinematics(self, arithmetic: Arithmetic, inputs: Inputs) -> Kinematics:
        """Put the events on shell. Their brackets always come from double-double."""
        xp = namespace(inputs.variables)
        target = self.target

        def momenta(energies: Array, variables: Array) -> Array:
            """Return [component, leg, event]."""
            spatial = variables[:, 1:].reshape(-1, _FREE_LEGS, 3)
            return xp.concatenate([energies[..., None], spatial], axis=2).T

        energies = inputs.constants.energies
        p = jax.tree.map(momenta, Pair(energies, xp.zeros_like(energies)), inputs.variables)
        if xp is np:
            runs = _brackets(target.runs, target.lips_phases, not calls.is_used_for(p), p)
        else:
            is_unrolled = in_plain_form() and not is_standing_in() and arithmetic == DOUBLE
            runs = _traced_brackets(target.runs, target.lips_phases, is_unrolled, p)
        runs = chunks.point_axis_first(runs)
        x = runs[0].x
        # The brackets have absolute errors, so small invariants have larger relative ones.
        largest = xp.abs(without_derivatives(x.high)).max(axis=1)
        return Kinematics(x, runs, error_factor=_ERROR_OF_X / xp.sqrt(xp.minimum(largest, 1)))

    def distance_to_edge(self, kinematics: Kinematics) -> ByPoint:
        event = kinematics.details[0]
        return abs(namespace(event).hstack([event.invariants.high, event.x.high])).min(axis=1)

    def target_accuracy(self, error_ratio: ByPoint, settings: Settings) -> ByPoint:
        xp = namespace(error_ratio)
        if settings.digits is None:
            return _FINEST_IN_DOUBLE / xp.maximum(error_ratio, 1)
        return xp.full_like(error_ratio, settings.tolerance / 10**USUAL_LOSS)

    def results(
        self, inputs: Inputs, kinematics: Kinematics, sums: Integrals
    ) -> tuple[Inexact[Array, "event value"], Float[Array, "event value"]]:
        shape = *self.remainder_shape, -1  # here the event is the last axis
        remainders = Estimate(
            complex_values(sums.parts).T.reshape(shape), sums.error.T.reshape(shape)
        )
        event, constants = chunks.point_axis_last((kinematics.details[0], inputs.constants))
        _, couplings, nf_over_nc = constants.subprocess or (None, None, 0.0)
        mu2 = inputs.variables.high[:, 0] * constants.mu2_unit
        setting = doubles.setting(event, constants.unit, mu2, couplings, nf_over_nc)
        values, error = self.target(doubles.operations(namespace(sums)), remainders, setting)
        return values.T, error.T
