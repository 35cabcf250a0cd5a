"""Honesty of the error estimate, apart from convergence; `bench.stability` is the long version."""

import math

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from bench import limits
from bench.common import lhc_points, relative_error
from pfjax import Rung, Status
from pfjax._arithmetic.special import dilogarithm, log
from pfjax._basis import stored
from pfjax._kinematics.regions import PRODUCTION
from tests import references
from tests.support import PAPER_BASE, distance, independently


@pytest.fixture(scope="module")
def scan():
    return references.stored("scan")


def rungs(result):
    """The codes have no order, so their largest would hide a point that reached quad."""
    return set(map(Rung, result.rung))


@pytest.mark.parametrize("step", [100, pytest.param(1, marks=pytest.mark.slow)])
def test_the_stored_values_are_those_of_the_high_precision_engine(step):
    for name, points in list(references.samples().items())[::step]:
        x, stored = references.stored(name)
        np.testing.assert_allclose(x, points, 1e-9)
        assert distance(references.computed(name, x[::step]), stored[::step]) < 3e-16


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tolerance": 1e-11},
        {"tolerance": 1e-6},
        {"tolerance": 1e-3},
        {"rule": "gauss-legendre"},
    ],
    ids=str,
)
def test_no_point_is_ok_and_wrong(scan, options):
    x, exact = scan
    for rescue in (False, "double"):
        result = pfjax.evaluate(x, rescue=rescue, **options)
        good = result.status == Status.OK
        assert good.sum() >= (1 if options.get("tolerance") == 1e-11 and not rescue else 8)
        assert relative_error(result.values, exact)[good].max() <= options.get("tolerance", 1e-9)


def test_each_error_is_at_least_the_true_one(scan):
    x, exact = scan
    for rescue in (False, "double"):
        result = pfjax.evaluate(x, rescue=rescue)
        assert (abs(result.values - exact) <= result.error)[result.status == Status.OK].all()


@pytest.mark.parametrize("tolerance", [1e-9, 1e-3])
def test_the_estimate_keeps_its_margin_at_every_weight(scan, tolerance):
    """It is tuned to ten times the worst true error. Far less would fail at points not seen."""
    x, exact = scan
    result = pfjax.evaluate(x, tolerance=tolerance, rescue=False, tuned=False)
    shares = (abs(result.values - exact) / result.error)[result.status == Status.OK]
    weights = np.array([int(label[2]) for label in result.labels])
    for weight in (1, 2, 3, 4):
        assert 0.005 < shares[:, weights == weight].max() < 0.25, weight


@pytest.mark.parametrize(
    ("functions", "tolerance"),
    [
        ("all", 1e-9),
        pytest.param("cyclic", 1e-9, marks=pytest.mark.slow),
        pytest.param("all", 1e-6, marks=pytest.mark.slow),
    ],
)
def test_paths_from_waypoints_are_as_honest(functions, tolerance):
    x, exact = references.stored("scan", functions)
    for rescue in (False, "double"):
        result = pfjax.evaluate(x, functions, tolerance=tolerance, rescue=rescue, tuned=True)
        good = result.status == Status.OK
        assert good.sum() >= 12
        assert (abs(result.values - exact) <= result.error)[good].all()


@pytest.mark.slow
def test_an_evaluator_s_paths_from_waypoints_are_as_honest(x64):
    """Each channel must get its own states."""
    samples = (references.stored(name, "cyclic") for name in ("scan", "other channels"))
    x, exact = map(np.vstack, zip(*samples, strict=True))
    f = jax.jit(jax.vmap(pfjax.evaluator("cyclic", tuned=True))).lower(x)
    assert f"tensor<6x{len(stored.waypoints(PRODUCTION))}x" in f.as_text()
    result = jax.tree.map(np.asarray, f.compile()(x))
    good = result.status == Status.OK
    assert good.sum() >= 14 and good[-2:].all()
    assert (abs(result.values - exact) <= result.error)[good].all()


def test_closed_forms_alone_are_flagged_only_where_they_lose_digits():
    labels = ["F[1,5]", "F[2,22]", "F[2,23]"]
    hard = [limits.point("collinear: s23 -> 0", decade) for decade in (6, 9, 12, 14)]
    x = np.array([*lhc_points(5), *hard])
    result = pfjax.evaluate(x, labels, rescue=False)
    assert not result.status[:5].any()
    assert result.status[-1] == Status.UNSTABLE
    exact = independently(pfjax.evaluate, x, labels, 16).values.astype(complex)
    assert (abs(result.values - exact) <= result.error).all()


def test_hard_lhc_events_stay_in_double():
    x, exact = references.stored("hard events")
    result = pfjax.evaluate(x)
    assert not result.status.any()
    assert rungs(result) - {Rung.DOUBLE} == {Rung.FINE}
    assert (abs(result.values - exact) <= result.error).all()


def test_spurious_letters_keep_their_digits_at_large_rapidity():
    label = "G[4,124]"
    (x,), (exact,) = references.stored("large rapidity", label)
    assert relative_error(pfjax.evaluate(x, rescue="double")[label], exact) < 5e-14


def test_the_precision_levels_rescue_every_point_and_can_be_capped(scan):
    x, exact = scan
    x, exact = x[:27], exact[:27]
    results = [pfjax.evaluate(x, rescue=rescue) for rescue in (False, "double", True)]
    levels = [Rung.DOUBLE, Rung.FINE, Rung.DOUBLE_DOUBLE]
    assert list(map(rungs, results)) == [set(levels[:n]) for n in (1, 2, 3)]
    flagged = [np.sum(r.status == Status.UNSTABLE) for r in results]
    assert flagged[0] > flagged[1] > flagged[2] == 0
    assert relative_error(results[2].values, exact).max() < 1e-9


def test_ordinary_points_have_twelve_digits_and_are_seldom_flagged(scan):
    x, exact = scan
    assert np.median(relative_error(pfjax.evaluate(x[:13]).values, exact[:13])) < 1e-12
    result = pfjax.evaluate(lhc_points(2000, seed=2))
    assert np.mean(result.rung != Rung.DOUBLE) < 0.03
    assert rungs(result) == {Rung.DOUBLE, Rung.FINE}


def test_the_paper_s_base_point_is_ordinary(scan):
    result = pfjax.evaluate(PAPER_BASE, rescue=False)
    assert result.status == Status.OK
    assert distance(result.values, scan[1][0]) < 1e-11


_log_with_slope = jax.jit(jax.value_and_grad(log))


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 2))
def test_the_logarithm_is_good_to_rounding(x):
    with jax.enable_x64(True):
        value, slope = map(float, _log_with_slope(x))
    assert value == pytest.approx(math.log(x), rel=4e-16, abs=0)
    assert slope == pytest.approx(1 / x, rel=3e-16, abs=0)


@pytest.mark.parametrize("x", [0.0, -1.0, 1e-310, np.inf, np.nan])
def test_the_logarithm_of_a_bad_argument_is_nan(x):
    with jax.enable_x64(True):
        assert np.isnan(_log_with_slope(x)[0])


_with_slope = jax.jit(jax.value_and_grad(lambda z: dilogarithm(z, 1 - z)))


@given(
    st.floats(-1e30, 1 - 1e-9, allow_subnormal=False)
    | st.floats(-2, 0.99)
    | st.sampled_from([0.0, 0.5, -1.0, 1e-200])
)
def test_the_dilogarithm_is_good_to_rounding(z):
    with jax.enable_x64(True), mpmath.workdps(30):
        value, slope = map(float, _with_slope(z))
        assert value == pytest.approx(float(mpmath.polylog(2, z).real), rel=1e-15, abs=1e-300)
        assert slope == pytest.approx(float(-mpmath.log1p(-z) / z) if z else 1, rel=1e-14)
