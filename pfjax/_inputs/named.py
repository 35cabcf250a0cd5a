"""Points that carry their columns' names: data frames, mappings and records."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfjax._errors import InputError, warn
from pfjax._inputs import column_names
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._types import ArrayInput

Columns = list[tuple[str, ArrayInput]]  # a list, since the names may repeat

_COMPONENTS = {"e": 0, "energy": 0, "t": 0, "px": 1, "x": 1, "py": 2, "y": 2, "pz": 3, "z": 3}


def _of_rows(rows: Sequence[object]) -> Columns | None:
    """Return the columns of a list of records, each of which may have its own order."""
    named_rows = [None if type(row) in (float, int, str) else _columns_of(row) for row in rows]
    records = [dict(row) for row in named_rows if row is not None]
    if not records:
        return None
    if len(records) < len(rows) or any(record.keys() != records[0].keys() for record in records):
        raise InputError("the rows do not all have the same named columns")
    return [(name, [record[name] for record in records]) for name, _ in named_rows[0] or ()]


def _columns_of(table: Any) -> Columns | None:
    """Return each name with its column, or None if the columns have no names.

    The tables of other libraries are recognised by their attributes, so that none has to be
    imported.
    """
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
    """Return whether there are six columns, and no name contradicts the usual order."""
    if len(headings) != len(VARIABLES):
        return False
    for text, expected in zip(headings, VARIABLES, strict=True):
        name = column_names.INVARIANTS.name_of(text)
        names_a_quantity = name is not None or re.fullmatch(r"s_?\d+", text, re.I)
        if names_a_quantity and name != expected:
            return False
    return True


def point_columns(x: ArrayInput) -> dict[str, ArrayInput] | None:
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
    indices, others = column_names.INVARIANTS.indices(headings)
    if "weight" in indices:
        others.append(headings[indices.pop("weight")])
    if others:
        warn(f"columns of x not used: {column_names.listed(others)}")
    return {name: columns[k][1] for name, k in indices.items()}


def momentum_columns(momenta: ArrayInput) -> list[ArrayInput] | None:
    """Return E, px, py and pz; None if the momenta have no names."""
    columns = _columns_of(momenta)
    if columns is None:
        return None
    indices = [_COMPONENTS.get(re.sub(r"[\W_]", "", name.lower()), -1) for name, _ in columns]
    if max(indices, default=-1) < 0 and not isinstance(momenta, Mapping):
        return None
    if sorted(indices) != [0, 1, 2, 3]:
        names = column_names.listed([name for name, _ in columns])
        raise InputError(f"named momenta need the columns E, px, py, pz, not {names}")
    return [columns[indices.index(k)][1] for k in range(4)]
