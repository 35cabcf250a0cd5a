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
from pfjax._types import Number

from . import _fixed, _forms
from ._fixed import IntegerMap
from ._legendre import Numbers, entries, rule, working_precision

_MAX_PIECES = 4000
_MAX_BITS = 20000
_TURNING_GAIN = 536  # exp(2 pi) bounds what the factor exp(2 i pi eps) does to an error


class _TooFewBits(ArithmeticError):
    """The letters cancel beyond the working precision."""


@dataclass(frozen=True)
class _Weight:
    letters: np.ndarray  # of each different product of a letter and a lower component
    lower: np.ndarray
    derivative: IntegerMap  # from these products
    scaling: IntegerMap
    norms: np.ndarray  # of the rows of `derivative`


@dataclass(frozen=True)
class _Plan:
    region: Region
    letters: list[int]
    weights: dict[int, _Weight]
    base: list[list[Fraction]]
    outputs: IntegerMap
    spread: Table


@lru_cache(maxsize=12)
def _plan(request: Request, channel: int) -> _Plan:
    needed: System = system(request, channel)
    letters, weights = np.unique(np.concatenate(needed.letters)), {}
    for w in WEIGHTS[1:]:
        table, width = needed.derivatives[w], len(needed.components[w - 1])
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
def _matrices(size: int, bits: int) -> tuple[Any, Any, Numbers]:
    """Return the cumulative matrix, its transpose without the total, and [weights, tails]."""
    nodes, cumulative = rule(size, 2 * bits)
    with working_precision(2 * bits):
        weights = entries(cumulative)[:, -1]
        tails = [
            [
                w * (2 * t - 1).legendre_p(n) * (2 * n + 1)
                for t, w in zip(nodes, weights, strict=True)
            ]
            for n in (size - 2, size - 1)
        ]
        integers = _fixed.from_balls(entries(cumulative), bits)
        probes = _fixed.from_balls(np.array([weights, *tails]), bits)
    return _fixed.matrix(integers[:, :-1]), _fixed.matrix(integers[:, :-1].T), probes


class _Walk:
    """The state along the path: components up to weight 3, and the integrals for weight 4."""

    def __init__(self, plan: _Plan, digits: int):
        self.plan, self.goal = plan, 10.0**-digits
        self.bits, self.size = ceil(digits * log2(10)) + 40, 8 + 2 * digits
        self.values = [
            np.array([round(v * 2**self.bits) for v in at_weight], object)
            for at_weight in plan.base
        ]
        self.pairs = np.zeros(len(plan.weights[4].letters), dtype=object)
        self.regular = ~np.isin(plan.letters, alphabet.emitted(plan.region).SPURIOUS)
        self.error = 2.0 ** (10 - self.bits) + 10.0 ** -stored.document("index")["decimals"]

    def _tail(self, probed: Numbers) -> float:
        return float(abs(_fixed.to_floats(probed[:, 1:], self.bits)).max(initial=0))

    def advance(self, forms: Numbers) -> bool:
        """Cross a piece of the path, unless it is too long for the nodes."""
        bits, weights = self.bits, self.plan.weights
        cumulative, transposed, probes = _matrices(self.size, bits)
        probe = _fixed.matrix(probes.T)
        tail = self._tail(_fixed.array(_fixed.matrix(forms[self.regular]) * probe) >> bits)
        nodes, ends = np.repeat(self.values[0][:, None], self.size, axis=1), [self.values[0]]
        for w in (1, 2, 3):
            if tail > self.goal:
                return False
            level = weights[w]
            integrand = _fixed.matrix(
                level.derivative(forms[level.letters] * nodes[level.lower] >> bits)
            )
            probed = _fixed.array(integrand * probe) >> bits
            ends.append(self.values[w] + probed[:, 0])
            height = float(abs(_fixed.to_floats(ends[-2], bits)).max(initial=1))
            tail = max(tail, self._tail(probed) / height)
            if w < 3:
                nodes = self.values[w][:, None] + (_fixed.array(integrand * cumulative) >> bits)
        if tail > self.goal:
            return False
        # Weight 3 is never needed at the nodes: the cumulative matrix acts on the letters instead.
        weighted, top = forms * probes[0] >> bits, weights[4]
        ahead = _fixed.matrix(_fixed.array(_fixed.matrix(weighted) * transposed) >> bits)
        sums = np.array((ahead * integrand.transpose()).entries(), dtype=object)
        inner = np.frompyfunc(int, 1, 1)(sums[top.letters * len(ends[3]) + top.lower])
        self.pairs += inner + weighted.sum(axis=1)[top.letters] * self.values[3][top.lower] >> bits
        self.values[:4] = ends
        # A node near a spurious zero amplifies whatever error there is.
        amplitude = float(abs(_fixed.to_floats(weighted, bits)).sum(axis=1).max(initial=1))
        self.error += (tail + 2.0 ** (10 - bits)) * amplitude
        return True

    def _rescaled(self, values: list[Numbers], logarithm: Number) -> list[list[Numbers]]:
        """Return by weight the terms (L d/dL)^n / n! that a factor exp(L) of the scale gives."""
        factor, terms = (
            _fixed.from_balls(logarithm, self.bits),
            [[at_weight] for at_weight in values],
        )
        for w in WEIGHTS[1:]:
            for n, term in enumerate(terms[w - 1], 1):
                terms[w].append((self.plan.weights[w].scaling(term) * factor >> self.bits) // n)
        return terms

    def finish(self, scale: Number) -> tuple[Numbers, np.ndarray]:
        """Return the real outputs at the true scale, and their errors."""
        plan, bits = self.plan, self.bits
        self.values[4] = self.values[4] + (plan.weights[4].derivative(self.pairs))
        restored: list[Any] = list(map(sum, self._rescaled(self.values, scale)))
        outputs = plan.outputs(np.concatenate(restored))
        errors, height = [np.zeros(len(self.values[0]))], 1.0
        for w in WEIGHTS[1:]:
            below = np.concatenate([self.values[w - 1], restored[w - 1]])
            height = float(abs(_fixed.to_floats(below, bits)).max(initial=height))
            errors.append(self.error * height * (1 + plan.weights[w].norms))
        spread = abs(plan.spread.floats) * np.concatenate(errors)[plan.spread.columns]
        total = np.bincount(plan.spread.rows, spread, len(plan.spread))
        if plan.region.mirrored:  # the term n of L = -i pi has the factor (-i)^n
            turned = self._rescaled(restored, flint.arb.pi())
            for n in WEIGHTS[1:]:
                term = plan.outputs(
                    np.concatenate([t[n] if n < len(t) else 0 * t[0] for t in turned])
                )
                for _ in range(n):
                    term = (term.reshape(-1, 2)[:, ::-1] * [1, -1]).ravel()
                outputs = outputs + term
            total *= _TURNING_GAIN
        return outputs, total


def _walk(plan: _Plan, x: Sequence[Fraction], mu2: Fraction, digits: int, bits: int) -> Any:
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
    """Return the real outputs as integers, their errors, and the integers' number of bits.

    `x` is in the first channel, and `digits` is the goal for the integrands' tails.
    """
    bits = 6 * digits + 80
    while True:
        try:
            return _walk(_plan(request, channel), x, mu2, digits, bits)
        except _TooFewBits:
            if (bits := 2 * bits) > _MAX_BITS:
                size = len(_plan(request, channel).spread)
                return np.zeros(size, dtype=object), np.full(size, np.inf), 0
