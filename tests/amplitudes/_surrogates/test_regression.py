"""The default surrogate, and what it is told about an event."""

import pickle
from fractions import Fraction
from unittest.mock import patch

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench import events
from pfjax._driver import escalation
from pfjax.amplitudes._data import truncation
from pfjax.amplitudes._physics.one_loop import Moments
from pfjax.amplitudes._surrogates import inputs
from pfjax.amplitudes._surrogates.inputs import LABELS

P = events.sample(150, seed=8)
W = events.W_GLUONS
MU2 = 1e4


@pytest.fixture(scope="module")
def rows(toy):
    return toy.surrogate_inputs(P, W, MU2)


@pytest.fixture(scope="module")
def invented_h2(rows):
    """A function that the fit can represent."""
    return rows["H2_shift"] + 3 + rows["H1_ref"] ** 2 / 2 - 5 * rows["log_spread"]


@pytest.fixture(scope="module")
def fitted(toy, invented_h2):
    return toy.fit_surrogate(P[:120], W, MU2, H2=invented_h2[:120])


def test_the_inputs_need_only_the_tables_of_one_loop(toy):
    """The tables of two loops give the same values, but then a surrogate would save no time."""
    with patch.object(escalation, "evaluate", wraps=escalation.evaluate) as evaluate:
        toy.hard(P[0], W, MU2)
        toy.surrogate_inputs(P[0], W, MU2)
    jobs = [call.args[0] for call in evaluate.call_args_list]
    assert [truncation.remainder_count(job.problems[0].data) for job in jobs] == [6, 3]


@settings(max_examples=4)
@given(st.floats(10, 1e7), st.sampled_from(["catani", "msbar"]), st.sampled_from([0, 1]))
def test_only_the_shift_depends_on_the_scheme_and_the_scale(toy, mu2, scheme, index):
    pdg = (W, events.Z_QUARKS)[index]
    here, there = ({"mu2": MU2}, {"mu2": mu2, "scheme": scheme})
    first, second = (toy.surrogate_inputs(P[:2], pdg, **options) for options in (here, there))
    for label in {*LABELS} - {"H1", "H2_shift", "log_mu2"}:
        if not label.startswith("H1_ref"):  # the toy's loops have no true logarithms of mu
            np.testing.assert_allclose(second[label], first[label], 1e-8, 1e-8, err_msg=label)
    # With `scales`, the toy too follows the true dependence on the scale.
    to_reference = np.exp(-second["log_mu2"] / 2)
    at_reference = toy.hard(P[:2], pdg, mu2, scales=to_reference)
    np.testing.assert_allclose(np.diag(at_reference["H1"]), second["H1_ref"], 1e-9)
    h2 = toy.hard(P[:2], pdg, **there)["H2"]
    np.testing.assert_allclose(h2 - second["H2_shift"], np.diag(at_reference["H2"]), 1e-8, 1e-7)


def test_the_moments_of_a_known_one_loop_factor(toy, rows):
    """In the toy, r = 2 log(p1^2 / mu^2) +- 3 i pi + Nf / Nc for every helicity and flow."""
    assert abs(rows["spread"] + rows["phase"] ** 2 - 9 * np.pi**2).max() < 1e-8
    boson = P[:, 2] + P[:, 3]
    log_mass2 = np.log((boson**2 @ [1, -1, -1, -1]) / MU2)
    np.testing.assert_allclose(rows["log_mass2"] - rows["log_mu2"], log_mass2, 1e-9)
    np.testing.assert_allclose(rows["log_s34"], rows["log_mass2"], 1e-7, 1e-7)
    np.testing.assert_allclose(rows["timelike"], 1 / 3)  # only the two gluons
    assert rows.values[0, -6:].tolist() == W


def test_a_rescue_in_high_precision_gives_the_same_inputs(toy, rows):
    as_fractions = np.vectorize(Fraction)(P[0])
    with patch.object(escalation, "LEVELS", escalation.LEVELS[-1:]):
        in_balls = toy.surrogate_inputs(as_fractions, W, MU2)
    in_double_double = toy.surrogate_inputs(P[0], W, MU2, tolerance=1e-15)
    assert in_balls.rung == pfjax.Rung.OCTUPLE and in_double_double.rung != pfjax.Rung.DOUBLE
    for rescued in (in_balls, in_double_double):
        np.testing.assert_allclose(rescued.values, rows.values[0], 1e-9, 1e-9)


def test_each_kind_of_subprocess_has_its_own_number():
    charged = [
        W,
        [2, 21, -11, 12, 1, 21],
        [21, 21, -11, 12, 1, -2],
        [2, -1, -11, 12, 3, -3],
        [2, 2, -11, 12, 1, 2],
        [-11, 12, 2, -1, 21, 21],
        [-11, 12, 2, -1, 3, -3],
    ]
    neutral = np.where(np.equal(charged, 12), 11, charged)
    assert inputs.kinds(np.vstack([charged, neutral])).tolist() == list(range(inputs.KINDS))


def test_it_learns_a_function_of_the_moments(fitted, rows, invented_h2):
    predicted = fitted(rows.values[120:])
    assert np.isfinite(predicted).sum() > 20
    assert np.nanmax(abs(predicted - invented_h2[120:])) < 0.01 * invented_h2.std()


def test_it_is_a_pytree_that_pickles_and_runs_under_jit(fitted, rows, x64):
    expected = fitted(rows.values)
    again = pickle.loads(pickle.dumps(fitted))
    np.testing.assert_array_equal(again(rows.values), expected)
    np.testing.assert_allclose(jax.jit(lambda s, x: s(x))(fitted, rows.values), expected, 1e-9)
    assert fitted(rows.values[0]) == pytest.approx(expected[0], 1e-12)


@pytest.mark.parametrize("moment", Moments._fields)
def test_an_event_far_from_the_training_has_no_prediction(fitted, rows, moment):
    far = rows.values[:5].copy()
    far[:, LABELS.index(moment)] += 1 + 30 * rows[moment].std()
    assert np.isnan(fitted(far)).all()


def test_an_unseen_kind_is_computed(toy, fitted):
    pdg = [W, events.Z_QUARKS, [2, -2, -11, 11, 21, 21], [21, 2, -11, 12, 1, 21]]
    w = toy.weights(P[:4], pdg, MU2, surrogate=fitted, exact_fraction=1e-9)
    assert w.is_exact.tolist() == [False, True, True, True]


def test_the_fit_corrects_a_model_of_the_user_s(toy, rows):
    def model(x):
        return x[:, LABELS.index("H2_shift")] + 40 * np.sin(3 * x[:, LABELS.index("log_s12")])

    h2 = 2 * model(rows.values) - rows["H2_shift"] + 7
    with_model = toy.fit_surrogate(P, W, MU2, H2=h2, surrogate=model)
    assert np.nanmax(abs(with_model(rows.values) - h2)) < 0.1
    with pytest.raises(pfjax.InputError, match="in the scheme 'catani', and not in 'msbar'"):
        toy.weights(P, W, MU2, scheme="msbar", surrogate=with_model, exact_fraction=0.5)


def test_what_cannot_train_or_be_used_is_named(toy, fitted):
    with pytest.warns(UserWarning, match="1 of the 3 events do not train"):
        assert toy.fit_surrogate(P[:3], W, [MU2, -1, MU2]).counts.sum() == 2
    with pytest.raises(pfjax.InputError, match="none of the 0 events"):
        toy.fit_surrogate(P[:0], W, MU2)
    with pytest.raises(pfjax.InputError, match="one value for each event"):
        toy.fit_surrogate(P[:3], W, MU2, H2=1.0)
    with pytest.raises(pfjax.InputError, match="fitted for nf=5, and not for nf=4"):
        toy.weights(P, W, MU2, nf=4, surrogate=fitted, exact_fraction=0.5)
    with pytest.raises(pfjax.InputError, match="takes the values of surrogate_inputs"):
        fitted(P)
