"""The generated tables, read when first needed. `docs/architecture.md` has their formats."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfjax._kinematics.region import Region
from pfjax._types import Indices


@dataclass(frozen=True)
class Table:
    """A sparse matrix of exact rationals, row after row; `entries` point into `palette`."""

    lengths: Indices
    columns: Indices
    entries: Indices
    palette: tuple[Fraction, ...]

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def floats(self) -> NDArray[np.float64]:
        return np.array(self.palette, dtype=float)[self.entries]

    def take(self, rows: ArrayLike) -> "Table":
        chosen = np.asarray(rows, dtype=np.int64)
        lengths = self.lengths[chosen]
        shift = np.cumsum(self.lengths)[chosen] - np.cumsum(lengths)
        where = np.repeat(shift, lengths) + np.arange(lengths.sum())
        return Table(lengths, self.columns[where], self.entries[where], self.palette)

    def with_columns(self, columns: Indices) -> "Table":
        return replace(self, columns=columns)

    def negated(self, rows: NDArray[np.bool_]) -> "Table":
        """Return the table with the signs of these rows changed."""
        if not rows.any():
            return self
        entries = self.entries + len(self.palette) * rows[self.rows]
        return replace(self, entries=entries, palette=(*self.palette, *(-c for c in self.palette)))

    def row(self, number: int) -> dict[int, Fraction]:
        single = self.take([number])
        return {
            int(k): self.palette[e] for k, e in zip(single.columns, single.entries, strict=True)
        }


@cache
def document(name: str) -> Any:
    return json.loads((files("pfjax.generated") / f"{name}.json").read_text())


def array(archive: str, name: str) -> NDArray[Any]:
    with (files("pfjax.generated") / f"{archive}.npz").open("rb") as file, np.load(file) as data:
        return data[name]


@cache
def words(archive: str, name: str) -> list[str]:
    return array(archive, name).tobytes().decode().split()


@cache
def table(archive: str, name: str) -> Table:
    lengths, steps, entries = (
        array(archive, f"{name}.{part}").astype(np.int64)
        for part in ("lengths", "steps", "entries")
    )
    palette = tuple(map(Fraction, words(archive, f"{name}.palette")))
    return Table(lengths, np.cumsum(steps), entries, palette)


def base_values(region: Region, weight: int, components: Indices) -> list[Fraction]:
    """Return components at a region's origin."""
    digits, unit = words(region.archive, f"values{weight}"), 10 ** document("index")["decimals"]
    return [Fraction(int(digits[k]), unit) for k in components]


@cache
def waypoints(region: Region) -> NDArray[np.float64]:
    """Return the coordinates [point, 6] of further points that a path may start from."""
    return np.array(document("waypoints")[region.name]) / document("waypoints")["unit"]
