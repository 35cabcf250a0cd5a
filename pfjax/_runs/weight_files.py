"""The outputs of `reweight`: what its weights are called, and where each one goes."""

import csv
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._events import six_legs
from pfjax._events.cross_section import CrossSection
from pfjax._events.six_legs import Rules
from pfjax._formats import lhe_writer, source, writers
from pfjax._formats.lhe_writer import Added
from pfjax._formats.records import Account, Arrays
from pfjax._status import Status
from pfjax.amplitudes import Parameters
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.view import BORN, View

_SERIES = {"pfjax_tree": "", "pfjax_1loop": " (1 + a H1)", "pfjax_2loop": " (1 + a H1 + a^2 H2)"}


def _ids(view: View) -> list[str]:
    """Return those of the tree and the loops."""
    return list(_SERIES)[: 1 + view.loops]


def _varied_ids(view: View) -> dict[str, tuple[float, str]]:
    """Return those at the further scales, each with its factor and its id at mu itself."""
    return {
        f"{key}_mur{np.format_float_positional(factor, trim='-')}": (factor, key)
        for factor in view.scales or ()
        for key in _ids(view)
    }


def _weights(arrays: Arrays) -> np.ndarray:
    """Return [event, weight]: the loops, the tree, and then those of `_varied_ids`."""
    names = [name for name in ("reweighted", "tree_weight", "varied_weights") if name in arrays]
    return np.hstack([array.reshape(len(array), -1) for array in map(arrays.__getitem__, names)])


def show(arrays: Arrays, view: View) -> None:
    shown, (tree, *loops) = len(BORN) + view.loops, _ids(view)
    names = (*view.labels[:shown], "weight", *loops, tree, *_varied_ids(view))
    rows = np.column_stack([arrays["values"][:, :shown], arrays["weight"], _weights(arrays)])
    for k, numbers in enumerate(rows):
        cells = "  ".join(f"{name}={x:.10g}" for name, x in zip(names, numbers, strict=True))
        status, pdg = Status(arrays["status"][k]), arrays["pdg"][k].tolist()
        print(
            f"event {arrays['event'][k]}: {status.name}  pdg={pdg}  {cells}  scheme={view.scheme}"
        )


def _csv(view: View, path: Path, content: writers.Content) -> None:
    legs, scalars = range(1, 7), ("event", "mu2", "alpha_s", "weight", "status", "rung")
    tree, *loops = _ids(view)
    headings = {name: [name] for name in scalars} | {
        "reweighted": loops,
        "values": list(content.labels),
        "error": [f"error({label})" for label in content.labels],
        "pdg": [f"pdg{leg}" for leg in legs],
        "momenta": [f"{part}{leg}" for leg in legs for part in ("E", "px", "py", "pz")],
        "tree_weight": [tree],
        "generator_alpha_s": ["generator_alpha_s"],
        "undecayed": ["undecayed"],
    }
    headings |= {"varied_weights": list(_varied_ids(view))} if view.scales else {}
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*(heading for names in headings.values() for heading in names), "scheme"])
        for block in content.blocks():
            arrays = [block[name] * 1 for name in headings]
            rows = np.hstack([a.reshape(len(a), -1).astype(object) for a in arrays]).tolist()
            writer.writerows([*row, view.scheme] for row in rows)


def _declared(view: View, settings: dict[str, Any]) -> list[lhe_writer.WeightGroup]:
    """Describe each weight by its formula, and by all that changes its value."""
    coupling = "w" if settings["keep_coupling"] else "w (alpha_s(mu)/AQCDUP)^2"
    mu2 = settings["mu2"].replace("default", "ht/2 (s if leptons collide)")
    model = [field.name for field in fields(Parameters) if field.name != "alpha_s"]
    names = ["scheme", "keep_coupling", *model, "max_mass", "tolerance", "rescue"]
    how = (
        f"; finite virtual correction at leading colour in {SCHEMES[view.scheme].DESCRIPTION}, "
        f"with a = alpha_s(mu) Nc/(4 pi); mu2={mu2} nf={float(settings['nf']):g} "
        f"alpha_s(MZ)={settings['alpha_s']} "
        + " ".join(
            f"{name}={'default' if settings[name] is None else settings[name]}" for name in names
        )
        + f" amplitudes={settings['amplitudes'][:16]}; pfjax {settings['version']}"
    )
    tree, *loops = _ids(view)
    central = {key: coupling + _SERIES[key] + how for key in (*loops, tree)}
    varied = {
        key: f"{coupling}{_SERIES[order]} with mu times {factor}{how}"
        for key, (factor, order) in _varied_ids(view).items()
    }
    return [
        lhe_writer.WeightGroup("pfjax", central),
        lhe_writer.WeightGroup("pfjax_scales", varied),
    ]


def _added(
    path: str, name: str, rules: Rules, count: int, content: writers.Content
) -> Iterator[Added]:
    """Yield what each event of the file gets. It is read again, for the skipped events' causes."""
    rows = (
        row
        for block in content.blocks()
        for row in zip(
            block["event"], block["weight"], block["status"], _weights(block), strict=True
        )
    )
    for events, _ in six_legs.batches(path, name, rules, Account(quiet=True)):
        for position, cause, weight in zip(
            events.position, events.causes, events.weight, strict=True
        ):
            if cause:
                yield Added((weight,) * count, cause)
                continue
            if (row := next(rows, None)) is None or row[:2] != (position, weight):
                raise FileError(f"{name} has changed during the run")
            status = Status(row[2])
            yield Added(tuple(row[3]), f"{status.name}: {status.description}" if status else "")


def writer_for(
    output: Path,
    path: str,
    name: str,
    rules: Rules,
    view: View,
    total: CrossSection,
    account: Account,
) -> writers.Writer:
    """`path` holds the events, which errors call `name`. `total` sees them before the writing."""
    if (packer := lhe_writer.packer_for(output)) is None:
        return writers.writer_for(output, partial(_csv, view), others=tuple(lhe_writer.PACKERS))
    with source.opened_events(path, Account(quiet=True), name) as events:
        if not isinstance(events, source.EventFile):
            raise FileError(
                "a table has no colours to write Les Houches events with: use .npz, .csv or .h5"
            )

    def write(target: Path, content: writers.Content) -> None:
        groups = _declared(view, content.settings)
        added = _added(path, name, rules, sum(len(group.descriptions) for group in groups), content)
        if normalisation := total.normalisation():
            added = (entry.times(normalisation.factor) for entry in added)
        with target.open("wb") as file:
            lhe_writer.copy(path, packer(file), groups, added, account, normalisation)

    return write
