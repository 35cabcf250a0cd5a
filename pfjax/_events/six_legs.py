"""From Les Houches events to the six legs that the amplitudes take."""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import NDArray

from pfjax._errors import FileError
from pfjax._events import legs, record, scales, scope
from pfjax._events.record import TAU, W_BOSON, Z_BOSON
from pfjax._events.scales import Choice
from pfjax._formats import source
from pfjax._formats.lhe import FINAL, INCOMING, EventMask, Events
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors, momentum_order
from pfjax.amplitudes._physics import coupling, decays
from pfjax.amplitudes._physics.coupling import LOWEST_SCALE
from pfjax.amplitudes._physics.subprocess import LEPTONS, Parameters

_TAU_MASS = 1.8  # GeV, rounded up to cover the value of any generator
# The leptons that stand in for a boson's decay. With neutrinos, no photon joins the Z.
_STAND_INS = {Z_BOSON: (-12, 12), W_BOSON: (-11, 12), -W_BOSON: (-12, 11)}

# The particle indices of each event's legs: two pairs of partons, and then the pair of leptons.
Pairs = Int[np.ndarray, "event 3 2"]
_PARTONS = np.s_[:, :2]
_LEPTONS = np.s_[:, 2:]


class SixLegs(NamedTuple):
    """Selected events. The incoming legs come first, then the final ones, in the file's order."""

    momenta: Float[np.ndarray, "event 6 4"]
    pdg: Int[np.ndarray, "event 6"]
    mu2: Float[np.ndarray, " event"]
    alpha_s: Float[np.ndarray, " event"]  # at that scale
    weight: Float[np.ndarray, " event"]
    event: Int[np.ndarray, " event"]  # the index among all events of the file
    generator_alpha_s: Float[np.ndarray, " event"]
    undecayed: Bool[np.ndarray, " event"]  # where this is set, the leptons stand in for the boson


class Rules(NamedTuple):
    """The settings that decide which events are selected, and at which scale."""

    mu2: Choice | None  # by default HT / 2, and sqrt(s) if leptons collide
    max_mass: float
    parameters: Parameters  # from which alpha_s runs
    nf: float = 5
    factors: tuple[float, ...] = ()  # of mu, for further scales

    @staticmethod
    def of(
        mu2: object,
        max_mass: float,
        parameters: Parameters,
        nf: float,
        factors: tuple[float, ...] = (),
    ) -> "Rules":
        """Check the scale and `max_mass`, as a caller has given them."""
        return Rules(
            scales.checked(mu2), legs.Selection(max_mass).max_mass, parameters, nf, factors
        )


def _in_production(events: Events) -> Pairs:
    partons = legs.massless_legs(events, photons=False, offer_flags=False)
    rest = (events.status == FINAL) & ~partons
    count = events.total(rest)
    lepton_count = events.total(rest & np.isin(abs(events.code), LEPTONS))
    undecayed = (count == 1) & (events.total(rest & np.isin(events.code, list(_STAND_INS))) == 1)
    events.skip(
        ((count != 2) | (lepton_count != 2)) & ~undecayed,
        "what is produced beside the partons is not a pair of leptons, a W or a Z",
    )
    indices = np.flatnonzero(rest & events.selected[events.owner])
    leptons = np.zeros((len(events), 2), dtype=int)
    repeats = np.where(undecayed[events.owner[indices]], 2, 1)
    leptons[events.selected] = indices.repeat(repeats).reshape(-1, 2)
    incoming = events.pick(events.status == INCOMING, 2)
    return np.stack([incoming, events.pick(partons, 2), leptons], axis=1)


def _in_decay(events: Events) -> Pairs:
    partons = events.pick(legs.decay_legs(events, photons=False), 4)
    return np.hstack([partons, events.pick(events.status == INCOMING, 2)]).reshape(-1, 3, 2)


def _pairs(events: Events) -> Pairs:
    """Find the legs of each event. For an undecayed boson, both leptons have the boson's index."""
    in_decay = scope.leptons_collide(events)
    pairs = np.zeros((len(events), 3, 2), int)
    for chosen, find in ((~in_decay, _in_production), (in_decay, _in_decay)):
        # In this copy, the events of the other region count as skipped.
        part = replace(events, causes=np.where(chosen, events.causes, "of the other kind"))
        if part.selected.any():
            pairs[chosen] = find(part)[chosen]
            events.causes[chosen] = part.causes[chosen]
    return pairs


def _massless_legs(
    events: Events, pairs: Pairs, undecayed: EventMask, max_mass: float, account: Account
) -> tuple[Float[np.ndarray, "event 3 2 4"], Int[np.ndarray, "event 3 2"]]:
    """Return the massless momenta and the codes of the legs. An undecayed boson gets leptons."""
    p = events.momentum[pairs]
    masses = events.mass[pairs]
    codes = events.code[pairs]
    undecayed = undecayed & events.selected
    if undecayed.any():
        p[undecayed, 2] = decays.lepton_pairs(p[undecayed, 2, 0])[:, 0]
        masses[undecayed, 2] = 0
        codes[undecayed, 2] = [_STAND_INS[boson] for boson in codes[undecayed, 2, 0]]
        account.note("an undecayed W or Z gets the Born-weighted mean over its decay directions")
    has_tau = (abs(codes[:, 2]) == TAU).any(axis=1)
    for part, kind, exempt in (
        (_PARTONS, "parton", None),
        (_LEPTONS, "lepton", has_tau * _TAU_MASS),
    ):
        massless = legs.made_massless(
            events, p[part], masses[part], max_mass, account, kind, exempt
        )
        p[part] = np.where(np.isfinite(massless), massless, p[part])
    if (has_tau & events.selected).any():
        account.note("tau leptons are taken as massless")
    return p, codes


def _scales(
    events: Events, mass2: NDArray[np.float64], rules: Rules, account: Account
) -> NDArray[np.float64]:
    """Return each event's mu^2, by the rules' choice or by default."""
    mu2 = scales.squared(events, rules.mu2 or scales.HALF_HT, mass2, account).astype(float)
    return mu2 if rules.mu2 else np.where(scope.leptons_collide(events), mass2, mu2)


@np.errstate(all="ignore")
def select(
    events: Events, rules: Rules, sample_warnings: scope.SampleWarnings, account: Account
) -> SixLegs | None:
    """Return the events that have six legs and a scale, and mark the others as skipped."""
    record.drop_remnants(events, account)
    record.absorb_collinear_photons(events, account)
    record.undo_tau_decays(events, account)
    sample_warnings.see(events)
    scope.skip_other_processes(events)
    pairs = _pairs(events)
    if not events.selected.any():
        return None
    undecayed = pairs[:, 2, 0] == pairs[:, 2, 1]
    p, codes = _massless_legs(events, pairs, undecayed, rules.max_mass, account)
    boson = p[:, 2].sum(axis=1)
    mu2 = _scales(events, np.asarray(fourvectors.square(boson)), rules, account)
    # The output stores the coupling, and where it passes 1 depends on alpha_s(MZ) and on nf.
    varied_mu2 = np.outer(mu2, np.square([1, *rules.factors]))
    varied = coupling.running(varied_mu2, rules.parameters, rules.nf)
    events.skip(  # a scale that is NaN gets a status, with its momenta
        np.isnan(varied).any(axis=1) & np.isfinite(mu2),
        f"a scale is below {LOWEST_SCALE:g} GeV, or alpha_s is above 1 there",
    )
    events.skip(~np.isfinite(events.weight), "the weight is NaN or infinite")
    is_charged = abs(codes[:, 2, 0]) != abs(codes[:, 2, 1])
    sample_warnings.see_selected(events, pairs[_PARTONS].reshape(-1, 4), is_charged)

    indices = pairs.reshape(-1, 6)
    is_final = events.status[indices] != INCOMING
    leg_order = np.lexsort([indices, is_final])  # incoming first, and then as in the file
    in_order = (np.arange(len(p))[:, None], leg_order)
    all_events = SixLegs(
        momenta=p.reshape(-1, 6, 4)[in_order],
        pdg=codes.reshape(-1, 6)[in_order],
        mu2=mu2,
        alpha_s=varied[:, 0],
        weight=events.weight,
        event=events.position,
        generator_alpha_s=events.alpha_s,
        undecayed=undecayed,
    )
    return SixLegs(*(array[events.selected] for array in all_events))


def _check_order(events: Events, account: Account) -> None:
    """Warn once, at the first row of a table whose momenta seem to have the energy last."""
    suspects = np.flatnonzero(momentum_order.has_energy_last(events.momentum.reshape(-1, 6, 4)))
    if len(suspects) and not any(momentum_order.HINT in text for text in account.warnings):
        account.warn(f"{momentum_order.HINT} (first at {events.location(suspects[0])})")


def batches(
    path: str, name: str, rules: Rules, account: Account, needs_colours: bool = False
) -> Generator[tuple[Events, SixLegs | None], None, None]:
    """Yield each batch of a file's events, together with those that `select` keeps.

    Error messages call the file `name`. With `needs_colours`, a table of momenta is refused.
    """
    sample_warnings = scope.SampleWarnings(rules.nf, account)
    with source.opened_events(path, account, name) as file:
        if needs_colours and not isinstance(file, source.EventFile):
            raise FileError(
                "a table has no colours to write Les Houches events with: use .npz, .csv or .h5"
            )
        has_mu2 = isinstance(file, source.LegFile) and file.has_mu2
        if has_mu2 and rules.mu2 is None:
            account.note("the scale is that of the column mu2")
            rules = rules._replace(mu2=scales.checked("event"))
        elif has_mu2 and not (isinstance(rules.mu2, scales.Named) and rules.mu2.name == "event"):
            account.note("the requested scale replaces the column mu2")
        for events in file.batches(account):
            if isinstance(file, source.LegFile):
                _check_order(events, account)
            selected = select(events, rules, sample_warnings, account)
            events.report(account)
            yield events, selected
    sample_warnings.conclude()
