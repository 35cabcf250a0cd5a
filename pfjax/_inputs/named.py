"""Points that carry their columns' names: data frames, mappings and records."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfjax._errors import InputError, warn
from pfjax._inputs import column_names
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._types import ArrayInput

Columns = list[tuple[str, Any]]

_COMPONENTS = {"e": 0, "energy": 0, "t": 0, "px": 1, "x": 1, "py": 2, "y": 2, "pz": 3, "z": 3}


def _of_rows(rows: Sequence[Any]) -> Columns | None:
    """Return the columns of a list of records, each of which may have its own order."""
    named_rows = [None if type(row) in (float, int, str) else _columns_of(row) for row in rows]
    records = [dict(row) for row in named_rows if row is not None]
    if not records:
        return None
    if len(records) < len(rows) or any(record.keys() != records[0].keys() for record in records):
        raise InputError("the rows do not all have the same named columns")
    return [(name, [record[name] for record in records]) for name, _ in named_rows[0] or ()]


def _columns_of(table: ArrayInput) -> Columns | None:
    """Return each name with its column, or None for something without names."""
    if isinstance(table, Mapping):
        return [(str(name), table[name]) for name in table]
    if hasattr(table, "_asdict"):
        return list(table._asdict().items())
    if type(table) in (list, tuple):
        return _of_rows(table)
    if hasattr(table, "coords") and hasattr(table, "dims") and table.dims:  # xarray
        names = table.coords[table.dims[-1]].values
        labelled = [(name, table[..., k]) for k, name in enumerate(names)]
    elif hasattr(table, "iloc"):  # pandas: a frame or one row, whose names may repeat
        rows = (slice(None),) * (table.ndim - 1)
        labelled = [(name, table.iloc[(*rows, k)]) for k, name in enumerate(table.axes[-1])]
    else:  # NumPy and Astropy, Arrow, Awkward, Polars
        options = [getattr(getattr(table, "dtype", None), "names", None)]
        options += [
            getattr(table, attribute, None) for attribute in ("column_names", "fields", "columns")
        ]
        labelled = [(name, table[name]) for name in next(filter(None, options), ())]
    if all(isinstance(name, int | float | np.number) for name, _ in labelled):
        return None
    return [(str(name), column) for name, column in labelled]


def _fits_by_position(headings: list[str]) -> bool:
    """Whether six columns, not all of known names, have no name that speaks against their place."""
    return len(headings) == len(VARIABLES) and all(
        name == expected or (name is None and not re.fullmatch(r"s_?\d+", text, re.I))
        for text, name, expected in zip(
            headings, map(column_names.INVARIANTS.name_of, headings), VARIABLES, strict=True
        )
    )


def point_columns(x: ArrayInput) -> dict[str, Any] | None:
    """Return the six invariants, and any `mu2` and `parity`; None if `x` has no names."""
    columns = _columns_of(x)
    if columns is None:
        return None
    headings = [name for name, _ in columns]
    unknown = [text for text in headings if not column_names.INVARIANTS.name_of(text)]
    if unknown and _fits_by_position(headings) and not isinstance(x, Mapping):
        warn(
            f"columns of x with unknown names are read by position, among "
            f"{', '.join(VARIABLES)}: {column_names.listed(unknown)}"
        )
        return {name: column for name, (_, column) in zip(VARIABLES, columns, strict=True)}
    places, others = column_names.INVARIANTS.places(headings)
    if "weight" in places:
        others.append(headings[places.pop("weight")])
    if others:
        warn(f"columns of x not used: {column_names.listed(others)}")
    return {name: columns[k][1] for name, k in places.items()}


def momentum_columns(momenta: ArrayInput) -> list[Any] | None:
    """Return E, px, py and pz; None if the momenta have no names."""
    columns = _columns_of(momenta)
    if columns is None:
        return None
    places = [_COMPONENTS.get(re.sub(r"[\W_]", "", name.lower()), -1) for name, _ in columns]
    if max(places, default=-1) < 0 and not isinstance(momenta, Mapping):
        return None
    if sorted(places) != [0, 1, 2, 3]:
        names = column_names.listed([name for name, _ in columns])
        raise InputError(f"named momenta need the columns E, px, py, pz, not {names}")
    return [columns[places.index(k)][1] for k in range(4)]
