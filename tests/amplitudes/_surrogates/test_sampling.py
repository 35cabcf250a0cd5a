"""Weights from any surrogate are unbiased, say what they are, and know their added variance."""

import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from bench import events
from pfjax import Status
from pfjax.amplitudes._surrogates.inputs import LABELS
from pfjax.amplitudes._surrogates.sampling import Draw

P = events.sample(12, seed=5)
PDG = np.array([events.W_GLUONS, [21, 2, -11, 12, 3, 21]] * 6)  # the second has CKM mixing
MU2 = np.linspace(2e3, 2e4, 12)
AVERAGED = np.arange(12) == 3
OPTIONS = {"generator_alpha_s": 0.13, "average_decay": AVERAGED, "scheme": "msbar"}


def poor(inputs):
    return inputs[:, LABELS.index("H1")] ** 2 / 3


@given(st.integers(0, 2**70), st.lists(st.integers(0, 2**62), max_size=8), st.floats(0.01, 1))
def test_an_event_s_draw_does_not_depend_on_the_others(seed, positions, fraction):
    draw = Draw(fraction, seed)
    together = draw.picks(np.array(positions, dtype=int))
    assert together.tolist() == [draw.picks(np.array([k]))[0] for k in positions]


def test_draws_have_their_probability_and_are_independent():
    positions = np.arange(200_000)
    first, second = (Draw(0.1, seed).picks(positions) for seed in (0, 1))
    assert first.mean() == pytest.approx(0.1, abs=0.003)
    for other in (second, np.roll(first, 1), np.roll(first, 4096)):
        assert (first & other).mean() == pytest.approx(0.01, abs=0.001)


def test_both_outcomes_of_the_draw_average_to_the_exact_weight(toy):
    """Other positions give each event either outcome, so the mean over the draw is known."""
    p = 0.25
    picks = Draw(p, 7).picks(np.arange(200))
    options = OPTIONS | {"scales": [0.5, 2], "with_hard": True}
    exact = toy.weights(P, PDG, MU2, **options)
    drawn, left = (
        toy.weights(
            P, PDG, MU2, surrogate=poor, exact_fraction=p, seed=7, event=chosen[:12], **options
        )
        for chosen in (np.flatnonzero(picks), np.flatnonzero(~picks))
    )
    assert drawn.is_exact.all() and not left.is_exact.any() and not left.status.any()
    assert (abs(left["2loop"] - exact["2loop"]) > 1e-4).all()
    mean = p * drawn["2loop"] + (1 - p) * left["2loop"]
    np.testing.assert_allclose(mean, exact["2loop"], 1e-10)
    variance = p * (drawn["2loop"] - mean) ** 2 + (1 - p) * (left["2loop"] - mean) ** 2
    np.testing.assert_allclose(p * drawn.added_variance + (1 - p) * left.added_variance, variance)

    # One prediction is converted exactly, so it misses by the same amount at every scale.
    residual = exact["H2"] - left.predicted_H2
    np.testing.assert_allclose(residual[:, 0], residual[:, 1], 1e-9)
    for label in exact.labels:
        if label.startswith("H2"):
            assert np.isnan(left[label]).all()
            np.testing.assert_allclose(drawn[label], exact[label], 1e-12)
        elif label != "2loop":
            np.testing.assert_allclose(left[label], exact[label], 1e-9)
    assert np.isnan(drawn.error[..., 2]).all() and np.isfinite(left.error[..., :2]).all()


def test_the_prediction_is_that_of_the_call_s_scheme_at_mu(toy):
    options = {"scheme": "msbar", "nf": 4}
    inputs = toy.surrogate_inputs(P, PDG, MU2, **options)
    np.testing.assert_allclose(
        inputs["H1"], toy.weights(P, PDG, MU2, with_hard=True, **options)["H1"]
    )
    w = toy.weights(P, PDG, MU2, surrogate=poor, exact_fraction=0.1, scales=[3, 1], **options)
    np.testing.assert_allclose(w.predicted_H2[:, 1], poor(inputs.values), 1e-12)


def test_an_event_without_a_finite_prediction_is_computed(toy):
    def patchy(inputs):
        inputs[:] = 0  # which must not harm the caller
        return np.resize([np.nan, np.inf, -np.inf, 1.0], len(inputs))

    momenta = P.copy()
    momenta[-1, 0, 0] *= 2
    w = toy.weights(momenta, PDG, MU2, surrogate=patchy, exact_fraction=1e-9)
    exact = toy.weights(momenta, PDG, MU2)
    is_computed = np.arange(11) % 4 != 3
    assert w.is_exact.tolist() == [*is_computed, False] and w.status[-1] == Status.UNBALANCED
    assert (w.probability[:11] == np.where(is_computed, 1, 1e-9)).all()
    np.testing.assert_allclose(w.values[:11][is_computed], exact.values[:11][is_computed], 1e-12)
    assert np.isnan(w.values[-1]).all() and not w.added_variance[:11].any()


def test_a_fraction_of_one_is_the_exact_call(toy):
    w = toy.weights(P, PDG, MU2, exact_fraction=1, **OPTIONS)
    exact = toy.weights(P, PDG, MU2, **OPTIONS)
    assert w.is_exact.all() and (w.values == exact.values).all() and (w.error == exact.error).all()
    with pytest.warns(UserWarning, match="surrogate is not used"):
        assert (toy.weights(P, PDG, MU2, surrogate=poor, **OPTIONS).values == exact.values).all()


@pytest.mark.parametrize("batch", [(), (0,), (2, 3)])
def test_any_shape_of_batch_and_pickles(toy, batch):
    momenta = P[: np.prod(batch, dtype=int)].reshape(*batch, 6, 4)
    w = toy.weights(momenta, events.W_GLUONS, 1e4, surrogate=lambda _: 0, exact_fraction=0.5)
    again = pickle.loads(pickle.dumps(w))
    assert again.values.shape == (*batch, 3) and again.is_exact.shape == batch
    assert jax.tree.structure(again) == jax.tree.structure(w)
    np.testing.assert_array_equal(again.predicted_H2, np.zeros(batch))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"exact_fraction": x}, "above 0 and at most 1") for x in (0, -1, 5, np.nan, "a", True)),
        ({"surrogate": None}, "needs a surrogate"),
        ({"surrogate": "net.pt"}, "must be a callable"),
        ({"surrogate": lambda x: x}, "one real number for each of the 12 events"),
        ({"surrogate": lambda x: 1j * x[:, 0]}, "not complex128"),
        ({"surrogate": lambda x: None}, "not object"),
        ({"loops": 1}, "cannot have loops=1"),
        ({"precision": "quad"}, "needs precision='double'"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"event": np.arange(12) - 1}, "whole numbers, 0 or more"),
        ({"event": 3}, "a position twice"),
    ],
)
def test_bad_arguments(toy, options, words):
    with pytest.raises(pfjax.InputError, match=words):
        toy.weights(P, PDG, MU2, **{"surrogate": poor, "exact_fraction": 0.5} | options)


@pytest.mark.slow
def test_an_equinox_module_is_mapped_over_the_events(toy):
    import equinox

    network = equinox.nn.MLP(len(LABELS), 1, 4, 1, key=jax.random.key(0))
    w = toy.weights(P, PDG, MU2, surrogate=network, exact_fraction=0.5)
    one_by_one = [network(row)[0] for row in toy.surrogate_inputs(P, PDG, MU2).values]
    np.testing.assert_allclose(w.predicted_H2, one_by_one, 1e-4)


@pytest.mark.callers
@pytest.mark.parametrize("kind", ["float32", "float64"])
def test_a_pytorch_module_gets_tensors_of_its_own_type(toy, kind):
    import torch

    network = torch.nn.Linear(len(LABELS), 1, dtype=getattr(torch, kind))
    inputs = toy.surrogate_inputs(P, PDG, MU2).values
    expected = inputs @ network.weight.detach().numpy()[0] + network.bias.item()
    for surrogate in (network, lambda x: network(torch.tensor(x, dtype=getattr(torch, kind)))):
        w = toy.weights(P, PDG, MU2, surrogate=surrogate, exact_fraction=0.5)
        np.testing.assert_allclose(w.predicted_H2, expected, atol=1e-4)
