"""From the particles of events to the legs of a one-mass point."""

import numbers
from dataclasses import dataclass

import numpy as np

from pfjax._errors import InputError
from pfjax._events.record import PARTONS, PHOTON, decay_origins
from pfjax._formats.lhe import FINAL, INCOMING, Events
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
    def is_plain(self) -> bool:
        return self.max_mass == MAX_MASS and not self.photons

    def __post_init__(self) -> None:
        if not isinstance(self.max_mass, numbers.Real) or not 0 <= self.max_mass < np.inf:
            raise InputError(f"max_mass must be a mass in GeV, 0 or more, not {self.max_mass!r}")


def _is_colourless(events: Events) -> np.ndarray:
    """Return whether no parton comes in."""
    return events.total((events.status == INCOMING) & np.isin(abs(events.code), PARTONS)) == 0


def decay_legs(events: Events, photons: bool) -> np.ndarray:
    """Return which particles are the four legs of a decay; turn down the events without four."""
    code, final, origin = abs(events.code), events.status == FINAL, decay_origins(events)
    legs = final & (np.isin(code, PARTONS) | (code == PHOTON) & photons)
    count = events.total(legs).astype(int)
    for n in set(count.tolist()) - {4}:
        plural = "s" * (n != 1)
        kinds = f"parton{plural}{f' or photon{plural}' * photons}"
        events.turn_down(count == n, f"{n} final {kinds} instead of four")
    events.turn_down(events.total(final & ~legs) > 0, "more than the four partons is produced")
    sources = origin[events.pick(legs, 4)] if events.in_use.any() else np.zeros((len(events), 1))
    differ = (sources != sources[:, :1]).any(axis=1)
    events.turn_down(differ, "the partons come from different decays")
    events.turn_down(
        (sources[:, 0] < 0) & ~_is_colourless(events),
        "the four partons come from neither leptons nor one boson",
    )
    return legs


def massless_legs(events: Events, photons: bool, offer_flags: bool) -> np.ndarray:
    """Return which particles are the two final massless legs; turn down the events without two."""
    code, final, origin = abs(events.code), events.status == FINAL, decay_origins(events)
    parton = np.isin(code, PARTONS)
    from_coloured = final & (origin >= 0) & (events.coloured | parton)[origin]
    if offer_flags:
        decays = (events.total(final) == 4) & (events.total(final & parton & (origin >= 0)) == 4)
        events.turn_down(
            decays & _is_colourless(events), f"four partons from a decay; {_FOR_DECAYS}"
        )
    events.turn_down(
        events.total(from_coloured & parton) > 0,
        "its quarks come from the decay of a top quark or another coloured particle",
    )
    direct_photon = final & (origin < 0) & (code == PHOTON)
    legs = final & (origin < 0) & parton | direct_photon & photons
    count, spare = events.total(legs).astype(int), events.total(direct_photon & ~legs)
    for n in set(count.tolist()) - {2}:
        plural = "s" * (n != 1)
        cause = f"{n} final parton{plural}{f' or photon{plural}' * photons} instead of two"
        if offer_flags:
            events.turn_down(
                (count == n) & (count + spare == 2), f"{cause}; --photons counts photons"
            )
        if offer_flags and n == 4:
            events.turn_down((count == n) & _is_colourless(events), f"{cause}; {_FOR_DECAYS}")
        events.turn_down(count == n, cause)
    events.turn_down(
        events.total(events.status == INCOMING) != 2, "the incoming particles are not two"
    )
    return legs


def made_massless(
    events: Events,
    p: np.ndarray,
    listed: np.ndarray,
    max_mass: float,
    account: Account,
    kind: str,
    exempt: np.ndarray | None = None,
) -> np.ndarray:
    """Return pairs of legs [event, pair, 2, 4] made massless; `listed` holds the file's masses.

    Each pair keeps its sum, so the total momentum and every other particle stay as they are.
    `exempt` is a mass for each event that passes whatever `max_mass` is.
    """
    flat = p.reshape(len(p), -1, 4)
    listed = abs(listed.reshape(len(p), -1))
    off_shell = fourvectors.is_off_shell(np, flat)
    hidden = off_shell & (fourvectors.square(flat) > 0)
    is_listed = listed > _ROUNDED_MASS * abs(flat[..., :1]).max(axis=1)
    mass = np.where(is_listed, listed, np.sqrt(fourvectors.square(flat) * hidden))
    limit = max_mass if exempt is None else np.maximum(max_mass, exempt)
    events.turn_down(
        mass.max(axis=1) > limit,
        f"a {kind} is massive, above --max_mass={max_mass:g} GeV",
    )
    # Momenta that their listed masses do not explain are left as they are, and found off shell.
    with_mass = np.concatenate([flat, mass[..., None]], axis=-1)
    explained = ~(fourvectors.is_off_shell(np, with_mass) & off_shell).any(axis=1)
    heavy = (mass > 0).reshape(p.shape[:-1]).any(axis=-1) & (events.in_use & explained)[:, None]
    if (heavy.any(axis=1) & (mass.max(axis=1) <= max_mass)).any():
        account.note(
            f"{kind}s with masses of up to {max_mass:g} GeV were made massless, "
            "keeping the total momentum and p1^2"
        )
    return np.where(heavy[..., None, None], fourvectors.massless_pair(p), p)
