"""The path of integration in the region's coordinates u, and the nodes along it."""

from collections.abc import Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic, Formulas
from pfjax._basis import alphabet
from pfjax._engine import forms
from pfjax._engine.plan import Layout
from pfjax._engine.rules import Nodes
from pfjax._kinematics import mandelstam
from pfjax._kinematics.region import ANGLE, Region
from pfjax._machine.arrays import contract, namespace, unfused
from pfjax._types import Array, Coordinates, Numeric

_STRAIGHT_UP_TO = 1.5  # the path is straight if |u[ANGLE]| at its end is below this
_BENDING_RANGE = 2.0  # it is fully bent if |u[ANGLE]| is larger by this much
_FULL_BEND = np.where(np.arange(6) == ANGLE, 0.5, -1)[:, None]  # the angle is late, the rest early
_LEAST_DISTANCE = 1e-3  # of a node from a zero, in node spacings; it keeps a penalty finite


class Stretch(NamedTuple):
    """A part of the path. All along it, the invariants keep the scale that its start has."""

    end: Coordinates
    step: Coordinates  # the end minus the start
    scale: Shaped[Numeric, " point"]  # L: the point has exp(L) times the path's final invariants
    offset: Int[Array, " point"]  # which of the rule's shifted grids the point uses
    position: Shaped[Numeric, "6 point node"]  # u
    velocity: Shaped[Numeric, "6 point node"]  # du/dt


def coordinates(
    formulas: Formulas, static: tuple[Region, tuple[str, ...]], s: Iterable[Numeric]
) -> Coordinates:
    """The formula for a region's coordinates.

    `s` has the values that `mandelstam.derived` gives, and `static` the region and their names.
    """
    region, names = static
    xp = formulas.namespace(s)
    return xp.stack(region.coordinates(xp, dict(zip(names, s, strict=True))))


@cache
def origin(arithmetic: Arithmetic, region: Region) -> Shaped[Numeric, " 6"]:
    """Return the coordinates of the point at which the region's values are stored."""
    exact = mandelstam.derived(mandelstam.invariants(region.origin))
    s = arithmetic.constants(np.array([*exact.values()], object)[:, None])  # [name, one lane]
    return arithmetic.formula(coordinates, (region, tuple(exact)), s)[:, 0]


def _curve(
    arithmetic: Arithmetic,
    end: Shaped[Numeric, "6 point"],
    step: Shaped[Numeric, "6 point"],
    remaining: Shaped[Numeric, "*batch node"],
) -> tuple[Numeric, Numeric]:
    """Return u = end - step r (1 + bend (1 - r)) and du/dt, each as [6, point, node].

    Here r = 1 - t is `remaining`. A nearly coplanar point lies close to the zeros of several
    letters. The path to it bends, so that the other coordinates reach their final values first,
    and the path comes in along the angle.
    """
    final_angle, change_of_angle = arithmetic.to_double((end[ANGLE], step[ANGLE]))
    xp = namespace(final_angle)
    strength = xp.clip((abs(final_angle) - _STRAIGHT_UP_TO) / _BENDING_RANGE, 0, 1)
    bend = strength * xp.minimum(1, abs(change_of_angle)) * _FULL_BEND
    end, step, bend = (array[..., None] for array in (end, step, bend))  # an axis for the nodes
    position = end - step * remaining * (1 + bend * (1 - remaining))
    velocity = step * (1 + bend * (1 - 2 * remaining))
    return position, velocity


def _offsets(
    layout: Layout, nodes: Nodes, end: Float[Array, "6 point"], step: Float[Array, "6 point"]
) -> Int[Array, " point"]:
    """Return for each point the shifted grid whose nodes are farthest from spurious zeros.

    The zeros of the spurious letters are located on the unshifted grid, by linear interpolation.
    The penalty of a grid is the sum of 1 / d^2 over them, where d is the distance to its nearest
    node.
    """
    xp = namespace(end)
    region = layout.region
    letters = layout.spurious
    point_count = end.shape[1]
    if not letters or len(nodes.shifts) == 1:
        return xp.zeros(point_count, dtype=int)
    position, _ = unfused(partial(_curve, DOUBLE), end, step, nodes.unshifted)
    lanes = position.reshape(6, -1)
    q = forms.quantities(DOUBLE, region, alphabet.operands(region, letters), lanes)
    # A margin has the sign of its letter. [letter, lane] -> [letter, point, node]
    margins = forms.margins(DOUBLE, region, letters, q).reshape(len(letters), point_count, -1)

    # From here on the last axis is the gap between two nodes, and lengths are fractions of it.
    before = margins[..., :-1]
    after = margins[..., 1:]
    has_zero = before * after < 0
    zero = before / xp.where(has_zero, before - after, 1.0)
    distance = abs(abs(zero - nodes.shifts[:, None, None] - 0.5) - 0.5)
    penalty = xp.where(has_zero, 1.0, 0.0) / (
        xp.minimum(distance, 1 - distance) ** 2 + _LEAST_DISTANCE**2
    )
    # [offset, letter, point, gap] -> [offset, letter, point]
    by_letter = contract("okpj,j->okp", penalty, np.ones(penalty.shape[-1]))
    return xp.argmin(by_letter.sum(axis=1), axis=0)


def stretch(
    layout: Layout,
    nodes: Nodes,
    start: Shaped[Numeric, "6 point"],
    u: Shaped[Numeric, "6 point"],
    left: Float[Array, " point"],
) -> Stretch:
    """Return the stretch from `start` toward `u` after which the fraction `left` remains."""
    scale = layout.region.log_scale(u - start)
    target = u - scale * np.array(layout.region.scaling)[:, None]  # u at the scale of the start
    curve = partial(_curve, layout.arithmetic)
    end = curve(target, target - start, left[:, None])[0][..., 0]
    offset = _offsets(layout, *layout.arithmetic.to_double((nodes, end, end - start)))
    position, velocity = unfused(curve, end, end - start, nodes.remaining[offset])
    return Stretch(end, end - start, scale, offset, position, velocity)
