"""Quadrature rules on (0, 1), with their cumulative integration matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import expit, sici

from pfjax._arithmetic import double_double
from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.interface import Arithmetic
from pfjax._machine.arrays import LANES

Floats = NDArray[np.float64]

RULES = ("tanh-sinh", "gauss-legendre")

# A node near a spurious zero amplifies errors, so each point takes the best of these shifts of
# the grid, in units of its spacing.
_OFFSETS = (np.arange(8) - 3.5) / 8


class Probes(NamedTuple):
    """Sums over the nodes. All but the integral vanish for an integrand that the rule resolves."""

    total: Any
    cosine: Any  # two phases of the fastest wave: the tail
    sine: Any
    start: Any  # what one more order of extrapolation would change at each end
    end: Any


PROBES = len(Probes._fields)


class Nodes(NamedTuple):
    """A rule at each offset: the leading axis of all but `unshifted`."""

    unshifted: Any  # 1 - t, with a further node at each end
    shifts: Any  # how far a node moves into each gap of `unshifted`, as a part of that gap
    remaining: Any  # 1 - t
    probes: Any  # [probe, node]: the weights of the `Probes`
    # [i, j]: weight of a(t_i) b(t_j) in the integral of a(t) b(s) over s < t, then a's probes,
    # and zeros to fill a vector register.
    regular: Any
    spurious: Any  # the same for a form with a pole, where the integral of b vanishes


@dataclass(frozen=True)
class Grid:
    rule: str
    size: int
    slack: float  # how far above rounding the finer grids may leave the error
    near: bool = False  # paths start from the nearest waypoint, and not from the origin
    is_refined: bool = False  # for double-double, which has digits to spare, and so no offsets


class _Sizes(NamedTuple):
    """Numbers of nodes: for each rule, in general and for mild integrands."""

    tolerance: float  # the tightest that they are made for
    slack: float
    from_origin: tuple[tuple[int, int], ...]
    from_waypoints: tuple[tuple[int, int], ...]


_SIZES = (
    _Sizes(1e-4, 3e5, ((32, 32), (32, 24)), ((24, 24), (24, 16))),
    _Sizes(1e-7, 3e2, ((48, 40), (48, 32)), ((32, 24), (24, 24))),
    _Sizes(0.0, 10.0, ((64, 56), (56, 48)), ((40, 32), (32, 24))),
)
_FEW_SPURIOUS = 4, 8  # letters, which make the integrands mild: from the origin, and from waypoints
_NEAR_FROM = 1e-10  # a tighter tolerance needs the exact values at the origin


class _Shape(NamedTuple):
    """Of the tanh-sinh rule t = (1 + tanh(c sinh u)) / 2."""

    steepness: float  # c
    reach: float  # the largest u at which the integrand is evaluated
    order: int  # of the extrapolation beyond
    degree: int = 0  # of the polynomials that `_corrected` makes it integrate exactly
    # How the corrections of the next two degrees count as a probe, beside one more order of
    # extrapolation. The smaller grids accept fits that converge more slowly, and so leave more.
    next_degrees: float = 0.0


# These flag fewest points. A higher order or a shorter reach gives weights of both signs, which
# amplify rounding; a higher degree leaves too little for the probes to see.
_SHAPES = {
    32: _Shape(0.7, 2.1, 8),
    40: _Shape(0.7, 2.2, 10),
    48: _Shape(0.7, 2.2, 10),
    56: _Shape(0.6, 2.4, 10),
    64: _Shape(0.6, 2.4, 10),
    72: _Shape(0.6, 2.4, 10),
}
_NEAR_SHAPES = {
    24: _Shape(0.8, 2.2, 6, 18, 1.5),
    32: _Shape(0.7, 2.5, 6, 23, 1.5),
    40: _Shape(0.6, 2.6, 6, 29, 0.3),
}
_WAVE = 0.94 * np.pi  # a node: just under the Nyquist frequency, where both phases are seen

# A pole with a small residue gives a small tail, and an error far above the tail's square. In
# double precision rounding hides that. Beyond it, this part of the tail is a doubt at the ends.
_HIDDEN_POLES = 1e-4
_FEW_DIGITS = 1e-14  # an aim; the smaller refined grid serves down to it


def refined_grid(aim: float) -> Grid:
    """Choose for double-double, whose rule is always Gauss's."""
    return Grid(RULES[1], 40 if aim >= _FEW_DIGITS else 56, 4.0, is_refined=True)


def grid_for(
    rule: str, tolerance: float, spurious: int, near: bool = False, further_nodes: int = 0
) -> Grid:
    """Choose for so many `spurious` letters. `near` allows the use of waypoints.

    A path from the origin gets its region's `further_nodes`.
    """
    row = next(row for row in _SIZES if tolerance >= row.tolerance)
    near = near and tolerance >= _NEAR_FROM
    general, mild = (row.from_waypoints if near else row.from_origin)[RULES.index(rule)]
    size = mild if spurious <= _FEW_SPURIOUS[near] else general
    return Grid(rule, size if near else size + further_nodes, row.slack, near)


def _product(left: Floats, right: Floats) -> Floats:
    """Multiply matrices without BLAS, whose rounding depends on its number of threads."""
    return np.einsum("ij,jk->ik", left, right)


def _lagrange(known: Floats, wanted: Floats) -> Floats:
    others = [np.delete(known, k) for k in range(len(known))]
    return np.array(
        [((wanted[:, None] - o) / (x - o)).prod(axis=1) for x, o in zip(known, others, strict=True)]
    ).T


def _tanh_sinh(size: int, offset: float, shape: _Shape | None = None) -> tuple[Floats, ...]:
    """The outer nodes crowd into the ends, where the integrands are analytic: they stay in the
    rule, but their values are extrapolated, which saves a third of the work."""
    steepness, reach, order, *_ = shape or _SHAPES[size]
    step = 2 * reach / (size - 1)
    beyond = int((np.arcsinh(21 / steepness) - reach) / step) + 1
    index, inner = np.arange(-beyond, size + beyond), slice(beyond, -beyond)
    u = (index + offset) * step - reach
    t, remaining = (expit(sign * 2 * steepness * np.sinh(u)) for sign in (1, -1))
    weights = 2 * step * steepness * np.cosh(u) * t * remaining

    def extension(order: int) -> Floats:
        matrix = np.eye(len(index), size, -beyond)
        matrix[:beyond, :order] = _lagrange(t[inner][:order], t[:beyond])
        matrix[-beyond:, -order:] = _lagrange(remaining[inner][-order:], remaining[-beyond:])
        return weights[:, None] * matrix

    weighted = extension(order)
    total, change = weighted.sum(axis=0), extension(order + 1) - weighted
    running = _product(0.5 + sici(np.pi * (index[:, None] - index))[0] / np.pi, weighted)
    waves = np.array([np.cos(_WAVE * index), np.sin(_WAVE * index)])
    doubt = change[:beyond].sum(axis=0), change[-beyond:].sum(axis=0)
    probes = np.vstack([total, _product(waves, weighted), *doubt])
    # A form with a pole cannot be extrapolated, but its product with the running integral can.
    # That picks up the ripple of the running integral, so regular forms go on their own.
    ripple = np.vstack([total, waves[:, inner] * total, *doubt])
    regular = np.hstack([_product(weighted.T, running), probes.T])
    return remaining[inner], probes, regular, np.hstack([total[:, None] * running[inner], ripple.T])


def _orthonormal(x: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return [node, k] for the polynomials p_k that are orthonormal on these nodes in (-1, 1),
    and their integrals over t from 0 to each node, and then to 1."""
    x, primitives = x.astype(np.longdouble), legendre.legint(np.eye(count), lbnd=-1)
    integrals = legendre.legval(np.append(x, 1), primitives.astype(np.longdouble)).T / 2
    both = np.vstack([legendre.legvander(x, count - 1), integrals])
    values = both[: len(x)]
    for k in np.repeat(np.arange(count), 2):  # Gram-Schmidt, twice
        both[:, k] -= both[:, :k] @ ((weights * values[:, k]) @ values[:, :k])
        both[:, k] /= np.sqrt(weights @ values[:, k] ** 2)
    return values, both[len(x) :]


def _corrected(size: int, offset: float) -> tuple[Floats, ...]:
    """Tanh-sinh for short paths, where the integrands are nearly polynomials.

    Their least-squares fit is integrated exactly, and the rule serves what the fit leaves.
    """
    shape = _NEAR_SHAPES[size]
    remaining, probes, _, nested = _tanh_sinh(size, offset, shape)
    plain = np.vstack([nested[:, :size] / probes[0][:, None], probes[0]])  # to each node, and to 1
    x, fitted = 1 - 2 * remaining, slice(shape.degree + 1)
    values, integrals = _orthonormal(x, np.gradient(x), shape.degree + 3)
    coefficients, missed = values.T * np.gradient(x), integrals - _product(plain, values)
    rule = plain + _product(missed[:, fitted], coefficients[fitted])
    running, total = rule[:-1], rule[-1]
    left_over = np.eye(size) - _product(values[:, fitted], coefficients[fitted])
    phase = _WAVE * np.arange(size)
    waves = _product(np.array([np.cos(phase), np.sin(phase)]) * total, left_over)
    doubt = shape.next_degrees * np.cumsum(missed[-1, -2:, None] * coefficients[-2:], axis=0)
    probes = np.vstack([total, waves, doubt])
    nested = np.hstack([total[:, None] * running, probes.T])
    return tuple(array.astype(float) for array in (remaining, probes, nested, nested))


def _legendre(x: DoubleDouble, degree: int) -> DoubleDouble:
    """Return [k, node]: P_0 to P_degree."""
    rows = [0 * x + 1, x]
    for k in range(1, degree):
        rows.append(((2 * k + 1) * x * rows[k] - k * rows[k - 1]) / (k + 1))
    return double_double.MODULE.stack(rows)


@cache
def _on_the_interval(size: int) -> tuple[DoubleDouble, DoubleDouble, DoubleDouble]:
    """Return Gauss's nodes in (-1, 1), the matrix from the values there to Legendre coefficients,
    and that to the running integrals. NumPy's nodes have only 14 digits; Newton's method adds more.
    """
    x = DoubleDouble.of(legendre.leggauss(size)[0])
    for _ in range(3):
        p = _legendre(x, size)
        slope = size * (p[-2] - x * p[-1]) / (1 - x * x)
        x, weights = x - p[-1] / slope, 2 / ((1 - x * x) * slope * slope)
    k = np.arange(size)[:, None]
    series = p[:-1] * weights * (k + 0.5)
    primitives = double_double.MODULE.vstack([x + 1, (p[2:] - p[:-2]) / (2 * k[1:] + 1)])
    return (
        x,
        series,
        DoubleDouble.of(sum(p[:, None] * c for p, c in zip(primitives, series, strict=True))),
    )


def _gauss_legendre(size: int, offset: float, doubt: float) -> tuple[DoubleDouble, ...]:
    """A slight Moebius map stands in for the shift: it moves every node the same part of the
    way to its neighbour only near the middle. The `doubt` of the ends is a part of the tail."""
    (x, series, running), bend = _on_the_interval(size), DoubleDouble.of(offset * np.pi / size)
    slope, tails = (1 - bend**2) / (1 + bend * x) ** 2 / 2, series[-2:] / np.sqrt(size)
    probes = double_double.MODULE.vstack([2 * series[0], tails, doubt * tails]) * slope
    nested = double_double.MODULE.hstack([probes[0, :, None] * running * slope, probes.T])
    return (1 - x) * (1 - bend) / (1 + bend * x) / 2, probes, nested, nested


@cache
def nodes(grid: Grid, arithmetic: Arithmetic = DOUBLE) -> Nodes:
    """The shapes of tanh-sinh are made for double precision; Gauss-Legendre serves any."""
    build: Callable[[int, float], tuple[Any, ...]] = _corrected if grid.near else _tanh_sinh
    if grid.rule != "tanh-sinh":
        build = partial(_gauss_legendre, doubt=_HIDDEN_POLES * grid.is_refined)
    xp, offsets = double_double.MODULE, np.zeros(1) if grid.is_refined else _OFFSETS
    shifted = zip(*(build(grid.size, offset) for offset in offsets), strict=True)
    remaining, probes, *nested = map(xp.stack, shifted)
    nested = [xp.pad(each, ((0, 0), (0, 0), (0, -each.shape[2] % LANES))) for each in nested]
    before, centred, after = (
        double_double.rough(build(grid.size, offset)[0]) for offset in (-1, 0, 1)
    )
    unshifted = np.hstack([before[0], centred, after[-1]])
    moves, gaps = remaining.high - centred, np.diff(unshifted)
    forward = np.pad(moves / gaps[1:], ((0, 0), (1, 0)), "edge")
    backward = np.pad(moves / gaps[:-1], ((0, 0), (0, 1)), "edge")
    shifts = np.where(offsets[:, None] > 0, forward, backward)
    rounded = (
        arithmetic.constants(array.high) + arithmetic.constants(array.low)
        for array in (remaining, probes, *nested)
    )
    return Nodes(unshifted, shifts, *rounded)
