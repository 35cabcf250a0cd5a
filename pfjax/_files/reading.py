"""Any input, told apart by its content, as a stream of blocks of points."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain
from typing import Any, TypeVar

import numpy as np

from pfjax._driver import numerals
from pfjax._errors import FileError, InputError
from pfjax._files import arrays, event_points, legs, lhe, lhe_text, table, text
from pfjax._files.records import SCALES, Block, Summary
from pfjax._kinematics.mandelstam import VARIABLES

_SNIFFED_LINES = 200

Rows = TypeVar("Rows", bound=tuple[Any, ...])  # a named tuple of arrays, the point first


def checked_scale(mu2: Any) -> Any:
    """Return None, one of `SCALES`, or an exact positive number."""
    name = {"ht2": "ht/2", "scale": "event"}.get(str(mu2).lower(), str(mu2).lower())
    if mu2 is None or name in SCALES:
        return mu2 and name
    try:
        if 0 < (number := numerals.exact(mu2)) < np.inf:
            return number
    except InputError:
        pass
    raise InputError(f"mu2 must be a positive number or one of {', '.join(SCALES)}, not {mu2!r}")


@contextmanager
def opened(path: str, name: str = "") -> Iterator[Any]:
    """Open a file, or standard input for `-`; errors inside the block get the file's name."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            yield file
    except OSError as error:
        raise FileError(f"cannot read {name or path}: {error.strerror}") from None
    except FileError as error:
        raise FileError(f"{name or path}: {error}") from None


def sniffed(chunks: Iterator[str]) -> tuple[bool, Iterator[str]]:
    """Return whether these are Les Houches events, and all the chunks again."""
    head: list[str] = []

    def remembered() -> Iterator[str]:
        for chunk in chunks:
            head.append(chunk)
            yield chunk

    for number, line in text.lines(remembered()):
        if lhe_text.OPENING.search(line) and not line.lstrip().startswith("#"):
            return True, chain(head, chunks)
        if number == _SNIFFED_LINES:
            break
    return False, chain(head, chunks)


def _from_columns(parts: Iterable[dict[str, Any]], mu2: Any, summary: Summary) -> Iterator[Block]:
    first = 0
    for part in parts:
        count = len(part["p1s"])
        if mu2 == "ht/2" or (mu2 == "event" and "mu2" not in part):
            raise FileError(
                f"mu2={mu2} needs Les Houches events" + (" or a column mu2" * (mu2 == "event"))
            )
        if mu2 not in (None, "event"):
            if "mu2" in part:
                summary.note("the requested scale replaces the column mu2")
            part["mu2"] = part["p1s"] if mu2 == "mass" else np.full(count, mu2, dtype=object)
        scale, parity, weight = (part.get(n, np.ones(count)) for n in ("mu2", "parity", "weight"))
        x = np.stack([part[name] for name in VARIABLES], axis=1)
        yield Block(x, scale, parity.astype(float), weight.astype(float), first + np.arange(count))
        first += count


def _parts(
    path: str, exact: bool, mu2: Any, selection: legs.Selection, summary: Summary
) -> Iterator[Block]:
    """Yield the points in blocks of any size."""
    with opened(path) as file:
        stream, head = text.unpacked(file)
        if arrays.is_array(head):
            on_disk = stream is file and path != "-" and os.path.isfile(path)
            found = arrays.columns(path if on_disk else stream, head, summary)
        else:
            are_events, chunks = sniffed(text.chunks(stream, head))
            if are_events:
                for events in lhe.batches(chunks, summary):
                    yield from filter(None, [event_points.points(events, selection, mu2, summary)])
                return
            found = table.columns(text.lines(chunks), exact, summary)
        if not selection.is_plain:
            summary.note("max_mass and photons apply only to Les Houches events")
        yield from _from_columns(found, mu2, summary)


def _simplest(numbers: np.ndarray) -> np.ndarray:
    """Return exact numbers as floats, if that loses nothing."""
    if numbers.dtype != object:
        return numbers
    rounded = numbers.astype(float)
    return rounded if np.all((rounded.astype(object) == numbers) | np.isnan(rounded)) else numbers


def resized(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yield the same points in blocks of this size, and then the rest."""

    def cut(arrays: Any, start: int, stop: int | None) -> Any:
        return type(arrays)(*(_simplest(array[start:stop]) for array in arrays))

    kept: Any = None
    for part in parts:
        kind: Any = type(part)
        kept = part if kept is None else kind(*map(np.concatenate, zip(kept, part, strict=True)))
        whole = len(kept[0]) // size * size
        yield from (cut(kept, start, start + size) for start in range(0, whole, size))
        kept = kind(*(array[whole:] for array in kept))
    if kept is not None and len(kept[0]):
        yield cut(kept, 0, None)


def blocks(
    path: str,
    size: int,
    exact: bool,
    mu2: Any,
    summary: Summary,
    selection: legs.Selection | None = None,
) -> Iterator[Block]:
    """Yield the points of a file, or of standard input for `-`."""
    parts = _parts(path, exact, checked_scale(mu2), selection or legs.Selection(), summary)
    return resized(parts, size)
