"""Deciding whether the first row of an edge table is a header or an edge."""

import re
from collections.abc import Sequence

from nx_invertibility.files.numbers import is_missing, is_number
from nx_invertibility.files.rows import Row, is_comment
from nx_invertibility.files.tables import header_key
from nx_invertibility.io.tables.column_names import count_column_words, named_ends

_MAX_MENTIONS = 1000
_MAX_COLUMNS_EXAMINED = 100
_LONGEST_NAME = 500


def is_header(row: Row, below: Sequence[Row], text: str) -> bool:
    """Say whether a row names the columns of the rows below it."""
    cells = row.cells
    if len(cells) < 2:
        return False
    ends = named_ends(cells)
    names = [cells[at] for at in ends or (0, 1)]
    if list(map(header_key, names)) in (["source", "target"], ["from", "to"]):
        return True
    if any(map(is_number, cells)):
        return False
    numeric = [
        at for at in range(min(len(cells), _MAX_COLUMNS_EXAMINED)) if holds_numbers(below, at)
    ]
    if any(at > 1 and count_column_words([cells[at]]) for at in numeric):
        return True
    if occurs_again(names, text):
        return False
    if any(not is_missing(cells[at]) for at in numeric if at > 1) or numeric[:2] == [0, 1]:
        return not all(map(is_missing, names))
    if numeric and len(cells) > 2 and len(below) > 2:  # a name above a column of numbers
        return not any(is_missing(cells[at]) for at in numeric)
    if _is_in_series_of_nodes(names[0], below or [row]):
        return False
    return ends is not None or count_column_words(cells) > 1


def holds_numbers(rows: Sequence[Row], column: int) -> bool:
    """Say whether a column has a number, and nothing but numbers and gaps."""
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    return bool(cells) and all(map(is_number, cells))


def occurs_again(names: Sequence[str], text: str) -> bool:
    """Say whether any of `names` is a cell on two different lines, as a node but no header is."""
    for name in filter(None, names):
        escaped = re.escape(name[:_LONGEST_NAME])
        # The name comes first in the pattern, which lets the search skip ahead.
        cell = re.compile(rf'{escaped}(?<![^\s,;|"]{escaped})(?![^\s,;|"])')
        lines, end = set(), 0
        for _ in range(_MAX_MENTIONS):
            if not (match := cell.search(text, end)):
                break
            start, end = text.rfind("\n", 0, match.start()) + 1, text.find("\n", match.start())
            end = len(text) if end < 0 else end
            if not is_comment(line := text[start:end].strip()):
                lines.add(line)
            if len(lines) > 1:
                return True
    return False


def _is_in_series_of_nodes(name: str, below: Sequence[Row]) -> bool:
    """Tell the node ``gene1`` above ``gene3`` from the column ``gene1`` above ``TP53``."""
    series = re.fullmatch(r"(.{2,}?)(?:\d{1,9}|[AB]|(?<=[_ ])[ab])", name[:_LONGEST_NAME])
    if series is None:
        return False
    sibling = re.compile(rf"{re.escape(series[1])}(?:\d+|[A-Za-z])")
    return any(sibling.fullmatch(cell) for row in below for cell in row.cells[:2])
