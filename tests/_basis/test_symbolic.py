"""To SymPy and back."""

from fractions import Fraction

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from pfjax import from_sympy, to_sympy
from pfjax._kinematics import mandelstam
from tests.support import GENERIC, ORDERINGS, SIZES


@settings(max_examples=15)
@given(
    st.sampled_from(list(SIZES)),
    st.integers(0, 1000),
    st.integers(0, 4),
    st.sampled_from(ORDERINGS),
)
def test_an_expansion_comes_back_as_it_was(family, number, order, ordering):
    master = 1 + number % SIZES[family]
    terms = pfjax.expand_master(family, master, order, ordering)
    assert from_sympy(to_sympy(terms)) == terms
    assert from_sympy(to_sympy({key: str(c) for key, c in terms.items()})) == terms
    assert from_sympy(to_sympy(f'mi["{family}", {ordering}, {master}, {order}]')) == terms


def test_the_formulas_of_weights_1_and_2_give_the_functions():
    labels = [label for label in pfjax.labels() if label[2] in "12"]
    point = {sympy.Symbol(name): value for name, value in mandelstam.invariants(GENERIC).items()}
    for label, value in zip(labels, pfjax.evaluate(GENERIC, labels).values, strict=True):
        formula = to_sympy(pfjax.definition(label))
        assert complex(formula.evalf(subs=point)) == pytest.approx(value, abs=1e-12), label


def test_products_are_multiplied_out_and_coefficients_are_kept():
    terms = from_sympy(to_sympy("(F[1,2] + 1/s12)^2 / sqrtG3[1] / 3 + 2 - str5*gamma"))
    s12, gamma = sympy.symbols("s12 gamma")
    assert terms == {
        "1": 2,
        "1/sqrtG3[1]": 1 / (3 * s12**2),
        "F[1,2]/sqrtG3[1]": 2 / (3 * s12),
        "F[1,2]^2/sqrtG3[1]": Fraction(1, 3),
        "str5": -gamma,
    }
    assert pfjax.monomials(list(terms)).labels == tuple(terms)
    assert to_sympy(pfjax.identify_master("1L", 8, "3245")) == sympy.Symbol('mi["1L",2345,8]')


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1/F[1,1]", "no polynomial"),
        ("Log[F[1,1]]", "no polynomial"),
        ("F[3,32]", r"G\[3,32\]"),
        ('mi["1L",2345,8]', "no order in eps"),
        ("F[1,1] +", "no formula"),
        ("x.y", "no formula"),
        ("Sin[x]", "no formula"),
        *((text, "no formula") for text in ("", "1-2eps", "2F[1,1]", "1e3", "0.5", "a b", "3//2")),
    ],
)
def test_what_is_no_polynomial_in_the_functions_is_refused(text, words):
    with pytest.raises(pfjax.InputError, match=words):
        from_sympy(to_sympy(text))
