"""Make well-formed XML of what generators write, and keep all of its text.

pylhe needs XML. Pythia looks for tags line by line, and finds them in comments too.
"""

import re
from collections import Counter
from xml.sax.saxutils import unescape

from pfjax._formats import text

_NAME = r"[A-Za-z_][\w.-]*"
_VALUE = r"(?:\"[^\"<]*\"|'[^'<]*'|(?:[^\s\"'<>/]|/(?!>))+)"
_ATTRIBUTE = re.compile(rf"({_NAME})\s*=\s*({_VALUE})", re.A)
_TOKEN = re.compile(
    r"(<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)"
    rf"|</{_NAME}\s*>|<{_NAME}\b(?>\s*{_NAME}\s*=\s*{_VALUE})*\s*/?>)",
    re.S | re.A,
)
_TAG = re.compile(rf"<(/?)({_NAME})", re.A)
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#(?:[4-9]\d|3[2-9]|[1-9]\d{2,3}));)")
_LANDMARK = re.compile(r"<(?=/?(?:event|header|init|LesHouchesEvent))", re.I)
_STRUCTURE = ("leshouchesevents", "header", "init", "eventgroup", "event")  # the writer adds these
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_UNDECODED = re.compile("[\udc80-\udcff]")


def plain(source: str) -> str:
    """Return text with Unix line ends, and only the characters that XML allows."""
    source = _UNDECODED.sub(lambda byte: chr(ord(byte[0]) - 0xDC00), source)  # as Latin-1
    return _FORBIDDEN.sub("", text.visible(source).replace("\r\n", "\n").replace("\r", "\n"))


def escaped(source: str) -> str:
    return _BARE_AMPERSAND.sub("&amp;", source).replace("<", "&lt;").replace("]]>", "]]&gt;")


def comment(source: str) -> str:
    inside = re.sub(r"-(?=-|\Z)", "- ", _LANDMARK.sub("&lt;", source))
    return f"<!--{inside}-->"


def attributes(tag: str) -> dict[str, str]:
    """Return the attributes of an opening tag, with or without their quotes."""
    return {
        name: unescape(value[1:-1] if value[0] in "\"'" else value, {"&apos;": "'", "&quot;": '"'})
        for name, value in _ATTRIBUTE.findall(tag)
    }


def opening(name: str, values: dict[str, str], end: str = ">") -> str:
    spelt = {key: escaped(value).replace("'", "&apos;") for key, value in values.items()}
    return f"<{name}" + "".join(f" {key}='{value}'" for key, value in spelt.items()) + end


def mended_opening(name: str, tag: str) -> str:
    """Return an opening tag as it is, if XML allows that; else with its attributes in quotes."""
    pairs = _ATTRIBUTE.findall(tag)
    is_sound = (
        re.fullmatch(
            rf"<{re.escape(name)}(?>\s+{_NAME}\s*=\s*(?:\"[^\"<]*\"|'[^'<]*'))*\s*/?>", tag
        )
        and len(pairs) == len(dict(pairs))
        and not _BARE_AMPERSAND.search(tag)
    )
    return tag if is_sound else opening(name, attributes(tag), "/>" if tag.endswith("/>") else ">")


def well_formed(fragment: str) -> str:
    """Return the content of an element. What is no tag, or has no partner, becomes text."""
    pieces = _TOKEN.split(fragment)
    pieces[::2] = map(escaped, pieces[::2])
    unclosed: list[tuple[str, int]] = []  # the names, and their places among the pieces
    depth = Counter[str]()

    def give_up_last() -> str:
        name, place = unclosed.pop()
        depth[name] -= 1
        pieces[place] = escaped(pieces[place])
        return name

    for place in range(1, len(pieces), 2):
        token = pieces[place]
        if token.startswith("<!--"):
            pieces[place] = comment(token[4:].removesuffix("-->"))
        elif not (tag := _TAG.match(token)):
            pieces[place] = _LANDMARK.sub("&lt;", token.removesuffix("]]>")) + "]]>"
        elif tag[2].lower() in _STRUCTURE or (tag[1] and not depth[tag[2]]):
            pieces[place] = escaped(token)
        elif tag[1]:
            while unclosed[-1][0] != tag[2]:
                give_up_last()
            depth[unclosed.pop()[0]] -= 1
        else:
            pieces[place] = mended_opening(tag[2], token)
            if not token.endswith("/>"):
                unclosed.append((tag[2], place))
                depth[tag[2]] += 1
    while unclosed:
        give_up_last()
    return "".join(pieces)


def lines(source: str) -> str:
    """Return text as whole lines, without the blank ones at its ends."""
    return re.sub(r"\A\s*\n", "", source).rstrip() + "\n" if source.strip() else ""
