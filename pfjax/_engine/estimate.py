"""The error estimate of the engine. `docs/method.md` has a table of its terms.

Each cause of error gives an error for each letter's integral. The squared coefficients of the
differential equations (`sensitivity.py`) then propagate these to the outputs, in quadrature. The
factors below were tuned by comparing with the high-precision engine; `python -m bench.stability`
repeats that comparison.

A digit at the end of a name is the weight. The size of some rows is their root mean square. All
of this runs in double precision, whichever number type the kernel has. Start reading at `errors`.
"""

from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float, Real

from pfjax._engine.plan import Layout, Tables
from pfjax._engine.rules import Probes
from pfjax._engine.sensitivity import SAMPLES, Causes
from pfjax._machine.arrays import namespace, node_sums, product, take
from pfjax._types import Array, ByPoint, Numeric

# Quadrature errors. These factors multiply the probes of the rule; see `rules.Probes`.
_ALIASING = 40.0  # the tail of f, amplified by the pole of a spurious letter
_SECOND_ORDER = 25.0  # the tail of a regular letter, times that of f or times itself
_DEFINITE = 0.1  # the tail of f to the power 3/2, in a definite integral
_EXTRAPOLATION = 100.0  # the probes of the error at the two ends

# Rounding errors. These factors multiply epsilon and the size of what is rounded.
_ROUNDING = 12.0
_SUM3 = _ROUNDING / 8  # the sums over the nodes
_SUM4 = _ROUNDING / 4
_LETTER3 = _ROUNDING / 4  # a letter whose terms cancel
_LETTER4 = _ROUNDING
_STORED3 = _ROUNDING / 3  # a component that is stored between stretches
_STORED4 = 2.0
_SCALED3 = _ROUNDING / 2  # c3 after the scale is restored
_OUTPUT = 2.0  # an output

_CLOSED = 6.0  # multiplies the error of a primitive, in the closed forms

# The jitter is the change of log W when the coordinates of the end point are rounded.
_JITTER3 = 2.0
_JITTER4 = 12.0
_JITTER_AT_NODES = 0.1  # the nodes near the end move with it

# Safety factors on the errors of weight 3, where they reach the outputs.
_SAFETY3 = 4.0
_SAFETY_BY_LETTER3 = 6.0
_PASSED_ON = 1 / 3  # the mean of weight 3's error along the path, over its value at the end

# A letter's slope is the size of what it multiplies, measured at the end of the path.
_LEAST_SLOPE = 0.01  # times the size of all components, is added to each slope
_SLOPE_ALONG_PATH = 2.0  # the slope near the end, over that at the end

# Errors are squared in units of this many epsilons, which keeps them in the range of float32.
_UNIT = 2.0**19

_OneRow: TypeAlias = Float[Array, "1 point"]
_ByLetter: TypeAlias = Float[Array, "letter point"]
_Numbers = TypeVar("_Numbers", bound=Numeric)


class Diagnostics(NamedTuple, Generic[_Numbers]):
    """What the kernel has computed on a stretch of the path, as far as the estimate needs it."""

    omega: _Numbers  # [letter of the layout, lane]; in the lanes of the end points, the jitter
    margin: _Numbers  # [cancelling letter, lane]
    weights: Float[Array, "point node"]  # the absolute values of the quadrature weights
    letter_probes: Probes[_Numbers]  # of omega, each [letter, point]
    integrand_probes: Probes[_Numbers]  # of f, each [component, point]
    logarithms: _Numbers  # [row, point]: at the scale of the path, and then at that of the point
    # These five are [component, point]. The scaled ones are at the scale of the point.
    c2: _Numbers  # at the end of the stretch
    scaled2: _Numbers
    start3: _Numbers
    end3: _Numbers
    scaled3: _Numbers
    scale: _Numbers  # [point]: L, the logarithm of the scale that is restored
    largest_coordinate: ByPoint  # at the end; the rounding of the nodes grows with it
    largest_step: ByPoint  # the largest change of a coordinate over the stretch
    allowance: ByPoint | float  # a quadrature error that is small enough for the caller


class PathErrors(NamedTuple):
    """The errors that have accumulated along the path; `Causes` explains the fields."""

    weight3: _OneRow
    by_letter4: _ByLetter
    by_letter3: _ByLetter


class Errors(NamedTuple):
    along_path: PathErrors
    outputs: Float[Array, "output point"]
    # The part of `outputs` that is the same on every path to the point. Comparing the results of
    # several paths cannot reveal it.
    on_any_path: Float[Array, "output point"]
    # This stretch's quadrature error, over its rounding error plus the allowance. If it is large,
    # shorter stretches would give a better result.
    excess: ByPoint


class _Letters(NamedTuple):
    """How large the channel's letters are on the stretch, and how sensitive to rounding."""

    variation: _ByLetter  # the integral of |omega|
    cancellation: _ByLetter  # the integral of |omega / margin|
    jitter: _ByLetter
    closed_jitter: _OneRow  # the jitter of the closed forms' letters, added in quadrature


def _size(rows: Float[Array, "row column"]) -> Float[Array, "1 column"]:
    """Return the root mean square of the rows."""
    return product(np.full((1, len(rows)), 1 / len(rows)), rows * rows) ** 0.5


def _in_quadrature(
    squares: Real[Array, "row cause"], errors: Float[Array, "cause point"], epsilon: float
) -> Float[Array, "row point"]:
    """Return sqrt(squares @ errors^2), computed in the precision that `squares` has."""
    variances = (errors / (_UNIT * epsilon)).astype(squares.dtype) ** 2
    return product(squares, variances).astype(float) ** 0.5 * (_UNIT * epsilon)


def _size_by_letter(
    sketches: Real[Array, "letter sample component"], components: Float[Array, "component column"]
) -> Float[Array, "letter column"]:
    """Estimate the size of the sums that each letter multiplies, for coefficients of norm 1."""
    mixes = product(sketches.reshape(-1, len(components)), components.astype(sketches.dtype))
    mixes = mixes.astype(float).reshape(len(sketches), SAMPLES, -1)  # [letter, sample, column]
    return sum(mixes[:, k] ** 2 for k in range(SAMPLES)) ** 0.5


def _slopes(
    sketches: Real[Array, "letter sample component"], *components: Float[Array, "component point"]
) -> list[_ByLetter]:
    """Return the slope of each letter, for each of several sets of components."""
    xp = namespace(components)
    side_by_side = xp.hstack(components)
    slopes = _size_by_letter(sketches, side_by_side) + _LEAST_SLOPE * _size(side_by_side)
    return xp.hsplit(slopes, len(components))


def _letters(layout: Layout, tables: Tables, found: Diagnostics[Array]) -> _Letters:
    xp = namespace(found)
    point_count, node_count = found.weights.shape
    node_lanes = point_count * node_count

    def integral(integrand: Float[Array, "letter lane"]) -> _ByLetter:
        terms = integrand.reshape(-1, point_count, node_count)
        return node_sums(lambda nodes: terms[..., nodes] * found.weights[:, nodes], node_count)

    def indices(letters: tuple[int, ...]) -> np.ndarray:
        return np.array([layout.letters.index(k) for k in letters])

    omega = xp.abs(found.omega[:, :node_lanes])
    least_omega = found.largest_step / 2  # omega can be small although its terms are not
    variation = integral(omega)
    jitter = sum(xp.hsplit(xp.abs(found.omega[:, node_lanes:]), 6))  # of the six coordinates

    # Only the letters that can cancel have a margin. For the others it is 1.
    cancelling = indices(layout.cancelling)
    size_of_terms = omega[cancelling] + xp.repeat(least_omega, node_count)
    amplified = integral(size_of_terms / xp.abs(found.margin[:, :node_lanes]))
    source_row = np.arange(len(layout.letters))
    source_row[cancelling] = len(source_row) + np.arange(len(amplified))
    cancellation = take(xp.vstack([variation + least_omega, amplified]), source_row)

    # Cancellation in a spurious letter does no harm, since what it multiplies vanishes with it.
    is_spurious = np.isin(layout.letters, layout.spurious)[:, None]
    jitter = xp.where(is_spurious, 0, jitter)
    cancellation = xp.where(is_spurious, variation, cancellation)

    closed = jitter[indices(layout.closed_letters)]
    of_channel = take((variation, cancellation, jitter), tables.letters)
    return _Letters(*of_channel, closed_jitter=_size(closed) * np.sqrt(len(closed)))


def _quadrature_errors(
    tables: Tables, found: Diagnostics[Array], variation: _ByLetter, size2: _OneRow, size3: _OneRow
) -> tuple[_OneRow, _ByLetter]:
    """Return the rule's error at weight 3, and at weight 4 through each letter."""
    xp = namespace(found)
    letter = found.letter_probes
    f = found.integrand_probes
    letter_tail = xp.hypot(letter.cosine, letter.sine)
    f_tail = xp.hypot(_size(f.cosine), _size(f.sine))
    letter_ends = xp.abs(letter.start) + xp.abs(letter.end)
    f_ends = _size(xp.abs(f.start) + xp.abs(f.end))

    # A definite integral is off by about the square of the tail; a running one by the tail itself.
    weight3 = f_tail * (f_tail / size2 + _DEFINITE * xp.sqrt(xp.minimum(1, f_tail / size2)))

    regular = _SECOND_ORDER * letter_tail * (f_tail + letter_tail * size3)
    regular += _EXTRAPOLATION * letter_ends * size3

    # The pole of a spurious letter amplifies the error of the running integral that it multiplies.
    first_spurious = len(variation) - len(tables.spurious)
    sketches = tables.sensitivity.sketches4[first_spurious:]
    both_phases = _size_by_letter(sketches, xp.hstack([f.cosine, f.sine]))
    spurious = _ALIASING * xp.hypot(*xp.hsplit(both_phases, 2)) * letter_tail[first_spurious:]

    weight4 = xp.vstack([regular[:first_spurious], spurious])
    return weight3 + _EXTRAPOLATION * f_ends, weight4 + _EXTRAPOLATION * f_ends * variation


def errors(
    layout: Layout,
    tables: Tables,
    found: Diagnostics[Array],
    before: PathErrors,
    parts: Float[Array, "part point"],
) -> Errors:
    """Return the errors at the end of a stretch, given those `before` it and the outputs' parts."""
    xp = namespace(found)
    sensitivity = tables.sensitivity
    epsilon = layout.arithmetic.epsilon
    letters = _letters(layout, tables, found)
    size1 = 1 + _size(found.logarithms)
    size3 = xp.hypot(_size(found.start3), _size(found.end3)) / np.sqrt(2)
    size2 = _size(found.c2) + epsilon  # c2 is 0 if only weights 1 and 2 are requested

    # 1. The quadrature errors of this stretch.
    quadrature3, quadrature4 = _quadrature_errors(tables, found, letters.variation, size2, size3)

    def passed_on(by_letter3: _ByLetter) -> _ByLetter:
        """Return the error of weight 4 that comes from integrating an error of weight 3."""
        multiplied = _in_quadrature(sensitivity.coupling, by_letter3, epsilon)
        return multiplied * letters.variation * _PASSED_ON

    def from_cancellation(factor: float, size: _OneRow, slopes: _ByLetter) -> _ByLetter:
        """Letters cancel near the end of the path, where what they multiply is often small."""
        multiplied = xp.minimum(size, _SLOPE_ALONG_PATH * slopes)
        return factor * epsilon * multiplied * letters.cancellation

    # 2. Its rounding errors: those of the sums over the nodes, and those of cancelling letters.
    slopes3, scaled_slopes3 = _slopes(sensitivity.sketches3, found.c2, found.scaled2)
    slopes4, scaled_slopes4 = _slopes(sensitivity.sketches4, found.end3, found.scaled3)
    summed = (letters.variation + found.largest_step / 4) * (1 + found.largest_coordinate / 2)
    rounding3 = _SUM3 * epsilon * size2 * summed
    rounding3 += from_cancellation(_LETTER3, size2, slopes3)
    rounding4 = _SUM4 * epsilon * size3 * summed + passed_on(rounding3)
    rounding4 += from_cancellation(_LETTER4, size3, slopes4)
    stored3 = _STORED3 * epsilon * size3

    # 3. How far quadrature exceeds the errors that shorter stretches would not reduce.
    floor = stored3 + _JITTER_AT_NODES * _size(letters.jitter) * size3 + found.allowance
    excess4 = _size(quadrature4) / (_size(rounding4) + floor)
    excess3 = quadrature3 / (_size(rounding3) + floor)
    excess = xp.maximum(excess4, excess3)

    # 4. The errors of the earlier stretches are added in quadrature.
    inherited4 = before.weight3 * letters.variation + passed_on(before.by_letter3)
    added = PathErrors(quadrature3 + stored3, quadrature4 + rounding4 + inherited4, rounding3)
    along_path = PathErrors(*map(xp.hypot, before, added))

    # 5. The remaining errors arise at the end point, and in restoring the scale.
    scaled_size2 = _size(found.scaled2)
    scaled_size3 = _size(found.scaled3)
    scale = xp.abs(found.scale)
    real, imaginary = xp.split(parts, 2)

    def at_outputs(
        squares: Real[Array, "output cause"], closed_jitter: _OneRow, path: PathErrors
    ) -> Float[Array, "output point"]:
        jitter = closed_jitter + epsilon
        weight3 = path.weight3 + _SCALED3 * epsilon * scaled_size3
        causes = Causes(
            weight1=_CLOSED * (epsilon * size1 + jitter),
            weight2=_CLOSED * (epsilon * (size2 + scaled_size2) + jitter * size1),
            weight3=_SAFETY3 * weight3,
            by_letter4=path.by_letter4 + _STORED4 * epsilon * scaled_size3 * (1 + scale),
            by_letter3=_SAFETY_BY_LETTER3 * path.by_letter3,
            scale=scale * (weight3 + _size(path.by_letter3)),
        )
        propagated = _in_quadrature(squares, xp.vstack(causes), epsilon)
        return propagated + _OUTPUT * epsilon * (abs(real) + abs(imaginary))

    with_jitter = along_path._replace(
        by_letter4=along_path.by_letter4 + _JITTER4 * letters.jitter * scaled_slopes4,
        by_letter3=along_path.by_letter3 + _JITTER3 * letters.jitter * scaled_slopes3,
    )
    unavoidable = PathErrors(stored3, stored3, _SUM3 * epsilon * (size2 + scaled_size2))
    return Errors(
        along_path=along_path,
        outputs=at_outputs(sensitivity.squares, letters.closed_jitter, with_jitter),
        on_any_path=at_outputs(sensitivity.pooled, 0 * size1, unavoidable),
        excess=excess[0],
    )
