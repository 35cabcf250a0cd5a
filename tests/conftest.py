import os
import sys
import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests import axes
from tests.compiler import HASTY, HASTY_FLAGS

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = HASTY_FLAGS
# Subprocesses and parallel test workers share their compilations.
_CACHE = tempfile.TemporaryDirectory()
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _CACHE.name)
os.environ.pop("PFJAX_CACHE_DIR", None)  # pfjax's own entries then go there too
if sys.dont_write_bytecode:  # keep it in the same place, or each subprocess would parse all of JAX
    sys.pycache_prefix = os.environ["PYTHONPYCACHEPREFIX"] = f"{_CACHE.name}/bytecode"
    sys.dont_write_bytecode = False
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

axes.install()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder with `reference/`, `events/` and `amplitudes/`, from outside the project."""
    if not (name := os.environ.get("PFJAX_REFERENCE_DIR")):
        pytest.skip("the reference folder is missing: PFJAX_REFERENCE_DIR is not set")
    # A folder with only some of them is an incomplete one, and its tests fail.
    if not any((Path(name) / part).is_dir() for part in ("reference", "events", "amplitudes")):
        pytest.skip(f"the reference folder is missing: PFJAX_REFERENCE_DIR is {name}")
    return Path(name)


@pytest.fixture(scope="session")
def toy_path(tmp_path_factory):
    from tests import toy_clone

    return toy_clone.write(tmp_path_factory.mktemp("clone"))


@pytest.fixture(scope="session")
def toy(toy_path):
    from tests import toy_clone

    return toy_clone.load(toy_path)


@pytest.fixture(autouse=True)
def no_earlier_work():
    """Earlier tests must not decide when a test's calls change to the compiled program."""
    from pfjax._driver import scheduling

    scheduling._POINTS_SO_FAR.clear()


@pytest.fixture(autouse=True)
def hasty_evaluators(monkeypatch):
    """Outside `jit` too, evaluators compile without optimisation. New processes do optimise."""
    from pfjax._driver import calling

    monkeypatch.setattr(calling, "_COMPILER_OPTIONS", HASTY)


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def reweighted(toy, tmp_path):
    """A function from the text of an event file to the arrays and the summary of its weights."""
    import numpy as np

    import pfjax

    def run(content, output="out.npz", **options):
        source, target = tmp_path / "source.lhe", tmp_path / output
        source.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            summary = pfjax.reweight_file(source, toy, target, **options)
        assert set(summary.warnings) <= {str(warning.message) for warning in caught}
        if target.suffix != ".npz":
            return target, summary
        with np.load(target) as arrays:
            return dict(arrays), summary

    return run
