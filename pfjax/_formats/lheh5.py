"""Convert LHEH5 events to Les Houches text, a few at a time, so that one reader handles both."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pfjax._errors import FileError
from pfjax._formats import arrays, hdf5, lhe_head, lheh5_tables, markup
from pfjax._formats.lhe import MAX_PARTICLES, ParticleLines
from pfjax._formats.lheh5_tables import COLUMNS, Table, text_of
from pfjax._formats.records import Account

_EVENTS = 256  # read at a time
_LONGEST_SPAN = 1 << 17  # rows of particles that are read at once
_PICOBARN = 3.89379656e8  # in 1 / GeV^2, with Sherpa's digits
_MEAN_IS_CROSS_SECTION = -4  # the strategy IDWTUP under which Pythia keeps every weight as it is

_BEAMS = COLUMNS["init"].split()
_PROCESS = ["xSection", "error", "unitWeight", "procId"]
_EVENT = ["pid", "scale", "aqed", "aqcd", "trials", "npNLO", "fscale", "rscale"]
_PARTICLE = COLUMNS["particle"].split()
_MOTHERS = [_PARTICLE.index(name) for name in ("mother1", "mother2")]
_ZERO_IN_PADDING = [_PARTICLE.index(name) for name in ("id", "px", "py", "pz", "e")]


class Normalisation(NamedTuple):
    """How to write events without their trials, so that the mean weight is the cross section."""

    factor: float  # for every weight
    # If the file's own are not to be kept: a cross section and its error in pb, by process.
    cross_sections: dict[float, tuple[float, float]] | None = None


def _line(numbers: Iterable[float]) -> str:
    """Return a line of numbers: doubles with all their digits, and whole numbers as integers."""
    return " ".join(repr(number).removesuffix(".0") for number in numbers) + "\n"


def _normalise(
    beams: Float[np.ndarray, "row 10"],
    processes: Float[np.ndarray, "process 4"],
    normalisation: Normalisation,
) -> None:
    """Change the lines of <init> in place. Events of an unknown process count for the first."""
    beams[:, _BEAMS.index("weightingStrategy")] = _MEAN_IS_CROSS_SECTION
    cross_section, error, largest_weight, process = processes.T
    largest_weight *= normalisation.factor
    if normalisation.cross_sections is not None and len(processes):
        cross_section[:] = error[:] = 0
        for key, (value, its_error) in normalisation.cross_sections.items():
            row = np.argmax(process == key)
            cross_section[row] += value
            error[row] = np.hypot(error[row], its_error)


def _head(
    file: hdf5.Group, weights: list[str], normalisation: Normalisation | None, stack: ExitStack
) -> str:
    header = text_of(hdf5.read(file["xml/header"])) if "xml/header" in file else ""
    declared = lhe_head.declared_weights(header)
    others = lhe_head.declared_group(
        "LHEH5", {name: name for name in weights if name not in declared}
    )
    init = Table(file, "init", stack)
    beams = init.read(_BEAMS)
    table = Table(file, "procInfo", stack)
    processes = table.read(_PROCESS)
    if lheh5_tables.version(file, stack) == (2, 0, 0):
        processes[:, _PROCESS.index("unitWeight")] *= _PICOBARN
    if normalisation:
        _normalise(beams, processes, normalisation)
    comments = [
        f" LHEH5 process {process:g} has npNLO = {legs:g} "
        for process, legs in table.read(["procId", "npNLO"])
        if legs >= 0
    ]
    description = init.attributes.get("description")
    if description is not None:
        comments.insert(0, text_of(description))
    return "".join(
        [
            '<LesHouchesEvents version="3.0">\n',
            *(markup.comment(comment) + "\n" for comment in comments),
            markup.lines(header),
            f"<initrwgt>\n{others}</initrwgt>\n" if others else "",
            "<init>\n",
            *map(_line, [*beams.tolist(), *processes.tolist()]),
            "</init>\n",
        ]
    )


def _spans(
    events: Table, rows: slice, particle_count: int
) -> tuple[Int[np.ndarray, " event"], Int[np.ndarray, " event"]]:
    """Return the row of each event's first particle, and the number of its particles."""
    if "nparticles" not in events.names and "end" in events.names:
        starts, ends = events.read(["start", "end"], rows).T
        counts = ends - starts
    else:
        starts, counts = events.read(["start", "nparticles"], rows).T
    starts = np.where(counts == 0, 0, starts)
    fits = (starts >= 0) & (counts >= 0) & (counts <= MAX_PARTICLES)
    fits &= starts + counts <= particle_count
    if not fits.all():
        raise FileError(
            f"the particles of event {rows.start + fits.argmin()} lie outside their table"
        )
    return np.where(counts > 0, starts, starts.max()).astype(int), counts.astype(int)


def _without_padding(particles: Float[np.ndarray, "row 13"]) -> ParticleLines:
    """Drop the rows of zeros with which writers pad an event, and renumber the mothers."""
    is_real = particles[:, _ZERO_IN_PADDING].any(axis=1)
    if is_real.all():
        return particles
    kept = particles[is_real]
    old_numbers = 1 + np.flatnonzero(is_real)
    mothers = kept[:, _MOTHERS]
    renumbered = np.searchsorted(old_numbers, mothers, side="right")
    kept[:, _MOTHERS] = np.where(np.isin(mothers, old_numbers), renumbered, 0)
    return kept


def _particles(
    table: Table, starts: Int[np.ndarray, " event"], counts: Int[np.ndarray, " event"]
) -> list[ParticleLines]:
    """Return the particles of each event. They may lie anywhere in the table, with gaps between."""
    first = starts.min()
    last = (starts + counts).max()
    if last - first > _LONGEST_SPAN:
        halves = zip(np.array_split(starts, 2), np.array_split(counts, 2), strict=True)
        return [event for half in halves for event in _particles(table, *half)]
    rows = table.read(_PARTICLE, slice(first, last))
    spans = zip(starts - first, counts, strict=True)
    return [_without_padding(rows[k : k + count]) for k, count in spans]


def _event(row: list[float], weights: list[float], ids: list[str], particles: ParticleLines) -> str:
    """Return one event as text. `row` has the columns `_EVENT`; `ids` names the further weights."""
    process, scale, alpha, alpha_s, trials, legs_at_nlo, mu_f, mu_r = row
    nominal, *others = weights
    attributes = f' trials="{trials!r}"' if trials >= 0 else ""
    if legs_at_nlo >= 0:
        attributes += f' npNLO="{legs_at_nlo:g}"'
    first = [len(particles), process, nominal, scale, alpha, alpha_s]
    scales = {name: repr(mu) for name, mu in (("muf", mu_f), ("mur", mu_r)) if mu > 0}
    tags = f"{markup.opening('scales', scales)}</scales>\n" if scales else ""
    if others:
        each = (
            f"{markup.opening('wgt', {'id': key})} {weight!r} </wgt>\n"
            for key, weight in zip(ids, others, strict=True)
        )
        tags += f"<rwgt>\n{''.join(each)}</rwgt>\n"
    numbers = "".join(map(_line, [first, *particles.tolist()]))
    return f"<event{attributes}>\n{numbers}{tags}</event>\n"


def chunks(
    file: hdf5.Group, account: Account, stack: ExitStack, normalisation: Normalisation | None = None
) -> Iterator[str]:
    """Yield the file as Les Houches text. Linked files stay open as long as the `stack`."""
    with arrays.readable(is_hdf5=True):
        events = Table(file, "event", stack)
        particles = Table(file, "particle", stack)
        particle_count = len(particles)
        weight_names = lheh5_tables.weight_names(events, account)
        ids = weight_names[1:]
        if "ctevents" in file:
            account.warn("the file is beyond leading order, and its counter-events are not read")
        yield _head(file, ids, normalisation, stack)
        for start in range(0, len(events), _EVENTS):
            rows = slice(start, start + _EVENTS)
            by_event = _particles(particles, *_spans(events, rows, particle_count))
            numbers, weights = np.hsplit(events.read(_EVENT + weight_names, rows), [len(_EVENT)])
            if normalisation:
                weights *= normalisation.factor
                numbers[:, _EVENT.index("trials")] = np.nan
            yield "".join(
                _event(row, its_weights, ids, its_particles)
                for row, its_weights, its_particles in zip(
                    numbers.tolist(), weights.tolist(), by_event, strict=True
                )
            )
        yield "</LesHouchesEvents>\n"
