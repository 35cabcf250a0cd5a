"""The pair integrals, of which weight 4 is a sum. With the dlog forms omega_k and f_b = dc3_b/dt,

    P_kb = int omega_k(t) c3_b(t) dt = c3_b(0) int omega_k dt + int A_k(s) f_b(s) ds,

where A_k(s) is the integral of omega_k from s to the end.

The native form is one kernel, `native/pairs.py`. In the plain form, one matrix product of A and f
gives the pairs of the broad letters, which multiply many components. The pairs of the other, narrow
letters are summed one by one.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Int, Shaped

from pfjax._arithmetic.interface import Arithmetic
from pfjax._engine.plan import Tables
from pfjax._engine.rules import PROBES, Nodes, Probes
from pfjax._machine.arrays import take
from pfjax._machine.native import pairs as native
from pfjax._types import Array, Numeric, Rows

# P as [pair, point], and the probes of omega and of f, each as [point, row, probe].
_Integrals = tuple[Numeric, Numeric, Numeric]


def _plain(
    arithmetic: Arithmetic,
    tables: Tables,
    nodes: Nodes,
    offset: Int[Array, " point"],
    omega: Shaped[Numeric, "any_letter lane"],
    primitives: Shaped[Numeric, "primitive lane"],
    start: Shaped[Numeric, "component_or_partner point"],
) -> _Integrals:
    xp = arithmetic.namespace(omega)
    letter, component, broad = tables.pairs
    assert broad is not None
    point_count = len(offset)
    node_count = nodes.remaining.shape[1]
    node_lanes = point_count * node_count

    def by_point(rows: Rows) -> Shaped[Numeric, "point _row node"]:
        return rows.reshape(-1, point_count, node_count).swapaxes(0, 1)

    def times_rule(some_letters: Rows, matrices: Numeric) -> Numeric:
        return arithmetic.contract("pki,pij->pkj", by_point(some_letters), take(matrices, offset))

    omega = take(omega[:, :node_lanes], tables.letters)  # only this channel's letters
    primitives = primitives[:, :node_lanes]
    c2 = arithmetic.sums(tables.used2, primitives, primitives)
    f = arithmetic.sums(tables.derivative3, omega, c2)

    # A_k at each node times the node's weight, and in further columns the probes of omega_k.
    first_spurious = len(omega) - len(tables.spurious)
    regular = times_rule(omega[:first_spurious], nodes.regular)
    spurious = times_rule(omega[first_spurious:], nodes.spurious)
    of_letters = xp.concatenate((regular, spurious), axis=1)
    weighted_a = of_letters[..., :node_count]  # [point, letter, node]
    letter_probes = of_letters[..., node_count : node_count + PROBES]

    # [point, broad letter or probe, node]
    weights = xp.concatenate(
        [take(weighted_a, broad.letters, 1), take(nodes.probes, offset)], axis=1
    )
    products = arithmetic.contract("pbi,pik->pbk", by_point(f), weights.swapaxes(1, 2))
    of_broad = take(products.reshape(point_count, -1), broad.in_product, 1)

    # In a narrow pair, b is a component of f or, if it is beyond those, a partner.
    narrow = slice(len(broad.in_product), None)
    partner = component[narrow] - len(f)
    f_of_pair = xp.where(
        partner[:, None] < 0,
        take(f, component[narrow] * (partner < 0)),
        take(arithmetic.sums(tables.partners, f), partner * (partner > 0)),
    )
    a_of_pair = take(weighted_a.swapaxes(0, 1).reshape(-1, node_lanes), letter[narrow])
    terms = (a_of_pair * f_of_pair).reshape(-1, point_count, node_count)
    of_narrow = arithmetic.contract("npi,i->np", terms, np.ones(node_count))

    from_start = take(letter_probes[..., 0].T, letter) * take(start, component)
    pairs = xp.vstack([of_broad.T, of_narrow]) + from_start
    return pairs, letter_probes, products[..., -PROBES:]


@jax.named_scope("pairs")
def integrals(
    arithmetic: Arithmetic,
    tables: Tables,
    nodes: Nodes,
    offset: Int[Array, " point"],
    omega: Shaped[Numeric, "any_letter lane"],
    primitives: Shaped[Numeric, "primitive lane"],
    start3: Shaped[Numeric, "component point"],
) -> tuple[Rows, Probes, Probes]:
    """Return P [pair, point], the probes of omega, and the probes of f.

    The first lanes are the nodes, ordered as [point, node].
    """
    start = arithmetic.namespace(omega).vstack([start3, arithmetic.sums(tables.partners, start3)])
    if tables.pairs.broad is None:
        indices = (
            offset,
            tables.letters,
            tables.spurious,
            tables.pairs.letter,
            tables.pairs.component,
        )
        rule = nodes.regular, nodes.spurious, nodes.probes
        inputs = native.Inputs(omega, primitives, start, *indices, *rule)
        sums: Any = tables.used2, tables.derivative3, tables.partners
        found = native.integrals(inputs, *sums)
    else:
        found = _plain(arithmetic, tables, nodes, offset, omega, primitives, start)
    pairs, of_omega, of_f = found
    return pairs, Probes(*of_omega.T), Probes(*of_f.T)
