"""Compressed files give all their content, or say what is not read."""

import bz2
import gzip
import io
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pfjax
from pfjax._formats import compression
from pfjax._formats.compression import zstd
from pfjax._formats.records import Account
from tests._formats.test_readers import BARE, EVENTS, ROWS, read

PACKERS = {"gzip": gzip.compress, "xz": lzma.compress, "bzip2": bz2.compress, "zstd": zstd.compress}
LARGE = np.random.default_rng(0).bytes(70_000) + bytes(200_000)  # several reads, packed or not


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(list(PACKERS)),
            st.binary(max_size=20) | st.just(LARGE),
            st.sampled_from([0, 1, 4, 512, 70_000]),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_joined_streams_with_zeros_between_them(streams):
    packed = b"".join(PACKERS[name](part) + bytes(zeros) for name, part, zeros in streams)
    account = Account()
    content = compression.unpacked(io.BufferedReader(io.BytesIO(packed)), account).read()
    assert content == b"".join(part for _, part, _ in streams)
    assert not account.notes


@pytest.mark.parametrize("name", PACKERS)
def test_all_events_of_padded_streams(name):
    part = PACKERS[name](EVENTS.encode())
    block, summary = read(part + bytes(8) + part + bytes(4))
    assert (len(block.event), summary.notes) == (6, [])


@pytest.mark.parametrize("name", PACKERS)
def test_what_follows_the_streams_is_reported(name):
    part = PACKERS[name](BARE.encode())
    for rest in (BARE.encode(), b"?" + part[1:], part[:1]):
        with pytest.warns(UserWarning, match=f"ends after {len(part)} bytes.*is not read"):
            assert read(part + rest)[0].points.tolist() == ROWS


@pytest.mark.parametrize("name", PACKERS)
def test_a_later_stream_that_is_damaged_or_cut_off(name):
    part = PACKERS[name](BARE.encode())
    with pytest.raises(pfjax.FileError, match="damaged"):
        read(part + part[:5] + b"\xff" * 100)
    with pytest.raises(pfjax.FileError, match="cut off"):
        read(part + part[:-5])


def test_long_zstd_windows():
    def frame(window_log):
        """One raw block, after a header that states the window and no size."""
        header = b"\x28\xb5\x2f\xfd\x00" + bytes([(window_log - 10) << 3])
        return header + (len(BARE) << 3 | 1).to_bytes(3, "little") + BARE.encode()

    assert read(frame(31))[0].points.tolist() == ROWS
    with pytest.raises(pfjax.FileError, match=r"window is larger than the limit of 2\^31"):
        read(frame(32))
