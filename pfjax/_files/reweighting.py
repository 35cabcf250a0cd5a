"""From a file of events to their one- and two-loop weights."""

import csv
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pfjax import __version__
from pfjax._driver import scheduling
from pfjax._driver.ladder import Progress
from pfjax._errors import FileError
from pfjax._files import legs, lhe_writer, reading, six_legs, stream, writers
from pfjax._files.cluster import WAIT, Cluster
from pfjax._files.distributions import Distributions
from pfjax._files.job import is_tuned
from pfjax._files.lhe_writer import Added
from pfjax._files.records import Arrays, Summary
from pfjax._files.six_legs import Rules, SixLegs
from pfjax._status import Status
from pfjax.amplitudes import Amplitudes, Parameters, _api, _running, load
from pfjax.amplitudes._squares import HARD
from pfjax.amplitudes._subprocess import COLOURS

WEIGHTS = {"pfjax_1loop": "w (1 + a H1)", "pfjax_2loop": "w (1 + a H1 + a^2 H2)"}

_BLOCK = 512


@dataclass(frozen=True)
class Job:
    amplitudes: Amplitudes
    nf: float
    tolerance: float | None
    parameters: Parameters
    rescue: bool | str

    labels, in_double = HARD, True

    def inputs(self, block: SixLegs) -> Arrays:
        return block._asdict()

    def show(self, arrays: Arrays) -> None:
        for k, status in enumerate(map(Status, arrays["status"])):
            numbers = [*arrays["values"][k, :4], arrays["weight"][k], *arrays["reweighted"][k]]
            pairs = zip((*HARD[:4], "weight", *WEIGHTS), numbers, strict=True)
            cells = "  ".join(f"{name}={number:.10g}" for name, number in pairs)
            pdg = arrays["pdg"][k].tolist()
            print(f"event {arrays['event'][k]}: {status.name}  pdg={pdg}  {cells}")

    def __call__(
        self, block: SixLegs, progress: Progress | None = None, threads: int | None = None
    ) -> Arrays:
        result = self.amplitudes.hard(
            block.momenta,
            block.pdg,
            block.mu2,
            self.nf,
            tolerance=self.tolerance,
            parameters=self.parameters,
            rescue=self.rescue,
            workers=threads,
            progress=progress,
            tuned=is_tuned(block.event),
        )
        a = block.alpha_s * COLOURS / (4 * np.pi)
        factors = 1 + np.cumsum([a * result["H1"], a * a * result["H2"]], axis=0)
        return self.inputs(block) | {
            "values": result.values,
            "error": result.error,
            "status": result.status,
            "rung": result.rung,
            "reweighted": (block.weight * np.where(result.status == Status.OK, factors, 1)).T,
        }


def _csv(path: Path, content: writers.Content) -> None:
    scalars = ("event", "mu2", "alpha_s", "weight", "status", "rung")
    names = [*scalars, *WEIGHTS, *content.labels, *(f"error({own})" for own in content.labels)]
    names += [f"pdg{leg}" for leg in range(1, 7)]
    names += [f"{part}{leg}" for leg in range(1, 7) for part in ("E", "px", "py", "pz")]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(names)
        for block in content.blocks():
            arrays = [
                block[own] for own in (*scalars, "reweighted", "values", "error", "pdg", "momenta")
            ]
            writer.writerows(
                np.hstack([a.reshape(len(a), -1).astype(object) for a in arrays]).tolist()
            )


def _added(path: str, name: str, rules: Rules, content: writers.Content) -> Iterator[Added]:
    """Yield what each event of the file gets. It is read again, for the skipped events' causes."""
    columns = ("event", "weight", "status", "reweighted")
    rows = (row for block in content.blocks() for row in zip(*map(block.get, columns), strict=True))
    for events, _ in six_legs.batches(path, name, rules, Summary(quiet=True)):
        readable = np.bincount(events.owner, minlength=len(events)) > 0
        for k, (cause, weight) in enumerate(zip(events.causes, events.weight, strict=True)):
            if cause:
                yield Added((weight,) * len(WEIGHTS) if readable[k] else (), cause)
                continue
            if (row := next(rows, None)) is None or row[:2] != (events.position[k], weight):
                raise FileError(f"{name} has changed during the run")
            status = Status(row[2])
            yield Added(tuple(row[3]), f"{status.name}: {status.description}" if status else "")


def _writer(output: Path, path: str, name: str, rules: Rules, summary: Summary) -> writers.Writer:
    if (packer := lhe_writer.packer_for(output)) is None:
        return writers.writer_for(output, _csv, others=tuple(lhe_writer.PACKERS))

    def write(target: Path, content: writers.Content) -> None:
        used = content.settings
        how = (
            "; finite virtual correction at leading colour in Catani's scheme, with "
            f"a = alpha_s Nc/(4 pi); mu2={used['mu2']} nf={used['nf']:g} "
            f"alpha_s(MZ)={used['alpha_s']}; pfjax {__version__}"
        )
        weights = {own: formula + how for own, formula in WEIGHTS.items()}
        with open(path, "rb") as source, target.open("wb") as file:
            lhe_writer.copy(
                source, packer(file), weights, _added(path, name, rules, content), summary
            )

    return write


@contextmanager
def _rereadable(source: str, output: Path | None) -> Iterator[str]:
    """Events are copied to the output in a second pass, so a pipe is first saved beside it."""
    if (
        output is None
        or not lhe_writer.packer_for(output)
        or (source != "-" and os.path.isfile(source))
    ):
        yield source
        return
    with tempfile.TemporaryDirectory(dir=output.parent) as folder:
        with (
            open(copy := os.path.join(folder, "input"), "wb") as file,
            reading.opened(source) as pipe,
        ):
            shutil.copyfileobj(pipe, file)
        yield copy


def reweight_file(
    source: str | os.PathLike[str],
    amplitudes: Amplitudes | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    mu2: Any = "ht/2",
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
) -> Summary:
    """Do what `pfjax reweight` does, in constant memory, and return its summary.

    Beside the arguments of `evaluate_file` and `Amplitudes.hard`:

    Args:
        source: Les Houches events; `"-"` is standard input.
        amplitudes: what `pfjax.amplitudes.load` returns, or the path to give it.
        output: a `.lhe` file, perhaps `.gz`, `.xz` or `.bz2`, or `.npz`, `.csv` or `.h5`.
        parameters: their `alpha_s` is that at the Z mass, and runs to each event's scale.
        plot: a `.png`, `.pdf` or `.svg` file for the distributions.
    """
    name, summary, known = os.fspath(source), Summary(), _api.checked_parameters(parameters)
    target, cluster = None if output is None else Path(output), Cluster(scheduler, workers, wait)
    _api.settings_of("double", tolerance, rescue), _api.flavours_over_colours(nf)  # fail early
    running = partial(
        _running.alpha_s, at_z_mass=float(known.alpha_s), mass_z=float(known.mass_z), nf=nf
    )
    rules = Rules(
        reading.checked_scale(str(mu2) if mu2 is None else mu2),
        legs.Selection(max_mass).max_mass,
        running,
    )
    histograms = None if plot is None else Distributions(Path(plot))
    for written in (target, plot):
        stream.check_apart(name, written)
    with _rereadable(name, target) as path:
        writer = _writer(target, path, name, rules, summary) if target else None
        data = amplitudes if isinstance(amplitudes, Amplitudes) else load(amplitudes)
        settings = {"mu2": str(rules.mu2), "nf": nf, "tolerance": tolerance, "rescue": rescue}
        settings |= {"max_mass": max_mass, "amplitudes": data.digest, "version": __version__}
        size = _BLOCK if cluster else scheduling.block_size(_BLOCK)
        settings |= {} if size == _BLOCK else {"block": size}
        parts = (own for _, own in six_legs.batches(path, name, rules, summary) if own)
        stream.run(
            Job(data, nf, tolerance, known, rescue),
            name,
            reading.resized(parts, size),
            summary,
            output=target,
            writer=writer,
            settings=settings | asdict(known),
            resume=resume,
            cluster=cluster,
            progress=progress,
            observe=histograms.add if histograms else lambda arrays: None,
        )
    if kept := summary.read - summary.statuses[Status.OK]:
        marked = " and are marked" if target and lhe_writer.packer_for(target) else ""
        summary.note(f"{kept} events are not reweighted: they keep their weight{marked}")
    if histograms:
        histograms.draw()
    return summary
