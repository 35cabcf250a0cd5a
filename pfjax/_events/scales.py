"""The renormalisation scale of each event."""

import re
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfjax._errors import InputError, short_repr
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
    """The choice of mu as `factor` times a scale that each event has, one of `NAMES`."""

    name: str
    factor: Fraction

    def __str__(self) -> str:
        numerator, denominator = self.factor.as_integer_ratio()
        times = "" if numerator == 1 else f"{numerator}*"
        over = "" if denominator == 1 else f"/{denominator}"
        return times + self.name + over


Choice = Named | Fraction  # a fraction is mu^2 itself, the same for all events
HALF_HT = Named("ht", Fraction(1, 2))


def checked(mu2: object) -> Choice | None:
    """Return the choice that an argument `mu2` stands for: a number, or a text such as "ht/2"."""
    if mu2 is None or isinstance(mu2, Named):
        return mu2
    text = "".join(mu2.lower().split()) if isinstance(mu2, str) else ""
    if match := _NAMED.fullmatch(_ALIASES.get(text, text)):
        a, b, c, d = (Fraction(match[k] or 1) for k in (1, 2, 4, 5))  # a/b * name * c/d
        if a * b * c * d:
            return Named(match[3], a * c / (b * d))
    with suppress(InputError):
        number = numerals.exact(mu2)
        if 0 < number < np.inf:
            return Fraction(number)
    raise InputError(
        f"mu2 must be a positive number, one of {', '.join(NAMES)}, or a multiple such as ht/2 or "
        f"2*mass, not {short_repr(mu2)}"
    )


def _of_the_generator(events: Events, account: Account) -> NDArray[np.float64]:
    """Return each event's stated mu_R, or else SCALUP, which is often the shower's scale."""
    mu_r = events.renormalisation_scale()
    scale = np.where(mu_r > 0, mu_r, events.scale)
    if sample.described_by(events.head).is_powheg and not (mu_r > 0).all():
        account.warn(
            "in a POWHEG file SCALUP is the pT of the hardest emission, and not the "
            "renormalisation scale: consider mu2=ht/2 or mass in place of event"
        )
    events.skip(
        ~((scale > 0) & (scale < np.inf)),
        f"{events.terms.no_scale}, so the event has no scale; choose another --mu2",
    )
    return scale


def squared(
    events: Events, choice: Choice, mass2: NDArray[np.float64], account: Account
) -> NDArray[np.float64 | np.object_]:
    """Return each event's mu^2, as floats or as exact numbers. `mass2` is its boson's p^2."""
    if not isinstance(choice, Named):
        return np.full(len(events), choice, dtype=object)
    factor = float(choice.factor)
    if choice.name == "event":
        return (factor * _of_the_generator(events, account)) ** 2
    if choice.name == "ht":
        transverse = np.hypot(events.momentum[:, 1], events.momentum[:, 2])
        return (factor * events.total(np.where(events.status == FINAL, transverse, 0))) ** 2
    return factor**2 * mass2
