"""A derivative that has two implementations: a Jacobian, and a much cheaper backward pass.

JAX finds a reverse mode by transposing the forward one, and so would always form the Jacobian.
The primitive here puts off the choice. Transposed, it runs the backward pass. In forward mode,
when it is differentiated again, and when `vmap` gives it many vectors for the same points, it forms
the Jacobian. The point is the first axis of every array.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Float, PyTree

from pfjax._machine.isolation import standard_modes
from pfjax._machine.pointwise import with_more_points
from pfjax._machine.products import keeping_zeros
from pfjax._types import Array

# (variables, constants, cotangent) -> gradient
Pullback = Callable[[Array, PyTree, Array], Array]


class _Derivative(NamedTuple):
    jacobian: Callable[[Array, PyTree], Array]  # gives [point, variable, value]
    pullback: Pullback
    constants: Any  # the structure of their pytree
    values: int  # of one point
    is_transposed: bool = False


# (vector, variables, *constants) -> the derivative at the variables, applied to the vector
_APPLIED = Primitive("pfjax_derivative")


def slope(
    jacobian: Callable[[Array, PyTree], Array],
    pullback: Pullback,
    values: int,
    tangent: Float[Array, "point variable"],
    variables: Float[Array, "point variable"],
    constants: PyTree,
) -> Float[Array, "point _value"]:
    """Return the tangents of so many `values`.

    `jacobian(variables, constants)` must work under all of JAX's transformations, while `pullback`
    is never transformed.
    """
    leaves, structure = jax.tree.flatten(constants)
    derivative = _Derivative(jacobian, pullback, structure, values)
    return _APPLIED.bind(tangent, variables, *leaves, derivative=derivative)


@standard_modes()
def _by_the_jacobian(
    vector: Array, variables: Array, *leaves: Array, derivative: _Derivative
) -> Array:
    jacobian = derivative.jacobian(variables, jax.tree.unflatten(derivative.constants, leaves))
    if derivative.is_transposed:
        return keeping_zeros(jacobian, vector[:, None, :]).sum(axis=2)
    return keeping_zeros(jacobian, vector[:, :, None]).sum(axis=1)


@standard_modes()
def _applied(vector: Array, variables: Array, *leaves: Array, derivative: _Derivative) -> Array:
    constants = jax.tree.unflatten(derivative.constants, leaves)
    with jax.enable_x64(True):  # a program may be lowered outside the block that it was traced in
        if derivative.is_transposed:
            return derivative.pullback(variables, constants, vector)
        return _by_the_jacobian(vector, variables, *leaves, derivative=derivative)


def _shape(vector: Any, variables: Any, *_: Any, derivative: _Derivative) -> Any:
    width = variables.shape[1] if derivative.is_transposed else derivative.values
    return variables.update(shape=(variables.shape[0], width))


def _transposed(cotangent: Any, _: Any, *arrays: Array, derivative: _Derivative) -> list[Any]:
    other_way = derivative._replace(is_transposed=not derivative.is_transposed)
    vector = ad.instantiate_zeros(cotangent)
    return [_APPLIED.bind(vector, *arrays, derivative=other_way), *(None for _ in arrays)]


def _differentiated(primals: Any, tangents: Any, derivative: _Derivative) -> tuple[Array, Array]:
    vector, variables, *leaves = primals
    moves = tuple(map(ad.instantiate_zeros, tangents[:2]))
    if isinstance(tangents[1], ad.Zero):  # the points stay, and it is linear in the vector
        at_the_points = partial(_APPLIED.bind, derivative=derivative)
        return at_the_points(*primals), at_the_points(moves[0], variables, *leaves)

    def function(vector: Array, variables: Array) -> Array:
        return _by_the_jacobian(vector, variables, *leaves, derivative=derivative)

    return jax.jvp(function, (vector, variables), moves)


def _batched(
    arrays: Sequence[jax.Array], axes: Sequence[int | None], derivative: _Derivative
) -> tuple[Array, int]:
    if all(axis is None for axis in axes[1:]):
        function = partial(_by_the_jacobian, derivative=derivative)
        return jax.vmap(function, tuple(axes))(*arrays), 0
    return with_more_points(partial(_APPLIED.bind, derivative=derivative), axes, arrays), 0


_APPLIED.def_impl(_applied)
_APPLIED.def_abstract_eval(_shape)
mlir.register_lowering(_APPLIED, mlir.lower_fun(_applied, multiple_results=False))
ad.primitive_transposes[_APPLIED] = _transposed
ad.primitive_jvps[_APPLIED] = _differentiated
batching.primitive_batchers[_APPLIED] = _batched
