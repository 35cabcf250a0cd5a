"""The directive `pfjax-commands`, which lists every command with its flags."""

import inspect

from absl import flags
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from pfjax._cli import commands


def _flag(flag: flags.Flag) -> nodes.definition_list_item:
    name = f"--[no]{flag.name}" if flag.boolean else f"--{flag.name}"
    description = nodes.paragraph(text=flag.help)
    if flag.default is not None:
        default = str(flag.default_as_str).strip("'")
        description += [
            nodes.Text(" The default is "),
            nodes.literal(text=default),
            nodes.Text("."),
        ]
    description["support_smartquotes"] = False  # which would turn -- into a dash
    term = nodes.term("", "", nodes.literal(text=name))
    return nodes.definition_list_item("", term, nodes.definition("", description))


def _section(name: str, command: commands.Command) -> nodes.section:
    values = flags.FlagValues()
    command.define(values)
    section = nodes.section(ids=[f"pfjax-{name}"], support_smartquotes=False)
    section += nodes.title(text=f"pfjax {name}")
    usage = " ".join(["pfjax", name, *command.arguments, *(["[flags]"] if list(values) else [])])
    section += nodes.literal_block(text=usage, language="text")
    paragraphs = (inspect.getdoc(command.run) or "").split("\n\n")
    section += [nodes.paragraph(text=paragraph) for paragraph in paragraphs]
    section += nodes.definition_list("", *(_flag(values[key]) for key in values))
    return section


class Commands(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        return [_section(name, command) for name, command in commands.ALL.items()]


def setup(app: Sphinx) -> None:
    app.add_directive("pfjax-commands", Commands)
