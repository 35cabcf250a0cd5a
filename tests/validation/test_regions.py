"""The decay region and `region="any"` against outside values; needs PFJAX_REFERENCE_DIR."""

import pytest

import pfjax
from tests.support import ORDERINGS, SIZES, distance, sums
from tests.validation.tables import mismatch, read_masters, read_points

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def points(shared):
    return read_points(*shared.glob("reference/*/points.tsv"))


@pytest.fixture(scope="module")
def masters(shared):
    return read_masters(*shared.glob("reference/regions/*.gz"))


@pytest.mark.parametrize("family", SIZES)
@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-9), ("quad", 1e-30)])
def test_every_decay_row(points, masters, family, precision, limit):
    for point in (name for name in points if name.startswith("decay")):
        orderings = [o for o in ORDERINGS if (point, family, o) in masters]
        result = pfjax.master_integrals(points[point], family, orderings, precision, region="decay")
        assert result.status == 0
        for values, ordering in zip(result.values, orderings, strict=True):
            assert mismatch(values, masters[point, family, ordering]) < limit, (point, ordering)


def test_expansions_give_every_master_in_every_ordering(points, masters):
    rows = [
        (pfjax.expand_master(family, master + 1, order, ordering), complex(value))
        for family in SIZES
        for ordering in ORDERINGS
        for (order, master), value in masters["decay", family, ordering].items()
    ]
    polynomials, expected = zip(*rows, strict=True)
    assert len(expected) == 5 * 24 * 248
    assert distance(sums(polynomials, points["decay"], region="decay"), expected) < 1e-8


@pytest.mark.parametrize(
    ("point", "family", "limit"),
    [("spacelike", family, 1e-30) for family in SIZES]
    + [("euclidean", family, 1e-28) for family in SIZES if family != "1L"],
)
def test_any_point(points, masters, family, point, limit):
    result = pfjax.master_integrals(points[point], family, precision="quad", region="any")
    assert result.status == 0 and mismatch(result.values, masters[point, family, "2345"]) < limit
