"""The file or dataset that a command is given, and the options for reading it."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click
import networkx as nx

from nx_invertibility.datasets.repositories import is_dataset_name
from nx_invertibility.io.reading import NetworkFile, open_network
from nx_invertibility.network import Network

if TYPE_CHECKING:
    from nx_invertibility.models.ode import OdeModel

Command = TypeVar("Command", bound=Callable[..., Any])


def _parse_edge_columns(
    _: click.Context, __: click.Parameter, text: str | None
) -> list[str | int] | None:
    if text is None:
        return None
    return [int(word) if word.isdecimal() else word for word in map(str.strip, text.split(","))]


def _parse_currency(
    _: click.Context, __: click.Parameter, text: str | None
) -> bool | list[str] | None:
    if text is None:
        return None
    return True if text == "default" else [name.strip() for name in text.split(",")]


_OPTIONS = (
    click.option("--format", metavar="NAME", help="The file's format.  [default: detected]"),
    click.option(
        "--directed/--undirected",
        default=None,
        help="Read edges as written, or in both directions.  [default: as the file declares]",
    ),
    click.option("--reverse", is_flag=True, help="Reverse every edge."),
    click.option("--member", metavar="NAME", help="The archive member, sheet or variable to read."),
    click.option(
        "--columns",
        metavar="TAIL,HEAD[,WEIGHT]",
        callback=_parse_edge_columns,
        help="An edge table's columns, by name or by position from 0.",
    ),
    click.option("--header/--no-header", default=None, help="Whether a table has a header."),
    click.option("--delimiter", metavar="SIGN", help="A table's separator, 'tab' or 'space'."),
    click.option("--encoding", metavar="NAME", help="The file's encoding, such as cp1250."),
    click.option(
        "--keep-zeros/--drop-zeros",
        default=None,
        help="Whether rows with the weight 0 are edges.  [default: yes, unless the table lists "
        "all pairs]",
    ),
    click.option("--label", metavar="NAME", help="The attribute that names the nodes, or 'id'."),
    click.option(
        "--currency",
        metavar="NAMES",
        callback=_parse_currency,
        help="Metabolites to leave out of a model without kinetics, or 'default'.",
    ),
    click.option("--condition", metavar="ID", help="A PEtab problem's experimental condition."),
)


def reader_options(command: Command) -> Command:
    """Add the options of `read_network`; the command takes them as ``**reading``."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def resolve_path(source: str | os.PathLike[str]) -> Path:
    """Return the path of a file, or fetch a dataset such as ``snap:wiki-Vote``."""
    text = os.fspath(source)
    if is_dataset_name(text) and not os.path.exists(text):
        from nx_invertibility import datasets

        return Path(datasets.fetch(text))
    return Path(text)


def open_source(source: str | os.PathLike[str], **reading: Any) -> NetworkFile:
    """Open a file, a dataset or ``-``. The result is cached, since a pipe can be read once."""
    context = click.get_current_context(silent=True)
    opened: dict[str, NetworkFile] = context.meta.setdefault(__name__, {}) if context else {}
    key = repr((os.fspath(source), sorted(reading.items())))
    if key not in opened:
        stream_or_path = sys.stdin.buffer if os.fspath(source) == "-" else resolve_path(source)
        opened[key] = open_network(stream_or_path, **reading)
    return opened[key]


def load_network(source: str | os.PathLike[str], **reading: Any) -> Network:
    """Return a network, or a model's influence graph, as a `Network`."""
    return open_source(source, **reading).network()


def load_graph(source: str | os.PathLike[str], **reading: Any) -> nx.DiGraph:
    """Return the graph of a network or a model, with the attributes of its edges."""
    return open_source(source, **reading).graph()


def load_model(
    source: str | os.PathLike[str], **reading: Any
) -> "tuple[nx.DiGraph | None, OdeModel | None]":
    """Return a model's graph, and its equations if it has any; a plain network has neither."""
    file = open_source(source, **reading)
    return file.model if file.is_model else (None, None)
