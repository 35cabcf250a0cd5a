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
    "The squared scale as a number, or the name of a scale mu: event (the event's own), ht, mass "
    "(the boson's), or a multiple such as ht/2 or 2*mass."
)
_TOLERANCE_HELP = "The largest accepted error, relative to max(1, |value|)."
_LONGEST_INTEGER = 100  # digits


def functions(text: str) -> str | list[str]:
    """Parse --functions. A comma inside the brackets of a label separates nothing."""
    return text if text in ("all", "cyclic") else re.findall(r"(?:\[[^]]*\]|[^,;\s])+", text)


def define_region(values: flags.FlagValues) -> None:
    text = "Where the points lie: production, with two massless legs incoming, or decay."
    flags.DEFINE_enum("region", "production", ["production", "decay"], text, values)


def _define_run(values: flags.FlagValues) -> None:
    """Define the flags that `evaluate` and `reweight` share."""
    flags.DEFINE_string("scheduler", None, "Run on the Dask cluster at this address.", values)
    flags.DEFINE_enum(
        "rescue",
        "octuple",
        ["none", "double", "double-double", "quad", "octuple"],
        "The highest precision level at which a point that misses the tolerance is recomputed.",
        values,
    )
    flags.DEFINE_integer(
        "workers",
        None,
        "Run on a local Dask cluster with this number of processes.",
        1,
        flag_values=values,
    )
    for name, default, text in (
        ("wait", 30, "Give up when the scheduler has had no worker for this many seconds."),
        ("max_mass", 1.7, "Make legs with masses up to this, in GeV, massless; skip heavier ones."),
    ):
        flags.DEFINE_float(name, default, text, 0, flag_values=values)
    flags.DEFINE_bool(
        "resume", False, "Continue the interrupted run that was writing --output.", values
    )
    flags.DEFINE_bool("progress", True, "Show a progress bar on standard error.", values)


def rescue(values: flags.FlagValues) -> bool | str:
    """Return --rescue as the Python calls take it."""
    return False if values.rescue == "none" else values.rescue


def _run(
    values: flags.FlagValues, unit: str, call: Callable[..., object], **arguments: object
) -> None:
    """Call `evaluate_file` or `reweight_file` under a progress bar, and print its summary."""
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
        ("mu2", None, f"{_SCALES_HELP} The default is a table's column mu2, or 1."),
        ("precision", "double", "double, quad, octuple, or a number of digits."),
        (
            "ordering",
            "2345",
            "The permutation of the massless legs: one, several with commas, or all.",
        ),
    ):
        flags.DEFINE_string(name, default, text, values)
    flags.DEFINE_float(
        "tolerance",
        None,
        f"{_TOLERANCE_HELP} By default it is 1e-9 in double precision, and all digits above it.",
        flag_values=values,
    )
    flags.DEFINE_enum(
        "rule", "tanh-sinh", ["tanh-sinh", "gauss-legendre"], "The quadrature rule.", values
    )
    flags.DEFINE_bool(
        "photons", False, "Count photons that come from no decay as massless legs.", values
    )
    define_region(values)
    _define_run(values)


def _precision(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) <= _LONGEST_INTEGER else text


def of_functions(values: flags.FlagValues) -> dict[str, Any]:
    """Return the keyword arguments that say which functions to evaluate, and how."""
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
    HDF5 file, or - for standard input. It may be compressed with gzip, xz, bzip2 or zstd. The
    values are those for Im tr5 > 0.
    """
    _run(
        values,
        " points",
        pfjax.evaluate_file,
        source=source,
        precision=_precision(values.precision),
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
        (
            "mu2",
            None,
            f"{_SCALES_HELP} The default is a table's column mu2, or ht/2; for lepton beams, s.",
        ),
        ("scales", None, "Factors of mu for further weights, such as 0.5,1,2."),
        ("parameters", None, "A JSON file of couplings, masses and widths."),
        (
            "plot",
            None,
            "Draw distributions in this .png, .pdf or .svg file. --plot alone writes reweight.png.",
        ),
    ):
        flags.DEFINE_string(name, default, text, values)
    for name, number, text in (
        (
            "alpha_s",
            None,
            "The strong coupling at the Z mass. The default is that of --parameters, or 0.118.",
        ),
        ("nf", 5, "The number of light flavours."),
        ("tolerance", 1e-4, _TOLERANCE_HELP),
    ):
        flags.DEFINE_float(name, number, text, flag_values=values)
    flags.DEFINE_enum(
        "scheme",
        "catani",
        ["catani", "msbar"],
        "The scheme in which the infrared poles are subtracted.",
        values,
    )
    flags.DEFINE_integer("loops", 2, "The highest loop order.", 0, 2, flag_values=values)
    text = "Leave the generator's alpha_s^2 in the weights, instead of replacing it by that at mu."
    flags.DEFINE_bool("keep_coupling", False, text, values)
    text = (
        "Save time: predict H2 from each event's one-loop result, and compute only this random "
        "share of the events, such as 0.05. Sums of weights stay unbiased. Without this flag, "
        "every event is exact."
    )
    flags.DEFINE_float("exact_fraction", None, text, flag_values=values)
    text = "With --exact_fraction: the number of first events that train the surrogate (2000)."
    flags.DEFINE_integer("training_events", None, text, flag_values=values)
    flags.DEFINE_integer(
        "seed", 0, "With --exact_fraction: the seed of the draw.", flag_values=values
    )
    _define_run(values)


def _parameters(path: str | None) -> dict[str, object]:
    """Read the JSON file of --parameters. It is read as pairs, to find a name that is repeated."""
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
    """Return the keyword arguments that say which values of the amplitudes to compute."""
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
    input. The tree weight t is the event's own, with the generator's alpha_s^2 replaced by that at
    mu. The others are t (1 + a H1) and t (1 + a H1 + a^2 H2): the finite virtual corrections at
    leading colour, in the scheme of --scheme. They do not give an NNLO cross section.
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
        exact_fraction=values.exact_fraction,
        training_events=values.training_events,
        seed=values.seed,
        **of_amplitudes(values),
    )
