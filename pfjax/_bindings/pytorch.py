"""`for_torch`, which imports PyTorch only when it is called."""

from collections.abc import Callable
from importlib import import_module
from typing import TypeVar

from pfjax._errors import InputError, PfjaxError, short_repr

Output = TypeVar("Output")


def for_torch(evaluator: Callable[..., Output]) -> Callable[..., Output]:
    """Return an evaluator, `phase_space` or another pure JAX function as a function of tensors.

    It takes the same arguments and gives the same structure, such as a `Result`, with tensors in
    place of arrays. It has derivatives of any order, in reverse and in forward mode, and works
    under `torch.func` and `torch.compile`. Integer outputs and `Result.error` have no derivatives.
    It can be pickled if `evaluator` can.

    Use float64. JAX's 64-bit mode need not be on. The function is called outside `jit`, so an
    evaluator runs pfjax's cached programs at any batch size. If a function of your own does much
    work in JAX, wrap that part in `jax.jit`.

    Args:
        evaluator: the pure JAX function to wrap.
    """
    if not callable(evaluator):
        raise InputError(f"for_torch takes an evaluator, not {short_repr(evaluator)}")
    try:
        import_module("torch")
    except ImportError:
        raise PfjaxError("for_torch needs PyTorch: install pfjax with its torch extra") from None
    from pfjax._bindings.torch_function import TorchFunction

    return TorchFunction(evaluator)
