"""The published amplitudes against outside results and their own laws; needs the clone."""

import json
from math import pi

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import zeta

import pfjax
from bench import events
from bench.common import misses
from bench.events import DECAY_GLUONS, DECAY_QUARKS, W_GLUONS, Z_QUARKS
from tests import feynman, readers
from tests.support import antiparticles, distance, independently, number, published_order

pytestmark = pytest.mark.slow

P, JETS = events.sample(3, seed=2), events.sample(3, seed=2, region="decay")
CASES = [(P, W_GLUONS), (P, Z_QUARKS), (JETS, DECAY_GLUONS), (JETS, DECAY_QUARKS)]
MU2 = 91.188**2


def at_rows(vjj, table, rows, **options):
    legs = {}
    for leg in table("points"):
        legs.setdefault(leg["point"], []).append([leg[name] for name in ("E", "px", "py", "pz")])
    pdg = [list(map(int, row["pdg"].split())) for row in rows]
    mu2 = [float(row.get("mu", 100)) ** 2 for row in rows]
    h = vjj.hard([legs[row["point"]] for row in rows], pdg, mu2, tuned=False, **options)
    assert not h.status.any()
    return h


@pytest.mark.parametrize(("precision", "limit"), [("double", 1e-7), ("quad", 1e-28)])
def test_the_published_remainders(vjj, shared, table, precision, limit):
    momenta = json.loads((shared / "amplitudes/published_point.json").read_text())["momenta"]
    by_partial = {name: vjj.remainders(momenta, name, 1, precision) for name in vjj.partials}
    rows = [row for row in table("published_remainders") if row["loops"] != "0"]
    values = [by_partial[row["partial"]][f"R{row['loops']}[{row['nf_power']}]"] for row in rows]
    assert len(rows) == 25
    assert distance(values, [number(row["re"], row["im"]) for row in rows]) < limit


def test_born_values_against_madgraph(vjj, table):
    rows = table("born")
    born = at_rows(vjj, table, rows)["born"]
    np.testing.assert_allclose(born, [float(row["value"]) for row in rows], 1e-10)


def test_hard_functions_against_mcfm_and_the_table(vjj, table):
    rows = table("hard")
    h = at_rows(vjj, table, rows, tolerance=1e-8)
    places = {(row["pdg"], row["point"], row["mu"]): k for k, row in enumerate(rows)}
    np.testing.assert_allclose(h["born_leading"], [float(r["born_leading"]) for r in rows], 1e-8)
    for row in rows + table("h1_mcfm"):
        k, names = places[row["pdg"], row["point"], row["mu"]], [n for n in row if n[0] == "H"]
        parts = [h[f"{name[:2]}[{name[3]}]"][k] for name in names]
        assert distance(parts, [float(row[name]) for name in names]) < 1e-8


@pytest.mark.parametrize(("p", "pdg"), CASES)
def test_the_dependence_on_the_scale(vjj, p, pdg):
    n, log = 5 / 3, 1.7
    b0, b1 = 11 / 3 - 2 * n / 3, 34 / 3 - 13 * n / 3
    quark = 7 * zeta(3) / 4 + 409 / 864 - 11 * pi**2 / 96 + n * (pi**2 / 48 - 25 / 216)
    gluon = zeta(3) / 2 + 5 / 12 + 11 * pi**2 / 144 - n * (pi**2 / 72 + 89 / 108) + 5 * n**2 / 27
    s = 2 * quark + 2 * (gluon if 21 in pdg else quark)
    low, high = (vjj.hard(p, pdg, MU2 * np.exp(step), tolerance=1e-7) for step in (0, log))
    shift = 3 * b0 * log * (low["H1"] + b0 * log) + (2 * b1 + 4 * s) * log
    assert distance(high["H1"], low["H1"] + 2 * b0 * log) < 1e-7
    assert distance(high["H2"], low["H2"] + shift) < 1e-6
    np.testing.assert_allclose(low["born"], [feynman.born(event, pdg) for event in p], 1e-10)


@pytest.mark.parametrize("decay", [False, True])
@pytest.mark.parametrize("partial", ["gluonspm", "gluonsmp", "quarkspm", "quarksmp"])
def test_the_reflection(vjj, partial, decay):
    """A mirror exchanges the two kinds of spinors, up to phases that cancel against the tree."""
    p = published_order((JETS if decay else P)[0], decay) / 100
    r = vjj.remainders([p, p[[3, 2, 1, 0, 5, 4]] * [1, 1, -1, 1]], partial, 1, precision=12)
    assert distance(r.values[0, 1:], r.values[1, 1:]) < 1e-11
    assert distance(abs(r.values[:1, 0]), abs(r.values[1:, 0])) < 1e-11


@pytest.mark.parametrize(("p", "pdg"), CASES)
def test_rotations_boosts_and_cp_but_not_parity(vjj, p, pdg):
    turned = np.insert(Rotation.from_rotvec([1, 2, 3]).apply(p[0, :, 1:]), 0, p[0, :, 0], axis=1)
    boosted, mirrored = events.boosted(p[0], np.array([3, 1, -1, 2])), p[0] * [1, -1, -1, -1]
    codes = [pdg] * 3 + [antiparticles(pdg), pdg]
    h = vjj.hard([p[0], turned, boosted, mirrored, mirrored], codes, MU2, tolerance=1e-7)
    np.testing.assert_allclose(h.values[1:4], h.values[[0] * 3], 1e-6)
    # In a decay every invariant is positive, so the loops of one quark line share one phase.
    assert (abs(h["H1"][4] - h["H1"][0]) > 1e-5) == (pdg != DECAY_GLUONS)


@pytest.mark.parametrize("pdg", [W_GLUONS, Z_QUARKS], ids=str)
def test_no_event_is_ok_and_wrong_near_the_limits(vjj, pdg):
    p = np.array([events.near(name, 2 + k % 3, 1) for k, name in enumerate(events.LIMITS)][::2])
    exact = independently(vjj.hard, p, pdg, MU2, precision=7).values.astype(float)
    for rescue in (False, "double"):
        h = vjj.hard(p, pdg, MU2, rescue=rescue)
        good = h.status == pfjax.Status.OK
        assert good.sum() >= 2
        assert misses(h.values, exact)[good].max() <= 1e-4


@pytest.mark.parametrize(("name", "count"), [("wp_2j", 1000), ("z_0to2j", 1632)])
def test_real_event_files(vjj, shared, tmp_path, name, count):
    source, output = shared / f"events/madgraph_{name}.lhe.gz", tmp_path / "out.lhe"
    assert pfjax.reweight_file(source, vjj, output).statuses == {pfjax.Status.OK: count}
    ratios = np.array([w["pfjax_2loop"] / w[""] for w in readers.agreed_weights(output)])
    assert np.isfinite(ratios).all() and np.sum(ratios != 1) == count


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("madgraph_ee_uugg.lhe.gz", 150),
        ("powheg_wj_ckm.lhe.gz", 200),
        ("powheg_zj_nlo.lhe", 100),
        ("powheg_zj_minnlo.lhe.gz", 49),
        ("madgraph_z_fxfx.lhe.gz", 1555),
    ],
)
def test_other_generators_files(toy, shared, tmp_path, name, count):
    source, output = shared / "events" / name, tmp_path / "out.lhe"
    refused = {pfjax.Status.NEGATIVE_ENERGY: 1} if "fxfx" in name else {}
    statuses = pfjax.reweight_file(source, toy, output).statuses
    assert statuses == {pfjax.Status.OK: count} | refused
    for old, new in zip(readers.by_pylhe(source), readers.agreed_weights(output), strict=True):
        assert old.items() <= new.items() and len(new) == len(old) + 3
