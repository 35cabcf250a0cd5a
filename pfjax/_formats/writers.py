"""The output formats. Each is written block by block, in constant memory."""

import csv
import importlib.util
import io
import json
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, SupportsFloat, TextIO

import numpy as np
from jaxtyping import Float, Shaped

from pfjax._errors import FileError
from pfjax._formats.records import Arrays
from pfjax._kinematics import permutations
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._status import Status

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

FORMAT_VERSION = 1

_HDF5_CHUNK = 2**20  # bytes


def plain_number(number: SupportsFloat) -> int | float:
    """Return a number of NumPy or a fraction as one that JSON can store."""
    return int(number) if isinstance(number, np.integer) else float(number)


@dataclass(frozen=True)
class Content:
    """Everything that goes into an output file."""

    labels: tuple[str, ...]
    settings: dict[str, Any]
    layout: dict[str, tuple[tuple[int, ...], np.dtype]]  # the shape and type of each whole array
    blocks: Callable[[], Iterator[Arrays]]  # every call starts again at the first block

    @property
    def orderings(self) -> tuple[str, ...] | None:
        """The orderings along the second axis of the values, or None if there is only one."""
        return permutations.several(self.settings.get("ordering", permutations.IDENTITY))

    @property
    def constants(self) -> Arrays:
        """The arrays that describe the whole file, and have no axis of points."""
        text = json.dumps(self.settings, default=plain_number)
        strict = json.loads(text, parse_constant=lambda _: None)  # JSON has no NaN
        values = {
            "labels": self.labels,
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(strict),
        }
        if self.orderings:
            values["orderings"] = self.orderings
        values |= {
            key: self.settings[key] for key in ("scheme", "scales") if self.settings.get(key)
        }
        return {name: np.array(value) for name, value in values.items()}


def _npz(path: Path, content: Content) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, (shape, dtype) in content.layout.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)
                for block in content.blocks():
                    member.write(block[name].astype(dtype, copy=False).tobytes())
        for name, array in content.constants.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


class _Guarded(io.FileIO):
    """A file that stores its first error and does not raise it: HDF5 crashes if a write fails."""

    error: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _hdf5(path: Path, content: Content) -> None:
    import h5py

    with _Guarded(path, "w+") as target, h5py.File(target, "w") as file:
        for name, (shape, dtype) in content.layout.items():
            row_bytes = dtype.itemsize * max(1, int(np.prod(shape[1:])))
            rows = max(1, min(shape[0], _HDF5_CHUNK // row_bytes))
            dataset = file.create_dataset(
                name,
                shape,
                dtype,
                chunks=(rows, *shape[1:]) if all(shape) else None,
                track_times=False,
            )
            start = 0
            for array in (block[name] for block in content.blocks()):
                dataset[start : start + len(array)] = array.astype(dtype, copy=False)
                start += len(array)
                if target.error:
                    raise target.error
        for name, array in content.constants.items():
            file.create_dataset(
                name,
                data=array.astype(bytes) if array.dtype.kind == "U" else array,
                track_times=False,
            )
    if target.error:
        raise target.error


def names(labels: tuple[str, ...], orderings: tuple[str, ...] | None) -> tuple[str, ...]:
    """Return the name of each value of a point, for a table."""
    return tuple(f"{label}@{o}" for o in orderings for label in labels) if orderings else labels


def _table_columns(
    block: Arrays,
) -> tuple[
    Shaped[np.ndarray, "point 6"],
    Shaped[np.ndarray, " point"],
    Shaped[np.ndarray, "point value 2"],
    Float[np.ndarray, "point value"],
]:
    """Return the points, mu2, the real and imaginary parts of the values, and the errors.

    Above double precision, the first three are text with all digits.
    """
    if "exact_values" in block:
        x, mu2, parts = (block[f"exact_{name}"].astype(str) for name in ("points", "mu2", "values"))
    else:
        x = block["points"]
        mu2 = block["mu2"]
        parts = np.stack([block["values"].real, block["values"].imag], axis=-1)
    return x, mu2, parts.reshape(len(x), -1, 2), block["error"].reshape(len(x), -1)


def _csv(path: Path, content: Content) -> None:
    scalars = ("parity", "weight", "status", "rung")
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        labels = names(content.labels, content.orderings)
        columns = [f"{part}({label})" for label in labels for part in ("re", "im", "error")]
        writer.writerow(["event", *VARIABLES, "mu2", *scalars, *columns])
        for block in content.blocks():
            points, mu2, values, errors = _table_columns(block)
            front_columns = [block["event"], *points.T, mu2, *(block[name] for name in scalars)]
            front = zip(*(column.tolist() for column in front_columns), strict=True)
            for first, parts, error in zip(front, values, errors, strict=True):
                cells = zip(*parts.T.tolist(), error.tolist(), strict=True)
                writer.writerow([*first, *(cell for triple in cells for cell in triple)])


def show(block: Arrays, labels: tuple[str, ...], stream: TextIO) -> None:
    """Print a block for people to read."""
    points, mu2, values, errors = _table_columns(block)
    left = max(10, *(len(label) + 1 for label in labels))
    longest_text = values.dtype.itemsize // 4 if values.dtype.kind == "U" else 0  # it is UTF-32
    width = max(24, longest_text)
    for k, status in enumerate(map(Status, block["status"])):
        x = "  ".join(f"{name}={number}" for name, number in zip(VARIABLES, points[k], strict=True))
        print(
            f"event {block['event'][k]}: {x}  mu2={mu2[k]}  parity={block['parity'][k]:+d}",
            file=stream,
        )
        explanation = "" if status == Status.OK else f": {status.description}"
        print(f"status {status.name}{explanation}", file=stream)
        if status <= Status.UNSTABLE:
            print(
                f"{'function':<{left}}{'real':>{width}}  {'imaginary':>{width}}  {'error':>7}",
                file=stream,
            )
            for label, (real, imaginary), error in zip(labels, values[k], errors[k], strict=True):
                print(
                    f"{label:<{left}}{real:>{width}}  {imaginary:>{width}}  {error:7.0e}",
                    file=stream,
                )
        print(file=stream)


Writer = Callable[[Path, Content], None]


def writer_for(path: Path, table: Writer = _csv, others: tuple[str, ...] = ()) -> Writer:
    """Return the writer for the file's ending, and fail now if it could not run later.

    `table` writes CSV. `others` are the endings that the caller handles itself, for the message.
    """
    known = {".npz": _npz, ".csv": table, ".h5": _hdf5, ".hdf5": _hdf5}
    writer = known.get(path.suffix.lower())
    if writer is None:
        raise FileError(f"the output {path} must end in one of {', '.join([*others, *known])}")
    if writer is _hdf5 and not importlib.util.find_spec("h5py"):
        raise FileError("HDF5 output needs h5py: install pfjax with its hdf5 extra")
    return writer
