"""The canonical differential equations dg = eps sum_k A_k dlog W_k g (section 3.3)."""

import numpy as np

from derivation import alphabet, modular
from derivation.elimination import Integers
from derivation.linear import substitute
from derivation.reduction import CHECK_POINTS, FIT_POINTS
from pfjax.precision._line import Equation


def fit(connections: Integers) -> Equation:
    """Find the rational dlog matrices, and check them at the points held back."""
    count = len(FIT_POINTS)
    rows, columns = np.nonzero(connections.any(axis=(0, 1)))
    forms = connections[:, :, rows, columns].reshape(-1, len(rows))
    sums = alphabet.decompose(forms[: 6 * count], [modular.sample(*p) for p in FIT_POINTS])

    points = [modular.sample(*p) for p in CHECK_POINTS]
    modulus, letters = points[0].eps.modulus(), alphabet.letters()
    dlogs = dict(zip(letters, alphabet.dlog_samples(letters.values(), points).T, strict=True))
    for entry, expected in zip(sums, forms[6 * count :].T, strict=True):
        fitted = sum(modular.residue(c, modulus) * dlogs[k] % modulus for k, c in entry.items())
        if np.any(fitted % modulus != expected):
            raise ArithmeticError("the fitted equation fails at a second prime")
    return dict(zip(zip(rows.tolist(), columns.tolist(), strict=True), sums, strict=True))


def permuted(equation: Equation, ordering: str) -> Equation:
    """Return the equation of the same family in another ordering."""
    images = alphabet.permutation(ordering)
    return {position: substitute(entry, images) for position, entry in equation.items()}


def letters_of(equation: Equation) -> list[int]:
    return sorted({letter for entry in equation.values() for letter in entry})
