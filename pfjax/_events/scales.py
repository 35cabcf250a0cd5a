"""The renormalisation scale of each event."""

import re
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pfjax._errors import InputError, shown
from pfjax._events import sample
from pfjax._formats.lhe import FINAL, Events
from pfjax._formats.records import Account
from pfjax._inputs import numerals

NAMES = ("event", "ht", "mass")

_ALIASES = {"ht2": "ht/2", "scale": "event"}
_FACTOR = r"(\d{1,9}(?:\.\d{0,9})?|\.\d{1,9})"
_NAMED = re.compile(
    rf"(?:{_FACTOR}(?:/{_FACTOR})?\*?)?({'|'.join(NAMES)})(?:\*{_FACTOR})?(?:/{_FACTOR})?", re.A
)


class Named(NamedTuple):
    """mu is a multiple of a scale that each event has."""

    name: str
    factor: Fraction

    def __str__(self) -> str:
        top, bottom = self.factor.as_integer_ratio()
        return f"{top}*" * (top != 1) + self.name + f"/{bottom}" * (bottom != 1)


Choice = Named | Fraction  # or the squared scale itself
HALF_HT = Named("ht", Fraction(1, 2))


def checked(mu2: object) -> Choice | None:
    if mu2 is None or isinstance(mu2, Named):
        return mu2
    text = "".join(mu2.lower().split()) if isinstance(mu2, str) else ""
    if match := _NAMED.fullmatch(_ALIASES.get(text, text)):
        a, b, c, d = (Fraction(match[k] or 1) for k in (1, 2, 4, 5))
        if a * b * c * d:
            return Named(match[3], a * c / (b * d))
    with suppress(InputError):
        if 0 < (number := numerals.exact(mu2)) < np.inf:
            return Fraction(number)
    raise InputError(
        f"mu2 must be a positive number, one of {', '.join(NAMES)}, or a multiple such as ht/2 or "
        f"2*mass, not {shown(mu2)}"
    )


def _of_the_generator(events: Events, account: Account) -> np.ndarray:
    """SCALUP is often the shower's starting scale, so a stated mu_R comes first."""
    mu_r = events.renormalisation_scale()
    scale = np.where(mu_r > 0, mu_r, events.scale)
    if sample.described_by(events.head).is_powheg and not (mu_r > 0).all():
        account.warn(
            "in a POWHEG file SCALUP is the pT of the hardest emission, and not the "
            "renormalisation scale: consider mu2=ht/2 or mass in place of event"
        )
    events.turn_down(
        ~((scale > 0) & (scale < np.inf)),
        f"{events.terms.no_scale}, so the event has no scale; choose another --mu2",
    )
    return scale


def squared(events: Events, choice: Choice, mass2: np.ndarray, account: Account) -> np.ndarray:
    """Return each event's mu^2; `mass2` is that of its boson."""
    if not isinstance(choice, Named):
        return np.full(len(events), choice, dtype=object)
    factor = float(choice.factor)
    if choice.name == "event":
        return (factor * _of_the_generator(events, account)) ** 2
    if choice.name == "ht":
        transverse = np.hypot(events.momentum[:, 1], events.momentum[:, 2])
        return (factor * events.total(np.where(events.status == FINAL, transverse, 0))) ** 2
    return factor**2 * mass2
