"""The map from the unit cube: its events, its volume, and a cross section."""

from math import pi

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import qmc

import pfjax
from bench import events
from pfjax._kinematics.fourvectors import square
from pfjax._kinematics.sampling import _rambo, durham

RESONANCES = [{}, {"mass": 80.4, "width": 20.0}]
U = qmc.Sobol(8, seed=0).random(2**16)


def volume(energy):
    return energy**4 / (24576 * pi**5)


@given(
    st.lists(st.floats(0, 1), min_size=8, max_size=8),
    st.floats(1, 1e4),
    st.sampled_from(RESONANCES),
)
def test_events_are_massless_and_balanced_up_to_the_faces(u, energy, resonance):
    p, weight = pfjax.phase_space(u, energy, **resonance)
    assert abs(square(p)).max() < 1e-14 * energy**2 and (p[:, 0] >= 0).all()
    np.testing.assert_allclose(p[2:].sum(axis=0), [energy, 0, 0, 0], atol=1e-7 * energy)
    assert 0 <= weight < np.inf


@pytest.mark.parametrize("resonance", RESONANCES, ids=str)
def test_the_volume_and_the_symmetry_of_the_legs(resonance):
    p, weight = pfjax.phase_space(U, 200, **resonance)
    assert weight.mean() == pytest.approx(volume(200), 2e-4)
    pairs = square(p[:, 2:3] + p[:, 3:])  # each of the six has the same mean
    np.testing.assert_allclose(np.average(pairs, 0, weight), 200**2 / 6, 2e-3)
    p, weight = pfjax.phase_space(np.random.default_rng(0).random((400_000, 8)), 200, **resonance)
    excess = weight[:, None, None] * (p[:, 2:, 1:] ** 2 - 200**2 / 40)  # and so has each component
    assert (abs(excess.mean(axis=0)) < 4 * excess.std(axis=0) / np.sqrt(len(p))).all()


def test_it_follows_the_resonance():
    p, weight = pfjax.phase_space(U, 500, mass=80.4, width=2.1)
    shaped = weight / ((square(p[:, 2] + p[:, 3]) - 80.4**2) ** 2 + (80.4 * 2.1) ** 2)
    assert shaped.max() < 3 * shaped.mean()


@pytest.mark.slow
def test_a_born_cross_section_with_a_jet_cut_agrees_with_rambo(toy):
    def integral(p, weight):
        kept, terms = durham(p[:, 2:]) > 0.02, np.zeros(len(p))
        terms[kept] = toy.hard(p[kept], events.DECAY_GLUONS, loops=0)["born"] * weight[kept]
        return terms.mean(), terms.std() / np.sqrt(len(p))

    p, weight = pfjax.phase_space(qmc.Sobol(8, seed=0).random(2**17), 91.0)
    flat = np.hstack([p[:, :2], _rambo(np.random.default_rng(1), np.full(len(p), 91.0), [0] * 4)])
    (ours, first), (other, second) = (
        integral(p, weight),
        integral(flat, np.full(len(p), volume(91))),
    )
    assert abs(ours - other) < 3 * np.hypot(first, second) < 0.06 * other


def test_under_jit_and_grad(x64):
    def pieces(u, energy):
        p, weight = pfjax.phase_space(u, energy, mass=80.4, width=2.1)
        return p[4, 1] * weight

    slopes, step = jax.jit(jax.grad(pieces))(U[5], 300.0), 1e-6 * np.eye(8)
    expected = [(pieces(U[5] + h, 300) - pieces(U[5] - h, 300)) / 2e-6 for h in step]
    np.testing.assert_allclose(slopes, expected, 1e-6, 1e-9)
    assert np.isnan(jax.jit(pieces)(U[5] + 1, 300.0))


def test_jax_arrays_take_one_program_and_keep_the_checks(x64):
    def weight(energy, u):
        return pfjax.phase_space(u, energy, mass=80.4, width=2.1)[1].sum()

    u = jax.numpy.asarray(U[1:4])
    program = jax.make_jaxpr(lambda u, energy: pfjax.phase_space(u, energy))(u, 300.0)
    assert len(program.eqns) == 1
    assert weight(300, u) == pytest.approx(weight(300, U[1:4]), 1e-13)
    for call in (weight, jax.grad(weight)):
        with pytest.raises(pfjax.InputError, match="positive"):
            call(-300.0, u)


@pytest.mark.parametrize("xp", [np, jax.numpy], ids=["numpy", "jax"])
def test_single_precision_gets_a_warning(x64, xp):
    with pytest.warns(pfjax.PrecisionWarning, match="u is float32"):
        weight = pfjax.phase_space(xp.asarray(U[1:4], np.float32), 300)[1]
    assert weight.dtype == np.float64


def face_rows():
    """The first Sobol point, the opposite corner, another one, and a point on every face."""
    rows = [np.where(np.arange(8) == k, end, U[k]) for k in range(8) for end in (0.0, 1.0)]
    return np.array([np.zeros(8), np.ones(8), np.arange(8) % 2, *rows])


def observable(u, energy, mass, width):
    p, weight = pfjax.phase_space(u, energy, mass=mass, width=width)
    return weight * 1e-3 + (p[..., 2:, :] * np.arange(16).reshape(4, 4)).sum(axis=(-2, -1))


@pytest.mark.quick
def test_shared_parameters_have_their_gradient_on_the_faces(x64):
    u, parameters = face_rows(), np.array([300, 80.4, 20.0])
    gradient = jax.jit(jax.grad(lambda shared: observable(u, *shared).sum()))(parameters)
    steps = 1e-4 * np.eye(3)
    ends = [[observable(u, *parameters + sign * h).sum() for sign in (1, -1)] for h in steps]
    np.testing.assert_allclose(gradient, np.subtract(*np.transpose(ends)) / 2e-4, 1e-6)


@pytest.mark.parametrize("resonance", RESONANCES, ids=str)
def test_a_row_that_the_loss_leaves_out_spoils_no_gradient(x64, resonance):
    def loss(shared, u):
        p, weight = pfjax.phase_space(u + shared, 200 * (1 + shared), **resonance)
        boson = p[:, 2:3] + p[:, 3:4]
        x, _ = pfjax.invariants(jax.numpy.concatenate([boson, p[:, 4:], -p[:, :2]], axis=1))
        return jax.numpy.where(np.arange(len(u)) < 2, weight + x[:, 2], 0).sum()

    u = np.vstack([U[:2], face_rows(), [np.nan] * 8, [2] * 8])
    expected = float(loss(1e-6, U[:2]) - loss(-1e-6, U[:2])) / 2e-6
    assert jax.jit(jax.grad(loss))(0.0, u) == pytest.approx(expected, 1e-6)


@given(st.integers(-500, 200))
def test_the_unit_of_energy_changes_no_digit(exponent):
    unit = 2.0**exponent
    p = pfjax.phase_space(U[:2], 200 * unit, mass=80 * unit, width=2 * unit)[0]
    assert (p / unit == pfjax.phase_space(U[:2], 200, mass=80, width=2)[0]).all()


@pytest.mark.parametrize("factor", [1e-160, 1e160])
def test_invariants_beyond_the_doubles_are_refused(factor):
    with pytest.raises(pfjax.InputError, match="energies are not between"):
        pfjax.invariants(pfjax.sample_momenta(1) * factor)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"u": U[:2, :7]}, "8"),
        ({"u": U[:2] + 1}, "between 0 and 1"),
        ({"sqrt_s": -1}, "positive"),
        ({"sqrt_s": [1, 2, 3]}, "fit the batch"),
        ({"mass": 80}, "both"),
        ({"u": "text"}, "real numbers"),
    ],
)
def test_bad_arguments(change, words):
    with pytest.raises(pfjax.InputError, match=words):
        pfjax.phase_space(**{"u": U[:2], "sqrt_s": 100} | change)
