"""Decompress gzip, xz, bzip2 and zstd, in constant memory.

Concatenated files hold several compressed streams, perhaps with zeros between them. Python's own
readers of xz and bzip2 take those zeros for the end of the file, and silently drop the rest.
"""

import bz2
import io
import lzma
import re
import sys
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from pfjax._errors import FileError
from pfjax._formats.records import Account

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# What the libraries raise for damaged data.
DAMAGE = (zlib.error, lzma.LZMAError, zstd.ZstdError, OSError)

_CHUNK = 1 << 16  # bytes
_SIGNATURE = 8  # bytes, which suffice to tell the formats apart
_GZIP_WINDOW = 16 + zlib.MAX_WBITS  # zlib's code for a stream with gzip's header and checksum
_ZSTD_WINDOW_LOG = 31  # the largest that `zstd --long` writes


class CutOff(FileError):
    """A compressed stream ends early."""


class _Decompressor(Protocol):
    """The interface of the decompressors in Python's modules bz2, lzma and zstd."""

    @property
    def needs_input(self) -> bool: ...
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _GzipDecompressor:
    """zlib's decompressor, with the interface that the other three share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(_GZIP_WINDOW)
        self.needs_input = True
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        content = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.needs_input = not self._zlib.unconsumed_tail and len(content) < max_length
        self.eof = self._zlib.eof
        self.unused_data = self._zlib.unused_data
        return content


def _zstd_decompressor() -> _Decompressor:
    largest_window = {zstd.DecompressionParameter.window_log_max: _ZSTD_WINDOW_LOG}
    return zstd.ZstdDecompressor(options=largest_window)


# The keys are patterns for the first bytes of a stream.
_DECOMPRESSORS: dict[bytes, Callable[[], _Decompressor]] = {
    rb"\x1f\x8b": _GzipDecompressor,
    rb"BZh\d": bz2.BZ2Decompressor,
    rb"\xfd7zXZ": lzma.LZMADecompressor,
    # pzstd starts with a frame to skip.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd_decompressor,
}


def _decompressor_for(start: bytes) -> _Decompressor | None:
    """Return a new decompressor for a stream that starts with these bytes, or None."""
    for pattern, make in _DECOMPRESSORS.items():
        if re.match(pattern, start):
            return make()
    return None


class _Streams(io.RawIOBase):
    """The content of all compressed streams of a file, one after the other."""

    def __init__(self, file: io.BufferedReader, account: Account):
        self._file = file
        self._account = account
        self._bytes_read = 0
        self._waiting = b""  # read from the file, but not yet given to the decompressor
        self._decompressor = self._next_stream()

    def readable(self) -> bool:
        return True

    def _read(self) -> bytes:
        data = self._file.read1(_CHUNK)
        self._bytes_read += len(data)
        return data

    def _next_stream(self) -> _Decompressor | None:
        """Pass over zeros, and return the decompressor of the stream that follows, or None."""
        start = self._waiting.lstrip(b"\0")
        while len(start) < _SIGNATURE and (data := self._read()):
            start = (start + data).lstrip(b"\0")
        self._waiting = start
        decompressor = _decompressor_for(start)
        if start and decompressor is None:
            self._account.warn(
                f"the compressed data ends after {self._bytes_read - len(start):,} bytes; what "
                "follows is damaged or not compressed, and is not read"
            )
        return decompressor

    def _decompressed(self, decompressor: _Decompressor, size: int) -> bytes:
        data = b""
        if decompressor.needs_input:
            data = self._waiting or self._read()
            self._waiting = b""
            if not data:
                raise EOFError("the compressed data is cut off")
        try:
            return decompressor.decompress(data, size)
        except zstd.ZstdError as error:
            if "too much memory" not in str(error):
                raise
            raise FileError(
                f"the zstd window is larger than the limit of 2^{_ZSTD_WINDOW_LOG} bytes"
            ) from None

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        content = b""
        while not content and self._decompressor is not None:
            if self._decompressor.eof:
                self._waiting = self._decompressor.unused_data
                self._decompressor = self._next_stream()
            else:
                content = self._decompressed(self._decompressor, len(target))
        target[: len(content)] = content
        return len(content)


def unpacked(file: io.BufferedReader, account: Account) -> io.BufferedIOBase:
    """Return the file's content as a stream: the file itself, if it is not compressed."""
    try:
        if _decompressor_for(file.peek(_SIGNATURE)) is not None:
            file = io.BufferedReader(_Streams(file, account))
        file.peek(1)
        return file
    except EOFError:
        raise CutOff("the compressed data is cut off at its start") from None
    except DAMAGE as error:
        raise FileError(f"the data is damaged at its start: {error}") from None
