"""Runs with an `exact_fraction`."""

import json
from pathlib import Path

import numpy as np
import pytest

import pfjax
from bench import events
from pfjax._cli.main import main
from pfjax._runs import reweighting, spool
from tests import readers
from tests.generators import Particle, event, file, legs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

P = events.sample(130, seed=4)
QUARK_AND_GLUON = [21, 2, -11, 12, 1, 21]
SKIPPED = event(legs([2, -2, 25, 22, 21, 21]))
OPTIONS = {"exact_fraction": 0.3, "training_events": 70, "seed": 3, "scales": [2]}


def text(pdg):
    """Every tenth event is followed by one that is skipped."""
    each = (
        event(legs(codes, p), 1 + k % 3) for k, (codes, p) in enumerate(zip(pdg, P, strict=False))
    )
    return file(*(body + SKIPPED * (k % 10 == 0) for k, body in enumerate(each)))


CONTENT = text([events.W_GLUONS] * len(P))


@pytest.fixture(autouse=True)
def small_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(reweighting, "_BLOCK", 16)
    Path("in.lhe").write_text(CONTENT)


def test_the_weights_and_the_summary_follow_the_formula(reweighted):
    exact, _ = reweighted(CONTENT, scales=[2])
    new, summary = reweighted(CONTENT, **OPTIONS)
    is_estimate = new["probability"] < 1
    is_drawn = is_estimate & new["is_exact"]
    assert not is_estimate[:70].any() and is_estimate.sum() > 30 and 5 < is_drawn.sum() < 30
    assert (new["reweighted"][~is_estimate] == exact["reweighted"][~is_estimate]).all()
    assert np.isnan(new["values"][:, 3]).tolist() == (~new["is_exact"]).tolist()

    per_h2 = exact["tree_weight"] * (exact["alpha_s"] * 3 / (4 * np.pi)) ** 2
    residual = (per_h2 * (exact["values"][:, 3] - new["predicted_H2"]))[is_estimate]
    change = (new["reweighted"] - exact["reweighted"])[is_estimate]
    drawn = is_drawn[is_estimate]
    np.testing.assert_allclose(change[:, 1], residual * (drawn / 0.3 - 1), atol=1e-8)
    np.testing.assert_allclose(change[:, 0], 0, atol=1e-9)

    estimates = summary.estimates
    counts = estimates.training, estimates.predicted, estimates.drawn, estimates.unlike
    assert counts == (70, is_estimate.sum(), drawn.sum(), 60 - is_estimate.sum())
    added = np.linalg.norm(residual[drawn]) * np.sqrt(0.7) / 0.3
    unit = summary.cross_sections["2loop"].value / new["reweighted"][:, 1].sum()
    assert estimates.added_errors["2loop"] == pytest.approx(unit * added)
    assert set(estimates.added_errors) == {"2loop", "2loop_mur2"}
    mean_weight = exact["tree_weight"][is_drawn].mean()
    assert estimates.residual == pytest.approx(np.sqrt(np.mean(residual[drawn] ** 2)) / mean_weight)
    assert estimates.changed_sign == np.sum(new["reweighted"][is_estimate, 1] < 0)
    assert json.loads(new["settings"].item())["estimates"]["drawn"] == estimates.drawn


def test_a_file_gets_the_weights_of_the_calls_for_arrays(toy, reweighted):
    new, _ = reweighted(CONTENT, **OPTIONS)
    sample = pfjax.read_events("in.lhe")
    first, rest = sample[:70], sample[70:]
    w = toy.weights(
        *(rest.momenta, rest.pdg, rest.mu2),
        generator_alpha_s=rest.generator_alpha_s,
        surrogate=toy.fit_surrogate(first.momenta, first.pdg, first.mu2),
        exact_fraction=0.3,
        seed=3,
        event=rest.event,
    )
    np.testing.assert_allclose(rest.weight * w["2loop"], new["reweighted"][70:, 1], 1e-7)


@pytest.mark.parametrize(("kept", "workers"), [(2, None), (6, None), (5, 1)])
def test_a_resumed_or_distributed_run_gives_the_same_bytes(toy, monkeypatch, kept, workers):
    pfjax.reweight_file("in.lhe", toy, "plain.lhe", **OPTIONS)
    add = spool.Spool.add

    def add_and_stop(self, number, arrays):
        add(self, number, arrays)
        if number + 1 == kept:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(spool.Spool, "add", add_and_stop)
        pfjax.reweight_file("in.lhe", toy, "again.lhe", **OPTIONS)
    with pytest.raises(pfjax.FileError, match="seed was 3, and is now 4"):
        pfjax.reweight_file("in.lhe", toy, "again.lhe", resume=True, **OPTIONS | {"seed": 4})
    summary = pfjax.reweight_file(
        "in.lhe", toy, "again.lhe", resume=True, workers=workers, **OPTIONS
    )
    assert summary.resumed == {2: 32, 5: 70, 6: 118}[kept]
    assert Path("again.lhe").read_text() == Path("plain.lhe").read_text()


def test_the_outputs_say_that_they_hold_estimates(toy_path, capsys):
    words = ["reweight", "in.lhe", f"--amplitudes={toy_path}", "--noprogress"]
    words += ["--exact_fraction=0.3", "--training_events=70", "--seed=3"]
    for output in (["--output=a.lhe", "--plot=a.png"], ["--output=a.csv"], []):
        assert main(words + output) == 0
    printed = capsys.readouterr().out
    assert "weights are estimates" in printed and "is_exact=False  probability=0.3" in printed
    header = Path("a.lhe").read_text().partition("<event")[0]
    assert "an unbiased estimate (exact_fraction=0.3 training_events=70 seed=3)" in header
    assert "weights pfjax_2loop are estimates" in header
    assert len(readers.agreed_weights(Path("a.lhe"))) == 143
    assert "scheme,is_exact,probability,predicted_H2" in Path("a.csv").read_text()
    assert len(pfjax.read_events("a.csv")) == 130


@pytest.mark.parametrize("options", [{"training_events": 130}, {}, {"exact_fraction": 1}])
def test_a_short_file_and_a_fraction_of_one_are_exact(reweighted, options):
    content = text([events.W_GLUONS] * 4)
    new, summary = reweighted(content, **{"exact_fraction": 0.1} | options)
    exact, plain = reweighted(content)
    assert new["is_exact"].all() and (new["reweighted"] == exact["reweighted"]).all()
    assert summary.cross_sections == plain.cross_sections and not summary.estimates.predicted
    assert ("every weight is exact" in str(summary)) == ("exact_fraction" not in options)


def test_a_file_sorted_by_subprocess_is_right_and_says_why_it_was_slow(reweighted):
    content = text([events.W_GLUONS] * 20 + [QUARK_AND_GLUON] * 10)
    new, summary = reweighted(content, exact_fraction=0.1, training_events=20)
    assert (new["reweighted"] == reweighted(content)[0]["reweighted"]).all()
    assert any("10 of 10 events are unlike" in w and "shuffle" in w for w in summary.warnings)


def test_a_useless_surrogate_and_too_few_drawn_events_are_warned_of(reweighted):
    _, summary = reweighted(CONTENT, exact_fraction=0.3, surrogate=lambda inputs: -1e4)
    assert summary.estimates.training == 0 and summary.estimates.changed_sign > 50
    assert any("raise the two-loop error" in warning for warning in summary.warnings)
    _, summary = reweighted(CONTENT, exact_fraction=1e-9, surrogate=lambda inputs: 0)
    assert any("only 0 events were drawn" in warning for warning in summary.warnings)
    assert np.isnan(summary.estimates.added_errors["2loop"]) and "130 two-loop" in str(summary)


@pytest.mark.parametrize("kind", ["undecayed", "decay"])
def test_undecayed_bosons_and_decays(reweighted, kind):
    def undecayed(p):
        particles = legs(p=p)
        boson = p[2] + p[3]
        mass = np.sqrt(boson**2 @ [1, -1, -1, -1])
        return [*particles[:2], Particle(24, 1, 1, boson, mass), *particles[4:]]

    if kind == "decay":
        each = [legs(events.DECAY_GLUONS, p) for p in events.sample(50, region="decay")]
    else:
        each = list(map(undecayed, P[:50]))
    content = file(*map(event, each))
    exact, _ = reweighted(content, scheme="msbar")
    new, summary = reweighted(content, scheme="msbar", exact_fraction=0.5, training_events=40)
    assert summary.estimates.drawn and new["undecayed"].all() == (kind == "undecayed")
    np.testing.assert_allclose(new["reweighted"][:, 0], exact["reweighted"][:, 0], 1e-8)
    np.testing.assert_allclose(new["values"][new["is_exact"]], exact["values"][new["is_exact"]])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"exact_fraction": 0}, "above 0 and at most 1"),
        ({"exact_fraction": 5}, "such as 0.05"),
        (
            {"exact_fraction": 0.1, "training_events": 0},
            "training_events must be a whole number, 1",
        ),
        ({"exact_fraction": 0.1, "loops": 1}, "cannot have loops=1"),
    ],
)
def test_bad_arguments_stop_before_any_work(options, words):
    with pytest.raises(pfjax.InputError, match=words):
        pfjax.reweight_file("missing.lhe", "no clone", "out.lhe", **options)


def test_a_seed_alone_is_warned_of(toy):
    with pytest.warns(UserWarning, match="have no effect"):
        assert pfjax.reweight_file("in.lhe", toy, "a.npz", seed=1, loops=0).estimates is None
