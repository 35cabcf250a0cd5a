"""Redo flagged points in double-double inside `jit`: one loop, which runs as often as they need.

Their derivatives are central differences of the same program, so nothing more has to be compiled.
The steps must stay inside the distance to the edge, and each order loses their digits again.
`differentiation` finds out where too few are left.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.double_double_arithmetic import DOUBLE_DOUBLE
from pfjax._engine import refined
from pfjax._machine import differentiation
from pfjax._machine.arrays import tracing_for
from pfjax._types import Tree

_LONGEST_STEP = 2.0**-12  # of the reach
_TIGHTER = 1e-8  # the aim for differences, over that for values alone


class Needs(NamedTuple):
    """What the loop must know of each point, which is the first axis."""

    is_flagged: Array
    channel: Array  # a chunk holds points of one
    aim: Array  # the error that the functions may have
    reach: Array  # [point, variable]: how far each can move without nearing a singularity
    constants: Tree


# (channel, variables, aim, constants) -> values and their errors, with the point as the last axis
Precisely = Callable[[Array, DoubleDouble, Array, Tree], tuple[DoubleDouble, Array]]


class _Stencil(NamedTuple):
    """The evaluations that give the value, which is the first, and all derivatives."""

    moves: Any  # [evaluation, variable], in steps
    counts: Any  # the same: how often it differentiates by each
    sign: Any
    slot: Any  # its place in `_derivatives`


def _derivatives(order: int, variables: int) -> list[tuple[int, ...]]:
    """Return the variables of each derivative, sorted, from the value up to this order."""
    by_order = (combinations_with_replacement(range(variables), n) for n in range(order + 1))
    return [axes for derivatives in by_order for axes in derivatives]


def _stencil(order: int, variables: int) -> _Stencil:
    unit, rows = np.eye(variables, dtype=int), []
    for slot, axes in enumerate(_derivatives(order, variables)):
        for signs in product((1, -1), repeat=len(axes)):
            chosen = unit[list(axes)]
            rows.append((np.array(signs) @ chosen, chosen.sum(axis=0), np.prod(signs), slot))
    return _Stencil(*map(np.array, zip(*rows, strict=True)))


def _chunk(
    precisely: Callable[..., tuple[DoubleDouble, Array]], order: int, variables: Array, needs: Needs
) -> tuple[Array, Array]:
    """Return [slot, value, point], and the values' errors. Here the point is the last axis."""
    stencil, centre = _stencil(order, len(variables)), DoubleDouble.of(variables)
    arguments = needs.aim * (_TIGHTER if order else 1), needs.constants
    shapes = precisely.eval_shape(needs.channel[0], centre, *arguments)  # type: ignore[attr-defined]
    if not order:
        values, error = precisely(needs.channel[0], centre, *arguments)
        return values.high[None], error

    def add(found: Tree, row: _Stencil) -> tuple[Tree, None]:
        sums, error = found
        # For a derivative of order n, noise e balances truncation at a step of e^(1 / (n + 2)).
        noise = jnp.maximum(
            error.max(axis=0) / abs(sums.high[0]).max(axis=0), DOUBLE_DOUBLE.epsilon
        )
        part = jnp.fmin(noise ** (1 / (row.counts.sum() + 2)), _LONGEST_STEP)
        exponent = jnp.frexp(needs.reach * part)[1] - 1
        moved = centre + jnp.ldexp(row.moves[:, None], exponent)
        values, doubt = precisely(needs.channel[0], moved, *arguments)
        weight = jnp.ldexp(row.sign, -row.counts @ (exponent + 1))
        sums = DoubleDouble(sums.array.at[row.slot].set((sums[row.slot] + values * weight).array))
        return (sums, jnp.where(row.slot == 0, doubt, error)), None

    sums = DoubleDouble(jnp.zeros((stencil.slot[-1] + 1, *shapes[0].shape), complex))
    (sums, error), _ = lax.scan(add, (sums, jnp.zeros(shapes[1].shape)), stencil)
    return sums.high, error


def _up_to(
    function: Precisely, gpu_layout: bool, order: int, variables: Array, needs: Needs
) -> tuple[list[Array], Array]:
    (count, width), size = variables.shape, refined.chunk_size(gpu_layout)

    @jax.jit  # traced once, for its shapes and for the loop
    def work(rows: Array) -> Tree:
        chunk = jax.tree.map(lambda array: jnp.moveaxis(array[rows], 0, -1), (variables, needs))
        with tracing_for(gpu_layout):
            results = _chunk(jax.jit(function), order, *chunk)
        return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), results)

    def step(now: Tree) -> Tree:
        is_waiting, done = now
        rows = first = jnp.argmax(is_waiting)[None]
        if size > 1:
            is_alike = is_waiting & (needs.channel == needs.channel[first])
            rows = jnp.flatnonzero(is_alike, size=size, fill_value=first[0])
        done = jax.tree.map(lambda array, new: array.at[rows].set(new), done, work(rows))
        return is_waiting.at[rows].set(False), done

    slots, error = (a.shape[1:] for a in work.eval_shape(np.zeros(size, int)))
    nothing = jnp.zeros((count, *slots)), jnp.full((count, *error), np.nan)
    _, (found, errors) = lax.while_loop(lambda now: now[0].any(), step, (needs.is_flagged, nothing))
    found = jnp.where(jnp.isfinite(errors).all(axis=1)[:, None, None], found, 0.0)

    def of_order(n: int) -> Array:
        derivatives = _derivatives(n, width)
        places = [derivatives.index(tuple(sorted(a))) for a in product(range(width), repeat=n)]
        return found[:, np.array(places)].reshape(count, *[width] * n, -1)

    return list(map(of_order, range(order + 1))), errors


@cache
def redone(function: Precisely, gpu_layout: bool) -> Callable[[Array, Needs], tuple[Array, Array]]:
    """Return `(variables, needs) -> values, errors`, all with the point as the first axis.

    The values are rounded to double, and the errors are NaN at the points that were not served.
    """
    return differentiation.with_derivatives(partial(_up_to, function, gpu_layout))
