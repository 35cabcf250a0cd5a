"""Turn the equations that a request needs into arrays of fixed shape."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pfjax._basis import alphabet, stored
from pfjax._basis.stored import Indices, Table
from pfjax._basis.system import WEIGHTS, Request, System, full_sizes, system
from pfjax._double import closed_forms, rules, sparse
from pfjax._double.closed_forms import FIRST_PART, PRIMITIVES
from pfjax._double.sparse import Sparse, Terms
from pfjax.generated.integrands import CANCELLING, SPURIOUS

_SAMPLES = 3


@dataclass(frozen=True)
class Layout:
    """What is compiled into the kernel, and shared by all channels."""

    letters: tuple[int, ...]
    closed_letters: tuple[int, ...]  # those of weights 1 and 2, which only the estimate needs
    dilogarithms: tuple[int, ...]

    @property
    def cancelling(self) -> tuple[int, ...]:
        """The letters whose margins are watched; the first stands in, so that there is one."""
        return tuple(k for k in self.letters if k in CANCELLING or k == self.letters[0])

    @property
    def quantities(self) -> list[str]:
        return alphabet.operands(self.letters) + closed_forms.operands(self.dilogarithms)


class Tables(NamedTuple):
    """What the kernel reads; each array has a leading axis of channels."""

    letters: Any  # the channel's own, as positions in `Layout.letters`
    spurious: Any  # the last so many of them are the ones that change sign; 0 marks a stand-in
    closed: Sparse  # primitives, primitives -> components up to weight 2
    integrand2: Sparse  # the same -> those that the weight-3 integrands use
    integrand3: Sparse  # letters, weight 2 -> derivatives of weight 3
    pairs: Any  # the products of a letter and a weight-3 component that weight 4 needs
    broad: Any  # the letters with many partners, which go through a matrix product
    in_product: Any  # where the first pairs, which are theirs, are in that product
    top: Sparse  # their integrals -> weight 4
    scaling3: Sparse
    scaling4: Sparse
    base3: Any
    base4: Any
    outputs: Sparse  # components of all weights -> real parts, then imaginary parts
    # For the error estimate:
    squares: Any  # [output, cause]: squared coefficients of each cause in `estimate.errors`
    pooled: Any  # the same, summed over the letters
    sketches: Any  # [letter, sample, component]: random mixes of what it multiplies
    sketches3: Any  # the same for weight 3
    coupling: Any  # [letter, letter]: what weight 3 passes on to weight 4 of each error, squared


def _padded(arrays: list[Any], kind: Any = np.float64) -> Any:
    shape = np.maximum(np.max([np.shape(array) for array in arrays], axis=0), 1)
    return np.array([np.pad(a, [(0, n) for n in shape - np.shape(a)]) for a in arrays], dtype=kind)


def _places(known: Indices, wanted: Indices) -> Indices:
    order = np.argsort(known)
    return order[np.searchsorted(known[order], wanted)]


def _sums(tables: list[Table], *operands: list[Indices]) -> Sparse:
    columns = operands or ([table.columns for table in tables],)
    terms = [Terms(t.lengths, t.floats, own) for t, *own in zip(tables, *columns, strict=True)]
    return sparse.build(terms, max(1, *map(len, tables)))


def _closed(needed: System) -> Table:
    offsets = np.cumsum([0, *full_sizes()])
    rows = np.concatenate([offsets[w] + needed.components[w] for w in range(3)])
    return stored.table("system", "closed").take(rows)


def _products(tables: list[Table], dilogarithms: tuple[int, ...]) -> Sparse:
    order, place = closed_forms.order(dilogarithms), np.zeros(PRIMITIVES, dtype=np.int64)
    place[order] = np.arange(len(order))
    first, second = zip(*(np.divmod(table.columns, PRIMITIVES) for table in tables), strict=True)
    terms = [  # a primitive that is left out is the imaginary part of a real function
        Terms(t.lengths, t.floats * np.isin(b, order), [place[a], place[b]])
        for t, a, b in zip(tables, first, second, strict=True)
    ]
    return sparse.build(terms, max(1, *map(len, tables)))


def _squares(needed: System, closed: Table, third: Indices, letters: Indices, count: int) -> Any:
    sizes = [len(own) for own in needed.components]
    top, low = needed.derivatives[4], sum(sizes[:3])
    squares = np.zeros((sum(sizes), 5 + 2 * count))
    weight = np.repeat(WEIGHTS, sizes)
    squares[np.arange(low), weight[:low]] = np.bincount(closed.rows, closed.floats**2, low)
    squares[weight == 3, 3] = 1
    np.add.at(squares, (sum(sizes[:4]) + top.rows, 4 + letters), top.floats**2)
    own = needed.derivatives[3]
    np.add.at(squares, (low + own.rows, 4 + count + third), own.floats**2)
    scaling = needed.scalings[4]
    squares[weight == 4, -1] = np.bincount(scaling.rows, scaling.floats**2, sizes[4])
    outputs = needed.outputs
    total = np.zeros((len(outputs) // 2, 5 + 2 * count))
    np.add.at(total, outputs.rows // 2, outputs.floats[:, None] ** 2 * squares[outputs.columns])
    return total


def _sketches(needed: System, numbers: Indices, weight: int) -> Any:
    top, generator = needed.derivatives[weight], np.random.default_rng(0)
    found = np.zeros((len(numbers), _SAMPLES, len(needed.components[weight - 1])))
    for sketch, number in zip(found, numbers, strict=True):
        own = needed.letters[weight] == number
        rows, coefficients = top.rows[own], top.floats[own]
        norms = np.bincount(rows, coefficients**2, len(top))
        for sample in sketch:
            mix = generator.normal(size=len(top))[rows] / np.sqrt(
                norms[rows] * np.count_nonzero(norms) * _SAMPLES
            )
            np.add.at(sample, top.columns[own], mix * coefficients)
    return found


def _pairs(keys: list[Indices], components: int) -> tuple[Any, Any, Any, list[Indices]]:
    """Return `pairs`, `broad` and `in_product`, and the place of each key among the pairs."""
    first, second, broad, in_product = [], [], [], []
    for own in map(np.unique, keys):
        letter, component = np.divmod(own, components)
        many = np.bincount(letter)[letter] > components / 7
        rows, row = np.unique(letter[many], return_inverse=True)
        first.append(own[many])
        second.append(own[~many])
        broad.append(rows)
        in_product.append(row * components + component[many])
    left, right = _padded(first, np.int32), _padded(second, np.int32)
    places = [
        np.where(np.isin(own, a), np.searchsorted(a, own), left.shape[1] + np.searchsorted(b, own))
        for own, a, b in zip(keys, first, second, strict=True)
    ]
    return np.hstack([left, right]), _padded(broad, np.int32), _padded(in_product, np.int32), places


@lru_cache(maxsize=16)
def plan(request: Request, channels: tuple[int, ...]) -> tuple[Layout, Tables]:
    systems = [system(request, channel) for channel in channels]
    used = [np.concatenate(s.letters[3:]) for s in systems]
    regular, spurious = (
        _padded([pick(numbers, SPURIOUS) for numbers in used], np.int64)
        for pick in (np.setdiff1d, np.intersect1d)
    )
    own = np.hstack([regular, spurious])
    evaluated = np.maximum(own, 1)  # W1 stands in at the empty places
    closed_letters = np.unique(np.concatenate([[1], *(k for s in systems for k in s.letters[1:3])]))
    closed = list(map(_closed, systems))
    parts = np.unique(np.concatenate([table.columns % PRIMITIVES for table in closed]))
    layout = Layout(
        alphabet.ordered(np.union1d(evaluated, closed_letters)),
        tuple(closed_letters.tolist()),
        tuple(np.unique((parts[parts >= FIRST_PART] - FIRST_PART) // 2).tolist()),
    )
    letters = {
        w: [_places(k, s.letters[w]) for k, s in zip(own, systems, strict=True)] for w in (3, 4)
    }
    low, size3 = max(map(len, closed)), max(1, *(len(s.components[3]) for s in systems))
    used2, columns3, scaling3, outputs, positions = [], [], [], [], []
    for s, table in zip(systems, closed, strict=True):
        sizes = [len(c) for c in s.components]
        lower, columns = np.unique(s.derivatives[3].columns, return_inverse=True)
        used2.append(table.take(sum(sizes[:2]) + lower))
        columns3.append(columns)
        scaling3.append(s.scalings[3].with_columns(np.searchsorted(lower, s.scalings[3].columns)))
        outputs.append(s.outputs.take(np.arange(len(s.outputs)).reshape(-1, 2).T.ravel()))
        place = [
            np.arange(len(table)),
            low + np.arange(sizes[3]),
            low + size3 + np.arange(sizes[4]),
        ]
        positions.append(np.concatenate(place)[outputs[-1].columns])

    keys = [k * size3 + s.derivatives[4].columns for k, s in zip(letters[4], systems, strict=True)]
    pairs, broad, in_product, columns4 = _pairs(keys, size3)

    def base(weight: int) -> Any:
        return _padded(
            [np.array(stored.base_values(weight, s.components[weight]), float) for s in systems]
        )

    count = own.shape[1]
    sketches = _padded([_sketches(s, k, 4) for s, k in zip(systems, own, strict=True)])
    third = np.zeros((len(systems), size3, count))
    for target, s, numbers in zip(third, systems, letters[3], strict=True):
        np.add.at(target, (s.derivatives[3].rows, numbers), s.derivatives[3].floats ** 2)
    entries = zip(systems, closed, letters[3], letters[4], strict=True)
    squares = np.array([_squares(*entry, count) for entry in entries])
    return layout, Tables(
        letters=_padded(
            [[layout.letters.index(k) for k in numbers] for numbers in evaluated], np.int32
        ),
        spurious=spurious > 0,
        closed=_products(closed, layout.dilogarithms),
        integrand2=_products(used2, layout.dilogarithms),
        integrand3=_sums([s.derivatives[3] for s in systems], letters[3], columns3),
        pairs=pairs,
        broad=broad,
        in_product=in_product,
        top=_sums([s.derivatives[4] for s in systems], columns4),
        scaling3=_sums(scaling3),
        scaling4=_sums([s.scalings[4] for s in systems]),
        base3=base(3),
        base4=base(4),
        outputs=_sums(outputs, positions),
        squares=squares,
        pooled=np.add.reduceat(squares, [0, 1, 2, 3, 4, 4 + count, 4 + 2 * count], axis=2),
        sketches=sketches,
        coupling=np.einsum("ckb,cbl->ckl", (sketches**2).sum(axis=2), third),
        sketches3=_padded(
            [
                _sketches(s, k, 3)[..., np.unique(s.derivatives[3].columns)]
                for s, k in zip(systems, own, strict=True)
            ]
        ),
    )


def grid_for(
    request: Request, channels: tuple[int, ...], rule: str, tolerance: float
) -> rules.Grid:
    spurious = plan(request, channels)[1].spurious.sum(axis=1).max()
    return rules.grid_for(rule, tolerance, mild=bool(spurious <= 4))
