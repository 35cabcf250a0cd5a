"""The outputs of `reweight`: what its weights are called, and where each one goes."""

import csv
import heapq
import json
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from jaxtyping import Float

from pfjax._errors import FileError
from pfjax._events.cross_section import CrossSection
from pfjax._formats import lhe_writer, writers
from pfjax._formats.lhe import Events
from pfjax._formats.lhe_writer import Added
from pfjax._formats.records import Account, Arrays
from pfjax._inputs.column_names import CODES, MOMENTA
from pfjax._runs.resuming import Stored
from pfjax._status import Status
from pfjax.amplitudes import Parameters
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.view import BORN, View

_SERIES = {"pfjax_tree": "", "pfjax_1loop": " (1 + a H1)", "pfjax_2loop": " (1 + a H1 + a^2 H2)"}


def _ids(view: View) -> list[str]:
    """Return the ids of the weights at mu: the tree's, and then that of each loop order."""
    return list(_SERIES)[: 1 + view.loops]


def _varied_ids(view: View) -> dict[str, tuple[float, str]]:
    """Return the ids at the further scales, each with its factor and the matching id at mu."""
    return {
        f"{key}_mur{np.format_float_positional(factor, trim='-')}": (factor, key)
        for factor in view.scales or ()
        for key in _ids(view)
    }


def _weights(arrays: Arrays) -> Float[np.ndarray, "event weight"]:
    """Return the new weights in the output's order: the loops, the tree, and `_varied_ids`."""
    names = [name for name in ("reweighted", "tree_weight", "varied_weights") if name in arrays]
    parts = [arrays[name] for name in names]
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def show(arrays: Arrays, view: View) -> None:
    """Print a line for each event of a block."""
    shown = len(BORN) + view.loops
    tree, *loops = _ids(view)
    names = (*view.labels[:shown], "weight", *loops, tree, *_varied_ids(view))
    rows = np.column_stack([arrays["values"][:, :shown], arrays["weight"], _weights(arrays)])
    for k, numbers in enumerate(rows):
        cells = "  ".join(f"{name}={x:.10g}" for name, x in zip(names, numbers, strict=True))
        status = Status(arrays["status"][k])
        pdg = arrays["pdg"][k].tolist()
        print(
            f"event {arrays['event'][k]}: {status.name}  pdg={pdg}  {cells}  scheme={view.scheme}"
        )


def _csv(view: View, path: Path, content: writers.Content) -> None:
    scalars = ("event", "mu2", "alpha_s", "weight", "status", "rung")
    tree, *loops = _ids(view)
    headings = {name: [name] for name in scalars} | {
        "reweighted": loops,
        "values": list(content.labels),
        "error": [f"error({label})" for label in content.labels],
        "pdg": list(CODES),
        "momenta": list(MOMENTA),
        "tree_weight": [tree],
        "generator_alpha_s": ["generator_alpha_s"],
        "undecayed": ["undecayed"],
    }
    if view.scales:
        headings["varied_weights"] = list(_varied_ids(view))
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*(heading for names in headings.values() for heading in names), "scheme"])
        for block in content.blocks():
            arrays = [block[name] * 1 for name in headings]  # * 1 makes booleans numbers
            rows = np.hstack([a.reshape(len(a), -1).astype(object) for a in arrays]).tolist()
            writer.writerows([*row, view.scheme] for row in rows)


def _declared(view: View, settings: Stored) -> list[lhe_writer.WeightGroup]:
    """Describe each weight by its formula, and by all that changes its value."""
    coupling = "w" if settings["keep_coupling"] else "w (alpha_s(mu)/AQCDUP)^2"
    mu2 = settings["mu2"].replace("default", "ht/2 (s if leptons collide)")
    model = [field.name for field in fields(Parameters) if field.name != "alpha_s"]
    names = ["scheme", "keep_coupling", *model, "max_mass", "tolerance", "rescue"]
    details = (
        f"; finite virtual correction at leading colour in {SCHEMES[view.scheme].DESCRIPTION}, "
        f"with a = alpha_s(mu) Nc/(4 pi); mu2={mu2} nf={float(settings['nf']):g} "
        f"alpha_s(MZ)={settings['alpha_s']} "
        + " ".join(
            f"{name}={'default' if settings[name] is None else settings[name]}" for name in names
        )
        + f" amplitudes={settings['amplitudes'][:16]}; pfjax {settings['version']}"
    )
    tree, *loops = _ids(view)
    central = {key: coupling + _SERIES[key] + details for key in (*loops, tree)}
    varied = {
        key: f"{coupling}{_SERIES[order]} with mu times {factor}{details}"
        for key, (factor, order) in _varied_ids(view).items()
    }
    return [
        lhe_writer.WeightGroup("pfjax", central),
        lhe_writer.WeightGroup("pfjax_scales", varied),
    ]


class SkippedEvents:
    """The index, weight and cause of each skipped event, for a Les Houches output to copy.

    They are kept in a file, so that the memory does not grow with the input.
    """

    def __init__(self, file: IO[str]):
        self._file = file

    def see(self, events: Events) -> None:
        for k in np.flatnonzero(~events.selected):
            entry = [int(events.position[k]), float(events.weight[k]), events.causes[k]]
            self._file.write(json.dumps(entry) + "\n")

    def __iter__(self) -> Iterator[tuple[int, float, str]]:
        self._file.seek(0)
        return (tuple(json.loads(line)) for line in self._file)


def _evaluated(content: writers.Content) -> Iterator[tuple[int, Added]]:
    """Yield the index and the new weights of each event that was evaluated."""
    for block in content.blocks():
        rows = zip(block["event"], block["weight"], block["status"], _weights(block), strict=True)
        for index, original_weight, code, weights in rows:
            status = Status(code)
            remark = "" if status == Status.OK else f"{status.name}: {status.description}"
            yield index, Added(tuple(weights), remark, original_weight)


def _added(content: writers.Content, skipped: SkippedEvents, count: int) -> Iterator[Added]:
    """Yield the `count` new weights of every event. A skipped one repeats its own weight."""
    unchanged = ((index, Added((weight,) * count, cause)) for index, weight, cause in skipped)
    for _, added in heapq.merge(_evaluated(content), unchanged, key=lambda entry: entry[0]):
        yield added


def array_writer(output: Path, view: View) -> writers.Writer:
    """Return the writer of a `.npz`, `.csv` or `.h5` output."""
    return writers.writer_for(output, partial(_csv, view), others=tuple(lhe_writer.COMPRESSORS))


def event_writer(
    compressor: lhe_writer.Compressor,
    path: str,
    name: str,
    view: View,
    skipped: SkippedEvents,
    total: CrossSection,
    account: Account,
) -> writers.Writer:
    """Return the writer of a Les Houches output, which copies the events in `path`.

    Error messages call that file `name`. Before the writer runs, `skipped` and `total` must have
    seen all its events.
    """

    def write(target: Path, content: writers.Content) -> None:
        groups = _declared(view, content.settings)
        added = _added(content, skipped, sum(len(group.descriptions) for group in groups))
        normalisation = total.normalisation()
        if normalisation:
            added = (entry.times(normalisation.factor) for entry in added)
        try:
            with target.open("wb") as file:
                lhe_writer.copy(path, compressor(file), groups, added, account, normalisation)
        except lhe_writer.InputChanged:
            raise FileError(f"{name} has changed during the run") from None

    return write
