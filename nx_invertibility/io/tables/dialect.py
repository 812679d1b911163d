"""Detecting an edge table's layout from its first rows: delimiter, title, header and ends."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, islice, takewhile

from nx_invertibility.files.decoding import preview
from nx_invertibility.files.document import Document
from nx_invertibility.files.numbers import is_number
from nx_invertibility.files.rows import (
    SPACES,
    Row,
    find_delimiter,
    numbered_lines,
    split_line,
    split_rows,
)
from nx_invertibility.files.tables import MOST_TITLE_ROWS, Table, header_key
from nx_invertibility.io.tables.column_names import count_column_words, named_ends, paired_columns
from nx_invertibility.io.tables.headers import is_header, occurs_again

SAMPLE_ROWS = 200
MAX_COLUMNS = 1000
DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?")
ARROW = re.compile(r"[<|][-=]{1,3}[>|]?|[-=]{1,3}[>|]|-{2,3}|<>|[→←↔⇄⇌⊣]")

START_BYTES = 2**18
_PLAIN_HEADER = re.compile(r'\s*"?(?:source|from)"?([\t,;|]) ?"?(?:target|to)\b', re.I)
_WEIGHT_NAMES = ("weight", "weights", "edgeweight", "w")
_SIF_RELATIONS = frozenset({"pp", "pd", "pr", "rc", "cr", "gl", "pm", "mp"})
_BAR_OF_AN_ARROW = re.compile(r"(?<=\s)(?:<?-+\||\|-+[>|]?)(?=\s)")
_MAX_RELATION_TYPES = 12


@dataclass
class Dialect:
    """The layout of an edge table. `tail`, `head` and `weight` are column indices."""

    delimiter: str
    # The first rows of data.
    sample: list[Row]
    header: list[str] = field(default_factory=list)
    # The first line of data. Earlier lines are a title or the header.
    first_line: int = 1
    header_line: int | None = None
    # True if neither the user nor the header says which columns hold the ends.
    ends_are_guessed: bool = False
    tail: int = 0
    head: int = 1
    weight: int | None = None
    notes: list[str] = field(default_factory=list)
    # Warnings about guesses, each with its line. They are issued once the table has been accepted.
    pending_warnings: list[tuple[str, int | None]] = field(default_factory=list)

    def describe_ends(self, columns: tuple[int, int] | None = None) -> str:
        """Name two columns, by default the ends, as ``columns=`` would take them."""
        titles = Row(0, self.header)
        return " and ".join(repr(titles.cell(at) or at) for at in columns or (self.tail, self.head))


def start_of_text(document: Document) -> str:
    """Return the whole lines within the first `START_BYTES` bytes of a file."""
    text = preview(document.data[:START_BYTES], document.encoding)
    return text if len(document.data) <= START_BYTES else text[: text.rfind("\n") + 1] or text


def leading_comments(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines at the top that start with ``#`` or ``%``, without that mark."""
    lines = ((number, line.strip(' \t",;')) for number, line in numbered_lines(text))
    lines = (entry for entry in lines if not entry[1].startswith("```"))
    for number, line in takewhile(lambda entry: entry[1][:1] in "#%", lines):
        if line:
            yield number, line.lstrip("#% \t")


def delimiter_of(text: str, document: Document) -> str:
    """Return the delimiter that the user gave, or else detect it."""
    if document.delimiter:
        return document.delimiter
    start = text[:START_BYTES]
    delimiter = find_delimiter(start)
    if delimiter == "|":
        delimiter = find_delimiter(_BAR_OF_AN_ARROW.sub("->", start))
    # Trust a plain header, since the names below it may contain other delimiters.
    if (header := _PLAIN_HEADER.match(text)) and delimiter != SPACES:
        return header[1]
    if delimiter == "\t":
        # Between numbers, repositories mix tabs and spaces freely.
        lines = [line for _, line in islice(numbered_lines(text), SAMPLE_ROWS)]
        lines = [line.strip() for line in lines if line.lstrip()[:1] not in "#%"]
        if any(" " in line for line in lines) and all(
            re.fullmatch(r"[-+.\deE \t]+", line) and "\t\t" not in line for line in lines
        ):
            return SPACES
    return delimiter


def find_dialect(text: str, document: Document) -> Dialect:
    """Detect the table's layout from its first rows and the user's options."""
    delimiter = delimiter_of(text, document)
    rows = split_rows(text, document.source, delimiter, skip=lambda *_: True)
    top = list(islice(rows, SAMPLE_ROWS))
    for row in top:
        if len(row.cells) > MAX_COLUMNS:
            raise too_many_columns(row.line, document)
    dialect = Dialect(delimiter, top)
    if (
        document.header is not False
        and (at := _header_position(dialect, text, document)) is not None
    ):
        dialect.header, dialect.sample = top[at].cells, top[at + 1 :]
        dialect.header_line, dialect.first_line = top[at].line, top[at].line + 1
        if document.header is None and not document.columns:
            _warn_if_header_may_be_edge(top[at], dialect)
        dialect.notes.append(f"Line {top[at].line} is the header{', below a title' * (at > 0)}.")
    else:
        _skip_title(dialect, text)
        if document.header is not False:
            dialect.header = _commented_header(text, dialect, document)
        if document.header is None and not dialect.header:
            _warn_if_edge_may_be_header(dialect, text)
    choose_columns(dialect, document)
    return dialect


def too_many_columns(line: int, document: Document) -> ValueError:
    """Return the error for a table past the limit of its width."""
    return document.error(
        "The table has too many columns for an edge list. For a matrix, give "
        "format='adjacency' (--format).",
        line,
    )


def _header_position(dialect: Dialect, text: str, document: Document) -> int | None:
    """Return the index of the header among the sample's rows, or None if there is no header."""
    top, delimiter = dialect.sample, dialect.delimiter
    wanted = {name.casefold() for name in document.columns or () if isinstance(name, str)}
    usual_width = _usual_width(top)
    for at, row in enumerate(top[:MOST_TITLE_ROWS]):
        if wanted and wanted <= {cell.casefold() for cell in row.cells}:
            return at
        below = top[at + 1 :]
        if _is_title(row, below, usual_width, text):
            continue
        # If a comment already names the ends, a row is a header only if it names them too.
        comment = _last_comment(text, delimiter)
        may_name = named_ends(row.cells) or len(comment) != usual_width or not named_ends(comment)
        if document.header or (may_name and is_header(row, below, text)):
            return at
        break
    # A preamble may be as wide as the table and look like edges, so look further down.
    for at, row in enumerate(top[1:MOST_TITLE_ROWS], 1):
        names = {header_key(cell) for cell in row.cells}
        if {"source", "target"} <= names and not any(map(is_number, row.cells)):
            above = top[:at]
            set_apart = row.line > above[-1].line + 1 or any(len(t.cells) == 1 for t in above)
            if set_apart and not occurs_again([title.cells[0] for title in above], text):
                return at
    return None


def _is_title(row: Row, below: list[Row], usual_width: int, text: str) -> bool:
    """Say whether a row looks like a title above the header."""
    filled = list(filter(None, row.cells))
    if not below or all(map(is_number, filled)):
        return False
    if len(filled) == 1 or row.cells[0].endswith(":"):
        return True
    return (
        len(below) > 1
        and (len(row.cells) != usual_width or named_ends(row.cells) is None)
        and named_ends(below[0].cells) is not None
        and (len(row.cells) != usual_width or not occurs_again(row.cells[:2], text))
        and is_header(below[0], below[1:], text)
        and row.cells != below[0].cells
    )


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(len(row.cells) for row in reversed(rows))
    return max(widths, key=widths.__getitem__, default=0)


def _skip_title(dialect: Dialect, text: str) -> None:
    """Skip leading lines of prose in a table without a header, with a warning for each."""
    while len(dialect.sample) > 1 and len(dialect.pending_warnings) < MOST_TITLE_ROWS:
        first, *rest = dialect.sample
        words = " ".join(first.cells).split()
        above_numbers = all(is_number(cell) for row in rest for cell in row.cells[:2])
        text_words = sum(not is_number(word) for word in words)
        is_prose = text_words > 1 and (len(words) > 2 or above_numbers)
        if dialect.delimiter == SPACES:
            is_apart = len(words) > _usual_width(rest) + 1 or (
                above_numbers and len(words) > 2 and not is_number(words[0])
            )
        else:
            is_apart = len(first.cells) == 1 < _usual_width(rest)
        if not (is_prose and is_apart) or "".join(words[2:3]).startswith(("{", "#")):
            return
        if occurs_again(first.cells[:1], text):
            return
        dialect.pending_warnings.append(
            ("Took this line for a title. Start it with '# '.", first.line)
        )
        dialect.sample, dialect.first_line = rest, first.line + 1


def _last_comment(text: str, delimiter: str) -> list[str]:
    comments = [comment for _, comment in leading_comments(text)]
    cells = split_line(comments[-1], delimiter) if comments else []
    return cells[0].split() if len(cells) == 1 else cells


def _commented_header(text: str, dialect: Dialect, document: Document) -> list[str]:
    """Return the names in a last comment such as ``# FromNodeId ToNodeId``."""
    comments = list(leading_comments(text))
    if not comments or not dialect.sample:
        return []
    cells = _last_comment(text, dialect.delimiter)
    by_name = any(isinstance(name, str) for name in document.columns or ())
    widest = max(len(row.cells) for row in dialect.sample)
    # The last columns of a wide table may be empty in all its first rows.
    is_wide = dialect.delimiter != SPACES and dialect.delimiter in comments[-1][1] and widest > 2
    fits = len(cells) == widest or (is_wide and len(cells) > widest)
    names_columns = named_ends(cells) or count_column_words(cells) == len(cells)
    if by_name or (fits and names_columns and not occurs_again(cells[1:2], text)):
        dialect.notes.append(f"The comment on line {comments[-1][0]} names the columns.")
        dialect.first_line = max(dialect.first_line, comments[-1][0] + 1)
        dialect.header_line = comments[-1][0]
        return cells
    return []


def _warn_if_header_may_be_edge(header: Row, dialect: Dialect) -> None:
    """Queue a warning if both cells of the header also occur as nodes."""
    below = {cell for row in dialect.sample if row.cells != header.cells for cell in row.cells[:2]}
    if len(header.cells) == 2 and below.issuperset(header.cells):
        message = (
            "Took this line for the header. If it is an edge, give header=False (--no-header)."
        )
        dialect.pending_warnings.append((message, header.line))


def _warn_if_edge_may_be_header(dialect: Dialect, text: str) -> None:
    """Queue a warning if the first edge shares no node with the others, unlike most edges."""
    if len(dialect.sample) < 2:
        return
    first, *rest = dialect.sample
    if (
        len(first.cells) < 2
        or any(map(is_number, first.cells))
        or occurs_again(first.cells[:2], text)
    ):
        return
    mentions = Counter(cell for row in rest for cell in row.cells[:2])
    unconnected_rows = sum(all(mentions[cell] == 1 for cell in row.cells[:2]) for row in rest)
    is_named = count_column_words([cell for cell in first.cells if not cell.startswith("{")])
    if is_named or (len(rest) >= 10 and unconnected_rows <= len(rest) // 10):
        message = (
            f"Took {first.cells[0][:40]!r} → {first.cells[1][:40]!r} for an edge, though neither "
            "name comes again. Settle it with header=True or False (--header, --no-header)."
        )
        dialect.pending_warnings.append((message, first.line))


def choose_columns(dialect: Dialect, document: Document) -> None:
    """Set the columns of tails, heads and weights: by ``columns=``, by name, or by a guess."""
    keys = [header_key(name) for name in dialect.header]
    dialect.weight = next((keys.index(name) for name in _WEIGHT_NAMES if name in keys), None)
    if document.columns:
        chosen = [_position(column, dialect, document) for column in document.columns]
        if len(set(chosen)) < len(chosen):
            raise document.error("columns= (--columns) names one column twice.")
        dialect.tail, dialect.head, *weight = chosen
        dialect.weight = weight[0] if weight else dialect.weight
    elif ends := named_ends(dialect.header):
        dialect.tail, dialect.head = ends
    elif ends := _paired_ends(dialect):
        dialect.tail, dialect.head = ends
        dialect.pending_warnings.append(
            (
                f"Took the columns {dialect.describe_ends()} for the ends of the edges, since they "
                "are named as a pair. Settle it with columns= (--columns).",
                dialect.header_line,
            )
        )
    elif dialect.sample:
        dialect.tail, dialect.head = _unnamed_ends(dialect)
        dialect.ends_are_guessed = True
    if dialect.weight in (dialect.tail, dialect.head):
        if not document.columns and keys[dialect.weight] != "w":
            raise document.error(
                "The header does not show which columns hold the ends of the edges. Name them "
                "with columns= (--columns).",
                dialect.header_line,
            )
        dialect.weight = None
    if dialect.header or (dialect.tail, dialect.head) != (0, 1):
        names = Row(0, dialect.header)
        tail, head = (repr(names.cell(at) or at) for at in (dialect.tail, dialect.head))
        dialect.notes.append(f"Edges run from column {tail} to column {head}.")


def _position(column: str | int, dialect: Dialect, document: Document) -> int:
    if isinstance(column, int):
        return column
    if not dialect.header:
        raise document.error(
            f"No header has a column called {column!r}. Give the columns by position, from 0."
        )
    return Table(document.source, dialect.delimiter, dialect.header, []).column(column)


def _paired_ends(dialect: Dialect) -> tuple[int, int] | None:
    """Return columns such as ``A`` and ``B``, if they fit better than the first two do."""
    rows = dialect.sample

    def values(column: int) -> set[str]:
        return {row.cell(column) for row in rows} - {""}

    pairs = paired_columns(dialect.header)
    if (1, 0) in pairs:
        return 1, 0
    is_row_id = len(values(0)) == len(rows) and all(map(is_number, values(0)))
    first = 0 if dialect.header[:1] != [""] else 1  # R and pandas leave the row numbers unnamed.
    if (first, first + 1) in pairs or (values(0) & values(1) and not is_row_id):
        return None
    for tail, head in pairs:
        has_fractions = any(is_number(cell) and not cell.isdigit() for cell in values(tail))
        if values(tail) & values(head) and not has_fractions:
            return tail, head
    return None


def _unnamed_ends(dialect: Dialect) -> tuple[int, int]:
    """Guess the end columns: the first two, skipping row numbers, dates and a relation."""
    rows = dialect.sample
    width = min(len(row.cells) for row in rows)
    # A table may start in a later column of its sheet.
    first = next(at for at in count() if len(rows) < 2 or any(row.cell(at) for row in rows))
    if width < first + 3:
        return first, first + 1
    left, middle, right = ({row.cells[first + at] for row in rows} for at in range(3))
    is_row_number = bool(dialect.header) and not Row(0, dialect.header).cell(first)
    if is_row_number or all(map(DATE.fullmatch, left)):
        return first + 1, first + 2
    # As in SIF, a relation may stand between the ends.
    signs = middle - _SIF_RELATIONS
    if all(sign == "-" or ARROW.fullmatch(sign) for sign in signs) or (
        len(middle) <= _MAX_RELATION_TYPES
        and not middle & (left | right)
        and left & right
        and not any(map(is_number, right))
    ):
        return first, first + 2
    return first, first + 1
