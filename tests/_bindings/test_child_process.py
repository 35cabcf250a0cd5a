"""The child process, under a host with another Python's variables and with its own signals.

Every signal goes to a session that the test has made, or to a process in it.
"""

import json
import os
import pty
import signal
import socket
import struct
import subprocess
import sys
import termios
import time
from contextlib import contextmanager

import numpy as np
import pytest

from tests._bindings.hosts import built, children, ends_soon, in_mathics
from tests.support import flags_for_devices

pytestmark = pytest.mark.callers

LOG_7 = f"{np.log(7):.12f}\n"
ODD_NAME = "a \"b\" 'c' \\n $HOME `id` %s ??- é \U0001d70b\n@PROTOCOL@"
LONG_PATH = os.pathsep.join(f"/opt/stack/package{k}/lib" for k in range(300))
HANDLED = ["INT", "USR1", "USR2", "HUP", "TERM", "QUIT", "ALRM", "XCPU", "VTALRM", "PROF", "TSTP"]

# Python imports this as it starts. It prints what could be taken for Mathematica's rules.
SITECUSTOMIZE = """
import atexit, json, os
print("chatter {F[1,6] -> 0} {", end="", flush=True)
atexit.register(print, "} goodbye {1, 2}")
with open("seen.json", "w") as file:
    json.dump(dict(os.environ), file)
"""

# It evaluates F[1,6] = log 7 once, and again for each character of its input.
HOST = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include "pfjax.h"

static void on_signal(int number) { (void)number; }

int main(int argc, char **argv) {
    const int handled[] = {HANDLED};
    double x[6][6] = {{1, 3, 2, -2, 7, -2}}, values[6][2];
    int status[6];
    char character;
    struct sigaction action; /* without SA_RESTART, so that system calls are interrupted */
    memset(&action, 0, sizeof action);
    action.sa_handler = on_signal;
    for (size_t k = 0; k < sizeof handled / sizeof *handled; k++) sigaction(handled[k], &action, 0);
    if (argc > 1 && !strcmp(argv[1], "closed")) close(2);
    if (argc > 1 && !strcmp(argv[1], "terminal") && ioctl(2, TIOCSCTTY, 0)) return 2;
    puts("ready"), fflush(stdout);
    pfjax *h = pfjax_open("--functions=F[1,6]");
    for (ssize_t got = 1; got;) {
        if (pfjax_evaluate(h, 6, x[0], NULL, values[0], NULL, status)) puts(pfjax_error(h));
        else printf("%.12f\n", values[0][0]);
        fflush(stdout);
        while ((got = read(0, &character, 1)) < 0 && errno == EINTR) continue;
    }
    pfjax_close(h);
    return 0;
}
""".replace("HANDLED", ", ".join(f"SIG{name}" for name in HANDLED))


@pytest.fixture(scope="module")
def writers_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("writer")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, writers_folder):
    """The bindings, written with a relative PYTHONPATH, beside modules that must not be found."""
    folder = tmp_path_factory.mktemp("host")
    (writers_folder / ODD_NAME).mkdir()
    (writers_folder / ODD_NAME / "sitecustomize.py").write_text(SITECUSTOMIZE)
    variables = {"PYTHONPATH": ODD_NAME, "LD_LIBRARY_PATH": LONG_PATH}
    command = [sys.executable, "-m", "pfjax", "bindings", folder]
    subprocess.run(command, cwd=writers_folder, env=os.environ | variables, check=True)
    for module in ("numpy", "pfjax", "sitecustomize"):
        (folder / f"{module}.py").write_text("import os; os._exit(3)")
    (folder / "host.c").write_text(HOST)
    built(folder, "cc -std=c99 -O2 -pedantic -Wall -Wextra -Werror", "host.c")
    return folder


@pytest.fixture
def foreign(folder):
    """The variables of another software stack."""
    (folder / "seen.json").unlink(missing_ok=True)
    return {
        "PYTHONHOME": "/opt/python 2.7",
        "PYTHONPATH": str(folder),
        "PYTHONPLATLIBDIR": "lib32",
        "PYTHONINSPECT": "1",
        "PYTHONSTARTUP": str(folder / "numpy.py"),
        "PYTHONIOENCODING": "no-such-codec",
        "_PYTHON_SYSCONFIGDATA_NAME": "_sysconfigdata_of_another",
        "LD_LIBRARY_PATH": str(folder),
        "LD_PRELOAD": "libm.so.6",
        "PFJAX_NOTE": "passes PYTHON-3=x * through",
    }


def assert_writers_environment(folder, writers_folder, foreign):
    seen = json.loads((folder / "seen.json").read_text())
    assert seen["PYTHONPATH"] == str(writers_folder / ODD_NAME)
    assert seen["LD_LIBRARY_PATH"] == LONG_PATH
    assert [name for name, value in foreign.items() if seen.get(name) == value] == ["PFJAX_NOTE"]


@contextmanager
def running(folder, *words, variables=None, stderr=None):
    """Start the host in a new session, and wait until it handles signals."""
    environment = os.environ | {"XLA_FLAGS": flags_for_devices(1)} | (variables or {})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": stderr, "text": True}
    options = {"cwd": folder, "env": environment, "start_new_session": True}
    with subprocess.Popen([folder / "client", *words], **pipes, **options) as host:
        try:
            assert os.read(host.stdout.fileno(), len("ready\n")) == b"ready\n"
            yield host
        finally:
            host.kill()


def test_the_child_has_the_environment_that_wrote_the_bindings(folder, writers_folder, foreign):
    with running(folder, variables=foreign, stderr=subprocess.PIPE) as host:
        output, errors = host.communicate(timeout=120)
    assert output == LOG_7 and "chatter" in errors
    assert_writers_environment(folder, writers_folder, foreign)


def test_the_same_holds_in_mathematica(folder, writers_folder, foreign):
    program = """
    rules = PentagonRules[{1, 3, 2, -2, 7, -2}, "Functions" -> {F[1, 6], G[3, 32]}];
    Print[{Length[rules], Floor[10^12 (F[1, 6] /. rules)]}];
    """
    assert in_mathics(folder, program, **foreign) == f"{{2, {int(1e12 * np.log(7))}}}\n"
    assert_writers_environment(folder, writers_folder, foreign)


def test_chatter_is_dropped_if_the_host_has_no_stderr(folder):
    with running(folder, "closed") as host:
        assert host.communicate(timeout=120)[0] == LOG_7


def test_a_terminal_does_not_stop_the_child_for_printing(folder):
    screen, terminal = pty.openpty()
    modes = termios.tcgetattr(terminal)
    modes[3] |= termios.TOSTOP  # among the local modes
    termios.tcsetattr(terminal, termios.TCSANOW, modes)
    try:
        with running(folder, "terminal", stderr=terminal) as host:
            assert host.communicate(timeout=120)[0] == LOG_7
        assert b"chatter" in os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)


def test_signals_that_the_host_handles_do_not_end_the_child(folder):
    """They arrive all the time: as the child starts, imports, computes and ends."""
    with running(folder) as host:
        host.stdin.write("..")
        host.stdin.close()
        deadline = time.monotonic() + 120
        while host.poll() is None and time.monotonic() < deadline:
            for name in HANDLED:
                os.killpg(host.pid, signal.Signals[f"SIG{name}"])
            time.sleep(0.001)
        assert host.returncode == 0 and host.stdout.read() == 3 * LOG_7


def child_of(host):
    deadline = time.monotonic() + 30
    while not (found := children(host.pid)) and time.monotonic() < deadline:
        time.sleep(0.005)
    (child,) = found
    return child


def test_warnings_to_every_process_of_a_job_spare_the_child_but_sigterm_ends_it(folder):
    with running(folder) as host:
        child = child_of(host)
        for _ in ("as it starts", "as it waits"):
            for number in (signal.SIGUSR1, signal.SIGUSR2, signal.SIGINT, signal.SIGHUP):
                os.kill(child, number)
            assert host.stdout.readline() == LOG_7
            print(".", end="", file=host.stdin, flush=True)
        assert host.stdout.readline() == LOG_7
        os.kill(child, signal.SIGTERM)
        assert ends_soon(child)
        assert "signal 15" in host.communicate(".", timeout=120)[0]


def test_the_child_ends_if_the_hosts_group_is_killed_during_pfjax_open(folder):
    with running(folder) as host:
        child = child_of(host)
        os.killpg(host.pid, signal.SIGKILL)
        assert ends_soon(child)


def test_the_source_compiles_as_cpp(folder):
    words = "c++ -x c++ -std=c++11 -pedantic -Wall -Wextra -Werror -fsyntax-only pfjax.c"
    report = subprocess.run(words.split(), cwd=folder, capture_output=True, text=True)
    assert (report.returncode, report.stderr) == (0, "")


def test_the_server_answers_the_bindings_of_earlier_versions():
    """They start it with these words, and speak protocol 1."""
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-P", "-m", "pfjax._cli.serving"]
    flags = b"--functions=F[1,6]"
    with subprocess.Popen(command, stdin=theirs) as child, ours:
        theirs.close()
        ours.sendall(struct.pack("=3q", 0, len(flags), 1) + flags)
        assert ours.recv(39, socket.MSG_WAITALL) == struct.pack("=4q", 0, 1, 1, 7) + b"F[1,6]\0"
        assert os.getpgid(child.pid) == child.pid
        ours.sendall(struct.pack("=3q36d", 1, 6, 0, *[1, 3, 2, -2, 7, -2] * 6))
        answer = struct.unpack("=q18d6i", ours.recv(176, socket.MSG_WAITALL))
    assert answer[:3] == pytest.approx((0, np.log(7), 0), abs=1e-12) and answer[-6:] == (0,) * 6
    assert child.returncode == 0
