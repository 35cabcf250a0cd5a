"""Run a function of a batch on each device's own share of it."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from pfjax._types import Tree


def by_shard(
    function: Callable[..., Any], batch: tuple[int, ...], *arrays: Array, everywhere: Tree = ()
) -> Any:
    """Call `function(*arrays, *everywhere)`; the arrays' and results' leading axes are the batch.

    On a mesh with explicit axes, as `jax.make_mesh` makes them, JAX wants a sharding for every
    gather and reshape. The points are independent, so each device sorts and serves its own.
    """
    shardings = [jax.typeof(array).sharding for array in arrays]
    meshes = [sharding.mesh for sharding in shardings] + [jax.sharding.get_abstract_mesh()]
    mesh = next(
        (candidate for candidate in meshes if AxisType.Explicit in candidate.axis_types), None
    )
    if mesh is None:
        return function(*arrays, *everywhere)
    specs = [tuple(sharding.spec)[: len(batch)] for sharding in shardings]
    spec = PartitionSpec(*next((axes for axes in specs if any(axes)), ()))
    names = frozenset(mesh.explicit_axes)
    with jax.sharding.use_abstract_mesh(mesh):
        if not any(spec):  # not sharded, or along an axis that `vmap` hides: the compiler decides
            return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=spec)(
                *arrays, *everywhere
            )
        shared = jax.sharding.reshard(arrays, NamedSharding(mesh, spec))
        return jax.shard_map(
            function,
            mesh=mesh,
            in_specs=(*[spec] * len(arrays), *[PartitionSpec()] * len(everywhere)),
            out_specs=spec,
            axis_names=names,
            check_vma=False,
        )(*shared, *everywhere)
