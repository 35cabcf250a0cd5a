"""Points in NumPy's .npy and .npz files."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from tokenize import TokenError
from typing import Any

import numpy as np

from pfjax import _inputs, _kinematics
from pfjax._errors import FileError, InputError
from pfjax._files import columns
from pfjax._files.records import Record, Summary
from pfjax._files.table import row_record
from pfjax._regions import VARIABLES

_ROWS = 4096


def is_array(file: io.BufferedReader) -> bool:
    head = file.peek(512)[:512]
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and b".npy" in head)


def _members(source: Any) -> dict[str, Any]:
    loaded = np.load(source, mmap_mode="r" if isinstance(source, str) else None, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return (
            {name: loaded[name] for name in loaded.dtype.names}
            if loaded.dtype.names
            else {"points": loaded}
        )
    with loaded:
        known = [
            n
            for n in loaded.files
            if n in ("exact_points", "points", "x", "momenta") or columns.name_of(n)
        ]
        if not known and len(loaded.files) != 1:
            raise InputError(
                f"none of the arrays {', '.join(loaded.files)[:100]} is named 'points'"
            )
        return {name: loaded[name] for name in known} or {"points": loaded[loaded.files[0]]}


def _columns(members: dict[str, Any]) -> dict[str, Any]:
    if columns.is_header(list(members)):
        arrays = list(members.values())
        return {
            name: np.atleast_1d(arrays[k]) for name, k in columns.places(list(members))[0].items()
        }
    found = {columns.name_of(name): array for name, array in members.items()}
    points = next(
        (members[n] for n in ("exact_points", "points", "x", "momenta") if n in members), None
    )
    if not isinstance(points, np.ndarray):
        raise InputError(f"expected an array named 'points', or the columns {', '.join(VARIABLES)}")
    if points.shape[-2:] == (5, 4):
        points, found["parity"] = _kinematics.invariants(points)
    batch = _inputs.check_shape(points.shape)
    extra = {
        name: _inputs.spread(np, found[name], batch, name)
        for name in ("mu2", "parity", "weight")
        if name in found
    }
    return dict(zip(VARIABLES, points.reshape(-1, 6).T, strict=True)) | extra


def records(source: Any, summary: Summary) -> Iterator[Record]:
    """Read a path or an open file; a .npy file on disk is mapped, not loaded."""
    try:
        named = _columns(_members(source))
        if len({array.shape for array in named.values()}) > 1 or named["p1s"].ndim != 1:
            raise InputError("the columns must be one-dimensional, and of one length")
        if not len(named["p1s"]):
            raise InputError("the array holds no point")
        for start in range(0, len(named["p1s"]), _ROWS):
            parts = {name: array[start : start + _ROWS] for name, array in named.items()}
            texts = {
                name: part.astype(str) for name, part in parts.items() if part.dtype.kind == "S"
            }
            checked = [_inputs.concrete(part, name) for name, part in (parts | texts).items()]
            for row in zip(*checked, strict=True):
                summary.read += 1
                yield row_record(summary.read - 1, dict(zip(parts, row, strict=True)))
    except InputError as error:
        raise FileError(str(error)) from None
    except (
        ValueError,
        OSError,
        EOFError,
        SyntaxError,
        TokenError,
        RuntimeError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise FileError(f"not a readable NumPy file of numbers: {error}") from None
