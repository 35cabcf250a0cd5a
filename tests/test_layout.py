"""The contracts of import-linter, in `pyproject.toml`, hold, and each can fail."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

WRONG = {
    "pfjax/amplitudes/_physics/squares.py": (
        "pfjax._formats.lhe",
        "Each subpackage imports only those above it",
    ),
    "pfjax/amplitudes/_data/clone.py": (
        "pfjax.amplitudes._physics.weights",
        "The amplitudes' layers",
    ),
    "pfjax/_engine/kernel.py": ("pfjax._kinematics.decay", "The engines name no region"),
    "pfjax/precision/_solver.py": ("jax", "High precision needs no JAX"),
    "derivation/basis.py": ("pfjax._basis.stored", "The derivation reads none of its output"),
}


@pytest.fixture
def installed(tmp_path):
    """The folders as a wheel has them, and the derivation beside them."""
    for name in ("pfjax", "derivation", "pfjax/generated", "pfjax/precision"):
        only_code = shutil.ignore_patterns("*.npz", "*.json", "__pycache__")
        shutil.copytree(ROOT / Path(name).name, tmp_path / name, ignore=only_code)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    return tmp_path


def lint(folder):
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_imports_point_one_way(installed):
    report = lint(installed)
    assert report.returncode == 0, report.stdout


def test_each_contract_fails_on_a_wrong_import(installed):
    for path, (module, _) in WRONG.items():
        with (installed / path).open("a") as file:
            file.write(f"import {module}\n")
    report = lint(installed)
    assert report.returncode == 1
    assert all(f"{contract} BROKEN" in report.stdout for _, contract in WRONG.values())


def test_a_checkout_has_no_symbolic_links():
    assert not [path for path in (ROOT / "pfjax").rglob("*") if path.is_symlink()]
