"""Quadrature rules on (0, 1), with their cumulative integration matrices."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.special import expit, sici

Floats = NDArray[np.float64]

_STEEPNESS = 0.55  # c in t = (1 + tanh(c sinh u)) / 2; bounded integrands do best with a small c

RULES = ("tanh-sinh", "gauss-legendre")

# A node near a spurious zero amplifies errors, so each point takes the best of these shifts of
# the grid, in units of its spacing.
OFFSETS = (np.arange(8) - 3.5) / 8


class Nodes(NamedTuple):
    """A rule at each offset: the leading axis of all but `unshifted`."""

    unshifted: Any  # 1 - t
    remaining: Any  # 1 - t
    probes: Any  # rows: the weights, then sums that vanish for a resolved integrand
    # [i, j]: weight of a(t_i) b(t_j) in the integral of a(t) b(s) over s < t; then the probes
    nested: Any


@dataclass(frozen=True)
class Grid:
    rule: str
    size: int
    reach: float = 2.7  # the largest u at which the integrand is evaluated
    order: int = 5  # of the extrapolation to the nodes beyond
    slack: float = 3.0  # how far above rounding the finer grids may leave the error


# The loosest tolerance that each grid is made for. The sizes fill whole vector registers.
_GRIDS = (
    (1e-4, Grid("tanh-sinh", 32, reach=2.4, slack=1e5), Grid("gauss-legendre", 24, slack=1e5)),
    (1e-7, Grid("tanh-sinh", 48, reach=2.6, slack=1e2), Grid("gauss-legendre", 40, slack=1e2)),
    (0.0, Grid("tanh-sinh", 72, reach=2.8), Grid("gauss-legendre", 64)),
)


def grid_for(rule: str, tolerance: float, mild: bool) -> Grid:
    """`mild` integrands have hardly any spurious letter, and do with eight nodes less."""
    grid = next(grids for least, *grids in _GRIDS if tolerance >= least)[RULES.index(rule)]
    return (
        replace(grid, size=grid.size - 8, reach=grid.reach - 0.1)
        if mild and grid.size > 40
        else grid
    )


def _lagrange(known: Floats, wanted: Floats) -> Floats:
    others = [np.delete(known, k) for k in range(len(known))]
    return np.array(
        [((wanted[:, None] - o) / (x - o)).prod(axis=1) for x, o in zip(known, others, strict=True)]
    ).T


def _tanh_sinh(grid: Grid, offset: float) -> tuple[Floats, Floats, Floats]:
    """The outer nodes crowd into the ends, where the integrands are analytic: they stay in the
    rule, but their values are extrapolated, which saves a quarter of the work."""
    size, step = grid.size, 2 * grid.reach / (grid.size - 1)
    beyond = int((np.arcsinh(21 / _STEEPNESS) - grid.reach) / step) + 1
    index = np.arange(-beyond, size + beyond)
    u = (index + offset) * step - grid.reach
    t, remaining = (expit(sign * 2 * _STEEPNESS * np.sinh(u)) for sign in (1, -1))
    weights = 2 * step * _STEEPNESS * np.cosh(u) * t * remaining

    def extension(order: int) -> Floats:
        matrix = np.eye(len(index), size, -beyond)
        matrix[:beyond, :order] = _lagrange(t[beyond : beyond + order], t[:beyond])
        matrix[-beyond:, -order:] = _lagrange(
            remaining[-beyond - order : -beyond], remaining[-beyond:]
        )
        return weights[:, None] * matrix

    weighted = extension(grid.order)
    sinc = 0.5 + sici(np.pi * (np.arange(size)[:, None] - index))[0] / np.pi
    wave = 0.94 * np.pi * index  # just under the Nyquist frequency, where both phases are seen
    probes = np.array([np.ones(len(index)), np.cos(wave), np.sin(wave)]) @ weighted
    change = extension(grid.order + 1) - weighted
    doubt = change[:beyond].sum(axis=0), change[-beyond:].sum(axis=0)
    return remaining[beyond:-beyond], np.vstack([probes, *doubt]), sinc @ weighted


def _gauss_legendre(grid: Grid, offset: float) -> tuple[Floats, Floats, Floats]:
    """A slight Moebius map stands in for the shift: it moves every node the same part of the
    way to its neighbour only near the middle."""
    size = grid.size
    x, weights = legendre.leggauss(size)
    bend = offset * np.pi / size
    slope = (1 - bend**2) / (1 + bend * x) ** 2 / 2
    series = legendre.legvander(x, size - 1).T * weights * (np.arange(size) + 0.5)[:, None]
    cumulative = legendre.legval(x, legendre.legint(series, lbnd=-1)).T
    probes = np.vstack([weights, series[-2:] / np.sqrt(size), np.zeros((2, size))]) * slope
    return (1 - x) * (1 - bend) / (1 + bend * x) / 2, probes, cumulative * slope


@cache
def nodes(grid: Grid) -> Nodes:
    build = _tanh_sinh if grid.rule == "tanh-sinh" else _gauss_legendre
    remaining, probes, cumulative = map(
        np.array, zip(*(build(grid, o) for o in OFFSETS), strict=True)
    )
    nested = np.concatenate([probes[:, 0, :, None] * cumulative, probes.swapaxes(1, 2)], axis=2)
    return Nodes(build(grid, 0.0)[0], remaining, probes, nested)
