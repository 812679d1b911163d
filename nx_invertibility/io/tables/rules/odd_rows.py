"""Rule 6: rows that may be no edges: sizes, units, underlines, totals or a second header."""

import re

import numpy as np

from nx_invertibility.files.numbers import is_number
from nx_invertibility.files.rows import Row, split_line
from nx_invertibility.io.tables.edge_table import EdgeTable

_TOTALS = ("total", "totals", "sum", "grand total")
_HEADERS = (["from", "to"], ["source", "target"])
_MIN_ROWS = 3


def warn_of_odd_rows(table: EdgeTable) -> None:
    """Warn of each such row. The row is still read as an edge."""
    if len(table) < _MIN_ROWS or not table.dialect.sample:
        return
    if _starts_with_sizes(table):
        table.document.warn(
            "Took this line for an edge, though it may give the numbers of nodes and edges. Settle "
            "it with header=True or False (--header, --no-header).",
            table.line(0),
        )
    for kind, row, is_found in (
        ("units", 0, _starts_with_units),
        ("a table's rule", 0, _starts_with_underline),
        ("totals", len(table) - 1, _ends_with_totals),
    ):
        if table.text and is_found(table):
            table.document.warn(
                f"Took this row for an edge. If it holds {kind}, remove it.", table.line(row)
            )
    if table.text and (header := _second_header(table)):
        table.document.warn(
            "Took this row for an edge. If it is the header of a second table, keep only the "
            "table of edges in the file.",
            header.line,
        )


def _second_header(table: EdgeTable) -> Row | None:
    """Return a row that names ends below a header that does not, as after a table of nodes."""
    if not table.dialect.ends_are_guessed:
        return None
    rows = table.dialect.sample[1:]
    return next((row for row in rows if [*map(str.lower, row.cells[:2])] in _HEADERS), None)


def _starts_with_underline(table: EdgeTable) -> bool:
    """Say whether dashes underline the header, as in Markdown and in a database's printout."""
    dialect = table.dialect
    ends = (dialect.sample[0].cell(column) for column in (dialect.tail, dialect.head))
    return all(re.fullmatch(r":?[-=]{3,}:?", cell) for cell in ends)


def _starts_with_sizes(table: EdgeTable) -> bool:
    """Say whether the first row may give the numbers of nodes and edges."""
    *sizes, edge_count = table.dialect.sample[0].cells
    if table.dialect.header or table.document.header is False or len(table) == _MIN_ROWS:
        return False
    if edge_count != str(len(table) - 1):
        return False
    linked = np.union1d(table.parsed.tails[1:], table.parsed.heads[1:])
    if set(sizes) == {str(len(linked))}:
        return True
    # With isolated nodes the declared count is larger, and at least the highest node number.
    numbers = [table.parsed.nodes[node] for node in linked.tolist()]
    node_count = table.parsed.nodes[table.parsed.tails[0]]
    return (
        len(set(sizes)) == 1
        and not any(isinstance(number, str) for number in (node_count, *numbers))
        and bool(node_count >= max(numbers))
    )


def _starts_with_units(table: EdgeTable) -> bool:
    """Say whether words stand between the header and ends that are all numbers."""
    dialect = table.dialect
    first, *rest = ((row.cell(dialect.tail), row.cell(dialect.head)) for row in dialect.sample)
    return (
        bool(dialect.header and rest)
        and not any(map(is_number, first))
        and all(is_number(cell) for ends in rest for cell in ends)
    )


def _ends_with_totals(table: EdgeTable) -> bool:
    last_line = table.text[-1000:].rstrip().rpartition("\n")[2]
    title = "".join(split_line(last_line, table.dialect.delimiter)[:1])
    return title.lower().rstrip(":") in _TOTALS and table.text.count(title) == 1
