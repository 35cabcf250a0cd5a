import os
import subprocess
import sys
from fractions import Fraction
from functools import cache, partial
from itertools import permutations

import mpmath
import numpy as np

import pfjax
from bench.common import without_double_double

GENERIC = [Fraction(text) for text in ("1/7", "17/19", "11/13", "-1/3", "5", "-23/29")]
PAPER_BASE = [1.0, 3.0, 2.0, -2.0, 7.0, -2.0]
ORDERINGS = ["".join(legs) for legs in permutations("2345")]
SIZES = {"1L": 13, "mzz": 74, "zmz": 75, "zzz": 86}


def distance(values, exact):
    """The largest error relative to max(1, |value|), with all digits of mpmath numbers."""
    values, exact = np.asarray(values), np.asarray(exact)
    assert values.shape == exact.shape
    with mpmath.workdps(120):
        gaps = abs(values - exact).astype(float)
        return float(np.max(gaps / np.maximum(1, abs(exact).astype(float))))


def independently(call, *arguments, **options):
    """Make a call with digits from the high-precision engine alone.

    Up to 24 digits would otherwise come from the kernel under test, in double-double.
    """
    with without_double_double():
        result = call(*arguments, **options)
    assert np.isin(result.rung, [pfjax.Rung.NONE, pfjax.Rung.QUAD, pfjax.Rung.OCTUPLE]).all()
    return result


def number(real, imaginary):
    with mpmath.workdps(120):
        return mpmath.mpc(real, imaginary)


def permuted(x, ordering):
    p1s, s12, s23, s34, s45, s15 = x
    s = {
        "12": s12,
        "23": s23,
        "34": s34,
        "45": s45,
        "15": s15,
        "24": s15 - s23 - s34,
        "35": s12 - s34 - s45,
    }
    s |= {"13": p1s - s12 - s23 + s45, "14": p1s + s23 - s45 - s15, "25": p1s - s12 + s34 - s15}
    legs = f"1{ordering}1"
    return [p1s, *(s["".join(sorted(legs[k : k + 2]))] for k in range(5))]


def antiparticles(pdg):
    return [code if code == 21 else -code for code in pdg]


def published_order(event, decay=False):
    """From an event of `bench.events` to four partons and then two leptons, all outgoing."""
    outgoing = event * np.array([-1, -1, 1, 1, 1, 1])[:, None]
    return outgoing[[2, 3, 4, 5, 0, 1] if decay else [0, 4, 5, 1, 2, 3]]


def sums(polynomials, x, **options):
    """Evaluate polynomials as users would, through `monomials`."""
    names = sorted({name for polynomial in polynomials for name in polynomial})
    values = dict(zip(names, pfjax.monomials(names)(x, **options).values.tolist(), strict=True))
    return np.array([sum(float(c) * values[name] for name, c in p.items()) for p in polynomials])


def lhe(momenta):
    """Events with Z -> e e, as a clean Les Houches file; event k has weight k + 0.5."""
    text = '<LesHouchesEvents version="1.0">\n<header>\n</header>\n'
    text += "<init>\n2212 2212 6500 6500\n</init>\n"
    for k, p in enumerate(momenta):
        rows = [(21, -1, 0, -p[3], 0), (2, -1, 0, -p[4], 0), (23, 2, 1, p[0], 80.379)]
        rows += [
            (11, 1, 3, p[0] / 4, 0),
            (-11, 1, 3, 3 * p[0] / 4, 0),
            (21, 1, 1, p[1], 0),
            (2, 1, 1, p[2], 0),
        ]
        text += f"<event>\n7 1 {k + 0.5:.4E} 1.0000E+02 0.007 0.118\n"
        for code, status, mother, (e, x, y, z), mass in rows:
            reals = " ".join(f"{v:.16E}" for v in (x, y, z, e, mass))
            text += f"{code} {status} {mother} {mother} 0 0 {reals} 0. 9.\n"
        text += "</event>\n"
    return text + "</LesHouchesEvents>\n"


@cache
def box_with_bubble():
    """F[4,87], which is order 4 of mzz master 42, at GENERIC, straight from Feynman parameters.

    The bubble gives a one-mass box with one power eps, and three of its parameters integrate.
    """
    with mpmath.workdps(80):
        a, b, c = (-mpmath.mpf(s.numerator) / s.denominator for s in GENERIC[2:4] + GENERIC[5:])
        log_a, log_b = mpmath.log(-a) - 1j * mpmath.pi, mpmath.log(b)

        def subtracted(n, t):
            q, log_t = a + t * (c - a), mpmath.log(t)
            first, second = (log_t - 2 * mpmath.log(q)) ** n, (-log_t - 2 * log_b) ** n
            return ((first - second) / (q - b * t) - ((log_t - 2 * log_a) ** n - second) / a) / t

        def integral(n):
            poles = ((-2 * log_a) ** n + (-2 * log_b) ** n) / a
            rest = n and n * mpmath.quad(partial(subtracted, n - 1), [0, 0.5 - 0.5j, 1])
            return (poles + rest) / mpmath.factorial(n)

        def gammas(eps):
            ratio = mpmath.gammaprod([1 - eps] * 3 + [1 + 2 * eps], [1 - 3 * eps])
            return a / 2 * mpmath.exp(2 * eps * mpmath.euler) * ratio

        return sum(g * integral(4 - k) for k, g in enumerate(mpmath.taylor(gammas, 0, 4)))


_STRICT = (
    "import warnings\n"
    "for kind in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):\n"
    "    warnings.filterwarnings('error', category=kind, module='pfjax')\n"
)


def python(script, **environment):
    """Run a script in a new process. As in the tests, a deprecated call by pfjax is an error."""
    return subprocess.check_output(
        [sys.executable, "-c", _STRICT + script], env=os.environ | environment, text=True
    )


def flags_for_devices(count):
    return f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={count}"
