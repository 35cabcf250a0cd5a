"""Each primitive against mpmath, in NumPy and under `jit`, where XLA may rewrite it."""

from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._machine.arrays import tracing_for

pytestmark = pytest.mark.quick

EPSILON, LANES = DOUBLE_DOUBLE.epsilon, 8
THIRD = DoubleDouble.rounded(np.array([Fraction(1, 3)]))


def exactly(x):
    return np.frompyfunc(lambda high, low: mpmath.mpf(high) + low, 2, 1)(
        *map(np.asarray, (x.high, x.low))
    )


def formula(formulas, _, x):
    xp = formulas.namespace(x)
    root, slope = formulas.with_rate(lambda x: xp.sqrt(x) / (1 + x), x, xp.ones_like(x))
    return [xp.exp(-x), formulas.log(x), formulas.dilogarithm(1 - x, x), root, slope]


def operations(x):
    plain = [(x + 1e6) * 0.1, x * THIRD + THIRD, THIRD / x]
    return plain + DOUBLE_DOUBLE.formula(formula, None, x)


def in_gpu_form(x):
    with tracing_for(True):
        return operations(x)


def expected(x):
    special = mpmath.exp(-x), mpmath.log(x), mpmath.polylog(2, 1 - x).real
    rest = mpmath.sqrt(x) / (1 + x), (1 - x) / (2 * mpmath.sqrt(x) * (1 + x) ** 2)
    return [(x + 10**6) * 0.1, (x + 1) / 3, 1 / (3 * x), *special, *rest]


@pytest.mark.parametrize("call", [operations, jax.jit(operations), jax.jit(in_gpu_form)])
@given(st.fractions(Fraction(1, 7), 7), st.integers(-30, 30))
def test_operations_and_functions(call, mantissa, exponent):
    x = DoubleDouble.rounded(np.full(LANES, mantissa * Fraction(2) ** exponent))
    with jax.enable_x64(True), mpmath.workdps(50):
        for found, wanted in zip(call(x), expected(exactly(x)[0]), strict=True):
            assert abs(exactly(found)[-1] - wanted) <= 2 * EPSILON * max(1, abs(wanted))


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit])
def test_matrix_products(transform, x64):
    generator = np.random.default_rng(0)
    a, b = (DoubleDouble.of(generator.normal(size=shape) * 1e5) / 3 for shape in ((5, 48), (48, 7)))
    product = transform(lambda a, b: DOUBLE_DOUBLE.contract("ij,jk->ik", a, b))(a, b)
    with mpmath.workdps(50):
        error = abs(exactly(product) - exactly(a) @ exactly(b))
    largest = np.outer(abs(a.high).max(axis=1), abs(b.high).max(axis=0))
    assert (error < 2.0 ** -(2 * 23 + 53) * 48 * largest).all()  # two slices, and then a double
