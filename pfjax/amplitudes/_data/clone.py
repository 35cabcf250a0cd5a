"""Read a clone of antares-results, and keep the tables that are built from it in the cache.

A remainder is r . M . h: a basis of rational functions, a matrix of fractions, and monomials in
the pentagon functions. The data are GPL-3.0, so pfjax ships neither them nor these tables.
"""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from pfjax._basis import grammar, records
from pfjax._basis.stored import Table
from pfjax._errors import FileError, InputError, LabelError, warn
from pfjax._machine import cache
from pfjax._types import Tree
from pfjax.amplitudes._data import brackets, circuit, notation
from pfjax.amplitudes._data.notation import NotationError

GET_THE_DATA = "git clone --branch v0.2.0 https://github.com/GDeLaurentis/antares-results"

# Each folder's partial amplitudes, and twice the helicities of its basis.
FOLDERS = {
    "qggqll/mhv": (("gluonspp",), (1, 2, 2, -1, 1, -1)),
    "qggqll/nmhv": (("gluonspm", "gluonsmp"), (1, 2, -2, -1, 1, -1)),
    "qQQqll/nmhv": (("quarkspm", "quarksmp"), (1, 1, -1, -1, 1, -1)),
}
PARTIALS = {name: folder for folder, (names, _) in FOLDERS.items() for name in names}
REMAINDERS = {
    "R0": "tree",
    **{f"R{loops}[{n}]": f"{loops}L_Nf{n}" for loops in (1, 2) for n in range(loops + 1)},
}

_DIMENSION = -2  # of a six-point amplitude
_VALIDATED = "01f9deddfe791d0c"  # the start of v0.2.0's digest
_ENTRY = re.compile(r"\s*(\d{1,6})\s+(\d{1,6})\s+([-+]?\d{1,500})(?:/([1-9]\d{0,500}))?\s*", re.A)


class Partial(NamedTuple):
    matrix: Table  # monomials -> what multiplies one function of the basis in one part
    remainders: circuit.Pairs  # those, the basis -> each remainder's parts without and with str5


class Folder(NamedTuple):
    atoms: Sequence[brackets.Atom]
    basis: circuit.Basis
    monomials: Sequence[tuple[tuple[str, int], ...]]  # powers; the signs are in the matrices
    partials: dict[str, Partial]


@dataclass(frozen=True)
class Data:
    """Copies of the same data are equal, so they share compiled programs."""

    digest: str
    folders: dict[str, Folder] = field(compare=False, repr=False)


class _Files:
    """The texts of one folder. Every fault becomes an error that names its file."""

    def __init__(self, path: Path, partials: tuple[str, ...]):
        self._path, self.texts = path, dict[str, str]()
        self._read("basis.txt")
        self.basis = self.parsed("basis.txt", notation.basis)
        matrices = [f"{name}_{part}" for name in partials for part in REMAINDERS.values()]
        for name in ("basis_transcendental", *dict(self.basis), *matrices):
            self._read(name)

    def error(self, name: str, cause: object) -> FileError:
        return FileError(f"{self._path / name}: {cause}. Get the data with: {GET_THE_DATA}")

    def _read(self, name: str) -> None:
        try:
            self.texts[name] = (self._path / name).read_text("utf-8-sig")
        except OSError as error:
            raise self.error(name, error.strerror) from None
        except UnicodeError:
            raise self.error(name, "it is not UTF-8 text") from None

    def parsed(self, name: str, parse: Callable[..., Any], *arguments: Tree) -> Any:
        try:
            return parse(self.texts[name], *arguments)
        except (NotationError, LabelError) as error:
            raise self.error(name, error) from None


def _monomials(text: str) -> list[grammar.Monomial]:
    return [grammar.parse(line) for line in text.strip().split("\n")]


def _matrix(text: str, rows: int, columns: int) -> dict[tuple[int, int], Fraction]:
    """Return the entries other than 0. A file reaches the last row and column, if only by a 0."""
    entries: dict[tuple[int, int], Fraction] = {}
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        if not (entry := _ENTRY.fullmatch(line)):
            raise NotationError(f"line {number}: expected 'row column p/q', not {line[:40]!r}")
        if (place := (int(entry[1]), int(entry[2]))) in entries:
            raise NotationError(f"line {number}: this entry comes twice")
        entries[place] = notation.in_range(Fraction(int(entry[3]), int(entry[4] or 1)), number)
    shape = tuple(1 + max(indices) for indices in zip(*entries, strict=True))
    if shape != (rows, columns):
        raise NotationError(
            f"the matrix is {shape[0]} x {shape[1]}, but basis.txt and basis_transcendental ask "
            f"for {rows} x {columns}, so one of the three is cut off or of another version"
        )
    return {place: c for place, c in entries.items() if c}


def _partial(
    files: _Files, name: str, monomials: list[grammar.Monomial], dimensions: list[int]
) -> Partial:
    """The tree has no monomial; it gets the last one, which is 1."""
    roots = [sum(power for n, power in m.powers if n in grammar.ROOTS) for m in monomials]
    rows: list[list[tuple[int, Fraction]]] = []
    parts = []
    for k, ending in enumerate(REMAINDERS.values()):
        width, first = (len(monomials) - 1, 0) if k else (1, len(monomials) - 1)
        matrix = files.parsed(f"{name}_{ending}", _matrix, len(files.basis), width)
        even_and_odd: tuple[dict[int, list[Any]], ...] = defaultdict(list), defaultdict(list)
        for (row, column), c in matrix.items():
            monomial = monomials[first + column]
            if dimensions[row] + 2 * roots[first + column] != _DIMENSION:
                cause = f"the entry {row} {column} has the wrong mass dimension"
                raise files.error(f"{name}_{ending}", cause)
            even_and_odd[("str5", 1) in monomial.powers][row].append(
                (first + column, c if monomial.sign > 0 else -c)
            )
        for part in even_and_odd:
            parts.append([(place, function, 1) for place, function in enumerate(part, len(rows))])
            rows += part.values()
    return Partial(circuit.table_of(rows), circuit.pairs_of(parts))


def _folder(files: _Files, partials: tuple[str, ...], helicities: tuple[int, ...]) -> Folder:
    read, functions, dimensions = notation.FunctionReader(), [], []
    written = {name: files.parsed(name, read) for name in dict(files.basis)}
    for name, image in files.basis:
        terms = [read.atoms.image(term, image) if image else term for term in written[name]]
        weights = set().union(*map(read.atoms.weights, terms))
        dimension = min(weights, default=0) - brackets.weight(0, helicities)
        if len(weights) != 1 or abs(dimension) > brackets.MOST_DIMENSIONS:
            cause = f"the terms of {name} are 0, or do not all have the basis's helicities"
            raise files.error("basis.txt" if image else name, cause + " and one dimension")
        functions.append(terms)
        dimensions.append(dimension)
    monomials = [*files.parsed("basis_transcendental", _monomials), grammar.parse("1")]
    return Folder(
        read.atoms.known,
        circuit.basis(read.atoms.known, functions),
        [monomial.powers for monomial in monomials],
        {name: _partial(files, name, monomials, dimensions) for name in partials},
    )


def _root(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load takes the path of a clone of antares-results, not {path!r}")
    given = Path(path).expanduser()
    for root in (given / "antares_results" / "Vjj", given / "Vjj", given):
        if any(os.path.isdir(root / folder) for folder in FOLDERS):
            return root
    cause = "has no folder antares_results/Vjj" if os.path.exists(given) else "does not exist"
    raise FileError(f"{given} {cause}. Get the data with: {GET_THE_DATA}")


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def read(path: object) -> Data:
    root = _root(path)
    files = {folder: _Files(root / folder, names) for folder, (names, _) in FOLDERS.items()}
    digest = _digest([text for of_folder in files.values() for text in of_folder.texts.values()])
    builders = [m.__file__ for m in (brackets, circuit, notation, grammar, records)] + [__file__]
    code = [Path(str(name)).read_text("utf-8") for name in builders]
    entry = f"amplitudes-{_digest([digest, *code])[:32]}"
    if kept := cache.read(entry):
        folders = records.loads(kept, (Folder, Partial, circuit.Basis, circuit.Pairs))
    else:
        folders = {folder: _folder(files[folder], *FOLDERS[folder]) for folder in FOLDERS}
        cache.write(entry, records.dumps(folders))
    if not digest.startswith(_VALIDATED):
        warn(f"the files in {root} differ from antares-results v0.2.0, which pfjax is tested with")
    return Data(digest, folders)
