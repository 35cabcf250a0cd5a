"""Schemes, flows, scales and orders, on the clone with invented loops."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pfjax
from bench import events
from bench.events import DECAY_QUARKS, W_GLUONS, Z_QUARKS
from pfjax._kinematics.fourvectors import square
from tests import feynman
from tests.support import distance, independently

MU2, ONE_FLOW = 150.0**2, [2, 3, -11, 12, 1, 3]
P = events.sample(2, seed=1)
SUBPROCESSES = st.sampled_from(
    [W_GLUONS, [21, 2, -11, 12, 21, 1], Z_QUARKS, ONE_FLOW, DECAY_QUARKS]
)


def event_for(pdg, seed):
    return events.sample(1, seed, "decay" if pdg == DECAY_QUARKS else "production")[0]


@settings(max_examples=10)
@given(SUBPROCESSES, st.integers(0, 999), st.sampled_from(["catani", "msbar"]))
def test_the_flows_add_up_to_the_whole(toy, pdg, seed, scheme):
    p, options = event_for(pdg, seed), {"scheme": scheme, "scales": [0.5, 3]}
    whole, flows = (toy.hard(p, pdg, MU2, by_flow=by_flow, **options) for by_flow in (False, True))
    assert flows.values.shape == (2, 2, 9) and whole.status == flows.status == 0
    shares = flows.values[..., 1:2] / whole.values[:, None, 1:2]
    np.testing.assert_allclose(flows.values[..., :2], shares * whole.values[:, None, :2], 1e-12)
    np.testing.assert_allclose(shares.sum(axis=1), 1, 1e-13)
    assert distance((shares * flows.values).sum(axis=1)[:, 2:], whole.values[:, 2:]) < 1e-11
    assert (pdg == ONE_FLOW) == (not flows.values.any(axis=(0, 2)).all())


@settings(max_examples=10)
@given(SUBPROCESSES, st.integers(0, 999))
def test_a_user_reaches_msbar_from_the_flows(toy, pdg, seed):
    p, b0 = event_for(pdg, seed), 11 / 3 - 2 * 5 / 9
    outgoing, shifts = p * np.array([-1, -1, 1, 1, 1, 1])[:, None], []
    for pairs in toy.flows(pdg):
        s = np.array([square(outgoing[i] + outgoing[j]) for i, j in pairs])
        log = -np.log(abs(s) / MU2) + 1j * np.pi * (s > 0)
        gamma = np.array([sum(b0 / 4 if pdg[k] == 21 else 0.75 for k in pair) for pair in pairs])
        shifts.append(2 * (np.pi**2 / 12 - log**2 / 2 - gamma * log).sum().real)
    flows = toy.hard(p, pdg, MU2, by_flow=True)
    expected = np.average(flows["H1"] + shifts, weights=flows["born_leading"])
    assert toy.hard(p, pdg, MU2, scheme="msbar")["H1"] == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize("pdg", [W_GLUONS, ONE_FLOW], ids=str)
def test_the_errors_cover_the_conversion(toy, pdg):
    options = {"scheme": "msbar", "scales": [1e-3, 1], "by_flow": True}
    rough = toy.hard(P, pdg, 1e-4, **options)
    exact = independently(toy.hard, P, pdg, 1e-4, precision=20, **options)
    assert not rough.status.any() and not exact.status.any()
    assert (abs(rough.values - exact.values.astype(float)) <= rough.error).all()


@pytest.mark.parametrize("pdg", [W_GLUONS, Z_QUARKS], ids=str)
@pytest.mark.parametrize(("loops", "labels"), [(0, ()), (1, ("H1", "H1[0]", "H1[1]"))])
def test_fewer_loops_give_the_same_values(toy, pdg, loops, labels):
    p = np.concatenate([P, np.full((1, 6, 4), np.nan)])
    few, whole = (toy.hard(p, pdg, MU2, scheme="msbar", loops=n) for n in (loops, 2))
    assert few.labels == ("born", "born_leading", *labels) and few.status.tolist() == [0, 0, 2]
    for label in few.labels:
        np.testing.assert_allclose(few[label], whole[label], 1e-11)


@pytest.mark.parametrize(
    "bad",
    [
        {"scheme": "MSbar"},
        {"loops": 3},
        {"loops": 1.0},
        {"by_flow": "yes"},
        *({"scales": scales} for scales in (2, [], [0, 1], [np.nan], [[1]], ["two"])),
    ],
    ids=str,
)
def test_a_bad_choice_is_named(toy, bad):
    for call in (lambda: toy.hard(P, W_GLUONS, MU2, **bad), lambda: toy.evaluator(W_GLUONS, **bad)):
        with pytest.raises(pfjax.InputError, match=f"{next(iter(bad))} must"):
            call()


@pytest.mark.slow
def test_scales_and_units_at_the_ends_of_double_precision(toy):
    p = np.array([P[0], P[0] * 2.0**256, P[0] * 2.0**245])
    mu2 = [1e-312, MU2 * 2.0**512, MU2 * 2.0**490]
    rough = toy.hard(p, W_GLUONS, mu2, rescue=False)
    exact = independently(toy.hard, p, W_GLUONS, mu2, precision=16)
    assert rough.status[:2].tolist() == [0, 1]  # the Born value of the second is subnormal
    assert (abs(rough.values - exact.values.astype(float)) <= rough.error).all()


@settings(max_examples=12)
@given(st.integers(-290, -20), st.sampled_from([W_GLUONS, ONE_FLOW, [2, -2, 12, -12, 21, 21]]))
@example(-80, W_GLUONS)
def test_far_below_the_boson_s_mass_the_born_value_is_constant(toy, exponent, pdg):
    """Without a photon this is Fermi's theory, whose square of six legs has no dimension."""
    h = toy.hard(P[0] * 10.0**exponent, pdg, loops=0, rescue=False)
    assert h.status == 0 and 0 < h.error[0] < 1e-12 * h["born"]
    assert h["born"] == pytest.approx(feynman.born(P[0] * 1e-8, pdg), rel=1e-11, abs=0)


@pytest.mark.quick
def test_tiny_momenta_in_every_precision_and_under_jit(toy, x64):
    p, born = P * [[[1e-80]], [[1e-200]]], [feynman.born(event * 1e-8, W_GLUONS) for event in P]
    mu2 = [MU2 * 1e-160, 1e-300]
    h1 = toy.hard(P, W_GLUONS, [MU2, 1e100], loops=1)["H1"]
    for precision in ("double", 14, 26):
        h = toy.hard(p, W_GLUONS, mu2, precision=precision, loops=1)
        assert not h.status.any() and distance(h["H1"], h1) < 1e-11
        np.testing.assert_allclose(h["born"].astype(float), born, 1e-11)
    np.testing.assert_allclose(toy.evaluator(W_GLUONS, loops=0)(p)["born"], born, 1e-11)


@pytest.mark.parametrize(
    ("factor", "pdg", "parameters"),
    [
        (1e80, W_GLUONS, {}),
        (1e-80, Z_QUARKS, {}),
        (1, W_GLUONS, {"mass_w": 1e49, "alpha": 1e-60}),
        (1e-40, Z_QUARKS, {"alpha": 1e-160}),
    ],
)
def test_a_born_value_beyond_the_doubles_is_not_ok(toy, factor, pdg, parameters):
    h = toy.hard(P[0] * factor, pdg, loops=0, parameters=parameters, rescue=False)
    assert h.status == pfjax.Status.UNSTABLE and h.error[0] != 0


def test_a_collinear_pair_is_not_called_coplanar(toy):
    numbers = np.array([0.2, 0.5, 0.3, -0.1, 0.5 + 1e-8, 0.3 + 1e-8, 0.4, 1.0, -2.0, 0.5])
    assert toy.hard(events.from_numbers(numbers), W_GLUONS, MU2, rescue="double").status <= 1
