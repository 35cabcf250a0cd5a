"""From a file of points or events to a file of values."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from pfjax import __version__
from pfjax._basis import catalogue
from pfjax._driver import scheduling
from pfjax._events import legs, scales
from pfjax._formats import writers
from pfjax._kinematics import permutations, regions
from pfjax._runs import reading, resuming, spool, stream
from pfjax._runs.cluster import WAIT, Cluster
from pfjax._runs.job import PointJob
from pfjax._runs.summary import Summary
from pfjax._switches import switch
from pfjax._types import Progress

_DOUBLE_BLOCK, _PRECISE_BLOCK = 1024, 4
_MOST_VALUES = 1 << 22  # in a block on a CPU, which several orderings would pass


def evaluate_file(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    functions: catalogue.Functions = "all",
    precision: str | int = "double",
    tolerance: float | None = None,
    ordering: permutations.Orderings = "2345",
    *,
    mu2: str | float | None = None,
    rescue: bool | str = True,
    rule: str = "tanh-sinh",
    resume: bool = False,
    scheduler: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    wait: float = WAIT,
    max_mass: float = legs.MAX_MASS,
    photons: bool = False,
    region: str = "production",
) -> Summary:
    """Do what `pfjax evaluate` does, in constant memory, and return its summary.

    Beside the arguments of `evaluate`:

    Args:
        source: Les Houches events, a table, `.npy`, `.npz` or HDF5; `"-"` is standard input.
        output: a `.npz`, `.csv` or `.h5` file. `None` prints a table.
        mu2: a number, `"event"`, `"ht/2"` or `"mass"`. Default: a table's column mu2, or 1.
        resume: continue the interrupted run that was writing `output`.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`.
        workers: the number of processes of a local Dask cluster.
        wait: the seconds for which a scheduler may be without workers.
        max_mass: the mass in GeV up to which the partons of events are made massless.
        photons: count photons that come from no decay among the massless final legs.
    """
    ordering, labels = permutations.several(ordering) or ordering, catalogue.labels(functions)
    job = PointJob(labels, precision, tolerance, ordering, rescue, rule, region)
    scale, cluster = scales.checked(mu2), Cluster(scheduler, workers, wait)
    selection = legs.Selection(max_mass, switch(photons, "photons"), regions.named(region))
    settings = asdict(job) | {"mu2": scale and str(scale), "version": __version__}
    if selection.region is regions.PRODUCTION:
        del settings["region"]
    size = _PRECISE_BLOCK
    if job.in_double:
        size = max(
            1,
            min(_DOUBLE_BLOCK, _MOST_VALUES // len(writers.names(labels, job.settings.orderings))),
        )
        size = size if cluster else scheduling.block_size(size)
    if size not in (_PRECISE_BLOCK, _DOUBLE_BLOCK):
        settings["block"] = size
    path, summary = os.fspath(source), Summary()
    target = None if output is None else Path(output)
    writer = target and writers.writer_for(target)
    stream.check_apart(path, target)
    with spool.claimed(target, resume, summary) as claim:
        if claim:
            max_mass = resuming.max_mass(max_mass, claim.resumed_settings(), summary)
            selection = replace(selection, max_mass=max_mass)
            settings |= {"max_mass": max_mass, "photons": selection.photons}
            claim.start(settings, resuming.of_points)
        blocks = reading.blocks(path, size, not job.in_double, scale, summary, selection)
        stream.run(job, blocks, summary, claim, cluster, progress)
        stream.require_events(path, summary)
        if claim and writer:
            claim.finish(writer, labels)
    return summary
