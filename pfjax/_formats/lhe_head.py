"""Parse the head of a Les Houches file, and write it in the form that its readers expect."""

import re
from functools import partial
from typing import NamedTuple

from pfjax._formats import lhe_text, markup, xml_sections

_ROOT = re.compile(r"<\?xml[^<>]*>|<LesHouchesEvents?\b[^<>]*>", re.I)
_HEADER = re.compile(r"</?header\b[^<>]*>", re.I)
_INIT = re.compile(r".*<init(?:\s[^<>]*)?>(.*?)</init\s*>", re.I | re.S)
_INITRWGT = re.compile(
    r"<initrwgt\b[^<>]*/>|<initrwgt\b[^<>]*>(.*?)(?:</initrwgt\s*>|(?=<initrwgt|</header)|\Z)",
    re.I | re.S,
)
_DECLARATION = re.compile(r"(<weight(?:info)?\s[^<>]*?(?:/>|>))([^<]*)", re.I)
_GROUP = re.compile(r"<weightgroup\b[^<>]*>")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d)")


class Parts(NamedTuple):
    root: dict[str, str]  # the attributes of <LesHouchesEvents>
    first_comment: str  # before the header, where POWHEG keeps its input
    header: str  # its opening tag
    content: str  # all else that stands before or after <init>
    declarations: str  # the content of every <initrwgt>
    weights: dict[str, str]  # the description of each id, in the order of positional weights
    beams: str  # the first line of <init>
    processes: list[str]
    init_tags: str

    @property
    def namespaces(self) -> markup.Namespaces:
        """The XML namespaces that the whole file may use."""
        return markup.namespaces(markup.opening("root", self.root), {})


def with_plain_exponents(numbers: str) -> str:
    """Turn Fortran's 1.0D+02 into 1.0E+02, which every reader accepts."""
    return _FORTRAN_EXPONENT.sub("E", numbers)


def _cut_out(pattern: re.Pattern[str], source: str) -> tuple[str, list[str], int]:
    """Remove the matches outside comments and CDATA sections.

    Return the remaining text, the matches, and the index where the first match was.
    """
    kept = []
    removed = []
    end = 0
    for match in pattern.finditer(xml_sections.masked(source)):
        kept.append(source[end : match.start()])
        removed.append(source[match.start() : match.end()])
        end = match.end() + source.startswith("\n", match.end())
    return "".join([*kept, source[end:]]), removed, len(kept[0]) if kept else len(source)


def declared_weights(source: str) -> dict[str, str]:
    """Return the description of each weight that the text declares, by its id."""
    weights: dict[str, str] = {}
    visible = xml_sections.without_comments(xml_sections.cdata_masked(source))
    for tag, description in _DECLARATION.findall(visible):
        values = markup.attributes(tag)
        name = values.get("id", values.get("name"))
        if name is not None:
            weights.setdefault(name, description.strip())
    return weights


def _with_name(group: re.Match[str]) -> str:
    """Give a `<weightgroup>` a name if it has none, since pylhe would refuse or drop it."""
    values = markup.attributes(group[0])
    if {"name", "type"} & set(values):
        return group[0]
    return group[0].replace("<weightgroup", "<weightgroup name='unnamed'")


def _is_init_row(line: str, is_first: bool) -> bool:
    return bool(re.match(r"\s*[-+.\d]", line))


def parse(head: str) -> Parts:
    """Split a head into its parts, and make each of them well-formed XML."""
    head = markup.plain(head)
    init = ""
    if match := _INIT.match(xml_sections.cdata_masked(head)):
        opening = head.rindex("<", 0, match.start(1))
        init = head[match.start(1) : match.end(1)]
        head = head[:opening] + head[match.end() :]
    head, roots, _ = _cut_out(_ROOT, head)
    head, blocks, _ = _cut_out(_INITRWGT, head)
    init, further_blocks, _ = _cut_out(_INITRWGT, init)
    head, headers, header_start = _cut_out(_HEADER, head)
    first_comment = ""
    comment = xml_sections.COMMENT.search(xml_sections.cdata_masked(head))
    if comment and comment.start() < header_start:
        first_comment = markup.lines(markup.well_formed(comment[0], {}))
        head = head[: comment.start()] + head[comment.end() :]
    declarations = "".join(
        markup.lines(re.sub(r"\A<[^>]*>|</initrwgt\s*>\Z", "", block, flags=re.I))
        for block in blocks + further_blocks
    )

    rows, remarks, comments, tags = lhe_text.split_block(init, _is_init_row)
    rows = [with_plain_exponents(row) for row in rows]

    root_tag = roots[-1] if roots and not roots[-1].startswith("<?") else ""
    root = markup.valid_attributes("LesHouchesEvents", root_tag, {})
    in_root = markup.namespaces(markup.opening("root", root), {})
    header = re.sub(r"\s*/>", ">", headers[0]) if headers else "<header>"
    header = markup.repaired_opening("header", header, in_root)
    in_header = markup.namespaces(header, in_root)

    def repaired(fragment: str, namespaces: markup.Namespaces) -> str:
        return markup.lines(markup.well_formed(fragment, namespaces, in_head=True))

    loose_text, init_tags = markup.split_at_first_element(repaired(tags, in_root))
    return Parts(
        root=root,
        first_comment=first_comment,
        header=header,
        content=repaired(markup.lines(head) + "\n".join(comments + remarks), in_header)
        + markup.lines(loose_text),
        declarations=xml_sections.with_cdata_kept(
            partial(_GROUP.sub, _with_name), repaired(declarations, in_header)
        ),
        weights=declared_weights(declarations + tags),
        beams=rows[0] if rows else "",
        processes=rows[1:],
        init_tags=init_tags,
    )


def declared_group(name: str, weights: dict[str, str]) -> str:
    """Return a `<weightgroup>` that declares these weights, or "" if there are none."""
    lines = [
        f"{markup.opening('weight', {'id': key})} {markup.escaped(description)} </weight>\n"
        for key, description in weights.items()
    ]
    opening = markup.opening("weightgroup", {"name": name, "combine": "none"})
    return f"{opening}\n{''.join(lines)}</weightgroup>\n" if weights else ""


def to_text(parts: Parts, remarks: list[str]) -> str:
    """Write a head, with the remarks as comments.

    It states version 3.0, since Pythia reads no weights before 2.0. The weights are declared first,
    since Pythia stops reading some headers early.
    """
    others = {name: value for name, value in parts.root.items() if name != "version"}
    return "".join(
        [
            markup.opening('LesHouchesEvents version="3.0"', others) + "\n",
            parts.first_comment,
            f"{parts.header}\n<initrwgt>\n{parts.declarations}</initrwgt>\n",
            *(markup.comment(f" {remark} ") + "\n" for remark in remarks),
            parts.content,
            "</header>\n<init>\n",
            *(f"{line}\n" for line in (parts.beams, *parts.processes) if line),
            f"{parts.init_tags}</init>\n",
        ]
    )
