"""Catani's scheme (hep-ph/9802439), which the published remainders are in.

R1 = A1 - I1 A0 and R2 = A2 - I1 A1 - I2 A0; `docs/schemes.md` has the operators. They hold all
logarithms of the invariants, so the dependence on the scale is the same at every point.
"""

from collections.abc import Iterable

from pfjax._types import Array
from pfjax.amplitudes._physics.series import Change, NfPolynomial, Symbols

DESCRIPTION = "Catani's scheme"


def exponent(symbols: Symbols, pairs: Iterable[tuple[NfPolynomial, int]]) -> None:
    """Return None: the data are in this scheme already, and need no factor."""


def two_loop_constant(symbols: Symbols, gluons: int) -> NfPolynomial:
    """Return S, the sum over the four partons of h in I2 = ... + h / eps."""
    one, n, pi, zeta3 = symbols
    quark = 7 * zeta3 / 4 + one * 409 / 864 - 11 * pi**2 / 96 + n * (pi**2 / 48 - one * 25 / 216)
    gluon = zeta3 / 2 + one * 5 / 12 + 11 * pi**2 / 144 - n * (pi**2 / 72 + one * 89 / 108)
    return (4 - gluons) * quark + gluons * (gluon + 5 * n**2 / 27)


def to_scale(symbols: Symbols, gluons: int, log: NfPolynomial, log_bound: Array) -> Change:
    """Return the change of a squared amplitude from mu to mu', with `log` L = log(mu'^2 / mu^2).

    H1' = H1 + 2 b0 L
    H2' = H2 + 3 b0 L H1 + 3 b0^2 L^2 + (2 b1 + 4 S) L
    """
    running = symbols.b0 * log
    constant = 2 * symbols.b1 + 4 * two_loop_constant(symbols, gluons)
    return Change(2 * running, 3 * running, 3 * running**2 + constant * log, log_bound)
