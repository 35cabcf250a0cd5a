"""A JAX function, its derivatives and its batched forms, as operations on lists of arrays.

An operation y(x) has three derived ones, which are operations again:

    Pushforward    (x, dx) -> J dx                      where J = dy/dx
    Pullback       (x, w)  -> conj(J^T conj(w))         in PyTorch's convention for complex numbers
    Batched        x[k]    -> y(x[k]), for every k

So they can be nested to any depth. They run outside `jit`, where an evaluator uses its cached
programs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from pfjax._result import Result

Function = Callable[..., PyTree]
Arrays = Sequence[jax.Array]


class Operation(Protocol):
    def __call__(self, function: Function, constants: Sequence[Any], inputs: Arrays) -> PyTree:
        """Return the outputs. The constants are the arguments that were not given as tensors."""


@dataclass(frozen=True)
class Evaluation:
    """The function itself."""

    structure: Any  # of its positional and keyword arguments
    is_input: tuple[bool, ...]  # for each of their leaves; the others are constants

    def __call__(self, function: Function, constants: Sequence[Any], inputs: Arrays) -> PyTree:
        sources = {True: iter(inputs), False: iter(constants)}
        leaves = [next(sources[is_input]) for is_input in self.is_input]
        arguments, options = self.structure.unflatten(leaves)
        return function(*arguments, **options)


@dataclass(frozen=True)
class _Derivative:
    """Its inputs are those of the operation, followed by the vectors that J is applied to."""

    operation: Operation
    input_indices: tuple[int, ...]  # the columns of J
    output_indices: tuple[int, ...]  # the rows of J, among the leaves of the outputs

    def _restricted(
        self, function: Function, constants: Sequence[Any], point: Arrays
    ) -> tuple[Callable[[Arrays], Arrays], Arrays]:
        """Return the chosen outputs as a function of the chosen inputs, and those inputs."""

        def chosen_outputs(variables: Arrays) -> Arrays:
            inputs = list(point)
            for index, variable in zip(self.input_indices, variables, strict=True):
                inputs[index] = variable
            outputs = jax.tree.leaves(self.operation(function, constants, inputs))
            return [jnp.asarray(outputs[index]) for index in self.output_indices]

        return chosen_outputs, [point[index] for index in self.input_indices]


class Pushforward(_Derivative):
    """Forward mode: from a tangent of each chosen input to one of each chosen output."""

    def __call__(self, function: Function, constants: Sequence[Any], inputs: Arrays) -> PyTree:
        count = len(self.input_indices)
        restricted, variables = self._restricted(function, constants, inputs[:-count])
        pairs = zip(inputs[-count:], variables, strict=True)
        tangents = [tangent.astype(variable.dtype) for tangent, variable in pairs]
        return jax.jvp(restricted, [variables], [tangents])[1]


class Pullback(_Derivative):
    """Reverse mode: from a gradient by each chosen output to one by each chosen input."""

    def __call__(self, function: Function, constants: Sequence[Any], inputs: Arrays) -> PyTree:
        count = len(self.output_indices)
        restricted, variables = self._restricted(function, constants, inputs[:-count])
        _, pull_back = jax.vjp(restricted, variables)
        (gradients,) = pull_back([jnp.conj(cotangent) for cotangent in inputs[-count:]])
        return [jnp.conj(gradient) for gradient in gradients]


@dataclass(frozen=True)
class Batched:
    """The operation for each index along an axis, which comes first in every output."""

    operation: Operation
    axes: tuple[int | None, ...]  # of each input; None for one that all share

    def __call__(self, function: Function, constants: Sequence[Any], inputs: Arrays) -> PyTree:
        single = partial(self.operation, function, constants)
        return jax.vmap(single, in_axes=(list(self.axes),))(list(inputs))


def differentiable_indices(outputs: PyTree) -> tuple[int, ...]:
    """Return the indices of the leaves that have derivatives: no integers, no error estimates."""

    def flags(node: Any) -> PyTree:
        if isinstance(node, Result):
            others = jax.tree.map(lambda _: False, (node.error, node.status, node.rung))
            return jax.tree.map(flags, node.values), others
        return jnp.issubdtype(node.dtype, jnp.inexact)

    flagged = jax.tree.map(flags, outputs, is_leaf=lambda node: isinstance(node, Result))
    return tuple(index for index, flag in enumerate(jax.tree.leaves(flagged)) if flag)
