"""The child process of the C layer: it parses the flags of `pfjax_open`, and starts the server.

Every `pfjax.c` that was ever written starts this module by its name, so the name must stay.
"""

import shlex
import warnings

from absl import flags

import pfjax
from pfjax._bindings import server
from pfjax._cli import runs
from pfjax._cli.main import show_warning
from pfjax._cli.parsing import parsed

_SHARED = ("tolerance", "rescue")
_OF_FUNCTIONS = (*_SHARED, "functions", "ordering", "region", "rule")
_OF_AMPLITUDES = (
    *_SHARED,
    "amplitudes",
    "scheme",
    "loops",
    "scales",
    "by_flow",
    "nf",
    "parameters",
    "alpha_s",
)


def _values(words: list[str]) -> flags.FlagValues:
    """Parse the flags: those of `evaluate`, or else of `reweight`, that say what to compute."""
    values = flags.FlagValues()
    is_hard = any(word.lstrip("-").startswith("amplitudes") for word in words)
    if is_hard:
        runs.define_reweight(values)
    else:
        runs.define_evaluate(values)
    flags.DEFINE_bool("by_flow", False, "Give the values of each colour flow.", values)
    known = _OF_AMPLITUDES if is_hard else _OF_FUNCTIONS
    values.remove_flag_values([name for name in values if name not in known])
    try:
        if others := parsed(values, words):
            raise flags.Error(f"{others[0]!r} is no flag")
    except flags.Error as error:
        raise pfjax.InputError(f"{error}; the flags are --{', --'.join(known)}") from None
    return values


def start(text: str) -> list[server.Service]:
    """Return the services that the flags in this text ask for."""
    try:
        values = _values(shlex.split(text))
    except ValueError as error:
        raise pfjax.InputError(f"bad flags: {error}") from None
    from pfjax._bindings import services

    shared = {"tolerance": values.tolerance, "rescue": runs.rescue(values)}
    if "amplitudes" not in values:
        return [services.Functions(**shared, **runs.of_functions(values))]
    amplitudes = pfjax.amplitudes.load(values.amplitudes)
    options = shared | runs.of_amplitudes(values)
    return [
        services.Hard(amplitudes, by_flow=values.by_flow, **options),
        services.Weights(amplitudes, **options),
    ]


if __name__ == "__main__":
    warnings.showwarning = show_warning
    server.serve(start)
