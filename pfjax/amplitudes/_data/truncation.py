"""The data through fewer loops, without all that only the higher orders use.

The tree and one loop need a small part of the rational functions, the atoms and the monomials in
the pentagon functions. So `loops=0` and `loops=1` get tables of their own, which run much faster.
"""

from fractions import Fraction
from functools import lru_cache

import numpy as np

from pfjax._basis.stored import Table
from pfjax._machine import cache
from pfjax.amplitudes._data import circuit
from pfjax.amplitudes._data.brackets import Monomial, Polynomial
from pfjax.amplitudes._data.circuit import Pairs
from pfjax.amplitudes._data.clone import STR5_POWERS, Data, Folder, Partial
from pfjax.amplitudes._data.notation import Term


def remainder_count(data: Data) -> int:
    """Return how many remainders each partial amplitude has: 1, 3 or 6 for 0, 1 or 2 loops."""
    any_folder = next(iter(data.folders.values()))
    any_partial = next(iter(any_folder.partials.values()))
    return len(any_partial.remainders.table) // STR5_POWERS


def _entries(pairs: Pairs, row: int) -> list[tuple[int, int, Fraction]]:
    """Return the column, the partner and the coefficient of each entry of a row."""
    table = pairs.table
    end = int(table.lengths[: row + 1].sum())
    entries = slice(end - table.lengths[row], end)
    columns = table.columns[entries].tolist()
    partners = pairs.partners[entries].tolist()
    coefficients = (table.palette[entry] for entry in table.entries[entries])
    return list(zip(columns, partners, coefficients, strict=True))


def _fractions(folder: Folder, functions: list[int]) -> list[list[Term]]:
    """Recover the fractions of these functions from the circuit; this undoes `circuit.basis`."""
    basis = folder.basis
    # The atoms in each row of the pool. An inverse is written as the atom itself.
    pool: list[Monomial] = [(), *((k,) for k in range(len(folder.atoms)))]
    pool += [(index - 1,) for index in basis.inverted.tolist()]
    for level in basis.levels:
        pool += [pool[left] + pool[right] for left, right in level.T.tolist()]

    def term(fraction: int, divisors: int, coefficient: Fraction) -> Term:
        entries = _entries(basis.polynomials, fraction)
        polynomial: Polynomial = {pool[a] + pool[b]: c for a, b, c in entries}
        return Term(coefficient, polynomial, pool[basis.factors[fraction]], pool[divisors])

    return [[term(*entry) for entry in _entries(basis.functions, k)] for k in functions]


def _first_remainders(partial: Partial, count: int) -> Partial:
    """Keep the first `count` remainders, and the matrix rows that they use, which come first."""
    table: Table = partial.remainders.table.take(range(STR5_POWERS * count))
    partners = partial.remainders.partners[: len(table.columns)]
    return Partial(partial.matrix.take(table.columns), Pairs(table, partners))


def _folder(folder: Folder, remainders: int) -> Folder:
    """Keep the first remainders, and renumber the monomials, functions and atoms they use."""
    partials = {name: _first_remainders(p, remainders) for name, p in folder.partials.items()}
    monomials = np.unique(np.concatenate([p.matrix.columns for p in partials.values()]))
    functions = np.unique(np.concatenate([p.remainders.partners for p in partials.values()]))
    fractions = _fractions(folder, functions.tolist())
    used_atoms = {
        atom
        for function in fractions
        for term in function
        for monomial in (*term.polynomial, term.factors, term.divisors)
        for atom in monomial
    }
    new_index = {atom: k for k, atom in enumerate(sorted(used_atoms))}

    def renumbered(monomial: Monomial) -> Monomial:
        return tuple(sorted(new_index[atom] for atom in monomial))

    def with_new_atoms(term: Term) -> Term:
        polynomial = {renumbered(monomial): c for monomial, c in term.polynomial.items()}
        return Term(
            term.coefficient, polynomial, renumbered(term.factors), renumbered(term.divisors)
        )

    def with_new_columns(partial: Partial) -> Partial:
        matrix, sums = partial
        return Partial(
            matrix.with_columns(np.searchsorted(monomials, matrix.columns)),
            Pairs(sums.table, np.searchsorted(functions, sums.partners)),
        )

    atoms = [folder.atoms[k] for k in new_index]
    return Folder(
        atoms,
        circuit.basis(atoms, [list(map(with_new_atoms, function)) for function in fractions]),
        [folder.monomials[k] for k in monomials],
        {name: with_new_columns(partial) for name, partial in partials.items()},
    )


@lru_cache(maxsize=8)
@cache.on_disk
def up_to_loops(data: Data, loops: int) -> Data:
    """Return the data of the orders up to `loops`."""
    remainders = sum(loop + 1 for loop in range(loops + 1))  # each order has its powers of Nf
    if remainders == remainder_count(data):
        return data
    folders = {name: _folder(folder, remainders) for name, folder in data.folders.items()}
    return Data(f"{data.digest} through {loops} loops", folders)
