"""The error estimate of the double-precision engine.

Each cause gives an error for each letter's integral; the size of the tables' coefficients
carries those to the outputs. `docs/accuracy.md` lists the causes. The factors below come from
comparing with the high-precision engine, which `python -m bench.stability` repeats.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from pfjax._double.fusion import node_sums, take
from pfjax._double.plan import Layout, Tables
from pfjax.generated.integrands import SPURIOUS

EPSILON = float(np.finfo(float).eps)

_ROUNDING = 12.0
_ALIASING = 40.0  # an integrand's tail, seen through the pole of a spurious letter
_SECOND_ORDER = 25.0  # the same through a regular letter, and that letter's own tail
_EXTRAPOLATION = 100.0


class Evidence(NamedTuple):
    """What the kernel saw on a stretch of the path."""

    dlog: Array  # [letter of the layout, lane]; at the end points, the change from their rounding
    margin: Array  # [cancelling letter, lane]
    weights: Array  # [point, node]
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


class Errors(NamedTuple):
    carried: Array  # to the next stretch
    outputs: Array
    lasting: Array  # the part of `outputs` that is the same on any path to the end point
    excess: Array  # this stretch's error of quadrature over its error of rounding


def _mean(rows: Array) -> Array:
    return jnp.full(len(rows), 1 / len(rows)) @ rows


def _size(rows: Array) -> Array:
    return jnp.sqrt(_mean(rows * rows))


def _sketched(sketches: Array, components: Array) -> Array:
    """Return [letter, point]: the size of what a letter multiplies, for coefficients of norm 1."""
    samples = (sketches.reshape(-1, len(components)) @ components).reshape(*sketches.shape[:2], -1)
    return jnp.sqrt(sum(samples[:, k] ** 2 for k in range(samples.shape[1])))


def _slopes(sketches: Array, *components: Array) -> list[Array]:
    both = jnp.hstack(components)
    return jnp.hsplit(_sketched(sketches, both) + _size(both) / 100, len(components))


def _letters(layout: Layout, tables: Tables, seen: Evidence) -> list[Array]:
    """Return the integral of |dlog W|, the same times W's cancellation, and the end's jitter.

    Last comes the jitter of all letters of the closed forms together.
    """
    count, size = seen.weights.shape
    watched = np.array([layout.letters.index(k) for k in layout.cancelling])

    def integral(terms: Array) -> Array:
        terms = terms.reshape(-1, count, size)
        return node_sums(lambda own: terms[..., own] * seen.weights[:, own], size)

    dlog, least = abs(seen.dlog[:, : count * size]), jnp.repeat(seen.speed / 2, size)
    variation, jitter = integral(dlog), sum(jnp.hsplit(abs(seen.dlog[:, count * size :]), 6))
    amplified = integral((dlog[watched] + least) / abs(seen.margin[:, : count * size]))
    cancellation = (variation + seen.speed / 2).at[watched].set(amplified)
    # Cancellation in a spurious letter does no harm, since what it multiplies vanishes with it.
    spurious = np.isin(layout.letters, SPURIOUS)[:, None]
    jitter = jnp.where(spurious, 0, jitter)
    found = variation, jnp.where(spurious, variation, cancellation), jitter
    low = jitter[np.array([layout.letters.index(k) for k in layout.closed_letters])]
    return [*(take(own, tables.letters) for own in found), _size(low) * np.sqrt(len(low))]


def _quadrature(
    tables: Tables, seen: Evidence, variation: Array, size2: Array, size3: Array
) -> tuple[Array, Array]:
    """Return the rule's error at weight 3, and at weight 4 through each letter."""
    letter, own = seen.letter_probes, seen.integrand_probes
    letter_tail, letter_ends = jnp.hypot(letter[0], letter[1]), abs(letter[2]) + abs(letter[3])
    tail, ends = jnp.sqrt(_mean(own[0] ** 2 + own[1] ** 2)), _size(abs(own[2]) + abs(own[3]))
    # A definite integral is off by about the square of the tail; a running one by the tail itself.
    third = tail * (tail / size2 + 0.1 * jnp.sqrt(jnp.minimum(1, tail / size2)))
    first = len(variation) - len(tables.spurious)
    near_poles = jnp.hypot(*jnp.hsplit(_sketched(tables.sketches[first:], jnp.hstack(own[:2])), 2))
    regular = _SECOND_ORDER * letter_tail * (tail + letter_tail * size3)
    regular += _EXTRAPOLATION * letter_ends * size3
    top = jnp.vstack([regular[:first], _ALIASING * near_poles * letter_tail[first:]])
    return third + _EXTRAPOLATION * ends, top + _EXTRAPOLATION * ends * variation


def errors(layout: Layout, tables: Tables, seen: Evidence, carried: Array, parts: Array) -> Errors:
    variation, cancellation, jitter, moved = _letters(layout, tables, seen)
    size1, size2, size3 = 1 + _size(seen.logarithms), _size(seen.weight2), _size(seen.weight3)
    size2 += EPSILON  # nothing is integrated for functions of weights 1 and 2
    quadrature3, quadrature4 = _quadrature(tables, seen, variation, size2, size3)

    def passed_on(errors3: Array) -> Array:
        return jnp.sqrt(tables.coupling @ errors3**2) * variation / 3

    # Letters cancel near the end of the path, where what they multiply is often small.
    slopes3, scaled_slopes3 = _slopes(tables.sketches3, seen.weight2, seen.scaled2)
    slopes4, scaled_slopes4 = _slopes(tables.sketches, jnp.split(seen.weight3, 2)[1], seen.scaled3)
    noise, unit = (variation + seen.speed / 4) * (1 + seen.reach / 2), _ROUNDING * EPSILON
    rounding3 = unit / 4 * (size2 * noise / 2 + jnp.minimum(size2, 2 * slopes3) * cancellation)
    rounding4 = unit * (size3 * noise / 4 + jnp.minimum(size3, 2 * slopes4) * cancellation)
    rounding4, stored3 = rounding4 + passed_on(rounding3), unit / 3 * size3
    floor = stored3 + _size(jitter) * size3 / 10  # the nodes near the end jitter as it does
    excess = jnp.maximum(
        _size(quadrature4) / (_size(rounding4) + floor), quadrature3 / (_size(rounding3) + floor)
    )
    third, _, by_letter = jnp.split(carried, [1, 1 + len(variation)])
    top = quadrature4 + rounding4 + third * variation + passed_on(by_letter)
    carried = jnp.hypot(carried, jnp.vstack([quadrature3 + stored3, top, rounding3]))

    # The rest belongs to the end point alone, and to restoring the scale.
    third, top, by_letter = jnp.split(carried, [1, 1 + len(variation)])
    scaled2, scaled3, scale = _size(seen.scaled2), _size(seen.scaled3), abs(seen.scale)
    real, imaginary = jnp.split(parts, 2)

    def spread(squares: Array, moved: Array, third: Array, top: Array, by_letter: Array) -> Array:
        moved, third = moved + EPSILON, third + unit / 2 * scaled3
        low = (0 * moved, EPSILON * size1 + moved, EPSILON * (size2 + scaled2) + moved * size1)
        causes = [
            _ROUNDING / 2 * jnp.stack(low),
            4 * third,
            top + 2 * EPSILON * scaled3 * (1 + scale),
            6 * by_letter,
            scale * (third + _size(by_letter)),
        ]
        total = jnp.sqrt(squares @ jnp.vstack(causes) ** 2)
        return total + 2 * EPSILON * (abs(real) + abs(imaginary))

    top, by_letter = top + 12 * jitter * scaled_slopes4, by_letter + 2 * jitter * scaled_slopes3
    return Errors(
        carried,
        spread(tables.squares, moved, third, top, by_letter),
        spread(
            tables.pooled, 0 * moved, stored3, stored3[None], unit / 8 * (size2 + scaled2)[None]
        ),
        excess,
    )
