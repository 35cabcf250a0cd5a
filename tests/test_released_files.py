"""The files that version 0.2.0 wrote can still be read, resumed and used.

That version made all of `released/0.2.0/`, from `released/events.lhe` and the toy clone:

| Files | Call |
|---|---|
| `values.*` | `evaluate_file(..., LABELS, mu2="ht/2")` |
| `quad.npz` | the same with `precision="quad"` |
| `reweighted.*` | `reweight_file(..., scales=[2])` |
| `stopped.*.partial` | the first and the third call, stopped just before they wrote their output |
| `bindings/` | `pfjax bindings`, with `@PYTHON@` for the path of the interpreter |
"""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import h5py
import numpy as np
import pytest

import pfjax
from pfjax._formats import compression
from pfjax._formats.records import Account
from pfjax._runs import evaluating, reweighting
from tests import readers
from tests._bindings.hosts import built
from tests.support import flags_for_devices

RELEASED = Path(__file__).parent / "released/0.2.0"
EVENTS = RELEASED.parent / "events.lhe"
EXAMPLE_CLIENT = Path(__file__).parent.parent / "examples/callers/client.c"
LABELS = ["F[1,6]", "F[3,4]"]
TABLES = ["npz", "h5", "csv"]
LES_HOUCHES = ["lhe", "lhe.gz", "lhe.xz", "lhe.bz2"]
TOLERANCE = 1e-10


@pytest.fixture(autouse=True)
def a_later_version(monkeypatch):
    """Whatever today's version number is, the runs below have another than the files."""
    for module in (evaluating, reweighting):
        monkeypatch.setattr(module, "__version__", "99.0.0")


def arrays_of(path):
    """Return the arrays of an output by name. For a CSV file, these are its columns."""
    if path.suffix == ".npz":
        with np.load(path) as file:
            return dict(file)
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return {name: np.asarray(file[name]) for name in file}
    columns = zip(*csv.reader(path.read_text().splitlines()), strict=True)
    return {name: np.array(cells, str if name == "scheme" else float) for name, *cells in columns}


def assert_same_arrays(old_path, new_path):
    old = arrays_of(old_path)
    new = arrays_of(new_path)
    assert [name for name in new if "cross_section(" not in name] == list(old)
    for name in old.keys() - {"settings", "exact_values"}:
        assert new[name].shape == old[name].shape, name
        assert new[name].dtype == old[name].dtype, name
        if "error" in name:  # an estimate measures rounding, which depends on the processor
            assert (new[name] <= 100 * old[name]).all(), name
        elif old[name].dtype.kind in "fc":
            np.testing.assert_allclose(new[name], old[name], TOLERANCE, err_msg=name)
        else:
            assert np.array_equal(new[name], old[name]), name
    if "settings" in old:
        old_settings = json.loads(old["settings"].item())
        new_settings = json.loads(new["settings"].item())
        for name in old_settings.keys() - {"version", "max_mass"}:  # its default was 1.5 GeV
            assert new_settings[name] == old_settings[name], name


def text_without_weights(path):
    """Return a Les Houches file without its new weights, its cross sections and its version."""
    with path.open("rb") as file:
        text = compression.unpacked(file, Account()).read().decode()
    return re.sub(r"\S+ </wgt>|; pfjax \S+|<!-- pfjax: .*cross section.*\n", "", text)


def assert_same_events(old_path, new_path):
    assert text_without_weights(new_path) == text_without_weights(old_path)
    if old_path.suffix == ".lhe":
        for old, new in zip(readers.by_pylhe(old_path), readers.by_pylhe(new_path), strict=True):
            assert new == pytest.approx(old, TOLERANCE)


@pytest.mark.parametrize("ending", TABLES)
def test_values_are_written_as_before_and_can_be_read_back(tmp_path, ending):
    old = RELEASED / f"values.{ending}"
    new = tmp_path / old.name
    pfjax.evaluate_file(EVENTS, new, LABELS, mu2="ht/2")
    assert_same_arrays(old, new)
    pfjax.evaluate_file(old, new, LABELS)
    assert arrays_of(new)["mu2"].tolist() == arrays_of(old)["mu2"].tolist()
    name = "re(F[3,4])" if ending == "csv" else "values"
    np.testing.assert_allclose(arrays_of(new)[name], arrays_of(old)[name], TOLERANCE)


def test_values_in_quadruple_precision_can_be_read_back(tmp_path):
    old = RELEASED / "quad.npz"
    new = tmp_path / old.name
    pfjax.evaluate_file(old, new, LABELS, "quad")
    assert arrays_of(new)["exact_points"].tolist() == arrays_of(old)["exact_points"].tolist()
    old_parts, new_parts = (arrays_of(path)["exact_values"].astype(str).flat for path in (old, new))
    for old_part, new_part in zip(old_parts, new_parts, strict=True):
        assert abs(Fraction(new_part) - Fraction(old_part)) < 1e-31


@pytest.mark.parametrize("ending", TABLES + LES_HOUCHES)
def test_weights_are_written_as_before_and_can_be_read_back(toy, tmp_path, ending):
    old = RELEASED / f"reweighted.{ending}"
    new = tmp_path / old.name
    pfjax.reweight_file(EVENTS, toy, new, scales=[2], max_mass=1.5)
    (assert_same_arrays if ending in TABLES else assert_same_events)(old, new)
    again = tmp_path / "again.npz"
    pfjax.reweight_file(old, toy, again, scales=[2])
    expected = arrays_of(RELEASED / "reweighted.npz")
    for name in ("reweighted", "varied_weights"):
        np.testing.assert_allclose(arrays_of(again)[name], expected[name], TOLERANCE)


def test_an_interrupted_evaluation_resumes(tmp_path):
    shutil.copytree(RELEASED / "stopped.npz.partial", tmp_path / "stopped.npz.partial")
    output = tmp_path / "stopped.npz"
    assert pfjax.evaluate_file(EVENTS, output, LABELS, mu2="ht/2", resume=True).resumed == 2
    assert_same_arrays(RELEASED / "values.npz", output)
    assert list(tmp_path.iterdir()) == [output]


def test_an_interrupted_reweighting_resumes(toy, tmp_path):
    shutil.copytree(RELEASED / "stopped.lhe.partial", tmp_path / "stopped.lhe.partial")
    output = tmp_path / "stopped.lhe"
    assert pfjax.reweight_file(EVENTS, toy, output, scales=[2], resume=True).resumed == 2
    assert_same_events(RELEASED / "reweighted.lhe", output)
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix" or not shutil.which("cc"), reason="it needs POSIX and cc")
def test_a_client_built_with_the_old_c_layer_gets_its_values(tmp_path):
    python = "".join(f"\\{byte:03o}" for byte in os.fsencode(sys.executable))  # as a C string
    for path in (RELEASED / "bindings").iterdir():
        (tmp_path / path.name).write_text(path.read_text().replace("@PYTHON@", python))
    client = built(tmp_path, "cc", shutil.copy(EXAMPLE_CLIENT, tmp_path))
    environment = os.environ | {
        "XLA_FLAGS": flags_for_devices(1),
        "PYTHONPATH": str(Path(pfjax.__file__).parent.parent),
    }
    text = subprocess.check_output([client, "--functions=F[1,6]"], text=True, env=environment)
    assert text.startswith(f"F[1,6] = {np.log(7):.12f}")
    assert "the second point is bad" in text
