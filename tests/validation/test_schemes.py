"""Two loops against outside results: limits in which they are known. It needs the clone.

All is in MS-bar at leading colour, with n = Nf / Nc and l_ij = -log(-s_ij / mu^2 - i0).
"""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from mpmath import pi, zeta

from bench import events
from bench.common import without_double_double
from bench.events import DECAY_GLUONS, W_GLUONS, Z_QUARKS
from pfjax.amplitudes._physics.schemes import catani, msbar
from tests.support import distance, published_order
from tests.validation.test_amplitudes import MU2, at_rows

pytestmark = pytest.mark.slow

FLAVOURS = (0, 1, 2)  # values of n, which fix a quadratic
F = Fraction


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(50):
        yield


def dot(p, q):
    return p[0] * q[0] - p[1:] @ q[1:]


def exact(*numbers):
    return np.array(list(map(Fraction, numbers)))


def with_leptons(partons, direction):
    boson = -sum(partons)
    first = direction * dot(boson, boson) / (2 * dot(boson, direction))
    return np.array([*partons, first, boson - first])


def real(fraction):
    return mpmath.mpf(fraction.numerator) / fraction.denominator


def log(p, q, mu2):
    s = real(Fraction(2 * dot(p, q)) / Fraction(mu2))
    return -mpmath.log(abs(s)) + 1j * pi * (s > 0)


def exponent(one_loop, two_loops):
    """Return [n, loop]: x1 and x2 of R = exp(a x1 + a^2 x2), from the powers of n in R."""
    r1, r2 = (np.array([np.polyval(c[::-1], n) for n in FLAVOURS]) for c in (one_loop, two_loops))
    return np.column_stack([r1, r2 - r1**2 / 2])


def logarithm(vjj, momenta, partial, mu2, precision=16):
    with without_double_double():  # these limits are too deep for it
        r = vjj.remainders(momenta, partial, mu2, precision, scheme="msbar")
    assert r.status == 0
    return exponent(r.values[1:3], r.values[3:])


def by_flavour(function, *arguments):
    return np.array([function(mpmath.mpf(n), *arguments) for n in FLAVOURS])


def gap(ours, theirs):
    return float(abs(ours - theirs).max())


def soft_factor(n, i, s, j, mu2):
    """Of a gluon s between i and j (Li and Zhu; Duhr and Gehrmann)."""
    x, z = log(i, s, mu2) + log(s, j, mu2) - log(i, j, mu2), zeta(3)
    glue = -11 * x**3 / 18 + (3 * pi**2 - 67) * x**2 / 18 + (27 * z - 193) * x / 27
    glue += pi**4 / 30 + 187 * z / 18 - 67 * pi**2 / 216 - real(F(571, 81))
    matter = (18 * x**3 + 90 * x**2 + 114 * x - 306 * z + 7.5 * pi**2 + 65) / 162
    return -(x**2) / 2 - pi**2 / 12, glue + n * matter


def form_factor(n, x):
    """Of the quark, as in MCFM 10.3."""
    z = zeta(3)
    glue = (
        -11 * x**3 / 18 + (6 * pi**2 - 233) * x**2 / 36 + (1512 * z - 24 * pi**2 - 5171) * x / 216
    )
    glue += 11 * pi**4 / 180 + 89 * z / 9 - 19 * pi**2 / 54 - real(F(102395, 2592))
    matter = (72 * x**3 + 684 * x**2 + (72 * pi**2 + 2508) * x + 72 * z + 138 * pi**2 + 4085) / 648
    return pi**2 / 12 - x**2 / 2 - 3 * x / 2 - 4, glue + n * matter


def impact_factors(n):
    """The quark's over the gluon's (Del Duca and Glover; Caron-Huot, Gardi and Vernazza)."""
    glue = real(F(48839, 864)) - 257 * pi**2 / 108 - 47 * zeta(3) / 9 + 2 * pi**4 / 45
    matter = 53 * pi**2 / 108 - 25 * zeta(3) / 9 - real(F(12469, 648))
    return (40 - 10 * n) / 9 - pi**2 / 12, glue + n * matter + 50 * n**2 / 81


ANTILEPTON = exact(9, 1, 8, -4)


def double_soft_gap(vjj, partial, sign, softer, x):
    sizes = (x, x * x) if softer == 3 else (x * x, x)
    p1, p4 = sign * exact(15, 2, 10, 11), sign * exact(11, -6, 2, -9)
    p2, p3 = sizes[0] * exact(3, 1, 2, 2), sizes[1] * exact(7, 2, -6, 3)
    emissions = [(p2, p3, p4), (p1, p2, p4)] if softer == 3 else [(p1, p2, p3), (p1, p3, p4)]
    limit = sum(by_flavour(soft_factor, *legs, 100) for legs in emissions)
    limit += by_flavour(form_factor, log(p1, p4, 100))
    return gap(logarithm(vjj, with_leptons([p1, p2, p3, p4], ANTILEPTON), partial, 100), limit)


@pytest.mark.parametrize(
    ("partial", "sign", "softer"),
    [("gluonspp", -1, 3), ("gluonspm", -1, 2), ("gluonsmp", -1, 3), ("gluonspm", 1, 3)],
)
def test_two_soft_gluons_leave_the_form_factor(vjj, partial, sign, softer):
    assert double_soft_gap(vjj, partial, sign, softer, F(1, 10**15)) < 4e-9


@pytest.mark.parametrize("number", range(8))
def test_one_soft_gluon_leaves_mcfm_s_three_partons(vjj, table, number):
    row = table("three_partons")[number]
    (antiquark, gluon, quark), mu2 = exact(*row["partons"].split()).reshape(3, 4), row["mu2"]
    soft, hard = exact(7, 2, -6, 3) / 10**20, "p" if row["gluon"] == "+" else "m"
    if number // 2 % 2:
        partial, partons = f"gluons{hard}p", [antiquark, gluon, soft, quark]
    else:
        partial, partons = f"gluonsp{hard}", [antiquark, soft, gluon, quark]
    known = (
        [mpmath.mpc(row[f"R{loop}_{n}_re"], row[f"R{loop}_{n}_im"]) for n in range(loop + 1)]
        for loop in (1, 2)
    )
    limit = exponent(*known) + by_flavour(soft_factor, *partons[number // 2 % 2 :][:3], mu2)
    ours = logarithm(vjj, with_leptons(partons, ANTILEPTON), partial, mu2)
    assert gap(ours, limit) < 2e-11  # the table's 15 digits, of squares up to 1,000


def regge_gap(vjj, helicities, order, size):
    def k(sign, u, x, y):
        w = F(x * x + y * y) / u
        return exact((u + w) / 2, x, y, sign * (u - w) / 2)

    partons = [-k(-1, 3 * size, 1, 1), -k(1, size + F(40, size), 1, 2), k(1, size, 3, -1)]
    partons = [[*partons, k(-1, size, 2, -1)][leg] for leg in order]
    p, mu2 = with_leptons(partons, k(-1, size, 5, 3)), -2 * dot(partons[1], partons[2])
    quarks, gluons = (logarithm(vjj, p, kind + helicities, mu2) for kind in ("quarks", "gluons"))
    return gap(quarks - gluons, by_flavour(impact_factors))


@pytest.mark.parametrize(
    ("helicities", "order"),
    [("pm", (0, 1, 2, 3)), ("mp", (3, 1, 2, 0)), ("pm", (0, 2, 1, 3)), ("mp", (3, 2, 1, 0))],
)
def test_four_quarks_in_the_regge_limit(vjj, helicities, order):
    assert regge_gap(vjj, helicities, order, 10**7) < 6e-8


def scale_law_gap(vjj, partial, decay):
    """x2 is a cubic in t = log(mu^2), so four points give its derivative exactly."""
    p = published_order(events.sample(1, 2, "decay" if decay else "production")[0], decay)
    mu2, z, gluons = F(1000), zeta(3), 2 * partial.startswith("gluons")
    x = [logarithm(vjj, p, partial, mu2 * F(2) ** k, 12) for k in (-1, 0, 1, 2)]
    slopes = (-2 * x[0] - 3 * x[1] + 6 * x[2] - x[3]) / (6 * mpmath.log(2))
    pairs = [(0, 1), (2, 3), (1, 2)][: 2 + gluons // 2]
    logs, expected = sum(log(p[i], p[j], mu2) for i, j in pairs), []
    for n, (x1, _) in zip(map(mpmath.mpf, FLAVOURS), x[1], strict=True):
        b0, b1, cusp = (11 - 2 * n) / 3, (34 - 13 * n) / 3, (67 - 10 * n) / 9 - pi**2 / 3
        quark = 7 * z - real(F(2003, 216)) - 5 * pi**2 / 12 + n * (65 + 9 * pi**2) / 54
        gluon = 2 * z - real(F(692, 27)) + 11 * pi**2 / 18 + n * (155 - 3 * pi**2) / 27
        collinear = ((4 - gluons) * quark + gluons * gluon) / 2
        gamma = (4 - gluons) * 0.75 + gluons * b0 / 2
        expected.append([b0 - logs - gamma, b0 * x1 + b1 - cusp * logs + collinear])
    return gap(slopes, np.array(expected))


@pytest.mark.parametrize(("partial", "decay"), [("gluonspm", False), ("quarksmp", True)])
def test_the_scale_law_has_the_known_anomalous_dimensions(vjj, partial, decay):
    assert scale_law_gap(vjj, partial, decay) < 1e-9


def test_the_limits_fail_if_a_constant_of_the_scheme_changes(vjj, monkeypatch):
    cusp = msbar.cusp
    monkeypatch.setattr(msbar, "cusp", lambda symbols: cusp(symbols) + symbols.one / 1000)
    assert double_soft_gap(vjj, "gluonspp", -1, 3, F(1, 10**15)) > 1e-4
    assert scale_law_gap(vjj, "quarksmp", False) > 1e-4
    assert regge_gap(vjj, "pm", range(4), 10**7) > 1e-4


def test_hard_functions_against_the_table(vjj, table):
    rows = table("hard_msbar")
    h = at_rows(vjj, table, rows, tolerance=1e-7, scheme="msbar")
    for name in (name for name in rows[0] if name[0] == "H"):
        assert distance(h[f"{name[:2]}[{name[3]}]"], [float(row[name]) for row in rows]) < 1e-7


@pytest.mark.parametrize("scheme", ["catani", "msbar"])
def test_decays_against_madgraph_and_mcfm(vjj, table, scheme):
    rows = table("decay_outside")
    p = [exact(*row["momenta"].split()).reshape(6, 4) for row in rows]
    pdg = [list(map(int, row["pdg"].split())) for row in rows]
    h = vjj.hard(p, pdg, MU2, tolerance=1e-8, scheme=scheme, loops=1)
    np.testing.assert_allclose(h["born"], [float(row["born"]) for row in rows], 1e-10)
    for n in range(2):
        assert distance(h[f"H1[{n}]"], [float(row[f"H1_{n}_{scheme}"]) for row in rows]) < 1e-8


@pytest.mark.parametrize("scheme", ["catani", "msbar"])
@pytest.mark.parametrize("pdg", [W_GLUONS, Z_QUARKS, DECAY_GLUONS], ids=str)
def test_each_scale_equals_a_call_at_that_scale(vjj, pdg, scheme, monkeypatch):
    p = events.sample(3, 2, "decay" if pdg == DECAY_GLUONS else "production")
    factors, options = np.array([0.5, 1, 3]), {"scheme": scheme, "by_flow": True}
    apart = vjj.hard(np.stack([p] * 3, axis=1), pdg, MU2 * factors**2, **options)

    def agree():
        h = vjj.hard(p, pdg, MU2, scales=factors, **options)
        return (abs(h.values - apart.values) <= h.error + apart.error).all()

    assert agree()
    constant = catani.two_loop_constant
    monkeypatch.setattr(catani, "two_loop_constant", lambda s, n: constant(s, n) + s.one / 1000)
    assert not agree()


@pytest.mark.parametrize("pdg", [DECAY_GLUONS, [11, -11, 1, -1, 1, -1]], ids=str)
def test_the_tetrahedral_decay_lies_on_a_spurious_pole_and_is_finite(vjj, pdg):
    corners = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * 13.0
    jets = np.insert(corners, 0, 13 * np.sqrt(3), axis=1)
    beams = 26 * np.sqrt(3) / 7 * np.array([[7, 2, 3, 6], [7, -2, -3, -6]])
    p, step = np.vstack([beams, jets]), np.zeros((6, 4))
    step[2:, 1:] = np.random.default_rng(0).normal(0, 1e-6, (4, 3))
    h = vjj.hard([p, p + step], pdg, MU2)
    assert not h.status.any() and distance(h.values[0], h.values[1]) < 1e-4
