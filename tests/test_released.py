"""What earlier releases wrote still opens, whole. Version 0.1.0 made the files in `released/`."""

import gzip
import pickle
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import pfjax
from bench import events
from pfjax._formats.records import Account
from pfjax._runs import reading
from tests import readers
from tests.support import python

RELEASED = Path(__file__).parent / "released"
LABELS = ["F[1,6]", "F[3,4]"]


@pytest.mark.parametrize("ending", ["npz", "h5", "csv"])
def test_values_read_back(ending):
    (old,), (new,) = (
        reading.blocks(str(RELEASED / name), 10, False, mu2, Account())
        for name, mu2 in ((f"values.{ending}", None), ("events.lhe", "ht/2"))
    )
    assert all(map(np.array_equal, old, new))


def test_an_interrupted_run_resumes(toy, tmp_path):
    for name in ("stopped.npz.partial", "stopped.lhe.partial"):
        shutil.copytree(RELEASED / name, tmp_path / name)
    source, values = RELEASED / "events.lhe", tmp_path / "stopped.npz"
    assert pfjax.evaluate_file(source, values, LABELS, mu2="ht/2", resume=True).resumed == 2
    assert np.array_equal(np.load(values)["values"], np.load(RELEASED / "values.npz")["values"])
    summary = pfjax.reweight_file(source, toy, tmp_path / "stopped.lhe", resume=True)
    assert summary.evaluated == 2 and "another version" in str(summary)


REWEIGHT = """
import pfjax
from tests import toy_clone
for output in {outputs!r}:
    pfjax.reweight_file({source!r}, toy_clone.load({clone!r}), output, keep_coupling=True)
"""


def test_keep_coupling_gives_the_old_arrays_and_columns(toy_path, tmp_path):
    """The estimates measure rounding, and so NumPy must round as it did: without AVX-512."""
    outputs = [str(tmp_path / f"a.{ending}") for ending in ("npz", "csv")]
    output, source = Path(outputs[1]), str(RELEASED / "events.lhe")
    found = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
    python(
        REWEIGHT.format(outputs=outputs, source=source, clone=str(toy_path)),
        NPY_DISABLE_CPU_FEATURES=" ".join(name for name in found if re.search("512|V4", name)),
    )
    old, new = np.load(RELEASED / "reweighted.npz"), np.load(tmp_path / "a.npz")
    assert np.array_equal(old["labels"], new["labels"])
    for name in set(old) - {"labels", "settings"}:
        np.testing.assert_allclose(new[name], old[name], 1e-3 if name == "error" else 1e-11)
    headings = [path.read_text().split()[0] for path in (RELEASED / "reweighted.csv", output)]
    assert headings[1].startswith(headings[0])


def test_reweighted_events_keep_their_weights(reweighted):
    source = RELEASED / "reweighted.lhe"
    output = reweighted(source.read_bytes(), "out.lhe", keep_coupling=True)[0]
    for old, new in zip(readers.by_pylhe(source), readers.agreed_weights(output), strict=True):
        assert old.items() < new.items()
        assert new["pfjax_2loop_2"] == pytest.approx(old["pfjax_2loop"], 1e-11)


def test_the_stored_codes_are_frozen():
    statuses = """OK UNSTABLE NOT_FINITE MASS_NOT_POSITIVE SOFT_OR_COLLINEAR COPLANAR POSITIVE_GRAM
        WRONG_SIGNS EUCLIDEAN DECAY MASSIVE_LEG_INCOMING BAD_SCALE BAD_PARITY OTHER_CHANNEL
        UNBALANCED OFF_SHELL NEGATIVE_ENERGY FORBIDDEN_SUBPROCESS OTHER_SUBPROCESS PRODUCTION
        THRESHOLD LANDAU_SINGULARITY NO_SUCH_SUBPROCESS"""
    for kind, names in (
        (pfjax.Status, statuses),
        (pfjax.Rung, "NONE DOUBLE FINE QUAD OCTUPLE DOUBLE_DOUBLE"),
    ):
        assert [kind[name] for name in names.split()] == list(range(len(names.split())))


def test_pickles_load_and_work(toy, x64):
    old = pickle.loads(gzip.decompress((RELEASED / "objects.pickle.gz").read_bytes()))
    x, p = [1, 3, 2, -2, 7, -2], events.sample(2)
    assert old["calls"] == {
        name: getattr(pfjax.amplitudes if name == "load" else pfjax, name) for name in old["calls"]
    }
    assert old["evaluator"] == pfjax.evaluator("F[1,6]", channels=["45"])
    assert old["masters"] == pfjax.master_evaluator("1L", region="decay")
    for result in (old["result"], old["quad"], old["evaluator"](x), old["monomials"](x)):
        assert complex(result["F[1,6]"]) == pytest.approx(np.log(7), 1e-14)
    assert old["parameters"] == pfjax.amplitudes.Parameters(alpha_s=0.12)
    assert old["amplitudes"].digest == toy.digest
    again = old["amplitudes"].hard(p, events.W_GLUONS, 1e4)
    np.testing.assert_allclose(again.values, old["hard"].values, 1e-11)
    assert jax.eval_shape(old["hard_evaluator"], p, 1e4).values.shape == again.values.shape
    assert str(old["summary"]).startswith("read 2, evaluated 2, retried 0, skipped 0")


def test_pickles_of_version_0_2_load_and_work(toy, x64):
    old = pickle.loads(gzip.decompress((RELEASED / "0.2.0/objects.pickle.gz").read_bytes()))
    for module, calls in ((pfjax, old["calls"]), (pfjax.amplitudes, old["amplitude_calls"])):
        assert calls == {name: getattr(module, name) for name in calls}
    x = [1, 3, 2, -2, 7, -2]
    for result in (old["result"], old["digits"], old["evaluator"](x), old["monomials"](x)):
        assert complex(result["F[1,6]"]) == pytest.approx(np.log(7), 1e-14)
    options = {"wide": False, "tuned": False, "rescue": True}
    assert old["rescuing"] == pfjax.evaluator(LABELS, 1e-7, ["2345", "2435"], **options)
    assert old["masters"] == pfjax.master_evaluator("1L^2", region="decay")
    assert old["parameters"] == pfjax.amplitudes.Parameters(alpha_s=0.12)

    p = events.sample(2)
    view = {"scheme": "msbar", "scales": [0.5, 2]}
    for hard in (old["amplitudes"].hard, old["hard_method"]):
        again = hard(p, events.W_GLUONS, 1e4, **view)
        assert (abs(again.values - old["hard"].values) <= again.error + old["hard"].error).all()
    listed = [events.W_GLUONS, events.Z_QUARKS, [2, 2, -11, 12, 21, 21]]
    assert old["hard_evaluator"] == toy.evaluator(listed, rescue=True, **view)
    born = old["born_evaluator"](p)["born"]
    np.testing.assert_allclose(born, old["hard"]["born"][:, 0], 1e-11)
