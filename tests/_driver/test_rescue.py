"""Double-double on the host and inside `jit`, against the high-precision engine."""

import pickle
from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench import limits
from pfjax import Rung, Status
from tests.support import GENERIC, ORDERINGS, PAPER_BASE, distance, permuted

LABELS = ["F[1,5]", "F[2,22]", "F[2,23]", "F[3,4]", "F[4,89]"]
X = np.array(GENERIC, dtype=float)


def is_within_its_error(result, exact):
    with mpmath.workdps(50):
        return (abs(result.values - exact.values).astype(float) <= result.error).all()


@settings(max_examples=10)
@given(
    st.sampled_from([*limits.LIMITS, *limits.DECAY_LIMITS]),
    st.integers(1, 6),
    st.sampled_from([13, 18, 24]),
    st.sampled_from(ORDERINGS),
)
def test_the_estimate_is_honest_toward_the_limits(limit, decade, digits, ordering):
    region = "decay" if limit in limits.DECAY_LIMITS else "production"
    x, options = limits.point(limit, decade, seed=5), {"ordering": ordering, "region": region}
    result, exact = (pfjax.evaluate(x, LABELS, n, **options, tuned=False) for n in (digits, 28))
    assert result.status == Status.OK and is_within_its_error(result, exact)
    assert result.rung == Rung.DOUBLE_DOUBLE or digits > 13


@pytest.mark.quick
def test_24_digits_of_every_kind_of_quantity():
    product = pfjax.monomials(["-str5*F[3,4]*re[3,1]/sqrtG3[2]", "im[1,1]*F[1,5]"])
    options = {"mu2": "1/3", "parity": -1, "ordering": ["2435", "4523"]}
    for call in (
        lambda precision: pfjax.evaluate(GENERIC, LABELS, precision, **options),
        lambda precision: pfjax.master_integrals(GENERIC, "1L^2", precision=precision, **options),
        lambda precision: product(GENERIC, precision, **options),
    ):
        result, exact = call(24), call(28)
        assert (result.rung, exact.rung) == (Rung.DOUBLE_DOUBLE, Rung.QUAD)
        assert distance(result.values, exact.values) < 1e-24 and is_within_its_error(result, exact)


def test_what_it_cannot_take_goes_on():
    tiny = [a * Fraction(1, 10**299) for a in GENERIC]
    result = pfjax.evaluate([tiny, -abs(X), [np.nan] * 6, PAPER_BASE], LABELS, 20)
    assert result.status.tolist() == [0, Status.EUCLIDEAN, Status.NOT_FINITE, 0]
    assert result.rung.tolist() == [Rung.QUAD, Rung.NONE, Rung.NONE, Rung.DOUBLE_DOUBLE]


@pytest.mark.parametrize("tuned", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_tolerance_beyond_double(tuned):
    x, mu2 = np.array([X, permuted(X, "3425"), 1e300 * X]), [1, 1e-300, 1e300]
    result = pfjax.evaluate(
        x, LABELS, tolerance=1e-15, mu2=mu2, rescue="double-double", tuned=tuned
    )
    assert not result.status.any() and (result.rung == Rung.DOUBLE_DOUBLE).all()
    assert is_within_its_error(result, pfjax.evaluate(x, LABELS, 25, mu2=mu2))


def test_evaluators_that_rescue_are_others_and_are_pytrees():
    f = pfjax.evaluator(LABELS, rescue=True)
    assert pickle.loads(pickle.dumps(f)) == jax.tree.map(abs, f) == f != pfjax.evaluator(LABELS)
    with pytest.raises(pfjax.InputError, match="True or False"):
        pfjax.evaluator(LABELS, rescue="quad")


def slope(x, direction):
    step = Fraction(abs(x).max()) / 10**22
    ends = [np.array(list(map(Fraction, x))) + sign * step * direction for sign in (1, -1)]
    with mpmath.workdps(60):
        ahead, behind = pfjax.evaluate(ends, LABELS, 36).values
        return ((ahead - behind) * step.denominator / (2 * step.numerator)).astype(complex)


@pytest.mark.slow
def test_rescue_under_jit_vmap_and_grad(x64):
    hard = [
        limits.point("collinear: boson along the beam", 11),
        limits.point("collinear: s23 -> 0", 11),
    ]
    x = np.array([hard[0], X, permuted(hard[1], "4523"), [np.nan] * 6])
    f, direction = pfjax.evaluator(LABELS, rescue=True), np.array([1, 2, -1, 3, 1, -2])

    def real_part(x, mu2):
        return (result := f(x, mu2))["F[4,89]"].real, result

    both = jax.vmap(jax.grad(real_part, (0, 1), has_aux=True), (0, None))
    (by_x, by_scale), result = jax.jit(both)(x, 1.0)
    assert result.status.tolist() == [0, 0, 0, Status.NOT_FINITE] and not by_x[3].any()
    assert result.rung.tolist() == [Rung.DOUBLE_DOUBLE, Rung.DOUBLE, Rung.DOUBLE_DOUBLE, Rung.NONE]
    exact = pfjax.evaluate(x[:3], LABELS, 25)
    assert is_within_its_error(jax.tree.map(lambda array: np.asarray(array)[:3], result), exact)
    for k in (0, 2):
        assert by_x[k] @ direction == pytest.approx(slope(x[k], direction)[-1].real, 1e-10)
        scaled = pfjax.evaluate([x[k]] * 2, LABELS, 25, mu2=["1.00000001", "0.99999999"])["F[4,89]"]
        assert by_scale[k] == pytest.approx(float((scaled[0] - scaled[1]).real) / 2e-8, 1e-10)
