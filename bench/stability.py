"""Correct digits and honesty of double precision, against the high-precision engine.

The reference values are cached in the output folder. The exit code is 1 if any point with
status OK misses its tolerance.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags

import pfjax
from bench import limits, plots
from bench.common import lhc_points, relative_error

_POINTS = flags.DEFINE_integer("points", 2000, "Number of LHC-like points.")
_WORKERS = flags.DEFINE_integer("workers", 1, "Processes for the reference values.")
_OUTPUT = flags.DEFINE_string("output", "build/bench", "The folder for the results.")

_DIGITS, _TOLERANCE, _BLOCK = 14, 1e-9, 50
_SEED = 40  # not among those on which the estimate's factors were chosen


def reference(x: np.ndarray, folder: Path, workers: int) -> np.ndarray:
    blocks = []
    for start in range(0, len(x), _BLOCK):
        block = x[start : start + _BLOCK]
        path = folder / f"reference-{hashlib.sha256(block.tobytes()).hexdigest()[:16]}.npy"
        if not path.exists():
            result = pfjax.evaluate(block, precision=_DIGITS, workers=workers)
            if np.any(result.status == pfjax.Status.UNSTABLE):
                raise ArithmeticError("a reference value has not converged")
            np.save(path, result.values.astype(complex))
        blocks.append(np.load(path))
    return np.concatenate(blocks)


def _report(result: pfjax.Result, exact: np.ndarray) -> dict[str, Any]:
    status, physical = np.asarray(result.status), np.isfinite(exact).all(axis=1)
    good, error = status == pfjax.Status.OK, relative_error(np.asarray(result.values), exact)
    ratio = (abs(np.asarray(result.values) - exact) / np.asarray(result.error)).max(axis=1)
    in_double = good & (np.asarray(result.rung) <= pfjax.Rung.FINE)
    return {
        "points": len(status),
        "outside_the_region_after_rounding": int(np.sum(~physical)),
        "flagged": int(np.sum(physical & ~good)),
        "ok_but_wrong": int(np.sum(good & ~(error <= _TOLERANCE))),
        "worst_error_when_ok": float(error[good].max()),
        "median_digits": float(-np.log10(np.nanmedian(error))),
        "error_over_estimate_median_and_largest": np.percentile(
            ratio[in_double], [50, 100]
        ).tolist(),
        "rungs": {rung.name: int(np.sum(result.rung == rung)) for rung in pfjax.Rung},
    }


def samples(count: int) -> dict[str, np.ndarray]:
    scan = [
        limits.point(name, decade, _SEED) for name in limits.LIMITS for decade in limits.DECADES
    ]
    return {"lhc": lhc_points(count, _SEED), "limits": np.array(scan)}


def main(_: list[str]) -> int:
    jax.config.update("jax_enable_x64", True)
    folder, report = Path(_OUTPUT.value), {}
    folder.mkdir(parents=True, exist_ok=True)
    f = pfjax.evaluator()
    for name, x in samples(_POINTS.value).items():
        exact = reference(x, folder, _WORKERS.value)
        results = {"evaluator": f(x), "evaluate": pfjax.evaluate(x)}
        report[name] = {call: _report(result, exact) for call, result in results.items()}
        print(name, json.dumps(report[name]), flush=True)
        if name == "lhc":
            digits = {
                k: -np.log10(relative_error(np.asarray(r.values), exact))
                for k, r in results.items()
            }
            plots.stability(digits, folder / "stability.png")
    (folder / "stability.json").write_text(json.dumps(report, indent=1) + "\n")
    return int(any(own["ok_but_wrong"] for part in report.values() for own in part.values()))


if __name__ == "__main__":
    app.run(main)
