"""The outputs of `reweight`: what its weights are called, and where each one goes."""

import csv
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._events import six_legs
from pfjax._events.six_legs import Rules
from pfjax._formats import lhe_writer, writers
from pfjax._formats.lhe_writer import Added
from pfjax._formats.records import Account, Arrays
from pfjax._status import Status
from pfjax.amplitudes import Parameters
from pfjax.amplitudes._physics.squares import HARD

LOOPS = {"pfjax_1loop": " (1 + a H1)", "pfjax_2loop": " (1 + a H1 + a^2 H2)"}
TREE = "pfjax_tree"


def show(arrays: Arrays) -> None:
    names = (*HARD[:4], "weight", *LOOPS, TREE)
    columns = [
        arrays["values"][:, :4],
        arrays["weight"],
        arrays["reweighted"],
        arrays["tree_weight"],
    ]
    for k, numbers in enumerate(np.column_stack(columns)):
        cells = "  ".join(f"{name}={x:.10g}" for name, x in zip(names, numbers, strict=True))
        status, pdg = Status(arrays["status"][k]), arrays["pdg"][k].tolist()
        print(f"event {arrays['event'][k]}: {status.name}  pdg={pdg}  {cells}")


def _csv(path: Path, content: writers.Content) -> None:
    legs, scalars = range(1, 7), ("event", "mu2", "alpha_s", "weight", "status", "rung")
    headings = {name: [name] for name in scalars} | {
        "reweighted": list(LOOPS),
        "values": list(content.labels),
        "error": [f"error({label})" for label in content.labels],
        "pdg": [f"pdg{leg}" for leg in legs],
        "momenta": [f"{part}{leg}" for leg in legs for part in ("E", "px", "py", "pz")],
        "tree_weight": [TREE],
        "generator_alpha_s": ["generator_alpha_s"],
        "undecayed": ["undecayed"],
    }
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([heading for names in headings.values() for heading in names])
        for block in content.blocks():
            arrays = [block[name] * 1 for name in headings]
            writer.writerows(
                np.hstack([a.reshape(len(a), -1).astype(object) for a in arrays]).tolist()
            )


def _declared(settings: dict[str, Any]) -> list[lhe_writer.WeightGroup]:
    """Describe each weight by its formula, and by all that changes its value."""
    tree = "w" if settings["keep_coupling"] else "w (alpha_s(mu)/AQCDUP)^2"
    mu2 = settings["mu2"].replace("default", "ht/2 (s if leptons collide)")
    model = [field.name for field in fields(Parameters) if field.name != "alpha_s"]
    others = ["keep_coupling", *model, "max_mass", "tolerance", "rescue"]
    how = (
        "; finite virtual correction at leading colour in Catani's scheme, with "
        f"a = alpha_s(mu) Nc/(4 pi); mu2={mu2} nf={float(settings['nf']):g} "
        f"alpha_s(MZ)={settings['alpha_s']} "
        + " ".join(
            f"{name}={'default' if settings[name] is None else settings[name]}" for name in others
        )
        + f" amplitudes={settings['amplitudes'][:16]}; pfjax {settings['version']}"
    )
    series = LOOPS | {TREE: ""}
    return [
        lhe_writer.WeightGroup("pfjax", {key: tree + terms + how for key, terms in series.items()})
    ]


def _added(path: str, name: str, rules: Rules, content: writers.Content) -> Iterator[Added]:
    """Yield what each event of the file gets. It is read again, for the skipped events' causes."""
    columns = ("event", "weight", "status", "reweighted", "tree_weight")
    rows = (row for block in content.blocks() for row in zip(*map(block.get, columns), strict=True))
    for events, _ in six_legs.batches(path, name, rules, Account(quiet=True)):
        for position, cause, weight in zip(
            events.position, events.causes, events.weight, strict=True
        ):
            if cause:
                yield Added((weight,) * (len(LOOPS) + 1), cause)
                continue
            if (row := next(rows, None)) is None or row[:2] != (position, weight):
                raise FileError(f"{name} has changed during the run")
            *_, code, loops, tree = row
            status = Status(code)
            yield Added((*loops, tree), f"{status.name}: {status.description}" if status else "")


def writer_for(
    output: Path, path: str, name: str, rules: Rules, account: Account
) -> writers.Writer:
    """`path` holds the events, which errors call `name`."""
    if (packer := lhe_writer.packer_for(output)) is None:
        return writers.writer_for(output, _csv, others=tuple(lhe_writer.PACKERS))

    def write(target: Path, content: writers.Content) -> None:
        groups, added = _declared(content.settings), _added(path, name, rules, content)
        with target.open("wb") as file:
            lhe_writer.copy(path, packer(file), groups, added, account)

    return write
