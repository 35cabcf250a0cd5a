"""The master integrals at any real point, along a complex line from the stored centre.

Every invariant has +i0, and every root is the principal one.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import ceil, log2
from typing import NamedTuple

import numpy as np
from flint import acb, acb_series, fmpq

from pfjax._basis import stored
from pfjax._basis.quantities import Quantity
from pfjax._basis.system import WEIGHTS
from pfjax._kinematics import mandelstam, permutations
from pfjax._status import Status

from . import _forms, _points
from ._legendre import Numbers, working_precision
from ._letters import INVARIANTS, RADICANDS, ROOTS, TR5, Letter, Polynomial
from ._line import CENTRE, ROUNDED_BITS, Equation, Line

_GUARD_BITS = 96
_MOST_BITS = 4000
_GUARD_DIGITS = 3  # the nodes are chosen for this many more digits than the target
_SAFETY = 100  # the error estimate, over the tails plus the rounding of the stored values
_SINGULAR = 1e6  # a tail that exceeds its target by this factor shows a singularity
_LEAST_DIGITS = 20  # with fewer, a weak singularity would go unnoticed
_OTHER_SIZE = Fraction(5, 2)  # scaling the end point changes the direction that the line comes from


class _Family(NamedTuple):
    equation: Equation
    centre: np.ndarray  # [master, order, real or imaginary part], as integers
    decimals: int
    odd_in: list[set[int]]  # for each master, the roots that it is odd in
    loops: int
    factors: list[Polynomial]  # on whose zeros a letter or a root of the equation is singular


@cache
def _alphabet() -> dict[int, Letter]:
    return {k: Letter.read(fields) for k, *fields in stored.document("alphabet")["letters"]}


@cache
def _family(name: str) -> _Family:
    data = stored.document(f"family_{name}")
    equation = {
        (row - 1, column - 1): {int(k): fmpq(c) for k, c in entry.items()}
        for row, column, entry in data["equation"]
    }
    letters = [_alphabet()[k] for k in {k for entry in equation.values() for k in entry}]
    norms = [w.norm for w in letters] + [RADICANDS[k] for w in letters for k in w.roots]
    return _Family(
        equation,
        np.frompyfunc(int, 1, 1)(np.array(data["centre_values"], dtype=object)),
        data["decimals"],
        [
            set(map(ROOTS.index, odd_in))
            for odd_in in stored.document("index")["masters_odd_in"][name]
        ],
        1 if name == "1L" else 2,
        list({str(f): f for norm in norms for f, _ in norm.factor()[1]}.values()),
    )


def _at(polynomial: Polynomial, x: Sequence[Fraction]) -> Fraction:
    number = polynomial(*(fmpq(invariant.numerator, invariant.denominator) for invariant in x))
    return Fraction(int(number.p), int(number.q))


def _singularity(zeros: list[Polynomial]) -> Status:
    """Name a singular point, from the polynomials that vanish there."""
    for polynomials, cause in (
        ([INVARIANTS["p1s"]], Status.MASS_NOT_POSITIVE),
        ([INVARIANTS[name] for name in mandelstam.PRODUCTS], Status.SOFT_OR_COLLINEAR),
        ([*(INVARIANTS[f"s1{j}"] for j in "2345"), *RADICANDS[:TR5]], Status.THRESHOLD),
        ([RADICANDS[TR5]], Status.COPLANAR),
    ):
        if any(polynomial in zeros or -polynomial in zeros for polynomial in polynomials):
            return cause
    return Status.LANDAU_SINGULARITY


def _transported(
    family: _Family, x: Sequence[Fraction], mu2: Fraction, target_digits: int
) -> tuple[Numbers, float, float]:
    """Integrate from the centre to x, and restore the scale mu2.

    Return the masters, flattened from [order, master], the sum of the quadrature's tails, and the
    factor by which restoring the scale can increase an error.
    """
    end = [acb(_forms.ball(number)).mid() for number in x]
    line = Line(family.equation, _alphabet(), CENTRE, end, target_digits + _GUARD_DIGITS)
    # Transposed, the centre is [real or imaginary part, order, master].
    start = np.frompyfunc(acb, 2, 1)(*family.centre.T) / 10**family.decimals
    # A principal root is positive, or i times positive.
    flipped = {k for k, root in enumerate(line.last_roots) if root.real + root.imag < 0}
    values = line.solve(start) * np.array([(-1) ** len(odd & flipped) for odd in family.odd_in])
    exponent = acb_series([0, family.loops * _forms.ball(mu2).log()], prec=len(WEIGHTS))
    factor = [exponent.exp()[n] for n in WEIGHTS]  # mu2^(L eps)
    scaled = [sum(values[w - n] * factor[n] for n in range(w + 1)) for w in WEIGHTS]
    growth = sum(abs(complex(z)) for z in factor)
    return np.array(scaled).ravel(), line.tail, growth


def _masters(name: str, x: Sequence[Fraction], mu2: Fraction, target_digits: int) -> _points.Solved:
    """Return a family's masters at one point, in one ordering."""
    family = _family(name)
    size = max(map(abs, x)) or Fraction(1)
    x = [number / size for number in x]
    mu2 = mu2 / size
    sizes = [abs(_at(factor, x)) for factor in family.factors]
    zeros = [factor for factor, number in zip(family.factors, sizes, strict=True) if not number]
    # The smallest norm is the product of a few factors, and must not be taken for 0.
    lost_bits = sum(
        sorted(n.denominator.bit_length() - n.numerator.bit_length() for n in sizes if n)[-4:]
    )
    bits = 64 * ceil(
        (
            target_digits * log2(10)
            + _GUARD_BITS
            + ROUNDED_BITS * bool(zeros)
            + 2 * max(lost_bits, 0)
        )
        / 64
    )
    if bits > _MOST_BITS:
        return Status.UNSTABLE
    with working_precision(bits):
        try:
            values, tail, growth = _transported(family, x, mu2, target_digits)
        except ArithmeticError:
            return Status.UNSTABLE
        largest = abs(values.astype(complex)).max()
        error = _SAFETY * growth * (tail + 10.0**-family.decimals * largest)
        if zeros:  # there the limit may diverge, or depend on the direction
            if not tail < _SINGULAR * 10.0**-target_digits * largest:
                return _singularity(zeros)
            other = _transported(
                family, [_OTHER_SIZE * n for n in x], _OTHER_SIZE * mu2, target_digits
            )[0]
            if (difference := abs((values - other).astype(complex)).max()) > _SINGULAR * error:
                return _singularity(zeros)
            error += difference
    return (values, np.full(len(values), error), bits) if np.isfinite(error) else Status.UNSTABLE


def solve(quantity: Quantity, point: _points.Point, ordering: str, digits: int) -> _points.Outcome:
    """Evaluate a family of masters at any real point."""
    if cause := _points.input_status(point):
        return _points.missing(quantity, cause)
    request = quantity.request
    mu2 = Fraction(point[1])

    def outputs_to(target_digits: int) -> _points.Solved:
        by_ordering = []
        for inner in request.orderings:
            s = _points.permuted(point[0], permutations.compose(ordering, inner))
            x = [s[name] for name in mandelstam.VARIABLES]
            solved = _masters(request.family, x, mu2, max(target_digits, _LEAST_DIGITS))
            if isinstance(solved, Status):
                return solved
            by_ordering.append(solved)
        values, errors, bits = zip(*by_ordering, strict=True)
        return np.concatenate(values), np.concatenate(errors), max(bits)

    sign = int(point[2]) * permutations.signature(ordering)
    return _points.refined(quantity, outputs_to, sign, [], digits)
