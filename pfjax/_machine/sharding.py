"""Run a function of a batch on each device's own share of it."""

from collections.abc import Callable

import jax
from jax import Array
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from jaxtyping import PyTree


def is_on_a_mesh(arrays: PyTree) -> bool:
    """Return whether a mesh is set, or one of these arrays is spread over devices."""

    def is_spread(leaf: Array) -> bool:
        if isinstance(leaf, jax.core.Tracer):
            return not jax.typeof(leaf).sharding.mesh.empty
        return len(leaf.devices()) > 1 or isinstance(leaf.sharding, NamedSharding)

    leaves = (leaf for leaf in jax.tree.leaves(arrays) if isinstance(leaf, Array))
    return not jax.sharding.get_abstract_mesh().empty or any(map(is_spread, leaves))


def by_shard(
    function: Callable[..., PyTree], batch: tuple[int, ...], *arrays: Array, everywhere: PyTree = ()
) -> PyTree:
    """Call `function(*arrays, *everywhere)`; the arrays' and results' leading axes are the batch.

    On a mesh with explicit axes, as `jax.make_mesh` makes them, JAX wants a sharding for every
    gather and reshape. The points are independent, so each device sorts and computes its own.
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
