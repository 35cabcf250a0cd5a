"""The functions at permuted points, and with that in the other channels (section 3.2).

A function is continued through the masters that define it, since a master at a permuted point
is the same master in the composed ordering.
"""

from collections.abc import Iterable

from flint import fmpq

from derivation.basis import ZETA3, FunctionBasis, monomials
from derivation.kinematics import CYCLIC_ORDERINGS
from derivation.linear import Vector, combine, express, independent, substitute
from derivation.solution import Solution
from pfjax._kinematics.permutations import ORDERINGS, compose


def moved(solution: Solution, masters: Vector, ordering: str) -> Vector:
    """Return a sum of masters after a permutation of the legs."""
    names = ((solution.names[m], c) for m, c in masters.items())
    return {solution.position((f, compose(ordering, inner), n)): c for (f, inner, n), c in names}


def product(factors: Iterable[Vector]) -> Vector:
    total: Vector = {(): fmpq(1)}
    for factor in factors:
        total = combine(
            (a * b, {tuple(sorted(m + n)): fmpq(1)})
            for m, a in total.items()
            for n, b in factor.items()
        )
    return total


def low_weight_images(solution: Solution, basis: FunctionBasis) -> dict[str, dict[int, Vector]]:
    """Return each function of weight 1 or 2, in each ordering, as a polynomial."""
    images: dict[str, dict[int, Vector]] = {o: {0: {(0,): fmpq(1)}} for o in ORDERINGS}
    order = sorted(
        range(len(solution.names)), key=lambda m: solution.names[m][1] not in CYCLIC_ORDERINGS
    )
    for weight in (1, 2):
        every, expansions = list(monomials(basis.symbols, weight)), basis.expansions[weight]
        low_weight = [m for m in every if len(m) == 1 and m[0] > ZETA3]
        products = [m for m in every if m not in low_weight]
        pool = [{m: fmpq(1)} for m in products] + [expansions[m] for m in order]
        chosen = independent(pool)
        sums = express([{m: fmpq(1)} for m in low_weight], [pool[k] for k in chosen])
        for (symbol,), terms in zip(low_weight, sums, strict=True):
            split = len(products)
            masters = {order[chosen[k] - split]: c for k, c in terms.items() if k >= split}
            for ordering, known in images.items():
                rest = [
                    (c, product(known[f] for f in products[k]))
                    for k, c in terms.items()
                    if k < split
                ]
                permuted = substitute(moved(solution, masters, ordering), expansions)
                known[symbol] = combine([(1, permuted), *rest])
    return images
