"""The commands. Each imports what it needs when it runs, so that help comes at once."""

import platform
import sys
from collections.abc import Callable, Collection
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import IO, NamedTuple

from absl import flags

import pfjax
from pfjax._cli import runs
from pfjax._machine import cache

# They are repeated here, so that the help loads no table.
_TABLES = "alphabet,charges,definitions,expansions,identifications,masters,permutations"
_FAMILIES = ("1L", "mzz", "zmz", "zzz")


class Command(NamedTuple):
    """The docstring of `run` is the command's help, and `define` declares its flags."""

    run: Callable[..., None]
    define: Callable[[flags.FlagValues], None]
    arguments: tuple[str, ...] = ()


def _define_sample(values: flags.FlagValues) -> None:
    flags.DEFINE_integer("count", 100, "Number of points.", 1, flag_values=values)
    flags.DEFINE_integer("seed", 0, "Seed of the random numbers.", 0, flag_values=values)
    flags.DEFINE_float("mass", 80.379, "The boson's mass in GeV.", flag_values=values)
    runs.define_region(values)
    flags.DEFINE_string(
        "output", None, "A text, .csv, .npy or .npz file. Without it, a table is printed.", values
    )


def _sample(values: flags.FlagValues) -> None:
    """Write RAMBO points with LHC-like cuts, as input for `pfjax evaluate`.

    The jets have pT > 25 GeV, |y| < 3 and a separation over 0.4. With --region=decay they pass
    a Durham cut of 0.001. The six invariants are in GeV^2.
    """
    import numpy as np

    from pfjax._formats import atomic
    from pfjax._kinematics.mandelstam import VARIABLES

    momenta = pfjax.sample_momenta(values.count, values.seed, values.mass, region=values.region)
    x, _ = pfjax.invariants(momenta)
    target = Path(values.output or "")
    suffix = target.suffix.lower()

    def write_table(file: IO[bytes] | IO[str]) -> None:
        separator = "," if suffix == ".csv" else " "
        comment_mark = "" if suffix == ".csv" else "# "
        np.savetxt(
            file, x, "%.17g", separator, header=separator.join(VARIABLES), comments=comment_mark
        )

    def save(path: Path) -> None:
        with path.open("wb") as file:
            if suffix == ".npy":
                np.save(file, x)
            elif suffix == ".npz":
                np.savez(file, points=x)
            else:
                write_table(file)

    if values.output is None:
        write_table(sys.stdout)
    elif suffix in (".h5", ".hdf5", ".gz", ".xz", ".bz2", ".zst", ".lhe") or target.is_dir():
        raise pfjax.FileError(f"sample writes a text, .csv, .npy or .npz file, not {target}")
    else:
        atomic.write(target, save)


def _define_export(values: flags.FlagValues) -> None:
    flags.DEFINE_string("output", "pfjax-tables", "The folder to write in.", values)
    flags.DEFINE_list("tables", _TABLES, "The tables to write.", values)
    flags.DEFINE_list("format", ["json", "mathematica"], "The formats to write.", values)
    flags.DEFINE_string(
        "functions", "all", f"For charges, definitions, permutations: {runs.FUNCTIONS_HELP}", values
    )
    flags.DEFINE_list(
        "families",
        list(_FAMILIES),
        "For expansions, identifications, masters: the families. The expansions then hold the "
        "independent masters that these need.",
        values,
    )
    text = "For the same tables, and for permutations: orderings such as 2345,3245, or all."
    flags.DEFINE_list("orderings", ["all"], text, values)


def _export(values: flags.FlagValues) -> None:
    """Write the exact tables as JSON and as Mathematica rules."""
    from pfjax._formats import export
    from pfjax._kinematics.permutations import ORDERINGS

    choices: dict[str, Collection[str]] = {
        "tables": export.TABLES,
        "format": export.FORMATS,
        "families": _FAMILIES,
        "orderings": ("all", *ORDERINGS),
    }
    for name, known in choices.items():
        if not values[name].value or not set(values[name].value) <= set(known):
            raise flags.Error(f"--{name} takes some of {', '.join(known)}")
    labels = pfjax.labels(runs.functions(values.functions))
    orderings = tuple(o for o in ORDERINGS if {"all", o} & set(values.orderings))
    selection = export.Selection(labels, tuple(values.families), orderings)
    folder = Path(values.output)
    folder.mkdir(parents=True, exist_ok=True)
    for table in values.tables:
        for form in values.format:
            print(f"wrote {export.export(folder, table, form, selection)}", flush=True)
    if "definitions" in values.tables:
        print(f"note: {export.CHANNEL_NOTE}")


def _bindings(values: flags.FlagValues, folder: str) -> None:
    """Write the sources that let C, C++, Fortran and Mathematica call this installation."""
    from pfjax._bindings import writing

    writing.write(Path(folder))
    print(f"wrote {', '.join(writing.NAMES)} in {folder}")


def _define_rules(values: flags.FlagValues) -> None:
    for name, default, text in (
        ("point", "", "p1s, s12, s23, s34, s45, s15, as fractions or decimals with commas."),
        ("functions", "cyclic", runs.FUNCTIONS_HELP),
        ("mu2", "1", "The squared scale."),
        ("ordering", "2345", "The permutation of the massless legs."),
    ):
        flags.DEFINE_string(name, default, text, values)
    flags.DEFINE_integer("precision", 16, "The number of digits.", flag_values=values)
    flags.DEFINE_integer("parity", 1, "The sign of Im tr5.", flag_values=values)
    text = "Add rules for im[1,1] and re[3,1], the constants in the exported expansions."
    flags.DEFINE_bool("constants", False, text, values)
    text = "Mathematica's rules, or a JSON object of texts that SymPy reads."
    flags.DEFINE_enum("format", "mathematica", ["mathematica", "json"], text, values)
    runs.define_region(values)


def _rules(values: flags.FlagValues) -> None:
    """Print the values at one point as Mathematica rules, or as JSON."""
    import numpy as np

    from pfjax._bindings import wolfram

    point = values.point.split(",")
    if len(point) != 6 or not values.ordering.isdecimal():
        raise flags.Error("rules takes a --point of six numbers with commas, and one --ordering")
    options = {
        name: values[name].value for name in ("precision", "ordering", "mu2", "parity", "region")
    }
    result = pfjax.evaluate(point, runs.functions(values.functions), **options)
    status = pfjax.Status(np.asarray(result.status).item())
    if status != pfjax.Status.OK:
        raise pfjax.InputError(f"{status.name}: {status.description}")
    write = wolfram.rules if values.format == "mathematica" else wolfram.as_json
    print(write(result, values.precision, values.constants))


def _info(values: flags.FlagValues) -> None:
    """Show the backend, the versions, the kind of kernels and the compilation cache."""
    import jax

    from pfjax._machine import devices
    from pfjax._machine.native import compiler

    rows = {"pfjax": pfjax.__version__, "python": platform.python_version()}
    for name in (
        "jax",
        "jaxlib",
        "llvmlite",
        "numpy",
        "mpmath",
        "python-flint",
        "h5py",
        "distributed",
    ):
        rows[name] = "not installed"
        with suppress(metadata.PackageNotFoundError):
            rows[name] = metadata.version(name)
    rows["backend"] = (
        f"{jax.default_backend()}: {len(devices.current())} device(s), {devices.cores()} core(s)"
    )
    if devices.uses_plain_form(devices.current()[0]):
        rows["kernels"] = f"plain JAX, since {compiler.obstacle() or 'the device is no CPU'}"
    else:
        rows["kernels"] = f"native, for {compiler.cpu_name()} ({compiler.register_lanes()} lanes)"
    rows["cache"] = "off"
    if folder := cache.folder():
        size = sum(path.stat().st_size for path in folder.glob("*") if path.is_file())
        rows["cache"] = f"{folder} ({size / 1e6:.1f} MB)"
    print("\n".join(f"{name:<14}{text}" for name, text in rows.items()))


ALL = {
    "evaluate": Command(runs.evaluate, runs.define_evaluate, ("INPUT",)),
    "reweight": Command(runs.reweight, runs.define_reweight, ("INPUT",)),
    "sample": Command(_sample, _define_sample),
    "export": Command(_export, _define_export),
    "bindings": Command(_bindings, lambda values: None, ("FOLDER",)),
    "rules": Command(_rules, _define_rules),
    "info": Command(_info, lambda values: None),
}
