"""Integrate the differential equations to one point, to any number of digits.

The path is halved until, on every piece, the last Legendre coefficients of all integrands are
negligible. Those coefficients, times the size of what multiplies them, are the error estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from math import ceil, log2
from typing import Any

import flint
import numpy as np

from pfjax._basis import alphabet, stored
from pfjax._basis.stored import Table
from pfjax._basis.system import WEIGHTS, Request, System, system
from pfjax._kinematics.region import Region
from pfjax._types import Indices

from . import _fixed, _forms
from ._fixed import IntegerMap
from ._legendre import Ball, Matrix, Numbers, entries, rule, tail_weights, working_precision

_MAX_PIECES = 4000
_MAX_BITS = 20000
_MIRROR_GAIN = 536  # exp(2 pi), which bounds how much the factor exp(2 i pi eps) increases an error


class _TooFewBits(ArithmeticError):
    """The letters cancel beyond the working precision."""


@dataclass(frozen=True)
class _Weight:
    """The equation of one weight. It is linear in products of a letter and a lower component."""

    letters: Indices  # [product]: the letter, as an index into `_Plan.letters`
    lower: Indices  # [product]: the component of the weight below
    derivative: IntegerMap  # the products -> the derivatives of the components
    scaling: IntegerMap  # the weight below -> the derivatives by the logarithm of the scale
    norms: np.ndarray  # for each row of `derivative`, the sum of its absolute values


@dataclass(frozen=True)
class _Plan:
    region: Region
    letters: list[int]
    weights: dict[int, _Weight]
    base: list[list[Fraction]]  # the components of each weight at the region's origin
    outputs: IntegerMap  # all components -> the real and imaginary part of each output
    output_table: Table  # the same, for propagating the errors


@lru_cache(maxsize=12)
def _plan(request: Request, channel: int) -> _Plan:
    needed: System = system(request, channel)
    letters = np.unique(np.concatenate(needed.letters))
    weights = {}
    for w in WEIGHTS[1:]:
        table = needed.derivatives[w]
        width = len(needed.components[w - 1])
        keys = np.searchsorted(letters, needed.letters[w]) * width + table.columns
        products, columns = np.unique(keys, return_inverse=True)
        weights[w] = _Weight(
            *np.divmod(products, width),
            IntegerMap.of(table.with_columns(columns)),
            IntegerMap.of(needed.scalings[w]),
            np.bincount(table.rows, abs(table.floats), len(table)),
        )
    base = [stored.base_values(request.region, w, needed.components[w]) for w in WEIGHTS]
    outputs = IntegerMap.of(needed.outputs)
    return _Plan(request.region, letters.tolist(), weights, base, outputs, needed.outputs)


@lru_cache(maxsize=8)
def _matrices(size: int, bits: int) -> tuple[Matrix, Matrix, Numbers]:
    """Return the rule in fixed point.

    The results are the matrix of the running integrals, its transpose, and the probes: one row of
    weights for the whole integral, and two for the tail.
    """
    nodes, cumulative = rule(size, 2 * bits)
    with working_precision(2 * bits):
        weights = entries(cumulative)[:, -1]
        tails = tail_weights(nodes, weights)
        integers = _fixed.from_balls(entries(cumulative), bits)
        probes = _fixed.from_balls(np.array([weights, *tails]), bits)
    return _fixed.matrix(integers[:, :-1]), _fixed.matrix(integers[:, :-1].T), probes


class _Walk:
    """The state along the path: components up to weight 3, and the integrals for weight 4."""

    def __init__(self, plan: _Plan, digits: int):
        self.plan = plan
        self.tolerance = 10.0**-digits  # of the tails
        self.bits = ceil(digits * log2(10)) + 40
        self.size = 8 + 2 * digits  # the number of nodes on each piece
        self.values = [
            np.array([round(v * 2**self.bits) for v in at_weight], object)
            for at_weight in plan.base
        ]
        self.pairs = np.zeros(len(plan.weights[4].letters), dtype=object)
        self.regular = ~np.isin(plan.letters, alphabet.emitted(plan.region).SPURIOUS)
        self.error = 2.0 ** (10 - self.bits) + 10.0 ** -stored.document("index")["decimals"]

    def _tail(self, probed: Numbers) -> float:
        """Return the largest tail, given [integrand, probe]."""
        return float(abs(_fixed.to_floats(probed[:, 1:], self.bits)).max(initial=0))

    def advance(self, forms: Numbers) -> bool:
        """Integrate over a piece of the path, given the forms [letter, node] on it.

        If the piece is too long for the nodes, change nothing and return False.
        """
        bits = self.bits
        weights = self.plan.weights
        cumulative, transposed, probes = _matrices(self.size, bits)
        probe = _fixed.matrix(probes.T)
        tail = self._tail(_fixed.array(_fixed.matrix(forms[self.regular]) * probe) >> bits)
        at_nodes = np.repeat(self.values[0][:, None], self.size, axis=1)  # the weight below
        ends = [self.values[0]]  # each weight at the end of the piece
        for w in (1, 2, 3):
            if tail > self.tolerance:
                return False
            level = weights[w]
            integrand = _fixed.matrix(
                level.derivative(forms[level.letters] * at_nodes[level.lower] >> bits)
            )
            probed = _fixed.array(integrand * probe) >> bits
            ends.append(self.values[w] + probed[:, 0])
            largest = float(abs(_fixed.to_floats(ends[-2], bits)).max(initial=1))
            tail = max(tail, self._tail(probed) / largest)
            if w < 3:
                at_nodes = self.values[w][:, None] + (_fixed.array(integrand * cumulative) >> bits)
        if tail > self.tolerance:
            return False
        # Weight 3 is never needed at the nodes: the cumulative matrix acts on the letters instead.
        # That gives the pair integrals P_kb = c3_b(0) int omega_k + int A_k f_b.
        weight4 = weights[4]
        weighted = forms * probes[0] >> bits
        weighted_a = _fixed.matrix(_fixed.array(_fixed.matrix(weighted) * transposed) >> bits)
        sums = np.array((weighted_a * integrand.transpose()).entries(), dtype=object)
        inner = np.frompyfunc(int, 1, 1)(sums[weight4.letters * len(ends[3]) + weight4.lower])
        from_start = weighted.sum(axis=1)[weight4.letters] * self.values[3][weight4.lower]
        self.pairs += (inner + from_start) >> bits
        self.values[:4] = ends
        # A node near a spurious zero amplifies whatever error there is.
        amplitude = float(abs(_fixed.to_floats(weighted, bits)).sum(axis=1).max(initial=1))
        self.error += (tail + 2.0 ** (10 - bits)) * amplitude
        return True

    def _rescaled(self, values: list[Numbers], logarithm: Ball) -> list[list[Numbers]]:
        """Return by weight the terms (L d/dL)^n / n! that a factor exp(L) of the scale gives."""
        factor = _fixed.from_ball(logarithm, self.bits)
        terms = [[at_weight] for at_weight in values]
        for w in WEIGHTS[1:]:
            for n, term in enumerate(terms[w - 1], 1):
                terms[w].append((self.plan.weights[w].scaling(term) * factor >> self.bits) // n)
        return terms

    def finish(self, scale: Ball) -> tuple[Numbers, np.ndarray]:
        """Return the outputs' parts and their errors, for the invariants times exp(scale)."""
        plan = self.plan
        bits = self.bits
        self.values[4] = self.values[4] + (plan.weights[4].derivative(self.pairs))
        restored: list[Any] = list(map(sum, self._rescaled(self.values, scale)))
        outputs = plan.outputs(np.concatenate(restored))
        errors = [np.zeros(len(self.values[0]))]
        largest = 1.0
        for w in WEIGHTS[1:]:
            below = np.concatenate([self.values[w - 1], restored[w - 1]])
            largest = float(abs(_fixed.to_floats(below, bits)).max(initial=largest))
            errors.append(self.error * largest * (1 + plan.weights[w].norms))
        table = plan.output_table
        by_entry = abs(table.floats) * np.concatenate(errors)[table.columns]
        total = np.bincount(table.rows, by_entry, len(table))
        if plan.region.mirrored:  # the term n of L = -i pi has the factor (-i)^n
            terms_in_pi = self._rescaled(restored, flint.arb.pi())
            for n in WEIGHTS[1:]:
                term = plan.outputs(
                    np.concatenate([t[n] if n < len(t) else 0 * t[0] for t in terms_in_pi])
                )
                for _ in range(n):  # times -i: (real, imaginary) -> (imaginary, -real)
                    term = (term.reshape(-1, 2)[:, ::-1] * [1, -1]).ravel()
                outputs = outputs + term
            total *= _MIRROR_GAIN
        return outputs, total


def _walk(
    plan: _Plan, x: Sequence[Fraction], mu2: Fraction, digits: int, bits: int
) -> tuple[Numbers, np.ndarray, int]:
    """Do `solve`, with the letters evaluated at a working precision of `bits`."""
    walk = _Walk(plan, digits)
    nodes = rule(walk.size, 2 * walk.bits)[0]
    with working_precision(bits):
        start, step, scale = _forms.path(plan.region, x)
        pieces = [(flint.arb(0), flint.arb(1))]
        for _ in range(_MAX_PIECES):
            left, length = pieces.pop()
            t = np.array([(left + length * node).mid() for node in nodes], dtype=object)
            u = start[:, None] + step[:, None] * t
            forms = _forms.dlogs(plan.region, plan.letters, u, step * length)
            if not all(form.rad() < 2.0 ** (8 - walk.bits) for form in forms.ravel().tolist()):
                raise _TooFewBits
            if not walk.advance(_fixed.from_balls(forms, walk.bits)):
                pieces += [(left + length / 2, length / 2), (left, length / 2)]
            if not pieces:
                break
        else:
            walk.error = np.inf
        return *walk.finish(scale - _forms.ball(mu2).log()), walk.bits


def solve(
    request: Request, channel: int, x: Sequence[Fraction], mu2: Fraction, digits: int
) -> tuple[Numbers, np.ndarray, int]:
    """Return the outputs' parts in fixed point, their errors, and the number of fractional bits.

    `x` is in the first channel, and the integrands' tails are brought below 10^-digits.
    """
    bits = 6 * digits + 80
    while True:
        try:
            return _walk(_plan(request, channel), x, mu2, digits, bits)
        except _TooFewBits:
            if (bits := 2 * bits) > _MAX_BITS:
                size = len(_plan(request, channel).output_table)
                return np.zeros(size, dtype=object), np.full(size, np.inf), 0
