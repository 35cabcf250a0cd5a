"""Toward the limits, each derivative of F[1,6] = log(s45 / mu2) is right, or NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pfjax
from bench import limits
from bench.common import lhc_points
from pfjax import Rung, Status
from tests.compiler import OPTIMISED

PHYSICAL = [name for name in limits.LIMITS if not name.startswith("spurious")]
ALLOWED = 1e-4  # a hundred times the tolerance, since two roundings can agree by chance


def with_derivatives(f):
    """Return the function from points to the result, and the first and second derivatives."""

    def value(x):
        result = f(x)
        return result["F[1,6]"].real, result

    def slopes(x):
        first, result = jax.grad(value, has_aux=True)(x)
        return first, (first, result)

    def all_three(x):
        second, (first, result) = jax.jacfwd(slopes, has_aux=True)(x)
        return result, first, second

    return jax.vmap(all_three)


def errors(x, first, second):
    """Return the worst relative errors at each point, which are NaN where a derivative is."""
    s45, along = x[:, 4], np.eye(6)[4]
    return (
        abs(np.asarray(first) * s45[:, None] - along).max(axis=1),
        abs(np.asarray(second) * s45[:, None, None] ** 2 + np.outer(along, along)).max(axis=(1, 2)),
    )


@pytest.mark.slow
def test_in_double_precision(x64):
    hard = [limits.point(name, decade, 2) for name in PHYSICAL for decade in (3, 5, 7, 9, 11)]
    x = np.array([*lhc_points(50), *hard])
    f = pfjax.evaluator("F[1,6]", channels=["45"])
    result, *derivatives = jax.jit(with_derivatives(f))(x)
    is_ok = np.asarray(result.status) == Status.OK
    first, second = errors(x, *derivatives)
    assert first[:50].max() < 1e-11 and second[:50].max() < 1e-7
    assert np.nanmax(first[is_ok]) < ALLOWED and np.nanmax(second[is_ok]) < ALLOWED
    assert np.isnan(first).sum() < 8 < np.isnan(second).sum() < 50


@pytest.mark.slow
def test_at_rescued_points(x64):
    """This is also the test of the optimised program with a rescue."""
    soft = [1.2485778625439246, 6.993909201799986, 3.2964002542686804e-07, -3.87372536573164]
    names = ("collinear: s23 -> 0", "coplanar: dphi23 -> pi", "small mass: s12 -> 0")
    hard = [limits.point(name, decade, 4) for name in names for decade in (3, 9)]
    x = np.array([[*soft, 14.425490963250722, -6.86874954909278], *hard])
    f = pfjax.evaluator(["F[1,6]", "F[3,4]"], tolerance=1e-15, channels=["45"], rescue=True)
    result, *derivatives = jax.jit(with_derivatives(f), compiler_options=OPTIMISED)(jnp.asarray(x))
    assert not result.status.any() and (result.rung == Rung.DOUBLE_DOUBLE).all()
    first, second = errors(x, *derivatives)
    assert first.max() < 1e-6 and np.nanmax(second) < ALLOWED
    assert np.isnan(second).any() and not np.isnan(second[1::2]).any()
