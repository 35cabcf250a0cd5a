"""Text tables of invariants, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from pfjax import _numbers
from pfjax._errors import FileError, InputError
from pfjax._files import columns
from pfjax._files.records import Record, Summary
from pfjax._regions import VARIABLES

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of white space
# A spreadsheet's error cells, such as #N/A or #####, start no comment.
_HASH = r"#(?!N/A|N/D|NV\b|[A-Z/0]+[!?]|#{2,}[,;\t])"
_COMMENT = re.compile(rf"\s*\"?({_HASH}#*|%+|//|!)")
_EMPTY = re.compile(r"[\s`,;|:=+\"{}\[\]_-]*")  # blank rows, and the rules of text tables
_NUMBER = re.compile(r"[-+\u2212]?(\.?\d|nan$|inf$)", re.I)
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 has two readings
_LOOK_AHEAD, _MAX_TITLE = 200, 1000


def _split(line: str, separator: str) -> list[str]:
    line = re.sub(rf"\s{_HASH}.*", "", line).strip(" ")
    if (
        line[:1] in "{[(" and line.rstrip(", ")[-1:] in "}])"
    ):  # a row of a Mathematica or Python list
        line = line.strip("{}[](), ")
    if separator == " ":
        return [field.strip("\"'") for field in line.split()]
    try:
        fields = [
            field.strip().strip("'")
            for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error as error:
        raise InputError(str(error)) from None
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _numeric(fields: list[str]) -> int:
    return sum(
        bool(_NUMBER.match(field)) and not re.search(r"\d\s+[-\d]", field) for field in fields
    )


def _header(line: str) -> tuple[str, list[str]] | None:
    """Return the separator and the headings, if the line names the columns."""
    text = _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
    options = [
        (s, _split(columns.UNITS.sub("", text) if s == " " else text, s)) for s in _SEPARATORS
    ]
    known = [sum(columns.name_of(h) is not None for h in headings) for _, headings in options]
    separator, headings = options[known.index(max(known))]
    if not columns.is_header(headings):
        return None
    # A comment or a title may mention invariants too.
    return (separator, headings) if max(known) >= 6 or 2 * max(known) > len(headings) else None


class _Reader:
    def __init__(self, exact: bool, summary: Summary, sample: list[str]):
        self.exact, self.summary = exact, summary
        self.places = {name: k for k, name in enumerate(VARIABLES)}
        self.headings: list[str] = []
        self.commented = False  # a header in a comment may be part of a sentence
        self.separator = self.mark = ""
        self.sample = sample

    def name_columns(self, headings: list[str], commented: bool) -> None:
        self.places, others = columns.places(headings)
        self.headings, self.commented = headings, commented
        if others and not commented:
            self.summary.note(f"columns not used: {', '.join(others[:10])}")

    def is_data(self, line: str) -> bool:
        """Whether the first row has come; if so, settle the separator and the decimal mark."""
        counts = [_numeric(_split(line, separator)) for separator in _SEPARATORS]
        if max(counts) < 3 or (max(counts) < 6 and re.match(r"\W*[^\W\d]+\s+[^\W\d]", line)):
            return False
        wide = [s for s, count in zip(_SEPARATORS, counts, strict=True) if count >= 6]
        self.separator = wide[0] if wide else _SEPARATORS[counts.index(max(counts))]
        if self.separator == "," and " " in wide and not re.search(r",\s|\s,", line):
            self.separator = " "
        rows = (_split(row, self.separator) for row in self.sample if not _COMMENT.match(row))
        clear = [
            f
            for row in rows
            for f in row
            if re.fullmatch(r"[-+\u2212\d.,eE]+", f) and not _GROUPED.fullmatch(f)
        ]
        marks = {mark for field in clear for mark in ".," if mark in field}
        self.mark = marks.pop() if len(marks) == 1 else ""
        return True

    def _number(self, text: str) -> Any:
        if not text:
            raise InputError("a cell is empty")
        if "," in text and self.mark != ",":
            raise InputError(
                f"the comma in {text[:40]!r} could mark decimals or thousands; "
                "write a decimal point, and no grouping"
            )
        if "." in text and self.mark == ",":
            raise InputError(f"{text[:40]!r} has a point, but other numbers have a decimal comma")
        number = _numbers.parse(text.replace(",", "."))
        return number if self.exact or "/" in text else float(number)

    def record(self, line: str) -> Record:
        fields = _split(line, self.separator)
        if self.commented and len(fields) != len(self.headings):
            self.name_columns([text for text in self.headings if columns.name_of(text)], False)
        width = len(self.headings) or 6
        if not max(self.places.values()) < len(fields) <= width or (
            self.separator == " " and len(fields) != width
        ):
            advice = "" if self.headings else "; to use other columns, name them in a header"
            raise InputError(
                f"expected {width} columns, found {len(fields)} in {line.strip()[:60]!r}{advice}"
            )
        cells = {name: self._number(fields[k]) for name, k in self.places.items()}
        self.summary.read += 1
        return row_record(self.summary.read - 1, cells)


def row_record(position: int, cells: dict[str, Any]) -> Record:
    scales = {"event": cells["mu2"]} if "mu2" in cells else {}
    x = [cells[name] for name in VARIABLES]
    return Record(position, x, float(cells.get("parity", 1)), float(cells.get("weight", 1)), scales)


def records(lines: Iterator[tuple[int, str]], exact: bool, summary: Summary) -> Iterator[Record]:
    """Decimals are taken as written if `exact`, and else as the nearest double."""
    head: Iterable[tuple[int, str]] = list(islice(lines, _LOOK_AHEAD))
    reader, titles = _Reader(exact, summary, [line for _, line in head]), list[int]()
    for number, line in chain(head, lines):
        try:
            commented = bool(_COMMENT.match(line))
            if _EMPTY.fullmatch(line):
                continue
            if "\0" in line:
                raise InputError("this is binary data, not text")
            if re.search(r"s\W{0,3}_?\W?[1-5]", line, re.I) and (header := _header(line)):
                if not commented or not reader.headings or reader.commented:
                    reader.name_columns(header[1], commented)
            elif commented:
                continue
            elif reader.separator or reader.is_data(line):
                yield reader.record(line)
            elif reader.headings and not reader.commented and _NUMBER.match(line.strip()):
                raise InputError(
                    f"expected {len(reader.headings)} columns in {line.strip()[:60]!r}"
                )
            elif len(titles) < _MAX_TITLE:
                titles.append(number)
            else:
                break
        except InputError as error:
            raise FileError(f"line {number}: {error}") from None
    if not summary.read:
        raise FileError(
            f"found neither Les Houches events nor rows of six invariants ({', '.join(VARIABLES)})"
        )
    if titles:
        summary.note(
            f"text before the table was passed over, on line {', '.join(map(str, titles[:10]))}"
        )
