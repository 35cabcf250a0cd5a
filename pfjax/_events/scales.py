"""The renormalisation scale of each event."""

from fractions import Fraction

import numpy as np

from pfjax._errors import InputError
from pfjax._events import sample
from pfjax._formats.lhe import FINAL, Events
from pfjax._formats.records import Account
from pfjax._inputs import numerals

NAMES = ("event", "ht/2", "mass")

Choice = str | Fraction  # one of the names, or the squared scale itself


def checked(mu2: object) -> Choice | None:
    name = {"ht2": "ht/2", "scale": "event"}.get(text := str(mu2).lower(), text)
    if mu2 is None or name in NAMES:
        return None if mu2 is None else name
    try:
        if 0 < (number := numerals.exact(mu2)) < np.inf:
            return Fraction(number)
    except InputError:
        pass
    raise InputError(f"mu2 must be a positive number or one of {', '.join(NAMES)}, not {mu2!r:.60}")


def _of_the_generator(events: Events, account: Account) -> np.ndarray:
    """SCALUP is often the shower's starting scale, so `mur` of a `<scales>` tag comes first."""
    mu_r = events.renormalisation_scale()
    scale = np.where(mu_r > 0, mu_r, events.scale)
    if sample.described_by(events.head).is_powheg and not (mu_r > 0).all():
        account.warn(
            "in a POWHEG file SCALUP is the pT of the hardest emission, and not the "
            "renormalisation scale: consider mu2=ht/2 or mass in place of event"
        )
    events.turn_down(
        ~((scale > 0) & (scale < np.inf)),
        "SCALUP is undefined, so the event has no scale; choose another --mu2",
    )
    return scale


def squared(events: Events, choice: Choice, mass2: np.ndarray, account: Account) -> np.ndarray:
    """Return each event's mu^2; `mass2` is that of its boson."""
    if choice == "event":
        return _of_the_generator(events, account) ** 2
    if choice == "ht/2":
        transverse = np.hypot(events.momentum[:, 1], events.momentum[:, 2])
        return (events.total(np.where(events.status == FINAL, transverse, 0)) / 2) ** 2
    return mass2 if choice == "mass" else np.full(len(events), choice, dtype=object)
