"""The functions of weights 1 and 2, from sections 4.2.1 and 4.2.2 of arXiv:2110.10111.

With x a ratio of invariants, the formulas that a region chooses among are

    L, -L:   +-Li2(1 - x)
    M:       Li2(x) + (log(-x) + i pi) log(1 - x)
    N:       Li2(1 - x) - 2 i pi log(x - 1)
    T:       the triangle function; "real T" leaves out an imaginary part that is 0
"""

from collections.abc import Iterable
from functools import cache

from pfjax._arithmetic.interface import Formulas
from pfjax._engine.forms import Quantities
from pfjax._kinematics.region import INVARIANTS, Region
from pfjax._machine.arrays import apart
from pfjax._types import ArrayModule, Numeric, Rows
from pfjax.generated.closed_forms import DILOGARITHMS, LOGARITHMS, TRIANGLES

# The primitives are 1, pi, the logarithms, and the real and imaginary parts of each F[2,i].
FIRST_LOG, FIRST_PART = 2, 2 + len(LOGARITHMS)
PRIMITIVES = FIRST_PART + 2 * (len(DILOGARITHMS) + len(TRIANGLES))

_PARTS = {"L": 1, "-L": 1, "M": 2, "N": 2, "T": 2, "real T": 1}  # that a formula gives


@cache
def _by_formula(region: Region, functions: tuple[int, ...]) -> dict[str, list[int]]:
    kinds = [kind for kind, _, _ in DILOGARITHMS] + ["T"] * len(TRIANGLES)
    grouped = {f: [k for k in functions if region.dilogarithms[kinds[k]] == f] for f in _PARTS}
    return {formula: members for formula, members in grouped.items() if members}


def order(region: Region, functions: tuple[int, ...]) -> list[int]:
    """Return the primitives in the order in which `primitives` gives them."""
    rows = list(range(FIRST_PART))
    for formula, members in _by_formula(region, functions).items():
        rows += [FIRST_PART + 2 * k + part for part in range(_PARTS[formula]) for k in members]
    return rows


def _split(xp: ArrayModule, centre: Rows, root: Rows, product: Rows) -> tuple[Rows, Rows]:
    """Return centre + root and centre - root, taking the smaller from their product."""
    large = centre + xp.where(centre > 0, root, -root)
    small = product / large
    return xp.where(centre > 0, large, small), xp.where(centre > 0, small, large)


def _triangle(
    formulas: Formulas, a: Rows, b: Rows, c: Rows, u: Rows, v: Rows, root: Rows
) -> list[Rows]:
    """Return the real and imaginary parts of Tri(a, b, c); u = a - b + c and v = a + b - c."""
    xp, pi = formulas.namespace(a), formulas.pi
    u_plus, u_minus = _split(xp, u, root, 4 * a * c)
    v_plus, v_minus = _split(xp, v, root, 4 * a * b)
    w_plus, w_minus = _split(xp, b - a + c, root, 4 * b * c)
    ratios = [u_minus / v_plus, u_plus / v_minus, u_minus / v_minus, w_plus / w_minus]
    first, second, third, last = formulas.log(abs(xp.stack(ratios)))
    z = -xp.stack([v_plus / u_minus, u_plus / v_minus])
    pair = formulas.dilogarithm(z, 2 * a / xp.stack([u_minus, v_minus]))
    squares = first**2 + second**2 + third**2 - (first + second - third) ** 2
    real = 2 * (pair[0] + pair[1]) + squares / 2 + pi * pi / 3
    return [real, xp.where(a > 0, 0.0, pi * (second - third + last))]


def _triangles(functions: Iterable[int]) -> list[tuple[str, str, str]]:
    return [TRIANGLES[k - len(DILOGARITHMS)] for k in functions if k >= len(DILOGARITHMS)]


def operands(region: Region, functions: tuple[int, ...]) -> list[str]:
    """Return the quantities of the path that `primitives` reads."""
    names = [*INVARIANTS, *(["k45"] * ("N" in _by_formula(region, functions)))]

    def note(name: str) -> float:
        names.append(name)
        return 1.0

    for first, second, root in _triangles(functions):
        region.triangle(note, first, second)
        names.append(root)
    return names


def _parts(
    formulas: Formulas, region: Region, formula: str, functions: list[int], q: Quantities
) -> list[Rows]:
    xp, pi = formulas.namespace(q), formulas.pi
    log, dilogarithm = formulas.log, formulas.dilogarithm
    if triangles := _triangles(functions):
        rows = [
            (*region.triangle(lambda name: q.rows[q.names.index(name)], a, b), q[[root]][0])
            for a, b, root in triangles
        ]
        return _triangle(formulas, *map(xp.stack, zip(*rows, strict=True)))[: _PARTS[formula]]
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


def primitives(
    formulas: Formulas,
    region: Region,
    functions: tuple[int, ...],
    q: Quantities,
    shift: Numeric,
) -> Rows:
    """Return the primitives for these F[2,i + 1], with the quantities `q` times exp(shift)."""
    xp, one = formulas.namespace(q), formulas.namespace(q).ones_like(shift)[None]
    rows = [one, formulas.pi * one, formulas.log(abs(q[LOGARITHMS])) + shift]
    for formula, members in _by_formula(region, functions).items():
        rows += _parts(formulas, region, formula, members, q)
    return apart(xp.concatenate, rows)
