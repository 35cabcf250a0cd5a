"""Events as generators write them: masses, photons, decays, scales, and files in parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from pfjax._cli.main import main
from tests._formats.test_readers import EVENTS, MOMENTA, read

METRIC = np.array([1, -1, -1, -1])
P = MOMENTA[0]


def event(rows, scale=100.0, form=".16E"):
    """Rows of (code, status, mother, momentum, mass)."""
    lines = [
        f"{code} {status} {mother} 0 0 0 "
        + " ".join(f"{v:{form}}" for v in (*p[1:], p[0], mass, 0, 9))
        for code, status, mother, p, mass in rows
    ]
    return "\n".join(["<event>", f"{len(rows)} 1 1.0 {scale} 0.007 0.118", *lines, "</event>\n"])


def file(*events, header=""):
    return f"<LesHouchesEvents>\n{header}<init>\n</init>\n{''.join(events)}</LesHouchesEvents>\n"


def simple(p, codes=(24, 21, 21), masses=(0, 0, 0, 0), boson_mass=80.379):
    rows = [(2, -1, 0, -p[3], masses[2]), (-1, -1, 0, -p[4], masses[3])]
    return rows + [
        (code, 1, 1, momentum, mass)
        for code, momentum, mass in zip(codes, p, (boson_mass, *masses[:2]), strict=False)
    ]


def with_masses(p, masses):
    """Give the partons masses; each pair keeps its sum, and its axis in its rest frame."""
    p = p.copy()
    for k, (m, n) in zip((1, 3), np.reshape(masses, (2, 2)), strict=True):
        total, s = p[k] + p[k + 1], (p[k] + p[k + 1]) ** 2 @ METRIC
        speed = np.sqrt((s - (m + n) ** 2) * (s - (m - n) ** 2)) / s
        p[k] = total * (s + m * m - n * n) / (2 * s) + speed * (p[k] - total / 2)
        p[k + 1] = total - p[k]
    return p


@given(st.integers(0, 1000), st.lists(st.sampled_from([0.33, 0.75, 1.5]), min_size=4, max_size=4))
def test_shower_masses_are_taken_off_again(seed, masses):
    p = pfjax.sample_momenta(1, seed)[0]
    heavy = with_masses(p, masses)
    np.testing.assert_allclose(heavy[1:] ** 2 @ METRIC, np.square(masses), rtol=1e-5)
    block, summary = read(file(event(simple(heavy, masses=masses))))
    np.testing.assert_allclose(block.points[0], pfjax.invariants(p)[0], rtol=1e-10)
    assert "made massless" in str(summary)


def test_heavier_partons_need_max_mass():
    masses = (4.75, 4.75, 0, 0)
    for listed in (masses, (0, 0, 0, 0)):
        content = file(event(simple(with_masses(P, masses), (24, 5, -5), listed)))
        block, summary = read(content)
        assert block is None and "--max_mass=1.7" in str(summary)
        np.testing.assert_allclose(read(content, max_mass=5)[0].points[0], pfjax.invariants(P)[0])


@pytest.mark.parametrize("form", [".16E", ".10E", ".7E", ".4f"])
def test_a_photon_is_no_massive_leg_but_a_light_boson_is(form):
    for mass, skipped in ((1e-9, 200), (3.0, 0)):
        events = (
            event(simple(p, (22, 21, 21), boson_mass=mass), form=form)
            for p in pfjax.sample_momenta(200, mass=mass)
        )
        summary = read(file(*events))[1]
        assert summary.skipped.total() == skipped
        assert all("p1 is massless" in cause for cause in summary.skipped)


def test_invariants_give_a_photon_no_mass():
    x = pfjax.invariants(pfjax.sample_momenta(200, mass=1e-12))[0]
    assert not x[:, 0].any()


@pytest.mark.parametrize("codes", [(24, 22, 21), (24, 22, 22)])
@pytest.mark.quick
def test_photons_count_as_legs_when_asked(codes, tmp_path, capsys):
    path = tmp_path / "w.lhe"
    path.write_text(file(event(simple(P, codes))))
    assert "--photons" in str(read(path.read_text())[1])
    assert main(["evaluate", str(path), "--functions=F[1,1]", "--photons"]) == 0
    assert f"p1s={pfjax.invariants(P)[0][0]}" in capsys.readouterr().out


def test_photons_from_a_decay_belong_to_p1():
    rows = simple(P)
    rows[2] = (25, 2, 1, P[0], 80.379)
    rows += [(22, 1, 3, P[0] / 2, 0)] * 2
    np.testing.assert_allclose(
        read(file(event(rows)), photons=True)[0].points[0], pfjax.invariants(P)[0]
    )


@pytest.mark.parametrize(("code", "status"), [(22, -9), (23, -2), (24, 3)])
def test_only_status_2_is_a_decay(code, status):
    rows = [(code, status, 0, P[0], 0), *simple(P)]  # the mother of the three final particles
    np.testing.assert_allclose(read(file(event(rows)))[0].points[0], pfjax.invariants(P)[0])


def test_any_colourless_decay_belongs_to_p1_and_a_coloured_one_is_skipped():
    rows = simple(P)
    rows[2] = (9000005, 2, 1, P[0], 80.379)
    decayed = [*rows, (5, 1, 3, P[0] / 2, 0), (-5, 1, 3, P[0] / 2, 0)]
    np.testing.assert_allclose(read(file(event(decayed)))[0].points[0], pfjax.invariants(P)[0])
    top = [
        *simple(P)[:2],
        (6, 2, 1, P[0] + P[1], 173),
        (24, 1, 3, P[0], 80.379),
        (5, 1, 3, P[1], 0),
    ]
    block, summary = read(file(event([*top, (1, 1, 1, P[2], 0)])))
    assert block is None and "decay of a top quark" in str(summary)


def test_an_undefined_scalup_is_no_scale():
    content = file(*(event(simple(P), scale) for scale in (-1.0, 50.0, 0.0)))
    block, summary = read(content, mu2="event")
    assert (block.event.tolist(), block.mu2.tolist()) == ([1], [2500.0])
    assert "2 skipped: SCALUP is undefined" in str(summary)
    assert len(read(content, mu2="mass")[0].event) == 3


def test_powheg_s_scalup_is_warned_about():
    content = file(event(simple(P)), header="<!--\nfile generated with POWHEG-BOX-V2\n-->\n")
    with pytest.warns(UserWarning, match="POWHEG") as caught:
        assert "POWHEG" in str(read(content, mu2="event")[1])
    assert caught[0].filename.endswith("test_readers.py")
    assert not read(content, mu2="ht/2")[1].notes


@pytest.mark.parametrize(("end", "events"), [(-20, [0, 1, 2, 3, 4, 5]), (-200, [0, 1, 3, 4, 5])])
def test_a_part_that_is_cut_off_is_noted(end, events):
    block, summary = read(EVENTS[:end] + EVENTS)
    assert block.event.tolist() == events
    assert "is cut off: it has no closing tag" in str(summary)
    assert not read(EVENTS + EVENTS)[1].notes


def test_many_events_come_in_order_whatever_lies_among_them():
    momenta = pfjax.sample_momenta(1500)
    events = [event(simple(p)) for p in momenta]
    events[700] = events[700].replace("E+0", "D+0")
    events[3] = events[3].replace("\n24 ", "\n21 ")
    block, summary = read(file(*events))
    kept = np.delete(np.arange(1001), 3)
    assert (block.event.tolist(), summary.read) == (kept.tolist(), 1500)
    assert (block.points == pfjax.invariants(momenta[kept])[0]).all()
    assert list(summary.first_skipped.values()) == [4 + 3 * 8]
