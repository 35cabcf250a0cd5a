"""One program for any mixture of subprocesses, and the rescue of events."""

import pickle
from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench import events
from bench.events import DECAY_QUARKS, W_GLUONS, Z_QUARKS
from pfjax import Rung, Status
from tests.support import published_order

MU2, P = 1e4, events.sample(6, seed=4)
LISTED = np.array(
    [W_GLUONS, [21, 2, -11, 12, 1, 21], [2, 3, -11, 12, 1, 3], [2, -2, -11, 12, 21, 21]]
)
TRACES = []


def counted(f, momenta, which):
    TRACES.append(which is None)
    return f(momenta, MU2, subprocess=which)


_jitted = jax.jit(counted)


@settings(max_examples=12)
@given(st.lists(st.integers(-1, len(LISTED)), min_size=len(P), max_size=len(P)))
def test_a_traced_index_handles_any_mixture(toy, places):
    which, f = np.array(places), toy.evaluator(LISTED, loops=0)
    is_listed, expected = (which >= 0) & (which < 4), toy.hard(P, LISTED[which % 4], MU2, loops=0)
    with jax.enable_x64(True):
        h = jax.tree.map(np.asarray, _jitted(f, P, which))
    assert (h.status == np.where(is_listed, expected.status, Status.NO_SUCH_SUBPROCESS)).all()
    np.testing.assert_allclose(
        h.values, np.where(is_listed[:, None], expected.values, np.nan), 1e-11
    )
    assert TRACES.count(False) == 1


@pytest.mark.slow
def test_evaluators_with_a_row_for_each_event_are_arguments(toy, x64):
    for places in ([0, 1, 2, 2, 3, 0], [1] * 6, [2] * 6):
        h = _jitted(toy.evaluator(LISTED[places], loops=0), P, None)
        np.testing.assert_allclose(
            h.values, toy.hard(P, LISTED[places], MU2, loops=0).values, 1e-11
        )
    assert TRACES.count(True) == 1


def test_they_are_equal_when_they_are(toy):
    f = toy.evaluator(LISTED)
    assert {f, toy.evaluator(LISTED.tolist()), pickle.loads(pickle.dumps(f))} == {f}
    others = {"nf": 4}, {"rescue": True}, {"scheme": "msbar"}, {"parameters": {"mass_w": 80}}
    assert f != toy.evaluator(LISTED[::-1]) and all(f != toy.evaluator(LISTED, **o) for o in others)


def test_mistakes_are_named(toy, x64):
    f = toy.evaluator(LISTED)
    for words, call in {
        "pass subprocess=": lambda: f(P, MU2),
        "integers": lambda: f(P, MU2, subprocess=np.zeros(6)),
        "subprocess has shape": lambda: f(P, MU2, subprocess=[0, 1]),
        "needs a list": lambda: toy.evaluator([[W_GLUONS]])(P, MU2, subprocess=0),
        "subprocess=k": lambda: jax.jit(toy.evaluator)(LISTED),
        "a gluon is 21": lambda: toy.evaluator([2, -1, -11, 12, 0, 0]),
    }.items():
        with pytest.raises(pfjax.InputError, match=words):
            call()
    with jax.enable_x64(False):
        rounded = jax.device_put(f)
    with pytest.raises(pfjax.PrecisionError, match="float64"):
        rounded(P, MU2, subprocess=0)
    with pytest.warns(UserWarning, match="a gluon is 21"):
        h = toy.evaluator([[2, -1, -11, 12, 0, 0]])(P[:2], MU2, subprocess=[0, 1])
    assert h.status.tolist() == [Status.OTHER_SUBPROCESS, Status.NO_SUCH_SUBPROCESS]


def test_double_double_gives_digits_and_honest_errors(toy):
    jets, hard = events.sample(1, region="decay")[0], events.near("collinear jets", 6)
    for call in (
        lambda n: toy.hard(
            [hard, jets], [Z_QUARKS, DECAY_QUARKS], "1/3", precision=n, by_flow=True
        ),
        lambda n: toy.remainders(published_order(P[0]), "gluonsmp", MU2, n, scheme="msbar"),
    ):
        result, exact = call(14), call(25)
        assert np.all(result.rung == Rung.DOUBLE_DOUBLE) and not np.any(result.status)
        with mpmath.workdps(50):
            assert (abs(result.values - exact.values).astype(float) <= result.error).all()


@pytest.mark.slow
def test_rescue_under_jit_and_grad(toy, x64):
    f = toy.evaluator(LISTED[:2], tolerance=1e-9, rescue=True)
    p, which = np.array([P[0], events.near("collinear jets", 9), P[1]]), np.array([0, 1, 5])
    direction = np.random.default_rng(0).integers(-9, 10, (6, 4))

    def moved(t):
        h = f(p + t * direction, MU2, subprocess=which)
        return h["H2"][1], h

    slope, h = jax.jit(jax.grad(moved, has_aux=True))(0.0)
    assert (
        h.rung.tolist() == [Rung.DOUBLE, Rung.DOUBLE_DOUBLE, Rung.NONE] and not h.status[:2].any()
    )
    step, exact = Fraction(1, 10**14), np.frompyfunc(Fraction, 1, 1)(p[1])
    ends = toy.hard(
        [exact + k * step * direction for k in (1, 0, -1)], LISTED[1], MU2, precision=25
    )
    assert (abs(h.values[1] - ends.values[1].astype(float)) <= h.error[1]).all()
    assert slope == pytest.approx(float((ends["H2"][0] - ends["H2"][2]) * 10**14 / 2), 1e-8)
