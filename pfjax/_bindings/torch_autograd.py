"""An operation of JAX as a node of PyTorch's graph. Tensors pass through DLPack.

Every rule of the node applies the same node to a derived operation, so the rules can be nested.
They must do no arithmetic on tensors themselves: PyTorch turns forward mode off inside `jvp`, and
there anything but `apply` would drop the tangent of an outer `jacfwd` without an error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import torch

from pfjax._bindings import operations
from pfjax._errors import PfjaxError
from pfjax._machine import forks

_OUTERMOST_LEVEL = 1  # of the batching that `torch.autograd` does


@dataclass(frozen=True, eq=False)
class Task:
    """All that a node needs beside its tensors."""

    function: operations.Function
    operation: operations.Operation
    constants: Sequence[Any]


@dataclass(frozen=True, eq=False)
class Layout:
    """What the tensors that a node returns stand for."""

    structure: Any  # the pytree that they are the leaves of
    differentiable: tuple[int, ...]  # the indices of those that have derivatives


def _to_jax(tensor: torch.Tensor) -> jax.Array:
    """DLPack knows no lazy conjugation or negation, and JAX takes only dense strides."""
    plain = tensor.detach().resolve_conj().resolve_neg()
    return jnp.from_dlpack(plain.clone(memory_format=torch.contiguous_format))


def _to_torch(array: jax.Array) -> torch.Tensor:
    """The caller may write to a tensor, whereas JAX's arrays may share their memory."""
    return torch.from_dlpack(array).clone()


def _refuse_recording() -> None:
    """`make_fx` cannot see into JAX, and would record our outputs as constants."""
    if torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.PROXY) is not None:
        raise PfjaxError(
            "a function from for_torch cannot be recorded as an FX graph, as torch.func.linearize "
            "and make_fx do; use torch.func.jvp, or torch.compile"
        )


def _given(vectors: Sequence[Any], candidates: Sequence[int]) -> tuple[int, ...]:
    return tuple(index for index in candidates if vectors[index] is not None)


def _scattered(tensors: Sequence[Any], indices: Sequence[int], length: int) -> list[Any]:
    """Return a list with the tensors at these indices, and None elsewhere."""
    by_index = dict(zip(indices, tensors, strict=True))
    return [by_index.get(index) for index in range(length)]


class JaxOperation(torch.autograd.Function):
    """It takes a `Task` and tensors, and returns a `Layout` and tensors."""

    @staticmethod
    def forward(*arguments: Any) -> tuple[Any, ...]:
        task, *tensors = arguments
        _refuse_recording()
        with jax.enable_x64(True):
            inputs = [_to_jax(tensor) for tensor in tensors]
            outputs = task.operation(task.function, task.constants, inputs)
            outputs = jax.block_until_ready(jax.tree.map(jnp.asarray, outputs))
        leaves, structure = jax.tree.flatten(outputs)
        layout = Layout(structure, operations.differentiable_indices(outputs))
        return layout, *map(_to_torch, leaves)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: tuple[Any, ...]) -> None:
        task, *tensors = inputs
        layout, *outputs = output
        context.task = task
        context.differentiable = layout.differentiable
        context.output_count = len(outputs)
        context.save_for_backward(*tensors)
        context.save_for_forward(*tensors)
        # A vector that is absent stays None. Zeros would cost time, and 0 * inf is NaN.
        context.set_materialize_grads(False)
        context.mark_non_differentiable(
            *(tensor for k, tensor in enumerate(outputs) if k not in layout.differentiable)
        )

    @staticmethod
    def backward(context: Any, _: None, *cotangents: Any) -> tuple[Any, ...]:
        is_needed = context.needs_input_grad[1:]
        columns = tuple(index for index, needed in enumerate(is_needed) if needed)
        rows = _given(cotangents, context.differentiable)
        if not rows or not columns:
            return (None,) * len(context.needs_input_grad)
        pullback = operations.Pullback(context.task.operation, columns, rows)
        inputs = [*context.saved_tensors, *(cotangents[index] for index in rows)]
        gradients = apply(replace(context.task, operation=pullback), inputs)[1:]
        return None, *_scattered(gradients, columns, len(is_needed))

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Any) -> tuple[Any, ...]:
        columns = _given(tangents, range(len(tangents)))
        rows = context.differentiable
        if not rows or not columns:
            return (None,) * (1 + context.output_count)
        pushforward = operations.Pushforward(context.task.operation, columns, rows)
        inputs = [*context.saved_tensors, *(tangents[index] for index in columns)]
        slopes = apply(replace(context.task, operation=pushforward), inputs)[1:]
        return None, *_scattered(slopes, rows, context.output_count)

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], task: Task, *tensors: Any) -> tuple[Any, Any]:
        batched = operations.Batched(task.operation, tuple(axes[1:]))
        layout, *outputs = apply(replace(task, operation=batched), tensors)
        return (layout, *outputs), (None, *(0 for _ in outputs))


def _apply_to_batched_vectors(task: Task, tensors: Sequence[Any], is_batched: list[bool]) -> Any:
    """`vectorize=True` and `is_grads_batched=True` use an older vmap, which ignores our rule."""
    inputs = [
        torch._remove_batch_dim(tensor, _OUTERMOST_LEVEL, 0, 0) if has_axis else tensor
        for tensor, has_axis in zip(tensors, is_batched, strict=True)
    ]
    axes = tuple(0 if has_axis else None for has_axis in is_batched)
    batched = operations.Batched(task.operation, axes)
    layout, *outputs = JaxOperation.apply(replace(task, operation=batched), *inputs)
    return layout, *(torch._add_batch_dim(tensor, 0, _OUTERMOST_LEVEL) for tensor in outputs)


@torch.compiler.disable  # also for a `backward()` that is called inside a compiled function
def apply(task: Task, tensors: Sequence[Any]) -> tuple[Any, ...]:
    """Run the task, and return its `Layout`, followed by its outputs."""
    forks.refuse_child()
    is_batched = [torch._C._functorch.is_legacy_batchedtensor(tensor) for tensor in tensors]
    if any(is_batched):
        return _apply_to_batched_vectors(task, tensors, is_batched)
    return JaxOperation.apply(task, *tensors)
