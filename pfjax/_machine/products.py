"""A product in which 0 times anything is 0, NaN included.

A derivative that cannot be trusted is NaN. The chain rule multiplies it by 0 wherever a loss leaves
that point or that function out, and with an ordinary product the NaN would spoil all the rest.
`jnp.where` cannot prevent that in reverse mode, since JAX transposes only linear operations.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

_PRODUCT = Primitive("pfjax_product")


def keeping_zeros(a: ArrayLike, b: ArrayLike) -> Array:
    """Return a * b, which is 0 wherever either is 0. It works under every transformation."""
    kind = jnp.result_type(a, b)
    return _PRODUCT.bind(*jnp.broadcast_arrays(jnp.astype(a, kind), jnp.astype(b, kind)))


def _value(a: Array, b: Array) -> Array:
    return jnp.where((a == 0) | (b == 0), jnp.zeros_like(a), a * b)


def _batched(arrays: tuple[Array, Array], axes: tuple[int | None, ...]) -> tuple[Array, int]:
    in_front = (
        array[None] if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    )
    return keeping_zeros(*in_front), 0


_PRODUCT.def_impl(jax.jit(_value))
_PRODUCT.def_abstract_eval(lambda a, b: a)
mlir.register_lowering(_PRODUCT, mlir.lower_fun(_value, multiple_results=False))
batching.primitive_batchers[_PRODUCT] = _batched
ad.defbilinear(
    _PRODUCT,
    lambda cotangent, a, b: keeping_zeros(cotangent, b),
    lambda cotangent, a, b: keeping_zeros(a, cotangent),
)
