"""The accuracy tests pass without the native kernels too."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ACCURACY_TESTS = [
    "tests/_driver/test_accuracy.py",
    "tests/_arithmetic/test_double_double.py",
    "tests/amplitudes/test_hard.py",
]


@pytest.mark.slow
def test_the_plain_form_is_as_accurate():
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", *ACCURACY_TESTS],
        cwd=Path(__file__).parent.parent,
        env=os.environ | {"PFJAX_NATIVE": "0"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == pytest.ExitCode.OK, run.stdout
