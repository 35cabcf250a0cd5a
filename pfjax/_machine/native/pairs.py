"""The kernel for nested integrals along a path, in double or double-double:

    P_kb = start_b int omega_k dt + sum over the nodes i of A_k(i) f_b(i),
    A_k(j) = sum over the nodes i of omega_k(i) rule(i, j).

Here f = D3 omega c2 and c2 are sparse sums, and b also counts the partners, which are sums of f.
`_engine/pairs.py` has the same in plain array code. The kernel takes one point at a time, with its
nodes in the lanes, so that all it reads stays in the cache.
"""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, Shaped

from pfjax._machine.arrays import LANES, namespace
from pfjax._machine.native import sums, vectors
from pfjax._machine.native.calls import Definition, Kernel
from pfjax._machine.native.code import Buffer, Code, Value, Variable
from pfjax._types import Array, Numeric

GROUP = 4  # so many pairs in a row have the same b, and share their reading of f_b

_SUMS = {"c2": 2, "f": 2, "partners": 1}  # with their numbers of operands


class Inputs(NamedTuple):
    """The first lanes of `omega` and `primitives` are the nodes, ordered as [point, node]."""

    omega: Shaped[Numeric, "any_letter lane"]
    primitives: Shaped[Numeric, "primitive lane"]
    start: Shaped[Numeric, "component_or_partner point"]
    offset: Int[Array, " point"]  # of each point's grid
    letters: Int[Array, " letter"]  # the rows of omega that k counts
    spurious: Bool[Array, " spurious_letter"]  # so many of the last letters take the second rule
    pair_letter: Int[Array, " pair"]
    pair_component: Int[Array, " pair"]
    # The columns are the nodes j, and then the probes. The first probe is the integral.
    regular_rule: Shaped[Numeric, "offset node column"]
    spurious_rule: Shaped[Numeric, "offset node column"]
    probes: Shaped[Numeric, "offset probe node"]


def _blocks(code: Code, columns: int, lanes: int, most: int) -> Iterator[tuple[Value, range]]:
    """Loop over equal blocks of up to `most` vectors; yield the first column, and the offsets."""
    count = max(n for n in range(1, most + 1) if columns % (n * lanes) == 0)
    for first in code.range(0, columns, count * lanes):
        yield first, range(0, count * lanes, lanes)


def _pair_integrals(dtype: np.dtype, lanes: int, nodes: int, probe_count: int) -> Definition:
    number: Any = vectors.type_of(dtype)
    columns = nodes + LANES

    def blocks(code: Code, width: int) -> Iterator[tuple[Value, range]]:
        return _blocks(code, width, lanes, number.MOST_ACCUMULATORS)

    def copy(code: Code, source: Buffer, target: Buffer) -> None:
        for node in code.range(0, nodes, lanes):
            number.load(source[node], lanes).store(target[node])

    def times_rule(code: Code, form: Buffer, rule: Buffer, result: Buffer) -> None:
        for first, offsets in blocks(code, columns):
            totals = [Variable(vectors.zero(code, number, lanes)) for _ in offsets]
            for node in code.range(0, nodes):
                value = vectors.broadcast(number, form[node], lanes)
                weights = rule[node].from_column(first)
                for total, k in zip(totals, offsets, strict=True):
                    total.value = total.value.plus_product(value, number.load(weights[k], lanes))
            for total, k in zip(totals, offsets, strict=True):
                total.value.store(result[first + k])

    def node_sums(code: Code, rows: Sequence[Buffer], f: Buffer) -> list[Any]:
        """Return the sum of row * f for each row, but still spread over the lanes."""
        totals = [vectors.zero(code, number, lanes) for _ in rows]
        for node in range(0, nodes, lanes):
            value = number.load(f[node], lanes)
            weights = (number.load(row[node], lanes) for row in rows)
            totals = list(map(number.plus_product, totals, repeat(value), weights))
        return totals

    def of_point(code: Code, point: Value, given: Any, out: dict[str, Buffer]) -> None:
        inputs, tables = given
        offset = inputs.offset[point].integer
        forms, primitives, a, c2, f = (out[k] for k in ("forms", "parts", "a", "c2", "f"))
        components = out["f_probes"].shape[1]

        for row in code.range(0, primitives.length):
            copy(code, inputs.primitives[row].from_column(point * nodes), primitives[row])
        for k in code.range(0, inputs.letters.length):
            copy(code, inputs.omega[inputs.letters[k].integer].from_column(point * nodes), forms[k])
            is_regular = k < inputs.letters.length - inputs.spurious.length
            address = is_regular.choose(inputs.regular_rule.address, inputs.spurious_rule.address)
            rule = Buffer(address, dtype, inputs.regular_rule.shape)
            times_rule(code, forms[k], rule[offset], a[k])
            number.load(a[k, nodes], LANES).store(out["omega_probes"][point, k])

        partners = f.from_column(components * nodes)  # they are the last rows of f
        steps = (
            (tables["c2"], [primitives, primitives], c2, c2.length),
            (tables["f"], [forms, c2], f, components),
            (tables["partners"], [f], partners, f.length - components),
        )
        for table, operands, result, rows in steps:
            for first, offsets in blocks(code, nodes):
                moved = [operand.from_column(first) for operand in operands]
                sums.write_sums(code, table, moved, result.from_column(first), offsets, rows)

        for b in code.range(0, components):
            totals = node_sums(code, [inputs.probes[offset, k] for k in range(probe_count)], f[b])
            totals += [vectors.zero(code, number, lanes)] * (LANES - probe_count)
            for n in range(0, LANES, GROUP):
                vectors.lane_sums(totals[n : n + GROUP]).store(out["f_probes"][point, b, n])

        for pair in code.range(0, inputs.pair_letter.length, GROUP):
            b = inputs.pair_component[pair].integer
            rows_of_a = [a[inputs.pair_letter[pair + k].integer] for k in range(GROUP)]
            start = vectors.in_first_lane(number, inputs.start[b, point], lanes)
            totals = [
                total.plus_product(start, vectors.in_first_lane(number, row[nodes], lanes))
                for total, row in zip(node_sums(code, rows_of_a, f[b]), rows_of_a, strict=True)
            ]
            vectors.lane_sums(totals).store(out["pairs_by_point"][point, pair])

    def body(code: Code, **buffers: Any) -> None:
        inputs = Inputs(*(buffers[name] for name in Inputs._fields))
        tables = {name: [buffers[key] for key in sums.parameters(name, 1)] for name in _SUMS}
        for point in code.range(0, buffers["offset"].length):
            of_point(code, point, (inputs, tables), buffers)
        pairs, by_point = buffers["pairs"], buffers["pairs_by_point"]
        for pair in code.range(0, pairs.length, GROUP):  # XLA would transpose five times as slowly
            for point in code.range(0, by_point.length):
                for k in range(GROUP):
                    number.load(by_point[point, pair + k], 1).store(pairs[pair + k, point])

    arguments: dict[str, Any] = {
        "omega": "any_letter lane",
        "primitives": "primitive lane",
        "start": "component_or_partner point",
        "offset": (np.int32, "point"),
        "letters": (np.int32, "letter"),
        "spurious": (bool, "spurious_letter"),
        "pair_letter": (np.int32, f"pair%{GROUP}"),
        "pair_component": (np.int32, "pair"),
        "regular_rule": f"offset {nodes} {columns}",
        "spurious_rule": f"offset {nodes} {columns}",
        "probes": f"offset {probe_count} {nodes}",
    }
    for name, operand_count in _SUMS.items():
        arguments |= sums.parameters(name, operand_count)
    results = {
        "pairs": "pair point",
        "omega_probes": f"point letter {LANES}",
        "f_probes": f"point component {LANES}",
        "pairs_by_point": "point pair",
        "forms": f"letter {nodes}",
        "parts": f"primitive {nodes}",
        "a": f"letter {columns}",
        "c2": f"component2 {nodes}",
        "f": f"component_or_partner {nodes}",
    }
    return Definition(arguments, results, body)


def integrals(
    inputs: Inputs, c2: sums.Table, f: sums.Table, partners: sums.Table
) -> tuple[Numeric, Numeric, Numeric]:
    """Return P [pair, point], and the probes of omega and of f, each as [point, row, probe]."""
    letters = len(inputs.letters)
    points = len(inputs.offset)
    primitives, lane_count = inputs.primitives.shape
    _, probe_count, nodes = inputs.probes.shape
    if lane_count < points * nodes:
        raise ValueError(f"{points} points need {points * nodes} lanes, not {lane_count}")
    offset = namespace(inputs).asarray(inputs.offset, np.int32)
    arrays = [
        *jax.tree.leaves(inputs._replace(offset=offset)),
        *c2.arrays(primitives, primitives),
        *f.arrays(letters, c2.rows),
        *partners.arrays(f.rows),
    ]
    shapes = [
        (len(inputs.pair_letter), points),
        (points, letters, LANES),
        (points, f.rows, LANES),
        (points, len(inputs.pair_letter)),
        (letters, nodes),
        (primitives, nodes),
        (letters, nodes + LANES),
        (c2.rows, nodes),
        (f.rows + partners.rows, nodes),
    ]
    kernel = Kernel.of(_pair_integrals, arrays[0].dtype, nodes, probe_count)
    pairs, of_omega, of_f, *_ = kernel(arrays, shapes)
    wanted = pairs, of_omega[..., :probe_count], of_f[..., :probe_count]
    structure = jax.tree.structure(inputs.omega)
    return tuple(jax.tree.unflatten(structure, [array]) for array in wanted)
