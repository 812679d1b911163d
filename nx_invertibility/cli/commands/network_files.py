"""The ``info`` and ``convert`` commands, which only read and write network files."""

from typing import Any

import click

from nx_invertibility.cli.command_output import json_option, print_result
from nx_invertibility.cli.sources import load_graph, open_source, reader_options
from nx_invertibility.io.file_summary import summarise, summary_text
from nx_invertibility.io.writing import FORMATS, output_format, write_network


@click.command("info")
@click.argument("source", metavar="FILE")
@reader_options
@json_option
def info_command(source: str, as_json: bool, **reading: Any) -> None:
    """Show how a file is read: its format, its edges' direction, and the network's size.

    FILE is a network or a model, a dataset such as snap:wiki-Vote, or - for standard input.

    \b
    Example:
      nx-invertibility info edges.csv --undirected
    """
    summary = summarise(open_source(source, **reading))
    print_result(as_json, lambda: summary, lambda: summary_text(summary))


@click.command("convert")
@click.argument("source")
@click.argument("target")
@click.option(
    "--to",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="The format to write.  [default: from TARGET's extension]",
)
@reader_options
@json_option
def convert_command(
    source: str, target: str, to: str | None, as_json: bool, **reading: Any
) -> None:
    """Write the network or model in SOURCE to TARGET, in another format.

    TARGET's extension gives the format: .txt, .csv or .tsv for an edge list, .graphml, .gml, or
    .net for Pajek. Add .gz, .bz2 or .xz to compress it. A failure leaves an existing TARGET intact.

    \b
    Example:
      nx-invertibility convert network.net network.graphml
    """
    if target == "-":
        raise click.UsageError("TARGET must be a file. Give it a name.")
    chosen = output_format(target, to)
    G = load_graph(source, **reading)
    write_network(G, target, format=chosen)
    nodes, arcs = len(G), G.number_of_edges()
    print_result(
        as_json,
        lambda: {"path": target, "format": chosen, "nodes": nodes, "arcs": arcs},
        lambda: f"Converted {nodes:,} nodes and {arcs:,} arcs to {target} ({chosen}).",
    )
