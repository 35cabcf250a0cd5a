"""What `--exact_fraction` saves, and what it costs in accuracy.

    python -m bench.surrogates antares-results W.lhe Z.lhe

The part `speed` runs the command on one core, on distinct events that are smeared from those of
the first file. `variance` tests the default surrogate on events that it was not trained on. `seeds`
compares many estimates of the last file with its exact weights.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from absl import app, flags

import pfjax
from bench import common, events
from pfjax.amplitudes import Amplitudes

_TURNS = 2  # of each timed command; the shortest time counts
_TRAINING = 500  # events, in the parts `variance` and `seeds`
_BOSON_PT_EDGES = (20, 35, 55, 90)  # GeV


def _write_smeared(source: str, target: Path, count: int) -> None:
    original = pfjax.read_events(source)
    chosen = original[np.random.default_rng(0).integers(len(original), size=count)]
    momenta = events.smeared(chosen.momenta, seed=0)
    events.write(target, momenta, chosen.pdg, 1, 1.0, chosen.generator_alpha_s)


def _command(clone: str, source: Path, output: Path, *flags: str) -> dict[str, float]:
    words = "reweight", str(source), f"--amplitudes={clone}", f"--output={output}", *flags
    command = [sys.executable, "-m", "pfjax", *words, "--noprogress"]
    seconds, megabytes = common.cost(subprocess.Popen(command, stdout=sys.stderr))
    return {"seconds": seconds, "peak_megabytes": megabytes}


def _two_loops(output: Path) -> list[float]:
    with np.load(output) as arrays:
        return list(json.loads(arrays["settings"].item())["cross_sections"]["2loop"])


def speed(clone: str, files: list[str]) -> dict[str, Any]:
    """Time whole commands with a warm cache. The exact run and the estimate take turns."""
    figures: dict[str, Any] = {}
    estimating = f"--exact_fraction={_FRACTION.value}"
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        full = folder / "full.lhe"
        quarter = folder / "quarter.lhe"
        # A child's peak memory starts at its parent's, so another process makes the events.
        if not os.fork():
            _write_smeared(files[0], full, _EVENTS.value)
            _write_smeared(files[0], quarter, _EVENTS.value // 4)
            os._exit(0)
        os.wait()
        _command(clone, quarter, folder / "warm.npz", estimating)
        figures["a_quarter_of_the_events"] = _command(clone, quarter, folder / "q.lhe", estimating)
        for ending in ("npz", "lhe"):
            runs = {f"exact.{ending}": (), f"estimate.{ending}": (estimating,)}
            turns = [
                [_command(clone, full, folder / name, *words) for name, words in runs.items()]
                for _ in range(_TURNS)
            ]
            exact, estimate = (
                min(run, key=itemgetter("seconds")) for run in zip(*turns, strict=True)
            )
            ratio = estimate["seconds"] / exact["seconds"]
            figures[ending] = {"exact": exact, "estimate": estimate, "time_ratio": ratio}
        exact_pb, estimate_pb = (_two_loops(folder / f"{run}.npz") for run in ("exact", "estimate"))
    figures["two_loops"] = {"exact": exact_pb, "estimate": estimate_pb}
    figures["error_growth"] = estimate_pb[1] / exact_pb[1] - 1
    return figures


def variance_cut(vjj: Amplitudes, sample: pfjax.EventArrays, scheme: str) -> dict[str, float]:
    """Return the variance of the two-loop term over that of its residual, on held-out events."""
    training = sample[:_TRAINING]
    held_out = sample[_TRAINING:]
    surrogate = vjj.fit_surrogate(training.momenta, training.pdg, training.mu2)
    arrays = held_out.momenta, held_out.pdg, held_out.mu2
    exact = vjj.hard(*arrays, scheme=scheme)["H2"]
    predicted = np.asarray(surrogate(vjj.surrogate_inputs(*arrays, scheme=scheme).values))
    is_predicted = np.isfinite(predicted)
    term, residual = (held_out.alpha_s**2 * [exact, exact - predicted])[:, is_predicted]
    return {"cut": term.var() / residual.var(), "share_unlike": 1 - is_predicted.mean()}


def variance(clone: str, files: list[str]) -> dict[str, Any]:
    vjj = pfjax.amplitudes.load(clone)
    return {
        f"{Path(path).name} {scheme}": variance_cut(vjj, pfjax.read_events(path), scheme)
        for path in files
        for scheme in ("msbar", "catani")
    }


def always_zero(inputs: np.ndarray) -> np.ndarray:
    return np.zeros(len(inputs))


def over_seeds(vjj: Amplitudes, source: str, count: int, **options: Any) -> dict[str, Any]:
    """Compare runs with `exact_fraction=0.1` to the exact one, in all and by the boson's pT.

    A `pull` is the mean deviation over its own error. A `scatter_over_stated` is the root mean
    square of the deviations over that of the stated added errors. The first entry is the total.
    """
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out.npz"

        def run(**arguments: Any) -> tuple[dict[str, np.ndarray], Any]:
            summary = pfjax.reweight_file(source, vjj, output, **arguments)
            with np.load(output) as arrays:
                return dict(arrays), summary

        exact, exact_summary = run()
        jets = exact["momenta"][np.isin(abs(exact["pdg"]), (1, 2, 3, 4, 5, 21))].reshape(-1, 4, 4)
        bins = np.digitize(np.hypot(*jets[:, 2:, 1:3].sum(axis=1).T), _BOSON_PT_EDGES)
        deviations = []
        variances = []
        for seed in range(count):
            arrays, summary = run(
                exact_fraction=0.1, training_events=_TRAINING, seed=seed, **options
            )
            total = summary.cross_sections["2loop"][0] - exact_summary.cross_sections["2loop"][0]
            change = arrays["reweighted"][:, 1] - exact["reweighted"][:, 1]
            deviations.append([total, *np.bincount(bins, change)])
            stated = summary.estimates.added_errors["2loop"]
            variances.append([stated**2, *np.bincount(bins, arrays["added_variance"])])
    scatter = np.sqrt(np.mean(np.square(deviations), axis=0))
    return {
        "pull": (np.mean(deviations, axis=0) / scatter * np.sqrt(count)).tolist(),
        "scatter_over_stated": (scatter / np.sqrt(np.mean(variances, axis=0))).tolist(),
        "scatter_in_pb": scatter[0],
    }


def seeds(clone: str, files: list[str]) -> dict[str, Any]:
    vjj = pfjax.amplitudes.load(clone)
    return {
        "default": over_seeds(vjj, files[-1], _SEEDS.value),
        "always_zero": over_seeds(vjj, files[-1], _SEEDS.value, surrogate=always_zero),
    }


_PARTS = {"speed": speed, "variance": variance, "seeds": seeds}


def main(arguments: list[str]) -> None:
    if len(arguments) < 3:
        raise app.UsageError("give a clone of antares-results, and then the event files")
    clone, *files = arguments[1:]
    common.pin(1)
    warnings.simplefilter("ignore")  # every run would warn that a sample is merged
    for name in sorted(_CHOSEN.value, key=list(_PARTS).index):
        print(name, json.dumps(_PARTS[name](clone, files)), flush=True)


if __name__ == "__main__":
    _CHOSEN = flags.DEFINE_list("parts", list(_PARTS), "The measurements to make.")
    _EVENTS = flags.DEFINE_integer("events", 100_000, "The events of the part speed.")
    _FRACTION = flags.DEFINE_float("exact_fraction", 0.05, "That of the part speed.")
    _SEEDS = flags.DEFINE_integer("seeds", 200, "The runs of the part seeds.")
    app.run(main)
