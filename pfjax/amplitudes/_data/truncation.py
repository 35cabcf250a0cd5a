"""The data through fewer loops, without all that only the higher orders use."""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from pfjax._basis.stored import Table
from pfjax.amplitudes._data import circuit
from pfjax.amplitudes._data.brackets import Monomial
from pfjax.amplitudes._data.circuit import Pairs
from pfjax.amplitudes._data.clone import Data, Folder, Partial
from pfjax.amplitudes._data.notation import Term


def remainder_count(data: Data) -> int:
    """Each remainder has a part without str5 and one with it."""
    return (
        len(next(iter(next(iter(data.folders.values())).partials.values())).remainders.table) // 2
    )


def _triples(pairs: Pairs, row: int) -> list[tuple[int, int, Fraction]]:
    """Return the column, the partner and the coefficient of each entry of a row."""
    table, end = pairs.table, int(pairs.table.lengths[: row + 1].sum())
    entries = slice(end - table.lengths[row], end)
    coefficients = (table.palette[entry] for entry in table.entries[entries])
    columns, partners = table.columns[entries].tolist(), pairs.partners[entries].tolist()
    return list(zip(columns, partners, coefficients, strict=True))


def _terms(folder: Folder, functions: list[int]) -> list[list[Term]]:
    """Undo `circuit.basis` for these functions."""
    basis = folder.basis
    pool: list[Monomial] = [(), *((k,) for k in range(len(folder.atoms)))]
    pool += [(place - 1,) for place in basis.inverted.tolist()]
    for level in basis.levels:
        pool += [pool[left] + pool[right] for left, right in level.T.tolist()]

    def term(fraction: int, divisors: int, coefficient: Fraction) -> Term:
        polynomial = {pool[a] + pool[b]: c for a, b, c in _triples(basis.polynomials, fraction)}
        return Term(coefficient, polynomial, pool[basis.factors[fraction]], pool[divisors])

    return [[term(*entry) for entry in _triples(basis.functions, k)] for k in functions]


def _folder(folder: Folder, remainders: int) -> Folder:
    kept: dict[str, tuple[Table, Pairs]] = {}
    for name, (matrix, sums) in folder.partials.items():
        table = sums.table.take(range(2 * remainders))  # their columns are the matrix's first rows
        kept[name] = matrix.take(table.columns), Pairs(table, sums.partners[: len(table.columns)])
    monomials = np.unique(np.concatenate([matrix.columns for matrix, _ in kept.values()]))
    functions = np.unique(np.concatenate([sums.partners for _, sums in kept.values()]))
    terms = _terms(folder, functions.tolist())
    products = (m for f in terms for t in f for m in (*t.polynomial, t.factors, t.divisors))
    place = {atom: k for k, atom in enumerate(sorted({atom for m in products for atom in m}))}

    def renumbered(monomial: Monomial) -> Monomial:
        return tuple(sorted(map(place.__getitem__, monomial)))

    def with_new_atoms(term: Term) -> Term:
        polynomial = {renumbered(monomial): c for monomial, c in term.polynomial.items()}
        return Term(term.coefficient, polynomial, *map(renumbered, (term.factors, term.divisors)))

    atoms = [folder.atoms[k] for k in place]
    return Folder(
        atoms,
        circuit.basis(atoms, [list(map(with_new_atoms, function)) for function in terms]),
        [folder.monomials[k] for k in monomials],
        {
            name: Partial(
                matrix.with_columns(np.searchsorted(monomials, matrix.columns)),
                Pairs(sums.table, np.searchsorted(functions, sums.partners)),
            )
            for name, (matrix, sums) in kept.items()
        },
    )


@lru_cache(maxsize=8)
def through(data: Data, loops: int) -> Data:
    remainders = (loops + 1) * (loops + 2) // 2
    if remainders == remainder_count(data):
        return data
    folders = {name: _folder(folder, remainders) for name, folder in data.folders.items()}
    return Data(f"{data.digest} through {loops} loops", folders)
