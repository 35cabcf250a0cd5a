"""Decide whether the virtual correction applies to an event.

It applies to the leading-order QCD weight of one W or Z + 4 partons. `skip_other_processes` skips
the events that are certainly something else. `SampleWarnings` warns if the others may be.
"""

import re
from collections import Counter

import numpy as np
from jaxtyping import Float, Int

from pfjax._events import record, sample
from pfjax._events.record import HIGGS_BOSONS, PARTONS, VECTOR_BOSONS
from pfjax._formats.lhe import BEAM, DECAYED, FINAL, INCOMING, EventMask, Events
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors, sampling
from pfjax.amplitudes._physics.subprocess import GLUON, LEPTONS

IN_A_GROUP = "it belongs to an <eventgroup>, whose weights must keep their cancellation"

# A parton counts as resolved beyond these, and in a decay beyond `sampling.DURHAM_CUT`.
_MIN_KT = 5.0  # GeV
_MIN_SEPARATION = 0.1  # in rapidity and azimuth
_TWICE_THE_SPIN = {0, 1, 2}  # Sherpa writes these instead of helicities
_HIGGS = "it has a Higgs boson, and the amplitudes are those of a W, a Z or a photon"
_SECOND_BOSON = "its quarks come from the decay of a second boson, and not from QCD"
# Signs in an event's text, in lower case. A pattern that starts with a fixed word is fast to find.
_NLO_EVENT = (r"npnlo\s*=\s*[\"']?\s*\d", r"#\s*amcatnlo")
_MERGED_EVENT = (r"nplo\s*=\s*[\"']?\s*\d", "<clustering", r"pt_clust_\d")


def leptons_collide(events: Events) -> EventMask:
    """Return which events have two incoming leptons, so that their four partons are a decay."""
    incoming = events.status == INCOMING
    leptons = events.total(incoming & np.isin(abs(events.code), LEPTONS))
    return (leptons == 2) & (events.total(incoming) == 2)


def skip_other_processes(events: Events) -> None:
    """Skip the events whose record or header shows that they belong to another process."""
    events.skip(np.array([text.group is not None for text in events.texts]), IN_A_GROUP)
    code = abs(events.code)
    processes = sample.described_by(events.head).processes
    events.skip(events.total(np.isin(code, HIGGS_BOSONS)) > 0, _HIGGS)
    events.skip(bool(processes) and all(p.has_higgs for p in processes), _HIGGS)

    final_parton = (events.status == FINAL) & np.isin(code, PARTONS)
    decays = events.status == DECAYED
    vector = np.isin(code, VECTOR_BOSONS) & ~np.isin(events.status, (BEAM, INCOMING))
    vector &= decays | (code != record.PHOTON)  # a photon counts only if it is virtual
    # A record may list a boson twice, as its own mother.
    is_copy = (events.mother >= 0) & (events.code[events.mother] == events.code)
    partons_from_vector = events.total(final_parton & record.descends_from(events, vector & decays))
    in_production = ~leptons_collide(events)
    several_bosons = events.total(vector & ~(is_copy & vector[events.mother])) > 1
    has_leptons = events.total((events.status == FINAL) & np.isin(code, LEPTONS)) > 0
    events.skip((partons_from_vector > 0) & (several_bosons | has_leptons), _SECOND_BOSON)
    events.skip((partons_from_vector == 2) & ~in_production, _SECOND_BOSON)
    events.skip(several_bosons, "it has a second boson")
    events.skip((partons_from_vector > 0) & in_production, "its boson decays to quarks")
    events.skip(bool(processes) and all(p.has_hadronic_boson for p in processes), _SECOND_BOSON)

    other = decays & ~vector & ~events.coloured & ~np.isin(code, PARTONS + LEPTONS)
    for resonance in np.unique(code[other]):
        events.skip(
            events.total(other & (code == resonance)) > 0,
            f"it has the decay of something other than a W, a Z or a photon: code {resonance}",
        )


def _is_unresolved(partons: Float[np.ndarray, "event 4 4"], in_decay: EventMask) -> EventMask:
    """Return which events have a soft or collinear parton. In production, the last two go out."""
    _, px, py, pz = np.moveaxis(partons[:, 2:], -1, 0)
    pt = np.hypot(px, py)
    delta_phi = np.angle((px + 1j * py)[:, 0] * (px - 1j * py)[:, 1])
    separation = np.hypot(np.diff(np.arcsinh(pz / pt))[:, 0], delta_phi)
    kt = pt.min(axis=1) * np.minimum(1, separation)
    at_rest = fourvectors.in_rest_frame(partons, partons.sum(axis=1, keepdims=True))
    return np.where(
        in_decay,
        sampling.durham(at_rest) < sampling.DURHAM_CUT,
        ~(kt >= _MIN_KT) | (separation < _MIN_SEPARATION),
    )


def _exchanges_no_colour(
    codes: Int[np.ndarray, "4"], colours: Int[np.ndarray, "4 2"], is_charged: bool
) -> bool:
    """Return whether the colour flow of four quarks rules out a gluon between their two lines.

    Such a gluon connects the quark of each line to the antiquark of the other. So if colour
    connects two pairs, the crossed pairs must have flavours that can form lines. All partons count
    as outgoing, and `colours` has the colour and the anticolour of each.
    """
    quarks = np.flatnonzero(codes > 0)
    antiquarks = np.flatnonzero(codes < 0)
    if len(quarks) != 2 or not colours[quarks, 0].all():
        return False
    for joined in (antiquarks, antiquarks[::-1]):
        if (colours[quarks, 0] == colours[joined, 1]).all():
            lines_of_one_flavour = np.sum(codes[quarks] == -codes[joined[::-1]])
            needed = 1 if is_charged else 2  # a W changes the flavour of one line
            return bool(lines_of_one_flavour < needed)
    return False


class SampleWarnings:
    """Collects, over a whole file, the signs that the correction may not suit its events."""

    def __init__(self, nf: float, account: Account):
        self._nf = nf
        self._account = account
        self._counts = Counter[str]()  # of the selected events that show each sign
        self._selected = 0
        self._helicities: set[tuple[int, ...]] = set()  # of lepton beams that no head describes
        self._spins: set[float] = set()  # of all particles of those events
        self._multiplicities: set[int] = set()  # the numbers of final partons
        self._is_explained = False  # whether a warning has said why those numbers differ

    def _of_sample(self, events: Events) -> None:
        """Warn of what the header and the events' tags say about the whole sample."""
        provenance = sample.described_by(events.head)
        warn = self._account.warn
        texts = "".join(text.opening + text.body for text in events.texts).lower()

        def events_show(signs: tuple[str, ...]) -> bool:
            return any(re.search(sign, texts) for sign in signs)

        method = provenance.beyond_leading_order or ("MC@NLO" if events_show(_NLO_EVENT) else "")
        if method:
            warn(
                f"the weights are no leading order, but those of {method}: they hold NLO terms "
                "already, and their events with two partons may be real emissions"
            )
        is_merged = provenance.merging or events_show(_MERGED_EVENT)
        if is_merged:
            merging = provenance.merging or "as its events say"
            warn(
                f"the sample is merged ({merging}): only its events "
                "with two partons are corrected, and its weights may hold further factors of "
                "alpha_s and Sudakov factors"
            )
        if any(process.is_electroweak for process in provenance.processes):
            warn(
                "the header's process has electroweak production of the partons, with no Born "
                "term of order alpha_s^2; the correction is that of QCD production"
            )
        if any(
            p.partons == 2 and (p.has_higgs or p.has_hadronic_boson) for p in provenance.processes
        ):
            warn("a process of the header has partons from a Higgs boson or a second boson")
        if provenance.is_polarised:
            warn("the beams or particles are polarised, but the correction sums all helicities")
        self._is_explained |= bool(method or is_merged)

    def see(self, events: Events) -> None:
        """Look at all events of a batch, including those that will be skipped."""
        self._of_sample(events)
        final_partons = (events.status == FINAL) & np.isin(abs(events.code), PARTONS)
        alone = np.array([text.group is None for text in events.texts])
        whole = alone & (events.total(events.status == FINAL) > 0)
        self._multiplicities |= set(events.total(final_partons)[whole].astype(int).tolist())

    def see_selected(
        self, events: Events, partons: Int[np.ndarray, "event 4"], is_charged: EventMask
    ) -> None:
        """Look at the selected events. `partons` has their particle indices, incoming first."""
        selected = events.selected
        in_decay = leptons_collide(events)
        partons = partons[selected]
        is_charged = is_charged[selected]
        incoming = events.status[partons] == INCOMING
        codes = events.code[partons] * np.where(incoming, -1, 1)
        colours = events.colour[partons]
        colours = np.where(incoming[..., None], colours[..., ::-1], colours)
        is_quark = abs(codes) != GLUON
        self._selected += len(partons)
        self._counts.update(
            unresolved=_is_unresolved(events.momentum[partons], in_decay[selected]).sum(),
            heavy=(abs(codes) * is_quark > self._nf).any(axis=1).sum(),
            negative=np.sum(events.weight[selected] < 0),
            singlet=sum(
                _exchanges_no_colour(codes[k], colours[k], is_charged[k])
                for k in np.flatnonzero(is_quark.all(axis=1))
            ),
        )
        if sample.described_by(events.head).is_polarised is None:
            particles = (selected & in_decay)[events.owner]
            beams = particles & (events.status == INCOMING)
            self._helicities |= set(map(tuple, events.helicity[beams].reshape(-1, 2).tolist()))
            self._spins |= set(np.unique(events.helicity[particles]).tolist())

    def conclude(self) -> None:
        """Give the warnings that need the whole file."""
        limits = (
            f"kT < {_MIN_KT:g} GeV or a separation below {_MIN_SEPARATION:g}; in a decay, "
            f"Durham y < {sampling.DURHAM_CUT:g}"
        )
        messages = {
            "unresolved": f"have a soft or collinear parton ({limits}), where the correction "
            "means little",
            "heavy": f"have b quarks or others that are not among the nf={self._nf:g} light "
            "flavours, but they are taken as massless",
            "negative": "have negative weights, so the sample may be no leading order",
            "singlet": "exchange no colour between their quark lines, as in electroweak "
            "production; the correction is that of QCD production",
        }
        for kind, count in self._counts.items():
            if count:
                self._account.warn(f"{count} of {self._selected} selected events {messages[kind]}")
        if self._selected and len(self._multiplicities) > 1 and not self._is_explained:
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
