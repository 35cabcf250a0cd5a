"""Which variables the written sources hold."""

import os
import site
import sys
from pathlib import Path

import pytest

import pfjax
from pfjax._bindings import environment, writing
from tests.support import python

PACKAGE_PARENT = Path(pfjax.__file__).resolve().parents[1]


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith(environment.REPLACED)]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    monkeypatch.setattr(site, "ENABLE_USER_SITE", False)


def test_relative_paths_become_absolute(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", "lib::/opt/lib")
    monkeypatch.setenv("PYTHONHOME", "")
    monkeypatch.setenv("LD_LIBRARY_PATH", "$ORIGIN/../lib:.")
    monkeypatch.setenv("LD_PRELOAD", "libm.so.6 lib/a.so:/b.so")
    assert environment.recorded() == {
        "LD_LIBRARY_PATH": f"$ORIGIN/../lib:{tmp_path}",
        "LD_PRELOAD": f"libm.so.6:{tmp_path}/lib/a.so:/b.so",
        "PYTHONNOUSERSITE": "1",
        "PYTHONPATH": f"{tmp_path}/lib:{tmp_path}:/opt/lib",
    }


def test_the_sources_hold_no_other_variables(monkeypatch, tmp_path):
    for name in ("API_TOKEN", "PYTHON_INDEX_TOKEN", "LD_SDK_KEY", "PYTHONINSPECT", "XLA_FLAGS"):
        monkeypatch.setenv(name, "private-value")
    monkeypatch.setenv("PYTHONPATH", "/opt/stack")
    writing.write(tmp_path)
    sources = {name: (tmp_path / name).read_text() for name in writing.NAMES}
    assert not [name for name, text in sources.items() if "private-value" in text]
    assert all("PYTHONPATH=/opt/stack" in sources[name] for name in ("pfjax.c", "pfjax.wl"))


def test_the_users_own_packages_do_not_depend_on_the_hosts_home(monkeypatch):
    monkeypatch.setattr(site, "ENABLE_USER_SITE", True)
    monkeypatch.setattr(site, "USER_BASE", "/home/writer/.local")
    assert environment.recorded() == {"PYTHONUSERBASE": "/home/writer/.local"}


def test_a_pfjax_from_the_working_directory_is_found_again(monkeypatch):
    monkeypatch.chdir(PACKAGE_PARENT)
    script = "from pfjax._bindings import environment; print(environment.recorded()['PYTHONPATH'])"
    assert python(script, PYTHONPATH="/opt/stack") == f"{PACKAGE_PARENT}:/opt/stack\n"
