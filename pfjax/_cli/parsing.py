"""Choose the command and parse its flags."""

import inspect
import re
import textwrap

from absl import flags

from pfjax import __version__
from pfjax._cli import commands

_WIDTH = 88  # of a flag's help
_INDENT = " " * 6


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
    usage = " ".join(["usage: pfjax", name, *command.arguments])
    description = inspect.getdoc(command.run) or ""
    if not list(values):
        return f"{usage}\n\n{description}"
    lines = [f"{usage} [flags]", "", description, "", "flags:"]
    for flag in (values[key] for key in values):
        text = flag.help
        if flag.default is not None:
            default = str(flag.default_as_str).strip("'")
            text += f" (default: {default})"
        lines.append(f"  --[no]{flag.name}" if flag.boolean else f"  --{flag.name}")
        lines.append(textwrap.fill(text, _WIDTH, initial_indent=_INDENT, subsequent_indent=_INDENT))
    return "\n".join(lines)


def _with_plot_name(arguments: list[str]) -> list[str]:
    """Give a bare --plot its default, where absl would take the next word for its value."""
    return [
        "--plot=reweight.png"
        if word == "--plot" and not re.search(r"\.(png|pdf|svg)$", after, re.I)
        else word
        for word, after in zip(arguments, [*arguments[1:], ""], strict=False)
    ]


def parsed(values: flags.FlagValues, words: list[str]) -> list[str]:
    """Set the flags, and return the other words."""
    positional = values(["pfjax", *words])[1:]
    if repeated := [key for key in values if values[key].present > 1]:
        raise flags.Error(f"--{repeated[0]} is given twice; give each flag once")
    return positional


def dispatch(arguments: list[str]) -> None:
    """Run the command that the first argument names, or print the help that is asked for."""
    name, *rest = arguments or ["--help"]
    if name in ("--help", "-h", "help"):
        return print(_overview())
    if name == "--version":
        return print(f"pfjax {__version__}")
    if name not in commands.ALL:
        raise flags.Error(f"unknown command {name!r}; the commands are {', '.join(commands.ALL)}")
    command = commands.ALL[name]
    values = flags.FlagValues()
    command.define(values)
    if {"--help", "-h"} & set(rest):
        return print(_help(name, command, values))
    positional = parsed(values, _with_plot_name(rest))
    if len(positional) != len(command.arguments):
        wanted = " ".join(command.arguments) or "no argument"
        raise flags.Error(
            f"{name} takes {wanted}, but got {len(positional)}; see pfjax {name} --help"
        )
    return command.run(values, *positional)
