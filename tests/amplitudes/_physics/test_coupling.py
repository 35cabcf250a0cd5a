"""The running coupling, against RunDec and its own beta function."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from pfjax.amplitudes import alpha_s


@given(st.floats(2, 1e4), st.floats(0.1, 0.125), st.integers(4, 6))
def test_against_rundec(mu, at_mz, nf):
    expected = pytest.importorskip("rundec").CRunDec().AlphasExact(at_mz, 91.188, mu, nf, 3)
    assert alpha_s(mu**2, at_mz, nf) == pytest.approx(expected, 1e-7)


def test_it_is_pure_and_its_derivative_is_the_beta_function(x64):
    mu2 = np.array([4.0, 91.188**2, 1e6])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(alpha_s)))(mu2)
    np.testing.assert_allclose(values, alpha_s(mu2), 1e-14)
    a = np.asarray(values) / (4 * np.pi)
    beta = -4 * np.pi * a**2 * np.polyval([9769 / 54, 116 / 3, 23 / 3], a)
    np.testing.assert_allclose(slopes * mu2, beta, 1e-7)
    assert jax.grad(alpha_s, 1)(91.188**2, 0.118) == pytest.approx(1)


def test_where_it_is_not_defined():
    assert np.isnan([*alpha_s([0.9, -1, np.nan, np.inf]), alpha_s(4, 0.3)]).all()
    with pytest.raises(pfjax.InputError, match="nf must"):
        alpha_s(100, nf=7)
    with pytest.raises(pfjax.InputError, match="between 0 and 1"):
        alpha_s(100, 11.8)
