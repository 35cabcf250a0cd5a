"""Les Houches event files (hep-ph/0609017), read line by line.

Real files are often not XML, so only the tags around events count, and anything else outside
them, or after an event's particles, is passed over.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pfjax import _kinematics, _numbers
from pfjax._errors import FileError, InputError
from pfjax._files.records import Record, Summary
from pfjax._files.text import CutOff

OPENING = re.compile(r"<\s*(LesHouchesEvent|init[\s>]|event[\s>])", re.I)

_TAG = re.compile(
    r"(<!--|-->|</?(?:event|header|init|LesHouchesEvents?)(?=[\s>]|$)[^<>]{0,2000}>?)", re.I
)
_PARTONS = {1, 2, 3, 4, 5, 6, 21}
_BOSONS = {22, 23, 24, 25, *range(32, 40)}
_MAX_PARTICLES = 1000


class _Skipped(Exception):
    """An event gives no point; the message is the cause."""


class _Particle(NamedTuple):
    code: int
    status: int
    mothers: tuple[int, int]
    momentum: tuple[float, ...]  # E, px, py, pz
    mass: float


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return float(_numbers.parse(text))


def _particle(line: str) -> _Particle:
    fields = line.split()
    code, status, first, last = map(int, fields[:4])
    px, py, pz, energy, mass = map(_real, fields[6:11])
    return _Particle(abs(code), status, (first, last), (energy, px, py, pz), mass)


def _from_boson(particle: _Particle, particles: list[_Particle]) -> bool:
    for _ in particles:  # bounded, in case the mothers form a loop
        if not 1 <= particle.mothers[0] <= len(particles):
            return False
        particle = particles[particle.mothers[0] - 1]
        if particle.code in _BOSONS and particle.status != -1:
            return True
    return False


def _record(position: int, body: list[str]) -> Record:
    try:
        count, _, weight, scale = body[0].split()[:4]
        if int(count) != len(body) - 1:
            raise _Skipped("the number of particle lines is not the one declared")
        particles, weighted, size = list(map(_particle, body[1:])), _real(weight), _real(scale)
    except (IndexError, ValueError, InputError):
        raise _Skipped("a line of the event lacks a number or has a malformed one") from None
    incoming, final = ([p for p in particles if p.status == status] for status in (-1, 1))
    jets = [p for p in final if p.code in _PARTONS and not _from_boson(p, particles)]
    rest = [p.momentum for p in final if not any(p is jet for jet in jets)]
    if len(jets) != 2:
        raise _Skipped(f"{len(jets)} final parton{'s' * (len(jets) != 1)} instead of two")
    if len(incoming) != 2:
        raise _Skipped("the incoming particles are not two")
    if not rest:
        raise _Skipped("nothing but the two partons is produced")
    with np.errstate(all="ignore"):
        p = np.array([np.sum(rest, axis=0), *(own.momentum for own in jets + incoming)])
        p[3:] *= -1
        if not np.isfinite(p).all():
            raise _Skipped("a momentum is NaN or infinite")
        # Generators write the rounding of E^2 - p^2 as a mass, so a small one means nothing.
        if any(abs(own.mass) > min(1.0, 1e-3 * abs(own.momentum[0])) for own in jets + incoming):
            raise _Skipped("a parton is massive")
        for fault, cause in zip(_kinematics.faults(np, p), _kinematics.FAULTS, strict=True):
            if fault:
                raise _Skipped(cause)
        x, parity = _kinematics.from_partons(np, p)
        half = sum(np.hypot(own.momentum[1], own.momentum[2]) for own in final) / 2
        return Record(
            position, x, float(parity), weighted, {"event": size * abs(size), "ht/2": half * half}
        )


def _pieces(lines: Iterable[tuple[int, str]], summary: Summary) -> Iterator[tuple[int, str, str]]:
    """Yield (line number, tag, text), with one of the last two empty."""
    try:
        for number, line in lines:
            for k, piece in enumerate(_TAG.split(line) if ">" in line or "<" in line else [line]):
                if k % 2:
                    yield (
                        number,
                        piece if "-" in piece[:3] else re.split(r"[\s>]", piece[1:])[0].lower(),
                        "",
                    )
                elif piece.strip():
                    yield number, "", piece.strip()
    except CutOff as error:
        summary.note(f"{error}; the events before it are kept")


def _events(
    lines: Iterable[tuple[int, str]], summary: Summary
) -> Iterator[tuple[int, list[str] | str]]:
    """Yield each event's first line number, and its numeric lines or why it has none."""
    body: list[str] | None = None
    start, in_header, in_comment, closed, collecting = 0, False, False, False, False
    for number, tag, text in _pieces(lines, summary):
        if tag in ("<!--", "-->"):
            in_comment = tag == "<!--"
        elif tag == "/init":  # whatever the header left open ends here
            in_header = in_comment = False
        elif in_comment:
            if tag == "event" and start:
                summary.note("events inside XML comments are not read")
        elif tag in ("header", "/header"):
            in_header = tag == "header"
        elif tag == "event" and not in_header:
            if body is not None:
                yield start, "the event has no closing tag"
            body, start, closed, collecting = [], number, False, True
        elif tag == "/event" and not in_header:
            yield (number, "the event has no opening tag") if body is None else (start, body)
            body = None
        elif tag.startswith("/leshouchesevent"):
            closed = True
        elif body is not None and collecting and text:
            collecting = not text.startswith("<") and len(body) <= _MAX_PARTICLES
            # Particle lines start with a code and a status; any other text is the generator's own.
            if collecting and (
                re.match(r"[-+]?\d+\s+[-+]?\d+\s", text) if body else text[0] != "#"
            ):
                body.append(text.partition("#")[0])
    if body is not None:
        summary.note(
            f"the file is cut off in the event at line {start}; the events before it are kept"
        )
        yield start, "the file is cut off in the event"
    elif not closed:
        summary.note("the closing tag is missing, so the file may be cut off")


def records(lines: Iterable[tuple[int, str]], summary: Summary) -> Iterator[Record]:
    for line, body in _events(lines, summary):
        summary.read += 1
        try:
            if isinstance(body, str):
                raise _Skipped(body)
            yield _record(summary.read - 1, body)
        except _Skipped as cause:
            summary.skip(str(cause), line)
    if not summary.read:
        raise FileError("the Les Houches file holds no <event>")
