"""The exact tables as JSON and as Mathematica rules."""

import json
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from pfjax._basis import catalogue, exact
from pfjax._basis.system import WEIGHTS
from pfjax._formats import atomic
from pfjax._kinematics.permutations import ORDERINGS

# A key and a value: a sum as {term: coefficient}, a list of names, or a formula.
Rules = Iterator[tuple[str, dict[str, Fraction] | list[str] | str]]


def _master(master: exact.Master, order: int | None = None) -> str:
    family, ordering, number = master
    return f'mi["{family}",{ordering},{number}' + ("]" if order is None else f",{order}]")


def _definitions(labels: Iterable[str]) -> Rules:
    for label in labels:
        definition, weight = exact.definition(label), int(label[2])
        yield (
            label,
            definition
            if isinstance(definition, str)
            else {_master(m, weight): c for m, c in definition.items()},
        )


def _identified() -> Iterator[tuple[exact.Master, dict[exact.Master, Fraction]]]:
    return ((m, exact.identify_master(m[0], m[2], m[1])) for m in exact.all_masters())


def _expansions(_: Iterable[str]) -> Rules:
    for master, terms in _identified():
        for order in WEIGHTS if master in terms else ():
            yield (
                _master(master, order),
                exact.expand_master(master[0], master[2], order, master[1]),
            )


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


def _json(key: str, value: Any) -> str:
    return f"{json.dumps(key)}: {json.dumps(value, default=str)}"


def _mathematica(key: str, value: Any) -> str:
    if isinstance(value, dict):
        value = " + ".join(f"({c})*{term}" for term, c in value.items()) or "0"
    return f"{key} -> " + (value if isinstance(value, str) else "{" + ", ".join(value) + "}")


FORMATS = {"json": (".json", _json), "mathematica": (".m", _mathematica)}


def export(folder: Path, table: str, form: str, labels: tuple[str, ...]) -> Path:
    """Write one table, one rule a line, and return the file."""
    suffix, spell = FORMATS[form]

    def write(path: Path) -> None:
        with path.open("w") as file:
            file.write("{")
            for k, rule in enumerate(TABLES[table](labels)):
                file.write(",\n"[not k :] + spell(*rule))
            file.write("\n}\n")

    target = folder / f"{table}{suffix}"
    atomic.write(target, write)
    return target
