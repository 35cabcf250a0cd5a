"""The one place where bytes become text: encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator

from pfjax._errors import FileError
from pfjax._formats import compression
from pfjax._formats.compression import CutOff

MAX_LINE = 1_000_000
DAMAGE = (*compression.DAMAGE, UnicodeError)
LINE_END = re.compile(r"\r\n?|\n")

_CHUNK = 1 << 16
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_RECOMPRESS = "unpack it, or use gzip, xz, bzip2 or zstd"
_OTHER_FORMATS = {  # by a pattern for their first bytes
    rb"PK\x03\x04": "a zip archive or a spreadsheet; save it as CSV",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4; {_RECOMPRESS}",
    rb"7z\xbc\xaf": f"a 7-Zip archive; {_RECOMPRESS}",
    rb".{257}ustar[\0 ]": "a tar archive; unpack it",
    rb"PAR1\x15": "a Parquet file; save it as CSV",
    rb"ARROW1\0": "an Arrow (Feather) file; save it as CSV",
    rb"\x80[\x02-\x05]": "a Python pickle; save the points as .npy",
    rb"root\0": "a ROOT file; convert it to Les Houches events",
    rb"\s*HepMC::": "a HepMC file; convert it to Les Houches events",
}
# Terminal colours, stray byte-order marks, zero-width spaces, and the end-of-file mark of DOS.
_INVISIBLE = re.compile("\x1b\\[[0-9;?]*[A-Za-z]|[\ufeff\u200b\u200e\u200f\x1a]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def encoding_of(head: bytes) -> tuple[str, str]:
    """Return the encoding, and the treatment of bytes outside it."""
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name, "replace"
    # Without a mark, UTF-16 shows in its zeros: in ASCII text, every other byte is one.
    for first, name in ((0, "utf-16-be"), (1, "utf-16-le")):
        high_zeros = head[first::2].count(0)
        low_zeros = head[1 - first :: 2].count(0)
        if high_zeros > 0.4 * len(head) > 4 * low_zeros:
            return name, "replace"
    # Numbers are ASCII in every code page. Other bytes are kept, so that they can be written back.
    return "utf-8", "surrogateescape"


def line_ends(text: str) -> int:
    """Count the line ends of Unix, Windows and the old Mac OS."""
    return text.count("\n") + (text.count("\r") - text.count("\r\n") if "\r" in text else 0)


def chunks(stream: io.BufferedIOBase, head: bytes) -> Iterator[str]:
    """Yield the text as it stands, in pieces of whole lines, in constant memory."""
    for magic, kind in _OTHER_FORMATS.items():
        if re.match(magic, head, re.S):
            raise FileError(f"the file is {kind}")
    name, errors = encoding_of(head)
    decoder = codecs.getincrementaldecoder(name)(errors)
    rest = ""  # the start of a line that is not complete yet
    number = 0  # of the lines so far
    try:
        while data := stream.read1(_CHUNK):
            rest += decoder.decode(data)
            first = LINE_END.search(rest)
            if (first.start() if first else len(rest)) > MAX_LINE:
                raise FileError(f"line {number + 1} is longer than {MAX_LINE:,} characters")
            # A last \r may be the first half of a line end.
            end = max(rest.rfind("\n"), rest.rfind("\r", 0, -1)) + 1
            if end:
                whole = rest[:end]
                rest = rest[end:]
                number += line_ends(whole)
                yield whole
        rest += decoder.decode(b"", final=True)
    except EOFError:
        raise CutOff(f"the compressed data is cut off after line {number}") from None
    except DAMAGE as error:
        raise FileError(f"the data is damaged after line {number}: {error}") from None
    if rest:
        yield rest


def visible(text: str) -> str:
    """Drop what a reader cannot see. Undecoded bytes become U+FFFD, which no number accepts."""
    if text.isascii() and "\x1b" not in text and "\x1a" not in text:
        return text
    return _UNDECODED.sub("\ufffd", _INVISIBLE.sub("", text))


def lines(pieces: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Return the visible lines of `chunks`, each with its number."""
    split = (LINE_END.split(visible(piece)) for piece in pieces)
    return enumerate((line for parts in split for line in (parts if parts[-1] else parts[:-1])), 1)
