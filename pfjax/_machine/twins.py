"""Derivatives that are either right or NaN.

Close to an edge of phase space the chain rule sums terms of size 1 / distance^order, which cancel
for a function that is regular there. No cheap bound tells how much is lost. So the derivatives are
computed a second time, as a twin with other rounding errors, and the two are compared.

The arrays are those of `differentiation.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, PyTree

from pfjax._machine import chunks
from pfjax._machine.differentiation import Derivatives, forward_derivatives
from pfjax._types import Array

_LEAST_TOLERANCE = 1e-6  # of a derivative, relative to the largest of its function and order
_OVER_THE_VALUES = 10  # a derivative's tolerance over that of the values
_TWIN_TANGENT_LENGTH = 1.37


class Check(NamedTuple):
    """How the derivatives of each point are compared with those of its twin."""

    lowest_order: Array  # that is compared; infinite for none
    tolerance: Array  # of the values
    sizes: Array  # [point, value]: the error that a value may have, over the tolerance

    @staticmethod
    def of(is_ok: Array, is_extreme: Array, tolerance: Array, sizes: Array) -> "Check":
        """First derivatives lose so little that only the extreme points pay for a twin."""
        lowest_order = jnp.where(is_ok, jnp.where(is_extreme, 1.0, 2.0), np.inf)
        return lax.stop_gradient(Check(lowest_order, tolerance, sizes))


class _Pass(NamedTuple):
    """The first pass computes all points. The second redoes, as twins, those that need a check."""

    is_twin: Array
    key: Array  # `chunks.SKIPPED` for a point that this pass leaves out
    found: Derivatives  # by the pass before


def tangent_length(is_twin: Bool[Array, " point"]) -> Float[Array, " point"]:
    """Return the length of the tangents from which the derivatives are formed.

    What cancels leaves a small multiple of the last bit, which two runs often share. With another
    length that bit has another worth, and the runs agree only if nothing is left.
    """
    return jnp.where(is_twin, _TWIN_TANGENT_LENGTH, 1.0)


def _where_they_agree(derivative: Array, twin: Array, check: Check) -> Array:
    """Return the derivative, with NaN for each function whose twin differs.

    Rounding errors can be equal by chance, so one entry that differs speaks against all. Only the
    derivative by the first variable alone, the scale, is judged by itself: nothing cancels in it.
    """
    order = derivative.ndim - 2
    flat_shape = len(derivative), -1, derivative.shape[-1]  # point, entry, value
    first = derivative.reshape(flat_shape)
    second = twin.reshape(flat_shape)

    largest = jnp.nanmax(jnp.abs(first), axis=1)
    tolerance = jnp.maximum(_OVER_THE_VALUES * check.tolerance, _LEAST_TOLERANCE)
    allowed = tolerance[:, None] * jnp.maximum(largest, check.sizes)
    agrees = jnp.abs(first - second) <= allowed[:, None]
    is_by_scale = (np.arange(first.shape[1]) == 0)[:, None]
    agrees = jnp.where(is_by_scale, agrees, agrees.all(axis=1, keepdims=True))
    is_kept = agrees | (check.lowest_order > order)[:, None, None]
    return jnp.where(is_kept, first, np.nan).reshape(derivative.shape)


@dataclass(frozen=True)
class Checked:
    """A function whose derivatives are checked. Its methods suit `with_derivatives`.

    `function(is_used, is_twin, variables, constants)` returns `(values, (check, rest))`, with real
    values. It may skip the points that are not used, and for a twin it must round differently. The
    variables are of order 1, and the first is the scale.

    The methods take `(key, constants)`. Points whose key is `chunks.SKIPPED` are not used. With a
    `block`, the others are sorted by their keys, and `function` gets so many at a time.
    """

    function: Callable[[Array, Array, Array, PyTree], tuple[Array, tuple[Check, PyTree]]]
    block: int | None = None

    def up_to(self, order: int, variables: Array, fixed: tuple[Array, PyTree]) -> Derivatives:
        key, constants = fixed
        run = partial(self._one_pass, partial(self._forward, order), (variables, constants))
        return _with_twins(run, order, key) if order else run(key, jnp.asarray(False))

    def pullback(self, variables: Array, fixed: tuple[Array, PyTree], cotangent: Array) -> Array:
        """Return the gradient [point, variable] of the sum of the values times the cotangent."""
        key, constants = fixed
        run = partial(self._one_pass, self._backward, (variables, constants, cotangent))
        (_, gradient), _ = _with_twins(run, 1, key)
        return gradient[..., 0]

    def _forward(
        self, order: int, is_used: Array, is_twin: Array, variables: Array, constants: PyTree
    ) -> Derivatives:
        def of_variables(moved: Array) -> tuple[Array, PyTree]:
            return self.function(is_used, is_twin, moved, constants)

        return forward_derivatives(of_variables, order, variables, tangent_length(is_twin))

    def _backward(
        self, is_used: Array, is_twin: Array, variables: Array, constants: PyTree, cotangent: Array
    ) -> Derivatives:
        """The weighted sum counts as one function. A value that is NaN has no weight in it."""

        def of_variables(moved: Array) -> tuple[Array, PyTree]:
            return self.function(is_used, is_twin, moved, constants)

        values, pullback, (check, _) = jax.vjp(of_variables, variables, has_aux=True)
        weights = jnp.where(jnp.isnan(values), 0.0, cotangent)
        length = tangent_length(is_twin)[:, None]
        (gradient,) = pullback(weights * length)
        has_weight = (weights != 0).any(axis=1, keepdims=True)
        gradient = jnp.where(has_weight, gradient / length, 0.0)
        size = jnp.where(weights != 0, abs(weights) * check.sizes, 0.0).sum(axis=1, keepdims=True)
        return [size, gradient[..., None]], (check._replace(sizes=size), ())

    def _one_pass(
        self,
        of_block: Callable[..., Derivatives],
        arrays: PyTree,
        key: Int[Array, " point"],
        is_twin: Array,
    ) -> Derivatives:
        is_used = key != chunks.SKIPPED
        if self.block is None:
            return of_block(is_used, jnp.broadcast_to(is_twin, key.shape), *arrays)
        size = min(self.block, len(key))

        def of_chunk(_: None, used: Array, chunk: PyTree) -> Derivatives:
            return of_block(jnp.arange(size) < used, jnp.broadcast_to(is_twin, size), *chunk)

        group = jnp.where(is_used, 0, chunks.SKIPPED)
        return chunks.in_chunks(of_chunk, size, arrays, group, sort_key=key)


def _with_twins(
    run: Callable[[Array, Array], Derivatives], order: int, key: Int[Array, " point"]
) -> Derivatives:
    """Call `run(key, is_twin)` for both passes. As turns of one loop, they are compiled once."""
    traced_once = jax.jit(run)

    def compared(found: Derivatives, twin: Derivatives) -> Derivatives:
        (values, *derivatives), (check, rest) = found
        pairs = zip(derivatives, twin[0][1:], strict=True)
        return [values, *(_where_they_agree(*pair, check) for pair in pairs)], (check, rest)

    def turn(now: _Pass) -> _Pass:
        is_twin, key, found = now
        new = traced_once(key, is_twin)
        found = lax.cond(is_twin, compared, lambda _, new: new, found, new)
        _, (check, _) = found
        needs_twin = ~is_twin & (check.lowest_order <= order)
        return _Pass(jnp.asarray(True), jnp.where(needs_twin, key, chunks.SKIPPED), found)

    shapes = traced_once.eval_shape(key, jnp.asarray(False))
    nothing = jax.tree.map(lambda a: jnp.zeros_like(key, a.dtype, a.shape), shapes)
    start = _Pass(jnp.asarray(False), key, nothing)
    return lax.while_loop(lambda now: (now.key != chunks.SKIPPED).any(), turn, start).found
