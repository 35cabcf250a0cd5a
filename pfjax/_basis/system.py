"""The part of the differential equations that a request needs; both engines start from it.

At each weight there are real components. The derivative of one is a sum of dlog letters times
components of the weight below, and every function or master is a sum of components.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pfjax._basis import alphabet, stored
from pfjax._basis.stored import Table
from pfjax._kinematics.permutations import IDENTITY, ORDERINGS, compose, inverse, signature
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import PRODUCTION
from pfjax._types import Indices

WEIGHTS = range(5)


def family_sizes() -> dict[str, int]:
    return {
        name: len(masters) for name, masters in stored.document("index")["masters_odd_in"].items()
    }


def master_position(family: str, ordering: str) -> int:
    """Return the place of a family's first master among the masters of all orderings."""
    sizes = family_sizes()
    before = list(sizes.values())[: list(sizes).index(family)]
    return ORDERINGS.index(ordering) * sum(sizes.values()) + sum(before)


@dataclass(frozen=True)
class Request:
    """Complex outputs: these functions, or else orders 0 to 4 of a family.

    They come for one ordering after the other, each for Im tr5 > 0 at the permuted point.
    """

    functions: tuple[int, ...] = ()
    family: str = ""
    orderings: tuple[str, ...] = (IDENTITY,)
    region: Region = PRODUCTION

    @property
    def odd(self) -> np.ndarray:
        """Which outputs of one ordering change sign with tr5."""
        index = stored.document("index")
        if self.family:
            return np.tile(
                ["tr5" in roots for roots in index["masters_odd_in"][self.family]], len(WEIGHTS)
            )
        return np.array(["tr5" in index["functions"][k]["odd_in"] for k in self.functions])

    def _rows(self, ordering: str) -> Indices:
        if not self.family:
            count = len(stored.document("index")["functions"])
            return ORDERINGS.index(ordering) * count + np.array(self.functions, np.int64)
        masters = master_position(self.family, ordering) + np.arange(family_sizes()[self.family])
        count = len(ORDERINGS) * sum(family_sizes().values())
        return (np.array(WEIGHTS)[:, None] * count + masters).ravel()

    def outputs(self, channel: int) -> Table:
        """Return the real and imaginary parts at a point of this channel, taken to the first."""
        back = inverse(list(self.region.channels.values())[channel])
        rows = np.concatenate([self._rows(compose(back, ordering)) for ordering in self.orderings])
        flipped = np.concatenate(
            [self.odd & (signature(ordering) < 0) for ordering in self.orderings]
        )
        table = stored.table(self.region.archive, "masters" if self.family else "functions")
        return table.take((2 * rows[:, None] + np.arange(2)).ravel()).negated(flipped.repeat(2))


@dataclass(frozen=True)
class System:
    """All lists are by weight, and all columns count only what is needed."""

    components: list[Indices]  # positions in the full tables
    derivatives: list[Table]  # columns: components of the weight below
    letters: list[Indices]  # for each entry of `derivatives`, the number of its letter
    scalings: list[Table]  # derivatives by the logarithm of a common factor of the invariants
    outputs: Table  # columns: the components of all weights, one after the other


def full_sizes() -> list[int]:
    return [len(stored.words("system", f"values{w}")) for w in WEIGHTS]


@lru_cache(maxsize=32)
def system(request: Request, channel: int) -> System:
    outputs, sizes = request.outputs(channel), full_sizes()
    offsets, wanted = np.cumsum([0, *sizes]), np.unique(outputs.columns)
    components = [
        wanted[(wanted >= offsets[w]) & (wanted < offsets[w + 1])] - offsets[w] for w in WEIGHTS
    ]
    nothing = outputs.take([])
    derivatives, scalings, letters = [nothing] * 5, [nothing] * 5, [nothing.columns] * 5
    for w in reversed(WEIGHTS[1:]):
        rows = stored.table("system", f"derivative{w}").take(components[w])
        positions, lower = np.divmod(rows.columns, sizes[w - 1])
        needed = np.zeros(sizes[w - 1], dtype=bool)
        needed[lower] = needed[components[w - 1]] = needed[0] = True
        components[w - 1], place = np.flatnonzero(needed), np.cumsum(needed) - 1
        derivatives[w], letters[w] = (
            rows.with_columns(place[lower]),
            np.array(list(alphabet.emitted(request.region).LETTERS))[positions],
        )
        scaling = stored.table("system", f"scaling{w}").take(components[w])
        scalings[w] = scaling.with_columns(place[scaling.columns])
    kept = np.concatenate([offsets[w] + components[w] for w in WEIGHTS])
    outputs = outputs.with_columns(np.searchsorted(kept, outputs.columns))
    return System(components, derivatives, letters, scalings, outputs)
