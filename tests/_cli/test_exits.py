"""A run that cannot go on says why in one line, with the right exit code, or mends itself."""

import os
import subprocess
import sys

import numpy as np
import pytest

import pfjax
from pfjax._cli.main import main

PFJAX = [sys.executable, "-m", "pfjax"]
EVALUATE = ["evaluate", "x.csv", "--functions=F[1,6]", "--noprogress"]


@pytest.fixture(autouse=True)
def with_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["sample", "--count=3000", "--output=x.csv"])


def one_line(text, words):
    lines = text.strip().splitlines()
    return len(lines) == 1 and words in lines[0]


# No file may grow beyond a size that the blocks stay under, but the whole output does not.
SMALL_DISK = """
import resource, sys
from pfjax._cli.main import run
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
run()
"""


@pytest.mark.parametrize("name", ["a.h5", "a.npz", "a.csv"])
@pytest.mark.slow
def test_a_failed_write(name, capsys):
    command = [sys.executable, "-c", SMALL_DISK, *EVALUATE, f"--output={name}"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    failed = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert failed.returncode == 1 and one_line(failed.stderr, f"cannot write {name}")
    assert main([*EVALUATE, f"--output={name}", "--resume"]) == 0
    assert "3000 taken from the interrupted run" in capsys.readouterr().out


# The signal comes when a certain module is imported, or when the compiler is at work.
INTERRUPTED = """
import os, signal, sys
from pfjax._cli import main
moment = sys.argv.pop(1)
def interrupt(*_, **__):
    os.kill(os.getpid(), signal.SIGINT)
def on_event(event, arguments):
    if event == "import" and arguments[0] == moment:
        interrupt()
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(on_event)
if moment == "compiling":
    from jax import monitoring
    monitoring.register_event_duration_secs_listener(
        lambda name, *_, **__: "mlir" in name and interrupt()
    )
main.run()
"""


@pytest.mark.parametrize("moment", ["absl", "numpy.linalg", "jaxlib", "compiling"])
def test_ctrl_c_at_any_stage(moment):
    command = [sys.executable, "-c", INTERRUPTED, moment, *EVALUATE, "--output=a.npz"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert ended.returncode == 130 and one_line(ended.stderr, "interrupted")
    assert not os.path.exists("a.npz")


SWALLOWED = """
import os, signal, time
from pfjax._cli import main, parsing
def dispatch(arguments):
    try:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(60)
    except KeyboardInterrupt:
        time.sleep(60)
signal.signal(signal.SIGINT, signal.default_int_handler)
parsing.dispatch = dispatch
main.run()
"""


def test_ctrl_c_that_other_code_swallows():
    ended = subprocess.run(
        [sys.executable, "-c", SWALLOWED], capture_output=True, text=True, timeout=50
    )
    assert ended.returncode == 130 and one_line(ended.stderr, "interrupted")


def test_standard_input_is_not_replaced(tmp_path):
    before = (tmp_path / "x.csv").read_bytes()
    with open("x.csv") as file:
        command = [*PFJAX, "evaluate", "-", "--output=x.csv"]
        refused = subprocess.run(command, stdin=file, capture_output=True, text=True)
    assert refused.returncode == 1 and one_line(refused.stderr, "would replace the input")
    assert (tmp_path / "x.csv").read_bytes() == before


@pytest.mark.slow
def test_a_truncated_cache_entry_is_replaced(tmp_path):
    cache = tmp_path / "cache"
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"

    def largest_entry():
        command = [*PFJAX, *EVALUATE, "--output=a.npz"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return max(cache.iterdir(), key=lambda path: path.stat().st_size)

    entry = largest_entry()
    size = entry.stat().st_size
    os.truncate(entry, size // 2)
    assert largest_entry() == entry and entry.stat().st_size > 0.9 * size


def local_cluster(workers):
    import distributed

    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )


def test_a_scheduler_without_workers(capsys):
    with local_cluster(0) as cluster:
        assert main([*EVALUATE, f"--scheduler={cluster.scheduler_address}", "--wait=1"]) == 1
    assert "pfjax: error: the Dask scheduler" in capsys.readouterr().err


@pytest.mark.slow
def test_workers_of_other_versions():
    def pretend(name, version):
        __import__(name).__version__ = version

    with local_cluster(1) as cluster, cluster.get_client() as client:
        client.run(pretend, "mpmath", "1.0.0")
        with pytest.warns(UserWarning, match=r"mpmath 1\.0\.0"):
            pfjax.evaluate_file("x.csv", "a.npz", "F[1,6]", scheduler=client)
        assert not np.load("a.npz")["status"].any()
        client.run(pretend, "pfjax", "0.0.1")
        with pytest.raises(pfjax.PfjaxError, match=r"has pfjax 0\.0\.1"):
            pfjax.evaluate_file("x.csv", "b.npz", "F[1,6]", scheduler=client)
