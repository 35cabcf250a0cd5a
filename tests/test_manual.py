"""The code in docstrings, in the manual and in `examples/` runs, and gives what it shows."""

import doctest
import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pfjax
from bench import events
from tests.pages import run_page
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
    run_page(path)


def test_no_link_between_the_pages_is_broken():
    """The site's build checks its own links, but not those of the pages outside it."""
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "bench/README.md"):
        for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), target
            if anchor:
                assert f"# {anchor.replace('-', ' ')}" in (page.parent / target).read_text().lower()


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


@pytest.fixture
def three_subprocesses(tmp_path):
    pdg = [events.W_GLUONS, [21, 2, -11, 12, 1, 21], [21, 21, -11, 12, 1, -2]] * 40
    return events.write(tmp_path / "events.lhe", events.sample(120), pdg, weight=1.0)


def printed_by(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    environment = os.environ | {"XLA_FLAGS": flags_for_devices(1)}
    return subprocess.check_output(command, text=True, env=environment)


@pytest.mark.slow
def test_the_reweighting_example(tmp_path, toy, toy_path, three_subprocesses):
    command = [sys.executable, ROOT / "examples/reweighting.py", three_subprocesses]
    stopped = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert stopped.returncode == 1 and "git clone" in stopped.stderr.splitlines()[-1]
    flags = "--training_events=50", "--held_out=20", "--exact_fraction=0.5", "--steps=300"
    text = printed_by("reweighting.py", three_subprocesses, f"--amplitudes={toy_path}", *flags)
    value, added = map(float, re.findall(r": (\S+) \+- .*\n.* contributes (\S+)", text)[0])
    summary = pfjax.reweight_file(three_subprocesses, toy, tmp_path / "a.npz", scheme="msbar")
    assert abs(value - summary.cross_sections["2loop"].value) < 4 * added < 0.2 * abs(value)
    assert "time saved" in text


@pytest.mark.slow
def test_the_example_of_a_jitted_step(toy, toy_path, three_subprocesses):
    text = printed_by("jitted_step.py", three_subprocesses, toy_path)
    sample = pfjax.read_events(three_subprocesses)
    factors = toy.weights(sample.momenta, sample.pdg, sample.mu2, scheme="msbar")["2loop"]
    assert "3 subprocesses" in text
    assert float(text.split()[-1]) == pytest.approx(factors.mean(), abs=factors.std() / 3 + 0.02)
