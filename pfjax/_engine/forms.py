"""The emitted dlog forms, mapped over letters, points and nodes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pfjax._basis import alphabet
from pfjax._kinematics.region import Region
from pfjax._machine.arrays import apart, namespace, take

_FORM, _MARGIN = 0, 1  # what an emitted function returns


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Quantities:
    """Some of the path's quantities; the nodes of all points lie along one axis."""

    rows: Any
    names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, names: Iterable[str]) -> Any:
        return take(self.rows, np.array([self.names.index(name) for name in names]))


def quantities(region: Region, names: Iterable[str], u: Any) -> Quantities:
    xp, names = namespace(u), tuple(dict.fromkeys(names))
    # XLA would turn each product of exponentials into a new exponential.
    functions = SimpleNamespace(exp=partial(apart, xp.exp), sqrt=xp.sqrt, where=xp.where)
    found = region.quantities(functions, u)
    return Quantities(xp.stack([found[name] for name in names]), names)


def _mapped(
    output: int, region: Region, letters: tuple[int, ...], q: Quantities, rate: Quantities
) -> Any:
    xp, results = namespace(q), []
    for function, coefficients, operands in alphabet.groups(region, letters):
        values, rates = ([own[names] for names in operands] for own in (q, rate))
        if xp is np:
            results.append(function(np, coefficients[..., None], values, rates)[output])
        else:
            at_nodes = jax.vmap(partial(function, jnp), in_axes=(None, 0, 0))
            results.append(jax.vmap(at_nodes)(list(coefficients), values, rates)[output])
    return xp.concatenate(results)


def dlogs(region: Region, letters: tuple[int, ...], q: Quantities, rate: Quantities) -> Any:
    """Return the forms omega [letter, node], from the quantities and their derivatives."""
    return apart(partial(_mapped, _FORM, region, letters), q, rate)


def margins(region: Region, letters: tuple[int, ...], q: Quantities) -> Any:
    """Return the part of each letter's terms that survives cancellation, with its sign."""
    return apart(partial(_mapped, _MARGIN, region, letters), q, q)
