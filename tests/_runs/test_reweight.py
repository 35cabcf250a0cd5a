"""`pfjax reweight`, with the toy clone."""

import csv
import gzip
import io
import os
import re
import sys

import h5py
import numpy as np
import pylhe
import pytest

import pfjax
from bench import events
from pfjax._cli.main import main
from pfjax._runs import reweighting, spool
from pfjax.amplitudes._physics import coupling
from tests import readers

pytestmark = pytest.mark.filterwarnings("ignore:.*(differ from antares-results|merged sample)")

P = np.concatenate([events.sample(4), events.sample(2, region="decay")])
FORBIDDEN, HIGGS = [2, -2, -11, 12, 21, 21], [21, 21, 22, 22, 21, 21]
PDG = np.array([events.W_GLUONS, FORBIDDEN, HIGGS, events.Z_QUARKS, *[events.DECAY_GLUONS] * 2])


@pytest.fixture(autouse=True)
def with_events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events.write(tmp_path / "in.lhe", P, PDG)


@pytest.fixture
def reweight(toy_path):
    def run(*words):
        data = [] if "--amplitudes" in " ".join(words) else [f"--amplitudes={toy_path}"]
        return main(["reweight", *data, "--noprogress", *words])

    return run


@pytest.fixture(scope="module")
def expected(toy):
    mu2 = (np.hypot(P[:, 2:, 1], P[:, 2:, 2]).sum(axis=1) / 2) ** 2
    mu2[4:] = 80.379**2
    h, alpha_s = toy.hard(P, PDG, mu2), coupling.alpha_s(mu2, 0.12)
    a, tree = alpha_s * 3 / (4 * np.pi), (alpha_s / 0.118) ** 2
    factors = tree * np.array([1 + a * h["H1"], 1 + a * h["H1"] + a**2 * h["H2"]])
    return (np.arange(len(P)) + 0.5)[:, None] * np.nan_to_num(factors.T, nan=1)


def test_events_get_two_weights_and_keep_all_else(reweight, expected, tmp_path, capsys):
    text = (tmp_path / "in.lhe").read_text()
    group = "<weightgroup name='a'><weight id='old'>x</weight></weightgroup>"
    declared = f"<header>\n<initrwgt>\n{group}\n</initrwgt>\n</header>\n<init>"
    text = text.replace("</event>", "<rwgt>\n<wgt id='old'> 7 </wgt>\n</rwgt>\n</event>")
    (tmp_path / "in.lhe").write_text(text := text.replace("<init>", declared))
    assert reweight("in.lhe", "--alpha_s=0.12", "--output=out.lhe.gz", "--plot") == 0
    summary = capsys.readouterr().out
    assert "1 FORBIDDEN_SUBPROCESS" in summary and "not a pair of leptons" in summary
    weights = [event.weights for event in pylhe.LHEFile.fromfile("out.lhe.gz").events]
    read = [[by_id[name] for name in ("old", "pfjax_1loop", "pfjax_2loop")] for by_id in weights]
    np.testing.assert_allclose(read, np.insert(expected, 0, 7, axis=1), 1e-9)
    written = gzip.decompress((tmp_path / "out.lhe.gz").read_bytes()).decode()
    assert written.count("pfjax: not reweighted") == 2
    added = r"<weightgroup name='pfjax'.*?</weightgroup>\n|<(wgt id='|!-- )pfjax[^\n]*\n"
    assert re.sub(added, "", written, flags=re.S) == text
    assert sorted(os.listdir()) == ["in.lhe", "out.lhe.gz", "reweight.png"]


def test_arrays_tables_and_standard_input(reweight, expected, tmp_path, monkeypatch, capsys):
    for output in (["--output=a.npz"], ["--output=a.h5"], ["--output=a.csv"], []):
        assert reweight("in.lhe", "--alpha_s=0.12", *output) == 0
    assert "event 3: OK" in capsys.readouterr().out
    with np.load("a.npz") as data, h5py.File("a.h5") as other, open("a.csv") as table:
        assert data["event"].tolist() == [0, 1, 3, 4, 5]
        assert np.array_equal(data["pdg"], PDG[data["event"]])
        np.testing.assert_allclose(data["momenta"], P[data["event"]], 1e-15)
        np.testing.assert_allclose(data["reweighted"], expected[data["event"]], 1e-9)
        assert np.array_equal(data["values"], other["values"], equal_nan=True)
        column = [float(row["pfjax_2loop"]) for row in csv.DictReader(table)]
        assert column == data["reweighted"][:, 1].tolist()
    piped = io.TextIOWrapper(io.BufferedReader(io.BytesIO((tmp_path / "in.lhe").read_bytes())))
    monkeypatch.setattr(sys, "stdin", piped)
    assert reweight("-", "--output=b.lhe") == reweight("b.lhe", "--output=c.lhe") == 0
    assert (tmp_path / "c.lhe").read_text().count("<wgt id='pfjax_2loop_2'>") == len(P)


def test_parameters_come_from_a_file(reweight, expected, tmp_path, capsys):
    (tmp_path / "a.json").write_text('{"alpha_s": 0.12}', "utf-8-sig")
    assert reweight("in.lhe", "--parameters=a.json", "--output=a.npz") == 0
    with np.load("a.npz") as data:
        np.testing.assert_allclose(data["reweighted"], expected[data["event"]], 1e-9)
    (tmp_path / "a.json").write_text('{"alpha_s": 0.12, "alpha_s": 0.13}')
    assert reweight("in.lhe", "--parameters=a.json") == 1
    assert "gives alpha_s 2 times" in capsys.readouterr().err


@pytest.mark.parametrize("change", ["weight", "shorter", "longer", "cut", "table"])
def test_events_that_change_before_they_are_copied_are_refused(toy, tmp_path, monkeypatch, change):
    source = tmp_path / "in.lhe"
    head, first, *others = re.split("(?=<event>)", source.read_text())
    count, process, _, rest = first.removeprefix("<event>").split(maxsplit=3)
    changed = {
        "weight": [head, f"<event>\n{count} {process} 123.0 {rest}", *others],
        "shorter": [head, first, *others[:-1]],
        "longer": [head, first, *others, first],
        "cut": [head, first, *others[:-1], others[-1][:100]],
        "table": ["1 3 2 -2 7 -2\n"],
    }
    finish = spool.Spool.finish

    def change_and_finish(*arguments):
        source.write_text("".join(changed[change]))
        finish(*arguments)

    monkeypatch.setattr(spool.Spool, "finish", change_and_finish)
    with pytest.raises(pfjax.FileError, match=r"in\.lhe has changed during the run"):
        pfjax.reweight_file("in.lhe", toy, "a.lhe", loops=0)
    assert not (tmp_path / "a.lhe").exists()


@pytest.mark.slow
def test_resumed_and_distributed_runs_give_the_same_file(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(reweighting, "_BLOCK", 2)
    events.write(tmp_path / "in.lhe", events.sample(5), events.W_GLUONS)
    pfjax.reweight_file("in.lhe", toy, "whole.lhe")

    def interrupt(_):
        if os.path.exists("again.lhe.partial/block-00000000.npz"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        pfjax.reweight_file("in.lhe", toy, "again.lhe", progress=interrupt)
    with pytest.raises(pfjax.FileError, match="other settings"):
        pfjax.reweight_file("in.lhe", toy, "again.lhe", nf=4, resume=True)
    assert pfjax.reweight_file("in.lhe", toy, "again.lhe", resume=True, workers=1).resumed == 2
    assert (tmp_path / "again.lhe").read_bytes() == (tmp_path / "whole.lhe").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("in.lhe --amplitudes=", "git clone"),
        ("in.lhe --amplitudes=missing", "git clone"),
        ("in.lhe --output=in.lhe", "would replace the input"),
        ("in.lhe --output=a.root", "must end in"),
        ("in.lhe --alpha_s=-1", "alpha_s must"),
        ("in.lhe --parameters=in.lhe", "not JSON"),
        ("in.lhe --plot=missing/a.png", "existing folder"),
        ("in.lhe --mu2=0.01", "below 1 GeV"),
        ("in.lhe --scheme=dr", "--scheme=dr"),
        ("in.lhe --loops=3", "--loops=3"),
        ("in.lhe --scales=1,x", "scales must"),
        ("in.lhe --scales=0.5,1/2", "a factor twice"),
        ("in.lhe --mu2=ht/0", "mu2 must"),
        ("in.lhe --mu2=ht --mu2=mass", "--mu2 is given twice"),
        ("in.lhe --resume --noresume", "--resume is given twice"),
        (pfjax.__file__, "Les Houches"),
    ],
)
def test_mistakes_give_one_line(reweight, capsys, arguments, words):
    assert reweight(*arguments.split()) != 0
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert words in line
    assert os.listdir() == ["in.lhe"]


@pytest.mark.parametrize("scheme", ["catani", "msbar"])
def test_varied_weights_in_each_format(reweight, scheme, tmp_path):
    events.write(tmp_path / "in.lhe", events.sample(3), events.W_GLUONS)
    for output in ("a.lhe", "a.npz", "a.csv"):
        assert (
            reweight("in.lhe", f"--scheme={scheme}", "--scales=0.5,1,2", f"--output={output}") == 0
        )
    read, arrays = readers.agreed_weights(tmp_path / "a.lhe"), np.load("a.npz")
    assert (arrays["scheme"], arrays["scales"].tolist()) == (scheme, [0.5, 1, 2])
    text, row = (
        (tmp_path / "a.lhe").read_text(),
        next(csv.DictReader(io.StringIO((tmp_path / "a.csv").read_text()))),
    )
    assert "<weightgroup name='pfjax_scales'" in text and f"scheme={scheme}" in text
    assert (row["scheme"], float(row["pfjax_2loop_mur2"])) == (scheme, read[0]["pfjax_2loop_mur2"])
    for k, (factor, mu2) in enumerate((("0.5", "ht/4"), ("1", "0.5*HT"), ("2", "ht"))):
        assert reweight("in.lhe", f"--scheme={scheme}", f"--mu2={mu2}", "--output=b.npz") == 0
        single = np.load("b.npz")
        # The invented loops have no true dependence on the scale; the validation has that.
        np.testing.assert_allclose(arrays["varied_weights"][:, k, 0], single["tree_weight"], 1e-12)
        varied = [
            [w[f"pfjax_{order}_mur{factor}"] for order in ("tree", "1loop", "2loop")] for w in read
        ]
        assert np.array_equal(varied, arrays["varied_weights"][:, k])
    assert np.array_equal(arrays["varied_weights"][:, 1, 1:], arrays["reweighted"])


@pytest.mark.parametrize("loops", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_fewer_loops(reweight, expected, loops, tmp_path):
    for output in ("a.h5", "a.csv", "a.lhe"):
        assert reweight("in.lhe", "--alpha_s=0.12", f"--loops={loops}", f"--output={output}") == 0
    with h5py.File("a.h5") as data:
        np.testing.assert_allclose(data["reweighted"], expected[data["event"][()], :loops], 1e-9)
    assert len(readers.by_pylhe(tmp_path / "a.lhe")[0]) == 2 + loops
