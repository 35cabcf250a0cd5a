"""The numbers of Les Houches events, as arrays over many events at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._formats import lhe_text, markup, text, xml_sections
from pfjax._formats.records import Account
from pfjax._formats.terms import LES_HOUCHES, Terms
from pfjax._inputs import numerals

BEAM, INCOMING, FINAL, DECAYED = -9, -1, 1, 2  # the accord's status codes
MAX_PARTICLES = 10_000  # in an event; the accord's own limit is 500
NO_PARTICLE = "the event holds no particle"

_BATCH, _BATCH_CHARACTERS = 1024, 10_000_000
# The columns of an event's first line and of a particle's: those that must be there, and then
# what stands in for the others.
_FIRST_LINE, _NO_COUPLINGS = 4, (-1.0, -1.0)
_PARTICLE, _NO_LIFETIME_OR_SPIN = 11, (0.0, 9.0)
_WIDTHS = _FIRST_LINE + len(_NO_COUPLINGS), _PARTICLE + len(_NO_LIFETIME_OR_SPIN)
_PARTICLE_LINE = re.compile(r"[-+]?\d+\s+[-+]?\d+\s")
_SCALES = re.compile(r"<scales\b[^<>]*>", re.I)
_TRIALS = ("trials", "ntrials", "ntries")
_MALFORMED = "a line of the event lacks a number or has a malformed one"
_MISCOUNTED = "the number of particle lines is not the one declared"


@dataclass
class Events:
    """Events in a row, from one part. Those that are turned down keep their place."""

    head: str  # of their part
    terms: Terms
    texts: list[lhe_text.Event]
    position: np.ndarray  # among all events of the file
    process: np.ndarray  # IDPRUP
    weight: np.ndarray  # XWGTUP
    scale: np.ndarray  # SCALUP
    alpha_s: np.ndarray  # AQCDUP
    causes: np.ndarray  # of strings; empty for an event that is still in use
    # The particles of all events, one after the other:
    owner: np.ndarray  # the event
    code: np.ndarray
    status: np.ndarray
    mother: np.ndarray  # the first one's place among these particles, or -1
    colour: np.ndarray  # the tags of colour and anticolour
    momentum: np.ndarray  # E, px, py, pz
    mass: np.ndarray
    helicity: np.ndarray  # 9 if it is unknown

    def __len__(self) -> int:
        return len(self.position)

    @property
    def in_use(self) -> np.ndarray:
        return self.causes == ""

    @property
    def coloured(self) -> np.ndarray:
        return np.asarray(self.colour.any(axis=1))

    def renormalisation_scale(self) -> np.ndarray:
        """Return the one that each event states apart from SCALUP, or NaN."""
        return np.array([_renormalisation_scale(event) for event in self.texts])

    def turn_down(self, events: np.ndarray | bool, cause: str) -> None:
        """Give these events a cause, unless they have one."""
        self.causes[events & self.in_use] = cause

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum a number over the particles of each event."""
        return np.bincount(self.owner, values, len(self))

    def momentum_of(self, particles: np.ndarray) -> np.ndarray:
        """Return [event, 4]: the sum over these particles."""
        return np.column_stack([self.total(np.where(particles, c, 0)) for c in self.momentum.T])

    def pick(self, particles: np.ndarray, count: int) -> np.ndarray:
        """Return [event, count]: these particles of each event in use, which has so many."""
        places = np.zeros((len(self), count), dtype=int)
        chosen = np.flatnonzero(particles & self.in_use[self.owner])
        places[self.in_use] = chosen.reshape(-1, count)
        return places

    def place(self, k: int) -> str:
        """Return where an event stands in the user's file."""
        return self.terms.place.format(line=self.texts[k].line, row=self.position[k])

    def report(self, account: Account) -> None:
        has_lines = "{line}" in self.terms.place
        for k in np.flatnonzero(~self.in_use).tolist():
            number = self.texts[k].line if has_lines else int(self.position[k])
            account.skip(self.causes[k], number, self.place(k))


class Sifted(NamedTuple):
    """An event's text, sorted."""

    rows: list[list[str]]  # the words of its first line, and of each particle
    remarks: list[str]  # the other lines before the first tag
    tags: str


def sifted(body: str) -> Sifted:
    """Find the numeric lines among comments and the generator's own text."""
    body = text.visible(body)
    start, tags = lhe_text.split_at_first_tag(body)
    rows: list[list[str]] = []
    remarks = []
    for line in filter(str.strip, text.LINE_END.split(xml_sections.without_comments(start))):
        if _PARTICLE_LINE.match(line.strip()) if rows else not line.lstrip().startswith("#"):
            numbers, mark, remark = line.partition("#")
            rows.append(numbers.split())
            line = mark + remark
        remarks += [line] * bool(line)
    comments = xml_sections.COMMENT.findall(start)
    return Sifted(rows, remarks, tags + "".join(f"\n{comment}\n" for comment in comments))


def _real(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return float(numerals.parse(word))


def _real_or(default: float, word: str) -> float:
    try:
        return _real(word)
    except InputError:
        return default


def _attribute(tag: str, names: tuple[str, ...]) -> float:
    """Return the first of these attributes that is a finite number, 0 or more; or else NaN."""
    if "=" not in tag:
        return np.nan
    given = {name.lower(): value for name, value in markup.attributes(tag).items()}
    values = (_real_or(np.nan, given[name]) for name in names if name in given)
    return next((value for value in values if 0 <= value < np.inf), np.nan)


def _renormalisation_scale(event: lhe_text.Event) -> float:
    """The accord has `mur` in <scales>, pylhe `rscale` there, and Sherpa `mur2` in <event>."""
    for tag in _SCALES.findall(xml_sections.masked(event.body)):
        for name in ("mur", "rscale"):
            if (scale := _attribute(tag, (name,))) > 0:
                return scale
    return _attribute(event.opening, ("mur2",)) ** 0.5


def trials(event: lhe_text.Event) -> float:
    """Return the trials that led to an event or to its group, or NaN if the file does not say."""
    of_group = _attribute(event.group.opening, _TRIALS) if event.group else np.nan
    return of_group if of_group >= 0 else _attribute(event.opening, _TRIALS)


def _optional(words: list[str], defaults: tuple[float, ...]) -> list[float]:
    return [*map(_real_or, defaults, words), *defaults[len(words) :]]


def numbers(rows: list[list[str]]) -> tuple[list[float], list[list[float]]] | str:
    """Return an event's first line and its particles, with all columns; or why it has none."""
    try:
        first, *lines = rows
        if int(first[0]) != len(lines):
            return _MISCOUNTED
        if not lines:
            return NO_PARTICLE
        if any(len(words) < _PARTICLE for words in lines):
            return _MALFORMED
        particles = [
            [
                *map(int, words[:6]),
                *map(_real, words[6:_PARTICLE]),
                *_optional(words[_PARTICLE:], _NO_LIFETIME_OR_SPIN),
            ]
            for words in lines
        ]
        start = [len(lines), _real_or(0, first[1]), _real(first[2]), _real(first[3])]
        couplings = _optional(first[_FIRST_LINE:], _NO_COUPLINGS)
        return start + couplings, np.array(particles, float).tolist()
    except (IndexError, ValueError, OverflowError, InputError):
        return _MALFORMED


def _plain_lines(body: str) -> list[str] | None:
    """Return the numeric lines of an event that has nothing among them."""
    lines = body.partition("<")[0].partition("#")[0].strip().split("\n")
    count = lines[0].split(None, 1)[:1]
    return lines if count == [str(len(lines) - 1)] and len(lines) > 1 else None


def _at_once(texts: list[lhe_text.Event]) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the first lines and the particles of plain events, or None if one is not plain."""
    first_lines, rows = [], []
    for event in texts:
        if event.fault or not (lines := _plain_lines(event.body)):
            return None
        first_lines.append(lines[0])
        rows += lines[1:]
    try:
        first, particles = (
            np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
            for lines, width in zip((first_lines, rows), _WIDTHS, strict=True)
        )
    except ValueError:
        return None
    whole = len(particles) == len(rows) and (particles[:, :6] == np.rint(particles[:, :6])).all()
    return (first, particles) if whole else None


def _numbers_of(texts: list[lhe_text.Event]) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the events' first lines, their particles, and the causes of their faults."""
    if plain := _at_once(texts):
        return *plain, [""] * len(texts)
    read = [event.fault or numbers(sifted(event.body).rows) for event in texts]
    first = [[0.0] * _WIDTHS[0] if isinstance(event, str) else event[0] for event in read]
    particles = [row for event in read if not isinstance(event, str) for row in event[1]]
    causes = [event if isinstance(event, str) else "" for event in read]
    return np.array(first), np.array(particles).reshape(-1, _WIDTHS[1]), causes


def _events(head: str, terms: Terms, texts: list[lhe_text.Event], count_before: int) -> Events:
    first_lines, particles, causes = _numbers_of(texts)
    if terms.malformed:
        causes = [terms.malformed if c in (_MALFORMED, _MISCOUNTED) else c for c in causes]
    sizes = first_lines[:, 0].astype(int)
    if sizes.max() > MAX_PARTICLES:
        raise FileError(
            f"the event at line {texts[sizes.argmax()].line} passes the limit of "
            f"{MAX_PARTICLES:,} particles"
        )
    owner = np.repeat(np.arange(len(texts)), sizes)
    integers = particles[:, :6].clip(-2e18, 2e18).astype(int)
    code, status, mother = integers[:, :3].T
    has_mother = (mother >= 1) & (mother <= sizes[owner])
    return Events(
        head=head,
        terms=terms,
        texts=texts,
        position=count_before + np.arange(len(texts)),
        process=first_lines[:, 1],
        weight=first_lines[:, 2],
        scale=first_lines[:, 3],
        alpha_s=first_lines[:, 5],
        causes=np.array(causes, dtype=object),
        owner=owner,
        code=code,
        status=status,
        mother=np.where(has_mother, (np.cumsum(sizes) - sizes)[owner] + mother - 1, -1),
        colour=integers[:, 4:],
        momentum=particles[:, [9, 6, 7, 8]],
        mass=particles[:, 10],
        helicity=particles[:, 12],
    )


def batches(
    chunks: Iterable[str], account: Account, terms: Terms = LES_HOUCHES
) -> Iterator[Events]:
    head, texts, characters = "", list[lhe_text.Event](), 0
    for piece in lhe_text.scan(chunks, account):
        is_full = len(texts) == _BATCH or characters > _BATCH_CHARACTERS
        if texts and (is_full or isinstance(piece, lhe_text.Head)):
            yield _events(head, terms, texts, account.read - len(texts))
            texts, characters = [], 0
        if isinstance(piece, lhe_text.Head):
            head = piece.text
        elif isinstance(piece, lhe_text.Event):
            account.read += 1
            characters += len(piece.body)
            texts.append(piece)
    if texts:
        yield _events(head, terms, texts, account.read - len(texts))
    if not account.read:
        raise FileError(
            "the Les Houches file holds no <event>"
            if terms is LES_HOUCHES
            else "the file holds no event"
        )
