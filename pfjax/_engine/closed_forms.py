"""The functions of weights 1 and 2, from sections 4.2.1 and 4.2.2 of arXiv:2110.10111.

With x a ratio of invariants, the formulas that a region chooses among are

    L, -L:   +-Li2(1 - x)
    M:       Li2(x) + (log(-x) + i pi) log(1 - x)
    N:       Li2(1 - x) - 2 i pi log(x - 1)
    T:       the triangle function; "real T" leaves out an imaginary part that is 0
"""

from functools import cache, partial
from math import pi
from typing import Any

import numpy as np

from pfjax._arithmetic import special
from pfjax._arithmetic.special import ZETA2
from pfjax._engine.forms import Quantities
from pfjax._kinematics.region import INVARIANTS, Region
from pfjax._machine.arrays import apart, namespace
from pfjax.generated.closed_forms import DILOGARITHMS, LOGARITHMS, TRIANGLES

# The primitives are 1, pi, the logarithms, and the real and imaginary parts of each F[2,i].
FIRST_LOG, FIRST_PART = 2, 2 + len(LOGARITHMS)
PRIMITIVES = FIRST_PART + 2 * (len(DILOGARITHMS) + len(TRIANGLES))

_PARTS = {"L": 1, "-L": 1, "M": 2, "N": 2, "T": 2, "real T": 1}  # that a formula gives

log, dilogarithm = partial(apart, special.log), partial(apart, special.dilogarithm)


@cache
def _by_formula(region: Region, functions: tuple[int, ...]) -> dict[str, list[int]]:
    kinds = [kind for kind, _, _ in DILOGARITHMS] + ["T"] * len(TRIANGLES)
    found = {f: [k for k in functions if region.dilogarithms[kinds[k]] == f] for f in _PARTS}
    return {formula: own for formula, own in found.items() if own}


def order(region: Region, functions: tuple[int, ...]) -> list[int]:
    """Return the primitives in the order in which `primitives` gives them."""
    found = list(range(FIRST_PART))
    for formula, own in _by_formula(region, functions).items():
        found += [FIRST_PART + 2 * k + part for part in range(_PARTS[formula]) for k in own]
    return found


def _split(xp: Any, centre: Any, root: Any, product: Any) -> tuple[Any, Any]:
    """Return centre + root and centre - root, taking the smaller from their product."""
    large = centre + xp.where(centre > 0, root, -root)
    small = product / large
    return xp.where(centre > 0, large, small), xp.where(centre > 0, small, large)


def _triangle(xp: Any, a: Any, b: Any, c: Any, u: Any, v: Any, root: Any) -> list[Any]:
    """Return the real and imaginary parts of Tri(a, b, c); u = a - b + c and v = a + b - c."""
    u_plus, u_minus = _split(xp, u, root, 4 * a * c)
    v_plus, v_minus = _split(xp, v, root, 4 * a * b)
    w_plus, w_minus = _split(xp, b - a + c, root, 4 * b * c)
    ratios = [u_minus / v_plus, u_plus / v_minus, u_minus / v_minus, w_plus / w_minus]
    first, second, third, last = log(abs(xp.stack(ratios)))
    z = -xp.stack([v_plus / u_minus, u_plus / v_minus])
    pair = dilogarithm(z, 2 * a / xp.stack([u_minus, v_minus]))
    squares = first**2 + second**2 + third**2 - (first + second - third) ** 2
    real = 2 * (pair[0] + pair[1]) + squares / 2 + 2 * ZETA2
    return [real, xp.where(a > 0, 0.0, pi * (second - third + last))]


def _triangles(functions: Any) -> list[tuple[str, str, str]]:
    return [TRIANGLES[k - len(DILOGARITHMS)] for k in functions if k >= len(DILOGARITHMS)]


def operands(region: Region, functions: tuple[int, ...]) -> list[str]:
    """Return the quantities of the path that `primitives` reads."""
    found = [*INVARIANTS, *(["k45"] * ("N" in _by_formula(region, functions)))]

    def note(name: str) -> float:
        found.append(name)
        return 1.0

    for first, second, root in _triangles(functions):
        region.triangle(note, first, second)
        found.append(root)
    return found


def _parts(region: Region, formula: str, functions: list[int], q: Quantities) -> list[Any]:
    xp = namespace(q)
    if triangles := _triangles(functions):
        rows = [
            (*region.triangle(lambda name: q.rows[q.names.index(name)], a, b), q[[root]][0])
            for a, b, root in triangles
        ]
        return _triangle(xp, *map(xp.stack, zip(*rows, strict=True)))[: _PARTS[formula]]
    # A ratio of single invariants gets the same second factor above and below.
    top, bottom = ([(*DILOGARITHMS[k][side], "p1s")[:2] for k in functions] for side in (1, 2))
    (a, b), (c, d) = ([q[names] for names in zip(*side, strict=True)] for side in (top, bottom))
    x = a * b / (c * d)
    if formula == "M":
        rest = log(1 - x)
        return [dilogarithm(x, 1 - x) + log(-x) * rest, pi * rest]
    if formula == "N":
        excess = q[["s45"]] * q[["k45"]] / (c * d)  # x - 1
        return [dilogarithm(-excess, x), -2 * pi * log(excess)]
    return [dilogarithm(1 - x, x) * (-1 if formula == "-L" else 1)]


def primitives(region: Region, functions: tuple[int, ...], q: Quantities, shift: Any) -> Any:
    """Return the primitives for these F[2,i + 1], with the quantities `q` times exp(shift)."""
    xp = namespace(q)
    found = [np.array([[1], [pi]]) * xp.ones_like(shift), log(abs(q[LOGARITHMS])) + shift]
    for formula, own in _by_formula(region, functions).items():
        found += _parts(region, formula, own, q)
    return apart(xp.concatenate, found)
