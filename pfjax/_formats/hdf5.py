"""The datasets of an HDF5 file, wherever its links lead."""

import errno
import importlib
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from pfjax._errors import FileError

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_SMALLEST_USER_BLOCK = 512  # bytes; the others are twice, four times, ... as large
_MAX_NAMES = 100_000  # links can give a small file any number of them
# HDF5 reports the second if this process has the file open already, without a lock.
_FAILED_LOCK = re.compile(r"unable to lock (?:the )?file(?:, errno = (\d+))?|locking flag", re.I)
# The common compression filters that HDF5 lacks, by their registered numbers.
_FILTERS = {
    4: "SZIP",
    307: "bzip2",
    32001: "Blosc",
    32004: "LZ4",
    32008: "Bitshuffle",
    32013: "ZFP",
    32015: "Zstandard (zstd)",
    32026: "Blosc2",
}

Rows = slice | tuple[()]  # the empty tuple selects everything
# h5py is optional, and has no type stubs.
Group: TypeAlias = Any  # an h5py.Group, or an h5py.File
Dataset: TypeAlias = Any  # an h5py.Dataset


def has_signature(file: BinaryIO) -> bool:
    """Return whether the file has HDF5's signature, at its start or after a user block."""
    offset = 0
    while file.seek(offset) == offset and (start := file.read(len(SIGNATURE))):
        if start == SIGNATURE or (not offset and start[:4] == SIGNATURE[:4]):
            return True
        offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return False


def _missing_filters(dataset: Dataset) -> list[str]:
    import h5py

    layout = dataset.id.get_create_plist()
    filters = (layout.get_filter(index) for index in range(layout.get_nfilters()))
    return [
        f"{number}, {_FILTERS.get(number) or name.decode(errors='replace') or 'of unknown kind'}"
        for number, _, _, name in filters
        if not h5py.h5z.filter_avail(number)
    ]


def read(dataset: Dataset, rows: Rows = (), field: str | None = None) -> np.ndarray:
    """Return rows of a dataset, or of one of its fields."""
    view = dataset if field is None else dataset.fields(field)
    try:
        return view[rows]
    except OSError:
        if not _missing_filters(dataset):
            raise
    with suppress(ImportError):
        importlib.import_module("hdf5plugin")  # which registers its filters
    if missing := _missing_filters(dataset):
        raise FileError(
            f"{dataset.name} is compressed with the HDF5 filter {missing[0]}, which is missing: "
            "install hdf5plugin, or name the filter's folder in HDF5_PLUGIN_PATH"
        )
    return view[rows]


class _Array:
    """A dataset, or one field of a table, which is read when it is sliced."""

    def __init__(self, dataset: Dataset, field: str | None = None):
        self._dataset = dataset
        self._field = field
        item = dataset.dtype if field is None else dataset.dtype[field]
        # An empty dataset has no shape. Its readers refuse it.
        self.shape: Any = None if dataset.shape is None else dataset.shape + item.shape
        self.dtype = item.base

    def __getitem__(self, rows: Rows) -> np.ndarray:
        return read(self._dataset, rows, self._field)


def opened(path: str, stack: ExitStack) -> Group:
    """Open a file for reading: without a lock, if its file system has none."""
    try:
        import h5py
    except ImportError:
        raise FileError("HDF5 input needs h5py: install pfjax with its hdf5 extra") from None
    try:
        return stack.enter_context(h5py.File(path, "r"))
    except OSError as error:
        failed = _FAILED_LOCK.search(str(error))
        if not failed:
            raise
        if failed[1] == str(errno.EAGAIN):
            raise FileError(f"another program is writing {path}, and has locked it") from None
    try:
        return stack.enter_context(h5py.File(path, "r", locking=False))
    except OSError as error:
        if not _FAILED_LOCK.search(str(error)):
            raise
    raise FileError(
        "the file system cannot lock the file, and HDF5_USE_FILE_LOCKING demands it: "
        "set that variable to FALSE"
    )


def _linked_files(holder: Group | Dataset, name: str) -> list[str]:
    """Return the files that a name may mean: beside the file that holds it, or as it stands."""
    folder = os.path.dirname(holder.file.filename)
    paths = [os.path.join(folder, name), name]
    if os.path.isabs(name):  # HDF5 also finds files that were moved together
        paths.append(os.path.join(folder, os.path.basename(name)))
    return list(filter(os.path.isfile, paths))


def _check_sources(dataset: Dataset) -> None:
    """Refuse a virtual dataset whose source file is missing. HDF5 would return zeros for it."""
    if not getattr(dataset, "is_virtual", False) or os.environ.get("HDF5_VDS_PREFIX"):
        return
    for name in {source.file_name for source in dataset.virtual_sources()}:
        is_one_other_file = name != "." and "%" not in name
        if is_one_other_file and not _linked_files(dataset, name):
            raise FileError(
                f"{dataset.name} is a virtual dataset, and its source {name} is missing"
            )


def member(group: Group, name: str, stack: ExitStack) -> Group | Dataset | None:
    """Return a group's dataset or group, or None if it has none of this name."""
    item = group.get(name)
    if item is not None:
        _check_sources(item)
        return item
    link = group.get(name, getlink=True)
    if link is None:
        return None
    if hasattr(link, "filename"):  # HDF5 may have failed only to lock the other file
        for path in _linked_files(group, link.filename):
            item = opened(path, stack).get(link.path)
            if item is not None:
                return item
    target = f"{link.path} in {getattr(link, 'filename', 'this file')}"
    full_name = f"{group.name}/{name}".lstrip("/")
    raise FileError(f"{full_name} is a link to {target}, which cannot be opened")


def _datasets(
    group: Group, stack: ExitStack, prefix: str = "", parents: tuple[Group, ...] = ()
) -> Iterator[tuple[str, Dataset | None]]:
    """Yield each path with its dataset, or with None. Unlike `visititems`, this follows links."""
    import h5py

    for name in group:
        item = member(group, name, stack)
        yield prefix + name, item if isinstance(item, h5py.Dataset) else None
        if isinstance(item, h5py.Group) and item not in (*parents, group):
            yield from _datasets(item, stack, f"{prefix}{name}/", (*parents, group))


def members(file: Group, stack: ExitStack) -> dict[str, _Array]:
    """Return the arrays by their short names, or by their paths if those names would clash."""
    by_path: dict[str, _Array] = {}
    by_name: dict[str, _Array] = {}
    datasets: dict[str, set[Dataset]] = {}  # by short name; links may give one several paths
    for count, (path, dataset) in enumerate(_datasets(file, stack)):
        if count == _MAX_NAMES:
            raise FileError(f"the file has over {_MAX_NAMES:,} datasets, groups and links")
        if dataset is None:
            continue
        fields = {f"{path}/{name}": _Array(dataset, name) for name in dataset.dtype.names or ()}
        for full_name, array in (fields or {path: _Array(dataset)}).items():
            name = full_name.rpartition("/")[2]
            by_path[full_name] = by_name[name] = array
            datasets.setdefault(name, set()).add(dataset)
    if any(name.endswith("block0_values") or "values_block_0" in name for name in by_path):
        raise FileError("the file is in pandas' own HDF5 layout; save it as CSV")
    return by_name if all(len(same) == 1 for same in datasets.values()) else by_path
