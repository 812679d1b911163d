"""Reader for SIF, Cytoscape's simple interaction format: ``source relation target ...``."""

from itertools import islice

from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import SPACES, find_delimiter, numbered_lines, split_rows
from nx_invertibility.io.parsed import NetworkBuilder, Parsed
from nx_invertibility.io.tables.column_names import named_ends
from nx_invertibility.io.tables.dialect import SAMPLE_ROWS


def read(document: Document) -> Parsed:
    """Read a SIF file. Every relation is directed as written; a name alone declares a node."""
    # Pathway Commons appends a table of the nodes' details.
    text = document.text().partition("\n\nPARTICIPANT\t")[0]
    delimiter = document.delimiter or _delimiter(text)
    rows = list(split_rows(text, document.source, delimiter))
    # If tabs separate the cells, spaces belong to names. But hand-edited files mix both kinds of
    # line.
    names_have_spaces = any(" " in "".join(cells) for _, cells in rows if len(cells) > 1)
    may_mix = delimiter == "\t" and not (names_have_spaces or document.delimiter)
    has_header = document.header
    if has_header is None and rows:
        first = rows[0].cells
        has_header = first[0] == "PARTICIPANT_A" or (
            named_ends(first) == (0, 2) and first[1].lower().startswith(("inter", "rel", "type"))
        )
    builder = NetworkBuilder()
    for line, cells in rows[bool(has_header) :]:
        if may_mix and len(cells) < 3 and len(words := " ".join(cells).split()) > 2:
            cells = words
        # Below a header, the later columns describe the edge.
        tail, *rest = list(filter(None, cells[:3] if has_header else cells)) or ["", ""]
        if len(rest) == 1 or (rest and not all(cells[:2]) and delimiter != "\t"):
            raise document.error(
                "A SIF line has a node alone, or a node, a relation and its targets. Complete "
                "this one; for a list of pairs, give format='edgelist' (--format).",
                line,
            )
        builder.add_node(tail)
        for head in rest[1:]:
            builder.add_edge(tail, head, attributes={"interaction": rest[0]})
    if not len(builder):
        raise document.error("The file lists no nodes. Check that it is complete.", 1)
    return builder.finish()


def _delimiter(text: str) -> str:
    if any("\t" in line.strip() for _, line in numbered_lines(text)):
        return "\t"
    # A spreadsheet saves with commas or semicolons, but these also occur in names.
    mark = find_delimiter(text)
    lines = [line for _, line in islice(numbered_lines(text), SAMPLE_ROWS) if mark in line]
    return mark if mark in ",;" and all(line.count(mark) > 1 for line in lines) else SPACES
