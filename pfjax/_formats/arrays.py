"""Points and events in NumPy's .npy and .npz files, and in HDF5."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from tokenize import TokenError
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Shaped

from pfjax._errors import FileError, InputError
from pfjax._formats import hdf5, leg_tables, text
from pfjax._formats.records import Account, Arrays
from pfjax._formats.terms import ROW
from pfjax._inputs import checks, column_names
from pfjax._inputs.column_names import INVARIANTS
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._types import ArrayInput

_ROWS = 4096  # read at a time
_POINTS = ("exact_points", "points", "x", "momenta")  # the first of these in a file is used
_SETTINGS = ("mu2", "parity", "weight")
_REAL = "fiu"  # NumPy's kinds of real numbers
_KINDS = {
    "b": "booleans",
    "c": "complex numbers",
    "O": "objects or text",
    "S": "text",
    "U": "text",
    "V": "records",
}


class ArrayFile(NamedTuple):
    """An .npy, .npz or HDF5 file."""

    path: str
    hdf5_file: hdf5.Group | None  # the open file, if it is HDF5

    @property
    def is_hdf5(self) -> bool:
        return self.hdf5_file is not None


class StoredArray(Protocol):
    """An array in a file, which may be read only when it is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def __getitem__(self, rows: hdf5.Rows, /) -> np.ndarray: ...


def is_numpy(head: bytes) -> bool:
    """Return whether these are the first bytes of an .npy or .npz file."""
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and b".npy" in head)


def _member(members: Mapping[str, StoredArray], name: str) -> StoredArray:
    try:
        return members[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(f"{name} must hold real numbers, not Python objects") from None


def _members(file: ArrayFile, stack: ExitStack) -> Mapping[str, StoredArray]:
    """Return the file's arrays by name. Only those of an .npz file are loaded whole, when used."""
    if file.is_hdf5:
        return hdf5.members(file.hdf5_file, stack)
    loaded = np.load(file.path, mmap_mode="r", allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        array = loaded
    else:
        stack.enter_context(loaded)
        if len(loaded.files) != 1:
            return loaded
        (name,) = loaded.files
        array = np.asarray(_member(loaded, name))
        if not array.dtype.names:
            return {name: array}
    # A single array holds either records, whose fields are the columns, or the points.
    return {name: array[name] for name in array.dtype.names or ()} or {"points": array}


def _roles(names: list[str], account: Account) -> dict[str, str]:
    """Return the name of the array that holds each quantity.

    The keys are "points", or else the six invariants, and those of `_SETTINGS` that the file has.
    """
    known = [name for name in names if INVARIANTS.name_of(name)]
    whole = [name for name in _POINTS if name in names]
    invariants = [name for name in known if INVARIANTS.name_of(name) in VARIABLES]
    # An array of whole points is preferred, unless all six invariants have their own arrays too.
    if len(invariants) >= (6 if whole else 2):
        indices, _ = INVARIANTS.indices(known)
        roles = {role: known[k] for role, k in indices.items()}
    elif whole or (len(names) == 1 and not known):
        roles = {INVARIANTS.name_of(name) or "": name for name in known if name not in invariants}
        roles["points"] = (whole or names)[0]
    else:
        raise InputError(
            f"none of the arrays {column_names.listed(names)} is named 'points', "
            f"and they are not the columns {', '.join(VARIABLES)}"
        )
    used = list(roles.values())
    if "exact_points" in used:  # our own output, whose points and mu2 are rounded copies
        if "exact_mu2" in names:
            roles["mu2"] = "exact_mu2"
        used += ["points", "exact_mu2"]
    if unused := [name for name in names if name not in used]:
        account.note(f"arrays not used: {column_names.listed(unused)}")
    return roles


def _numbers(given: ArrayInput, name: str) -> np.ndarray:
    """Return numbers, or their text, as float64 or as exact numbers."""
    part = np.asarray(given)
    holds_bytes = part.dtype == object and part.size and isinstance(part.flat[0], bytes)
    if part.dtype.kind == "S" or holds_bytes:
        part = part.astype(bytes).astype(str)
    try:
        return checks.concrete(part, name)
    except InputError as error:
        message = str(error)
        raise InputError(message if message.startswith(name) else f"{name}: {message}") from None


def _batch_shape(arrays: dict[str, StoredArray], account: Account) -> tuple[int, ...]:
    """Return the shape of the batch of points, and broadcast the other arrays to it in place."""
    if "points" not in arrays:
        if len({arrays[name].shape for name in VARIABLES}) > 1 or len(arrays["p1s"].shape) > 1:
            raise InputError("the columns must be one-dimensional, and of one length")
        batch = arrays["p1s"].shape
    elif arrays["points"].shape[-2:] == (5, 4):
        batch = arrays["points"].shape[:-2]
        if arrays.pop("parity", None) is not None:
            account.note("the array parity is not used: the momenta give the parity")
    else:
        batch = checks.check_shape(arrays["points"].shape)
    for name in (name for name in _SETTINGS if name in arrays):
        checks.check_broadcasts(arrays[name], batch, name)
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


def _parts(arrays: dict[str, StoredArray], account: Account) -> Iterator[dict[str, np.ndarray]]:
    batch = _batch_shape(arrays, account)
    step = max(1, _ROWS // int(np.prod(batch[1:])))
    slices: list[hdf5.Rows] = [()]  # for a single point
    if batch:
        slices = [slice(k, k + step) for k in range(0, batch[0], step)]
    for rows in slices:
        part = {name: _numbers(array[rows], name) for name, array in arrays.items()}
        part = {
            name: column.reshape(-1, *column.shape[len(batch) :]) for name, column in part.items()
        }
        account.read += len(part["points" if "points" in part else "p1s"])
        yield part


@contextmanager
def readable(is_hdf5: bool) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a `FileError`."""
    try:
        yield
    except InputError as error:
        raise FileError(str(error)) from None
    except (
        *text.DAMAGE,
        ValueError,
        EOFError,
        KeyError,
        TypeError,
        SyntaxError,
        TokenError,
        RuntimeError,
        zipfile.BadZipFile,
    ) as error:
        kind = "HDF5" if is_hdf5 else "NumPy"
        raise FileError(f"not a readable {kind} file of numbers: {error}") from None


def _chosen(members: Mapping[str, StoredArray], roles: dict[str, str]) -> dict[str, StoredArray]:
    arrays = {role: _member(members, name) for role, name in roles.items()}
    for role, array in arrays.items():
        if not isinstance(getattr(array, "shape", None), tuple):
            raise ValueError(f"{roles[role]} is not an array")
    return arrays


def columns(file: ArrayFile, account: Account) -> Iterator[Arrays]:
    """Yield `points` or named columns, a few rows at a time."""
    with readable(file.is_hdf5), ExitStack() as stack:
        members = _members(file, stack)
        yield from _parts(_chosen(members, _roles(list(members), account)), account)


def _check_real(array: StoredArray, name: str, may_be_boolean: bool) -> None:
    kind = array.dtype.kind
    if kind not in _REAL and not (may_be_boolean and kind == "b"):
        raise InputError(f"{name} must hold real numbers, not {_KINDS.get(kind, array.dtype)}")


def _codes(
    given: Shaped[np.ndarray, "*shape"], name: str, first_row: int
) -> Float[np.ndarray, "*shape"]:
    """Return PDG codes as floats, or raise an error that names the first one that is not whole."""
    codes = given.astype(float)
    wrong = np.argwhere(~leg_tables.is_code(codes))
    if len(wrong):
        row, *column = wrong[0].tolist()
        raise InputError(
            f"{name}{[first_row + row, *column]} is {given[tuple(wrong[0])]}, but a PDG code is a "
            f"whole number ({ROW.format(row=first_row + row)})"
        )
    return codes


def six_legs(file: ArrayFile, account: Account) -> Iterator[Arrays]:
    """Yield `momenta` and `pdg`, or their named columns, and the optional arrays of the events."""
    with readable(file.is_hdf5), ExitStack() as stack:
        members = _members(file, stack)
        naming = column_names.SIX_LEGS
        roles = {role: name for name in members if (role := naming.name_of(name))}
        if {"momenta", "pdg"} <= set(members):
            roles |= {"momenta": "momenta", "pdg": "pdg"}
        elif not set(naming.required) <= set(roles):
            raise InputError(
                f"{column_names.NO_EVENTS}; the arrays are {column_names.listed(list(members))}"
            )
        if unused := [name for name in members if name not in roles.values()]:
            account.note(f"arrays not used: {column_names.listed(unused)}")
        arrays = _chosen(members, roles)
        count = (arrays["momenta" if "momenta" in arrays else "E1"].shape or [0])[0]
        for name, array in arrays.items():
            _check_real(array, roles[name], may_be_boolean=name == "undecayed")
            shape = (count, *{"momenta": (6, 4), "pdg": (6,)}.get(name, ()))
            if array.shape == shape[1:] and name != "momenta":
                arrays[name] = np.broadcast_to(array[()], shape)
            elif array.shape != shape:
                raise InputError(f"{name} has shape {list(array.shape)}, and not {list(shape)}")
        for start in range(0, count, _ROWS):
            part = {}
            for role, array in arrays.items():
                rows = np.asarray(array[start : start + _ROWS])
                if role == "pdg" or role in column_names.CODES:
                    part[role] = _codes(rows, roles[role], start)
                else:
                    part[role] = _numbers(rows * 1, roles[role])  # * 1 makes booleans numbers
            yield part
