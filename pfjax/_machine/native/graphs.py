"""Arithmetic circuits over the complex numbers, and the circuits of their derivatives.

Every node that is no input is a sum of products of earlier nodes,

    z = sum over its terms of c a b,    or the complex conjugate of that sum,

with real constants c. Both derivatives have the same form, so one kernel runs them all:

    forward:   dz = sum over its terms of c (da b + a db)
    backward:  adjoint(a) = sum over the terms that contain a of c b adjoint(z)

A node that conjugates its sum also conjugates these two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Inexact, Int

from pfjax._types import Indices

ONE = 0  # the node that has this value; the inputs follow it


class Form(IntEnum):
    """How a node gets its variance t, which travels beside its value."""

    NO_VARIANCE = 0
    ROUNDED = 1  # t = sum of c^2 |a b|^2, in units of the variance of one rounding
    FROM_A = 2  # t = sum of c^2 t_a |b|^2
    FROM_BOTH = 3  # t = sum of c^2 (t_a |b|^2 + t_b |a|^2)
    LINEAR = 4  # what `Graph.schedule` makes of FROM_A, if all b are ONE


class Nodes(NamedTuple):
    """Nodes of the same step do not depend on each other. ONE and the inputs have step 0."""

    step: Int[np.ndarray, " node"]
    is_conjugated: Bool[np.ndarray, " node"]
    form: Int[np.ndarray, " node"]


class Terms(NamedTuple):
    z: Int[np.ndarray, " term"]
    a: Int[np.ndarray, " term"]
    b: Int[np.ndarray, " term"]
    c: Inexact[np.ndarray, " term"]  # a complex number stands for a double-double


class Schedule(NamedTuple):
    """A graph as the kernel reads it. Its nodes share the slots of a pool, to stay in the cache.

    ONE and the inputs are the first slots.
    """

    operations: Int[np.ndarray, "operation 4"]  # the slot, form, conjugation and number of terms
    factors: Int[np.ndarray, "term 2"]  # the slots of a and b
    coefficients: Inexact[np.ndarray, " term"]
    outputs: Int[np.ndarray, " output"]
    inputs: int
    slots: int


def joined(*tables: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [np.concatenate(columns) for columns in zip(*tables, strict=True)]


def _grouped(keys: Indices, count: int) -> list[Indices]:
    """Return, for each key below `count`, the indices that have it."""
    order = np.argsort(keys.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(keys, minlength=count))[:-1])


@dataclass(frozen=True, eq=False)
class Graph:
    nodes: Nodes
    terms: Terms
    inputs: Indices
    outputs: Indices

    def tangent(self) -> "Graph":
        """Return the graph from the inputs, and then their tangents, to the outputs' tangents."""
        z, a, b, c = self.terms
        d = len(self.nodes.step)  # the tangent of node k is node d + k
        terms = joined(
            self.terms,
            [column[a != ONE] for column in (d + z, d + a, b, c)],
            [column[b != ONE] for column in (d + z, a, d + b, c)],
        )
        nodes = Nodes(*joined(self.nodes, self.nodes))
        nodes.step[d + ONE] = 1  # it is no input, but an empty sum
        inputs = np.hstack([self.inputs, d + self.inputs])
        return Graph(nodes, Terms(*terms), inputs, d + self.outputs)

    def adjoint(self) -> "Graph":
        """Return the graph from the inputs, and then the outputs' adjoints, to their adjoints."""
        z, a, b, c = self.terms
        step = self.nodes.step
        bar = len(step)  # the adjoint of node k is node bar + k
        seeds = 2 * bar + np.arange(len(self.outputs))
        zeros = np.zeros_like(seeds)
        terms = joined(
            self.terms,
            [column[a != ONE] for column in (bar + a, bar + z, b, c)],
            [column[b != ONE] for column in (bar + b, bar + z, a, c)],
            (bar + self.outputs, seeds, zeros + ONE, np.ones(len(seeds))),
        )
        backward = 2 * step.max() + 1 - step, self.nodes.is_conjugated, np.full(bar, Form.FROM_A)
        nodes = Nodes(*joined(self.nodes, backward, (zeros, zeros > 0, zeros)))
        return Graph(nodes, Terms(*terms), np.hstack([self.inputs, seeds]), bar + self.inputs)

    def _needed(self) -> tuple[Bool[np.ndarray, " node"], list[int]]:
        """Return the nodes that the outputs depend on, and an order of their steps.

        A step comes as late as it can, directly before the first that needs it. So one part of the
        graph is finished, and its slots are free again, before the next begins.
        """
        z, a, b, _ = self.terms
        step = self.nodes.step
        is_needed = np.zeros(len(step), dtype=bool)
        is_needed[self.outputs] = True
        waits_for = {}
        for number, terms in reversed(list(enumerate(_grouped(step[z], step.max() + 1)))):
            terms = terms[is_needed[z[terms]]]
            factors = np.hstack([a[terms], b[terms]])
            is_needed[factors] = True
            waits_for[number] = np.flatnonzero(np.bincount(step[factors])).tolist()

        order = [0]

        def visit(number: int) -> None:
            if number not in order:
                for earlier in waits_for[number]:
                    visit(earlier)
                order.append(number)

        for number in np.unique(step[self.outputs]).tolist():
            visit(number)
        return is_needed, order[1:]

    def schedule(self) -> Schedule:
        z, a, b, c = self.terms
        step, is_conjugated, form = self.nodes
        is_needed, steps = self._needed()
        turn_of_step = np.full(step.max() + 1, -1)
        turn_of_step[steps] = np.arange(len(steps))
        turn = turn_of_step[step]

        # Within a step, equal operations follow each other, so the CPU can predict its branches.
        lengths = np.bincount(z, minlength=len(step))
        is_linear = np.bincount(z, b != ONE, minlength=len(step)) == 0
        form = np.where(is_linear & (form == Form.FROM_A), Form.LINEAR, form)
        nodes = np.flatnonzero(is_needed & (step > 0))
        nodes = nodes[np.lexsort([lengths[nodes], form[nodes], turn[nodes]])]
        position = np.full(len(step), -1)
        position[nodes] = np.arange(len(nodes))
        terms = np.flatnonzero(position[z] >= 0)
        terms = terms[np.argsort(position[z[terms]], kind="stable")]

        last_use = np.zeros(len(step), dtype=int)
        np.maximum.at(last_use, a[terms], turn[z[terms]])
        np.maximum.at(last_use, b[terms], turn[z[terms]])
        last_use[self.outputs] = len(steps)
        slot = np.zeros(len(step), dtype=int)
        slot[self.inputs] = 1 + np.arange(len(self.inputs))
        slot_count = 1 + len(self.inputs)
        free = np.zeros(0, dtype=int)
        finished = _grouped(last_use[nodes], len(steps) + 1)
        for made, dead in zip(_grouped(turn[nodes], len(steps) + 1), finished, strict=True):
            missing = max(len(made) - len(free), 0)
            free = np.hstack([free, slot_count + np.arange(missing)])
            slot_count += missing
            slot[nodes[made]] = free[: len(made)]
            free = np.sort(np.hstack([free[len(made) :], slot[nodes[dead]]]))

        return Schedule(
            operations=np.column_stack([slot, form, is_conjugated, lengths])[nodes].astype(
                np.int32
            ),
            factors=np.column_stack([slot[a[terms]], slot[b[terms]]]).astype(np.int32),
            coefficients=c[terms],
            outputs=slot[self.outputs].astype(np.int32),
            inputs=len(self.inputs),
            slots=slot_count,
        )
