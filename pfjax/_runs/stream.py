"""Take blocks through a job, here or on a cluster, and into a spool that can resume."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from typing import Any, Protocol

from pfjax._errors import FileError
from pfjax._formats.records import Arrays
from pfjax._runs import cluster as clusters
from pfjax._runs.spool import Spool
from pfjax._runs.summary import Summary
from pfjax._status import Rung, Status
from pfjax._types import Progress


class Work(Protocol):
    """What is done to each block. It is pickled for a cluster."""

    @property
    def labels(self) -> tuple[str, ...]: ...

    @property
    def in_double(self) -> bool: ...

    def inputs(self, block: Any) -> Arrays: ...

    def show(self, arrays: Arrays) -> None: ...

    def __call__(
        self, block: Any, progress: Progress | None = None, threads: int | None = None
    ) -> Arrays: ...


def check_apart(source: str, output: str | os.PathLike[str] | None) -> None:
    """Refuse an output that is the input, by any name, or behind standard input."""
    with suppress(OSError, ValueError):  # one of the two is no file
        given = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        if output is not None and os.path.samestat(given, os.stat(output)):
            raise FileError(f"the output {output} would replace the input")


def run(
    job: Work,
    blocks: Iterable[Any],
    summary: Summary,
    spool: Spool | None,
    cluster: clusters.Cluster,
    progress: Progress | None,
    observe: Callable[[Arrays], None] | None = None,
) -> None:
    """Without a spool the job shows its results. `observe` sees every block, resumed or new."""
    advance = progress or (lambda count: None)

    def count(arrays: Arrays) -> None:
        summary.statuses.update(map(Status, arrays["status"].tolist()))
        if job.in_double:
            summary.rungs.update(map(Rung, arrays["rung"].tolist()))
        if observe:
            observe(arrays)

    def waiting() -> Iterator[tuple[int, Any]]:
        for number, block in enumerate(blocks):
            if spool and (arrays := spool.recover(number, job.inputs(block))):
                count(arrays)
                summary.resumed += len(block.event)
                advance(len(block.event))
            else:
                yield number, block

    results = (
        clusters.mapped(job, waiting(), cluster, summary)
        if cluster
        else ((number, job(block, advance)) for number, block in waiting())
    )
    with closing(results):
        for number, arrays in results:
            count(arrays)
            if cluster:
                advance(len(arrays["event"]))
            if spool:
                spool.add(number, arrays)
            else:
                job.show(arrays)


def require_events(source: str, summary: Summary) -> None:
    if not summary.evaluated:
        causes = summary.skipped_in_words()
        raise FileError(
            f"{source} has no event to evaluate ({'; '.join([*causes, *summary.notes])})"
        )
