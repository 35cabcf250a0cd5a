"""The functions of weights 1 and 2, from sections 4.2.1 and 4.2.2 of arXiv:2110.10111."""

from functools import cache, partial
from math import pi

import jax.numpy as jnp
import numpy as np
from jax import Array

from pfjax._double import special
from pfjax._double.forms import Quantities
from pfjax._double.fusion import apart
from pfjax._double.special import ZETA2
from pfjax.generated.integrands import DILOGARITHMS, LOGARITHMS, TRIANGLES

# The primitives are 1, pi, the logarithms, and the real and imaginary parts of each F[2,i].
FIRST_LOG, FIRST_PART = 2, 2 + len(LOGARITHMS)
PRIMITIVES = FIRST_PART + 2 * (len(DILOGARITHMS) + len(TRIANGLES))

log, dilogarithm = partial(apart, special.log), partial(apart, special.dilogarithm)


@cache
def order(functions: tuple[int, ...]) -> list[int]:
    """Return the primitives in the order in which `primitives` gives them."""
    kinds = [kind for kind, _, _ in DILOGARITHMS] + ["T"] * len(TRIANGLES)
    found = list(range(FIRST_PART))
    for kind in "LMNT":
        for part in range(1 if kind == "L" else 2):
            found += [FIRST_PART + 2 * k + part for k in functions if kinds[k] == kind]
    return found


def _split(centre: Array, root: Array, product: Array) -> tuple[Array, Array]:
    """Return centre + root and centre - root, taking the smaller from their product."""
    large = centre + jnp.where(centre > 0, root, -root)
    return jnp.where(centre > 0, large, product / large), jnp.where(
        centre > 0, product / large, large
    )


def _triangle(a: Array, b: Array, c: Array, root: Array, sums: Array) -> tuple[Array, Array]:
    """Return the real and imaginary parts of Tri(a, b, c).

    `sums` holds a - b + c and a + b - c for a = s45, from quantities that do not cancel.
    """
    u_plus, u_minus = _split(jnp.where(a > 0, sums[0], a - b + c), root, 4 * a * c)
    v_plus, v_minus = _split(jnp.where(a > 0, sums[1], a + b - c), root, 4 * a * b)
    w_plus, w_minus = _split(b - a + c, root, 4 * b * c)
    ratios = [u_minus / v_plus, u_plus / v_minus, u_minus / v_minus, w_plus / w_minus]
    first, second, third, last = log(abs(jnp.stack(ratios)))
    z = -jnp.stack([v_plus / u_minus, u_plus / v_minus])
    pair = dilogarithm(z, 2 * a / jnp.stack([u_minus, v_minus]))
    squares = first**2 + second**2 + third**2 - (first + second - third) ** 2
    real = 2 * (pair[0] + pair[1]) + squares / 2 + 2 * ZETA2
    return real, jnp.where(a > 0, 0.0, pi * (second - third + last))


def _triangles(functions: tuple[int, ...]) -> list[tuple[str, str, str]]:
    return [TRIANGLES[k - len(DILOGARITHMS)] for k in functions if k >= len(DILOGARITHMS)]


def operands(functions: tuple[int, ...]) -> list[str]:
    """Return the quantities of the path that `primitives` reads."""
    return [*LOGARITHMS, "m12", "m13", "k45", *(root for _, _, root in _triangles(functions))]


def primitives(functions: tuple[int, ...], q: Quantities, shift: Array) -> Array:
    """Return the primitives for these F[2,i + 1], with the quantities `q` times exp(shift)."""

    rows = q.__getitem__

    def ratio(kind: str) -> Array | None:
        own = [
            DILOGARITHMS[k]
            for k in functions
            if k < len(DILOGARITHMS) and DILOGARITHMS[k][0] == kind
        ]
        if not own:
            return None
        # A ratio of single invariants gets the same second factor above and below.
        top, bottom = ([(*f[side], "p1s")[:2] for f in own] for side in (1, 2))
        (a, b), (c, d) = (map(rows, zip(*side, strict=True)) for side in (top, bottom))
        return a * b / (c * d)

    logs = log(abs(rows(LOGARITHMS)))
    found = [jnp.ones_like(shift[None]), jnp.full_like(shift[None], pi), logs + shift]
    if (x := ratio("L")) is not None:
        found.append(dilogarithm(1 - x, x))
    if (x := ratio("M")) is not None:
        rest = log(1 - x)
        found += [dilogarithm(x, 1 - x) + log(-x) * rest, pi * rest]
    if (x := ratio("N")) is not None:
        excess = rows(["s45"]) * rows(["k45"]) / (rows(["p1s"]) * rows(["s23"]))  # x - 1
        found += [dilogarithm(-excess, x), -2 * pi * log(excess)]
    if own := _triangles(functions):
        a, b, root = map(rows, zip(*own, strict=True))
        sums = rows(["s12", "m12"]) + rows(["s13", "m13"]) + rows(["s23"]) * np.array([[0], [2]])
        found += _triangle(a, b, rows(["p1s"]), root, sums)
    return apart(jnp.concatenate, found)
