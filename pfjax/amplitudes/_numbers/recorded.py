"""The circuit of `partials.py` as graphs for the native kernel.

`_Nodes` is a number type that computes nothing, and only writes down what is asked of it. The
kernel has no division, so the inverses of the atoms that divide are further inputs.

The kernel's arrays are [field, row, event]; `native/circuits.py` explains the fields.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import jax
import numpy as np
from jaxtyping import Int

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.double_double import DoubleDouble
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis.stored import Table
from pfjax._machine import cache
from pfjax._machine.native import circuits, graphs
from pfjax._machine.native.graphs import ONE, Form, Graph
from pfjax._types import Array, Indices
from pfjax.amplitudes._data.brackets import PAIRS
from pfjax.amplitudes._data.circuit import Numbers, Pairs
from pfjax.amplitudes._data.clone import Data
from pfjax.amplitudes._numbers import partials
from pfjax.amplitudes._physics.images import Images

_ByLane = Int[np.ndarray, "_ _"]  # [row or term, lane]


class _Recorder:
    """A graph that grows. It begins with ONE and the inputs."""

    def __init__(self, arithmetic: Arithmetic, inputs: int):
        no = np.zeros(1 + inputs, dtype=bool)
        self.arithmetic = arithmetic
        self.inputs = 1 + np.arange(inputs)
        self.inverse_of = np.zeros(1 + inputs, dtype=int)
        self._nodes = [graphs.Nodes(no.astype(int), no, no.astype(int))]
        self._terms: list[graphs.Terms] = []
        self._steps = 1

    def sums(
        self,
        lengths: Indices,
        c: np.ndarray,
        a: _ByLane,
        b: _ByLane,
        is_conjugated: bool,
        form: Form,
    ) -> _ByLane:
        """Add the sums of c a b, with so many terms each.

        Each lane is a step of its own, so that the kernel can finish one image before the next.
        """
        rows, lanes = len(lengths), a.shape[1]
        first = sum(len(nodes.step) for nodes in self._nodes)
        new = first + np.arange(rows * lanes).reshape(rows, lanes)
        steps = np.tile(self._steps + np.arange(lanes), rows)
        self._steps += lanes
        flags = np.full(new.size, is_conjugated), np.full(new.size, form)
        self._nodes.append(graphs.Nodes(steps, *flags))
        z = np.repeat(new, lengths, axis=0)
        self._terms.append(graphs.Terms(z.ravel(), a.ravel(), b.ravel(), np.repeat(c, lanes)))
        return new

    def coefficients(self, table: Table) -> np.ndarray:
        rounded = self.arithmetic.constants(np.array(table.palette, dtype=object))
        palette = rounded.array if isinstance(rounded, DoubleDouble) else rounded
        return np.asarray(palette)[table.entries]

    def graph(self, outputs: "_Nodes") -> Graph:
        nodes = graphs.Nodes(*graphs.joined(*self._nodes))
        terms = graphs.Terms(*graphs.joined(*self._terms))
        return Graph(nodes, terms, self.inputs, outputs.nodes.ravel())


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Nodes(Numbers):
    """Nodes of a graph. A lane is an image."""

    nodes: _ByLane
    recorder: _Recorder = field(metadata={"static": True})
    have_variances: bool = field(metadata={"static": True})  # see `doubles.Doubles`

    def _products(
        self, other: "_Nodes", lengths: Indices, c: np.ndarray, of_atoms: Form
    ) -> "_Nodes":
        """The last argument is the form if neither factor has variances."""
        assert self.have_variances or not other.have_variances
        form = Form.FROM_A if self.have_variances else of_atoms
        form = Form.FROM_BOTH if other.have_variances else form
        nodes = self.recorder.sums(lengths, c, self.nodes, other.nodes, False, form)
        return _Nodes(nodes, self.recorder, form != Form.NO_VARIANCE)

    def _linear(self, lengths: Indices, c: np.ndarray, is_conjugated: bool) -> "_Nodes":
        assert self.have_variances
        ones = np.full_like(self.nodes, ONE)
        nodes = self.recorder.sums(lengths, c, self.nodes, ones, is_conjugated, Form.FROM_A)
        return replace(self, nodes=nodes)

    def times(self, other: "_Nodes", rows: Array) -> "_Nodes":
        ones = np.ones(len(self))
        return self._products(other.take(rows), ones.astype(int), ones, Form.NO_VARIANCE)

    def sums(self, table: Table) -> "_Nodes":
        c = self.recorder.coefficients(table)
        return self.take(table.columns)._linear(table.lengths, c, is_conjugated=False)

    def sums_of_products(self, other: "_Nodes", pairs: Pairs) -> "_Nodes":
        table, partners = pairs
        c = self.recorder.coefficients(table)
        a = self.take(table.columns)
        return a._products(other.take(partners), table.lengths, c, Form.ROUNDED)

    def inverse(self) -> "_Nodes":
        return replace(self, nodes=self.recorder.inverse_of[self.nodes])

    def conjugate(self) -> "_Nodes":
        return self._linear(np.ones(len(self), int), np.ones(len(self)), is_conjugated=True)


def _graph_of_atoms(data: Data, images: Images, arithmetic: Arithmetic) -> Graph:
    """Its inputs are 1 and the brackets."""
    tables = partials.tables(data, images)
    recorder = _Recorder(arithmetic, 1 + 2 * len(PAIRS))
    brackets = _Nodes(recorder.inputs[:, None], recorder, have_variances=True)
    return recorder.graph(brackets.with_products(tables.bracket_levels).sums(tables.atoms))


def _graph_of_sums(data: Data, images: Images, arithmetic: Arithmetic, runs: int) -> Graph:
    """Its inputs are the atoms and the inverses of one run after the other, then the symbols."""
    tables = partials.tables(data, images)
    divisors = _divisors(data, images)
    lengths = [len(tables.atoms), len(divisors)] * runs + [partials.symbol_count(data, images)]
    recorder = _Recorder(arithmetic, sum(lengths))
    *of_runs, symbols = np.split(recorder.inputs, np.cumsum(lengths)[:-1])
    atoms_by_run = []
    for atoms, inverses in zip(of_runs[0::2], of_runs[1::2], strict=True):
        recorder.inverse_of[atoms[divisors]] = inverses
        atoms_by_run.append(_Nodes(atoms[:, None], recorder, have_variances=arithmetic != DOUBLE))
    return recorder.graph(tables(atoms_by_run, _Nodes(symbols[:, None], recorder, True)))


@lru_cache(maxsize=16)
@cache.on_disk
def _divisors(data: Data, images: Images) -> Indices:
    groups = partials.tables(data, images).groups
    return np.unique(np.hstack([group.atoms[group.basis.inverted].ravel() for group in groups]))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Recorded:
    """What stands in for a `partials.Circuit` in the native form."""

    data: Data
    images: Images

    @property
    def divisors(self) -> Indices:
        """The atoms whose inverses `sums` needs."""
        return _divisors(self.data, self.images)

    def atoms(self, arithmetic: Arithmetic) -> circuits.Circuit:
        return circuits.Circuit(_graph_of_atoms, (self.data, self.images, arithmetic))

    def sums(self, arithmetic: Arithmetic, runs: int) -> circuits.Circuit:
        return circuits.Circuit(_graph_of_sums, (self.data, self.images, arithmetic, runs))
