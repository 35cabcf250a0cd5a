"""Speed, memory and honesty of the two-loop weights, on one core.

    python -m bench.weights antares-results W.lhe Z.lhe

The exit code is 1 if an event is OK and wrong.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags

import pfjax
from bench import common, events
from bench.common import best_time, misses, yardstick
from bench.events import Sample, read

_TOLERANCE, _DIGITS, _SEED, _MU2 = 1e-4, 6, 7, 91.188**2
_DECADES = (1, 2, 3, 4, 6, 8)
_SCANNED = (events.W_GLUONS, [21, 2, -11, 12, 1, 21], [2, 2, -11, 12, 1, 2], events.Z_QUARKS)
_OPTIONS: tuple[dict[str, Any], ...] = (
    {},
    {"scheme": "msbar", "scales": (0.5, 1, 2)},
    {"loops": 1},
    {"loops": 0},
)


def speed(clone: str, files: list[str]) -> dict[str, Any]:
    vjj, figures, p = pfjax.amplitudes.load(clone), dict[str, Any](), events.sample(512)
    with jax.enable_x64(True):
        w = vjj.evaluator(events.W_GLUONS)
        programs: dict[str, Callable[..., Any]] = {
            "W": w,
            "Z": vjj.evaluator([2, -2, -11, 11, 21, 21]),
            "W, gradient": jax.grad(lambda p, mu2: w(p, mu2)["H2"].sum()),
            "W, rescue": vjj.evaluator(events.W_GLUONS, rescue=True),
        }
        for name, program in programs.items():
            call = partial(jax.jit(program), p, _MU2)
            first = best_time(call, 1)
            seconds = best_time(call, 4) / len(p)
            figures[f"evaluator, {name}"] = {
                "first_call_seconds": first,
                "seconds_an_event": seconds,
                "events_a_yardstick": yardstick() / seconds,
            }
    for path in files:
        sample = read(path)
        rungs = np.bincount(vjj.hard(*sample, tuned=True).rung).tolist()
        seconds = best_time(partial(vjj.hard, *sample, tuned=True), 2)
        figures[Path(path).name] = {
            "events_a_yardstick": len(sample[0]) / seconds * yardstick(),
            "seconds_an_event": seconds / len(sample[0]),
            "rungs": rungs,
        }
    return figures


def mixtures(clone: str, files: list[str]) -> dict[str, Any]:
    """One jitted evaluator with rescue, on shuffled batches of a file's events, against `hard`."""
    vjj, figures, size = pfjax.amplitudes.load(clone), dict[str, Any](), 256
    for path in files:
        momenta, pdg, mu2 = read(path)
        subprocesses, indices = np.unique(pdg, axis=0, return_inverse=True)
        order = np.resize(
            np.random.default_rng(0).permutation(len(pdg)), (-(-len(pdg) // size), size)
        )
        hard = partial(vjj.hard, momenta, pdg, mu2, tuned=True)
        with jax.enable_x64(True):
            f = jax.jit(vjj.evaluator(subprocesses, rescue=True))
            batches = partial(_in_batches, f, order, momenta, mu2, indices)
            first, exact = best_time(batches, 1), hard()
            inside, outside = np.min(
                [[best_time(c, 1) for c in (batches, hard)] for _ in range(3)], 0
            )
            h = jax.tree.map(lambda *parts: np.concatenate(parts), *batches())
        figures[Path(path).name] = {
            "subprocesses": len(subprocesses),
            "compilations": f._cache_size(),  # type: ignore[attr-defined]
            "first_pass_yardsticks": first / yardstick(),
            "rate_over_hard": order.size / inside / (len(pdg) / outside),
            "not_ok": int(np.count_nonzero(h.status)),
            "rungs": np.bincount(h.rung).tolist(),
            "worst_difference": misses(h.values, exact.values[order.ravel()]).max(),
        }
    return figures


def _in_batches(f: Any, order: np.ndarray, *arrays: np.ndarray) -> list[pfjax.Result]:
    return [f(*(array[rows] for array in arrays)) for rows in order]


def options(clone: str, files: list[str]) -> dict[str, Any]:
    """The time of `hard` and of the jitted evaluator with each option, over that without."""
    vjj, figures, p = pfjax.amplitudes.load(clone), dict[str, Any](), events.sample(512)
    for path in files:
        hard = partial(vjj.hard, *read(path), tuned=True)
        figures[Path(path).name] = _ratios([partial(hard, **option) for option in _OPTIONS])
    with jax.enable_x64(True):
        programs = (jax.jit(vjj.evaluator(events.W_GLUONS, **option)) for option in _OPTIONS)
        figures["evaluator"] = _ratios([partial(f, p, _MU2) for f in programs])
    return figures


def _ratios(calls: list[Callable[[], object]]) -> dict[str, float]:
    """The calls take turns, so that a busy machine slows them alike."""
    plain, *others = np.min([[best_time(call, 1) for call in calls] for _ in range(3)], axis=0)
    return {str(option): time / plain for option, time in zip(_OPTIONS[1:], others, strict=True)}


def runs(clone: str, files: list[str]) -> dict[str, Any]:
    """Run the command with an empty cache, again, and on eight times the events."""
    with tempfile.TemporaryDirectory() as folder:
        momenta, pdg, _ = read(files[0])
        longer, figures = events.write(Path(folder) / "long.lhe", momenta, pdg, 8), {}
        environment = os.environ | {"PFJAX_CACHE_DIR": folder, "JAX_COMPILATION_CACHE_DIR": ""}
        for name, path in (("first", files[0]), ("second", files[0]), ("eightfold", str(longer))):
            words = "reweight", path, f"--amplitudes={clone}", f"--output={folder}/out.lhe"
            command = [sys.executable, "-m", "pfjax", *words, "--noprogress"]
            seconds, megabytes = common.cost(
                subprocess.Popen(command, env=environment, stdout=sys.stderr)
            )
            figures[name] = {
                "seconds": seconds,
                "yardsticks": seconds / yardstick(),
                "peak_megabytes": megabytes,
            }
    return figures


def _scan() -> Sample:
    limits = [(name, decade) for name in events.LIMITS for decade in _DECADES]
    momenta = np.array([events.near(*limit, _SEED) for limit in limits])
    pdg = [_SCANNED[(k + k // len(_DECADES)) % len(_SCANNED)] for k in range(len(limits))]
    return momenta, np.array(pdg), np.full(len(limits), _MU2)


def _honesty(vjj: Any, sample: Sample, most: int) -> dict[str, Any]:
    """Beyond `most` events, compare those with the largest estimates, and as many others."""
    first, last = (vjj.hard(*sample, rescue=rescue, tuned=True) for rescue in (False, True))
    worst = np.argsort(-np.nan_to_num(misses(first.values + first.error, first.values), nan=np.inf))
    rows = np.concatenate([worst[: most // 2], np.sort(worst[most // 2 :])[: most - most // 2]])

    def precisely(chosen: np.ndarray) -> np.ndarray:
        result = vjj.hard(*(a[chosen] for a in sample), precision=_DIGITS, workers=_WORKERS.value)
        return result.values.astype(float)

    key = np.column_stack([a.reshape(len(a), -1) for a in sample])
    exact, is_rescued = precisely(rows), first.status[rows] == pfjax.Status.UNSTABLE
    if len(rescued := rows[is_rescued]):
        with common.without_double_double():
            exact[is_rescued] = common.cached(precisely, rescued, key[rescued], Path(_OUTPUT.value))
    figures: dict[str, Any] = {"events": len(worst), "compared": len(rows)}
    for name, h in (("without_rescue", first), ("with_rescue", last)):
        good, error = h.status[rows] == pfjax.Status.OK, misses(h.values[rows], exact)
        figures[name] = {
            "not_ok": int(np.count_nonzero(h.status)),
            "ok_but_wrong": int(np.sum(good & ~(error <= _TOLERANCE))),
            "worst_error_when_ok": float(error[good].max()),
            "rungs": np.bincount(h.rung).tolist(),
        }
    return figures


def honesty(clone: str, files: list[str]) -> dict[str, Any]:
    vjj, jets = pfjax.amplitudes.load(clone), events.sample(400, _SEED, "decay")
    codes = np.array([events.DECAY_GLUONS, events.DECAY_QUARKS] * (len(jets) // 2))
    samples = {Path(path).name: read(path) for path in files}
    samples |= {"limits": _scan(), "decay": (jets, codes, np.full(len(jets), _MU2))}
    return {name: _honesty(vjj, sample, _COMPARED.value) for name, sample in samples.items()}


# A child's peak memory starts at its parent's, so the runs come before this process has grown.
_PARTS = {
    "runs": runs,
    "speed": speed,
    "mixtures": mixtures,
    "options": options,
    "honesty": honesty,
}


def main(arguments: list[str]) -> int:
    if len(arguments) < 3:
        raise app.UsageError("give a clone of antares-results, and then the event files")
    report, (clone, *files) = {}, arguments[1:]
    if _CHOSEN.value != ["honesty"]:
        common.pin(1)
    for name in sorted(_CHOSEN.value, key=list(_PARTS).index):
        report[name] = _PARTS[name](clone, files)
        print(name, json.dumps(report[name]), flush=True)
    checks = [entry for part in report.get("honesty", {}).values() for entry in part.values()]
    return int(any(check["ok_but_wrong"] for check in checks if isinstance(check, dict)))


_CHOSEN = flags.DEFINE_list("parts", list(_PARTS), "The measurements to make.")
_OUTPUT = flags.DEFINE_string("output", "build/bench", "The folder for reference values.")
_COMPARED = flags.DEFINE_integer("compared", 10**6, "The most events to check in each sample.")
_WORKERS = flags.DEFINE_integer("workers", 1, "Processes for the reference values.")

if __name__ == "__main__":
    app.run(main)
