"""The cost of tracing and compiling H2 for 256 events, on one core, with no cache.

python -m bench.compiling antares-results [gradient] [rescue] [older_emitters]
"""

import json
import sys
from time import perf_counter
from typing import Any

import jax

import pfjax
from bench import common, events


def main(clone: str, *words: str) -> None:
    common.pin(1)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    f = pfjax.amplitudes.load(clone).evaluator(events.W_GLUONS, rescue="rescue" in words)

    def two_loops(momenta: jax.Array) -> jax.Array:
        return f(momenta, 91.188**2)["H2"].sum()

    options: Any = {"xla_cpu_use_fusion_emitters": False} if "older_emitters" in words else None
    p, start = events.sample(256), perf_counter()
    program = (
        jax.jit(jax.grad(two_loops) if "gradient" in words else two_loops).lower(p).compile(options)
    )
    seconds, megabytes, unit = perf_counter() - start, common.peak_megabytes(), common.yardstick()
    rate = len(p) * unit / common.best_time(lambda: program(p))
    print(
        json.dumps(
            {"yardsticks": seconds / unit, "megabytes": megabytes, "events_a_yardstick": rate}
        )
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
