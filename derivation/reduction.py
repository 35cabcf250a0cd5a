"""The derivatives of the masters, reduced to the masters, at points modulo a prime."""

from dataclasses import replace
from functools import cache
from math import prod
from typing import Any

import numpy as np
import sympy
from flint import nmod, nmod_mat, nmod_mpoly_ctx

from derivation import identities, modular
from derivation.elimination import Integers, Reduction, Rows, reduce
from derivation.families import family
from derivation.kinematics import dot
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax.precision._letters import RADICANDS, ROOTS, value

# Each point gives six equations for the 156 coefficients of an entry. The last points use a
# second prime, and take no part in the fit.
FIT_POINTS = [(seed, modular.prime(0)) for seed in range(34)]
CHECK_POINTS = [(seed, modular.prime(1)) for seed in range(34, 36)]


@cache
def _integrands(name: str) -> list[tuple[sympy.Expr, dict[str, sympy.Expr]]]:
    """Return each integrand with its partial derivatives."""
    reduced = []
    for master in family(name).masters:
        lines = prod(sympy.Symbol(f"D{j + 1}") for j in master.sector)
        integrand = master.numerator / lines
        reduced.append((integrand, {x.name: integrand.diff(x) for x in integrand.free_symbols}))
    return reduced


def _evaluate(expression: sympy.Expr, names: dict[str, Any]) -> Any:
    if expression.is_Symbol:
        return names[expression.name]
    if expression.is_Rational:
        return names["one"] * expression.p / expression.q
    if expression.is_Pow:
        base, power = expression.args
        if power < 0 and f"1/{base}" in names:
            return names[f"1/{base}"] ** int(-power)
        return _evaluate(base, names) ** int(power)
    parts = [_evaluate(part, names) for part in expression.args]
    return sum(parts) if expression.is_Add else prod(parts)


def _targets(name: str, point: modular.Sample) -> Rows:
    """Return the masters, then their derivatives by each invariant, as sums of integrals."""
    fam, modulus = family(name), point.eps.modulus()
    length, loops, legs = len(fam.momenta), fam.loops, range(4)
    lines = [f"D{j + 1}" for j in range(length)]
    ring = nmod_mpoly_ctx.get(lines + [f"E{j}" for j in range(length)], modulus, "lex")
    variables = [*ring.gens()[:length], ring.constant(1)]

    def linear(form: identities.LinearForm) -> Any:
        return sum(d * value(c, point.x) for c, d in zip(form, variables, strict=True))

    names: dict[str, Any] = {"one": nmod(1, modulus), "eps": point.eps}
    names |= zip(VARIABLES + ROOTS, point.x + point.roots, strict=True)
    names |= zip(lines + [f"1/{line}" for line in lines], ring.gens(), strict=True)
    gram = [[dot(a + 1, b + 1) for b in legs] for a in legs]
    inverse = nmod_mat([[value(g, point.x) for g in row] for row in gram], modulus).inv()
    products = {pair: linear(form) for pair, form in identities.scalar_products(name).items()}
    for i in range(loops):
        for j in range(i, loops):
            names[f"mu{i + 1}{j + 1}"] = products[i, j] - sum(
                products[i, loops + a] * products[j, loops + b] * inverse[a, b]
                for a in legs
                for b in legs
            )

    integrands = _integrands(name)
    sums = [_evaluate(integrand, names) for integrand, _ in integrands]
    partials = [{x: _evaluate(d, names) for x, d in parts.items()} for _, parts in integrands]
    moves = {
        (line, a, b): linear(identities.variation(name, j, loops + a, loops + b))
        for j, line in enumerate(lines)
        for a in legs
        for b in legs
    }
    for variable in VARIABLES:
        # Moving the legs within their own span, by dG G^-1 / 2, leaves every muij as it is.
        change = [[value(g.derivative(variable), point.x) / 2 for g in row] for row in gram]
        move = nmod_mat(change, modulus) * inverse
        rates: dict[str, Any] = {variable: 1}
        for root, radicand in zip(ROOTS, RADICANDS, strict=True):
            rates[root] = value(radicand.derivative(variable), point.x) / (2 * names[root])
        for line in lines:
            rates[line] = sum(moves[line, a, b] * move[a, b] for a in legs for b in legs)
        sums += [sum(d * rates[x] for x, d in parts.items() if x in rates) for parts in partials]

    rows = []
    for total in sums:
        powers = np.array(total.monoms(), dtype=np.int64).reshape(-1, 2 * length)
        row: dict[int, int] = {}
        integrals = identities.keys(name, powers[:, length:] - powers[:, :length])
        for key, coefficient in zip(integrals.tolist(), total.coeffs(), strict=True):
            row[key] = (row.get(key, 0) + int(coefficient)) % modulus
        rows.append({key: c for key, c in row.items() if c and key >= 0})
    return Rows.of(rows)


def _reduce(name: str, system: identities.LinearSystem, point: modular.Sample) -> Reduction:
    equations, targets = system.at(point), _targets(name, point)
    split = len(equations.columns)
    columns = np.unique(np.concatenate([equations.columns, targets.columns]), return_inverse=True)[
        1
    ]
    return reduce(
        replace(equations, columns=columns[:split]),
        replace(targets, columns=columns[split:]),
        point.eps.modulus(),
    )


def _connection(name: str, remainders: Rows, point: modular.Sample) -> Integers:
    """Return the matrices A of dg/dx = eps A g, as [invariant, row, column]."""
    size, modulus = len(family(name).masters), point.eps.modulus()
    irreducible = np.unique(remainders.columns).tolist()
    if len(irreducible) != size:
        raise ArithmeticError(f"{name}: {len(irreducible)} integrals are left for {size} masters")
    rows = [remainders[r] for r in range(len(remainders))]
    dense = [[row.get(column, 0) for column in irreducible] for row in rows]
    matrix = nmod_mat(dense[size:], modulus) * (nmod_mat(dense[:size], modulus) * point.eps).inv()
    return np.array([int(entry) for entry in matrix.entries()]).reshape(6, size, size)


def connections(name: str) -> Integers:
    """Return the connection at every fit point and check point."""
    points = [modular.sample(*entry) for entry in FIT_POINTS + CHECK_POINTS]
    system = identities.system(name)
    system = system.select(_reduce(name, system, points[0]).needed)
    return np.array([_connection(name, _reduce(name, system, p).remainders, p) for p in points])
