import pickle
import re

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from pfjax.compat import PentagonMonomial, evaluate_pentagon_functions
from tests.support import GENERIC, distance


def lips_point(x, parity):
    """Real momenta with these invariants, with p1 split into two massless ones."""
    with mpmath.workdps(60):  # importing lips raises mpmath's precision
        lips = pytest.importorskip("lips")
        p1s, s12, s23, s34, s45, s15 = (mpmath.mpf(v.numerator) / v.denominator for v in x)
        s24, s25, s35, e = (
            s15 - s23 - s34,
            p1s - s12 + s34 - s15,
            s12 - s34 - s45,
            mpmath.sqrt(s45) / 2,
        )
        a, b = mpmath.sqrt(s24 * s25 / s45), mpmath.sqrt(s34 * s35 / s45)
        cosine = (s24 * s35 + s25 * s34 - s23 * s45) / (2 * s45 * a * b)
        for sine in (mpmath.sqrt(1 - cosine**2), -mpmath.sqrt(1 - cosine**2)):
            p = np.array(
                [
                    [-(s24 + s25) / (4 * e), a, 0, (s24 - s25) / (4 * e)],
                    [-(s34 + s35) / (4 * e), b * cosine, b * sine, (s34 - s35) / (4 * e)],
                    [-e, 0, 0, -e],
                    [-e, 0, 0, e],
                ]
            )
            p = np.vstack([-p.sum(axis=0), p])
            if pfjax.invariants(p.astype(float))[1] == parity:
                break
        light = np.array([3, 1, 2, 2])
        first = light * p1s / (2 * (p[0] * light) @ [1, -1, -1, -1])
        momenta = [np.array([mpmath.mpc(v) for v in leg]) for leg in (first, p[0] - first, *p[1:])]
        return lips.Particles([lips.Particle(momentum) for momentum in momenta])


@pytest.mark.parametrize("parity", [1, -1])
def test_values_and_keys(parity):
    point = lips_point(GENERIC, parity)
    values = evaluate_pentagon_functions(["F[3,4]", "im[1,1]"], point, 2, "m1", "q")
    assert mpmath.mp.dps == 15
    roots = [f"{prefix}sqrtG3[{k}]" for prefix in ("", "one_over_") for k in (1, 2, 3)]
    assert set(values) == {"F[3,4]", "1", "im[1,1]", "re[3,1]", "str5", "-str5", *roots}
    assert values["-str5"] == parity
    texts = ["-str5*F[3,4]*im[1,1]^2/sqrtG3[3]", "-re[3,1]*sqrtG3[1]", "str5", "1"]
    expected = pfjax.monomials(texts)(GENERIC, "quad", mu2=2, parity=parity).values
    with mpmath.workdps(60):
        expected = expected / [2, 0.5, 1, 1]  # the wrapper's roots are not in units of mu2
    assert distance([PentagonMonomial(text).subs(values) for text in texts], expected) < 1e-30


def test_monomials_from_each_source():
    monomial = PentagonMonomial("F[1,1]*F[1,2]")
    assert len({monomial, PentagonMonomial(b"F[1,2]*F[1,1]\n"), PentagonMonomial(monomial)}) == 1
    with pytest.raises(pfjax.LabelError, match=r"no value for F\[1,2\]"):
        monomial.subs({"F[1,1]": 1})


def test_only_the_one_mass_set_is_supported():
    with pytest.raises(pfjax.InputError, match="pentagon_function_set='m1'"):
        evaluate_pentagon_functions(["F[1,1]"], None)


def test_the_wrapper_s_keywords_and_its_unscaled_roots():
    values = evaluate_pentagon_functions(
        pentagon_monomials=["F[1,6]", "one_over_sqrtG3[1]"],
        phase_space_point=lips_point(GENERIC, 1),
        mu2=4,
        pentagon_function_set="m1",
    )
    p1s, _, s23, _, s45, _ = map(float, GENERIC)
    root = np.sqrt((p1s - s23 - s45) ** 2 - 4 * s23 * s45)
    roots = [complex(values[name]) for name in ("sqrtG3[1]", "one_over_sqrtG3[1]", "F[1,6]")]
    assert roots == pytest.approx([root, 1 / root, np.log(s45 / 4)], rel=1e-13)
    with pytest.raises(pfjax.InputError, match="one of point and phase_space_point"):
        evaluate_pentagon_functions(["F[1,6]"], pentagon_function_set="m1")


def test_a_monomial_is_a_multiset():
    monomial = PentagonMonomial({"F[1,10]": 2, "-str5": 1, "F[3,4]": 1, "one_over_sqrtG3[2]": 1})
    assert monomial == PentagonMonomial("-str5*F[3,4]*F[1,10]^2/sqrtG3[2]")
    assert list(monomial) == ["F[1,10]", "F[1,10]", "-str5", "F[3,4]", "one_over_sqrtG3[2]"]
    assert (len(monomial), monomial.weight, monomial["F[1,10]"]) == (5, 5, 2)
    assert "-str5" in monomial and "F[1,1]" not in monomial
    for one in (PentagonMonomial(), PentagonMonomial(""), PentagonMonomial({})):
        assert (one, len(one), str(one), one.subs({})) == (PentagonMonomial("1"), 0, "1", 1)
    ordered = [
        "1",
        "F[1,2]",
        "F[1,10]",
        "im[1,1]",
        "F[1,1]^2",
        "F[1,1]*F[1,2]",
        "F[2,1]",
        "re[3,1]",
    ]
    assert list(map(str, sorted(map(PentagonMonomial, reversed(ordered))))) == ordered
    with pytest.raises(pfjax.LabelError, match="denominator"):
        monomial / PentagonMonomial("F[1,1]")


NAMES = ["F[1,1]", "F[4,1000]", "-str5", "str5", "-1", "sqrtG3[1]", "one_over_sqrtSigma5[1]"]
MONOMIALS = st.dictionaries(st.sampled_from(NAMES), st.integers(0, 3)).map(PentagonMonomial)


@given(MONOMIALS, MONOMIALS)
def test_the_algebra_of_monomials_is_that_of_their_values(a, b):
    values = {"F[1,1]": 2, "F[4,1000]": 3, "-str5": -1, "str5": 1}
    values |= {"sqrtG3[1]": 5, "one_over_sqrtSigma5[1]": 7}
    assert (a * b**2).subs(values) == a.subs(values) * b.subs(values) ** 2
    assert a * b / b == a == PentagonMonomial(str(a)) == pickle.loads(pickle.dumps(a))
    assert (a * b).weight == a.weight + b.weight


@pytest.mark.parametrize("name", ["F[4,1000]", "sqrtSigma5[1]", "F[3,32]"])
def test_an_unknown_name_is_an_error_only_when_evaluated(name):
    monomial = PentagonMonomial(f"F[1,1]*{name}")
    assert dict(monomial.items()) == {"F[1,1]": 1, name: 1}
    with pytest.raises(pfjax.LabelError, match=re.escape(name)):
        evaluate_pentagon_functions([monomial], lips_point(GENERIC, 1), 1, "m1")
