"""Points and events in NumPy's .npy and .npz files, and in HDF5."""

import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from tokenize import TokenError
from typing import Any

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._formats import hdf5, leg_tables, text
from pfjax._formats.records import Account, Arrays
from pfjax._formats.terms import ROW
from pfjax._inputs import checks, column_names
from pfjax._inputs.column_names import INVARIANTS
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._types import ArrayInput

_ROWS = 4096
_POINTS = ("exact_points", "points", "x", "momenta")  # the first that a file has counts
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


def is_numpy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and b".npy" in head)


def _member(members: Mapping[str, Any], name: str) -> Any:
    try:
        return members[name]
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise InputError(f"{name} must hold real numbers, not Python objects") from None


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
        if not (members := np.asarray(_member(members, name))).dtype.names:
            return {name: members}
    return {name: members[name] for name in members.dtype.names or ()} or {"points": members}


def _roles(names: list[str], account: Account) -> dict[str, str]:
    """Return the name of the array for the points or for each invariant, and for `_SETTINGS`."""
    known = [name for name in names if INVARIANTS.name_of(name)]
    whole = [name for name in _POINTS if name in names]
    invariants = [name for name in known if INVARIANTS.name_of(name) in VARIABLES]
    if len(invariants) >= (6 if whole else 2):
        roles = {role: known[k] for role, k in INVARIANTS.places(known)[0].items()}
    elif whole or (len(names) == 1 and not known):
        roles = {INVARIANTS.name_of(name) or "": name for name in known if name not in invariants}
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


def _numbers(part: ArrayInput, name: str) -> np.ndarray:
    part = np.asarray(part)
    if part.dtype.kind == "S" or (
        part.dtype == object and part.size and isinstance(part.flat[0], bytes)
    ):
        part = part.astype(bytes).astype(str)
    try:
        return checks.concrete(part, name)
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(name) else f"{name}: {error}"
        ) from None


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


def _chosen(members: Mapping[str, Any], roles: dict[str, str]) -> dict[str, Any]:
    arrays = {role: _member(members, name) for role, name in roles.items()}
    for role, array in arrays.items():
        if not isinstance(getattr(array, "shape", None), tuple):
            raise ValueError(f"{roles[role]} is not an array")
    return arrays


def columns(path: str, is_hdf5: bool, account: Account) -> Iterator[Arrays]:
    """Yield `points` or named columns, a few rows at a time."""
    with readable(is_hdf5), ExitStack() as stack:
        members = _members(path, is_hdf5, stack)
        yield from _parts(_chosen(members, _roles(list(members), account)), account)


def _check_real(array: Any, name: str, may_be_boolean: bool) -> None:
    kind = array.dtype.kind
    if kind not in _REAL and not (may_be_boolean and kind == "b"):
        raise InputError(f"{name} must hold real numbers, not {_KINDS.get(kind, array.dtype)}")


def _codes(given: np.ndarray, name: str, first_row: int) -> np.ndarray:
    codes = given.astype(float)
    if len(wrong := np.argwhere(~leg_tables.is_code(codes))):
        row, *column = wrong[0].tolist()
        raise InputError(
            f"{name}{[first_row + row, *column]} is {given[tuple(wrong[0])]}, but a PDG code is a "
            f"whole number ({ROW.format(row=first_row + row)})"
        )
    return codes


def six_legs(path: str, is_hdf5: bool, account: Account) -> Iterator[Arrays]:
    """Yield `momenta` and `pdg`, or their named columns, and what else there is of the events."""
    with readable(is_hdf5), ExitStack() as stack:
        members, naming = _members(path, is_hdf5, stack), column_names.SIX_LEGS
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
                    part[role] = _numbers(rows * 1, roles[role])
            yield part
