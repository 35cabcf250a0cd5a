"""A kernel's `State` as one row of numbers for each point, which is how the host keeps it."""

import jax
import numpy as np
from jaxtyping import Float

from pfjax._engine import kernel
from pfjax._engine.kernel import State
from pfjax._engine.plan import Layout, Tables
from pfjax._machine.arrays import namespace
from pfjax._types import Array


def packed(state: State) -> Float[Array, "point number"]:
    return namespace(state).vstack(jax.tree.leaves(state)).T


def unpacked(layout: Layout, tables: Tables, rows: Float[Array, "point number"]) -> State:
    leaves, structure = jax.tree.flatten(kernel.at_origin(layout, tables, 0))
    ends = np.cumsum(list(map(len, leaves)))
    return jax.tree.unflatten(structure, namespace(rows).split(rows.T, ends[:-1]))
