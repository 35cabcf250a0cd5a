"""Quadrature rules on (0, 1), with the matrices that give their nested integrals.

A rule has nodes t_i, weights w_i, and a matrix R_ij for the running integral:

    int_0^1 a(t) dt = sum_i w_i a(t_i),        int_0^(t_i) b(s) ds = sum_j R_ij b(t_j).

So w_i R_ij is the weight of a(t_i) b(t_j) in the nested integral of a(t) b(s) over s < t.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Shaped
from numpy.polynomial import legendre
from scipy.special import expit, sici

from pfjax._arithmetic import double_double
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.interface import Arithmetic
from pfjax._machine.arrays import LANES
from pfjax._types import Array, Numeric

RULES = ("tanh-sinh", "gauss-legendre")

# A node near a spurious zero amplifies errors, so each point takes the best of these shifts of
# the grid. They are in units of the spacing of the nodes.
_OFFSETS = (np.arange(8) - 3.5) / 8

_Numbers = TypeVar("_Numbers", bound=Numeric)


class Probes(NamedTuple, Generic[_Numbers]):
    """Weighted sums of an integrand over the nodes: its integral, and four tests of convergence.

    Those four vanish for an integrand that the rule resolves.
    """

    total: _Numbers  # the integral
    cosine: _Numbers  # the tail: two Fourier coefficients near the grid's highest frequency
    sine: _Numbers
    start: _Numbers  # how much one more order of extrapolation toward t = 0 changes the integral
    end: _Numbers  # the same toward t = 1


PROBES = len(Probes._fields)


class Nodes(NamedTuple):
    """A rule, for each offset of its grid. A gap is the interval between two unshifted nodes."""

    unshifted: Float[Array, " gap+1"]  # 1 - t, with one more node at each end
    shifts: Float[Array, "offset gap"]  # how far a node moves into each gap, as a fraction of it
    remaining: Shaped[Numeric, "offset node"]  # 1 - t
    probes: Shaped[Numeric, "offset probe node"]  # the weights of the `Probes`
    # Row i has the weights w_i R_ij of the nested integral, then the weights of node i in the
    # probes of a(t), and then zeros that fill a vector register.
    regular: Shaped[Numeric, "offset node column"]
    # The same for a form a(t) that has a pole where the integral of b vanishes.
    spurious: Shaped[Numeric, "offset node column"]


class _Rule(NamedTuple, Generic[_Numbers]):
    """The last four fields of `Nodes`, for one offset."""

    remaining: _Numbers
    probes: _Numbers
    regular: _Numbers
    spurious: _Numbers


@dataclass(frozen=True)
class Grid:
    """The choice of a rule and of its size."""

    rule: str  # one of `RULES`
    size: int  # the number of nodes
    slack: float  # a stretch is accepted if quadrature errs by at most this many times rounding
    from_waypoints: bool = False  # paths start from the nearest waypoint, and not from the origin
    is_double_double: bool = False  # that has digits to spare, and needs no offsets


# Weights 1 and 2 use no integral. The kernel still needs some nodes, and any result will do there.
FOR_CLOSED_FORMS = Grid("gauss-legendre", size=8, slack=np.inf)


class _Sizes(NamedTuple):
    """Numbers of nodes. For each of the `RULES`: in general, and with few spurious letters."""

    tolerance: float  # the tightest that these sizes are meant for
    slack: float
    from_origin: tuple[tuple[int, int], ...]
    from_waypoints: tuple[tuple[int, int], ...]


_SIZES = (
    _Sizes(1e-4, 3e5, ((32, 32), (32, 24)), ((24, 24), (24, 16))),
    _Sizes(1e-7, 3e2, ((48, 40), (48, 32)), ((32, 24), (24, 24))),
    _Sizes(0.0, 10.0, ((64, 56), (56, 48)), ((40, 32), (32, 24))),
)
_FEW_SPURIOUS_FROM_ORIGIN = 4
_FEW_SPURIOUS_FROM_WAYPOINTS = 8
_WAYPOINT_TOLERANCE = 1e-10  # a tighter tolerance needs the exact values at the origin


class _Shape(NamedTuple):
    """The parameters of the tanh-sinh rule t = (1 + tanh(c sinh v)) / 2."""

    steepness: float  # c
    last_node: float  # the largest v at which the integrand is evaluated
    order: int  # of the extrapolation to the nodes beyond that
    degree: int = 0  # of the polynomials that `_corrected_tanh_sinh` integrates exactly
    # The factor with which the corrections of the next two degrees count as probes. The smaller
    # grids accept fits that converge more slowly, so their later terms add up to more.
    next_degrees: float = 0.0


# The shapes that flag the fewest points, by the number of nodes. A higher order or an earlier last
# node gives weights of both signs, which amplify rounding. A higher degree leaves too little for
# the probes to measure.
_SHAPES = {
    32: _Shape(0.7, 2.1, 8),
    40: _Shape(0.7, 2.2, 10),
    48: _Shape(0.7, 2.2, 10),
    56: _Shape(0.6, 2.4, 10),
    64: _Shape(0.6, 2.4, 10),
    72: _Shape(0.6, 2.4, 10),
}
_SHAPES_FROM_WAYPOINTS = {
    24: _Shape(0.8, 2.2, 6, 18, 1.5),
    32: _Shape(0.7, 2.5, 6, 23, 1.5),
    40: _Shape(0.6, 2.6, 6, 29, 0.3),
}
_NEGLIGIBLE_FROM = 21  # beyond this c sinh v, the weights are far below rounding
_TAIL_FREQUENCY = 0.94 * np.pi  # per node: just under Nyquist's, where the sine would vanish

# A pole with a small residue gives a small tail, but an error far above the square of that tail.
# In double precision rounding hides it. In double-double, the probes of the ends report this
# fraction of the tail, and the estimate multiplies that by its `_EXTRAPOLATION`.
_HIDDEN_POLES = 1e-4
_SMALL_GRID_ACCURACY = 1e-14  # the best that the smaller double-double grid is used for


def double_double_grid(target_accuracy: float) -> Grid:
    """Choose the grid for double-double, whose rule is always Gauss-Legendre."""
    size = 40 if target_accuracy >= _SMALL_GRID_ACCURACY else 56
    return Grid("gauss-legendre", size, slack=4.0, is_double_double=True)


def grid_for(
    rule: str, tolerance: float, spurious: int, from_waypoints: bool = False, further_nodes: int = 0
) -> Grid:
    """Choose the grid for double precision.

    Args:
        rule: one of `RULES`.
        tolerance: the relative error that most points should meet on a single grid.
        spurious: the number of spurious letters that are integrated.
        from_waypoints: whether paths may start from waypoints.
        further_nodes: the region's extra nodes, for a path from the origin.
    """
    row = next(row for row in _SIZES if tolerance >= row.tolerance)
    if from_waypoints and tolerance >= _WAYPOINT_TOLERANCE:
        general, with_few = row.from_waypoints[RULES.index(rule)]
        size = with_few if spurious <= _FEW_SPURIOUS_FROM_WAYPOINTS else general
        return Grid(rule, size, row.slack, from_waypoints=True)
    general, with_few = row.from_origin[RULES.index(rule)]
    size = with_few if spurious <= _FEW_SPURIOUS_FROM_ORIGIN else general
    return Grid(rule, size + further_nodes, row.slack)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply matrices without BLAS, whose rounding depends on its number of threads."""
    return np.einsum("ij,jk->ik", left, right)


def _lagrange(
    known: Float[np.ndarray, " known"], wanted: Float[np.ndarray, " wanted"]
) -> Float[np.ndarray, "wanted known"]:
    """Return the matrix that takes a polynomial's values at `known` to its values at `wanted`."""
    columns = []
    for k, node in enumerate(known):
        others = np.delete(known, k)
        columns.append(((wanted[:, None] - others) / (node - others)).prod(axis=1))
    return np.array(columns).T


def _tanh_sinh(size: int, offset: float, shape: _Shape | None = None) -> _Rule[np.ndarray]:
    """Return the tanh-sinh rule, whose running integral is that of the sinc interpolant in v.

    The outer nodes crowd into the ends, where the integrands are analytic. They stay in the rule,
    but their values are extrapolated from the `size` inner nodes, which saves a third of the work.
    """
    steepness, last_node, order, *_ = shape or _SHAPES[size]
    step = 2 * last_node / (size - 1)
    outer = int((np.arcsinh(_NEGLIGIBLE_FROM / steepness) - last_node) / step) + 1  # at each end
    index = np.arange(-outer, size + outer)
    inner = slice(outer, -outer)
    v = (index + offset) * step - last_node
    t = expit(2 * steepness * np.sinh(v))
    remaining = expit(-2 * steepness * np.sinh(v))
    weights = 2 * step * steepness * np.cosh(v) * t * remaining

    def weighted_extrapolation(order: int) -> np.ndarray:
        """Return [node, inner node]: from the inner values to each node's value times weight."""
        matrix = np.eye(len(index), size, -outer)
        matrix[:outer, :order] = _lagrange(t[inner][:order], t[:outer])
        matrix[-outer:, -order:] = _lagrange(remaining[inner][-order:], remaining[-outer:])
        return weights[:, None] * matrix

    weighted = weighted_extrapolation(order)
    total = weighted.sum(axis=0)
    running = _product(0.5 + sici(np.pi * (index[:, None] - index))[0] / np.pi, weighted)
    waves = np.array([np.cos(_TAIL_FREQUENCY * index), np.sin(_TAIL_FREQUENCY * index)])
    next_order = weighted_extrapolation(order + 1) - weighted
    at_ends = next_order[:outer].sum(axis=0), next_order[-outer:].sum(axis=0)
    probes = np.vstack([total, _product(waves, weighted), *at_ends])
    regular = np.hstack([_product(weighted.T, running), probes.T])

    # A form with a pole cannot be extrapolated, but its product with the running integral can.
    # That product contains the ripple of the running integral, so regular forms do without it.
    spurious_probes = np.vstack([total, waves[:, inner] * total, *at_ends])
    spurious = np.hstack([total[:, None] * running[inner], spurious_probes.T])
    return _Rule(remaining[inner], probes, regular, spurious)


def _orthonormal_polynomials(
    x: Float[np.ndarray, " node"], weights: Float[np.ndarray, " node"], count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first `count` polynomials that are orthonormal on the nodes x = 2 t - 1.

    The first result has their values, as [node, degree]. The second has their integrals over t
    from 0 to each node, and in a last row those to 1.
    """
    x = x.astype(np.longdouble)
    antiderivatives = legendre.legint(np.eye(count), lbnd=-1).astype(np.longdouble)
    integrals = legendre.legval(np.append(x, 1), antiderivatives).T / 2
    both = np.vstack([legendre.legvander(x, count - 1), integrals])
    values = both[: len(x)]  # a view, which changes with `both`
    for k in np.repeat(np.arange(count), 2):  # Gram-Schmidt, twice for each polynomial
        both[:, k] -= both[:, :k] @ ((weights * values[:, k]) @ values[:, :k])
        both[:, k] /= np.sqrt(weights @ values[:, k] ** 2)
    return values, both[len(x) :]


def _corrected_tanh_sinh(size: int, offset: float) -> _Rule[np.ndarray]:
    """Return the rule for short paths, on which the integrands are nearly polynomials.

    The integrand's least-squares polynomial is integrated exactly, and tanh-sinh integrates only
    the residual of that fit.
    """
    shape = _SHAPES_FROM_WAYPOINTS[size]
    base = _tanh_sinh(size, offset, shape)
    weights = base.probes[0]
    # [upper limit, node]: the weights of the integral up to each node, and then up to 1.
    uncorrected = np.vstack([base.spurious[:, :size] / weights[:, None], weights])

    x = 1 - 2 * base.remaining
    fitted = slice(shape.degree + 1)  # two more degrees follow, for the probes
    values, integrals = _orthonormal_polynomials(x, np.gradient(x), shape.degree + 3)
    coefficients = values.T * np.gradient(x)  # [degree, node]: from the integrand to its fit
    missed = integrals - _product(uncorrected, values)  # [upper limit, degree]
    corrected = uncorrected + _product(missed[:, fitted], coefficients[fitted])
    running = corrected[:-1]
    total = corrected[-1]

    residual = np.eye(size) - _product(values[:, fitted], coefficients[fitted])
    phase = _TAIL_FREQUENCY * np.arange(size)
    tail = _product(np.array([np.cos(phase), np.sin(phase)]) * total, residual)
    next_degrees = shape.next_degrees * np.cumsum(missed[-1, -2:, None] * coefficients[-2:], axis=0)
    probes = np.vstack([total, tail, next_degrees])
    nested = np.hstack([total[:, None] * running, probes.T]).astype(float)
    return _Rule(base.remaining, probes.astype(float), nested, nested)


def _legendre(x: DoubleDouble, degree: int) -> DoubleDouble:
    """Return the Legendre polynomials P_0 to P_degree, as [degree, node]."""
    rows = [0 * x + 1, x]
    for k in range(1, degree):
        rows.append(((2 * k + 1) * x * rows[k] - k * rows[k - 1]) / (k + 1))
    return double_double.MODULE.stack(rows)


@cache
def _standard_gauss_legendre(size: int) -> tuple[DoubleDouble, DoubleDouble, DoubleDouble]:
    """Return Gauss's nodes in (-1, 1), and two matrices that act on the values there.

    The first gives the Legendre coefficients, and the second the running integrals.
    """
    x = DoubleDouble.of(legendre.leggauss(size)[0])
    for _ in range(3):  # NumPy's nodes have only 14 digits, so Newton's method improves them
        p = _legendre(x, size)
        slope = size * (p[-2] - x * p[-1]) / (1 - x * x)
        weights = 2 / ((1 - x * x) * slope * slope)
        x = x - p[-1] / slope
    k = np.arange(size)[:, None]
    series = p[:-1] * weights * (k + 0.5)
    # The integral of P_k from -1 to x is (P_(k+1) - P_(k-1)) / (2 k + 1).
    integrals = double_double.MODULE.vstack([x + 1, (p[2:] - p[:-2]) / (2 * k[1:] + 1)])
    running = sum(integral[:, None] * row for integral, row in zip(integrals, series, strict=True))
    return x, series, DoubleDouble.of(running)


def _gauss_legendre(size: int, offset: float, tail_as_error: float) -> _Rule[DoubleDouble]:
    """Return the Gauss-Legendre rule. Its tail is the last two Legendre coefficients.

    Its nodes cannot be shifted, so a slight Moebius map moves them instead. That is the same as a
    shift only near the middle. Nothing is extrapolated, so the probes of the ends are free to
    report the fraction `tail_as_error` of the tail.
    """
    x, series, running = _standard_gauss_legendre(size)
    bend = DoubleDouble.of(offset * np.pi / size)  # 2 t - 1 = (x + bend) / (1 + bend x)
    remaining = (1 - x) * (1 - bend) / (1 + bend * x) / 2
    slope = (1 - bend**2) / (1 + bend * x) ** 2 / 2  # dt/dx
    tail = series[-2:] / np.sqrt(size)
    probes = double_double.MODULE.vstack([2 * series[0], tail, tail_as_error * tail]) * slope
    nested = double_double.MODULE.hstack([probes[0, :, None] * running * slope, probes.T])
    return _Rule(remaining, probes, nested, nested)


@cache
def nodes(grid: Grid, arithmetic: Arithmetic = DOUBLE) -> Nodes:
    """Return a grid's rule, in a number type.

    The tanh-sinh rules are made for double precision. Gauss-Legendre is good up to double-double.
    """
    build: Callable[[int, float], _Rule[np.ndarray] | _Rule[DoubleDouble]]
    if grid.rule == "tanh-sinh":
        build = _corrected_tanh_sinh if grid.from_waypoints else _tanh_sinh
    else:
        build = partial(_gauss_legendre, tail_as_error=_HIDDEN_POLES * grid.is_double_double)
    xp = double_double.MODULE
    offsets = np.zeros(1) if grid.is_double_double else _OFFSETS
    by_offset = [build(grid.size, offset) for offset in offsets]
    remaining, probes, *nested = map(xp.stack, zip(*by_offset, strict=True))
    nested = [xp.pad(each, ((0, 0), (0, 0), (0, -each.shape[2] % LANES))) for each in nested]

    # A positive offset moves each node into the gap after it, a negative one into the gap before.
    before, centred, after = (
        double_double.to_double(build(grid.size, offset).remaining) for offset in (-1, 0, 1)
    )
    unshifted = np.hstack([before[0], centred, after[-1]])
    gaps = np.diff(unshifted)
    moves = remaining.high - centred
    forward = np.pad(moves / gaps[1:], ((0, 0), (1, 0)), "edge")
    backward = np.pad(moves / gaps[:-1], ((0, 0), (0, 1)), "edge")
    shifts = np.where(offsets[:, None] > 0, forward, backward)

    rounded = (
        arithmetic.constants(array.high) + arithmetic.constants(array.low)
        for array in (remaining, probes, *nested)
    )
    return Nodes(unshifted, shifts, *rounded)
