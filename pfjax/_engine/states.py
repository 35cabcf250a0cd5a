"""A kernel's `State` as one row of numbers for each point, which is how the host keeps it."""

import jax
import numpy as np

from pfjax._engine import kernel
from pfjax._engine.kernel import State
from pfjax._engine.plan import Layout, Tables
from pfjax._machine.arrays import namespace
from pfjax._types import Values


def packed(state: State) -> Values:
    return namespace(state).vstack(jax.tree.leaves(state)).T


def unpacked(layout: Layout, tables: Tables, rows: Values) -> State:
    parts, tree = jax.tree.flatten(kernel.at_origin(layout, tables, 0))
    ends = np.cumsum(list(map(len, parts)))
    return jax.tree.unflatten(tree, namespace(rows).split(rows.T, ends[:-1]))
