"""What a Python user would write: SciPy's DOP853 on the same equations, with sparse matrices.

The path is the kernel's straight line, bent into the complex plane: on the real line the solver
shrinks its steps into the spurious poles, and fails at some points.
"""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from pfjax import _letters, _path, _regions, _tables
from pfjax._system import WEIGHTS, Request, system
from pfjax.generated.integrands import LETTERS

_DETOUR = 0.4  # the largest imaginary part of a coordinate
_CIRCLE = np.exp(2j * np.pi * np.arange(8) / 8) / 200  # for derivatives by Cauchy's formula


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
        entries = np.concatenate([tables[w].floats for w in WEIGHTS[1:]], dtype=complex)
        self._matrix = csr_array((entries, (rows, columns)), shape=(size, len(pairs)))
        outputs = needed.outputs
        self._outputs = csr_array(
            (outputs.floats, (outputs.rows, outputs.columns)), shape=(len(outputs), size)
        )
        self._initial = np.array(
            [v for w in WEIGHTS for v in _tables.base_values(w, needed.components[w])], complex
        )
        self._groups = [
            (function, coefficients, [list(map(_path.QUANTITIES.index, own)) for own in operands])
            for function, coefficients, operands in _letters.groups(letters)
        ]

    def __call__(self, x: Any, tolerance: float) -> np.ndarray:
        start = _coordinates(_tables.base_point())
        step = _coordinates(x) - start
        longest = abs(step).max()
        bend = 4j * _DETOUR / longest

        def slope(t: float, y: np.ndarray) -> np.ndarray:
            around = t + bend * t * (1 - t) + _CIRCLE / longest
            found = _path.quantities(np, start[:, None] + around * step[:, None])
            q = np.array([found[name] for name in _path.QUANTITIES])
            value = q.mean(axis=1)
            rate = (q / _CIRCLE).mean(axis=1) * longest * (1 + bend * (1 - 2 * t))
            dlog = np.concatenate([f(np, c, value[k], rate[k])[0] for f, c, k in self._groups])
            return self._matrix @ (dlog[self._letter] * y[self._lower])

        solved = solve_ivp(slope, (0, 1), self._initial, "DOP853", rtol=tolerance, atol=tolerance)
        if not solved.success:
            raise ArithmeticError(f"DOP853 failed: {solved.message}")
        return (self._outputs @ solved.y[:, -1].real).view(complex)
