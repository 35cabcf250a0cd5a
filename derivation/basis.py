"""The pentagon functions, and every master as a polynomial in them (section 4.1).

Working up in weight, a master's derivative is a sum of dlog letters times known polynomials.
Linear algebra on these and on the derivatives of all products finds the polynomial up to a
constant, which is read off at the base point.
"""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import sympy
from flint import acb, arb, fmpq

from derivation import closed_forms
from derivation.boundary import BITS, ORDERS, from_fixed
from derivation.completion import complete
from derivation.kinematics import BASE_POINT
from derivation.linear import Vector, combine, distinct, express, substitute
from derivation.solution import Solution, derivatives, rational
from pfjax.precision._legendre import working_precision
from pfjax.precision._letters import INVARIANTS

Monomial = tuple[int, ...]  # sorted positions in `FunctionBasis.symbols`
I_PI, ZETA3 = 0, 1


@dataclass(frozen=True)
class Symbol:
    """A pentagon function, or one of the two constants."""

    label: str
    weight: int
    derivative: Vector  # {(letter, monomial): coefficient}
    charge: frozenset[int] = frozenset()
    cyclic: bool = False
    definition: Vector = field(default_factory=dict)  # {master: coefficient}, at weights 3 and 4


@dataclass(frozen=True)
class FunctionBasis:
    symbols: list[Symbol]
    expansions: list[list[Vector]]  # [order][master] = {monomial: coefficient}


def cyclic_definitions(solution: Solution, weight: int) -> list[Vector]:
    data = tomllib.loads(Path(__file__).with_name("cyclic.toml").read_text())
    cyclic = []
    for text in data["weight"][str(weight)].values():
        definition = {}
        for symbol, c in sympy.sympify(text).as_coefficients_dict().items():
            name, number = symbol.name.replace("pen", "1L").split("_")
            ordering = "5432" if number.startswith("r") else "2345"
            definition[solution.position((name, ordering, int(number.lstrip("r"))))] = fmpq(
                c.p, c.q
            )
        cyclic.append(dict(sorted(definition.items())))
    return cyclic


def monomials(symbols: list[Symbol], weight: int, first: int = 0) -> Iterator[Monomial]:
    if weight == 0:
        yield ()
    for k in range(first, len(symbols) if weight else 0):
        if symbols[k].weight <= weight:
            yield from ((k, *rest) for rest in monomials(symbols, weight - symbols[k].weight, k))


def product_rule(symbols: list[Symbol], monomial: Monomial) -> Vector:
    terms = []
    for j, factor in enumerate(monomial):
        rest, derivative = monomial[:j] + monomial[j + 1 :], symbols[factor].derivative
        terms.append((1, {(k, tuple(sorted(m + rest))): c for (k, m), c in derivative.items()}))
    return combine(terms)


def _weight_one() -> list[Symbol]:
    return [
        Symbol(
            f"F[1,{i}]",
            1,
            {(closed_forms.letter_of(INVARIANTS[name]), ()): fmpq(1)},
            cyclic=i in closed_forms.CYCLIC[1],
        )
        for i, name in enumerate(closed_forms.LOGARITHMS, 1)
    ]


def _weight_two(
    solution: Solution, slopes: list[Vector], masters: Any, functions: list[Any]
) -> list[Symbol]:
    logarithms = [(2 + k,) for k in range(len(closed_forms.LOGARITHMS))]
    parts = [
        (closed_forms.dilogarithm_derivative(function, (I_PI,), logarithms), frozenset[int]())
        for function in closed_forms.DILOGARITHMS
    ]
    for (_, _, root, ordering), number in zip(closed_forms.TRIANGLES, functions[-3:], strict=True):
        triangle = solution.position(("1L", ordering, 7))
        ratio = rational((number / masters[triangle]).real)
        parts.append((combine([(ratio, slopes[triangle])]), frozenset([root])))
    return [
        Symbol(f"F[2,{i}]", 2, derivative, charge, i in closed_forms.CYCLIC[2])
        for i, (derivative, charge) in enumerate(parts, 1)
    ]


def _higher_weight(
    solution: Solution, symbols: list[Symbol], slopes: list[Vector], weight: int
) -> list[Symbol]:
    cyclic = cyclic_definitions(solution, weight)
    products = [product_rule(symbols, m) for m in monomials(symbols, weight) if max(m) > ZETA3]
    functions = []
    for i, definition in enumerate(cyclic + complete(solution, slopes, products, cyclic), 1):
        (charge,) = {solution.charges[master] for master in definition}
        is_cyclic = i <= len(cyclic)
        label = f"{'F' if is_cyclic else 'G'}[{weight},{i}]"
        slope = substitute(definition, slopes)
        functions.append(Symbol(label, weight, slope, charge, is_cyclic, definition))
    return functions


def _constant(number: Any, weight: int) -> Vector:
    """Write a number as a rational sum of (i pi)^w and zeta3 (i pi)^(w - 3)."""
    ratio = number / (1j * acb.pi()) ** weight
    terms = {(I_PI,) * weight: rational(ratio.real)}
    zeta = rational(ratio.imag * arb.pi() ** 3 / arb(3).zeta())
    if zeta and weight < 3:
        raise ArithmeticError(f"a constant of weight {weight} is no power of i pi")
    return combine([(1, terms), (zeta, {(I_PI,) * (weight - 3) + (ZETA3,): fmpq(1)})])


def build(solution: Solution) -> FunctionBasis:
    with working_precision(BITS):
        masters = from_fixed(solution.values)
        symbols = [Symbol("im[1,1]", 1, {}), Symbol("re[3,1]", 3, {})]
        point = [acb(x.numerator) / x.denominator for x in BASE_POINT]
        numbers = [1j * acb.pi(), acb(3).zeta(), *closed_forms.values(point)]
        expansions = [[_constant(z, 0) for z in masters[0]]]
        for weight in range(1, ORDERS):
            slopes = derivatives(solution.equation, expansions[-1])
            if weight == 1:
                symbols += _weight_one()
            elif weight == 2:
                symbols += _weight_two(solution, slopes, masters[2], numbers)
            else:
                new = _higher_weight(solution, symbols, slopes, weight)
                symbols += new
                numbers += [
                    sum(masters[weight][m] * c for m, c in f.definition.items()) for f in new
                ]
            varying = [m for m in monomials(symbols, weight) if max(m) > ZETA3]
            at_base = [prod(numbers[k] for k in m) for m in varying]
            unique, indices = distinct(slopes)
            sums = express(unique, [product_rule(symbols, m) for m in varying])
            totals = [sum(at_base[k] * c for k, c in terms.items()) for terms in sums]
            polynomials = [{varying[k]: c for k, c in terms.items()} for terms in sums]
            expansions.append(
                [
                    polynomials[k] | _constant(z - totals[k], weight)
                    for k, z in zip(indices, masters[weight], strict=True)
                ]
            )
        return FunctionBasis(symbols, expansions)
