"""The partial amplitudes in double-double, in NumPy or in JAX, with a running error.

As in `doubles`, errors of different terms count as independent. But here the atoms are no more
exact than the rest, so the errors start at the brackets.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import mpmath
import numpy as np

from pfjax._arithmetic import double_double
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import MODULE, DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.recording import PI
from pfjax._basis.stored import Table
from pfjax._machine import sparse
from pfjax._machine.arrays import apart, namespace, take
from pfjax._types import Array, Numeric
from pfjax.amplitudes._data.circuit import Pairs
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import partials
from pfjax.amplitudes._numbers.doubles import Sums, imaginary_part, product_variance, real_part
from pfjax.amplitudes._numbers.partials import Circuit
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images

_ZETA3 = Fraction(*map(int, mpmath.libmp.to_rational(mpmath.libmp.mpf_apery(128))))
_ROUNDING = 4 * DOUBLE_DOUBLE.epsilon  # of an operand, and of what is then done with it
_BRACKET_ERROR = 8 * DOUBLE_DOUBLE.epsilon  # absolute, where all energies and p1^2 are near 1
_LEAST_DIVISOR = 10  # times its error


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Numbers:
    """Complex numbers [row, lane], and the squares of their errors."""

    re: DoubleDouble
    im: DoubleDouble
    variance: Numeric

    @staticmethod
    def of(re: DoubleDouble, im: DoubleDouble, error: Numeric) -> "_Numbers":
        return _Numbers(re, im, error**2 + _ROUNDING**2 * (re.high**2 + im.high**2))

    def __len__(self) -> int:
        return len(self.re)

    @property
    def parts(self) -> tuple[DoubleDouble, DoubleDouble]:
        return self.re, self.im

    @property
    def squares(self) -> tuple[Numeric, Numeric]:
        return self.re.high**2 + self.im.high**2, self.variance

    def take(self, rows: Numeric) -> "_Numbers":
        return apart(take, self, rows)

    def times(self, other: "_Numbers", rows: Numeric) -> "_Numbers":
        other = other.take(rows)
        re, im = (
            double_double.fused(part, self.parts, other.parts)
            for part in (real_part, imaginary_part)
        )
        return _Numbers(re, im, product_variance(self.squares, other.squares))

    def filled(self, levels: Sequence[Any]) -> "_Numbers":
        pool = self
        for left, right in levels:
            pool = pool.joined(pool.take(left).times(pool, right))
        return pool

    def joined(self, other: "_Numbers") -> "_Numbers":
        return jax.tree.map(lambda *both: apart(namespace(both).concatenate, both), self, other)

    def sums(self, table: Sums) -> "_Numbers":
        re, im = (DOUBLE_DOUBLE.sums(table.values, part) for part in self.parts)
        return _Numbers(re, im, DOUBLE.sums(table.variances, self.variance))

    def paired(self, other: "_Numbers", pairs: Sums) -> "_Numbers":
        summed = partial(DOUBLE_DOUBLE.sums, pairs.values, self.parts, other.parts)
        variance = DOUBLE.sums(
            pairs.variances, self.squares, other.squares, combine=product_variance
        )
        return _Numbers(summed(combine=real_part), summed(combine=imaginary_part), variance)

    def inverse(self) -> "_Numbers":
        norm, xp = self.re * self.re + self.im * self.im, namespace(self)
        is_clear = norm.high > _LEAST_DIVISOR**2 * self.variance
        variance = xp.where(is_clear, self.variance / norm.high**2, np.nan)
        return _Numbers(self.re / norm, -self.im / norm, variance)

    def conjugate(self) -> "_Numbers":
        return _Numbers(self.re, -self.im, self.variance)

    def reshaped(self, rows: int) -> "_Numbers":
        return jax.tree.map(lambda array: array.reshape(rows, -1), self)


@lru_cache(maxsize=16)
def tables(data: Data, images: Images) -> Circuit:
    def converted(item: Any) -> Any:
        if not isinstance(item, Table | Pairs):
            return item
        table, *partners = item if isinstance(item, Pairs) else [item]
        exact = DoubleDouble.rounded(np.array(table.palette, dtype=object))[table.entries]
        terms = sparse.Terms(table.lengths, exact, [table.columns, *partners])
        sums = jax.tree.map(lambda array: array[0], sparse.build([terms], len(table), 8))
        return Sums(
            DOUBLE_DOUBLE.laid_out(sums), sums._replace(coefficients=sums.coefficients.high**2)
        )

    exact = partials.tables(data, images)
    return jax.tree.map(converted, exact, is_leaf=lambda item: isinstance(item, Pairs))


class Remainders(NamedTuple):
    """Each is [run, starred, image, remainder, event]."""

    real: DoubleDouble
    imaginary: DoubleDouble
    error: Numeric


def remainders(
    images: Images, tables: Circuit, runs: list[Brackets], functions: tuple[DoubleDouble, Array]
) -> Remainders:
    xp, (parts, error), event = namespace(tables, runs), functions, runs[0]
    one, count = xp.ones_like(error[:1]), len(error)

    def constants(re: list[Any], im: list[Any]) -> _Numbers:
        rows = (
            DoubleDouble(DoubleDouble.rounded(np.array(c, object)).array[:, None] * one)
            for c in (re, im)
        )
        return _Numbers.of(next(rows), next(rows), 0.0)

    # A light boson leaves the leptons' momenta less exact, when they are put on shell.
    bracket_error = _BRACKET_ERROR * (1 + 1 / event.x.high[0]) ** 1.5
    brackets = (
        constants([1], [0]).joined(_Numbers.of(e.real, e.imaginary, bracket_error)) for e in runs
    )
    atoms = [each.filled(tables.bracket_levels).sums(tables.atoms) for each in brackets]
    root_error = 16 * _BRACKET_ERROR * abs(event.x.high).max(axis=0) ** 1.5 / event.roots.high
    roots = _Numbers.of(event.roots, DoubleDouble(xp.zeros_like(event.roots.array)), root_error)
    symbols = constants([1, 0, _ZETA3], [0, PI, 0]).joined(roots).joined(roots.inverse())
    sums = tables(atoms, symbols.joined(_Numbers.of(parts[:count], parts[count:], error)))

    def of_part(k: int) -> Estimate:
        estimates = [[Estimate(n.parts[k], n.variance**0.5) for n in each] for each in sums]
        return partials.remainders(MODULE, images, estimates, double_double.rough(runs))

    (real, errors), (imaginary, _) = of_part(0), of_part(1)
    return Remainders(real, imaginary, double_double.rough(errors))
