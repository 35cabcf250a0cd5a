"""The amplitudes' calls offer what those of the functions do, in the same way."""

import warnings

import jax
import mpmath
import numpy as np
import pytest

import pfjax
from bench import events
from pfjax import Rung, Status
from pfjax._machine import compilation
from tests.support import independently, published_order

P = events.sample(3)


def test_a_small_or_untuned_call_compiles_nothing(toy, monkeypatch):
    def refuse(*_):
        raise AssertionError("a program was compiled")

    monkeypatch.setattr(compilation.built_once, "__call__", refuse)
    for tuned in (False, None):
        for loops in (0, 2):
            assert not toy.hard(P, events.Z_QUARKS, 1e4, loops=loops, tuned=tuned).status.any()
        assert not toy.weights(P, events.W_GLUONS, 1e4, tuned=tuned).status.any()
        assert not toy.remainders(published_order(P[0]), "gluonspm", 1e4, tuned=tuned).status
    with pytest.raises(AssertionError, match="compiled"):
        toy.hard(P, events.Z_QUARKS, 1e4, tuned=True)


def test_a_missing_scale_is_one_with_the_same_warning(toy, x64):
    f = toy.evaluator(events.W_GLUONS)
    for call in (
        lambda **scale: toy.hard(P[0], events.W_GLUONS, **scale),
        lambda **scale: toy.weights(P[0], events.W_GLUONS, **scale),
        lambda **scale: toy.remainders(published_order(P[0]), "gluonspp", **scale),
    ):
        with pytest.warns(UserWarning, match="mu2 was not given"):
            missing = call()
        with warnings.catch_warnings(action="error"):
            assert np.array_equal(missing.values, call(mu2=1).values) and not missing.status
    with pytest.warns(UserWarning, match="mu2 was not given"):
        assert jax.eval_shape(toy.evaluator(events.W_GLUONS, loops=1), P).status.shape == (3,)
    with pytest.warns(UserWarning, match="mu2 was not given"):
        f.rescue(toy.hard(P, events.W_GLUONS, 1.0), P)


@pytest.mark.parametrize("up_to", ["double-double", "octuple"])
def test_an_evaluator_rescues_its_result_afterwards(toy, up_to):
    """`hard` without a rescue gives what the evaluator would, and compiles nothing."""
    listed = np.array([events.W_GLUONS, events.Z_QUARKS, [2, 2, -11, 12, 21, 21]])
    momenta, which = np.concatenate([P, P[:1], 0 * P[:1]]), np.array([0, 1, 2, 3, 0])
    tolerance = 1e-13 if up_to == "double-double" else 3e-15
    options = {"tolerance": tolerance, "loops": 1, "scheme": "msbar"}
    flagged = toy.hard(momenta, listed[which % 3], 1e4, rescue=False, **options)
    flagged.status[3] = Status.NO_SUCH_SUBPROCESS
    flagged.status[:2], flagged.values[:2], flagged.error[:2] = Status.UNSTABLE, 7.0, 1e-9
    f = toy.evaluator(listed, **options)
    rescued = f.rescue(flagged, momenta, 1e4, which, up_to=up_to)

    assert (flagged.values[:2] == 7).all() and rescued.status[2:].tolist() == flagged.status[
        2:
    ].tolist()
    assert (rescued.rung[:2] == (Rung.QUAD if up_to == "octuple" else Rung.DOUBLE_DOUBLE)).all()
    exact = independently(toy.hard, P[:2], listed[:2], 1e4, precision=20, loops=1, scheme="msbar")
    assert (abs(rescued.values[:2] - exact.values).astype(float) <= rescued.error[:2]).all()
    assert (rescued.error[:2] < 1e-12 * np.maximum(1, abs(rescued.values[:2]))).all()
    with pytest.raises(pfjax.InputError, match="this evaluator's result"):
        f.rescue(flagged, momenta[:2], 1e4, which[:2])


def test_a_rescue_that_tries_nothing_keeps_the_cause(toy):
    flagged = toy.hard(P[:1], events.W_GLUONS, loops=0)
    flagged.status[:], flagged.rung[:] = Status.SOFT_OR_COLLINEAR, Rung.NONE
    rescued = toy.evaluator(events.W_GLUONS, loops=0).rescue(flagged, P[:1], up_to="double-double")
    assert rescued.status.tolist() == [Status.SOFT_OR_COLLINEAR]


def test_a_rescue_checks_its_arguments(toy, x64):
    f = toy.evaluator(events.W_GLUONS, loops=1)
    result = toy.hard(P, events.W_GLUONS, 1e4, loops=1)
    result.status[0] = Status.UNSTABLE
    with warnings.catch_warnings(action="error"):
        assert not f.rescue(result, P, 1e4).status.any()
    with pytest.warns(UserWarning, match="do not give this result"):
        toy.evaluator(events.W_GLUONS, loops=1, scheme="msbar").rescue(result, P, 1e4)
    with pytest.raises(pfjax.InputError, match=r"up_to must be .* not 'quadruple'"):
        f.rescue(result, P, 1e4, up_to="quadruple")
    with pytest.raises(pfjax.InputError, match="make the evaluator with rescue=True"):
        jax.jit(lambda traced: f.rescue(traced, P, 1e4))(result)
    rounded = jax.tree.map(lambda a: a.astype(np.float32) if a.dtype == float else a, f)
    with pytest.raises(pfjax.PrecisionError, match="couplings were rounded"):
        rounded.rescue(result, P, 1e4)


def test_leaves_of_another_kind_of_subprocess_are_flagged(toy, x64):
    structure = jax.tree.structure(toy.evaluator(events.W_GLUONS, loops=0))
    leaves = jax.tree.leaves(toy.evaluator(events.Z_QUARKS, loops=0))
    mixed = jax.tree.unflatten(structure, leaves)
    for result in (mixed(P), jax.jit(lambda f: f(P))(mixed)):
        assert (result.status == Status.OTHER_SUBPROCESS).all() and np.isnan(result.values).all()


@pytest.mark.parametrize("average_decay", [False, True])
def test_weights_with_more_digits(toy, average_decay):
    momenta = np.array([P[0], np.nan * P[0]])
    options = {"generator_alpha_s": 0.13, "scales": [1, 2], "average_decay": average_decay}
    arguments = momenta, events.W_GLUONS, 1e4
    double = toy.weights(*arguments, with_hard=True, **options)
    precise = toy.weights(*arguments, with_hard=True, precision=20, **options)
    assert precise.status.tolist() == [0, Status.NOT_FINITE] and mpmath.mp.dps == 15
    assert all(type(number) is mpmath.mpf for number in precise.values.flat)
    assert all(map(mpmath.isnan, precise.values[1].flat)) and (precise.error[0] < 1e-18).all()
    np.testing.assert_allclose(precise.values[0].astype(float), double.values[0], 1e-9)
    with mpmath.workdps(50):
        coupling = mpmath.mpf(pfjax.amplitudes.alpha_s(4e4))
        a = 3 * coupling / (4 * mpmath.pi)
        series = 1 + a * precise["H1"][0, 1] + a**2 * precise["H2"][0, 1]
        assert abs(precise["2loop"][0, 1] - (coupling / 0.13) ** 2 * series) < 1e-25
    if average_decay:  # the mean cannot depend on the direction that the leptons had
        turned = toy.weights(
            momenta[:1, [0, 1, 3, 2, 4, 5]], *arguments[1:], precision=20, **options
        )
        with mpmath.workdps(50):
            assert abs(turned["2loop"][0, 0] - precise["2loop"][0, 0]) < 1e-18
