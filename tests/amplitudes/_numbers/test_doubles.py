"""The circuit in double precision gives the same remainders in NumPy as in JAX."""

import jax
import numpy as np
import pytest

from bench import events
from pfjax._arithmetic.compensated import Pair
from pfjax.amplitudes._numbers import doubles, partials, spinors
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
    return doubles.remainders_of_chunk(images, doubles.numpy_tables(data, images), *arrays)


@pytest.mark.parametrize("kind", IMAGES)
def test_numpy_agrees_with_jax(toy, x64, kind):
    data, images = toy._data, IMAGES[kind]
    arrays = inputs(data, images)
    value, error = in_numpy(data, images, arrays)
    compiled = jax.jit(doubles.remainders_of_chunk, static_argnums=0)
    expected = compiled(images, doubles.tables(data, images), *arrays)
    assert type(value) is type(error) is np.ndarray and value.any()
    assert (abs(value - expected.value) <= 2 * error).all()
    np.testing.assert_allclose(error, expected.error, 1e-9)


@pytest.mark.parametrize("kind", IMAGES)
def test_in_numpy_an_event_does_not_depend_on_its_chunk(toy, kind):
    data, images = toy._data, IMAGES[kind]
    arrays = inputs(data, images)
    together = in_numpy(data, images, arrays)
    alone = in_numpy(data, images, jax.tree.map(lambda array: array[..., -1:], arrays))
    np.testing.assert_array_equal(alone.value, together.value[..., -1:])
    np.testing.assert_array_equal(alone.error, together.error[..., -1:])
