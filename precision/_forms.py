"""The path and its dlog forms, in ball arithmetic at FLINT's working precision."""

from collections.abc import Sequence
from fractions import Fraction
from types import SimpleNamespace

import flint
import numpy as np

from pfjax._basis import alphabet
from pfjax._kinematics import mandelstam
from pfjax._kinematics.region import Region

from ._legendre import Ball, Numbers

# What the regions and the generated letters need of `numpy`, for arrays of balls.
_XP = SimpleNamespace(
    exp=np.frompyfunc(flint.arb.exp, 1, 1),
    log=np.frompyfunc(flint.arb.log, 1, 1),
    sqrt=np.frompyfunc(flint.arb.sqrt, 1, 1),
    minimum=np.minimum,
    where=lambda test, a, b: np.asarray(np.where(test, a, b), dtype=object)[()],
)


def ball(number: Fraction) -> Ball:
    """Round a fraction to the working precision."""
    return flint.arb(number.numerator) / number.denominator


def _coordinates(region: Region, x: Sequence[Fraction]) -> Numbers:
    s = mandelstam.derived(mandelstam.invariants(x))
    return np.array(region.coordinates(_XP, {name: ball(v) for name, v in s.items()}), dtype=object)


def path(region: Region, x: Sequence[Fraction]) -> tuple[Numbers, Numbers, Ball]:
    """Return the start and the step of the path, and the logarithm of the scale left to restore."""
    start = _coordinates(region, region.origin)
    step = _coordinates(region, x) - start
    scale = region.log_scale(step)
    return start, step - scale * np.array(region.scaling, dtype=object), scale


def dlogs(region: Region, letters: Sequence[int], u: Numbers, direction: Numbers) -> Numbers:
    """Return dlog W along a direction as [letter, node], at the coordinates u [6, node].

    The quantities are differentiated by central differences, which keeps two thirds of the working
    precision.
    """
    step = flint.arb(2) ** (-flint.ctx.prec // 3)
    ahead, behind = (region.quantities(_XP, u + h * direction[:, None]) for h in (step, -step))
    used = alphabet.operands(region, letters)
    value = {name: (ahead[name] + behind[name]) / 2 for name in used}
    rate = {name: (ahead[name] - behind[name]) / (2 * step) for name in used}
    forms = np.empty((len(letters), u.shape[1]), dtype=object)
    for row, letter in zip(forms, letters, strict=True):
        function, coefficients, names = alphabet.emitted(region).LETTERS[letter]
        row[:] = function(_XP, coefficients, [value[n] for n in names], [rate[n] for n in names])[0]
    return forms
