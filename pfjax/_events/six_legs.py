"""From Les Houches events to the six legs that the amplitudes take."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pfjax._events import legs, record, scales, scope
from pfjax._events.record import TAU, W_BOSON, Z_BOSON
from pfjax._events.scales import Choice
from pfjax._formats import source
from pfjax._formats.lhe import FINAL, INCOMING, Events
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors, momentum_order
from pfjax.amplitudes._physics import decays
from pfjax.amplitudes._physics.coupling import LOWEST_SCALE
from pfjax.amplitudes._physics.subprocess import LEPTONS

_TAU_MASS = 1.8  # GeV, with room for the value that a generator took
# The leptons that stand in for a boson's decay. With neutrinos, no photon joins the Z.
_STAND_INS = {Z_BOSON: (-12, 12), W_BOSON: (-11, 12), -W_BOSON: (-12, 11)}
_PARTONS, _LEPTONS = np.s_[:, :2], np.s_[:, 2:]  # among an event's three pairs


class SixLegs(NamedTuple):
    momenta: np.ndarray  # [event, leg, 4]: the incoming legs, then the final ones, as listed
    pdg: np.ndarray
    mu2: np.ndarray
    alpha_s: np.ndarray  # at that scale
    weight: np.ndarray
    event: np.ndarray
    generator_alpha_s: np.ndarray
    undecayed: np.ndarray  # then the leptons stand in for the boson


class Rules(NamedTuple):
    mu2: Choice | None  # by default HT / 2, and sqrt(s) if leptons collide
    max_mass: float
    alpha_s: Callable[[np.ndarray], np.ndarray]  # of mu2
    nf: float = 5
    factors: tuple[float, ...] = ()  # of mu, for further scales


def _in_production(events: Events) -> np.ndarray:
    partons = legs.massless_legs(events, photons=False, offer_flags=False)
    rest = (events.status == FINAL) & ~partons
    count, leptons = events.total(rest), events.total(rest & np.isin(abs(events.code), LEPTONS))
    undecayed = (count == 1) & (events.total(rest & np.isin(events.code, list(_STAND_INS))) == 1)
    events.turn_down(
        ((count != 2) | (leptons != 2)) & ~undecayed,
        "what is produced beside the partons is not a pair of leptons, a W or a Z",
    )
    places = np.flatnonzero(rest & events.in_use[events.owner])
    leptons = np.zeros((len(events), 2), dtype=int)
    leptons[events.in_use] = places.repeat(1 + undecayed[events.owner[places]]).reshape(-1, 2)
    incoming = events.pick(events.status == INCOMING, 2)
    return np.stack([incoming, events.pick(partons, 2), leptons], axis=1)


def _in_decay(events: Events) -> np.ndarray:
    partons = events.pick(legs.decay_legs(events, photons=False), 4)
    return np.hstack([partons, events.pick(events.status == INCOMING, 2)]).reshape(-1, 3, 2)


def _pairs(events: Events) -> np.ndarray:
    """Return the particles [event, pair, 2]: two pairs of partons, and the leptons.

    An undecayed boson stands twice in the place of its leptons.
    """
    in_decay, pairs = scope.leptons_collide(events), np.zeros((len(events), 3, 2), int)
    for chosen, find in ((~in_decay, _in_production), (in_decay, _in_decay)):
        part = replace(events, causes=np.where(chosen, events.causes, "of the other kind"))
        if part.in_use.any():
            pairs[chosen], events.causes[chosen] = find(part)[chosen], part.causes[chosen]
    return pairs


def _massless_legs(
    events: Events, pairs: np.ndarray, undecayed: np.ndarray, max_mass: float, account: Account
) -> tuple[np.ndarray, np.ndarray]:
    """Return the momenta [event, pair, 2, 4] and the codes of these particles, or of stand-ins."""
    p, masses, codes = events.momentum[pairs], events.mass[pairs], events.code[pairs]
    if (undecayed := undecayed & events.in_use).any():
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
    if (has_tau & events.in_use).any():
        account.note("tau leptons are taken as massless")
    return p, codes


def _scales(events: Events, mass2: np.ndarray, rules: Rules, account: Account) -> np.ndarray:
    mu2 = scales.squared(events, rules.mu2 or scales.HALF_HT, mass2, account).astype(float)
    return mu2 if rules.mu2 else np.where(scope.leptons_collide(events), mass2, mu2)


@np.errstate(all="ignore")
def select(events: Events, rules: Rules, doubts: scope.Doubts, account: Account) -> SixLegs | None:
    """Return the events that have six legs and a scale; the others get a cause."""
    record.set_aside_remnants(events, account)
    record.absorb_collinear_photons(events, account)
    record.undo_tau_decays(events, account)
    doubts.see(events)
    scope.turn_down(events)
    pairs = _pairs(events)
    if not events.in_use.any():
        return None
    undecayed = pairs[:, 2, 0] == pairs[:, 2, 1]
    p, codes = _massless_legs(events, pairs, undecayed, rules.max_mass, account)
    mu2 = _scales(events, fourvectors.square(p[:, 2].sum(axis=1)), rules, account)
    varied = rules.alpha_s(np.outer(mu2, np.square([1, *rules.factors])))
    events.turn_down(  # a scale that is NaN gets a status, with its momenta
        np.isnan(varied).any(axis=1) & np.isfinite(mu2),
        f"a scale is below {LOWEST_SCALE:g} GeV, or alpha_s is above 1 there",
    )
    events.turn_down(~np.isfinite(events.weight), "the weight is NaN or infinite")
    is_charged = abs(codes[:, 2, 0]) != abs(codes[:, 2, 1])
    doubts.see_served(events, pairs[_PARTONS].reshape(-1, 4), is_charged)

    places = pairs.reshape(-1, 6)
    listed = np.arange(len(p))[:, None], np.lexsort([places, events.status[places] != INCOMING])
    all_events = SixLegs(
        momenta=p.reshape(-1, 6, 4)[listed],
        pdg=codes.reshape(-1, 6)[listed],
        mu2=mu2,
        alpha_s=varied[:, 0],
        weight=events.weight,
        event=events.position,
        generator_alpha_s=events.alpha_s,
        undecayed=undecayed,
    )
    return SixLegs(*(array[events.in_use] for array in all_events))


def _check_order(events: Events, account: Account) -> None:
    """Give the hint once, at the first row of a table that has the energy last."""
    suspects = np.flatnonzero(momentum_order.has_energy_last(events.momentum.reshape(-1, 6, 4)))
    if len(suspects) and not any(momentum_order.HINT in text for text in account.warnings):
        account.warn(f"{momentum_order.HINT} (first at {events.place(suspects[0])})")


def batches(
    path: str, name: str, rules: Rules, account: Account
) -> Iterator[tuple[Events, SixLegs | None]]:
    """Yield all events of a file, which errors call `name`, and what `select` makes of them."""
    doubts = scope.Doubts(rules.nf, account)
    with source.opened_events(path, account, name) as file:
        has_mu2 = isinstance(file, source.LegFile) and file.has_mu2
        if has_mu2 and rules.mu2 is None:
            account.note("the scale is that of the column mu2")
            rules = rules._replace(mu2=scales.checked("event"))
        elif has_mu2 and not (isinstance(rules.mu2, scales.Named) and rules.mu2.name == "event"):
            account.note("the requested scale replaces the column mu2")
        for events in file.batches(account):
            if isinstance(file, source.LegFile):
                _check_order(events, account)
            served = select(events, rules, doubts, account)
            events.report(account)
            yield events, served
    doubts.conclude()
