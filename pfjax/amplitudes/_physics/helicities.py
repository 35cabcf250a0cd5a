"""Which images of the partial amplitudes make up each helicity and colour flow of a subprocess.

`docs/weights.md` has the sums and their signs. Legs are the published ones, from 1 to 6.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from pfjax.amplitudes._physics.images import Image, Images
from pfjax.amplitudes._physics.subprocess import LEFT, RIGHT

_GLUON_FLOWS = ("1234", "1324")  # A(23) and A(32)
_QUARK_FLOWS = (("1234", "3412"), ("1432", "3214"))  # X and Y, with the boson on either line
_LEPTONS = ("56", "65")
# The second order of the leptons takes a further run of the `IMAGES`.
RUNS = np.array([[0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 5, 4]])

# For each flow, the pairs of legs that colour joins.
JOINED = {
    "gluons": (((1, 2), (2, 3), (3, 4)), ((1, 3), (3, 2), (2, 4))),
    "quarks": (((1, 2), (3, 4)), ((1, 4), (3, 2))),
}
GLUON_LEGS = {"gluons": {2, 3}, "quarks": set[int]()}

IMAGES: dict[str, Images] = {
    "gluons": (
        *(Image("gluonspp", flow + "56") for flow in _GLUON_FLOWS),
        *(Image("gluonspp", flow[::-1] + "65") for flow in _GLUON_FLOWS),
        *(Image(name, flow + "56") for name in ("gluonspm", "gluonsmp") for flow in _GLUON_FLOWS),
    ),
    "quarks": tuple(
        Image(name, legs + "56")
        for name in ("quarkspm", "quarksmp")
        for flow in _QUARK_FLOWS
        for legs in flow
    ),
}


class _Summand(NamedTuple):
    """One coupling C times one partial amplitude."""

    line: int  # that meets the boson, among `subprocess.LINES`
    chirality: int  # of that line
    image: Image
    starred: bool


class _Helicity(NamedTuple):
    flows_interfere: bool  # at subleading colour
    flows: list[list[_Summand]]


def _with_gluons(leptons: int) -> Iterator[_Helicity]:
    """T = C A(23) and C A(32). A right-handed line is the starred mirror of a left-handed one."""
    for chirality, plus in product((LEFT, RIGHT), product((True, False), repeat=2)):
        mirrored, pair, flows = chirality == RIGHT, _LEPTONS[leptons ^ chirality], []
        for partons, in_order in zip(_GLUON_FLOWS, (plus, plus[::-1]), strict=True):
            signs = "".join("p" if is_plus != mirrored else "m" for is_plus in in_order)
            if signs == "mm":  # the starred reflection of + +
                image, starred = Image("gluonspp", partons[::-1] + pair[::-1]), not mirrored
            else:
                image, starred = Image("gluons" + signs, partons + pair), mirrored
            flows.append([_Summand(0, chirality, image, starred)])
        yield _Helicity(True, flows)


def _with_quarks(leptons: int) -> Iterator[_Helicity]:
    """T = C B(1234) + C B(3412) and C B(1432) + C B(3214): either line meets the boson."""
    for chiralities in product((LEFT, RIGHT), repeat=2):
        alike, flows = chiralities[0] == chiralities[1], []
        for number, flow in enumerate(_QUARK_FLOWS):
            summands = []
            for side, (partons, chirality) in enumerate(zip(flow, chiralities, strict=True)):
                legs = partons + _LEPTONS[leptons ^ chirality]
                image = Image("quarksmp" if alike else "quarkspm", legs)
                summands.append(_Summand(2 * number + side, chirality, image, chirality == RIGHT))
            flows.append(summands)
        yield _Helicity(alike, flows)


class HelicityTable(NamedTuple):
    interfering: np.ndarray  # the helicities whose flows interfere
    couplings: np.ndarray  # [helicity, flow, summand]: places in [line, chirality, leptons']
    amplitudes: np.ndarray  # the same in [run, starred, image]


@cache
def table(kind: str, neutral: bool) -> HelicityTable:
    images, helicities = IMAGES[kind], {"gluons": _with_gluons, "quarks": _with_quarks}[kind]
    interfere, couplings, amplitudes = [], [], []
    for leptons in (LEFT, RIGHT) if neutral else (LEFT,):
        for flows_interfere, flows in helicities(leptons):
            if not neutral and all(summand.chirality == RIGHT for summand in flows[0]):
                continue
            interfere.append(flows_interfere)
            for line, chirality, image, starred in flows[0] + flows[1]:
                if exchanged := image not in images:  # its leptons
                    image = image._replace(legs=image.legs[:4] + image.legs[:3:-1])
                # A W has no second run, and no coupling to what would come from it.
                place = int(exchanged and neutral), int(starred), images.index(image)
                amplitudes.append(np.ravel_multi_index(place, (len(RUNS), 2, len(images))))
                couplings.append(np.ravel_multi_index((line, chirality, leptons), (4, 2, 2)))
    shape = len(interfere), 2, -1
    return HelicityTable(
        np.flatnonzero(interfere), np.reshape(couplings, shape), np.reshape(amplitudes, shape)
    )
