"""The circuit that evaluates several images of the published partial amplitudes at an event.

Each remainder of each image is

    R = sum over i of r_i (sum over j of M_ij h_j),

with rational functions r_i of the brackets, and monomials h_j in the pentagon functions. The images
share as much of this as they can:

- All of them share the atoms, the small polynomials in brackets that the r_i are written in.
- Images with the same `Image.point` share the r_i.
- Images with the same `Image.ordering` share the h_j, and so do the two runs of a neutral boson.
- For real momenta, the exchange of <ij> and [ji] turns r_i into its complex conjugate, up to a
  sign. So a starred image needs no further evaluation of the r_i.

Numbers are [row, lane]. A step that is the same for several images takes them side by side, as
[row, image * event]. The circuit is written for any subclass of `circuit.Numbers`.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from jaxtyping import Float, Int

from pfjax._basis import catalogue, grammar, quantities
from pfjax._basis.quantities import Quantity
from pfjax._kinematics import mandelstam, permutations
from pfjax._kinematics.region import Region
from pfjax._types import Array, ArrayModule, Indices, Numeric
from pfjax.amplitudes._data import brackets, circuit
from pfjax.amplitudes._data.brackets import PAIRS, Atom, Monomial
from pfjax.amplitudes._data.circuit import Basis, Level, N, Numbers, SumTable, table_of
from pfjax.amplitudes._data.clone import PARTIALS, STR5_POWERS, Data, Folder
from pfjax.amplitudes._numbers.spinors import Brackets
from pfjax.amplitudes._physics.images import Images

CONSTANTS = ("im[1,1]", "re[3,1]")  # i pi and zeta(3)

_ONE: Atom = (((), 1),)
_STARRED = np.array([False, True])
_FERMIONS = {"gluons": np.array([0, 3, 4, 5]), "quarks": np.arange(6)}  # legs, counted from 0

_Powers: TypeAlias = tuple[tuple[str, int], ...]  # a monomial h_j, as pairs (name, power)
_Values = TypeVar("_Values", bound=Numeric)


class Contraction(NamedTuple):
    """The sums r . M . h for the images of one partial amplitude.

    Attributes:
        functions: where each image finds its r_i, among the rows [function * point].
        monomials: where each image finds its h_j, among the rows [monomial * ordering].
        matrix: the sums over j; see `clone.Partial`.
        remainders: the sums over i.
    """

    functions: Int[Array, "_function image"]
    monomials: Int[Array, "_monomial image"]
    matrix: SumTable
    remainders: SumTable


class FolderImages(NamedTuple):
    """The images whose partial amplitudes come from one folder, and so have the same basis.

    Attributes:
        atoms: where the basis finds 1 and its atoms at each point, among the atoms of all images.
        basis: the circuit of the r_i.
        contractions: one for each partial amplitude.
    """

    atoms: Int[Array, "_atom _point"]
    basis: Basis
    contractions: tuple[Contraction, ...]


class Circuit(NamedTuple):
    """All tables for one list of images. It is a pytree, whose sums a number type may convert.

    Attributes:
        bracket_levels: the products of brackets that the atoms need.
        atoms: the sums that give 1 and the atoms of all images from those products. Their
            coefficients are powers of 2.
        symbols: where 1 and the variables of the h_j are in each ordering, among the symbols.
        monomial_levels: the products that give the h_j from those variables.
        groups: the rest of the circuit, for each folder.
    """

    bracket_levels: tuple[Level, ...]
    atoms: SumTable
    symbols: Int[Array, "_variable _ordering"]
    monomial_levels: tuple[Level, ...]
    groups: tuple[FolderImages, ...]

    def __call__(self, atoms_by_run: Sequence[N], symbols: N) -> N:
        """Return the sums r . M . h, which `remainders` puts together.

        Args:
            atoms_by_run: for each run, 1 and the atoms as [atom, event]. Each number type forms
                them in its own way, from `bracket_levels` and `atoms`.
            symbols: [symbol, event]. The rows are 1, the `CONSTANTS`, the three roots, their
                inverses, and then the pentagon functions of one ordering after the other.

        Returns:
            The sums as [run * power of str5 * starred * image * remainder, event].
        """
        _, orderings = self.symbols.shape
        variables = symbols.images_as_lanes(self.symbols)
        monomials = variables.with_products(self.monomial_levels).images_as_rows(orderings)
        by_run: list[list[N]] = [[] for _ in atoms_by_run]
        for group in self.groups:
            _, points = group.atoms.shape
            m_times_h = [
                monomials.images_as_lanes(contraction.monomials).sums(contraction.matrix)
                for contraction in group.contractions
            ]
            for atoms, results in zip(atoms_by_run, by_run, strict=True):
                basis = group.basis(atoms.images_as_lanes(group.atoms)).images_as_rows(points)
                for contraction, transcendental in zip(group.contractions, m_times_h, strict=True):
                    _, images = contraction.functions.shape
                    rational = basis.images_as_lanes(contraction.functions)
                    for r in (rational, rational.conjugate()):
                        sums = transcendental.sums_of_products(r, contraction.remainders)
                        results.append(sums.images_as_rows(images))
        pieces = [piece for results in by_run for piece in results]
        return reduce(Numbers.joined, pieces).take(self._output_rows(by_run))

    def _output_rows(self, by_run: list[list[N]]) -> Indices:
        """Return where the rows of the result lie, when the pieces follow each other.

        Each partial amplitude has a piece for its images, and then one for its starred images. A
        piece is [remainder, power, image].
        """
        counts = [each.functions.shape[1] for group in self.groups for each in group.contractions]
        lengths = [len(_STARRED) * len(unstarred) for unstarred in by_run[0][:: len(_STARRED)]]
        rows = np.arange(len(by_run) * sum(lengths)).reshape(len(by_run), -1)
        by_partial = [
            piece.reshape(len(by_run), len(_STARRED), -1, STR5_POWERS, images)
            for piece, images in zip(np.hsplit(rows, np.cumsum(lengths)[:-1]), counts, strict=True)
        ]
        # [run, starred, remainder, power, image] -> [run, power, starred, image, remainder]
        return np.concatenate(by_partial, axis=-1).transpose(0, 3, 1, 4, 2).ravel()


def _orderings(images: Images) -> tuple[str, ...]:
    """Return the distinct orderings of the images."""
    return tuple(dict.fromkeys(image.ordering for image in images))


def _labels(data: Data) -> list[str]:
    """Return the pentagon functions in the data. A tree has none, but a request needs one."""
    names = {name for folder in data.folders.values() for m in folder.monomials for name, _ in m}
    labels = names - {*grammar.CONSTANTS, *grammar.ROOTS}
    return sorted(labels, key=catalogue.position) or ["F[1,1]"]


@lru_cache(maxsize=32)
def functions(data: Data, images: Images, region: Region) -> Quantity:
    """Return the pentagon functions [ordering, label] that these images need, for Im tr5 > 0."""
    return quantities.monomials(_labels(data)).in_region(region, _orderings(images))


def function_count(data: Data, images: Images) -> int:
    """Return the number of values that `functions` has at one event."""
    return len(_labels(data)) * len(_orderings(images))


def symbol_count(data: Data, images: Images) -> int:
    return 1 + len(CONSTANTS) + 2 * len(grammar.ROOTS) + function_count(data, images)


def _symbol_rows(labels: Sequence[str], orderings: Sequence[str]) -> Int[np.ndarray, "_ ordering"]:
    """Return `Circuit.symbols`. An ordering permutes the roots, and has its own functions."""
    first_root = 1 + len(CONSTANTS)
    first_inverse = first_root + len(grammar.ROOTS)
    first_function = first_inverse + len(grammar.ROOTS)
    by_ordering = []
    for k, ordering in enumerate(orderings):
        permuted = np.array(mandelstam.permuted_roots(ordering))
        roots = first_root + permuted
        inverses = first_inverse + permuted
        functions = first_function + k * len(labels) + np.arange(len(labels))
        by_ordering.append([*range(first_root), *roots, *inverses, *functions])
    return np.array(by_ordering, dtype=np.int32).T  # [ordering, variable] -> [variable, ordering]


def _plan_monomials(
    labels: Sequence[str], monomials: Sequence[_Powers]
) -> tuple[tuple[Level, ...], dict[_Powers, int]]:
    """Return the levels that form the h_j, and the index of each h_j in the filled pool.

    The sign str5 is left out here, and `remainders` applies it.
    """
    inverse_roots = [f"1/{root}" for root in grammar.ROOTS]
    names = [*CONSTANTS, *grammar.ROOTS, *inverse_roots, *labels]
    variable = {name: k for k, name in enumerate(names)}

    def as_product(powers: _Powers) -> Monomial:
        factors = []
        for name, power in powers:
            if name != "str5":
                factors += [variable[name if power > 0 else f"1/{name}"]] * abs(power)
        return tuple(sorted(factors))

    products = {powers: as_product(powers) for powers in monomials}
    levels, index = circuit.products(len(names), products.values())
    return levels, {powers: index(product) for powers, product in products.items()}


def _in_powers_of_two(atom: Atom) -> list[tuple[Monomial, int]]:
    """Split each term into terms with coefficients +-2^k, which multiply without rounding."""
    return [
        (monomial, (1 if c > 0 else -1) << k)
        for monomial, c in atom
        for k in range(abs(c).bit_length())
        if abs(c) >> k & 1
    ]


def _plan_atoms(atoms: Sequence[Atom]) -> tuple[tuple[Level, ...], SumTable]:
    """Return the levels that form products of brackets, and the sums of those that are atoms."""
    monomials = (monomial for atom in atoms for monomial, _ in atom)
    levels, index = circuit.products(2 * len(PAIRS), monomials)
    sums = ([(index(monomial), c) for monomial, c in _in_powers_of_two(atom)] for atom in atoms)
    return levels, table_of(sums)


def _flat_rows(rows: Sequence[int], columns: Sequence[int], width: int) -> Int[np.ndarray, "_ _"]:
    """Return the flat indices [row, column] of these entries in an array of `width` columns."""
    return np.add.outer(np.array(rows) * width, columns).astype(np.int32)


def _folder_images(
    folder: Folder,
    images: Images,
    orderings: Sequence[str],
    monomial_index: dict[_Powers, int],
    atom_index: Callable[[Atom, tuple[int, ...]], int],
) -> FolderImages:
    """Return the tables for the images that come from one folder.

    `orderings` are those of all images, and `atom_index(atom, point)` is the row of an atom with
    its legs permuted.
    """
    points = list(dict.fromkeys(image.point for image in images))
    functions = range(len(folder.basis.functions.table))
    monomials = [monomial_index[powers] for powers in folder.monomials]
    contractions = []
    for partial in dict.fromkeys(image.partial for image in images):
        of_partial = [image for image in images if image.partial == partial]
        their_points = [points.index(image.point) for image in of_partial]
        their_orderings = [orderings.index(image.ordering) for image in of_partial]
        contractions.append(
            Contraction(
                functions=_flat_rows(functions, their_points, len(points)),
                monomials=_flat_rows(monomials, their_orderings, len(orderings)),
                matrix=folder.partials[partial].matrix,
                remainders=folder.partials[partial].remainders,
            )
        )
    atoms = [[atom_index(atom, point) for point in points] for atom in (_ONE, *folder.atoms)]
    return FolderImages(np.array(atoms, dtype=np.int32), folder.basis, tuple(contractions))


@lru_cache(maxsize=16)
def tables(data: Data, images: Images) -> Circuit:
    """Return the circuit for these images, with exact coefficients."""
    labels = _labels(data)
    orderings = _orderings(images)
    folder_names = list(dict.fromkeys(PARTIALS[image.partial] for image in images))
    monomials = [powers for name in folder_names for powers in data.folders[name].monomials]
    monomial_levels, monomial_index = _plan_monomials(labels, monomials)

    # The distinct atoms of all images are numbered as they are met. Many recur at several points.
    atoms = {_ONE: 0}

    def atom_index(atom: Atom, point: tuple[int, ...]) -> int:
        permuted = brackets.image(atom, point, conjugate=False)
        key = tuple(sorted((monomial, int(c)) for monomial, c in permuted.items()))
        return atoms.setdefault(key, len(atoms))

    groups = []
    for name in folder_names:
        members = tuple(image for image in images if PARTIALS[image.partial] == name)
        folder = data.folders[name]
        groups.append(_folder_images(folder, members, orderings, monomial_index, atom_index))
    bracket_levels, atom_sums = _plan_atoms(list(atoms))
    symbols = _symbol_rows(labels, orderings)
    return Circuit(bracket_levels, atom_sums, symbols, monomial_levels, tuple(groups))


def remainders(
    xp: ArrayModule,
    images: Images,
    sums: _Values,
    errors: Float[Array, "row event"],
    runs: Sequence[Brackets],
) -> tuple[_Values, Array]:
    """Return the remainders and their errors, each as [run, starred, image, remainder, event].

    `sums` and `errors` are what `Circuit` gives. `xp` is NumPy or JAX, for the signs.

        R = sign (even + str5 odd)

    `even` and `odd` are the sums of the terms without and with the symbol str5. Let P be the parity
    of the partons in the order of an image: that of the event, times the signature of the ordering.

        unstarred:  str5 = -P,  sign = 1
        starred:    str5 = +P,  sign = (-1)^(the number of incoming fermions)

    That sign is what the exchange of <ij> and [ji] adds to the complex conjugation of the r_i.
    """
    shape = len(runs), STR5_POWERS, len(_STARRED), len(images), -1, errors.shape[-1]
    by_power = sums.reshape(*shape)
    even, odd = by_power[:, 0], by_power[:, 1]

    signatures = np.array([permutations.signature(image.ordering) for image in images])
    constant_signs = np.outer(np.where(_STARRED, 1, -1), signatures)  # [starred, image]
    parity = xp.stack([run.parity for run in runs])  # [run, event]
    str5 = constant_signs[:, :, None, None] * parity[:, None, None, None]

    fermion_sign = xp.stack([run.signs[_FERMIONS[images[0].kind]].prod(axis=0) for run in runs])
    sign = xp.where(_STARRED[:, None], fermion_sign[:, None], 1.0)  # [run, starred, event]
    return (even + odd * str5) * sign[:, :, None, None], errors.reshape(shape).sum(axis=1)
