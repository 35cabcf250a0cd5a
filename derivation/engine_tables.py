"""Everything that the engines evaluate, written in the real components."""

from dataclasses import replace
from itertools import accumulate

from flint import acb, arb, fmpq

from derivation import closed_forms, components
from derivation.alphabet import letters
from derivation.basis import I_PI, FunctionBasis, monomials, product_rule
from derivation.boundary import BITS, ORDERS, to_integer
from derivation.components import Weight, part_sums
from derivation.crossing import moved
from derivation.kinematics import BASE_POINT
from derivation.linear import Vector, combine, express, substitute
from derivation.solution import Solution
from pfjax._kinematics.permutations import ORDERINGS, inverse
from pfjax._kinematics.production import CHANNELS
from pfjax.precision._legendre import working_precision

# The primitives are 1, pi, the logarithms, and the real and imaginary parts of each F[2,i].
_LOGS = len(closed_forms.LOGARITHMS)
PRIMITIVES = 2 + _LOGS + 2 * (len(closed_forms.DILOGARITHMS) + len(closed_forms.TRIANGLES))


def real_parts(polynomial: Vector) -> tuple[Vector, Vector]:
    """Split a polynomial of weight up to 2 into two sums of products of two primitives."""
    parts: tuple[list, list] = ([], [])
    for monomial, c in polynomial.items():
        if monomial and monomial[0] >= 2 + _LOGS:
            for j in (0, 1):
                parts[j].append((c, {(0, 2 * monomial[0] - 2 - _LOGS + j): fmpq(1)}))
        else:
            power = monomial.count(I_PI)
            pair = (0, 0, *(1 if k == I_PI else k for k in monomial))[-2:]
            parts[power % 2].append((-c if power == 2 else c, {pair: fmpq(1)}))
    return combine(parts[0]), combine(parts[1])


def _closed_form(basis: FunctionBasis, weight: int, level: Weight) -> list[Vector]:
    """Return the components of a weight up to 2 as sums of products of two primitives."""
    parts = [part for polynomial in basis.expansions[weight] for part in real_parts(polynomial)]
    constant = {((0, 0), (0, 1), (1, 1))[weight]: fmpq(1)}
    return [constant, *(substitute(source, parts) for source in level.sources)]


def _with_products(basis: FunctionBasis, weights: list[Weight], closed: list[list[Vector]]) -> dict:
    """Add each product of primitives as a component of weight 2, and return where they are."""
    with working_precision(BITS):
        numbers = closed_forms.values([acb(x.numerator) / x.denominator for x in BASE_POINT])
        primitives = [arb(1), arb.pi(), *(z.real for z in numbers[:_LOGS])]
        primitives += [part for z in numbers[_LOGS:] for part in (z.real, z.imag)]
        pairs = [(0, k) for k in range(1, 2 + _LOGS)]
        logs = dict(zip(pairs, express([{p: fmpq(1)} for p in pairs], closed[1]), strict=True))
        slopes, values, as_components = list(weights[2].derivatives), list(weights[2].values), {}
        for monomial in monomials(basis.symbols, 2):
            derivative = product_rule(basis.symbols, monomial).items()
            for j, part in enumerate(real_parts({monomial: fmpq(1)})):
                for pair, sign in part.items():
                    lower = [
                        (k, substitute(real_parts({m: c})[j], logs)) for (k, m), c in derivative
                    ]
                    as_components[pair] = {len(slopes): fmpq(1)}
                    slopes.append(
                        combine((sign, {(k, b): c for b, c in v.items()}) for k, v in lower)
                    )
                    values.append(to_integer(primitives[pair[0]] * primitives[pair[1]]))
                    closed[2].append({pair: fmpq(1)})
    weights[2] = replace(weights[2], derivatives=slopes, values=values)
    return {1: logs, 2: as_components}


def _scaling(derivatives: list[Vector]) -> list[Vector]:
    """Return the derivatives by the logarithm of a common factor of all invariants."""
    degree = {
        k: fmpq(0 if w.roots else int(w.a.total_degree()), 1 + w.is_root)
        for k, w in letters().items()
    }
    return [combine((degree[k], {b: c}) for (k, b), c in row.items()) for row in derivatives]


def build(
    solution: Solution, basis: FunctionBasis, images: dict[str, dict[int, Vector]]
) -> tuple[list[int], list[list[int]], dict[str, list[Vector]]]:
    """Return the letters used, the base values by weight, and the sparse tables by name."""
    orderings = [inverse(ordering) for ordering in CHANNELS.values()]
    top = [f.definition for f in basis.symbols if f.weight == 4]
    weights = components.build(solution, [moved(solution, d, o) for o in orderings for d in top])
    closed = [_closed_form(basis, w, weights[w]) for w in range(3)]
    as_components = _with_products(basis, weights, closed)
    offsets = [0, *accumulate(len(level.values) for level in weights)]

    def shifted(weight: int, rows: list[Vector]) -> list[Vector]:
        return [{offsets[weight] + k: c for k, c in row.items()} for row in rows]

    count, functions = 2 * len(solution.names), []
    for ordering in ORDERINGS:
        for k, f in enumerate(basis.symbols):
            if f.weight < 3 and f.derivative:
                parts = real_parts(images[ordering][k])
                functions += shifted(
                    f.weight, [substitute(part, as_components[f.weight]) for part in parts]
                )
            elif f.weight == 3 and f.derivative:
                sums = part_sums([moved(solution, f.definition, ordering)])
                functions += shifted(3, [substitute(part, weights[3].parts) for part in sums])
        if ordering in orderings:  # the channels' functions are components themselves
            first = count + 2 * len(top) * orderings.index(ordering)
            functions += shifted(4, weights[4].parts[first : first + 2 * len(top)])
        else:
            sums = part_sums([moved(solution, d, ordering) for d in top])
            functions += shifted(4, [substitute(part, weights[4].parts) for part in sums])

    used = sorted({k for level in weights for row in level.derivatives for k, _ in row})
    tables = {
        "functions": functions,
        "masters": [row for w in range(ORDERS) for row in shifted(w, weights[w].parts[:count])],
        "closed": [
            {i * PRIMITIVES + j: c for (i, j), c in row.items()} for rows in closed for row in rows
        ],
    }
    for w in range(1, ORDERS):
        start = {k: n * len(weights[w - 1].values) for n, k in enumerate(used)}
        rows = weights[w].derivatives
        tables[f"derivative{w}"] = [{start[k] + b: c for (k, b), c in row.items()} for row in rows]
        tables[f"scaling{w}"] = _scaling(rows)
    return used, [level.values for level in weights], tables
