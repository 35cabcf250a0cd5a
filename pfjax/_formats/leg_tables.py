"""Make events from rows of six legs, of which the first two are incoming.

Such events have no colours and no header.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Float

from pfjax._errors import FileError
from pfjax._formats import lhe_text
from pfjax._formats.lhe import FINAL, INCOMING, Events
from pfjax._formats.records import Account, Arrays
from pfjax._formats.terms import Terms
from pfjax._inputs.column_names import CODES, MOMENTA

_STATUS = np.array([INCOMING] * 2 + [FINAL] * 4)
_UNKNOWN = -1.0
_NO_SPIN = 9.0
_LARGEST_CODE = 2**53


def is_code(numbers: Float[np.ndarray, "*shape"]) -> Bool[np.ndarray, "*shape"]:
    """Return which of these floats can be PDG codes."""
    return (numbers == np.rint(numbers)) & (abs(numbers) < _LARGEST_CODE)


def _joined(part: Arrays, name: str, columns: tuple[str, ...]) -> Float[np.ndarray, "event ..."]:
    """Return the array of this name, or else its columns side by side."""
    return part[name] if name in part else np.column_stack([part[key] for key in columns])


def _events(part: Arrays, count_before: int, terms: Terms) -> Events:
    pdg = _joined(part, "pdg", CODES)
    count = len(pdg)
    unknown = np.full(count, _UNKNOWN)
    with np.errstate(invalid="ignore"):
        scale = np.sqrt(part["mu2"]) if "mu2" in part else unknown
    lines = part.get("line", np.zeros(count)).astype(int).tolist()
    owner = np.repeat(np.arange(count), len(_STATUS))
    status = np.tile(_STATUS, count)
    events = Events(
        head="",
        terms=terms,
        texts=[lhe_text.Event(line, "", "", "", "", None) for line in lines],
        position=count_before + np.arange(count),
        process=np.ones(count),
        weight=part.get("weight", np.ones(count)),
        scale=scale,
        alpha_s=part.get("generator_alpha_s", unknown),
        causes=np.full(count, "", dtype=object),
        owner=owner,
        code=np.where(is_code(pdg), pdg, 0).astype(int).ravel(),
        status=status,
        mother=np.where(status == FINAL, owner * len(_STATUS), -1),
        colour=np.zeros((len(owner), 2), dtype=int),
        momentum=_joined(part, "momenta", MOMENTA).reshape(-1, 4),
        mass=np.zeros(len(owner)),
        helicity=np.full(len(owner), _NO_SPIN),
    )
    for name, codes in zip(CODES, pdg.T, strict=True):
        events.skip(~is_code(codes), f"the column {name} holds no whole number")
    return events


def batches(parts: Iterable[Arrays], terms: Terms, account: Account) -> Iterator[Events]:
    """Yield the events of each part. A part of a text table also has the array `line`."""
    for given in parts:
        part = {name: column.astype(float) for name, column in given.items()}
        events = _events(part, account.read, terms)
        undecayed = part.get("undecayed", 0)
        if np.any(undecayed):
            location = events.location(np.flatnonzero(undecayed)[0])
            raise FileError(
                f"{location}: undecayed is set, so the leptons "
                "are stand-ins for a boson; use the original file"
            )
        account.read += len(events)
        yield events
