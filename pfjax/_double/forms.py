"""The emitted dlog forms, mapped over letters, points and nodes."""

from collections.abc import Iterable
from functools import partial
from itertools import groupby

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pfjax import _path
from pfjax.generated.integrands import LETTERS


def grouped(letters: Iterable[int]) -> tuple[int, ...]:
    """Sort letters so that those with the same function are neighbours."""
    return tuple(sorted(map(int, letters), key=lambda k: (LETTERS[k][0].__name__, k)))


def quantities(u: Array) -> Array:
    return jnp.stack(_path.quantities(jnp, u))


def dlogs(letters: tuple[int, ...], q: Array, rate: Array) -> tuple[Array, Array]:
    """Return the forms and margins, [letter, node], from the quantities and their derivatives.

    The nodes of all points lie along one axis.
    """
    results = []
    for function, group in groupby((LETTERS[k] for k in letters), key=lambda entry: entry[0]):
        _, coefficients, names = zip(*group, strict=True)
        operands = np.array([[_path.QUANTITIES.index(name) for name in own] for own in names]).T
        at_node = partial(function, jnp)
        at_nodes = jax.vmap(at_node, in_axes=(None, 0, 0))
        columns = list(np.array(coefficients, dtype=float).T)
        results.append(
            jax.vmap(at_nodes)(columns, [q[k] for k in operands], [rate[k] for k in operands])
        )
    forms, margins = zip(*results, strict=True)
    return jnp.concatenate(forms), jnp.concatenate(margins)
