import mpmath
import numpy as np
import pytest

import pfjax
from pfjax.compat import PentagonMonomial, evaluate_pentagon_functions
from tests.support import GENERIC, distance


def lips_point(x, parity):
    """Real momenta with these invariants, with p1 split into two massless ones."""
    with mpmath.workdps(60):  # importing lips raises mpmath's precision
        import lips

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
        momenta = [np.array([mpmath.mpc(v) for v in own]) for own in (first, p[0] - first, *p[1:])]
        return lips.Particles([lips.Particle(own) for own in momenta])


@pytest.mark.parametrize("parity", [1, -1])
def test_values_and_keys(parity):
    point = lips_point(GENERIC, parity)
    with mpmath.workdps(60):
        values = evaluate_pentagon_functions(["F[3,4]", "im[1,1]"], point, 2, "m1", "q")
    roots = [f"{prefix}sqrtG3[{k}]" for prefix in ("", "one_over_") for k in (1, 2, 3)]
    assert set(values) == {"F[3,4]", "1", "im[1,1]", "re[3,1]", "str5", "-str5", *roots}
    assert values["-str5"] == parity
    texts = ["-str5*F[3,4]*im[1,1]^2/sqrtG3[3]", "-re[3,1]*sqrtG3[1]", "str5", "1"]
    expected = pfjax.monomials(texts)(GENERIC, "quad", mu2=2, parity=parity).values
    assert distance([PentagonMonomial(text).subs(values) for text in texts], expected) < 1e-30


def test_monomials_from_each_source():
    monomial = PentagonMonomial("F[1,1]*F[1,2]")
    assert len({monomial, PentagonMonomial(b"F[1,2]*F[1,1]\n"), PentagonMonomial(monomial)}) == 1
    with pytest.raises(pfjax.LabelError, match=r"no value for F\[1,2\]"):
        monomial.subs({"F[1,1]": 1})


def test_only_the_one_mass_set_is_served():
    with pytest.raises(pfjax.InputError, match="pentagon_function_set='m1'"):
        evaluate_pentagon_functions(["F[1,1]"], None)
