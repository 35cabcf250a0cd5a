"""The commands, the output formats, and runs that are killed or spread over a cluster."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from fractions import Fraction

import h5py
import numpy as np
import pytest

import pfjax
from pfjax._cli.main import main
from tests.support import GENERIC, distance, lhe, number

ONE = "--functions=F[4,7]"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def content(path):
    with (
        h5py.File(path) if str(path).endswith(".h5") else np.load(path, allow_pickle=False) as file
    ):
        return {name: file[name][()] for name in file}


def test_events_to_each_format(tmp_path, capsys):
    momenta = pfjax.sample_momenta(5)
    (tmp_path / "events.lhe").write_text(lhe(momenta))
    for name in ("a.npz", "a.h5", "a.csv"):
        assert (
            main(
                ["evaluate", "events.lhe", "--functions=cyclic", "--mu2=event", f"--output={name}"]
            )
            == 0
        )
    assert "read 5, evaluated 5, retried 0, skipped 0" in capsys.readouterr().out
    assert sorted(os.listdir()) == ["a.csv", "a.h5", "a.npz", "events.lhe"]
    data, other, (x, parity) = content("a.npz"), content("a.h5"), pfjax.invariants(momenta)
    arrays = [
        "points",
        "mu2",
        "parity",
        "values",
        "error",
        "status",
        "event",
        "weight",
        "rung",
        "format_version",
    ]
    assert set(data) == set(other) == {*arrays, "labels", "settings"}
    assert all(np.array_equal(data[name], other[name]) for name in arrays)
    assert (data["format_version"], tuple(data["labels"])) == (1, pfjax.labels("cyclic"))
    assert (data["parity"] == parity).all() and -1 in parity
    assert distance(data["values"], pfjax.evaluate(x / 1e4, "cyclic").values) < 1e-10
    with open("a.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["im(F[4,7])"]) for row in rows] == data["values"][:, 51].imag.tolist()
    assert main(["evaluate", "a.npz", "--functions=cyclic", "--output=b.npz"]) == 0
    assert np.array_equal(content("b.npz")["values"], data["values"])


def test_high_precision_keeps_its_digits(tmp_path, capsys):
    (tmp_path / "x.txt").write_text(" ".join(map(str, GENERIC)) + "\n1 1 1 1 1 nan\n")
    expected = pfjax.evaluate(GENERIC, "F[4,7]", "octuple").values
    for output in (["--output=a.npz"], ["--output=a.csv"], []):
        assert main(["evaluate", "x.txt", ONE, "--precision=octuple", *output]) == 0
    printed = capsys.readouterr().out
    assert "status NOT_FINITE" in printed
    with open("a.csv") as file:
        row = next(csv.DictReader(file))
    stored, shown = (
        content("a.npz")["exact_values"][0, 0].astype(str),
        printed.split("\nF[4,7]")[1].split()[:2],
    )
    for parts in (stored, shown, (row["re(F[4,7])"], row["im(F[4,7])"])):
        assert distance([number(*parts)], expected) < 1e-64
    assert Fraction(row["p1s"]) == GENERIC[0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("evalute", "unknown command"),
        ("evaluate", "takes INPUT"),
        ("evaluate missing.lhe --output=a.npz", "No such file"),
        ("evaluate x.csv --fuctions=all", "Unknown command line flag"),
        ("evaluate x.csv --functions=F[3,32]", "G[3,32]"),
        ("evaluate x.csv --output=a.xls", "must end in"),
        ("evaluate x.csv --output=x.csv", "would replace the input"),
        ("evaluate x.csv --output=missing/a.npz", "cannot write"),
        ("evaluate x.csv --mu2=-1", "mu2 must"),
        ("evaluate x.csv --precision=half", "precision must"),
        pytest.param("evaluate x.csv --precision=" + "9" * 5000, "precision must", id="long"),
        pytest.param("evaluate x.csv --precision=" + "9" * 90, "at most 96", id="many digits"),
        ("evaluate x.csv --resume", "needs the output"),
        ("sample --count=0", "count"),
        ("export --tables=none", "--tables takes"),
    ],
)
def test_mistakes_give_one_line(capsys, arguments, words):
    main(["sample", "--count=2", "--output=x.csv"])
    assert main([*arguments.split()]) != 0
    lines = capsys.readouterr().err.strip().splitlines()
    assert len(lines) == 1 and words in lines[0]
    assert os.listdir() == ["x.csv"]


def test_help_version_and_info(capsys):
    for arguments, words in {
        "--help": "sample",
        "evaluate --help": "--mu2",
        "--version": "0.3.0",
        "info": "core(s)\nkernels       native",
    }.items():
        assert main(arguments.split()) == 0
        assert words in capsys.readouterr().out


def test_export(tmp_path):
    tables = "--tables=alphabet,charges,definitions,identifications,permutations"
    assert main(["export", tables, "--functions=F[1,5],F[3,4]", "--output=t"]) == 0
    assert main(["export", "--tables=expansions", "--format=json", "--output=t"]) == 0
    read = {path.stem: json.loads(path.read_text()) for path in (tmp_path / "t").glob("*.json")}
    sizes = {"alphabet": 156, "charges": 2, "definitions": 2, "permutations": 48}
    assert {name: len(read[name]) for name in sizes} == sizes
    assert len(read["expansions"]) / 5 + len(read["identifications"]) == 24 * 248
    assert read["expansions"]['mi["1L",2345,8,1]'] == {"im[1,1]": "1", "F[1,1]": "-1"}
    expected = '{\nF[1,5] -> Log[s23],\nF[3,4] -> (-1)*mi["1L",2345,1,3]\n}\n'
    note, rules = (tmp_path / "t/definitions.m").read_text().split("\n", 1)
    assert rules == expected and note.startswith("(* ") and "channel 45 only" in note
    assert (tmp_path / "t/definitions.README.txt").read_text().strip() in note


def test_an_export_of_some_families_has_the_expansions_that_they_need(tmp_path, capsys):
    words = "--tables=masters,identifications,expansions", "--families=1L,zmz", "--orderings=5243"
    assert main(["export", *words, "--format=json", "--output=t"]) == 0
    read = {path.stem: json.loads(path.read_text()) for path in (tmp_path / "t").glob("*.json")}
    assert len(read["masters"]) == 13 + 75 and set(read["identifications"]) <= set(read["masters"])
    needed = {m for key in read["masters"] for m in read["identifications"].get(key, [key])}
    assert set(read["expansions"]) == {f"{m[:-1]},{order}]" for m in needed for order in range(5)}
    assert any("mzz" in master for master in needed)
    assert read["masters"]['mi["1L",5243,3]']["numerator"] == "eps^2*s24*s34"
    for bad in ("--families=xyz", "--orderings=1234", "--families="):
        assert main(["export", bad]) == 2 and "takes some of" in capsys.readouterr().err


@pytest.fixture
def many_points():
    main(["sample", "--count=12000", "--output=x.npy"])
    assert main(["evaluate", "x.npy", ONE, "--mu2=mass", "--output=whole.h5"]) == 0
    return content("whole.h5")


def assert_same(path, expected):
    arrays = content(path)
    assert set(arrays) == set(expected)
    assert all(np.array_equal(arrays[name], expected[name]) for name in expected)


@pytest.mark.slow
def test_a_killed_run_harms_nothing_and_resumes(many_points, tmp_path, capsys):
    (tmp_path / "a.h5").write_text("precious")
    arguments = ["evaluate", "x.npy", ONE, "--mu2=mass", "--output=a.h5"]
    with subprocess.Popen([sys.executable, "-m", "pfjax", *arguments]) as process:
        while not (tmp_path / "a.h5.partial/block-00000001.npz").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert (tmp_path / "a.h5").read_text() == "precious"
    assert main([*arguments, "--resume", "--ordering=3245"]) == 1
    main(["sample", "--count=2000", "--seed=1", "--output=y.npy"])
    assert main(["evaluate", "y.npy", *arguments[2:], "--resume"]) == 1
    assert main([*arguments, "--resume"]) == 0
    assert "taken from the interrupted run" in capsys.readouterr().out
    assert_same("a.h5", many_points)
    assert not (tmp_path / "a.h5.partial").exists()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker(many_points):
    import distributed

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_once(_):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        pfjax.evaluate_file(
            "x.npy",
            "a.h5",
            "F[4,7]",
            mu2="mass",
            rescue="octuple",
            scheduler=cluster.scheduler_address,
            progress=kill_once,
        )
    assert not victims
    assert_same("a.h5", many_points)
    assert main(["evaluate", "x.npy", ONE, "--mu2=mass", "--output=b.h5", "--workers=2"]) == 0
    assert_same("b.h5", many_points)
