"""Which events get the correction, at which scale, and what users are warned of."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import pfjax
from bench.events import DECAY_GLUONS, DECAY_QUARKS, boosted, from_numbers
from pfjax._kinematics.fourvectors import square
from pfjax.amplitudes._physics import coupling
from tests import readers
from tests._events.test_points import with_masses
from tests.generators import (
    JETS,
    MZ2,
    W_GLUONS,
    Z_GLUONS,
    P,
    Particle,
    card,
    event,
    file,
    legs,
    with_resonance,
)


def series(h, alpha_s):
    a = alpha_s * 3 / (4 * np.pi)
    return 1 + np.cumsum([a * h["H1"], a * a * h["H2"]])


@pytest.mark.parametrize("generator", [0.13, -1.0, 0.0])
def test_the_generator_s_coupling_is_exchanged(toy, reweighted, generator):
    content, running = file(event(alpha_s=generator)), coupling.alpha_s(MZ2 / 4, 0.118)
    loops = series(toy.hard(P, W_GLUONS, MZ2 / 4), running)
    tree = 2 * (running / generator) ** 2 if generator > 0 else 2
    arrays, summary = reweighted(content, mu2=MZ2 / 4)
    np.testing.assert_allclose(arrays["tree_weight"], tree, 1e-14)
    np.testing.assert_allclose(arrays["reweighted"][0], tree * loops, 1e-11)
    assert ("AQCDUP" in str(summary)) == (generator <= 0)
    arrays, summary = reweighted(content, mu2=MZ2 / 4, keep_coupling=True)
    np.testing.assert_allclose(arrays["reweighted"][0], 2 * loops, 1e-11)
    assert arrays["tree_weight"] == 2 and not summary.notes


@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_colliding_leptons_default_to_their_energy(reweighted, seed):
    turned = np.insert(Rotation.random(rng=seed).apply(JETS[:, 1:]), 0, JETS[:, 0], axis=1)
    content = file(event(legs(DECAY_GLUONS, turned)), event())
    half_ht = [np.hypot(p[2:, 1], p[2:, 2]).sum() / 2 for p in (turned, P)]
    expected = [square(JETS[0] + JETS[1]), half_ht[1] ** 2]
    np.testing.assert_allclose(reweighted(content)[0]["mu2"], expected)
    np.testing.assert_allclose(reweighted(content, mu2="ht/2")[0]["mu2"], np.square(half_ht))


def test_mur_comes_before_scalup(reweighted):
    tags = [
        '<scales muf="5" mur="70" mups="20"></scales>\n',
        "<scales\n mur=' 0.8D+02' />\n",
        "<scales mur='-1'/>\n",
        "<!-- <scales mur='70'/> -->\n<scales pt_mur='70'/>\n",
    ]
    arrays, _ = reweighted(file(*(event(scale=20, tags=text) for text in tags)), mu2="event")
    assert arrays["mu2"].tolist() == [4900, 6400, 400, 400]


@pytest.mark.parametrize(
    ("mixed", "diagonal"),
    [
        ([2, -3, -11, 12, 21, 21], W_GLUONS),
        ([21, 5, 11, -12, 4, 21], [21, 1, 11, -12, 2, 21]),
        ([2, 2, -11, 12, 3, 2], [2, 2, -11, 12, 1, 2]),
        ([2, 3, -11, 12, 3, 3], [2, 1, -11, 12, 1, 1]),
        ([2, 1, -11, 12, 3, 1], [2, 3, -11, 12, 1, 3]),
        ([4, -1, -11, 12, 2, -2], [2, -1, -11, 12, 4, -4]),
    ],
)
def test_ckm_mixing_cancels(toy, reweighted, mixed, diagonal):
    arrays, summary = reweighted(file(event(legs(mixed))), mu2=MZ2)
    expected = 2 * series(toy.hard(P, diagonal, MZ2), 0.118)
    np.testing.assert_allclose(arrays["reweighted"][0], expected, 1e-11)
    assert arrays["pdg"].tolist() == [mixed] and "CKM" in str(summary)


@pytest.mark.parametrize(
    ("boson", "pdg"),
    [(23, [2, 2, -12, 12, 2, 2]), (24, W_GLUONS), (-24, [1, 21, 11, -12, 2, 21])],
)
def test_an_undecayed_boson_gets_the_mean_over_the_sphere(toy, reweighted, boson, pdg):
    total, six = P[2] + P[3], legs(pdg)
    content = file(event([*six[:2], six[4], Particle(boson, 1, 1, total, 85), six[5]]))
    arrays, _ = reweighted(content, mu2=MZ2)
    cosines, weights = np.polynomial.legendre.leggauss(3)
    cosine, phi = (a.ravel() for a in np.meshgrid(cosines, 0.1 + np.arange(5) * 2 * np.pi / 5))
    sine = np.sqrt(1 - cosine**2)
    at_rest = (
        85 / 2 * np.column_stack([1 + 0 * phi, sine * np.cos(phi), sine * np.sin(phi), cosine])
    )
    p = np.repeat(P[None], len(phi), axis=0)
    p[:, 2] = boosted(at_rest, total)
    p[:, 3] = total - p[:, 2]
    h = toy.hard(p, pdg, MZ2)
    mean = np.average(h.values[:, 2:], axis=0, weights=np.tile(weights, 5) * h["born_leading"])
    np.testing.assert_allclose(arrays["values"][0, 2:], mean, 1e-9)
    assert arrays["undecayed"].tolist() == [True]


def _taus():
    heavy = with_masses(P[[0, 2, 3, 4, 5]], [1.777, 1.777, 0, 0])[1:3]
    return legs([2, -2, -15, 15, 21, 21], [*P[:2], *heavy, *P[4:]], mass=[0, 0, 1.777, 1.777, 0, 0])


def _decayed_taus():
    particles = _taus()
    tau, particles[3] = particles[3].momentum, particles[3]._replace(status=2)
    return [*particles, *(Particle(code, 1, 4, tau / 3) for code in (16, 1, -2))]


def _radiating(beams, mother, lost):
    """Electrons that have radiated, with the incoming ones listed before or after that."""
    particles = legs(DECAY_GLUONS, JETS)
    photons = [Particle(22, 1, mother, JETS[k] / 50) for k in range(2)]
    particles[:2] = [p._replace(momentum=p.momentum * (1 + lost / 50)) for p in particles[:2]]
    return [*particles, *photons, *[Particle(11, -9, 0, JETS[0] * 1.02)] * beams]


SUPPORTED = {
    "taus": (_taus(), legs(Z_GLUONS), "tau leptons are taken as massless"),
    "decayed taus": (_decayed_taus(), legs(Z_GLUONS), "before their decays"),
    "remnants": (_radiating(1, 9, 0), legs(DECAY_GLUONS, JETS), "no part of the hard process"),
    "no beams": (_radiating(0, 1, 0), legs(DECAY_GLUONS, JETS), "no part of the hard process"),
    "collinear": (_radiating(0, 1, 1), legs(DECAY_GLUONS, JETS), "out of the incoming momenta"),
    "a copy of the Z": (
        with_resonance(with_resonance(legs(Z_GLUONS), 23, [2, 3]), 23, [6]),
        legs(Z_GLUONS),
        "1 OK",
    ),
}


@pytest.mark.parametrize("case", SUPPORTED)
def test_reweighted_like_the_plain_event(reweighted, case):
    particles, plain, words = SUPPORTED[case]
    arrays, summary = reweighted(file(event(particles)), mu2="mass")
    expected = reweighted(file(event(plain)), mu2="mass")[0]["reweighted"]
    np.testing.assert_allclose(arrays["reweighted"], expected, 1e-9)
    assert words in str(summary) and (expected != 2).all()


FOUR_JETS, W_QUARKS = legs(DECAY_QUARKS, JETS), legs([2, -2, -11, 12, 1, -2])
REFUSED = [
    (with_resonance(FOUR_JETS, 25, [2, 3, 4, 5]), "Higgs boson"),
    (with_resonance(with_resonance(FOUR_JETS, 25, [2, 3]), 23, [4, 5, 6]), "Higgs boson"),
    (with_resonance(legs([2, -2, -11, 11, 5, -5]), 25, [4, 5]), "Higgs boson"),
    (with_resonance(legs(Z_GLUONS), 25, [2, 3]), "Higgs boson"),
    (with_resonance(with_resonance(W_QUARKS, 24, [2, 3]), -24, [4, 5]), "second boson"),
    (with_resonance(W_QUARKS, -24, [4, 5]), "second boson"),
    (with_resonance(with_resonance(FOUR_JETS, 23, [2, 3]), 23, [4, 5]), "second boson"),
    (with_resonance(FOUR_JETS, 23, [2, 3]), "second boson"),
    (with_resonance(FOUR_JETS, 32, [2, 3, 4, 5]), "code 32"),
    (with_resonance(legs(Z_GLUONS), 39, [2, 3]), "code 39"),
]


@pytest.mark.parametrize(("particles", "cause"), REFUSED)
def test_other_processes_keep_their_weights(reweighted, particles, cause):
    path, summary = reweighted(file(event(particles), event()), "out.lhe")
    kept, selected = readers.by_pylhe(path)
    assert set(kept.values()) == {2} and selected["pfjax_2loop"] != 2
    assert cause in str(summary) and cause in path.read_text()


@pytest.mark.parametrize(
    ("process", "cause"),
    [("mu+ mu- > h > b b~ g g", "Higgs"), ("p p > w+ w-, w+ > e+ ve, w- > j j", "second boson")],
)
def test_the_header_shows_a_resonance_that_no_event_lists(reweighted, process, cause):
    with pytest.raises(pfjax.FileError, match=cause):
        reweighted(file(header=card(f"generate {process}")))


@pytest.mark.parametrize("others", [0, 1])
def test_a_group_keeps_its_cancellation(reweighted, others):
    group = event(weight=1000) + event(legs()[:5], weight=-998)
    content = file(f'<eventgroup nreal="1">\n{group}</eventgroup>\n', *[event()] * others)
    path, summary = reweighted(content, "out.lhe")
    real, counter, *_ = readers.by_pylhe(path)
    assert {real[name] + counter[name] for name in real} == {2} and len(real) == 4
    assert summary.evaluated == others and "<eventgroup>" in str(summary)
    assert path.read_text().split("</eventgroup>")[0].count("</event>") == 2


def _jets(log_pt=-0.1, y=-0.8, phi=2.5):
    return event(legs(p=from_numbers(np.array([0.2, 0.5, 0.3, log_pt, y, phi, 0.4, 1, -2, 0.5]))))


def _quark_scattering(*final_colours):
    colours = [(501, 0), (502, 0), (0, 0), (0, 0), *((tag, 0) for tag in final_colours)]
    return file(event(legs([2, 1, -11, 11, 2, 1], colours=colours)))


POLARISED = event(legs(DECAY_GLUONS, JETS, helicity=[-1, 1, 9, 9, 9, 9]))
POWHEG = "<!--\nfile generated with POWHEG-BOX-V2\n{}\n-->\n"
WARNED = [
    (file(header=card("generate p p > e+ ve j j [QCD]")), "those of MC@NLO"),
    (file(event(opening="<event npLO=' -1 ' npNLO=' 2 '>")), "those of MC@NLO"),
    (file(header=card(" 3 = ickkw ! 0 no merging", "MGRunCard")), "those of FxFx"),
    (file(header=POWHEG.format("#bornonly 1\n!minnlo 1")), "those of POWHEG"),
    (file(header=POWHEG.format("minnlo 1 ! switch")), "those of MiNNLO"),
    (file(event(weight=-1), event()), "1 of 2 selected events have negative weights"),
    (file(header=card("1 = ickkw\n10 = xqcut", "MGRunCard")), "merged (MLM)"),
    (file(header=card("0 = ickkw\n 30.0 = ktdurham", "MGRunCard")), "merged (CKKW)"),
    (file(event(), event(legs()[:5])), "as in a merged sample"),
    (file() + file(header=card("generate p p > mu+ mu- j j QCD=0")), "electroweak"),
    (file(header=card("generate p p > e+ ve j j QED<=4 @1")), "electroweak"),
    (_quark_scattering(501, 502), "electroweak"),
    (file(header=card(" -80.0 = polbeam1\n0 = polbeam2", "MGRunCard")), "polarised"),
    (file(header=card("generate e+{R} e-{L} > u u~ g g")), "polarised"),
    (file(POLARISED, POLARISED), "polarised"),
    (file(event(legs([21, 21, -11, 11, 5, -5])), event()), "1 of 2 selected events have b quarks"),
    (
        file(_jets(), _jets(log_pt=-4), _jets(y=0.52, phi=0.33)),
        "2 of 3 selected events have a soft",
    ),
]
LEADING_ORDER = """# MadGraph5_aMC@NLO
generate p p > e+ ve j j QCD=2 QED=2 / h @1
add process p p > e+ ve QCD=0 @2
0 = ickkw ! 0 no matching, 1 MLM, 2 CKKW, 3 FxFx
-1.0 = ktdurham
0.0 = polbeam1
#1 = ickkw"""


@pytest.mark.parametrize(("content", "words"), WARNED, ids=[words for _, words in WARNED])
def test_warnings_are_in_the_summary_and_in_the_output(reweighted, content, words):
    path, summary = reweighted(content, "out.lhe", nf=4)
    assert any(words in warning for warning in summary.warnings) and words in str(summary)
    assert words in path.read_text().partition("</header>")[0]
    assert words in " ".join(json.loads(str(reweighted(content, nf=4)[0]["settings"]))["warnings"])


@pytest.mark.parametrize(
    "content",
    [
        file(header=card(LEADING_ORDER)),
        file(POLARISED, header=card("0 = polbeam1\ngenerate e+ e- > z > u u~ g g")),
        file(header=card("generate p p > w+ j j, w+ > e+ ve")),
        file(header=POWHEG.format("bornonly 1\nLOevents 1")),
        _quark_scattering(502, 501),
    ],
    ids=range(5),
)
def test_a_leading_order_sample_gets_no_warning(reweighted, content):
    assert not reweighted(content)[1].warnings
