"""The derived tables have the counts and the structure that arXiv:2110.10111 reports."""

import hashlib
from collections import Counter, defaultdict
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import fmpq, nmod_mat

import pfjax
from derivation import alphabet, equations, modular
from derivation.families import family
from derivation.linear import combine, independent
from pfjax._basis import stored
from pfjax._basis.exact import all_masters
from pfjax._basis.system import Request, system
from pfjax.generated.integrands import SPURIOUS
from tests.support import ORDERINGS, SIZES

CYCLIC_RELEVANT = {
    1,
    2,
    *range(5, 17),
    18,
    19,
    21,
    22,
    24,
    25,
    *range(27, 32),
    33,
    34,
    45,
    46,
    57,
    70,
    93,
}
CYCLIC_RELEVANT |= {118, 120, 121, 123, 124, 126, 129, *range(130, 135), 136, 137, 186, 195, 198}


@cache
def equation(name):
    entries = stored.document(f"family_{name}")["equation"]
    return {(r - 1, c - 1): {int(k): fmpq(v) for k, v in terms.items()} for r, c, terms in entries}


def letters_in(*labels):
    request = Request(tuple(pfjax.labels().index(label) for label in labels))
    return set(np.concatenate(system(request, 0).letters).tolist())


def rank(vectors):
    return len(
        independent([{k: fmpq(c.numerator, c.denominator) for k, c in v.items()} for v in vectors])
    )


@pytest.mark.slow
def test_letters():
    def used(orderings):
        return {
            k
            for n in SIZES
            for o in orderings
            for k in equations.letters_of(equations.permuted(equation(n), o))
        }

    cyclic = used(["2345", "5432"])
    assert len(cyclic) == 58
    assert cyclic - CYCLIC_RELEVANT == {32, 94, 117, 127, 135, 138, 161, 188, 197}
    assert used(ORDERINGS) == set(pfjax.alphabet())
    assert (len(pfjax.alphabet()), len(pfjax.alphabet(relevant=True))) == (156, 108)
    assert letters_in(*pfjax.labels()) == set(pfjax.alphabet(relevant=True))
    assert letters_in(*pfjax.labels("cyclic")) == CYCLIC_RELEVANT
    assert len(letters_in(*pfjax.labels()[36:181])) == 83
    assert SPURIOUS == (
        16,
        17,
        19,
        20,
        35,
        36,
        38,
        39,
        40,
        41,
        43,
        44,
        72,
        74,
        78,
        80,
        82,
        84,
        88,
        90,
    )


@pytest.mark.parametrize("name", SIZES)
@pytest.mark.parametrize("ordering", ORDERINGS)
def test_equations_are_integrable(name, ordering):
    modulus = modular.prime(2)
    gradient = alphabet.dlog_samples(alphabet.letters().values(), [modular.sample(99, modulus)])
    permuted, matrices = equations.permuted(equation(name), ordering), []
    for direction in np.random.default_rng(0).integers(1000, size=(2, 6)):
        dlog = dict(zip(alphabet.letters(), (direction @ gradient).tolist(), strict=True))
        matrix = nmod_mat(SIZES[name], SIZES[name], modulus)
        for index, terms in permuted.items():
            matrix[index] = sum(modular.residue(c, modulus) * dlog[k] for k, c in terms.items())
        matrices.append(matrix)
    a, b = matrices
    assert a.rank() == SIZES[name]
    assert a * b == b * a


def test_functions_and_charges():
    def by_weight(labels):
        counts = Counter(label[2] for label in labels)
        return [counts[w] for w in "1234"]

    assert by_weight(pfjax.labels("all")) == [11, 25, 145, 675]
    assert by_weight(pfjax.labels("cyclic")) == [6, 8, 31, 113]
    table = {
        "tr5": ([0, 0, 12, 87], [0, 0, 1, 8]),
        "sqrtG3[1]": ([0, 1, 5, 18], [0, 1, 3, 9]),
        "sqrtG3[2]": ([0, 1, 5, 18], [0, 0, 0, 0]),
        "sqrtG3[3]": ([0, 1, 5, 18], [0, 0, 0, 1]),
    }
    for root, counts in table.items():
        odd = [
            [f for f in pfjax.labels(name) if root in pfjax.charges(f)]
            for name in ("all", "cyclic")
        ]
        assert tuple(map(by_weight, odd)) == counts


def test_letters_z_and_tr5_are_confined():
    letters = {label: letters_in(label) for label in pfjax.labels("cyclic")}
    assert [f for f, used in letters.items() if used & {18, 25, 34, 45, 46, 57}] == [
        f"F[4,{i}]" for i in range(107, 113)
    ]
    assert [f for f, used in letters.items() if 198 in used] == ["F[4,113]"]
    odd = [label for label in pfjax.labels() if "tr5" in pfjax.charges(label)]
    assert sum(198 in letters_in(label) for label in odd) == 12


@pytest.mark.slow
def test_independent_components():
    independent = [m for m in all_masters() if m in pfjax.identify_master(m[0], m[2], m[1])]
    independent += [("1L^2", ordering, m) for name, ordering, m in independent if name == "1L"]
    ranks = [
        rank([pfjax.expand_master(f, m, w, o) for f, o, m in independent]) for w in (1, 2, 3, 4)
    ]
    assert ranks == [11, 86, 483, 1187]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("orderings", "counts"), [(["2345"], (13, 167, 142)), (ORDERINGS, (56, 1361, 1244))]
)
def test_independent_masters(orderings, counts):
    groups = defaultdict(list)
    for name, ordering, m in all_masters():
        if ordering in orderings:
            sector = family(name).masters[m - 1].sector
            groups["1L" if name == "1L" else 7 in sector].append(
                pfjax.identify_master(name, m, ordering)
            )

    # A factorised integral is known by its expansion; through order 4 these tell them all apart.
    def expansion(name, m, ordering):
        return combine(
            (Fraction(1), {(w, k): c for k, c in pfjax.expand_master(name, m, w, ordering).items()})
            for w in range(5)
        )

    factorised = [
        expansion(f, m, o) for f, o, m in {key for terms in groups[False] for key in terms}
    ]
    factorised += [
        expansion("1L^2", m, o) for f, o, m in {key for terms in groups["1L"] for key in terms}
    ]
    connected = rank(groups[True] + groups[False]) - rank(groups[False])
    assert (rank(groups["1L"]), connected + rank(factorised), connected) == counts


def test_the_g_functions_never_change():
    text = repr(
        [
            (label, sorted(pfjax.definition(label).items()))
            for label in pfjax.labels()
            if label[0] == "G"
        ]
    )
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == "ef4bf103b7b3aabb"
