"""Integration-by-parts, Lorentz and symmetry relations of a family, as one sparse system."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from derivation.elimination import Integers, Rows
from derivation.families import family
from derivation.kinematics import dot
from derivation.modular import Sample
from derivation.sectors import dotted, equal_integrals, nonzero_sectors
from pfjax.precision._letters import RING, Polynomial, value

# Highest numerator rank of the seeds with 0, 1, 2 dots, by the number of denominators.
_RANKS = {7: (3, 2), 8: (4, 3)}
_DEFAULT_RANKS = (3, 2, 1)

LinearForm = list[Polynomial]  # coefficients of D1, D2, ..., then the constant


@cache
def scalar_products(name: str) -> dict[tuple[int, int], LinearForm]:
    """Return the product of any two of l1, (l2,) p1..p4 through the inverse propagators."""
    fam = family(name)
    size, count, zero = fam.loops + 4, len(fam.momenta), RING.constant(0)
    external = {
        (a, b): dot(a - fam.loops + 1, b - fam.loops + 1)
        for a in range(fam.loops, size)
        for b in range(fam.loops, size)
    }
    unknown = [(a, b) for a in range(fam.loops) for b in range(a, size)]
    inverse = fmpq_mat(
        [[q[a] * q[b] * (1 if a == b else 2) for a, b in unknown] for q in fam.momenta]
    ).inv()
    offsets = [sum(q[a] * q[b] * form for (a, b), form in external.items()) for q in fam.momenta]
    products = {pair: [zero] * count + [form] for pair, form in external.items()}
    for row, (a, b) in enumerate(unknown):
        weights = [inverse[row, j] for j in range(count)]
        constant = -sum(w * offset for w, offset in zip(weights, offsets, strict=True))
        products[a, b] = products[b, a] = [zero + w for w in weights] + [constant]
    return products


def variation(name: str, line: int, moved: int, along: int) -> LinearForm:
    """Return the change of an inverse propagator when one momentum moves along another."""
    q, products = family(name).momenta[line], scalar_products(name)
    return [
        sum(2 * q[moved] * q[c] * products[c, along][j] for c in range(len(q)))
        for j in range(len(family(name).momenta) + 1)
    ]


def keys(name: str, indices: Integers) -> Integers:
    """Pack index vectors into integers that sort by complexity; scaleless integrals get -1."""
    length = indices.shape[1]
    positive = indices > 0
    sector = positive @ (1 << np.arange(length))
    dots = np.where(positive, indices - 1, 0).sum(axis=1)
    rank = np.where(positive, 0, -indices).sum(axis=1)
    key = ((positive.sum(axis=1) * 256 + sector) * 8 + dots) * 8 + rank
    key = (key << 44) + np.abs(indices) @ (16 ** np.arange(length))
    alive = np.zeros(1 << length, dtype=bool)
    alive[[sum(1 << j for j in lines) for lines in nonzero_sectors(name)]] = True
    return np.where(alive[sector], key, -1)


@dataclass(frozen=True)
class LinearSystem:
    """Relations among integrals, simplest first.

    An entry is `factors` times the coefficient numbered `slots`: 1, the dimension, and then
    the `polynomials`.
    """

    starts: Integers
    integrals: Integers
    factors: Integers
    slots: Integers
    polynomials: list[Polynomial]

    def select(self, chosen: NDArray[np.bool_]) -> "LinearSystem":
        lengths = np.diff(self.starts)
        keep = np.repeat(chosen, lengths)
        return replace(
            self,
            starts=np.concatenate([[0], np.cumsum(lengths[chosen])]),
            integrals=self.integrals[keep],
            factors=self.factors[keep],
            slots=self.slots[keep],
        )

    def at(self, point: Sample) -> Rows:
        """Return the relations at a point, with the integrals' keys as columns."""
        numbers = [1, 4 - 2 * point.eps, *(value(form, point.x) for form in self.polynomials)]
        coefficients = np.array([int(number) for number in numbers])
        return Rows(self.starts, self.integrals, self.factors * coefficients[self.slots])


def _seeds(name: str) -> Integers:
    length = len(family(name).momenta)
    seeds = []
    for sector in nonzero_sectors(name):
        free = [j for j in range(length) if j not in sector]
        for dots, highest in enumerate(_RANKS.get(len(sector), _DEFAULT_RANKS)):
            for base in dotted(sector, dots, length):
                for rank in range(highest + 1):
                    for lowered in combinations_with_replacement(free, rank):
                        seeds.append([a - lowered.count(j) for j, a in enumerate(base)])
    return np.array(seeds)


def _generators(name: str) -> list[tuple[bool, dict[tuple[int, int], Any]]]:
    """Return each identity as (has a divergence, {(moved, along): coefficient})."""
    loops = family(name).loops
    products, legs = scalar_products(name), range(loops, loops + 4)
    generators: list[tuple[bool, dict[tuple[int, int], Any]]] = []
    for a, b in combinations(legs, 2):
        rotation = {(c, a): products[c, b][-1] for c in legs}
        generators.append((False, rotation | {(c, b): -products[c, a][-1] for c in legs}))
    generators += [(i == v, {(i, v): 1}) for i in range(loops) for v in range(loops + 4)]
    return generators


def system(name: str) -> LinearSystem:
    seeds = _seeds(name)
    count, length = seeds.shape
    unit = np.eye(length + 1, length, dtype=np.int64)
    polynomials: list[Polynomial] = []
    parts = defaultdict(list)

    def add(rows: Integers, indices: Integers, factors: Integers | int, slot: int) -> None:
        integrals = keys(name, indices)
        rows, factors, slots = np.broadcast_arrays(rows, factors, slot)
        keep = (integrals >= 0) & (factors != 0)
        for field, array in enumerate((rows, integrals, factors, slots)):
            parts[field].append(array[keep])

    generators = _generators(name)
    for number, (divergence, moves) in enumerate(generators):
        rows = number * count + np.arange(count)
        if divergence:
            add(rows, seeds, 1, 1)
        for line in range(length):
            forms = [(c, variation(name, line, *move)) for move, c in moves.items()]
            for j in range(length + 1):
                coefficient = sum(c * form[j] for c, form in forms)
                if coefficient != 0:
                    polynomials.append(coefficient)
                    add(rows, seeds + unit[line] - unit[j], -seeds[:, line], len(polynomials) + 1)
    pairs = np.array(list(equal_integrals(name)), dtype=np.int64).reshape(-1, 2, length)
    rows = len(generators) * count + np.arange(len(pairs))
    add(rows, pairs[:, 0], 1, 0)
    add(rows, pairs[:, 1], -1, 0)

    rows, integrals, factors, slots = (np.concatenate(parts[field]) for field in range(4))
    lengths = np.bincount(rows)
    leading = np.zeros(len(lengths), dtype=np.int64)
    np.maximum.at(leading, rows, integrals)
    order = np.lexsort((lengths, leading))
    entries = np.argsort(np.argsort(order)[rows], kind="stable")
    starts = np.concatenate([[0], np.cumsum(lengths[order])])
    return LinearSystem(starts, integrals[entries], factors[entries], slots[entries], polynomials)
