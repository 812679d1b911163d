"""Reader for Netzschleuder's archives of ``edges.csv``, ``nodes.csv`` and ``gprops.csv``.

Gephi's pair of node and edge tables has the same layout, and is read too.
"""

import csv
import io
import re
from dataclasses import replace

import numpy as np

from nx_invertibility.errors import FormatError
from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import Row, find_delimiter, split_rows
from nx_invertibility.files.tables import Table
from nx_invertibility.io.formats.lists.edgelist import read_edges
from nx_invertibility.io.literals import typed_column
from nx_invertibility.io.parsed import Attributes, Parsed, name_nodes

# The member that `datasets.fetch` adds, with the direction that the site's API gives.
DIRECTION_FILE = "direction.gprops.csv"

_DIRECTED = re.compile(r"^(?:is_)?directed,\s*(?:(1|1\.0|true)|0|0\.0|false)\s*$", re.I | re.M)


def read(document: Document) -> Parsed:
    """Read ``edges.csv`` with the tables beside it."""
    properties = document.siblings.get("gprops.csv")
    is_from_graph_tool = bool(properties) or document.data.startswith(b"# source, target")
    parsed = read_edges(
        _with_standard_quotes(document) if is_from_graph_tool else document,
        rows_are_edges=is_from_graph_tool,
    )
    if nodes := document.siblings.get("nodes.csv"):
        table = _node_table(_with_standard_quotes(nodes()) if is_from_graph_tool else nodes())
        parsed = _with_nodes(parsed, table, document)
    elif not len(parsed.tails):
        raise document.error("The file lists no edges. Check that it is complete.", 1)
    for name in (DIRECTION_FILE, "gprops.csv"):
        if (table_of_properties := document.sibling(name)) and (
            declared := _DIRECTED.search(table_of_properties.text())
        ):
            parsed.directed = bool(declared[1])
    if is_from_graph_tool and parsed.directed is None and document.directed is None:
        document.warn(
            "Netzschleuder's files do not say whether a network is directed, so the edges were "
            "read as written. Settle it with directed=True or False (--directed, --undirected), or "
            "let datasets.fetch ask, with refresh=True if the file is cached.",
            None,
        )
    return parsed


def _with_standard_quotes(document: Document) -> Document:
    """Convert graph-tool's CSV, which escapes quotes with a backslash, to standard CSV."""
    if b'\\"' not in document.data:
        return document
    # Older files do not escape a backslash that stands alone.
    text = re.sub(r'\\(["\\])?', lambda match: match[0] if match[1] else "\\\\", document.text())
    rows = csv.reader(io.StringIO(text), doublequote=False, escapechar="\\")
    rewritten = io.StringIO()
    try:
        csv.writer(rewritten, lineterminator="\n").writerows(rows)
    except csv.Error as error:
        raise document.error(
            f"The table is broken ({error}). Download it again.", rows.line_num
        ) from None
    return replace(document, data=rewritten.getvalue().encode("utf-8-sig"))


def _node_table(document: Document) -> Table:
    text = document.text().lstrip().removeprefix("#")
    delimiter = find_delimiter(text.partition("\n")[0])
    rows = list(split_rows(text, document.source, delimiter)) or [Row(1, [])]
    table = Table(document.source, delimiter, rows[0].cells, rows[1:], rows[0].line)
    table.check_width()
    return table


def _with_nodes(parsed: Parsed, table: Table, edges: Document) -> Parsed:
    """Return the network with the nodes, names and attributes of the node table."""
    keys = [name.lower() for name in table.header]
    id_column = next((keys.index(name) for name in ("index", "id") if name in keys), 0)
    ids = table.texts(id_column)
    position_of: dict[str, int] = {}
    for position, node in enumerate(ids):
        if not node or position_of.setdefault(node, position) != position:
            raise FormatError(
                "Each node needs an id of its own. Correct this row.",
                table.source,
                table.rows[position].line,
            )
    try:
        positions = np.array([position_of[str(node)] for node in parsed.nodes], np.int32)
    except KeyError as error:
        raise edges.error(
            f"An edge ends at {error}, which nodes.csv does not list. Check that it is complete."
        ) from None

    # Of "label" and "name", prefer a column whose values are all distinct.
    name_columns = [keys.index(name) for name in ("label", "name") if name in keys]
    name_columns.sort(key=lambda column: len(set(table.texts(column)) - {""}) < len(ids))
    node_data: dict[int, Attributes] = {}
    for column, name in enumerate(table.header):
        if column not in (id_column, *name_columns[:1]):
            for position, value in enumerate(typed_column(table.texts(column), table.delimiter)):
                if value is not None:
                    node_data.setdefault(position, {})[name] = value
    labels = dict(enumerate(table.texts(name_columns[0]))) if name_columns else {}
    return replace(
        parsed,
        nodes=name_nodes(ids, labels, node_data),
        tails=positions[parsed.tails],
        heads=positions[parsed.heads],
        node_data=node_data,
        ids=ids,
    )
