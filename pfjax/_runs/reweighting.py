"""From a file of events to their one- and two-loop weights."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pfjax import __version__
from pfjax._driver import scheduling
from pfjax._errors import InputError
from pfjax._events import legs, scope, six_legs
from pfjax._events.cross_section import CrossSection
from pfjax._events.scales import checked as checked_scale
from pfjax._events.six_legs import Rules, SixLegs
from pfjax._formats import lhe_writer
from pfjax._formats import source as sources
from pfjax._formats.records import Arrays
from pfjax._runs import reading, resuming, spool, stream, weight_files
from pfjax._runs.cluster import WAIT, Cluster
from pfjax._runs.distributions import Distributions
from pfjax._runs.job import is_tuned
from pfjax._runs.summary import Summary
from pfjax._status import Status
from pfjax._switches import switch
from pfjax._types import Progress
from pfjax.amplitudes import Amplitudes, Parameters, _arguments, load
from pfjax.amplitudes._physics import coupling, subprocess, weights
from pfjax.amplitudes._physics.view import View

_BLOCK = 512
_RECIPE = 2  # see `Spool.resumed_settings`; the blocks of the first had the generator's coupling


@dataclass(frozen=True)
class WeightJob:
    amplitudes: Amplitudes
    nf: float
    tolerance: float | None
    parameters: Parameters
    rescue: bool | str
    keep_coupling: bool
    view: View

    in_double = True

    @property
    def labels(self) -> tuple[str, ...]:
        return self.view.labels

    def inputs(self, block: SixLegs) -> Arrays:
        return block._asdict()

    def show(self, arrays: Arrays) -> None:
        weight_files.show(arrays, self.view)

    def __call__(
        self, block: SixLegs, progress: Progress | None = None, threads: int | None = None
    ) -> Arrays:
        result = self.amplitudes.weights(
            block.momenta,
            block.pdg,
            block.mu2,
            nf=self.nf,
            generator_alpha_s=None if self.keep_coupling else block.generator_alpha_s,
            average_decay=block.undecayed,
            with_hard=True,
            scheme=self.view.scheme,
            scales=self.view.scales and (1, *self.view.scales),
            loops=self.view.loops,
            tolerance=self.tolerance,
            parameters=self.parameters,
            rescue=self.rescue,
            workers=threads,
            progress=progress,
            tuned=is_tuned(block.event),
        )
        count, is_served = 1 + self.view.loops, (result.status == Status.OK)[:, None, None]
        shape = len(block.event), -1, len(result.labels)  # the first scale is mu itself
        factors, values = np.split(result.values.reshape(shape), [count], axis=-1)
        error = result.error.reshape(shape)[..., count:]
        new = block.weight[:, None, None] * np.where(is_served, factors, 1)
        arrays = self.inputs(block) | {
            "values": values[:, 0],
            "error": error[:, 0],
            "status": result.status,
            "rung": result.rung,
            "reweighted": new[:, 0, 1:],
            "tree_weight": new[:, 0, 0],
        }
        varied = {"varied_weights": new, "varied_values": values, "varied_error": error}
        return arrays | {name: array[:, 1:] for name, array in varied.items() if self.view.scales}


def _rereadable(source: str, claim: spool.Spool | None) -> str:
    """Events are copied to the output in a second pass, so a pipe is first saved beside it."""
    is_file = source != "-" and os.path.isfile(source)
    if claim is None or not lhe_writer.packer_for(claim.output) or is_file:
        return source
    with claim.scratch.open("wb") as file, sources.binary(source) as pipe:
        shutil.copyfileobj(pipe, file)
    return str(claim.scratch)


def _served(
    path: str, name: str, rules: Rules, keep_coupling: bool, total: CrossSection, summary: Summary
) -> Iterator[SixLegs]:
    without_coupling = 0
    first_place = column = ""
    for events, served in six_legs.batches(path, name, rules, summary):
        total.see(events)
        if served:
            unknown = np.flatnonzero(events.in_use & ~weights.is_known(events.alpha_s))
            if len(unknown) and not without_coupling:
                first_place = events.place(unknown[0])
                column = events.terms.coupling
            without_coupling += len(unknown)
            if (subprocess.without_mixing(served.pdg) != served.pdg).any():
                summary.note("the CKM element cancels in a weight; the Born values take it as 1")
            yield served
    if without_coupling and not keep_coupling:
        summary.warn(
            f"{without_coupling} events give no coupling in {column} (first at {first_place}), "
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
    scheduler: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    wait: float = WAIT,
    max_mass: float = legs.MAX_MASS,
    keep_coupling: bool = False,
    scheme: str = "catani",
    scales: Sequence[float] | None = None,
    loops: int = 2,
) -> Summary:
    """Do what `pfjax reweight` does, in constant memory, and return its summary.

    Beside the arguments of `evaluate_file` and `Amplitudes.weights`:

    Args:
        source: Les Houches or LHEH5 events, or momenta and codes; `"-"` is standard input.
        amplitudes: what `pfjax.amplitudes.load` returns, or the path to give it.
        output: a `.lhe` file, perhaps `.gz`, `.xz` or `.bz2`, or `.npz`, `.csv` or `.h5`.
        mu2: by default a table's own, or else `"ht/2"`, and s where leptons collide.
        parameters: their `alpha_s` is that at the Z mass, and runs to each event's scale.
        plot: a `.png`, `.pdf` or `.svg` file for the distributions.
        keep_coupling: leave the generator's alpha_s^2 in the weights.
        scales: factors of mu, for further sets of weights beside those at mu itself.
    """
    name, summary, model = os.fspath(source), Summary(), _arguments.parameters(parameters)
    target, cluster = None if output is None else Path(output), Cluster(scheduler, workers, wait)
    _arguments.settings("double", tolerance, rescue), _arguments.flavours(nf)  # fail early
    keep_coupling = switch(keep_coupling, "keep_coupling")
    view, total = _arguments.view(scheme, loops, False, scales), CrossSection()
    if len(set(view.scales or ())) < len(view.scales or ()):
        raise InputError(f"scales names a factor twice, so two weights would share an id: {scales}")
    running = partial(
        coupling.alpha_s, at_mz=float(model.alpha_s), mass_z=float(model.mass_z), nf=nf
    )
    rules = Rules(
        checked_scale(mu2), legs.Selection(max_mass).max_mass, running, nf, view.scales or ()
    )
    histograms = None if plot is None else Distributions(Path(plot), view)
    for written in (target, plot):
        stream.check_apart(name, written)
    size = _BLOCK if cluster else scheduling.block_size(_BLOCK)
    settings = {"mu2": str(rules.mu2 or "default"), "nf": nf, "tolerance": tolerance}
    settings |= {"rescue": rescue, "max_mass": max_mass, "keep_coupling": keep_coupling}
    settings |= (
        asdict(model) | {"version": __version__} | ({"block": size} if size != _BLOCK else {})
    )
    settings |= {"scheme": view.scheme, "loops": view.loops, "scales": view.scales}
    writes_events = bool(target and lhe_writer.packer_for(target))

    with spool.claimed(target, resume, summary) as claim:
        path = _rereadable(name, claim)
        if claim:
            max_mass = resuming.max_mass(max_mass, claim.resumed_settings(_RECIPE), summary)
            settings["max_mass"] = max_mass
            rules = rules._replace(max_mass=max_mass)
        writer = target and weight_files.writer_for(target, path, name, rules, view, total, summary)
        data = amplitudes if isinstance(amplitudes, Amplitudes) else load(amplitudes)
        if keep_coupling and view.scales:
            summary.warn(
                "with the generator's coupling kept, the scale dependence is wrong at first order"
            )
        if claim:
            claim.start(settings | {"amplitudes": data.digest}, resuming.of_weights, _RECIPE)
        job = WeightJob(data, nf, tolerance, model, rescue, keep_coupling, view)
        blocks = reading.resized(_served(path, name, rules, keep_coupling, total, summary), size)
        stream.run(
            job, blocks, summary, claim, cluster, progress, histograms.add if histograms else None
        )
        if not (writes_events and summary.skipped[scope.IN_A_GROUP]):  # a group is kept on purpose
            stream.require_events(name, summary)
        if claim and writer:
            claim.finish(writer, view.labels)
    total.report(summary, writes_events)
    if kept := summary.read - summary.statuses[Status.OK]:
        marked = " and are marked" * writes_events
        summary.note(f"{kept} events are not reweighted: they keep their weight{marked}")
    if histograms:
        histograms.draw(total)
    return summary
