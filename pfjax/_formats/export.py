"""The exact tables as JSON and as Mathematica rules."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from pfjax._basis import catalogue, exact, masters
from pfjax._basis.exact import Master, master_name
from pfjax._basis.system import WEIGHTS
from pfjax._formats import atomic

CHANNEL_NOTE = (
    "The formulas of weights 1 and 2 hold in the channel 45 only, where p4 and p5 come in. In any "
    "other channel their principal branches give wrong values: take those from `pfjax rules`."
)


class Record(NamedTuple):
    """Named formulas, and named lists of formulas."""

    fields: dict[str, str | Sequence[str]]


# The right side of a rule: a sum as {term: coefficient}, a list of names, a formula or a record.
Value = dict[str, Fraction] | list[str] | str | Record
Rules = Iterator[tuple[str, Value]]


@dataclass(frozen=True)
class Selection:
    """The functions and the masters that the tables are to hold."""

    labels: tuple[str, ...]
    families: tuple[str, ...]
    orderings: tuple[str, ...]

    @property
    def masters(self) -> list[Master]:
        return [m for m in exact.all_masters() if m[0] in self.families and m[1] in self.orderings]


def _definitions(selection: Selection) -> Rules:
    for label in selection.labels:
        definition = exact.definition(label)
        if isinstance(definition, str):
            yield label, definition
        else:
            weight = int(label[2])  # of F[w,i]
            yield label, {master_name(master, weight): c for master, c in definition.items()}


def _identified(selection: Selection) -> Iterator[tuple[Master, dict[Master, Fraction]]]:
    """Yield each master with its sum over the independent ones, which is itself if it is one."""
    for master in selection.masters:
        family, ordering, number = master
        yield master, exact.identify_master(family, number, ordering)


def _expansions(selection: Selection) -> Rules:
    """The independent masters that the selected ones need may belong to any family and ordering."""
    needed = {other for _, terms in _identified(selection) for other in terms}
    for master in filter(needed.__contains__, exact.all_masters()):
        family, ordering, number = master
        for order in WEIGHTS:
            yield master_name(master, order), exact.expand_master(family, number, order, ordering)


def _identifications(selection: Selection, order: str | None = None) -> Rules:
    """With the name of a pattern for the `order`, the rules are for single orders in eps."""
    for master, terms in _identified(selection):
        if master not in terms:
            left = master_name(master, order and f"{order}_")
            yield left, {master_name(other, order): c for other, c in terms.items()}


def _masters(selection: Selection) -> Rules:
    for master in selection.masters:
        family, ordering, number = master
        definition = masters.master_definition(family, number, ordering)
        names = "propagators", "numerator", "normalisation", "family_momenta"
        yield master_name(master), Record({name: getattr(definition, name) for name in names})


def _permutations(selection: Selection) -> Rules:
    for ordering in selection.orderings:
        for label in selection.labels:
            yield f"permuted[{label},{ordering}]", exact.permute(label, ordering)


TABLES: dict[str, Callable[[Selection], Rules]] = {
    "alphabet": lambda _: ((f"W[{k}]", formula) for k, formula in exact.alphabet().items()),
    "charges": lambda chosen: ((label, list(catalogue.charges(label))) for label in chosen.labels),
    "definitions": _definitions,
    "expansions": _expansions,
    "identifications": _identifications,
    "masters": _masters,
    "permutations": _permutations,
}


def _json(table: str, selection: Selection) -> Iterator[str]:
    for key, value in TABLES[table](selection):
        plain = value.fields if isinstance(value, Record) else value
        yield f"{json.dumps(key)}: {json.dumps(plain, default=str)}"


def _in_mathematica(value: Value | Sequence[str]) -> str:
    if isinstance(value, Record):
        value = [f'"{name}" -> {_in_mathematica(field)}' for name, field in value.fields.items()]
    if isinstance(value, dict):
        return " + ".join(f"({c})*{term}" for term, c in value.items()) or "0"
    return value if isinstance(value, str) else "{" + ", ".join(value) + "}"


def _mathematica(table: str, selection: Selection) -> Iterator[str]:
    for key, value in TABLES[table](selection):
        yield f"{key} -> {_in_mathematica(value)}"
    if table == "identifications":  # once more, spelt as the expansions are
        for key, value in _identifications(selection, order="order"):
            yield f"{key} :> {_in_mathematica(value)}"


FORMATS = {"json": (".json", _json), "mathematica": (".m", _mathematica)}


def export(folder: Path, table: str, form: str, selection: Selection) -> Path:
    """Write one table, one rule a line, and return the file."""
    suffix, lines = FORMATS[form]
    target = folder / f"{table}{suffix}"
    has_note = table == "definitions"

    def write(path: Path) -> None:
        with path.open("w") as file:
            if has_note and form == "mathematica":
                file.write(f"(* {CHANNEL_NOTE} *)\n")
            file.write("{")
            for k, line in enumerate(lines(table, selection)):
                file.write((",\n" if k else "\n") + line)
            file.write("\n}\n")

    atomic.write(target, write)
    if has_note and form == "json":  # JSON has no comments, and every key must be a label
        note = target.with_suffix(".README.txt")
        atomic.write(note, lambda path: path.write_text(f"{CHANNEL_NOTE}\n"))
    return target
