"""The functions of weights 1 and 2, from sections 4.2.1 and 4.2.2 of arXiv:2110.10111.

They are built from the primitives: 1, pi, the logarithms, and the real and imaginary part of each
F[2,i]. In this module `functions` are indices i - 1. Each F[2,i] has a kind, and each region says
which of these formulas applies to which kind. With x a ratio of invariants, they are

    L, -L:   +-Li2(1 - x)
    M:       Li2(x) + (log(-x) + i pi) log(1 - x)
    N:       Li2(1 - x) - 2 i pi log(x - 1)
    T:       the triangle function; "real T" leaves out an imaginary part that is 0
"""

from collections.abc import Iterable
from functools import cache

from jaxtyping import Shaped

from pfjax._arithmetic.interface import Formulas, Ordered
from pfjax._engine.forms import Quantities
from pfjax._kinematics.region import INVARIANTS, Region
from pfjax._machine.arrays import unfused
from pfjax._types import ArrayModule, Numeric, Rows
from pfjax.generated.closed_forms import DILOGARITHMS, LOGARITHMS, TRIANGLES

FIRST_PART = 2 + len(LOGARITHMS)  # the index of Re F[2,1], which follows 1, pi and the logarithms
PRIMITIVES = FIRST_PART + 2 * (len(DILOGARITHMS) + len(TRIANGLES))

# How many rows each formula gives: only a real part, or also an imaginary one.
_PARTS = {"L": 1, "-L": 1, "M": 2, "N": 2, "T": 2, "real T": 1}


@cache
def _by_formula(region: Region, functions: tuple[int, ...]) -> dict[str, list[int]]:
    """Group the functions by the formula that gives them in this region."""
    kinds = [kind for kind, _, _ in DILOGARITHMS] + ["T"] * len(TRIANGLES)
    grouped = {f: [k for k in functions if region.dilogarithms[kinds[k]] == f] for f in _PARTS}
    return {formula: members for formula, members in grouped.items() if members}


def order(region: Region, functions: tuple[int, ...]) -> list[int]:
    """Return the index among all primitives of each row that `primitives` gives."""
    rows = list(range(FIRST_PART))
    for formula, members in _by_formula(region, functions).items():
        rows += [FIRST_PART + 2 * k + part for part in range(_PARTS[formula]) for k in members]
    return rows


def _plus_and_minus(
    xp: ArrayModule, centre: Ordered, root: Numeric, product: Numeric
) -> tuple[Rows, Rows]:
    """Return centre + root and centre - root. The one that cancels comes from their product."""
    large = centre + xp.where(centre > 0, root, -root)
    small = product / large
    return xp.where(centre > 0, large, small), xp.where(centre > 0, small, large)


def _triangle(
    formulas: Formulas, a: Ordered, b: Numeric, c: Numeric, u: Ordered, v: Ordered, root: Numeric
) -> list[Rows]:
    """Return the real and imaginary parts of the triangle function Tri(a, b, c).

    The caller gives u = a - b + c, v = a + b - c and the root of the Kallen function
    lambda(a, b, c), each without cancellation.
    """
    xp = formulas.namespace(a)
    pi = formulas.pi
    u_plus, u_minus = _plus_and_minus(xp, u, root, 4 * a * c)
    v_plus, v_minus = _plus_and_minus(xp, v, root, 4 * a * b)
    w_plus, w_minus = _plus_and_minus(xp, b - a + c, root, 4 * b * c)
    ratios = [u_minus / v_plus, u_plus / v_minus, u_minus / v_minus, w_plus / w_minus]
    first, second, third, last = formulas.log(abs(xp.stack(ratios)))
    z = -xp.stack([v_plus / u_minus, u_plus / v_minus])
    one_minus_z = 2 * a / xp.stack([u_minus, v_minus])
    dilogarithms = formulas.dilogarithm(z, one_minus_z)
    squares = first**2 + second**2 + third**2 - (first + second - third) ** 2
    real = 2 * (dilogarithms[0] + dilogarithms[1]) + squares / 2 + pi * pi / 3
    return [real, xp.where(a > 0, 0.0, pi * (second - third + last))]


def _triangles(functions: Iterable[int]) -> list[tuple[str, str, str]]:
    """Return the names of two invariants and of the root, for each triangle function."""
    return [TRIANGLES[k - len(DILOGARITHMS)] for k in functions if k >= len(DILOGARITHMS)]


def operands(region: Region, functions: tuple[int, ...]) -> list[str]:
    """Return the names of the quantities that `primitives` reads."""
    names = list(INVARIANTS)
    if "N" in _by_formula(region, functions):
        names.append("k45")

    def note(name: str) -> float:
        """Stand in for a quantity, to learn which ones the region reads."""
        names.append(name)
        return 1.0

    for first, second, root in _triangles(functions):
        region.triangle(note, first, second)
        names.append(root)
    return names


def _parts(
    formulas: Formulas, region: Region, formula: str, functions: list[int], q: Quantities
) -> list[Rows]:
    """Return the real parts of functions that share a formula, and any imaginary parts."""
    xp = formulas.namespace(q)
    pi = formulas.pi
    log = formulas.log
    dilogarithm = formulas.dilogarithm

    def row(name: str) -> Numeric:
        return q.rows[q.names.index(name)]

    def two_factors(products: Iterable[tuple[str, ...]]) -> list[Numeric]:
        """A ratio of single invariants gets the second factor p1s, both above and below."""
        padded = [(*names, "p1s")[:2] for names in products]
        return [q[names] for names in zip(*padded, strict=True)]

    if triangles := _triangles(functions):
        by_function = [(*region.triangle(row, a, b), q[[root]][0]) for a, b, root in triangles]
        arguments = map(xp.stack, zip(*by_function, strict=True))  # each is [function, lane]
        return _triangle(formulas, *arguments)[: _PARTS[formula]]

    _, numerators, denominators = zip(*(DILOGARITHMS[k] for k in functions), strict=True)
    a, b = two_factors(numerators)
    c, d = two_factors(denominators)
    x = a * b / (c * d)
    if formula == "M":
        log_complement = log(1 - x)
        return [dilogarithm(x, 1 - x) + log(-x) * log_complement, pi * log_complement]
    if formula == "N":
        x_minus_one = q[["s45"]] * q[["k45"]] / (c * d)  # without cancellation
        return [dilogarithm(-x_minus_one, x), -2 * pi * log(x_minus_one)]
    return [dilogarithm(1 - x, x) * (-1 if formula == "-L" else 1)]


def primitives(
    formulas: Formulas,
    region: Region,
    functions: tuple[int, ...],
    q: Quantities,
    shift: Shaped[Numeric, " lane"],
) -> Shaped[Numeric, "primitive lane"]:
    """Return the primitives that these functions need, for the quantities `q` times exp(shift)."""
    xp = formulas.namespace(q)
    one = xp.ones_like(shift)[None]
    rows = [one, formulas.pi * one, formulas.log(abs(q[LOGARITHMS])) + shift]
    for formula, members in _by_formula(region, functions).items():
        rows += _parts(formulas, region, formula, members, q)
    return unfused(xp.concatenate, rows)
