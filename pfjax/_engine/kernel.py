"""Integrate weights 3 and 4 along the path, for one chunk of points of one channel.

Weight 3 is the integral of f = dc3/dt, and weight 4 is a sum of the pair integrals of `pairs.py`.
`docs/method.md` has the equations.

Start reading at `advance`. A lane is one position at which the integrands are evaluated: a node of
some point's path, or the end of that path.
"""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Shaped

from pfjax._arithmetic.interface import Arithmetic, Formulas
from pfjax._engine import closed_forms, estimate, forms, pairs, path
from pfjax._engine.estimate import PathErrors
from pfjax._engine.plan import Layout, Tables
from pfjax._engine.rules import Nodes
from pfjax._machine.arrays import namespace, take, unfused
from pfjax._types import Array, ByPoint, Components, Coordinates, Numeric, Omega, Rows

# The names of the `jax.named_scope`s, by which a profile of the kernel is divided.
STAGES = ("path", "integrands", "pairs", "weight4", "outputs", "error")


class Points(NamedTuple):
    """A chunk of points. The point is the last axis."""

    u: Coordinates
    shift: Shaped[Numeric, " point"]  # the invariants are exp(shift) times those at u
    error: Float[Array, "*coordinate point"]  # of u, beyond rounding; one for all six, or one each

    def rounding(self, arithmetic: Arithmetic) -> Float[Array, "6 point"]:
        """Return the whole error of the coordinates: their rounding, plus `error`."""
        return arithmetic.epsilon * (1 + abs(arithmetic.to_double(self.u))) + self.error

    def rows(self, chosen: Array) -> "Points":
        """Return the points with these indices."""
        return Points(self.u[..., chosen], self.shift[..., chosen], self.error[..., chosen])


class State(NamedTuple):
    """The result of the integration so far. It is at the scale of the path, not of the point."""

    u: Coordinates  # the position that the integration has reached
    c3: Components
    c4: Components
    error: PathErrors


class Chunk(NamedTuple):
    """What the kernel returns for the end of a stretch of the path."""

    parts: Shaped[Numeric, "part point"]  # the real parts of the outputs, then the imaginary parts
    error: Float[Array, "output point"]
    c3: Components  # at the scale of the point; the derivatives are computed from it
    state: State  # the next stretch starts from this
    on_any_path: Float[Array, "output point"]  # `estimate.Errors` explains these two
    excess: ByPoint


class _Ends(NamedTuple):
    """Values at the end of the path, with the invariants times 1, exp(L/2) and exp(L).

    The last is the point itself. These are the last three blocks of lanes.
    """

    unscaled: Rows
    halfway: Rows
    scaled: Rows


def at_origin(layout: Layout, tables: Tables, count: int) -> State:
    """Return the state at the region's origin, where it has no error, for `count` points."""
    xp = namespace(tables)
    zero_by_letter = np.zeros(len(tables.letters))
    no_errors = PathErrors(np.zeros(1), zero_by_letter, zero_by_letter)
    origin = path.origin(layout.arithmetic, layout.region)
    state = State(origin, tables.origin3, tables.origin4, no_errors)
    return jax.tree.map(lambda column: xp.repeat(column[:, None], count, axis=1), state)


def _at_lanes(
    formulas: Formulas,
    layout: Layout,
    u: Shaped[Numeric, "6 lane"],
    direction: Shaped[Numeric, "6 lane"],
    shift: Shaped[Numeric, " lane"],
) -> tuple[Omega, Omega, Rows]:
    """The formula for `_integrands`: the forms omega are taken along `direction` at `u`."""
    region = layout.region
    q, rate = formulas.with_rate(
        partial(forms.quantities, formulas, region, layout.quantities), u, direction
    )
    return (
        forms.dlogs(formulas, region, layout.letters, q, rate),
        forms.margins(formulas, region, layout.cancelling, q),
        closed_forms.primitives(formulas, region, layout.dilogarithms, q, shift),
    )


@jax.named_scope("integrands")
def _integrands(
    layout: Layout,
    stretch: path.Stretch,
    rounding: Float[Array, "6 point"],
    scale: Shaped[Numeric, " point"],
) -> tuple[Omega, Omega, Rows]:
    """Return omega, the margins of the letters that cancel, and the primitives, as [row, lane].

    The first lanes are the nodes, ordered as [point, node]. Six copies of the end points follow,
    ordered as [copy, point]. The direction of copy k is the rounding error of coordinate k, so
    omega there is the change of log W from that error. The last three copies are also the `_Ends`.
    """
    xp = layout.arithmetic.namespace(stretch)

    def as_lanes(at_nodes: Numeric, at_ends: Numeric) -> Coordinates:
        return unfused(xp.hstack, [at_nodes.reshape(6, -1), at_ends.reshape(6, -1)])

    u = as_lanes(stretch.position, xp.tile(stretch.end, 6))
    along_each_axis = np.eye(6)[..., None] * rounding[:, None]  # [coordinate, copy, point]
    direction = as_lanes(stretch.velocity, along_each_axis)
    shift_at_ends = xp.hstack(_Ends(0 * scale, scale / 2, scale))
    shift = xp.pad(shift_at_ends, (u.shape[1] - len(shift_at_ends), 0))
    return layout.arithmetic.formula(_at_lanes, layout, u, direction, shift)


@jax.named_scope("outputs")
def _restore_scale(
    arithmetic: Arithmetic,
    tables: Tables,
    primitives: Rows,
    end: State,
    scale: Shaped[Numeric, " point"],
) -> tuple[Rows, Components, _Ends]:
    """Return the outputs' parts and c3 at the scale of the point, and c2 at the `_Ends`.

    The point has exp(L) times the invariants of the path's end, where L is `scale`. With
    dc3/dL = S3 c2 and dc4/dL = S4 c3,

        c3(L) = c3(0) + L/6 S3 (c2(0) + 4 c2(L/2) + c2(L)),
        c4(L) = c4(0) + L S4 mean(c3),        mean(c3) = c3(0) + L/6 S3 (c2(0) + 2 c2(L/2)).

    This is Simpson's rule. It is exact, because c2 is a quadratic in L.
    """
    xp = arithmetic.namespace(scale)
    at_ends = primitives[:, -len(_Ends._fields) * len(scale) :]
    c2 = arithmetic.sums(tables.used2, at_ends, at_ends)
    at_point = _Ends(*xp.hsplit(at_ends, 3)).scaled
    slope = _Ends(*xp.hsplit(arithmetic.sums(tables.scaling3, c2), 3))
    c3 = end.c3 + scale / 6 * (slope.unscaled + 4 * slope.halfway + slope.scaled)
    mean3 = end.c3 + scale / 6 * (slope.unscaled + 2 * slope.halfway)
    c4 = end.c4 + scale * arithmetic.sums(tables.scaling4, mean3)
    up_to_weight2 = arithmetic.sums(tables.closed, at_point, at_point)
    components = xp.concatenate([up_to_weight2, c3, c4])
    return arithmetic.sums(tables.outputs, components), c3, _Ends(*xp.hsplit(c2, 3))


def advance(
    layout: Layout,
    tables: Tables,
    nodes: Nodes,
    points: Points,
    start: State,
    left: Float[Array, " point"],
    allowance: Float[Array, " point"] | float = 0.0,
) -> Chunk:
    """Integrate over one stretch of the path from `start` toward the points.

    Args:
        layout: the letters and closed forms to evaluate, and the number type.
        tables: the differential equations of the points' channel.
        nodes: the quadrature rule.
        points: where the paths end.
        start: the state at the beginning of the stretch.
        left: the fraction of the way that remains after this stretch. The outputs belong to the
            end of the stretch, so they are the values at the points only where this is 0.
        allowance: a quadrature error that is small enough for the caller. It only lowers the
            result's `excess`.
    """
    arithmetic = layout.arithmetic
    xp = arithmetic.namespace(points)
    with jax.named_scope("path"):
        stretch = path.stretch(layout, nodes, start.u, points.u, left)
        scale = stretch.scale + points.shift
    omega, margin, primitives = _integrands(layout, stretch, points.rounding(arithmetic), scale)
    pair_integrals, letter_probes, integrand_probes = pairs.integrals(
        arithmetic, tables, nodes, stretch.offset, omega, primitives, start.c3
    )
    with jax.named_scope("weight4"):
        c4 = start.c4 + arithmetic.sums(tables.derivative4, pair_integrals)
        end = State(stretch.end, start.c3 + integrand_probes.total, c4, start.error)
    parts, c3, c2 = _restore_scale(arithmetic, tables, primitives, end, scale)

    with jax.named_scope("error"):
        logarithms_at_ends = primitives[: closed_forms.FIRST_PART, -3 * len(left) :]
        logarithms = _Ends(*xp.hsplit(logarithms_at_ends, 3))
        diagnostics = estimate.Diagnostics(
            omega=omega,
            margin=margin,
            weights=abs(take(arithmetic.to_double(nodes.probes[:, 0]), stretch.offset)),
            letter_probes=letter_probes,
            integrand_probes=integrand_probes,
            logarithms=xp.vstack([logarithms.unscaled, logarithms.scaled]),
            c2=c2.unscaled,
            scaled2=c2.scaled,
            start3=start.c3,
            end3=end.c3,
            scaled3=c3,
            scale=scale,
            largest_coordinate=abs(arithmetic.to_double(stretch.end)).max(axis=0),
            largest_step=abs(arithmetic.to_double(stretch.step)).max(axis=0),
            allowance=allowance,
        )
        in_doubles = arithmetic.to_double((diagnostics, start.error, parts))
        error = estimate.errors(layout, tables, *in_doubles)
    state = end._replace(error=error.along_path)
    return Chunk(parts, error.outputs, c3, state, error.on_any_path, error.excess)
