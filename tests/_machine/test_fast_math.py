"""Fast math breaks compensated arithmetic: our programs turn it off, and a user's flags points."""

import jax
import pytest

from pfjax._arithmetic import self_test
from tests.compiler import OPTIMISED
from tests.support import python

FLAGS = "--xla_cpu_enable_fast_math=true"


@pytest.mark.quick
@pytest.mark.parametrize("is_fast", [False, True])
def test_the_self_test_tells(x64, is_fast):
    options = OPTIMISED | {"xla_cpu_enable_fast_math": is_fast}
    assert jax.jit(self_test.is_sound, compiler_options=options)(0.0) != is_fast


OWN_PROGRAM = """
import mpmath, pfjax
from bench.common import lhc_points
x, labels = lhc_points(600), ["F[1,6]", "F[3,4]"]
result = pfjax.evaluate(x, labels, 24, tuned=True)
exact = pfjax.evaluate(x[::100], labels, "quad")
assert not result.status.any() and (result.rung[::100] == pfjax.Rung.DOUBLE_DOUBLE).all()
with mpmath.workdps(50):
    assert (abs(result.values[::100] - exact.values).astype(float) <= result.error[::100]).all()
"""

EVALUATORS = """
import warnings, jax, numpy as np, pfjax
from bench import events
from bench.common import lhc_points
from tests import toy_clone
jax.config.update("jax_enable_x64", True)
toy, x, p = toy_clone.load({clone!r}), lhc_points(8), events.sample(8)
for f, points, expected in (
    (pfjax.evaluator("F[1,6]", channels=["45"]), x, np.log(x[:, 4:5])),
    (toy.evaluator(events.W_GLUONS, loops=0), p, toy.hard(p, events.W_GLUONS, loops=0).values),
):
    with warnings.catch_warnings(record=True, action="always") as caught:
        direct = f(points, 1.0)
        assert not direct.status.any() and not caught
        np.testing.assert_allclose(direct.values, expected, 1e-11)
        inside = jax.jit(f)(points, 1.0)
    assert (inside.status == pfjax.Status.UNSTABLE).all() and np.isinf(inside.error).all()
    assert "fast math" in str(caught[0].message)
"""


@pytest.mark.slow
def test_24_digits_from_our_own_program():
    python(OWN_PROGRAM, XLA_FLAGS=FLAGS)


@pytest.mark.slow
def test_an_evaluator_is_right_alone_and_flags_inside_jit(toy_path):
    python(EVALUATORS.format(clone=str(toy_path)), XLA_FLAGS=FLAGS)
