"""Find XML comments and CDATA sections, in which text that looks like a tag is not one."""

import re
from collections.abc import Callable

CDATA_OPENING = "<![CDATA["
CDATA_CLOSING = "]]>"

COMMENT = re.compile(r"<!--.*?(?:-->|\Z)", re.S)
# A section that is not closed before the next one opens is none: it would swallow real tags.
CDATA = re.compile(r"<!\[CDATA\[(?:[^<\]]++|<(?!!\[CDATA\[)|\](?!\]>))*+\]\]>")

_EITHER = re.compile(f"(?P<comment>{COMMENT.pattern})|{CDATA.pattern}", re.S)
_NUMBERED = re.compile(r"<!\[CDATA\[(\d+)\]\]>")


def _blank(section: re.Match[str]) -> str:
    return " " * len(section[0])


def masked(text: str) -> str:
    """Return text of the same length, with spaces instead of comments and CDATA."""
    return _EITHER.sub(_blank, text) if "<!" in text else text


def cdata_masked(text: str) -> str:
    """Return text of the same length, with spaces instead of CDATA."""
    return _EITHER.sub(lambda section: section["comment"] or _blank(section), text)


def comments_masked(text: str) -> str:
    """Return text of the same length, with spaces instead of comments."""
    return _EITHER.sub(lambda section: _blank(section) if section["comment"] else section[0], text)


def without_comments(text: str) -> str:
    """Put a line end instead of each comment."""
    return _EITHER.sub(lambda section: "\n" if section["comment"] else section[0], text)


def with_cdata_kept(change: Callable[[str], str], text: str) -> str:
    """Apply a change that must not see into CDATA sections. It may move them."""
    if CDATA_OPENING not in text:
        return change(text)
    sections: list[str] = []

    def numbered(section: re.Match[str]) -> str:
        if section["comment"]:
            return section[0].replace(CDATA_OPENING, "&lt;![CDATA[")
        sections.append(section[0])
        return f"{CDATA_OPENING}{len(sections) - 1}{CDATA_CLOSING}"

    changed = change(_EITHER.sub(numbered, text))
    return _NUMBERED.sub(lambda number: sections[int(number[1])], changed)
