"""The numbers of Les Houches events, as arrays over many events at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfjax._driver import numerals
from pfjax._errors import FileError, InputError
from pfjax._files import lhe_text, text
from pfjax._files.records import Summary

INCOMING, FINAL, DECAYED = -1, 1, 2  # the accord's status codes

_BATCH = 1024
_HEAD, _PARTICLE = 4, 11  # the columns that are read, of an event's first line and of the others
_PARTICLE_LINE = re.compile(r"[-+]?\d+\s+[-+]?\d+\s")
_MALFORMED = "a line of the event lacks a number or has a malformed one"


@dataclass
class Events:
    """Events in a row. Those that are turned down keep their place, and get a cause."""

    position: np.ndarray  # among all events of the file
    line: np.ndarray
    weight: np.ndarray  # XWGTUP
    scale: np.ndarray  # SCALUP
    causes: np.ndarray  # of strings; empty for an event that is still in use
    from_powheg: bool
    # The particles of all events, one after the other:
    owner: np.ndarray  # the event
    code: np.ndarray
    status: np.ndarray
    mother: np.ndarray  # the first one's place among these particles, or -1
    coloured: np.ndarray
    momentum: np.ndarray  # E, px, py, pz
    mass: np.ndarray

    def __len__(self) -> int:
        return len(self.position)

    @property
    def in_use(self) -> np.ndarray:
        return self.causes == ""

    def turn_down(self, events: Any, cause: str) -> None:
        """Give these events a cause, unless they have one."""
        self.causes[events & self.in_use] = cause

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a number over the particles of each event."""
        return np.bincount(self.owner, values, len(self))

    def pick(self, particles: np.ndarray, count: int) -> np.ndarray:
        """Return [event, count]: these particles of each event in use, which has so many."""
        places = np.zeros((len(self), count), dtype=int)
        chosen = np.flatnonzero(particles & self.in_use[self.owner])
        places[self.in_use] = chosen.reshape(-1, count)
        return places

    def report(self, summary: Summary) -> None:
        for cause, line in zip(self.causes[~self.in_use], self.line[~self.in_use], strict=True):
            summary.skip(cause, int(line))


def _plain_lines(body: str) -> list[str] | None:
    """Return the numeric lines of an event that has nothing among them."""
    lines = body.partition("<")[0].partition("#")[0].strip().split("\n")
    count = lines[0].split(None, 1)[:1]
    return lines if count == [str(len(lines) - 1)] and len(lines) > 1 else None


def _sifted_lines(body: str) -> list[str]:
    """Return the numeric lines from among comments and the generator's own text."""
    body = re.sub(r"<!--.*?(-->|$)", "\n", text.visible(body), flags=re.S)
    lines: list[str] = []
    for line in map(str.strip, text.LINE_END.split(body)):
        if line.startswith("<"):
            break
        if _PARTICLE_LINE.match(line) if lines else line[:1] not in "#":
            lines.append(re.split("[#<]", line)[0])
    return lines


def _real(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float(numerals.parse(word))


def _one_by_one(body: str) -> tuple[list[float], list[list[float]]] | str:
    """Return an event's first line and particles, or why it has none."""
    try:
        head, *rows = (line.split() for line in _sifted_lines(body))
        if int(head[0]) != len(rows):
            return "the number of particle lines is not the one declared"
        particles = [[*map(int, row[:6]), *map(_real, row[6:_PARTICLE])] for row in rows]
        if not rows or any(len(row) < _PARTICLE for row in rows):
            return _MALFORMED
        return [len(rows), 0, _real(head[2]), _real(head[3])], np.array(particles, float).tolist()
    except (IndexError, ValueError, OverflowError, InputError):
        return _MALFORMED


def _at_once(found: list[lhe_text.Event]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the first lines and the particles of plain events, or None if one is not plain."""
    heads, rows = [], []
    for event in found:
        if event.fault or not (lines := _plain_lines(event.body)):
            return None
        heads.append(lines[0])
        rows += lines[1:]
    try:
        head, particles = (
            np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
            for lines, width in ((heads, _HEAD), (rows, _PARTICLE))
        )
    except ValueError:
        return None
    whole = len(particles) == len(rows) and (particles[:, :6] == np.rint(particles[:, :6])).all()
    return (head, particles) if whole else None


def _numbers_of(found: list[lhe_text.Event]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the events' first lines, their particles, and the causes of their faults."""
    if plain := _at_once(found):
        return *plain, [""] * len(found)
    read = [event.fault or _one_by_one(event.body) for event in found]
    heads = [[0.0] * _HEAD if isinstance(own, str) else own[0] for own in read]
    particles = [row for own in read if not isinstance(own, str) for row in own[1]]
    causes = [own if isinstance(own, str) else "" for own in read]
    return np.array(heads), np.array(particles).reshape(-1, _PARTICLE), causes


def _events(found: list[lhe_text.Event], first: int, from_powheg: bool) -> Events:
    heads, particles, causes = _numbers_of(found)
    sizes = heads[:, 0].astype(int)
    owner = np.repeat(np.arange(len(found)), sizes)
    code, status, mother, _, colour, anticolour = particles[:, :6].clip(-2e18, 2e18).astype(int).T
    has_mother = (mother >= 1) & (mother <= sizes[owner])
    return Events(
        position=first + np.arange(len(found)),
        line=np.array([event.line for event in found]),
        weight=heads[:, 2],
        scale=heads[:, 3],
        causes=np.array(causes, dtype=object),
        from_powheg=from_powheg,
        owner=owner,
        code=code,
        status=status,
        mother=np.where(has_mother, (np.cumsum(sizes) - sizes)[owner] + mother - 1, -1),
        coloured=(colour != 0) | (anticolour != 0),
        momentum=particles[:, [9, 6, 7, 8]],
        mass=particles[:, 10],
    )


def batches(chunks: Iterable[str], summary: Summary) -> Iterator[Events]:
    found: list[lhe_text.Event] = []
    from_powheg = False
    for piece in lhe_text.scan(chunks, summary):
        if isinstance(piece, lhe_text.Text):
            from_powheg |= not summary.read and "powheg" in piece.text.lower()
            continue
        summary.read += 1
        found.append(piece)
        if len(found) == _BATCH:
            yield _events(found, summary.read - len(found), from_powheg)
            found = []
    if found:
        yield _events(found, summary.read - len(found), from_powheg)
    if not summary.read:
        raise FileError("the Les Houches file holds no <event>")
