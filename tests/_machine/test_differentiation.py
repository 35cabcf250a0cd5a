"""Derivatives that are right or NaN, on a function whose rounding errors are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfjax._machine.differentiation import with_derivatives
from pfjax._machine.products import keeping_zeros
from pfjax._machine.twins import Check, Checked

pytestmark = pytest.mark.quick

NUMBERS = st.sampled_from([0.0, np.nan, np.inf]) | st.floats(0.1, 10)


@jax.jit
def in_all_modes(a, b, weight):
    forward = jax.jvp(lambda b: keeping_zeros(a, b), (b,), (weight,))[1]
    (backward,) = jax.vjp(lambda a: keeping_zeros(a, b), a)[1](weight)
    return keeping_zeros(a, b), forward, backward, jax.vmap(keeping_zeros, (None, 0))(a, b[None])[0]


@given(NUMBERS, NUMBERS, NUMBERS)
def test_zero_times_anything_is_zero(a, b, weight):
    expected = [x * y if x and y else 0 for x, y in ((a, b), (a, weight), (weight, b), (a, b))]
    with jax.enable_x64(True):
        np.testing.assert_array_equal(in_all_modes(*map(np.float64, (a, b, weight))), expected)


def _cubes(is_used, is_twin, variables, large):
    """Return scale^2 y^3 twice. In the second, a term of size `large` cancels but for rounding."""
    scale, y = variables.T
    cube = scale**2 * y**3
    rounding = jnp.where(is_twin, 1e-16, -1e-16) * large * jnp.exp(y)
    values, is_ok = jnp.stack([cube, cube + rounding], axis=1), large >= 0
    return values, (Check.of(is_ok, large > 1e6, jnp.full_like(y, 1e-9), abs(values)), ())


def cubes(variables, large, block=None, runs_backwards=False):
    checked = Checked(_cubes, block)
    function = with_derivatives(
        checked.up_to, pullback=checked.pullback if runs_backwards else None
    )
    return function(variables, (jnp.zeros(len(large), int), large))[0]


@pytest.mark.parametrize("block, runs_backwards", [(None, False), (2, True)])
def test_only_the_noisy_function_at_the_noisy_point_has_nan(x64, block, runs_backwards):
    large = np.array([1.0, 1e13, 1e7])

    def values(shared):
        return cubes(shared * jnp.ones((3, 2)), large, block, runs_backwards)

    def loss(shared, mask):
        return jnp.where(mask, values(shared), 0).sum()

    @jax.jit
    def derivatives(shared, mask):
        return (
            jax.jacfwd(values)(shared),
            jax.grad(loss)(shared, mask),
            jax.hessian(loss)(shared, mask),
        )

    mask = np.array([[True, True], [True, False], [True, True]])
    jacobian, gradient, hessian = derivatives(np.array([1.0, 2.0]), mask)
    expected = np.tile([16.0, 12.0], (3, 2, 1))
    expected[1, 1, 1] = np.nan  # the derivative by the scale is sound
    np.testing.assert_allclose(jacobian, expected, 1e-7)
    np.testing.assert_allclose(gradient, 5 * np.array([16, 12]), 1e-7)
    np.testing.assert_allclose(hessian, 5 * np.array([[16, 24], [24, 12]]), 1e-7)
    _, gradient, hessian = derivatives(np.array([1.0, 2.0]), mask | True)
    assert np.isnan(gradient).tolist() == [False, True]
    assert np.isnan(hessian).tolist() == [[False, True], [True, True]]


def _total(variables):
    return cubes(variables, np.ones(len(variables)), runs_backwards=True).sum()


def _exact_total(variables):
    return 2 * (variables[:, 0] ** 2 * variables[:, 1] ** 3).sum()


def _in_batches(function):
    return lambda variables: jax.vmap(function)(variables[:, None]).sum()


GRADIENTS = {
    "grad": jax.grad,
    "grad of jit": lambda f: jax.grad(jax.jit(f)),
    "grad of vmap": lambda f: jax.grad(_in_batches(f)),
    "vmap of grad": lambda f: lambda v: jax.vmap(jax.grad(f))(v[:, None]),
    "grad of checkpoint": lambda f: jax.grad(jax.checkpoint(f)),
    "grad by the weight": lambda f: lambda v: jax.grad(lambda w: jax.vjp(f, v)[1](w)[0].sum())(2.0),
}


@pytest.mark.parametrize("name", GRADIENTS)
def test_a_gradient_forms_no_jacobian(x64, monkeypatch, name):
    def values_alone(self, order, *arrays, up_to=Checked.up_to):
        assert order == 0 or name == "grad by the weight"
        return up_to(self, order, *arrays)

    monkeypatch.setattr(Checked, "up_to", values_alone)
    variables = np.array([[1.0, 2.0], [1.5, 0.5]])
    found, exact = (jax.jit(GRADIENTS[name](f))(variables) for f in (_total, _exact_total))
    np.testing.assert_allclose(found, exact, 1e-14)


def test_a_gradient_can_be_differentiated_backwards(x64):
    def curvature(function):
        return jax.jit(jax.grad(lambda v: (jax.grad(function)(v) ** 2).sum()))(np.full((2, 2), 1.5))

    np.testing.assert_allclose(curvature(_total), curvature(_exact_total), 1e-14)
