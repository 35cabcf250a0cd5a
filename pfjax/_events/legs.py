"""From the particles of events to the legs of a one-mass point."""

import numbers
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from pfjax._errors import InputError
from pfjax._events.record import PARTONS, PHOTON, decay_origins
from pfjax._formats.lhe import FINAL, INCOMING, EventMask, Events, ParticleMask
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import PRODUCTION

MAX_MASS = 1.7  # GeV: the largest mass that generators give to partons up to charm

# Generators write the rounding of E^2 - p^2 as a mass. This is relative to the largest energy.
_ROUNDED_MASS = 1e-6
_FOR_DECAYS = "--region=decay reads such events"


@dataclass(frozen=True)
class Selection:
    """Which particles count as massless legs."""

    max_mass: float = MAX_MASS
    photons: bool = False
    region: Region = PRODUCTION

    @property
    def is_default(self) -> bool:
        return self.max_mass == MAX_MASS and not self.photons

    def __post_init__(self) -> None:
        if not isinstance(self.max_mass, numbers.Real) or not 0 <= self.max_mass < np.inf:
            raise InputError(f"max_mass must be a mass in GeV, 0 or more, not {self.max_mass!r}")


def _is_colourless(events: Events) -> EventMask:
    """Return which events have no incoming parton."""
    return events.total((events.status == INCOMING) & np.isin(abs(events.code), PARTONS)) == 0


def _wrong_count(count: int, photons: bool, expected: str) -> str:
    """Return the cause for skipping an event with this number of massless final legs."""
    plural = "" if count == 1 else "s"
    kinds = f"parton{plural} or photon{plural}" if photons else f"parton{plural}"
    return f"{count} final {kinds} instead of {expected}"


def decay_legs(events: Events, photons: bool) -> ParticleMask:
    """Return which particles are the four legs of a decay, and skip the events without four."""
    code = abs(events.code)
    final = events.status == FINAL
    origin = decay_origins(events)
    legs = final & (np.isin(code, PARTONS) | ((code == PHOTON) & photons))
    count = events.total(legs).astype(int)
    for n in set(count.tolist()) - {4}:
        events.skip(count == n, _wrong_count(n, photons, "four"))
    events.skip(events.total(final & ~legs) > 0, "more than the four partons is produced")
    sources = origin[events.pick(legs, 4)] if events.selected.any() else np.zeros((len(events), 1))
    differ = (sources != sources[:, :1]).any(axis=1)
    events.skip(differ, "the partons come from different decays")
    events.skip(
        (sources[:, 0] < 0) & ~_is_colourless(events),
        "the four partons come from neither leptons nor one boson",
    )
    return legs


def massless_legs(events: Events, photons: bool, offer_flags: bool) -> ParticleMask:
    """Return which particles are the two final massless legs, and skip the events without two.

    With `offer_flags`, a cause names the flag of `pfjax evaluate` that would accept the event.
    """
    code = abs(events.code)
    final = events.status == FINAL
    origin = decay_origins(events)
    parton = np.isin(code, PARTONS)
    from_coloured = final & (origin >= 0) & (events.coloured | parton)[origin]
    if offer_flags:
        decays = (events.total(final) == 4) & (events.total(final & parton & (origin >= 0)) == 4)
        events.skip(decays & _is_colourless(events), f"four partons from a decay; {_FOR_DECAYS}")
    events.skip(
        events.total(from_coloured & parton) > 0,
        "its quarks come from the decay of a top quark or another coloured particle",
    )
    direct_photon = final & (origin < 0) & (code == PHOTON)
    direct_parton = final & (origin < 0) & parton
    legs = direct_parton | (direct_photon & photons)
    count = events.total(legs).astype(int)
    unused_photons = events.total(direct_photon & ~legs)
    for n in set(count.tolist()) - {2}:
        cause = _wrong_count(n, photons, "two")
        if offer_flags:
            events.skip(
                (count == n) & (count + unused_photons == 2), f"{cause}; --photons counts photons"
            )
        if offer_flags and n == 4:
            events.skip((count == n) & _is_colourless(events), f"{cause}; {_FOR_DECAYS}")
        events.skip(count == n, cause)
    events.skip(events.total(events.status == INCOMING) != 2, "the incoming particles are not two")
    return legs


def made_massless(
    events: Events,
    p: Float[np.ndarray, "event pair 2 4"],
    listed_masses: Float[np.ndarray, "event pair 2"],
    max_mass: float,
    account: Account,
    kind: str,
    exempt: Float[np.ndarray, " event"] | None = None,
) -> Float[np.ndarray, "event pair 2 4"]:
    """Make pairs of legs massless, and skip the events that have a leg above `max_mass`.

    Each pair keeps its sum, so the total momentum and every other particle stay as they are.
    `kind` names the legs in messages. `exempt` gives for each event a mass that is accepted
    whatever `max_mass` is.
    """
    legs = p.reshape(len(p), -1, 4)
    listed = abs(listed_masses.reshape(len(p), -1))
    squares = np.asarray(fourvectors.square(legs))
    is_off_shell = np.asarray(fourvectors.is_off_shell(np, legs))
    # A leg has the mass that the file lists. If that is 0, it has the mass of its momentum.
    is_listed = listed > _ROUNDED_MASS * abs(legs[..., :1]).max(axis=1)
    has_hidden_mass = is_off_shell & (squares > 0)
    mass = np.where(is_listed, listed, np.sqrt(squares * has_hidden_mass))
    limit = max_mass if exempt is None else np.maximum(max_mass, exempt)
    events.skip(mass.max(axis=1) > limit, f"a {kind} is massive, above --max_mass={max_mass:g} GeV")

    # Momenta that these masses do not explain stay as they are, and are later found off shell.
    # With the mass as a further spatial component, the square of a leg is p^2 - m^2.
    with_mass = np.concatenate([legs, mass[..., None]], axis=-1)
    misses_its_mass = np.asarray(fourvectors.is_off_shell(np, with_mass))
    is_explained = ~(misses_its_mass & is_off_shell).any(axis=1)
    pair_has_mass = (mass > 0).reshape(p.shape[:-1]).any(axis=-1)
    is_changed = pair_has_mass & (events.selected & is_explained)[:, None]
    if (is_changed.any(axis=1) & (mass.max(axis=1) <= max_mass)).any():
        account.note(
            f"{kind}s with masses of up to {max_mass:g} GeV were made massless, "
            "keeping the total momentum and p1^2"
        )
    return np.where(is_changed[..., None, None], fourvectors.massless_pair(p), p)
