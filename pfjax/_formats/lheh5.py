"""Events in LHEH5 (arXiv:1905.05120 and arXiv:2309.13154), a few at a time, as Les Houches text.

Today's layout has the tables `events` and `particles`, whose attributes name their columns. The
first had the groups `event` and `particle`, with a dataset for each column.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._formats import arrays, as_lhe, lhe_head, markup
from pfjax._formats.lhe import MAX_PARTICLES
from pfjax._formats.records import Account

# The columns of each table, which also stand in where a file does not name them.
_COLUMNS = {
    "init": "beamA beamB energyA energyB PDFgroupA PDFgroupB PDFsetA PDFsetB "
    "weightingStrategy numProcesses",
    "procInfo": "procId npLO npNLO xSection error unitWeight",
    "event": "pid nparticles start trials scale fscale rscale aqed aqcd NOMINAL",
    "particle": "id status mother1 mother2 color1 color2 px py pz e m lifetime spin",
}
_DEFAULTS = dict.fromkeys(("trials", "fscale", "rscale"), np.nan) | {
    "aqed": -1,
    "aqcd": -1,
    "lifetime": 0,
    "spin": 9,
}
_NO_WEIGHTS = {*_COLUMNS["event"].split(), "weight", "npLO", "npNLO"}
_EVENTS = 256  # read at a time
_LONGEST_SPAN = 1 << 17  # of particles, that are read at once


def is_lheh5(file: Any) -> bool:
    return {"init", "procInfo"} <= set(file)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class _Table:
    def __init__(self, file: Any, name: str):
        if (item := file.get(f"{name}s", file.get(name))) is None:
            raise FileError(f"the LHEH5 file has no table {name}s")
        self._item, self._name, self._is_group = item, name, hasattr(item, "keys")
        given = item.attrs.get("properties", item.attrs.get(item.name.rpartition("/")[2]))
        default = _COLUMNS[name].split()
        self.names = (
            list(item) if self._is_group else default if given is None else list(map(_text, given))
        )
        if not self._is_group and item.shape[-1:] != (len(self.names),):
            raise FileError(
                f"the columns of {item.name} do not match their {len(self.names)} names"
            )

    def __len__(self) -> int:
        return len(self._item[self.names[0]] if self._is_group else self._item)

    def read(self, wanted: list[str], rows: Any = ()) -> np.ndarray:
        """Return [row, wanted column]."""
        if self._is_group:
            present = [name for name in wanted if name in self.names]
            found = {name: np.reshape(self._item[name][rows], -1) for name in present}
        else:
            found = dict(zip(self.names, np.atleast_2d(self._item[rows]).T, strict=True))
        if missing := [name for name in wanted if name not in found and name not in _DEFAULTS]:
            raise FileError(f"the LHEH5 table of {self._name}s has no column {missing[0]}")
        columns = (found.get(name, _DEFAULTS.get(name, 0)) for name in wanted)
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def _head(file: Any, weights: list[str]) -> str:
    header = _text(file["xml/header"][()]) if "xml/header" in file else ""
    declared = lhe_head.declared_weights(header)
    others = lhe_head.declared_group(
        "LHEH5", {name: name for name in weights if name not in declared}
    )
    beams = _Table(file, "init").read(_COLUMNS["init"].split())
    processes = _Table(file, "procInfo").read(["xSection", "error", "unitWeight", "procId"])
    comment = file["init"].attrs.get("description")
    return "".join(
        [
            as_lhe.OPENING,
            "" if comment is None else markup.comment(_text(comment)) + "\n",
            markup.lines(header),
            f"<initrwgt>\n{others}</initrwgt>\n" * bool(others),
            "<init>\n",
            *map(as_lhe.line, [*beams.tolist(), *processes.tolist()]),
            "</init>\n",
        ]
    )


def _particles(table: _Table, starts: np.ndarray, counts: np.ndarray) -> list[list[list[float]]]:
    """The events' particles may lie anywhere, and have gaps between them."""
    first, last = starts.min(), (starts + counts).max()
    if last - first > _LONGEST_SPAN:
        halves = zip(np.array_split(starts, 2), np.array_split(counts, 2), strict=True)
        return [event for half in halves for event in _particles(table, *half)]
    rows = table.read(_COLUMNS["particle"].split(), slice(first, last))
    return [rows[k : k + count].tolist() for k, count in zip(starts - first, counts, strict=True)]


def _event(row: list[float], particles: list[list[float]], weights: list[str]) -> str:
    first, (trials, mu_f, mu_r), values = row[:5], row[5:8], row[8:]
    scales = {name: repr(mu) for name, mu in (("muf", mu_f), ("mur", mu_r)) if mu > 0}
    tags = f"{markup.opening('scales', scales)}</scales>\n" * bool(scales)
    if weights:
        each = (
            f"{markup.opening('wgt', {'id': k})} {w!r} </wgt>\n"
            for k, w in zip(weights, values, strict=True)
        )
        tags += f"<rwgt>\n{''.join(each)}</rwgt>\n"
    return as_lhe.event(first, particles, f' trials="{trials!r}"' * (trials > 0), tags)


def chunks(file: Any, account: Account) -> Iterator[str]:
    with arrays.readable(is_hdf5=True):
        events, particles = _Table(file, "event"), _Table(file, "particle")
        weights = [name for name in events.names if name not in _NO_WEIGHTS]
        nominal = "weight" if "weight" in events.names else "NOMINAL"
        wanted = [
            "start",
            "nparticles",
            "pid",
            nominal,
            "scale",
            "aqed",
            "aqcd",
            "trials",
            "fscale",
            "rscale",
        ]
        if "ctevents" in file:
            account.warn("the file is beyond leading order, and its counter-events are not read")
        yield _head(file, weights)
        for start in range(0, len(events), _EVENTS):
            rows = events.read(wanted + weights, slice(start, start + _EVENTS))
            starts, counts = np.where(rows[:, 1] == 0, 0, rows[:, 0]), rows[:, 1]
            fits = (
                (starts >= 0)
                & (counts >= 0)
                & (counts <= MAX_PARTICLES)
                & (starts + counts <= len(particles))
            )
            if not fits.all():
                raise FileError(
                    f"the particles of event {start + fits.argmin()} lie outside their table"
                )
            starts = np.where(counts > 0, starts, starts.max())
            by_event = _particles(particles, starts.astype(int), counts.astype(int))
            pairs = zip(rows[:, 2:].tolist(), by_event, strict=True)
            yield "".join(_event(*pair, weights) for pair in pairs)
        yield as_lhe.CLOSING
