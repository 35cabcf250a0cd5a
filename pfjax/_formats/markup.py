"""Make well-formed XML of what generators write, and keep all of its text.

pylhe needs XML. Pythia looks for tags line by line, and finds them in comments too.
"""

import re
from collections import Counter
from xml.parsers import expat
from xml.sax.saxutils import unescape

from pfjax._formats import text, xml_sections
from pfjax._formats.xml_sections import CDATA_CLOSING, CDATA_OPENING

_NAME = r"[A-Za-z_][\w.-]*(?::[A-Za-z_][\w.-]*)?"  # perhaps after the prefix of a namespace
_VALUE = r"(?:\"[^\"<]*\"|'[^'<]*'|(?:[^\s\"'<>/]|/(?!>))+)"
_ATTRIBUTE = re.compile(rf"({_NAME})\s*=\s*({_VALUE})", re.A)
_TOKEN = re.compile(
    rf"({xml_sections.COMMENT.pattern}|{xml_sections.CDATA.pattern}"
    rf"|</{_NAME}\s*>|<{_NAME}\b(?>\s*{_NAME}\s*=\s*{_VALUE})*\s*/?>)",
    re.S | re.A,
)
_TAG = re.compile(rf"<(/?)({_NAME})", re.A)
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#(?:[4-9]\d|3[2-9]|[1-9]\d{2,3}));)")
_STRUCTURAL_TAG = re.compile(r"<(?=/?(?:event|header|init|LesHouchesEvent))", re.I)
# Pythia finds these tags in CDATA too. It looks for events only after the head.
_MISLEADING_IN_HEAD = re.compile(r"<(?=/?header|/?init(?![\w:.-]))")
_MISLEADING_IN_BODY = re.compile(r"<(?=/?event|/LesHouchesEvent)")
_STRUCTURE = ("leshouchesevents", "header", "init", "eventgroup", "event")  # the writer adds these
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_UNDECODED = re.compile("[\udc80-\udcff]")

Namespaces = dict[str, str]  # the attributes xmlns:prefix that are in force, with their values


def plain(source: str) -> str:
    """Return text with Unix line ends, and only the characters that XML allows."""
    source = _UNDECODED.sub(lambda byte: chr(ord(byte[0]) - 0xDC00), source)  # as Latin-1
    return _FORBIDDEN.sub("", text.visible(source).replace("\r\n", "\n").replace("\r", "\n"))


def escaped(source: str) -> str:
    """Return text that XML reads as plain characters. Valid entities such as &amp; stay."""
    return _BARE_AMPERSAND.sub("&amp;", source).replace("<", "&lt;").replace("]]>", "]]&gt;")


def comment(source: str) -> str:
    """Return an XML comment. It holds no `--`, and no tag that Pythia would take for a real one."""
    inside = re.sub(r"-(?=-|\Z)", "- ", _STRUCTURAL_TAG.sub("&lt;", source))
    return f"<!--{inside}-->"


def attributes(tag: str) -> dict[str, str]:
    """Return the attributes of an opening tag, with or without their quotes."""
    return {
        name: unescape(value[1:-1] if value[0] in "\"'" else value, {"&apos;": "'", "&quot;": '"'})
        for name, value in _ATTRIBUTE.findall(tag)
    }


def opening(name: str, values: dict[str, str], end: str = ">") -> str:
    """Return an opening tag with these attributes."""
    quoted = {key: escaped(value).replace("'", "&apos;") for key, value in values.items()}
    return f"<{name}" + "".join(f" {key}='{value}'" for key, value in quoted.items()) + end


def _has_valid_prefixes(name: str, values: dict[str, str], outer: Namespaces) -> bool:
    """Whether XML allows the prefixes that an opening tag uses or declares."""
    if not any(":" in word or word == "xmlns" for word in (name, *values)):
        return True
    document = f"{opening('outer', outer)}{opening(name, values, '/>')}</outer>"
    try:
        expat.ParserCreate(namespace_separator="}").Parse(document, True)
    except expat.ExpatError:
        return False
    return True


def valid_attributes(name: str, tag: str, outer: Namespaces) -> dict[str, str]:
    """Return the attributes of a tag. If XML does not allow their prefixes, a:b becomes a_b."""
    values = attributes(tag)
    if name.lower() in _STRUCTURE:  # in a default namespace, pylhe would find no event
        values.pop("xmlns", None)
    if _has_valid_prefixes(name, values, outer):
        return values
    return {
        "xmlns_" if key == "xmlns" else key.replace(":", "_"): value
        for key, value in values.items()
    }


def namespaces(tag: str, outer: Namespaces) -> Namespaces:
    """Return the namespaces in force inside an opening tag, which must be well-formed."""
    if "xmlns:" not in tag:
        return outer
    return outer | {key: uri for key, uri in attributes(tag).items() if key.startswith("xmlns:")}


def repaired_opening(name: str, tag: str, outer: Namespaces) -> str:
    """Return an opening tag as it is, if XML allows that; else with its attributes repaired."""
    values = valid_attributes(name, tag, outer)
    is_valid = (
        re.fullmatch(
            rf"<{re.escape(name)}(?>\s+{_NAME}\s*=\s*(?:\"[^\"<]*\"|'[^'<]*'))*\s*/?>", tag, re.A
        )
        and [key for key, _ in _ATTRIBUTE.findall(tag)] == list(values)
        and not _BARE_AMPERSAND.search(tag)
    )
    return tag if is_valid else opening(name, values, "/>" if tag.endswith("/>") else ">")


def _elements(pieces: list[str]) -> dict[int, int]:
    """Return the index of each element's closing tag, by that of its opening tag."""
    closing_of: dict[int, int] = {}
    unclosed: list[tuple[str, int]] = []  # the names and indices of opening tags
    depth = Counter[str]()
    for index in range(1, len(pieces), 2):
        tag = _TAG.match(pieces[index])
        if not tag or tag[2].lower() in _STRUCTURE:
            continue
        is_closing, name = tag.groups()
        if pieces[index].endswith("/>"):
            closing_of[index] = index
        elif not is_closing:
            unclosed.append((name, index))
            depth[name] += 1
        elif depth[name]:
            last_name = ""
            while last_name != name:  # the tags opened in between have no partner
                last_name, start = unclosed.pop()
                depth[last_name] -= 1
            closing_of[start] = index
    return closing_of


def well_formed(fragment: str, outer: Namespaces, in_head: bool = False) -> str:
    """Return a fragment of text as the well-formed content of an element.

    A tag that is malformed, has no partner, or has an undeclared prefix, becomes plain text. A
    CDATA section keeps its text, but is cut in two inside any tag that would mislead Pythia.
    """
    pieces = _TOKEN.split(fragment)  # text at the even indices, and markup at the odd ones
    pieces[::2] = map(escaped, pieces[::2])
    closing_of = _elements(pieces)
    misleading = _MISLEADING_IN_HEAD if in_head else _MISLEADING_IN_BODY
    enclosing = [(len(pieces), outer)]  # the closing tag's index and the namespaces of each
    for index in range(1, len(pieces), 2):
        token = pieces[index]
        end, in_force = enclosing[-1]
        if index == end:
            enclosing.pop()
        elif token.startswith("<!--"):
            pieces[index] = comment(token[4:].removesuffix("-->"))
        elif token.startswith(CDATA_OPENING):
            pieces[index] = misleading.sub(f"<{CDATA_CLOSING}{CDATA_OPENING}", token)
        elif index in closing_of and (tag := _TAG.match(token)):
            repaired = repaired_opening(tag[2], token, in_force)
            if ":" in tag[2] and not _has_valid_prefixes(tag[2], attributes(repaired), in_force):
                pieces[index] = escaped(token)
                continue
            pieces[index] = repaired
            if closing_of[index] != index:
                enclosing.append((closing_of[index], namespaces(repaired, in_force)))
        else:
            pieces[index] = escaped(token)
    return "".join(pieces)


def split_at_first_element(content: str) -> tuple[str, str]:
    """Return the text that well-formed content starts with, if any, and the rest.

    pylhe takes all that precedes the first element in <init> or <event> for rows of numbers.
    """
    first = xml_sections.masked(content).find("<")
    start = content if first < 0 else content[:first]
    if xml_sections.without_comments(start).strip():
        return start, content[len(start) :]
    return "", content


def lines(source: str) -> str:
    """Return text as whole lines, without the blank ones at its ends."""
    return re.sub(r"\A\s*\n", "", source).rstrip() + "\n" if source.strip() else ""
