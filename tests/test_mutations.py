"""A fault planted in a copy of the source makes a test of the README's command fail."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
ACCURACY = "tests/_driver/test_accuracy.py::"

# The file, its right text, the faulty text, and a test that must notice.
FAULTS = {
    "the scale term of weight 4": (
        "pfjax/_engine/kernel.py",
        "end.c4 + scale *",
        "end.c4 + 1.5 * scale *",
        ACCURACY + "test_each_error_is_at_least_the_true_one",
    ),
    "Simpson's rule, in its eighth digit": (
        "pfjax/_engine/kernel.py",
        "+ 4 * slope.halfway",
        "+ 4.0000001 * slope.halfway",
        ACCURACY + "test_each_error_is_at_least_the_true_one",
    ),
    "an estimate that underrates rounding": (
        "pfjax/_engine/estimate.py",
        "_ROUNDING = 12.0",
        "_ROUNDING = 0.6",
        ACCURACY + "test_the_estimate_keeps_its_margin_at_every_weight",
    ),
    "the one-loop square, counted twice": (
        "pfjax/amplitudes/_physics/squares.py",
        "(1 if i == j else 2)",
        "(1 if i == j == 0 else 2)",
        "tests/amplitudes/test_hard.py::test_the_square_of_complex_loops",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_the_fault_is_noticed(tmp_path, fault):
    name, right, faulty, test = FAULTS[fault]
    for folder in ("bench", "generated", "pfjax", "precision", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    text = (ROOT / name).read_text()
    assert text.count(right) == 1
    (tmp_path / name).write_text(text.replace(right, faulty))
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", test],
        cwd=tmp_path,
        env=os.environ | {"PFJAX_REFERENCE_DIR": ""},
        capture_output=True,
        text=True,
    )
    assert run.returncode == pytest.ExitCode.TESTS_FAILED and "AssertionError" in run.stdout
