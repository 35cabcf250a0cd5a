"""Text tables of invariants or of events, as people and spreadsheets save them."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._formats.records import Account
from pfjax._inputs import column_names, numerals
from pfjax._inputs.column_names import INVARIANTS, Naming

_SEPARATORS = ("\t", ";", "|", ",", " ")  # a space stands for any run of white space
# A spreadsheet's error cells, such as #N/A or #####, start no comment.
_HASH = r"#(?!N/A|N/D|NV\b|[A-Z/0]+[!?]|#{2,}[,;\t])"
_COMMENT = re.compile(rf"\s*\"?({_HASH}#*|%+|//|!)")
_EMPTY = re.compile(r"[\s`,;|:=+\"{}\[\]_-]*")  # blank rows, and the rules of text tables
_NUMBER = re.compile(r"[-+\u2212]?(\.?\d|nan$|inf$)", re.I)
_GROUPED = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 has two readings
_EMPTY_CELLS = re.compile(r"[,;].*[,;]|\t{5}")
_TOTAL = re.compile(r"\W*((grand |sub-?)?totals?|sum|mean|average)[\"':*]*[\s,;|]", re.I)
_OPEN_CELL = re.compile(r'(?:^|[,;|\t ])"(?:[^"]|"")*+$')
_CELL_END = re.compile(r'(?:[^"]|"")*+"(?:[,;|\t ]|$)')
_MIN_COLUMNS = 6  # no table that we read has fewer
_LOOK_AHEAD = 200  # lines, from which the decimal mark is found
_MAX_TITLE = 1000  # lines of text before the first row
_ROWS = 1024  # yielded at a time
_MAX_GAP = 2_000_000  # empty lines in a row; a spreadsheet has 1,048,576 rows
_MAX_CELL_LINES = 100

Row = dict[str, numerals.Exact]


def _split(line: str, separator: str) -> list[str]:
    """Return the cells of a line, without a comment at its end and without empty last cells."""
    # A comment may follow the numbers, but a cell may start with # too.
    for hash_sign in re.finditer(rf"\s{_HASH}", line):
        before = line[: hash_sign.start()]
        after = line[hash_sign.end() :]
        if _has_open_cell(before) and '"' in after:
            continue
        if len(re.findall(r"\d[^\s,;|]*", before)) >= _MIN_COLUMNS or not after[:1].strip():
            line = before
            break
    line = line.strip(" ")
    is_list = line[:1] in "{[(" and line.rstrip(", ")[-1:] in "}])"  # of Mathematica or Python
    if is_list:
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


def _count_numbers(fields: list[str]) -> int:
    return sum(
        bool(_NUMBER.match(field)) and not re.search(r"\d\s+[-\d]", field) for field in fields
    )


def _holds_numbers(line: str) -> bool:
    return any(_count_numbers(_split(line, separator)) >= _MIN_COLUMNS for separator in _SEPARATORS)


def _is_column_numbering(line: str) -> bool:
    """Whether a line is 0, 1, 2, ... or 1, 2, 3, ..., as programs head columns without names."""
    cells = re.findall(r"[^\s,;|\"]+", line)
    return len(cells) >= _MIN_COLUMNS and any(
        cells == [str(k + n) for k in range(len(cells))] for n in (0, 1)
    )


def _header(line: str, naming: Naming) -> tuple[str, list[str]] | None:
    """Return the separator and the headings, if the line names the columns."""
    text = _COMMENT.sub("", line, count=1) if _COMMENT.match(line) else line
    options = [
        (s, _split(column_names.UNITS.sub("", text) if s == " " else text, s)) for s in _SEPARATORS
    ]
    known = [sum(naming.name_of(h) is not None for h in headings) for _, headings in options]
    separator, headings = options[known.index(max(known))]
    if not naming.is_header(headings):
        return None
    # A comment or a title may mention invariants too.
    count = max(known)
    has_enough_columns = len(headings) >= _MIN_COLUMNS
    in_cells = separator != " " and not any(
        " " in column_names.UNITS.sub("", h).strip() for h in headings
    )
    mostly_names = 2 * count > len(headings) and (has_enough_columns or count >= 4)
    if count >= _MIN_COLUMNS or mostly_names or (has_enough_columns and in_cells):
        return separator, headings
    return None


class _Reader:
    """Reads rows, and keeps what is known so far of the table's columns and notation."""

    def __init__(self, exact: bool, account: Account, sample: list[str], naming: Naming):
        self.exact = exact
        self.account = account
        self.naming = naming
        self.indices = {name: k for k, name in enumerate(naming.required)}
        self.headings: list[str] = []
        self.commented = False  # whether the header is in a comment, and so may be a sentence
        self.unused: list[str] = []
        # Whether a comment among the rows names the columns in another order.
        self.has_conflicting_header = False
        self.separator = self.decimal_mark = ""
        self.sample = sample

    def name_columns(self, headings: list[str], commented: bool) -> None:
        indices, self.unused = self.naming.indices(headings)
        changed = sorted(set(indices) ^ set(self.indices))
        if self.account.read and changed:
            self.account.note(
                f"only a part of the table has {', '.join(changed)}; "
                f"elsewhere {self.naming.if_missing}"
            )
        self.indices = indices
        self.headings = headings
        self.commented = commented
        self.has_conflicting_header = False

    def take_header(self, headings: list[str], commented: bool) -> None:
        """A header in a comment gives way to a proper one, unless rows lie between the two."""
        if not commented or not self.headings or self.commented:
            self.name_columns(headings, commented)
        elif self.account.read:
            order = [
                name for name in map(self.naming.name_of, headings) if name in self.naming.required
            ]
            self.has_conflicting_header = order != [
                name for name in self.indices if name in self.naming.required
            ]

    def is_labelled_row(self, line: str) -> bool:
        """Whether a line that starts like a comment is a row, with a label such as #1."""
        if not self.headings or self.commented or 0 in self.indices.values():
            return False
        if re.match(r"\W*[#%!/]\s", line) or not _holds_numbers(line):
            return False
        separators = [self.separator] if self.separator else _SEPARATORS
        return any(len(_split(line.lstrip(), s)) == len(self.headings) for s in separators)

    def is_data(self, line: str) -> bool:
        """Whether the first row has come; if so, settle the separator and the decimal mark."""
        counts = [_count_numbers(_split(line, separator)) for separator in _SEPARATORS]
        if max(counts) < 3 or (
            max(counts) < _MIN_COLUMNS and re.match(r"\W*[^\W\d]+\s+[^\W\d]", line)
        ):
            return False
        fitting = [s for s, count in zip(_SEPARATORS, counts, strict=True) if count >= _MIN_COLUMNS]
        self.separator = fitting[0] if fitting else _SEPARATORS[counts.index(max(counts))]
        if self.separator == "," and " " in fitting and not re.search(r",\s|\s,", line):
            self.separator = " "
        rows = (_split(row, self.separator) for row in self.sample if not _COMMENT.match(row))
        unambiguous = [
            f
            for row in rows
            for f in row
            if re.fullmatch(r"[-+\u2212\d.,eE]+", f) and not _GROUPED.fullmatch(f)
        ]
        decimal_marks = {mark for field in unambiguous for mark in ".," if mark in field}
        self.decimal_mark = decimal_marks.pop() if len(decimal_marks) == 1 else ""
        return True

    def _number(self, text: str) -> numerals.Exact:
        if not text:
            raise InputError("a cell is empty")
        if "," in text and self.decimal_mark != ",":
            raise InputError(
                f"the comma in {text[:40]!r} could mark decimals or thousands; "
                "write a decimal point, and no grouping"
            )
        if "." in text and self.decimal_mark == ",":
            raise InputError(f"{text[:40]!r} has a point, but other numbers have a decimal comma")
        number = numerals.parse(text.replace(",", "."))
        return number if self.exact or "/" in text else float(number)

    def _cell(self, fields: list[str], name: str) -> numerals.Exact:
        index = self.indices[name]
        try:
            return self._number(fields[index])
        except InputError as error:
            heading = self.headings[index] if self.headings else name
            raise InputError(f"{error} (column {index + 1}, {heading})") from None

    def row(self, line: str) -> Row:
        if self.has_conflicting_header:
            raise InputError("a comment above names the columns in another order than the header")
        fields = _split(line.lstrip(" "), self.separator)
        if self.commented and len(fields) != len(self.headings):
            self.name_columns([text for text in self.headings if self.naming.name_of(text)], False)
        width = len(self.headings) or len(self.naming.required)
        # Unused last cells may be empty, but with spaces as separators the gap could be anywhere.
        min_width = width if self.separator == " " else max(self.indices.values()) + 1
        if not min_width <= len(fields) <= width:
            advice = "" if self.headings else f"; {self.naming.header_advice}"
            if self.separator != " " and len(fields) < len(self.headings):
                advice = f"; the column {self.headings[len(fields)]} has no value"
            raise InputError(
                f"expected {width} columns, found {len(fields)} in {line.strip()[:60]!r}{advice}"
            )
        if self.unused:
            self.account.note(f"columns not used: {column_names.listed(self.unused)}")
            self.unused = []
        self.account.read += 1
        return {name: self._cell(fields, name) for name in self.indices}


_NOTES = {
    "title": "text before the table was passed over",
    "numbering": "a row that numbers the columns was taken for a header",
    "empty": "a row of empty cells is not counted",
    "comment": "a comment that holds a row of numbers is not counted",
    "total": "a row labelled as a total or a mean is not counted",
    "label": "a row whose label starts like a comment is read",
}


def _has_open_cell(line: str) -> bool:
    return line.count('"') % 2 == 1 and bool(_OPEN_CELL.search(line))


def _records(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """Join the lines of a quoted cell that holds line breaks. A stray quote joins nothing."""
    ahead = deque[tuple[int, str]]()
    gap = 0  # empty lines in a row
    while entry := ahead.popleft() if ahead else next(lines, None):
        number, line = entry
        gap = 0 if line.strip(" \t,;") else gap + 1
        if gap > _MAX_GAP:
            raise FileError(f"line {number}: over {_MAX_GAP:,} empty lines in a row pass the limit")
        while _has_open_cell(line) and not _COMMENT.match(line.replace('"', "x", 1)):
            ahead.extend(islice(lines, _MAX_CELL_LINES - len(ahead)))
            quoted = (k for k, (_, text) in enumerate(ahead) if '"' in text.replace('""', ""))
            last = next(quoted, None)
            if last is None or not _CELL_END.match(ahead[last][1]):
                break
            rest = [ahead.popleft()[1] for _ in range(last + 1)]
            if any(map(_holds_numbers, [line.rpartition('"')[2], *rest[:-1]])):
                raise FileError(f"line {number}: a quote is left open across rows of numbers")
            line = " ".join([line, *rest])
        yield number, line


def _rows(
    lines: Iterator[tuple[int, str]],
    exact: bool,
    account: Account,
    naming: Naming,
    with_lines: bool,
) -> Iterator[Row]:
    head: Iterable[tuple[int, str]] = list(islice(lines, _LOOK_AHEAD))
    reader = _Reader(exact, account, [line for _, line in head], naming)
    counts = Counter[str]()  # of the lines that each of `_NOTES` applies to
    first: dict[str, int] = {}  # the first of those lines
    for number, line in chain(head, lines):
        remark = ""
        commented = _COMMENT.match(line)
        try:
            if _EMPTY.fullmatch(line):
                if (reader.headings or account.read) and _EMPTY_CELLS.search(line):
                    remark = "empty"
            elif "\0" in line:
                raise InputError("this is binary data, not text")
            elif re.search(naming.header_pattern, line, re.I) and (header := _header(line, naming)):
                reader.take_header(header[1], bool(commented))
            elif commented and not reader.is_labelled_row(line):
                remark = "comment" if _holds_numbers(line[commented.end() :]) else ""
            elif not account.read and not reader.headings and _is_column_numbering(line):
                remark = "numbering"
            elif account.read and _TOTAL.match(line):
                remark = "total"
            elif reader.separator or reader.is_data(line):
                remark = "label" if commented else ""
                yield reader.row(line) | ({"line": number} if with_lines else {})
            elif reader.headings and not reader.commented and _NUMBER.match(line.strip()):
                raise InputError(
                    f"expected {len(reader.headings)} columns in {line.strip()[:60]!r}"
                )
            elif counts["title"] < _MAX_TITLE:
                remark = "title"
            else:
                break
        except InputError as error:
            raise FileError(f"line {number}: {error}") from None
        if remark:
            counts[remark] += 1
            first.setdefault(remark, number)
    if not account.read:
        only_header = "the table has a header, but no row; " if reader.headings else ""
        raise FileError(only_header + naming.not_found)
    for remark, count in counts.items():
        more = f" and {count - 1} more" if count > 1 else ""
        account.note(f"{_NOTES[remark]}, on line {first[remark]}{more}")


def columns(
    lines: Iterator[tuple[int, str]],
    exact: bool,
    account: Account,
    naming: Naming = INVARIANTS,
    with_lines: bool = False,
) -> Iterator[dict[str, np.ndarray]]:
    """Yield named columns, a few rows at a time.

    Decimals are taken as written if `exact`, and else as the nearest double. `with_lines`
    adds the column `line`, with the number of each row's line.
    """
    all_rows = _rows(_records(lines), exact, account, naming, with_lines)
    for names, rows in groupby(all_rows, key=tuple):
        while part := list(islice(rows, _ROWS)):
            yield {name: np.array([row[name] for row in part], dtype=object) for name in names}
