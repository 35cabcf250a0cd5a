"""Two runs never share an output."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

import pfjax
from pfjax._formats.records import Account
from pfjax._runs import lock
from tests.generators import event, file


@pytest.fixture(autouse=True)
def with_events(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.lhe").write_text(file(event(), event()))


def test_a_second_run_in_this_process_is_refused():
    def intrude(_):
        with pytest.raises(pfjax.FileError, match="another run is writing"):
            pfjax.evaluate_file("in.lhe", "./a.npz", "F[1,1]", mu2=900, resume=True)
        refusals.append(True)

    refusals = []
    pfjax.evaluate_file("in.lhe", "a.npz", "F[1,1]", mu2=400, progress=intrude)
    assert refusals and np.load("a.npz")["mu2"].tolist() == [400, 400]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["evaluate", "reweight"])
def test_a_second_run_is_refused_and_harms_nothing(toy, toy_path, command):
    flag = {"evaluate": "--functions=F[1,1]", "reweight": f"--amplitudes={toy_path}"}[command]
    refusals = []

    def intrude(_):
        for words in [] if refusals else [[], ["--resume"]]:
            second = [command, "in.lhe", flag, "--mu2=900", "--output=./a.npz", *words]
            refusals.append(
                subprocess.run([sys.executable, "-m", "pfjax", *second], capture_output=True)
            )

    if command == "evaluate":
        pfjax.evaluate_file("in.lhe", "a.npz", "F[1,1]", mu2=400, progress=intrude)
    else:
        pfjax.reweight_file("in.lhe", toy, "a.npz", mu2=400, progress=intrude)
    assert [(run.returncode, b"another run is writing" in run.stderr) for run in refusals] == [
        (1, True)
    ] * 2
    assert np.load("a.npz")["mu2"].tolist() == [400, 400]
    assert sorted(os.listdir()) == ["a.npz", "in.lhe"]


def test_the_lock_holds_while_its_folder_comes_and_goes(tmp_path):
    inside, seen = [], []

    def contend(number):
        for _ in range(500):
            with suppress(lock.Busy), lock.owned(tmp_path / "folder", Account()):
                inside.append(number)
                os.listdir(tmp_path)  # lets another thread run
                seen.append(len(inside))
                inside.remove(number)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(contend, range(4)))
    assert set(seen) == {1}
