"""Compile the programs for an A100 with XLA's CUDA compiler, which needs no GPU.

Nothing runs. The figures are the kernels that a chunk launches and the bytes that they write.
The exit code is 1 if a program passes its limit.
"""

import json
import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib import metadata
from math import prod
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from absl import app, flags

_POINTS, _MEMORY = 256, 42_331_013_120
_LIMITS = {"cyclic": (160, 0.6), "all": (160, 2.5)}  # kernels, and megabytes written a point

# NVIDIA's figures for the A100-SXM4-40GB, in the fields of XLA's GpuDeviceInfoProto.
_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": _MEMORY,
    "memory_bandwidth": 1_555_200_000_000,
    "l2_cache_size": 40 << 20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 << 10,
    "shared_memory_per_block_optin": 163 << 10,
    "shared_memory_per_core": 164 << 10,
    "registers_per_block_limit": 1 << 16,
    "registers_per_core_limit": 1 << 16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
_TARGET = (
    f"gpu_device_info {{ {' '.join(f'{name}: {value}' for name, value in _A100.items())} }} "
    'platform_name: "CUDA" dnn_version_info { major: 9 minor: 12 } device_description_str: "A100"'
)

Program = tuple[Callable[..., Any], Any, int]  # a function, its arguments' shapes, and its points


def _evaluator(functions: str, region: str = "production", rescue: str = "") -> Program:
    import numpy as np

    import pfjax

    channels = ["45"] if region == "production" else None
    f = pfjax.evaluator(functions, channels=channels, wide=True, region=region, rescue=bool(rescue))
    return f, [np.zeros((_POINTS, 6))], _POINTS


def _evaluate(functions: str, size: str, region: str = "production", ordering: str = "") -> Program:
    """Return the program of `pfjax.evaluate` at its `small` or `full` chunk."""
    from pfjax._basis import quantities
    from pfjax._engine import chunking, plan, runner
    from pfjax._kinematics import permutations, regions

    orderings = permutations.several(ordering) if ordering else None
    request = quantities.functions(functions).in_region(regions.named(region), orderings).request
    grid = plan.grid_for(request, (0,), "tanh-sinh", 1e-9, from_waypoints=True)
    card = SimpleNamespace(memory_stats=lambda: {"bytes_limit": _MEMORY * 3 // 4})
    sizes = chunking.chunk_sizes(card, True, plan.plan(request, (0,), True).tables, grid.size)
    count = sizes[("small", "full").index(size)]
    return *runner.signature(request, (0,), grid, True, count), count


def _refined(functions: str) -> Program:
    """Return the program of `pfjax.evaluate` in double-double."""
    from pfjax._basis import quantities
    from pfjax._engine import in_double_double, rules

    request = quantities.functions(functions).request
    return *in_double_double.signature(
        request, rules.double_double_grid(1e-14), True
    ), in_double_double.chunk_size(True)


def _hard(kind: str, part: str) -> Program:
    """Return the `rational` or `refined` part of `hard`; or the evaluator, `whole` or `rescue`."""
    import numpy as np

    import pfjax
    from bench import events
    from pfjax._arithmetic.compensated import Pair
    from pfjax._arithmetic.double import DOUBLE
    from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
    from pfjax._driver import host
    from pfjax._driver.problem import CONTRACTION_BLOCK
    from pfjax._engine import in_double_double
    from pfjax._engine.integrals import Integrals
    from pfjax.amplitudes._numbers import partials

    pdg = {"gluons": [2, -1, -11, 12, 21, 21], "quarks": [2, 3, -11, 12, 1, 3]}[kind]
    vjj = pfjax.amplitudes.load(_AMPLITUDES.value)
    evaluator = vjj.evaluator(pdg, wide=True, rescue=part == "rescue")
    if part in ("whole", "rescue"):
        return partial(evaluator, mu2=1.0), [np.zeros((_POINTS, 6, 4))], _POINTS

    (problem,) = evaluator.kinds
    arithmetic = DOUBLE if part == "rational" else DOUBLE_DOUBLE
    count = CONTRACTION_BLOCK if part == "rational" else in_double_double.chunk_size(True)
    numbers = np.column_stack([np.ones(count), events.sample(count).reshape(count, -1)])
    inputs = problem.screen(Pair(numbers, 0 * numbers), None).inputs
    zeros = np.zeros((count, 2, partials.function_count(problem.data, problem.target.images)))
    functions = Integrals(arithmetic.constants(zeros), zeros[:, 0])
    arrays = problem.kinematics(arithmetic, inputs).details, functions
    tables = problem.contraction.tables(arithmetic, is_plain=True)
    function = partial(host.contract_in_plain_form, problem.contraction, arithmetic)
    return function, [tables, *arrays], count


_BUILDERS: dict[str, Callable[..., Program]] = {
    "evaluator": _evaluator,
    "evaluate": _evaluate,
    "refined": _refined,
    "hard": _hard,
}
_FUNCTIONS = [
    *(f"evaluator/{name}{region}" for region in ("", "/decay") for name in _LIMITS),
    *(f"evaluate/{name}/{size}" for name in _LIMITS for size in ("small", "full")),
    "evaluate/cyclic/full/decay",
    "evaluate/cyclic/full/production/all",
    *(f"refined/{name}" for name in _LIMITS),
    "evaluator/cyclic/production/rescue",
]
_WEIGHTS = [
    f"hard/{kind}/{part}"
    for kind in ("gluons", "quarks")
    for part in ("rational", "refined", "whole", "rescue")
]

_PROGRAMS = flags.DEFINE_list("programs", None, f"Some of {', '.join(_FUNCTIONS + _WEIGHTS)}.")
_AMPLITUDES = flags.DEFINE_string("amplitudes", None, "A clone of antares-results, for hard/...")
_COMPILER = flags.DEFINE_string("compiler", "build/cuda", "The compiler's folder; pip fills it.")


def _device(folder: Path) -> Any:
    plugin = folder / "jax_plugins/xla_cuda13/xla_cuda_plugin.so"
    if not plugin.exists():
        packages = [f"jax-cuda13-pjrt=={metadata.version('jax')}"]
        packages += [f"nvidia-{name}==13.0.*" for name in ("cuda-nvcc", "nvvm")]
        install = "-m", "pip", "install", "-q", "--no-deps", f"--target={folder}"
        subprocess.run([sys.executable, *install, *packages], check=True)
    flag = f"--xla_gpu_cuda_data_dir={folder}/nvidia/cu13"
    os.environ.update(JAX_PLATFORMS="cpu", XLA_FLAGS=f"{flag} {os.environ.get('XLA_FLAGS', '')}")
    from jax._src import xla_bridge
    from jax.experimental import topologies

    xla_bridge.register_plugin("cuda", library_path=str(plugin))
    return topologies.get_topology_desc(
        platform="cuda", target_config=_TARGET, topology="1x1x1"
    ).devices[0]


def _figures(program: Program, device: Any) -> dict[str, Any]:
    import jax

    function, arguments, points = program
    sharding = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arguments
    )
    compiled = jax.jit(function).lower(*shapes).compile()
    text, memory = compiled.as_text() or "", compiled.memory_analysis()
    launches = [m[1] for m in re.finditer(r" = (.+?) (fusion|custom-call)\(", text)]
    arrays = re.findall(r"([a-z]+)(\d*)\[([\d,]*)\]", "".join(launches))
    bits = sum(
        int(width or 8) * prod(map(int, re.findall(r"\d+", shape))) for _, width, shape in arrays
    )
    assert memory is not None
    return {
        "points": points,
        "kernels": len(launches),
        "megabytes_written_a_point": round(bits / 8e6 / points, 3),
        "megabytes_held_a_point": round(memory.temp_size_in_bytes / 1e6 / points, 3),
        "loops": text.count(" while("),  # the figures count each body once
    }


def main(_: list[str]) -> int:
    device, passed = _device(Path(_COMPILER.value).resolve()), True
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    for name in _PROGRAMS.value or _FUNCTIONS + _WEIGHTS * bool(_AMPLITUDES.value):
        builder, *arguments = name.split("/")
        figures = _figures(_BUILDERS[builder](*arguments), device)
        if (
            builder != "refined"
            and arguments[0] in _LIMITS
            and not {"all", "rescue"} & {*arguments[1:]}
        ):
            kernels, written = _LIMITS[arguments[0]]
            figures["within_limits"] = (
                figures["kernels"] <= kernels and figures["megabytes_written_a_point"] <= written
            )
        passed &= figures.get("within_limits", True)
        print(name, json.dumps(figures), flush=True)
    return int(not passed)


if __name__ == "__main__":
    app.run(main)
