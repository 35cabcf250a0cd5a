"""The tutorials run, print what they show, and draw their pictures. CI runs a plain install."""

from pathlib import Path

import pytest

from tests.pages import run_page

pytestmark = [pytest.mark.callers, pytest.mark.filterwarnings("ignore::UserWarning")]

TUTORIALS = Path(__file__).parent.parent / "docs/tutorials"
PUBLISHED_B4 = 84.4  # Nagy and Trocsanyi, for the Durham algorithm at y = 0.01


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_tutorial(name, **options):
        names = run_page(TUTORIALS / f"{name}.md", **options)
        assert Path(f"{name}.png").stat().st_size > 10_000
        return names

    return run_tutorial


@pytest.mark.parametrize("name", ["functions", "masters"])
def test_those_without_amplitudes(run, name):
    run(name)


def test_the_cross_section(run, shared):
    Path("antares-results").symlink_to(shared / "amplitudes/antares-results")
    Path("events.lhe.gz").symlink_to(shared / "events/madgraph_z_0to2j.lhe.gz")
    run("cross_section", tolerance=0.11)  # one in the last digit


def test_the_four_jet_rate_is_the_published_one(run, toy_path):
    """The toy has the true trees. Another version of vegas may draw other points."""
    Path("antares-results").symlink_to(toy_path)
    b4 = run("four_jets", tolerance=2)["b4"][0]
    assert b4.sdev < 0.6 and abs(b4.mean - PUBLISHED_B4) < 3 * b4.sdev
