"""Orderings in one pass, the choice of program, and the scheduling on devices."""

import csv
import json

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from bench.common import lhc_points
from pfjax._cli.main import main
from pfjax._engine import rules, runner
from tests.support import GENERIC, ORDERINGS, distance, flags_for_devices, python

LABELS = ["F[1,5]", "F[2,23]", "F[3,4]", "F[4,89]"]
X = lhc_points(3)


@settings(max_examples=6)
@given(st.lists(st.sampled_from(ORDERINGS), min_size=1, max_size=3), st.sampled_from([1, -1]))
def test_a_list_of_orderings_gives_what_each_gives(orderings, parity):
    product = pfjax.monomials(["-str5*F[3,4]/sqrtG3[2]", "F[2,24]*sqrtG3[1]"])
    for call in (
        lambda **options: pfjax.evaluate(X, LABELS, **options),
        lambda **options: pfjax.master_integrals(X, "1L^2", **options),
        lambda **options: product(X, **options),
    ):
        together = call(ordering=orderings, parity=parity)
        apart = np.stack(
            [call(ordering=ordering, parity=parity).values for ordering in orderings], axis=1
        )
        assert not together.status.any() and distance(together.values, apart) < 2e-9


@pytest.mark.slow
def test_all_orderings_in_quad_and_under_jit(x64):
    exact = pfjax.evaluate(GENERIC, "F[3,4]", "quad", ordering="all")
    assert exact["F[3,4]"].shape == (24,)
    single = pfjax.evaluate(GENERIC, "F[3,4]", "quad", ordering=ORDERINGS[9])
    assert distance(exact.values[9], single.values) < 1e-31
    f = jax.jit(pfjax.evaluator("F[3,4]", ordering="all", channels="45"))
    assert distance(f(np.array(GENERIC, float)).values, exact.values) < 1e-11


@pytest.mark.parametrize("ordering", [[], ["2345", "2344"], "every", [None]])
def test_bad_orderings(ordering):
    with pytest.raises(pfjax.InputError, match="ordering"):
        pfjax.evaluate(X, LABELS, ordering=ordering)


def test_several_orderings_in_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", X)
    expected = pfjax.evaluate(X, LABELS, ordering=["2435", "5432"]).values
    words = ["evaluate", "x.npy", f"--functions={','.join(LABELS)}", "--ordering=2435,5432"]
    for more in (["--output=a.npz"], ["--output=a.csv", "--precision=14"], []):
        assert main([*words, *more]) == 0
    assert "F[4,89]@5432" in capsys.readouterr().out
    with np.load("a.npz") as data, open("a.csv") as table:
        assert data["orderings"].tolist() == ["2435", "5432"]
        assert np.array_equal(data["values"], expected)
        column = [float(row["re(F[3,4]@5432)"]) for row in csv.DictReader(table)]
        assert distance(column, expected[:, 1, 2].real) < 1e-10


@pytest.mark.quick
def test_a_program_is_compiled_once_the_work_repays_it():
    label, x, built = "F[3,9]", lhc_points(600), runner.program.cache_info().misses
    few = pfjax.evaluate(x[:100], label)
    assert runner.program.cache_info().misses == built
    many = pfjax.evaluate(x, label)
    assert runner.program.cache_info().misses == built + 1
    assert (abs(few.values - many.values[:100]) <= few.error + many.error[:100]).all()
    for tuned in (False, True):  # no value depends on its neighbours
        whole = pfjax.evaluate(x[:40], label, tuned=tuned).values
        assert np.array_equal(pfjax.evaluate(x[39:4:-2], label, tuned=tuned).values, whole[39:4:-2])


@pytest.mark.parametrize("size", [24, 32, 40])
def test_the_corrected_rule_integrates_polynomials(size):
    nodes = rules.nodes(rules.Grid("tanh-sinh", size, 10, from_waypoints=True))
    for t, probes, nested in zip(1 - nodes.remaining, nodes.probes, nodes.regular, strict=True):
        assert probes @ t**15 == pytest.approx([1 / 16, 0, 0, 0, 0], abs=1e-15)
        assert t**3 @ nested[:, :size] @ t**8 == pytest.approx(1 / 9 / 13, abs=1e-15)


AS_IF_GPUS = """
import json, tempfile, numpy as np, pfjax
from bench import limits
from bench.common import lhc_points
from pfjax._engine import runner
from pfjax._machine import devices
devices.is_gpu, calls, advance = lambda device: True, [], runner.CompiledRunner.advance
def watched(self, points, starts, rows, left):
    size = self.sizes.smallest if len(rows) <= self.sizes.smallest else self.sizes.largest
    calls.append((self.device.id, len(rows), size))
    return advance(self, points, starts, rows, left)
runner.CompiledRunner.advance, x, found = watched, lhc_points(4 * 4096 + 300), {}
hard = [*x[:20], limits.point("collinear: s23 -> 0", 12)]
pfjax.evaluate(x, "F[3,4]", rescue=False)
with tempfile.TemporaryDirectory() as folder:
    source, output = f"{folder}/x.npy", f"{folder}/a.npz"
    np.save(source, x)
    for name, call in {
        "array": lambda: pfjax.evaluate(x, "F[3,4]", rescue=False),
        "file": lambda: pfjax.evaluate_file(source, output, "F[3,4]", rescue=False),
        "retries": lambda: pfjax.evaluate(hard, "F[3,4]", rescue="double"),
    }.items():
        calls.clear()
        call()
        found[name] = list(calls)
    values = np.load(output)["values"][::500]
expected = pfjax.evaluate(x[::500], "F[3,4]", tuned=False).values
np.testing.assert_allclose(values, expected, 1e-8, 1e-8)
print(json.dumps(found))
"""


@pytest.mark.slow
def test_chunks_of_gpu_size_fill_four_devices():
    flags = flags_for_devices(4)
    calls = json.loads(python(AS_IF_GPUS, XLA_FLAGS=flags))
    for device, points, size in (np.transpose(calls[name]) for name in ("array", "file")):
        assert sorted(device[size == 4096]) == [0, 1, 2, 3]
        assert points.sum() == 4 * 4096 + 300 > 0.95 * size.sum()
    assert len(calls["retries"]) > 2 and {size for _, _, size in calls["retries"]} == {256}
