"""From PDG codes to the published legs and their electroweak couplings."""

import numbers
from collections import Counter
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np

from pfjax._errors import InputError, shown
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import DECAY, PRODUCTION
from pfjax._status import Status

GLUON, QUARKS, LEPTONS = 21, (1, 2, 3, 4, 5), (11, 12, 13, 14, 15, 16)
COLOURS = 3
LEFT, RIGHT = 0, 1
NO_ZERO = f"a gluon is {GLUON}, and not 0 as in LHAPDF or MCFM"
_LARGEST = 1e50  # of a parameter; its fourth power stays a double

# The ways to join a quark and an antiquark, as published legs. With gluons only the first exists.
LINES = ((4, 1), (2, 3), (2, 1), (4, 3))


@dataclass(frozen=True)
class Parameters:
    """Couplings, and masses and widths in GeV. The defaults are those of MadGraph5_aMC@NLO 3.5.7.

    `alpha_s` enters only the two Born values. The CKM matrix is 1, and the widths are fixed.
    """

    alpha_s: float = 0.118
    alpha: float = 0.0075467711139788835
    mass_w: float = 80.41900244575616
    width_w: float = 2.0476
    mass_z: float = 91.188
    width_z: float = 2.441404
    sin2_theta_w: float = 0.22224648578577766

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value, limit = getattr(self, name), 1 if name == "sin2_theta_w" else _LARGEST
            real = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not real or not (0 < value < limit or (value == 0 and name.startswith("width"))):
                raise InputError(
                    f"{name} must be a number between 0 and {limit:g}, not {shown(value)}"
                )
            if not isinstance(value, Fraction):
                object.__setattr__(self, name, float(value))


class Couplings(NamedTuple):
    """C = photon + weak * s / (s - mass^2 + i mass width), for each line that meets the boson.

    The first two are [line, its chirality, the leptons' chirality], and are 0 if the other line
    changes flavour. `factor` is 4 e^4 g^4 (Nc^2 - 1) / pi^4, with averages and symmetry factors.
    """

    photon: Any
    weak: Any
    mass: Any
    width: Any
    factor: Any


class Subprocess(NamedTuple):
    order: tuple[int, ...]  # the given leg that stands in each published place
    kind: str  # "gluons" or "quarks"
    neutral: bool  # only then do right-handed leptons couple, unless they are neutrinos
    region: Region  # the decay, if the leptons come in
    couplings: Couplings  # exact
    rounded: Couplings


class Unsupported(InputError):
    """A subprocess that is forbidden, or that the data do not cover."""

    def __init__(self, message: str, status: Status = Status.OTHER_SUBPROCESS):
        super().__init__(message)
        self.status = status


def _is_upper(code: int) -> bool:
    return code % 2 == 0


def _charge(code: int) -> Fraction:
    """Return the charge of a fermion, by its positive code."""
    return _is_upper(code) + (Fraction(-1, 3) if code in QUARKS else Fraction(-1))


def _generation(code: int) -> int:
    return (code + 1) // 2


def _z_coupling(code: int, chirality: int, sin2: Fraction) -> Fraction:
    return (chirality == LEFT) * (_is_upper(code) - Fraction(1, 2)) - _charge(code) * sin2


def _line(quarks: tuple[int, int], leptons: tuple[int, int], sin2: Fraction) -> np.ndarray:
    """Return [photon or weak, chirality, leptons' chirality]; pairs are (fermion, antifermion)."""
    couplings = np.full((2, 2, 2), Fraction(0), dtype=object)
    (q, q_bar), (lepton, l_bar) = quarks, leptons
    if lepton == l_bar and q == q_bar:
        for a, b in product((LEFT, RIGHT), repeat=2):
            weak = _z_coupling(q, a, sin2) * _z_coupling(lepton, b, sin2) / (sin2 * (1 - sin2))
            couplings[:, a, b] = _charge(q) * _charge(lepton), weak
    elif _generation(q) == _generation(q_bar) and q - q_bar == l_bar - lepton:
        couplings[1, LEFT, LEFT] = 1 / (2 * sin2)
    return couplings


def _published_order(codes: tuple[int, ...], outgoing: list[int]) -> tuple[int, ...]:
    def refuse(cause: str, status: Status = Status.OTHER_SUBPROCESS) -> Unsupported:
        return Unsupported(f"the subprocess {list(codes)} {cause}", status)

    def legs(wanted: tuple[int, ...], sign: int) -> list[int]:
        return [k for k, code in enumerate(outgoing) if sign * code in wanted]

    gluons, quarks, antiquarks = legs((GLUON,), 1), legs(QUARKS, 1), legs(QUARKS, -1)
    leptons = legs(LEPTONS, -1) + legs(LEPTONS, 1)
    if 0 in codes:
        raise refuse(f"is not covered: {NO_ZERO}")
    if len(gluons + quarks + antiquarks) != 4 or len(leptons) != 2 or -GLUON in codes:
        raise refuse("is not covered: the data have two leptons and four massless partons")
    if sum(_charge(abs(c)) * (1 if c > 0 else -1) for c in outgoing if c != GLUON):
        raise refuse("breaks charge", Status.FORBIDDEN_SUBPROCESS)
    if len(quarks) != len(antiquarks):
        raise refuse("breaks quark number", Status.FORBIDDEN_SUBPROCESS)
    l_bar, lepton = (outgoing[k] for k in leptons)
    if not l_bar < 0 < lepton or _generation(-l_bar) != _generation(lepton):
        raise refuse("breaks lepton flavour", Status.FORBIDDEN_SUBPROCESS)
    if not quarks:
        raise refuse("is not covered: without quarks it needs a closed quark loop")
    if (leptons[0] < 2) != (leptons[1] < 2):
        raise refuse("is not covered: both leptons must go out, or both come in")
    middle = gluons or [quarks[0], antiquarks[1]]
    return antiquarks[0], *middle, quarks[-1], *leptons


def _unmixed(codes: list[int]) -> list[int]:
    quarks = [k for k, code in enumerate(codes) if abs(code) in QUARKS]
    flavours = Counter(abs(codes[k]) for k in quarks)
    on_the_w = sorted((flavour for flavour, n in flavours.items() if n % 2), key=_is_upper)
    if list(map(_is_upper, on_the_w)) != [False, True] or len(set(map(_generation, on_the_w))) == 1:
        return codes
    renamed = dict.fromkeys(flavours, 3) | dict(zip(on_the_w, (1, 2), strict=True))
    return [
        renamed[abs(code)] * (1 if code > 0 else -1) if k in quarks else code
        for k, code in enumerate(codes)
    ]


def without_mixing(codes: np.ndarray) -> np.ndarray:
    """Rename the quarks of subprocesses [..., 6], so that a W's line stays in one generation.

    However the quarks are joined, that line has the same two flavours, so its CKM element is a
    factor of the whole amplitude. Flavours that were equal stay equal, and others stay different.
    """
    different, which = np.unique(codes.reshape(-1, 6), axis=0, return_inverse=True)
    renamed = np.array(list(map(_unmixed, different.tolist())), dtype=np.int64)
    return renamed[which.ravel()].reshape(codes.shape)


@lru_cache(maxsize=4096)
def subprocess(codes: tuple[int, ...], parameters: Parameters) -> Subprocess:
    """The first two `codes` are those of the incoming particles."""
    outgoing = [-c if k < 2 and c != GLUON else c for k, c in enumerate(codes)]
    order = _published_order(codes, outgoing)
    flavour = {place: abs(outgoing[leg]) for place, leg in enumerate(order, 1)}
    kind, neutral = "gluons" if flavour[2] == GLUON else "quarks", flavour[5] == flavour[6]
    sin2, lines = Fraction(parameters.sin2_theta_w), []
    for k, (q, q_bar) in enumerate(LINES):
        a, b = LINES[k ^ 1]
        exists = flavour[a] == flavour[b] and (kind == "quarks" or k == 0)
        lines.append(exists * _line((flavour[q], flavour[q_bar]), (flavour[6], flavour[5]), sin2))
    photon, weak = np.array(lines).swapaxes(0, 1)
    if not weak.any() and not photon.any():
        message = f"the subprocess {list(codes)} breaks quark flavour, with a unit CKM matrix"
        raise Unsupported(message, Status.FORBIDDEN_SUBPROCESS)
    colours = [COLOURS**2 - 1 if c == GLUON else COLOURS if abs(c) in QUARKS else 1 for c in codes]
    divisor = 4 * prod(colours[:2]) * prod(map(factorial, Counter(codes[2:]).values()))
    strength = (16 * Fraction(parameters.alpha) * Fraction(parameters.alpha_s)) ** 2
    mass, width = (
        (parameters.mass_z, parameters.width_z)
        if neutral
        else (parameters.mass_w, parameters.width_w)
    )
    factor = 4 * (COLOURS**2 - 1) * strength / divisor
    couplings = Couplings(photon, weak, Fraction(mass), Fraction(width), factor)
    rounded = Couplings(*(np.array(exact, dtype=float) for exact in couplings))
    return Subprocess(
        order, kind, neutral, DECAY if order[4] < 2 else PRODUCTION, couplings, rounded
    )
