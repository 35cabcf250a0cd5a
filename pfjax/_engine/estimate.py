"""The error estimate of the engine; `docs/method.md` has each term.

Each cause gives an error for each letter's integral, and the size of the tables' coefficients
carries those to the outputs. The factors below come from comparing with the high-precision
engine, which `python -m bench.stability` repeats.
"""

from typing import NamedTuple

import numpy as np

from pfjax._engine.plan import Layout, Tables
from pfjax._engine.rules import Probes
from pfjax._engine.sensitivity import SAMPLES, Causes
from pfjax._machine.arrays import namespace, node_sums, product, take
from pfjax._types import ByPoint, Components, Numeric, Omega, Rows

# Quadrature: the factors of a tail.
_ALIASING = 40.0  # an integrand's, seen through the pole of a spurious letter
_SECOND_ORDER = 25.0  # the same through a regular letter, and that letter's own
_DEFINITE = 0.1  # of its 3/2 power, in a definite integral
_EXTRAPOLATION = 100.0  # of the doubt at the ends of the rule

# Rounding, in units of the arithmetic's epsilon and of the size of what is summed.
_ROUNDING = 12.0
_SUM3, _SUM4 = _ROUNDING / 8, _ROUNDING / 4  # of the sums over the nodes
_LETTER3, _LETTER4 = _ROUNDING / 4, _ROUNDING  # of a letter that cancels
_STORED3, _SCALED3, _STORED4 = _ROUNDING / 3, _ROUNDING / 2, 2.0  # of a component
_CLOSED = 6.0  # of a primitive's error
_OUTPUT = 2.0
_JITTER3, _JITTER4 = 2.0, 12.0  # of a letter's change when the coordinates are rounded
_JITTER_AT_NODES = 0.1  # near the end they move as it does
_SAFETY3, _SAFETY_BY_LETTER3 = 4.0, 6.0
_PASSED_ON = 1 / 3  # of weight 3's error, what counts on average along the path
_LEAST_SLOPE, _SLOPE_ALONG_PATH = 0.01, 2.0  # over the size of all components; over the end's

_UNIT = 2.0**19  # epsilons; errors are squared in this unit, for the range of `sensitivity.rough`


class Evidence(NamedTuple):
    """What the kernel saw on a stretch of the path. The point is the last axis, or the lane."""

    omega: Omega  # [letter of the layout, lane]; at the end points, the change from their rounding
    margin: Omega  # [cancelling letter, lane]
    weights: Numeric  # [point, node]
    letter_probes: Probes  # of omega
    integrand_probes: Probes  # of f
    logarithms: Rows  # at the true scale and at the path's, one below the other
    c2: Components  # at the end, at the path's scale
    scaled2: Components  # the same at the true scale
    start3: Components
    end3: Components
    scaled3: Components
    scale: ByPoint
    reach: ByPoint  # the largest coordinate, whose rounding moves the nodes
    speed: ByPoint  # the largest change of a coordinate
    allowance: ByPoint  # an error of quadrature that the caller does not mind


class Carried(NamedTuple):
    """The errors that the path has gathered so far; see `Causes`."""

    weight3: Rows
    by_letter4: Rows
    by_letter3: Rows


class Errors(NamedTuple):
    carried: Carried
    outputs: Rows
    lasting: Rows  # the part of `outputs` that is the same on any path to the end point
    excess: ByPoint  # this stretch's error of quadrature over that of rounding, and the allowance


class _Letters(NamedTuple):
    variation: Rows  # [letter, point]: the integral of |omega|
    cancellation: Rows  # the same over the letter's margin
    jitter: Rows  # the change of log W when the end point's coordinates are rounded
    closed_jitter: Rows  # that of all letters of the closed forms together


def _size(rows: Rows) -> Rows:
    """Return the root mean square of the rows, as one row."""
    return product(np.full((1, len(rows)), 1 / len(rows)), rows * rows) ** 0.5


def _in_quadrature(squares: Numeric, errors: Rows, epsilon: float) -> Rows:
    """Return sqrt(squares @ errors^2)."""
    variances = (errors / (_UNIT * epsilon)).astype(squares.dtype) ** 2
    return product(squares, variances).astype(float) ** 0.5 * (_UNIT * epsilon)


def _sketched(sketches: Numeric, components: Components) -> Rows:
    """Return [letter, point]: the size of what a letter multiplies, for coefficients of norm 1."""
    mixes = product(sketches.reshape(-1, len(components)), components.astype(sketches.dtype))
    mixes = mixes.astype(float).reshape(len(sketches), SAMPLES, -1)
    return sum(mixes[:, k] ** 2 for k in range(SAMPLES)) ** 0.5


def _slopes(sketches: Numeric, *components: Components) -> list[Rows]:
    xp = namespace(components)
    both = xp.hstack(components)
    return xp.hsplit(_sketched(sketches, both) + _LEAST_SLOPE * _size(both), len(components))


def _letters(layout: Layout, tables: Tables, seen: Evidence) -> _Letters:
    xp, (count, size) = namespace(seen), seen.weights.shape

    def integral(terms: Rows) -> Rows:
        terms = terms.reshape(-1, count, size)
        return node_sums(lambda nodes: terms[..., nodes] * seen.weights[:, nodes], size)

    def places(letters: tuple[int, ...]) -> np.ndarray:
        return np.array([layout.letters.index(k) for k in letters])

    omega, least = abs(seen.omega[:, : count * size]), seen.speed / 2
    variation, jitter = integral(omega), sum(xp.hsplit(abs(seen.omega[:, count * size :]), 6))
    watched = omega[places(layout.cancelling)] + xp.repeat(least, size)
    amplified = integral(watched / abs(seen.margin[:, : count * size]))
    source = np.arange(len(layout.letters))
    source[places(layout.cancelling)] = len(source) + np.arange(len(amplified))
    cancellation = take(xp.vstack([variation + least, amplified]), source)
    # Cancellation in a spurious letter does no harm, since what it multiplies vanishes with it.
    spurious = np.isin(layout.letters, layout.spurious)[:, None]
    jitter, cancellation = (
        xp.where(spurious, 0, jitter),
        xp.where(spurious, variation, cancellation),
    )
    closed = jitter[places(layout.closed_letters)]
    variation, cancellation, jitter = take((variation, cancellation, jitter), tables.letters)
    return _Letters(variation, cancellation, jitter, _size(closed) * np.sqrt(len(closed)))


def _quadrature(
    tables: Tables, seen: Evidence, variation: Rows, size2: ByPoint, size3: ByPoint
) -> Rows:
    """Return the rule's error at weight 3, and at weight 4 through each letter."""
    xp, letter, f = namespace(seen), seen.letter_probes, seen.integrand_probes
    letter_tail, tail = (
        xp.hypot(letter.cosine, letter.sine),
        xp.hypot(_size(f.cosine), _size(f.sine)),
    )
    letter_ends, ends = abs(letter.start) + abs(letter.end), _size(abs(f.start) + abs(f.end))
    # A definite integral is off by about the square of the tail; a running one by the tail itself.
    third = tail * (tail / size2 + _DEFINITE * xp.sqrt(xp.minimum(1, tail / size2)))
    regular = _SECOND_ORDER * letter_tail * (tail + letter_tail * size3)
    regular += _EXTRAPOLATION * letter_ends * size3
    first = len(variation) - len(tables.spurious)
    tails = _sketched(tables.sensitivity.sketches4[first:], xp.hstack([f.cosine, f.sine]))
    spurious = _ALIASING * xp.hypot(*xp.hsplit(tails, 2)) * letter_tail[first:]
    fourth = xp.vstack([regular[:first], spurious])
    return third + _EXTRAPOLATION * ends, fourth + _EXTRAPOLATION * ends * variation


def errors(layout: Layout, tables: Tables, seen: Evidence, before: Carried, parts: Rows) -> Errors:
    xp, gains, letters = namespace(seen), tables.sensitivity, _letters(layout, tables, seen)
    epsilon = layout.arithmetic.epsilon
    size1, size3 = 1 + _size(seen.logarithms), xp.hypot(_size(seen.start3), _size(seen.end3))
    size3 /= np.sqrt(2)
    size2 = _size(seen.c2) + epsilon  # nothing is integrated for functions of weights 1 and 2
    quadrature3, quadrature4 = _quadrature(tables, seen, letters.variation, size2, size3)

    def passed_on(by_letter3: Rows) -> Rows:
        return _in_quadrature(gains.coupling, by_letter3, epsilon) * letters.variation * _PASSED_ON

    # Letters cancel near the end of the path, where what they multiply is often small.
    slopes3, scaled_slopes3 = _slopes(gains.sketches3, seen.c2, seen.scaled2)
    slopes4, scaled_slopes4 = _slopes(gains.sketches4, seen.end3, seen.scaled3)
    noise = (letters.variation + seen.speed / 4) * (1 + seen.reach / 2)
    rounding3 = _SUM3 * epsilon * size2 * noise
    rounding3 += (
        _LETTER3 * epsilon * xp.minimum(size2, _SLOPE_ALONG_PATH * slopes3) * letters.cancellation
    )
    rounding4 = _SUM4 * epsilon * size3 * noise + passed_on(rounding3)
    rounding4 += (
        _LETTER4 * epsilon * xp.minimum(size3, _SLOPE_ALONG_PATH * slopes4) * letters.cancellation
    )
    stored3 = _STORED3 * epsilon * size3
    floor = stored3 + _JITTER_AT_NODES * _size(letters.jitter) * size3 + seen.allowance
    excess = xp.maximum(
        _size(quadrature4) / (_size(rounding4) + floor), quadrature3 / (_size(rounding3) + floor)
    )
    inherited4 = before.weight3 * letters.variation + passed_on(before.by_letter3)
    added = Carried(quadrature3 + stored3, quadrature4 + rounding4 + inherited4, rounding3)
    carried = Carried(*map(xp.hypot, before, added))

    # The rest belongs to the end point alone, and to restoring the scale.
    scaled2, scaled3, scale = _size(seen.scaled2), _size(seen.scaled3), abs(seen.scale)
    real, imaginary = xp.split(parts, 2)

    def at_outputs(squares: Numeric, jitter: Rows, path: Carried) -> Rows:
        jitter, weight3 = jitter + epsilon, path.weight3 + _SCALED3 * epsilon * scaled3
        causes = Causes(
            weight1=_CLOSED * (epsilon * size1 + jitter),
            weight2=_CLOSED * (epsilon * (size2 + scaled2) + jitter * size1),
            weight3=_SAFETY3 * weight3,
            by_letter4=path.by_letter4 + _STORED4 * epsilon * scaled3 * (1 + scale),
            by_letter3=_SAFETY_BY_LETTER3 * path.by_letter3,
            scale=scale * (weight3 + _size(path.by_letter3)),
        )
        return _in_quadrature(squares, xp.vstack(causes), epsilon) + _OUTPUT * epsilon * (
            abs(real) + abs(imaginary)
        )

    moved = carried._replace(
        by_letter4=carried.by_letter4 + _JITTER4 * letters.jitter * scaled_slopes4,
        by_letter3=carried.by_letter3 + _JITTER3 * letters.jitter * scaled_slopes3,
    )
    unavoidable = Carried(stored3, stored3, _SUM3 * epsilon * (size2 + scaled2))
    return Errors(
        carried,
        at_outputs(gains.squares, letters.closed_jitter, moved),
        at_outputs(gains.pooled, 0 * size1, unavoidable),
        excess[0],
    )
