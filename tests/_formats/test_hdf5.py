"""HDF5 input with filters that are missing, and on file systems that cannot lock."""

import importlib.util
import os
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest

import pfjax
from pfjax._formats.records import Account
from pfjax._runs import reading
from tests._formats.test_readers import ROWS
from tests.generators import lheh5

UNREGISTERED = 400  # among the filter numbers that HDF5 sets aside for tests
WITHOUT_FLOCK = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"


def read(path):
    (block,) = reading.blocks(str(path), 10, False, None, Account())
    return block


def with_filter(path, name, number):
    """Store a dataset again, as if that filter had compressed it."""
    with h5py.File(path, "r+") as file:
        values = file.pop(name)[()]
        dataset = file.create_dataset(
            name,
            values.shape,
            float,
            chunks=values.shape,
            compression=number,
            allow_unknown_filter=True,
        )
        dataset.id.write_direct_chunk((0,) * values.ndim, values.tobytes())
    return path


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file.update(points=ROWS, other=[1.0])
    assert read(with_filter(path, "other", UNREGISTERED)).points.tolist() == ROWS
    with pytest.raises(pfjax.FileError, match=r"/points is .* HDF5 filter 400.*hdf5plugin"):
        read(with_filter(path, "points", UNREGISTERED))


@pytest.mark.parametrize("table", ["init", "events", "particles"])
def test_a_missing_filter_in_lheh5(tmp_path, table):
    if importlib.util.find_spec("hdf5plugin") or h5py.h5z.filter_avail(32015):
        pytest.skip("the filter is installed")
    with pytest.raises(pfjax.FileError, match=f"/{table} is .* filter 32015, Zstandard"):
        read(with_filter(lheh5(tmp_path / "x.h5"), table, 32015))


def test_a_virtual_dataset_needs_its_source(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as part:
        part["w"] = [0.5, 0.25]
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource("part.h5", "w", (2,))
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file["points"] = ROWS
        file.create_virtual_dataset("weight", layout)
    assert read(path).weight.tolist() == [0.5, 0.25]
    (tmp_path / "part.h5").unlink()
    with pytest.raises(pfjax.FileError, match=r"/weight is a virtual dataset.*part\.h5 is missing"):
        read(path)


@pytest.mark.parametrize(("number", "words"), [(37, None), (524, None), (11, "another program")])
def test_a_lock_that_fails(tmp_path, monkeypatch, number, words):
    path, real = lheh5(tmp_path / "x.h5"), h5py.File

    def failing(name, mode, locking=None):
        if locking is not False:
            raise OSError(number, f"Unable to open file (unable to lock file, errno = {number})")
        return real(name, mode, locking=False)

    monkeypatch.setattr(h5py, "File", failing)
    if words and sys.platform == "linux":
        with pytest.raises(pfjax.FileError, match=words):
            read(path)
    else:
        assert read(path).weight.tolist() == [2]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_a_whole_run_without_flock(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flock.c").write_text(WITHOUT_FLOCK)
    subprocess.run(["cc", "-shared", "-fPIC", "flock.c", "-o", "flock.so"], check=True)
    os.mkdir("data")
    with h5py.File("data/scales.h5", "w") as file:
        file["squared"] = [4.0, 9.0]
    with h5py.File("data/x.h5", "w") as file:
        file.update(points=ROWS, mu2=h5py.ExternalLink("scales.h5", "squared"))
    with (
        h5py.File(lheh5("data/tables.h5", [[2], [3]]), "r") as tables,
        h5py.File("data/events.h5", "w") as file,
    ):
        file.update({name: h5py.ExternalLink("tables.h5", name) for name in tables})
    environment = os.environ | {"LD_PRELOAD": str(tmp_path / "flock.so")}
    environment.pop("HDF5_USE_FILE_LOCKING", None)
    for source, name, values in (("x.h5", "mu2", [4, 9]), ("events.h5", "weight", [2, 3])):
        words = ["evaluate", f"data/{source}", "--functions=F[1,1]", "--output=out.h5"]
        printed = subprocess.check_output([sys.executable, "-m", "pfjax", *words], env=environment)
        assert b"cannot be locked" in printed
        with h5py.File("out.h5") as file:
            assert np.array_equal(file[name], values)
