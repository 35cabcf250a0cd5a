"""Blocks of points on a Dask cluster. The blocks of a worker that dies are run again."""

import logging
import numbers
import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from pfjax._driver.settings import Settings
from pfjax._errors import InputError, PfjaxError
from pfjax._formats.records import Account, Arrays

if TYPE_CHECKING:
    from distributed import Client, Future

WAIT = 30.0  # seconds
_POLL = 1.0  # seconds between two checks of the cluster
_PATIENCE = 3.0  # seconds without workers, before a warning
_BLOCKS_PER_THREAD = 2  # submitted ahead, so that no worker waits
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"  # else each worker claims most of a GPU's memory


class DaskCluster(Protocol):
    """A `distributed.Client`, or a cluster such as `LocalCluster`. Dask itself is optional."""

    @property
    def scheduler_info(self) -> object: ...


Scheduler = str | DaskCluster  # a string is the scheduler's address


@dataclass(frozen=True)
class Cluster:
    """Where the blocks run: on a scheduler's workers, on local workers, or else in this process."""

    scheduler: Scheduler | None = None
    workers: int | None = None
    wait: float = WAIT

    def __post_init__(self) -> None:
        Settings.of(workers=self.workers)  # which checks the number
        if self.scheduler is not None and self.workers is not None:
            raise InputError("give a scheduler or a number of local workers, not both")
        if not isinstance(self.wait, numbers.Real) or not self.wait >= 0:
            raise InputError(f"wait must be a number of seconds, not {self.wait!r}")

    def __bool__(self) -> bool:
        return self.scheduler is not None or self.workers is not None


def _work(job: Callable[..., Arrays], block: object) -> Arrays:
    return job(block, threads=1)


def _version_probe() -> Callable[[], dict[str, str]]:
    """Return a function that is sent by value, so that it also runs where pfjax is missing."""

    def versions() -> dict[str, str]:
        import hashlib
        from importlib import import_module
        from pathlib import Path

        modules = {}
        for name in ("pfjax", "jax", "numpy", "mpmath", "flint"):
            try:
                modules[name] = import_module(name)
            except ImportError:
                return {"pfjax": f"no {name}"}
        # Commits share a version number, so the code's digest is part of it.
        packages = map(import_module, ("pfjax", "pfjax.generated", "pfjax.precision"))
        paths = {path for package in packages for path in Path(package.__path__[0]).rglob("*.py")}
        sources = sorted(path.read_text("utf-8") for path in paths)
        digest = hashlib.sha256("".join(sources).encode())
        described = {name: f"{name} {module.__version__}" for name, module in modules.items()}
        return described | {"pfjax": f"{described['pfjax']} (code {digest.hexdigest()[:8]})"}

    return versions


class _WorkerMonitor:
    """Checks that a cluster has workers, and that each has our versions."""

    def __init__(self, client: "Client", wait: float, account: Account):
        self._client = client
        self._wait = wait
        self._account = account
        self._checked: set[str] = set()  # the addresses of workers
        self._ours = _version_probe()()

    def _compare(self, worker: str, theirs: dict[str, str]) -> None:
        if theirs["pfjax"] != self._ours["pfjax"]:
            raise PfjaxError(
                f"the Dask worker {worker} has {theirs['pfjax']}, but this is "
                f"{self._ours['pfjax']}: install the same version everywhere"
            )
        for name, ours in self._ours.items():
            if theirs[name] != ours:
                self._account.warn(
                    f"a Dask worker has the version {theirs[name]} and not {ours}, "
                    "so the last digits may differ from a local run's"
                )
        self._checked.add(worker)

    def threads(self) -> int:
        """Return the cluster's number of threads, once it has any."""
        start = time.monotonic()
        address = self._client.scheduler.address
        while not (workers := self._client.nthreads()):
            waited = time.monotonic() - start
            # A cluster object that scales by itself, or has jobs queued, brings its own workers.
            cluster = self._client.cluster
            if getattr(cluster, "_adaptive", None):
                return 1
            if waited > self._wait and not getattr(cluster, "plan", None):
                raise PfjaxError(
                    f"the Dask scheduler {address} has had no workers for {self._wait:g} s: "
                    "start some, or raise --wait"
                )
            if waited > _PATIENCE:
                self._account.warn(f"waiting for workers on the Dask scheduler {address}")
            time.sleep(_POLL / 4)
        if new := sorted(set(workers) - self._checked):
            by_worker = self._client.run(_version_probe(), workers=new, on_error="ignore")
            for worker, theirs in by_worker.items():
                self._compare(worker, theirs)
        return sum(workers.values())


def _client(stack: ExitStack, cluster: Cluster) -> "Client":
    try:
        import distributed
    except ImportError:
        raise PfjaxError(
            "running on a cluster needs Dask: install pfjax with its dask extra"
        ) from None
    scheduler = cluster.scheduler
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler is None:
        scheduler = stack.enter_context(
            distributed.LocalCluster(
                n_workers=cluster.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=logging.ERROR,
                env={_PREALLOCATE: os.environ.get(_PREALLOCATE, "false")},
            )
        )
    try:
        return stack.enter_context(distributed.Client(scheduler, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise PfjaxError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None


def mapped(
    job: Callable[..., Arrays],
    blocks: Iterable[tuple[int, object]],
    cluster: Cluster,
    account: Account,
) -> Generator[tuple[int, Arrays], None, None]:
    """Yield the results in order, with a few blocks for each worker under way."""
    with ExitStack() as stack:
        client = _client(stack, cluster)
        pending: deque[tuple[int, Future]] = deque()
        monitor = _WorkerMonitor(client, cluster.wait, account)
        from distributed import KilledWorker

        def oldest() -> tuple[int, Arrays]:
            number, future = pending.popleft()
            while True:
                with suppress(TimeoutError):
                    future.exception(_POLL)
                done = future.done()
                monitor.threads()  # whoever made the result has been checked by now
                if done:
                    return number, future.result()

        try:
            for number, block in blocks:
                max_pending = _BLOCKS_PER_THREAD * monitor.threads()
                pending.append((number, client.submit(_work, job, block, pure=False)))
                while len(pending) > max_pending:
                    yield oldest()
            while pending:
                yield oldest()
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            raise PfjaxError(f"the cluster failed: {error}") from None
