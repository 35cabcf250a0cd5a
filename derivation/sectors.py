"""Which sectors vanish and which integrals coincide, from the Symanzik polynomials."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement

from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx

from derivation.families import family
from derivation.kinematics import dot
from pfjax.precision._letters import Polynomial, value

Sector = tuple[int, ...]
Terms = list[tuple[tuple[int, ...], fmpq]]

# Coefficients are small integer sums of the invariants, so at these values equal numbers
# mean equal sums.
_MARKERS = [fmpq(1000**k) for k in range(1, 7)]


@cache
def _symanzik(name: str) -> Terms:
    """Return the terms of U + F for the top sector."""
    fam = family(name)
    ring = fmpq_mpoly_ctx.get([f"x{j}" for j in range(fam.lines)], "lex")
    size, loops = fam.loops + 4, fam.loops
    lines = list(zip(ring.gens(), fam.momenta[: fam.lines], strict=True))
    form = [[sum(x * q[a] * q[b] for x, q in lines) for b in range(size)] for a in range(size)]
    if loops == 1:
        u, adjugate = form[0][0], [[1]]
    else:
        u = form[0][0] * form[1][1] - form[0][1] ** 2
        adjugate = [[form[1][1], -form[0][1]], [-form[0][1], form[0][0]]]
    total: Polynomial = u
    for a in range(loops, size):
        for b in range(loops, size):
            shift = sum(
                form[i][a] * adjugate[i][j] * form[j][b] for i in range(loops) for j in range(loops)
            )
            total += (shift - u * form[a][b]) * value(dot(a - loops + 1, b - loops + 1), _MARKERS)
    return [(tuple(map(int, powers)), c) for powers, c in total.terms()]


def _restrict(name: str, sector: Sector) -> Terms:
    return [
        (tuple(powers[j] for j in sector), c)
        for powers, c in _symanzik(name)
        if sum(powers[j] for j in sector) == sum(powers)
    ]


@cache
def nonzero_sectors(name: str) -> tuple[Sector, ...]:
    """Return the sectors that are not scaleless, by the criterion of Lee (arXiv:1310.1145)."""
    lines = family(name).lines
    nonzero = []
    for size in range(1, lines + 1):
        for sector in combinations(range(lines), size):
            rows = [list(powers) for powers, _ in _restrict(name, sector)]
            if rows and fmpq_mat([[*row, 1] for row in rows]).rank() > fmpq_mat(rows).rank():
                nonzero.append(sector)
    return tuple(nonzero)


def _canonical(terms: Terms, size: int) -> tuple[object, list[tuple[int, ...]]]:
    """Return a form free of the parameters' names, and every order of them that gives it.

    This is the algorithm of Pak (arXiv:1111.0868).
    """
    orders: list[tuple[int, ...]] = [()]
    for _ in range(size):
        forms = {
            (*order, j): tuple(sorted((c, *(p[k] for k in (*order, j))) for p, c in terms))
            for order in orders
            for j in range(size)
            if j not in order
        }
        best = max(forms.values())
        orders = [order for order, form in forms.items() if form == best]
    return best, orders


def dotted(sector: Sector, dots: int, length: int) -> Iterator[list[int]]:
    """Yield the index vectors of a sector with this many dots and no numerator."""
    for raised in combinations_with_replacement(sector, dots):
        yield [int(j in sector) + raised.count(j) for j in range(length)]


def equal_integrals(name: str) -> Iterator[tuple[list[int], list[int]]]:
    """Yield pairs of equal numerator-free integrals with up to two dots."""
    length = len(family(name).momenta)
    classes = defaultdict(list)
    for sector in nonzero_sectors(name):
        form, orders = _canonical(_restrict(name, sector), len(sector))
        for dots in range(3):
            for indices in dotted(sector, dots, length):
                powers = min(tuple(indices[sector[k]] for k in order) for order in orders)
                classes[form, powers].append(indices)
    for first, *others in classes.values():
        for other in others:
            yield first, other
