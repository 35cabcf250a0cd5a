"""Random points modulo a prime, and the way back to rational numbers."""

import random
from dataclasses import dataclass
from functools import cache
from math import isqrt

from flint import fmpq, nmod
from sympy import prevprime

from pfjax.precision._letters import RADICANDS, value


@cache
def prime(index: int) -> int:
    """Return the index-th prime below 2^31, counting down from 0."""
    return int(prevprime(prime(index - 1) if index else 2**31))


@dataclass(frozen=True)
class Sample:
    """A point at which all four roots exist, and a value of eps."""

    x: tuple[nmod, ...]
    roots: tuple[nmod, ...]
    eps: nmod


def sample(seed: int, modulus: int) -> Sample:
    generator = random.Random(seed)
    while True:
        eps, *x = (nmod(generator.getrandbits(62), modulus) for _ in range(7))
        radicands = [value(radicand, x) for radicand in RADICANDS]
        if all(radicand ** (modulus // 2) == 1 for radicand in radicands):
            return Sample(tuple(x), tuple(radicand.sqrt() for radicand in radicands), eps)


def residue(number: fmpq, modulus: int) -> int:
    return int(number.p) * pow(int(number.q), -1, modulus) % modulus


def reconstruct(number: int, modulus: int) -> fmpq:
    """Return the small fraction with this residue (Wang's algorithm); check it at another prime."""
    bound = isqrt(modulus // 2)
    a, b, u, v = modulus, number % modulus, 0, 1
    while b > bound:
        quotient = a // b
        a, b, u, v = b, a - quotient * b, v, u - quotient * v
    return fmpq(b, v)
