"""The events of a file as arrays, ready for the amplitudes."""

from __future__ import annotations  # so that `help` shows the short names of the types

import os
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._events import cross_section, legs, six_legs
from pfjax._events.cross_section import CrossSection, WithError
from pfjax._events.six_legs import Rules, SixLegs
from pfjax._inputs import checks
from pfjax._runs import reading
from pfjax._runs.summary import EventSummary
from pfjax._types import ArrayInput
from pfjax.amplitudes import Parameters, _arguments
from pfjax.amplitudes._physics.subprocess import without_mixing


@dataclass(frozen=True, eq=False)
class EventArrays:
    """The events of W or Z + 4 partons in a file. `read_events` and `iter_events` make them.

    The arrays equal those of the same names in the output of `reweight_file`.

    Attributes:
        momenta: `[event, 6, 4]` as (E, px, py, pz) in GeV, massless. The first two legs come in,
            and the others follow in the file's order.
        pdg: `[event, 6]` the codes of those legs.
        mu2: `[event]` the squared renormalisation scale in GeV^2.
        alpha_s: `[event]` the strong coupling at that scale.
        weight: `[event]` the weight in the file.
        event: `[event]` the position among all events of the file, from 0.
        generator_alpha_s: `[event]` the coupling that the weight holds; not positive if unknown.
        undecayed: `[event]` whether the file has a W or Z without its decay. Two leptons then
            stand in for it: pass this as `average_decay` to `Amplitudes.weights`.
        subprocesses: `[subprocess, 6]` the different rows of `pdg`, for `Amplitudes.evaluator`.
        subprocess: `[event]` each event's index in that list.
        summary: what was skipped and why, the warnings, and the file's normalisation.
    """

    momenta: np.ndarray
    pdg: np.ndarray
    mu2: np.ndarray
    alpha_s: np.ndarray
    weight: np.ndarray
    event: np.ndarray
    generator_alpha_s: np.ndarray
    undecayed: np.ndarray
    subprocesses: np.ndarray
    subprocess: np.ndarray
    summary: EventSummary = field(repr=False)

    def __len__(self) -> int:
        return len(self.event)

    def __repr__(self) -> str:
        return f"<EventArrays: {len(self)} events in {len(self.subprocesses)} subprocesses>"

    def __getitem__(self, rows: slice | ArrayInput) -> EventArrays:
        """Return the events of a slice, a mask or a list of indices, with the same subprocesses."""
        chosen = np.atleast_1d(np.arange(len(self))[rows])  # type: ignore[index]
        by_event = (*SixLegs._fields, "subprocess")
        return replace(self, **{name: getattr(self, name)[chosen] for name in by_event})

    def without_mixing(self) -> EventArrays:
        """Return the events with their quarks renamed, so that no W changes the generation.

        `hard` and `evaluator` have a unit CKM matrix, and need this for a sample with mixing. It
        leaves H1 and H2 as they are. `weights` does it by itself.
        """
        return replace(
            self, pdg=without_mixing(self.pdg), subprocesses=without_mixing(self.subprocesses)
        )

    def cross_section(self, factors: ArrayInput = 1.0) -> WithError:
        """Return the cross section of these events in pb, and its Monte Carlo error.

        Args:
            factors: what multiplies each event's weight, such as `weights(...)["2loop"]`.
        """
        if self.summary.picobarn_per_weight is None:
            raise InputError(
                "the cross section is not known: the file does not fix the normalisation of its "
                "weights, or iter_events has not reached its end"
            )
        each = checks.concrete(factors, "factors").astype(float)
        new = self.weight * checks.broadcast_flat(each, (len(self),), "factors")
        if not np.isfinite(new).all():
            raise InputError(
                f"{np.sum(~np.isfinite(new))} factors are not finite: select the events whose "
                "status is OK, as in events[is_ok].cross_section(factors[is_ok])"
            )
        unit = self.summary.picobarn_per_weight
        value, error = cross_section.with_error(new.sum(), new @ new, unit, self.summary.trials)
        return WithError(float(value), float(error))


def _selected(path: str, rules: Rules, summary: EventSummary) -> Iterator[SixLegs]:
    """Yield the selected events in parts of any size, and complete the summary at the end."""
    total = CrossSection()
    with closing(six_legs.batches(path, path, rules, summary)) as batches:
        for events, selected in batches:
            total.see(events)
            if selected is None:
                continue
            summary.selected += len(selected.event)
            if (without_mixing(selected.pdg) != selected.pdg).any():
                summary.note("some events have CKM mixing: give hard the events' without_mixing()")
            yield selected
    if not summary.selected:
        causes = "; ".join([*summary.skipped_in_words(), *summary.notes])
        raise FileError(f"{path} has no event of W or Z + 4 partons ({causes})")
    total.report(summary, writes_events=False)
    summary.picobarn_per_weight = total.picobarn_per_weight()
    summary.trials = total.trials


def _with_subprocesses(blocks: Iterator[SixLegs], summary: EventSummary) -> Iterator[EventArrays]:
    """List the subprocesses in the order in which they first occur, so that indices stay valid."""
    known: dict[tuple[int, ...], int] = {}
    for block in blocks:
        indices = [known.setdefault(tuple(codes), len(known)) for codes in block.pdg.tolist()]
        yield EventArrays(*block, np.array(list(known)), np.array(indices), summary)


def _rules(
    mu2: str | float | None,
    nf: float,
    parameters: Parameters | Mapping[str, float] | None,
    max_mass: float,
) -> Rules:
    _arguments.flavours(nf)
    return Rules.of(mu2, max_mass, _arguments.parameters(parameters), nf)


def read_events(
    source: str | os.PathLike[str],
    mu2: str | float | None = None,
    *,
    nf: float = 5,
    parameters: Parameters | Mapping[str, float] | None = None,
    max_mass: float = legs.MAX_MASS,
) -> EventArrays:
    """Return a file's events of W or Z + 4 partons as arrays, for `hard`, `weights` or `evaluator`.

    It selects the same events as `reweight_file`, and needs no amplitude data. The result's
    `summary` accounts for all other events. A file without any such event is an error.

    Args:
        source: a file of Les Houches or LHEH5 events, or a table or arrays of momenta and PDG
            codes. It may be compressed, and `"-"` is standard input.
        mu2: the squared scale as a number, or the name of a scale mu: `"event"`, `"ht"`, `"mass"`,
            or a multiple. The default is a table's column mu2, or else `"ht/2"`. Where leptons
            collide, it is s.
        nf: the number of light flavours, with which alpha_s runs.
        parameters: their `alpha_s` at their `mass_z` starts that running.
        max_mass: legs with masses up to this, in GeV, are made massless. An event with a heavier
            one is skipped.
    """
    summary = EventSummary()
    parts = _selected(os.fspath(source), _rules(mu2, nf, parameters, max_mass), summary)
    return next(_with_subprocesses(iter([reading.joined(list(parts))]), summary))


def iter_events(
    source: str | os.PathLike[str],
    mu2: str | float | None = None,
    *,
    block_size: int = 10_000,
    nf: float = 5,
    parameters: Parameters | Mapping[str, float] | None = None,
    max_mass: float = legs.MAX_MASS,
) -> Iterator[EventArrays]:
    """Yield the events of `read_events` in blocks, so that the memory does not grow with the file.

    All blocks share one `summary`, which is complete when the loop has ended. A block's list of
    `subprocesses` is that of the block before, with any new ones at its end. It takes the arguments
    of `read_events`, and this one:

    Args:
        block_size: the number of selected events in each block but the last.
    """
    size = checks.whole_number(block_size, "block_size", least=1)
    summary = EventSummary()
    parts = _selected(os.fspath(source), _rules(mu2, nf, parameters, max_mass), summary)
    return _with_subprocesses(reading.resized(parts, size), summary)
