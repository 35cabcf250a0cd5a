"""Copy a Les Houches file with further weights in `<rwgt>`, and change nothing else."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count, groupby
from pathlib import Path
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from pfjax._files import lhe_text, text
from pfjax._files.lhe_text import Event, Text
from pfjax._files.records import Summary

PACKERS: dict[str, Callable[[Any], Any]] = {
    ".lhe": lambda file: file,
    ".lhe.gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".lhe.xz": lambda file: lzma.open(file, "wb"),  # noqa: SIM115
    ".lhe.bz2": lambda file: bz2.open(file, "wb"),  # noqa: SIM115
}


class Added(NamedTuple):
    weights: tuple[float, ...]  # none for an event whose own weight cannot be read
    remark: str = ""


def packer_for(path: Path) -> Callable[[Any], Any] | None:
    return next((own for end, own in PACKERS.items() if path.name.lower().endswith(end)), None)


def _inserted(source: str, place: int, lines: list[str]) -> str:
    """Put whole lines before the place, with the text's own line ends."""
    end = found[0] if (found := text.LINE_END.search(source)) else "\n"
    start = len(source[:place].rstrip(" \t"))
    on_a_new_line = source[start - 1 : start] in ("\n", "\r")
    place = start if on_a_new_line else place
    return source[:place] + end * (not on_a_new_line) + end.join([*lines, ""]) + source[place:]


def _declared(pieces: list[Text], group: list[str]) -> str:
    """Return a file's start, with the weights declared in the innermost block that it has."""
    whole, tags = "".join(own.text for own in pieces), [own.tag for own in pieces]
    block = ["<initrwgt>", *group, "</initrwgt>"]
    for tag, lines in (
        ("/initrwgt", group),
        ("/header", block),
        ("init", ["<header>", *block, "</header>"]),
    ):
        if tag in tags:
            return _inserted(whole, sum(len(own.text) for own in pieces[: tags.index(tag)]), lines)
    return _inserted(whole, len(whole), ["<header>", *block, "</header>"])


def _event(event: Event, names: list[str], added: Added) -> str:
    if event.fault:
        return event.opening + event.body + event.closing
    body, numbers = event.body, [f"{weight:+.16e}" for weight in added.weights]
    lines = [f"<wgt id='{name}'> {own} </wgt>" for name, own in zip(names, numbers, strict=False)]
    visible = re.sub(r"<!--.*?-->", lambda comment: " " * len(comment[0]), body, flags=re.S)
    if closing := re.search(r"</rwgt\s*>", visible, re.I):
        body = _inserted(body, closing.start(), lines) if lines else body
    elif lines:
        body = _inserted(body, len(body), ["<rwgt>", *lines, "</rwgt>"])
    if added.remark:
        remark = escape(re.sub(r"-{2,}", "", added.remark))  # an XML comment holds no --
        body = _inserted(body, len(body), [f"<!-- pfjax: not reweighted: {remark} -->"])
    return event.opening + body + event.closing


def _pieces(
    pieces: Iterable[Text | Event],
    weights: dict[str, str],
    added: Iterator[Added],
    summary: Summary,
) -> Iterator[str]:
    names: list[str] = []
    for outside, run in groupby(chain([Text("")], pieces), lambda own: isinstance(own, Text)):
        own: Any = run
        if not outside:
            yield from (_event(event, names, next(added)) for event in own)
            continue
        own = list(own)
        whole, tags = "".join(piece.text for piece in own), {piece.tag for piece in own}
        if names and "init" not in tags:
            yield whole
            continue
        # A file that has these weights already gets a further set.
        endings = ("" if k == 1 else f"_{k}" for k in count(1))
        ending = next(
            e for e in endings if not any(re.search(rf"\b{n}{e}\b", whole) for n in weights)
        )
        names = [name + ending for name in weights]
        summary.note(f"the new weights have the ids {' and '.join(names)}")
        lines = [
            f"<weight id='{n}'> {escape(t)} </weight>"
            for n, t in zip(names, weights.values(), strict=True)
        ]
        yield _declared(
            own, [f"<weightgroup name='pfjax{ending}' combine='none'>", *lines, "</weightgroup>"]
        )


def copy(
    source: Any, target: Any, weights: dict[str, str], added: Iterator[Added], summary: Summary
) -> None:
    """Copy one open file to another. `weights` describes each id; `added` has an entry an event."""
    stream, head = text.unpacked(source)
    pieces = lhe_text.scan(text.chunks(stream, head), Summary())
    with io.TextIOWrapper(target, *text.encoding_of(head), newline="") as file:
        file.writelines(_pieces(pieces, weights, added, summary))
