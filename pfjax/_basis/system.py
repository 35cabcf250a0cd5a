"""The part of the differential equations that a request needs; both engines start from it.

At each weight there are real components. The derivative of one is a sum of dlog letters times
components of the weight below, and every function or master is a sum of components.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from jaxtyping import Bool

from pfjax._basis import alphabet, stored
from pfjax._basis.stored import Table
from pfjax._kinematics.permutations import IDENTITY, ORDERINGS, compose, inverse, signature
from pfjax._kinematics.region import Region
from pfjax._kinematics.regions import PRODUCTION
from pfjax._types import Indices

WEIGHTS = range(5)


def family_sizes() -> dict[str, int]:
    """Return the number of masters in each family."""
    return {
        name: len(masters) for name, masters in stored.document("index")["masters_odd_in"].items()
    }


def master_position(family: str, ordering: str) -> int:
    """Return the index of a family's first master among the masters of all orderings."""
    sizes = family_sizes()
    before = list(sizes.values())[: list(sizes).index(family)]
    return ORDERINGS.index(ordering) * sum(sizes.values()) + sum(before)


@dataclass(frozen=True)
class Request:
    """The complex outputs that an engine is to compute: functions, or else a family of masters.

    `functions` are indices among all 856. A family gives the orders 0 to 4 in eps of each master.
    The outputs come for one ordering after the other, each with Im tr5 > 0 at the permuted point.
    """

    functions: tuple[int, ...] = ()
    family: str = ""
    orderings: tuple[str, ...] = (IDENTITY,)
    region: Region = PRODUCTION

    @property
    def odd(self) -> Bool[np.ndarray, " output"]:
        """Which outputs of one ordering change sign with tr5."""
        index = stored.document("index")
        if self.family:
            return np.tile(
                ["tr5" in roots for roots in index["masters_odd_in"][self.family]], len(WEIGHTS)
            )
        return np.array(["tr5" in index["functions"][k]["odd_in"] for k in self.functions])

    @property
    def has_closed_forms(self) -> bool:
        """Whether all outputs are functions of weights 1 and 2, which need no integration."""
        known = stored.document("index")["functions"]
        return not self.family and all(known[k]["weight"] <= 2 for k in self.functions)

    def _rows(self, ordering: str) -> Indices:
        """Return the index of each output of one ordering among all that are stored."""
        if not self.family:
            count = len(stored.document("index")["functions"])
            return ORDERINGS.index(ordering) * count + np.array(self.functions, np.int64)
        masters = master_position(self.family, ordering) + np.arange(family_sizes()[self.family])
        count = len(ORDERINGS) * sum(family_sizes().values())
        return (np.array(WEIGHTS)[:, None] * count + masters).ravel()

    def outputs(self, channel: int) -> Table:
        """Return the outputs at a point of this channel, as sums of components.

        The components are those at the point's image in the first channel. The rows are the real
        and the imaginary part of one output after the other.
        """
        back = inverse(list(self.region.channels.values())[channel])
        rows = np.concatenate([self._rows(compose(back, ordering)) for ordering in self.orderings])
        flipped = np.concatenate(
            [self.odd & (signature(ordering) < 0) for ordering in self.orderings]
        )
        table = stored.table(self.region.archive, "masters" if self.family else "functions")
        return table.take((2 * rows[:, None] + np.arange(2)).ravel()).negated(flipped.repeat(2))


@dataclass(frozen=True)
class System:
    """The equations of the components that a request needs.

    Each list has one item for each weight, and the columns count only the needed components.
    """

    components: list[Indices]  # their indices in the full tables
    derivatives: list[Table]  # columns: components of the weight below
    letters: list[Indices]  # for each entry of `derivatives`, the number of its letter
    scalings: list[Table]  # derivatives by the logarithm of a common factor of the invariants
    outputs: Table  # columns: the components of all weights, one after the other


def full_sizes() -> list[int]:
    """Return the number of components at each weight, when nothing is left out."""
    return [len(stored.words("system", f"values{w}")) for w in WEIGHTS]


@lru_cache(maxsize=32)
def system(request: Request, channel: int) -> System:
    """Collect the components in the outputs, and all those that their derivatives contain."""
    outputs = request.outputs(channel)
    sizes = full_sizes()
    offsets = np.cumsum([0, *sizes])
    wanted = np.unique(outputs.columns)
    components = [
        wanted[(wanted >= offsets[w]) & (wanted < offsets[w + 1])] - offsets[w] for w in WEIGHTS
    ]
    letter_numbers = np.array(list(alphabet.emitted(request.region).LETTERS))
    empty = outputs.take([])
    derivatives = [empty] * len(WEIGHTS)
    scalings = [empty] * len(WEIGHTS)
    letters = [empty.columns] * len(WEIGHTS)
    for w in reversed(WEIGHTS[1:]):
        derivative = stored.table("system", f"derivative{w}").take(components[w])
        letter, lower = np.divmod(derivative.columns, sizes[w - 1])
        is_needed = np.zeros(sizes[w - 1], dtype=bool)
        is_needed[lower] = True
        is_needed[components[w - 1]] = True
        is_needed[0] = True  # so that no weight is empty
        components[w - 1] = np.flatnonzero(is_needed)
        new_index = np.cumsum(is_needed) - 1
        derivatives[w] = derivative.with_columns(new_index[lower])
        letters[w] = letter_numbers[letter]
        scaling = stored.table("system", f"scaling{w}").take(components[w])
        scalings[w] = scaling.with_columns(new_index[scaling.columns])
    kept = np.concatenate([offsets[w] + components[w] for w in WEIGHTS])
    outputs = outputs.with_columns(np.searchsorted(kept, outputs.columns))
    return System(components, derivatives, letters, scalings, outputs)
