"""The generated tables, read when first needed. `docs/architecture.md` has their formats."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from pfjax._kinematics.region import Region
from pfjax._types import Indices


@dataclass(frozen=True)
class Table:
    """A sparse matrix of exact rationals, stored row after row."""

    lengths: Indices  # [row]: its number of entries
    columns: Indices  # [entry]
    entries: Indices  # [entry]: the index of its value in `palette`
    palette: tuple[Fraction, ...]  # the different values

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def floats(self) -> Float[np.ndarray, " entry"]:
        """The value of each entry, rounded."""
        return np.array(self.palette, dtype=float)[self.entries]

    def take(self, rows: ArrayLike) -> "Table":
        """Return the table of these rows."""
        chosen = np.asarray(rows, dtype=np.int64)
        lengths = self.lengths[chosen]
        # How far the entries of each chosen row move toward the start.
        shift = np.cumsum(self.lengths)[chosen] - np.cumsum(lengths)
        where = np.repeat(shift, lengths) + np.arange(lengths.sum())
        return Table(lengths, self.columns[where], self.entries[where], self.palette)

    def with_columns(self, columns: Int[np.ndarray, " entry"]) -> "Table":
        """Return the table with a new column for each entry."""
        return replace(self, columns=columns)

    def negated(self, rows: Bool[np.ndarray, " row"]) -> "Table":
        """Return the table with the signs of these rows changed."""
        if not rows.any():
            return self
        entries = self.entries + len(self.palette) * rows[self.rows]
        return replace(self, entries=entries, palette=(*self.palette, *(-c for c in self.palette)))

    def row(self, number: int) -> dict[int, Fraction]:
        """Return one row as `{column: value}`."""
        single = self.take([number])
        return {
            int(k): self.palette[e] for k, e in zip(single.columns, single.entries, strict=True)
        }


@cache
def document(name: str) -> Any:
    """Return the content of `generated/<name>.json`."""
    return json.loads((files("pfjax.generated") / f"{name}.json").read_text())


def array(archive: str, name: str) -> np.ndarray:
    """Return one array of `generated/<archive>.npz`."""
    with (files("pfjax.generated") / f"{archive}.npz").open("rb") as file, np.load(file) as data:
        return data[name]


@cache
def words(archive: str, name: str) -> list[str]:
    """Return the words of a text that is stored as an array of bytes."""
    return array(archive, name).tobytes().decode().split()


@cache
def table(archive: str, name: str) -> Table:
    """Return a sparse table. Its columns are stored as the steps between successive ones."""
    lengths, steps, entries = (
        array(archive, f"{name}.{part}").astype(np.int64)
        for part in ("lengths", "steps", "entries")
    )
    palette = tuple(map(Fraction, words(archive, f"{name}.palette")))
    return Table(lengths, np.cumsum(steps), entries, palette)


def base_values(
    region: Region, weight: int, components: Int[np.ndarray, " component"]
) -> list[Fraction]:
    """Return the values of these components of one weight at a region's origin."""
    digits = words(region.archive, f"values{weight}")
    unit = 10 ** document("index")["decimals"]
    return [Fraction(int(digits[k]), unit) for k in components]


@cache
def waypoints(region: Region) -> Float[np.ndarray, "waypoint 6"]:
    """Return the coordinates of the points, beside the origin, that a path may start from."""
    return np.array(document("waypoints")[region.name]) / document("waypoints")["unit"]
