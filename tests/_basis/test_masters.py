"""`master_definition` describes the integrals that `master_integrals` gives.

The references are Feynman-parameter integrals, set up from the definition's own text. For n
propagators with the momenta l + q_i,

    integral d^D l / (i pi^(D/2)) / (D_1 ... D_n) = (-1)^n Gamma(n - D/2) integral F^(D/2 - n),

over the simplex, where F = -sum over i < j of x_i x_j (q_i - q_j)^2.
"""

import re
from itertools import combinations
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax

import pfjax
from pfjax._kinematics import mandelstam
from tests.support import ORDERINGS, SIZES

EUCLIDEAN = [-13, -5, -1.5, -1, -3, -4]  # all s_ij that the tests need are negative
S = mandelstam.derived(mandelstam.invariants(EUCLIDEAN))
EPS = sympy.Symbol("eps")
VALUES = {name: S[name] for name in S if name[0] in "sp"} | {
    "tr5": sympy.sqrt(S["delta5"]),
    **{f"sqrtG3[{k}]": sympy.sqrt(x) for k, x in enumerate(mandelstam.radicands(S), 1)},
}


def square(momentum):
    """Return the square of a sum of external momenta."""
    c = [float(momentum.coeff(sympy.Symbol(f"p{leg}"))) for leg in range(1, 6)]
    products = (
        c[i] * c[j] * S[f"{'s' if i else 'm'}{i + 1}{j + 1}"] for i, j in combinations(range(5), 2)
    )
    return c[0] ** 2 * S["p1s"] + sum(products)


def prefactor(definition, loops=1):
    """Return the numerator and the normalisation, with the usual i pi^(D/2) taken out."""
    usual = (sympy.I * sympy.pi ** (2 - EPS)) ** loops
    whole = pfjax.to_sympy(definition.numerator) * pfjax.to_sympy(definition.normalisation) * usual
    return sympy.powsimp(whole.subs({sympy.Symbol(k): v for k, v in VALUES.items()}))


def orders(expression):
    return mpmath.taylor(sympy.lambdify(EPS, expression, "mpmath"), 0, 4, singular=True)


def simplex_and_f(definition):
    """Return the weights of the trapezoidal rule in log(x_i / x_n), and F at its nodes."""
    q = list(map(pfjax.to_sympy, definition.propagators))
    reach, nodes = (17, 33) if len(q) == 5 else (45, 201)
    axis, step = np.linspace(-reach, reach, nodes, retstep=True)
    logs = np.reshape(np.meshgrid(*[axis] * (len(q) - 1), [0]), (len(q), -1))
    x = softmax(logs, axis=0)
    weight = x.prod(axis=0) * step ** (len(q) - 1)
    f = -sum(x[i] * x[j] * square(q[i] - q[j]) for i, j in combinations(range(len(q)), 2))
    return weight, f


@pytest.mark.parametrize(
    ("master", "ordering", "limit"), [(9, "3425", 1e-9), (7, "2345", 1e-9), (1, "2345", 1e-4)]
)
def test_a_bubble_the_triangle_and_the_pentagon(master, ordering, limit):
    one_loop = pfjax.master_integrals(EUCLIDEAN, "1L", ordering, region="any").values
    definition = pfjax.master_definition("1L", master, ordering)
    n = len(definition.propagators)
    factor = prefactor(definition)
    half_dimension = 2
    if factor.has(mu11 := sympy.Symbol("mu11")):  # it is eps times the integral in 6 - 2 eps
        factor = factor.subs(mu11, EPS)
        half_dimension = 3
    power = n - half_dimension
    weight, f = simplex_and_f(definition)
    moments = [np.sum(weight * (-np.log(f)) ** k / f**power) for k in range(5)]
    integral = sum(m * EPS**k / sympy.factorial(k) for k, m in enumerate(moments))
    expected = np.array(orders((-1) ** n * sympy.gamma(power + EPS) * factor * integral), complex)
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(one_loop[:, master - 1], expected, limit, 1e-9)


@pytest.mark.slow
def test_a_two_loop_sunrise():
    """Its Feynman parameters integrate to Gamma functions."""
    definition = pfjax.master_definition("mzz", 63)
    a, b, c = map(pfjax.to_sympy, definition.propagators)
    s = square(a - b - c)
    gammas = sympy.gamma(2 * EPS - 1) * sympy.gamma(1 - EPS) ** 3 / sympy.gamma(3 - 3 * EPS)
    expected = orders(-gammas * (-s) ** (1 - 2 * EPS) * prefactor(definition, loops=2))
    found = pfjax.master_integrals(EUCLIDEAN, "mzz", region="any").values[:, 62]
    np.testing.assert_allclose(found, np.array(expected, complex), 1e-10)


@given(st.sampled_from(list(SIZES)), st.integers(0, 1000), st.sampled_from(ORDERINGS))
def test_a_numerator_is_odd_in_the_roots_that_its_master_is_odd_in(family, number, ordering):
    master = 1 + number % SIZES[family]
    numerator = pfjax.to_sympy(pfjax.master_definition(family, master, ordering).numerator)
    roots = {name for name in map(str, numerator.free_symbols) if name[:3] in ("tr5", "sqr")}
    for monomial in list(pfjax.expand_master(family, master, 4, ordering))[:20]:
        odd = set()
        for label, power in re.findall(r"([FG]\[[\d,]+\])\^?(\d*)", monomial):
            odd ^= set(pfjax.charges(label)) if int(power or 1) % 2 else set()
        assert odd == roots


def test_an_ordering_permutes_momenta_and_invariants():
    definition = pfjax.master_definition("1L", 1, "3245")
    assert definition.propagators[2] == "l1 + p1 + p3" and "-tr5" in definition.numerator
    assert pfjax.master_definition("1L", 6, "4253").numerator == "eps^2*s14*s24"


def test_the_manual_lists_the_same_propagators():
    page = (Path(__file__).parents[2] / "docs/masters.md").read_text()
    rows = re.findall(r"^\| \d+ \|(.*)\|$", re.sub(r"[$_]|\\el", "", page), re.M)
    columns = zip(*(row.split("|") for row in rows), strict=True)
    for family, column in zip(SIZES, columns, strict=True):
        listed = tuple(filter(None, map(str.strip, column)))
        assert listed == pfjax.master_definition(family, 1).family_momenta


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("2L", 1), "unknown family"),
        (("1L^2", 1), "product"),
        (("1L", 0), "from 1 to 13"),
        (("1L", 1, "1234"), "permutation"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(pfjax.InputError, match=words):
        pfjax.master_definition(*arguments)
