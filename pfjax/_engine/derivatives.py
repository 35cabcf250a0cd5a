"""Exact derivatives by the coordinates, from the differential equations at the end point.

Next to a spurious zero a term is 0/0. Each letter's part of a derivative is analytic, so there
it is interpolated from four points on a short line; weight 3 at them follows from a local
integral.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import polynomial

from pfjax._arithmetic.double import DOUBLE
from pfjax._engine import closed_forms, forms
from pfjax._engine.plan import Layout, Tables
from pfjax._machine import sparse
from pfjax._machine.arrays import take

_STENCIL = np.array([0.0, -2.0, -1.0, 1.0, 2.0])
_INTERPOLATION = np.array([0.0, -1.0, 4.0, 4.0, -1.0]) / 6
# Any direction across the zeros will do. The length balances rounding against the fourth order.
_LINE = 2e-3 * np.array([0.31, 0.83, -0.47, 0.61, -0.97, 0.41])
# Integrals from the centre to each of the five points, from the integrand at the outer four.
_LOCAL = polynomial.polyval(
    _STENCIL, polynomial.polyint(np.linalg.inv(polynomial.polyvander(_STENCIL[1:], 3)))
)


def first(
    layout: Layout, tables: Tables, u: Array, shift: Array, pace: Array, weight3: Array
) -> tuple[Array, Array]:
    """Return the derivatives of the parts and of weight 3, as [coordinate, row, point].

    The tangents have the length `pace`, which changes nothing but the rounding errors.
    """
    count, lanes = u.shape[1], (7, len(_STENCIL), u.shape[1])  # directions: the six axes, the line
    position = jnp.broadcast_to(
        (u[:, None] + _LINE[:, None, None] * _STENCIL[:, None])[:, None], (6, *lanes)
    )
    axes_and_line = np.column_stack([np.eye(6), _LINE])[..., None, None]
    direction = jnp.broadcast_to(pace * axes_and_line, (6, *lanes))
    quantities = partial(forms.quantities, DOUBLE, layout.region, layout.quantities)
    q, rate = jax.jvp(quantities, (position.reshape(6, -1),), (direction.reshape(6, -1),))
    dlog, margin = (
        take(by_letter, tables.letters).reshape(-1, *lanes)
        for by_letter in (
            forms.dlogs(DOUBLE, layout.region, layout.letters, q, rate),
            forms.margins(DOUBLE, layout.region, layout.letters, q),
        )
    )
    closed = partial(
        closed_forms.primitives,
        DOUBLE,
        layout.region,
        layout.dilogarithms,
        shift=jnp.broadcast_to(shift, lanes).ravel(),
    )
    primitives, slopes = (array.reshape(-1, *lanes) for array in jax.jvp(closed, (q,), (rate,)))

    margin = margin[:, 0]
    spurious = jnp.pad(tables.spurious, (len(margin) - len(tables.spurious), 0))
    near = spurious[:, None] & (abs(margin[:, 0]) < abs(margin[:, 3] - margin[:, 2]) / 4)
    weights = jnp.where(near[:, None], _INTERPOLATION[:, None], (_STENCIL == 0)[:, None])
    weighted = jnp.where(weights[:, None] != 0, weights[:, None] * dlog[:, :6], 0.0)

    def flat(array: Array) -> Array:
        return array.reshape(len(array), -1)

    weight2 = sparse.apply(tables.used2, *[flat(primitives[:, 0])] * 2)
    along = jnp.where(near.any(axis=0) & (_STENCIL != 0)[:, None], dlog[:, 6] / pace, 0.0)
    local = sparse.apply(tables.derivative3, flat(along), weight2).reshape(-1, *lanes[1:])
    around = [
        weight3 + sum(c * local[:, k + 1] for k, c in enumerate(column)) for column in _LOCAL.T
    ]
    around = [jnp.vstack([c3, sparse.apply(tables.partners, c3)]) for c3 in around]
    letter, component = tables.pairs.letter, tables.pairs.component

    def by_coordinate(along_coordinate: tuple[Array, Array]) -> tuple[Array, Array]:
        form, slope = along_coordinate
        terms = sparse.apply(tables.derivative3, flat(form), weight2).reshape(
            -1, len(_STENCIL), count
        )
        third = sum(terms[:, k] for k in range(len(_STENCIL)))
        pairs: Any = sum(
            take(form[:, k], letter) * take(v, component) for k, v in enumerate(around)
        )
        centre = primitives[:, 0, 0]
        low = sparse.apply(tables.closed, jnp.hstack([slope, centre]), jnp.hstack([centre, slope]))
        rows = [low[:, :count] + low[:, count:], third, sparse.apply(tables.derivative4, pairs)]
        return sparse.apply(tables.outputs, jnp.concatenate(rows)) / pace, third / pace

    return lax.map(by_coordinate, (weighted.swapaxes(0, 1), slopes[:, :6, 0].swapaxes(0, 1)))


def of_order(
    order: int, layout: Layout, tables: Tables, u: Array, shift: Array, pace: Array, weight3: Array
) -> Array:
    """Return the parts' derivatives of any order from 1, as [coordinate, ..., part, point]."""
    parts, slopes = first(layout, tables, u, shift, pace, weight3)
    if order == 1:
        return parts

    def below(u: Array, weight3: Array) -> Array:
        return of_order(order - 1, layout, tables, u, shift, pace, weight3)

    def along(tangents: tuple[Array, Array]) -> Array:
        return jax.jvp(below, (u, weight3), tangents)[1] / pace

    return lax.map(along, (jnp.eye(6)[..., None] * pace, slopes * pace))
