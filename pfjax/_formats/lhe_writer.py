"""Copy Les Houches events with further weights, as one file that Pythia 8 and pylhe read.

A first pass finds every weight that the file has. The second writes one head that declares them
all, and gives each event all its weights by name in `<rwgt>`.
"""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from pfjax._formats import lhe, lhe_head, lhe_text, markup, source, xml_sections
from pfjax._formats.lhe_text import Between, Event, Head
from pfjax._formats.lheh5 import Normalisation
from pfjax._formats.records import Account

# The classes of gzip, lzma and bz2 share no file type that `TextIOWrapper` is declared to take.
Compressor = Callable[[BinaryIO], Any]
COMPRESSORS: dict[str, Compressor] = {
    ".lhe": lambda file: file,
    ".lhe.gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".lhe.xz": lambda file: lzma.open(file, "wb"),  # noqa: SIM115
    ".lhe.bz2": lambda file: bz2.open(file, "wb"),  # noqa: SIM115
}

Pieces = Iterable[Head | Between | Event]

_POSITIONAL = re.compile(r"<weights\s*>([^<]*)</weights\s*>\n?")
_NAMED = re.compile(r"(<(wgt|weight)\s[^<>]*>)([^<]*)")
_RWGT = re.compile(r"<rwgt\s*/>\n?|<rwgt\b[^<>]*>(.*?)</rwgt\s*>\n?", re.S)
_WGT = re.compile(r"<wgt\s[^<>]*/>|<wgt\s[^<>]*>(?:[^<]|<!\[CDATA\[)*</wgt\s*>")
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.I | re.A)

# An event's lines of numbers as nearly all generators write them. They are copied without parsing.
_INTEGER = r"[-+]?+\d{1,18}+"
_REAL = r"[-+]?+\d++\.?+\d*+(?:[eE][-+]?+\d++)?+"
_USUAL_ROWS = re.compile(
    rf"\n(?P<rows> *+(?P<count>\d{{1,4}}) ++{_REAL} ++(?P<weight>{_REAL})(?: ++{_REAL}){{3}} *+\n"
    rf"(?: *+(?:{_INTEGER} ++){{6}}(?:{_REAL} ++){{6}}{_REAL} *+\n)++)",
    re.A,
)


class Added(NamedTuple):
    """What is added to one event."""

    weights: tuple[float, ...]
    remark: str = ""  # why the event is not reweighted, or ""
    original_weight: float | None = None  # the weight that the event must still have, if known

    def times(self, factor: float) -> "Added":
        weights = tuple(factor * weight for weight in self.weights)
        original = None if self.original_weight is None else factor * self.original_weight
        return Added(weights, self.remark, original)


class InputChanged(Exception):
    """The events that are being copied are not those for which the weights were computed."""


class WeightGroup(NamedTuple):
    """New weights that belong together."""

    name: str
    descriptions: dict[str, str]  # by id
    remarks: tuple[str, ...] = ()  # for the head; `{ending}` stands for what is added to the ids


def compressor_for(path: Path) -> Compressor | None:
    """Return what wraps a file of this name for writing, or None if it is no Les Houches file."""
    for ending, compressor in COMPRESSORS.items():
        if path.name.lower().endswith(ending):
            return compressor
    return None


def _named_weights(tags: str) -> Iterator[tuple[str, str, str]]:
    """Yield the tag's name, the id and the value of each weight that an event gives by name."""
    for tag, kind, value in _NAMED.findall(tags):
        attributes = markup.attributes(tag)
        name = attributes.get("id", attributes.get("name"))
        if name is not None and len(value.split()) == 1:
            yield kind, name, value.strip()


def _positional_ids(declared: list[str], number: int) -> list[str]:
    """Return the ids of this number of positional weights. Undeclared ones are numbered."""
    return [*declared, *(f"weight_{k + 1}" for k in range(len(declared), number))][:number]


def _joined(first: lhe_head.Parts, later: lhe_head.Parts, account: Account) -> lhe_head.Parts:
    """Return the first head, with the processes and weights that a later part of the file adds."""
    account.note("the file's parts are joined under the first one's head; theirs are in comments")
    beams = [parts.beams.split()[:-1] for parts in (first, later)]
    if beams[0] != beams[1]:
        account.warn("the joined parts differ in the beams' line of <init>; the first one is kept")
    if changed := [
        key
        for key, description in later.weights.items()
        if first.weights.get(key, description) != description
    ]:
        account.warn(f"the joined parts describe the weight {changed[0]} differently")
    known = {line.split()[-1] for line in first.processes}
    if new := [line for line in later.processes if line.split()[-1] not in known]:
        number = len(first.processes) + len(new)
        first = first._replace(beams=f" {' '.join(beams[0])} {number}")
    added = {
        key: description for key, description in later.weights.items() if key not in first.weights
    }
    return first._replace(weights=first.weights | added, processes=first.processes + new)


def _survey(pieces: Pieces, account: Account) -> lhe_head.Parts:
    """Return one head for the whole file, which declares every weight of every event."""
    whole = None
    declared: list[str] = []  # by the head of the current part
    used: dict[str, str] = {}
    for piece in pieces:
        if isinstance(piece, Head):
            parts = lhe_head.parse(piece.text)
            whole = _joined(whole, parts, account) if whole and whole.beams else parts
            declared = list(parts.weights)
        elif isinstance(piece, Event) and "<" in piece.body:
            tags = xml_sections.masked(markup.plain(piece.body))
            ids = [name for _, name, _ in _named_weights(tags)]
            for values in _POSITIONAL.findall(tags):
                ids += _positional_ids(declared, len(values.split()))
            used |= dict.fromkeys(ids, "not declared in the input")
    assert whole is not None
    in_initrwgt = lhe_head.declared_weights(whole.declarations)
    weights = whole.weights | {
        key: description for key, description in used.items() if key not in whole.weights
    }
    missing = {key: description for key, description in weights.items() if key not in in_initrwgt}
    if not whole.beams:
        account.warn("the input has no <init> block, which Pythia and pylhe need")
    return whole._replace(
        weights=in_initrwgt | missing,
        declarations=whole.declarations + lhe_head.declared_group("further", missing),
    )


def _numeric_lines(text: str, body: lhe.Body, numbers: list[list[float]]) -> str:
    """Return an event's lines of numbers. A line stays as it was if every reader accepts it."""
    written = {tuple(line.split()): line for line in text.split("\n")}
    lines = []
    for words, values in zip(body.rows, numbers, strict=True):
        if len(words) == len(values) and all(map(_PLAIN_NUMBER.fullmatch, words)):
            lines.append(written.get(tuple(words), " ".join(words)))
        else:
            lines.append(" ".join(repr(float(value)).removesuffix(".0") for value in values))
    return "".join(f"{line}\n" for line in lines)


class _Content(NamedTuple):
    """What stands between `<event>` and `</event>`, ready to be written."""

    weight: float
    numbers: str
    remarks: list[str]
    tags: str


def _usual_content(text: str) -> _Content | None:
    """Do `_content` quickly, or return None if the lines of numbers are at all unusual."""
    match = _USUAL_ROWS.match(text)
    if not match or match["rows"].count("\n") != 1 + int(match["count"]):
        return None
    weight = float(match["weight"])
    rest = text[match.end() :]
    if not rest:
        return _Content(weight, match["rows"], [], "")
    stand_in_for_the_rows = "0\n"
    body = lhe.split_body(stand_in_for_the_rows + markup.plain(rest))
    return _Content(weight, match["rows"], body.remarks, body.tags) if len(body.rows) == 1 else None


def _content(text: str) -> _Content | None:
    """Return the parts of an event's text, or None if its numbers cannot be read."""
    text = markup.plain(text)
    body = lhe.split_body(text)
    parsed = lhe.numbers(body.rows)
    if isinstance(parsed, str):
        return None
    first_line, particles = parsed
    numbers = _numeric_lines(text, body, [first_line, *particles])
    return _Content(first_line[lhe.WEIGHT_COLUMN], numbers, body.remarks, body.tags)


def _named_tags(weights: dict[str, str]) -> str:
    return "".join(f"{_weight_opening(key)} {value} </wgt>\n" for key, value in weights.items())


@lru_cache(maxsize=4096)
def _weight_opening(key: str) -> str:
    return markup.opening("wgt", {"id": key})


def _with_weights(
    tags: str,
    declared: list[str],
    old_ids: list[str],
    new: dict[str, str],
    namespaces: markup.Namespaces,
) -> str:
    """Return an event's tags with all its weights in one `<rwgt>`.

    `declared` names the positional weights of the event's part, and `old_ids` those of the output.
    """
    if not tags:
        return f"<rwgt>\n{_named_tags(new)}</rwgt>\n"
    has_namespaces = "xmlns:" in tags
    comments = [comment + "\n" for comment in xml_sections.COMMENT.findall(tags)]
    tags = xml_sections.COMMENT.sub("", tags)
    tags = _NAMED.sub(lambda m: m[1] + lhe_head.with_plain_exponents(m[3]), tags)
    named = list(_named_weights(tags))
    unnamed = {name: value for kind, name, value in named if kind != "wgt"}

    def positional(block: re.Match[str]) -> str:
        values = lhe_head.with_plain_exponents(block[1]).split()
        ids = _positional_ids(declared, len(values))
        unnamed.update(zip(ids, values, strict=True))
        if not ids or ids != old_ids[: len(ids)]:  # under the output's head they would be misread
            return ""
        if ids == old_ids:
            values += new.values()
        return "\n".join(["<weights>", *values, "</weights>\n"])

    tags = _POSITIONAL.sub(positional, tags)
    in_rwgt = {name for kind, name, _ in named if kind == "wgt"}
    further = {name: value for name, value in unnamed.items() if name not in in_rwgt} | new
    old = "".join(map(markup.lines, _RWGT.findall(tags)))
    foreign = markup.lines(_WGT.sub("", old))
    if foreign:  # it must move out, since Pythia takes everything in <rwgt> for a weight
        old = "".join(map(markup.lines, _WGT.findall(old)))
    rwgt = f"<rwgt>\n{old}{_named_tags(further)}</rwgt>\n"
    others = markup.lines(_RWGT.sub("", tags)) + foreign
    if has_namespaces:  # a tag that has moved may have left its namespace behind
        rwgt = markup.well_formed(rwgt, namespaces)
        others = markup.well_formed(others, namespaces)
    loose_text, _ = markup.split_at_first_element(others)
    return "".join([rwgt, others, *comments] if loose_text else [others, rwgt, *comments])


def _event(
    event: Event,
    added: Added,
    declared: list[str],
    old_ids: list[str],
    new_ids: list[str],
    namespaces: markup.Namespaces,
) -> str:
    """Return the text of one event, with the added weights under `new_ids`."""
    content = None if event.fault else _usual_content(event.body) or _content(event.body)
    if content is None:  # readers would stop at this event, so it becomes a comment
        if event.fault and added.original_weight is not None:
            raise InputChanged
        whole = "".join(map(markup.plain, (event.opening, event.body, event.closing)))
        return markup.comment(f" pfjax: not reweighted: {added.remark}\n{whole}\n") + "\n"
    if added.original_weight not in (None, content.weight):
        raise InputChanged
    note = markup.comment(f" pfjax: not reweighted: {added.remark} ") + "\n" if added.remark else ""
    remarks = (line if line.lstrip()[0] == "#" else f"# {line}" for line in content.remarks)
    new = {key: f"{weight:+.16e}" for key, weight in zip(new_ids, added.weights, strict=True)}
    opening = event.opening
    if opening != "<event>":
        opening = markup.repaired_opening("event", markup.plain(opening), namespaces)
    namespaces = markup.namespaces(opening, namespaces)
    tags = xml_sections.with_cdata_kept(
        partial(_with_weights, declared=declared, old_ids=old_ids, new=new, namespaces=namespaces),
        content.tags and markup.well_formed(content.tags, namespaces),
    )
    return "".join(
        [
            " ".join(opening.split("\n")),
            f"\n{content.numbers}",
            *(f"{markup.escaped(line)}\n" for line in remarks),
            tags,
            note,
            "</event>\n",
        ]
    )


def _body(
    pieces: Pieces, head: lhe_head.Parts, new_ids: list[str], added: Iterator[Added]
) -> Iterator[str]:
    """Yield the text of the output after its head."""
    declared: list[str] = []
    group = None
    is_first = True
    old_ids = list(head.weights)
    in_file = in_group = head.namespaces
    for piece in pieces:
        if isinstance(piece, Event) and piece.group != group:
            if group:
                yield "</eventgroup>\n"
            in_group = in_file
            group = piece.group
            if group:
                opening = markup.repaired_opening(
                    "eventgroup", markup.plain(group.opening), in_file
                )
                in_group = markup.namespaces(opening, in_file)
                yield opening + "\n"
        if isinstance(piece, Event):
            entry = next(added, None)
            if entry is None:
                raise InputChanged
            yield _event(piece, entry, declared, old_ids, new_ids, in_group)
        elif isinstance(piece, Head):
            declared = list(lhe_head.parse(piece.text).weights)
            if not is_first:
                yield markup.comment(f"\n{markup.lines(markup.plain(piece.text))}") + "\n"
            is_first = False
        elif not piece.text.isspace():
            yield markup.lines(markup.well_formed(markup.plain(piece.text), in_group))
    if next(added, None) is not None:
        raise InputChanged
    if group:
        yield "</eventgroup>\n"
    yield "</LesHouchesEvents>\n"


def _pieces(path: str, normalisation: Normalisation | None) -> Iterator[Head | Between | Event]:
    """Yield the pieces of the input.

    This is a generator, so that an error in writing is not reported as an error of the input.
    """
    with source.opened(path, Account(quiet=True), normalisation=normalisation) as file:
        if not isinstance(file, source.EventFile):
            raise InputChanged
        yield from lhe_text.scan(file.chunks, Account())


def copy(
    path: str,
    target: BinaryIO,
    groups: list[WeightGroup],
    added: Iterator[Added],
    account: Account,
    normalisation: Normalisation | None = None,
) -> None:
    """Copy a file of events, and give each event the weights of its entry in `added`.

    The account's warnings are written in the head. The `normalisation` applies to the weights of an
    LHEH5 input, and not to the added ones. If the events do not match `added`, this raises
    `InputChanged`.
    """
    head = _survey(_pieces(path, normalisation), account)
    # A file that has these weights already gets a further set.
    ids = [key for group in groups for key in group.descriptions]
    endings = ("" if k == 1 else f"_{k}" for k in count(1))
    ending = next(end for end in endings if not any(key + end in head.weights for key in ids))
    new_ids = [key + ending for key in ids]
    account.note(f"the new weights have the ids {', '.join(new_ids)}")
    declarations = head.declarations + "".join(
        lhe_head.declared_group(
            name + ending, {key + ending: description for key, description in weights.items()}
        )
        for name, weights, _ in groups
    )
    remarks = [f"pfjax: warning: {warning}" for warning in account.warnings]
    remarks += [f"pfjax: {r.format(ending=ending)}" for group in groups for r in group.remarks]
    if normalisation:
        remark = (
            "in place of the input's trials, every weight is multiplied by "
            f"{normalisation.factor:.15g}, so that the mean weight is the cross section in pb"
        )
        account.note(remark)
        remarks.append(f"pfjax: {remark}")
    with io.TextIOWrapper(target, "utf-8", "replace", newline="") as file:
        file.write(lhe_head.to_text(head._replace(declarations=declarations), remarks))
        for line in _body(_pieces(path, normalisation), head, new_ids, added):
            file.write(line)
