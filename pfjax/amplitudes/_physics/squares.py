"""The squared amplitude of a subprocess: its Born values and its hard functions.

For each helicity configuration and each of the two colour flows, the amplitude is a sum of partial
amplitudes A, each times the electroweak coupling C of the quark line that meets the boson:

    T = sum C A = T0 + a T1 + a^2 T2,    with a = alpha_s(mu) Nc / (4 pi).

At leading colour the flows do not interfere. With sums over helicities and flows,

    sum |T|^2 = sum |T0|^2 (1 + a H1 + a^2 H2)
    H1 = sum 2 Re(conj(T0) T1) / sum |T0|^2
    H2 = sum [2 Re(conj(T0) T2) + |T1|^2] / sum |T0|^2

`helicities.py` lists the terms of each T, and `docs/weights.md` has the conventions. The event is
the last axis of every array.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Shaped

from pfjax._kinematics.region import Region
from pfjax._types import Array, Number
from pfjax.amplitudes._data.clone import DIMENSION
from pfjax.amplitudes._physics import helicities
from pfjax.amplitudes._physics.estimate import (
    ROUNDINGS,
    UNDERFLOW,
    Estimate,
    interference,
    ratio,
    stack,
)
from pfjax.amplitudes._physics.helicities import GLUON_LEGS, IMAGES
from pfjax.amplitudes._physics.images import Images
from pfjax.amplitudes._physics.operations import Operations
from pfjax.amplitudes._physics.remainders import Remainders
from pfjax.amplitudes._physics.schemes import catani
from pfjax.amplitudes._physics.series import Change, Coefficient, NfPolynomial, Series, Symbols
from pfjax.amplitudes._physics.setting import (
    CONSTANTS_BOUND,
    Setting,
    in_given_units,
    scheme_exponent,
)
from pfjax.amplitudes._physics.subprocess import COLOURS, Couplings, Subprocess
from pfjax.amplitudes._physics.view import View

_BORN_DIMENSION = 2 * DIMENSION


def _line_couplings(
    ops: Operations, couplings: Couplings, setting: Setting
) -> tuple[Estimate, Shaped[Array, " event"]]:
    """Return C r^2 as [line, its chirality, the leptons' chirality, event], and the factor r.

        C = photon + weak s / (s - M^2 + i M Gamma)

    Far below the boson's mass, and without a photon, C falls as s / M^2, and its square would
    underflow long before the Born value does. There r is a power of 2 near M. Elsewhere it is 1.
    """
    xp = ops.xp
    s = setting.mass2
    photon, weak, mass, width, _ = couplings
    mass = mass * setting.unit
    width = width * setting.unit

    # M^2 could overflow, so M and Gamma are divided by m: a power of 2 near M, and at least 1.
    boson_scale = xp.sqrt(ops.modulus(mass)) * xp.sqrt(ops.modulus(mass) + ops.modulus(width))
    _, exponent = xp.frexp(boson_scale)
    m = xp.ldexp(1.0, xp.maximum(exponent, 0))
    has_photon = ops.modulus(photon).any(axis=(0, 1, 2))
    rescaling = xp.where(has_photon, 1.0, m)
    mass = mass / m
    width = width / m
    propagator_times_m2 = s / (s / m / m - mass * mass + 1j * mass * width)
    propagator = propagator_times_m2 * (rescaling / m) ** 2

    # Next to the pole s - M^2 cancels, which amplifies its rounding.
    amplification = 2 + ops.modulus(propagator_times_m2) / m / m
    size = ops.modulus(photon) + ops.modulus(weak) * ops.modulus(propagator) * amplification
    error = ROUNDINGS * ops.epsilon * size
    return Estimate(photon + weak * propagator, error), rescaling


def squared(ops: Operations, amplitudes: Estimate, loops: int) -> Series:
    """Return the sum of |T|^2 over the helicities through a^loops, with arrays [flow, event].

    `amplitudes` is [helicity, flow, remainder, event], and its remainder T_i multiplies
    a^(l_i) n^(p_i). So the square is

        |T|^2 = sum over i <= j of (1 if i = j, else 2) Re(conj(T_i) T_j) a^(l_i+l_j) n^(p_i+p_j).
    """
    orders = [(loop, power) for loop in range(loops + 1) for power in range(loop + 1)]

    def order_of_product(i: int, j: int) -> tuple[int, int]:
        (loop_i, power_i), (loop_j, power_j) = orders[i], orders[j]
        return loop_i + loop_j, power_i + power_j

    all_pairs = [(i, j) for j in range(len(orders)) for i in range(j + 1)]
    pairs = [(i, j) for i, j in all_pairs if order_of_product(i, j)[0] <= loops]
    left, right = np.array(pairs).T  # [pair, side] -> [side, pair]
    products = interference(  # [flow, pair, event]
        ops, amplitudes.part(np.s_[:, :, left]), amplitudes.part(np.s_[:, :, right])
    )

    def coefficient(
        by_pair: Shaped[Array, "flow pair event"], loop: int, power: int
    ) -> Coefficient:
        return sum(
            by_pair[:, k] * (1 if i == j else 2)
            for k, (i, j) in enumerate(pairs)
            if order_of_product(i, j) == (loop, power)
        )

    def terms(by_pair: Shaped[Array, "flow pair event"]) -> list[NfPolynomial]:
        return [
            NfPolynomial(*(coefficient(by_pair, loop, power) for power in range(loop + 1)))
            for loop in range(loops + 1)
        ]

    return Series(terms(products.value), terms(products.error))


def _share_of_flows(
    ops: Operations, born: Estimate, by_flow: Estimate, total: Estimate
) -> Estimate:
    """Divide a Born value among the flows, in proportion to their sums of |T0|^2."""
    share = ratio(ops, by_flow, total)
    error = born.error * ops.modulus(share.value) + ops.modulus(born.value) * share.error
    return Estimate(born.value * share.value, error)


def _times_factor(ops: Operations, born: Estimate, factor: Shaped[Array, " event"]) -> Estimate:
    """Multiply by a small factor. Both it and the product may have underflowed."""
    size = ops.modulus(born.value) + born.error
    underflow = UNDERFLOW * (size + (size > 0))
    return Estimate(factor * born.value, ops.modulus(factor) * born.error + underflow)


def _at_flavours(ops: Operations, by_power: Sequence[Estimate], n: Number) -> Estimate:
    """Return the sum of by_power[j] n^j."""
    values = NfPolynomial(*(coefficient.value for coefficient in by_power))
    errors = NfPolynomial(*(coefficient.error for coefficient in by_power))
    return Estimate(values.at(n), errors.at(ops.modulus(n)))


@dataclass(frozen=True)
class Hard:
    """The request for the Born values and hard functions of one kind of subprocess.

    Subprocesses of one kind differ only in their couplings and in the order of their legs, so they
    share a compiled program. `Target` explains the properties.

    Attributes:
        kind: "gluons" for two quarks and two gluons, or "quarks" for four quarks.
        neutral: whether the boson is a Z or a photon, and not a W.
        region: the region of production, or that of the decay if the leptons come in.
        view: the scheme, the order, and whether to keep flows and scales apart.
    """

    kind: str
    neutral: bool
    region: Region
    view: View

    lips_phases = False
    is_real = True

    @classmethod
    def of(cls, subprocess: Subprocess, view: View) -> "Hard":
        return cls(subprocess.kind, subprocess.neutral, subprocess.region, view)

    @property
    def code(self) -> int:
        """A number from 0 to 7 that identifies the region, the boson and the kind of partons."""
        return 4 * self.region.mirrored + 2 * self.neutral + list(IMAGES).index(self.kind)

    @property
    def images(self) -> Images:
        return IMAGES[self.kind]

    @property
    def runs(self) -> int:
        return 2 if self.neutral else 1

    @property
    def loops(self) -> int:
        return self.view.loops

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape

    @property
    def relative(self) -> np.ndarray:
        return self.view.relative

    def _amplitudes(
        self, ops: Operations, remainders: Estimate, setting: Setting
    ) -> tuple[Estimate, Shaped[Array, " event"]]:
        """Return T = sum C A as [helicity, flow, remainder, event], and r of `_line_couplings`."""
        assert setting.couplings is not None
        couplings, rescaling = _line_couplings(ops, setting.couplings, setting)
        table = helicities.table(self.kind, self.neutral)

        def coupling_of_terms(
            array: Shaped[Array, "line 2 2 event"],
        ) -> Shaped[Array, "helicity flow term 1 event"]:
            flat = array.reshape(-1, array.shape[-1])  # [line * chirality * chirality, event]
            return flat[table.couplings][..., None, :]

        coupling = couplings.map(coupling_of_terms)
        is_unused = ops.modulus(coupling.value) + coupling.error == 0

        def partial_of_terms(
            array: Shaped[Array, "run 2 image remainder event"],
        ) -> Shaped[Array, "helicity flow term remainder event"]:
            flat = array.reshape(-1, *array.shape[-2:])  # [run * starred * image, remainder, event]
            # A partial amplitude without a coupling may be infinite, and must not give a NaN.
            return ops.xp.where(is_unused, 0, flat[table.amplitudes])

        partial = remainders.map(partial_of_terms)
        term_axis = 2
        value = (coupling.value * partial.value).sum(axis=term_axis)
        from_partials = ops.modulus(coupling.value) * partial.error
        from_couplings = coupling.error * ops.modulus(partial.value)
        error = (from_partials + from_couplings).sum(axis=term_axis)
        return Estimate(value, error + ROUNDINGS * ops.epsilon * ops.modulus(value)), rescaling

    def _colour_sums(
        self, ops: Operations, amplitudes: Estimate, diagonal: Estimate
    ) -> tuple[Estimate, Estimate]:
        """Return the squared tree at full colour and at leading colour, each as [event].

        Let X and Y be the trees of the two flows. Summed over the helicities, D = |X|^2 + |Y|^2 is
        `diagonal`, and I = Re(conj(X) Y) is their interference. Then the two results are

            four quarks:  D + 2 I / Nc             and  D
            two gluons:   Nc D - (D + 2 I) / Nc    and  Nc D
        """
        interfering = amplitudes.part(helicities.table(self.kind, self.neutral).interfering)
        x = interfering.part(np.s_[:, 0, 0])  # [helicity, event] of the first flow's tree
        y = interfering.part(np.s_[:, 1, 0])
        cross = interference(ops, x, y)
        if self.kind == "quarks":
            value = diagonal.value + 2 * cross.value / COLOURS
            error = diagonal.error + 2 * cross.error / COLOURS
            return Estimate(value, error), diagonal
        value = COLOURS * diagonal.value - (diagonal.value + 2 * cross.value) / COLOURS
        error = COLOURS * diagonal.error + 2 * cross.error / COLOURS
        return Estimate(value, error), diagonal.map(lambda array: COLOURS * array)

    def _in_view(self, ops: Operations, square: Series, setting: Setting) -> Series:
        """Convert the squares [flow, event], in Catani's scheme at mu, to [scale, flow, event].

        The scale is changed first, since that is simplest in Catani's scheme. The flows are added
        last, since the change of scheme differs between them. An unused axis has length 1.
        """
        square = square.map(lambda array: array[None])
        log_shift: Array | int = 0  # log(mu'^2 / mu^2), as [scale, 1, 1]
        if self.view.scales is not None:
            log_shift = 2 * ops.log(np.array(self.view.scales))[:, None, None]
            log_bound = CONSTANTS_BOUND + ops.modulus(log_shift)
            gluons = len(GLUON_LEGS[self.kind])
            change = catani.to_scale(Symbols.of(ops), gluons, NfPolynomial(log_shift), log_bound)
            square = square.changed(ops, change)
        if exponent := scheme_exponent(ops, self.view.scheme, self.kind, setting, log_shift):
            # If the amplitude gains exp(c), its square gains exp(2 Re c).
            r1 = 2 * exponent.c1.map(ops.real)
            r2 = 2 * exponent.c2.map(ops.real)
            square = square.changed(ops, Change.exponential(r1, r2, exponent.log_bound))
        if self.view.by_flow:
            return square
        return square.map(lambda array: array[:, :1] + array[:, 1:])

    def _hard_functions(self, ops: Operations, square: Series, n: Number) -> list[Estimate]:
        """Return H1 and H2 at n = Nf / Nc, followed by their coefficients H1[j] and H2[j]."""
        tree = square.coefficient(0, 0)
        # A flow that the subprocess does not have gets 0 / 1, and not 0 / 0.
        is_absent = (ops.modulus(tree.value) + tree.error == 0) & self.view.by_flow
        tree = Estimate(ops.xp.where(is_absent, 1, tree.value), tree.error)
        totals = []
        coefficients = []
        for loop in range(1, self.view.loops + 1):
            by_power = [ratio(ops, square.coefficient(loop, j), tree) for j in range(loop + 1)]
            totals.append(_at_flavours(ops, by_power, n))
            coefficients += by_power
        return totals + coefficients

    def __call__(self, ops: Operations, remainders: Estimate, setting: Setting) -> Estimate:
        """Return the values, given the remainders [run, starred, image, remainder, event].

        The result is [scale * flow * label, event], with the labels of `View.labels`.
        """
        amplitudes, rescaling = self._amplitudes(ops, remainders, setting)
        square_by_flow = squared(ops, amplitudes, self.loops)
        return self._values(ops, amplitudes, square_by_flow, rescaling, setting)

    def _values(
        self,
        ops: Operations,
        amplitudes: Estimate,
        square_by_flow: Series,
        rescaling: Shaped[Array, " event"],
        setting: Setting,
    ) -> Estimate:
        """Return the values, given the amplitudes and their squares in Catani's scheme at mu."""
        assert setting.couplings is not None and setting.flavours is not None
        diagonal = square_by_flow.coefficient(0, 0).map(lambda by_flow: by_flow.sum(axis=0))
        square = self._in_view(ops, square_by_flow, setting)
        tree = square.coefficient(0, 0)  # [1, flow, event]

        # One row for each label: first the two Born values, and then the hard functions.
        rows = []
        factor = setting.couplings.factor * ops.pi**4
        for born in self._colour_sums(ops, amplitudes, diagonal):
            if self.view.by_flow:
                born = _share_of_flows(ops, born, tree, diagonal)
            born = _times_factor(ops, born, factor)
            # The square holds C^2 r^4, so dividing the unit by r also takes that factor out.
            rows.append(in_given_units(ops, born, setting.unit / rescaling, -_BORN_DIMENSION))
        rows += self._hard_functions(ops, square, setting.flavours)

        scales = len(self.view.scales or [1])
        _, flows, events = tree.error.shape
        rows = [row.map(lambda a: ops.xp.broadcast_to(a, (scales, flows, events))) for row in rows]
        values = stack(ops.xp, rows, axis=2)  # [scale, flow, label, event]
        return values.map(lambda array: array.reshape(-1, events))


# What is computed from the remainders. A target is called with them, and has these attributes:
#   images       the partial amplitudes that it needs, with their orders of the legs
#   runs         1, or 2 if it also needs them with the two leptons exchanged
#   loops        the highest order that it needs
#   region       the kinematic region of its events
#   lips_phases  whether the spinors must have the phases of lips, which cancel in a square
#   shape        the shape of one event's values
#   is_real      whether its values are real
#   relative     for each value, whether it has a dimension, so that its tolerance is relative
Target = Remainders | Hard
