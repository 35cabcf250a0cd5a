"""The partial amplitudes in double precision, in NumPy or in JAX, with a running error.

Near a spurious pole the terms of a coefficient cancel. So that this amplifies no more than one
rounding, the atoms are formed in double-double arithmetic. From there on every number carries
the square of its error, and errors of different terms count as independent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import zip_longest
from operator import add
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import zeta

from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double import DOUBLE
from pfjax._basis.stored import Table
from pfjax._machine import sparse
from pfjax._machine.arrays import apart, in_gpu_layout, namespace, take, with_slope_of
from pfjax._types import ArrayModule, ByPoint, Indices, Number, Numeric, Tree
from pfjax.amplitudes._data.circuit import Pairs
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import partials
from pfjax.amplitudes._numbers.partials import Circuit
from pfjax.amplitudes._numbers.spinors import Brackets, Reals
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images
from pfjax.amplitudes._physics.series import Operations
from pfjax.amplitudes._physics.squares import Setting
from pfjax.amplitudes._physics.subprocess import Couplings

# The relative error of a product of atoms, and of adding it to a sum, with a margin of safety.
# `python -m bench.weights` checks it.
_ROUNDING = 4 * DOUBLE.epsilon
_SMALLEST_DIVISOR = 1e-14  # double-double arithmetic gives no smaller one to full precision


def reals(xp: ArrayModule) -> Reals:
    def on_parts(function: Callable[..., Tree], *pairs: Pair) -> Pair:
        return Pair(function(*(p.high for p in pairs)), function(*(p.low for p in pairs)))

    return Reals(
        xp,
        rough=lambda pair: pair.high,
        sqrt=Pair.sqrt,
        where=lambda test, a, b: on_parts(partial(xp.where, test), a, b),
        join=lambda pairs: on_parts(lambda *parts: xp.concatenate(parts), *pairs),
    )


def operations(xp: ArrayModule) -> Operations:
    size = abs if xp is np else lambda array: abs(lax.stop_gradient(array))
    constants = 1.0, np.pi, float(zeta(3)), DOUBLE.epsilon
    return Operations(xp, xp.real, xp.conj, size, lambda x: xp.log(abs(x)), *constants)


def setting(
    event: Brackets, unit: ByPoint, mu2: ByPoint, couplings: Couplings | None, flavours: Number
) -> Setting:
    mass2, invariants = event.x.high[0], event.invariants.high
    return Setting(unit, mass2, invariants, event.signs, mu2, couplings, flavours)


def _constant(arrays: Tree) -> Tree:
    """Return the arrays without their derivatives."""
    return arrays if namespace(arrays) is np else lax.stop_gradient(arrays)


def _stored(function: Callable[..., Tree], *arguments: Tree) -> Any:
    """Keep a result that later gathers read many times. A GPU's compiler would form it for each."""
    result = apart(function, *arguments)
    is_traced_for_gpu = in_gpu_layout() and namespace(result) is not np
    return lax.optimization_barrier(result) if is_traced_for_gpu else result


def joined(*trees: Tree) -> Any:
    return jax.tree.map(lambda *arrays: apart(namespace(arrays).concatenate, arrays), *trees)


def _with_products(xp: ArrayModule, tables: Circuit, *parts: Numeric) -> Numeric:
    """Return 1, the brackets and their products, with real and imaginary parts side by side."""
    ones = (np.full((1, parts[0].shape[1]), part) for part in (1.0, 0.0))
    pool = [xp.vstack(both) for both in zip(ones, parts, strict=True)]
    for level in tables.bracket_levels:
        factors = [apart(take, pool, rows) for rows in level]
        products = (double_double.fused(part, *factors) for part in (real_part, imaginary_part))
        pool = [xp.vstack(both) for both in zip(pool, products, strict=True)]
    return xp.hstack(pool)


def _exactly_added(pieces: Pair, rows: Array, factors: Array | None) -> Pair:
    """The factors are powers of 2."""
    terms = [take(pieces, places) for places in rows.T]
    if factors is not None:
        terms = [
            Pair(t.high * c[:, None], t.low * c[:, None])
            for t, c in zip(terms, factors.T, strict=True)
        ]
    return reduce(add, terms)


def _atoms(tables: Circuit, real: Pair, imaginary: Pair) -> list[Array]:
    """Return the real and imaginary parts from double-double, and derivatives from double."""
    sums, brackets = tables.atoms, double_double.from_pairs(_constant((real, imaginary)))
    total = _with_products(double_double.MODULE, tables, *brackets)
    for rows, factors in zip_longest((*sums.operands, *sums.levels), [sums.coefficients]):
        total = double_double.fused(_exactly_added, total, rows, factors)
    if namespace(total) is np:
        return np.hsplit(total.high, 2)
    plain = sparse.apply(sums, _with_products(jnp, tables, real.high, imaginary.high))
    return jnp.hsplit(with_slope_of(total.high, plain), 2)


class Sums(NamedTuple):
    values: sparse.Sparse | sparse.Plain
    variances: sparse.Sparse | sparse.Plain  # the same with squared coefficients


def real_part(a: Tree, b: Tree) -> Array:
    return a[0] * b[0] - a[1] * b[1]


def imaginary_part(a: Tree, b: Tree) -> Array:
    return a[0] * b[1] + a[1] * b[0]


def product_variance(a: Tree, b: Tree) -> Array:
    """Return that of a product; each factor is (squared modulus, variance or None)."""
    terms = [factor[1] * other[0] for factor, other in ((a, b), (b, a)) if factor[1] is not None]
    return reduce(add, terms) if terms else _ROUNDING**2 * a[0] * b[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Uncertain:
    """Complex numbers [row, lane], and the squares of their errors.

    Products of atoms have no `variance`: `_ROUNDING` is added where they are summed.
    """

    re: Array
    im: Array
    variance: Array | None = None

    def __len__(self) -> int:
        return len(self.re)

    @property
    def parts(self) -> tuple[Array, Array]:
        return self.re, self.im

    @property
    def squares(self) -> tuple[Array, Array | None]:
        return _constant(self.re * self.re + self.im * self.im), self.variance

    def take(self, rows: Numeric) -> "Uncertain":
        return apart(take, self, rows)

    def _product(self, other: "Uncertain") -> "Uncertain":
        exact = self.variance is None and other.variance is None
        return Uncertain(
            real_part(self.parts, other.parts),
            imaginary_part(self.parts, other.parts),
            None if exact else product_variance(self.squares, other.squares),
        )

    def times(self, other: "Uncertain", rows: Numeric) -> "Uncertain":
        return _stored(lambda a, b, rows: a._product(take(b, rows)), self, other, rows)

    def filled(self, levels: Sequence[Any]) -> "Uncertain":
        if namespace(self, levels) is np:
            pool = self
            for left, right in levels:
                pool = pool.joined(pool.take(left).times(pool, right))
            return pool
        size, more = len(self), sum(level.shape[1] for level in levels)
        pool = jax.tree.map(
            lambda array: apart(partial(jnp.pad, pad_width=((0, more), (0, 0))), array), self
        )
        for level in levels:
            new = _stored(lambda pool, a, b: take(pool, a)._product(take(pool, b)), pool, *level)
            put = partial(lax.dynamic_update_slice_in_dim, start_index=size, axis=0)
            pool, size = jax.tree.map(put, pool, new), size + len(new)
        return pool

    def joined(self, other: "Uncertain") -> "Uncertain":
        return joined(self, other)

    def sums(self, table: Sums) -> "Uncertain":
        re, im = (sparse.apply(table.values, part) for part in self.parts)
        return Uncertain(re, im, sparse.apply(table.variances, self.variance))

    def paired(self, other: "Uncertain", pairs: Sums) -> "Uncertain":
        return Uncertain(
            sparse.apply(pairs.values, self.parts, other.parts, combine=real_part),
            sparse.apply(pairs.values, self.parts, other.parts, combine=imaginary_part),
            sparse.apply(pairs.variances, self.squares, other.squares, combine=product_variance),
        )

    def inverse(self) -> "Uncertain":
        norm = self.re * self.re + self.im * self.im
        norm = namespace(norm).where(norm > _SMALLEST_DIVISOR**2, norm, np.nan)
        return Uncertain(self.re / norm, -self.im / norm)

    def conjugate(self) -> "Uncertain":
        return Uncertain(self.re, -self.im, self.variance)

    def reshaped(self, rows: int) -> "Uncertain":
        return jax.tree.map(lambda array: array.reshape(rows, -1), self)


def _sparse(table: Table, *partners: Indices, widest: int) -> sparse.Sparse:
    terms = sparse.Terms(table.lengths, table.floats, [table.columns, *partners])
    return jax.tree.map(lambda array: array[0], sparse.build([terms], len(table), widest))


@lru_cache(maxsize=16)
def tables(data: Data, images: Images) -> Circuit:
    """Return the tables with every sum in the form that XLA runs well."""

    def converted(item: Any) -> Any:
        if not isinstance(item, Table | Pairs):
            return item
        sums = _sparse(*item, widest=4) if isinstance(item, Pairs) else _sparse(item, widest=8)
        return Sums(sums, sums._replace(coefficients=sums.coefficients**2))

    exact = partials.tables(data, images)
    # A double-double sum is so much code that XLA would cut a wide one into many loops.
    exact = exact._replace(atoms=_sparse(exact.atoms, widest=4))
    return jax.tree.map(converted, exact, is_leaf=lambda item: isinstance(item, Pairs))


@lru_cache(maxsize=16)
def plain_tables(data: Data, images: Images) -> Circuit:
    """Return the tables with every sum as a sparse matrix, which is the form for NumPy."""

    def converted(item: Any) -> Any:
        if not isinstance(item, Table | Pairs):
            return item
        table, *partners = item if isinstance(item, Pairs) else [item]
        terms = sparse.Terms(table.lengths, table.floats, [table.columns, *partners])
        sums = sparse.plain(terms, len(table))
        squared = sums.matrix.copy()
        squared.data **= 2
        return Sums(sums, sums._replace(matrix=squared))

    exact = partials.tables(data, images)
    exact = exact._replace(atoms=_sparse(exact.atoms, widest=4))
    return jax.tree.map(converted, exact, is_leaf=lambda item: isinstance(item, Pairs))


def _complex(real: Array, imaginary: Array) -> Array:
    if namespace(real, imaginary) is not np:
        return lax.complex(real, imaginary)
    return np.stack([real, imaginary], axis=-1).view(complex)[..., 0]


def remainders_of_chunk(
    images: Images,
    tables: Circuit,
    runs: list[Brackets],
    real: Array,
    imaginary: Array,
    error: Array,
) -> Estimate:
    """Return [run, starred, image, remainder, event], given the functions [function, event]."""
    xp = namespace(tables, runs, real)
    one, roots = xp.ones_like(real[:1]), runs[0].roots.high
    re = xp.vstack([one, 0 * one, float(zeta(3)) * one, roots, 1 / roots, real])
    im = xp.vstack([0 * one, np.pi * one, xp.zeros((1 + 2 * len(roots), one.size)), imaginary])
    errors = xp.pad(error, ((len(re) - len(error), 0), (0, 0)))
    variance = _constant(errors**2 + (_ROUNDING / 2) ** 2 * (re * re + im * im))
    atoms = [Uncertain(*_atoms(tables, event.real, event.imaginary)) for event in runs]
    estimates = [
        [Estimate(_complex(p.re, p.im), xp.sqrt(cast(Array, p.variance))) for p in parts]
        for parts in tables(atoms, Uncertain(re, im, variance))
    ]
    return partials.remainders(xp, images, estimates, runs)
