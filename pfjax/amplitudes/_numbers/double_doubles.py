"""The partial amplitudes in double-double, in NumPy or in JAX, with a running error.

Every number carries its variance; see `running_error.py`. Unlike in `doubles.py`, the atoms are no
more accurate than the rest, so the errors are followed from the brackets on.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import mpmath
import numpy as np
from jaxtyping import Float, Int

from pfjax._arithmetic import double_double
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._arithmetic.recording import PI
from pfjax._basis.stored import Table
from pfjax._machine import cache, sparse
from pfjax._machine.arrays import namespace
from pfjax._machine.native import circuits
from pfjax._types import Array, Indices, Numeric
from pfjax.amplitudes._data.brackets import Rational
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import partials, running_error
from pfjax.amplitudes._numbers.partials import Circuit
from pfjax.amplitudes._numbers.recorded import Recorded
from pfjax.amplitudes._numbers.running_error import (
    Sums,
    WithVariance,
    double_sums,
    imaginary_part,
    product_variance,
    real_part,
)
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.images import Images

_ZETA3 = Fraction(*map(int, mpmath.libmp.to_rational(mpmath.libmp.mpf_apery(128))))
_ROUNDING = 4 * DOUBLE_DOUBLE.epsilon  # the relative error of an input, and of its first use
_BRACKET_ERROR = 8 * DOUBLE_DOUBLE.epsilon  # absolute, where all energies and p1^2 are near 1
_RADICAND_ERROR = 16 * _BRACKET_ERROR  # absolute, where the invariants are near 1
_LEAST_DIVISOR = 10  # the smallest ratio of a divisor to its error
_WIDEST_SUM = 8  # the most terms in one piece of a sum


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DoubleDoubles(WithVariance[DoubleDouble, Array]):
    """Complex double-doubles [row, lane] with their variances, which are doubles."""

    @staticmethod
    def of(re: DoubleDouble, im: DoubleDouble, error: Numeric | float) -> "DoubleDoubles":
        """Return inputs of the circuit, which have this absolute error beside their rounding."""
        return DoubleDoubles(re, im, error**2 + _ROUNDING**2 * (re.high**2 + im.high**2))

    @property
    def _squares(self) -> tuple[Array, Array]:
        """The squared moduli and the variances, as `product_variance` takes them."""
        return self.re.high**2 + self.im.high**2, self.variance

    def times(self, other: "DoubleDoubles", rows: Int[Array, " row"]) -> "DoubleDoubles":
        other = other.take(rows)
        re: Any = double_double.fused(real_part, self.parts, other.parts)
        im: Any = double_double.fused(imaginary_part, self.parts, other.parts)
        return DoubleDoubles(re, im, product_variance(self._squares, other._squares))

    def sums(self, table: Sums) -> "DoubleDoubles":
        return DoubleDoubles(
            DOUBLE_DOUBLE.sums(table.values, self.re),
            DOUBLE_DOUBLE.sums(table.values, self.im),
            double_sums(table.variances, self.variance),
        )

    def sums_of_products(self, other: "DoubleDoubles", pairs: Sums) -> "DoubleDoubles":
        variance = double_sums(
            pairs.variances, self._squares, other._squares, combine=product_variance
        )
        re = DOUBLE_DOUBLE.sums(pairs.values, self.parts, other.parts, combine=real_part)
        im = DOUBLE_DOUBLE.sums(pairs.values, self.parts, other.parts, combine=imaginary_part)
        return DoubleDoubles(re, im, variance)

    def inverse(self) -> "DoubleDoubles":
        """A divisor that could be 0 gives a NaN error, which flags the event."""
        norm = self.re * self.re + self.im * self.im
        xp = namespace(self)
        is_nonzero = xp.greater(norm.high, _LEAST_DIVISOR**2 * self.variance)
        variance = xp.where(is_nonzero, self.variance / norm.high**2, np.nan)
        return DoubleDoubles(self.re / norm, -self.im / norm, variance)


def _in_the_kernel(
    circuit: circuits.Circuit, used: Array | int, *inputs: DoubleDoubles
) -> DoubleDoubles:
    xp = namespace(inputs)
    fields = [xp.stack([each.re.array, each.im.array, each.variance]) for each in inputs]
    re, im, variance = circuits.run(circuit, used, xp.concatenate(fields, axis=1))
    return DoubleDoubles(DoubleDouble(re), DoubleDouble(im), variance.real)


def _sums(
    tables: Circuit | Recorded,
    used: Array | int,
    brackets_by_run: list[DoubleDoubles],
    symbols: DoubleDoubles,
) -> DoubleDoubles:
    """Run the whole circuit, from 1 and the brackets on."""
    if not isinstance(tables, Recorded):
        pools = (brackets.with_products(tables.bracket_levels) for brackets in brackets_by_run)
        return tables([pool.sums(tables.atoms) for pool in pools], symbols)
    inputs = []
    for brackets in brackets_by_run:
        atoms = _in_the_kernel(tables.atoms(DOUBLE_DOUBLE), used, brackets)
        inputs += [atoms, atoms.take(tables.divisors).inverse()]
    return _in_the_kernel(tables.sums(DOUBLE_DOUBLE, len(brackets_by_run)), used, *inputs, symbols)


@lru_cache(maxsize=16)
@cache.on_disk
def tables(data: Data, images: Images) -> Circuit:
    """Return the circuit in the plain form, with its coefficients in double-double."""

    def convert(table: Table, operands: list[Indices]) -> Sums:
        coefficients = DoubleDouble.rounded(np.array(table.palette, dtype=object))[table.entries]
        terms = sparse.Terms(table.lengths, coefficients, operands)
        sums = running_error.padded(terms, _WIDEST_SUM)
        squared = sums._replace(coefficients=DoubleDouble.of(sums.coefficients).high ** 2)
        return Sums(DOUBLE_DOUBLE.with_layout(sums), squared)

    return running_error.converted(partials.tables(data, images), convert)


class Remainders(NamedTuple):
    """The remainders and their absolute errors, each as [run, starred, image, remainder, event]."""

    real: DoubleDouble
    imaginary: DoubleDouble
    error: Array


def _constants(
    real: list[Rational], imaginary: list[Rational], ones: Float[Array, "1 event"]
) -> DoubleDoubles:
    """Return exact numbers, rounded and repeated for each event."""

    def rows(numbers: list[Rational]) -> DoubleDouble:
        return DoubleDouble(DoubleDouble.rounded(np.array(numbers, object)).array[:, None] * ones)

    return DoubleDoubles.of(rows(real), rows(imaginary), 0.0)


def remainders(
    images: Images,
    tables: Circuit | Recorded,
    used: Array | int,
    runs: list[Brackets],
    functions: tuple[DoubleDouble, Array],
) -> Remainders:
    """Return the remainders of a few events.

    Args:
        images: the partial amplitudes, with their orders of the legs.
        tables: their circuit, in the plain or the native form.
        used: the number of leading events that matter.
        runs: the brackets of each run, in double-double.
        functions: the pentagon functions that `partials.functions` lists, as a pair. The first
            array is [2 * function, event], with all real parts before all imaginary parts. The
            second holds the absolute errors, as [function, event].
    """
    xp = namespace(tables, runs)
    parts, error = functions
    first = runs[0]
    ones = xp.ones_like(error[:1])

    # If the boson is light, the leptons' momenta lose digits when they are put on shell.
    mass2 = first.x.high[0]
    bracket_error = _BRACKET_ERROR * (1 + 1 / mass2) ** 1.5
    one = _constants([1], [0], ones)
    brackets = [
        one.joined(DoubleDoubles.of(run.real, run.imaginary, bracket_error)) for run in runs
    ]

    # The error of a root is about that of its radicand, divided by the root.
    root_error = _RADICAND_ERROR * abs(first.x.high).max(axis=0) ** 1.5 / first.roots.high
    zeros = DoubleDouble(xp.zeros_like(first.roots.array))
    roots = DoubleDoubles.of(first.roots, zeros, root_error)
    constants = _constants([1, 0, _ZETA3], [0, PI, 0], ones)  # 1, i pi and zeta(3)
    symbols = constants.joined(roots).joined(roots.inverse())
    count = len(error)
    symbols = symbols.joined(DoubleDoubles.of(parts[:count], parts[count:], error))
    sums = _sums(tables, used, brackets, symbols)
    (real, errors), (imaginary, _) = (
        partials.remainders(xp, images, part, sums.variance**0.5, runs) for part in sums.parts
    )
    return Remainders(real, imaginary, errors)
