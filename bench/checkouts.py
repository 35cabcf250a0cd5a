"""Compare this checkout with another one, such as a release, in one run on one core.

    git worktree add /some/folder COMMIT
    python -m bench.checkouts /some/folder antares-results W.lhe Z.lhe [further event files]

`agreement` compares the results on the event files. `rates` times warm calls, in turn. `start`
times first calls, with an empty cache and then in a second process. `compiling` times the tracing
and compiling of H2 in a user's `jit`, with an empty cache.
A ratio is this checkout's time over the other's. The exit code is 1 if the results disagree.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

from bench import common, events

_HERE = Path(__file__).parent.parent
_TURNS = 5
_Runs = dict[str, list[tuple[object, ...]]]  # for each job, the words of its runs
_RATES = (
    "evaluate_all",
    "evaluate_cyclic",
    "evaluate_other_channel",
    "evaluate_24_orderings",
    "evaluate_one_point",
    "evaluate_1e-14",
    "jit_all",
    "jit_cyclic",
    "jit_cyclic_rescue",
    "hard_W",
    "hard_Z",
    "hard_W_born",
    "jit_H2",
    "jit_H2_Z",
    "jit_H2_gradient",
)


class _Process:
    """Runs `checkout_jobs.py` with one checkout's pfjax, and with a cache of its own."""

    def __init__(self, checkout: Path, folder: Path, clone: str):
        self._cache = folder / "cache"
        self._environment = os.environ | {
            "PYTHONPATH": str(checkout),
            "PFJAX_CACHE_DIR": str(self._cache),
            "JAX_COMPILATION_CACHE_DIR": "",
        }
        script = str(_HERE / "bench/checkout_jobs.py")
        self._command = [sys.executable, "-P", script, clone, str(folder)]
        self._process: subprocess.Popen[str] | None = None

    def ask(self, *words: object) -> Any:
        if self._process is None:
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(
                self._command, env=self._environment, stdin=pipe, stdout=pipe, text=True
            )
        assert self._process.stdin and self._process.stdout
        print(json.dumps(words), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def end(self) -> None:
        if self._process:
            self._process.communicate()
        self._process = None

    def forget(self) -> None:
        shutil.rmtree(self._cache, ignore_errors=True)


def _differences(new: dict[str, np.ndarray], old: dict[str, np.ndarray]) -> dict[str, Any]:
    is_good = (new["status"] == 0) & (old["status"] == 0)
    distance = abs(new["values"] - old["values"])[is_good]
    allowed = (new["error"] + old["error"])[is_good]
    error_ratio = new["error"][is_good].max(axis=-1) / old["error"][is_good].max(axis=-1)
    return {
        "points": len(is_good),
        "other_status": int(np.sum(new["status"] != old["status"])),
        "beyond_the_errors": int(np.sum(~(distance <= allowed))),
        "largest_error_ratio_percentiles_1_50_99": np.percentile(error_ratio, [1, 50, 99]).tolist(),
    }


def agreement(pair: list[_Process], files: list[str]) -> dict[str, Any]:
    figures = {}
    for path in files:
        for call in ("evaluate_file", "reweight_file"):
            outputs = [process.ask("write", call, path) for process in pair]
            name = f"{call} {Path(path).name}"
            if all(output.endswith(".npz") for output in outputs):
                figures[name] = _differences(*(dict(np.load(output)) for output in outputs))
            else:  # the file is refused
                figures[name] = {"refused_by": sum(not o.endswith(".npz") for o in outputs)}
    return figures


def rates(pair: list[_Process], files: list[str]) -> dict[str, Any]:
    figures = {}
    for name in _CALLS.value:
        first = [process.ask("time", name) for process in pair]
        turns = np.array([[process.ask("time", name) for process in pair] for _ in range(_TURNS)])
        ratios = turns[:, 0] / turns[:, 1]
        figures[name] = {
            "ratio": turns[:, 0].min() / turns[:, 1].min(),
            "seconds": turns.min(axis=0).tolist(),
            "range": [ratios.min(), ratios.max()],
            "first_call_ratio": first[0] / first[1],
        }
        print(name, json.dumps(figures[name]), file=sys.stderr, flush=True)
    return figures


def _in_new_processes(pair: list[_Process], jobs: _Runs) -> dict[str, Any]:
    """Each job begins with an empty cache, and each of its runs gets a new process."""
    figures = {}
    for name, runs in jobs.items():
        for run, words in zip(("first", "second"), runs, strict=False):
            seconds = []
            for process in pair:
                process.end()
                if run == "first":
                    process.forget()
                seconds.append(process.ask(*words))
            key = f"{name}_{run}_process"
            figures[key] = {"ratio": seconds[0] / seconds[1], "seconds": seconds}
            print(key, json.dumps(figures[key]), file=sys.stderr, flush=True)
    return figures


def start(pair: list[_Process], files: list[str]) -> dict[str, Any]:
    jobs: _Runs = {
        "100_points_cyclic": [("first_points", "cyclic")] * 2,
        "100_points_all": [("first_points", "all")] * 2,
        "reweight": [("first_reweight", files[0])] * 2,
        "jax": [("first_h2", "jax", 24), ("first_h2", "jax", 37)],
    }
    if find_spec("torch"):
        jobs["torch"] = [("first_h2", "torch", 19), ("first_h2", "torch", 41)]
    return _in_new_processes(pair, jobs)


def compiling(pair: list[_Process], files: list[str]) -> dict[str, Any]:
    variants = "value", "gradient", "rescue"
    return _in_new_processes(pair, {name: [("compile_h2", name)] for name in variants})


_PARTS = {"start": start, "compiling": compiling, "agreement": agreement, "rates": rates}


def main(arguments: list[str]) -> int:
    if len(arguments) < 5:
        raise app.UsageError("give the other checkout, antares-results, a W file and a Z file")
    common.pin(1)
    other, clone, *files = (str(Path(argument).resolve()) for argument in arguments[1:])
    inputs = {"points": common.lhc_points(2048), "events": events.sample(512)}
    inputs["crossed"] = common.in_channel(common.lhc_points(8192), "23")
    for boson, path in zip("WZ", files, strict=False):
        inputs |= zip(
            (f"{boson}_{name}" for name in ("p", "pdg", "mu2")), events.read(path), strict=True
        )
    report = {}
    with tempfile.TemporaryDirectory() as scratch:
        pair = []
        for name, checkout in (("this", _HERE), ("other", Path(other))):
            (folder := Path(scratch) / name).mkdir()
            np.savez(folder / "inputs.npz", allow_pickle=False, **inputs)
            pair.append(_Process(checkout.resolve(), folder, clone))
        for name in sorted(_CHOSEN.value, key=list(_PARTS).index):
            report[name] = _PARTS[name](pair, files)
            print(name, json.dumps(report[name]), flush=True)
        for process in pair:
            process.end()
    compared = report.get("agreement", {}).values()
    faults = (c.get("other_status") or c.get("beyond_the_errors") for c in compared)
    return int(any(faults) or any(c.get("refused_by") == 1 for c in compared))


_CHOSEN = flags.DEFINE_list("parts", list(_PARTS), "The measurements to make.")
_CALLS = flags.DEFINE_list("calls", list(_RATES), "The calls that `rates` times.")

if __name__ == "__main__":
    app.run(main)
