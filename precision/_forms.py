"""The path and its dlog forms, in ball arithmetic at FLINT's working precision."""

from collections.abc import Sequence
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import flint
import numpy as np
from pfjax.generated.integrands import LETTERS

from pfjax._basis import alphabet, stored
from pfjax._kinematics import mandelstam, production

from ._legendre import Numbers

_XP = SimpleNamespace(
    exp=np.frompyfunc(flint.arb.exp, 1, 1),
    log=np.frompyfunc(flint.arb.log, 1, 1),
    sqrt=np.frompyfunc(flint.arb.sqrt, 1, 1),
    minimum=np.minimum,
    where=lambda test, a, b: np.asarray(np.where(test, a, b), dtype=object)[()],
)


def ball(number: Fraction) -> Any:
    return flint.arb(number.numerator) / number.denominator


def _coordinates(x: Sequence[Fraction]) -> Numbers:
    s = mandelstam.derived(mandelstam.invariants(x))
    return np.array(
        production.coordinates(_XP, {name: ball(v) for name, v in s.items()}), dtype=object
    )


def path(x: Sequence[Fraction]) -> tuple[Numbers, Numbers, Any]:
    """Return the start and the step of the path, and the logarithm of the scale left to restore."""
    start = _coordinates(stored.base_point())
    step = _coordinates(x) - start
    scale = step[:3].sum() * 2 / 3
    return start, step - scale * np.array(production.SCALING, dtype=object), scale


def dlogs(letters: Sequence[int], u: Numbers, direction: Numbers) -> Numbers:
    """Return dlog W at the coordinates u[:, node], to two thirds of the working precision."""
    gap = flint.arb(2) ** (-flint.ctx.prec // 3)
    ahead, behind = (production.quantities(_XP, u + h * direction[:, None]) for h in (gap, -gap))
    used = alphabet.operands(letters)
    value = {name: (ahead[name] + behind[name]) / 2 for name in used}
    rate = {name: (ahead[name] - behind[name]) / (2 * gap) for name in used}
    forms = np.empty((len(letters), u.shape[1]), dtype=object)
    for row, letter in zip(forms, letters, strict=True):
        function, coefficients, names = LETTERS[letter]
        row[:] = function(_XP, coefficients, [value[n] for n in names], [rate[n] for n in names])[0]
    return forms
