"""Turn the exact equations that a request needs into the arrays that the kernel reads.

The channels need different letters and components. Their arrays are padded to the same shapes, so
that one compiled program works for all of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int, Shaped

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis import alphabet
from pfjax._basis.stored import Table
from pfjax._basis.system import Request, system
from pfjax._engine import closed_forms, pair_tables, rules, sensitivity
from pfjax._engine.closed_forms import FIRST_PART, PRIMITIVES
from pfjax._engine.equations import Equations, equations, split, with_partners
from pfjax._engine.exact import ExactMatrix
from pfjax._engine.pair_tables import PairIndices
from pfjax._engine.sensitivity import Sensitivity
from pfjax._kinematics.region import Region
from pfjax._machine import cache, sparse
from pfjax._machine.arrays import stacked
from pfjax._machine.native import sums as native
from pfjax._machine.native.sums import Terms
from pfjax._machine.sparse import Sums
from pfjax._types import Array, Indices, Numeric

_PADDING_LETTER = 1  # it is evaluated where a channel's list of letters is padded


@dataclass(frozen=True)
class Layout:
    """What is compiled into the kernel, and shared by all channels."""

    region: Region
    arithmetic: Arithmetic
    letters: tuple[int, ...]  # the numbers of all letters that any channel needs
    closed_letters: tuple[int, ...]  # those of weights 1 and 2, which only the estimate needs
    dilogarithms: tuple[int, ...]  # the functions F[2,i] that are needed, as i - 1

    @property
    def spurious(self) -> tuple[int, ...]:
        """The letters that change sign inside the region."""
        return tuple(k for k in self.letters if k in alphabet.emitted(self.region).SPURIOUS)

    @property
    def cancelling(self) -> tuple[int, ...]:
        """The letters whose terms can cancel, and the first letter, so that there is always one."""
        known = (self.letters[0], *alphabet.emitted(self.region).CANCELLING)
        return tuple(k for k in self.letters if k in known)

    @property
    def quantities(self) -> list[str]:
        """The names of the quantities that the letters and the closed forms are computed from."""
        closed = closed_forms.operands(self.region, self.dilogarithms)
        return alphabet.operands(self.region, self.letters) + closed


class Tables(NamedTuple):
    """What the kernel reads. The sums and the pairs have the plain or the native form.

    The comment on a sum names its operands, and after the arrow its result.
    """

    # The channel's letters, as indices into `Layout.letters`: first the regular, then the spurious.
    letters: Int[Array, "*channel letter"]
    spurious: Bool[Array, "*channel spurious_letter"]  # False where the spurious ones are padded
    closed: Sums  # primitives, primitives -> the components up to weight 2
    used2: Sums  # primitives, primitives -> c2, the components of weight 2 that weight 3 needs
    derivative3: Sums  # omega, c2 -> f
    partners: Sums  # c3 -> the partners; see `equations.with_partners`
    pairs: PairIndices
    derivative4: Sums  # P -> the change of c4
    scaling3: Sums  # c2 -> dc3/dL, for a factor exp(L) of all invariants
    scaling4: Sums  # c3 -> dc4/dL
    origin3: Shaped[Numeric, "*channel component3"]  # c3 at the region's origin
    origin4: Shaped[Numeric, "*channel component4"]
    outputs: Sums  # the components of all weights -> real parts, then imaginary parts
    sensitivity: Sensitivity


class Plan(NamedTuple):
    layout: Layout
    tables: Tables  # each array has a leading axis of channels

    def of_channel(self, position: int) -> Tables:
        """Return the tables of one channel, given its index among those of the plan."""
        return jax.tree.map(lambda array: array[position], self.tables)


def _indices_in(
    known: Int[np.ndarray, " known"], wanted: Int[np.ndarray, " *wanted"]
) -> Int[np.ndarray, " *wanted"]:
    """Return the index in `known` of each wanted number."""
    order = np.argsort(known)
    return order[np.searchsorted(known[order], wanted)]


def _closed_terms(layout: Layout, table: Table) -> Terms:
    """Return the terms of closed forms. A column of the table stands for two primitives."""
    computed = closed_forms.order(layout.region, layout.dilogarithms)
    row_of = np.zeros(PRIMITIVES, dtype=np.int64)
    row_of[computed] = np.arange(len(computed))
    first, second = np.divmod(table.columns, PRIMITIVES)
    coefficients = layout.arithmetic.constants(np.array(table.palette, dtype=object))[table.entries]
    # A primitive that is not computed is the imaginary part of a real function, and so is 0.
    coefficients = coefficients * np.isin(second, computed)
    return Terms(table.lengths, coefficients, [row_of[first], row_of[second]])


def _layout(
    region: Region, arithmetic: Arithmetic, systems: list[Equations]
) -> tuple[Layout, Indices, Indices]:
    """Return the layout, the numbers of all letters of each channel, and of the spurious ones.

    Both arrays are [channel, letter], padded with 0.
    """
    all_spurious = alphabet.emitted(region).SPURIOUS
    used = [np.append(split(s.derivative3)[1], split(s.derivative4)[1]) for s in systems]
    regular = stacked(*(np.setdiff1d(each, all_spurious) for each in used), dtype=np.int64)
    spurious = stacked(*(np.intersect1d(each, all_spurious) for each in used), dtype=np.int64)
    letters = np.hstack([regular, spurious])
    closed_letters = np.unique(
        np.concatenate([[_PADDING_LETTER], *(s.closed_letters for s in systems)])
    )
    # From FIRST_PART on, each function of weight 2 has two primitives: its real and imaginary part.
    primitives = np.concatenate([s.closed.columns % PRIMITIVES for s in systems])
    dilogarithms = np.unique((primitives[primitives >= FIRST_PART] - FIRST_PART) // 2)
    layout = Layout(
        region=region,
        arithmetic=arithmetic,
        letters=alphabet.ordered(region, np.union1d(letters[letters > 0], closed_letters)),
        closed_letters=tuple(closed_letters.tolist()),
        dilogarithms=tuple(dilogarithms.tolist()),
    )
    return layout, letters, spurious


@lru_cache(maxsize=48)
@cache.on_disk
def plan(
    request: Request, channels: tuple[int, ...], is_plain: bool, arithmetic: Arithmetic = DOUBLE
) -> Plan:
    """Return the tables in one of the two forms."""
    systems = [equations(request, channel) for channel in channels]
    partnered = list(map(with_partners, systems))
    layout, letters, spurious = _layout(request.region, arithmetic, systems)
    # The numbers of components after padding: up to weight 2, and of weight 3.
    closed_size = max(len(s.closed) for s in systems)
    size3 = max(1, *(s.sizes[3] for s in systems))

    def terms_of(matrix: ExactMatrix, *operands: Indices) -> Terms:
        return Terms(matrix.lengths, matrix.rounded(arithmetic), operands or [matrix.columns])

    def constants(by_channel: list[np.ndarray]) -> Numeric:
        return jax.tree.map(stacked, *map(arithmetic.constants, by_channel))

    def sums(by_channel: Iterable[Terms]) -> Sums:
        terms = list(by_channel)
        rows = max(1, *(len(of_channel.lengths) for of_channel in terms))
        if is_plain:
            return arithmetic.with_layout(sparse.build(terms, rows))
        return native.build(terms, rows)

    # Each channel's own indices become indices into the padded arrays.
    derivative3 = []
    entries4 = []
    outputs = []
    for s, weight4, own_letters in zip(systems, partnered, letters, strict=True):
        _, k, b = split(s.derivative3)
        derivative3.append(terms_of(s.derivative3, _indices_in(own_letters, k), b))

        _, k, b = split(weight4.derivative4)
        padded_b = np.where(b < s.sizes[3], b, b - s.sizes[3] + size3)  # the partners follow c3
        entries4.append((_indices_in(own_letters, k), padded_b))

        padded_row = np.concatenate(
            [
                np.arange(len(s.closed)),
                closed_size + np.arange(s.sizes[3]),
                closed_size + size3 + np.arange(s.sizes[4]),
            ]
        )
        outputs.append(terms_of(s.outputs, padded_row[s.outputs.columns]))

    pairs, pair_of_term = pair_tables.build(entries4, size3, is_plain)
    evaluated = np.where(letters > 0, letters, _PADDING_LETTER)
    tables = Tables(
        letters=_indices_in(np.array(layout.letters), evaluated).astype(np.int32),
        spurious=spurious > 0,
        closed=sums(_closed_terms(layout, s.closed) for s in systems),
        used2=sums(_closed_terms(layout, s.used2) for s in systems),
        derivative3=sums(derivative3),
        partners=sums(terms_of(each.partners) for each in partnered),
        pairs=pairs,
        derivative4=sums(map(terms_of, (each.derivative4 for each in partnered), pair_of_term)),
        scaling3=sums(terms_of(s.scaling3) for s in systems),
        scaling4=sums(terms_of(s.scaling4) for s in systems),
        origin3=constants([s.origin3 for s in systems]),
        origin4=constants([s.origin4 for s in systems]),
        outputs=sums(outputs),
        sensitivity=jax.tree.map(stacked, *map(sensitivity.of, systems, letters)),
    )
    if arithmetic == DOUBLE and not is_plain:
        tables = tables._replace(sensitivity=sensitivity.in_float32(tables.sensitivity))
    return Plan(layout, tables)


@lru_cache(maxsize=64)
@cache.on_disk
def _most_spurious(request: Request, channels: tuple[int, ...]) -> int:
    """Return the largest number of spurious letters that one of the channels integrates."""
    spurious = alphabet.emitted(request.region).SPURIOUS
    integrated = (np.concatenate(system(request, channel).letters[3:]) for channel in channels)
    return max(int(np.isin(spurious, letters).sum()) for letters in integrated)


def grid_for(
    request: Request,
    channels: tuple[int, ...],
    rule: str,
    tolerance: float,
    from_waypoints: bool = False,
) -> rules.Grid:
    """Choose the quadrature grid for a request; `rules.grid_for` explains the arguments."""
    if request.has_closed_forms:
        return rules.FOR_CLOSED_FORMS
    spurious = _most_spurious(request, channels)
    return rules.grid_for(rule, tolerance, spurious, from_waypoints, request.region.further_nodes)
