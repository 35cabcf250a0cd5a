"""The partial amplitudes in FLINT's ball arithmetic, at its working precision.

A ball is a midpoint with a radius that bounds all rounding errors, so no running error is needed.
The balls are kept in NumPy arrays of objects, and a call evaluates one event.
"""

from dataclasses import dataclass
from fractions import Fraction

import flint
import jax
import numpy as np
from jaxtyping import Int, Shaped

from pfjax._basis.stored import Table
from pfjax._types import Array
from pfjax.amplitudes._data.circuit import Numbers, Pairs
from pfjax.amplitudes._numbers import partials, spinors
from pfjax.amplitudes._numbers.partials import Circuit
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images

_complex_balls = np.frompyfunc(flint.acb, 2, 1)  # from real and imaginary parts
_conjugates = np.frompyfunc(flint.acb.conjugate, 1, 1)
_midpoints = np.frompyfunc(flint.acb.mid, 1, 1)
_radii = np.frompyfunc(flint.acb.rad, 1, 1)


def ball(number: Fraction | float) -> flint.arb:
    """Return a real ball that contains an exact number."""
    exact = Fraction(number)
    return flint.arb(exact.numerator) / exact.denominator


def fraction(number: flint.arb) -> Fraction:
    """Return the midpoint of a real ball, exactly."""
    mantissa, exponent = map(int, number.mid().man_exp())
    return mantissa * Fraction(2) ** exponent


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Balls(Numbers):
    """Complex balls [row, lane]. Their sums use the exact tables."""

    array: np.ndarray

    def times(self, other: "Balls", rows: Int[Array, " row"]) -> "Balls":
        return Balls(self.array * other.array[rows])

    def sums(self, table: Table) -> "Balls":
        return _summed(self.take(table.columns), table)

    def sums_of_products(self, other: "Balls", pairs: Pairs) -> "Balls":
        products = self.take(pairs.table.columns).times(other, pairs.partners)
        return _summed(products, pairs.table)

    def inverse(self) -> "Balls":
        return Balls(1 / self.array)

    def conjugate(self) -> "Balls":
        return Balls(_conjugates(self.array))


def _summed(terms: Balls, table: Table) -> Balls:
    """Multiply each entry's term [entry, lane] by its coefficient, and add those of each row."""
    coefficients = [flint.acb(c.numerator) / c.denominator for c in table.palette]
    palette = np.array(coefficients, dtype=object)
    _, lanes = terms.array.shape
    totals = np.full((len(table), lanes), flint.acb(0), dtype=object)
    nonempty = np.flatnonzero(table.lengths)  # `reduceat` cannot form an empty sum
    if len(nonempty):
        starts = (np.cumsum(table.lengths) - table.lengths)[nonempty]
        totals[nonempty] = np.add.reduceat(terms.array * palette[table.entries, None], starts)
    return Balls(totals)


def brackets(momenta: Shaped[np.ndarray, "6 4"], runs: int, lips_phases: bool) -> list[Brackets]:
    """Do `spinors.in_runs` for one event, given its momenta as exact numbers."""
    real_balls = np.frompyfunc(ball, 1, 1)(momenta)
    p = real_balls.T[..., None]  # [leg, component] -> [component, leg, event]
    return spinors.in_runs(np, list(p), runs, lips_phases)  # `np.sqrt` calls a ball's own method


def remainders(
    images: Images,
    tables: Circuit,
    runs: list[Brackets],
    functions: Shaped[np.ndarray, " function"],
) -> Estimate:
    """Return the remainders [run, starred, image, remainder, 1] of one event.

    `functions` holds the pentagon functions as complex balls. The values of the result are the
    midpoints of balls, and its errors are their radii.
    """
    one = np.array([[flint.acb(1)]])
    atoms = []
    for run in runs:
        pool = Balls(np.vstack([one, _complex_balls(run.real, run.imaginary)]))
        atoms.append(pool.with_products(tables.bracket_levels).sums(tables.atoms))
    constants = [one, one * flint.acb.pi() * 1j, one * flint.acb(3).zeta()]
    roots = _complex_balls(runs[0].roots, 0)
    symbols = Balls(np.vstack([*constants, roots, 1 / roots, functions[:, None]]))
    sums = tables(atoms, symbols).array
    errors = _radii(sums).astype(float)
    return Estimate(*partials.remainders(np, images, _midpoints(sums), errors, runs))
