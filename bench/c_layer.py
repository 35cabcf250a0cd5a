"""The C layer as a shared library, for the tests and the benchmarks.

    python -m bench.c_layer antares-results W.lhe

gives the cost of single events and of batches from C, on one core.
"""

import ctypes
import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pfjax
from bench import common
from bench.common import best_time, yardstick


def build(folder: Path) -> Any:
    subprocess.run(
        [sys.executable, "-m", "pfjax", "bindings", folder], check=True, stdout=sys.stderr
    )
    words = "cc -std=c99 -Wall -Wextra -Werror -shared -fPIC pfjax.c -o libpfjax.so"
    subprocess.run(words.split(), cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "libpfjax.so"))
    library.pfjax_open.restype = ctypes.c_void_p
    for name in ("error", "label", "weights_label", "status_text"):
        getattr(library, f"pfjax_{name}").restype = ctypes.c_char_p
    return library


class Handle:
    def __init__(self, library: Any, flags: str):
        self._library, self._handle = library, ctypes.c_void_p(library.pfjax_open(flags.encode()))
        self.labels = self._labels(library.pfjax_size, library.pfjax_label)
        self.weight_labels = self._labels(library.pfjax_weights_size, library.pfjax_weights_label)

    def _labels(self, size: Any, label: Any) -> list[str]:
        return [label(self._handle, ctypes.c_size_t(k)).decode() for k in range(size(self._handle))]

    @property
    def error(self) -> str:
        return (self._library.pfjax_error(self._handle) or b"").decode()

    def _call(self, function: Any, kind: type, size: int, *inputs: Any) -> tuple[Any, ...]:
        """An input of None is a null pointer."""
        shape = len(inputs[0]), size
        outputs: tuple[np.ndarray, ...] = (
            np.zeros(shape, kind),
            np.zeros(shape),
            np.empty(shape[0], np.intc),
        )
        pointers = [
            None if a is None else np.ascontiguousarray(a).ctypes.data_as(ctypes.c_void_p)
            for a in inputs + outputs
        ]
        return function(self._handle, ctypes.c_size_t(shape[0]), *pointers), *outputs

    def evaluate(self, x: np.ndarray, mu2: np.ndarray) -> tuple[Any, ...]:
        """Return the call's code, and the values, errors and statuses."""
        return self._call(self._library.pfjax_evaluate, complex, len(self.labels), x, mu2)

    def hard(self, momenta: np.ndarray, pdg: np.ndarray, mu2: np.ndarray) -> tuple[Any, ...]:
        return self._call(
            self._library.pfjax_hard, float, len(self.labels), momenta, pdg.astype(np.intc), mu2
        )

    def weights(
        self,
        momenta: np.ndarray,
        pdg: np.ndarray,
        mu2: np.ndarray,
        alpha_s: np.ndarray | None = None,
    ) -> tuple[Any, ...]:
        inputs = momenta, pdg.astype(np.intc), mu2, alpha_s
        return self._call(self._library.pfjax_weights, float, len(self.weight_labels), *inputs)

    def close(self) -> None:
        self._library.pfjax_close(self._handle)


def _costs(in_c: Any, in_python: Any, *arrays: np.ndarray) -> dict[str, float]:
    def one_by_one() -> None:
        for k in range(min(1000, len(arrays[0]))):
            if in_c(*(array[k : k + 1] for array in arrays))[0]:
                raise ChildProcessError("the call from C failed")

    batches = [
        [best_time(partial(call, *arrays), 1) for call in (in_c, in_python)] for _ in range(4)
    ]
    single = best_time(one_by_one, 2) / min(1000, len(arrays[0]))
    return {
        "one_at_a_time_seconds": single,
        "one_at_a_time_yardsticks": single / yardstick(),
        "batch_over_python": np.divide(*np.min(batches, 0)),
    }


def main(clone: str, events: str) -> None:
    from bench.events import read

    common.pin(1)
    with tempfile.TemporaryDirectory() as folder:
        library, x = build(Path(folder)), common.lhc_points(8192)
        cyclic, hard = (
            Handle(library, f) for f in ("--functions=cyclic", f"--amplitudes='{clone}'")
        )
        figures = {
            "cyclic": _costs(
                cyclic.evaluate,
                lambda x, mu2: pfjax.evaluate(x, "cyclic", mu2=mu2),
                x,
                np.ones(len(x)),
            ),
            "hard": _costs(hard.hard, pfjax.amplitudes.load(clone).hard, *read(events)),
            "weights": _costs(hard.weights, pfjax.amplitudes.load(clone).weights, *read(events)),
        }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
