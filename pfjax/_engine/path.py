"""The path in the region's coordinates u, and where its nodes lie."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pfjax._basis import alphabet
from pfjax._engine import forms
from pfjax._engine.plan import Layout
from pfjax._engine.rules import Nodes
from pfjax._kinematics import mandelstam
from pfjax._kinematics.region import ANGLE, Region
from pfjax._machine.arrays import apart, contract, namespace

# A path begins to bend where its end has this |u[ANGLE]|, and is fully bent so much farther.
_STRAIGHT_UP_TO, _BENDING_RANGE = 1.5, 2.0
_BEND = np.where(np.arange(6) == ANGLE, 0.5, -1)[:, None]
_LEAST_GAP = 1e-3  # of the nodes' spacing; it keeps an offset's score finite


class Stretch(NamedTuple):
    """A part of the path, which keeps the scale of its start. The point is the last axis."""

    end: Any
    step: Any
    scale: Any  # L: the point has exp(L) times the invariants of the path's end
    offset: Any  # of the grid
    position: Any  # [6, point, node]
    velocity: Any


@cache
def origin(region: Region) -> np.ndarray:
    s = mandelstam.derived(mandelstam.invariants(region.origin))
    return np.array(region.coordinates(np, {name: float(v) for name, v in s.items()}))


def _curve(end: Any, step: Any, remaining: Any) -> tuple[Any, Any]:
    """Return u = end - step r (1 + bend (1 - r)) and du/dt, where r = 1 - t is `remaining`.

    Nearly coplanar points lie close to the zeros of several letters. The path to them bends,
    so that it settles the other coordinates first, and comes in along the angle.
    """
    xp = namespace(end)
    strength = xp.clip((abs(end[ANGLE]) - _STRAIGHT_UP_TO) / _BENDING_RANGE, 0, 1)
    bend = strength * xp.minimum(1, abs(step[ANGLE])) * _BEND
    end, step, bend = end[..., None], step[..., None], bend[..., None]
    position = end - step * remaining * (1 + bend * (1 - remaining))
    return position, step * (1 + bend * (1 - 2 * remaining))


def _offsets(layout: Layout, nodes: Nodes, end: Any, step: Any) -> Any:
    """Return for each point the offset that keeps the nodes farthest from spurious zeros."""
    xp, region, letters = namespace(end), layout.region, layout.spurious
    if not letters:
        return xp.zeros(end.shape[1], dtype=int)
    position = apart(_curve, end, step, nodes.unshifted)[0]
    q = forms.quantities(region, alphabet.operands(region, letters), position.reshape(6, -1))
    margins = forms.margins(region, letters, q).reshape(len(letters), end.shape[1], -1)
    left, right = margins[..., :-1], margins[..., 1:]
    crossing = left * right < 0
    place = left / xp.where(crossing, left - right, 1.0)  # of the zero, between two nodes
    gap = abs(abs(place - nodes.shifts[:, None, None] - 0.5) - 0.5)
    closeness = xp.where(crossing, 1.0, 0.0) / (xp.minimum(gap, 1 - gap) ** 2 + _LEAST_GAP**2)
    scores = contract("okpj,j->okp", closeness, np.ones(closeness.shape[-1]))
    return xp.argmin(scores.sum(axis=1), axis=0)


def stretch(layout: Layout, nodes: Nodes, start: Any, u: Any, left: Any) -> Stretch:
    """Go from `start` toward the points `u`, and leave the part `left` of the way."""
    scale = layout.region.log_scale(u - start)
    target = u - scale * np.array(layout.region.scaling)[:, None]
    end = _curve(target, target - start, left[:, None])[0][..., 0]
    offset = _offsets(layout, nodes, end, end - start)
    position, velocity = apart(_curve, end, end - start, nodes.remaining[offset])
    return Stretch(end, end - start, scale, offset, position, velocity)
