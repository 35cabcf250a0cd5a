"""The measurements. `python -m bench` runs each in a process of its own, and this prints it."""

import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import pfjax
from bench import stages
from bench.baseline import Baseline
from bench.common import (
    best_time,
    decay_points,
    in_channel,
    lhc_points,
    peak_megabytes,
    relative_error,
    reordered,
    yardstick,
)
from pfjax._kinematics.regions import PRODUCTION
from pfjax._runs import reading
from pfjax._runs.summary import Summary

Figures = dict[str, Any]

_ROUNDS = 3


class Job(NamedTuple):
    call: Callable[[np.ndarray], pfjax.Result]
    points: np.ndarray


def _time(seconds: float) -> Figures:
    return {"seconds": seconds, "yardsticks": seconds / yardstick()}


def _rates(jobs: dict[str, Job]) -> Figures:
    """Time the jobs and the yardstick in turn, so that a busy machine slows them alike."""
    points = {name: job.points for name, job in jobs.items()}
    results = {name: call(points[name]) for name, (call, _) in jobs.items()}
    units, batches, singles = [], defaultdict(list), defaultdict(list)
    for _ in range(_ROUNDS):
        for name, (call, _) in jobs.items():
            units.append(yardstick())
            batches[name].append(best_time(partial(call, points[name]), 1))
            singles[name].append(best_time(partial(call, points[name][0]), 4))
    return {
        name: {
            "points_a_yardstick": len(points[name]) * min(units) / min(batches[name]),
            "one_point_yardsticks": min(singles[name]) / min(units),
            "seconds_a_point": min(batches[name]) / len(points[name]),
            "one_point_seconds": min(singles[name]),
            "retried": float(np.mean(result.rung != pfjax.Rung.DOUBLE)),
            "still_flagged": float(np.mean(result.status != 0)),
        }
        for name, result in results.items()
    }


def _functions(functions: str, **options: Any) -> Job:
    count = 2000 if functions == "all" or "ordering" in options else 10000
    sample = decay_points if options.get("region") == "decay" else lhc_points
    return Job(partial(pfjax.evaluate, functions=functions, tuned=True, **options), sample(count))


def throughput() -> Figures:
    jobs = {name: _functions(name) for name in ("all", "cyclic", "F[4,100]")}
    jobs |= {f"{name}, decay": _functions(name, region="decay") for name in ("all", "cyclic")}
    jobs["cyclic, 24 orderings"] = _functions("cyclic", ordering="all")
    jobs["zzz masters"] = Job(partial(pfjax.master_integrals, family="zzz"), lhc_points(5000))
    return _rates(jobs)


def channels() -> Figures:
    """The cyclic set, with the sample taken to each channel."""
    job = _functions("cyclic")
    return _rates({k: job._replace(points=in_channel(job.points, k)) for k in PRODUCTION.channels})


def evaluators() -> Figures:
    """Jitted, for all six channels, on points that are spread over them."""
    x, orderings, figures = lhc_points(2048), list(PRODUCTION.channels.values()), {}
    x = np.array([reordered(x[k : k + 1], orderings[k % 6])[0] for k in range(len(x))])
    with jax.enable_x64(True):
        for name in ("cyclic", "all"):
            for rescue in (False, True):
                f = jax.jit(pfjax.evaluator(name, rescue=rescue))
                first = best_time(partial(f, x), 1)
                seconds = best_time(partial(f, x), 5) / len(x)
                figures[name + ", with rescue" * rescue] = {
                    "seconds_a_point": seconds,
                    "first_call_seconds": first,
                    "points_a_yardstick": yardstick() / seconds,
                    "first_call_yardsticks": first / yardstick(),
                    "flagged": float(np.mean(f(x).status != 0)),
                }
    return figures


def double_double() -> Figures:
    """The time for a point, and the number of points at each precision level."""
    x, figures = lhc_points(200), {}
    for name in ("cyclic", "all"):
        for option in ({"tolerance": 1e-14}, {"precision": 24}):
            call = partial(pfjax.evaluate, x, name, **option)
            rungs = np.bincount(call().rung).tolist()
            figures[f"{name}, {option}"] = _time(best_time(call, 1) / len(x)) | {"rungs": rungs}
    return figures


def event_files(*paths: str) -> Figures:
    """The points of all these files together, in units of (HT / 2)^2."""
    blocks = [
        block for path in paths for block in reading.blocks(path, 1024, False, "ht/2", Summary())
    ]
    x = np.concatenate([block.points / block.mu2[:, None] for block in blocks])
    jobs = {name: _functions(name) for name in ("all", "cyclic")}
    jobs["cyclic, 24 orderings"] = _functions("cyclic", ordering="all")
    return _rates({name: job._replace(points=x) for name, job in jobs.items()})


def options() -> Figures:
    settings: dict[str, Figures] = {
        ", tolerance 1e-6": {"tolerance": 1e-6},
        ", tolerance 1e-3": {"tolerance": 1e-3},
        ", gauss-legendre": {"rule": "gauss-legendre"},
    }
    return _rates(
        {
            name + words: _functions(name, **setting)
            for name in ("all", "cyclic")
            for words, setting in settings.items()
        }
    )


def baseline() -> Figures:
    """DOP853 gets the loosest tolerance at which all of twelve points meet 1e-9."""
    x, solver = lhc_points(12), Baseline()
    exact = pfjax.evaluate(x, tolerance=1e-10).values
    for tolerance in (1e-9, 1e-10, 1e-11, 1e-12, 1e-13):
        errors = relative_error(np.array([solver(point, tolerance) for point in x]), exact)
        if errors.max() <= 1e-9:
            break
    else:
        raise ArithmeticError(f"DOP853 is off by {errors.max():.0e} at its tightest tolerance")
    seconds = best_time(lambda: [solver(point, tolerance) for point in x], 2) / len(x)
    rates = {"points_a_yardstick": yardstick() / seconds, "seconds_a_point": seconds}
    return rates | {"solver_tolerance": tolerance, "worst_error": errors.max()}


def precision() -> Figures:
    x, figures = lhc_points(5), {}
    for name in ("quad", "octuple"):
        pfjax.evaluate(x[0], precision=name)
        seconds = [best_time(partial(pfjax.evaluate, point, precision=name), 1) for point in x]
        figures[name] = _time(float(np.median(seconds)))
    return figures


def anywhere() -> Figures:
    """The masters with region="any" in quad: the slowest of four ordinary points."""
    points = (
        lhc_points(1)[0],
        decay_points(1)[0],
        [-1.5, -3.4, 1.75, 1.2, -2.1, 3.875],
        [-4.875, -0.875, -7, -2.75, -0.125, -6],
    )
    figures = {}
    for family in ("1L", "mzz", "zmz", "zzz"):
        call = partial(pfjax.master_integrals, family=family, precision="quad", region="any")
        figures[family] = _time(max(best_time(partial(call, x), 1) for x in points))
    return figures


def jacobian() -> Figures:
    x, jets, figures = lhc_points(512), decay_points(512), {}
    with jax.enable_x64(True):
        for name in ("cyclic", "all"):
            f, decay = pfjax.evaluator(name), jax.jit(pfjax.evaluator(name, region="decay"))
            values, slopes = jax.jit(f), jax.jit(jax.vmap(jax.jacfwd(lambda x, f=f: f(x).values)))
            seconds = [best_time(partial(program, x), 4) for program in (values, slopes)]
            figures[name] = {
                "jacobian_over_values": seconds[1] / seconds[0],
                "decay_rate_over_production": seconds[0] / best_time(partial(decay, jets), 4),
            }
    return figures


def first_call(functions: str) -> Figures:
    x = lhc_points(100)
    first = best_time(lambda: pfjax.evaluate(x, functions), 1)
    lists = [np.random.default_rng(k).choice(pfjax.labels(), 8, replace=False) for k in range(10)]
    further = best_time(lambda: [pfjax.evaluate(x[0], chosen.tolist()) for chosen in lists], 1)
    tuning = best_time(lambda: pfjax.evaluate(x, functions, tuned=True), 1)
    seconds = {"first_100_points": first, "ten_further_lists": further, "tuning": tuning}
    return {name: _time(duration) for name, duration in seconds.items()}


def batch(count: str) -> Figures:
    x = lhc_points(int(count))
    pfjax.evaluate(x[:1], tuned=True)
    before, results = peak_megabytes(), []
    seconds = best_time(lambda: results.append(pfjax.evaluate(x, tuned=True)), 1)
    size = (results[0].values.nbytes + results[0].error.nbytes) / 1e6
    return _time(seconds) | {
        "megabytes_beyond_result": max(before, peak_megabytes() - size),
        "rungs": np.bincount(results[0].rung, minlength=len(pfjax.Rung)).tolist(),
    }


def seconds_for_all() -> Figures:
    x = lhc_points(4000)
    return {"seconds": best_time(lambda: pfjax.evaluate(x))}


def _event_file(folder: str, count: int) -> Path:
    """Write W -> e nu + 2 gluon events as MadGraph does; the same 1,000 are repeated."""
    events = ""
    for p in pfjax.sample_momenta(1000):
        rows = [(2, -1, 0, -p[3], 0), (-1, -1, 0, -p[4], 0), (24, 2, 1, p[0], 80.379)]
        rows += [(code, 1, 3, p[0] / 2, 0) for code in (-11, 12)]
        rows += [(21, 1, 1, jet, 0) for jet in p[1:3]]
        events += "<event>\n 7 1 +1.0000000e+00 1.00000000e+02 7.54677100e-03 1.18000000e-01\n"
        for code, status, mother, (e, x, y, z), mass in rows:
            reals = " ".join(f"{v:+.10e}" for v in (x, y, z, e, mass))
            events += (
                f"{code:9} {status:2} {mother:4} {mother:4}    0    0 {reals} 0.0e+00 9.0e+00\n"
            )
        events += "</event>\n"
    path = Path(folder) / "events.lhe"
    with path.open("w") as file:
        file.writelines(
            ["<LesHouchesEvents>\n", *[events] * (count // 1000), "</LesHouchesEvents>\n"]
        )
    return path


def reader() -> Figures:
    count = 20_000
    with tempfile.TemporaryDirectory() as folder:
        path = str(_event_file(folder, count))
        seconds = best_time(lambda: list(reading.blocks(path, 1024, False, "ht/2", Summary())))
    return {
        "events_a_yardstick": count * yardstick() / seconds,
        "seconds_an_event": seconds / count,
    }


def file_memory(count: str) -> Figures:
    """Stream Les Houches events to HDF5."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = _event_file(folder, int(count)), Path(folder) / "values.h5"
        summary = pfjax.evaluate_file(source, output, "cyclic", mu2="event")
    return {"events": summary.evaluated, "peak_megabytes": peak_megabytes()}


def machine() -> Figures:
    device = jax.devices()[0]
    return {"yardstick_seconds": yardstick(), "device": device.device_kind, "jax": jax.__version__}


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    print(json.dumps((stages.measure if name == "stages" else globals()[name])(*arguments)))
