"""Which images of the partial amplitudes make up each helicity and colour flow of a subprocess.

With C the electroweak coupling of the quark line that meets the boson, the two flows are

    two gluons:   C A(1234)                and  C A(1324)
    four quarks:  C B(1234) + C B(3412)    and  C B(1432) + C B(3214)

The published A and B have a left-handed quark line and left-handed leptons. Right-handed leptons
exchange the legs 5 and 6. A right-handed line takes the starred image, and exchanges them again.
All signs are +. The legs are the published ones, from 1 to 6; see `docs/weights.md`.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from pfjax.amplitudes._physics.images import Image, Images
from pfjax.amplitudes._physics.subprocess import CHIRALITIES, LEFT, LINES, RIGHT
from pfjax.amplitudes._physics.view import FLOWS

_GLUON_FLOWS = ("1234", "1324")
_QUARK_FLOWS = (("1234", "3412"), ("1432", "3214"))  # in each flow, the boson on either line
_LEPTON_ORDERS = ("56", "65")

# A run is one evaluation of all the `IMAGES`. A neutral boson needs a second run, with the two
# leptons exchanged. These are the legs of the event in both runs, counted from 0.
RUNS = np.array([[0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 5, 4]])

# For each flow, the pairs of legs that colour joins.
COLOUR_PAIRS = {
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


class _Term(NamedTuple):
    """One coupling C times one partial amplitude."""

    line: int  # the index in `LINES` of the quark line that meets the boson
    chirality: int  # of that line
    image: Image
    starred: bool


class _Helicity(NamedTuple):
    """One helicity configuration: the terms of its two flows."""

    flows_interfere: bool  # at subleading colour
    flows: list[list[_Term]]


def _with_gluons(lepton_chirality: int) -> Iterator[_Helicity]:
    """Yield the helicity configurations of one quark line and two gluons."""
    for chirality, is_plus in product(CHIRALITIES, product((True, False), repeat=2)):
        # A right-handed line is the starred image of a left-handed one, with opposite helicities.
        mirrored = chirality == RIGHT
        leptons = _LEPTON_ORDERS[lepton_chirality ^ chirality]
        signs = "".join("p" if plus != mirrored else "m" for plus in is_plus)
        flows = []
        for partons, ordered_signs in zip(_GLUON_FLOWS, (signs, signs[::-1]), strict=True):
            if ordered_signs == "mm":  # the starred image of + +, with the legs in reverse order
                image = Image("gluonspp", partons[::-1] + leptons[::-1])
                starred = not mirrored
            else:
                image = Image("gluons" + ordered_signs, partons + leptons)
                starred = mirrored
            flows.append([_Term(0, chirality, image, starred)])
        yield _Helicity(True, flows)


def _with_quarks(lepton_chirality: int) -> Iterator[_Helicity]:
    """Yield the helicity configurations of two quark lines, either of which meets the boson."""
    for chiralities in product(CHIRALITIES, repeat=2):
        are_equal = chiralities[0] == chiralities[1]
        partial = "quarksmp" if are_equal else "quarkspm"
        flows = []
        for flow_index, flow in enumerate(_QUARK_FLOWS):
            terms = []
            for side, (partons, chirality) in enumerate(zip(flow, chiralities, strict=True)):
                image = Image(partial, partons + _LEPTON_ORDERS[lepton_chirality ^ chirality])
                terms.append(_Term(2 * flow_index + side, chirality, image, chirality == RIGHT))
            flows.append(terms)
        yield _Helicity(are_equal, flows)


class HelicityTable(NamedTuple):
    """Where to find the two factors of each term of T = sum C A.

    Attributes:
        interfering: the indices of the helicities whose two flows interfere.
        couplings: C, as a flat index into [line, its chirality, the leptons' chirality].
        amplitudes: A, as a flat index into [run, starred, image].
    """

    interfering: Int[np.ndarray, " _interfering"]
    couplings: Int[np.ndarray, "helicity flow term"]
    amplitudes: Int[np.ndarray, "helicity flow term"]


def _amplitude_index(term: _Term, images: Images, neutral: bool) -> int:
    """Return the flat index of a term's partial amplitude in [run, starred, image]."""
    image = term.image
    run = 0
    if image not in images:  # then it is among them with the leptons exchanged
        image = Image(image.partial, image.legs[:4] + image.legs[4:][::-1])
        # A W has no second run. Its coupling to such a term is 0, so the first run will do.
        run = 1 if neutral else 0
    index = run, int(term.starred), images.index(image)
    return int(np.ravel_multi_index(index, (len(RUNS), 2, len(images))))


@cache
def table(kind: str, neutral: bool) -> HelicityTable:
    """Return the terms of all helicities that contribute; `kind` is "gluons" or "quarks"."""
    helicities = {"gluons": _with_gluons, "quarks": _with_quarks}[kind]
    couplings_shape = len(LINES), len(CHIRALITIES), len(CHIRALITIES)
    interfere = []
    couplings = []
    amplitudes = []
    for lepton_chirality in CHIRALITIES if neutral else (LEFT,):
        for flows_interfere, (first, second) in helicities(lepton_chirality):
            if not neutral and all(term.chirality == RIGHT for term in first):
                continue  # a W needs a left-handed line
            interfere.append(flows_interfere)
            for term in first + second:
                index = term.line, term.chirality, lepton_chirality
                couplings.append(np.ravel_multi_index(index, couplings_shape))
                amplitudes.append(_amplitude_index(term, IMAGES[kind], neutral))
    shape = len(interfere), FLOWS, -1  # [helicity, flow, term]
    return HelicityTable(
        np.flatnonzero(interfere), np.reshape(couplings, shape), np.reshape(amplitudes, shape)
    )
