"""`reweight` gives cross sections, the same in its summary and in every output."""

import csv
import json
import pickle
import re

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pfjax
from bench import events
from pfjax._runs.summary import _rounded
from tests.generators import event, file, legs

MOMENTA = events.sample(4, seed=2)
WEIGHTS = [1.0, 3.0, 2.0, -0.5]
OTHER_PROCESS = event(legs([2, -2, 25, 22, 21, 21]), weight=4.0)
BROKEN = event(legs([2, -1, -11, 12, 21, 21], MOMENTA[0] * [[2], *[[1]] * 5]), weight=2.5)
CONTENT = file(
    *(event(legs(p=p), weight=w) for p, w in zip(MOMENTA, WEIGHTS, strict=True)),
    OTHER_PROCESS,
    BROKEN,
)


def test_they_are_means_over_all_events_of_the_file(reweighted):
    arrays, summary = reweighted(CONTENT, scales=[0.5])
    is_ok = arrays["status"] == pfjax.Status.OK
    columns = [arrays["tree_weight"], *arrays["reweighted"].T, *arrays["varied_weights"][:, 0].T]
    names = ["tree", "1loop", "2loop", "tree_mur0.5", "1loop_mur0.5", "2loop_mur0.5"]
    assert list(summary.cross_sections) == names == list(summary.ratios) and is_ok.sum() == 4
    tree, *_ = with_zeros = [np.append(column[is_ok], [0, 0]) for column in columns]
    for name, w in zip(names, with_zeros, strict=True):
        assert summary.cross_sections[name] == pytest.approx((w.mean(), w.std() / np.sqrt(6)))
        ratio = w.sum() / tree.sum()
        error = np.linalg.norm(w - ratio * tree) / tree.sum()
        assert summary.ratios[name] == pytest.approx((ratio, error), abs=1e-7)
    assert summary.reweighted_share == 5.5 / 12 and summary.generator_error is None
    *_, share, _, heading, at_mu, varied = str(summary).splitlines()
    assert "45.83% of the file's cross section" in share and varied.startswith("  mu x 0.5 ")
    assert re.split("  +", heading) == ["", "tree", "one loop", "two loops"]
    assert float(at_mu.split()[-3]) == pytest.approx(summary.cross_sections["2loop"].value, 0.02)
    assert pickle.loads(pickle.dumps(summary)) == summary


@pytest.mark.parametrize("ending", ["npz", "h5", "csv", "lhe"])
def test_every_output_has_them(reweighted, ending):
    output, summary = reweighted(CONTENT, f"out.{ending}", loops=1)
    if ending == "npz":
        stored = json.loads(output["settings"].item())["cross_sections"]["1loop"]
    elif ending == "h5":
        with h5py.File(output) as arrays:
            stored = json.loads(arrays["settings"][()])["cross_sections"]["1loop"]
    elif ending == "csv":
        row = next(csv.DictReader(output.read_text().splitlines()))
        stored = row["cross_section(1loop)"], row["error(cross_section(1loop))"]
    else:
        stored = re.findall(r"in pb of pfjax_1loop: (\S+) \+- (\S+)", output.read_text())[0]
        again = reweighted(output.read_bytes(), "again.lhe", loops=1)[0]
        assert "in pb of pfjax_1loop_2: " in again.read_text()
    assert list(map(float, stored)) == pytest.approx(summary.cross_sections["1loop"], 1e-9)


def test_a_file_without_a_normalisation_gets_ratios(toy, tmp_path):
    np.savez(tmp_path / "in.npz", momenta=MOMENTA, pdg=events.W_GLUONS, generator_alpha_s=[0.1] * 4)
    summary = pfjax.reweight_file(tmp_path / "in.npz", toy, tmp_path / "out.csv", loops=1)
    assert not summary.cross_sections and summary.ratios["tree"] == (1, 0)
    assert "does not fix the normalisation" in str(summary) and " pb" not in str(summary)
    assert "ratio(1loop)" in (tmp_path / "out.csv").read_text()


def test_an_unweighted_sample_names_the_generator_s_error(reweighted):
    _, summary = reweighted(file(event(), event()), loops=0, keep_coupling=True)
    assert summary.cross_sections == {"tree": (2, 0)} and summary.generator_error == 0.1 / 2
    assert "the generator's own error of 5% comes on top" in str(summary)


def test_one_event_has_no_error_and_none_has_no_table(reweighted):
    arrays, summary = reweighted(file(), loops=0)
    assert np.isnan(summary.cross_sections["tree"].error) and "+- nan" in str(summary)
    assert json.loads(arrays["settings"].item())["cross_sections"]["tree"][1] is None
    assert "cross section" not in str(reweighted(file(BROKEN), "out.csv", loops=0)[1])


@given(st.floats(1e-12, 1e12), st.floats(1e-5, 10), st.sampled_from([1, -1]))
def test_the_table_rounds_well_inside_the_error(size, relative, sign):
    value, error = map(float, _rounded(sign * size, relative * size).split(" +- "))
    assert abs(value - sign * size) <= 0.051 * relative * size
    assert error == pytest.approx(relative * size, 0.051)
