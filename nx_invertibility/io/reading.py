"""`read_network`: from any network or model file to a graph."""

import lzma
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx

from nx_invertibility.adapters.networkx import from_networkx
from nx_invertibility.errors import FormatError
from nx_invertibility.files.archives import unpack
from nx_invertibility.files.decoding import checked_encoding
from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_graph_size
from nx_invertibility.files.workbooks import is_workbook
from nx_invertibility.io.building import apply_direction_options, to_graph, to_network
from nx_invertibility.io.data_frames import is_data_frame, read_frame
from nx_invertibility.io.format_choice import detect_format, network_sheet
from nx_invertibility.io.format_table import FORMATS, checked_format, parse
from nx_invertibility.io.node_labels import apply_label
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.models.readers.metabolism import Currency
from nx_invertibility.network import Network, NetworkSource

if TYPE_CHECKING:
    from pandas import DataFrame

    from nx_invertibility.models.ode import OdeModel


_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_network(
    source: NetworkSource,
    *,
    format: str | None = None,
    directed: bool | None = None,
    reverse: bool = False,
    member: str | None = None,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    keep_zeros: bool | None = None,
    label: str | None = None,
    currency: Currency = None,
    condition: str | None = None,
) -> nx.DiGraph:
    """Read a network as its repository publishes it, or the graph of a model.

    The format is found from the content and the name, also inside gz, bz2, xz, zip and tar.
    `Network.read` takes the same arguments, and is much faster on a large file.

    Parameters
    ----------
    source : path, open file, or DataFrame of pandas or polars
        An open file may be binary or text. It is read to its end, and left open. A DataFrame has
        an edge on each row.
    format : str, optional
        For tables ``"edgelist"``, ``"adjacency"``, ``"snap"``, ``"konect"``, ``"tnet"``,
        ``"two_mode"``, ``"sif"`` or ``"netzschleuder"``; for matrices ``"matrix_market"``,
        ``"npz"`` or ``"matlab"``; for graphs ``"pajek"``, ``"gml"``, ``"graphml"``, ``"gexf"``,
        ``"ucinet"``, ``"dot"`` or ``"json"``; for logical models ``"boolnet"`` or ``"sbml_qual"``;
        for infrastructure ``"epanet"``, ``"matpower"`` or ``"tntp"``; for models ``"sbml"``,
        ``"petab"``, ``"antimony"``, ``"toml"`` or ``"cobra"``. An Excel sheet is a table.
    directed : bool, optional
        By default the file's declared direction is used; without one, edges are directed as
        written. False adds both directions of every edge. True takes every edge as written, even
        where the file calls it undirected.
    reverse : bool
        Flip every arc.
    member : str, optional
        Which network to read from a file that holds several: an archive's member, a workbook's
        sheet, or a variable of a ``.mat`` or ``.npz`` file.
    columns : sequence of str or int, optional
        An edge table's columns of tails, heads and perhaps weights: names, or positions from 0.
    header : bool, optional
        Whether a table's first row names its columns.
    delimiter : str, optional
        A table's separator. A space stands for any run of spaces and tabs.
    encoding : str, optional
        For a file without a byte-order mark. By default UTF-8, else Windows-1252 with a warning.
    keep_zeros : bool, optional
        Whether to keep rows with the weight 0, and power lines or pipes that are out of service.
        By default, zero rows are kept with a warning unless the table lists nearly all pairs of
        nodes, and lines out of service are dropped with a warning.
    label : str, optional
        The attribute that names the nodes, such as ``"name"``; ``"id"`` for the file's own ids.
    currency : bool or iterable of str, optional
        Metabolites to leave out of a model without kinetics; True for the usual ones.
    condition : str, optional
        The experimental condition of a PEtab problem, as in `read_model`.

    Returns
    -------
    networkx.DiGraph
        With the file's node order, isolated nodes, attributes and weights. Nodes are the labels
        where the file has unique ones, else the ids: integers if all are plain integers, else
        strings. An undirected edge is two arcs; a repeated edge has the last one's attributes.
        ``G.graph["repeated_edges"]`` then counts those, and weights add up in ``"total_weight"``.

    Raises
    ------
    FormatError
        If the file is broken, ambiguous or past a limit. The message names the file and the line.
    OSError
        If the file cannot be opened.
    ImportError
        For an Excel workbook, without the extra ``formats``.

    Warns
    -----
    InvertibilityWarning
        For each guess that could change the graph. The message names the option that decides it.

    See Also
    --------
    Network.read : The same, without a NetworkX graph.
    write_network : Save a graph.
    read_model : A model's equations.
    datasets.fetch : Download a published network.

    Notes
    -----
    The manual's page "File formats" has the rules for every format.

    Examples
    --------
    >>> from io import StringIO
    >>> G = nxi.read_network(StringIO("Source;Target;Weight\\nras;raf;0,5\\nraf;mek;2\\n"))
    >>> list(G.edges(data="weight"))
    [('ras', 'raf', 0.5), ('raf', 'mek', 2.0)]
    >>> list(nxi.read_network(StringIO("1 2\\n"), directed=False).edges)
    [(1, 2), (2, 1)]
    """
    return open_network(
        source,
        format=format,
        directed=directed,
        reverse=reverse,
        member=member,
        columns=columns,
        header=header,
        delimiter=delimiter,
        encoding=encoding,
        keep_zeros=keep_zeros,
        label=label,
        currency=currency,
        condition=condition,
    ).graph()


def read_snapshot(source: NetworkSource, **options: Any) -> Network:
    """Read a file as `read_network` does, but build no NetworkX graph."""
    return open_network(source, **options).network()


@dataclass(frozen=True)
class NetworkFile:
    """An unpacked file whose format is known, with the user's options for its edges."""

    document: Document
    format: str
    directed: bool | None
    reverse: bool
    currency: Currency
    condition: str | None = None
    # A DataFrame that was given in place of a file. `document` then holds only the options.
    frame: "DataFrame | None" = None

    @property
    def is_model(self) -> bool:
        """Whether the file holds equations or reactions rather than edges."""
        return FORMATS[self.format].reader is None

    def parsed(self) -> Parsed:
        """Run the format's reader. The file must not be a model."""
        if self.frame is not None:
            return read_frame(self.frame, self.document)
        parsed = parse(self.document, self.format)
        apply_label(parsed, self.document)
        return parsed

    def graph(self) -> nx.DiGraph:
        """Return the graph, with all attributes."""
        if not self.is_model:
            parsed, document = self.parsed(), self.document
            if self.frame is None:
                size = len(parsed.nodes) + len(parsed.tails)
                check_graph_size(size, document.stored_bytes, document.source)
            return to_graph(parsed, self.directed, self.reverse)
        from nx_invertibility.models.readers.reading import model_graph

        if "model" in vars(self):  # The cached property has read the file already.
            return self.model[0]
        G = model_graph(
            self.document, format=self.format, currency=self.currency, condition=self.condition
        )
        return apply_direction_options(G, self.directed, self.reverse)

    @cached_property
    def model(self) -> "tuple[nx.DiGraph, OdeModel | None]":
        """A model's graph, and its equations if it has any. Cached, so that warnings come once."""
        from nx_invertibility.models.influence import influence_graph
        from nx_invertibility.models.readers.reading import model_equations

        equations = None
        if not self.currency:
            equations = model_equations(self.document, format=self.format, condition=self.condition)
        if equations is None:
            return self.graph(), None
        return apply_direction_options(
            influence_graph(equations), self.directed, self.reverse
        ), equations

    def network(self) -> Network:
        """Return the `Network`, without building a NetworkX graph unless the file is a model."""
        if self.is_model:
            return from_networkx(self.graph())
        return to_network(self.parsed(), self.directed, self.reverse)


def open_network(
    source: NetworkSource,
    *,
    format: str | None = None,
    directed: bool | None = None,
    reverse: bool = False,
    member: str | None = None,
    columns: Sequence[str | int] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    keep_zeros: bool | None = None,
    label: str | None = None,
    currency: Currency = None,
    condition: str | None = None,
) -> NetworkFile:
    """Check the options of `read_network`, unpack the file and detect its format."""
    named = None if format is None else checked_format(format)
    directed, header = _checked_flag("directed", directed), _checked_flag("header", header)
    reverse = bool(_checked_flag("reverse", reverse))
    columns, delimiter = _checked_columns(columns), _checked_delimiter(delimiter)
    keep_zeros = _checked_flag("keep_zeros", keep_zeros)
    if not isinstance(label, str | None):
        raise TypeError(f"label is the name of an attribute, not {label!r}.")
    frame = source if is_data_frame(source) else None
    if frame is None:
        name, data, encoding = _read_source(source, checked_encoding(encoding))
    else:
        name, data = "DataFrame", b""
        file_options = (member, header, delimiter, encoding, label)
        if named not in (None, "edgelist") or any(option is not None for option in file_options):
            raise ValueError(
                "A DataFrame is read as a table of edges, and takes only directed=, reverse=, "
                "columns= and keep_zeros=. For a matrix, use Network.from_adjacency."
            )
    member = None if member is None else str(member)
    options = encoding, member, columns, header, delimiter, keep_zeros, label, directed
    document = unpack(Document(name, data, *options, stored_bytes=len(data)))
    if is_workbook(document):
        document = network_sheet(document)
    found = detect_format(document, named) if frame is None else "edgelist"
    file = NetworkFile(document, found, directed, reverse, currency, condition, frame)
    if currency and not file.is_model:
        raise ValueError(
            f"{name} is a network, not a metabolic model. Leave out currency= (--currency)."
        )
    if condition is not None and not file.is_model:
        raise ValueError(
            f"{name} is a network, not a PEtab problem. Leave out condition= (--condition)."
        )
    return file


def _read_source(source: Any, encoding: str | None) -> tuple[str, bytes, str | None]:
    """Return a path's or an open file's name, its bytes, and the encoding of those bytes."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source), Path(source).read_bytes(), encoding
    if not hasattr(source, "read"):
        raise TypeError(
            f"Expected a path, an open file or a DataFrame, not {type(source).__name__}. Use "
            "prepare for a graph or a list of pairs, and collect() a lazy frame first."
        )
    name = getattr(source, "name", None)
    name = os.fsdecode(name) if name and isinstance(name, str | bytes | os.PathLike) else "<file>"
    try:
        content = source.read()
    except UnicodeDecodeError as error:
        raise FormatError(
            f"The file is not {error.encoding} text. Open it in binary mode, or give its path.",
            name,
        ) from None
    except EOFError:  # from gzip.open and its like
        raise FormatError("The file is cut short. Download it again.", name) from None
    except (zlib.error, lzma.LZMAError):
        raise FormatError("The file is damaged. Download it again.", name) from None
    if isinstance(content, str):
        # The byte-order mark overrides an XML declaration, which described the bytes on disk.
        return name, content.lstrip("\ufeff").encode("utf-8-sig", "replace"), None
    return name, bytes(content), encoding


def _checked_flag(name: str, value: object) -> bool | None:
    if value not in (None, True, False):
        raise TypeError(f"{name} is True, False or None, not {value!r}.")
    return None if value is None else bool(value)


def _checked_columns(columns: Sequence[str | int] | None) -> list[str | int] | None:
    if columns is None:
        return None
    chosen = [] if isinstance(columns, str | int) else list(columns)
    if len(chosen) not in (2, 3) or not all(
        isinstance(column, str) or (isinstance(column, Integral) and column >= 0)
        for column in chosen
    ):
        raise ValueError(
            "columns= (--columns) takes the tails, the heads and perhaps the weights, by name or "
            f"by position from 0, not {columns!r}."
        )
    return [column if isinstance(column, str) else int(column) for column in chosen]


def _checked_delimiter(delimiter: str | None) -> str | None:
    if delimiter is None:
        return None
    delimiter = _DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n\0':
        raise ValueError(
            f"delimiter= (--delimiter) is one character, 'tab' or 'space', not {delimiter!r}."
        )
    return delimiter
