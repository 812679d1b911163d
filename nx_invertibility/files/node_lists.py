"""Reading lists of nodes, and tables of the nodes' costs."""

import math
import os

from nx_invertibility.errors import FormatError, warn
from nx_invertibility.files.numbers import is_missing, is_number
from nx_invertibility.files.rows import SPACES, Row, split_rows
from nx_invertibility.files.tables import (
    MOST_TITLE_ROWS,
    Table,
    count_title_rows,
    header_key,
    open_table,
    table_text,
)

_NODE_HEADERS = (
    *("node", "nodes", "nodeid", "nodename", "name", "names", "id", "ids", "label", "labels"),
    *("vertex", "vertices", "inputs", "sensors", "candidates", "states", "genes"),
)
# These count as headers in a table. Alone on a line, they could also be names of nodes.
_AMBIGUOUS_HEADERS = ("input", "sensor", "candidate", "state", "species", "gene", "protein")
_COST_HEADERS = ("cost", "costs", "price", "weight")


def read_node_list(path: str | os.PathLike[str], *, encoding: str | None = None) -> list[str]:
    """Read node names: one per line, all on one line with commas, or a table's ``node`` column."""
    text, source, delimiter = table_text(open_table(path, encoding))
    rows = list(split_rows(text, source, "\t" if delimiter == SPACES else delimiter))
    if len(rows) == 1 and _find_column(rows[0], _NODE_HEADERS) is None:
        return [name for name in rows[0].cells if name]
    column, rows = _below_node_header(rows, source)
    if not rows:
        raise FormatError("The file lists no nodes. Write one name a line.", source)
    for row in rows:
        if not row.cell(column):
            raise FormatError("This row names no node. Fill it in or remove it.", source, row.line)
    return [row.cells[column] for row in rows]


def _below_node_header(rows: list[Row], source: str) -> tuple[int, list[Row]]:
    """Return the index of the column of names, and the rows below any title and header."""
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        column = _find_column(row, _NODE_HEADERS + _AMBIGUOUS_HEADERS)
        if column is None:
            continue
        above = rows[:at]
        is_set_apart = at > 0 and row.line > above[-1].line + 1
        if not is_set_apart and any(" " not in "".join(title.cells) for title in above):
            break
        if len(row.cells) > 1:
            Table(source, ",", row.cells, rows[at + 1 :]).check_width()
            return column, rows[at + 1 :]
        if above or _find_column(row, _NODE_HEADERS) is None:
            warn(
                f"{source}, line {row.line}: took {row.cells[0]!r} for the header, and the names "
                "from below it. If it is a node, put the header 'node' on the first line."
            )
        rows = rows[at + 1 :]
        break
    for row in rows:
        if len(row.cells) > 1:
            raise FormatError(
                f"This row has {len(row.cells)} cells. Write one name a line, in quotes if it "
                "holds the separator, or head the column of names with 'node'.",
                source,
                row.line,
            )
    return 0, rows


def read_costs(path: str | os.PathLike[str], *, encoding: str | None = None) -> dict[str, float]:
    """Read a table of node names and costs. With more than two columns it needs a header."""
    text, source, delimiter = table_text(open_table(path, encoding))
    table = _cost_table(list(split_rows(text, source, delimiter)), source, delimiter)
    name_column, cost_column = _cost_columns(table)
    costs: dict[str, float] = {}
    for row, cost in zip(table.rows, table.numbers(cost_column), strict=True):
        name = row.cell(name_column)
        if not name or math.isnan(cost):
            raise FormatError(
                "A row needs a node and its cost. Fill it in or remove it.", source, row.line
            )
        if costs.setdefault(name, cost) != cost:
            raise FormatError(f"{name!r} has two different costs. Remove one.", source, row.line)
    return costs


def _cost_table(rows: list[Row], source: str, delimiter: str) -> Table:
    start = count_title_rows(rows, delimiter)
    for at, row in enumerate(rows[:MOST_TITLE_ROWS]):
        if len(row.cells) > 1 and None not in (
            _find_column(row, _COST_HEADERS),
            _find_name_column(row),
        ):
            start = at
            break
    table = Table(source, delimiter, [], rows)
    if rows and len(rows[start].cells) > 1:
        first = rows[start]
        if not any(is_number(cell) or is_missing(cell) for cell in first.cells[1:]):
            table = Table(source, delimiter, first.cells, rows[start + 1 :], first.line)
            table.check_width()
    if not table.rows:
        raise FormatError("The file lists no costs. Write a node and its cost a line.", source)
    return table


def _cost_columns(table: Table) -> tuple[int, int]:
    """Return the indices of the column of names and of the column of costs."""
    header = Row(0, table.header)
    name, cost = _find_name_column(header), _find_column(header, _COST_HEADERS)
    if name is not None and cost is not None:
        return name, cost
    for row in table.rows:
        if len(row.cells) > 2:
            raise FormatError(
                f"This row has {len(row.cells)} cells. Head the columns 'node' and 'cost', and put "
                "quotes around a cell that holds the separator.",
                table.source,
                row.line,
            )
    return (1, 0) if cost == 0 or name == 1 else (0, 1)


def _find_name_column(header: Row) -> int | None:
    return _find_column(header, _NODE_HEADERS + _AMBIGUOUS_HEADERS)


def _find_column(header: Row, names: tuple[str, ...]) -> int | None:
    keys = [header_key(cell) for cell in header.cells]
    return next((keys.index(name) for name in names if name in keys), None)
