"""Integrate weights 3 and 4 along the path, for one chunk of points of one channel.

With omega_k the dlog forms and f_b = dc3_b/dt, weight 4 is a sum of the pair integrals

    P_kb = int omega_k(t) c3_b(t) dt = c3_b(0) int omega_k dt + int A_k(s) f_b(s) ds,

where A_k(s) is the integral of omega_k from s to the end. One matrix product of A and f gives
every pair. `docs/method.md` has the rest.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from pfjax._arithmetic.interface import Arithmetic, Formulas
from pfjax._engine import closed_forms, estimate, forms, path
from pfjax._engine.estimate import Carried
from pfjax._engine.plan import Layout, PairIndices, Tables
from pfjax._engine.rules import PROBES, Nodes, Probes
from pfjax._machine.arrays import apart, in_gpu_layout, namespace, take
from pfjax._types import ByPoint, Components, Coordinates, Numeric, Omega, Rows

STAGES = ("path", "integrands", "weight3", "pairs", "weight4", "outputs", "error")

_CACHED_NUMBERS = 80_000  # of f, that a group of points may have on a CPU


class Points(NamedTuple):
    """A chunk of points. Here and below, the point is the last axis."""

    u: Coordinates  # the six coordinates
    shift: ByPoint  # the logarithm of a further factor of all invariants
    doubt: ByPoint  # the coordinates' error beyond rounding; for all of them, or for each

    def rounding(self, arithmetic: Arithmetic) -> Coordinates:
        """Return the error of the coordinates."""
        return arithmetic.epsilon * (1 + abs(arithmetic.rough(self.u))) + self.doubt

    def rows(self, chosen: Numeric) -> "Points":
        return Points(*(array[..., chosen] for array in self))


class State(NamedTuple):
    """What has been integrated so far, at the path's own scale."""

    u: Coordinates  # where the integration stands
    c3: Components
    c4: Components
    error: Carried


class Chunk(NamedTuple):
    parts: Rows  # real parts of the outputs, then imaginary parts
    error: Rows
    c3: Components  # at the true scale; derivatives are made from it
    state: State
    lasting: Rows  # these two are explained in `estimate.Errors`
    excess: ByPoint


class _Ends(NamedTuple):
    """The last three lanes of each point: its end, with none, half and all of the scale."""

    unscaled: Rows
    halfway: Rows
    scaled: Rows


def at_origin(layout: Layout, tables: Tables, count: int) -> State:
    xp, letters = namespace(tables), np.zeros(len(tables.letters))
    origin, exact = (
        path.origin(layout.arithmetic, layout.region),
        Carried(np.zeros(1), letters, letters),
    )
    state = State(origin, tables.origin3, tables.origin4, exact)
    return jax.tree.map(lambda column: xp.repeat(column[:, None], count, axis=1), state)


def _at_lanes(
    formulas: Formulas, layout: Layout, u: Coordinates, direction: Coordinates, shift: Numeric
) -> tuple[Omega, Omega, Rows]:
    region = layout.region
    q, rate = formulas.with_rate(
        partial(forms.quantities, formulas, region, layout.quantities), u, direction
    )
    return (
        forms.dlogs(formulas, region, layout.letters, q, rate),
        forms.margins(formulas, region, layout.cancelling, q),
        closed_forms.primitives(formulas, region, layout.dilogarithms, q, shift),
    )


@jax.named_scope("integrands")
def _integrands(
    layout: Layout, stretch: path.Stretch, rounding: Coordinates, scale: ByPoint
) -> tuple[Any, ...]:
    """Return omega, the cancelling letters' margins, and the primitives, as [row, lane].

    The lanes are the nodes of one point after the other, and then six copies of all end points.
    Each copy has the rounding of one coordinate as its direction, and the last three are `_Ends`.
    """
    xp = layout.arithmetic.namespace(stretch)

    def lanes(at_nodes: Numeric, at_ends: Numeric) -> Any:
        return apart(xp.hstack, [at_nodes.reshape(6, -1), at_ends.reshape(6, -1)])

    u = lanes(stretch.position, xp.tile(stretch.end, 6))
    direction = lanes(stretch.velocity, np.eye(6)[..., None] * rounding[:, None])
    shift = xp.hstack(_Ends(0 * scale, scale / 2, scale))
    shift = xp.pad(shift, (u.shape[1] - len(shift), 0))
    return layout.arithmetic.formula(_at_lanes, layout, u, direction, shift)


def _nested(
    arithmetic: Arithmetic, tables: Tables, nodes: Nodes, offset: ByPoint, omega: Omega
) -> Any:
    """Return [point, letter, column]: A at each node times its weight, and then omega's probes."""

    def times(part: Numeric, matrices: Numeric) -> Any:
        return arithmetic.contract("pki,pij->pkj", part, take(matrices, offset))

    first = omega.shape[1] - len(tables.spurious)
    parts = times(omega[:, :first], nodes.regular), times(omega[:, first:], nodes.spurious)
    return arithmetic.namespace(omega).concatenate(parts, axis=1)


def _at_nodes(
    arithmetic: Arithmetic,
    tables: Tables,
    omega: Omega,
    primitives: Rows,
    broad: Numeric,
    nested: Numeric,
) -> Any:
    """Return the integrals of A f for the broad and the narrow pairs, and f's probes.

    `omega` and `primitives` are [row, lane]. In the others the point is the first axis.
    """
    xp, pairs, (count, size, _) = arithmetic.namespace(omega), tables.pairs, broad.shape
    with jax.named_scope("weight3"):
        c2 = arithmetic.sums(tables.used2, primitives, primitives)
        f = arithmetic.sums(tables.derivative3, omega, c2)
    with jax.named_scope("pairs"):
        sums = arithmetic.contract("pbi,pik->pbk", f.reshape(-1, count, size).swapaxes(0, 1), broad)
        narrow = slice(len(pairs.in_product), None)
        letter, component = pairs.letter[narrow], pairs.component[narrow]
        partners, beyond = arithmetic.sums(tables.partners, f), component - len(f)
        factors = xp.where(
            beyond[:, None] < 0,
            take(f, component * (beyond < 0)),
            take(partners, beyond * (beyond > 0)),
        )
        terms = (take(nested, letter) * factors).reshape(-1, count, size)
        singles = arithmetic.contract("npi,i->np", terms, np.ones(size)).T
        return take(sums.reshape(count, -1), pairs.in_product, 1), singles, sums[..., -PROBES:]


def _in_groups(
    arithmetic: Arithmetic,
    tables: Tables,
    omega: Omega,
    primitives: Rows,
    broad: Numeric,
    nested: Numeric,
) -> Any:
    """Call `_at_nodes`. A CPU takes so few points at a time that f stays in its cache."""
    count, size, _ = broad.shape
    fitting = _CACHED_NUMBERS // (len(tables.origin3) * size)
    group = max(n for n in range(1, count + 1) if count % n == 0 and n <= max(fitting, 1))
    if group == count or in_gpu_layout() or namespace(omega) is np:
        return _at_nodes(arithmetic, tables, omega, primitives, broad, nested)

    def grouped(rows: Rows) -> Any:
        return rows.reshape(len(rows), -1, group * size).swapaxes(0, 1)

    arrays = grouped(omega), grouped(primitives), broad.reshape(-1, group, *broad.shape[1:])
    integrals = lax.map(
        lambda one_group: _at_nodes(arithmetic, tables, *one_group), (*arrays, grouped(nested))
    )
    return [array.reshape(count, *array.shape[2:]) for array in integrals]


def _pair_integrals(
    arithmetic: Arithmetic,
    tables: Tables,
    nodes: Nodes,
    offset: ByPoint,
    omega: Omega,
    primitives: Rows,
    start3: Components,
) -> tuple[Any, Probes, Probes]:
    """Return P [pair, point], and the probes of omega and of f."""
    xp, pairs, count, size = (
        arithmetic.namespace(omega),
        tables.pairs,
        len(offset),
        nodes.remaining.shape[1],
    )

    with jax.named_scope("pairs"):
        omega, primitives = (
            take(omega[:, : count * size], tables.letters),
            primitives[:, : count * size],
        )
        nested = _nested(
            arithmetic, tables, nodes, offset, omega.reshape(-1, count, size).swapaxes(0, 1)
        )
        rows = [take(nested[..., :size], pairs.broad, 1), take(nodes.probes, offset)]
        broad = xp.concatenate(rows, axis=1).swapaxes(1, 2)
        by_letter = nested[..., :size].swapaxes(0, 1).reshape(-1, count * size)
    first, second, probed = _in_groups(arithmetic, tables, omega, primitives, broad, by_letter)
    with jax.named_scope("weight4"):
        letter_probes = Probes(*nested[..., size : size + PROBES].T)
        start = xp.vstack([start3, arithmetic.sums(tables.partners, start3)])

        def added(
            first: Numeric, second: Numeric, total: Rows, start: Components, pairs: PairIndices
        ) -> Any:
            return xp.vstack([first.T, second.T]) + take(total, pairs.letter) * take(
                start, pairs.component
            )

        integrals = apart(added, first, second, letter_probes.total, start, pairs)
        return integrals, letter_probes, Probes(*probed.T)


@jax.named_scope("outputs")
def _restore_scale(
    arithmetic: Arithmetic, tables: Tables, primitives: Rows, end: State, scale: ByPoint
) -> tuple[Any, Any, _Ends]:
    """Return the outputs' parts and c3 at the true scale, and c2 at the `_Ends`.

    c2 is a quadratic in the logarithm of the scale, so Simpson's rule is exact.
    """
    xp, ends = arithmetic.namespace(scale), primitives[:, -len(_Ends._fields) * len(scale) :]
    c2, scaled = arithmetic.sums(tables.used2, ends, ends), _Ends(*xp.hsplit(ends, 3)).scaled
    slope = _Ends(*xp.hsplit(arithmetic.sums(tables.scaling3, c2), 3))
    c3 = end.c3 + scale / 6 * (slope.unscaled + 4 * slope.halfway + slope.scaled)
    mean3 = end.c3 + scale / 6 * (slope.unscaled + 2 * slope.halfway)
    c4 = end.c4 + scale * arithmetic.sums(tables.scaling4, mean3)
    components = xp.concatenate([arithmetic.sums(tables.closed, scaled, scaled), c3, c4])
    return arithmetic.sums(tables.outputs, components), c3, _Ends(*xp.hsplit(c2, 3))


def advance(
    layout: Layout,
    tables: Tables,
    nodes: Nodes,
    points: Points,
    start: State,
    left: ByPoint,
    allowance: ByPoint = 0.0,
) -> Chunk:
    """Integrate over a stretch of the path from `start` to the points, leaving the part `left`.

    The outputs belong to the stretch's end, so they are the result once nothing is left.
    """
    arithmetic, count = layout.arithmetic, len(left)
    xp = arithmetic.namespace(points)
    with jax.named_scope("path"):
        stretch = path.stretch(layout, nodes, start.u, points.u, left)
        scale = stretch.scale + points.shift
    omega, margin, primitives = _integrands(layout, stretch, points.rounding(arithmetic), scale)
    pairs, letter_probes, integrand_probes = _pair_integrals(
        arithmetic, tables, nodes, stretch.offset, omega, primitives, start.c3
    )
    with jax.named_scope("weight4"):
        c4 = start.c4 + arithmetic.sums(tables.derivative4, pairs)
        end = State(stretch.end, start.c3 + integrand_probes.total, c4, start.error)
    parts, c3, c2 = _restore_scale(arithmetic, tables, primitives, end, scale)

    with jax.named_scope("error"):
        logarithms = _Ends(*xp.hsplit(primitives[: closed_forms.FIRST_PART, -3 * count :], 3))
        evidence = estimate.Evidence(
            omega=omega,
            margin=margin,
            weights=abs(take(arithmetic.rough(nodes.probes[:, 0]), stretch.offset)),
            letter_probes=letter_probes,
            integrand_probes=integrand_probes,
            logarithms=xp.vstack([logarithms.unscaled, logarithms.scaled]),
            c2=c2.unscaled,
            scaled2=c2.scaled,
            start3=start.c3,
            end3=end.c3,
            scaled3=c3,
            scale=scale,
            reach=abs(arithmetic.rough(stretch.end)).max(axis=0),
            speed=abs(arithmetic.rough(stretch.step)).max(axis=0),
            allowance=allowance + 0 * left,
        )
        error = estimate.errors(layout, tables, *arithmetic.rough((evidence, start.error, parts)))
    state = end._replace(error=error.carried)
    return Chunk(parts, error.outputs, c3, state, error.lasting, error.excess)
