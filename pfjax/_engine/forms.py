"""The emitted dlog forms, mapped over letters, points and nodes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._arithmetic.interface import Formulas
from pfjax._basis import alphabet
from pfjax._kinematics.region import Region
from pfjax._machine.arrays import apart, take
from pfjax._types import Coordinates, Omega, Rows

_FORM, _MARGIN = 0, 1  # what an emitted function returns


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Quantities:
    """Some of the path's quantities; the nodes of all points lie along one axis."""

    rows: Rows
    names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, names: Iterable[str]) -> Any:
        return take(self.rows, np.array([self.names.index(name) for name in names]))


def quantities(
    formulas: Formulas, region: Region, names: Iterable[str], u: Coordinates
) -> Quantities:
    xp, names = formulas.namespace(u), tuple(dict.fromkeys(names))
    # XLA would turn each product of exponentials into a new exponential.
    functions = SimpleNamespace(exp=partial(apart, xp.exp), sqrt=xp.sqrt, where=xp.where)
    by_name = region.quantities(functions, u)
    return Quantities(xp.stack([by_name[name] for name in names]), names)


def _mapped(
    output: int,
    formulas: Formulas,
    region: Region,
    letters: tuple[int, ...],
    q: Quantities,
    rate: Quantities,
) -> Omega:
    xp, results = formulas.namespace(q), []
    for function, coefficients, operands in alphabet.groups(region, letters):
        values, rates = ([source[names] for names in operands] for source in (q, rate))
        if xp is not jnp:
            results.append(function(xp, coefficients[..., None], values, rates)[output])
        else:
            at_nodes = jax.vmap(partial(function, xp), in_axes=(None, 0, 0))
            results.append(jax.vmap(at_nodes)(list(coefficients), values, rates)[output])
    return xp.concatenate(results)


def dlogs(
    formulas: Formulas,
    region: Region,
    letters: tuple[int, ...],
    q: Quantities,
    rate: Quantities,
) -> Omega:
    """Return the forms omega [letter, node], from the quantities and their derivatives."""
    return apart(partial(_mapped, _FORM, formulas, region, letters), q, rate)


def margins(formulas: Formulas, region: Region, letters: tuple[int, ...], q: Quantities) -> Omega:
    """Return the part of each letter's terms that survives cancellation, with its sign."""
    return apart(partial(_mapped, _MARGIN, formulas, region, letters), q, q)
