"""What a Python user would write: SciPy's DOP853 on the same equations, with sparse matrices."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from pfjax import _letters, _path, _regions, _tables
from pfjax._system import WEIGHTS, Request, system
from pfjax.generated.integrands import LETTERS

_IMAGINARY_STEP = 1e-30


def _coordinates(x: Any) -> np.ndarray:
    return np.array(
        _path.coordinates(np, _regions.derived(_regions.invariants(np.array(x, float))))
    )


class Baseline:
    """All 856 functions at a point of the channel 45 -> 123."""

    def __init__(self) -> None:
        needed = system(Request(tuple(range(856))), 0)
        letters = _letters.ordered(LETTERS)
        place = np.zeros(max(letters) + 1, dtype=int)
        place[list(letters)] = np.arange(len(letters))
        offsets = np.cumsum([0, *map(len, needed.components)])
        tables, size = needed.derivatives, offsets[-1]
        rows = np.concatenate([offsets[w] + tables[w].rows for w in WEIGHTS[1:]])
        keys = [
            place[needed.letters[w]] * size + offsets[w - 1] + tables[w].columns
            for w in WEIGHTS[1:]
        ]
        pairs, columns = np.unique(np.concatenate(keys), return_inverse=True)
        self._letter, self._lower = np.divmod(pairs, size)
        entries = np.concatenate([tables[w].floats for w in WEIGHTS[1:]])
        self._matrix = csr_array((entries, (rows, columns)), shape=(size, len(pairs)))
        outputs = needed.outputs
        self._outputs = csr_array(
            (outputs.floats, (outputs.rows, outputs.columns)), shape=(len(outputs), size)
        )
        self._initial = np.array(
            [v for w in WEIGHTS for v in _tables.base_values(w, needed.components[w])], float
        )
        self._groups = [
            (function, coefficients, [list(map(_path.QUANTITIES.index, own)) for own in operands])
            for function, coefficients, operands in _letters.groups(letters)
        ]

    def __call__(self, x: Any, tolerance: float) -> np.ndarray:
        start = _coordinates(_tables.base_point())
        step = _coordinates(x) - start

        def slope(t: float, y: np.ndarray) -> np.ndarray:
            found = _path.quantities(np, start + (t + 1j * _IMAGINARY_STEP) * step)
            q = np.array([found[name] for name in _path.QUANTITIES])
            value, rate = q.real, q.imag / _IMAGINARY_STEP
            dlog = np.concatenate([f(np, c, value[k], rate[k])[0] for f, c, k in self._groups])
            return self._matrix @ (dlog[self._letter] * y[self._lower])

        solved = solve_ivp(slope, (0, 1), self._initial, "DOP853", rtol=tolerance, atol=tolerance)
        return (self._outputs @ solved.y[:, -1]).view(complex)
