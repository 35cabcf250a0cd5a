"""Any input, told apart by its content, as a stream of blocks of points."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._events import event_points, legs, scales
from pfjax._events.event_points import Block
from pfjax._formats import arrays, source, table, text
from pfjax._formats.records import Account, Arrays
from pfjax._formats.terms import ROW
from pfjax._inputs.momenta import invariants
from pfjax._kinematics import fourvectors, momentum_order
from pfjax._kinematics.mandelstam import VARIABLES
from pfjax._types import Tree

Rows = TypeVar("Rows", bound=tuple[Any, ...])  # a named tuple of arrays, the point first


@np.errstate(all="ignore")
def _check_momenta(momenta: np.ndarray, first_row: int) -> None:
    """Name the first row of the file whose momenta [row, 5, 4] give no point."""
    for is_faulty, cause in zip(fourvectors.faults(np, momenta), fourvectors.FAULTS, strict=True):
        if is_faulty.any():
            row = int(is_faulty.argmax())
            advice = "give (E, px, py, pz), with the massive leg first and incoming momenta negated"
            if momentum_order.has_energy_last(momenta[row]):
                advice = momentum_order.HINT
            raise FileError(f"{cause} in {ROW.format(row=first_row + row)}: {advice}")


def _with_invariants(part: Arrays, first_row: int) -> Arrays:
    """Return the columns with `points` [point, 6], from named invariants or from momenta."""
    if "points" not in part:
        return part | {"points": np.stack([part[name] for name in VARIABLES], axis=1)}
    if part["points"].ndim == 2:
        return part
    momenta = part["points"].astype(float)
    _check_momenta(momenta, first_row)
    try:
        return part | dict(zip(("points", "parity"), invariants(momenta), strict=True))
    except InputError as error:
        raise FileError(f"among the rows from {first_row} on, {error}") from None


def _from_columns(
    parts: Iterable[Arrays], mu2: scales.Choice | None, account: Account
) -> Iterator[Block]:
    first = 0
    for given in parts:
        part = _with_invariants(given, first)
        x, count = part["points"], len(part["points"])
        name = mu2.name if isinstance(mu2, scales.Named) else None
        if name == "ht" or (name == "event" and "mu2" not in part):
            raise FileError(
                f"mu2={mu2} needs Les Houches events" + (" or a column mu2" * (name == "event"))
            )
        if mu2 is not None and name != "event" and "mu2" in part:
            account.note("the requested scale replaces the column mu2")
        if isinstance(mu2, scales.Named):
            base = part["mu2"] if name == "event" else x[:, 0]
            part["mu2"] = base * (mu2.factor**2 if base.dtype == object else float(mu2.factor**2))
        elif mu2 is not None:
            part["mu2"] = np.full(count, mu2, dtype=object)
        scale, parity, weight = (part.get(n, np.ones(count)) for n in ("mu2", "parity", "weight"))
        yield Block(x, scale, parity.astype(float), weight.astype(float), first + np.arange(count))
        first += count


def _parts(
    path: str, exact: bool, mu2: scales.Choice | None, selection: legs.Selection, account: Account
) -> Iterator[Block]:
    """Yield the points in blocks of any size."""
    with source.opened(path, account) as file:
        if isinstance(file, source.EventFile):
            for events in file.batches(account):
                yield from filter(None, [event_points.points(events, selection, mu2, account)])
            return
        if isinstance(file, source.ArrayFile):
            columns = arrays.columns(*file, account)
        else:
            columns = table.columns(text.lines(file.chunks), exact, account)
        if not selection.is_plain:
            account.note("max_mass and photons apply only to Les Houches events")
        yield from _from_columns(columns, mu2, account)


def _simplest(numbers: np.ndarray) -> np.ndarray:
    """Return exact numbers as floats, if that loses nothing."""
    if numbers.dtype != object:
        return numbers
    rounded = numbers.astype(float)
    return rounded if np.all((rounded.astype(object) == numbers) | np.isnan(rounded)) else numbers


def resized(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yield the same points in blocks of this size, and then the rest."""

    def cut(arrays: Tree, start: int, stop: int | None) -> Any:
        return type(arrays)(*(_simplest(array[start:stop]) for array in arrays))

    kept: Any = None
    for part in parts:
        kind: Any = type(part)
        kept = part if kept is None else kind(*map(np.concatenate, zip(kept, part, strict=True)))
        whole = len(kept[0]) // size * size
        yield from (cut(kept, start, start + size) for start in range(0, whole, size))
        kept = kind(*(array[whole:] for array in kept))
    if kept is not None and len(kept[0]):
        yield cut(kept, 0, None)


def blocks(
    path: str,
    size: int,
    exact: bool,
    mu2: object,
    account: Account,
    selection: legs.Selection | None = None,
) -> Iterator[Block]:
    """Yield the points of a file, or of standard input for `-`."""
    parts = _parts(path, exact, scales.checked(mu2), selection or legs.Selection(), account)
    return resized(parts, size)
