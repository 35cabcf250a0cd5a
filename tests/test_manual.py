"""The code in docstrings, in the manual and in `examples/` runs, and gives what it shows."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from bench import events
from tests.support import flags_for_devices

pytestmark = pytest.mark.filterwarnings("ignore:.*differ from antares-results")

ROOT = Path(__file__).parent.parent
SOURCES = [path for path in sorted(ROOT.glob("pfjax/**/*.py")) if ">>>" in path.read_text()]
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if re.search(">>>|```console", path.read_text())
]


@pytest.fixture
def beside_a_clone(tmp_path, toy_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(toy_path, "antares-results")


@pytest.mark.usefixtures("beside_a_clone")
@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_docstrings(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    module, shared = importlib.import_module(name), {}
    if hasattr(module, "load"):  # its example makes the names that the others use
        (example,) = doctest.DocTestFinder().find(module.load)
        assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
        shared = example.globs
    outcome = doctest.testmod(module, extraglobs=shared)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
@pytest.mark.usefixtures("beside_a_clone")
def test_pages(path):
    text = path.read_text()
    for command in re.findall(r"^\$ (.*)", text, re.M):
        subprocess.run(
            re.sub(
                "^pfjax ",
                f"{sys.executable} -m pfjax ",
                command.replace("| pfjax ", f"| {sys.executable} -m pfjax "),
            ),
            shell=True,
            check=True,
        )
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, path.name, str(path), 0)
    try:
        assert not doctest.DocTestRunner().run(test).failed
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize(
    ("name", "words", "picture"),
    [
        ("first_evaluation", "100 of 100 points are OK", None),
        ("amplitude", "double and quad agree", None),
        ("scan", "wrote scan.png", "scan.png"),
    ],
)
def test_examples(tmp_path, name, words, picture):
    command = [sys.executable, ROOT / "examples" / f"{name}.py"]
    assert words in subprocess.check_output(command, cwd=tmp_path, text=True)
    assert os.listdir(tmp_path) == ([picture] if picture else [])


@pytest.mark.slow
def test_the_reweighting_example(tmp_path, toy_path):
    pdg = [events.W_GLUONS, [21, 2, -11, 12, 1, 21], [21, 21, -11, 12, 1, -2]] * 6
    source = events.write(tmp_path / "events.lhe", events.sample(18), pdg)
    command = [sys.executable, ROOT / "examples/reweighting.py", source]
    stopped = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert stopped.returncode == 1 and "git clone" in stopped.stderr.splitlines()[-1]
    command += [f"--amplitudes={toy_path}", "--steps=40", "--batch=8"]
    environment = os.environ | {"XLA_FLAGS": flags_for_devices(1)}
    text = subprocess.check_output(command, cwd=tmp_path, text=True, env=environment)
    before, after = map(float, re.findall(r"from (\S+) to (\S+)", text)[0])
    assert after < before and "3 subprocesses" in text and "0 left out" in text
