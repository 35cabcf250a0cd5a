"""What users request (functions, masters or monomials), computed from the engines' outputs.

The arithmetic here works for NumPy arrays, JAX arrays and arrays of FLINT numbers alike.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import reduce
from math import prod
from operator import mul
from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from pfjax._basis import catalogue, grammar
from pfjax._basis.system import WEIGHTS, Request, family_sizes
from pfjax._errors import InputError, LabelError
from pfjax._kinematics.mandelstam import permuted_roots
from pfjax._kinematics.permutations import signature
from pfjax._kinematics.region import Region
from pfjax._types import Array, ArrayModule, ByPoint, Number, Numeric

SQUARED = "1L^2"
_BUBBLE = 8  # the one-loop master that is the bubble in p1^2


class Context(NamedTuple):
    """What the outputs of the engine are multiplied by, at each point."""

    parity: ByPoint  # the sign of Im tr5 after the ordering
    roots: Numeric  # [point, 3]: the three-mass roots, if the quantity `needs_roots`
    i_pi: Number
    zeta3: Number


@dataclass(frozen=True)
class Quantity:
    """The values that a user has requested, and how they follow from the engine's outputs.

    Each value is a sum of products. Their factors come from a pool that has the outputs of one
    ordering, and then the `_ATOMS`.
    """

    request: Request
    labels: tuple[str, ...]
    shape: tuple[int, ...]
    # The outputs that change sign with the parity.
    odd: np.ndarray = field(compare=False, repr=False)
    # [term, factor, value]: indices into the pool; None if the values are the outputs themselves
    factors: np.ndarray | None = field(default=None, compare=False, repr=False)
    needs_roots: bool = False
    from_monomials: bool = False  # with the labels this determines the arrays, which `==` skips

    def in_region(self, region: Region, orderings: tuple[str, ...] | None) -> "Quantity":
        """Return this quantity in a region; `orderings` give it a further, first axis."""
        request = replace(self.request, region=region)
        if orderings is None:
            return replace(self, request=request)
        request = replace(request, orderings=orderings)
        return replace(self, request=request, shape=(len(orderings), *self.shape))

    def _by_ordering(self, context: Context) -> Context:
        """Return the context with one row for each [point, ordering]."""
        orderings = self.request.orderings
        roots = context.roots
        if self.needs_roots:
            roots = roots[:, np.array(list(map(permuted_roots, orderings)))].reshape(-1, 3)
        parity = context.parity[:, None] * np.array([list(map(signature, orderings))])
        return context._replace(parity=parity.ravel(), roots=roots)

    def _pool(
        self, xp: ArrayModule, outputs: Shaped[Array, "row output"], context: Context
    ) -> Shaped[Array, "row factor"]:
        """Return the outputs, followed by the values of the `_ATOMS`."""
        one = xp.ones_like(outputs[:, :1])
        constants = one * np.array([0, 1, -1, context.i_pi, context.zeta3])
        roots = [context.roots, 1 / context.roots] if self.needs_roots else []
        return xp.concatenate([outputs, constants, -context.parity[:, None] * one, *roots], axis=1)

    def values(
        self, xp: ArrayModule, outputs: Shaped[Array, "point output"], context: Context
    ) -> Shaped[Array, "point value"]:
        """Return the requested values, from the engine's outputs."""
        shape = len(outputs), prod(self.shape)
        context = self._by_ordering(context)
        outputs = outputs.reshape(-1, len(self.odd))  # one row for each [point, ordering]
        if self.odd.any() and (xp is not np or (context.parity != 1).any()):
            outputs = outputs * xp.where(self.odd, context.parity[:, None], 1)
        if self.factors is None:
            return outputs.reshape(shape)
        pool = self._pool(xp, outputs, context)

        def term(factors: np.ndarray) -> Array:
            return reduce(mul, (pool[:, factor] for factor in factors))

        return xp.reshape(sum(map(term, self.factors)), shape)

    def errors(
        self,
        xp: ArrayModule,
        outputs: Shaped[Array, "point output"],
        error: Shaped[Array, "point output"],
        context: Context,
        rounding: float,
    ) -> Shaped[Array, "point value"]:
        """Return the errors of the values, from those of the outputs, all in floating point.

        Each factor gets the further relative error `rounding`. The error of a product a b is
        error(a) (|b| + error(b)) + |a| error(b).
        """
        if self.factors is None:
            return error
        shape = len(outputs), prod(self.shape)
        context = self._by_ordering(context)
        outputs = outputs.reshape(-1, len(self.odd))
        error = error.reshape(-1, len(self.odd))
        sizes = xp.abs(self._pool(xp, outputs, context))
        errors = xp.pad(error, ((0, 0), (0, sizes.shape[1] - error.shape[1]))) + rounding * sizes
        total = 0
        for first, *rest in self.factors:
            size = sizes[:, first]
            term_error = errors[:, first]
            for k in rest:
                next_size = size * sizes[:, k]
                term_error = term_error * (sizes[:, k] + errors[:, k]) + size * errors[:, k]
                size = next_size
            total = total + term_error
        return xp.reshape(total, shape)


# The factors other than the outputs, in the order in which `Quantity._pool` has them.
_ATOMS = ("0", "1", "-1", *grammar.CONSTANTS, *grammar.ROOTS, *(f"1/{r}" for r in grammar.ROOTS))


def functions(selection: catalogue.Functions) -> Quantity:
    """Return the quantity whose values are these functions."""
    chosen = catalogue.select(selection)
    labels = tuple(catalogue.entries()[k]["label"] for k in chosen)
    request = Request(chosen)
    return Quantity(request, labels, (len(labels),), request.odd)


def checked_family(family: object) -> str:
    """Return the name of a family that a user gave, or raise a `LabelError`."""
    names = (*family_sizes(), SQUARED)
    if not isinstance(family, str) or family not in names:
        raise LabelError(f"unknown family {family!r}; the families are {', '.join(names)}")
    return family


def squared_terms(master: int, order: int) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Return the pairs of one-loop (master, order) whose products make up a master of 1L^2."""
    return [((_BUBBLE, w), (master, order - w)) for w in range(order + 1)]


def masters(family: str) -> Quantity:
    """Return the quantity whose values are a family's masters, as [order in eps, master]."""
    source = "1L" if checked_family(family) == SQUARED else family
    request = Request(family=source)
    size = family_sizes()[source]
    factors = None
    if family == SQUARED:
        output_count = len(WEIGHTS) * size
        zero = output_count + _ATOMS.index("0")  # the factor of the terms that an order lacks
        factors = np.full((len(WEIGHTS), 2, output_count), zero)
        for k, (order, master) in enumerate(np.ndindex(len(WEIGHTS), size)):
            for term, pair in enumerate(squared_terms(master + 1, order)):
                factors[term, :, k] = [w * size + number - 1 for number, w in pair]
    labels = tuple(f"{family}[{k + 1}]" for k in range(size))
    return Quantity(request, labels, (len(WEIGHTS), size), request.odd, factors)


def monomials(texts: str | Iterable[str]) -> Quantity:
    """Return the quantity whose values are these monomials."""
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
    index = {name: k for k, name in enumerate(pool)}

    def factors_of(monomial: grammar.Monomial) -> list[int]:
        factors = []
        for name, power in monomial.powers:
            factors += [index[name if power > 0 else f"1/{name}"]] * abs(power)
        return [*factors, index["-1"]] if monomial.sign < 0 else factors

    rows = list(map(factors_of, parsed))
    degree = max(1, *map(len, rows))
    padded = np.array([row + [index["1"]] * (degree - len(row)) for row in rows])
    factors = padded.T[None]  # [value, factor] -> [one term, factor, value]
    even = np.zeros(len(chosen), dtype=bool)  # here parity enters through str5 alone
    return Quantity(
        Request(tuple(chosen)),
        labels,
        (len(labels),),
        even,
        factors,
        needs_roots=bool(names & set(grammar.ROOTS)),
        from_monomials=True,
    )
