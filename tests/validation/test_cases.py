"""Small files in the layouts of Sherpa, Pythia and pylhe, each with its known result."""

import re
from xml.etree import ElementTree

import numpy as np
import pylhe
import pytest

import pfjax
from pfjax._runs.distributions import Distributions
from tests import readers

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture
def reweight(shared, toy, tmp_path):
    def run(name, output="out.lhe", **options):
        source, target = shared / "cases" / name, tmp_path / output
        return target, pfjax.reweight_file(
            source, toy, target, loops=0, keep_coupling=True, **options
        )

    return run


@pytest.mark.parametrize("name", ["empty_trials", "unit_weight_200"])
def test_the_cross_section_is_the_weights_over_the_trials(reweight, name, tmp_path, monkeypatch):
    plotted = []

    def draw(self, total):
        histogram = next(iter(self.histograms.values()))
        contents, _ = histogram.cross_sections(total.picobarn_per_weight(), total.trials)
        plotted.append(contents[0, 0].sum())

    monkeypatch.setattr(Distributions, "draw", draw)
    output, _ = reweight(f"lheh5/{name}.h5", plot=tmp_path / "a.png")
    weights, picobarn = readers.cross_section_by_pythia(output)
    assert [*plotted, picobarn] == pytest.approx([2, 2])
    assert weights == pytest.approx(
        {"empty_trials": [2, 2], "unit_weight_200": [0.4, 3.6] * 20}[name]
    )
    if name == "unit_weight_200":
        assert pylhe.LHEFile.fromfile(output).init.procInfo[0].unitWeight == pytest.approx(3.6)


@pytest.mark.parametrize(
    ("name", "others"),
    [("v100_three_weights", {"up": 3, "down": 1}), ("v010_index", {}), ("no_nominal", {"up": 3})],
)
def test_other_layouts(reweight, name, others):
    output, summary = reweight(f"lheh5/{name}.h5")
    assert summary.statuses == {pfjax.Status.OK: 4}
    assert readers.agreed_weights(output) == [{"": 2, "pfjax_tree": 2} | others] * 4


def test_warnings(reweight):
    assert "no leading order" in "".join(reweight("lheh5/nlo_procinfo.h5")[1].warnings)
    summary = reweight("lheh5/ee_spin_one.h5")[1]
    assert summary.evaluated == 4 and "polarised" not in str(summary)


def test_a_filter_is_used_or_named(reweight):
    try:
        assert reweight("lheh5/zstd_filter.h5")[1].evaluated == 4
    except pfjax.FileError as error:
        assert "HDF5 filter 32015, Zstandard" in str(error)


@pytest.mark.parametrize(
    ("name", "mu2", "scales"),
    [
        ("scales_rscale.lhe", "event", [6400] * 4),
        ("joined_padded.lhe.xz", None, [1] * 8),
        ("long31.lhe.zst", None, [1] * 4),
    ],
)
def test_evaluate(shared, tmp_path, name, mu2, scales):
    pfjax.evaluate_file(shared / "cases" / name, tmp_path / "a.npz", "F[1,1]", mu2=mu2)
    assert np.load(tmp_path / "a.npz")["mu2"].tolist() == scales


def test_a_card_in_cdata(reweight, shared):
    output, _ = reweight("reweight/card_in_cdata.lhe")
    source = (shared / "cases/reweight/card_in_cdata.lhe").read_text()
    assert re.search("<card>.*</card>", source, re.S)[0] in output.read_text()
    assert [weight.get("id") for weight in ElementTree.parse(output).iter("weight")].count("a") == 1
    assert readers.agreed_weights(output) == [{"": 2, "a": 2.1, "pfjax_tree": 2}]


def test_herwig_s_charm(reweight):
    assert reweight("reweight/herwig_charm.lhe")[1].statuses == {pfjax.Status.OK: 2}
