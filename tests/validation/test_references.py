"""Validation against outside results; needs PFJAX_REFERENCE_DIR."""

import json
import re
from fractions import Fraction

import jax
import mpmath
import numpy as np
import pytest

import pfjax
from pfjax._cli.main import main
from pfjax._kinematics import mandelstam
from tests.support import (
    GENERIC,
    ORDERINGS,
    SIZES,
    box_with_bubble,
    distance,
    number,
    sums,
)
from tests.validation import tables
from tests.validation.tables import rows

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def points(shared):
    folder = shared / "reference"
    return tables.read_points(folder / "computed/points.tsv", folder / "published_points.tsv")


@pytest.fixture(scope="module")
def masters(shared):
    folder = shared / "reference"
    return tables.read_masters(*folder.glob("computed/*.gz"), folder / "published_masters.tsv")


@pytest.fixture(scope="module")
def remainders(shared):
    return json.loads((shared / "reference/vjj_remainders.json").read_text())["remainders"]


def mismatch(result, expected):
    assert result.status == pfjax.Status.OK
    return tables.mismatch(result.values, expected)


@pytest.mark.parametrize("family", SIZES)
def test_every_master_row_in_double(points, masters, family):
    of_family = {key: values for key, values in masters.items() if key[1] == family}
    assert len(of_family) >= 16 + 23
    for (point, _, ordering), expected in of_family.items():
        assert mismatch(pfjax.master_integrals(points[point], family, ordering), expected) < 1e-9, (
            point
        )


@pytest.mark.parametrize("family", SIZES)
def test_every_point_in_quad(points, masters, family):
    for point, x in points.items():
        result = pfjax.master_integrals(x, family, precision="quad")
        assert mismatch(result, masters[point, family, "2345"]) < 1e-30, point


def dilogarithm_7():
    """F[2,7] at GENERIC, from its closed form in the paper."""
    ratio = GENERIC[5] / GENERIC[2]
    with mpmath.workdps(80):
        x = mpmath.mpf(ratio.numerator) / ratio.denominator
        return mpmath.polylog(2, x) + (mpmath.log(-x) + 1j * mpmath.pi) * mpmath.log(1 - x)


def test_the_published_functions_are_themselves_off_in_digit_61(shared):
    """This is why octuple is held to 59 digits against them, and to 64 against closed forms."""
    table = rows(shared / "reference/published_cyclic_functions.tsv")
    published = {r["function"]: number(r["real"], r["imag"]) for r in table}
    for label, exact in {"F[2,7]": dilogarithm_7(), "F[4,87]": box_with_bubble()}.items():
        assert 1e-61 < distance([published[label]], [exact]) < 1e-60
        assert distance(pfjax.evaluate(GENERIC, label, "octuple").values, [exact]) < 1e-64


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-11), ("octuple", 1e-59)])
def test_published_cyclic_functions(shared, precision, limit):
    table = rows(shared / "reference/published_cyclic_functions.tsv")
    result = pfjax.evaluate(GENERIC, "cyclic", precision)
    assert sorted(r["function"] for r in table) == sorted(result.labels)
    expected = [number(r["real"], r["imag"]) for r in table]
    assert distance([result[r["function"]] for r in table], expected) < limit


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-9), ("quad", 1e-30)])
def test_functions_equal_the_masters_that_define_them(points, masters, precision, limit):
    for point in (
        "generic",
        "base",
        "lhc_gev",
        "hidden",
        "regge",
        "soft",
        "coplanar",
        "near_spurious",
    ):
        result, values, expected = pfjax.evaluate(points[point], precision=precision), [], []
        for label in pfjax.labels()[36:]:
            terms = pfjax.definition(label).items()
            if all((point, family, ordering) in masters for (family, ordering, _), _ in terms):
                with mpmath.workdps(60):
                    total = (
                        c.numerator * masters[point, f, o][int(label[2]), m - 1] / c.denominator
                        for (f, o, m), c in terms
                    )
                    expected.append(sum(total))
                values.append(result[label])
        assert result.status == 0
        assert len(values) >= (820 if point == "generic" else 100)
        assert distance(values, expected) < min(limit, 1e-10 if point == "generic" else 1), point


def test_expansions_give_every_master_in_every_ordering(masters):
    polynomials, expected = [], []
    for family in SIZES:
        for ordering in ORDERINGS:
            for (order, master), value in masters["generic", family, ordering].items():
                polynomials.append(pfjax.expand_master(family, master + 1, order, ordering))
                expected.append(complex(value))
    assert len(expected) == 5 * 24 * 248
    assert distance(sums(polynomials, GENERIC), expected) < 1e-8
    used = {
        factor.split("^")[0] for name in set().union(*polynomials) for factor in name.split("*")
    }
    assert used >= set(pfjax.labels())


def remainder_error(remainders, value_of):
    with mpmath.workdps(60):
        sums = [
            sum(number(*c) * value_of(name) for name, c in remainder["terms"])
            for remainder in remainders
        ]
    assert len(sums) == 25
    return distance(sums, [number(*remainder["target"]) for remainder in remainders])


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-9), ("quad", 1e-26)])
def test_remainders_through_monomials(remainders, precision, limit):
    names = sorted({name for remainder in remainders for name, _ in remainder["terms"]})
    values = dict(
        zip(names, pfjax.monomials(names)(GENERIC, precision).values.tolist(), strict=True)
    )
    assert remainder_error(remainders, values.get) < limit


def test_remainders_through_compat(remainders):
    from pfjax.compat import PentagonMonomial, evaluate_pentagon_functions
    from tests.test_compat import lips_point

    monomials = {
        name: PentagonMonomial(name.encode() + b"\n")
        for remainder in remainders
        for name, _ in remainder["terms"]
    }
    labels = {
        element for monomial in monomials.values() for element in monomial.distinct_elements()
    }
    values = evaluate_pentagon_functions(
        labels, lips_point(GENERIC, parity=1), pentagon_function_set="m1"
    )
    assert remainder_error(remainders, lambda name: monomials[name].subs(values)) < 1e-9


@pytest.mark.parametrize(
    ("name", "read", "count"),
    [
        ("madgraph_z_0to2j.lhe.gz", 10000, 1632),
        ("powheg_zj_nlo.lhe", 100, 100),
        ("jhugen_hjj.lhe", 100, 100),
    ],
)
def test_real_event_files(shared, tmp_path, capsys, name, read, count):
    assert main(["evaluate", str(shared / "events" / name), f"--output={tmp_path / 'z.npz'}"]) == 0
    assert f"read {read}, evaluated {count}," in capsys.readouterr().out
    with np.load(tmp_path / "z.npz") as data:
        assert data["values"].shape == (count, 856)
        assert np.isfinite(data["values"]).all()
        assert not data["status"].any()
        if name.startswith("jhugen"):  # the quarks from W decays belong to the Higgs boson
            np.testing.assert_allclose(data["points"][:, 0], 125.0**2, rtol=1e-6)


@pytest.mark.parametrize("family", SIZES)
def test_every_point_to_24_digits(points, masters, family):
    results = {name: pfjax.master_integrals(x, family, precision=24) for name, x in points.items()}
    for point, result in results.items():
        assert mismatch(result, masters[point, family, "2345"]) < 1e-23, point
    assert sum(r.rung == pfjax.Rung.DOUBLE_DOUBLE for r in results.values()) >= len(points) / 2


def rescued_under_jit(points, masters, family):
    """Return the worst error and the rungs, at the points that are made of doubles."""
    names = [name for name, x in points.items() if all(float(a) == a for a in x)]
    f = jax.jit(pfjax.master_evaluator(family, rescue=True))
    result = jax.tree.map(np.asarray, f(np.array([points[name] for name in names], float)))
    assert not result.status.any()
    each = zip(result.values, (masters[name, family, "2345"] for name in names), strict=True)
    return max(tables.mismatch(*pair) for pair in each), result.rung


def test_every_point_of_doubles_under_jit(points, masters, x64):
    worst, rungs = rescued_under_jit(points, masters, "zzz")
    assert worst < 1e-9 and pfjax.Rung.DOUBLE_DOUBLE in rungs


def test_the_masters_are_defined_as_published(shared):
    rows = (shared / "facts/masters.tsv").read_text().splitlines()[1:]
    assert len(rows) == 248
    for family, master, denominators, numerator in (row.split("\t") for row in rows):
        ours = pfjax.master_definition(family, int(master))
        momenta = [ours.family_momenta[int(j) - 1] for j in denominators.split()]
        assert list(ours.propagators) == momenta
        theirs = pfjax.to_sympy(re.sub(r"sqrtD3_(\d)", r"sqrtG3[\1]", numerator))
        difference = pfjax.to_sympy(ours.numerator) - theirs
        names = sorted(map(str, difference.free_symbols))
        values = {name: Fraction(k + 2, 3 * k + 11) for k, name in enumerate(names)}
        values |= mandelstam.invariants(GENERIC)
        assert difference.subs({pfjax.to_sympy(name): x for name, x in values.items()}) == 0
