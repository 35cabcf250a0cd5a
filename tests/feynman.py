"""Born values straight from Feynman diagrams, with Dirac and Gell-Mann matrices."""

from collections import Counter
from itertools import permutations, product
from math import factorial, pi, prod

import numpy as np

from pfjax.amplitudes import Parameters

METRIC = np.array([1, -1, -1, -1])
_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = np.array(
    [np.block([[0 * s, s], [sign * s, 0 * s]]) for s, sign in zip(_PAULI, METRIC, strict=True)]
)
COLOUR = np.zeros((8, 3, 3), complex)
for _k, (_pair, _s) in enumerate(product([(0, 1), (0, 2), (1, 2)], _PAULI[1:3])):
    COLOUR[_k][np.ix_(_pair, _pair)] = _s / 2
COLOUR[6], COLOUR[7] = np.diag([1, -1, 0]) / 2, np.diag([1, 1, -2]) / 12**0.5


def dot(a, b):
    return (a * METRIC) @ b


def slash(p):
    return np.tensordot(p * METRIC, GAMMA, 1)


def spinor(p, right):
    helicities = np.linalg.eigh(np.tensordot(p[1:] / p[0], _PAULI[1:], 1))[1]
    return np.kron(np.eye(2)[right], helicities[:, right]) * abs(2 * p[0]) ** 0.5


def line(fermion, antifermion, right, *vertices):
    """Each vertex is a polarisation and its outgoing momentum, from the fermion on."""
    row, flow = spinor(fermion, right).conj() @ GAMMA[0], fermion
    for polarisation, k in vertices[:-1]:
        flow = flow + k
        row = row @ slash(polarisation) @ slash(flow) / dot(flow, flow)
    return row @ slash(vertices[-1][0]) @ spinor(antifermion, right)


def current(fermion, antifermion, right):
    """Return the boson that a pair emits, with its propagator, as a vertex."""
    k = fermion + antifermion
    vector = spinor(fermion, right).conj() @ GAMMA[0] @ GAMMA @ spinor(antifermion, right)
    return vector / dot(k, k), k


def coupling(quarks, leptons, chiralities, s, c):
    """The pairs are the positive codes of a fermion and an antifermion."""
    w, codes = c.sin2_theta_w, (quarks[0], leptons[0])
    if leptons[0] != leptons[1]:
        fits = quarks[0] - quarks[1] == leptons[1] - leptons[0] and max(quarks) % 2 == 0
        return (
            (fits and not any(chiralities))
            * s
            / (s - c.mass_w * (c.mass_w - 1j * c.width_w))
            / (2 * w)
        )
    charges = [(code % 2 == 0) - (1 / 3 if code < 7 else 1) for code in codes]
    z = prod(
        (not right) * (0.5 - code % 2) - q * w
        for code, q, right in zip(codes, charges, chiralities, strict=True)
    )
    pole = s / (s - c.mass_z * (c.mass_z - 1j * c.width_z))
    return (quarks[0] == quarks[1]) * (prod(charges) + z * pole / (w * (1 - w)))


def _with_gluons(q, q_bar, gluons, right, boson):
    """Yield [a, b, i, j] for each pair of polarisations."""
    ab = np.einsum("aik,bkj->abij", COLOUR, COLOUR)
    across = [np.pad(np.linalg.svd(k[None, 1:])[2][1:], ((0, 0), (1, 0))) for k in gluons]
    for e1, e2 in product(*across):
        (k1, k2), legs = gluons, [(e1, gluons[0]), (e2, gluons[1]), boson]
        total = sum(
            (ab if order.index(0) < order.index(1) else ab.swapaxes(0, 1))
            * line(q, q_bar, right, *(legs[k] for k in order))
            for order in permutations(range(3))
        )
        joint = dot(e1, e2) * (k1 - k2) + 2 * dot(k2, e1) * e2 - 2 * dot(k1, e2) * e1
        both = permutations([(joint / dot(k1 + k2, k1 + k2), k1 + k2), boson])
        yield total - (ab - ab.swapaxes(0, 1)) * sum(
            line(q, q_bar, right, *order) for order in both
        )


def born(momenta, pdg, c=None):
    c, p = c or Parameters(), np.asarray(momenta) * np.array([-1, -1, 1, 1, 1, 1])[:, None]
    codes = [-code if k < 2 and code != 21 else code for k, code in enumerate(pdg)]

    def legs(low, high):
        return [k for k, code in enumerate(codes) if low <= code <= high]

    quarks, antiquarks, (lepton,), (antilepton,) = (
        legs(1, 6),
        legs(-6, -1),
        legs(11, 16),
        legs(-16, -11),
    )
    total, leptons = 0, (codes[lepton], -codes[antilepton])
    for hand in (0, 1):
        boson = current(p[lepton], p[antilepton], hand)

        def strength(q, q_bar, right, hand=hand, s=dot(boson[1], boson[1])):  # noqa: B008
            return coupling((codes[q], -codes[q_bar]), leptons, (right, hand), s, c)

        for right in (0, 1) if len(quarks) == 1 else ():
            for diagram in _with_gluons(
                p[quarks[0]], p[antiquarks[0]], p[legs(21, 21)], right, boson
            ):
                total += (abs(strength(*quarks, *antiquarks, right) * diagram) ** 2).sum()
        for chiralities in product((0, 1), repeat=4) if len(quarks) == 2 else ():
            hands, amplitude = dict(zip(quarks + antiquarks, chiralities, strict=True)), 0j
            for sign, spec, ends in ((1, "ijkl", antiquarks), (-1, "ilkj", antiquarks[::-1])):
                colour = sign * np.einsum(f"aij,akl->{spec}", COLOUR, COLOUR)
                for (a, b), (m, n) in permutations(zip(quarks, ends, strict=True)):
                    if hands[a] == hands[b] and hands[m] == hands[n] and codes[m] == -codes[n]:
                        both = permutations([current(p[m], p[n], hands[m]), boson])
                        diagrams = sum(line(p[a], p[b], hands[a], *order) for order in both)
                        amplitude = amplitude + colour * strength(a, b, hands[a]) * diagrams
            total += np.sum(abs(amplitude) ** 2)
    states = [2 * (8 if code == 21 else 3 if abs(code) < 7 else 1) for code in pdg[:2]]
    same = prod(map(factorial, Counter(pdg[2:]).values()))
    return total * (16 * pi**2 * c.alpha * c.alpha_s) ** 2 / prod(states) / same
