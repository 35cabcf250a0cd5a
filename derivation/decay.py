"""The values, closed forms and outputs of the decay region.

There an L-loop master is exp(i pi L eps) times a real series, or an imaginary one if it is odd in
tr5. That series, the master in the mirror image of the region, obeys the same real equations as
the real or imaginary part does in production. So the components keep their derivatives, and get
new values. The functions keep the masters the same polynomials.
"""

from itertools import accumulate
from math import prod
from typing import Any

from flint import acb, arb, fmpq

from derivation import closed_forms, components
from derivation.basis import I_PI, FunctionBasis
from derivation.boundary import BITS, DECIMALS, ORDERS, from_fixed, to_integer
from derivation.crossing import moved, product
from derivation.engine_tables import PRIMITIVES, real_parts
from derivation.linear import Vector, combine, express, independent, substitute
from derivation.solution import Solution, rational
from pfjax._kinematics.decay import REGION
from pfjax._kinematics.permutations import ORDERINGS
from pfjax.precision._legendre import working_precision
from pfjax.precision._letters import INVARIANTS, TR5, value

Known = list[tuple[Vector, Any]]  # sums of components, and their values

_FIRST_LOG, _PI_SQUARED = 2, PRIMITIVES + 1
_FIRST_DILOGARITHM = _FIRST_LOG + len(closed_forms.LOGARITHMS)
_MISFIT = 10.0 ** (12 - DECIMALS)


def _primitives() -> list[Any]:
    """Return 1, pi, the logarithms, and the real function that stands for each F[2,i]."""
    x = [acb(number.numerator) / number.denominator for number in REGION.origin]
    s = {name: value(form, x) for name, form in INVARIANTS.items()}
    primitives = [acb(1), acb.pi(), *(s[name].log() for name in closed_forms.LOGARITHMS)]
    for function in closed_forms.DILOGARITHMS:
        top, bottom = (value(side, x) for side in function.sides)
        sign = {"L": 1, "-L": -1}[REGION.dilogarithms[function.kind]]
        primitives.append(sign * (1 - top / bottom).polylog(2))
    primitives += [
        closed_forms.triangle(s["p1s"], s[a], s[b], 1) for a, b, *_ in closed_forms.TRIANGLES
    ]
    return [z.real for z in primitives]


def _mirrored_symbols(
    mirror: Solution, basis: FunctionBasis, primitives: list[Any]
) -> dict[int, Vector]:
    """Return each function of weight 1 or 2 as a polynomial in i pi and the real primitives.

    A logarithm gains i pi if its invariant is positive in production. The masters fix the
    multiple of pi^2 that a dilogarithm gains; if none fits them all, this fails.
    """
    symbols: dict[int, Vector] = {k: {(k,): fmpq(1)} for k in range(len(primitives))}
    for name in closed_forms.POSITIVE:
        symbols[_FIRST_LOG + closed_forms.LOGARITHMS.index(name)][I_PI,] = fmpq(1)
    numbers, misfits = [1j * acb.pi(), *primitives[1:]], {}
    for m, (polynomial, z) in enumerate(
        zip(basis.expansions[2], from_fixed(mirror.values[2]), strict=True)
    ):
        terms = _substituted(polynomial, symbols).items()
        z -= sum(prod(numbers[k] for k in monomial) * c for monomial, c in terms)
        misfits[m] = rational(-z.real / arb.pi() ** 2)
    second = range(_FIRST_DILOGARITHM, len(primitives))
    uses = [{m: p[k,] for m, p in enumerate(basis.expansions[2]) if (k,) in p} for k in second]
    for k, c in express([combine([(1, misfits)])], uses)[0].items():
        symbols[second[k]][I_PI, I_PI] = c
    return symbols


def _substituted(polynomial: Vector, symbols: dict[int, Vector]) -> Vector:
    return combine((c, product(symbols[k] for k in m)) for m, c in polynomial.items())


def _solved(known: Known) -> dict[int, Any]:
    """Return the components that these sums are made of, after checking every sum."""
    known = sorted(known, key=lambda entry: len(entry[0]))
    chosen = [known[k] for k in independent([row for row, _ in known])]
    wanted = sorted({k for row, _ in known for k in row})
    sums = express([{k: fmpq(1)} for k in wanted], [row for row, _ in chosen])
    solution = {
        k: sum(chosen[j][1] * c for j, c in terms.items())
        for k, terms in zip(wanted, sums, strict=True)
    }
    for row, number in known:
        if abs(float(number - sum(solution[k] * c for k, c in row.items()))) > _MISFIT:
            raise ArithmeticError("a relation of the production channel fails in the decay region")
    return solution


def _split(row: Vector, number: Any, odd: bool) -> tuple[list[Vector], Any]:
    """Return both parts of a mirrored value as sums, and the one of them that is not 0."""
    if abs(float(number.real if odd else number.imag)) > _MISFIT:
        raise ArithmeticError("a value in the mirror image of the decay region is complex")
    return ([{}, row], number.imag) if odd else ([row, {}], number.real)


def build(
    mirror: Solution,
    basis: FunctionBasis,
    images: dict[str, dict[int, Vector]],
    sizes: list[int],
    tables: dict[str, list[Vector]],
) -> tuple[list[list[int]], dict[str, list[Vector]]]:
    """Return the values at the origin by weight, and the tables that replace production's."""
    offsets, closed = [0, *accumulate(sizes)], tables["closed"]
    with working_precision(BITS):
        numbers, masters, functions = from_fixed(mirror.values), list[Vector](), list[Vector]()
        known: Known = [
            ({offsets[w] + k: fmpq(1)}, constant)
            for w in range(ORDERS - 1)
            for k, constant in enumerate(components.constants(w))
        ]

        def add(table: list[Vector], name: str, number: Any, charge: frozenset[int]) -> None:
            row = tables[name][len(table) + (TR5 in charge)]
            parts, real = _split(row, number, TR5 in charge)
            table += parts
            known.append((row, real))

        for order in numbers:
            for number, charge in zip(order, mirror.charges, strict=True):
                add(masters, "masters", number, charge)

        primitives = _primitives()
        symbols = _mirrored_symbols(mirror, basis, primitives)
        # Every product of two primitives is a sum of components.
        singles = [divmod(min(row), PRIMITIVES) for row in closed]
        as_components = {singles[k]: {k: fmpq(1)} for k in range(offsets[2], offsets[3])}
        logs = range(1, _FIRST_DILOGARITHM)
        sums = express([{k: fmpq(1)} for k in logs], closed[offsets[1] : offsets[2]])
        as_components |= {
            (0, k): {offsets[1] + j: c for j, c in row.items()}
            for k, row in zip(logs, sums, strict=True)
        }
        imaginary = range(_FIRST_DILOGARITHM + 1, PRIMITIVES, 2)
        as_components |= {(0, k): {} for k in imaginary}
        for ordering in ORDERINGS:
            for k, f in enumerate(basis.symbols):
                if f.derivative and f.weight < 3:
                    parts = real_parts(_substituted(images[ordering][k], symbols))
                    functions += [substitute(part, as_components) for part in parts]
                elif f.derivative:
                    terms = moved(mirror, f.definition, ordering).items()
                    number = sum(numbers[f.weight][m] * c for m, c in terms)
                    add(functions, "functions", number, f.charge)

        values, shifted = _solved(known), []
        reals = primitives[:_FIRST_DILOGARITHM]
        reals += [part for z in primitives[_FIRST_DILOGARITHM:] for part in (z, arb(0))]
        for k, row in enumerate(closed):
            row = {pair: c for pair, c in row.items() if pair % PRIMITIVES not in imaginary}
            number = sum(reals[j // PRIMITIVES] * reals[j % PRIMITIVES] * c for j, c in row.items())
            shift = rational((values.setdefault(k, arb(number)) - number) / arb.pi() ** 2)
            shifted.append(combine([(1, row), (shift, {_PI_SQUARED: fmpq(1)})]))
        integers = [to_integer(values.get(k, arb(0))) for k in range(offsets[-1])]
    by_weight = [integers[offsets[w] : offsets[w + 1]] for w in range(ORDERS)]
    return by_weight, {"functions": functions, "masters": masters, "closed": shifted}
