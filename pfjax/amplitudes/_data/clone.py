"""Read a clone of antares-results, and keep the tables that are built from it in the cache.

Each finite remainder of a partial amplitude is published as

    R = sum over i and j of r_i M_ij h_j,

where the r_i are a basis of rational functions of the spinor brackets, M is a sparse matrix of
rational numbers, and the h_j are monomials in the pentagon functions. The partial amplitudes of one
folder share r and h. The data are under GPL-3.0, so pfjax ships neither them nor these tables.
"""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, TypeVar

from pfjax._basis import grammar, records
from pfjax._basis.stored import Table
from pfjax._errors import FileError, InputError, LabelError, warn
from pfjax._machine import cache
from pfjax.amplitudes._data import brackets, circuit, notation
from pfjax.amplitudes._data.notation import NotationError

GET_THE_DATA = "git clone --branch v0.2.0 https://github.com/GDeLaurentis/antares-results"

# For each folder: its partial amplitudes, and twice the helicities of the six legs in its basis.
FOLDERS = {
    "qggqll/mhv": (("gluonspp",), (1, 2, 2, -1, 1, -1)),
    "qggqll/nmhv": (("gluonspm", "gluonsmp"), (1, 2, -2, -1, 1, -1)),
    "qQQqll/nmhv": (("quarkspm", "quarksmp"), (1, 1, -1, -1, 1, -1)),
}
PARTIALS = {name: folder for folder, (names, _) in FOLDERS.items() for name in names}
# For each remainder: its label, and how the name of its matrix's file ends.
REMAINDERS = {
    "R0": "tree",
    **{f"R{loops}[{n}]": f"{loops}L_Nf{n}" for loops in (1, 2) for n in range(loops + 1)},
}

# A remainder is kept in two parts: the terms without the sign str5, and those that it multiplies.
STR5_POWERS = 2

DIMENSION = -2  # the mass dimension of a six-point amplitude
_VALIDATED = "01f9deddfe791d0c"  # the digest of version 0.2.0 starts with this
_ENTRY = re.compile(r"\s*(\d{1,6})\s+(\d{1,6})\s+([-+]?\d{1,500})(?:/([1-9]\d{0,500}))?\s*", re.A)


_Parsed = TypeVar("_Parsed")


class Partial(NamedTuple):
    """The matrices M of all remainders of one partial amplitude.

    Attributes:
        matrix: its rows give the sums over j of M_ij h_j. There is one for each remainder, power
            of str5 and function r_i that occur together.
        remainders: the sums over i of those rows times r_i, as [remainder * power of str5].
    """

    matrix: Table
    remainders: circuit.Pairs


class Folder(NamedTuple):
    """The content of one folder of the data.

    Attributes:
        atoms: the polynomials in brackets that the rational functions are written in.
        basis: the circuit that gives the rational functions r_i from the atoms.
        monomials: each h_j as pairs (name, power). Its sign has been moved into the matrices.
        partials: the partial amplitudes, by name.
    """

    atoms: Sequence[brackets.Atom]
    basis: circuit.Basis
    monomials: Sequence[tuple[tuple[str, int], ...]]
    partials: dict[str, Partial]


@dataclass(frozen=True)
class Data:
    """All folders. Data with the same digest are equal, so that they share compiled programs."""

    digest: str
    folders: dict[str, Folder] = field(compare=False, repr=False)


class _Files:
    """The texts of one folder. Every fault becomes an error that names its file."""

    def __init__(self, path: Path, partials: tuple[str, ...]):
        self._path = path
        self.texts: dict[str, str] = {}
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

    def parsed(self, name: str, parse: Callable[..., _Parsed], *arguments: int) -> _Parsed:
        """Return `parse(text, *arguments)` for the text of one file."""
        try:
            return parse(self.texts[name], *arguments)
        except (NotationError, LabelError) as error:
            raise self.error(name, error) from None


def _monomials(text: str) -> list[grammar.Monomial]:
    return [grammar.parse(line) for line in text.strip().split("\n")]


def _matrix(text: str, rows: int, columns: int) -> dict[tuple[int, int], Fraction]:
    """Return the nonzero entries of a matrix, by (row, column).

    A file always has an entry in its last row and in its last column, even if that is 0. So a file
    that was cut off can be recognised.
    """
    entries: dict[tuple[int, int], Fraction] = {}
    for number, line in enumerate(text.rstrip().split("\n"), 1):
        if not (entry := _ENTRY.fullmatch(line)):
            raise NotationError(f"line {number}: expected 'row column p/q', not {line[:40]!r}")
        row, column, numerator, denominator = map(int, entry.groups(default="1"))
        if (row, column) in entries:
            raise NotationError(f"line {number}: this entry comes twice")
        entries[row, column] = notation.in_range(Fraction(numerator, denominator), number)
    shape = tuple(1 + max(indices) for indices in zip(*entries, strict=True))
    if shape != (rows, columns):
        raise NotationError(
            f"the matrix is {shape[0]} x {shape[1]}, but basis.txt and basis_transcendental ask "
            f"for {rows} x {columns}, so one of the three is cut off or of another version"
        )
    return {index: c for index, c in entries.items() if c}


def _partial(
    files: _Files, name: str, monomials: list[grammar.Monomial], dimensions: list[int]
) -> Partial:
    """Read the matrices of one partial amplitude, and check the mass dimension of each term.

    The last of the `monomials` is 1. The matrix of the tree has one column, which multiplies that
    monomial. `dimensions` holds the mass dimension of each rational function.
    """
    roots = [sum(power for n, power in m.powers if n in grammar.ROOTS) for m in monomials]
    constant = len(monomials) - 1
    rows: list[list[tuple[int, Fraction]]] = []
    sums = []
    for ending in REMAINDERS.values():
        file = f"{name}_{ending}"
        is_tree = ending == "tree"
        matrix = files.parsed(file, _matrix, len(files.basis), 1 if is_tree else constant)
        # For each power of str5, and each rational function: the entries (monomial, coefficient).
        by_power = [defaultdict[int, list[tuple[int, Fraction]]](list) for _ in range(STR5_POWERS)]
        for (function, column), c in matrix.items():
            index = constant if is_tree else column
            monomial = monomials[index]
            if dimensions[function] + 2 * roots[index] != DIMENSION:  # a root has dimension 2
                cause = f"the entry {function} {column} has the wrong mass dimension"
                raise files.error(file, cause)
            has_str5 = ("str5", 1) in monomial.powers
            by_power[has_str5][function].append((index, c if monomial.sign > 0 else -c))
        for by_function in by_power:
            numbered = enumerate(by_function, len(rows))
            sums.append([(row, function, 1) for row, function in numbered])
            rows += by_function.values()
    return Partial(circuit.table_of(rows), circuit.pairs_of(sums))


def _folder(files: _Files, partials: tuple[str, ...], helicities: tuple[int, ...]) -> Folder:
    """Parse one folder. All terms of a function must have these helicities, and one dimension."""
    reader = notation.FunctionReader()
    written = {name: files.parsed(name, reader) for name in dict(files.basis)}
    functions = []
    dimensions = []
    for name, image in files.basis:
        terms = [reader.atoms.image(term, image) if image else term for term in written[name]]
        weights = set().union(*map(reader.atoms.weights, terms))
        # With the right helicities, only the lowest digit of the weight is left: the dimension.
        dimension = min(weights, default=0) - brackets.weight(0, helicities)
        if len(weights) != 1 or abs(dimension) > brackets.LARGEST_DIMENSION:
            cause = f"the terms of {name} are 0, or do not all have the basis's helicities"
            raise files.error("basis.txt" if image else name, cause + " and one dimension")
        functions.append(terms)
        dimensions.append(dimension)
    monomials = [*files.parsed("basis_transcendental", _monomials), grammar.parse("1")]
    return Folder(
        reader.atoms.known,
        circuit.basis(reader.atoms.known, functions),
        [monomial.powers for monomial in monomials],
        {name: _partial(files, name, monomials, dimensions) for name in partials},
    )


def _root(path: object) -> Path:
    """Return the folder `Vjj`, given its own path or that of the clone."""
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
    """Return the data of a clone.

    Parsing is slow, so the tables are kept in the cache. Their key is the digest of the files and
    of the code that parses them.
    """
    root = _root(path)
    files = {folder: _Files(root / folder, names) for folder, (names, _) in FOLDERS.items()}
    digest = _digest([text for of_folder in files.values() for text in of_folder.texts.values()])
    builders = [m.__file__ for m in (brackets, circuit, notation, grammar, records)] + [__file__]
    code = [Path(str(name)).read_text("utf-8") for name in builders]
    entry = f"amplitudes-{_digest([digest, *code])[:32]}"
    if cached := cache.read(entry):
        folders = records.loads(cached, (Folder, Partial, circuit.Basis, circuit.Pairs))
    else:
        folders = {folder: _folder(files[folder], *FOLDERS[folder]) for folder in FOLDERS}
        cache.write(entry, records.dumps(folders))
    if not digest.startswith(_VALIDATED):
        warn(f"the files in {root} differ from antares-results v0.2.0, which pfjax is tested with")
    return Data(digest, folders)
