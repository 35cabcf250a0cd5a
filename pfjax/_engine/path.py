"""The path in the region's coordinates u, and where its nodes lie."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic, Formulas
from pfjax._basis import alphabet
from pfjax._engine import forms
from pfjax._engine.plan import Layout
from pfjax._engine.rules import Nodes
from pfjax._kinematics import mandelstam
from pfjax._kinematics.region import ANGLE, Region
from pfjax._machine.arrays import apart, contract, namespace
from pfjax._types import ByPoint, Coordinates, Numeric, Rows

# A path begins to bend where its end has this |u[ANGLE]|, and is fully bent so much farther.
_STRAIGHT_UP_TO, _BENDING_RANGE = 1.5, 2.0
_BEND = np.where(np.arange(6) == ANGLE, 0.5, -1)[:, None]
_LEAST_GAP = 1e-3  # of the nodes' spacing; it keeps an offset's score finite


class Stretch(NamedTuple):
    """A part of the path, which keeps the scale of its start. The point is the last axis."""

    end: Coordinates
    step: Coordinates
    scale: ByPoint  # L: the point has exp(L) times the invariants of the path's end
    offset: ByPoint  # of the grid
    position: Numeric  # [6, point, node]
    velocity: Numeric


def coordinates(formulas: Formulas, static: tuple[Region, tuple[str, ...]], s: Rows) -> Coordinates:
    """The formula of a region's coordinates, from the rows of `mandelstam.derived` so named."""
    xp, (region, names) = formulas.namespace(s), static
    return xp.stack(region.coordinates(xp, dict(zip(names, s, strict=True))))


@cache
def origin(arithmetic: Arithmetic, region: Region) -> Coordinates:
    exact = mandelstam.derived(mandelstam.invariants(region.origin))
    s = arithmetic.constants(np.array([*exact.values()], object)[:, None])
    return arithmetic.formula(coordinates, (region, tuple(exact)), s)[:, 0]


def _curve(
    arithmetic: Arithmetic, end: Coordinates, step: Coordinates, remaining: Numeric
) -> tuple[Any, Any]:
    """Return u = end - step r (1 + bend (1 - r)) and du/dt, where r = 1 - t is `remaining`.

    Nearly coplanar points lie close to the zeros of several letters. The path to them bends,
    so that it settles the other coordinates first, and comes in along the angle.
    """
    angle, turn = arithmetic.rough((end[ANGLE], step[ANGLE]))
    xp = namespace(angle)
    strength = xp.clip((abs(angle) - _STRAIGHT_UP_TO) / _BENDING_RANGE, 0, 1)
    bend = strength * xp.minimum(1, abs(turn)) * _BEND
    end, step, bend = end[..., None], step[..., None], bend[..., None]
    position = end - step * remaining * (1 + bend * (1 - remaining))
    return position, step * (1 + bend * (1 - 2 * remaining))


def _offsets(layout: Layout, nodes: Nodes, end: Coordinates, step: Coordinates) -> ByPoint:
    """Return for each point the offset that keeps the nodes farthest from spurious zeros."""
    xp, region, letters = namespace(end), layout.region, layout.spurious
    if not letters or len(nodes.shifts) == 1:
        return xp.zeros(end.shape[1], dtype=int)
    position = apart(partial(_curve, DOUBLE), end, step, nodes.unshifted)[0]
    q = forms.quantities(
        DOUBLE, region, alphabet.operands(region, letters), position.reshape(6, -1)
    )
    margins = forms.margins(DOUBLE, region, letters, q).reshape(len(letters), end.shape[1], -1)
    left, right = margins[..., :-1], margins[..., 1:]
    crossing = left * right < 0
    place = left / xp.where(crossing, left - right, 1.0)  # of the zero, between two nodes
    gap = abs(abs(place - nodes.shifts[:, None, None] - 0.5) - 0.5)
    closeness = xp.where(crossing, 1.0, 0.0) / (xp.minimum(gap, 1 - gap) ** 2 + _LEAST_GAP**2)
    scores = contract("okpj,j->okp", closeness, np.ones(closeness.shape[-1]))
    return xp.argmin(scores.sum(axis=1), axis=0)


def stretch(
    layout: Layout, nodes: Nodes, start: Coordinates, u: Coordinates, left: ByPoint
) -> Stretch:
    """Go from `start` toward the points `u`, and leave the part `left` of the way."""
    scale = layout.region.log_scale(u - start)
    target = u - scale * np.array(layout.region.scaling)[:, None]
    curve = partial(_curve, layout.arithmetic)
    end = curve(target, target - start, left[:, None])[0][..., 0]
    offset = _offsets(layout, *layout.arithmetic.rough((nodes, end, end - start)))
    position, velocity = apart(curve, end, end - start, nodes.remaining[offset])
    return Stretch(end, end - start, scale, offset, position, velocity)
