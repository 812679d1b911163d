"""Reader for edge lists and edge tables, with any delimiter, with or without a header.

There are three ways to read the rows, which give the same network: `number_scanning` for tables of
numbers, `name_scanning` for regular tables of names, and `edge_rows` for all others.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.errors import FormatError
from nx_invertibility.files.document import Document
from nx_invertibility.files.numbers import is_missing, is_number
from nx_invertibility.files.rows import Row
from nx_invertibility.files.tables import Table
from nx_invertibility.io.literals import typed_column
from nx_invertibility.io.parsed import Parsed
from nx_invertibility.io.tables.dialect import Dialect, find_dialect, start_of_text
from nx_invertibility.io.tables.edge_rows import RawEdges, read_rows
from nx_invertibility.io.tables.edge_table import EdgeTable
from nx_invertibility.io.tables.name_scanning import scan_names
from nx_invertibility.io.tables.number_scanning import scan_numbers
from nx_invertibility.io.tables.rules.order import apply_rules
from nx_invertibility.io.tables.rules.other_content import refuse_other_content
from nx_invertibility.kernels import is_compiled
from nx_invertibility.labels import number_edges

# The range of Unix times from 1980 to 2100.
_UNIX_TIMES = (315_532_800, 4_102_444_800)


def read(document: Document, *, rows_are_edges: bool = False) -> Parsed:
    """Read a table with one edge on each row; refuse a table without edges."""
    parsed = read_edges(document, rows_are_edges=rows_are_edges)
    if not len(parsed.nodes):
        raise document.error("The file lists no edges. Check that it is complete.", 1)
    return parsed


def read_edges(document: Document, *, rows_are_edges: bool = True, ragged: bool = False) -> Parsed:
    """Read a table, which may be empty, by the rules in `io.tables.rules.order`.

    `rows_are_edges` says that the format guarantees that every row is an edge, so the checks for
    other content are skipped. `ragged` says that rows may omit their last numbers.
    """
    table = _read_numeric_table(document, rows_are_edges) or _read_text_table(
        document, rows_are_edges, ragged
    )
    apply_rules(table, rows_are_edges=rows_are_edges)
    return table.parsed


def _read_numeric_table(document: Document, rows_are_edges: bool) -> EdgeTable | None:
    """Read a table that holds only numbers by the fast scan; return None for any other table."""
    text = start_of_text(document)
    try:
        dialect = find_dialect(text, document)
    except FormatError:  # The sample may end inside a quoted cell; the full text will tell.
        return None
    if not dialect.sample or not all(map(is_number, dialect.sample[0].cells)):
        return None
    if not rows_are_edges:
        refuse_other_content(text, dialect, document)
    first = dialect.sample[0]
    width = len(first.cells)
    # A line such as '#1 2', with no space after the sign, may be an edge.
    above = text.split("\n", first.line - 1)[dialect.first_line - 1 : first.line - 1]
    if any(line.lstrip("#% ")[:1].isdigit() and line[1:2].isdigit() for line in above):
        return None
    if (
        max(dialect.tail, dialect.head, dialect.weight or 0) >= width
        or 0 < len(dialect.header) < width
    ):
        return None
    scanned = scan_numbers(document.data, first.line, dialect.delimiter, width)
    if scanned is None or any(scanned[at].dtype.kind != "i" for at in (dialect.tail, dialect.head)):
        return None
    columns = dict(enumerate(scanned))
    del scanned
    labels, tails, heads = number_edges(columns.pop(dialect.tail), columns.pop(dialect.head))
    parsed = Parsed(labels.values, tails, heads)
    for at, values in columns.items():
        _attach_column(parsed, at, values, dialect)
    return EdgeTable(parsed, dialect, document, np.array([row.line for row in dialect.sample]))


def _read_text_table(document: Document, rows_are_edges: bool, ragged: bool) -> EdgeTable:
    text = document.text()
    dialect = find_dialect(text, document)
    if not rows_are_edges:
        refuse_other_content(text, dialect, document)
    # Without compiled kernels, the scan is slower than reading row by row.
    rows = scan_names(text, dialect) if is_compiled() else None
    rows = rows or read_rows(text, dialect, document, ragged=ragged)
    if dialect.weight not in (None, *rows.cells) and len(document.columns or ()) == 3:
        raise document.error("The column of weights is empty. Check columns= (--columns).")
    for key in sorted(rows.cells, key=lambda key: key if isinstance(key, int) else math.inf):
        cells = rows.cells[key]
        if isinstance(cells, np.ndarray):
            _attach_column(rows.parsed, key, cells, dialect)
        elif key in (dialect.weight, "weight") and _are_weights(cells, document):
            rows.parsed.weights = _weights(cells, rows, dialect, document)
        else:
            _attach_column(rows.parsed, key, typed_column(cells, dialect.delimiter), dialect)
    return EdgeTable(rows.parsed, dialect, document, rows.lines, text)


def _are_weights(cells: list[str], document: Document) -> bool:
    """Say whether to convert a column to weights. Words such as "strong" stay text by default."""
    distinct = set(cells)
    return (
        len(document.columns or ()) == 3
        or any(map(is_number, distinct))
        or all(map(is_missing, distinct))
    )


def _weights(
    cells: list[str], rows: RawEdges, dialect: Dialect, document: Document
) -> NDArray[np.float64]:
    """Convert cells to numbers, parsing each distinct cell once. Errors name its first line."""
    first_line: dict[str, int] = {}
    for cell, line in zip(cells, rows.lines.tolist(), strict=True):
        first_line.setdefault(cell, line)
    distinct = [Row(line, [cell]) for cell, line in first_line.items()]
    numbers = Table(document.source, dialect.delimiter, ["weight"], distinct).numbers(0)
    value_of = dict(zip(first_line, numbers, strict=True))
    return np.fromiter(map(value_of.__getitem__, cells), np.float64, len(cells))


def _attach_column(
    parsed: Parsed, key: int | str, values: Sequence[Any] | NDArray[Any], dialect: Dialect
) -> None:
    """Store a column as an edge attribute or as the weights.

    Of the unnamed numeric columns, one of Unix times becomes ``time``, and one that directly
    follows the ends becomes the weight.
    """
    name = key if isinstance(key, str) else Row(0, dialect.header).cell(key)
    numbers = None if name and key != dialect.weight else _as_numbers(values)
    if numbers is not None:
        is_next = key == max(dialect.tail, dialect.head) + 1 and dialect.weight is None
        if key != dialect.weight and "time" not in parsed.edge_data and _are_times(numbers):
            name = "time"
            parsed.notes.append(f"Column {key} holds Unix times, kept as 'time'.")
        elif key == dialect.weight or is_next:
            parsed.weights = numbers
            return
    parsed.edge_data["weight_text" if name == "weight" else name or f"column_{key}"] = values


def _as_numbers(values: Sequence[Any] | NDArray[Any]) -> NDArray[np.float64] | None:
    if not isinstance(values, np.ndarray) and any(isinstance(value, str) for value in values):
        return None
    return np.asarray(values, np.float64)


def _are_times(numbers: NDArray[np.float64]) -> bool:
    known = numbers[~np.isnan(numbers)]
    return bool(len(known) and _UNIX_TIMES[0] <= known.min() and known.max() <= _UNIX_TIMES[1])
