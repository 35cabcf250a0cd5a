"""From the images' remainders to what users ask for: ratios to the tree, or helicity sums.

`docs/weights.md` has the sums. The event is the last axis of every array.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pfjax._kinematics.region import Region
from pfjax._status import Status
from pfjax._types import ByPoint, Indices, Number, Numeric, Rows
from pfjax.amplitudes._data.clone import REMAINDERS
from pfjax.amplitudes._physics import helicities
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.helicities import GLUON_LEGS, IMAGES, JOINED
from pfjax.amplitudes._physics.images import Image, Images
from pfjax.amplitudes._physics.schemes import SCHEMES, catani
from pfjax.amplitudes._physics.series import Change, InFlavours, Operations, Series, Symbols
from pfjax.amplitudes._physics.subprocess import COLOURS, Couplings, Subprocess
from pfjax.amplitudes._physics.view import View

PARTON_PAIRS = tuple(combinations((1, 2, 3, 4), 2))

_PLACES = ((0,), (1, 2), (3, 4, 5))  # among the `REMAINDERS`, by loop and power of Nf / Nc
_UNDERFLOW = float(np.finfo(float).tiny)  # XLA turns a smaller number into 0
_SIZE_OF_CONSTANTS = 3  # beside a logarithm


class Setting(NamedTuple):
    """What the sums need beside the remainders."""

    unit: ByPoint  # the power of 2 that the momenta were multiplied by
    mass2: ByPoint  # of the lepton pair, in those units
    invariants: Rows  # s_ij of the `PARTON_PAIRS`, in those units
    signs: Rows  # of the legs' energies
    mu2: ByPoint  # in the caller's units
    couplings: Couplings | None = None
    flavours: Number = None  # Nf / Nc


def _ratio(numbers: Operations, top: Estimate, bottom: Estimate) -> Estimate:
    value, room = top.value / bottom.value, numbers.size(bottom.value) - bottom.error
    error = (top.error + numbers.size(value) * bottom.error) / numbers.xp.maximum(room, 0)
    return Estimate(value, error + 4 * numbers.rounding * numbers.size(value))


def _in_given_units(numbers: Operations, scaled: Estimate, unit: ByPoint, power: int) -> Estimate:
    """Multiply by unit^power, in steps, so that only the result can underflow."""
    (value, error), is_there = scaled, numbers.size(scaled.value) + scaled.error > 0
    for _ in range(power):
        value, error = value * unit, error * numbers.size(unit)
    return Estimate(value, error + _UNDERFLOW * is_there)


def _scheme_exponent(
    numbers: Operations, scheme: str, kind: str, setting: Setting, shift: Number
) -> tuple[InFlavours, InFlavours, Numeric] | None:
    """Return c1 and c2 [flow, event] at log(mu^2) + `shift`, and a bound on their logarithms."""
    log_mu2 = numbers.log(setting.mu2) + 2 * numbers.log(setting.unit) + shift
    pairs, size = [], _SIZE_OF_CONSTANTS + numbers.size(numbers.log(setting.unit)) ** 0.5
    for in_each_flow in zip(*JOINED[kind], strict=True):
        i, j = np.array(in_each_flow).T - 1
        places = np.array([PARTON_PAIRS.index(tuple(sorted(pair))) for pair in in_each_flow])
        timelike = numbers.xp.where(setting.signs[i] * setting.signs[j] > 0, 1j, 0)
        log = log_mu2 - numbers.log(setting.invariants[places]) + timelike * numbers.pi
        pairs.append((InFlavours(log), len(GLUON_LEGS[kind] & set(in_each_flow[0]))))
        size = numbers.xp.maximum(size, _SIZE_OF_CONSTANTS + numbers.size(log))
    exponent = SCHEMES[scheme].exponent(Symbols.of(numbers), pairs)
    return exponent and (*exponent, size)


@dataclass(frozen=True)
class Remainders:
    """One partial amplitude: its tree, and the loops over the tree."""

    partial: str
    region: Region
    scheme: str = "catani"

    labels, runs, lips_phases, is_real = tuple(REMAINDERS), 1, True, False
    loops, relative = 2, np.arange(len(REMAINDERS)) == 0

    @property
    def images(self) -> Images:
        return (Image(self.partial, "123456"),)

    def __call__(self, numbers: Operations, remainders: Estimate, setting: Setting) -> Estimate:
        """Take [run, starred, image, remainder, event] to [label, event]."""
        value, error = (array[0, 0, 0] for array in remainders)
        tree = Estimate(value[0], error[0])
        ratios = _ratio(numbers, Estimate(value, error), tree)
        series = Series(
            *(
                [InFlavours(first), *(InFlavours(*array[np.array(k)]) for k in _PLACES[1:])]
                for first, array in zip((numbers.one, 0.0), ratios, strict=True)
            )
        )
        if exponent := _scheme_exponent(numbers, self.scheme, self.partial[:-2], setting, 0):
            c1, c2, size = exponent
            c1, c2 = (c.map(lambda by_flow: by_flow[0]) for c in (c1, c2))
            series = series.changed(numbers, Change.exponential(c1, c2, size[0]))
        tree = _in_given_units(numbers, tree, setting.unit, 2)
        return Estimate(
            *(
                numbers.xp.stack([first, *one_loop.coefficients, *two_loops.coefficients])
                for first, (_, one_loop, two_loops) in zip(tree, series, strict=True)
            )
        )


def _line_couplings(numbers: Operations, setting: Setting) -> tuple[Estimate, ByPoint]:
    """Return C = photon + weak s / (s - M^2 + i M Gamma) times boost^2, and the boost.

    Far below the boson's mass, and without a photon, C falls as s / M^2, and its square would
    underflow long before the Born value does. There the boost is a power of 2 near M, and else 1.
    """
    assert setting.couplings is not None
    xp, size, s = numbers.xp, numbers.size, setting.mass2
    photon, weak, mass, width, _ = setting.couplings
    mass = mass * setting.unit
    width = width * setting.unit
    boson_scale = xp.sqrt(size(mass)) * xp.sqrt(size(mass) + size(width))
    heavy = xp.ldexp(1.0, xp.maximum(xp.frexp(boson_scale)[1], 0))
    boost = xp.where(size(photon).any(axis=(0, 1, 2)), 1.0, heavy)

    mass, width = mass / heavy, width / heavy
    times_heavy2 = s / (s / heavy / heavy - mass * mass + 1j * mass * width)
    propagator = times_heavy2 * (boost / heavy) ** 2
    amplification = 2 + size(times_heavy2) / heavy / heavy  # of rounding, next to the pole
    rounding = 4 * numbers.rounding * (size(photon) + size(weak) * size(propagator) * amplification)
    return Estimate(photon + weak * propagator, rounding), boost


def _overlap(numbers: Operations, u: Estimate, v: Estimate) -> Estimate:
    """Return (U, V), the sum of Re(conj(U) V) over the helicities along the first axis."""
    error = numbers.size(u.value) * v.error + u.error * (numbers.size(v.value) + v.error)
    products = numbers.real(numbers.conjugate(u.value) * v.value)
    return Estimate(products.sum(axis=0), error.sum(axis=0))


def _squared(numbers: Operations, amplitudes: Estimate, loops: int) -> Series:
    """Return sum |T0 + a T1 + a^2 T2|^2 [flow, event], from [helicity, flow, remainder, event]."""
    orders = [(loop, power) for loop in range(loops + 1) for power in range(loop + 1)]
    i, j = np.array(
        [
            (i, j)
            for j in range(len(orders))
            for i in range(j + 1)
            if orders[i][0] + orders[j][0] <= loops
        ]
    ).T
    overlaps = _overlap(numbers, amplitudes.part(np.s_[:, :, i]), amplitudes.part(np.s_[:, :, j]))
    order_of = [tuple(np.add(orders[a], orders[b])) for a, b in zip(i, j, strict=True)]

    def term(products: Numeric, loop: int, power: int) -> Numeric:
        chosen = (k for k, order in enumerate(order_of) if order == (loop, power))
        return sum(products[:, k] * (1 if i[k] == j[k] else 2) for k in chosen)

    return Series(
        *(
            [
                InFlavours(*(term(array, loop, n) for n in range(loop + 1)))
                for loop in range(loops + 1)
            ]
            for array in overlaps
        )
    )


@dataclass(frozen=True)
class Hard:
    """The Born values and hard functions of one kind of subprocess."""

    kind: str
    neutral: bool
    region: Region
    view: View

    lips_phases, is_real = False, True

    @staticmethod
    def of(subprocess: Subprocess, view: View) -> "Hard":
        return Hard(subprocess.kind, subprocess.neutral, subprocess.region, view)

    @property
    def code(self) -> int:
        """A number that tells the targets of one view apart."""
        return 4 * self.region.mirrored + 2 * self.neutral + list(IMAGES).index(self.kind)

    @property
    def images(self) -> Images:
        return IMAGES[self.kind]

    @property
    def runs(self) -> int:
        return 1 + self.neutral

    @property
    def loops(self) -> int:
        return self.view.loops

    @property
    def relative(self) -> np.ndarray:
        return self.view.relative

    def _amplitudes(
        self, numbers: Operations, remainders: Estimate, couplings: Estimate
    ) -> Estimate:
        """Return T = sum C A, as [helicity, flow, remainder, event]."""
        size = numbers.size
        table = helicities.table(self.kind, self.neutral)
        coupling, coupling_error = (
            by_line.reshape(-1, by_line.shape[-1])[table.couplings][..., None, :]
            for by_line in couplings
        )
        unused = size(coupling) + coupling_error == 0  # its partial amplitude may be infinite
        partial, partial_error = (
            numbers.xp.where(unused, 0, array.reshape(-1, *array.shape[-2:])[table.amplitudes])
            for array in remainders
        )
        value = (coupling * partial).sum(axis=2)
        error = (size(coupling) * partial_error + coupling_error * size(partial)).sum(axis=2)
        return Estimate(value, error + 4 * numbers.rounding * size(value))

    def _born(self, numbers: Operations, amplitudes: Estimate, leading: Estimate) -> list[Estimate]:
        """Return the colour sums, full and leading, from that over both flows of |T0|^2."""
        trees = amplitudes.part(helicities.table(self.kind, self.neutral).interfering)
        cross = _overlap(numbers, trees.part(np.s_[:, 0, 0]), trees.part(np.s_[:, 1, 0]))
        if self.kind == "quarks":  # |X|^2 + |Y|^2 + 2 Re(X conj(Y)) / Nc
            full = (h0 + 2 * x / COLOURS for h0, x in zip(leading, cross, strict=True))
            return [Estimate(*full), leading]
        # Nc (|A23|^2 + |A32|^2) - |A23 + A32|^2 / Nc
        value = COLOURS * leading.value - (leading.value + 2 * cross.value) / COLOURS
        error = COLOURS * leading.error + 2 * cross.error / COLOURS
        return [Estimate(value, error), Estimate(*(COLOURS * array for array in leading))]

    def _in_view(self, numbers: Operations, square: Series, setting: Setting) -> Series:
        """Take the flows' squares from Catani's scheme at mu to [scale, flow, event]."""
        square, shift = square.map(lambda array: array[None]), 0
        if self.view.scales is not None:
            shift = 2 * numbers.log(np.array(self.view.scales))[:, None, None]
            size, gluons = _SIZE_OF_CONSTANTS + numbers.size(shift), len(GLUON_LEGS[self.kind])
            change = catani.to_scale(Symbols.of(numbers), gluons, InFlavours(shift), size)
            square = square.changed(numbers, change)
        if exponent := _scheme_exponent(numbers, self.view.scheme, self.kind, setting, shift):
            c1, c2, size = exponent
            r1, r2 = (2 * c.map(numbers.real) for c in (c1, c2))
            square = square.changed(numbers, Change.exponential(r1, r2, size))
        return square if self.view.by_flow else square.map(lambda a: a[:, :1] + a[:, 1:])

    def __call__(self, numbers: Operations, remainders: Estimate, setting: Setting) -> Estimate:
        """Take [run, starred, image, remainder, event] to [scale * flow * label, event]."""
        assert setting.couplings is not None
        xp = numbers.xp
        couplings, boost = _line_couplings(numbers, setting)
        amplitudes = self._amplitudes(numbers, remainders, couplings)
        by_flow = _squared(numbers, amplitudes, self.loops)
        leading = Estimate(*(part[0].coefficients[0].sum(axis=0) for part in by_flow))
        square = self._in_view(numbers, by_flow, setting)
        tree = Estimate(*(part[0].coefficients[0] for part in square))

        rows, factor = [], setting.couplings.factor * numbers.pi**4
        for born in self._born(numbers, amplitudes, leading):
            if self.view.by_flow:
                share = _ratio(numbers, tree, leading)
                error = (
                    born.error * numbers.size(share.value) + numbers.size(born.value) * share.error
                )
                born = Estimate(born.value * share.value, error)
            size = numbers.size(born.value) + born.error
            underflow = _UNDERFLOW * (size + (size > 0))  # of the factor, and of the product
            born = Estimate(factor * born.value, numbers.size(factor) * born.error + underflow)
            rows.append(_in_given_units(numbers, born, setting.unit / boost, 4))

        is_absent = (numbers.size(tree.value) + tree.error == 0) & self.view.by_flow
        tree, parts = tree._replace(value=xp.where(is_absent, 1, tree.value)), []
        for term, errors in zip(square.terms[1:], square.errors[1:], strict=True):
            pairs = zip(term.coefficients, errors.coefficients, strict=True)
            by_power = [_ratio(numbers, Estimate(*pair), tree) for pair in pairs]
            value, error = (InFlavours(*arrays) for arrays in zip(*by_power, strict=True))
            rows.append(
                Estimate(value.at(setting.flavours), error.at(numbers.size(setting.flavours)))
            )
            parts += by_power

        shape = len(self.view.scales or [1]), *tree.error.shape[1:]
        return Estimate(
            *(
                xp.stack([xp.broadcast_to(row, shape) for row in arrays], axis=2).reshape(
                    -1, shape[-1]
                )
                for arrays in zip(*rows, *parts, strict=True)
            )
        )


Target = Remainders | Hard


def by_target(
    subprocesses: Sequence[Subprocess | Status], which: Indices, view: View
) -> Iterator[tuple[Hard, Indices]]:
    """Yield each kind of subprocess with its events. A `Status` stands for one not served."""
    targets = [Hard.of(s, view) if isinstance(s, Subprocess) else None for s in subprocesses]
    for target in filter(None, dict.fromkeys(targets)):
        if len(rows := np.flatnonzero(np.array([other == target for other in targets])[which])):
            yield target, rows
