"""Read an input of any format as a stream of blocks of points."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Shaped

from pfjax._errors import FileError, InputError
from pfjax._events import event_points, legs, scales
from pfjax._events.event_points import Block
from pfjax._formats import arrays, source, table, text
from pfjax._formats.records import Account, Arrays
from pfjax._formats.terms import ROW
from pfjax._inputs.momenta import invariants
from pfjax._kinematics import fourvectors, momentum_order
from pfjax._kinematics.mandelstam import VARIABLES

Rows = TypeVar("Rows", bound=tuple[np.ndarray, ...])  # a named tuple; the first axis is the point


@np.errstate(all="ignore")
def _check_momenta(momenta: Float[np.ndarray, "row 5 4"], first_row: int) -> None:
    """Raise an error that names the first row whose momenta are unbalanced or off shell."""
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
        x, parity = invariants(momenta)
    except InputError as error:
        raise FileError(f"among the rows from {first_row} on, {error}") from None
    return part | {"points": np.asarray(x), "parity": np.asarray(parity)}


def _from_columns(
    parts: Iterable[Arrays], mu2: scales.Choice | None, account: Account
) -> Iterator[Block]:
    """Yield the points of a table or of arrays, at the requested scale."""
    first = 0
    for given in parts:
        part = _with_invariants(given, first)
        x = part["points"]
        count = len(x)
        name = mu2.name if isinstance(mu2, scales.Named) else None
        if name == "ht" or (name == "event" and "mu2" not in part):
            alternative = " or a column mu2" if name == "event" else ""
            raise FileError(f"mu2={mu2} needs Les Houches events{alternative}")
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
                block = event_points.points(events, selection, mu2, account)
                if block is not None:
                    yield block
            return
        if isinstance(file, source.ArrayFile):
            columns = arrays.columns(file, account)
        else:
            columns = table.columns(text.lines(file.chunks), exact, account)
        if not selection.is_default:
            account.note("max_mass and photons apply only to Les Houches events")
        yield from _from_columns(columns, mu2, account)


def _simplest(numbers: Shaped[np.ndarray, "*shape"]) -> Shaped[np.ndarray, "*shape"]:
    """Return exact numbers as floats, if that loses nothing."""
    if numbers.dtype != object:
        return numbers
    rounded = numbers.astype(float)
    return rounded if np.all((rounded.astype(object) == numbers) | np.isnan(rounded)) else numbers


def _like(model: Rows, arrays: Iterable[np.ndarray]) -> Rows:
    """Return the arrays in a named tuple of the same class as `model`."""
    named_tuple: Callable[..., Rows] = type(model)
    return named_tuple(*arrays)


def _block(part: Rows, start: int, stop: int | None) -> Rows:
    return _like(part, map(_simplest, rows(part, slice(start, stop))))


def rows(part: Rows, chosen: np.ndarray | slice) -> Rows:
    return _like(part, (array[chosen] for array in part))


def joined(parts: Sequence[Rows]) -> Rows:
    return _like(parts[0], map(np.concatenate, zip(*parts, strict=True)))


def split(parts: Iterable[Rows], count: int) -> tuple[Rows | None, Iterator[Rows] | None]:
    """Return the first `count` points, and the parts after them. None stands for no point."""
    remaining = iter(parts)
    first = []
    for part in remaining:
        if count:
            first.append(rows(part, slice(count)))
        if len(part[0]) > count:
            rest = chain([rows(part, slice(count, None))], remaining)
            return joined(first) if first else None, rest
        count -= len(part[0])
    return joined(first) if first else None, None


def resized(parts: Iterable[Rows], size: int) -> Iterator[Rows]:
    """Yield the same points in blocks of this size. Only the last block may be smaller."""
    waiting: list[Rows] = []
    count = 0  # of the points that wait
    for part in parts:
        waiting.append(part)
        count += len(part[0])
        if count < size:
            continue
        whole = joined(waiting)
        in_full_blocks = count // size * size
        for start in range(0, in_full_blocks, size):
            yield _block(whole, start, start + size)
        waiting = [rows(whole, slice(in_full_blocks, None))]
        count -= in_full_blocks
    if count:
        yield _block(joined(waiting), 0, None)


def blocks(
    path: str,
    size: int,
    exact: bool,
    mu2: object,
    account: Account,
    selection: legs.Selection | None = None,
) -> Iterator[Block]:
    """Yield the points of a file, or of standard input for `-`, in blocks of this size.

    With `exact`, the decimals of a text table are taken as written, and not rounded to doubles.
    """
    parts = _parts(path, exact, scales.checked(mu2), selection or legs.Selection(), account)
    return resized(parts, size)
