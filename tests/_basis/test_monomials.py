import re

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from pfjax._basis import grammar
from tests.support import GENERIC, distance, independently

X = np.array(GENERIC, dtype=float)
TEXTS = [
    "(F[1,1]^2*im[1,1])/sqrtG3[1]",
    "-str5*F[3,4]",
    "1",
    "F[ 1, 1]**3 * re[3,1]",
    "-sqrtG3[2]^(-2)",
    "F[3,4]",
]


def expected(mu2, parity):
    f = independently(pfjax.evaluate, X, ["F[1,1]", "F[3,4]"], 18, mu2=mu2).values.astype(complex)
    p1s, s12, s23, s34, s45, s15 = X / mu2
    first, second = (
        (p1s - a - b) ** 2 - 4 * a * b for a, b in ((s23, s45), (s15 - s23 - s34, s12 - s34 - s45))
    )
    return [
        f[0] ** 2 * 1j * np.pi / first**0.5,
        parity * f[1],
        1,
        f[0] ** 3 * 1.2020569031595943,
        -1 / second,
        f[1],
    ]


@pytest.mark.parametrize("precision", ["double", "quad"])
@pytest.mark.parametrize(("mu2", "parity"), [(1, 1), (3, -1)])
def test_values(precision, mu2, parity):
    result = pfjax.monomials(TEXTS)(X, precision, mu2=mu2, parity=parity)
    assert result.status == 0
    assert distance(result.values.astype(complex), expected(mu2, parity)) < 1e-12


@pytest.mark.slow
def test_the_same_call_works_inside_jit(x64):
    result = jax.jit(lambda x: pfjax.monomials(TEXTS)(x, mu2=3, parity=-1))(X)
    assert distance(result.values, expected(3, -1)) < 1e-12


@pytest.mark.parametrize(
    ("text", "character", "words"),
    [
        ("F[1,1]+F[1,2]", 7, "unexpected '+'"),
        ("F[1,1]*", 8, "ends too early"),
        ("F[1,1]*F[3,32]", 8, "own G[3,32]"),
        ("F[1,1]/F[1,2]", 8, "may divide"),
        ("2*F[1,1]", 1, "coefficient"),
        ("F[1,1]^99999", 8, "at most 32"),
        ("__import__('os')", 11, "unexpected"),
    ],
)
def test_errors_point_at_the_character(text, character, words):
    with pytest.raises(pfjax.LabelError, match=f"(?s)character {character}: .*{re.escape(words)}"):
        pfjax.monomials([text])


def test_size_is_limited():
    with pytest.raises(pfjax.LabelError, match="at most 1000 characters"):
        pfjax.monomials(["(" * 10**6])


@given(
    st.lists(
        st.sampled_from([*"*/^()-1 2[],", "F[1,1]", "str5", "sqrtG3[1]", "im[1,1]", "x", "\n"]),
        max_size=12,
    )
)
def test_any_text_parses_or_raises_a_label_error(pieces):
    try:
        assert grammar.parse("".join(pieces)).sign in (1, -1)
    except pfjax.LabelError as error:
        assert "^" in str(error)


@given(st.dictionaries(st.sampled_from(pfjax.labels()), st.integers(1, 4), min_size=1, max_size=6))
def test_powers_survive_spelling(powers):
    assert (
        dict(grammar.parse("*".join(f"{name}^{n}" for name, n in powers.items())).powers) == powers
    )
