"""Any input, told apart by its content, as a stream of blocks of points."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from pfjax import _numbers
from pfjax._errors import FileError, InputError
from pfjax._files import arrays, lhe, table, text
from pfjax._files.records import SCALES, Record, Summary

_SNIFFED_LINES = 200


class Block(NamedTuple):
    points: np.ndarray  # like `mu2`, floats or exact numbers
    mu2: np.ndarray
    parity: np.ndarray
    weight: np.ndarray
    event: np.ndarray


def checked_scale(mu2: Any) -> Any:
    """Return None, one of `SCALES`, or an exact positive number."""
    name = {"ht2": "ht/2", "scale": "event"}.get(str(mu2).lower(), str(mu2).lower())
    if mu2 is None or name in SCALES:
        return mu2 and name
    try:
        if 0 < (number := _numbers.exact(mu2)) < np.inf:
            return number
    except InputError:
        pass
    raise InputError(f"mu2 must be a positive number or one of {', '.join(SCALES)}, not {mu2!r}")


def _replayed(lines: Iterator[tuple[int, str]]) -> tuple[bool, Iterator[tuple[int, str]]]:
    """Return whether these are Les Houches events, and all the lines again."""
    head = []
    for line in islice(lines, _SNIFFED_LINES):
        head.append(line)
        if lhe.OPENING.search(line[1]) and not line[1].lstrip().startswith("#"):
            return True, chain(head, lines)
    return False, chain(head, lines)


def _records(path: str, exact: bool, mu2: Any, summary: Summary) -> Iterator[tuple[Record, Any]]:
    """Yield each point with its squared scale."""
    file: Any
    with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
        events = False
        if arrays.is_array(file):
            found = arrays.records(
                path if os.path.isfile(path) else io.BytesIO(file.read()), summary
            )
        else:
            events, lines = _replayed(text.lines(file))
            found = lhe.records(lines, summary) if events else table.records(lines, exact, summary)
        for record in found:
            scales = record.scales | {"mass": record.x[0]}
            if mu2 is None:
                yield record, 1.0 if events else scales.get("event", 1.0)
            elif isinstance(mu2, str) and mu2 not in scales:
                raise FileError(
                    f"mu2={mu2} needs Les Houches events" + (" or a column mu2" * (mu2 == "event"))
                )
            else:
                if not events and "event" in scales and mu2 != "event":
                    summary.note("the requested scale replaces the column mu2")
                yield record, scales[mu2] if isinstance(mu2, str) else mu2


def _array(numbers: list[Any]) -> np.ndarray:
    exact = np.array(numbers, dtype=object)
    rounded = exact.astype(float)
    return rounded if np.all((rounded.astype(object) == exact) | np.isnan(rounded)) else exact


def blocks(path: str, size: int, exact: bool, mu2: Any, summary: Summary) -> Iterator[Block]:
    """Yield the points of a file, or of standard input for `-`."""
    found = _records(path, exact, checked_scale(mu2), summary)
    try:
        while part := list(islice(found, size)):
            records, scales = zip(*part, strict=True)
            event, x, parity, weight, _ = zip(*records, strict=True)
            yield Block(
                _array(list(x)),
                _array(list(scales)),
                np.array(parity),
                np.array(weight),
                np.array(event),
            )
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    except FileError as error:
        raise FileError(f"{path}: {error}") from None
