"""The exact tables as JSON and as Mathematica rules."""

import json
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path

from pfjax._basis import catalogue, exact
from pfjax._basis.system import WEIGHTS
from pfjax._formats import atomic
from pfjax._kinematics.permutations import ORDERINGS

# The right side of a rule: a sum as {term: coefficient}, a list of names, or a formula.
Value = dict[str, Fraction] | list[str] | str
Rules = Iterator[tuple[str, Value]]


def _master(master: exact.Master, order: int | None = None) -> str:
    family, ordering, number = master
    return f'mi["{family}",{ordering},{number}' + ("]" if order is None else f",{order}]")


def _definitions(labels: Iterable[str]) -> Rules:
    for label in labels:
        definition = exact.definition(label)
        if isinstance(definition, str):
            yield label, definition
        else:
            weight = int(label[2])  # of F[w,i]
            yield label, {_master(master, weight): c for master, c in definition.items()}


def _identified() -> Iterator[tuple[exact.Master, dict[exact.Master, Fraction]]]:
    """Yield each master with its sum over the independent ones, which is itself if it is one."""
    for master in exact.all_masters():
        family, ordering, number = master
        yield master, exact.identify_master(family, number, ordering)


def _expansions(_: Iterable[str]) -> Rules:
    for master, terms in _identified():
        if master in terms:
            family, ordering, number = master
            for order in WEIGHTS:
                yield _master(master, order), exact.expand_master(family, number, order, ordering)


def _identifications(_: Iterable[str]) -> Rules:
    for master, terms in _identified():
        if master not in terms:
            yield _master(master), {_master(other): c for other, c in terms.items()}


TABLES: dict[str, Callable[[tuple[str, ...]], Rules]] = {
    "alphabet": lambda _: ((f"W[{k}]", formula) for k, formula in exact.alphabet().items()),
    "charges": lambda labels: ((label, list(catalogue.charges(label))) for label in labels),
    "definitions": _definitions,
    "expansions": _expansions,
    "identifications": _identifications,
    "permutations": lambda labels: (
        (f"permuted[{f},{o}]", exact.permute(f, o)) for o in ORDERINGS for f in labels
    ),
}


def _json(key: str, value: Value) -> str:
    return f"{json.dumps(key)}: {json.dumps(value, default=str)}"


def _mathematica(key: str, value: Value) -> str:
    if isinstance(value, dict):
        value = " + ".join(f"({c})*{term}" for term, c in value.items()) or "0"
    return f"{key} -> " + (value if isinstance(value, str) else "{" + ", ".join(value) + "}")


FORMATS = {"json": (".json", _json), "mathematica": (".m", _mathematica)}


def export(folder: Path, table: str, form: str, labels: tuple[str, ...]) -> Path:
    """Write one table, one rule a line, and return the file."""
    suffix, format_rule = FORMATS[form]

    def write(path: Path) -> None:
        with path.open("w") as file:
            file.write("{")
            for k, rule in enumerate(TABLES[table](labels)):
                separator = ",\n" if k else "\n"
                file.write(separator + format_rule(*rule))
            file.write("\n}\n")

    target = folder / f"{table}{suffix}"
    atomic.write(target, write)
    return target
