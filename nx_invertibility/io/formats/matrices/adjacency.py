"""Reader for adjacency tables: the entry in row i and column j is the edge from i to j.

Rows and columns are matched by label. The second half of this module tells such a table from an
edge list.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from nx_invertibility.errors import FormatError
from nx_invertibility.files.document import Document
from nx_invertibility.files.numbers import is_missing, is_number
from nx_invertibility.files.rows import SPACES, Row, split_rows
from nx_invertibility.files.tables import MOST_TITLE_ROWS, Table
from nx_invertibility.io.literals import real_number
from nx_invertibility.io.parsed import NetworkBuilder, Parsed
from nx_invertibility.io.tables.column_names import named_ends, names_identifier, names_quantity
from nx_invertibility.io.tables.dialect import SAMPLE_ROWS, START_BYTES, delimiter_of
from nx_invertibility.io.tables.headers import is_header

_TRUTH = {"true": "1", "false": "0"}
_NO_EDGE = frozenset({"0", "0.0", "", "-", "."})
_SAMPLE_COLUMNS = 50


def read(document: Document) -> Parsed:
    """Read a labelled table, or a square one without labels, whose nodes are 0 to N - 1."""
    text = document.text()
    delimiter = delimiter_of(text, document)
    rows = _below_title(list(split_rows(text, document.source, delimiter, trim=False)), delimiter)
    if not rows:
        raise document.error("The file holds no table. Check that it is complete.", 1)
    rows = _without_empty_margins(rows)
    first, body = rows[0], rows[1:]
    width = len(rows[-1].cells) if len(rows) < 3 else len(rows[1].cells)
    is_unlabelled = len(first.cells) == width and all(map(is_number, first.cells))
    if document.header is False or (is_unlabelled and document.header is None):
        if len(rows) != width:
            raise _not_square(len(rows), width, first.line, document)
        columns = labels = [str(node) for node in range(width)]
        body, label_columns = rows, 0
    elif len(first.cells) == width == len(body) and _lacks_row_labels(first, body):
        columns = labels = first.cells
        label_columns = 0
    else:
        # R writes no cell above the row labels.
        columns = first.cells[len(first.cells) != width - 1 :]
        labels, label_columns = [row.cells[0] for row in body], 1
    if not body or not columns:
        raise document.error("The table has no entries. Check that it is complete.", first.line)
    _check_labels(columns, [first.line] * len(columns), "column", document)
    _check_labels(labels, [row.line for row in body], "row", document)
    columns = _match_columns_to_rows(columns, labels, first.line, document)
    if {labels[-1].lower(), columns[-1].lower()} & {"total", "totals", "sum"}:
        document.warn("A row or column of totals was read as a node. Remove it.", body[-1].line)

    builder = NetworkBuilder()
    for label in (*columns, *labels):
        builder.add_node(label)
    entries = _entries(body, label_columns, len(columns), document)
    cells = [Row(body[row_index].line, [cell]) for row_index, _, cell in entries]
    try:
        values = Table(document.source, delimiter, [], cells).numbers(0)
    except FormatError as error:
        raise document.error(error.args[0].removeprefix("In column 1, "), error.line) from None
    for (row_index, column_index, _), value in zip(entries, values, strict=True):
        if value != 0 and not np.isnan(value):
            builder.add_edge(labels[row_index], columns[column_index], weight=value)
    parsed = builder.finish()
    parsed.notes.append("Edges run from the row's node to the column's.")
    return parsed


def _entries(
    body: list[Row], label_columns: int, count: int, document: Document
) -> list[tuple[int, int, str]]:
    """Return (row, column, text) for each cell that may be an edge."""
    entries = []
    for row_index, (line, cells) in enumerate(body):
        if len(cells) - label_columns < count or any(cells[label_columns + count :]):
            raise document.error(
                f"This row has {len(cells) - label_columns} entries, but the table has {count} "
                "columns. Check that it is complete.",
                line,
            )
        entries += [
            (row_index, column_index, _TRUTH.get(cell.lower(), cell))
            for column_index, cell in enumerate(cells[label_columns:])
            if cell not in _NO_EDGE
        ]
    return entries


def _match_columns_to_rows(
    columns: list[str], labels: list[str], line: int, document: Document
) -> list[str]:
    """Return the column labels, spelled like the row labels that they stand for.

    Spreadsheets and R alter headers: they change the case, put dots for spaces, and add an X or a
    V.
    """
    if set(columns).isdisjoint(labels) and len(columns) == len(labels):
        is_numbered = labels in (_numbered_names("", first, len(labels)) for first in (0, 1))
        if columns in (
            _numbered_names(prefix, 1, len(columns)) for prefix in "VX"
        ):  # R's own names
            if not is_numbered and labels != [column[1:] for column in columns]:
                document.warn(
                    f"Took the columns {columns[0]}, {columns[0][0]}2, … for the rows, in their "
                    "order. If they are other nodes, rename them.",
                    line,
                )
            return labels
        if is_numbered and {f"X{label}" for label in labels} != set(columns):
            document.warn(
                "The rows are numbered and the columns named, so they were read as different "
                "nodes. If they are the same, label the rows like the columns.",
                line,
            )
    # R puts an X before a name that does not start with a letter.
    prefixed = {f"X{label}": label for label in labels if not label[0].isalpha()}
    for name in prefixed.keys() & labels | {f"X{name}" for name in columns}:
        prefixed.pop(name, None)
    columns = [prefixed.get(name, name) for name in columns]

    def by_key(names: set[str]) -> dict[str, str]:
        keys = {name: re.sub(r"[\W_]", ".", _as_r_name(name).casefold()) for name in names}
        counts = Counter(keys.values())
        return {key: name for name, key in keys.items() if counts[key] == 1}

    rows, others = by_key(set(labels) - set(columns)), by_key(set(columns) - set(labels))
    renamed = {name: rows[key] for key, name in others.items() if key in rows}
    if renamed:
        column = min(renamed)
        document.warn(
            f"Took the column {column!r} for the row {renamed[column]!r} ({len(renamed)} such "
            "pairs). If they are different nodes, rename one.",
            line,
        )
    return [renamed.get(name, name) for name in columns]


def _numbered_names(prefix: str, first: int, count: int) -> list[str]:
    return [f"{prefix}{number}" for number in range(first, first + count)]


def _as_r_name(name: str) -> str:
    return name if name[0].isalpha() else f"X{name}"


def _check_labels(labels: list[str], lines: list[int], what: str, document: Document) -> None:
    seen = set()
    for label, line in zip(labels, lines, strict=True):
        if not label or label in seen:
            problem = (
                f"Two {what}s are called {label[:40]!r}" if label else f"A {what} has no label"
            )
            raise document.error(f"{problem}. Give each its own.", line)
        seen.add(label)


def _below_title(rows: list[Row], delimiter: str) -> list[Row]:
    """Drop the title: the leading rows that are prose, or are narrower than the table."""
    widths = [_filled_width(row) for row in rows[: MOST_TITLE_ROWS + 1]]
    for at in range(len(widths) - 1):
        if delimiter == SPACES:
            is_title = not any(map(_is_entry, rows[at + 1].cells[1:] or ["?"]))
        else:
            words_below = sum(not _is_entry(cell) for cell in rows[at + 1].cells[1:])
            is_title = widths[at] == 1 < max(widths) or (
                widths[at] < max(widths) and words_below > 0
            )
        if not is_title:
            return rows[at:]
    return rows


def _filled_width(row: Row) -> int:
    """Return the number of cells up to the row's last non-empty cell."""
    return next(at for at in range(len(row.cells), 0, -1) if row.cells[at - 1])


def _without_empty_margins(rows: list[Row]) -> list[Row]:
    left = min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows)
    right = max(map(_filled_width, rows))
    return [Row(line, cells[left:right]) for line, cells in rows]


def _lacks_row_labels(header: Row, body: Sequence[Row]) -> bool:
    return bool(header.cells[0]) and all(_is_entry(row.cells[0]) for row in body)


def _is_entry(cell: str) -> bool:
    return cell in _NO_EDGE or is_number(cell) or is_missing(cell) or cell.lower() in _TRUTH


def _not_square(rows: int, columns: int, line: int, document: Document) -> FormatError:
    return document.error(
        f"This is a {rows} × {columns} matrix without labels, but an adjacency matrix is square. "
        "Label its rows and columns; for a list of edges, give format='edgelist' (--format).",
        line,
    )


def is_adjacency_table(text: str, document: Document) -> bool:
    """Say whether the first rows are a labelled matrix, and not an edge table.

    Raise `FormatError` if they could be either.
    """
    delimiter = delimiter_of(text, document)
    try:
        rows = list(islice(split_rows(text, document.source, delimiter, trim=False), SAMPLE_ROWS))
    # The sample may just end inside quotes. A real fault is reported by the reader.
    except FormatError:
        return False
    is_truncated = len(rows) == SAMPLE_ROWS or len(document.data) > START_BYTES
    rows = _below_title(rows, delimiter)
    if len(rows) < 2:
        return False
    first, *body = rows = _without_empty_margins(rows)
    labels = [row.cells[0] for row in body if row.cells]
    as_columns = {*labels, *(f"X{label}" for label in labels if not label[:1].isalpha())}
    shared = len(as_columns & set(first.cells[1:]) - {"", "X"})
    entries = [cell for row in body for cell in row.cells[1:_SAMPLE_COLUMNS]]
    # One mistyped entry must not turn a matrix into a list of edges.
    if not entries or sum(map(_is_entry, entries)) < (0.7 if shared > 1 else 1) * len(entries):
        return False
    corner, width = first.cells[0], len(body[0].cells)
    if _is_r_matrix(first.cells[len(first.cells) == width :], body):
        return True
    ends = named_ends(first.cells)
    if ends and (0 in ends or not shared) and is_header(first, body, text):
        return False
    if not shared and _describes_nodes(first.cells):
        return False
    if not corner and _filled_width(first) > 1:
        _refuse_numbered_rows(first, labels, shared, document)
        return True
    if len(first.cells) == width - 1 > 1 and labels == first.cells[: len(labels)]:
        return len(labels) > 1
    if width < 3:
        return False
    if all(map(_is_entry, first.cells)):
        _refuse_unlabelled_matrix(rows, is_truncated, document)
        return False
    if any(map(is_number, first.cells[1:])):
        is_regular = len(first.cells) == width > 3 and not _is_entry(corner)
        if all(map(is_number, first.cells[1:])):
            return is_regular and len(set(labels)) == len(labels)
        return is_regular and shared > 1
    if all(map(_is_entry, labels)):
        is_square = len(body) == width or (is_truncated and len(body) < width)
        return len(first.cells) == width and is_square and (width > 5 or _looks_like_entries(body))
    is_sparse = 5 * sum(not _value(cell) for cell in entries) >= len(entries)
    return shared > 0 or (len(set(labels)) == len(labels) and is_sparse)


def _is_r_matrix(columns: list[str], body: Sequence[Row]) -> bool:
    """Say whether a square of entries stands below R's names V1, V2, … or X1, X2, …"""
    is_square = len(body) == len(columns) or len(columns) > len(body) >= _SAMPLE_COLUMNS
    entries = [Row(line, cells[1:]) for line, cells in body]
    return (
        columns in (_numbered_names(prefix, 1, len(columns)) for prefix in "VX")
        and is_square
        and (len(columns) > 5 or _looks_like_entries(entries))
    )


def _describes_nodes(header: list[str]) -> bool:
    """Say whether the columns are named as properties, such as a size and coordinates."""
    names = [name.lower() for name in header[1:]]
    has_coordinates = names_identifier(header[0]) and {"x", "y"} <= set(names)
    return has_coordinates or 4 * sum(map(names_quantity, names)) >= len(names) > 0


def _value(cell: str) -> float:
    return real_number(_TRUTH.get(cell.lower(), cell)) or 0.0


def _refuse_numbered_rows(header: Row, labels: list[str], shared: int, document: Document) -> None:
    """Raise if this may be an edge table with the row numbers that pandas and R write."""
    numbered = labels in ([str(start + at) for at in range(len(labels))] for start in (0, 1))
    if numbered and 2 < len(header.cells) < 6 and shared < len(labels):
        raise document.error(
            "This may be a matrix, or a list of edges with numbered rows. Give "
            "format='adjacency' or format='edgelist' (--format).",
            header.line,
        )


def _looks_like_entries(rows: Sequence[Row]) -> bool:
    """Say whether the first two columns look like matrix entries, and not like node ids."""
    ends = [(_value(row.cell(0)), _value(row.cell(1))) for row in rows]
    values = {value for pair in ends for value in pair}
    if any(0 < abs(value) < 1 for value in values):
        return True
    if len(rows) < 2:
        return False
    cells = [_value(cell) for row in rows for cell in row.cells[:_SAMPLE_COLUMNS]]
    has_zero_weight = any(not _value(cell) for row in rows for cell in row.cells[2:_SAMPLE_COLUMNS])
    if set(cells) <= {0, 1, -1}:
        return len(rows) > 2 or has_zero_weight
    zeros = cells.count(0) / len(cells)
    has_zero_diagonal = all(not _value(row.cell(at)) for at, row in enumerate(rows))
    is_square = len(rows) == len(rows[0].cells)
    return (is_square and has_zero_diagonal) or (
        has_zero_weight and (0, 0) in ends and zeros >= 0.5
    )


def _refuse_unlabelled_matrix(rows: list[Row], is_truncated: bool, document: Document) -> None:
    width = len(rows[0].cells)
    if any(len(row.cells) != width for row in rows[:-1]) or _filled_width(rows[0]) < 3:
        return
    if not all(_is_entry(row.cell(0)) for row in rows):
        return
    if _looks_like_entries(rows) or len(rows) == width > 4 or width > 7:
        if len(rows) != width and not is_truncated:
            raise _not_square(len(rows), width, rows[0].line, document)
        raise document.error(
            "This may be a matrix without labels, or a list of edges. Give format='adjacency' "
            "(an edge from row to column) or format='edgelist' (--format).",
            rows[0].line,
        )
