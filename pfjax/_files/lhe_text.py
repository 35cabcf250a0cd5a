"""Find the events in a Les Houches file (hep-ph/0609017), and lose no character on the way.

Real files are often not XML, so only the tags around events count.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pfjax._errors import FileError
from pfjax._files.records import Summary
from pfjax._files.text import CutOff, line_ends

OPENING = re.compile(r"<\s*(LesHouchesEvent|init[\s>]|event[\s>])", re.I)

_TAG = re.compile(
    r"(<(?:!--|(/?(?:event|header|initrwgt|init|LesHouchesEvents?))(?![^\s>])"
    r"(?:[^<>]{0,2000}>|[^<>\r\n]*)))",
    re.I | re.A,
)
_MAX_EVENT = 50_000_000  # characters
_CUT = "the file is cut off in the event"


class Text(NamedTuple):
    """A tag or what stands between tags, outside the events."""

    text: str
    tag: str = ""  # in lower case, such as "/header"; empty also for a tag in a comment


class Event(NamedTuple):
    line: int
    opening: str
    body: str
    closing: str
    fault: str = ""  # why the event is not whole


def _tokens(chunks: Iterable[str], summary: Summary) -> Iterator[tuple[str, str]]:
    """Yield (tag, text) for the tags that count and for the text between them."""
    try:
        for chunk in chunks:
            *found, rest = _TAG.split(chunk)
            pieces = iter(found)
            for text, tag, name in zip(*[pieces] * 3, strict=True):
                yield "", text
                yield (name or "!--").lower(), tag
            yield "", rest
    except CutOff as error:
        summary.note(f"{error}; the events before it are kept")


def _outside_comments(
    tokens: Iterable[tuple[str, str]], summary: Summary
) -> Iterator[tuple[str, str]]:
    """Turn into text the tags in comments, and those of events in the header."""
    in_comment = in_header = past_header = False
    for tag, text in tokens:
        if tag == "/init":  # whatever the header left open ends here
            in_comment, in_header, past_header = False, False, True
        elif in_comment or tag == "!--":
            if tag == "event" and past_header:
                summary.note("events inside XML comments are not read")
            in_comment, tag = "-->" not in text, ""
        elif tag in ("header", "/header"):
            in_header, past_header = tag == "header", False
        elif tag in ("event", "/event"):
            tag, past_header = "" if in_header else tag, not in_header
        yield tag, text


def scan(chunks: Iterable[str], summary: Summary) -> Iterator[Text | Event]:
    """Yield the whole file, piece by piece. Several files may follow each other in it."""
    body: list[str] | None = None
    opening, line, start, size, opened, closed = "", 1, 0, 0, False, False
    for tag, text in _outside_comments(_tokens(chunks, summary), summary):
        new_part = tag.startswith("leshouchesevent")
        if new_part and opened:
            summary.note(
                f"the part of the file before line {line} is cut off: it has no closing tag"
            )
        if body is not None and (new_part or tag in ("event", "/leshouchesevents")):
            fault = _CUT if new_part else "the event has no closing tag"
            yield Event(start, opening, "".join(body), "", fault)
            body = None
        if tag == "event":
            body, opening, start, size, opened, closed = [], text, line, 0, True, False
        elif tag == "/event":
            if body is None:
                yield Event(line, "", "", text, "the event has no opening tag")
            else:
                yield Event(start, opening, "".join(body), text)
            body = None
        elif body is not None:
            body.append(text)
            if (size := size + len(text)) > _MAX_EVENT:
                raise FileError(f"the event at line {start} has over {_MAX_EVENT:,} characters")
        else:
            if new_part or tag.startswith("/leshouchesevent"):
                opened, closed = new_part, not new_part
            yield Text(text, tag)
        line += line_ends(text)
    if body is not None:
        summary.note(f"{_CUT} at line {start}; the events before it are kept")
        yield Event(start, opening, "".join(body), "", _CUT)
    elif not closed:
        summary.note("the closing tag is missing, so the file may be cut off")
