"""The tables of an LHEH5 file (arXiv:1905.05120 and arXiv:2309.13154), in each version's layout.

| Version | Layout |
|---|---|
| 2 | two-dimensional datasets, such as `events`, with an attribute that names the columns |
| 1.0.0 | groups, such as `event`, with a dataset for each column; `weight` is [event, weight] |
| 0.2.0 | the same, with one weight |
| 0.1.0 | the same, but the group `index` says where each event's particles start and end |
"""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pfjax._errors import FileError
from pfjax._formats import hdf5
from pfjax._formats.records import Account
from pfjax._inputs.column_names import listed

# The columns of each table, in the order that Sherpa's and Pythia's readers rely on.
COLUMNS = {
    "init": "beamA beamB energyA energyB PDFgroupA PDFgroupB PDFsetA PDFsetB "
    "weightingStrategy numProcesses",
    "procInfo": "procId npLO npNLO xSection error unitWeight",
    "event": "pid nparticles start trials scale fscale rscale aqed aqcd",  # and then the weights
    "particle": "id status mother1 mother2 color1 color2 px py pz e m lifetime spin",
}

_DEFAULTS = dict.fromkeys(("trials", "fscale", "rscale"), np.nan) | {
    "npNLO": -1,
    "aqed": -1,
    "aqcd": -1,
    "lifetime": 0,
    "spin": 9,
}
_NOMINAL = ("weight", "NOMINAL")  # the first of these that a file has is the event's own weight
_NOT_WEIGHTS = {*COLUMNS["event"].split(), "end", "npLO", "npNLO"}


class _Column(NamedTuple):
    dataset: hdf5.Dataset
    position: int | None  # along the last axis, if the dataset holds several columns


def is_lheh5(file: hdf5.Group) -> bool:
    return {"init", "procInfo"} <= set(file)


def text_of(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Give a name that is repeated the ending _2, _3 and so on."""
    used = set(taken)
    distinct = []
    for name in names:
        candidate = name
        number = 1
        while candidate in used:
            number += 1
            candidate = f"{name}_{number}"
        used.add(candidate)
        distinct.append(candidate)
    return distinct


def _given_names(dataset: hdf5.Dataset) -> list[str] | None:
    """Return the names of a dataset's columns. Writers call their attribute what they like."""
    width = dataset.shape[-1]
    usual = [key for key in ("properties", dataset.name.rpartition("/")[2]) if key in dataset.attrs]
    for key in usual or dataset.attrs:
        names = np.atleast_1d(dataset.attrs[key])
        is_text = names.ndim == 1 and names.dtype.kind in "SUO"
        if is_text and len(names) == width:
            return list(map(text_of, names))
        if usual or (is_text and len(names) > 1):
            raise FileError(
                f"the {width} columns of {dataset.name} do not match their {names.size} names"
            )
    return None


def _unnamed_weights(count: int) -> list[str]:
    return [f"weight_{k}" if k else "NOMINAL" for k in range(count)]


def _column_names(dataset: hdf5.Dataset, kind: str) -> list[str]:
    """Return a name for each column. One with an unknown name is known by its position."""
    standard = COLUMNS[kind].split()
    width = dataset.shape[-1]
    min_width = len(standard) + (1 if kind == "event" else 0)  # events need a weight
    names = _given_names(dataset)
    if names is None:
        if width < min_width or (width > min_width and kind != "event"):
            raise FileError(f"{dataset.name} has {width} columns without names, not {min_width}")
        return standard + _unnamed_weights(width - len(standard))
    in_standard_order = all(
        name not in standard or names.index(name) == standard.index(name) for name in names
    )
    if in_standard_order and width >= min_width and not set(names[: len(standard)]) & set(_NOMINAL):
        names[: len(standard)] = standard
    return _distinct(names)


def _check_numbers(dataset: hdf5.Dataset, max_axes: int) -> None:
    shape = getattr(dataset, "shape", None)
    if shape is None or len(shape) > max_axes or dataset.dtype.kind not in "fiu":
        raise FileError(f"{dataset.name} is no table of real numbers, as LHEH5 has it")


class Table:
    """Named columns of one length. Its kind is a key of `COLUMNS`."""

    def __init__(self, file: hdf5.Group, kind: str, stack: ExitStack):
        self._stack = stack
        self._columns: dict[str, _Column] = {}
        item = hdf5.member(file, f"{kind}s" if f"{kind}s" in file else kind, stack)
        if item is None:
            raise FileError(f"the LHEH5 file has no table {kind}s")
        self._name = item.name
        self.attributes: Mapping[str, object] = item.attrs
        self.unused: list[str] = []
        if hasattr(item, "keys"):
            self._add_group(item, kind)
            if kind == "event" and "start" not in item and "index" in file:
                self._add_group(hdf5.member(file, "index", stack), kind)
        else:
            _check_numbers(item, max_axes=2)
            names = _column_names(item, kind) if item.shape else []
            self._columns = {name: _Column(item, k) for k, name in enumerate(names)}

    def _add_group(self, group: hdf5.Group, kind: str) -> None:
        known = {*COLUMNS[kind].split(), *(_NOT_WEIGHTS if kind == "event" else ())}
        further = {}
        for name in group:
            dataset: hdf5.Dataset = hdf5.member(group, name, self._stack)
            if name in known:
                _check_numbers(dataset, max_axes=2 if dataset.shape[1:] == (1,) else 1)
                self._columns[name] = _Column(dataset, None)
            elif kind == "event":
                further[name] = dataset
        for name in sorted(further, key=lambda name: name not in _NOMINAL):
            self._add_weights(name, further[name])

    def _add_weights(self, name: str, dataset: hdf5.Dataset) -> None:
        axes = len(getattr(dataset, "shape", None) or ())
        if name == "weight" and axes == 2:
            _check_numbers(dataset, max_axes=2)
            names = _given_names(dataset) or _unnamed_weights(dataset.shape[1])
            for k, key in enumerate(_distinct(names, taken=_NOT_WEIGHTS)):
                self._columns[key] = _Column(dataset, k)
        elif axes == 1 and dataset.dtype.kind in "fiu":
            self._columns[_distinct([name], taken=self._columns)[0]] = _Column(dataset, None)
        else:
            self.unused.append(name)

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def __len__(self) -> int:
        lengths = set()
        for dataset, position in self._columns.values():
            axes_of_a_row = 0 if position is None else 1
            lengths.add(1 if dataset.ndim == axes_of_a_row else len(dataset))
        if len(lengths) > 1:
            raise FileError(f"the columns of {self._name} differ in length")
        return lengths.pop() if lengths else 0

    def read(self, wanted: list[str], rows: hdf5.Rows = ()) -> Float[np.ndarray, "row column"]:
        """Return the wanted columns. An optional one that the file lacks has its default."""
        loaded = {}  # by dataset, since one may hold many columns
        columns = []
        for name in wanted:
            if name in self._columns:
                dataset, position = self._columns[name]
                if id(dataset) not in loaded:
                    loaded[id(dataset)] = np.asarray(hdf5.read(dataset, rows), dtype=float)
                values = loaded[id(dataset)]
                columns.append(np.ravel(values if position is None else values[..., position]))
            elif name in _DEFAULTS:
                columns.append(np.array([_DEFAULTS[name]], dtype=float))
            else:
                raise FileError(f"the LHEH5 table {self._name} has no column {name}")
        return np.column_stack(np.broadcast_arrays(*columns))


def weight_names(events: Table, account: Account) -> list[str]:
    """Return the columns that hold weights, with the event's own weight first."""
    if events.unused:
        account.note(f"datasets of the events that are not used: {listed(events.unused)}")
    names = [name for name in events.names if name not in _NOT_WEIGHTS]
    if not names:
        raise FileError("the LHEH5 table of events has no column of weights")
    nominal = next((name for name in _NOMINAL if name in names), names[0])
    if nominal not in _NOMINAL and len(names) > 1:
        account.note(f"no weight is named NOMINAL, so the first one, {nominal}, is taken for it")
    return [nominal, *(name for name in names if name != nominal)]


def version(file: hdf5.Group, stack: ExitStack) -> tuple[int, ...]:
    """Return the numbers that a file of version 2 or later states, or nothing."""
    dataset = hdf5.member(file, "version", stack)
    if dataset is None or getattr(dataset, "shape", None) is None:
        return ()
    if dataset.dtype.kind not in "fiu":
        return ()
    return tuple(np.ravel(hdf5.read(dataset)).astype(int).tolist())
