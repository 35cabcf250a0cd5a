"""A family's equation along a complex straight line, in ball arithmetic.

Planar integrals are analytic wherever all six invariants have a positive imaginary part. Lines
start inside that convex domain, and may end on its edge. They are x = end + tau (start - end),
which resolves what lies close to the end. The derivation uses this module too, so it reads no
generated table.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from math import ceil, log10

import flint
import numpy as np
from flint import acb, acb_mat, acb_poly, fmpq
from numpy.typing import NDArray

from ._legendre import Ball, Matrix, Numbers, entries, rule, tail_weights
from ._letters import RADICANDS, Letter, Polynomial, value

Point = Sequence[Ball]  # the six invariants, complex and of size 1 or so
# {(row, column): {letter: coefficient}}, with masters counted from 0
Equation = dict[tuple[int, int], dict[int, fmpq]]

# An arbitrary point well inside the analytic domain, at which the masters are stored.
CENTRE = [
    acb(fmpq(re, 64), fmpq(im, 64))
    for re, im in [(5, 61), (-9, 83), (11, 50), (-3, 71), (14, 101), (-13, 57)]
]

ROUNDED_BITS = 48  # a value that fills only this many of the last working bits counts as 0

_ELLIPSE = 5.0  # no singularity inside this Bernstein ellipse: the error is about 5^-nodes
_MOST_PIECES = 1000


def along(polynomial: Polynomial, start: Point, end: Point) -> acb_poly:
    """Return a polynomial along the line, as one in tau. A zero at the end is made exact."""
    line = [acb_poly([b, a - b]) for a, b in zip(start, end, strict=True)]
    terms = value(polynomial, line).coeffs()
    for k, term in enumerate(terms):
        if abs(term.mid()) > flint.arb(2) ** (ROUNDED_BITS - flint.ctx.prec):
            break
        terms[k] = 0
    return acb_poly(terms)


def zeros(polynomial: Polynomial, start: Point, end: Point) -> NDArray[np.complex128]:
    """Return roughly the values of tau at which a polynomial vanishes."""
    inside = []
    for factor, _ in polynomial.factor()[1]:
        terms = [complex(c) for c in along(factor, start, end).coeffs()]
        with np.errstate(all="ignore"):  # tiny zeros are accurate as large ones of the inverse
            tiny = 1 / np.roots(np.trim_zeros(terms, "f"))
        inside += [np.roots(terms[::-1]), tiny[abs(tiny) < 1e-6]]
    return np.concatenate(inside).astype(complex)


def _singularities(letters: Sequence[Letter], start: Point, end: Point) -> NDArray[np.complex128]:
    """Return the values of tau, other than 0, at which the solution may be singular."""
    a, b = (np.array([complex(x) for x in point]) for point in (start, end))
    on_line = [zeros(RADICANDS[k], start, end) for k in {k for w in letters for k in w.roots}]
    for letter in letters:
        tau = zeros(letter.norm, start, end)
        outside = (b + tau[:, None] * (a - b)).imag.min(axis=1) <= 0
        on_line.append(tau[outside])  # inside the analytic domain, a letter's pole is removable
    tau = np.concatenate(on_line)
    return tau[tau != 0]


def _cuts(singularities: NDArray[np.complex128]) -> list[Ball]:
    """Split [1, 0] into the fewest pieces that keep their distance from the singularities."""
    cuts = [1.0]
    while cuts[-1]:
        left = cuts[-1]
        right = 0.0
        while np.any(
            abs(singularities - left) + abs(singularities - right)
            < (left - right) * (_ELLIPSE + 1 / _ELLIPSE) / 2
        ):
            right = left - 0.95 * (left - right)
            if left - right < 1e-12 * left or len(cuts) > _MOST_PIECES:
                raise ArithmeticError("the line runs into a singularity")
        cuts.append(right)
    return list(map(acb, cuts))


def dlogs(
    letters: Sequence[Letter], start: Point, end: Point, tau: Numbers
) -> tuple[Numbers, list[Ball]]:
    """Return dlog W/dtau as [letter, node], and the roots at the last node.

    The nodes `tau` must decrease. The roots are continued from their principal values at the start.
    """
    known: dict[str, tuple[Numbers, Numbers]] = {}

    def jet(polynomial: Polynomial) -> tuple[Numbers, Numbers]:
        if (key := str(polynomial)) not in known:
            p = along(polynomial, start, end)
            pair = np.array([q.evaluate(list(tau), "iter") for q in (p, p.derivative())], object)
            known[key] = pair[0], pair[1]
        return known[key]

    roots = []
    for radicand in RADICANDS:
        track = [value(radicand, start).sqrt()]
        for root in (square.mid().sqrt() for square in jet(radicand)[0]):
            track.append(root if (root / track[-1]).real > 0 else -root)
        roots.append(np.array(track[1:], dtype=object))
    return np.array([letter.dlog(jet, roots) for letter in letters]), [r[-1] for r in roots]


@lru_cache(maxsize=8)
def _rule(size: int, bits: int) -> tuple[Numbers, Matrix]:
    """Return the nodes, and the cumulative matrix with two columns for the last Legendre terms."""
    nodes, cumulative = rule(size, bits)
    matrix = entries(cumulative)
    tails = tail_weights(nodes, matrix[:, -1])
    return nodes, acb_mat(np.column_stack([matrix, *tails]).tolist()).mid()


class Line:
    """Solves the equation from `start` to `end`, one order in eps after the other.

    `tail` sums the integrands' last Legendre terms so far. It is near 10^-digits, unless the
    solution is singular at the end.
    """

    def __init__(
        self,
        equation: Equation,
        alphabet: Mapping[int, Letter],
        start: Point,
        end: Point,
        digits: int,
    ):
        numbers = sorted({letter for entry in equation.values() for letter in entry})
        letters = [alphabet[k] for k in numbers]
        poles = _singularities(letters, start, end)
        # Where a root vanishes at the end, tau = v^2 makes it analytic in v.
        squared = any(along(RADICANDS[k], start, end)[0] == 0 for w in letters for k in w.roots)
        cuts = _cuts(np.concatenate([np.sqrt(poles), -np.sqrt(poles)]) if squared else poles)
        self._size = ceil(digits / log10(_ELLIPSE))
        nodes, self._matrix = _rule(self._size, flint.ctx.prec)
        tau = np.concatenate([a + (b - a) * nodes for a, b in pairwise(cuts)])
        slope = np.repeat(np.diff(np.array(cuts, dtype=object)), self._size)
        if squared:
            slope = 2 * tau * slope
            tau = tau * tau
        forms, self.last_roots = dlogs(letters, start, end, tau)
        form = dict(zip(numbers, forms * slope, strict=True))
        sums = {
            terms: sum(form[k] * acb(c) for k, c in terms)
            for terms in {tuple(entry.items()) for entry in equation.values()}
        }
        self._entries = [(*where, sums[tuple(entry.items())]) for where, entry in equation.items()]
        self._integrals = np.zeros((1, len(tau)), dtype=object)
        self.tail = 0.0

    def advance(self, initial: Numbers) -> Numbers:
        """Given one order at the start, return how much the next one changes up to the end."""
        previous = self._integrals + initial[:, None]  # [master, node]
        integrand = np.zeros_like(previous)
        is_nonzero = [any(z != 0 for z in master) for master in previous]
        for row, column, form in self._entries:
            if is_nonzero[column]:
                integrand[row] += form * previous[column]
        total = np.zeros((len(initial), 1), dtype=object)
        pieces = []
        for piece in np.split(integrand, integrand.shape[1] // self._size, axis=1):
            # The columns are the integrals up to each node, the whole one, and the two tails.
            sums = entries((acb_mat(piece.tolist()).mid() * self._matrix).mid())
            running = np.frompyfunc(acb.mid, 1, 1)(sums[:, :-2] + total)
            pieces.append(running[:, :-1])
            total = running[:, -1:]
            self.tail += abs(sums[:, -2:].astype(complex)).max()
        self._integrals = np.hstack(pieces)
        return total[:, 0]

    def solve(self, initial: Numbers) -> Numbers:
        """Return [order, master] at the end, from the same at the start."""
        return np.array([initial[0], *(b + self.advance(a) for a, b in pairwise(initial))])
