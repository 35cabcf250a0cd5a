"""The backward pass of the hard functions, outside `jit` and in either form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bench import events
from pfjax import Status

pytestmark = pytest.mark.slow

MU2 = 150.0**2
NUMBERS, STEPS = np.random.default_rng(0).normal(0, 0.5, (2, 3, 10))
AHEAD, HERE, BEHIND = (
    np.array(list(map(events.from_numbers, NUMBERS + t * STEPS))) for t in (1e-5, 0, -1e-5)
)
PDG = [events.Z_QUARKS] * 3


@pytest.fixture
def one_loop(toy, x64):
    """Return the Born value times H1, and how it changes from `BEHIND` to `AHEAD` on the host."""
    evaluator = toy.evaluator(events.Z_QUARKS, loops=1)
    ends = (toy.hard(p, PDG, MU2, loops=1) for p in (AHEAD, BEHIND))
    ahead, behind = (h.values[:, 0] * h["H1"] for h in ends)

    def correction(p):
        h = evaluator(p, MU2)
        return jnp.where(h.status == Status.OK.value, h.values[:, 0], 0) * jnp.nan_to_num(h["H1"])

    return correction, ahead - behind


def along_the_steps(gradient):
    return (gradient[:3] * (AHEAD - BEHIND)).sum(axis=(1, 2))


def test_both_modes_outside_jit_and_a_bad_event(one_loop):
    correction, changes = one_loop
    p = np.concatenate([HERE, np.full((1, 6, 4), np.nan)])
    (gradient,) = jax.vjp(correction, p)[1](np.ones(4))
    np.testing.assert_allclose(along_the_steps(gradient), changes, 1e-6)
    assert not gradient[3].any()
    np.testing.assert_allclose(jax.jvp(correction, (HERE,), (AHEAD - BEHIND,))[1], changes, 1e-6)


def test_a_pullback_from_outside_jit_can_be_exported_in_the_plain_form(one_loop):
    correction, changes = one_loop
    _, pullback = jax.vjp(correction, HERE)
    exported = jax.export.export(jax.jit(lambda weights: pullback(weights)[0]))(np.ones(3))
    assert "custom_call" not in exported.mlir_module()
    np.testing.assert_allclose(along_the_steps(exported.call(np.ones(3))), changes, 1e-6)
