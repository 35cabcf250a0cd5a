"""Does the correction apply? It does to the leading-order QCD weight of one W or Z + 4 partons.

`turn_down` refuses the events of another process, and `Doubts` warns of the rest.
"""

import re
from collections import Counter

import numpy as np

from pfjax._events import record, sample
from pfjax._events.record import HIGGS_BOSONS, PARTONS, VECTOR_BOSONS
from pfjax._formats.lhe import BEAM, DECAYED, FINAL, INCOMING, Events
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors, sampling
from pfjax.amplitudes._physics.subprocess import GLUON, LEPTONS

IN_A_GROUP = "it belongs to an <eventgroup>, whose weights must keep their cancellation"

# A parton counts as resolved beyond these, and in a decay beyond `sampling.DURHAM_CUT`.
_LEAST_KT, _LEAST_SEPARATION = 5.0, 0.1  # GeV; in rapidity and azimuth
_TWICE_THE_SPIN = {0, 1, 2}  # which Sherpa writes in the place of helicities
_HIGGS = "it has a Higgs boson, and the amplitudes are those of a W, a Z or a photon"
_SECOND_BOSON = "its quarks come from the decay of a second boson, and not from QCD"
_NLO_EVENT = re.compile(r"npNLO\s*=\s*[\"']?\s*\d|#\s*aMCatNLO", re.I)
_MERGED_EVENT = re.compile(r"npLO\s*=\s*[\"']?\s*\d|<clustering|pt_clust_\d", re.I)


def leptons_collide(events: Events) -> np.ndarray:
    incoming = events.status == INCOMING
    leptons = events.total(incoming & np.isin(abs(events.code), LEPTONS))
    return (leptons == 2) & (events.total(incoming) == 2)


def turn_down(events: Events) -> None:
    """Give a cause to the events whose record or head shows that they are of another process."""
    events.turn_down(np.array([text.group is not None for text in events.texts]), IN_A_GROUP)
    code, processes = abs(events.code), sample.described_by(events.head).processes
    events.turn_down(events.total(np.isin(code, HIGGS_BOSONS)) > 0, _HIGGS)
    events.turn_down(bool(processes) and all(p.has_higgs for p in processes), _HIGGS)

    final_parton = (events.status == FINAL) & np.isin(code, PARTONS)
    decays = events.status == DECAYED
    vector = np.isin(code, VECTOR_BOSONS) & ~np.isin(events.status, (BEAM, INCOMING))
    vector &= decays | (code != record.PHOTON)
    is_copy = (events.mother >= 0) & (events.code[events.mother] == events.code)
    from_vector = events.total(final_parton & record.descends_from(events, vector & decays))
    in_production = ~leptons_collide(events)
    several = events.total(vector & ~(is_copy & vector[events.mother])) > 1
    has_leptons = events.total((events.status == FINAL) & np.isin(code, LEPTONS)) > 0
    events.turn_down((from_vector > 0) & (several | has_leptons), _SECOND_BOSON)
    events.turn_down((from_vector == 2) & ~in_production, _SECOND_BOSON)
    events.turn_down(several, "it has a second boson")
    events.turn_down(from_vector * in_production > 0, "its boson decays to quarks")
    events.turn_down(
        bool(processes) and all(p.has_hadronic_boson for p in processes), _SECOND_BOSON
    )

    other = decays & ~vector & ~events.coloured & ~np.isin(code, PARTONS + LEPTONS)
    for resonance in np.unique(code[other]):
        events.turn_down(
            events.total(other & (code == resonance)) > 0,
            f"it has the decay of something other than a W, a Z or a photon: code {resonance}",
        )


def _is_unresolved(partons: np.ndarray, in_decay: np.ndarray) -> np.ndarray:
    """The partons are [event, 4, 4]; in production the last two go out."""
    _, px, py, pz = np.moveaxis(partons[:, 2:], -1, 0)
    pt = np.hypot(px, py)
    turn = np.angle((px + 1j * py)[:, 0] * (px - 1j * py)[:, 1])
    separation = np.hypot(np.diff(np.arcsinh(pz / pt))[:, 0], turn)
    kt = pt.min(axis=1) * np.minimum(1, separation)
    at_rest = fourvectors.in_rest_frame(partons, partons.sum(axis=1, keepdims=True))
    return np.where(
        in_decay,
        sampling.durham(at_rest) < sampling.DURHAM_CUT,
        ~(kt >= _LEAST_KT) | (separation < _LEAST_SEPARATION),
    )


def _exchanges_no_colour(codes: np.ndarray, colours: np.ndarray, is_charged: bool) -> bool:
    """A gluon between two quark lines joins the quark of each to the antiquark of the other.

    So if colour joins two pairs, the crossed pairs must have flavours that can be lines. The
    `codes` and `colours` [parton, colour or anticolour] are those of outgoing partons.
    """
    quarks, antiquarks = np.flatnonzero(codes > 0), np.flatnonzero(codes < 0)
    if len(quarks) != 2 or not colours[quarks, 0].all():
        return False
    for joined in (antiquarks, antiquarks[::-1]):
        if (colours[quarks, 0] == colours[joined, 1]).all():
            return bool(np.sum(codes[quarks] == -codes[joined[::-1]]) < 2 - is_charged)
    return False


class Doubts:
    """Gathers over a file the reasons why a served event's weight may mean little."""

    def __init__(self, nf: float, account: Account):
        self._nf, self._account = nf, account
        self._counts, self._served = Counter[str](), 0
        self._helicities: set[tuple[int, ...]] = set()  # of lepton beams that no head describes
        self._spins: set[float] = set()  # of all particles of those events
        self._multiplicities: set[int] = set()
        self._is_explained = False  # that these differ

    def _of_sample(self, events: Events) -> None:
        made, warn = sample.described_by(events.head), self._account.warn
        texts = "".join(text.opening + text.body for text in events.texts)
        if method := made.beyond_leading_order or "MC@NLO" * bool(_NLO_EVENT.search(texts)):
            warn(
                f"the weights are no leading order, but those of {method}: they hold NLO terms "
                "already, and their events with two partons may be real emissions"
            )
        if is_merged := made.merging or _MERGED_EVENT.search(texts):
            warn(
                f"the sample is merged ({made.merging or 'as its events say'}): only its events "
                "with two partons are corrected, and its weights may hold further factors of "
                "alpha_s and Sudakov factors"
            )
        if any(process.is_electroweak for process in made.processes):
            warn(
                "the header's process has electroweak production of the partons, with no Born "
                "term of order alpha_s^2; the correction is that of QCD production"
            )
        if any(p.partons == 2 and (p.has_higgs or p.has_hadronic_boson) for p in made.processes):
            warn("a process of the header has partons from a Higgs boson or a second boson")
        if made.is_polarised:
            warn("the beams or particles are polarised, but the correction sums all helicities")
        self._is_explained |= bool(method or is_merged)

    def see(self, events: Events) -> None:
        """Look at all events of a batch, served or not."""
        self._of_sample(events)
        final_partons = (events.status == FINAL) & np.isin(abs(events.code), PARTONS)
        alone = np.array([text.group is None for text in events.texts])
        whole = alone & (events.total(events.status == FINAL) > 0)
        self._multiplicities |= set(events.total(final_partons)[whole].astype(int).tolist())

    def see_served(self, events: Events, partons: np.ndarray, is_charged: np.ndarray) -> None:
        """`partons` [event, 4] holds the places of the events' partons, any incoming ones first."""
        served, in_decay = events.in_use, leptons_collide(events)
        partons, is_charged = partons[served], is_charged[served]
        incoming = events.status[partons] == INCOMING
        codes = events.code[partons] * np.where(incoming, -1, 1)
        colours = events.colour[partons]
        colours = np.where(incoming[..., None], colours[..., ::-1], colours)
        is_quark = abs(codes) != GLUON
        self._served += len(partons)
        self._counts.update(
            unresolved=_is_unresolved(events.momentum[partons], in_decay[served]).sum(),
            heavy=(abs(codes) * is_quark > self._nf).any(axis=1).sum(),
            negative=np.sum(events.weight[served] < 0),
            singlet=sum(
                _exchanges_no_colour(codes[k], colours[k], is_charged[k])
                for k in np.flatnonzero(is_quark.all(axis=1))
            ),
        )
        if sample.described_by(events.head).is_polarised is None:
            beams = (events.status == INCOMING) & (served & in_decay)[events.owner]
            self._helicities |= set(map(tuple, events.helicity[beams].reshape(-1, 2).tolist()))
            self._spins |= set(
                np.unique(events.helicity[(served & in_decay)[events.owner]]).tolist()
            )

    def conclude(self) -> None:
        """Give the warnings that need the whole file."""
        limits = (
            f"kT < {_LEAST_KT:g} GeV or a separation below {_LEAST_SEPARATION:g}; in a decay, "
            f"Durham y < {sampling.DURHAM_CUT:g}"
        )
        words = {
            "unresolved": f"have a soft or collinear parton ({limits}), where the correction "
            "means little",
            "heavy": f"have b quarks or others that are not among the nf={self._nf:g} light "
            "flavours, but they are taken as massless",
            "negative": "have negative weights, so the sample may be no leading order",
            "singlet": "exchange no colour between their quark lines, as in electroweak "
            "production; the correction is that of QCD production",
        }
        for doubt, count in self._counts.items():
            if count:
                self._account.warn(f"{count} of {self._served} served events {words[doubt]}")
        if self._served and len(self._multiplicities) > 1 and not self._is_explained:
            self._account.warn(
                "the events differ in their numbers of partons, as in a merged sample: only those "
                "of W or Z + 4 partons are corrected"
            )
        are_fixed = len(self._helicities) == 1 and {1, -1} & set(*self._helicities)
        if are_fixed and not self._spins <= _TWICE_THE_SPIN:
            self._account.warn(
                "the incoming leptons have the same helicities in every event, as if the beams "
                "were polarised, but the correction sums all helicities"
            )
