"""Exact derivatives by the coordinates, from the differential equations at the point itself:

    dc_w,a / du_i = sum_kb D_w[a, k, b] omega_k(e_i) c_(w-1),b

Next to a zero of a spurious letter, omega_k has a pole and the sum that it multiplies vanishes, so
their product is 0/0. That product is analytic, though. So there it is interpolated from four points
on a short line through the point, the stencil. Weight 3 on the stencil comes from integrating its
derivative along that line.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float
from numpy.polynomial import polynomial

from pfjax._arithmetic.double import DOUBLE
from pfjax._engine import closed_forms, forms
from pfjax._engine.plan import Layout, Tables
from pfjax._machine import sparse
from pfjax._machine.arrays import take
from pfjax._types import Array, Numeric

# The stencil is u + s _LINE for these values of s. Any direction that crosses the zeros will do.
# The length of _LINE balances rounding against the interpolation's error, which is of fourth order.
_STENCIL = np.array([0.0, -2.0, -1.0, 1.0, 2.0])
_CENTRE = 0  # the indices of s = 0, -1 and 1
_BEHIND = 2
_AHEAD = 3
_LINE = 2e-3 * np.array([0.31, 0.83, -0.47, 0.61, -0.97, 0.41])

# The weights that give the value at the centre from the four outer points.
_INTERPOLATION = np.array([0.0, -1.0, 4.0, 4.0, -1.0]) / 6
# [outer point, point]: the weights that give the integral from the centre to each of the five.
_INTEGRATION = polynomial.polyval(
    _STENCIL, polynomial.polyint(np.linalg.inv(polynomial.polyvander(_STENCIL[1:], 3)))
)

# [coordinate, direction]: the forms are evaluated along the six axes, and along the line.
_DIRECTIONS = np.column_stack([np.eye(6), _LINE])
_ALONG_LINE = 6


def _as_lanes(array: Numeric) -> Array:
    """Merge all axes but the first."""
    return array.reshape(len(array), -1)


def _on_the_stencil(
    layout: Layout,
    tables: Tables,
    u: Float[Array, "6 point"],
    shift: Float[Array, " point"],
    tangent_length: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return omega, the letters' margins, the primitives, and the primitives' derivatives.

    Each is [row, direction, point of the stencil, point].
    """
    region = layout.region
    lanes = (_DIRECTIONS.shape[1], len(_STENCIL), u.shape[1])
    stencil = u[:, None] + _LINE[:, None, None] * _STENCIL[:, None]  # [6, stencil, point]
    position = jnp.broadcast_to(stencil[:, None], (6, *lanes))
    direction = jnp.broadcast_to(tangent_length * _DIRECTIONS[..., None, None], (6, *lanes))
    quantities = partial(forms.quantities, DOUBLE, region, layout.quantities)
    q, rate = jax.jvp(quantities, (_as_lanes(position),), (_as_lanes(direction),))

    all_omega = forms.dlogs(DOUBLE, region, layout.letters, q, rate)
    all_margins = forms.margins(DOUBLE, region, layout.letters, q)
    omega = take(all_omega, tables.letters).reshape(-1, *lanes)
    margins = take(all_margins, tables.letters).reshape(-1, *lanes)

    shifts = jnp.broadcast_to(shift, lanes).ravel()
    closed = partial(closed_forms.primitives, DOUBLE, region, layout.dilogarithms, shift=shifts)
    primitives, slopes = jax.jvp(closed, (q,), (rate,))
    return omega, margins, primitives.reshape(-1, *lanes), slopes.reshape(-1, *lanes)


def first(
    layout: Layout,
    tables: Tables,
    u: Float[Array, "6 point"],
    shift: Float[Array, " point"],
    tangent_length: Array,
    weight3: Float[Array, "component point"],
) -> tuple[jax.Array, jax.Array]:
    """Return the derivatives of the outputs' parts and of c3, each as [coordinate, row, point].

    `weight3` is c3 at the points. The derivatives are computed for tangents of `tangent_length`,
    and then divided by it, so that length changes nothing but the rounding errors.
    """
    point_count = u.shape[1]
    by_stencil = (-1, len(_STENCIL), point_count)
    omega, margins, primitives, slopes = _on_the_stencil(layout, tables, u, shift, tangent_length)

    # A spurious letter is interpolated if its zero is within half a step of the centre.
    margin = margins[:, 0]  # [letter, stencil, point]; it is the same in every direction
    is_spurious = jnp.pad(tables.spurious, (len(margin) - len(tables.spurious), 0))
    is_near_zero = is_spurious[:, None] & (
        jnp.abs(margin[:, _CENTRE]) < jnp.abs(margin[:, _AHEAD] - margin[:, _BEHIND]) / 4
    )
    # [letter, stencil, point]: any other letter has the weight 1 at the centre, and 0 elsewhere.
    weights = jnp.where(is_near_zero[:, None], _INTERPOLATION[:, None], (_STENCIL == 0)[:, None])
    weighted_omega = jnp.where(weights[:, None] != 0, weights[:, None] * omega[:, :6], 0.0)

    # c3 and its partners at each point of the stencil, from the integral of f along the line.
    on_stencil = _as_lanes(primitives[:, 0])
    c2 = sparse.apply(tables.used2, on_stencil, on_stencil)
    is_needed = is_near_zero.any(axis=0) & (_STENCIL != 0)[:, None]
    omega_along_line = jnp.where(is_needed, omega[:, _ALONG_LINE] / tangent_length, 0.0)
    f = sparse.apply(tables.derivative3, _as_lanes(omega_along_line), c2).reshape(by_stencil)
    c3_on_stencil = [
        weight3 + sum(weight * f[:, k + 1] for k, weight in enumerate(column))
        for column in _INTEGRATION.T
    ]
    with_partners = [jnp.vstack([c3, sparse.apply(tables.partners, c3)]) for c3 in c3_on_stencil]

    def by_one_coordinate(arrays: tuple[jax.Array, jax.Array]) -> tuple[Array, Array]:
        form, slope = arrays  # [letter, stencil, point] and [primitive, point]
        terms3 = sparse.apply(tables.derivative3, _as_lanes(form), c2).reshape(by_stencil)
        slope3 = sum(terms3[:, k] for k in range(len(_STENCIL)))
        pairs = sum(
            take(form[:, k], tables.pairs.letter) * take(c3, tables.pairs.component)
            for k, c3 in enumerate(with_partners)
        )
        # Weights 1 and 2 are bilinear in the primitives. One call gives both terms of the product
        # rule, side by side.
        value = primitives[:, 0, _CENTRE]
        both = sparse.apply(tables.closed, jnp.hstack([slope, value]), jnp.hstack([value, slope]))
        up_to_weight2 = both[:, :point_count] + both[:, point_count:]
        slope4 = sparse.apply(tables.derivative4, pairs)
        parts = sparse.apply(tables.outputs, jnp.concatenate([up_to_weight2, slope3, slope4]))
        return parts / tangent_length, slope3 / tangent_length

    # The loop is over the coordinates: [row, coordinate, ...] -> [coordinate, row, ...]
    forms_by_coordinate = weighted_omega.swapaxes(0, 1)
    slopes_by_coordinate = slopes[:, :6, _CENTRE].swapaxes(0, 1)
    return lax.map(by_one_coordinate, (forms_by_coordinate, slopes_by_coordinate))


def of_order(
    order: int,
    layout: Layout,
    tables: Tables,
    u: Float[Array, "6 point"],
    shift: Float[Array, " point"],
    tangent_length: Array,
    weight3: Float[Array, "component point"],
) -> Float[jax.Array, "*coordinates part point"]:
    """Return the parts' derivatives of an order from 1 up, with that many axes of coordinates.

    JAX differentiates the order below, which is a function of u and of c3. The derivative of c3
    comes from `first`.
    """
    parts, slopes3 = first(layout, tables, u, shift, tangent_length, weight3)
    if order == 1:
        return parts

    def order_below(u: Array, weight3: Array) -> jax.Array:
        return of_order(order - 1, layout, tables, u, shift, tangent_length, weight3)

    def along(tangents: tuple[jax.Array, jax.Array]) -> jax.Array:
        return jax.jvp(order_below, (u, weight3), tangents)[1] / tangent_length

    return lax.map(along, (jnp.eye(6)[..., None] * tangent_length, slopes3 * tangent_length))
