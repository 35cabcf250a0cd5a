"""The jobs of `bench.checkouts`. They use only public calls, so that any release can run them.

Each line of the standard input is a JSON list: the name of a job, and its arguments.
"""

import json
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any

import jax
import numpy as np

import pfjax

_W_GLUONS = [2, -1, -11, 12, 21, 21]
_Z_GLUONS = [2, -2, -11, 11, 21, 21]
_MU2 = 91.188**2


class Jobs:
    def __init__(self, clone: str, folder: str):
        self._load = cache(partial(pfjax.amplitudes.load, clone))
        self._folder = Path(folder)
        self._inputs = dict(np.load(self._folder / "inputs.npz"))
        self._call = cache(self._new_call)

    def _h2(self, pdg: list[int] = _W_GLUONS, rescue: bool = False) -> Callable[[Any], Any]:
        evaluator = self._load().evaluator(pdg, rescue=rescue)
        return lambda momenta: evaluator(momenta, _MU2)["H2"].sum()

    def _hard(self, boson: str, **options: Any) -> Callable[[], object]:
        arrays = (self._inputs[f"{boson}_{name}"] for name in ("p", "pdg", "mu2"))
        return partial(self._load().hard, *arrays, tuned=True, **options)

    def _new_call(self, name: str) -> Callable[[], object]:
        x = self._inputs["points"]
        p = self._inputs["events"]
        evaluate = partial(pfjax.evaluate, tuned=True)
        calls: dict[str, Callable[[], Callable[[], object]]] = {
            "evaluate_all": lambda: partial(evaluate, x, "all"),
            "evaluate_cyclic": lambda: partial(evaluate, np.tile(x, (4, 1)), "cyclic"),
            "evaluate_other_channel": lambda: partial(evaluate, self._inputs["crossed"], "cyclic"),
            "evaluate_24_orderings": lambda: partial(evaluate, x, "cyclic", ordering="all"),
            "evaluate_one_point": lambda: lambda: [evaluate(one, "cyclic") for one in x[:100]],
            "evaluate_1e-14": lambda: partial(evaluate, x[:100], "cyclic", tolerance=1e-14),
            "jit_all": lambda: partial(jax.jit(pfjax.evaluator("all")), x),
            "jit_cyclic": lambda: partial(jax.jit(pfjax.evaluator("cyclic")), np.tile(x, (4, 1))),
            "jit_cyclic_rescue": lambda: partial(
                jax.jit(pfjax.evaluator("cyclic", rescue=True)), x
            ),
            "hard_W": lambda: self._hard("W"),
            "hard_Z": lambda: self._hard("Z"),
            "hard_W_born": lambda: self._hard("W", loops=0),
            "jit_H2": lambda: partial(jax.jit(self._h2()), p),
            "jit_H2_Z": lambda: partial(jax.jit(self._h2(_Z_GLUONS)), p),
            "jit_H2_gradient": lambda: partial(jax.jit(jax.grad(self._h2())), p[:64]),
        }
        return calls[name]()

    def time(self, name: str) -> float:
        start = perf_counter()
        jax.block_until_ready(self._call(name)())
        return perf_counter() - start

    def write(self, call: str, source: str) -> str:
        """Return the output's path, or else why the file was refused."""
        output = self._folder / "output.npz"
        try:
            if call == "evaluate_file":
                pfjax.evaluate_file(source, output, mu2="ht/2")
            else:
                pfjax.reweight_file(source, self._load(), output)
        except pfjax.PfjaxError as error:
            return f"refused: {error}."
        return str(output)

    def compile_h2(self, variant: str) -> float:
        """Time the tracing and compiling of H2 for 256 events: "value", "gradient" or "rescue"."""
        h2 = self._h2(rescue=variant == "rescue")
        function = jax.jit(jax.grad(h2) if variant == "gradient" else h2)
        start = perf_counter()
        function.lower(self._inputs["events"][:256]).compile()
        return perf_counter() - start

    def first_points(self, functions: str) -> float:
        start = perf_counter()
        pfjax.evaluate(self._inputs["points"][:100], functions)
        return perf_counter() - start

    def first_reweight(self, source: str) -> float:
        start = perf_counter()
        pfjax.reweight_file(source, self._load(), self._folder / "output.lhe")
        return perf_counter() - start

    def first_h2(self, framework: str, count: int) -> float:
        """Time the first H2 and its first gradient outside `jit`, with the loading of the data."""
        momenta = self._inputs["events"][:count]
        if framework == "jax":
            start = perf_counter()
            h2 = self._h2()
            jax.block_until_ready((h2(momenta), jax.grad(h2)(momenta)))
            return perf_counter() - start
        import torch

        start = perf_counter()
        function: Any = pfjax.for_torch(self._load().evaluator(_W_GLUONS))
        function(torch.tensor(momenta, requires_grad=True), _MU2)["H2"].sum().backward()
        return perf_counter() - start


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    jobs = Jobs(*sys.argv[1:])
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(getattr(jobs, name)(*arguments)), flush=True)


if __name__ == "__main__":
    main()
