"""The commands that stream a file: evaluate and reweight."""

import json
import re
import sys
import threading
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from absl import flags

import pfjax

FUNCTIONS_HELP = "all, cyclic, or labels such as 'F[3,14],F[4,1]'."

_SCALES_HELP = (
    "The squared scale as a number; or mu as event (the event's own), ht or mass (the boson's), or "
    "a multiple such as ht/2 or 2*mass."
)
_LONGEST_INTEGER = 100  # digits


def functions(text: str) -> Any:
    return text if text in ("all", "cyclic") else re.findall(r"(?:\[[^]]*\]|[^,;\s])+", text)


def define_region(values: flags.FlagValues) -> None:
    text = "Where the points lie: production, with two massless legs incoming, or decay."
    flags.DEFINE_enum("region", "production", ["production", "decay"], text, values)


def _define_run(values: flags.FlagValues) -> None:
    flags.DEFINE_string("scheduler", None, "Run on the Dask cluster at this address.", values)
    flags.DEFINE_enum(
        "rescue",
        "octuple",
        ["none", "double", "double-double", "quad", "octuple"],
        "The last rung for unstable points.",
        values,
    )
    flags.DEFINE_integer(
        "workers", None, "Run on a local Dask cluster of so many processes.", 1, flag_values=values
    )
    for name, default, text in (
        ("wait", 30, "Give up when the scheduler has had no worker for so many seconds."),
        ("max_mass", 1.7, "Make the legs of events massless up to this mass in GeV."),
    ):
        flags.DEFINE_float(name, default, text, 0, flag_values=values)
    flags.DEFINE_bool(
        "resume", False, "Continue the interrupted run that was writing --output.", values
    )
    flags.DEFINE_bool("progress", True, "Show a progress bar on standard error.", values)


def rescue(values: flags.FlagValues) -> bool | str:
    return values.rescue != "none" and values.rescue


def _run(
    values: flags.FlagValues, unit: str, call: Callable[..., Any], **arguments: object
) -> None:
    from tqdm import tqdm

    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which an exit by Ctrl-C would leak
    hidden = not values.progress or (values.output is None and sys.stdout.isatty())
    shared = ("output", "mu2", "tolerance", "resume", "scheduler", "workers", "wait", "max_mass")
    # The delay keeps the bar from standing in front of an early error.
    with tqdm(
        unit=unit, disable=hidden, delay=0.01, mininterval=0.2 if sys.stderr.isatty() else 1
    ) as bar:
        summary = call(
            **arguments,
            **{name: values[name].value for name in shared},
            rescue=rescue(values),
            progress=bar.update,
        )
    if values.output is None:
        print(summary, file=sys.stderr)
    else:
        print(f"{summary}\nwrote {values.output}")


def define_evaluate(values: flags.FlagValues) -> None:
    for name, default, text in (
        ("output", None, "A .npz, .csv or .h5 file. Without it, a table is printed."),
        ("functions", "all", FUNCTIONS_HELP),
        ("mu2", None, f"{_SCALES_HELP} Without it: a table's column mu2, or 1."),
        ("precision", "double", "double, quad, octuple, or a number of digits."),
        ("ordering", "2345", "Permute the legs: one ordering, several with commas, or all."),
    ):
        flags.DEFINE_string(name, default, text, values)
    flags.DEFINE_float(
        "tolerance",
        None,
        "Largest error over max(1, |value|). Without it: 1e-9 in double, else all digits.",
        flag_values=values,
    )
    flags.DEFINE_enum(
        "rule", "tanh-sinh", ["tanh-sinh", "gauss-legendre"], "The quadrature.", values
    )
    flags.DEFINE_bool(
        "photons", False, "Count photons from no decay among the massless final legs.", values
    )
    define_region(values)
    _define_run(values)


def precision(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) <= _LONGEST_INTEGER else text


def of_functions(values: flags.FlagValues) -> dict[str, Any]:
    several = re.findall(r"[^,\s]+", values.ordering)
    return {
        "functions": functions(values.functions),
        "ordering": several if "," in values.ordering else values.ordering,
        "rule": values.rule,
        "region": values.region,
    }


def evaluate(values: flags.FlagValues, source: str) -> None:
    """Evaluate the functions at the points or events of a file.

    INPUT is a Les Houches or LHEH5 file, a table of p1s, s12, s23, s34, s45, s15, a .npy, .npz or
    HDF5 file, or - for standard input. It may be packed with gzip, xz, bzip2 or zstd. Values are
    those for Im tr5 > 0.
    """
    _run(
        values,
        " points",
        pfjax.evaluate_file,
        source=source,
        precision=precision(values.precision),
        photons=values.photons,
        **of_functions(values),
    )


def define_reweight(values: flags.FlagValues) -> None:
    for name, default, text in (
        ("amplitudes", None, "Your clone of antares-results."),
        (
            "output",
            None,
            "A .lhe, .lhe.gz, .npz, .csv or .h5 file. Without it, a table is printed.",
        ),
        ("mu2", None, f"{_SCALES_HELP} Without it: a table's own, or ht/2, and s for leptons."),
        ("scales", None, "Factors of mu for further weights, such as 0.5,1,2."),
        ("parameters", None, "A JSON file of couplings, masses and widths."),
        (
            "plot",
            None,
            "Draw distributions in this .png, .pdf or .svg file; bare, in reweight.png.",
        ),
    ):
        flags.DEFINE_string(name, default, text, values)
    for name, number, text in (
        (
            "alpha_s",
            None,
            "The strong coupling at the Z mass. Without it: the parameters', or 0.118.",
        ),
        ("nf", 5, "The number of light flavours."),
        ("tolerance", 1e-4, "Largest error over max(1, |value|)."),
    ):
        flags.DEFINE_float(name, number, text, flag_values=values)
    flags.DEFINE_enum(
        "scheme", "catani", ["catani", "msbar"], "The subtraction of the poles.", values
    )
    flags.DEFINE_integer("loops", 2, "The highest order.", 0, 2, flag_values=values)
    text = "Leave the generator's alpha_s^2 in the weights, and do not exchange it for that at mu."
    flags.DEFINE_bool("keep_coupling", False, text, values)
    _define_run(values)


def _parameters(path: str | None) -> dict[str, Any]:
    try:
        pairs = () if path is None else json.loads(Path(path).read_bytes(), object_pairs_hook=tuple)
    except (ValueError, RecursionError) as error:
        raise pfjax.FileError(f"{path} is not JSON: {error}") from None
    if not isinstance(pairs, tuple):
        raise pfjax.FileError(f"{path} must hold one JSON object, of names and numbers")
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise pfjax.FileError(f"{path} gives {name} {count} times")
    return dict(pairs)


def of_amplitudes(values: flags.FlagValues) -> dict[str, Any]:
    coupling = {} if values.alpha_s is None else {"alpha_s": values.alpha_s}
    return {
        "nf": values.nf,
        "parameters": _parameters(values.parameters) | coupling,
        "scheme": values.scheme,
        "scales": None if values.scales is None else values.scales.split(","),
        "loops": values.loops,
    }


def reweight(values: flags.FlagValues, source: str) -> None:
    """Give events of W or Z + 4 partons their one- and two-loop weights.

    INPUT is a Les Houches or LHEH5 file, a table or arrays of momenta and codes, or - for standard
    input. The tree weight t is the event's own, with the generator's alpha_s^2 exchanged for that
    at mu. The others are t (1 + a H1) and
    t (1 + a H1 + a^2 H2): the finite virtual corrections at leading colour, in the scheme
    of --scheme. They make no NNLO cross section.
    """
    if not values.amplitudes:
        from pfjax.amplitudes._data.clone import GET_THE_DATA

        raise flags.Error(f"reweight needs --amplitudes=FOLDER. Get the data with: {GET_THE_DATA}")
    _run(
        values,
        " events",
        pfjax.reweight_file,
        source=source,
        amplitudes=values.amplitudes,
        plot=values.plot,
        keep_coupling=values.keep_coupling,
        **of_amplitudes(values),
    )
