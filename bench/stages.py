"""Where the kernel's time and arithmetic go."""

import gzip
import json
import re
import tempfile
from collections import Counter
from math import prod
from pathlib import Path
from typing import Any

import jax
import numpy as np

import pfjax
from bench.common import lhc_points, yardstick
from pfjax._basis import quantities
from pfjax._engine import chunking, kernel, plan, runner
from pfjax._engine.rules import PROBES
from pfjax._machine import devices, sparse


def _operations(sums: sparse.Sums) -> int:
    if isinstance(sums, sparse.Sparse):
        first_level = prod(sums.coefficients.shape) * (1 + len(sums.operands))
        return first_level + sum(level.size for level in sums.levels)
    return sums.factors.size + len(sums.factors)


def _arithmetic(tables: plan.Tables, nodes: int) -> dict[str, int]:
    """Count the additions and multiplications that the tables ask for, padding included."""
    products = tables.letters.size * (nodes + PROBES) + PROBES * len(tables.origin3)
    products += tables.pairs.letter.size
    sums = sum(map(_operations, (tables.used2, tables.derivative3, tables.partners)))
    return {"pairs": nodes * (2 * products + sums), "weight4": _operations(tables.derivative4)}


def measure(functions: str) -> dict[str, Any]:
    request, device = quantities.functions(functions).request, devices.current()[0]
    grid, x = plan.grid_for(request, (0,), "tanh-sinh", 1e-9, from_waypoints=True), lhc_points(1024)
    tables = plan.plan(request, (0,), devices.uses_plain_form(device)).of_channel(0)
    size = chunking.chunk_sizes(device, devices.uses_plain_form(device), tables, grid.size)[1]
    with jax.enable_x64(True):
        program = runner.program(request, (0,), grid, device, size)
    pattern = r'%(\S+) = .*op_name="(?:[^"]*?/)?(' + "|".join(kernel.STAGES) + ")/"
    stage_of = dict(re.findall(pattern, program.as_text() or ""))
    pfjax.evaluate(x, functions, rescue=False, tuned=True)
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, create_perfetto_trace=True):
            pfjax.evaluate(x, functions, rescue=False, tuned=True)
        events = json.loads(gzip.decompress(next(Path(folder).rglob("perfetto*.gz")).read_bytes()))
    seconds = Counter[str]()
    for event in events["traceEvents"]:
        name = event.get("args", {}).get("hlo_op")
        if name and not name.startswith(("while", "jit_", "call")):  # these contain the others
            seconds[stage_of.get(name, "other")] += event["dur"] / 1e6 / len(x)
    peak = 2 * 512**3 / yardstick()
    counts = _arithmetic(tables, grid.size)
    memory = program.memory_analysis()
    assert memory is not None
    return {
        "nodes": grid.size,
        "share_of_time": {name: spent / seconds.total() for name, spent in seconds.most_common()},
        "operations_a_point": counts,
        "share_of_counted_arithmetic": {
            name: n / sum(counts.values()) for name, n in counts.items()
        },
        "rate_over_matrix_product": {
            name: n / seconds[name] / peak for name, n in counts.items() if seconds[name]
        },
        "matrix_product_gigaflops": peak / 1e9,
        "table_bytes": int(sum(np.asarray(array).nbytes for array in jax.tree.leaves(tables))),
        "working_bytes_a_point": memory.temp_size_in_bytes // size,
    }
