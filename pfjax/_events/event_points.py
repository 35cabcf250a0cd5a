"""From Les Houches events to the points of the pentagon functions."""

from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from pfjax._events import legs, record, scales
from pfjax._formats.lhe import FINAL, INCOMING, EventMask, Events
from pfjax._formats.records import Account
from pfjax._kinematics import fourvectors
from pfjax._kinematics.regions import DECAY

# A mass above this fraction of the event's largest energy cannot come from the file's rounding.
_SUSPECT_MASS = 1e-2


class Block(NamedTuple):
    """Consecutive points of a file. `points` and `mu2` hold floats or exact numbers."""

    points: Shaped[np.ndarray, "point 6"]
    mu2: Shaped[np.ndarray, " point"]
    parity: Float[np.ndarray, " point"]
    weight: Float[np.ndarray, " point"]
    event: Int[np.ndarray, " point"]  # the index among the input's rows or events, from 0


def _rounding(momenta: Float[np.ndarray, "particle 4"]) -> float:
    """Return half a unit of the last digit that the file gives for the largest of these numbers."""
    numbers = [Decimal(repr(number)).normalize() for number in momenta.ravel().tolist()]
    digits = max(len(number.as_tuple().digits) for number in numbers)
    return 10.0 ** (max(number.adjusted() for number in numbers) + 1 - digits) / 2


def _is_massless(
    events: Events, p: Float[np.ndarray, "event 5 4"], mass2: Float[np.ndarray, " event"]
) -> EventMask:
    """Return where p1^2 is so small that the rounding of the file's momenta could explain it."""
    rounding = np.zeros(len(events))
    largest_energy = abs(p[..., 0]).max(axis=1)
    is_suspect = abs(mass2) < (_SUSPECT_MASS * largest_energy) ** 2
    for k in np.flatnonzero(events.selected & is_suspect):
        particles = slice(*np.searchsorted(events.owner, [k, k + 1]))
        is_external = np.isin(events.status[particles], (INCOMING, FINAL))
        rounding[k] = _rounding(events.momentum[particles][is_external])
    return np.asarray(abs(mass2) <= fourvectors.mass_noise(np, p, rounding))


def _legs(
    events: Events, selection: legs.Selection
) -> tuple[Float[np.ndarray, "event 4"], Int[np.ndarray, "event 2 2"]]:
    """Return the outgoing momentum p1, and the particle indices of the pairs (p2, p3), (p4, p5)."""
    incoming = events.status == INCOMING
    if selection.region is DECAY:
        partons = events.pick(legs.decay_legs(events, selection.photons), 4)
        return -events.momentum_of(incoming), partons.reshape(-1, 2, 2)
    final = legs.massless_legs(events, selection.photons, offer_flags=True)
    rest = (events.status == FINAL) & ~final
    events.skip(events.total(rest) == 0, "nothing but the two partons is produced")
    pairs = np.stack([events.pick(final, 2), events.pick(incoming, 2)], axis=1)
    return events.momentum_of(rest), pairs


def _five_legs(
    boson: Float[np.ndarray, "event 4"], partons: Float[np.ndarray, "event 2 2 4"]
) -> Float[np.ndarray, "event 5 4"]:
    return np.concatenate([boson[:, None], partons.reshape(-1, 4, 4)], axis=1)


@np.errstate(all="ignore")
def points(
    events: Events, selection: legs.Selection, mu2: scales.Choice | None, account: Account
) -> Block | None:
    """Return the points of the events that have one. The account gets the others, as skipped."""
    record.drop_remnants(events, account)
    boson, pairs = _legs(events, selection)
    if not events.selected.any():
        events.report(account)
        return None
    signs = np.where(events.status[pairs] == INCOMING, -1, 1)
    partons = events.momentum[pairs] * signs[..., None]
    unbalanced_cause, off_shell_cause = fourvectors.FAULTS

    p = _five_legs(boson, partons)
    events.skip(~np.isfinite(p).all(axis=(1, 2)), "a momentum is NaN or infinite")
    events.skip(np.asarray(fourvectors.is_unbalanced(p)), unbalanced_cause)

    masses = events.mass[pairs]
    partons = legs.made_massless(events, partons, masses, selection.max_mass, account, "parton")
    p = _five_legs(boson, partons)
    _, is_off_shell = fourvectors.faults(np, p)
    events.skip(np.asarray(is_off_shell) | ~np.isfinite(p).all(axis=(1, 2)), off_shell_cause)

    x, parity = map(np.asarray, fourvectors.from_partons(np, p))
    mass2 = x[:, 0]
    events.skip(_is_massless(events, p, mass2), "p1 is massless, within the file's rounding")
    squared_scale = scales.squared(events, mu2 or Fraction(1), mass2, account)
    events.report(account)
    all_events = Block(x, squared_scale, parity.astype(float), events.weight, events.position)
    return Block(*(array[events.selected] for array in all_events))
