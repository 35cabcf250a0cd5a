"""Run the examples of a page of the manual."""

import doctest
import re
import subprocess
import sys

import jax

_DECIMAL = re.compile(r"(\d+\.\d*(?:e[-+]?\d+)?)")
_RETRIED = re.compile(r"retried \d+|\d+ retried")  # this count depends on the processor's rounding


class _Checker(doctest.OutputChecker):
    """Decimals may differ by `tolerance`. All other text must be the same."""

    def __init__(self, tolerance):
        self._tolerance = tolerance

    def check_output(self, want, got, optionflags):
        wanted, found = (_DECIMAL.split(_RETRIED.sub("", text)) for text in (want, got))
        return wanted[::2] == found[::2] and all(
            abs(float(a) - float(b)) <= self._tolerance
            for a, b in zip(wanted[1::2], found[1::2], strict=True)
        )


def run_page(path, tolerance=0):
    """Run its commands, and then its Python. Return the names that this defines."""
    text = path.read_text()
    for command in re.findall(r"^\$ (.*)", text, re.M):
        with_this_python = re.sub(r"(^|\| )pfjax ", rf"\1{sys.executable} -m pfjax ", command)
        subprocess.run(with_this_python, shell=True, check=True)
    test = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, path.name, str(path), 0)
    try:
        assert not doctest.DocTestRunner(_Checker(tolerance)).run(test, clear_globs=False).failed
    finally:
        jax.config.update("jax_enable_x64", False)
    return test.globs
