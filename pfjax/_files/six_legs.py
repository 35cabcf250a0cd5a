"""From Les Houches events to the six legs that the amplitudes take."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pfjax._errors import FileError
from pfjax._files import arrays, legs, lhe, reading, text
from pfjax._files.lhe import FINAL, INCOMING, Events
from pfjax._files.records import Summary
from pfjax._kinematics import fourvectors
from pfjax.amplitudes._running import LOWEST_SCALE
from pfjax.amplitudes._subprocess import LEPTONS

_BOSONS = (22, 23, 24)


class SixLegs(NamedTuple):
    momenta: np.ndarray  # [event, leg, 4]: the incoming legs, then the final ones, as listed
    pdg: np.ndarray
    mu2: np.ndarray
    alpha_s: np.ndarray
    weight: np.ndarray
    event: np.ndarray


class Rules(NamedTuple):
    mu2: Any
    max_mass: float
    alpha_s: Callable[[np.ndarray], np.ndarray]  # of mu2


def _in_production(events: Events) -> np.ndarray:
    partons = legs.massless_legs(events, photons=False, offer_flags=False)
    rest, origin = (events.status == FINAL) & ~partons, legs.decay_origins(events)
    events.turn_down(
        (events.total(rest) != 2) | (events.total(rest & np.isin(abs(events.code), LEPTONS)) != 2),
        "what is produced beside the partons is not a pair of leptons",
    )
    events.turn_down(
        events.total(rest & (origin >= 0) & ~np.isin(abs(events.code[origin]), _BOSONS)) > 0,
        "the leptons come from the decay of something other than a W, a Z or a photon",
    )
    return np.stack([events.pick(own, 2) for own in (events.status == INCOMING, partons, rest)], 1)


def _in_decay(events: Events) -> np.ndarray:
    partons = events.pick(legs.decay_legs(events, photons=False), 4)
    return np.hstack([partons, events.pick(events.status == INCOMING, 2)]).reshape(-1, 3, 2)


def _pairs(events: Events) -> np.ndarray:
    """Return the particles [event, pair, 2]: two pairs of partons, and the leptons."""
    incoming = events.status == INCOMING
    leptons = events.total(incoming & np.isin(abs(events.code), LEPTONS))
    collide, pairs = (
        (leptons == 2) & (events.total(incoming) == 2),
        np.zeros((len(events), 3, 2), int),
    )
    for own, choose in ((~collide, _in_production), (collide, _in_decay)):
        part = replace(events, causes=np.where(own, events.causes, "of the other kind"))
        if part.in_use.any():
            pairs[own], events.causes[own] = choose(part)[own], part.causes[own]
    return pairs


@np.errstate(all="ignore")
def select(events: Events, rules: Rules, summary: Summary) -> SixLegs | None:
    """Return the events that have six legs and a scale; the others get a cause."""
    pairs = _pairs(events)
    if not events.in_use.any():
        return None
    p, masses = events.momentum[pairs], events.mass[pairs]
    for own, kind in ((np.s_[:, :2], "parton"), (np.s_[:, 2:], "lepton")):
        massless = legs.made_massless(events, p[own], masses[own], rules.max_mass, summary, kind)
        p[own] = np.where(np.isfinite(massless), massless, p[own])
    mu2 = legs.scales(events, rules.mu2, fourvectors.square(p[:, 2].sum(axis=1)), summary)
    mu2, places = mu2.astype(float), pairs.reshape(-1, 6)
    alpha_s = rules.alpha_s(mu2)
    events.turn_down(  # a scale that is NaN gets a status, with its momenta
        np.isnan(alpha_s) & np.isfinite(mu2),
        f"the scale is below {LOWEST_SCALE:g} GeV, or alpha_s is above 1 there",
    )
    events.turn_down(~np.isfinite(events.weight), "the weight is NaN or infinite")
    listed = np.lexsort([places, events.status[places] != INCOMING])
    rows = np.arange(len(p))[:, None]
    momenta, pdg = p.reshape(-1, 6, 4)[rows, listed], events.code[places][rows, listed]
    found = momenta, pdg, mu2, alpha_s, events.weight, events.position
    return SixLegs(*(array[events.in_use] for array in found))


def batches(
    path: str, name: str, rules: Rules, summary: Summary
) -> Iterator[tuple[Events, SixLegs | None]]:
    """Yield all events of a file, which errors call `name`, and what `select` makes of them."""
    with reading.opened(path, name) as file:
        stream, head = text.unpacked(file)
        are_events, chunks = (
            (False, iter(()))
            if arrays.is_array(head)
            else reading.sniffed(text.chunks(stream, head))
        )
        if not are_events:
            raise FileError("reweighting needs Les Houches events, and these are none")
        for events in lhe.batches(chunks, summary):
            found = select(events, rules, summary)
            events.report(summary)
            yield events, found
