"""The numbers of Les Houches events, as arrays over many events at a time."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from pfjax._errors import FileError, InputError
from pfjax._formats import lhe_text, markup, text, xml_sections
from pfjax._formats.records import Account
from pfjax._formats.terms import LES_HOUCHES, Terms
from pfjax._inputs import numerals

# The status codes of the Les Houches accord.
BEAM = -9
INCOMING = -1
FINAL = 1
DECAYED = 2

MAX_PARTICLES = 10_000  # in an event; the accord's own limit is 500
NO_PARTICLE = "the event holds no particle"

EventMask = Bool[np.ndarray, " event"]
ParticleMask = Bool[np.ndarray, " particle"]
FirstLines = Float[np.ndarray, "event 6"]  # NUP, IDPRUP, XWGTUP, SCALUP, AQEDUP, AQCDUP
# The code, the status, two mothers, two colours, px, py, pz, E, the mass, the lifetime, the spin.
ParticleLines = Float[np.ndarray, "particle 13"]
WEIGHT_COLUMN = 2  # of the first line

_BATCH = 1024  # events
_BATCH_CHARACTERS = 10_000_000
# The number of columns that each kind of line must have, and the defaults for the others.
_FIRST_LINE = 4
_NO_COUPLINGS = (-1.0, -1.0)
_PARTICLE = 11
_NO_LIFETIME_OR_SPIN = (0.0, 9.0)
_FIRST_LINE_WIDTH = _FIRST_LINE + len(_NO_COUPLINGS)
_PARTICLE_WIDTH = _PARTICLE + len(_NO_LIFETIME_OR_SPIN)
_INTEGERS = 6  # the columns at the start of a particle's line
_LARGEST_INTEGER = 2e18  # it fits in 64 bits
_PARTICLE_LINE = re.compile(r"[-+]?\d+\s+[-+]?\d+\s")
_SCALES = re.compile(r"<scales\b[^<>]*>", re.I)
_TRIALS = ("trials", "ntrials", "ntries")
_MALFORMED = "a line of the event lacks a number or has a malformed one"
_MISCOUNTED = "the number of particle lines is not the one declared"


@dataclass
class Events:
    """A batch of consecutive events that share a header.

    An event that is skipped stays in the arrays, with its cause in `causes`. The particles of all
    events follow each other along one axis, and `owner` says to which event each belongs.
    """

    head: str  # the text before the first event
    terms: Terms
    texts: list[lhe_text.Event]
    position: Int[np.ndarray, " event"]  # the index among all events of the file
    process: Float[np.ndarray, " event"]  # IDPRUP
    weight: Float[np.ndarray, " event"]  # XWGTUP
    scale: Float[np.ndarray, " event"]  # SCALUP
    alpha_s: Float[np.ndarray, " event"]  # AQCDUP
    causes: Shaped[np.ndarray, " event"]  # why it is skipped, or "" while it is selected

    owner: Int[np.ndarray, " particle"]  # the index of its event in this batch
    code: Int[np.ndarray, " particle"]
    status: Int[np.ndarray, " particle"]
    mother: Int[np.ndarray, " particle"]  # the index of its first mother in this batch, or -1
    colour: Int[np.ndarray, "particle 2"]  # the tags of colour and anticolour
    momentum: Float[np.ndarray, "particle 4"]  # E, px, py, pz
    mass: Float[np.ndarray, " particle"]
    helicity: Float[np.ndarray, " particle"]  # 9 if it is unknown

    def __len__(self) -> int:
        return len(self.position)

    @property
    def selected(self) -> EventMask:
        """Which events have not been skipped so far."""
        return self.causes == ""

    @property
    def coloured(self) -> ParticleMask:
        return np.asarray(self.colour.any(axis=1))

    def renormalisation_scale(self) -> Float[np.ndarray, " event"]:
        """Return the scale that each event states apart from SCALUP, or NaN."""
        return np.array([_renormalisation_scale(event) for event in self.texts])

    def skip(self, events: EventMask | bool, cause: str) -> None:
        """Mark these events as skipped. An event that is already skipped keeps its first cause."""
        self.causes[events & self.selected] = cause

    def total(self, values: Shaped[np.ndarray, " particle"]) -> Shaped[np.ndarray, " event"]:
        """Sum a number over the particles of each event. For a mask, this counts them."""
        return np.bincount(self.owner, values, len(self))

    def momentum_of(self, particles: ParticleMask) -> Shaped[np.ndarray, "event 4"]:
        """Return the total momentum of these particles in each event."""
        return np.column_stack([self.total(np.where(particles, c, 0)) for c in self.momentum.T])

    def pick(self, particles: ParticleMask, count: int) -> Int[np.ndarray, "event count"]:
        """Return the indices of these particles, of which each selected event must have `count`.

        The rows of skipped events are 0.
        """
        indices = np.zeros((len(self), count), dtype=int)
        chosen = np.flatnonzero(particles & self.selected[self.owner])
        indices[self.selected] = chosen.reshape(-1, count)
        return indices

    def location(self, k: int) -> str:
        """Return the words that tell the user where event `k` is in the file."""
        return self.terms.location.format(line=self.texts[k].line, row=self.position[k])

    def report(self, account: Account) -> None:
        """Enter the skipped events in the account."""
        has_lines = "{line}" in self.terms.location
        for k in np.flatnonzero(~self.selected).tolist():
            number = self.texts[k].line if has_lines else int(self.position[k])
            account.skip(self.causes[k], number, self.location(k))


class Body(NamedTuple):
    """The parts of the text between `<event>` and `</event>`."""

    rows: list[list[str]]  # the words of the first line, and of each particle's line
    remarks: list[str]  # the other lines before the first tag
    tags: str


def _is_row(line: str, is_first: bool) -> bool:
    if is_first:
        return not line.lstrip().startswith("#")
    return bool(_PARTICLE_LINE.match(line.strip()))


def split_body(body: str) -> Body:
    """Separate an event's rows of numbers from comments, tags and the generator's own text."""
    block = lhe_text.split_block(text.visible(body), _is_row)
    comments = "".join(f"\n{comment}\n" for comment in block.comments)
    return Body([row.split() for row in block.rows], block.remarks, block.tags + comments)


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
    """Return a number for each default. A word that is missing or is no number gets the default."""
    return [*map(_real_or, defaults, words), *defaults[len(words) :]]


def numbers(rows: list[list[str]]) -> tuple[list[float], list[list[float]]] | str:
    """Return an event's first line and its particles, or else the cause for skipping it."""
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
                *map(int, words[:_INTEGERS]),
                *map(_real, words[_INTEGERS:_PARTICLE]),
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
    """Return an event's lines of numbers, or None if anything else stands among them."""
    lines = body.partition("<")[0].partition("#")[0].strip().split("\n")
    count = lines[0].split(None, 1)[:1]
    return lines if count == [str(len(lines) - 1)] and len(lines) > 1 else None


def _at_once(texts: list[lhe_text.Event]) -> tuple[FirstLines, ParticleLines] | None:
    """Parse all events in one go, which is fast. Return None if any of them is irregular."""
    first_lines = []
    rows = []
    for event in texts:
        lines = None if event.fault else _plain_lines(event.body)
        if not lines:
            return None
        first_lines.append(lines[0])
        rows += lines[1:]
    try:
        first = np.loadtxt(first_lines, usecols=range(_FIRST_LINE_WIDTH), comments=None, ndmin=2)
        particles = np.loadtxt(rows, usecols=range(_PARTICLE_WIDTH), comments=None, ndmin=2)
    except ValueError:
        return None
    integers = particles[:, :_INTEGERS]
    is_regular = len(particles) == len(rows) and (integers == np.rint(integers)).all()
    return (first, particles) if is_regular else None


def _numbers_of(texts: list[lhe_text.Event]) -> tuple[FirstLines, ParticleLines, list[str]]:
    """Return the events' first lines and particles, and why each is unreadable, if it is."""
    if regular := _at_once(texts):
        return *regular, [""] * len(texts)
    first_lines = []
    particles = []
    causes = []
    for event in texts:
        parsed = event.fault or numbers(split_body(event.body).rows)
        if isinstance(parsed, str):
            first_lines.append([0.0] * _FIRST_LINE_WIDTH)
            causes.append(parsed)
        else:
            first_lines.append(parsed[0])
            particles += parsed[1]
            causes.append("")
    return np.array(first_lines), np.array(particles).reshape(-1, _PARTICLE_WIDTH), causes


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
    integers = particles[:, :_INTEGERS].clip(-_LARGEST_INTEGER, _LARGEST_INTEGER).astype(int)
    code, status, mother = integers[:, :3].T
    has_mother = (mother >= 1) & (mother <= sizes[owner])
    first_particle = np.cumsum(sizes) - sizes
    return Events(
        head=head,
        terms=terms,
        texts=texts,
        position=count_before + np.arange(len(texts)),
        process=first_lines[:, 1],
        weight=first_lines[:, WEIGHT_COLUMN],
        scale=first_lines[:, 3],
        alpha_s=first_lines[:, 5],
        causes=np.array(causes, dtype=object),
        owner=owner,
        code=code,
        status=status,
        mother=np.where(has_mother, first_particle[owner] + mother - 1, -1),
        colour=integers[:, 4:],
        momentum=particles[:, [9, 6, 7, 8]],
        mass=particles[:, 10],
        helicity=particles[:, 12],
    )


def batches(
    chunks: Iterable[str], account: Account, terms: Terms = LES_HOUCHES
) -> Iterator[Events]:
    """Yield the events of a Les Houches text in batches of bounded size."""
    head = ""
    texts: list[lhe_text.Event] = []
    characters = 0
    for piece in lhe_text.scan(chunks, account):
        is_full = len(texts) == _BATCH or characters > _BATCH_CHARACTERS
        if texts and (is_full or isinstance(piece, lhe_text.Head)):
            yield _events(head, terms, texts, account.read - len(texts))
            texts = []
            characters = 0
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
