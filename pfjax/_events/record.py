"""What an event's record says beyond its legs: decays, resonances, and radiation from the beams."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int

from pfjax._formats.lhe import BEAM, DECAYED, FINAL, INCOMING, EventMask, Events, ParticleMask
from pfjax._formats.records import Account

# PDG codes
PARTONS = (1, 2, 3, 4, 5, 6, 21)
TAU = 15
PHOTON = 22
Z_BOSON = 23
W_BOSON = 24
HIGGS_BOSONS = (25, 35, 36, 37)
VECTOR_BOSONS = (PHOTON, Z_BOSON, W_BOSON)

_DROPPED = 0  # our own status code, for a particle that is not part of the hard process
_MAX_GENERATIONS = 100  # in case the mothers form a loop
_ROUNDING = 1e-5  # of the incoming energy


def ancestors(events: Events) -> Iterator[Int[np.ndarray, " particle"]]:
    """Yield the index of each particle's mother, then that of its grandmother, and so on.

    The index is -1 where there is no such ancestor. Incoming particles do not count as ancestors.
    """
    ancestor = events.mother
    for _ in range(_MAX_GENERATIONS):
        ancestor = np.where(events.status[ancestor] == INCOMING, -1, ancestor)
        if not (ancestor >= 0).any():
            return
        yield ancestor
        ancestor = np.where(ancestor >= 0, events.mother[ancestor], -1)


def descends_from(events: Events, particles: ParticleMask) -> ParticleMask:
    """Return which particles have one of these among their ancestors."""
    descends = np.zeros(len(events.owner), dtype=bool)
    for ancestor in ancestors(events):
        descends |= (ancestor >= 0) & particles[ancestor]
    return descends


def decay_origins(events: Events) -> Int[np.ndarray, " particle"]:
    """Return for each particle the index of its earliest ancestor that decays, or -1."""
    origin = np.full(len(events.owner), -1)
    for ancestor in ancestors(events):
        origin = np.where((ancestor >= 0) & (events.status[ancestor] == DECAYED), ancestor, origin)
    return origin


def _prompt_photons(events: Events) -> ParticleMask:
    """Return which particles are final photons that come from no decay."""
    return (events.status == FINAL) & (events.code == PHOTON) & (decay_origins(events) < 0)


def _incoming_energy(events: Events) -> Float[np.ndarray, " event"]:
    return events.momentum_of(events.status == INCOMING)[:, 0]


def _is_balanced(events: Events, final: ParticleMask) -> EventMask:
    """Return in which events these final particles carry the incoming momentum."""
    excess = events.momentum_of(final) - events.momentum_of(events.status == INCOMING)
    return abs(excess).max(axis=1) <= _ROUNDING * _incoming_energy(events)


def drop_remnants(events: Events, account: Account) -> None:
    """Drop what the beams radiated, in the events whose momenta balance without it."""
    final = events.status == FINAL
    from_beam = final & (events.mother >= 0) & (events.status[events.mother] == BEAM)
    for remnants in (from_beam, from_beam | _prompt_photons(events)):
        if not remnants.any():
            continue
        final = events.status == FINAL
        is_extra = _is_balanced(events, final & ~remnants)
        if remnants is not from_beam:  # a soft photon of the hard process stays
            is_extra &= ~_is_balanced(events, final)
        dropped = remnants & final & is_extra[events.owner]
        if dropped.any():
            events.status[dropped] = _DROPPED
            account.note("photons and remnants from the beams are no part of the hard process")


def absorb_collinear_photons(events: Events, account: Account) -> None:
    """Take each photon along an incoming particle out of that particle's momentum."""
    for photon in np.flatnonzero(_prompt_photons(events)):
        event = events.owner[photon]
        k = events.momentum[photon]
        first, last = np.searchsorted(events.owner, [event, event + 1])
        for beam in first + np.flatnonzero(events.status[first:last] == INCOMING):
            p = events.momentum[beam]
            if 0 < k[0] < p[0] and abs(k - p * k[0] / p[0]).max() <= _ROUNDING * p[0] / 4:
                events.momentum[beam] = p - k
                events.status[photon] = _DROPPED
                account.note("photons along the beams are taken out of the incoming momenta")
                break


def undo_tau_decays(events: Events, account: Account) -> None:
    """Let each tau lepton that decays count as final."""
    taus = (abs(events.code) == TAU) & (events.status == DECAYED)
    if taus.any():
        products = descends_from(events, taus)
        events.status[taus] = FINAL
        events.status[products] = _DROPPED
        account.note("tau leptons count as they were before their decays")
