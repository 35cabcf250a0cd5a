"""The emitted dlog forms, mapped over letters, points and nodes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pfjax._basis import alphabet
from pfjax._double.fusion import apart, take
from pfjax._kinematics import production

# XLA would turn each product of exponentials into a new exponential.
_XP = SimpleNamespace(exp=partial(apart, jnp.exp), sqrt=jnp.sqrt, where=jnp.where)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Quantities:
    """Some of the path's quantities; the nodes of all points lie along one axis."""

    rows: Array
    names: tuple[str, ...] = field(metadata={"static": True})

    def __getitem__(self, names: Iterable[str]) -> Array:
        return take(self.rows, np.array([self.names.index(name) for name in names]))


def quantities(names: Iterable[str], u: Array) -> Quantities:
    found, names = production.quantities(_XP, u), tuple(dict.fromkeys(names))
    return Quantities(jnp.stack([found[name] for name in names]), names)


def _mapped(output: int, letters: tuple[int, ...], q: Quantities, rate: Quantities) -> Array:
    results = []
    for function, coefficients, operands in alphabet.groups(letters):
        at_nodes = jax.vmap(partial(function, jnp), in_axes=(None, 0, 0))
        values, rates = ([own[names] for names in operands] for own in (q, rate))
        results.append(jax.vmap(at_nodes)(list(coefficients), values, rates)[output])
    return jnp.concatenate(results)


def dlogs(letters: tuple[int, ...], q: Quantities, rate: Quantities) -> Array:
    """Return the forms, [letter, node], from the quantities and their derivatives."""
    return apart(partial(_mapped, 0, letters), q, rate)


def margins(letters: tuple[int, ...], q: Quantities) -> Array:
    """Return the part of each letter's terms that survives cancellation, with its sign."""
    return apart(partial(_mapped, 1, letters), q, q)
