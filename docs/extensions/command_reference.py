"""Directives that write the command reference from the commands' own help texts."""

import inspect
import re

import click
from sphinx.util.docutils import SphinxDirective

from nx_invertibility.cli.main import COMMANDS, group
from nx_invertibility.cli.model_options import fit_options
from nx_invertibility.cli.sources import reader_options

# Groups of options that several commands share. Each is listed once, where its link points.
SHARED_OPTIONS = {
    "[reading options](formats.md#options)": reader_options,
    "[fitting options](#fitting-options)": fit_options,
}


def markdown(text):
    """Escape a help text, and set its flags as code."""
    pieces = re.split(r"(--[a-z][a-z-]*)", " ".join(text.split()))
    return "".join(
        f"`{piece}`" if index % 2 else re.sub(r"([^\w\s]|_)", r"\\\1", piece)
        for index, piece in enumerate(pieces)
    )


def help_records(command):
    """Return each option's flags and description, as ``--help`` prints them."""
    context = click.Context(command, **command.context_settings)
    options = (option for option in command.params if isinstance(option, click.Option))
    return [option.get_help_record(context) for option in options]


def shared_records(add_options):
    return help_records(click.command("shared")(add_options(lambda: None)))


def option_table(records):
    rows = ["| option | meaning |", "| --- | --- |"]
    for flags, description in records:
        # A long list of choices would make the first column as wide as the page.
        flags, _, choices = flags.partition(" [")
        if choices:
            description += f" One of: {choices.rstrip(']').replace('|', ', ')}."
        rows.append(f"| `{flags}` | {markdown(description)} |")
    return "\n".join(rows)


def command_section(name):
    command = group.get_command(None, name)
    usage = " ".join(command.collect_usage_pieces(click.Context(command)))
    description = inspect.cleandoc(command.help).partition("\b")[0]  # the examples follow
    parts = [f"```text\nnx-invertibility {name} {usage}\n```"]
    parts += map(markdown, description.split("\n\n"))
    records = help_records(command)
    for link, add_options in SHARED_OPTIONS.items():
        shared = shared_records(add_options)
        if set(shared) <= set(records):
            records = [record for record in records if record not in shared]
            parts.append(f"It takes the {link}, and these:")
    return "\n\n".join([*parts, option_table(records)])


class CommandList(SphinxDirective):
    def run(self):
        rows = [f"| [`{name}`](#{name}) | {markdown(text)} |" for name, text in COMMANDS.items()]
        return self.parse_text_to_nodes("\n".join(["| command | task |", "| --- | --- |", *rows]))


class CommandHelp(SphinxDirective):
    required_arguments = 1

    def run(self):
        self.env.note_reread()  # Sphinx does not notice a changed help text
        return self.parse_text_to_nodes(command_section(self.arguments[0]))


class FittingOptions(SphinxDirective):
    def run(self):
        return self.parse_text_to_nodes(option_table(shared_records(fit_options)))


def setup(app):
    app.add_directive("command-list", CommandList)
    app.add_directive("command-help", CommandHelp)
    app.add_directive("fitting-options", FittingOptions)
    return {"parallel_read_safe": True}
