"""Integrate weights 3 and 4 along the path, for one chunk of points of one channel.

With w_k the dlog forms and f_b the weight-3 integrands, weight 4 needs the integrals of w_k(t)
f_b(s) over s < t. The inner sum acts on the letters, of which there are fewer; one matrix
product then gives every pair. `docs/architecture.md` has the stages in words.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pfjax._basis import alphabet, stored
from pfjax._double import closed_forms, estimate, forms, sparse
from pfjax._double.fusion import apart, take
from pfjax._double.plan import Layout, Tables
from pfjax._double.rules import Nodes
from pfjax._kinematics import mandelstam, production
from pfjax.generated.integrands import SPURIOUS

STAGES = ("path", "integrands", "weight3", "pairs", "weight4", "outputs", "error")
_BEND = np.array([-1, -1, -1, -1, -1, 0.5])[:, None]
SCALING = np.array(production.SCALING)[:, None]


class Points(NamedTuple):
    """A chunk of points. Here and below, the point is the last axis."""

    u: Any  # the six coordinates
    shift: Any  # the logarithm of a further factor of all invariants
    doubt: Any  # the coordinates' error beyond rounding


class State(NamedTuple):
    """What has been integrated so far, at the path's own scale."""

    u: Any  # where the integration stands
    weight3: Any
    weight4: Any
    error: Any  # of weight 3; of weight 4 through each letter; of weight 3 through each


class Chunk(NamedTuple):
    parts: Array  # real parts of the outputs, then imaginary parts
    error: Array
    weight3: Array  # the components at the true scale, which derivatives are made from
    state: State
    lasting: Array  # these two are explained in `estimate.Errors`
    excess: Array


@cache
def _base() -> np.ndarray:
    s = mandelstam.derived(mandelstam.invariants(stored.base_point()))
    return np.array(production.coordinates(np, {name: float(v) for name, v in s.items()}))


def at_base(xp: Any, tables: Tables, count: int) -> State:
    rows = (_base(), tables.base3, tables.base4, np.zeros(1 + 2 * len(tables.letters)))
    return State(*(xp.repeat(own[:, None], count, axis=1) for own in rows))


def rounding(points: Points) -> Any:
    """Return the error of the coordinates."""
    return estimate.EPSILON * (1 + abs(points.u)) + points.doubt


def _curve(end: Array, step: Array, remaining: Any) -> tuple[Array, Array]:
    """Return the position and velocity [6, point, node] where the part `remaining` is left.

    Nearly coplanar points lie close to the zeros of several letters. The path to them bends,
    so that it settles the other coordinates first, and comes in along the angle.
    """
    bend = jnp.clip((abs(end[5]) - 1.5) / 2, 0, 1) * jnp.minimum(1, abs(step[5])) * _BEND
    end, step, bend = end[..., None], step[..., None], bend[..., None]
    return end - step * remaining * (1 + bend * (1 - remaining)), step * (
        1 + bend * (1 - 2 * remaining)
    )


def _offsets(layout: Layout, nodes: Nodes, end: Array, step: Array) -> Array:
    """Return for each point the offset that keeps the nodes farthest from spurious zeros."""
    letters = tuple(k for k in layout.letters if k in SPURIOUS)
    if not letters:
        return jnp.zeros(end.shape[1], dtype=int)
    position = apart(_curve, end, step, nodes.unshifted)[0]
    q = forms.quantities(alphabet.operands(letters), position.reshape(6, -1))
    margins = forms.margins(letters, q).reshape(len(letters), end.shape[1], -1)
    left, right = margins[..., :-1], margins[..., 1:]
    crossing = left * right < 0
    place = left / jnp.where(crossing, left - right, 1.0)  # of the zero, between two nodes
    weight = jnp.where(crossing, 1.0, 0.0)
    gap = abs(abs(place - nodes.shifts[:, None, None] - 0.5) - 0.5)
    closeness = weight / (jnp.minimum(gap, 1 - gap) ** 2 + 1e-6)
    scores = closeness.reshape(-1, closeness.shape[-1]) @ jnp.ones(closeness.shape[-1])
    return jnp.argmin(scores.reshape(closeness.shape[:-1]).sum(axis=1), axis=0)


@jax.named_scope("integrands")
def _integrands(
    layout: Layout, position: Array, velocity: Array, end: Array, doubt: Array, scale: Array
) -> tuple[Array, ...]:
    """Return dlog forms, the cancelling letters' margins, and primitives, as [row, lane].

    The lanes are the nodes of one point after the other, and then six copies of all end points.
    Each copy has the rounding of one coordinate as its direction, and the last two are at half
    and at all of the scale to be restored.
    """

    def lanes(at_nodes: Array, at_ends: Array) -> Array:
        return apart(jnp.hstack, [at_nodes.reshape(6, -1), at_ends.reshape(6, -1)])

    u = lanes(position, jnp.tile(end, 6))
    direction = lanes(velocity, jnp.eye(6)[..., None] * doubt[:, None])
    shift = jnp.pad(jnp.hstack([scale / 2, scale]), (u.shape[1] - 2 * len(scale), 0))
    q, rate = jax.jvp(partial(forms.quantities, layout.quantities), (u,), (direction,))
    primitives = closed_forms.primitives(layout.dilogarithms, q, shift)
    return forms.dlogs(layout.letters, q, rate), forms.margins(layout.cancelling, q), primitives


def _at_nodes(
    tables: Tables, nodes: Nodes, offset: Array, dlog: Array, primitives: Array
) -> tuple[Array, Array, Array]:
    """Return one point's pair integrals, and the probes of its integrands and of its letters."""
    size = dlog.shape[1]
    with jax.named_scope("weight3"):
        dlog = take(dlog, tables.letters)
        weight2 = sparse.apply(tables.integrand2, primitives, primitives)
        integrand = sparse.apply(tables.integrand3, dlog, weight2)
    with jax.named_scope("pairs"):
        regular, spurious = jnp.split(dlog, [len(dlog) - len(tables.spurious)])
        nested = jnp.vstack([regular @ nodes.regular[offset], spurious @ nodes.spurious[offset]])
        ahead, letter_probes, _ = jnp.split(nested, [size, size + nodes.probes.shape[1]], axis=1)
        rows = [take(ahead, tables.broad), nodes.probes[offset]]
        sums = jnp.concatenate(rows) @ integrand.T
        letter, component = jnp.divmod(tables.pairs[len(tables.in_product) :], len(integrand))
        narrow = (take(ahead, letter) * take(integrand, component)) @ jnp.ones(size)
        pairs = jnp.concatenate([take(sums.ravel(), tables.in_product), narrow])
        return pairs, sums[len(tables.broad) :], letter_probes.T


@jax.named_scope("outputs")
def _restore_scale(
    tables: Tables, primitives: Array, reached3: Array, reached4: Array, scale: Array
) -> tuple[Array, Array, Array]:
    """Return the outputs' parts, weight 3, and weight 2 at none, half and all of the scale.

    Weight 2 is a quadratic in the logarithm of the scale, so Simpson's rule is exact.
    """
    ends, scaled = (primitives[:, -copies * len(scale) :] for copies in (3, 1))
    weight2 = sparse.apply(tables.integrand2, ends, ends)
    first, middle, last = jnp.hsplit(sparse.apply(tables.scaling3, weight2), 3)
    weight3 = reached3 + scale / 6 * (first + 4 * middle + last)
    mean3 = reached3 + scale / 6 * (first + 2 * middle)
    weight4 = reached4 + scale * sparse.apply(tables.scaling4, mean3)
    low = sparse.apply(tables.closed, scaled, scaled)
    return sparse.apply(tables.outputs, jnp.concatenate([low, weight3, weight4])), weight3, weight2


def advance(
    layout: Layout,
    wide: bool,
    tables: Tables,
    nodes: Nodes,
    points: Points,
    state: State,
    left: Array,
) -> Chunk:
    """Integrate over a stretch of the path from `state` to the points, leaving the part `left`.

    The outputs belong to the stretch's end, so they are the result once nothing is left.
    If `wide`, all points go through the node stage at once, as suits a GPU; if not, one by one,
    which keeps that stage in a CPU's cache.
    """
    count, size = points.u.shape[1], nodes.remaining.shape[1]
    with jax.named_scope("path"):
        # The path keeps the base point's scale; the true one is restored exactly, further down.
        scale = (points.u - state.u)[:3].sum(axis=0) * 2 / 3
        target, scale = points.u - scale * SCALING, scale + points.shift
        end = _curve(target, target - state.u, left[:, None])[0][..., 0]
        step = end - state.u
        offsets = _offsets(layout, nodes, end, step)
        position, velocity = apart(_curve, end, step, nodes.remaining[offsets])
    dlog, margin, primitives = _integrands(layout, position, velocity, end, rounding(points), scale)

    def stage(point: Array) -> tuple[Array, Array, Array]:
        own = (lax.dynamic_slice_in_dim(a, point * size, size, 1) for a in (dlog, primitives))
        return _at_nodes(tables, nodes, offsets[point], *own)

    sums = jax.vmap(stage)(jnp.arange(count)) if wide else lax.map(stage, jnp.arange(count))
    pairs, probed, letters_probed = (jnp.moveaxis(own, 0, -1) for own in sums)

    with jax.named_scope("weight4"):
        letter, component = jnp.divmod(tables.pairs, len(tables.base3))
        pairs += take(letters_probed[0], letter) * take(state.weight3, component)
        reached3, reached4 = (
            state.weight3 + probed[0],
            state.weight4 + sparse.apply(tables.top, pairs),
        )
    parts, weight3, weight2 = _restore_scale(tables, primitives, reached3, reached4, scale)

    with jax.named_scope("error"):
        logarithms = primitives[: closed_forms.FIRST_PART, -3 * count :]
        evidence = estimate.Evidence(
            dlog=dlog,
            margin=margin,
            weights=abs(nodes.probes[offsets, 0]),
            letter_probes=letters_probed[1:],
            integrand_probes=probed[1:],
            logarithms=jnp.vstack([logarithms[:, :count], logarithms[:, -count:]]),
            weight2=weight2[:, :count],
            scaled2=weight2[:, -count:],
            weight3=jnp.vstack([state.weight3, reached3]),
            scaled3=weight3,
            scale=scale,
            reach=abs(end).max(axis=0),
            speed=abs(step).max(axis=0),
        )
        carried, error, lasting, excess = estimate.errors(
            layout, tables, evidence, state.error, parts
        )
    return Chunk(parts, error, weight3, State(end, reached3, reached4, carried), lasting, excess)
