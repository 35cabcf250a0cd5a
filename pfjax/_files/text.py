"""The one place where bytes become lines: compression, encoding and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from typing import Any

from pfjax._errors import FileError

MAX_LINE = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; save it as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"\x89HDF": "an HDF5 file; save the points as .npy",
    b"BZh": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"root\x00": "a ROOT file; convert it to Les Houches events",
}
# Terminal colours, stray byte-order marks, zero-width spaces, and the end-of-file mark of DOS.
_INVISIBLE = re.compile("\x1b\\[[0-9;?]*[A-Za-z]|[\ufeff\u200b\u200e\u200f\x1a]")


class CutOff(FileError):
    """A compressed stream ends early."""


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for first, name in ((0, "utf-16-be"), (1, "utf-16-le")):
        if head[first::2].count(0) > 0.4 * len(head) > head[1 - first :: 2].count(0) * 4:
            return name
    # Numbers are ASCII in every code page. Other bytes become U+FFFD, which no number accepts.
    return "utf-8"


def lines(file: io.BufferedReader) -> Iterator[tuple[int, str]]:
    """Yield each line with its number, in constant memory."""
    number = 0
    try:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        head = stream.peek(512)[:512]
        for magic, kind in _OTHER_FORMATS.items():
            if head.startswith(magic):
                raise FileError(f"the file is {kind}")
        decoded = io.TextIOWrapper(stream, _encoding(head), errors="replace")
        try:
            while line := decoded.readline(MAX_LINE + 1):
                number += 1
                if len(line) > MAX_LINE:
                    raise FileError(f"line {number} is longer than {MAX_LINE:,} characters")
                yield number, _INVISIBLE.sub("", line).rstrip("\n")
        finally:
            if not decoded.closed:
                decoded.detach()  # the caller closes the file
    except EOFError:
        raise CutOff(f"the compressed data is cut off after line {number}") from None
    except (zlib.error, OSError, UnicodeError) as error:
        raise FileError(f"the data is damaged after line {number}: {error}") from None
