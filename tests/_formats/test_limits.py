"""Input beyond the stated limits is refused in little memory; links and quoted cells are read."""

import gzip
import io
import tracemalloc

import numpy as np
import pytest

import pfjax
from pfjax._formats.records import Account
from pfjax._runs import reading
from tests._formats.test_readers import BARE, ROWS, TABLE, read
from tests.generators import event, file

FIRST, SECOND = BARE.splitlines()


def packed(before, filler, millions, after):
    """Members of a gzip file follow each other, so a large one is quickly made."""
    start, middle, end = (gzip.compress(text.encode()) for text in (before, filler * 10**6, after))
    return start + middle * millions + end


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ((file(), "\n", 2000, file()), "limit of 50,000,000 characters"),
        ((file()[:-40], "#\n", 1000, ""), "limit of 5,000,000 characters"),
        pytest.param((TABLE, "\n", 2000, BARE), "2,000,000 empty lines", marks=pytest.mark.slow),
    ],
    ids=["between events", "in an event", "in a table"],
)
def test_endless_text(parts, words):
    content, watch = packed(*parts), "empty" not in words  # tracing makes that one slow
    tracemalloc.start() if watch else None
    with pytest.raises(pfjax.FileError, match=words):
        read(content)
    assert tracemalloc.get_traced_memory()[1] < 100e6
    tracemalloc.stop()


def test_too_many_particles():
    def with_photons(count):
        lines = "22 3 0 0 0 0 0 0 0 0 0 0 9\n" * count
        return file(event(tags=lines).replace("\n6 1", f"\n{6 + count} 1"))

    assert len(read(with_photons(9000))[0].event) == 1
    with pytest.raises(pfjax.FileError, match="limit of 10,000 particles"):
        read(with_photons(10_000))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("cell", ['"a\nb"', '"say ""x"",\n\n# 1, 2\nend"', '"\n"', '5" pipe'])
def test_a_line_break_in_a_quoted_cell(cell, end):
    header = 'note,"p1s\n[GeV^2]",s12,s23,s34,s45,s15,more'
    table = f"{header}\n{cell},{FIRST},{cell}\nb,{SECOND},{cell}\n"
    assert read(table.replace("\n", end))[0].points.tolist() == ROWS


def test_a_quote_that_is_left_open_swallows_no_row():
    table = f'id,{TABLE.splitlines()[0]}\n"a,{FIRST}\nb,{SECOND}\nc",{FIRST}\n'
    with pytest.raises(pfjax.FileError, match="line 2: a quote is left open"):
        read(table)
    with pytest.raises(pfjax.FileError, match="line 2"):
        read(table.replace(f"b,{SECOND}\n", ""))


@pytest.mark.quick
def test_hdf5_links(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "scales.h5", "w") as other:
        other["squared"] = [4.0, 9.0]
    with h5py.File(path := tmp_path / "x.h5", "w") as source:
        source.update({"data/points": ROWS, "data/w": [0.5, 0.25], "data/signs": [1, -1]})
        source["points"], source["data/loop"] = h5py.SoftLink("/data/points"), source["data"]
        source["mu2"] = h5py.ExternalLink("scales.h5", "squared")
        source["weight"], source["parity"] = h5py.SoftLink("/data/w"), source["data/signs"]
    (block,) = reading.blocks(str(path), 10, False, None, Account())
    assert [array.tolist() for array in block[:4]] == [ROWS, [4, 9], [1, -1], [0.5, 0.25]]
    (tmp_path / "scales.h5").unlink()
    with pytest.raises(pfjax.FileError, match=r"mu2 is a link to squared in scales\.h5"):
        list(reading.blocks(str(path), 10, False, None, Account()))


@pytest.mark.parametrize(("size", "pack"), [(512, bytes), (1 << 22, bytes), (4096, gzip.compress)])
def test_hdf5_user_blocks(size, pack):
    buffer = io.BytesIO()
    with pytest.importorskip("h5py").File(buffer, "w", userblock_size=size) as source:
        source["points"] = np.array(ROWS)
    assert read(pack(b"MATLAB 7.3" + buffer.getvalue()[10:]))[0].points.tolist() == ROWS
