"""The evaluators' method `rescue`. `evaluate` gives it the results, and so nothing is compiled."""

import warnings
from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench import limits
from bench.common import lhc_points
from pfjax import Rung, Status
from tests.support import independently

LABELS = ["F[1,6]", "F[2,23]", "F[3,4]"]
F = pfjax.evaluator(LABELS)
X = np.vstack([lhc_points(2), [limits.point("collinear: s23 -> 0", 12)]]).astype(float)


def flagged(**arguments):
    result = pfjax.evaluate(X, LABELS, rescue=False, **arguments)
    assert result.status.tolist() == [Status.OK, Status.OK, Status.UNSTABLE]
    return result


def test_it_never_replaces_a_value_by_a_rougher_one():
    earlier = pfjax.evaluate(X[2:], LABELS, rescue="double-double")
    assert earlier.rung == Rung.DOUBLE_DOUBLE
    earlier.status[:] = Status.UNSTABLE
    kept = F.rescue(earlier, X[2:], up_to="double")
    assert kept.rung == Rung.DOUBLE_DOUBLE and kept.status == Status.UNSTABLE
    assert np.array_equal(kept.values, earlier.values) and np.array_equal(kept.error, earlier.error)

    earlier.error[:] = np.inf  # as under fast math; any value is better than that
    assert F.rescue(earlier, X[2:], up_to="double").rung == Rung.FINE


def test_a_result_in_single_precision_gets_doubles_and_a_warning():
    result = flagged()
    rounded = replace(result, values=result.values.astype(np.complex64))
    with pytest.warns(pfjax.PrecisionWarning, match="rounded to complex64"):
        rescued = F.rescue(rounded, X)
    exact = independently(pfjax.evaluate, X[2], LABELS, 20).values.astype(complex)
    assert rescued.status[2] == Status.OK
    assert (abs(rescued.values[2] - exact) <= rescued.error[2]).all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1e-3, 1e6), st.floats(1.001, 1e3))
def test_it_warns_just_if_the_arguments_do_not_give_the_result(mu2, factor):
    result = flagged(mu2=mu2)
    with warnings.catch_warnings(action="error"):
        F.rescue(result, X, mu2, up_to=False)
    for x, scale in ((X, mu2 * factor), (X[::-1], mu2), (-X, mu2)):
        with pytest.warns(UserWarning, match="do not give this result"):
            F.rescue(result, x, scale, up_to=False)


def test_bad_arguments_are_named(x64):
    result = flagged()
    with pytest.raises(pfjax.InputError, match=r"up_to must be .* not 'quadruple'"):
        F.rescue(result, X, up_to="quadruple")
    with pytest.raises(pfjax.InputError, match="make the evaluator with rescue=True"):
        jax.jit(lambda traced: F.rescue(traced, X))(result)
    with pytest.raises(pfjax.InputError, match="make the evaluator with rescue=True"):
        jax.jit(lambda traced: F.rescue(result, traced))(X)
