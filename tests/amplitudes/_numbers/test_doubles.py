"""The native circuit gives the remainders, errors and derivatives of the plain form."""

import jax
import numpy as np
import pytest

from bench import events
from pfjax._arithmetic import double_double
from pfjax._arithmetic.compensated import Pair
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax.amplitudes._numbers import double_doubles, doubles, partials, spinors
from pfjax.amplitudes._numbers.recorded import Recorded
from pfjax.amplitudes._physics.helicities import IMAGES

EVENTS = 5


def inputs(data, images):
    """Return the brackets of two runs, and invented values and errors of the functions."""
    outgoing = events.sample(EVENTS, seed=1) * np.array([-1, -1, 1, 1, 1, 1])[:, None] / 1024
    p = outgoing[:, [0, 4, 5, 1, 2, 3]].T  # [component, leg, event]
    runs = spinors.in_runs(doubles.pair_namespace(np), [Pair(c, 0 * c) for c in p], 2, False)
    shape = partials.function_count(data, images), EVENTS
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    return runs, real, imaginary, np.full(shape, 1e-15)


def in_numpy(data, images, arrays):
    return doubles.remainders_of_chunk(images, Recorded(data, images), EVENTS, *arrays)


@pytest.mark.parametrize("kind", IMAGES)
def test_the_forms_agree_in_double(toy, x64, kind):
    data, images = toy._data, IMAGES[kind]
    arrays = inputs(data, images)
    value, error = in_numpy(data, images, arrays)
    compiled = jax.jit(doubles.remainders_of_chunk, static_argnums=0)
    expected = compiled(images, doubles.tables(data, images), EVENTS, *arrays)
    assert type(value) is type(error) is np.ndarray and value.any()
    assert (abs(value - expected.value) <= 2 * error).all()
    np.testing.assert_allclose(error, expected.error, 1e-9)


@pytest.mark.parametrize("kind", IMAGES)
def test_the_forms_agree_in_double_double(toy, kind):
    data, images = toy._data, IMAGES[kind]
    runs, real, imaginary, error = inputs(data, images)
    arrays = (
        double_double.from_pairs(runs),
        (DoubleDouble.of(np.vstack([real, imaginary])), 0 * error),
    )
    native, plain = (
        double_doubles.remainders(images, tables, EVENTS, *arrays)
        for tables in (Recorded(data, images), double_doubles.tables(data, images))
    )
    assert native.error.max() < 1e-24 * abs(native.real.high).max()
    assert (abs((native.real - plain.real).high) <= 2 * plain.error).all()
    assert (abs((native.imaginary - plain.imaginary).high) <= 2 * plain.error).all()
    np.testing.assert_allclose(native.error, plain.error, 1e-9)


def test_the_forms_have_the_same_gradient(toy, x64):
    data, images = toy._data, IMAGES["quarks"]
    runs, real, imaginary, error = inputs(data, images)

    def loss(tables, runs, real):
        value, _ = doubles.remainders_of_chunk(images, tables, EVENTS, runs, real, imaginary, error)
        weights = np.random.default_rng(1).normal(size=(2, *value.shape))
        return (weights[0] * value.real + weights[1] * value.imag).sum()

    gradient = jax.jit(jax.grad(loss, (1, 2)))
    native, plain = (
        jax.tree.leaves(gradient(tables, runs, real))
        for tables in (Recorded(data, images), doubles.tables(data, images))
    )
    assert sum(expected.any() for expected in plain) >= 5
    for found, expected in zip(native, plain, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-11 * abs(expected).max())


@pytest.mark.parametrize("kind", IMAGES)
def test_in_numpy_an_event_does_not_depend_on_its_chunk(toy, kind):
    data, images = toy._data, IMAGES[kind]
    arrays = inputs(data, images)
    together = in_numpy(data, images, arrays)
    alone = in_numpy(data, images, jax.tree.map(lambda array: array[..., -1:], arrays))
    np.testing.assert_array_equal(alone.value, together.value[..., -1:])
    np.testing.assert_array_equal(alone.error, together.error[..., -1:])
