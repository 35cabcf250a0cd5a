"""The commands. Each imports what it needs when it runs, so that help comes at once."""

import os
import platform
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from absl import flags

import pfjax

_CACHE_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_FUNCTIONS_HELP = "all, cyclic, or labels such as 'F[3,14],F[4,1]'."
_TABLES = ["alphabet", "charges", "definitions", "expansions", "identifications", "permutations"]


class Command(NamedTuple):
    run: Callable[..., None]
    define: Callable[[flags.FlagValues], None]
    arguments: tuple[str, ...] = ()


def keep_compilations() -> None:
    """Give JAX a cache on disk, unless it has one. Local Dask workers inherit it."""
    with suppress(OSError, RuntimeError):  # without a writable home, each run compiles anew
        if _CACHE_VARIABLE not in os.environ:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pfjax"
            folder.mkdir(parents=True, exist_ok=True)
            os.environ[_CACHE_VARIABLE] = str(folder)


def _functions(text: str) -> Any:
    return text if text in ("all", "cyclic") else re.findall(r"(?:\[[^]]*\]|[^,;\s])+", text)


def _define_evaluate(values: flags.FlagValues) -> None:
    for name, default, text in (
        ("output", None, "A .npz, .csv or .h5 file. Without it, a table is printed."),
        ("functions", "all", _FUNCTIONS_HELP),
        (
            "mu2",
            None,
            "The squared scale: a number, event (the event's own scale), ht/2 or mass "
            "(the boson's). Without it: a table's column mu2, or 1.",
        ),
        ("precision", "double", "double, quad, octuple, or a number of digits."),
        ("ordering", "2345", "Evaluate at the point with its legs permuted."),
        ("scheduler", None, "Run on the Dask cluster at this address."),
    ):
        flags.DEFINE_string(name, default, text, values)
    flags.DEFINE_float(
        "tolerance",
        None,
        "Largest error over max(1, |value|). Without it: 1e-9 in double, else all digits.",
        flag_values=values,
    )
    flags.DEFINE_enum(
        "rescue",
        "octuple",
        ["none", "double", "quad", "octuple"],
        "The last rung for unstable points.",
        values,
    )
    flags.DEFINE_enum(
        "rule", "tanh-sinh", ["tanh-sinh", "gauss-legendre"], "The quadrature.", values
    )
    flags.DEFINE_integer(
        "workers", None, "Run on a local Dask cluster of so many processes.", 1, flag_values=values
    )
    flags.DEFINE_float(
        "wait",
        30,
        "Give up when the scheduler has had no worker for so many seconds.",
        0,
        flag_values=values,
    )
    flags.DEFINE_float(
        "max_mass",
        1.5,
        "Make partons of events massless up to this mass in GeV.",
        0,
        flag_values=values,
    )
    flags.DEFINE_bool(
        "photons", False, "Count photons from no decay among the two massless final legs.", values
    )
    flags.DEFINE_bool(
        "resume", False, "Continue the interrupted run that was writing --output.", values
    )
    flags.DEFINE_bool("progress", True, "Show a progress bar on standard error.", values)


def _evaluate(values: flags.FlagValues, source: str) -> None:
    """Evaluate the functions at the points or events of a file.

    INPUT is a Les Houches file, a text table of p1s, s12, s23, s34, s45, s15, a .npy, .npz or
    HDF5 file, or - for standard input. It may be packed with gzip, xz or bzip2. Values are those
    for Im tr5 > 0.
    """
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which an exit by Ctrl-C would leak
    hidden = not values.progress or (values.output is None and sys.stdout.isatty())
    # The delay keeps the bar from standing in front of an early error.
    with tqdm(
        unit=" points", disable=hidden, delay=0.01, mininterval=0.2 if sys.stderr.isatty() else 1
    ) as bar:
        summary = pfjax.evaluate_file(
            source,
            values.output,
            _functions(values.functions),
            int(values.precision) if values.precision.isdecimal() else values.precision,
            values.tolerance,
            values.ordering,
            mu2=values.mu2,
            rescue=values.rescue != "none" and values.rescue,
            rule=values.rule,
            resume=values.resume,
            scheduler=values.scheduler,
            workers=values.workers,
            progress=bar.update,
            wait=values.wait,
            max_mass=values.max_mass,
            photons=values.photons,
        )
    if values.output is None:
        print(summary, file=sys.stderr)
    else:
        print(f"{summary}\nwrote {values.output}")


def _define_sample(values: flags.FlagValues) -> None:
    flags.DEFINE_integer("count", 100, "Number of points.", 1, flag_values=values)
    flags.DEFINE_integer("seed", 0, "Seed of the random numbers.", 0, flag_values=values)
    flags.DEFINE_float("mass", 80.379, "The boson's mass in GeV.", flag_values=values)
    flags.DEFINE_string(
        "output", None, "A text, .csv, .npy or .npz file. Without it, a table is printed.", values
    )


def _sample(values: flags.FlagValues) -> None:
    """Write RAMBO points with LHC-like cuts, as input for `pfjax evaluate`.

    The jets have pT > 25 GeV, |y| < 3 and a separation over 0.4. The six invariants are in GeV^2.
    """
    import numpy as np

    from pfjax._files.spool import write_atomically
    from pfjax._kinematics.mandelstam import VARIABLES

    x = pfjax.invariants(pfjax.sample_momenta(values.count, values.seed, values.mass))[0]
    target = Path(values.output or "")
    suffix = target.suffix.lower()

    def write(file: Any) -> None:
        if suffix == ".npy":
            np.save(file, x)
        elif suffix == ".npz":
            np.savez(file, points=x)
        else:
            gap, mark = (",", "") if suffix == ".csv" else (" ", "# ")
            np.savetxt(file, x, "%.17g", gap, header=gap.join(VARIABLES), comments=mark)

    def save(path: Path) -> None:
        with path.open("wb") as file:
            write(file)

    if values.output is None:
        write(sys.stdout)
    elif suffix in (".h5", ".hdf5", ".gz", ".xz", ".bz2", ".zst", ".lhe") or target.is_dir():
        raise pfjax.FileError(f"sample writes a text, .csv, .npy or .npz file, not {target}")
    else:
        write_atomically(target, target.with_name(f"{target.name}.partial"), save)


def _define_export(values: flags.FlagValues) -> None:
    flags.DEFINE_string("output", "pfjax-tables", "The folder to write in.", values)
    flags.DEFINE_list("tables", _TABLES, "The tables to write.", values)
    flags.DEFINE_list("format", ["json", "mathematica"], "The formats to write.", values)
    flags.DEFINE_string(
        "functions", "all", f"For charges, definitions, permutations: {_FUNCTIONS_HELP}", values
    )


def _export(values: flags.FlagValues) -> None:
    """Write the exact tables as JSON and as Mathematica rules."""
    from pfjax._files import export

    for name, known in (("tables", export.TABLES), ("format", export.FORMATS)):
        if not values[name].value or not set(values[name].value) <= set(known):
            raise flags.Error(f"--{name} takes some of {', '.join(known)}")
    labels, folder = pfjax.labels(_functions(values.functions)), Path(values.output)
    folder.mkdir(parents=True, exist_ok=True)
    for table in values.tables:
        for form in values.format:
            print(f"wrote {export.export(folder, table, form, labels)}", flush=True)


def _info(values: flags.FlagValues) -> None:
    """Show the backend, the versions and the compilation cache."""
    import jax

    from pfjax._double import devices

    rows = {"pfjax": pfjax.__version__, "python": platform.python_version()}
    for name in ("jax", "jaxlib", "numpy", "mpmath", "python-flint", "h5py", "distributed"):
        rows[name] = "not installed"
        with suppress(metadata.PackageNotFoundError):
            rows[name] = metadata.version(name)
    rows["backend"] = (
        f"{jax.default_backend()}: {len(devices.current())} device(s), {devices.cores()} core(s)"
    )
    rows["cache"] = "off"
    if folder := os.environ.get(_CACHE_VARIABLE):
        size = sum(path.stat().st_size for path in Path(folder).glob("*") if path.is_file())
        rows["cache"] = f"{folder} ({size / 1e6:.1f} MB)"
    print("\n".join(f"{name:<14}{text}" for name, text in rows.items()))


ALL = {
    "evaluate": Command(_evaluate, _define_evaluate, ("INPUT",)),
    "sample": Command(_sample, _define_sample),
    "export": Command(_export, _define_export),
    "info": Command(_info, lambda values: None),
}
