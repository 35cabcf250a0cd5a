"""From a file of points or events to a file of values."""

import os
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pfjax import __version__, _labels
from pfjax._errors import FileError, InputError
from pfjax._files import cluster, reading, writers
from pfjax._files.job import Arrays, Job
from pfjax._files.records import Summary
from pfjax._files.spool import Spool
from pfjax._inputs import Settings
from pfjax._ladder import Progress
from pfjax._status import Rung, Status

_DOUBLE_BLOCK, _PRECISE_BLOCK = 1024, 4


def evaluate_file(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    functions: _labels.Functions = "all",
    precision: str | int = "double",
    tolerance: float | None = None,
    ordering: str = "2345",
    *,
    mu2: Any = None,
    rescue: bool | str = True,
    rule: str = "tanh-sinh",
    resume: bool = False,
    scheduler: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Summary:
    """Do what `pfjax evaluate` does, in constant memory, and return its summary.

    Beside the arguments of `evaluate`:

    Args:
        source: Les Houches events, a text table, `.npy` or `.npz`; `"-"` is standard input.
        output: a `.npz`, `.csv` or `.h5` file. `None` prints a table.
        mu2: a number, `"event"`, `"ht/2"` or `"mass"`. Default: a table's column mu2, or 1.
        resume: continue the interrupted run that was writing `output`.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`.
        workers: the number of processes of a local Dask cluster.
    """
    job = Job(_labels.labels(functions), precision, tolerance, ordering, rescue, rule)
    digits, scale, summary = job.settings.digits, reading.checked_scale(mu2), Summary()
    Settings.of(workers=workers)
    if scheduler is not None and workers is not None:
        raise InputError("give a scheduler or a number of local workers, not both")
    if resume and output is None:
        raise InputError("resuming needs the output of the interrupted run")
    if output is not None and Path(output).resolve() == Path(source).resolve():
        raise FileError(f"the output {output} would replace the input")
    advance, spool = progress or (lambda count: None), None

    def count(arrays: Arrays) -> None:
        summary.statuses.update(map(Status, arrays["status"]))
        if digits is None:
            summary.rungs.update(map(Rung, arrays["rung"]))

    def waiting() -> Iterator[tuple[int, reading.Block]]:
        size = _DOUBLE_BLOCK if digits is None else _PRECISE_BLOCK
        for number, block in enumerate(
            reading.blocks(os.fspath(source), size, digits is not None, scale, summary)
        ):
            if spool and resume and (arrays := spool.recover(number, job.inputs(block))):
                count(arrays)
                summary.resumed += len(block.event)
                advance(len(block.event))
            else:
                yield number, block

    local = scheduler is None and workers is None
    try:
        if output is not None:
            settings = asdict(job) | {"mu2": scale and str(scale), "version": __version__}
            spool = Spool(Path(output), settings, resume, summary)
        results = (
            ((n, job(b, advance)) for n, b in waiting())
            if local
            else cluster.mapped(job, waiting(), scheduler, workers)
        )
        for number, arrays in results:
            count(arrays)
            if not local:
                advance(len(arrays["event"]))
            if spool:
                spool.add(number, arrays)
            else:
                writers.show(arrays, job.labels, sys.stdout)
        if not summary.evaluated:
            causes = "; ".join(
                f"{n} skipped: {cause}" for cause, n in summary.skipped.most_common()
            )
            raise FileError(f"{source} has no event to evaluate ({causes})")
        if spool:
            spool.finish(job.labels)
    except BaseException as error:
        if spool:
            spool.abandon()
        if isinstance(error, OSError) and output is not None:
            raise FileError(f"cannot write {output}: {error.strerror or error}") from None
        raise
    return summary
