"""What users ask for (functions, masters, monomials), made from what the engines give.

The arithmetic here serves NumPy arrays, JAX arrays and arrays of FLINT numbers alike.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import numpy as np

from pfjax._basis import catalogue, grammar
from pfjax._basis.system import WEIGHTS, Request, family_sizes
from pfjax._errors import InputError, LabelError
from pfjax._kinematics.mandelstam import permuted_roots
from pfjax._kinematics.permutations import signature
from pfjax._kinematics.region import Region
from pfjax._types import ArrayModule, ByPoint, Number, Numeric, Values

SQUARED = "1L^2"
_BUBBLE = 8  # the one-loop master that is the bubble in p1^2


class Context(NamedTuple):
    """What the outputs of the engine are multiplied by, at each point."""

    parity: ByPoint  # [point]: the sign of Im tr5 after the ordering
    roots: Numeric  # [point, 3], if the quantity `needs_roots`
    i_pi: Number
    zeta3: Number


@dataclass(frozen=True)
class Quantity:
    """Each value is a sum of products from a pool: the engine's outputs, then `_ATOMS`."""

    request: Request
    labels: tuple[str, ...]
    shape: tuple[int, ...]
    odd: np.ndarray = field(compare=False)  # the outputs that change sign with the parity
    # [term, factor, value]; None if the values are the outputs
    factors: np.ndarray | None = field(default=None, compare=False)
    needs_roots: bool = False
    from_monomials: bool = False  # with the labels, this fixes the two arrays

    def placed(self, region: Region, orderings: tuple[str, ...] | None) -> "Quantity":
        """Return this quantity in a region; `orderings` give it a further, first axis."""
        request = replace(self.request, region=region)
        if orderings is None:
            return replace(self, request=request)
        request = replace(request, orderings=orderings)
        return replace(self, request=request, shape=(len(orderings), *self.shape))

    def _by_ordering(self, context: Context) -> Context:
        """Make each ordering of each point a point of its own."""
        orderings, roots = self.request.orderings, context.roots
        if self.needs_roots:
            roots = roots[:, np.array(list(map(permuted_roots, orderings)))].reshape(-1, 3)
        parity = context.parity[:, None] * np.array([list(map(signature, orderings))])
        return context._replace(parity=parity.ravel(), roots=roots)

    def _pool(self, xp: ArrayModule, outputs: Values, context: Context) -> Values:
        one = xp.ones_like(outputs[:, :1])
        constants = one * np.array([0, 1, -1, context.i_pi, context.zeta3])
        roots = [context.roots, 1 / context.roots] if self.needs_roots else []
        return xp.concatenate([outputs, constants, -context.parity[:, None] * one, *roots], axis=1)

    def values(self, xp: ArrayModule, outputs: Values, context: Context) -> Values:
        """Return [point, value] from [point, output]."""
        shape, context = (len(outputs), prod(self.shape)), self._by_ordering(context)
        outputs = outputs.reshape(-1, len(self.odd))
        if self.odd.any() and (xp is not np or (context.parity != 1).any()):
            outputs = outputs * xp.where(self.odd, context.parity[:, None], 1)
        if self.factors is None:
            return outputs.reshape(shape)
        pool, total = self._pool(xp, outputs, context), 0
        for first, *rest in self.factors:
            term = pool[:, first]
            for factor in rest:
                term = term * pool[:, factor]
            total = total + term
        return xp.reshape(total, shape)

    def errors(
        self, xp: ArrayModule, outputs: Values, error: Values, context: Context, rounding: float
    ) -> Values:
        """Propagate the outputs' errors; all arguments are in floating point."""
        if self.factors is None:
            return error
        shape, context = (len(outputs), prod(self.shape)), self._by_ordering(context)
        outputs, error = (array.reshape(-1, len(self.odd)) for array in (outputs, error))
        sizes, total = abs(self._pool(xp, outputs, context)), 0
        errors = xp.pad(error, ((0, 0), (0, sizes.shape[1] - error.shape[1]))) + rounding * sizes
        for first, *rest in self.factors:
            size, doubt = sizes[:, first], errors[:, first]
            for k in rest:
                size, doubt = (
                    size * sizes[:, k],
                    doubt * (sizes[:, k] + errors[:, k]) + size * errors[:, k],
                )
            total = total + doubt
        return xp.reshape(total, shape)


_ATOMS = ("0", "1", "-1", *grammar.CONSTANTS, *grammar.ROOTS, *(f"1/{r}" for r in grammar.ROOTS))


def functions(selection: catalogue.Functions) -> Quantity:
    chosen = catalogue.select(selection)
    labels, request = tuple(catalogue.entries()[k]["label"] for k in chosen), Request(chosen)
    return Quantity(request, labels, (len(labels),), request.odd)


def checked_family(family: object) -> str:
    names = (*family_sizes(), SQUARED)
    if not isinstance(family, str) or family not in names:
        raise LabelError(f"unknown family {family!r}; the families are {', '.join(names)}")
    return family


def squared_terms(master: int, order: int) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Return the pairs of one-loop (master, order) whose products make up a master of 1L^2."""
    return [((_BUBBLE, w), (master, order - w)) for w in range(order + 1)]


def masters(family: str) -> Quantity:
    source = "1L" if checked_family(family) == SQUARED else family
    request, size, factors = Request(family=source), family_sizes()[source], None
    if family == SQUARED:
        factors = np.full((len(WEIGHTS), 2, len(WEIGHTS) * size), len(WEIGHTS) * size)
        for k, (order, master) in enumerate(np.ndindex(len(WEIGHTS), size)):
            for term, pair in enumerate(squared_terms(master + 1, order)):
                factors[term, :, k] = [w * size + number - 1 for number, w in pair]
    labels = tuple(f"{family}[{k + 1}]" for k in range(size))
    return Quantity(request, labels, (len(WEIGHTS), size), request.odd, factors)


def monomials(texts: str | Iterable[str]) -> Quantity:
    labels = (
        tuple(texts)
        if isinstance(texts, Iterable) and not isinstance(texts, str | bytes)
        else (texts,)
    )
    if not labels:
        raise InputError("monomials needs at least one monomial")
    parsed = [grammar.parse(text) for text in labels]
    names = {name for monomial in parsed for name, _ in monomial.powers}
    chosen = sorted(map(catalogue.position, names - set(_ATOMS))) or [0]
    pool = [*(catalogue.entries()[k]["label"] for k in chosen), *_ATOMS]
    place = {name: k for k, name in enumerate(pool)}
    rows = [
        [
            place[name if power > 0 else f"1/{name}"]
            for name, power in m.powers
            for _ in range(abs(power))
        ]
        + [place["-1"]] * (m.sign < 0)
        for m in parsed
    ]
    degree = max(1, *map(len, rows))
    factors = np.array([row + [place["1"]] * (degree - len(row)) for row in rows]).T[None]
    even = np.zeros(len(chosen), dtype=bool)  # here parity enters through str5 alone
    return Quantity(
        Request(tuple(chosen)),
        labels,
        (len(labels),),
        even,
        factors,
        bool(names & set(grammar.ROOTS)),
        from_monomials=True,
    )
