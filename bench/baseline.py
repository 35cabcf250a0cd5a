"""What a Python user would write: SciPy's DOP853 on the same equations, with sparse matrices.

The path is the kernel's straight line, bent into the complex plane: on the real line the solver
shrinks its steps into the spurious poles, and fails at some points.
"""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from pfjax._basis import alphabet, stored
from pfjax._basis.system import WEIGHTS, Request, system
from pfjax._kinematics import mandelstam, production
from pfjax._kinematics.region import QUANTITIES
from pfjax._kinematics.regions import PRODUCTION
from pfjax.generated.integrands import LETTERS

_DETOUR = 0.4  # the largest imaginary part of a coordinate
_CIRCLE = np.exp(2j * np.pi * np.arange(8) / 8) / 200  # for derivatives by Cauchy's formula


def _coordinates(x: Any) -> np.ndarray:
    return np.array(
        production.coordinates(np, mandelstam.derived(mandelstam.invariants(np.array(x, float))))
    )


class Baseline:
    """All 856 functions at a point of the channel 45 -> 123."""

    def __init__(self) -> None:
        needed = system(Request(tuple(range(856))), 0)
        letters = alphabet.ordered(PRODUCTION, LETTERS)
        index = np.zeros(max(letters) + 1, dtype=int)
        index[list(letters)] = np.arange(len(letters))
        offsets = np.cumsum([0, *map(len, needed.components)])
        tables, size = needed.derivatives, offsets[-1]
        rows = np.concatenate([offsets[w] + tables[w].rows for w in WEIGHTS[1:]])
        keys = [
            index[needed.letters[w]] * size + offsets[w - 1] + tables[w].columns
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
            [v for w in WEIGHTS for v in stored.base_values(PRODUCTION, w, needed.components[w])],
            complex,
        )
        self._groups = [
            (
                function,
                coefficients,
                [list(map(QUANTITIES.index, names)) for names in operands],
            )
            for function, coefficients, operands in alphabet.groups(PRODUCTION, letters)
        ]

    def __call__(self, x: Any, tolerance: float) -> np.ndarray:
        start = _coordinates(PRODUCTION.origin)
        step = _coordinates(x) - start
        longest = abs(step).max()
        bend = 4j * _DETOUR / longest

        def slope(t: float, y: np.ndarray) -> np.ndarray:
            around = t + bend * t * (1 - t) + _CIRCLE / longest
            at_path = production.quantities(np, start[:, None] + around * step[:, None])
            q = np.array([at_path[name] for name in QUANTITIES])
            value = q.mean(axis=1)
            rate = (q / _CIRCLE).mean(axis=1) * longest * (1 + bend * (1 - 2 * t))
            dlog = np.concatenate([f(np, c, value[k], rate[k])[0] for f, c, k in self._groups])
            return self._matrix @ (dlog[self._letter] * y[self._lower])

        solved = solve_ivp(slope, (0, 1), self._initial, "DOP853", rtol=tolerance, atol=tolerance)
        if not solved.success:
            raise ArithmeticError(f"DOP853 failed: {solved.message}")
        return (self._outputs @ solved.y[:, -1].real).view(complex)
