"""Several images of the published partial amplitudes at one event, sharing all that they can.

The images share the atoms, and the pentagon functions of each ordering. Those at the same point
share the rational basis. For real momenta the exchange of <ij> and [ji] conjugates that basis,
up to a sign, so starred images cost no further one.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pfjax._basis import catalogue, grammar, quantities
from pfjax._basis.quantities import Quantity
from pfjax._kinematics import mandelstam, permutations
from pfjax._kinematics.region import Region
from pfjax._types import ArrayModule, ByPoint, Rows
from pfjax.amplitudes._data import brackets, circuit
from pfjax.amplitudes._data.brackets import PAIRS, Atom
from pfjax.amplitudes._data.circuit import Basis, N, spread, table_of
from pfjax.amplitudes._data.clone import PARTIALS, Data
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.estimate import Estimate
from pfjax.amplitudes._physics.images import Images

CONSTANTS = ("im[1,1]", "re[3,1]")


class Contraction(NamedTuple):
    """r . M . h for the images of one partial amplitude."""

    functions: Any  # [function, image]: rows of the basis at its points
    monomials: Any  # [monomial, image]: rows of the pool in its orderings
    matrix: Any
    remainders: Any


class FolderImages(NamedTuple):
    """The images that come from one folder."""

    atoms: Any  # [1 and the basis's atoms, point]
    basis: Basis
    contractions: tuple[Contraction, ...]


class Circuit(NamedTuple):
    bracket_levels: tuple[Any, ...]
    atoms: Any  # products of brackets -> 1 and the atoms of all images, with powers of 2
    symbols: Any  # [1 and the factors of monomials, ordering]
    monomial_levels: tuple[Any, ...]
    groups: tuple[FolderImages, ...]

    def __call__(self, runs: Sequence[N], symbols: N) -> list[list[N]]:
        """Return for each run's atoms the parts of each partial amplitude and its starred image.

        Each is [remainder * power of str5 * image, event]. `symbols` holds 1, the `CONSTANTS`,
        the roots, their inverses, and the functions of one ordering after the other. The runs
        differ only in their leptons, and so share all that is made of the symbols.
        """
        pool = spread(symbols, self.symbols).filled(self.monomial_levels)
        monomials = pool.reshaped(len(pool) * self.symbols.shape[1])
        by_run: list[list[N]] = [[] for _ in runs]
        for group in self.groups:
            factors = [spread(monomials, c.monomials).sums(c.matrix) for c in group.contractions]
            for atoms, parts in zip(runs, by_run, strict=True):
                basis = group.basis(spread(atoms, group.atoms))
                basis = basis.reshaped(len(basis) * group.atoms.shape[1])
                for contraction, transcendental in zip(group.contractions, factors, strict=True):
                    rational = spread(basis, contraction.functions)
                    for part in (rational, rational.conjugate()):
                        sums = transcendental.paired(part, contraction.remainders)
                        parts.append(sums.reshaped(len(sums) * contraction.functions.shape[1]))
        return by_run


def _orderings(images: Images) -> tuple[str, ...]:
    return tuple(dict.fromkeys(image.ordering for image in images))


def _labels(data: Data) -> list[str]:
    names = {name for folder in data.folders.values() for m in folder.monomials for name, _ in m}
    labels = names - {*grammar.CONSTANTS, *grammar.ROOTS}
    return sorted(labels, key=catalogue.position) or ["F[1,1]"]


@lru_cache(maxsize=32)
def functions(data: Data, images: Images, region: Region) -> Quantity:
    """Return the pentagon functions that these images need, all for Im tr5 > 0."""
    return quantities.monomials(_labels(data)).placed(region, _orderings(images))


def function_count(data: Data, images: Images) -> int:
    return len(_labels(data)) * len(_orderings(images))


def _binary(atom: Atom) -> list[tuple[brackets.Monomial, int]]:
    """Split the coefficients into powers of 2, which multiply without rounding."""
    return [
        (monomial, (1 if c > 0 else -1) << k)
        for monomial, c in atom
        for k in range(abs(c).bit_length())
        if abs(c) >> k & 1
    ]


def _symbols(names: Sequence[str], orderings: Sequence[str]) -> np.ndarray:
    fixed, count = 1 + len(CONSTANTS), len(grammar.ROOTS)
    columns = []
    for k, ordering in enumerate(orderings):
        roots = fixed + np.array(mandelstam.permuted_roots(ordering))
        functions = fixed + 2 * count + k * len(names) + np.arange(len(names))
        columns.append([*range(fixed), *roots, *(roots + count), *functions])
    return np.array(columns, dtype=np.int32).T


def _rows(rows: Sequence[int], lanes: Sequence[Any], wanted: Sequence[Any]) -> np.ndarray:
    """Return [row, wanted lane]: where these are, once the lanes have become rows."""
    return np.add.outer(np.array(rows) * len(lanes), list(map(lanes.index, wanted))).astype(
        np.int32
    )


@lru_cache(maxsize=16)
def tables(data: Data, images: Images) -> Circuit:
    names, orderings = _labels(data), _orderings(images)
    leaves = [*CONSTANTS, *grammar.ROOTS, *(f"1/{root}" for root in grammar.ROOTS), *names]
    leaf = {name: k for k, name in enumerate(leaves)}
    folders = {PARTIALS[image.partial]: data.folders[PARTIALS[image.partial]] for image in images}
    factors = {
        m: tuple(
            sorted(
                leaf[name if power > 0 else f"1/{name}"]
                for name, power in m
                for _ in range(abs(power) * (name != "str5"))
            )
        )
        for folder in folders.values()
        for m in folder.monomials
    }
    monomial_levels, place = circuit.products(len(leaves), factors.values())
    numbers: dict[Atom, int] = {(((), 1),): 0}

    def number(atom: Atom, point: tuple[int, ...]) -> int:
        moved = tuple(sorted(brackets.image(atom, point, False).items()))
        return numbers.setdefault(moved, len(numbers))

    groups = []
    for name, folder in folders.items():
        members = [image for image in images if PARTIALS[image.partial] == name]
        points, contractions = list(dict.fromkeys(image.point for image in members)), []
        for partial in dict.fromkeys(image.partial for image in members):
            of_partial = [image for image in members if image.partial == partial]
            basis = range(len(folder.basis.functions.table))
            pool = [place(factors[m]) for m in folder.monomials]
            contractions.append(
                Contraction(
                    _rows(basis, points, [image.point for image in of_partial]),
                    _rows(pool, orderings, [image.ordering for image in of_partial]),
                    *folder.partials[partial],
                )
            )
        atoms = [[0] * len(points), *([number(atom, p) for p in points] for atom in folder.atoms)]
        groups.append(
            FolderImages(np.array(atoms, dtype=np.int32), folder.basis, tuple(contractions))
        )
    bracket_levels, product = circuit.products(2 * len(PAIRS), (m for a in numbers for m, _ in a))
    return Circuit(
        bracket_levels,
        table_of(((product(m), c) for m, c in _binary(atom)) for atom in numbers),
        _symbols(names, orderings),
        monomial_levels,
        tuple(groups),
    )


def _of_one_run(
    xp: ArrayModule, images: Images, parts: Sequence[Estimate], parity: ByPoint, signs: Rows
) -> Estimate:
    """The symbol str5 is minus the parity of an image's partons, and plus it in a starred one.
    Conjugation gives the starred basis only after a sign for each incoming fermion.
    """

    count = sum(len(part.value) for part in parts) // (4 * len(images))  # of the remainders

    def stacked(arrays: Sequence[Any]) -> Any:
        shaped = [array.reshape(count, 2, -1, array.shape[-1]) for array in arrays]
        both = xp.stack([xp.concatenate(shaped[starred::2], axis=2) for starred in (0, 1)])
        return both.transpose(2, 0, 3, 1, 4)

    (even, odd), errors = map(stacked, zip(*parts, strict=True))
    order = np.array([permutations.signature(image.ordering) for image in images])
    str5 = np.array([-1, 1])[:, None, None, None] * order[:, None, None] * parity
    fermions = [0, 3, 4, 5] if images[0].partial.startswith("gluons") else list(range(6))
    sign = xp.where(np.array([False, True])[:, None], signs[np.array(fermions)].prod(axis=0), 1.0)
    return Estimate(sign[:, None, None] * (even + str5 * odd), errors[0] + errors[1])


def remainders(
    xp: ArrayModule, images: Images, by_run: Sequence[Sequence[Estimate]], runs: Sequence[Brackets]
) -> Estimate:
    """Return [run, starred, image, remainder, event], from what `Circuit` gives."""
    each = [
        _of_one_run(xp, images, parts, event.parity, event.signs)
        for parts, event in zip(by_run, runs, strict=True)
    ]
    return Estimate(*map(xp.stack, zip(*each, strict=True)))
