"""From a file of events to their one- and two-loop weights."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from itertools import chain
from pathlib import Path

import numpy as np

from pfjax import __version__
from pfjax._driver import scheduling
from pfjax._errors import InputError
from pfjax._events import legs, scope, six_legs
from pfjax._events.cross_section import CrossSection
from pfjax._events.six_legs import Rules, SixLegs
from pfjax._formats import lhe_writer
from pfjax._formats import source as sources
from pfjax._formats.lhe import Events
from pfjax._formats.records import Arrays
from pfjax._runs import estimating, reading, resuming, spool, stream, weight_files
from pfjax._runs.cluster import WAIT, Cluster, Scheduler
from pfjax._runs.distributions import Distributions
from pfjax._runs.summary import Summary
from pfjax._runs.totals import Totals
from pfjax._runs.weight_job import WeightJob
from pfjax._status import Status
from pfjax._switches import switch
from pfjax._types import Progress
from pfjax.amplitudes import Amplitudes, Parameters, _arguments, load
from pfjax.amplitudes._physics import subprocess, weights
from pfjax.amplitudes._surrogates.models import Model

_BLOCK = 512  # events
_RECIPE = 2  # the version of the blocks' content; raise it if saved blocks must not be resumed


def _rereadable(source: str, saved: spool.Spool) -> str:
    """Return a path from which the input can be read again. A pipe is saved in the spool."""
    if source != "-" and os.path.isfile(source):
        return source
    with saved.scratch.open("wb") as file, sources.binary(source) as pipe:
        shutil.copyfileobj(pipe, file)
    return str(saved.scratch)


def _selected(
    batches: Iterable[tuple[Events, SixLegs | None]],
    keep_coupling: bool,
    total: CrossSection,
    skipped: weight_files.SkippedEvents | None,
    summary: Summary,
) -> Iterator[SixLegs]:
    """Yield the selected events of each batch. `total` and `skipped` get to see all events."""
    without_coupling = 0
    first_location = column = ""
    for events, selected in batches:
        total.see(events)
        if skipped is not None:
            skipped.see(events)
        if selected is None:
            continue
        unknown = np.flatnonzero(events.selected & ~weights.is_known(events.alpha_s))
        if len(unknown) and not without_coupling:
            first_location = events.location(unknown[0])
            column = events.terms.coupling
        without_coupling += len(unknown)
        if (subprocess.without_mixing(selected.pdg) != selected.pdg).any():
            summary.note("the CKM element cancels in a weight; the Born values take it as 1")
        yield selected
    if without_coupling and not keep_coupling:
        summary.warn(
            f"{without_coupling} events give no coupling in {column} (first at {first_location}), "
            "so their weights keep the generator's alpha_s: choose the --mu2 that it had"
        )


def reweight_file(
    source: str | os.PathLike[str],
    amplitudes: Amplitudes | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    mu2: str | float | None = None,
    nf: float = 5,
    tolerance: float | None = None,
    parameters: Parameters | Mapping[str, float] | None = None,
    rescue: bool | str = True,
    plot: str | os.PathLike[str] | None = None,
    resume: bool = False,
    scheduler: Scheduler | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    wait: float = WAIT,
    max_mass: float = legs.MAX_MASS,
    keep_coupling: bool = False,
    scheme: str = "catani",
    scales: Sequence[float] | None = None,
    loops: int = 2,
    exact_fraction: float | None = None,
    training_events: int | None = None,
    seed: int = 0,
    surrogate: Model | None = None,
) -> Summary:
    """Give the events of a file their one- and two-loop weights, and return a summary of the run.

    This is what the command `pfjax reweight` does. The file is processed in blocks, so the memory
    does not grow with its size. `nf`, `tolerance`, `rescue`, `scheme` and `loops` are as in
    `Amplitudes.weights`. `resume`, `scheduler`, `workers`, `progress`, `wait` and `max_mass` are as
    in `evaluate_file`.

    Args:
        source: a file of Les Houches or LHEH5 events, or a table or arrays of momenta and PDG
            codes. `"-"` is standard input.
        amplitudes: what `pfjax.amplitudes.load` returns, or the path to pass to it.
        output: a `.lhe` file, which may also end in `.gz`, `.xz` or `.bz2`, or a `.npz`, `.csv`
            or `.h5` file. Without it, a table is printed.
        mu2: the squared scale as a number, or the name of a scale mu: `"event"`, `"ht"`, `"mass"`,
            or a multiple. The default is a table's column mu2, or else `"ht/2"`. Where leptons
            collide, it is s.
        tolerance: the largest accepted error, relative to max(1, value). The default is 1e-4.
        parameters: the couplings, masses and widths. Their `alpha_s` is the value at the Z mass,
            from which it runs to each event's scale.
        plot: a `.png`, `.pdf` or `.svg` file in which to draw the distributions.
        keep_coupling: leave the generator's alpha_s^2 in the weights, instead of replacing it by
            alpha_s(mu)^2.
        scales: factors of mu. Each gives a further set of weights, beside the one at mu itself.
        exact_fraction: save time by predicting H2 from each event's exact one-loop result, and by
            computing only this random share of the events, which removes the bias from every sum
            of weights. Without it every event is exact.
        training_events: so many first selected events are exact, and train the surrogate. The
            default is 2000, or 0 with a `surrogate` of your own.
        seed: the seed of the draw, which otherwise depends only on an event's position in the file.
        surrogate: a callable that predicts H2, as in `Amplitudes.weights`. It is used as it is.

    Returns:
        The summary, with the `cross_sections` of the reweighted events.
    """
    # Check every argument before the slow work begins.
    name = os.fspath(source)
    model = _arguments.parameters(parameters)
    target = None if output is None else Path(output)
    cluster = Cluster(scheduler, workers, wait)
    _arguments.settings("double", tolerance, rescue)
    _arguments.flavours(nf)
    keep_coupling = switch(keep_coupling, "keep_coupling")
    view = _arguments.view(scheme, loops, False, scales)
    factors = view.scales or ()
    if len(set(factors)) < len(factors):
        raise InputError(f"scales names a factor twice, so two weights would share an id: {scales}")
    plan = estimating.plan(exact_fraction, training_events, seed, surrogate, nf, view)
    rules = Rules.of(mu2, max_mass, model, nf, factors)
    totals = Totals(view, plan)
    histograms = None if plot is None else Distributions(Path(plot), view)
    for written in (target, plot):
        stream.check_apart(name, written)

    # The output stores these, and a resumed run must match them.
    settings: resuming.Stored = {
        "mu2": str(rules.mu2 or "default"),
        "nf": nf,
        "tolerance": tolerance,
        "rescue": rescue,
        "max_mass": max_mass,
        "keep_coupling": keep_coupling,
        **asdict(model),
        "version": __version__,
    }
    size = _BLOCK if cluster else scheduling.block_size(_BLOCK)
    if size != _BLOCK:
        settings["block"] = size
    settings |= {"scheme": view.scheme, "loops": view.loops, "scales": view.scales}
    settings |= plan.settings if plan else {}

    def observe(arrays: Arrays) -> None:
        totals.add(arrays)
        if histograms:
            histograms.add(arrays)

    compressor = None if target is None else lhe_writer.compressor_for(target)
    writes_events = compressor is not None
    summary = Summary()
    total = CrossSection()
    with spool.opened(target, resume, summary) as saved, ExitStack() as stack:
        path = name
        skipped = writer = None
        if saved:
            max_mass = resuming.max_mass(max_mass, saved.resumed_settings(_RECIPE), summary)
            settings["max_mass"] = max_mass
            rules = rules._replace(max_mass=max_mass)
            if compressor is None:
                writer = weight_files.array_writer(saved.output, view)
            else:
                path = _rereadable(name, saved)
                skipped = weight_files.SkippedEvents(stack.enter_context(saved.temporary_file()))
                writer = weight_files.event_writer(
                    compressor, path, name, view, skipped, total, summary
                )
        if keep_coupling and view.scales:
            summary.warn(
                "with the generator's coupling kept, the scale dependence is wrong at first order"
            )
        reader = six_legs.batches(path, name, rules, summary, needs_colours=writes_events)
        batches: Iterable[tuple[Events, SixLegs | None]] = stack.enter_context(closing(reader))
        if writes_events:  # refuse a table now, before the amplitudes are loaded
            batches = chain([next(reader)], reader)
        data = amplitudes if isinstance(amplitudes, Amplitudes) else load(amplitudes)
        if saved:
            saved.start(settings | {"amplitudes": data.digest}, resuming.of_weights, _RECIPE)
        job = WeightJob(data, nf, tolerance, model, rescue, keep_coupling, view)
        parts = _selected(batches, keep_coupling, total, skipped, summary)
        blocks = stream.Stream(summary, saved, progress)
        if plan:
            estimating.run(plan, job, parts, size, cluster, blocks, observe)
        else:
            blocks.run(job, reading.resized(parts, size), cluster, observe)
        # Event groups are skipped on purpose, so a file that has only those is still copied.
        if not (writes_events and summary.skipped[scope.IN_A_GROUP]):
            stream.require_events(name, summary)
        totals.report(total, summary)
        if saved and writer:
            saved.finish(writer, view.labels, weight_files.results(summary))
    total.report(summary, writes_events)
    kept = summary.read - summary.statuses[Status.OK]
    if kept:
        marked = " and are marked" if writes_events else ""
        summary.note(f"{kept} events are not reweighted: they keep their weight{marked}")
    if histograms:
        histograms.draw(total)
    return summary
