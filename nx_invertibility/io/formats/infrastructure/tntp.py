"""Reader for TNTP, the format of Transportation Networks for Research: metadata, then links."""

import re

import numpy as np

from nx_invertibility.files.document import Document
from nx_invertibility.files.limits import check_node_count, declared_count
from nx_invertibility.files.rows import Row, is_comment, numbered_lines
from nx_invertibility.io.literals import check_declared_count, plain_value, real_number
from nx_invertibility.io.parsed import NetworkBuilder, Parsed

_METADATA = re.compile(r"<([^<>]*)>(.*)")
_COLUMNS = ("capacity", "length", "free_flow_time", "b", "power", "speed", "toll", "link_type")


def read(document: Document) -> Parsed:
    """Read a ``_net.tntp`` file. Each link is one arc, and the declared nodes are kept."""
    metadata, rows = _contents(document)
    if "total od flow" in metadata or any(row.cells[0].lower() == "origin" for row in rows[:1]):
        raise document.error(
            "This is a TNTP table of trips, not a network. Read the file that ends in _net.tntp.", 1
        )
    if links := metadata.get("number of links"):
        check_declared_count(links.cell(0), "links", len(rows), document, links.line)
    if not rows:
        raise document.error("The file lists no links. Check that it is complete.", 1)
    for line, words in rows:
        if len(words) < 2 or not all(word.isascii() and word.isdigit() for word in words[:2]):
            raise document.error(
                "A TNTP link starts with the numbers of two nodes. Correct the row, or make it a "
                "comment with '~'.",
                line,
            )
    builder, declared = NetworkBuilder(), 0
    if nodes := metadata.get("number of nodes"):
        count = declared_count(nodes.cell(0), "nodes", document.source, nodes.line)
        check_node_count(count, len(document.data), document.source, nodes.line)
        # A few networks keep their original node ids, which do not run from 1 to N.
        if all(1 <= float(word) <= count for row in rows for word in row.cells[:2]):
            declared = count
    for _, (tail, head, *values) in rows:
        tail, head = tail.lstrip("0") or "0", head.lstrip("0") or "0"
        attributes = dict(zip(_COLUMNS, map(plain_value, values), strict=False))
        builder.add_edge(tail, head, directed=True, attributes=attributes)
    parsed = builder.finish()
    if declared:  # A range takes no memory for the nodes without links.
        positions = np.array(parsed.nodes) - 1
        parsed.tails, parsed.heads = positions[parsed.tails], positions[parsed.heads]
        parsed.nodes, parsed.ids = range(1, declared + 1), None
    first_through = metadata.get("first thru node", Row(0, [])).cell(0)
    if (real_number(first_through) or 1) > 1:
        parsed.notes.append(
            f"Nodes below {first_through} are zones, which traffic may not cross; here paths may."
        )
    return parsed


def _contents(document: Document) -> tuple[dict[str, Row], list[Row]]:
    """Return the values of each ``<METADATA>`` tag, and the rows of links."""
    metadata: dict[str, Row] = {}
    rows: list[Row] = []
    for number, line in numbered_lines(document.text()):
        if entry := _METADATA.match(line.strip()):
            metadata[entry[1].strip().lower()] = Row(number, entry[2].split())
            if entry[1].lower() == "end of metadata":
                rows.clear()  # A title may stand above.
        elif not is_comment(line) and (words := line.partition("~")[0].replace(";", " ").split()):
            rows.append(Row(number, words))
    if rows and rows[0].cells[0].lower().startswith(("init", "from", "tail")):
        del rows[0]  # a header without the comment sign ~
    return metadata, rows
