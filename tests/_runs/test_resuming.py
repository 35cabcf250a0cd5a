"""A run resumes under the same settings, however they are spelled, and names those that differ."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import pfjax
from bench import events
from pfjax._cli.main import main
from pfjax._runs import spool
from tests.generators import P, event, file, legs

LABELS = ["F[1,1]", "F[1,2]"]


@pytest.fixture(autouse=True)
def with_events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events.write(tmp_path / "in.lhe", events.sample(2), events.W_GLUONS)


@pytest.fixture
def interrupted(monkeypatch):
    """Call a function whose run stops when all its blocks are done."""

    def stop(*_):
        raise InterruptedError

    def run(call):
        with monkeypatch.context() as patch:
            patch.setattr(spool.Spool, "finish", stop)
            with suppress(pfjax.FileError):
                call()
        assert Path("a.npz.partial/block-00000000.npz").exists()

    return run


@pytest.fixture
def in_python(toy):
    def run(command, **options):
        if command == "evaluate":
            return pfjax.evaluate_file("in.lhe", "a.npz", **{"functions": LABELS} | options)
        return pfjax.reweight_file("in.lhe", toy, "a.npz", loops=0, **options)

    return run


@pytest.fixture
def on_the_command_line(toy_path):
    def run(command, *words):
        own = {
            "evaluate": [f"--functions={','.join(LABELS)}"],
            "reweight": [f"--amplitudes={toy_path}", "--loops=0"],
        }
        return main([command, "in.lhe", "--output=a.npz", "--noprogress", *own[command], *words])

    return run


@pytest.mark.filterwarnings("ignore:.*differ from antares-results")
@pytest.mark.parametrize(
    ("command", "flags", "options"),
    [
        ("evaluate", "", {}),
        ("reweight", "", {}),
        ("evaluate", "--rescue=none --tolerance=1e-9", {"rescue": False, "ordering": 2345}),
        ("evaluate", "--mu2=8315.251344", {"mu2": 8315.251344, "functions": tuple(LABELS)}),
        ("evaluate", "--ordering=2345,2435", {"ordering": ("2345", "2435")}),
        ("evaluate", "--precision=quad", {"precision": np.int64(32), "tolerance": 1e-32}),
        ("reweight", "--mu2=8315.251344 --scales=1/2,2", {"mu2": 8315.251344, "scales": (0.5, 2)}),
        (
            "reweight",
            "--mu2=0.5*HT --alpha_s=0.12",
            {"mu2": "ht/2", "parameters": {"alpha_s": 0.12}},
        ),
    ],
)
def test_between_the_command_line_and_python(
    interrupted, in_python, on_the_command_line, capsys, command, flags, options
):
    interrupted(lambda: on_the_command_line(command, *flags.split()))
    assert in_python(command, resume=True, **options).resumed == 2
    interrupted(lambda: in_python(command, **options))
    assert on_the_command_line(command, "--resume", *flags.split()) == 0
    assert "2 taken from the interrupted run" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "options", "words"),
    [
        ("evaluate", {"rescue": False}, "rescue was 'octuple', and is now 'none'"),
        ("evaluate", {"tolerance": 1e-6}, "tolerance was 1e-09, and is now 1e-06"),
        ("evaluate", {"max_mass": 1.5}, "max_mass was 1.7, and is now 1.5"),
        ("evaluate", {"photons": True}, "photons was False, and is now True"),
        ("evaluate", {"functions": "F[1,1]"}, f"functions was {LABELS}, and is now ['F[1,1]']"),
        ("reweight", {"mu2": 900}, "mu2 was 'default', and is now 900.0"),
        ("reweight", {"parameters": {"alpha_s": 0.12}}, "alpha_s was 0.118, and is now 0.12"),
    ],
)
def test_the_setting_that_differs_is_named(interrupted, in_python, command, options, words):
    interrupted(lambda: in_python(command))
    with pytest.raises(pfjax.FileError) as refusal:
        in_python(command, resume=True, **options)
    assert f"has other settings ({words})" in str(refusal.value)


@pytest.mark.parametrize("command", ["evaluate", "reweight"])
def test_the_charm_of_generators_is_light_unless_an_older_run_resumes(
    interrupted, in_python, command
):
    momenta = P.copy()
    momenta[4, 0] = np.hypot(P[4, 0], 1.67)
    recoil = momenta[4, 0] - P[4, 0]
    momenta[:2] += np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) * recoil / 2
    charm = legs([21, -3, -11, 12, -4, 21], momenta, mass=[0, 0, 0, 0, 1.67, 0])
    Path("in.lhe").write_text(file(event(charm), event()))
    assert in_python(command).statuses == {pfjax.Status.OK: 2}

    interrupted(lambda: in_python(command, max_mass=1.5))
    with pytest.raises(pfjax.FileError, match=r"max_mass was 1\.5, and is now 1\.7"):
        in_python(command, resume=True)
    manifest = Path("a.npz.partial/settings.json")
    unknown_then = {"default_max_mass"} | (
        {"max_mass", "photons"} if command == "evaluate" else set()
    )
    stored = json.loads(manifest.read_text())
    manifest.write_text(json.dumps({key: stored[key] for key in stored.keys() - unknown_then}))
    summary = in_python(command, resume=True)
    assert (summary.resumed, summary.skipped.total()) == (1, 1)
    assert "max_mass stays at 1.5 GeV" in str(summary)


@pytest.mark.parametrize(
    ("command", "name"),
    [("evaluate", "photons"), ("evaluate", "resume"), ("reweight", "keep_coupling")],
)
def test_a_word_is_no_switch(in_python, command, name):
    with pytest.raises(pfjax.InputError, match=f"{name} must be True or False"):
        in_python(command, **{name: "no"})
