"""`evaluate` and `master_integrals`: values, options, bad points and bad arguments."""

import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from pfjax import Status
from tests.support import (
    GENERIC,
    ORDERINGS,
    PAPER_BASE,
    box_with_bubble,
    distance,
    number,
    permuted,
    sums,
)

X = np.array(GENERIC, dtype=float)
BAD = [
    ([np.nan, 3, 2, -2, 7, -2], Status.NOT_FINITE),
    ([1, 3, np.inf, -2, 7, -2], Status.NOT_FINITE),
    ([0, 3, 2, -2, 7, -2], Status.MASS_NOT_POSITIVE),
    ([1, 3, 0, -2, 7, -2], Status.SOFT_OR_COLLINEAR),
    ([8, 12, 4, -4, 16, -4], Status.SOFT_OR_COLLINEAR),
    ([4, 8, 4, -4, 16, -4], Status.COPLANAR),
    ([4, 8, 4, -4, 16, -4 + 1e-15], Status.COPLANAR),
    ([1, 3, 2, -0.5, 7, -0.6], Status.POSITIVE_GRAM),
    ([1, 3, 2, 2, 7, 9], Status.WRONG_SIGNS),
    ([-1, -3, -2, -2, -7, -2], Status.EUCLIDEAN),
    ([6, 3, 1, 1, 1, 3], Status.DECAY),
    ([1, 10, -3, 4, 3, -2], Status.MASSIVE_LEG_INCOMING),
]


def test_public_names():
    names = """Estimates Evaluator EventArrays EventSummary FileError InputError LabelError
        MasterDefinition Monomials PfjaxError PrecisionError PrecisionWarning Result Rung Status
        Summary alphabet charges definition evaluate evaluate_file evaluator expand_master for_torch
        from_sympy identify_master invariants iter_events labels master_definition master_evaluator
        master_integrals monomials permute phase_space read_events reweight_file sample_momenta
        to_sympy"""
    assert pfjax.__all__ == names.split()
    assert all(callable(getattr(pfjax, name)) for name in pfjax.__all__)


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-9), ("quad", 1e-30)])
def test_masters_in_all_channels_in_one_batch(precision, limit):
    lines = Path(__file__).with_name("masters_extract.tsv").read_text().splitlines()
    rows = [line.split("\t") for line in lines if line[0] != "#"]
    result = pfjax.master_integrals([row[1:7] for row in rows[::3]], "zzz", precision=precision)
    assert result.values.shape == (14, 5, 86)
    assert not result.status.any()
    values = [result.values[k // 3, 4, int(row[7]) - 1] for k, row in enumerate(rows)]
    assert distance(values, [number(*row[8:]) for row in rows]) < limit


def test_weights_one_and_two_are_the_closed_forms():
    import flint

    from derivation import closed_forms

    x = pfjax.invariants(pfjax.sample_momenta(20, seed=4))[0] / 1e4
    with flint.ctx.workprec(200):
        exact = [
            list(map(complex, closed_forms.values([flint.acb(v) for v in point])))
            for point in x.tolist()
        ]
    assert distance(pfjax.evaluate(x).values[:, :36], exact) < 1e-12


def test_the_squared_family_is_a_product():
    one, two = (
        pfjax.master_integrals(GENERIC, name, precision=20).values.astype(complex)
        for name in ("1L", "1L^2")
    )
    assert (
        distance(two, np.array([np.convolve(one[:, 7], column)[:5] for column in one.T]).T) < 1e-14
    )
    assert (
        distance(
            sums([pfjax.expand_master("1L^2", 5, 4)], GENERIC, precision=20).astype(complex),
            two[4:, 4],
        )
        < 1e-10
    )


@pytest.mark.parametrize("precision", ["double", 16])
def test_bad_points_get_their_cause_and_spoil_no_other(precision):
    result = pfjax.evaluate([X, *(x for x, _ in BAD), X], "cyclic", precision)
    assert list(map(Status, result.status)) == [
        Status.OK,
        *(status for _, status in BAD),
        Status.OK,
    ]
    assert np.isnan(result.values[1:-1].astype(complex)).all()
    assert np.isnan(result.error[1:-1]).all()
    alone = pfjax.evaluate(X, "cyclic", precision).values
    assert (result.values[[0, -1]] == alone).all()


def test_bad_scales_and_parities_are_bad_points():
    result = pfjax.evaluate([X] * 4, "cyclic", mu2=[1, -1, np.nan, 1], parity=[1, 1, 1, 0])
    assert result.status.tolist() == [0, Status.BAD_SCALE, Status.BAD_SCALE, Status.BAD_PARITY]


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 17)])
def test_any_batch_shape(shape):
    result = pfjax.evaluate(np.broadcast_to(X, (*shape, 6)), "cyclic")
    assert result.values.shape == result.error.shape == (*shape, 158)
    assert np.shape(result.status) == np.shape(result["F[3, 14]"]) == shape


@given(st.floats(-200, 200), st.integers(0, 1000))
def test_mu2_divides_the_point(exponent, seed):
    x, mu2 = pfjax.invariants(pfjax.sample_momenta(1, seed))[0] / 1e4, 2.0 ** round(exponent)
    plain, scaled = pfjax.evaluate(x, "cyclic"), pfjax.evaluate(x * mu2, "cyclic", mu2=mu2)
    assert distance(scaled.values, plain.values) < 2e-9


def test_parity_flips_the_odd_functions():
    signs = [-1 if "tr5" in pfjax.charges(label) else 1 for label in pfjax.labels()]
    assert (pfjax.evaluate(X, parity=-1).values == pfjax.evaluate(X).values * signs).all()


@pytest.mark.parametrize("orderings", [["4253"], pytest.param(ORDERINGS, marks=pytest.mark.slow)])
def test_permute_agrees_with_the_permuted_point(orderings):
    labels = [*pfjax.labels()[:36], *pfjax.labels()[36::9], "F[3,4]", "F[4,113]"]
    polynomials = [pfjax.permute(label, ordering) for ordering in orderings for label in labels]
    expanded = sums(polynomials, GENERIC, precision=20).astype(complex).reshape(-1, len(labels))
    for ordering, expected in zip(orderings, expanded, strict=True):
        sign = round(np.linalg.det(np.eye(4)[[int(leg) - 2 for leg in ordering]]))
        direct = pfjax.evaluate(permuted(GENERIC, ordering), parity=sign)
        assert distance([direct[label] for label in labels], expected) < 1e-8, ordering
        assert distance(pfjax.evaluate(GENERIC, ordering=ordering).values, direct.values) < 1e-11


@pytest.mark.parametrize("ordering", ["2453", "2534", "3425", "3542", "4523"])
def test_masters_are_the_same_polynomials_in_every_channel(ordering):
    x, chosen = (
        permuted(GENERIC, ordering),
        [(o, m) for o in ("2345", "5432", "3524") for m in range(1, 87, 5)],
    )
    expanded = sums([pfjax.expand_master("zzz", m, 4, o) for o, m in chosen], x, precision=20)
    direct = {o: pfjax.master_integrals(x, "zzz", o).values[4] for o in ("2345", "5432", "3524")}
    assert distance(expanded.astype(complex), [direct[o][m - 1] for o, m in chosen]) < 1e-8


def test_a_subset_has_the_same_values_and_integrates_less():
    from pfjax._basis.quantities import functions
    from pfjax._basis.system import system

    assert distance(pfjax.evaluate(X, "cyclic")["F[4,7]"], pfjax.evaluate(X)["F[4,7]"]) < 1e-12
    sizes = [
        len(system(functions(selection).request, 0).components[3])
        for selection in ("F[4,7]", "cyclic", "all")
    ]
    assert 2 * sizes[0] < sizes[1] < sizes[2] / 4


def test_exact_inputs_and_the_most_digits():
    with mpmath.workdps(50):
        mixed = [mpmath.mpf(1) / 8, "0.895", Fraction(11, 13), "-1/3", 5, -0.75]
    result = pfjax.evaluate(mixed, ["F[1,1]", "F[1,3]", "F[2,3]", "F[4,1]"], 96)
    assert result.status == Status.OK
    assert isinstance(result["F[4,1]"], mpmath.mpc)
    with mpmath.workdps(110):
        s12 = mpmath.mpf("0.895")
        expected = [-mpmath.log(8), mpmath.log(s12), mpmath.polylog(2, 1 - 8 * s12)]
    assert distance(result.values[:3], expected) < 1e-96


def test_octuple_against_feynman_parameters_and_more_digits():
    octuple, more = (pfjax.evaluate(GENERIC, "cyclic", digits) for digits in ("octuple", 90))
    assert distance([octuple["F[4,87]"]], [box_with_bubble()]) < 1e-64
    assert distance(octuple.values, more.values) < 1e-64


def test_several_processes_give_the_same_digits():
    x = [GENERIC, PAPER_BASE, BAD[0][0]]
    one, two = (pfjax.evaluate(x, ["F[4,1]"], "quad", workers=n) for n in (1, 2))
    assert (one.values[:2] == two.values[:2]).all()
    assert two.status.tolist() == [0, 0, Status.NOT_FINITE]


def test_high_precision_workers_need_no_jax():
    code = "import sys, pfjax.precision._points; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_no_global_setting_changes(monkeypatch):
    import flint

    def settings():
        return mpmath.mp.prec, flint.ctx.prec, dict(jax.config.values), jax.numpy.zeros(1).dtype

    def failing(*_):
        raise KeyboardInterrupt

    pfjax.evaluate(X, "cyclic")
    before = settings()
    assert before[-1] == np.float32
    pfjax.evaluate(X, "cyclic", tolerance=1e-15)
    monkeypatch.setattr("pfjax.precision._forms.dlogs", failing)
    with pytest.raises(KeyboardInterrupt):
        pfjax.evaluate(X, "cyclic", "quad")
    assert settings() == before


def test_float32_is_warned_about():
    with pytest.warns(pfjax.PrecisionWarning, match="Pass float64"):
        pfjax.evaluate(X.astype(np.float32), "cyclic")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x": np.ones(5)}, r"\[\.\.\., 6\]"),
        ({"x": np.ones((5, 4))}, "pfjax.invariants"),
        ({"x": [[1, 2], [3]]}, "ragged"),
        ({"x": X * 1j}, "real numbers"),
        ({"x": [None] * 6}, "real number"),
        ({"x": ["1e999999999"] * 6}, "exponent"),
        ({"functions": ["F[3,32]"]}, r"own G\[3,32\]"),
        ({"functions": ["G[3,1]"]}, "unknown function"),
        ({"functions": []}, "at least one"),
        ({"functions": "cylic"}, "'cyclic'"),
        ({"precision": "single"}, "precision must"),
        ({"precision": 97}, "at most 96"),
        ({"tolerance": 1e-20}, "cannot hold"),
        ({"tolerance": np.nan}, "tolerance must"),
        ({"ordering": "1234"}, "permutation"),
        ({"mu2": 0}, "mu2 must"),
        ({"mu2": [1, 2]}, "mu2 has shape"),
        ({"parity": 2}, "parity must"),
        ({"rescue": "always"}, "rescue must"),
        ({"rule": "simpson"}, "rule must"),
        ({"workers": 0}, "workers must"),
    ],
)
def test_mistakes_name_their_cause(arguments, words):
    with pytest.raises(pfjax.PfjaxError, match=words):
        pfjax.evaluate(**{"x": X} | arguments)


@given(st.integers(0, 10**6))
def test_invariants_follow_the_conventions(seed):
    p = pfjax.sample_momenta(3, seed)
    x, parity = pfjax.invariants(p)
    pairs = np.concatenate([p[:, :1], p + np.roll(p, -1, axis=1)], axis=1)
    np.testing.assert_allclose(x, pairs**2 @ [1, -1, -1, -1], rtol=1e-9)
    assert (parity == np.sign(-np.linalg.det(p[:, :4]))).all()
    with pytest.raises(pfjax.InputError, match="do not add up"):
        pfjax.invariants(abs(p))


TABLE_DIGESTS = """
import hashlib, jax
from pfjax._engine import plan, rules
from pfjax._basis.quantities import functions
grids = [rules.grid_for(r, t, 9, n) for r in rules.RULES for t in (1e-9, 1e-6) for n in (0, 1)]
tables = [plan.plan(functions("all").request, (0,), plain).tables for plain in (False, True)]
for array in jax.tree.leaves([tables, *map(rules.nodes, grids)]):
    print(hashlib.sha256(array.tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_the_tables_do_not_depend_on_the_number_of_blas_threads():
    """Dask gives its workers one thread, and their results must equal the local ones."""
    one, two = (
        subprocess.check_output(
            [sys.executable, "-c", TABLE_DIGESTS], env=os.environ | {"OPENBLAS_NUM_THREADS": n}
        )
        for n in "12"
    )
    assert one and one == two
