"""The outputs of `reweight`: what its weights are called, and where each one goes."""

import csv
import heapq
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from functools import partial
from itertools import chain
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
from pfjax._runs.summary import Summary
from pfjax._status import Status
from pfjax.amplitudes import Parameters
from pfjax.amplitudes._physics.schemes import SCHEMES
from pfjax.amplitudes._physics.view import BORN, View

_OF_ESTIMATES = ("is_exact", "probability", "predicted_H2", "added_variance")  # columns of a table
_OF_THE_DRAW = ("exact_fraction", "training_events", "seed")  # settings
_PREFIX = "pfjax_"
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


def names(view: View) -> list[list[str]]:
    """Return the names of the cross sections as [scale, order]: the ids without their prefix."""
    ids = [key.removeprefix(_PREFIX) for key in (*_ids(view), *_varied_ids(view))]
    return np.reshape(ids, (-1, 1 + view.loops)).tolist()


def by_scale_and_order(arrays: Arrays) -> Float[np.ndarray, "event scale order"]:
    """Return the new weights of a block. The first scale is mu itself."""
    at_mu = np.column_stack([arrays["tree_weight"], arrays["reweighted"]])[:, None]
    return np.hstack([at_mu, arrays["varied_weights"]]) if "varied_weights" in arrays else at_mu


def results(summary: Summary) -> Stored:
    """Return what an output stores of the summary, beside its settings."""
    stored: Stored = {
        "cross_sections": summary.cross_sections,
        "ratios": summary.ratios,
        "reweighted_share": summary.reweighted_share,
        "generator_error": summary.generator_error,
    }
    if summary.estimates:
        stored["estimates"] = asdict(summary.estimates)
    return stored


def _weights(arrays: Arrays) -> Float[np.ndarray, "event weight"]:
    """Return the new weights in the output's order: the loops, the tree, and `_varied_ids`."""
    parts = [
        arrays[key] for key in ("reweighted", "tree_weight", "varied_weights") if key in arrays
    ]
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def show(arrays: Arrays, view: View) -> None:
    """Print a line for each event of a block."""
    shown = len(BORN) + view.loops
    tree, *loops = _ids(view)
    headings = (*view.labels[:shown], "weight", *loops, tree, *_varied_ids(view))
    rows = np.column_stack([arrays["values"][:, :shown], arrays["weight"], _weights(arrays)])
    for k, numbers in enumerate(rows):
        cells = "  ".join(f"{name}={x:.10g}" for name, x in zip(headings, numbers, strict=True))
        status = Status(arrays["status"][k])
        if "probability" in arrays:
            cells += f"  is_exact={arrays['is_exact'][k]}  probability={arrays['probability'][k]:g}"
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
    of_estimates = [name for name in _OF_ESTIMATES if name in content.layout]
    # A table has no header, so the numbers of the whole file are repeated in each row.
    of_the_file = {}
    quantity = "cross_section" if content.settings["cross_sections"] else "ratio"
    for name, (value, error) in content.settings[f"{quantity}s"].items():
        of_the_file[f"{quantity}({name})"] = value
        of_the_file[f"error({quantity}({name}))"] = error

    def cells(block: Arrays, keys: Iterable[str]) -> list[list[float]]:
        arrays = [block[key] * 1 for key in keys]  # * 1 makes booleans numbers
        columns = [a.reshape(len(a), -1).astype(object) for a in arrays]
        return np.hstack([np.empty((len(block["event"]), 0)), *columns]).tolist()

    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*chain(*headings.values()), "scheme", *of_estimates, *of_the_file])
        for block in content.blocks():
            for first, last in zip(cells(block, headings), cells(block, of_estimates), strict=True):
                writer.writerow([*first, view.scheme, *last, *of_the_file.values()])


def _declared(view: View, settings: Stored) -> list[lhe_writer.WeightGroup]:
    """Describe each weight by its formula, and by all that changes its value."""
    coupling = "w" if settings["keep_coupling"] else "w (alpha_s(mu)/AQCDUP)^2"
    mu2 = settings["mu2"].replace("default", "ht/2 (s if leptons collide)")
    model = [field.name for field in fields(Parameters) if field.name != "alpha_s"]
    options = ["scheme", "keep_coupling", *model, "max_mass", "tolerance", "rescue"]
    details = (
        f"; finite virtual correction at leading colour in {SCHEMES[view.scheme].DESCRIPTION}, "
        f"with a = alpha_s(mu) Nc/(4 pi); mu2={mu2} nf={float(settings['nf']):g} "
        f"alpha_s(MZ)={settings['alpha_s']} "
        + " ".join(
            f"{name}={'default' if settings[name] is None else settings[name]}" for name in options
        )
        + f" amplitudes={settings['amplitudes'][:16]}; pfjax {settings['version']}"
    )
    series = dict(_SERIES)
    if settings.get("exact_fraction", 1) < 1:
        how = " ".join(f"{key}={settings[key]}" for key in _OF_THE_DRAW)
        series["pfjax_2loop"] += f", an unbiased estimate ({how})"
    tree, *loops = _ids(view)
    central = {key: coupling + series[key] + details for key in (*loops, tree)}
    varied = {
        key: f"{coupling}{series[order]} with mu times {factor}{details}"
        for key, (factor, order) in _varied_ids(view).items()
    }
    return [
        lhe_writer.WeightGroup("pfjax", central, _remarks(settings)),
        lhe_writer.WeightGroup("pfjax_scales", varied),
    ]


def _remarks(settings: Stored) -> tuple[str, ...]:
    """Return the results of the run, for the header. `{ending}` stands for that of the new ids."""
    remarks = []
    estimates = settings.get("estimates")
    if estimates and estimates["predicted"]:
        remarks.append(
            f"{estimates['predicted']} of the weights pfjax_2loop{{ending}} are estimates from a "
            "surrogate: they are right in sums, but not one by one"
        )
    if settings["reweighted_share"] is not None:
        share = settings["reweighted_share"]
        remarks.append(f"the reweighted events' share of the cross section is {share:.10g}")
    is_normalised = bool(settings["cross_sections"])
    quantity = "cross section in pb" if is_normalised else "ratio to the tree"
    for name, (value, error) in settings["cross_sections" if is_normalised else "ratios"].items():
        remarks.append(f"{quantity} of {_PREFIX}{name}{{ending}}: {value:.10g} +- {error:.10g}")
    return tuple(remarks)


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
