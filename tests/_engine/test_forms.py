"""The emitted dlog forms in double precision, against the letters' definitions in 120 digits."""

from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from derivation.alphabet import letters
from pfjax._basis import alphabet
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._kinematics.regions import REGIONS
from pfjax.precision._letters import TR5, value

MP = SimpleNamespace(exp=mpmath.exp, sqrt=mpmath.sqrt, where=lambda test, a, b: a if test else b)


@pytest.mark.parametrize("region", REGIONS.values(), ids=repr)
@settings(max_examples=25)
@given(st.integers(0, 2**32))
@example(12262)  # a^2 - r^2 cancels by 18 digits, so the step must be that much smaller
def test_forms_lose_no_digits_beyond_their_margins(region, seed):
    emitted = alphabet.emitted(region)
    u, direction = np.random.default_rng(seed).uniform(-1, 1, (2, 6)) * [[6], [1]]
    stepped = region.quantities(np, u + 1e-30j * direction)
    with mpmath.workdps(120):
        step = mpmath.mpf(10) ** -60
        q, moved = (
            region.quantities(
                MP, [mpmath.mpf(a) + h * b for a, b in zip(u, direction, strict=True)]
            )
            for h in (0, step)
        )

        def jet(polynomial):
            here, there = (value(polynomial, [at[v] for v in VARIABLES]) for at in (q, moved))
            return here, (there - here) / step

        for number, (function, coefficients, names) in emitted.LETTERS.items():
            letter = letters()[number]
            exact = letter.dlog(jet, [q["r1"], q["r2"], q["r3"], 1j * q["t"]])
            exact = complex(exact / (1j if TR5 in letter.roots else 1))
            operands = np.array([stepped[name] for name in names])
            form, margin = function(np, coefficients, operands.real, operands.imag * 1e30)
            assert abs(form - exact) < 1e-13 * max(1, abs(exact)) / abs(margin), number
            assert number in emitted.SPURIOUS + emitted.CANCELLING or abs(margin) > 1 - 1e-15
