"""From a file of points or events to a file of values."""

import os
from dataclasses import asdict, replace
from pathlib import Path

from pfjax import __version__
from pfjax._basis import catalogue
from pfjax._driver import scheduling
from pfjax._events import legs, scales
from pfjax._formats import writers
from pfjax._kinematics import permutations, regions
from pfjax._runs import reading, resuming, spool, stream
from pfjax._runs.cluster import WAIT, Cluster, Scheduler
from pfjax._runs.job import PointJob
from pfjax._runs.summary import Summary
from pfjax._switches import switch
from pfjax._types import Progress

# The number of points in a block, in double precision and above it.
_DOUBLE_BLOCK = 1024
_PRECISE_BLOCK = 4
_MAX_VALUES = 1 << 22  # in a block on a CPU; only many orderings at once reach this


def _block_size(job: PointJob, cluster: Cluster) -> int:
    if not job.in_double:
        return _PRECISE_BLOCK
    values_per_point = len(writers.names(job.labels, job.settings.orderings))
    size = max(1, min(_DOUBLE_BLOCK, _MAX_VALUES // values_per_point))
    return size if cluster else scheduling.block_size(size)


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
    scheduler: Scheduler | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    wait: float = WAIT,
    max_mass: float = legs.MAX_MASS,
    photons: bool = False,
    region: str = "production",
) -> Summary:
    """Evaluate the functions at the points or events of a file, and return a summary of the run.

    This is what the command `pfjax evaluate` does. The file is processed in blocks, so the memory
    does not grow with its size. `functions`, `precision`, `tolerance`, `ordering`, `rescue`,
    `rule`, `progress` and `region` are as in `evaluate`.

    Args:
        source: a file of Les Houches or LHEH5 events, a text table, or a `.npy`, `.npz` or HDF5
            file. `"-"` is standard input.
        output: a `.npz`, `.csv` or `.h5` file. Without it, a table is printed.
        mu2: the squared scale as a number, or the name of a scale mu: `"event"`, `"ht"`,
            `"mass"`, or a multiple such as `"ht/2"`. The default is a table's column mu2, or 1.
        resume: continue the interrupted run that was writing `output`.
        scheduler: run on this Dask cluster, given as an address or as a `distributed.Client`.
        workers: start a local Dask cluster with this number of processes, and run on it.
        wait: give up if the scheduler has had no worker for this number of seconds.
        max_mass: partons with masses up to this, in GeV, are made massless. An event with a
            heavier parton is skipped.
        photons: count photons that come from no decay among the massless final legs.
    """
    ordering = permutations.several(ordering) or ordering
    labels = catalogue.labels(functions)
    job = PointJob(labels, precision, tolerance, ordering, rescue, rule, region)
    scale = scales.checked(mu2)
    cluster = Cluster(scheduler, workers, wait)
    selection = legs.Selection(max_mass, switch(photons, "photons"), regions.named(region))
    size = _block_size(job, cluster)

    # The output stores these, and a resumed run must match them. A missing region or block size
    # means the default.
    settings = asdict(job) | {"mu2": None if scale is None else str(scale), "version": __version__}
    if selection.region is regions.PRODUCTION:
        del settings["region"]
    if size not in (_PRECISE_BLOCK, _DOUBLE_BLOCK):
        settings["block"] = size

    path = os.fspath(source)
    summary = Summary()
    target = None if output is None else Path(output)
    writer = None if target is None else writers.writer_for(target)
    stream.check_apart(path, target)
    with spool.opened(target, resume, summary) as saved:
        if saved:
            max_mass = resuming.max_mass(max_mass, saved.resumed_settings(), summary)
            selection = replace(selection, max_mass=max_mass)
            settings |= {"max_mass": max_mass, "photons": selection.photons}
            saved.start(settings, resuming.of_points)
        blocks = reading.blocks(path, size, not job.in_double, scale, summary, selection)
        stream.Stream(summary, saved, progress).run(job, blocks, cluster)
        stream.require_events(path, summary)
        if saved and writer:
            saved.finish(writer, labels)
    return summary
