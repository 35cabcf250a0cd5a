"""From Les Houches events to the points of the pentagon functions."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pfjax._events import legs, record, scales
from pfjax._formats.lhe import FINAL, INCOMING, Events
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors
from pfjax._kinematics.regions import DECAY

_SUSPECT_MASS = 1e-2  # of the largest energy: above it, the file's digits are not counted


class Block(NamedTuple):
    points: np.ndarray  # like `mu2`, floats or exact numbers
    mu2: np.ndarray
    parity: np.ndarray
    weight: np.ndarray
    event: np.ndarray  # position among the input's rows or events, from 0


def _rounding(momenta: np.ndarray) -> float:
    """Return half a unit in the last place that the file gives to the largest of these numbers."""
    numbers = [Decimal(repr(number)).normalize() for number in momenta.ravel().tolist()]
    digits = max(len(number.as_tuple().digits) for number in numbers)
    return 10.0 ** (max(number.adjusted() for number in numbers) + 1 - digits) / 2


def _is_massless(events: Events, p: np.ndarray, mass2: np.ndarray) -> np.ndarray:
    rounding, largest = np.zeros(len(events)), abs(p[..., 0]).max(axis=1)
    for k in np.flatnonzero(events.in_use & (abs(mass2) < (_SUSPECT_MASS * largest) ** 2)):
        particles = slice(*np.searchsorted(events.owner, [k, k + 1]))
        rounding[k] = _rounding(
            events.momentum[particles][np.isin(events.status[particles], (INCOMING, FINAL))]
        )
    return abs(mass2) <= fourvectors.mass_noise(np, p, rounding)


def _legs(events: Events, selection: legs.Selection) -> tuple[np.ndarray, np.ndarray]:
    """Return the outgoing p1, and the particles [event, pair, 2] that are (p2, p3), (p4, p5)."""
    incoming = events.status == INCOMING
    if selection.region is DECAY:
        partons = events.pick(legs.decay_legs(events, selection.photons), 4)
        return -events.momentum_of(incoming), partons.reshape(-1, 2, 2)
    final = legs.massless_legs(events, selection.photons, offer_flags=True)
    rest = (events.status == FINAL) & ~final
    events.turn_down(events.total(rest) == 0, "nothing but the two partons is produced")
    return events.momentum_of(rest), np.stack(
        [events.pick(pair, 2) for pair in (final, incoming)], 1
    )


@np.errstate(all="ignore")
def points(
    events: Events, selection: legs.Selection, mu2: scales.Choice | None, account: Account
) -> Block | None:
    """Return the points of the events that have one, and report the others."""
    record.set_aside_remnants(events, account)
    (boson, pairs), block = _legs(events, selection), None
    if events.in_use.any():
        signs = np.where(events.status[pairs] == INCOMING, -1, 1)
        partons = events.momentum[pairs] * signs[..., None]

        def together(partons: np.ndarray) -> np.ndarray:
            return np.concatenate([boson[:, None], partons.reshape(-1, 4, 4)], axis=1)

        p = together(partons)
        events.turn_down(~np.isfinite(p).all(axis=(1, 2)), "a momentum is NaN or infinite")
        events.turn_down(fourvectors.is_unbalanced(p), fourvectors.FAULTS[0])
        masses, limit = events.mass[pairs], selection.max_mass
        p = together(legs.made_massless(events, partons, masses, limit, account, "parton"))
        off_shell = fourvectors.faults(np, p)[1] | ~np.isfinite(p).all(axis=(1, 2))
        events.turn_down(off_shell, fourvectors.FAULTS[1])
        x, parity = fourvectors.from_partons(np, p)
        events.turn_down(
            _is_massless(events, p, x[:, 0]), "p1 is massless, within the file's rounding"
        )
        squared_scale = scales.squared(events, mu2 or Fraction(1), x[:, 0], account)
        arrays = x, squared_scale, parity.astype(float), events.weight, events.position
        block = Block(*(array[events.in_use] for array in arrays))
    events.report(account)
    return block
