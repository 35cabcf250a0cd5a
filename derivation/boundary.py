"""Values of the masters, from the absence of unphysical singularities.

Where a letter vanishes inside the analytic domain, the residue of the equation annihilates
the solution; where a root vanishes, so do the integrals odd in it. That leaves one constant
for each family and order, which a bubble or a sunrise fixes.
"""

import random
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np
from flint import acb, acb_mat, acb_series, fmpq, fmpq_mat

from derivation.alphabet import letters
from derivation.equations import Equation, letters_of
from derivation.families import family
from derivation.kinematics import permuted_variables
from pfjax._kinematics.permutations import signature
from pfjax.precision._legendre import Numbers, entries, working_precision
from pfjax.precision._letters import RADICANDS, Polynomial, value
from pfjax.precision._line import CENTRE, Line, Point, along, dlogs, zeros

ORDERS = 5
DECIMALS = 108
BITS = 448

_DIGITS = 118  # of the quadrature

# Values are kept as integers in units of 10^-DECIMALS: [order, master, real or imaginary part].
Fixed = Numbers

# The master, counted from 1, and the invariant of a bubble or sunrise in each family.
_ANCHORS = {"1L": (8, 0), "mzz": (68, 0), "zmz": (66, 1), "zzz": (78, 0)}


def to_integer(number: Any) -> int:
    """Round a flint.arb to a whole number of units."""
    return int((number.mid() * 10**DECIMALS + 0.5).mid().floor().unique_fmpz())


def to_fixed(values: Numbers) -> Fixed:
    parts = [[[to_integer(z.real), to_integer(z.imag)] for z in row] for row in values]
    return np.array(parts, dtype=object)


def from_fixed(values: Fixed) -> Numbers:
    return np.frompyfunc(acb, 2, 1)(values[..., 0], values[..., 1]) / 10**DECIMALS


def _anchor_values(name: str) -> list[Any]:
    """Expand the normalised bubble or sunrise in eps, at the centre."""
    loops, invariant = family(name).loops, CENTRE[_ANCHORS[name][1]]
    eps = acb_series([0, 1], prec=ORDERS)
    gammas = (1 + loops * eps).gamma() * (1 - eps).gamma() ** (loops + 1)
    scale = (loops * eps * (flint.arb.const_euler() - (-invariant).log())).exp()
    series = gammas * scale / (1 - (loops + 1) * eps).gamma()
    return list((series if loops == 1 else series / -2).coeffs())


def _zero_inside(polynomial: Polynomial) -> Point | None:
    """Return a zero of the polynomial that lies deep in the analytic domain, if one is found."""
    generator, best, depth = random.Random(0), None, 0.2
    centre = np.array([complex(x) for x in CENTRE])
    for _ in range(200):
        step = np.array([complex(*(generator.randint(-32, 32) for _ in "ri")) for _ in centre]) / 64
        target = [acb(z) for z in centre + step]
        for t in zeros(polynomial, target, CENTRE):
            clearance = min((centre + t * step).imag / abs(t * step))
            if clearance > depth:
                best, depth = (target, t), clearance
    if best is None:
        return None
    target, t = best[0], acb(best[1])
    restricted = along(polynomial, target, CENTRE)
    for _ in range(8):
        t = (t - restricted(t) / restricted.derivative()(t)).mid()
    return [(a + t * (b - a)).mid() for a, b in zip(CENTRE, target, strict=True)]


def _conditions(name: str, equation: Equation) -> Iterator[tuple[Point, list[list[Any]]]]:
    """Yield points, and rows that annihilate the masters there."""
    masters, numbers = family(name).masters, letters_of(equation)
    size = len(masters)
    for root, radicand in enumerate(RADICANDS):
        odd = [m for m, master in enumerate(masters) if root in master.charge]
        if odd and (point := _zero_inside(radicand)):
            yield point, [[int(j == m) for j in range(size)] for m in odd]
    gap = acb(2) ** -100
    approach = np.array([*(acb(k) / 256 for k in range(255, 0, -1)), gap], dtype=object)
    alphabet = [letters()[number] for number in numbers]
    for letter in alphabet:
        if not letter.roots and not letter.is_root and (point := _zero_inside(letter.a)):
            poles = dlogs(alphabet, CENTRE, point, approach)[0][:, -1] * gap
            residue = {k: round(float(pole.real)) for k, pole in zip(numbers, poles, strict=True)}
            rows = [[fmpq(0)] * size for _ in range(size)]
            for (row, column), entry in equation.items():
                rows[row][column] += sum(c * residue[k] for k, c in entry.items())
            yield point, rows


def centre_values(name: str, equation: Equation) -> Fixed:
    """Return the masters at the centre, for the principal values of the roots."""
    size = len(family(name).masters)
    with working_precision(BITS):
        rows = [[int(j == _ANCHORS[name][0] - 1) for j in range(size)]]
        lines = []
        for point, new in _conditions(name, equation):
            if fmpq_mat(rows + new).rank() > fmpq_mat(rows).rank():
                rows += new
                lines.append(
                    (Line(equation, letters(), CENTRE, point, _DIGITS), acb_mat(fmpq_mat(new)))
                )
        matrix = fmpq_mat(rows)
        if matrix.rank() < size:
            raise ArithmeticError(f"{name}: regularity leaves more than one constant free")
        solver = acb_mat((matrix.transpose() * matrix).inv() * matrix.transpose())
        orders: list[Numbers] = []
        for anchor in _anchor_values(name):
            known = [anchor]
            for line, residue in lines:
                change = line.advance(orders[-1]) if orders else [0] * size
                known += (residue * acb_mat(size, 1, [-z for z in change])).entries()
            column = acb_mat(len(known), 1, known)
            solution = (solver * column).mid()
            misfit = max(abs(complex(z)) for z in (acb_mat(matrix) * solution - column).entries())
            if misfit > 10.0**-DECIMALS:
                raise ArithmeticError(f"{name}: the regularity conditions disagree by {misfit}")
            orders.append(entries(solution)[:, 0])
        return to_fixed(np.array(orders))


def _at(name: str, equation: Equation, centre: Fixed, end: Point, roots: Sequence[Any]) -> Numbers:
    """Return the masters at a point, for roots with these phases."""
    line = Line(equation, letters(), CENTRE, end, _DIGITS)
    pairs = enumerate(zip(line.last_roots, roots, strict=True))
    flipped = {k for k, (root, phase) in pairs if (complex(root) / phase).real < 0}
    signs = [(-1) ** len(master.charge & flipped) for master in family(name).masters]
    return line.solve(from_fixed(centre)) * np.array(signs, dtype=object)


def _permuted(x: Sequence[Fraction], ordering: str) -> Point:
    point = [acb(number.numerator) / number.denominator for number in x]
    return [value(variable, point).mid() for variable in permuted_variables(ordering)]


def physical_values(
    name: str, equation: Equation, centre: Fixed, x: Sequence[Fraction], ordering: str
) -> Fixed:
    """Return the masters in an ordering at a physical point, with the paper's roots."""
    with working_precision(BITS):
        roots = [1, 1, 1, 1j * signature(ordering)]
        return to_fixed(_at(name, equation, centre, _permuted(x, ordering), roots))


def mirrored_values(
    name: str, equation: Equation, centre: Fixed, x: Sequence[Fraction], ordering: str
) -> Fixed:
    """Return exp(-i pi L eps) times the L-loop masters at a point of the decay region.

    They are real, or imaginary if odd in tr5. The masters are homogeneous, so this is
    exp(-i pi L eps / 2) times their values at i x, which lies deep in the analytic domain.
    """
    with working_precision(BITS):
        roots = [1j, 1j, 1j, -1j * signature(ordering)]
        values = _at(name, equation, centre, [1j * z for z in _permuted(x, ordering)], roots)
        phase = acb_series([0, -0.5j * family(name).loops * acb.pi()], prec=ORDERS).exp().coeffs()
        orders = [sum(values[w - k] * phase[k] for k in range(w + 1)) for w in range(ORDERS)]
        return to_fixed(np.array(orders))
