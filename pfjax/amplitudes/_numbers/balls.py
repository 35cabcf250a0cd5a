"""The partial amplitudes in FLINT's ball arithmetic, at its working precision."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from pfjax._basis.stored import Table
from pfjax._types import Indices, Number
from pfjax.amplitudes._data.circuit import Pairs
from pfjax.amplitudes._numbers import partials, spinors
from pfjax.amplitudes._numbers.partials import Circuit
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images

complex_balls = np.frompyfunc(flint.acb, 2, 1)

_REALS = spinors.Reals(
    np,
    rough=lambda balls: np.asarray(balls).astype(float),
    sqrt=np.frompyfunc(flint.arb.sqrt, 1, 1),
    where=np.where,
    join=np.concatenate,
)


def ball(number: Number) -> Any:
    exact = Fraction(number)
    return flint.arb(exact.numerator) / exact.denominator


def fraction(number: Number) -> Fraction:
    """Return the middle of a real ball."""
    mantissa, exponent = map(int, number.mid().man_exp())
    return mantissa * Fraction(2) ** exponent


@dataclass(frozen=True)
class Balls:
    """Complex balls [row, lane]."""

    array: np.ndarray

    def __len__(self) -> int:
        return len(self.array)

    def take(self, rows: Indices) -> "Balls":
        return Balls(self.array[rows])

    def times(self, other: "Balls", rows: Indices) -> "Balls":
        return Balls(self.array * other.array[rows])

    def filled(self, levels: Sequence[Any]) -> "Balls":
        pool = self
        for left, right in levels:
            pool = pool.joined(pool.take(left).times(pool, right))
        return pool

    def joined(self, other: "Balls") -> "Balls":
        return Balls(np.concatenate([self.array, other.array]))

    def sums(self, table: Table) -> "Balls":
        return _summed(self.take(table.columns), table)

    def paired(self, other: "Balls", pairs: Pairs) -> "Balls":
        return _summed(self.take(pairs.table.columns).times(other, pairs.partners), pairs.table)

    def inverse(self) -> "Balls":
        return Balls(1 / self.array)

    def conjugate(self) -> "Balls":
        return Balls(np.frompyfunc(flint.acb.conjugate, 1, 1)(self.array))

    def reshaped(self, rows: int) -> "Balls":
        return Balls(self.array.reshape(rows, -1))


def _summed(terms: Balls, table: Table) -> Balls:
    palette = np.array(
        [flint.acb(c.numerator) / c.denominator for c in table.palette], dtype=object
    )
    totals = np.full((len(table), terms.array.shape[1]), flint.acb(0), dtype=object)
    if len(used := np.flatnonzero(table.lengths)):
        starts = (np.cumsum(table.lengths) - table.lengths)[used]
        totals[used] = np.add.reduceat(terms.array * palette[table.entries, None], starts)
    return Balls(totals)


def events(momenta: np.ndarray, runs: int, lips_phases: bool) -> list[Brackets]:
    """Do `spinors.in_runs` for one event, from its exact momenta [leg, component]."""
    p = list(np.frompyfunc(ball, 1, 1)(momenta).T[..., None])
    return spinors.in_runs(_REALS, p, runs, lips_phases)


def remainders(
    images: Images, tables: Circuit, runs: list[Brackets], functions: np.ndarray
) -> Estimate:
    """Return [run, starred, image, remainder, 1], as the balls' middles and their radii."""
    one, roots = np.array([[flint.acb(1)]]), complex_balls(runs[0].roots, 0)
    brackets = (Balls(np.vstack([one, complex_balls(e.real, e.imaginary)])) for e in runs)
    atoms = [each.filled(tables.bracket_levels).sums(tables.atoms) for each in brackets]
    constants = [one, one * flint.acb.pi() * 1j, one * flint.acb(3).zeta()]
    by_run = tables(atoms, Balls(np.vstack([*constants, roots, 1 / roots, functions[:, None]])))
    middles, radii = (np.frompyfunc(method, 1, 1) for method in (flint.acb.mid, flint.acb.rad))
    estimates = [
        [Estimate(middles(part.array), radii(part.array).astype(float)) for part in parts]
        for parts in by_run
    ]
    return partials.remainders(np, images, estimates, runs)
