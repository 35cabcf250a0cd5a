"""The error estimate of the double-precision engine.

Each cause gives an error for each letter's integral; the size of the tables' coefficients
carries those to the outputs. `docs/accuracy.md` lists the causes. The factors below come from
comparing with the high-precision engine, which `python -m bench.stability` repeats.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pfjax._double import sparse
from pfjax._double.plan import Tables

EPSILON = float(np.finfo(float).eps)

_ROUNDING = 12.0
_ALIASING = 40.0  # an integrand's tail, seen through the pole of a spurious letter
_SECOND_ORDER = 10.0  # the same through a regular letter, and that letter's own tail
_EXTRAPOLATION = 50.0


class Evidence(NamedTuple):
    """What the kernel saw on a stretch of the path."""

    dlog: Array  # [point, letter, node]; at the extra nodes, the change from rounding the end
    margin: Array  # the same shape
    weights: Array  # [point, node], 0 at the extra nodes
    letter_probes: Array  # [probe, letter, point]: two for the tail, then one for each end
    integrand_probes: Array  # [probe, component, point]
    logarithms: Array  # [row, point] at the true scale and at the path's, one below the other
    weight2: Array  # at the end, at the path's scale
    scaled2: Array  # the same at the true scale
    weight3: Array  # at the start and at the end of the stretch, one below the other
    scaled3: Array  # at the end, at the true scale
    scale: Array
    reach: Array  # the largest coordinate, whose rounding moves the nodes
    speed: Array  # the largest change of a coordinate


def _mean(rows: Array) -> Array:
    return jnp.full(len(rows), 1 / len(rows)) @ rows


def _size(rows: Array) -> Array:
    return jnp.sqrt(_mean(rows * rows))


def _slopes(sketches: Array, components: Array) -> Array:
    """Return the size of what each letter multiplies, for coefficients of norm 1."""
    samples = jnp.einsum("krb,bp->rkp", sketches, components)
    return jnp.sqrt((samples**2).sum(axis=0)) + _size(components) / 50


def errors(
    tables: Tables, seen: Evidence, carried: Array, parts: Array
) -> tuple[Array, Array, Array]:
    """Return the error to carry on, the outputs' errors, and quadrature's over rounding's."""
    spurious, weights = tables.spurious[:, None] > 0, seen.weights[:, None]
    # Cancellation in a spurious letter does no harm, since what it multiplies vanishes with it.
    amplified = jnp.where(
        spurious,
        abs(seen.dlog),
        (abs(seen.dlog) + seen.speed[:, None, None] / 2) / abs(seen.margin),
    )
    sums = jnp.stack(
        [
            jnp.where(weights > 0, abs(seen.dlog) * weights, 0.0),
            jnp.where(weights > 0, amplified * weights, 0.0),
            jnp.where((weights > 0) | spurious, 0.0, abs(seen.dlog)),
        ]
    )
    variation, cancellation, jitter = (sums @ jnp.ones(sums.shape[-1])).swapaxes(1, 2)
    noise = variation * (1 + seen.reach / 2) + seen.speed / 2
    size1, size2, size3 = 1 + _size(seen.logarithms), _size(seen.weight2), _size(seen.weight3)

    letter, own = seen.letter_probes, seen.integrand_probes
    letter_tail, letter_ends = jnp.hypot(letter[0], letter[1]), abs(letter[2]) + abs(letter[3])
    tail, ends = jnp.sqrt(_mean(own[0] ** 2 + own[1] ** 2)), _size(abs(own[2]) + abs(own[3]))
    # How large the tail is in just those sums of components that a spurious letter multiplies.
    own_sketches = sparse.take(tables.sketches, tables.poles.argmax(axis=0))
    near_poles = tables.poles @ jnp.sqrt(
        (jnp.einsum("krb,jbp->jrkp", own_sketches, own[:2]) ** 2).sum(axis=(0, 1))
    )

    quadrature3 = (
        tail * (tail / size2 + 0.1 * jnp.sqrt(jnp.minimum(1, tail / size2))) + _EXTRAPOLATION * ends
    )
    quadrature4 = _EXTRAPOLATION * ends * variation + jnp.where(
        spurious,
        _ALIASING * near_poles * letter_tail,
        _SECOND_ORDER * letter_tail * (tail + letter_tail * size3)
        + _EXTRAPOLATION * letter_ends * size3,
    )
    # Letters cancel near the end of the path, where what they multiply is often small.
    slopes, slopes3 = (
        _slopes(tables.sketches, seen.scaled3),
        _slopes(tables.sketches3, seen.scaled2),
    )
    partner, partner3 = jnp.minimum(size3, slopes), jnp.minimum(size2, slopes3)
    rounding3 = _ROUNDING / 4 * EPSILON * (size2 * noise + partner3 * cancellation)
    stored3 = _ROUNDING / 3 * EPSILON * size3
    rounding4 = (
        _ROUNDING * EPSILON * (size3 * noise + partner * cancellation)
        + _size(rounding3) * variation
    )
    before, _, before3 = jnp.split(carried, [1, 1 + len(variation)])
    inherited = (before + _size(before3)) * variation
    carried = jnp.hypot(
        carried, jnp.vstack([quadrature3 + stored3, quadrature4 + rounding4 + inherited, rounding3])
    )
    excess = jnp.maximum(
        _size(quadrature4) / (_size(rounding4) + stored3),
        quadrature3 / (_size(rounding3) + stored3),
    )

    # The rest belongs to the end point alone, and to restoring the scale.
    third, top, by_letter = jnp.split(carried, [1, 1 + len(variation)])
    scaled2, scaled3 = _size(seen.scaled2), _size(seen.scaled3)
    moved = _size(jitter) + EPSILON
    third += _ROUNDING / 3 * EPSILON * scaled3
    top += jitter * 4 * slopes + EPSILON * scaled3 * (1 + abs(seen.scale))
    low = jnp.stack(
        [0 * moved, EPSILON * size1 + moved, EPSILON * (size2 + scaled2) + moved * size1]
    )
    rescaling = abs(seen.scale) * (third + _size(by_letter))
    causes = jnp.vstack(
        [_ROUNDING / 2 * low, 4 * third, top, 4 * by_letter + 12 * jitter * slopes3, rescaling]
    )
    real, imaginary = jnp.split(parts, 2)
    error = jnp.sqrt(tables.squares @ causes**2) + 2 * EPSILON * (abs(real) + abs(imaginary))
    return carried, error, excess
