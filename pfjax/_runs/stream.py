"""Run a job on each block, here or on a cluster, and save the results so that it can resume."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from typing import Protocol, TypeVar

from pfjax._errors import FileError
from pfjax._events.event_points import Block
from pfjax._events.six_legs import SixLegs
from pfjax._formats.records import Arrays
from pfjax._runs import cluster as clusters
from pfjax._runs.spool import Spool
from pfjax._runs.summary import Summary
from pfjax._status import Rung, Status
from pfjax._types import Progress

AnyBlock = TypeVar("AnyBlock", Block, SixLegs)
_Input = TypeVar("_Input", contravariant=True)


class Work(Protocol[_Input]):
    """What is done to each block. It is pickled for a cluster."""

    @property
    def labels(self) -> tuple[str, ...]: ...

    @property
    def in_double(self) -> bool: ...

    def inputs(self, block: _Input) -> Arrays:
        """Return the output's arrays that depend only on the input, to recognise a saved block."""

    def show(self, arrays: Arrays) -> None:
        """Print a block's results."""

    def __call__(
        self, block: _Input, progress: Progress | None = None, threads: int | None = None
    ) -> Arrays: ...


def check_apart(source: str, output: str | os.PathLike[str] | None) -> None:
    """Refuse an output that is the input, by any name, or behind standard input."""
    with suppress(OSError, ValueError):  # one of the two is no file
        given = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source)
        if output is not None and os.path.samestat(given, os.stat(output)):
            raise FileError(f"the output {output} would replace the input")


class Stream:
    """Processes the blocks of one run, and counts their outcomes in its summary.

    The results go to the spool, or are printed if there is none.
    """

    def __init__(self, summary: Summary, spool: Spool | None, progress: Progress | None):
        self._summary = summary
        self._spool = spool
        self._advance = progress or (lambda count: None)
        self._blocks = 0  # so far, in all calls of `run`

    def run(
        self,
        job: Work[AnyBlock],
        blocks: Iterable[AnyBlock],
        cluster: clusters.Cluster,
        observe: Callable[[Arrays], None] | None = None,
    ) -> None:
        """Process further blocks. `observe` gets the results of each, resumed or newly computed."""
        summary = self._summary
        spool = self._spool

        def count(arrays: Arrays) -> None:
            summary.statuses.update(map(Status, arrays["status"].tolist()))
            if job.in_double:
                summary.rungs.update(map(Rung, arrays["rung"].tolist()))
            if observe:
                observe(arrays)

        def waiting() -> Iterator[tuple[int, AnyBlock]]:
            """Yield the blocks that the spool does not have yet."""
            for number, block in enumerate(blocks, self._blocks):
                self._blocks += 1
                arrays = spool.recover(number, job.inputs(block)) if spool else None
                if arrays:
                    count(arrays)
                    summary.resumed += len(block.event)
                    self._advance(len(block.event))
                else:
                    yield number, block

        results = (
            clusters.mapped(job, waiting(), cluster, summary)
            if cluster
            else ((number, job(block, self._advance)) for number, block in waiting())
        )
        with closing(results):
            for number, arrays in results:
                count(arrays)
                if cluster:
                    self._advance(len(arrays["event"]))
                if spool:
                    spool.add(number, arrays)
                else:
                    job.show(arrays)


def require_events(source: str, summary: Summary) -> None:
    """Raise an error that lists the causes, if no event was evaluated."""
    if not summary.evaluated:
        causes = summary.skipped_in_words()
        raise FileError(
            f"{source} has no event to evaluate ({'; '.join([*causes, *summary.notes])})"
        )
