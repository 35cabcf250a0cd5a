"""The benchmarks' figures."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def speed(results: dict[str, Any], path: Path) -> None:
    figure = Figure((13, 3.8), layout="constrained")
    rates, shares, batches = figure.subplots(1, 3)
    rows = results.get("options", {}) | results.get("throughput", {})
    if "baseline" in results:
        rows["all, SciPy DOP853"] = results["baseline"]
    bars = rates.barh(list(rows), [row["points_a_yardstick"] for row in rows.values()], log=True)
    rates.bar_label(bars, fmt="%.3g")
    rates.set(xlabel="points a yardstick, one core", xmargin=0.2)
    times = results.get("stages", {}).get("all", {}).get("share_of_time", {})
    shares.barh(list(times), list(times.values()))
    shares.set(xlabel="share of the kernel's time, all functions")
    sizes = results.get("batch", {})
    batches.loglog(
        list(sizes), [row["yardsticks"] for row in sizes.values()], "o-", label="yardsticks"
    )
    memory = [row["megabytes_beyond_result"] for row in sizes.values()]
    batches.loglog(list(sizes), memory, "s-", label="peak MB beyond the result")
    batches.set(xlabel="points in the batch")
    batches.legend()
    figure.savefig(path, dpi=100)


def stability(digits: dict[str, np.ndarray], path: Path) -> None:
    figure = Figure((6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for label, correct in digits.items():
        axes.stairs(*np.histogram(np.clip(correct, 4, 15), np.arange(4, 15.1, 0.25)), label=label)
    axes.axvline(9, color="grey", linestyle=":", label="default tolerance")
    axes.set(
        xlabel="correct digits of the worst of the 856 functions", ylabel="points", yscale="log"
    )
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=100)
