"""The 156 letters, numbered as in appendix C of the paper."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from math import prod
from typing import Any

import numpy as np
from flint import fmpq, nmod_mat

from derivation import modular
from derivation.elimination import Integers
from derivation.kinematics import p1s, permute, permute_root, s, s12, s15, s23, s34, s45
from pfjax._kinematics.permutations import ORDERINGS
from pfjax.precision._letters import RADICANDS, RING, TR5, Letter, Polynomial, value

ONE = RING.constant(1)

# The letters that appear through weight 4.
RELEVANT = [*range(1, 58), *range(70, 94), *range(118, 138), 186, 187, 188, 195, 196, 197, 198]


def permuted(letter: Letter, ordering: str) -> Letter:
    if not letter.roots:
        return Letter(permute(letter.a, ordering), is_root=letter.is_root)
    images = [permute_root(k, ordering) for k in letter.roots]
    b = permute(letter.b, ordering) * prod(sign for _, sign in images)
    return Letter(permute(letter.a, ordering), b, tuple(k for k, _ in images))


def _same_up_to_sign(first: Letter, second: Letter) -> bool:
    """Whether the two dlog forms are equal or opposite."""
    return (
        first.roots == second.roots
        and first.a in (second.a, -second.a)
        and (not first.roots or first.b in (second.b, -second.b))
    )


def orbit(letter: Letter, orderings: Iterable[str] = ORDERINGS) -> list[Letter]:
    """Return the images of a letter in lexicographic order, without repeats up to sign."""
    images: list[Letter] = []
    for ordering in orderings:
        image = permuted(letter, ordering)
        if not any(_same_up_to_sign(image, other) for other in images):
            images.append(image)
    return images


# The orbit of W130 has 12 members, of which 8 are independent. These 8 put the cyclic ones
# where the paper has them.
_W130_ORDERINGS = ("2345", "2354", "2435", "2453", "2534", "3245", "3254", "4253")


@cache
def letters() -> dict[int, Letter]:
    """Return every letter by its number."""
    w130 = s12 * s23 + s23 * s34 - s34 * s45 + s45 * s15 - s12 * s15 + p1s * s34
    w138 = 2 * p1s * (s12 - s45) - s12 * (s15 + s23) - (p1s - s23 + s45) * s34 + s15 * s45
    cubic = p1s * (p1s - s12) * (s15 - s23) - p1s * s23 * s34 - (p1s - s12) * s15 * s45
    # W186 = Omega^-- Omega^++ / (Omega^-+ Omega^+-), multiplied out.
    omega = s12 * s15 - s12 * s23 - s15 * s45
    w186 = Letter(omega**2 - s34**2 * RADICANDS[0] - RADICANDS[TR5], -2 * s34, (0, TR5))
    groups = {
        1: [Letter(p1s)],
        2: orbit(Letter(s12)),
        6: orbit(Letter(s23)),
        12: orbit(Letter(s12 - p1s)),
        16: orbit(Letter(s15 - s34)),
        28: orbit(Letter(s12 * s15 - p1s * s34)),
        34: orbit(Letter(s12 * s23 + p1s * s45 - s12 * s45)),
        46: orbit(Letter(s15 * s45 + p1s * s23 - p1s * s15)),
        70: orbit(Letter(s12 * s15 - s12 * s23 - p1s * s34)),
        94: orbit(Letter(cubic)),
        118: orbit(Letter(p1s - s23 + s45, ONE, (0,))),
        124: orbit(Letter(s(1, 3) - s12, -ONE, (0,))),
        130: orbit(Letter(w130, -ONE, (TR5,)), _W130_ORDERINGS),
        138: orbit(Letter(w138, ONE, (TR5,))),
        186: [w186, permuted(w186, "2435"), permuted(replace(w186, b=-w186.b), "2543")],
        195: [Letter(radicand, is_root=True) for radicand in RADICANDS],
    }
    by_number = {first + k: w for first, group in groups.items() for k, w in enumerate(group)}
    return by_number | {n: Letter(-by_number[n].a) for n in range(19, 25)}


def dlog_samples(alphabet: Iterable[Letter], points: Sequence[modular.Sample]) -> Integers:
    """Return the gradients of the letters' logarithms, as [point and invariant, letter]."""
    x = list(np.array([p.x for p in points], dtype=object).T)
    roots = np.array([p.roots for p in points for _ in range(6)], dtype=object).T

    def jet(polynomial: Polynomial) -> tuple[Any, Any]:
        gradient = [value(polynomial.derivative(v), x) for v in range(6)]
        return np.repeat(value(polynomial, x), 6), np.array(gradient).T.ravel()

    return np.array([list(map(int, letter.dlog(jet, list(roots)))) for letter in alphabet]).T


def decompose(forms: Integers, points: Sequence[modular.Sample]) -> list[dict[int, fmpq]]:
    """Write each column of sampled one-forms as a rational sum of dlog letters."""
    modulus, numbers = points[0].eps.modulus(), list(letters())
    matrix = np.hstack([dlog_samples(letters().values(), points), forms])
    echelon, rank = nmod_mat(matrix.tolist(), modulus).rref()
    if rank != len(numbers) or echelon[rank - 1, rank - 1] != 1:
        raise ArithmeticError("the one-forms are not sums of dlog letters")
    return [
        {n: modular.reconstruct(int(c), modulus) for n, c in zip(numbers, column, strict=True) if c}
        for column in zip(*(row[rank:] for row in echelon.tolist()[:rank]), strict=True)
    ]


@cache
def permutation(ordering: str) -> dict[int, dict[int, fmpq]]:
    """Return the image of each dlog letter under an ordering, as a sum of dlog letters."""
    points = [modular.sample(seed, modular.prime(0)) for seed in range(34)]
    images = [permuted(letter, ordering) for letter in letters().values()]
    return dict(zip(letters(), decompose(dlog_samples(images, points), points), strict=True))
