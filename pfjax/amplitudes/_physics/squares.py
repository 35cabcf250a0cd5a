"""From the images' remainders to what users ask for: ratios to the tree, or helicity sums.

The sums and their signs are in `docs/weights.md`. The arithmetic serves NumPy, JAX and arrays of
FLINT numbers alike; errors are always floats.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from pfjax._kinematics.region import Region
from pfjax._types import ArrayModule
from pfjax.amplitudes._data.clone import REMAINDERS
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Image, Images
from pfjax.amplitudes._physics.subprocess import COLOURS, LEFT, RIGHT, Couplings, Subprocess

HARD = ("born", "born_leading", "H1", "H2", "H1[0]", "H1[1]", "H2[0]", "H2[1]", "H2[2]")

_GLUON_FLOWS = ("1234", "1324")  # A(23) and A(32)
_QUARK_FLOWS = (("1234", "3412"), ("1432", "3214"))  # X and Y, with the boson on either line
_LEPTONS = ("56", "65")
RUNS = ([0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 5, 4])  # the second order takes a further run of `IMAGES`

IMAGES: dict[str, Images] = {
    "gluons": (
        *(Image("gluonspp", f + "56") for f in _GLUON_FLOWS),
        *(Image("gluonspp", f[::-1] + "65") for f in _GLUON_FLOWS),
        *(Image(name, f + "56") for name in ("gluonspm", "gluonsmp") for f in _GLUON_FLOWS),
    ),
    "quarks": tuple(
        Image(name, f + "56")
        for name in ("quarkspm", "quarksmp")
        for own in _QUARK_FLOWS
        for f in own
    ),
}

# Each sum (T_i, T_j) over colour flows and helicities: i, j among the remainders, and its factor.
_PRODUCTS = {
    "H0": [(0, 0, 1)],
    "H1[0]": [(0, 1, 2)],
    "H1[1]": [(0, 2, 2)],
    "H2[0]": [(0, 3, 2), (1, 1, 1)],
    "H2[1]": [(0, 4, 2), (1, 2, 2)],
    "H2[2]": [(0, 5, 2), (2, 2, 1)],
}


class Operations(NamedTuple):
    """What the sums need of complex numbers, beside + - * and /."""

    xp: ArrayModule
    real: Callable[[Any], Any]
    conjugate: Callable[[Any], Any]
    size: Callable[[Any], Any]  # the modulus, as floats without a derivative
    pi: Any
    rounding: float


class Setting(NamedTuple):
    """What the sums need beside the remainders, with the event as the last axis."""

    unit: Any  # the power of 2 that the momenta were multiplied by
    mass2: Any  # of the lepton pair, in those units
    couplings: Couplings | None = None
    flavours: Any = None  # Nf / Nc


def _ratio(a: Operations, top: Estimate, bottom: Estimate) -> Estimate:
    value, room = top.value / bottom.value, a.size(bottom.value) - bottom.error
    error = (top.error + a.size(value) * bottom.error) / a.xp.maximum(room, 0)
    return Estimate(value, error + 4 * a.rounding * a.size(value))


@dataclass(frozen=True)
class Remainders:
    """One partial amplitude: its tree, and the loops over the tree."""

    partial: str
    region: Region

    labels, runs, relative, lips_phases, is_real = tuple(REMAINDERS), 1, 1, True, False

    @property
    def images(self) -> Images:
        return (Image(self.partial, "123456"),)

    def __call__(self, a: Operations, found: Estimate, setting: Setting) -> Estimate:
        value, error = (own[0, 0, 0] for own in found)
        loops = _ratio(a, Estimate(value[1:], error[1:]), Estimate(value[:1], error[:1]))
        tree = value[:1] * setting.unit**2, error[:1] * a.size(setting.unit) ** 2
        return Estimate(*map(a.xp.concatenate, zip(tree, loops, strict=True)))


def _contributions(kind: str, leptons: int) -> Iterator[tuple[bool, list[list[tuple[Any, ...]]]]]:
    """Yield for each helicity whether its two colour flows interfere, and the terms of each.

    A term is the line that meets the boson, its chirality, an image, and whether it is starred.
    """
    if kind == "gluons":
        for line, plus in product((LEFT, RIGHT), product((True, False), repeat=2)):
            flows = []
            for flow, order in zip(_GLUON_FLOWS, (1, -1), strict=True):
                # A right-handed line is the starred image of the left-handed one's mirror.
                name = "".join("p" if own != bool(line) else "m" for own in plus[::order])
                pair = _LEPTONS[leptons ^ line]
                legs = flow[::-1] + pair[::-1] if name == "mm" else flow + pair
                image = Image("gluons" + name.replace("mm", "pp"), legs)
                flows.append([(0, line, image, bool(line) != (name == "mm"))])
            yield True, flows
        return
    for chiralities in product((LEFT, RIGHT), repeat=2):
        name = "quarksmp" if (alike := chiralities[0] == chiralities[1]) else "quarkspm"
        yield (
            alike,
            [
                [
                    (2 * k + n, line, Image(name, flow + _LEPTONS[leptons ^ line]), bool(line))
                    for n, (flow, line) in enumerate(zip(own, chiralities, strict=True))
                ]
                for k, own in enumerate(_QUARK_FLOWS)
            ],
        )


@cache
def _helicities(kind: str, neutral: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which helicities interfere, and [helicity, flow, term] of couplings and of images."""
    interfere, couplings, images = [], [], []
    for leptons in (LEFT, RIGHT)[: 1 + neutral]:
        for alike, flows in _contributions(kind, leptons):
            if not neutral and all(line == RIGHT for _, line, _, _ in flows[0]):
                continue
            interfere.append(alike)
            for k, line, image, starred in (term for flow in flows for term in flow):
                run = image not in IMAGES[kind]
                if run:
                    image = image._replace(legs=image.legs[:4] + image.legs[:3:-1])
                couplings.append((2 * k + line) * 2 + leptons)
                # A W has no second run, and no coupling to what would come from it.
                images.append(
                    (2 * (run and neutral) + starred) * len(IMAGES[kind])
                    + IMAGES[kind].index(image)
                )
    shape = len(interfere), 2, -1
    return np.array(interfere), np.reshape(couplings, shape), np.reshape(images, shape)


@dataclass(frozen=True)
class Hard:
    """The Born values and hard functions of one kind of subprocess."""

    kind: str
    neutral: bool
    region: Region

    labels, relative, lips_phases, is_real = HARD, 2, False, True

    @property
    def images(self) -> Images:
        return IMAGES[self.kind]

    @property
    def runs(self) -> int:
        return 1 + self.neutral

    def _flows(self, a: Operations, found: Estimate, setting: Setting) -> Estimate:
        """Return T [helicity, flow, remainder, event]: the amplitudes times their couplings."""
        assert setting.couplings is not None
        photon, weak, mass, width, _ = setting.couplings
        mass, width, s = mass * setting.unit, width * setting.unit, setting.mass2
        propagator = s / (s - mass * mass + 1j * mass * width)
        pole = a.size(propagator)
        rounding = 4 * a.rounding * (a.size(photon) + a.size(weak) * pole * (2 + pole))
        _, lines, images = _helicities(self.kind, self.neutral)
        c, dc = (
            own.reshape(-1, len(s))[lines][..., None, :]
            for own in (photon + weak * propagator, rounding)
        )
        value, error = (own.reshape(-1, len(REMAINDERS), len(s))[images] for own in found)
        unused = a.size(c) + dc == 0  # its amplitude may be infinite
        value, error = a.xp.where(unused, 0, value), a.xp.where(unused, 0, error)
        return Estimate(
            (c * value).sum(axis=2), (a.size(c) * error + dc * a.size(value)).sum(axis=2)
        )

    def __call__(self, a: Operations, found: Estimate, setting: Setting) -> Estimate:
        xp, (value, error) = a.xp, self._flows(a, found, setting)
        conjugate, size = a.conjugate(value), a.size(value)
        error = error + 4 * a.rounding * size

        def overlap(u: Any, v: Any, factor: int) -> Any:
            """Return the sum of factor Re(conj(U) V), and its error."""
            terms = (
                a.real(conjugate[u] * value[v]),
                size[u] * error[v] + error[u] * (size[v] + error[v]),
            )
            return [factor * own.reshape(-1, own.shape[-1]).sum(axis=0) for own in terms]

        sums = [
            [
                sum(own)
                for own in zip(
                    *(overlap(np.s_[:, :, i], np.s_[:, :, j], c) for i, j, c in terms), strict=True
                )
            ]
            for terms in _PRODUCTS.values()
        ]
        parts = Estimate(*map(xp.stack, zip(*sums, strict=True)))
        h0, dh0 = parts.value[0], parts.error[0]
        hard = _ratio(a, Estimate(parts.value[1:], parts.error[1:]), Estimate(h0, dh0))
        alike = np.flatnonzero(_helicities(self.kind, self.neutral)[0])
        cross, dcross = overlap((alike, 0, 0), (alike, 1, 0), 2)
        if self.kind == "gluons":  # Nc (|A23|^2 + |A32|^2) - |A23 + A32|^2 / Nc
            born = [COLOURS * h0 - (h0 + cross) / COLOURS, COLOURS * h0]
            doubt = [COLOURS * dh0 + dcross / COLOURS, COLOURS * dh0]
        else:  # |X|^2 + |Y|^2 + 2 Re(X conj(Y)) / Nc
            born, doubt = [h0 + cross / COLOURS, h0], [dh0 + dcross / COLOURS, dh0]
        assert setting.couplings is not None
        factor = setting.couplings.factor * (a.pi * setting.unit) ** 4

        def rows(born: Any, factor: Any, h: Any, n: Any) -> Any:
            totals = [h[0] + n * h[1], h[2] + n * (h[3] + n * h[4])]
            return xp.stack([*(factor * own for own in born), *totals, *h])

        return Estimate(
            rows(born, factor, hard.value, setting.flavours),
            rows(doubt, a.size(factor), hard.error, a.size(setting.flavours)),
        )


Target = Remainders | Hard


def by_target(subprocesses: Sequence[Any], which: np.ndarray) -> Iterator[tuple[Hard, np.ndarray]]:
    """Yield each kind of subprocess with its events. A `Status` stands for one not served."""
    targets = [
        Hard(s.kind, s.neutral, s.region) if isinstance(s, Subprocess) else None
        for s in subprocesses
    ]
    for target in filter(None, dict.fromkeys(targets)):
        if len(rows := np.flatnonzero(np.array([own == target for own in targets])[which])):
            yield target, rows
