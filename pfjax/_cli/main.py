"""Choose the command, parse its flags, and turn every mistake into one line."""

import inspect
import os
import sys
import textwrap
import warnings
from typing import Any

from absl import flags

from pfjax import __version__
from pfjax._cli import commands
from pfjax._errors import PfjaxError

_USAGE, _FAILURE, _INTERRUPTED = 2, 1, 130


def _overview() -> str:
    rows = [
        f"  {name:<10}{(command.run.__doc__ or '').splitlines()[0]}"
        for name, command in commands.ALL.items()
    ]
    return "\n".join(
        [
            "usage: pfjax COMMAND [flags]",
            "\nPlanar one-mass pentagon functions (arXiv:2110.10111).\n\ncommands:",
            *rows,
            "\n`pfjax COMMAND --help` lists a command's flags; `pfjax --version` the version.",
        ]
    )


def _help(name: str, command: commands.Command, values: flags.FlagValues) -> str:
    usage = " ".join(["usage: pfjax", name, *command.arguments, *["[flags]"] * bool(list(values))])
    lines = [usage, "", inspect.getdoc(command.run) or "", *["\nflags:"] * bool(list(values))]
    for flag in (values[key] for key in values):
        default = (
            "" if flag.default is None else f" (default: {flag.default_as_str.strip(chr(39))})"
        )
        lines.append(f"  --[no]{flag.name}" if flag.boolean else f"  --{flag.name}")
        lines.append(
            textwrap.fill(
                flag.help + default, 88, initial_indent=" " * 6, subsequent_indent=" " * 6
            )
        )
    return "\n".join(lines)


def _dispatch(arguments: list[str]) -> None:
    name, *rest = arguments or ["--help"]
    if name in ("--help", "-h", "help"):
        return print(_overview())
    if name == "--version":
        return print(f"pfjax {__version__}")
    if name not in commands.ALL:
        raise flags.Error(f"unknown command {name!r}; the commands are {', '.join(commands.ALL)}")
    command, values = commands.ALL[name], flags.FlagValues()
    command.define(values)
    if {"--help", "-h"} & set(rest):
        return print(_help(name, command, values))
    # absl takes a lone dash for a flag, but here it is standard input.
    positional = values([name, *(word for word in rest if word != "-")])[1:] + ["-"] * rest.count(
        "-"
    )
    if len(positional) != len(command.arguments):
        wanted = " ".join(command.arguments) or "no argument"
        raise flags.Error(
            f"{name} takes {wanted}, but got {len(positional)}; see pfjax {name} --help"
        )
    return command.run(values, *positional)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"pfjax: warning: {message}", file=sys.stderr)


def main(arguments: list[str]) -> int:
    """Run a command line, and return its exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _dispatch(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `pfjax evaluate ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (flags.Error, PfjaxError, OSError) as error:
        print(f"pfjax: error: {' '.join(str(error).split())}", file=sys.stderr)
        return _USAGE if isinstance(error, flags.Error) else _FAILURE
    except KeyboardInterrupt:
        print("pfjax: interrupted; a run with --output continues with --resume", file=sys.stderr)
        return _INTERRUPTED
    return 0


def run() -> None:
    commands.keep_compilations()
    sys.exit(main(sys.argv[1:]))
