"""Blocks of points on a Dask cluster. The blocks of a worker that dies are run again."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack
from typing import Any

from pfjax._errors import PfjaxError
from pfjax._files.job import Arrays, Job
from pfjax._files.reading import Block


def _work(job: Job, block: Block) -> Arrays:
    return job(block, threads=1)


def _client(stack: ExitStack, scheduler: Any, workers: int | None) -> Any:
    try:
        import distributed
    except ImportError:
        raise PfjaxError(
            "running on a cluster needs Dask: install pfjax with its dask extra"
        ) from None
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler is None:
        scheduler = stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=logging.ERROR,
            )
        )
    try:
        return stack.enter_context(distributed.Client(scheduler, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise PfjaxError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None


def mapped(
    job: Job, blocks: Iterable[tuple[int, Block]], scheduler: Any, workers: int | None
) -> Iterator[tuple[int, Arrays]]:
    """Yield the results in order, with a few blocks for each worker under way."""
    with ExitStack() as stack:
        client, pending = _client(stack, scheduler, workers), deque[tuple[int, Any]]()
        from distributed import KilledWorker

        def oldest() -> tuple[int, Arrays]:
            number, future = pending.popleft()
            try:
                return number, future.result()
            except (KilledWorker, CancelledError, OSError, ImportError) as error:
                raise PfjaxError(f"the cluster failed on block {number}: {error}") from None

        for number, block in blocks:
            pending.append((number, client.submit(_work, job, block, pure=False)))
            while len(pending) > 2 * max(1, sum(client.nthreads().values())):
                yield oldest()
        while pending:
            yield oldest()
