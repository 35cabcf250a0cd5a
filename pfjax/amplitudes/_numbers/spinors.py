"""From six momenta to their brackets and invariants, in double-double or in ball arithmetic."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from pfjax._arithmetic.interface import Formulas
from pfjax._kinematics import mandelstam
from pfjax._types import ArrayModule, ByPoint, Rows
from pfjax.amplitudes._data.brackets import PAIRS
from pfjax.amplitudes._physics.helicities import RUNS

Vector = list[Any]  # E, px, py, pz, each [leg, event]

_ON_THE_AXIS = 1e-24  # a smaller angle to -z has no azimuth
# The cosine at which the spinors' phases jump. No simple event lies there, so differences are safe.
_BACKWARD = -0.31830989


class Reals(NamedTuple):
    """What is needed of real numbers [row, event], beside indexing and + - * /."""

    xp: ArrayModule  # for the floats that `rough` gives
    rough: Callable[[Any], Any]
    sqrt: Callable[[Any], Any]
    where: Callable[[Any, Any, Any], Any]
    join: Callable[[list[Any]], Any]


class Brackets(NamedTuple):
    """All that the amplitudes know of an event; the event is the last axis."""

    real: Rows  # of the 30 brackets
    imaginary: Rows
    x: Rows  # the six invariants of the legs (5 + 6, 4, 3, 2, 1)
    invariants: Rows  # s_ij of the partons: 12, 13, 14, 23, 24 and 34
    roots: Rows  # the three-mass roots of x
    parity: ByPoint  # -sign det(p1, p2, p3, p4)
    signs: Rows  # of the six energies


def _dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3]


def on_shell(reals: Reals, p: Vector) -> Vector:
    """Return six massless momenta that add up to 0.

    The partons keep their three-momenta, and leg 5 its direction n. With Q = -(p1 + ... + p4),
    p5 = n Q^2 / (2 Q.n) leaves a massless p6 = Q - p5.
    """
    length = reals.sqrt(p[1] * p[1] + p[2] * p[2] + p[3] * p[3])
    p = [reals.where(reals.rough(p[0]) < 0, -length, length), *p[1:]]
    boson, n = [-(c[:1] + c[1:2] + c[2:3] + c[3:4]) for c in p], [c[4:5] for c in p]
    along = _dot(boson, n)
    stretch = _dot(boson, boson) / (along + along)
    fifth = [c * stretch for c in n]
    return [reals.join([c[:4], f, q - f]) for c, f, q in zip(p, fifth, boson, strict=True)]


def _angle_brackets(reals: Reals, p: Vector, lips_phases: bool) -> tuple[Any, Any]:
    """Return the real and imaginary parts of <ij> = i_2 j_1 - i_1 j_2, for positive energies.

    In lips, lambda = (sqrt(p+), (px + i py) / sqrt(p+)). That has no limit at the -z axis, so
    backward momenta take ((px - i py) / sqrt(p-), sqrt(p-)), which differs by a phase.
    """
    e, x, y, z = p
    backward = reals.rough(z) < _BACKWARD * reals.rough(e)
    light_cone = e + reals.where(backward, -z, z)
    if lips_phases:
        across = x * x + y * y
        kept = backward & (reals.rough(across) > (_ON_THE_AXIS * reals.rough(e)) ** 2)
        light_cone, backward = reals.where(kept, across / light_cone, light_cone), backward & ~kept
    root = reals.sqrt(light_cone)
    x, y, zero = x / root, y / root, root - root
    upper = reals.where(backward, x, root), reals.where(backward, -y, zero)
    lower = reals.where(backward, root, x), reals.where(backward, zero, y)
    i, j = np.array(PAIRS).T - 1
    first, second = np.hstack([i, j]), np.hstack([j, i])
    (a, b), (c, d) = [part[first] for part in lower], [part[second] for part in upper]
    real, imaginary = a * c - b * d, a * d + b * c
    return real[: len(i)] - real[len(i) :], imaginary[: len(i)] - imaginary[len(i) :]


def event(reals: Reals, p: Vector, lips_phases: bool) -> Brackets:
    """The momenta are on shell, all outgoing, and in the published order."""
    xp, incoming = reals.xp, reals.rough(p[0]) < 0
    re, im = _angle_brackets(reals, [reals.where(incoming, -c, c) for c in p], lips_phases)
    i, j = np.array(PAIRS).T - 1
    one, both = incoming[i] ^ incoming[j], incoming[i] & incoming[j]
    square = re * re + im * im
    s = reals.where(one, -square, square)

    def invariant(*legs: int) -> Any:
        return reduce(add, (s[k : k + 1] for k, pair in enumerate(PAIRS) if set(pair) <= set(legs)))

    groups = (1, 2, 3, 4), (1, 2, 3), (3, 4), (2, 3), (1, 2), (2, 3, 4)
    x = [invariant(*legs) for legs in groups]
    roots = reals.sqrt(reals.join(mandelstam.radicands(mandelstam.invariants(x))))

    # 4 det(p1, p2, p3, p4) is the imaginary part of <12>[23]<34>[41], up to a sign.
    def times_conjugate(first: tuple[int, int], second: tuple[int, int]) -> tuple[Any, Any]:
        k, m = PAIRS.index(first), PAIRS.index(second)
        return re[k] * re[m] + im[k] * im[m], im[k] * re[m] - re[k] * im[m]

    (a, b), (c, d) = times_conjugate((1, 2), (2, 3)), times_conjugate((3, 4), (1, 4))
    signs = xp.where(incoming, -1.0, 1.0)
    parity = xp.where(reals.rough(a * d + b * c) > 0, -1.0, 1.0) * signs[:4].prod(axis=0)

    # [ij] = -conj <ij>, and each incoming leg gives both a factor i.
    re, im, one, both = (
        reals.join([re, -re]),
        reals.join([im, im]),
        *map(xp.vstack, ([one, one], [both, both])),
    )
    re, im = reals.where(both, -re, re), reals.where(both, -im, im)
    return Brackets(
        reals.where(one, -im, re),
        reals.where(one, re, im),
        reals.join(x),
        s[np.flatnonzero(j < 4)],
        roots,
        parity,
        signs,
    )


def in_runs(reals: Reals, p: Vector, runs: int, lips_phases: bool) -> list[Brackets]:
    """Put an event on shell, and return it in so many orders of its legs."""
    p = on_shell(reals, p)
    return [event(reals, [c[legs] for c in p], lips_phases) for legs in RUNS[:runs]]


def formula(formulas: Formulas, runs: int, p: Rows) -> list[Brackets]:
    """Do `in_runs` for [component, leg, event], in any arithmetic."""
    xp = formulas.namespace(p)
    reals = Reals(xp, lambda number: number, xp.sqrt, xp.where, xp.concatenate)
    return in_runs(reals, list(p), runs, False)
