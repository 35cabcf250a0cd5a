"""Run the speed and memory benchmarks, and write JSON and a plot. JAX uses a GPU if it has one."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from absl import app, flags

from bench import plots
from bench.common import pin

_EVENTS = flags.DEFINE_list("events", [], "Les Houches files, for the rates on their events.")

_BATCHES = (1, 100, 10_000, 100_000)
_REPEATS = 3  # of which the shortest time counts


def _python(*arguments: str, cores: int = 1, cache: str = "") -> tuple[str, float]:
    """Run Python on so many cores, with this compilation cache; return its output and its time."""

    environment = os.environ | {"PFJAX_CACHE_DIR": cache, "JAX_COMPILATION_CACHE_DIR": ""}
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, *arguments], preexec_fn=partial(pin, cores), env=environment, text=True
    )
    return output, time.perf_counter() - start


def _measure(*arguments: Any, cache: str = "", cores: int = 1) -> Any:
    return json.loads(
        _python("-m", "bench.measurements", *map(str, arguments), cores=cores, cache=cache)[0]
    )


def _start(cache: str) -> dict[str, Any]:
    first_calls = {f"first_call_{name}": _measure("first_call", name) for name in ("cyclic", "all")}
    timed = "import jax; from time import time; t = time(); import pfjax; print(time() - t)"
    first_calls["import_seconds_beyond_jax"] = min(
        float(_python("-c", timed)[0]) for _ in range(_REPEATS)
    )
    with tempfile.TemporaryDirectory() as folder:
        points, output = f"{folder}/points.txt", f"--output={folder}/values.npz"
        _python("-m", "pfjax", "sample", "--count=10", f"--output={points}")
        runs = [
            _python("-m", "pfjax", "evaluate", points, output, "--noprogress", cache=cache)[1]
            for _ in range(1 + _REPEATS)
        ]
    unit = min(_measure("machine")["yardstick_seconds"] for _ in range(_REPEATS))
    return first_calls | {
        "command_line": {"seconds": min(runs[1:]), "yardsticks": min(runs[1:]) / unit}
    }


def _cores(cache: str) -> dict[str, float]:
    runs = [_measure("seconds_for_all", cores=n, cache=cache)["seconds"] for n in (1, 2) * _REPEATS]
    return {"two_over_one": min(runs[::2]) / min(runs[1::2])}


# Each part gets a compilation cache, which all but the cold starts use.
_PARTS: dict[str, Callable[[str], Any]] = {
    **{
        name: lambda cache, name=name: _measure(name, cache=cache)
        for name in (
            "machine",
            "throughput",
            "channels",
            "evaluators",
            "double_double",
            "options",
            "baseline",
            "precision",
            "anywhere",
            "jacobian",
            "reader",
        )
    },
    "stages": lambda cache: {
        name: _measure("stages", name, cache=cache) for name in ("all", "cyclic")
    },
    "batch": lambda cache: {n: _measure("batch", n, cache=cache) for n in _BATCHES},
    "files": lambda cache: [_measure("file_memory", n, cache=cache) for n in (20_000, 200_000)],
    "events": lambda cache: (
        _measure("event_files", *_EVENTS.value, cache=cache) if _EVENTS.value else {}
    ),
    "start": _start,
    "cores": _cores,
}

_CHOSEN = flags.DEFINE_list("parts", list(_PARTS), "The measurements to make.")
_OUTPUT = flags.DEFINE_string("output", "build/bench", "The folder for speed.json and speed.png.")
flags.register_validator(
    "parts", lambda names: set(names) <= set(_PARTS), f"choose from {', '.join(_PARTS)}"
)


def main(_: list[str]) -> None:
    folder = Path(_OUTPUT.value)
    folder.mkdir(parents=True, exist_ok=True)
    results = {}
    with tempfile.TemporaryDirectory() as cache:
        for name in _CHOSEN.value:
            results[name] = _PARTS[name](cache)
            print(name, json.dumps(results[name]), flush=True)
            (folder / "speed.json").write_text(json.dumps(results, indent=1) + "\n")
    plots.speed(results, folder / "speed.png")


if __name__ == "__main__":
    app.run(main)
