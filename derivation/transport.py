"""High-precision integration of a family's equation along a complex straight line.

Planar integrals are analytic wherever all six invariants have a positive imaginary part.
Lines stay inside that convex domain, and may end on its edge.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from flint import acb, acb_mat, acb_poly, fmpq
from numpy.typing import NDArray
from pfjax.precision._legendre import Numbers, entries, rule

from derivation.alphabet import letters
from derivation.equations import Equation, letters_of
from derivation.kinematics import RADICANDS, Polynomial, value

BITS = 448
_NODES = 170
_ELLIPSE = 5.0  # no singularity inside this Bernstein ellipse: the error is about 5^-170

Point = Sequence[Any]  # six flint.acb


def along(polynomial: Polynomial, start: Point, end: Point) -> Any:
    """Return a polynomial with integer coefficients as one in t, on start + t (end - start)."""
    return value(polynomial, [acb_poly([a, b - a]) for a, b in zip(start, end, strict=True)])


def zeros(polynomial: Polynomial, start: Point, end: Point) -> NDArray[np.complex128]:
    """Return roughly the values of t at which a polynomial vanishes on the line."""
    factors = [along(factor, start, end) for factor, _ in polynomial.factor()[1]]
    found = [np.roots([complex(c) for c in reversed(factor.coeffs())]) for factor in factors]
    return np.concatenate(found).astype(complex)


def _singularities(numbers: list[int], start: Point, end: Point) -> NDArray[np.complex128]:
    a, b = (np.array([complex(x) for x in point]) for point in (start, end))
    found = [zeros(radicand, start, end) for radicand in RADICANDS]
    for number in numbers:
        t = zeros(letters()[number].norm, start, end)
        found.append(t[(a + t[:, None] * (b - a)).imag.min(axis=1) <= 0])  # the rest is removable
    t = np.concatenate(found)
    return t[abs(t - 1) > 1e-6]


def _cuts(singularities: NDArray[np.complex128]) -> list[Any]:
    """Split [0, 1] into the fewest pieces that keep their distance from the singularities."""
    cuts, grid = [0], 2**20
    while cuts[-1] < grid:
        left, right = cuts[-1] / grid, 1.0
        while np.any(
            abs(singularities - left) + abs(singularities - right)
            < (right - left) * (_ELLIPSE + 1 / _ELLIPSE) / 2
        ):
            right = left + 0.95 * (right - left)
        cuts.append(round(right * grid))
        if cuts[-1] == cuts[-2]:
            raise ArithmeticError("the line runs into a singularity")
    return [acb(fmpq(cut, grid)) for cut in cuts]


def dlogs(numbers: list[int], start: Point, end: Point, t: Numbers) -> tuple[Numbers, list[Any]]:
    """Return dlog W/dt at increasing t, and the last roots, continued from the start's."""

    known: dict[str, tuple[Numbers, Numbers]] = {}

    def jet(polynomial: Polynomial) -> tuple[Numbers, Numbers]:
        if (key := str(polynomial)) not in known:
            p = along(polynomial, start, end)
            pair = np.array([q.evaluate(list(t), "iter") for q in (p, p.derivative())], object)
            known[key] = pair[0], pair[1]
        return known[key]

    roots = []
    for radicand in RADICANDS:
        track = [value(radicand, start).sqrt()]
        for root in (square.mid().sqrt() for square in jet(radicand)[0]):
            track.append(root if (complex(root) / complex(track[-1])).real > 0 else -root)
        roots.append(np.array(track[1:], dtype=object))
    forms = np.array([letters()[number].dlog(jet, roots) for number in numbers])
    return forms, [track[-1] for track in roots]


class Line:
    """Solves the equation from `start` to `end`, one order in eps after the other."""

    def __init__(self, equation: Equation, start: Point, end: Point, root_vanishes: bool = False):
        numbers = letters_of(equation)
        poles = _singularities(numbers, start, end)
        if root_vanishes:  # t = 1 - (1 - u)^2 makes the root analytic in u
            poles = np.concatenate([1 - np.sqrt(1 - poles), 1 + np.sqrt(1 - poles)])
        cuts = _cuts(poles)
        nodes, matrix = rule(_NODES, BITS)
        u = np.concatenate([a + (b - a) * nodes for a, b in pairwise(cuts)])
        slope = np.repeat(np.diff(np.array(cuts, dtype=object)), _NODES)
        if root_vanishes:
            u, slope = 1 - (1 - u) * (1 - u), 2 * (1 - u) * slope
        forms, self.last_roots = dlogs(numbers, start, end, u)
        form = dict(zip(numbers, forms * slope, strict=True))
        sums = {
            terms: sum(form[k] * acb(c) for k, c in terms)
            for terms in {tuple(entry.items()) for entry in equation.values()}
        }
        self._entries = [(*where, sums[tuple(entry.items())]) for where, entry in equation.items()]
        self._matrix = acb_mat(matrix)
        self._integrals = np.zeros((1, len(u)), dtype=object)

    def advance(self, initial: Numbers) -> Numbers:
        """Given one order at the start, return how much the next one changes up to the end."""
        previous = self._integrals + initial[:, None]
        integrand = np.zeros_like(previous)
        for row, column, form in self._entries:
            integrand[row] += form * previous[column]
        total, pieces = np.zeros((len(initial), 1), dtype=object), []
        for piece in np.split(integrand, integrand.shape[1] // _NODES, axis=1):
            running = entries((acb_mat(piece.tolist()).mid() * self._matrix).mid()) + total
            pieces.append(running[:, :-1])
            total = running[:, -1:]
        self._integrals = np.hstack(pieces)
        return total[:, 0]
