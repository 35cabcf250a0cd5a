"""Evaluators as differentiable functions of PyTorch's tensors, which pass through DLPack."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pfjax._errors import InputError, PfjaxError, shown
from pfjax._result import Result
from pfjax._types import Tree


class _Call(NamedTuple):
    """All that fixes a program, beside the shapes."""

    tree: Any  # of the arguments
    is_variable: tuple[bool, ...]  # for each leaf
    counts: tuple[int, ...] = ()  # the inputs of each lower derivative


def _derivative(
    evaluator: Callable[..., Result], call: _Call, fixed: Tree, variables: Tree
) -> Tree:
    """Return real outputs, and the rest. A further order takes cotangents of the one before."""
    if call.counts:
        lower, count = call._replace(counts=call.counts[:-1]), call.counts[-1]
        _, pull, _ = jax.vjp(
            partial(_derivative, evaluator, lower, fixed), variables[:count], has_aux=True
        )
        return pull(variables[count:])[0], None
    sources = iter(fixed), iter(variables)
    arguments, options = call.tree.unflatten([next(sources[is_on]) for is_on in call.is_variable])
    result = evaluator(*arguments, **options)
    values = result.values
    parts = jnp.stack([values.real, values.imag], -1) if jnp.iscomplexobj(values) else values
    return [parts], Result(None, result.error, result.status, result.rung, result.labels)


@cache
def _torch() -> tuple[Any, Any]:
    """Return the module, and the function that joins its graph."""
    try:
        import torch
    except ImportError:
        raise PfjaxError("for_torch needs PyTorch: install pfjax with its torch extra") from None

    def to_jax(item: Any) -> Any:
        """The copy keeps a later change of the tensor from reaching the gradient."""
        if not isinstance(item, torch.Tensor):
            return item
        return jnp.from_dlpack(item.detach().clone(memory_format=torch.contiguous_format))

    class Bridge(torch.autograd.Function):
        @staticmethod
        def forward(
            context: Any, program: Any, call: _Call, fixed: Tree, rest: list[Any], *variables: Any
        ) -> Any:
            with jax.enable_x64(True):
                fixed, arrays = list(map(to_jax, fixed)), list(map(to_jax, variables))
                outputs, others = jax.block_until_ready(program(call, fixed, arrays))
            rest.append(jax.tree.map(torch.from_dlpack, others))
            context.higher = program, call._replace(counts=(*call.counts, len(variables))), fixed
            context.save_for_backward(*variables)
            return tuple(map(torch.from_dlpack, outputs))

        @staticmethod
        def backward(context: Any, *cotangents: Any) -> Any:
            return *[None] * 4, *Bridge.apply(
                *context.higher, [], *context.saved_tensors, *cotangents
            )

    return torch, Bridge.apply


def for_torch(evaluator: Callable[..., Result]) -> Callable[..., Result]:
    """Return an evaluator as a function of tensors, with gradients of any order.

    It takes the evaluator's arguments, and gives a `Result` of tensors. Use float64. JAX's 64-bit
    mode need not be on, and each new shape of the batch compiles once.
    """
    if not callable(evaluator):
        raise InputError(f"for_torch takes an evaluator, not {shown(evaluator)}")
    (torch, bridge), program = _torch(), jax.jit(partial(_derivative, evaluator), static_argnums=0)

    def function(*arguments: Any, **options: Any) -> Result:
        leaves, tree = jax.tree.flatten((arguments, options))
        is_variable = tuple(isinstance(x, torch.Tensor) and x.requires_grad for x in leaves)
        fixed, variables = (
            [x for x, is_on in zip(leaves, is_variable, strict=True) if is_on == wanted]
            for wanted in (False, True)
        )
        rest: list[Result] = []
        (values,), (other,) = (
            bridge(program, _Call(tree, is_variable), fixed, rest, *variables),
            rest,
        )
        values = torch.view_as_complex(values) if values.ndim > other.error.ndim else values
        return Result(values, other.error, other.status, other.rung, other.labels)

    return function
