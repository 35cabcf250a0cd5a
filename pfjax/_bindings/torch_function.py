"""What `for_torch` returns: it takes a call's arguments apart, and puts its outputs together."""

from typing import Any

import jax
import numpy as np
import torch
from torch.utils import _pytree as torch_pytree

from pfjax._bindings import operations, torch_autograd
from pfjax._errors import InputError, short_repr
from pfjax._machine import forks
from pfjax._result import Result

# With this a function under `torch.func.vmap` may return a whole `Result`.
torch_pytree.register_pytree_node(
    Result,
    lambda result: ([result.values, result.error, result.status, result.rung], result.labels),
    lambda arrays, labels: Result(*arrays, labels=labels),  # type: ignore[misc]
)


def _copied_constant(value: Any) -> Any:
    """Return an argument that is no tensor, safe from later changes. Masked entries become NaN."""
    if np.ma.is_masked(value):
        value = np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
    elif isinstance(value, np.ndarray):
        value = np.array(value)
    try:
        jax.typeof(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "a function from for_torch takes tensors, arrays of numbers and numbers, or lists and "
            f"dictionaries of them, not {short_repr(value)}"
        ) from None
    return value


class TorchFunction:
    """A JAX function as a function of tensors. `pfjax.for_torch` makes one."""

    def __init__(self, function: operations.Function):
        self._function = function

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the public call and its argument."""
        import pfjax

        return pfjax.for_torch, (self._function,)

    def __repr__(self) -> str:
        return f"pfjax.for_torch({self._function!r})"

    @torch.compiler.disable
    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        forks.refuse_child()
        leaves, structure = jax.tree.flatten((arguments, options))
        is_tensor = tuple(isinstance(leaf, torch.Tensor) for leaf in leaves)
        # `backward()` evaluates the function again, and the caller may refill a buffer until then.
        tensors = [leaf.clone() for leaf in leaves if isinstance(leaf, torch.Tensor)]
        with jax.enable_x64(True):
            constants = [_copied_constant(x) for x in leaves if not isinstance(x, torch.Tensor)]
        evaluation = operations.Evaluation(structure, is_tensor)
        task = torch_autograd.Task(self._function, evaluation, constants)
        layout, *outputs = torch_autograd.apply(task, tensors)
        return layout.structure.unflatten(outputs)
