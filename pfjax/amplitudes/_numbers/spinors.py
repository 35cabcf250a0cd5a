"""From six momenta to their spinor brackets and invariants.

The formulas use real numbers only, and work in pairs of doubles, in balls, and in any `Formulas`.
Beside indexing and + - * /, they need a namespace `xp` with NumPy's `sqrt`, `where` and
`concatenate`. The last two are also applied to plain arrays. The event is the last axis.
"""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Shaped

from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.interface import Formulas
from pfjax._kinematics import mandelstam
from pfjax._types import ArrayModule, Numeric
from pfjax.amplitudes._data.brackets import PAIRS
from pfjax.amplitudes._physics.helicities import RUNS

# An array of real numbers. Momenta are a sequence of four of them: E, px, py, pz as [leg, event].
Reals = TypeVar("Reals", Pair, Numeric)
_Stored = TypeVar("_Stored")

_ON_THE_AXIS = 1e-24  # at a smaller angle to the -z axis, a momentum has no azimuth
# The spinors' phases jump at this cosine of the polar angle. No simple event lies there, so finite
# differences around such an event are safe.
_BACKWARD = -0.31830989

_LEFT_LEGS, _RIGHT_LEGS = np.array(PAIRS).T - 1  # i and j of each <ij>, counted from 0
_PARTON_PAIRS = np.flatnonzero(_RIGHT_LEGS < 4)
# The legs whose summed momenta have the squares p1s, s12, s23, s34, s45 and s15.
_VARIABLES = (1, 2, 3, 4), (1, 2, 3), (3, 4), (2, 3), (1, 2), (2, 3, 4)


class Brackets(NamedTuple, Generic[_Stored]):
    """All that the amplitudes need to know of a batch of events, with the legs in one order.

    Attributes:
        real: the real parts of the 30 brackets, as [bracket, event]; see `brackets.py`.
        imaginary: their imaginary parts.
        x: the six variables of the pentagon functions, whose legs are (5 + 6, 4, 3, 2, 1).
        invariants: s_ij of the partons, in the order 12, 13, 14, 23, 24 and 34.
        roots: the three square roots of the three-mass Gram determinants.
        parity: -sign det(p1, p2, p3, p4), as [event].
        signs: the signs of the six energies.
    """

    real: _Stored
    imaginary: _Stored
    x: _Stored
    invariants: _Stored
    roots: _Stored
    parity: Shaped[Numeric, " event"]
    signs: Shaped[Numeric, "6 event"]


def _approximate(numbers: Pair | Numeric) -> Any:
    """Return numbers that can be compared: doubles for pairs and balls, and else the same ones."""
    if isinstance(numbers, Pair):
        return numbers.high
    return np.asarray(numbers).astype(float) if numbers.dtype == object else numbers


def _dot(a: Sequence[Reals], b: Sequence[Reals]) -> Reals:
    return a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]


def on_shell(xp: ArrayModule, p: Sequence[Reals]) -> list[Reals]:
    """Return six massless momenta that add up to 0.

    The partons keep their three-momenta, and leg 5 keeps its direction n. With the boson's momentum
    Q = -(p1 + ... + p4), the choice p5 = n Q^2 / (2 Q.n) leaves a massless p6 = Q - p5.
    """
    energy, x, y, z = p
    length = xp.sqrt(x * x + y * y + z * z)
    massless = [xp.where(_approximate(energy) < 0, -length, length), x, y, z]
    boson = [-(c[:1] + c[1:2] + c[2:3] + c[3:4]) for c in massless]
    n = [c[4:5] for c in massless]
    q_dot_n = _dot(boson, n)
    stretch = _dot(boson, boson) / (q_dot_n + q_dot_n)
    fifth = [c * stretch for c in n]
    components = zip(massless, fifth, boson, strict=True)
    return [xp.concatenate([c[:4], p5, q - p5]) for c, p5, q in components]


def _angle_brackets(xp: ArrayModule, p: Sequence[Reals], lips_phases: bool) -> tuple[Reals, Reals]:
    """Return the real and imaginary parts of the 15 brackets <ij>, for positive energies.

        <ij> = lower_i upper_j - lower_j upper_i

    With p+- = E +- pz, the spinor (upper, lower) of lips is (sqrt(p+), (px + i py) / sqrt(p+)).
    That has no limit at the -z axis. So backward momenta take ((px - i py) / sqrt(p-), sqrt(p-)),
    which differs by a phase. With `lips_phases`, only momenta on that axis take this form.
    """
    energy, x, y, z = p
    is_backward = _approximate(z) < _BACKWARD * _approximate(energy)
    light_cone = energy + xp.where(is_backward, -z, z)  # p- if backward, and else p+
    if lips_phases:
        pt2 = x * x + y * y
        has_azimuth = _approximate(pt2) > (_ON_THE_AXIS * _approximate(energy)) ** 2
        keeps_phase = is_backward & has_azimuth
        light_cone = xp.where(keeps_phase, pt2 / light_cone, light_cone)  # p+ = pT^2 / p-
        is_backward = is_backward & ~keeps_phase
    root = xp.sqrt(light_cone)
    x = x / root
    y = y / root
    zero = root - root
    upper = xp.where(is_backward, x, root), xp.where(is_backward, -y, zero)  # real, imaginary
    lower = xp.where(is_backward, root, x), xp.where(is_backward, zero, y)

    # Both products of every bracket are formed at once: (a + i b) (c + i d).
    a, b = (part[np.hstack([_LEFT_LEGS, _RIGHT_LEGS])] for part in lower)
    c, d = (part[np.hstack([_RIGHT_LEGS, _LEFT_LEGS])] for part in upper)
    real = a * c - b * d
    imaginary = a * d + b * c
    count = len(PAIRS)
    return real[:count] - real[count:], imaginary[:count] - imaginary[count:]


def _orientation(re: Reals, im: Reals) -> Reals:
    """Return Im(<12> conj<23> <34> conj<14>), which is 4 det(p1, p2, p3, p4) up to a sign."""

    def times_conjugate(first: tuple[int, int], second: tuple[int, int]) -> tuple[Any, Any]:
        k = PAIRS.index(first)
        m = PAIRS.index(second)
        return re[k] * re[m] + im[k] * im[m], im[k] * re[m] - re[k] * im[m]

    a, b = times_conjugate((1, 2), (2, 3))
    c, d = times_conjugate((3, 4), (1, 4))
    return a * d + b * c


def _brackets(xp: ArrayModule, p: Sequence[Reals], lips_phases: bool) -> Brackets[Reals]:
    """Return the brackets of momenta that are on shell, all outgoing, and in the published order.

    An incoming leg has a negative energy. Its spinors are i times those of the reversed momentum.
    """
    is_incoming = _approximate(p[0]) < 0
    re, im = _angle_brackets(xp, [xp.where(is_incoming, -c, c) for c in p], lips_phases)
    one_incoming = is_incoming[_LEFT_LEGS] ^ is_incoming[_RIGHT_LEGS]
    both_incoming = is_incoming[_LEFT_LEGS] & is_incoming[_RIGHT_LEGS]
    modulus2 = re * re + im * im
    s = xp.where(one_incoming, -modulus2, modulus2)  # [pair, event]

    def invariant(legs: tuple[int, ...]) -> Any:
        return reduce(add, (s[k : k + 1] for k, pair in enumerate(PAIRS) if set(pair) <= set(legs)))

    x: Any = [invariant(legs) for legs in _VARIABLES]
    roots = xp.sqrt(xp.concatenate(mandelstam.radicands(mandelstam.invariants(x))))
    signs = xp.where(is_incoming, -1.0, 1.0)
    parity = xp.where(_approximate(_orientation(re, im)) > 0, -1.0, 1.0) * signs[:4].prod(axis=0)

    # Append the square brackets, which for positive energies are [ij] = -conj <ij>.
    re = xp.concatenate([re, -re])
    im = xp.concatenate([im, im])
    one_incoming = xp.concatenate([one_incoming, one_incoming])
    both_incoming = xp.concatenate([both_incoming, both_incoming])
    # Two incoming legs give a bracket the factor -1, and one gives it the factor i.
    re = xp.where(both_incoming, -re, re)
    im = xp.where(both_incoming, -im, im)
    return Brackets(
        real=xp.where(one_incoming, -im, re),
        imaginary=xp.where(one_incoming, re, im),
        x=xp.concatenate(x),
        invariants=s[_PARTON_PAIRS],
        roots=roots,
        parity=parity,
        signs=signs,
    )


def in_runs(
    xp: ArrayModule, p: Sequence[Reals], runs: int, lips_phases: bool
) -> list[Brackets[Reals]]:
    """Put events on shell, and return their brackets for each run.

    Args:
        xp: the functions for this number type; see the module's docstring.
        p: E, px, py and pz as [leg, event], all outgoing and in the published order. Leg 6 follows
            from the others, and may be left out.
        runs: 1, or 2 to get the brackets a second time, with the leptons exchanged.
        lips_phases: whether the spinors must have the phases of lips.
    """
    p = on_shell(xp, p)
    return [_brackets(xp, [c[legs] for c in p], lips_phases) for legs in RUNS[:runs]]


def formula(
    formulas: Formulas, options: tuple[int, bool], p: Shaped[Numeric, "4 leg event"]
) -> list[Brackets]:
    """Do `in_runs` in the form that `Arithmetic.formula` takes. Its last two are the options."""
    return in_runs(formulas.namespace(p), list(p), *options)
