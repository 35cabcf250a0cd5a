"""Cut a Les Houches file (hep-ph/0609017) into heads, events and the text between them.

Real files are often not XML, so only the tags around events count.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pfjax._errors import FileError
from pfjax._formats.compression import CutOff
from pfjax._formats.records import Account
from pfjax._formats.text import line_ends
from pfjax._formats.xml_sections import CDATA_CLOSING, CDATA_OPENING, comments_masked

OPENING = re.compile(r"<\s*(LesHouchesEvent|init[\s>]|event[\s>])", re.I)
MAX_EVENT, MAX_OUTSIDE = 5_000_000, 50_000_000  # characters in an event, and between two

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
    """All before the first event of a part. Files that were joined have several parts."""

    text: str


class Between(NamedTuple):
    text: str


class Group(NamedTuple):
    """An `<eventgroup>`: events that belong together, such as one and its counter-events."""

    line: int
    opening: str


class Event(NamedTuple):
    line: int
    opening: str
    body: str
    closing: str
    fault: str  # why the event is not whole
    group: Group | None


def split_at_first_tag(content: str) -> tuple[str, str]:
    """Return the numbers and remarks of an event or of <init>, and then its tags."""
    match = _UP_TO_A_TAG.search(comments_masked(content))
    return (content[: match.end()], content[match.end() :]) if match else (content, "")


def _tokens(chunks: Iterable[str], account: Account) -> Iterator[Token]:
    """Yield the tags that may count, and the text between them."""
    try:
        for chunk in chunks:
            *splits, rest = _TAG.split(chunk)
            pieces = iter(splits)
            for text, tag, name in zip(*[pieces] * 3, strict=True):
                yield "", text
                yield name.lower() if name else tag, tag
            yield "", rest
    except CutOff as error:
        account.note(f"{error}; the events before it are kept")


def _cdata_section(tokens: Iterator[Token], ahead: deque[Token]) -> list[Token]:
    """Take the rest of a CDATA section that has just opened, or nothing if it is never closed."""
    section: list[Token] = []
    size = 0
    while size <= MAX_EVENT and (token := ahead.popleft() if ahead else next(tokens, None)):
        tag, text = token
        section.append(token)
        size += len(text)
        if tag == CDATA_OPENING:
            break
        if CDATA_CLOSING in text:
            return section
    ahead.extendleft(reversed(section))
    return []


def _tags_that_count(tokens: Iterator[Token], account: Account) -> Iterator[Token]:
    """Turn into text the tags in comments and CDATA sections, and those of events in the header."""
    in_comment = in_header = past_header = False
    ahead = deque[Token]()
    while token := ahead.popleft() if ahead else next(tokens, None):
        tag, text = token
        if tag == "/init":  # whatever the header left open ends here
            in_comment, in_header, past_header = False, False, True
        elif in_comment or tag == _COMMENT:
            if tag == "event" and past_header:
                account.note("events inside XML comments are not read")
            in_comment, tag = "-->" not in text, ""
        elif tag == CDATA_OPENING:
            section = _cdata_section(tokens, ahead)
            if past_header and any(inner_tag == "event" for inner_tag, _ in section):
                account.note("events inside CDATA sections are not read")
            tag = ""
            text += "".join(inner_text for _, inner_text in section)
        elif tag in ("header", "/header"):
            in_header, past_header = tag == "header" and not text.endswith("/>"), False
        elif tag in ("event", "/event", "eventgroup", "/eventgroup"):
            tag, past_header = "" if in_header else tag, not in_header
        yield tag, text


class _Gathered:
    """The text of one event, or of all that stands between two."""

    def __init__(self, line: int, opening: str | None = None, is_head: bool = False):
        self.line, self.opening, self.is_head = line, opening, is_head
        self.is_event, self._texts, self._size = opening is not None, list[str](), 0

    def add(self, text: str) -> None:
        self._texts.append(text)
        self._size += len(text)
        if self._size > (limit := MAX_EVENT if self.is_event else MAX_OUTSIDE):
            what = "the event at" if self.is_event else "the text outside the events from"
            raise FileError(f"{what} line {self.line} passes the limit of {limit:,} characters")

    def piece(self, group: Group | None, fault: str, closing: str = "") -> Head | Between | Event:
        text = "".join(self._texts)
        if self.opening is not None:
            return Event(self.line, self.opening, text, closing, fault, group)
        return Head(text) if self.is_head else Between(text)


def scan(chunks: Iterable[str], account: Account) -> Iterator[Head | Between | Event]:
    """Yield the file's pieces, a `Head` first. Only the closing tags of parts are left out."""
    line, group, part_is_open, part_is_closed = 1, None, False, False
    current, is_first_head = _Gathered(line, is_head=True), True
    for tag, text in _tags_that_count(_tokens(chunks, account), account):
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
            current = _Gathered(line, text if tag == "event" else None, opens_part)
            current.add(text * opens_part)
            if tag != "event":
                group = Group(line, text) if tag == "eventgroup" else None
            is_first_head = False
        elif tag == "/event":
            yield current.piece(group, "", text)
            if not current.is_event:
                yield Event(line, "", "", text, "the event has no opening tag", group)
            current, is_first_head = _Gathered(line), False
        else:
            current.is_head |= tag == "/init"
            current.add(text)
        if opens_part or closes_part or tag == "event":
            part_is_open, part_is_closed = not closes_part, closes_part
        line += line_ends(text)
    if current.is_event:
        account.note(f"{_CUT} at line {current.line}; the events before it are kept")
    elif not part_is_closed:
        account.note("the closing tag is missing, so the file may be cut off")
    yield current.piece(group, _CUT)
