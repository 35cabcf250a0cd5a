"""Evaluate the generated dlog forms for all letters, at all lanes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._arithmetic.interface import Formulas, Ordered
from pfjax._basis import alphabet
from pfjax._kinematics.region import Region
from pfjax._machine.arrays import take, unfused
from pfjax._types import Coordinates, Omega

_FORM, _MARGIN = range(2)  # the two results of a generated function


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Quantities:
    """The values of some of `region.QUANTITIES`. `q[names]` gives the rows with these names."""

    rows: Ordered  # [quantity, lane]
    names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, names: Iterable[str]) -> Ordered:
        return take(self.rows, np.array([self.names.index(name) for name in names]))


def quantities(
    formulas: Formulas, region: Region, names: Iterable[str], u: Coordinates
) -> Quantities:
    """Return the named quantities at the coordinates `u`."""
    xp = formulas.namespace(u)
    distinct = tuple(dict.fromkeys(names))
    # Without `unfused`, XLA would turn each product of exponentials into a new exponential.
    functions = SimpleNamespace(exp=partial(unfused, xp.exp), sqrt=xp.sqrt, where=xp.where)
    by_name = region.quantities(functions, u)
    return Quantities(xp.stack([by_name[name] for name in distinct]), distinct)


def _for_all_letters(
    result: int,
    formulas: Formulas,
    region: Region,
    letters: tuple[int, ...],
    q: Quantities,
    rate: Quantities,
) -> Omega:
    """Return one result of the generated functions. Letters that share one are done together."""
    xp = formulas.namespace(q)
    results = []
    for function, coefficients, operands in alphabet.groups(region, letters):
        values = [q[names] for names in operands]  # each is [letter, lane]
        rates = [rate[names] for names in operands]
        if xp is jnp:
            over_lanes = jax.vmap(partial(function, xp), in_axes=(None, 0, 0))
            over_letters = jax.vmap(over_lanes)
            results.append(over_letters(list(coefficients), values, rates)[result])
        else:
            results.append(function(xp, coefficients[..., None], values, rates)[result])
    return xp.concatenate(results)


def dlogs(
    formulas: Formulas,
    region: Region,
    letters: tuple[int, ...],
    q: Quantities,
    rate: Quantities,
) -> Omega:
    """Return the forms omega, from the quantities `q` and their derivatives `rate`."""
    return unfused(partial(_for_all_letters, _FORM, formulas, region, letters), q, rate)


def margins(formulas: Formulas, region: Region, letters: tuple[int, ...], q: Quantities) -> Omega:
    """Return each letter's margin: its value over the size of its terms, with its sign.

    A small margin means that the terms cancel, so that the letter loses digits.
    """
    return unfused(partial(_for_all_letters, _MARGIN, formulas, region, letters), q, q)
