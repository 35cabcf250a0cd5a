"""Turn the equations that a request needs into arrays of fixed shape."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from pfjax._arithmetic.double import DOUBLE
from pfjax._arithmetic.interface import Arithmetic
from pfjax._basis import alphabet
from pfjax._basis.stored import Table
from pfjax._basis.system import Request, system
from pfjax._engine import closed_forms, rules, sensitivity
from pfjax._engine.closed_forms import FIRST_PART, PRIMITIVES
from pfjax._engine.equations import Equations, equations, split, thinned
from pfjax._engine.exact import ExactMatrix
from pfjax._engine.rules import PROBES
from pfjax._engine.sensitivity import Sensitivity
from pfjax._kinematics.region import Region
from pfjax._machine import sparse
from pfjax._machine.sparse import Terms
from pfjax._types import Indices

_STAND_IN = 1  # the letter that is evaluated at the empty places of a channel
_BROAD = 1 / 7  # a letter paired with a larger part of the components joins the matrix product


@dataclass(frozen=True)
class Layout:
    """What is compiled into the kernel, and shared by all channels."""

    region: Region
    arithmetic: Arithmetic
    letters: tuple[int, ...]
    closed_letters: tuple[int, ...]  # those of weights 1 and 2, which only the estimate needs
    dilogarithms: tuple[int, ...]

    @property
    def spurious(self) -> tuple[int, ...]:
        """The letters that change sign inside the region."""
        return tuple(k for k in self.letters if k in alphabet.emitted(self.region).SPURIOUS)

    @property
    def cancelling(self) -> tuple[int, ...]:
        """The letters whose margins are watched; the first stands in, so that there is one."""
        known = (self.letters[0], *alphabet.emitted(self.region).CANCELLING)
        return tuple(k for k in self.letters if k in known)

    @property
    def quantities(self) -> list[str]:
        closed = closed_forms.operands(self.region, self.dilogarithms)
        return alphabet.operands(self.region, self.letters) + closed


class PairIndices(NamedTuple):
    """The pair integrals P_kb that weight 4 needs; b counts c3, and then the partners."""

    letter: Any  # k
    component: Any  # b
    broad: Any  # the letters that go through the matrix product; their pairs come first
    in_product: Any  # where those are in the product [component, broad letter or probe]


class Tables(NamedTuple):
    """What the kernel reads. The sums are `sparse.Sparse` for JAX, and `sparse.Plain` for NumPy."""

    letters: Any  # the channel's own, as positions in `Layout.letters`
    spurious: Any  # the last so many of them change sign, unless this marks a stand-in by 0
    closed: Any  # primitives, primitives -> the components up to weight 2
    used2: Any  # the same -> c2
    derivative3: Any  # omega, c2 -> f
    partners: Any  # c3 -> the sums of them that letters of low rank multiply
    pairs: PairIndices
    derivative4: Any  # P -> the change of weight 4
    scaling3: Any
    scaling4: Any
    origin3: Any
    origin4: Any
    outputs: Any  # the components of all weights -> real parts, then imaginary parts
    sensitivity: Sensitivity


class Plan(NamedTuple):
    layout: Layout
    tables: Tables  # for JAX, each array has a leading axis of channels

    def of_channel(self, position: int) -> Tables:
        return jax.tree.map(lambda array: array[position], self.tables)


def _padded(arrays: list[Any], kind: Any = None) -> Any:
    shape = np.maximum(np.max([np.shape(array) for array in arrays], axis=0), 1)
    return np.array([np.pad(a, [(0, n) for n in shape - np.shape(a)]) for a in arrays], dtype=kind)


def _places(known: Indices, wanted: Indices) -> Indices:
    order = np.argsort(known)
    return order[np.searchsorted(known[order], wanted)]


def _closed_terms(layout: Layout, table: Table) -> Terms:
    order = closed_forms.order(layout.region, layout.dilogarithms)
    place = np.zeros(PRIMITIVES, dtype=np.int64)
    place[order] = np.arange(len(order))
    a, b = np.divmod(table.columns, PRIMITIVES)
    # A primitive that is left out is the imaginary part of a real function.
    exact = layout.arithmetic.constants(np.array(table.palette, dtype=object))[table.entries]
    return Terms(table.lengths, exact * np.isin(b, order), [place[a], place[b]])


def _layout(
    region: Region, arithmetic: Arithmetic, systems: list[Equations]
) -> tuple[Layout, Indices, Indices]:
    """Also return each channel's letters, with 0 at empty places, and the spurious among them."""
    used = [np.append(split(s.derivative3)[1], split(s.derivative4)[1]) for s in systems]
    regular, spurious = (
        _padded([pick(numbers, alphabet.emitted(region).SPURIOUS) for numbers in used], np.int64)
        for pick in (np.setdiff1d, np.intersect1d)
    )
    letters = np.hstack([regular, spurious])
    closed_letters = np.unique(np.concatenate([[_STAND_IN], *(s.closed_letters for s in systems)]))
    parts = np.concatenate([s.closed.columns % PRIMITIVES for s in systems])
    layout = Layout(
        region,
        arithmetic,
        alphabet.ordered(region, np.union1d(letters[letters > 0], closed_letters)),
        tuple(closed_letters.tolist()),
        tuple(np.unique((parts[parts >= FIRST_PART] - FIRST_PART) // 2).tolist()),
    )
    return layout, letters, spurious


def _pairs(entries: list[tuple[Indices, Indices]], size3: int) -> tuple[PairIndices, list[Indices]]:
    """Also return the place among the pairs of each channel's (letter, component) entries."""
    width = 1 + max(int(letter.max(initial=0)) for letter, _ in entries)
    first, second, broad, places = [], [], [], []
    for letter, component in entries:
        keys, place = np.unique(component * width + letter, return_inverse=True)
        plain = keys // width < size3
        many = plain & (np.bincount(keys % width, plain)[keys % width] > _BROAD * size3)
        first.append(keys[many])
        second.append(keys[~many])
        broad.append(np.unique(keys[many] % width))
        places.append((many[place], np.where(many, np.cumsum(many), np.cumsum(~many))[place] - 1))
    left, right, rows = _padded(first, int), _padded(second, int), _padded(broad, int)
    in_product = [
        keys // width * (rows.shape[1] + PROBES) + np.searchsorted(letters, keys % width)
        for keys, letters in zip(first, broad, strict=True)
    ]
    component, letter = np.divmod(np.hstack([left, right]), width)
    arrays = letter, component, rows, _padded(in_product)
    pairs = PairIndices(*(array.astype(np.int32) for array in arrays))
    return pairs, [np.where(many, place, left.shape[1] + place) for many, place in places]


def _plan(
    request: Request, channels: tuple[int, ...], arithmetic: Arithmetic, build: Callable[..., Any]
) -> Plan:
    systems = [equations(request, channel) for channel in channels]
    layout, letters, spurious = _layout(request.region, arithmetic, systems)
    low, size3 = max(len(s.closed) for s in systems), max(1, *(s.sizes[3] for s in systems))

    def terms_of(matrix: ExactMatrix, *operands: Indices) -> Terms:
        return Terms(matrix.lengths, matrix.rounded(arithmetic), operands or [matrix.columns])

    def stacked(values: list[np.ndarray]) -> Any:
        return jax.tree.map(
            lambda *arrays: _padded(list(arrays)), *map(arithmetic.constants, values)
        )

    def sums(terms: Iterable[Terms]) -> Any:
        terms = list(terms)
        rows = max(1, *(len(of_channel.lengths) for of_channel in terms))
        return arithmetic.laid_out(build(terms, rows))

    thin, derivative3, entries, outputs = list(map(thinned, systems)), [], [], []
    for s, fewer, numbers in zip(systems, thin, letters, strict=True):
        _, k, b = split(s.derivative3)
        derivative3.append(terms_of(s.derivative3, _places(numbers, k), b))
        _, k, b = split(fewer.derivative4)
        entries.append((_places(numbers, k), np.where(b < s.sizes[3], b, b - s.sizes[3] + size3)))
        starts = zip((0, low, low + size3), (len(s.closed), *s.sizes[3:]), strict=True)
        place = np.concatenate([start + np.arange(size) for start, size in starts])
        outputs.append(terms_of(s.outputs, place[s.outputs.columns]))
    pairs, columns = _pairs(entries, size3)
    evaluated = np.where(letters > 0, letters, _STAND_IN)
    return Plan(
        layout,
        Tables(
            letters=_places(np.array(layout.letters), evaluated).astype(np.int32),
            spurious=spurious > 0,
            closed=sums(_closed_terms(layout, s.closed) for s in systems),
            used2=sums(_closed_terms(layout, s.used2) for s in systems),
            derivative3=sums(derivative3),
            partners=sums(terms_of(fewer.partners) for fewer in thin),
            pairs=pairs,
            derivative4=sums(map(terms_of, (fewer.derivative4 for fewer in thin), columns)),
            scaling3=sums(terms_of(s.scaling3) for s in systems),
            scaling4=sums(terms_of(s.scaling4) for s in systems),
            origin3=stacked([s.origin3 for s in systems]),
            origin4=stacked([s.origin4 for s in systems]),
            outputs=sums(outputs),
            sensitivity=jax.tree.map(
                lambda *arrays: _padded(list(arrays)), *map(sensitivity.of, systems, letters)
            ),
        ),
    )


@lru_cache(maxsize=16)
def plan(
    request: Request,
    channels: tuple[int, ...],
    gpu_layout: bool = False,
    arithmetic: Arithmetic = DOUBLE,
) -> Plan:
    """Return the tables for JAX. The channels' have the same shapes, and so share a program."""
    return _plan(request, channels, arithmetic, partial(sparse.build, gpu_layout=gpu_layout))


@lru_cache(maxsize=32)
def plain_plan(request: Request, channel: int, arithmetic: Arithmetic = DOUBLE) -> Plan:
    """Return one channel's tables for NumPy."""
    layout, tables = _plan(
        request, (channel,), arithmetic, lambda terms, rows: sparse.plain(terms[0], rows)
    )

    def is_sum(item: object) -> bool:
        return isinstance(item, sparse.Plain)

    return Plan(layout, jax.tree.map(lambda a: a if is_sum(a) else a[0], tables, is_leaf=is_sum))


@lru_cache(maxsize=64)
def _most_spurious(request: Request, channels: tuple[int, ...]) -> int:
    spurious = alphabet.emitted(request.region).SPURIOUS
    integrated = (np.concatenate(system(request, channel).letters[3:]) for channel in channels)
    return max(int(np.isin(spurious, letters).sum()) for letters in integrated)


def grid_for(
    request: Request, channels: tuple[int, ...], rule: str, tolerance: float, near: bool = False
) -> rules.Grid:
    spurious = _most_spurious(request, channels)
    return rules.grid_for(rule, tolerance, spurious, near, request.region.further_nodes)
