"""The output formats. Each is written block by block, in constant memory."""

import csv
import importlib.util
import io
import json
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from pfjax._errors import FileError
from pfjax._formats.records import Arrays
from pfjax._kinematics import permutations
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._status import Status

FORMAT_VERSION = 1


def plain_number(number: Any) -> int | float:
    """Return a number of NumPy or a fraction as one that JSON can store."""
    return int(number) if isinstance(number, np.integer) else float(number)


@dataclass(frozen=True)
class Content:
    labels: tuple[str, ...]
    settings: dict[str, Any]
    layout: dict[str, tuple[tuple[int, ...], np.dtype]]  # the shape and type of each whole array
    blocks: Callable[[], Iterator[Any]]  # starts again on every call; arrays load when indexed

    @property
    def orderings(self) -> tuple[str, ...] | None:
        """Those along the second axis of the values, if they have one for that."""
        return permutations.several(self.settings.get("ordering", permutations.IDENTITY))

    @property
    def constants(self) -> Arrays:
        values = {
            "labels": self.labels,
            "format_version": FORMAT_VERSION,
            "settings": json.dumps(self.settings, default=plain_number),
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
    """A file that keeps its first error to itself: HDF5 crashes once a write has failed."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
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
            rows = max(
                1, min(shape[0], 2**20 // (dtype.itemsize * max(1, int(np.prod(shape[1:])))))
            )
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


def _spelt(block: Arrays) -> tuple[Any, Any, Any, Any]:
    """Return the points, the scales, [point, value, real or imaginary part], and the errors."""
    if "exact_values" in block:
        x, mu2, parts = (block[f"exact_{name}"].astype(str) for name in ("points", "mu2", "values"))
    else:
        x, mu2, values = block["points"], block["mu2"], block["values"]
        parts = np.stack([values.real, values.imag], axis=-1)
    return x, mu2, parts.reshape(len(x), -1, 2), block["error"].reshape(len(x), -1)


def _csv(path: Path, content: Content) -> None:
    scalars = ("parity", "weight", "status", "rung")
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        labels = names(content.labels, content.orderings)
        columns = [f"{part}({label})" for label in labels for part in ("re", "im", "error")]
        writer.writerow(["event", *VARIABLES, "mu2", *scalars, *columns])
        for block in content.blocks():
            points, mu2, values, errors = _spelt(block)
            front = zip(
                *(
                    a.tolist()
                    for a in (block["event"], *points.T, mu2, *(block[n] for n in scalars))
                ),
                strict=True,
            )
            for first, parts, error in zip(front, values, errors, strict=True):
                cells = zip(*parts.T.tolist(), error.tolist(), strict=True)
                writer.writerow([*first, *(cell for triple in cells for cell in triple)])


def show(block: Arrays, labels: tuple[str, ...], stream: TextIO) -> None:
    """Print a block for people to read."""
    points, mu2, values, errors = _spelt(block)
    left = max(10, *(len(label) + 1 for label in labels))
    width = max(24, values.dtype.itemsize // 4 if values.dtype.kind == "U" else 0)
    for k, status in enumerate(map(Status, block["status"])):
        x = "  ".join(f"{name}={number}" for name, number in zip(VARIABLES, points[k], strict=True))
        print(
            f"event {block['event'][k]}: {x}  mu2={mu2[k]}  parity={block['parity'][k]:+d}",
            file=stream,
        )
        print(f"status {status.name}" + f": {status.description}" * bool(status), file=stream)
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
    """Choose by the file's ending, and fail now if the writer could not run later."""
    known = {".npz": _npz, ".csv": table, ".h5": _hdf5, ".hdf5": _hdf5}
    if (writer := known.get(path.suffix.lower())) is None:
        raise FileError(f"the output {path} must end in one of {', '.join([*others, *known])}")
    if writer is _hdf5 and not importlib.util.find_spec("h5py"):
        raise FileError("HDF5 output needs h5py: install pfjax with its hdf5 extra")
    return writer
