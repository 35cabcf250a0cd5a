"""Minimal subtraction of the infrared poles (Becher and Neubert, arXiv:0901.0722).

A partial amplitude is exp(a c1 + a^2 c2) times that in Catani's scheme. With sums over the pairs
that colour joins, and l = -log(-s_ij / mu^2 - i0),

    c1 = sum [pi^2 / 12 - l^2 / 2 - gamma l]
    c2 = sum [K (pi^2 / 48 - l^2 / 2 - gamma l)
              - b0 (l^3 / 6 + gamma l^2 / 2 + pi^2 (l + gamma) / 24 + zeta3 / 4)]

Each quark of a pair adds 3/4 to its gamma, and each gluon b0 / 4.
"""

from collections.abc import Iterable

from pfjax.amplitudes._physics.series import NfPolynomial, Symbols

DESCRIPTION = "the MS-bar scheme"


def cusp(symbols: Symbols) -> NfPolynomial:
    """Return K, the cusp anomalous dimension's second coefficient over its first."""
    return (67 - 10 * symbols.n) / 9 - symbols.pi**2 / 3


def exponent(
    symbols: Symbols, pairs: Iterable[tuple[NfPolynomial, int]]
) -> tuple[NfPolynomial, NfPolynomial]:
    """Return c1 and c2. Each pair is its logarithm l, and its number of gluons."""
    one, _, pi, zeta3 = symbols
    b0 = symbols.b0
    c1 = NfPolynomial()
    c2 = NfPolynomial()
    for log, gluons in pairs:
        gamma = (3 * (2 - gluons) * one + gluons * b0) / 4
        sudakov = log**2 / 2 + gamma * log
        running = log**3 / 6 + gamma * log**2 / 2 + pi**2 * (log + gamma) / 24 + zeta3 / 4
        c1 += pi**2 / 12 - sudakov
        c2 += cusp(symbols) * (pi**2 / 48 - sudakov) - b0 * running
    return c1, c2
