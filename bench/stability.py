"""Correct digits and honesty of double precision, against double-double.

Double-double runs the same kernel, so the high-precision engine gives the reference at every
twentieth point, and wherever double-double itself was needed. Its values are cached in the output
folder. The exit code is 1 if any point with status OK misses its tolerance.
"""

import json
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from absl import app, flags

import pfjax
from bench import limits, plots
from bench.common import cached, decay_points, lhc_points, relative_error, without_double_double

_POINTS = flags.DEFINE_integer("points", 2000, "Number of LHC-like points, and of four-jet points.")
_WORKERS = flags.DEFINE_integer("workers", 1, "Processes for the reference values.")
_OUTPUT = flags.DEFINE_string("output", "build/bench", "The folder for the results.")

_SEED = flags.DEFINE_integer("seed", 41, "Of all samples; the estimate was tuned on others.")
_SAMPLES = flags.DEFINE_list("samples", ["lhc", "limits", "decay", "decay_limits"], "To check.")

_DIGITS, _TOLERANCE = 14, 1e-9
_CHECKED_EVERY = 20


def _reference(region: str, x: np.ndarray) -> np.ndarray:
    result = pfjax.evaluate(x, precision=_DIGITS, workers=_WORKERS.value, region=region)
    if np.any(result.status == pfjax.Status.UNSTABLE):
        raise ArithmeticError("a reference value has not converged")
    return result.values.astype(complex)


def _report(result: pfjax.Result, exact: np.ndarray) -> dict[str, Any]:
    status, physical = np.asarray(result.status), np.isfinite(exact).all(axis=1)
    good, error = status == pfjax.Status.OK, relative_error(np.asarray(result.values), exact)
    ratio = (abs(np.asarray(result.values) - exact) / np.asarray(result.error)).max(axis=1)
    in_double = good & np.isin(result.rung, [pfjax.Rung.DOUBLE, pfjax.Rung.FINE])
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


def _sample(name: str, count: int, seed: int) -> np.ndarray:
    if name in ("lhc", "decay"):
        return (lhc_points if name == "lhc" else decay_points)(count, seed)
    names = {"limits": limits.LIMITS, "decay_limits": limits.DECAY_LIMITS}[name]
    return np.array(
        [limits.point(limit, decade, seed) for limit in names for decade in limits.DECADES]
    )


def main(_: list[str]) -> int:
    jax.config.update("jax_enable_x64", True)
    folder, report = Path(_OUTPUT.value), {}
    for name in _SAMPLES.value:
        x = _sample(name, _POINTS.value, _SEED.value)
        region = "decay" if name.startswith("decay") else "production"
        results: dict[str, pfjax.Result[Any]] = {
            "evaluator": pfjax.evaluator(region=region)(x),
            "evaluator with rescue": pfjax.evaluator(region=region, rescue=True)(x),
            "evaluate": pfjax.evaluate(x, region=region, tuned=True),
            "evaluate in NumPy": pfjax.evaluate(x, region=region, tuned=False, rescue="double"),
        }
        exact = _reference(region, x)
        is_checked = np.any([r.rung == pfjax.Rung.DOUBLE_DOUBLE for r in results.values()], axis=0)
        is_checked[::_CHECKED_EVERY] = True
        with without_double_double():
            rows = x[is_checked]
            exact[is_checked] = cached(partial(_reference, region), rows, rows, folder)
        report[name] = {call: _report(result, exact) for call, result in results.items()}
        print(name, json.dumps(report[name]), flush=True)
        if name == "lhc":
            digits = {
                k: -np.log10(relative_error(np.asarray(r.values), exact))
                for k, r in results.items()
            }
            plots.stability(digits, folder / "stability.png")
    (folder / "stability.json").write_text(json.dumps(report, indent=1) + "\n")
    return int(any(counts["ok_but_wrong"] for part in report.values() for counts in part.values()))


if __name__ == "__main__":
    app.run(main)
