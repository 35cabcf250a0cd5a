"""Remainders and hard functions, on a clone that holds the known trees and invented loops."""

import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import zeta

import pfjax
from bench import events
from bench.events import DECAY_GLUONS, DECAY_QUARKS, W_GLUONS, Z_QUARKS
from pfjax import Rung, Status
from pfjax._kinematics.fourvectors import square
from pfjax.amplitudes import Parameters
from pfjax.amplitudes._physics import coupling
from tests import feynman, toy_clone
from tests.compiler import OPTIMISED
from tests.support import antiparticles, distance, independently, published_order

MU2 = 150.0**2
P, JETS = events.sample(4, seed=1), events.sample(4, seed=1, region="decay")
PRODUCTION = [
    W_GLUONS,
    [21, 1, 11, -12, 2, 21],
    [21, 21, -13, 14, 3, -4],
    [2, 3, -11, 12, 1, 3],
    [2, 2, -11, 12, 1, 2],
    [2, -1, -11, 12, 1, -1],
    [-1, 1, 11, -11, 21, 21],
    [21, -2, 14, -14, 21, -2],
    Z_QUARKS,
    [1, -1, -11, 11, 1, -1],
    [2, -2, 12, -12, 5, -5],
]
DECAYS = [DECAY_GLUONS, DECAY_QUARKS, [-11, 11, 2, 1, -1, -2], [11, -12, 21, 1, -2, 21]]


@pytest.mark.parametrize("pdg", PRODUCTION + DECAYS, ids=str)
def test_born_values_are_those_of_feynman_diagrams(toy, pdg):
    p, parameters = (JETS if pdg in DECAYS else P)[:2], Parameters(width_z=9, sin2_theta_w=0.3)
    h = toy.hard(p, pdg, MU2, parameters=parameters)
    assert not h.status.any()
    np.testing.assert_allclose(
        h["born"], [feynman.born(event, pdg, parameters) for event in p], 1e-11
    )


@pytest.mark.parametrize(("p", "pdg"), [(P, W_GLUONS), (P, Z_QUARKS), (JETS, DECAY_QUARKS)])
def test_loops_that_multiply_every_tree_alike(toy, p, pdg):
    h = toy.hard(p, pdg, MU2, nf=4)
    log = np.log(square(p[:, :2].sum(axis=1) if pdg in DECAYS else p[:, 2:4].sum(axis=1)) / MU2)
    np.testing.assert_allclose(h["H1"], 4 * log + 2 * 4 / 3, 1e-11)
    np.testing.assert_allclose(h["H2[1]"], 2 * log**2 + 4 * log, 1e-11)
    np.testing.assert_allclose(h["H2[2]"], 2 * zeta(3) + 1, 1e-11)
    np.testing.assert_allclose(h["H2"], h.values[:, -3:] @ [1, 4 / 3, 16 / 9], 1e-13)


def test_the_square_of_complex_loops(tmp_path):
    """|1 + a (r + n s) + a^2 (t + n u + n^2 v)|^2, for constants that differ in phase."""
    r, s, t, u, v = numbers = [k + 1j * np.pi * (3 - 2 * k) for k in range(1, 6)]
    loops = {
        name: {"1": round(z.real), "im[1,1]": round(z.imag / np.pi)}
        for name, z in zip(toy_clone.LOOPS, numbers, strict=True)
    }
    vjj = toy_clone.load(toy_clone.write(tmp_path, loops))
    expected = {
        "H1[0]": 2 * r.real,
        "H1[1]": 2 * s.real,
        "H2[0]": 2 * t.real + abs(r) ** 2,
        "H2[1]": 2 * u.real + 2 * (r.conjugate() * s).real,
        "H2[2]": 2 * v.real + abs(s) ** 2,
    }
    h = vjj.hard(P[:2], [W_GLUONS, Z_QUARKS], MU2)
    for label, value in expected.items():
        np.testing.assert_allclose(h[label], value, 1e-11)


@pytest.mark.parametrize("partial", ["gluonsmp", "quarkspm"])
def test_remainders_take_their_functions_at_the_published_point(toy, partial):
    p, terms = (
        np.stack([published_order(P[0]), published_order(JETS[0], decay=True)]),
        toy_clone.LOOPS["2L_Nf0"],
    )
    rough = toy.remainders(p, partial, MU2)
    precise = toy.remainders(p, partial, MU2, "quad")
    for k, region in enumerate(("production", "decay")):
        x, parity = pfjax.invariants([p[k, 4] + p[k, 5], *p[k, 3::-1]])
        products = pfjax.monomials(list(terms))(x, mu2=MU2, parity=parity, region=region)
        assert rough["R2[0]"][k] == pytest.approx(products.values @ list(terms.values()), 1e-10)
    assert (abs(rough.values - precise.values.astype(complex)) <= rough.error).all()


@settings(max_examples=12)
@given(st.integers(0, 2**31), st.sampled_from([W_GLUONS, Z_QUARKS, DECAY_GLUONS, DECAY_QUARKS]))
def test_rotations_boosts_cp_and_the_order_of_legs_change_nothing(toy, seed, pdg):
    generator = np.random.default_rng(seed)
    p = events.sample(1, seed, "decay" if pdg in DECAYS else "production")[0]
    moved = np.column_stack([p[:, 0], Rotation.from_quat(generator.normal(size=4)).apply(p[:, 1:])])
    moved = events.boosted(moved, np.array([2, *generator.uniform(-1, 1, 3)]))
    order = [1, 0, *generator.permutation([2, 3, 4, 5])]
    codes = [pdg, pdg, antiparticles(pdg), np.array(pdg)[order]]
    h = toy.hard([p, moved, p * [1, -1, -1, -1], p[order]], codes, MU2)
    assert not h.status.any()
    np.testing.assert_allclose(h.values[[1, 3]], h.values[[0, 0]], 1e-7)
    kept = [0, 1, 2, 7, 8]  # the invented R2[0] lacks the reflection symmetry that CP rests on
    np.testing.assert_allclose(h.values[2, kept], h.values[0, kept], 1e-7)


def test_a_mixed_batch_with_bad_events(toy):
    p, pdg, mu2 = np.array([P[0]] * 10), np.array([W_GLUONS] * 10), np.full(10, MU2)
    p[1], pdg[1] = JETS[0], DECAY_QUARKS
    p[2, 3, 1], mu2[3] = np.nan, 0
    p[4, 4] *= 1.1
    p[5, 4:, 0] += [3, -3]
    p[6] *= -1
    pdg[7:] = [2, -2, -11, 12, 21, 21], [2, -3, -11, 12, 21, 21], [6, -6, -11, 11, 21, 21]
    h = toy.hard(p, pdg, mu2)
    assert [Status(code).name for code in h.status] == [
        *["OK"] * 2,
        "NOT_FINITE",
        "BAD_SCALE",
        "UNBALANCED",
        "OFF_SHELL",
        "NEGATIVE_ENERGY",
        *["FORBIDDEN_SUBPROCESS"] * 2,
        "OTHER_SUBPROCESS",
    ]
    assert np.isnan(h.values[2:]).all()
    for k in range(2):
        np.testing.assert_allclose(h.values[k], toy.hard(p[k], pdg[k], MU2).values, 1e-10)
    assert toy.hard(p[:0], W_GLUONS, MU2).values.shape == (0, 9)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"pdg": [2, -2, -11, 12, 21, 21]}, "breaks charge"),
        ({"pdg": [2, -1, -11, 14, 21, 21]}, "lepton flavour"),
        ({"pdg": [21, 21, -11, 11, 21, 21]}, "closed quark loop"),
        ({"pdg": [2, -1, 24, 21, 21]}, "six integers"),
        ({"momenta": P[:, :5]}, r"\[\.\.\., 6, 4\]"),
        ({"mu2": -1}, "mu2 must"),
        ({"nf": 9}, "nf must"),
        ({"parameters": {"mass_w": -1}}, "mass_w must"),
        ({"parameters": {"mass_w": 10**5000}}, "mass_w must"),
        ({"nf": 10**400}, "nf must"),
        ({"tolerance": 10**400}, "tolerance must"),
    ],
)
def test_bad_arguments(toy, change, words):
    with pytest.raises(pfjax.InputError, match=words):
        toy.hard(**{"momenta": P, "pdg": W_GLUONS, "mu2": MU2} | change)


def test_momenta_with_the_energy_last_get_a_hint(toy):
    with pytest.warns(UserWarning, match="order px, py, pz, E"):
        assert toy.hard(np.roll(P, -1, axis=-1), W_GLUONS, MU2).status.all()


def test_the_default_scale_is_kept_and_warned_of(toy, x64):
    with pytest.warns(UserWarning, match="mu2 was not given"):
        assert np.array_equal(toy.hard(P, W_GLUONS).values, toy.hard(P, W_GLUONS, 1).values)
    with pytest.warns(UserWarning, match="mu2 was not given"):
        toy.evaluator(W_GLUONS)(P[:0])


def test_weights_are_the_series_in_the_running_coupling(toy):
    mu2, codes = np.array([MU2, MU2 / 9, 0.5, MU2]), [W_GLUONS] * 3 + [[2, -2, -11, 12, 21, 21]]
    w = toy.weights(P, codes, mu2, alpha_s=0.12, generator_alpha_s=0.1)
    assert w.status.tolist() == [0, 0, Status.BAD_SCALE, Status.FORBIDDEN_SUBPROCESS]
    h, alpha_s = toy.hard(P[:2], W_GLUONS, mu2[:2]), coupling.alpha_s(mu2[:2], 0.12)
    a, tree = alpha_s * 3 / (4 * np.pi), (alpha_s / 0.1) ** 2
    expected = tree * np.cumsum([1 + 0 * a, a * h["H1"], a * a * h["H2"]], axis=0)
    np.testing.assert_allclose([w[name][:2] for name in ("tree", "1loop", "2loop")], expected)
    assert np.isnan(w.values[2:]).all() and (w.error[:2, 1:] > 0).all()
    assert toy.weights(P[0], W_GLUONS, MU2)["tree"] == 1


def test_flagged_events_are_rescued(toy):
    p = np.array([P[0], events.near("collinear jets", 11)])
    assert toy.hard(p, W_GLUONS, MU2, tolerance=1e-9, rescue=False).status.tolist() == [0, 1]
    h = toy.hard(p, W_GLUONS, MU2, tolerance=1e-9)
    exact = independently(toy.hard, p, W_GLUONS, MU2, precision=14)
    assert h.rung[0] == Rung.DOUBLE != h.rung[1] and not h.status.any()
    assert (abs(h.values - exact.values.astype(float)) <= h.error).all()


@pytest.mark.slow
def test_the_evaluator_under_jit_vmap_and_grad(toy, x64):
    f = pickle.loads(pickle.dumps(toy.evaluator(W_GLUONS)))
    p = np.concatenate([P[:3], np.full((1, 6, 4), np.nan)])

    def two_loops(p, mu2):
        h = f(p, mu2)
        return jax.numpy.where(h.status == Status.OK.value, h["H2"], 0), h

    both = jax.vmap(jax.grad(two_loops, (0, 1), has_aux=True), (0, None))
    both = jax.jit(both, compiler_options=OPTIMISED)
    (by_momenta, by_scale), h = both(p, MU2)
    assert h.status.tolist() == [0, 0, 0, Status.NOT_FINITE] and not by_momenta[3].any()
    assert distance(h.values[:3], toy.hard(P[:3], W_GLUONS, MU2).values) < 1e-9
    numbers, step = np.random.default_rng(0).normal(0, 0.5, (2, 10))
    ahead, here, behind = (events.from_numbers(numbers + t * step) for t in (1e-5, 0, -1e-5))
    slopes = both(np.array([here] * 4), MU2)[0][0][0]
    ends = toy.hard([ahead, behind], W_GLUONS, MU2)["H2"]
    assert float((slopes * (ahead - behind)).sum()) == pytest.approx(ends[0] - ends[1], 1e-5)
    ends = toy.hard([P[0]] * 2, W_GLUONS, [MU2 + 1, MU2 - 1])["H2"]
    assert 2 * float(by_scale[0]) == pytest.approx(ends[0] - ends[1], 1e-5)


KINDS = {
    "W, gluons": W_GLUONS,
    "W, quarks": [2, 3, -11, 12, 1, 3],
    "Z, gluons": [21, -2, 11, -11, 21, -2],
    "Z, quarks": Z_QUARKS,
    "W decay, gluons": [11, -12, 21, 1, -2, 21],
    "W decay, quarks": [11, -12, 1, -2, 3, -3],
    "Z decay, gluons": DECAY_GLUONS,
    "Z decay, quarks": DECAY_QUARKS,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_evaluator_of_every_kind_under_jit(toy, x64, kind):
    p, pdg = JETS if "decay" in kind else P, KINDS[kind]
    view = {"scheme": "msbar", "scales": [0.5, 2], "by_flow": True} if "quarks" in kind else {}
    # The test above has the optimised code.
    f = jax.jit(toy.evaluator(pdg, **view))
    traced, hosted = f(p, MU2), toy.hard(p, pdg, MU2, **view)
    assert not traced.status.any() and traced.labels == hosted.labels
    assert (abs(traced.values - hosted.values) <= traced.error + hosted.error).all()
    np.testing.assert_allclose(traced.values, hosted.values, 1e-8)
