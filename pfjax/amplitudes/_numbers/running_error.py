"""What double and double-double precision share: complex numbers that carry their variance.

The variance is the square of the estimated absolute error. Errors of different terms count as
independent, so that

    var(sum of c_k x_k) = sum of c_k^2 var(x_k)
    var(x y) = var(x) |y|^2 + var(y) |x|^2
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

import jax

from pfjax._arithmetic.double import DOUBLE
from pfjax._basis.stored import Table
from pfjax._machine import sparse
from pfjax._types import Array, Indices, Number
from pfjax.amplitudes._data.circuit import Numbers, Pairs, SumTable
from pfjax.amplitudes._numbers.partials import Circuit

# The relative error in double precision of a product of atoms, and of adding it to a sum, with a
# margin of safety. `python -m bench.weights` checks it.
DOUBLE_ROUNDING = 4 * DOUBLE.epsilon

_Part = TypeVar("_Part", bound=Number)
_Variance = TypeVar("_Variance")


@dataclass(frozen=True)
class WithVariance(Numbers, Generic[_Part, _Variance]):
    """Complex numbers [row, lane] as real and imaginary parts, and their variances."""

    re: _Part
    im: _Part
    variance: _Variance

    @property
    def parts(self) -> tuple[_Part, _Part]:
        return self.re, self.im

    def conjugate(self) -> Self:
        return replace(self, im=-self.im)


def real_part(a: Sequence[Number], b: Sequence[Number]) -> Any:
    """Return Re(a b), where each factor is (real part, imaginary part)."""
    return a[0] * b[0] - a[1] * b[1]


def imaginary_part(a: Sequence[Number], b: Sequence[Number]) -> Any:
    """Return Im(a b), where each factor is (real part, imaginary part)."""
    return a[0] * b[1] + a[1] * b[0]


def product_variance(a: tuple[Number, Number | None], b: tuple[Number, Number | None]) -> Any:
    """Return var(a b), where each factor is (squared modulus, variance).

    In double precision a product of atoms has None for its variance. If both factors do, the
    result is the variance of rounding alone.
    """
    modulus2_a, variance_a = a
    modulus2_b, variance_b = b
    terms = []
    if variance_a is not None:
        terms.append(variance_a * modulus2_b)
    if variance_b is not None:
        terms.append(variance_b * modulus2_a)
    return reduce(add, terms) if terms else DOUBLE_ROUNDING**2 * modulus2_a * modulus2_b


class Sums(NamedTuple):
    """A table of sums for the values, and the same with squared coefficients for the variances."""

    values: SumTable
    variances: SumTable


# `sparse.apply` is declared for any number type. From doubles it makes plain arrays.
double_sums = cast(Callable[..., Array], sparse.apply)


def padded(terms: sparse.Terms, widest: int) -> sparse.Sparse:
    """Return sums in the form that XLA runs well, cut into pieces of up to `widest` terms."""
    one_channel = sparse.build([terms], len(terms.lengths), widest)
    return jax.tree.map(lambda array: array[0], one_channel)


def converted(exact: Circuit, convert: Callable[[Table, list[Indices]], Sums]) -> Circuit:
    """Replace each exact table of sums by `convert(table, operands)`.

    `operands` holds each entry's row in the one operand of a `Table`, or in the two of `Pairs`.
    """

    def of_leaf(leaf: object) -> object:
        if isinstance(leaf, Pairs):
            return convert(leaf.table, [leaf.table.columns, leaf.partners])
        return convert(leaf, [leaf.columns]) if isinstance(leaf, Table) else leaf

    return jax.tree.map(of_leaf, exact, is_leaf=lambda node: isinstance(node, Pairs))
