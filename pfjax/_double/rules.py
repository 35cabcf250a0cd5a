"""Quadrature rules on (0, 1), with their cumulative integration matrices."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import expit, sici

from pfjax._double.fusion import LANES

Floats = NDArray[np.float64]

RULES = ("tanh-sinh", "gauss-legendre")

# A node near a spurious zero amplifies errors, so each point takes the best of these shifts of
# the grid, in units of its spacing.
_OFFSETS = (np.arange(8) - 3.5) / 8


class Nodes(NamedTuple):
    """A rule at each offset: the leading axis of all but `unshifted`."""

    unshifted: Any  # 1 - t, with a further node at each end
    shifts: Any  # how far a node moves into each gap of `unshifted`, as a part of that gap
    remaining: Any  # 1 - t
    probes: Any  # rows: the weights, then sums that vanish for a resolved integrand
    # [i, j]: weight of a(t_i) b(t_j) in the integral of a(t) b(s) over s < t, then a's probes,
    # and zeros to fill a vector register.
    regular: Any
    spurious: Any  # the same for a form with a pole, where the integral of b vanishes


@dataclass(frozen=True)
class Grid:
    rule: str
    size: int
    slack: float  # how far above rounding the finer grids may leave the error


# The tightest tolerance that a row is made for, its slack, and for each rule the number of nodes
# in general and for mild integrands.
_GRIDS = (
    (1e-4, 3e5, ((32, 32), (32, 24))),
    (1e-7, 3e2, ((48, 40), (48, 32))),
    (0.0, 10.0, ((64, 56), (56, 48))),
)

# For each size of the tanh-sinh rule t = (1 + tanh(c sinh u)) / 2: c, the largest u at which the
# integrand is evaluated, and the order of the extrapolation beyond. These flag fewest points; a
# higher order or a shorter reach gives weights of both signs, which amplify rounding.
_SHAPES = {
    32: (0.7, 2.1, 8),
    40: (0.7, 2.2, 10),
    48: (0.7, 2.2, 10),
    56: (0.6, 2.4, 10),
    64: (0.6, 2.4, 10),
}


def grid_for(rule: str, tolerance: float, mild: bool) -> Grid:
    """`mild` integrands have hardly any spurious letter."""
    _, slack, sizes = next(row for row in _GRIDS if tolerance >= row[0])
    return Grid(rule, sizes[RULES.index(rule)][mild], slack)


def _product(left: Floats, right: Floats) -> Floats:
    """Multiply matrices without BLAS, whose rounding depends on its number of threads."""
    return np.einsum("ij,jk->ik", left, right)


def _lagrange(known: Floats, wanted: Floats) -> Floats:
    others = [np.delete(known, k) for k in range(len(known))]
    return np.array(
        [((wanted[:, None] - o) / (x - o)).prod(axis=1) for x, o in zip(known, others, strict=True)]
    ).T


def _tanh_sinh(size: int, offset: float) -> tuple[Floats, ...]:
    """The outer nodes crowd into the ends, where the integrands are analytic: they stay in the
    rule, but their values are extrapolated, which saves a third of the work."""
    steepness, reach, order = _SHAPES[size]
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
    wave = 0.94 * np.pi * index  # just under the Nyquist frequency, where both phases are seen
    waves = np.array([np.cos(wave), np.sin(wave)])
    doubt = change[:beyond].sum(axis=0), change[-beyond:].sum(axis=0)
    probes = np.vstack([total, _product(waves, weighted), *doubt])
    # A form with a pole cannot be extrapolated, but its product with the running integral can.
    # That picks up the ripple of the running integral, so regular forms go on their own.
    ripple = np.vstack([total, waves[:, inner] * total, *doubt])
    regular = np.hstack([_product(weighted.T, running), probes.T])
    return remaining[inner], probes, regular, np.hstack([total[:, None] * running[inner], ripple.T])


def _gauss_legendre(size: int, offset: float) -> tuple[Floats, ...]:
    """A slight Moebius map stands in for the shift: it moves every node the same part of the
    way to its neighbour only near the middle."""
    # NumPy's weights have only 14 digits: a Newton step in the widest float mends that.
    x, polynomial = legendre.leggauss(size)[0].astype(np.longdouble), np.eye(size + 1)[-1]
    x -= legendre.legval(x, polynomial) / legendre.legval(x, legendre.legder(polynomial))
    weights = 2 / (1 - x**2) / legendre.legval(x, legendre.legder(polynomial)) ** 2
    bend = offset * np.pi / size
    slope = (1 - bend**2) / (1 + bend * x) ** 2 / 2
    series = legendre.legvander(x, size - 1).T * weights * (np.arange(size) + 0.5)[:, None]
    running = legendre.legval(x, legendre.legint(series, lbnd=-1)).T * slope
    probes = np.vstack([weights, series[-2:] / np.sqrt(size), np.zeros((2, size))]) * slope
    nested = np.hstack([probes[0, :, None] * running, probes.T])
    remaining = (1 - x) * (1 - bend) / (1 + bend * x) / 2
    return tuple(own.astype(float) for own in (remaining, probes, nested, nested))


@cache
def nodes(grid: Grid) -> Nodes:
    build = _tanh_sinh if grid.rule == "tanh-sinh" else _gauss_legendre
    shifted = zip(*(build(grid.size, offset) for offset in _OFFSETS), strict=True)
    remaining, probes, *nested = map(np.array, shifted)
    nested = [np.pad(own, ((0, 0), (0, 0), (0, -own.shape[2] % LANES))) for own in nested]
    before, centred, after = (build(grid.size, offset)[0] for offset in (-1.0, 0.0, 1.0))
    unshifted = np.hstack([before[0], centred, after[-1]])
    moves, gaps = remaining - centred, np.diff(unshifted)
    forward = np.pad(moves / gaps[1:], ((0, 0), (1, 0)), "edge")
    backward = np.pad(moves / gaps[:-1], ((0, 0), (0, 1)), "edge")
    return Nodes(
        unshifted, np.where(_OFFSETS[:, None] > 0, forward, backward), remaining, probes, *nested
    )
