"""From the PDG codes of a subprocess to the published order of its legs, and to its couplings.

The published amplitudes have all legs outgoing, in this order:

    1     an antiquark
    2, 3  two gluons, or a quark and an antiquark
    4     a quark
    5, 6  an antilepton and a lepton
"""

from collections import Counter
from dataclasses import dataclass, fields
from fractions import Fraction
from functools import lru_cache
from itertools import product
from math import factorial, prod
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from pfjax._errors import InputError, short_repr
from pfjax._inputs import checks
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import DECAY, PRODUCTION
from pfjax._status import Status

GLUON = 21
QUARKS = (1, 2, 3, 4, 5)
LEPTONS = (11, 12, 13, 14, 15, 16)
COLOURS = 3
LEFT = 0
RIGHT = 1
CHIRALITIES = (LEFT, RIGHT)
GLUON_CODE_HINT = f"a gluon is {GLUON}, and not 0 as in LHAPDF or MCFM"
_LARGEST_PARAMETER = 1e50  # its fourth power still fits in a double
_INCOMING = 2  # the first two particles of a subprocess come in
_SPIN_STATES = 4  # of the two incoming particles together

# The possible quark lines, as the published legs (quark, antiquark). The first two belong to the
# first colour flow, and the last two to the second. With gluons only the very first exists.
LINES = ((4, 1), (2, 3), (2, 1), (4, 3))


@dataclass(frozen=True)
class Parameters:
    """The parameters of the Standard Model. The defaults are those of MadGraph5_aMC@NLO 3.5.7.

    The CKM matrix is 1, and the widths are fixed. A `Fraction` is kept exact, for high precision.

    Attributes:
        alpha_s: the strong coupling at the Z mass. In `hard` it enters only the two Born values.
        alpha: the electromagnetic coupling.
        mass_w: the mass of the W in GeV.
        width_w: the width of the W in GeV; it may be 0.
        mass_z: the mass of the Z in GeV.
        width_z: the width of the Z in GeV; it may be 0.
        sin2_theta_w: the squared sine of the weak mixing angle. It does not follow the masses.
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
            value = getattr(self, name)
            limit = 1 if name == "sin2_theta_w" else _LARGEST_PARAMETER
            may_be_zero = name.startswith("width")
            if not checks.is_real(value) or not (0 < value < limit or (may_be_zero and value == 0)):
                raise InputError(
                    f"{name} must be a number between 0 and {limit:g}, not {short_repr(value)}"
                )
            if not isinstance(value, Fraction):
                object.__setattr__(self, name, float(value))


class Couplings(NamedTuple):
    """The electroweak coupling of each quark line to the leptons, whose squared mass is s:

        C = photon + weak s / (s - mass^2 + i mass width)

    The fields are fractions, doubles or balls. For a batch, the event is a further, last axis.

    Attributes:
        photon: the product of the charges, as [line, its chirality, the leptons' chirality].
            It is 0 if the other line changes flavour, and so is `weak`.
        weak: the product of the couplings to the W or the Z, with the same axes.
        mass: the mass of that boson in GeV.
        width: its width in GeV.
        factor: 4 e^4 g^4 (Nc^2 - 1) / pi^4, with the averages and the symmetry factor.
    """

    photon: Any
    weak: Any
    mass: Any
    width: Any
    factor: Any


class Subprocess(NamedTuple):
    """All that the squares need to know of six PDG codes.

    Attributes:
        order: for each published leg, its index among the six codes.
        kind: "gluons" for two quarks and two gluons, or "quarks" for four quarks.
        neutral: whether the boson is a Z or a photon. Only then can right-handed leptons couple.
        region: the region of production, or that of the decay if the leptons come in.
        couplings: the couplings as exact fractions.
        rounded: the couplings as doubles.
    """

    order: tuple[int, ...]
    kind: str
    neutral: bool
    region: Region
    couplings: Couplings
    rounded: Couplings


class Unsupported(InputError):
    """A subprocess that is forbidden, or that the data do not cover."""

    def __init__(self, message: str, status: Status = Status.OTHER_SUBPROCESS):
        super().__init__(message)
        self.status = status


def _is_upper(code: int) -> bool:
    """Return whether a fermion is the upper one of its doublet: up-type, or a neutrino."""
    return code % 2 == 0


def _charge(code: int) -> Fraction:
    """Return the charge of a fermion, given its positive code."""
    return _is_upper(code) + (Fraction(-1, 3) if code in QUARKS else Fraction(-1))


def _generation(code: int) -> int:
    return (code + 1) // 2


def _z_coupling(code: int, chirality: int, sin2: Fraction) -> Fraction:
    """Return T3 - Q sin^2(theta_W)."""
    return (chirality == LEFT) * (_is_upper(code) - Fraction(1, 2)) - _charge(code) * sin2


def _line(quarks: tuple[int, int], leptons: tuple[int, int], sin2: Fraction) -> np.ndarray:
    """Return the couplings of one line, as [photon or weak, its chirality, the leptons' chirality].

    `quarks` and `leptons` are the positive codes of (fermion, antifermion).
    """
    couplings = np.full((2, 2, 2), Fraction(0), dtype=object)
    q, q_bar = quarks
    lepton, l_bar = leptons
    if lepton == l_bar and q == q_bar:  # a Z or a photon
        for a, b in product(CHIRALITIES, repeat=2):
            weak = _z_coupling(q, a, sin2) * _z_coupling(lepton, b, sin2) / (sin2 * (1 - sin2))
            couplings[:, a, b] = _charge(q) * _charge(lepton), weak
    elif _generation(q) == _generation(q_bar) and q - q_bar == l_bar - lepton:  # a W
        couplings[1, LEFT, LEFT] = 1 / (2 * sin2)
    return couplings


def _published_order(codes: tuple[int, ...], outgoing: list[int]) -> tuple[int, ...]:
    """Return the index of each published leg among the codes, or raise `Unsupported`.

    `outgoing` has the codes with the incoming particles crossed. `codes` is for the messages.
    """

    def refuse(cause: str, status: Status = Status.OTHER_SUBPROCESS) -> Unsupported:
        return Unsupported(f"the subprocess {list(codes)} {cause}", status)

    def legs(wanted: tuple[int, ...], sign: int) -> list[int]:
        return [k for k, code in enumerate(outgoing) if sign * code in wanted]

    gluons = legs((GLUON,), 1)
    quarks = legs(QUARKS, 1)
    antiquarks = legs(QUARKS, -1)
    leptons = legs(LEPTONS, -1) + legs(LEPTONS, 1)
    if 0 in codes:
        raise refuse(f"is not covered: {GLUON_CODE_HINT}")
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
    if (leptons[0] < _INCOMING) != (leptons[1] < _INCOMING):
        raise refuse("is not covered: both leptons must go out, or both come in")
    middle = gluons or [quarks[0], antiquarks[1]]
    return antiquarks[0], *middle, quarks[-1], *leptons


def _unmixed(codes: list[int]) -> list[int]:
    """Do `without_mixing` for one subprocess."""
    quarks = [k for k, code in enumerate(codes) if abs(code) in QUARKS]
    counts = Counter(abs(codes[k]) for k in quarks)
    # The other line keeps its flavour, so the flavours at the W occur an odd number of times.
    at_the_w = sorted((flavour for flavour, n in counts.items() if n % 2), key=_is_upper)
    is_down_and_up = list(map(_is_upper, at_the_w)) == [False, True]
    if not is_down_and_up or _generation(at_the_w[0]) == _generation(at_the_w[1]):
        return codes
    down, up, strange = QUARKS[:3]
    renamed = dict.fromkeys(counts, strange) | {at_the_w[0]: down, at_the_w[1]: up}
    return [
        renamed[abs(code)] * (1 if code > 0 else -1) if k in quarks else code
        for k, code in enumerate(codes)
    ]


def without_mixing(codes: Int[np.ndarray, "*batch 6"]) -> Int[np.ndarray, "*batch 6"]:
    """Rename the quarks of subprocesses, so that the line at a W stays in one generation.

    However the quarks are joined, that line has the same two flavours, so its CKM element is a
    factor of the whole amplitude. Flavours that were equal stay equal, and others stay different.
    """
    different, which = np.unique(codes.reshape(-1, 6), axis=0, return_inverse=True)
    renamed = np.array(list(map(_unmixed, different.tolist())), dtype=np.int64)
    return renamed[which.ravel()].reshape(codes.shape)


def _overall_factor(codes: tuple[int, ...], parameters: Parameters) -> Fraction:
    """Return 4 e^4 g^4 (Nc^2 - 1) / pi^4, averaged over the incoming spins and colours.

    It is also divided by the symmetry factor of identical final particles.
    """
    colours = [COLOURS**2 - 1 if c == GLUON else COLOURS if abs(c) in QUARKS else 1 for c in codes]
    symmetry = prod(map(factorial, Counter(codes[_INCOMING:]).values()))
    divisor = _SPIN_STATES * prod(colours[:_INCOMING]) * symmetry
    e2_g2_over_pi2 = 16 * Fraction(parameters.alpha) * Fraction(parameters.alpha_s)
    return 4 * (COLOURS**2 - 1) * e2_g2_over_pi2**2 / divisor


@lru_cache(maxsize=4096)
def subprocess(codes: tuple[int, ...], parameters: Parameters) -> Subprocess:
    """Analyse six PDG codes, of which the first two come in, or raise `Unsupported`."""
    outgoing = [-c if k < _INCOMING and c != GLUON else c for k, c in enumerate(codes)]
    order = _published_order(codes, outgoing)
    flavour = {leg: abs(outgoing[index]) for leg, index in enumerate(order, 1)}
    kind = "gluons" if flavour[2] == GLUON else "quarks"
    neutral = flavour[5] == flavour[6]
    sin2 = Fraction(parameters.sin2_theta_w)
    lines = []
    for k, (q, q_bar) in enumerate(LINES):
        other_q, other_q_bar = LINES[k ^ 1]  # the other line of the same flow
        exists = flavour[other_q] == flavour[other_q_bar] and (kind == "quarks" or k == 0)
        lines.append(exists * _line((flavour[q], flavour[q_bar]), (flavour[6], flavour[5]), sin2))
    photon, weak = np.array(lines).swapaxes(0, 1)  # [line, boson, ...] -> [boson, line, ...]
    if not weak.any() and not photon.any():
        message = f"the subprocess {list(codes)} breaks quark flavour, with a unit CKM matrix"
        raise Unsupported(message, Status.FORBIDDEN_SUBPROCESS)
    mass = parameters.mass_z if neutral else parameters.mass_w
    width = parameters.width_z if neutral else parameters.width_w
    factor = _overall_factor(codes, parameters)
    couplings = Couplings(photon, weak, Fraction(mass), Fraction(width), factor)
    rounded = Couplings(*(np.array(exact, dtype=float) for exact in couplings))
    leptons_come_in = order[4] < _INCOMING
    region = DECAY if leptons_come_in else PRODUCTION
    return Subprocess(order, kind, neutral, region, couplings, rounded)
