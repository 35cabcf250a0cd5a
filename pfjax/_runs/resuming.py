"""Check that an interrupted run had the same settings as the one that is to continue it.

The command line and Python write the same setting differently: `rescue` is "octuple" or True, and
`tolerance` is 1e-4 or None. So settings are brought to a canonical form before they are compared.
"""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

from pfjax._driver.settings import Settings
from pfjax._errors import short_repr
from pfjax._events.legs import MAX_MASS
from pfjax._formats.records import Account
from pfjax._status import Rung
from pfjax.amplitudes import _arguments

Stored = dict[str, Any]  # settings, as JSON gives them back
Canonical = Callable[[Stored], Stored]  # `of_points` or `of_weights`

# Runs store the default of `max_mass` under this name, except those of version 0.2.0 and before.
DEFAULT_MAX_MASS = "default_max_mass"

_FORMER_MAX_MASS = 1.5  # GeV: the default of those versions, which `evaluate` did not store
_NOT_COMPARED = ("version", "recipe", DEFAULT_MAX_MASS)
_RESCUES = {
    Rung.DOUBLE: "none",
    Rung.FINE: "double",
    Rung.DOUBLE_DOUBLE: "double-double",
    Rung.QUAD: "quad",
    Rung.OCTUPLE: "octuple",
}
_NAMES = {"labels": "functions", "block": "the block size, which follows the device and workers,"}


def _scale(mu2: str | None, in_double: bool) -> object:
    """Return the canonical form of mu2. In double precision, it is rounded to a double."""
    if mu2 is None:
        return "default"
    with suppress(ValueError):  # for a name such as ht/2
        if in_double:
            return float(Fraction(mu2))
    return mu2


def of_points(stored: Stored) -> Stored:
    """Return the canonical form of the settings of `evaluate_file`."""
    precision = stored["precision"]
    if isinstance(precision, float):  # files of version 0.2.0 may hold 32.0 for 32
        precision = int(precision)
    settings = Settings.of(precision, stored["tolerance"], rescue=stored["rescue"])
    ordering = stored["ordering"]
    left_out = {"region": "production", "max_mass": _FORMER_MAX_MASS, "photons": False}
    resolved = {
        "precision": settings.digits or "double",
        "tolerance": settings.tolerance,
        "rescue": _RESCUES[settings.highest],
        "ordering": ordering if isinstance(ordering, list) else str(ordering),
        "mu2": _scale(stored["mu2"], in_double=settings.digits is None),
    }
    return stored | {name: stored.get(name, value) for name, value in left_out.items()} | resolved


def of_weights(stored: Stored) -> Stored:
    """Return the canonical form of the settings of `reweight_file`."""
    settings = _arguments.settings("double", stored["tolerance"], stored["rescue"])
    return stored | {
        "tolerance": settings.tolerance,
        "rescue": _RESCUES[settings.highest],
        "mu2": _scale(stored["mu2"], in_double=True),
    }


def _difference(name: str, then: object, now: object) -> str:
    subject = _NAMES.get(name, name)
    if isinstance(then, list) and isinstance(now, list) and short_repr(then) == short_repr(now):
        if len(then) != len(now):
            return f"{subject} had {len(then)} entries, and now has {len(now)}"
        then, now = next((a, b) for a, b in zip(then, now, strict=True) if a != b)
        subject = f"an entry of {subject}"
    return f"{subject} was {short_repr(then)}, and is now {short_repr(now)}"


def differences(earlier: Stored, current: Stored, canonical: Canonical) -> list[str]:
    """Name each setting that differs, with both its values."""
    now = canonical(current)
    try:
        then = canonical(earlier)
    except (KeyError, TypeError, ValueError, RuntimeError):
        return ["they are those of another command"]
    return [
        _difference(name, then.get(name, "default"), now.get(name, "default"))
        for name in then | now
        if name not in _NOT_COMPARED and then.get(name) != now.get(name)
    ]


def max_mass(asked: float, earlier: Stored | None, account: Account) -> float:
    """Return the `max_mass` to use, given the settings of the interrupted run, if there is one.

    A run of version 0.2.0 or before that used its default keeps it, so that all events are treated
    alike.
    """
    if earlier is None or DEFAULT_MAX_MASS in earlier or asked != MAX_MASS:
        return asked
    if earlier.get("max_mass", _FORMER_MAX_MASS) != _FORMER_MAX_MASS:
        return asked
    account.note(f"max_mass stays at {_FORMER_MAX_MASS:g} GeV, as in the interrupted run")
    return _FORMER_MAX_MASS
