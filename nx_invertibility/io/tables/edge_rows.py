"""Reading an edge table row by row. This is the slow, general way, and reports faults by line."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nx_invertibility.files import limits
from nx_invertibility.files.document import Document
from nx_invertibility.files.rows import SPACES, Row, split_line, split_rows
from nx_invertibility.io.parsed import Integers, Parsed, node_names
from nx_invertibility.io.tables.column_names import named_ends
from nx_invertibility.io.tables.dialect import MAX_COLUMNS, Dialect, too_many_columns
from nx_invertibility.io.tables.headers import holds_numbers, occurs_again

# A dictionary of attributes, as NetworkX writes it, as JSON, or typed by hand.
_DICTIONARY_START = re.compile(r"""\{\s*(?:\}|['"]|\w+\s*:)""")
_DICTIONARY_END = re.compile(r"\}\s*(?:#|$)")
_DICTIONARY_TOKEN = re.compile(r"""(?<!\w)'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+"|[\w. ]+|\\?.""")
_NUMPY_SCALAR = re.compile(r"np\.\w+\((.*)\)")


@dataclass
class RawEdges:
    """A table's edges with their line numbers, and its other columns, still unconverted."""

    parsed: Parsed
    lines: Integers
    # Keyed by column index, or by name for NetworkX's dictionaries. The fast scans give numeric
    # columns as arrays.
    cells: dict[int | str, Any] = field(default_factory=dict)


class _UnpairedEnd(NamedTuple):
    """The only end in a worksheet row whose other end is blank. `position` is the node's."""

    line: int
    column: int
    position: int


def read_rows(text: str, dialect: Dialect, document: Document, *, ragged: bool) -> RawEdges:
    """Read every row. `ragged` says that the format lets rows omit their last numbers."""
    positions: dict[str, int] = {}
    tails, heads, lines = array("i"), array("i"), array("i")
    others: dict[int | str, list[str]] = {}
    first_line_by_width: dict[int, int] = {}
    tail, head = dialect.tail, dialect.head
    needed = max(tail, head) + 1
    written_widths = set()
    unpaired: list[_UnpairedEnd] = []
    for line, cells, written_width in _edge_rows(text, dialect, document):
        if document.is_sheet and not positions and _repeats_titles(cells, dialect):
            continue  # The header's cells are merged over several rows.
        written_widths.add(written_width)
        if len(cells) < needed or not (cells[tail] and cells[head]):
            filled = [end for end in (tail, head) if Row(line, cells).cell(end)]
            if not (document.is_sheet and filled and not dialect.ends_are_guessed):
                raise _incomplete_row_error(cells, line, dialect, document)
            position = positions.setdefault(cells[filled[0]], len(positions))
            unpaired.append(_UnpairedEnd(line, filled[0], position))
            continue
        if len(cells) > 2:
            for key, cell in _other_cells(Row(line, cells), dialect, document):
                column = others.setdefault(key, [])
                column += [""] * (len(lines) - len(column))
                column.append(cell)
            cell_count = len(others) * len(lines)
            if len(others) > MAX_COLUMNS or cell_count > limits.MAX_UNLISTED_VALUES + len(text):
                raise too_many_columns(line, document)
        first_line_by_width.setdefault(len(cells), line)
        tails.append(positions.setdefault(cells[tail], len(positions)))
        heads.append(positions.setdefault(cells[head], len(positions)))
        lines.append(line)
    for column in others.values():
        column += [""] * (len(lines) - len(column))
    parsed = Parsed(node_names(list(positions)), np.array(tails), np.array(heads))
    _report_unpaired_ends(unpaired, parsed, dialect, document)
    rows = RawEdges(parsed, np.array(lines), others)
    _check_last_row(text, first_line_by_width, dialect, document)
    # If all rows have equally many delimiters, a short row merely has empty cells at its end.
    has_equal_widths = len(written_widths) == 1 and not dialect.header
    if not (ragged or document.columns or has_equal_widths):
        _check_widths(rows, first_line_by_width, dialect, document)
    return rows


def _repeats_titles(cells: list[str], dialect: Dialect) -> bool:
    row, header = Row(0, cells), Row(0, dialect.header)
    return all(row.cell(end) == header.cell(end) != "" for end in (dialect.tail, dialect.head))


def _report_unpaired_ends(
    unpaired: list[_UnpairedEnd], parsed: Parsed, dialect: Dialect, document: Document
) -> None:
    if not unpaired:
        return
    finding = (
        f"Rows with a blank end are no edges ({len(unpaired):,} in all). Their "
        "other ends stay as nodes."
    )
    if not len(parsed.tails):
        raise document.error("No row has both ends. Check columns= (--columns).")
    parsed.notes.append(finding)
    # People and pivot tables leave the left cell blank where it repeats the cell above.
    if lines := [end.line for end in unpaired if end.column == max(dialect.tail, dialect.head)]:
        document.warn(f"{finding} If a blank means 'as above', fill it in.", lines[0])
    names = list(map(str, parsed.nodes))
    linked = [names[at] for at in np.union1d(parsed.tails, parsed.heads).tolist()]
    are_numbers, most_spaces = all(map(str.isdigit, linked)), max(n.count(" ") for n in linked)
    for line, _, position in unpaired:
        name = names[position]
        if name.count(" ") > most_spaces or (are_numbers and not name.isdigit()):
            document.warn(
                f"Took {name[:40]!r} for a node without edges. If it is a remark, remove the row.",
                line,
            )
            return


def _edge_rows(
    text: str, dialect: Dialect, document: Document
) -> Iterator[tuple[int, list[str], int]]:
    """Yield each data row's line, its cells, and its width including trailing empty cells."""
    sample, delimiter = dialect.sample, dialect.delimiter
    widths = {len(row.cells) for row in sample}
    has_spaces = any(" " in row.cell(at) for row in sample if row.cell(1) for at in (0, 1))
    comments = _CommentDetector(text, dialect, document)
    for row in split_rows(text, document.source, delimiter, skip=comments.is_comment, trim=False):
        cells, written_width = row.cells, len(row.cells)
        while not cells[-1]:
            cells.pop()
        if row.line < dialect.first_line or (cells == dialect.header and named_ends(cells)):
            continue  # Concatenated files repeat their header.
        may_split = len(cells) > 2 and (delimiter == SPACES or not dialect.header)
        if may_split and cells[2].startswith("{") and _DICTIONARY_END.search(" ".join(cells[2:])):
            # NetworkX puts no quotes around its dictionary, so the delimiter splits that too.
            cells, written_width = [*cells[:2], delimiter.join(cells[2:])], 3
        elif delimiter == SPACES and "#" in cells[2:]:
            cells = cells[: cells.index("#", 2)]
        elif len(cells) == 1 and delimiter == "\t" and not (has_spaces or document.delimiter):
            words = cells[0].split()
            cells = words if len(words) in widths else cells
        yield row.line, cells, max(written_width, len(cells)) if delimiter != SPACES else len(cells)


class _CommentDetector:
    """Tells the comment ``#made by hand`` from the edge ``#python #numpy``."""

    def __init__(self, text: str, dialect: Dialect, document: Document) -> None:
        self._text, self._dialect, self._document = text, dialect, document
        self._widths = {len(row.cells) for row in dialect.sample}
        self._numeric = all(
            holds_numbers(dialect.sample, at) for at in (dialect.tail, dialect.head)
        )
        self._warned = self._has_searched = False

    def is_comment(self, number: int, line: str) -> bool:
        """Say whether a line that starts with ``#`` or ``%`` is a comment. Warn once if unsure."""
        dialect = self._dialect
        cells = split_line(line, dialect.delimiter)
        is_on_top = not dialect.sample or number < dialect.sample[0].line
        # A comment can split into cells if spaces are the delimiter, or if it stands above the
        # data.
        may_be_prose = is_on_top or dialect.delimiter == SPACES
        is_odd = may_be_prose and bool(self._widths) and len(cells) not in self._widths
        if len(cells) < 2 or is_odd or number < dialect.first_line:
            return True
        if self._numeric and (dialect.delimiter == SPACES or not dialect.header):
            if cells[1].isdigit():
                self._warn("Took this line for a comment. If it is an edge, quote", cells, number)
            return True
        if may_be_prose and not (dialect.header or self._has_searched):
            self._has_searched = True  # Once is enough, and each search reads the whole text.
            if not occurs_again(cells[:2], self._text):
                self._warn(
                    "Took this line for an edge. In a comment, put a space into", cells, number
                )
        return False

    def _warn(self, advice: str, cells: list[str], number: int) -> None:
        if not self._warned:
            self._document.warn(f"{advice} {cells[0][:40]!r}.", number)
        self._warned = True


def _dictionary_entries(text: str) -> dict[str, str] | None:
    """Return a dictionary's outermost keys and values as text, or None if it is broken."""
    entries, depth, key, part = dict[str, str](), 0, None, ""
    for token in _DICTIONARY_TOKEN.findall(text[1:]):
        if not depth and token == ":" and key is None:
            key, part = _unquoted(part), ""
        elif not depth and token in ",}":
            if key is not None:
                entries[key] = _unquoted(part)
            elif part.strip() and not entries:
                return None
            elif part.strip():  # Splitting the row took the quotes off a text with a comma.
                entries[next(reversed(entries))] += f",{part}"
            if token == "}":
                return entries
            key, part = None, ""
        else:
            depth, part = depth + (token in "([{") - (token in ")]}"), part + token
    return None


def _unquoted(text: str) -> str:
    text = scalar[1] if (scalar := _NUMPY_SCALAR.fullmatch(text.strip())) else text.strip()
    return text[1:-1] if text[:1] == text[-1:] and text.startswith(("'", '"')) else text


def _other_cells(row: Row, dialect: Dialect, document: Document) -> Iterator[tuple[int | str, str]]:
    cells = row.cells
    if len(cells) == 3 and not dialect.header and _DICTIONARY_START.match(cells[2]):
        if (entries := _dictionary_entries(cells[2])) is None:
            raise document.error(
                f"Cannot read the attributes {cells[2][:40]!r}. Write them as {{'weight': 3}}.",
                row.line,
            )
        yield from entries.items()
        return
    for at, cell in enumerate(cells):
        if cell and at != dialect.tail and at != dialect.head:
            yield at, cell


def _incomplete_row_error(
    cells: list[str], line: int, dialect: Dialect, document: Document
) -> ValueError:
    if len(cells) == 1:
        return document.error(
            f"This row has one column, {cells[0][:40]!r}, but an edge needs two. Complete the row, "
            "make it a comment with '# ', or name the separator with delimiter= (--delimiter).",
            line,
        )
    missing = dialect.head if Row(line, cells).cell(dialect.tail) else dialect.tail
    return document.error(
        f"This row names no node in column {Row(0, dialect.header).cell(missing) or missing!r}. "
        "Complete the row, or choose other columns, counted from 0, with columns= (--columns).",
        line,
    )


def _check_last_row(
    text: str, first_line_by_width: dict[int, int], dialect: Dialect, document: Document
) -> None:
    """Refuse a file whose only short row is its last, without a line ending: it was truncated."""
    if len(first_line_by_width) != 2 or text.endswith(("\n", dialect.delimiter.strip(" ") or "\n")):
        return
    line = first_line_by_width[min(first_line_by_width)]
    if line == text.count("\n") + 1:
        raise document.error(
            "The file stops in the middle of this row. Check that it is complete; if it is, "
            "end the line.",
            line,
        )


def _check_widths(
    rows: RawEdges, first_line_by_width: dict[int, int], dialect: Dialect, document: Document
) -> None:
    """Refuse rows of unequal width, which suggest unquoted names or lists of neighbours."""
    widest = max(first_line_by_width, default=0)
    if dialect.header:
        if widest <= len(dialect.header):
            return
        line, problem = first_line_by_width[widest], f"the header has {len(dialect.header)}"
    else:
        third = [Row(0, [cell]) for cell in set(rows.cells.get(2, ()))]
        if len(first_line_by_width) < 2 or (widest == 3 and (not third or holds_numbers(third, 0))):
            return
        (width, first), (widest, line) = list(first_line_by_width.items())[:2]
        problem = f"line {first} has {width}"
    raise document.error(
        f"This row has {widest} cells, but {problem}. Put quotes around a name that holds the "
        "separator, or name the ends with columns= (--columns) to pass over the other cells.",
        line,
    )
