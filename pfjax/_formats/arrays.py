"""Points in NumPy's .npy and .npz files, and in HDF5."""

import io
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._formats import hdf5, text
from pfjax._formats.records import Account
from pfjax._inputs import checks, column_names
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._types import Given

_ROWS = 4096
_POINTS = ("exact_points", "points", "x", "momenta")  # the first that a file has counts
_SETTINGS = ("mu2", "parity", "weight")


def is_numpy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and b".npy" in head)


def _members(path: str, is_hdf5: bool, stack: ExitStack) -> Mapping[str, Any]:
    """Return the file's arrays by name. Only those of an .npz file are loaded whole, when used."""
    if is_hdf5:
        return hdf5.members(path, stack)
    members = np.load(path, mmap_mode="r", allow_pickle=False)
    if not isinstance(members, np.ndarray):
        stack.enter_context(members)
        if len(members.files) != 1:
            return members
        name = members.files[0]
        if not (members := np.asarray(members[name])).dtype.names:
            return {name: members}
    return {name: members[name] for name in members.dtype.names or ()} or {"points": members}


def _roles(names: list[str], account: Account) -> dict[str, str]:
    """Return the name of the array for the points or for each invariant, and for `_SETTINGS`."""
    known = [name for name in names if column_names.name_of(name)]
    whole = [name for name in _POINTS if name in names]
    invariants = [name for name in known if column_names.name_of(name) in VARIABLES]
    if len(invariants) >= (6 if whole else 2):
        roles = {role: known[k] for role, k in column_names.places(known)[0].items()}
    elif whole or (len(names) == 1 and not known):
        roles = {column_names.name_of(name) or "": name for name in known if name not in invariants}
        roles["points"] = (whole or names)[0]
    else:
        raise InputError(
            f"none of the arrays {column_names.listed(names)} is named 'points', "
            f"and they are not the columns {', '.join(VARIABLES)}"
        )
    used = list(roles.values())
    if "exact_points" in used:  # our own output, in which the other two are these, rounded
        roles |= {"mu2": "exact_mu2"} if "exact_mu2" in names else {}
        used += ["points", "exact_mu2"]
    if unused := [name for name in names if name not in used]:
        account.note(f"arrays not used: {column_names.listed(unused)}")
    return roles


def _numbers(part: Given, name: str) -> np.ndarray:
    part = np.asarray(part)
    if part.dtype.kind == "S" or (
        part.dtype == object and part.size and isinstance(part.flat[0], bytes)
    ):
        part = part.astype(bytes).astype(str)
    return checks.concrete(part, name)


def _batch_shape(arrays: dict[str, Any], account: Account) -> tuple[int, ...]:
    if "points" not in arrays:
        if len({arrays[name].shape for name in VARIABLES}) > 1 or len(arrays["p1s"].shape) > 1:
            raise InputError("the columns must be one-dimensional, and of one length")
        batch = arrays["p1s"].shape
    elif (shape := arrays["points"].shape)[-2:] == (5, 4):
        batch = shape[:-2]
        if arrays.pop("parity", None) is not None:
            account.note("the array parity is not used: the momenta give the parity")
    else:
        batch = checks.check_shape(shape)
    for name in (name for name in _SETTINGS if name in arrays):
        checks.check_fit(arrays[name], batch, name)
        if arrays[name].shape not in ((), batch):
            account.note(
                f"the array {name} of shape {list(arrays[name].shape)} is repeated to fill "
                f"the batch {list(batch)}"
            )
        if arrays[name].shape != batch:
            arrays[name] = np.broadcast_to(arrays[name][()], batch)
    if 0 in batch:
        raise InputError("the array holds no point")
    return batch


def _parts(arrays: dict[str, Any], account: Account) -> Iterator[dict[str, np.ndarray]]:
    batch = _batch_shape(arrays, account)
    step = max(1, _ROWS // int(np.prod(batch[1:])))
    for rows in [slice(k, k + step) for k in range(0, batch[0], step)] if batch else [()]:
        part = {name: _numbers(array[rows], name) for name, array in arrays.items()}
        part = {
            name: column.reshape(-1, *column.shape[len(batch) :]) for name, column in part.items()
        }
        account.read += len(part["points" if "points" in part else "p1s"])
        yield part


def columns(
    source: str | io.BufferedIOBase, is_hdf5: bool, account: Account
) -> Iterator[dict[str, np.ndarray]]:
    """Yield `points` or named columns, a few rows at a time, from a path or from a stream."""
    try:
        with ExitStack() as stack:
            if not isinstance(source, str):  # these formats need to seek
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "input"
                with copy.open("wb") as file:
                    shutil.copyfileobj(source, file)
                source = str(copy)
            members = _members(source, is_hdf5, stack)
            roles = _roles(list(members), account)
            arrays = {role: members[name] for role, name in roles.items()}
            if not all(
                isinstance(getattr(array, "shape", None), tuple) for array in arrays.values()
            ):
                raise ValueError("a member is not an array")
            yield from _parts(arrays, account)
    except InputError as error:
        raise FileError(str(error)) from None
    except (
        *text.DAMAGE,
        ValueError,
        EOFError,
        KeyError,
        SyntaxError,
        TokenError,
        RuntimeError,
        zipfile.BadZipFile,
    ) as error:
        kind = "HDF5" if is_hdf5 else "NumPy"
        raise FileError(f"not a readable {kind} file of numbers: {error}") from None
