"""Cut a Les Houches file (hep-ph/0609017) into heads, events and the text between them.

A head is all that comes before the first event: the `<header>` and the `<init>` block. Real files
are often not valid XML, so only the tags that delimit these pieces are looked at.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from pfjax._errors import FileError
from pfjax._formats.compression import CutOff
from pfjax._formats.records import Account
from pfjax._formats.text import LINE_END, line_ends
from pfjax._formats.xml_sections import (
    CDATA_CLOSING,
    CDATA_OPENING,
    COMMENT,
    comments_masked,
    without_comments,
)

OPENING = re.compile(r"<\s*(LesHouchesEvent|init[\s>]|event[\s>])", re.I)
MAX_EVENT = 5_000_000  # characters in an event
MAX_OUTSIDE = 50_000_000  # characters in a head, or between two events

_TAG = re.compile(
    r"(<(?:!--|(?-i:!\[CDATA\[)|(/?(?:eventgroup|event|header|init|LesHouchesEvents?))(?![^\s>])"
    r"(?:[^<>]{0,2000}>|[^<>\r\n]*)))",
    re.I | re.A,
)
_UP_TO_A_TAG = re.compile(r"(?<![^\r\n])[^#<\r\n]*(?=<)")
_COMMENT = "<!--"
_CUT = "the file is cut off in the event"

Token = tuple[str, str]  # the name of a tag, or nothing for plain text; and the text itself


class Head(NamedTuple):
    """The text before the first event. Concatenated files have several parts, each with a head."""

    text: str


class Between(NamedTuple):
    text: str


class Group(NamedTuple):
    """An `<eventgroup>`: events that belong together, such as one and its counter-events."""

    line: int
    opening: str


class Event(NamedTuple):
    """The text of an `<event>`, with the number of the line where it starts."""

    line: int
    opening: str
    body: str
    closing: str
    fault: str  # why the event is incomplete, or ""
    group: Group | None


class Block(NamedTuple):
    """The content of an `<event>` or of `<init>`: lines of text, followed by tags."""

    rows: list[str]  # the lines of numbers, each without what follows a #
    remarks: list[str]  # the other lines, and what follows a # in a row
    comments: list[str]  # the XML comments among the lines
    tags: str


def split_block(content: str, is_row: Callable[[str, bool], bool]) -> Block:
    """Sort the content. `is_row` gets each line, and whether it would be the first row."""
    match = _UP_TO_A_TAG.search(comments_masked(content))
    end = match.end() if match else len(content)
    lines = content[:end]
    rows: list[str] = []
    remarks = []
    for line in filter(str.strip, LINE_END.split(without_comments(lines))):
        if is_row(line, not rows):
            numbers, mark, remark = line.partition("#")
            rows.append(numbers)
            if mark:
                remarks.append(mark + remark)
        else:
            remarks.append(line)
    return Block(rows, remarks, COMMENT.findall(lines), content[end:])


def _tokens(chunks: Iterable[str], account: Account) -> Iterator[Token]:
    """Yield the tags that may count, and the text between them."""
    try:
        for chunk in chunks:
            *splits, rest = _TAG.split(chunk)
            for text, tag, name in zip(splits[::3], splits[1::3], splits[2::3], strict=True):
                yield "", text
                yield name.lower() if name else tag, tag
            yield "", rest
    except CutOff as error:
        account.note(f"{error}; the events before it are kept")


def _next_token(tokens: Iterator[Token], ahead: deque[Token]) -> Token | None:
    """Take the next token, first from those that were read ahead and put back."""
    return ahead.popleft() if ahead else next(tokens, None)


def _cdata_section(tokens: Iterator[Token], ahead: deque[Token]) -> list[Token]:
    """Take the rest of a CDATA section that has just opened, or nothing if it is never closed."""
    section: list[Token] = []
    size = 0
    while size <= MAX_EVENT and (token := _next_token(tokens, ahead)):
        tag, text = token
        section.append(token)
        size += len(text)
        if tag == CDATA_OPENING:
            break
        if CDATA_CLOSING in text:
            return section
    ahead.extendleft(reversed(section))
    return []


def _structural_tags(tokens: Iterator[Token], account: Account) -> Iterator[Token]:
    """Turn into text the tags in comments and CDATA sections, and those of events in the header."""
    in_comment = in_header = past_header = False
    ahead = deque[Token]()
    while token := _next_token(tokens, ahead):
        tag, text = token
        if tag == "/init":  # whatever the header left open ends here
            in_comment = in_header = False
            past_header = True
        elif in_comment or tag == _COMMENT:
            if tag == "event" and past_header:
                account.note("events inside XML comments are not read")
            in_comment = "-->" not in text
            tag = ""
        elif tag == CDATA_OPENING:
            section = _cdata_section(tokens, ahead)
            if past_header and any(inner_tag == "event" for inner_tag, _ in section):
                account.note("events inside CDATA sections are not read")
            tag = ""
            text += "".join(inner_text for _, inner_text in section)
        elif tag in ("header", "/header"):
            in_header = tag == "header" and not text.endswith("/>")
            past_header = False
        elif tag in ("event", "/event", "eventgroup", "/eventgroup"):
            past_header = not in_header
            if in_header:
                tag = ""
        yield tag, text


class _PieceBuilder:
    """The text of one event, or of all that stands between two."""

    def __init__(self, line: int, opening: str | None = None, is_head: bool = False):
        self.line = line
        self.opening = opening
        self.is_head = is_head
        self.is_event = opening is not None
        self._texts: list[str] = []
        self._size = 0

    def add(self, text: str) -> None:
        self._texts.append(text)
        self._size += len(text)
        limit = MAX_EVENT if self.is_event else MAX_OUTSIDE
        if self._size > limit:
            what = "the event at" if self.is_event else "the text outside the events from"
            raise FileError(f"{what} line {self.line} passes the limit of {limit:,} characters")

    def piece(self, group: Group | None, fault: str, closing: str = "") -> Head | Between | Event:
        text = "".join(self._texts)
        if self.opening is not None:
            return Event(self.line, self.opening, text, closing, fault, group)
        return Head(text) if self.is_head else Between(text)


def scan(chunks: Iterable[str], account: Account) -> Iterator[Head | Between | Event]:
    """Yield the file's pieces, a `Head` first. Only the closing tags of parts are left out."""
    line = 1
    group = None
    part_is_open = part_is_closed = False
    current = _PieceBuilder(line, is_head=True)
    is_first_head = True
    for tag, text in _structural_tags(_tokens(chunks, account), account):
        opens_part = tag.startswith("leshouchesevent")
        closes_part = tag.startswith("/leshouchesevent")
        if opens_part and part_is_open:
            account.note(
                f"the part of the file before line {line} is cut off: it has no closing tag"
            )
        if opens_part and is_first_head:
            current.add(text)
        elif opens_part or closes_part or tag in ("event", "eventgroup", "/eventgroup"):
            yield current.piece(group, _CUT if opens_part else "the event has no closing tag")
            current = _PieceBuilder(line, text if tag == "event" else None, opens_part)
            if opens_part:
                current.add(text)
            if tag != "event":
                group = Group(line, text) if tag == "eventgroup" else None
            is_first_head = False
        elif tag == "/event":
            yield current.piece(group, "", text)
            if not current.is_event:
                yield Event(line, "", "", text, "the event has no opening tag", group)
            current = _PieceBuilder(line)
            is_first_head = False
        else:
            current.is_head |= tag == "/init"
            current.add(text)
        if opens_part or closes_part or tag == "event":
            part_is_open = not closes_part
            part_is_closed = closes_part
        line += line_ends(text)
    if current.is_event:
        account.note(f"{_CUT} at line {current.line}; the events before it are kept")
    elif not part_is_closed:
        account.note("the closing tag is missing, so the file may be cut off")
    yield current.piece(group, _CUT)
