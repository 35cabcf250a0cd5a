"""C, C++, Fortran and Mathematica. CI runs these against a plain install."""

import os
import re
import shutil
import signal
import subprocess
import threading
from contextlib import redirect_stdout
from pathlib import Path

import mpmath
import numpy as np
import pytest

import pfjax
from bench import c_layer, events
from bench.common import lhc_points
from pfjax import Status
from pfjax._cli.main import main
from tests._bindings.hosts import built, children, ends_soon, in_mathics
from tests.support import GENERIC, distance, flags_for_devices

pytestmark = [pytest.mark.callers, pytest.mark.filterwarnings("ignore:.*differ from antares")]

EXAMPLES = Path(__file__).parents[2] / "examples/callers"
FLAGS, LABELS = "'--functions=F[1,6] F[3,4]'", ["F[1,6]", "F[3,4]"]
X, ONES = lhc_points(8), np.ones(8)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("with a blank")


@pytest.fixture(scope="module")
def library(folder):
    return c_layer.build(folder)


@pytest.fixture
def opened(library, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", flags_for_devices(1))
    handles = []
    yield lambda flags: handles.append(c_layer.Handle(library, flags)) or handles[-1]
    for handle in handles:
        handle.close()
    assert not children(os.getpid())


def test_batches_and_single_points_get_the_values_of_python(opened):
    handle, x, mu2 = opened(FLAGS + " --ordering=2345,2435"), X.copy(), np.arange(1.0, 9)
    x[6, 2] = np.nan
    expected = pfjax.evaluate(x, LABELS, ordering=["2345", "2435"], mu2=mu2)
    code, values, error, status = handle.evaluate(x, mu2)
    assert not code and not handle.error and handle.labels[1:3] == ["F[3,4]@2345", "F[1,6]@2435"]
    assert status.tolist() == [0] * 6 + [Status.NOT_FINITE, 0]
    np.testing.assert_array_equal(values, expected.values.reshape(8, 4))
    np.testing.assert_array_equal(error, expected.error.reshape(8, 4))
    assert distance(handle.evaluate(x[1:3], mu2[1:3])[1], values[1:3]) < 1e-10
    assert handle.evaluate(x[6:7], mu2[6:7])[3] == Status.NOT_FINITE
    assert not handle.evaluate(x[:0], mu2[:0])[0]


def test_hard_functions_one_at_a_time(opened, toy, toy_path):
    handle = opened(f"--amplitudes={toy_path} --scheme=msbar --scales=0.5,2 --nf=4")
    p, mu2 = events.sample(3), np.full(3, 1e4)
    pdg = np.array([events.W_GLUONS, [21, 2, -11, 12, 1, 21], [2, -2, -11, 12, 21, 21]])
    expected = toy.hard(p, pdg, mu2, 4, scheme="msbar", scales=[0.5, 2])
    for k in range(3):
        code, values, _, status = handle.hard(p[k : k + 1], pdg[k : k + 1], mu2[k : k + 1])
        assert not code and status == expected.status[k]
        np.testing.assert_allclose(values[0], expected.values[k].ravel(), 1e-8)
    assert handle.evaluate(X, ONES)[0] and "--amplitudes" in handle.error
    assert not handle.hard(p[:1], pdg[:1], mu2[:1])[0] and not handle.error


def test_weights_alone_and_in_batches(opened, toy, toy_path):
    handle = opened(f"--amplitudes={toy_path} --scales=0.5,2 --alpha_s=0.12 --nf=4 --by_flow")
    assert handle.weight_labels[2:4] == ["2loop@0.5", "tree@2"] and len(handle.labels) == 36
    p = events.sample(6)
    mu2 = np.array([1e4, 2e3, 2.0, 1e4, 1e4, 1e4])  # half of the third scale is below 1 GeV
    cabibbo, forbidden = [2, -3, -11, 12, 21, 21], [2, -2, -11, 12, 21, 21]
    pdg = np.array([cabibbo, *[events.W_GLUONS] * 4, forbidden])
    for coupling in (np.array([0.13, 0, 0.1, 0.1, -1, 0.1]), None):
        expected = toy.weights(p, pdg, mu2, 0.12, 4, scales=[0.5, 2], generator_alpha_s=coupling)
        assert expected.status.tolist() == [0, 0, Status.BAD_SCALE, 0, 0, 17]
        for rows in (slice(6), slice(2), *(slice(k, k + 1) for k in range(6))):
            given = None if coupling is None else coupling[rows]
            code, values, _, status = handle.weights(p[rows], pdg[rows], mu2[rows], given)
            assert not code and (status == expected.status[rows]).all()
            np.testing.assert_allclose(values, expected.values[rows].reshape(-1, 6), 1e-8)
    for_functions = opened(FLAGS)
    assert for_functions.weights(p, pdg, mu2)[0] and not for_functions.weight_labels
    assert "pfjax_weights needs" in for_functions.error


def test_every_status_has_its_text(library):
    assert all(library.pfjax_status_text(s.value).decode() == s.description for s in Status)
    assert b"failed" in library.pfjax_status_text(-1) and b"no such" in library.pfjax_status_text(
        99
    )


def test_a_handle_of_the_wrong_kind_writes_only_the_statuses(opened, toy_path):
    for_amplitudes = opened(f"--amplitudes={toy_path} --loops=0")
    for_functions = opened(FLAGS)
    for code, values, error, status in (
        for_amplitudes.evaluate(X, ONES),
        for_functions.hard(events.sample(8), np.array([events.W_GLUONS] * 8), ONES),
    ):
        assert code and values.size and (status == -1).all()
        assert not np.isnan(values.view(float)).any() and not np.isnan(error).any()
    assert "--amplitudes" in for_amplitudes.error and "--amplitudes" in for_functions.error


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--function=all", "the flags are"),
        ("--functions=F[3,32]", r"G\[3,32\]"),
        ("--functions=all; touch shell", "is no flag"),
        ("--functions='all", "quotation"),
        ("--amplitudes=nowhere", "git clone"),
    ],
)
def test_bad_flags(opened, flags, words):
    handle = opened(flags)
    assert re.search(words, handle.error) and not children(os.getpid())
    code, _, _, status = handle.evaluate(X, ONES)
    assert code and (status == -1).all() and re.search(words, handle.error)


def test_a_child_that_dies_in_a_call_spoils_only_its_handle(opened):
    doomed = opened("--functions=all")
    (child,), other = children(os.getpid()), opened(FLAGS)
    threading.Timer(0.5, os.kill, (child, signal.SIGKILL)).start()
    for _ in range(2):
        code, values, _, status = doomed.evaluate(lhc_points(2000), np.ones(2000))
        assert (
            code and "signal 9" in doomed.error and np.isnan(values).all() and (status == -1).all()
        )
    assert not other.evaluate(X, ONES)[3].any()


TRAPS = r"""
#define _GNU_SOURCE
#include <fenv.h>
#include <math.h>
#include <stdio.h>
#include <unistd.h>
#include "pfjax.h"
int main(void) {
    double x[6][6] = {{1, 3, 2, -2, 7, -2}, {NAN}}, values[6][2];
    int status[6];
    feenableexcept(FE_ALL_EXCEPT & ~FE_INEXACT);
    pfjax *h = pfjax_open("--functions=F[1,6]");
    pfjax_evaluate(h, 6, x[0], NULL, values[0], NULL, status);
    printf("%.12f %d\n", values[0][0], status[1]), fflush(stdout);
    getchar();
    pfjax_evaluate(h, 6, x[0], NULL, values[0], NULL, status);
    puts(pfjax_error(h));
    return 0;
}
"""


@pytest.mark.parametrize("victim", ["host", "child"])
def test_with_traps_on_and_one_side_killed(library, folder, victim):
    (folder / "traps.c").write_text(TRAPS)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([built(folder, "cc", "traps.c")], **pipes) as host:
        assert host.stdout.readline() == f"{np.log(7):.12f} {Status.NOT_FINITE}\n"
        (child,) = children(host.pid)
        os.kill(host.pid if victim == "host" else child, signal.SIGKILL)
        assert ends_soon(child)
        if victim == "child":  # a write to it raises no SIGPIPE
            assert "signal 9" in host.communicate("\n")[0] and host.returncode == 0


@pytest.mark.parametrize(
    ("compiler", "sources"),
    [("cc -Wall -Werror", ["client.c"]), ("gfortran -std=f2008", ["pfjax.f90", "client.f90"])],
)
def test_the_examples_for_functions(library, folder, compiler, sources):
    shutil.copy(EXAMPLES / sources[-1], folder)
    client = built(folder, compiler, *sources)
    environment = os.environ | {"XLA_FLAGS": flags_for_devices(1)}
    text = subprocess.check_output([client, "--functions=F[1,6]"], text=True, env=environment)
    assert re.search(rf"F\[1,6\] = +{np.log(7):.12f}", text)
    failed = subprocess.run([client, "--rule=none"], capture_output=True, text=True)
    assert failed.returncode == 1 and "tanh-sinh" in failed.stdout + failed.stderr


def test_the_example_in_cpp(library, folder, toy_path):
    shutil.copy(EXAMPLES / "client.cpp", folder)
    client = built(folder, "c++ -std=c++11 -Wall -Werror", "client.cpp")
    text = subprocess.check_output([client, f"--amplitudes={toy_path} --loops=0"], text=True)
    assert float(text.split()[2]) == pytest.approx(1.9312e-8, 1e-4)
    tree = (pfjax.amplitudes.alpha_s(100.0) / 0.118) ** 2
    assert f"tree = {tree:.12e}" in text and Status.OK.description in text
    failed = subprocess.run([client, "--functions=all"], capture_output=True, text=True)
    assert failed.returncode == 1 and "--amplitudes" in failed.stderr


def test_the_example_of_weights_in_fortran(library, folder, toy, toy_path):
    shutil.copy(EXAMPLES / "weights.f90", folder)
    client = built(folder, "gfortran -std=f2008", "pfjax.f90", "weights.f90")
    text = subprocess.check_output([client, f"--amplitudes={toy_path} --loops=1"], text=True)
    beams = [[14, 0, 0, 14], [11, 0, 0, -11]]
    momenta = [*beams, [3, 1, 2, 2], [7, 2, -6, 3], [6, -4, -4, 2], [9, 1, 8, -4]]
    expected = toy.weights(momenta, events.W_GLUONS, 100, generator_alpha_s=0.118, loops=1)
    assert text.startswith(Status.OK.description)
    assert float(re.findall(r"1loop = +(\S+)", text)[0]) == pytest.approx(expected["1loop"], 1e-9)


IN_MATHICS = r"""
x = {1/7, 17/19, 11/13, -1/3, 5, -23/29};
rules = PentagonRules[x, WorkingPrecision -> 40, "Functions" -> {F[1, 1], F[3, 4]},
  "Mu2" -> Sqrt[2]];
Print[Floor[10^39 {Re[#], Im[#]}] & /@ ({F[1, 1], F[3, 4]} /. rules)];
Print[PentagonRules[-x] === $Failed];
"""


def test_the_mathematica_package_in_mathics(library, folder):
    text = in_mathics(folder, IN_MATHICS)
    with mpmath.workdps(80):
        exact = pfjax.evaluate(GENERIC, ["F[1,1]", "F[3,4]"], 45, mu2=mpmath.sqrt(2)).values
        parts = [mpmath.mpf(word) / 10**39 for word in re.findall(r"-?\d+", text.splitlines()[0])]
        assert distance([mpmath.mpc(*parts[:2]), mpmath.mpc(*parts[2:])], exact) < 2e-39
    assert "MASS_NOT_POSITIVE" in text and text.split()[-1] == "True"


CHAIN = r"""
identifications = Get["identifications.m"];
expansions = Get["expansions.m"];
values = Get["values.m"];
order = 7;
Print[mi["1L", 3245, 8, 1] /. identifications /. expansions];
number[k_] := N[mi["zzz", 3245, k, 4] /. identifications /. expansions /. values];
Do[Print[Round[10^12 {Re[#], Im[#]}] &[number[k]]], {k, {MASTERS}}];
Print["numerator" /. (mi["1L", 3245, 3] /. Get["masters.m"])];
Print[F[1, 5] /. Get["definitions.m"]];
rules = PentagonRules[{1, 3, 2, -2, 7, -2}, "Functions" -> {F[1, 1]}, "Constants" -> True];
Print[im[1, 1] /. rules];
"""


def test_the_exported_files_alone_give_a_permuted_master_in_mathics(library, folder):
    masters = [1, 30, 70]  # the first is odd in tr5, and so is the permutation
    tables = "--tables=masters,identifications,expansions,definitions"
    words = "export", tables, "--families=1L,zzz", "--orderings=3245", "--functions=F[1,5]"
    assert main([*words, "--format=mathematica", f"--output={folder}"]) == 0
    with (folder / "values.m").open("w") as file, redirect_stdout(file):
        point = ",".join(map(str, GENERIC))
        assert main(["rules", f"--point={point}", "--functions=all", "--constants"]) == 0
    text = in_mathics(folder, CHAIN.replace("MASTERS", ",".join(map(str, masters))))
    one_loop, *numbers, numerator, formula, constant = text.splitlines()
    assert one_loop.replace(" ", "") == "im[1,1]-F[1,1]" and "s24" in numerator
    assert formula == "Log[s23]" and "Pi" in constant
    found = [complex(*map(int, re.findall(r"-?\d+", line))) / 1e12 for line in numbers]
    expected = pfjax.master_integrals(GENERIC, "zzz", "3245", 20).values[4, np.array(masters) - 1]
    assert distance(found, expected.astype(complex)) < 1e-10
