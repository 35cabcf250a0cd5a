"""The decay region, and the masters at any point; each checks the other."""

import os

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench import events
from bench.common import decay_points, relative_error
from pfjax import Status
from pfjax._cli.main import main
from pfjax._kinematics import sampling
from tests import references
from tests.support import GENERIC, ORDERINGS, PAPER_BASE, distance, permuted, sums

X = np.rint(decay_points(3) * 4096) / 4096  # so that a permuted point is exact
LABELS = ["F[1,5]", "F[2,16]", "F[2,23]", "F[3,4]", "F[4,89]"]
EUCLIDEAN = [-5, -1, -7, -3, -0.25, -6]


def anywhere(x, family="1L", **options):
    return pfjax.master_integrals(x, family, region="any", **options)


def test_a_point_of_another_region_names_the_argument():
    points = [X[0], PAPER_BASE, EUCLIDEAN]
    for precision in ("double", 12):
        assert pfjax.evaluate(points, "F[1,1]", precision).status.tolist() == [9, 0, 8]
        assert pfjax.evaluate(points, "F[1,1]", precision, region="decay").status.tolist() == [
            0,
            19,
            8,
        ]
    assert 'region="decay"' in Status.DECAY.description
    assert 'region="any"' in Status.EUCLIDEAN.description
    for region in ("any", "Decay", None):
        with pytest.raises(pfjax.InputError, match="region must"):
            pfjax.evaluate(X, region=region)


@pytest.mark.parametrize(
    ("family", "ordering"), [("1L", "2345"), ("1L^2", "3524"), ("mzz", "5243")]
)
def test_both_engines_agree_with_the_complex_path(family, ordering):
    options = {"ordering": ordering, "mu2": 0.3, "parity": -1}
    expected = anywhere(X[0], family, precision=24, **options).values
    for precision, limit in (("double", 1e-11), (24, 1e-23)):
        result = pfjax.master_integrals(
            X[0], family, precision=precision, region="decay", **options
        )
        assert distance(result.values, expected) < limit


def test_any_point_includes_production_and_its_spurious_zeros():
    for x in (GENERIC, PAPER_BASE):
        expected = pfjax.master_integrals(x, "1L", precision=24).values
        assert distance(anywhere(x, precision=24).values, expected) < 1e-23
    assert distance(anywhere(PAPER_BASE).values, expected) < 1e-15


@pytest.mark.parametrize("p1s", [-5, 5])
def test_the_bubble_at_any_point(p1s):
    orders = anywhere([p1s, *EUCLIDEAN[1:]], precision=24, mu2=2).values[:, 7]
    with mpmath.workdps(40):
        log = mpmath.log(2.5) - 1j * mpmath.pi * (p1s > 0)

        def bubble(eps):
            gammas = mpmath.gammaprod([1 + eps, 1 - eps, 1 - eps], [1 - 2 * eps])
            return gammas * mpmath.exp(eps * (mpmath.euler - log))

        assert distance(orders, mpmath.taylor(bubble, 0, 4)) < 1e-23


def test_a_true_singularity_is_named():
    points = [
        [0, -1, -7, -3, -2, -6],
        [-5, -1, 0, -3, -2, -6],
        [-5, 0, -7, -3, -2, -6],
        [np.nan] * 6,
    ]
    result = anywhere(points)
    names = ["MASS_NOT_POSITIVE", "SOFT_OR_COLLINEAR", "THRESHOLD", "NOT_FINITE"]
    assert [Status(code).name for code in result.status] == names
    assert np.isnan(result.values).all()


@settings(max_examples=10)
@given(st.sampled_from(ORDERINGS), st.sampled_from(LABELS), st.integers(0, 2))
def test_orderings_and_polynomials_hold_in_the_decay_region(ordering, label, k):
    odd = "tr5" in pfjax.charges(label) and np.linalg.det(np.eye(4)[np.argsort(list(ordering))]) < 0
    direct = pfjax.evaluate(permuted(X[k], ordering), label, region="decay").values * (-1) ** odd
    for spelling in (ordering, [ordering]):
        value = pfjax.evaluate(X[k], label, ordering=spelling, region="decay").values.ravel()
        assert distance(value, direct) < 1e-9
    assert distance(sums([pfjax.permute(label, ordering)], X[k], region="decay"), direct) < 1e-9


def test_few_four_jet_events_are_flagged_on_the_path_from_the_origin():
    x = decay_points(2000, seed=8)
    result = pfjax.evaluate(x, "cyclic", rescue=False, region="decay", tuned=False)
    assert np.mean(result.status != Status.OK) < 0.03


def test_no_decay_point_is_ok_and_wrong():
    x, exact = references.stored("decay")
    for rescue in (False, "double"):
        result = pfjax.evaluate(x, rescue=rescue, region="decay")
        good = result.status == Status.OK
        assert good.sum() >= 5 and (abs(result.values - exact) <= result.error)[good].all()
    assert np.median(relative_error(result.values, exact)[:4]) < 1e-12


@pytest.mark.slow
def test_the_compiled_kernel_and_its_derivatives(x64):
    f, step = pfjax.evaluator(LABELS, region="decay"), np.array([1, 0, 2, 0, -1, 1]) * 2.0**-30
    values, slopes = jax.jit(lambda x: jax.jvp(lambda x: f(x).values, (x,), (step,)))(X[0])
    here, ahead, behind = pfjax.evaluate(
        X[0] + np.outer([0, 1, -1], step), LABELS, 26, region="decay"
    ).values
    assert distance(values, here) < 1e-11
    with mpmath.workdps(40):
        assert distance(slopes * 2**30, (ahead - behind) * 2**29) < 1e-8
    tuned = pfjax.evaluate(X[0], LABELS, region="decay", tuned=True)
    assert distance(tuned.values, here) < 1e-11


def test_samples_tables_and_events(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    p = events.sample(5, region="decay")
    assert sampling.durham(p[:, 2:]).min() > 1e-3
    from_boson = np.concatenate([p[:, :1] + p[:, 1:2], p[:, 2:]], axis=1)
    boson = events.write(tmp_path / "z.lhe", from_boson, [23, 1, -1, 21, 21])
    boson.write_text(boson.read_text().replace("\n 1 -1 0 0", "\n 1 1 1 1"))
    leptons = events.write(tmp_path / "ee.lhe", p, events.DECAY_GLUONS)
    assert main(["sample", "--region=decay", "--count=5", "--output=x.csv"]) == 0
    expected = pfjax.evaluate(decay_points(5, 0), "F[4,89]", region="decay").values
    for name in ("x.csv", "z.lhe", "ee.lhe"):
        words = ["evaluate", name, "--functions=F[4,89]", "--mu2=mass", "--output=a.npz"]
        assert main([*words, "--region=decay"]) == 0
        assert distance(np.load("a.npz")["values"], expected) < 1e-9
    os.remove("a.npz")
    assert main(words) == 1 and "--region=decay" in capsys.readouterr().err
    leptons.write_text(leptons.read_text().replace(" 21 1 1 2", " 22 1 1 2", 1))
    summary = pfjax.evaluate_file(leptons, "a.npz", "F[4,89]", region="decay")
    assert summary.skipped == {"3 final partons instead of four": 1}
    assert not pfjax.evaluate_file(
        leptons, "a.npz", "F[4,89]", region="decay", photons=True
    ).skipped
