"""Build and watch the programs that call pfjax."""

import shlex
import subprocess
import time
from pathlib import Path

# Mathics3 has neither RunProcess nor WorkingPrecision. A script runs the words in their place.
_STAND_IN = r"""
System`WorkingPrecision;
System`RunProcess[words_] := With[
  {code = (Export["words.txt", StringJoin[Riffle[words, "\n"]], "Text"]; Run["./run"])},
  Function[key, If[key === "ExitCode", code,
    StringJoin[ReadList[If[key === "StandardOutput", "out.txt", "err.txt"], String]]]]];
Get["pfjax.wl"];
"""


def children(parent):
    """The serving processes of a parent."""
    found = []
    for path in Path("/proc").glob("[0-9]*"):
        try:
            is_ours = b"pfjax._cli.serving" in (path / "cmdline").read_bytes()
            if is_ours and int((path / "stat").read_text().rpartition(")")[2].split()[1]) == parent:
                found.append(int(path.name))
        except OSError:
            pass
    return found


def built(folder, compiler, *sources):
    subprocess.run(
        [*compiler.split(), *sources, "pfjax.c", "-lm", "-o", "client"], cwd=folder, check=True
    )
    return folder / "client"


def ends_soon(process):
    """Whether a process ends within half a minute. A zombie has an empty command line."""
    for _ in range(600):
        try:
            if not Path(f"/proc/{process}/cmdline").read_bytes():
                return True
        except OSError:
            return True
        time.sleep(0.05)
    return False


def in_mathics(folder, program, **variables):
    """Return what a program prints. The processes that it starts inherit these variables."""
    settings = shlex.join(f"{name}={value}" for name, value in variables.items())
    script = f"#!/bin/sh\nxargs -d '\\n' env {settings} < words.txt > out.txt 2> err.txt\n"
    (folder / "run").write_text(script)
    (folder / "run").chmod(0o700)
    (folder / "test.wl").write_text(_STAND_IN + program)
    command = ["mathics3", "--quiet", "--file", "test.wl"]
    return subprocess.check_output(command, cwd=folder, text=True, stdin=subprocess.DEVNULL)
