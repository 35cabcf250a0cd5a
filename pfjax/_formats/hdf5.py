"""The datasets of an HDF5 file, wherever its links lead."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO

import numpy as np

from pfjax._errors import FileError

SIGNATURE = b"\x89HDF\r\n\x1a\n"

_SMALLEST_USER_BLOCK = 512  # bytes; the others are twice, four times, ... as large
_MOST_NAMES = 100_000  # links can give a small file any number of them


def has_signature(file: BinaryIO) -> bool:
    """The signature stands at the start, or after a user block."""
    offset = 0
    while file.seek(offset) == offset and (start := file.read(len(SIGNATURE))):
        if start == SIGNATURE or (not offset and start[:4] == SIGNATURE[:4]):
            return True
        offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return False


class _Field:
    """One field of a table, read when it is sliced."""

    def __init__(self, dataset: Any, name: str):
        self.shape = dataset.shape + dataset.dtype[name].shape
        self._view = dataset.fields(name)

    def __getitem__(self, rows: slice | tuple[()]) -> np.ndarray:
        return self._view[rows]


def _datasets(group: Any, prefix: str = "", above: tuple[Any, ...] = ()) -> Iterator[Any]:
    """Yield each name with its dataset, or with None. `visititems` would follow no link."""
    import h5py

    for name in group:
        if (item := group.get(name)) is None:
            link = group.get(name, getlink=True)
            target = f"{link.path} in {getattr(link, 'filename', 'this file')}"
            raise FileError(f"{prefix}{name} is a link to {target}, which cannot be opened")
        yield prefix + name, item if isinstance(item, h5py.Dataset) else None
        if isinstance(item, h5py.Group) and item not in (*above, group):
            yield from _datasets(item, f"{prefix}{name}/", (*above, group))


def opened(path: str, stack: ExitStack) -> Any:
    try:
        import h5py
    except ImportError:
        raise FileError("HDF5 input needs h5py: install pfjax with its hdf5 extra") from None
    return stack.enter_context(h5py.File(path, "r"))


def members(path: str, stack: ExitStack) -> dict[str, Any]:
    """Return the arrays by their short names, or by their paths if those names would clash."""
    file = opened(path, stack)
    by_path: dict[str, Any] = {}
    by_name: dict[str, Any] = {}
    datasets: dict[str, set[Any]] = {}  # by short name; links may show one under several paths
    for count, (place, dataset) in enumerate(_datasets(file)):
        if count == _MOST_NAMES:
            raise FileError(f"the file has over {_MOST_NAMES:,} datasets, groups and links")
        if dataset is None:
            continue
        fields = {f"{place}/{name}": _Field(dataset, name) for name in dataset.dtype.names or ()}
        for full_name, array in (fields or {place: dataset}).items():
            name = full_name.rpartition("/")[2]
            by_path[full_name] = by_name[name] = array
            datasets.setdefault(name, set()).add(dataset)
    if any(name.endswith("block0_values") or "values_block_0" in name for name in by_path):
        raise FileError("the file is in pandas' own HDF5 layout; save it as CSV")
    return by_name if all(len(same) == 1 for same in datasets.values()) else by_path
