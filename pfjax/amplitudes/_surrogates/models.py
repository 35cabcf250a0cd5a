"""Call a user's model on the inputs of some events, whichever library it comes from."""

import sys
from collections.abc import Callable
from itertools import chain
from typing import Any, TypeAlias

import jax
import numpy as np
from jaxtyping import Float

from pfjax._errors import InputError, short_repr
from pfjax._machine import chunks
from pfjax._machine.arrays import namespace
from pfjax._types import Array

# From the inputs [event, input] to H2 [event]. Each library has its own type of array.
Model: TypeAlias = Callable[[Any], Any]

_CHUNK = 1024  # events


def check(model: object) -> None:
    if not callable(model):
        raise InputError(
            f"surrogate must be a callable, such as that of fit_surrogate, not {short_repr(model)}"
        )


def _is_module_of(model: Model, library: str) -> bool:
    """Whoever has made such a module has imported its library, so we never need to."""
    return library in sys.modules and isinstance(model, sys.modules[library].Module)


def _mapped(model: Model, inputs: Float[Array, "event input"]) -> Array:
    return jax.vmap(model)(inputs)


def _call_equinox(model: Model, inputs: Float[Array, "event input"]) -> object:
    """Its modules take one event at a time. Chunks of one size need only one compilation."""
    if namespace(inputs) is not np or not len(inputs):
        return _mapped(model, inputs)
    compiled = sys.modules["equinox"].filter_jit(_mapped)
    one_group = np.zeros(len(inputs), dtype=int)
    return chunks.in_chunks(lambda _, __, rows: compiled(model, rows), _CHUNK, inputs, one_group)


def _call(model: Any, inputs: Float[Array, "event input"]) -> object:
    if _is_module_of(model, "equinox"):
        return _call_equinox(model, inputs)
    if _is_module_of(model, "torch.nn"):
        torch = sys.modules["torch"]
        own = (t for t in chain(model.parameters(), model.buffers()) if t.is_floating_point())
        tensor = torch.tensor(np.asarray(inputs))
        with torch.no_grad():
            return model(tensor.to(next(own, tensor)))  # with the model's number type and device
    return model(inputs.copy())  # a model may work in place


def predictions(model: Model, inputs: Float[Array, "event input"]) -> Float[Array, " event"]:
    """Return the model's H2 for each row of inputs. Inside `jit`, the model must be traceable."""
    output: Any = _call(model, inputs)
    if hasattr(output, "detach"):  # a tensor of PyTorch
        output = output.detach().cpu().double().numpy()
    xp = namespace(inputs)
    count = len(inputs)
    array = output if isinstance(output, jax.Array) else np.asarray(output)
    if not xp.can_cast(array.dtype, float) or array.shape not in ((), (count,), (count, 1)):
        raise InputError(
            f"a surrogate must return one real number for each of the {count} events that it "
            f"gets, not {array.dtype} of shape {list(array.shape)}"
        )
    return xp.broadcast_to(xp.asarray(array, dtype=float).reshape(-1), (count,))
