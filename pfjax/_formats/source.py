"""Open an input of any format. The format is recognised from the content, not from the name."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, cast

from pfjax._errors import FileError
from pfjax._formats import (
    arrays,
    compression,
    hdf5,
    leg_tables,
    lhe,
    lhe_text,
    lheh5,
    lheh5_tables,
    table,
    terms,
    text,
)
from pfjax._formats.arrays import ArrayFile
from pfjax._formats.lheh5 import Normalisation
from pfjax._formats.records import Account, Arrays
from pfjax._inputs.column_names import SIX_LEGS

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# A text is a table unless a Les Houches tag appears within these limits.
_SNIFFED_LINES = 200  # that are not blank
_SNIFFED_CHARACTERS = 10_000_000
_MAGIC_BYTES = 512  # at the start of a file, by which its format and encoding are recognised
_LOOK_AHEAD = (1 << 20) + len(hdf5.SIGNATURE)  # bytes; the largest user block in a pipe


class EventFile(NamedTuple):
    """Les Houches text, or LHEH5 converted to it."""

    chunks: Iterator[str]
    is_lheh5: bool = False

    def batches(self, account: Account) -> Iterator[lhe.Events]:
        return lhe.batches(
            self.chunks, account, terms.LHEH5 if self.is_lheh5 else terms.LES_HOUCHES
        )


class LegFile(NamedTuple):
    """Momenta and codes, in a text table or in arrays."""

    parts: Iterator[Arrays]
    is_text: bool
    has_mu2: bool

    def batches(self, account: Account) -> Iterator[lhe.Events]:
        return leg_tables.batches(self.parts, terms.of_table(self.is_text, self.has_mu2), account)


class TableFile(NamedTuple):
    """Any text that is not Les Houches events."""

    chunks: Iterator[str]


class _Replay(io.RawIOBase):
    """A stream that reads its `start` in advance, and then delivers everything from the beginning.

    An error in reading ahead is raised only when the reader gets that far.
    """

    def __init__(self, stream: io.BufferedIOBase):
        self._stream = stream
        self.start = bytearray()
        self._given = 0  # bytes of `start` that have been delivered
        self._error: Exception | None = None
        try:
            while len(self.start) < _LOOK_AHEAD and (data := stream.read1(_LOOK_AHEAD)):
                self.start += data
        except (EOFError, *text.DAMAGE) as error:
            self._error = error

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        data = bytes(self.start[self._given : self._given + len(target)])
        self._given += len(data)
        if not data and self._error:
            raise self._error
        data = data or self._stream.read1(len(target))
        target[: len(data)] = data
        return len(data)


@contextmanager
def binary(path: str, name: str = "") -> Iterator[io.BufferedReader]:
    """Open a file, or standard input for `-`; errors inside the block get the file's name."""
    try:
        with nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb") as file:
            yield cast(io.BufferedReader, file)  # which standard input is too
    except OSError as error:
        raise FileError(f"cannot read {name or path}: {error.strerror}") from None
    except FileError as error:
        raise FileError(f"{name or path}: {error}") from None


def _text_file(chunks: Iterator[str]) -> EventFile | TableFile:
    """Decide from the start of a text whether it holds Les Houches events or a table."""
    seen = []
    characters = 0
    lines = 0
    for chunk in chunks:
        seen.append(chunk)
        for line in filter(str.strip, text.LINE_END.split(text.visible(chunk).strip())):
            if lhe_text.OPENING.search(line) and not line.lstrip().startswith("#"):
                return EventFile(chain(seen, chunks))
            lines += 1
            if lines == _SNIFFED_LINES:
                return TableFile(chain(seen, chunks))
        characters += len(chunk)
        if characters > _SNIFFED_CHARACTERS:
            break
    return TableFile(chain(seen, chunks))


def _array_file(
    content: str | io.BufferedIOBase,
    is_hdf5: bool,
    account: Account,
    stack: ExitStack,
    normalisation: Normalisation | None,
) -> ArrayFile | EventFile:
    """Open a NumPy or HDF5 file, given as a path or as a stream."""
    with arrays.readable(is_hdf5):
        if isinstance(content, str):
            path = content
        else:  # these formats need to seek
            path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "input")
            with open(path, "wb") as copy:
                shutil.copyfileobj(content, copy)
        file = hdf5.opened(path, stack) if is_hdf5 else None
        if is_hdf5 and lheh5_tables.is_lheh5(file):
            return EventFile(lheh5.chunks(file, account, stack, normalisation), is_lheh5=True)
    return ArrayFile(path, file)


@contextmanager
def opened(
    path: str, account: Account, name: str = "", normalisation: Normalisation | None = None
) -> Iterator[ArrayFile | EventFile | TableFile]:
    """Open any input, compressed or not. Errors call it `name`, if that is given.

    The `normalisation` is for the weights of an LHEH5 file.
    """
    with binary(path, name) as file, ExitStack() as stack:
        stream = compression.unpacked(file, account)
        on_disk = stream is file and path != "-" and os.path.isfile(path)
        replay = _Replay(stream)
        head = bytes(replay.start[:_MAGIC_BYTES])
        stream = io.BufferedReader(replay)
        with open(path, "rb") if on_disk else io.BytesIO(replay.start) as seekable:
            is_hdf5 = not arrays.is_numpy(head) and hdf5.has_signature(seekable)
        if is_hdf5 or arrays.is_numpy(head):
            yield _array_file(path if on_disk else stream, is_hdf5, account, stack, normalisation)
        else:
            yield _text_file(text.chunks(stream, head))


@contextmanager
def opened_events(path: str, account: Account, name: str = "") -> Iterator[EventFile | LegFile]:
    """Open an input that must hold events: as such, or as rows of momenta and codes."""
    with opened(path, account, name) as file:
        if isinstance(file, EventFile):
            yield file
            return
        # The rows are counted later, as events.
        of_rows = Account(notes=account.notes)
        if isinstance(file, ArrayFile):
            parts = arrays.six_legs(file, of_rows)
        else:
            parts = table.columns(
                text.lines(file.chunks), False, of_rows, SIX_LEGS, with_lines=True
            )
        first = next(parts, None)
        if first is None:
            raise FileError("the arrays hold no event")
        yield LegFile(chain([first], parts), isinstance(file, TableFile), "mu2" in first)
