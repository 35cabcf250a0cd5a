"""The linear relations among masters that hold to all orders in eps (section 3.1).

The solution lies in the smallest subspace that holds its orders 0 to 4 and that every dlog
matrix maps into itself. The relations are the equations of that subspace.
"""

import numpy as np
from flint import nmod_mat

from derivation import modular
from derivation.basis import FunctionBasis
from derivation.families import family
from derivation.linear import Vector, distinct, substitute
from derivation.solution import Solution

_SAMPLES = 1500  # more than the number of independent masters


def relations(solution: Solution, basis: FunctionBasis) -> list[Vector]:
    """Return each master as a sum of independent ones, {master: coefficient}."""
    modulus, size = modular.prime(0), len(solution.names)
    generator = np.random.default_rng(0)
    loops = np.array([family(name).loops for name, _, _ in solution.names])
    terms = [
        (r, k, m, modular.residue(c, modulus))
        for r, row in enumerate(solution.equation)
        for k, m, c in row
    ]
    rows, letters, columns, entries = np.array(terms).T

    def random_value(order: list[Vector]) -> np.ndarray:
        unique, indices = distinct(order)
        keys = dict.fromkeys(key for polynomial in unique for key in polynomial)
        numbers = dict(zip(keys, generator.integers(modulus, size=len(keys)).tolist(), strict=True))
        sums = [sum(modular.residue(c, modulus) * numbers[k] for k, c in p.items()) for p in unique]
        return np.array([total % modulus for total in sums])[indices]

    seeds = [random_value(order) for order in basis.expansions]
    vectors = [np.zeros(size, dtype=np.int64)]
    for _ in range(_SAMPLES):
        weights = generator.integers(modulus, size=letters.max() + 1)
        image = np.sum([seed * generator.integers(modulus) % modulus for seed in seeds], axis=0)
        np.add.at(
            image, rows, entries * weights[letters] % modulus * vectors[-1][columns] % modulus
        )
        vectors.append(image % modulus)

    def simplicity(m: int) -> tuple[bool, int]:
        name, _, number = solution.names[m]
        return 7 in family(name).masters[number - 1].sector, m  # factorised integrals first

    combinations: list[Vector] = [{} for _ in range(size)]
    for count in (1, 2):
        masters = sorted(np.flatnonzero(loops == count).tolist(), key=simplicity)
        echelon, rank = nmod_mat(np.array(vectors)[:, masters].tolist(), modulus).rref()
        for row in echelon.tolist()[:rank]:
            used = [(m, int(c)) for m, c in zip(masters, row, strict=True) if c]
            for master, c in used:
                combinations[master][used[0][0]] = modular.reconstruct(c, modulus)
    for order in basis.expansions:
        if any(
            substitute(terms, order) != expected
            for terms, expected in zip(combinations, order, strict=True)
        ):
            raise ArithmeticError("a relation among the masters fails in their expansions")
    return combinations
