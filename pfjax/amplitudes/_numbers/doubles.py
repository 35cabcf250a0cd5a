"""The partial amplitudes in double precision, in NumPy or in JAX, with a running error.

Near a spurious pole the terms of a rational coefficient cancel. So that this amplifies no more than
one rounding, the atoms are formed in double-double arithmetic, and only then rounded to doubles.
From there on every number carries its variance; see `running_error.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from operator import add
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Complex, Float, Int
from scipy.special import zeta

from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._basis.stored import Table
from pfjax._machine import cache, sparse
from pfjax._machine.arrays import (
    namespace,
    take,
    unfused,
    with_derivatives_of,
    without_derivatives,
)
from pfjax._machine.native import circuits
from pfjax._types import Array, ArrayModule, Indices, Tree
from pfjax.amplitudes._data.circuit import Level
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import partials, running_error
from pfjax.amplitudes._numbers.partials import Circuit
from pfjax.amplitudes._numbers.recorded import Recorded
from pfjax.amplitudes._numbers.running_error import (
    DOUBLE_ROUNDING,
    Sums,
    WithVariance,
    double_sums,
    imaginary_part,
    product_variance,
    real_part,
)
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images
from pfjax.amplitudes._physics.operations import Operations
from pfjax.amplitudes._physics.setting import Setting
from pfjax.amplitudes._physics.subprocess import Couplings

_ZETA3 = float(zeta(3))
_SMALLEST_DIVISOR = 1e-14  # double-double does not give a smaller atom to full double precision

# The most terms that one loop adds up. A sum in double-double is so much code that XLA would cut a
# longer one into many loops.
_WIDEST_SUM = 8
_WIDEST_SUM_OF_PRODUCTS = 4
_WIDEST_SUM_IN_DOUBLE_DOUBLE = 4


def pair_namespace(xp: ArrayModule) -> ArrayModule:
    """Return the namespace that `spinors.in_runs` needs for pairs of doubles, in NumPy or JAX."""

    def where(test: Array, a: Pair | float, b: Pair | float) -> Pair | Array:
        return jax.tree.map(partial(xp.where, test), a, b)

    def concatenate(arrays: Sequence[Tree]) -> Tree:
        return jax.tree.map(lambda *parts: xp.concatenate(parts), *arrays)

    return SimpleNamespace(sqrt=Pair.sqrt, where=where, concatenate=concatenate)


def operations(xp: ArrayModule) -> Operations:
    """Return the functions and constants of double precision, in NumPy or in JAX."""

    def modulus(z: Any) -> Array:
        return abs(z if xp is np else lax.stop_gradient(z))

    def log(z: Any) -> Array:
        return xp.log(abs(z))

    return Operations(
        xp=xp,
        real=xp.real,
        conjugate=xp.conj,
        modulus=modulus,
        log=log,
        one=1.0,
        pi=np.pi,
        zeta3=_ZETA3,
        epsilon=DOUBLE.epsilon,
    )


def setting(
    event: Brackets,
    unit: Float[Array, " event"],
    mu2: Float[Array, " event"],
    couplings: Couplings | None,
    flavours: Float[Array, " event"] | float | None,
) -> Setting:
    """Return the `Setting` in double precision, given the first run in pairs of doubles."""
    return Setting(
        unit=unit,
        mass2=event.x.high[0],
        invariants=event.invariants.high,
        signs=event.signs,
        mu2=mu2,
        couplings=couplings,
        flavours=flavours,
    )


def _materialised(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function, and make XLA write the result to memory.

    Later gathers read it many times, and a GPU's compiler would compute it anew for each of them.
    """
    result = unfused(function, *arguments)
    return result if namespace(result) is np else lax.optimization_barrier(result)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Doubles(WithVariance[Array, Array | None]):
    """Complex doubles [row, lane] with their variances.

    The atoms and their products have None for a variance, which saves most of the work. Their
    error, `DOUBLE_ROUNDING`, is added where they are summed.
    """

    @property
    def _squares(self) -> tuple[Array, Array | None]:
        """The squared moduli and the variances, as `product_variance` takes them."""
        return without_derivatives(self.re * self.re + self.im * self.im), self.variance

    def _product(self, other: "Doubles") -> "Doubles":
        are_atoms = self.variance is None and other.variance is None
        return Doubles(
            real_part(self.parts, other.parts),
            imaginary_part(self.parts, other.parts),
            None if are_atoms else product_variance(self._squares, other._squares),
        )

    def times(self, other: "Doubles", rows: Int[Array, " row"]) -> "Doubles":
        return _materialised(lambda a, b, rows: a._product(take(b, rows)), self, other, rows)

    def with_products(self, levels: Sequence[Level]) -> "Doubles":
        """In JAX the pool is allocated once and updated in place, and not copied for each level."""
        if namespace(self, levels) is np:
            return super().with_products(levels)

        def products(pool: Doubles, left: Array, right: Array) -> Doubles:
            return take(pool, left)._product(take(pool, right))

        new_rows = sum(level.shape[1] for level in levels)
        pad = partial(jnp.pad, pad_width=((0, new_rows), (0, 0)))
        pool = jax.tree.map(partial(unfused, pad), self)
        filled = len(self)
        for left, right in levels:
            new = _materialised(products, pool, left, right)
            write = partial(lax.dynamic_update_slice_in_dim, start_index=filled, axis=0)
            pool = jax.tree.map(write, pool, new)
            filled += len(new)
        return pool

    def sums(self, table: Sums) -> "Doubles":
        return Doubles(
            double_sums(table.values, self.re),
            double_sums(table.values, self.im),
            double_sums(table.variances, self.variance),
        )

    def sums_of_products(self, other: "Doubles", pairs: Sums) -> "Doubles":
        return Doubles(
            double_sums(pairs.values, self.parts, other.parts, combine=real_part),
            double_sums(pairs.values, self.parts, other.parts, combine=imaginary_part),
            double_sums(pairs.variances, self._squares, other._squares, combine=product_variance),
        )

    def inverse(self) -> "Doubles":
        """Only atoms are inverted. One that is too small gives NaN, which flags the event."""
        xp = namespace(self)
        norm = self.re * self.re + self.im * self.im
        is_large = norm > _SMALLEST_DIVISOR**2
        norm = xp.where(is_large, norm, 1.0)  # so that the derivatives stay finite
        flag = xp.where(is_large, 0.0, np.nan)
        return Doubles(self.re / norm + flag, -self.im / norm + flag, None)

    def as_fields(self) -> Float[Array, "3 row lane"]:
        """Return the native kernel's input. Its variances are in units of `DOUBLE_ROUNDING`^2."""
        xp = namespace(self)
        variance = xp.zeros_like(self.re) if self.variance is None else self.variance
        return xp.stack([self.re, self.im, variance / DOUBLE_ROUNDING**2])


def _bracket_products(xp: ArrayModule, levels: Sequence[Level], real: Any, imaginary: Any) -> Any:
    """Return 1, the brackets and their products, as [row, real or imaginary part * event].

    The brackets are [bracket, event], in double-double or in double, and `xp` moves such arrays.
    """
    _, events = real.shape
    pool = [xp.vstack((np.ones((1, events)), real)), xp.vstack((np.zeros((1, events)), imaginary))]
    for level in levels:
        left, right = (unfused(take, pool, rows) for rows in level)
        pool = [
            xp.vstack((old, double_double.fused(part, left, right)))
            for old, part in zip(pool, (real_part, imaginary_part), strict=True)
        ]
    return xp.hstack(pool)


def _sums_of_pairs(
    pairs: Pair, rows: Int[Array, "sum term"], factors: Float[Array, "sum term"] | None
) -> Pair:
    """Return the sums over the terms of factors * pairs[rows].

    The factors are powers of 2, so they multiply the two doubles of a pair without rounding.
    """
    terms = [take(pairs, indices) for indices in rows.T]  # [term, sum]
    if factors is not None:
        terms = [
            Pair(term.high * factor[:, None], term.low * factor[:, None])
            for term, factor in zip(terms, factors.T, strict=True)
        ]
    return reduce(add, terms)


def _atoms(tables: Circuit, real: Pair, imaginary: Pair) -> Doubles:
    """Return 1 and the atoms, given the brackets.

    The values are rounded from double-double. JAX must not differentiate that arithmetic, so the
    derivatives come from the same sums in double precision.
    """
    sums: sparse.Sparse = tables.atoms
    brackets = map(double_double.from_pairs, without_derivatives((real, imaginary)))
    total = _bracket_products(double_double.MODULE, tables.bracket_levels, *brackets)
    (first_level,) = sums.operands
    total = double_double.fused(_sums_of_pairs, total, first_level, sums.coefficients)
    for rows in sums.levels:
        total = double_double.fused(_sums_of_pairs, total, rows, None)
    xp = namespace(total)
    if xp is np:
        atoms = total.high
    else:
        products = _bracket_products(jnp, tables.bracket_levels, real.high, imaginary.high)
        in_double = double_sums(sums, products)
        atoms = with_derivatives_of(total.high, in_double)
    re, im = xp.hsplit(atoms, 2)
    return Doubles(re, im, None)


def _in_the_kernel(
    tables: Recorded, used: Array | int, runs: list[Brackets], symbols: Doubles
) -> Doubles:
    """Do what `_atoms` and a `Circuit` do in the plain form."""
    xp = namespace(runs, symbols)

    def run(exact: circuits.Circuit, in_double: circuits.Circuit, inputs: Array) -> Array:
        if xp is np:
            return circuits.run(exact, used, inputs).real
        return circuits.with_slopes(exact, in_double, jnp.asarray(used), inputs)

    inputs = []
    for each in runs:
        real, imaginary = (DoubleDouble.of(part).array for part in (each.real, each.imaginary))
        one = xp.ones_like(real[:1])
        brackets = xp.stack([xp.vstack([one, real]), xp.vstack([0 * one, imaginary])])
        re, im = run(tables.atoms(DOUBLE_DOUBLE), tables.atoms(DOUBLE), brackets)
        atoms = Doubles(re, im, None)
        inputs += [atoms.as_fields(), atoms.take(tables.divisors).inverse().as_fields()]
    circuit = tables.sums(DOUBLE, len(runs))
    re, im, variance = run(circuit, circuit, xp.concatenate([*inputs, symbols.as_fields()], axis=1))
    return Doubles(re, im, DOUBLE_ROUNDING**2 * without_derivatives(variance))


@lru_cache(maxsize=16)
@cache.on_disk
def tables(data: Data, images: Images) -> Circuit:
    """Return the circuit in the plain form."""

    def terms(table: Table, operands: list[Indices]) -> sparse.Terms:
        return sparse.Terms(table.lengths, table.floats, operands)

    def convert(table: Table, operands: list[Indices]) -> Sums:
        widest = _WIDEST_SUM if len(operands) == 1 else _WIDEST_SUM_OF_PRODUCTS
        sums = running_error.padded(terms(table, operands), widest)
        return Sums(sums, sums._replace(coefficients=sums.coefficients**2))

    exact = partials.tables(data, images)
    atoms = terms(exact.atoms, [exact.atoms.columns])
    exact = exact._replace(atoms=running_error.padded(atoms, _WIDEST_SUM_IN_DOUBLE_DOUBLE))
    return running_error.converted(exact, convert)


def _symbols(
    xp: ArrayModule,
    roots: Float[Array, "3 event"],
    real: Float[Array, "function event"],
    imaginary: Float[Array, "function event"],
    error: Float[Array, "function event"],
) -> Doubles:
    """Return the symbols of a `Circuit`: 1, i pi, zeta(3), the roots, 1 / roots, the functions."""
    one = xp.ones_like(real[:1])
    re = xp.vstack([one, 0 * one, _ZETA3 * one, roots, 1 / roots, real])
    im = xp.vstack([0 * one, np.pi * one, xp.zeros((1 + 2 * len(roots), one.size)), imaginary])
    # Every symbol has the error of its rounding, and only the functions have one beyond it.
    errors = xp.pad(error, ((len(re) - len(error), 0), (0, 0)))
    variance = errors**2 + (DOUBLE_ROUNDING / 2) ** 2 * (re * re + im * im)
    return Doubles(re, im, without_derivatives(variance))


def _complex(
    real: Float[Array, "row event"], imaginary: Float[Array, "row event"]
) -> Complex[Array, "row event"]:
    """Join two parts without arithmetic, in which one that is infinite would spoil the other."""
    if namespace(real, imaginary) is not np:
        return lax.complex(real, imaginary)
    return np.stack([real, imaginary], axis=-1).view(complex)[..., 0]


def remainders_of_chunk(
    images: Images,
    tables: Circuit | Recorded,
    used: Array | int,
    runs: list[Brackets],
    real: Float[Array, "function event"],
    imaginary: Float[Array, "function event"],
    error: Float[Array, "function event"],
) -> Estimate:
    """Return the remainders [run, starred, image, remainder, event] of a few events.

    If all arrays are NumPy's, it runs at once and without JAX, and the result for an event does not
    depend on the others in the chunk.

    Args:
        images: the partial amplitudes, with their orders of the legs.
        tables: their circuit, in the plain or the native form.
        used: the number of leading events that matter.
        runs: the brackets of each run, in pairs of doubles.
        real: the real parts of the pentagon functions that `partials.functions` lists.
        imaginary: their imaginary parts.
        error: their absolute errors.
    """
    xp = namespace(tables, runs, real)
    symbols = _symbols(xp, runs[0].roots.high, real, imaginary, error)
    if isinstance(tables, Recorded):
        sums = _in_the_kernel(tables, used, runs, symbols)
    else:
        sums = tables([_atoms(tables, run.real, run.imaginary) for run in runs], symbols)
    values = _complex(sums.re, sums.im)
    return Estimate(*partials.remainders(xp, images, values, xp.sqrt(sums.variance), runs))
