"""Text tables and worksheets with a header, which may stand below a title.

`open_table` loads a file and `table_of` parses it into a `Table`, whose cells are still text.
"""

import os
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from nx_invertibility.errors import FormatError, did_you_mean
from nx_invertibility.files.archives import unpack
from nx_invertibility.files.decoding import refuse_web_page
from nx_invertibility.files.document import Document
from nx_invertibility.files.numbers import decimal_marks, is_number, parse_number
from nx_invertibility.files.rows import SPACES, Row, find_delimiter, split_rows
from nx_invertibility.files.workbooks import Workbook, is_workbook
from nx_invertibility.wording import listing

MOST_TITLE_ROWS = 30
_MAX_PREAMBLE_ROWS = 200  # Instruments write their settings above the table.


def header_key(name: str) -> str:
    """Return a header in lower case, without spaces and punctuation, for comparing headers."""
    return re.sub(r"[\W_]+", "", name.casefold())


@dataclass
class Table:
    """A table's rows as text, and its header, which is an empty list if the file has none.

    `above` holds the cells of the line directly above the header.
    """

    source: str
    delimiter: str
    header: list[str]
    rows: list[Row]
    header_line: int | None = None
    above: Sequence[str] = ()

    def find(self, *names: str) -> int | None:
        """Return the index of the first of `names` that is a header; exact case matches first."""
        folded = [title.casefold() for title in self.header]
        for name in names:
            for titles, wanted in ((self.header, name), (folded, name.casefold())):
                if titles.count(wanted) > 1:
                    raise FormatError(
                        f"Two columns are called {name!r}. Rename one.",
                        self.source,
                        self.header_line,
                    )
                if wanted in titles:
                    return titles.index(wanted)
        return None

    def column(self, name: str) -> int:
        """Return the index of the column with this header; raise `FormatError` if there is none."""
        position = self.find(name)
        if position is None:
            listed = ", ".join(map(repr, self.header[:12]))
            raise FormatError(
                f"No column is called {name!r}; the header has {listed}."
                + did_you_mean(name, self.header),
                self.source,
                self.header_line,
            )
        return position

    def texts(self, column: int) -> list[str]:
        """Return a column's cells."""
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def records(self) -> list[dict[str, str]]:
        """Return each row's cells by their column's name."""
        return [{name: row.cell(at) for at, name in enumerate(self.header)} for row in self.rows]

    def numbers(self, column: int) -> list[float]:
        """Return a column's values, with NaN for a cell that is empty or says ``NA``."""
        cells = self.texts(column)
        distinct = dict.fromkeys(cells)
        marks = self.marks_of(distinct)
        values = {}
        for cell in distinct:
            try:
                values[cell] = parse_number(cell, marks)
            except ValueError as error:
                name = repr(self.header[column]) if column < len(self.header) else column + 1
                line = self.rows[cells.index(cell)].line
                raise FormatError(f"In column {name}, {error}", self.source, line) from None
        return [values[cell] for cell in cells]

    def marks_of(self, cells: Collection[str]) -> set[str]:
        """Return the decimal marks of a column's cells, or the table's if the cells do not tell."""
        marks = decimal_marks(cells)
        if not marks and any("," in cell or "." in cell for cell in cells):
            marks = self._decimal_marks
        if not marks and self.delimiter == ";" and not any("." in cell for cell in cells):
            marks = {","}  # Spreadsheets use semicolons where the comma is the decimal mark.
        return marks

    def check_width(self) -> None:
        """Refuse a row with more cells than the header has names."""
        for line, cells in self.rows:
            if len(cells) > len(self.header):
                raise FormatError(
                    f"This row has {len(cells)} cells, but the header has {len(self.header)}. "
                    "Name every column, and put quotes around a cell that holds the separator.",
                    self.source,
                    line,
                )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(cell for row in self.rows for cell in row.cells)


def count_title_rows(rows: Sequence[Row], delimiter: str) -> int:
    """Return how many rows stand above the table: titles, export details, group names."""
    top = rows[: MOST_TITLE_ROWS + 1]
    filled = [sum(map(bool, row.cells)) for row in top]
    if max(filled, default=0) < 2:
        return 0
    start = 0
    for at in range(1, len(top)):
        above, row = top[at - 1], top[at]
        after_gap = row.line > above.line + 1
        if start == at - 1 and len(above.cells) == 1:
            start = at
        elif not any(map(is_number, row.cells)) and at + 1 < len(top):
            wider = filled[at] > max(filled[start:at])
            has_holes = filled[at - 1] < len(row.cells) - 1 or "" in above.cells[1:]
            details = all(title.cells[0].endswith(":") for title in top[start:at])
            prose = delimiter == SPACES and filled[at - 1] != filled[at] == filled[at + 1]
            first = start == at - 1
            if details or (wider and (after_gap or (first and has_holes))) or (first and prose):
                start = at
    return start


def open_table(path: str | os.PathLike[str], encoding: str | None) -> Document:
    """Load a file that should hold a table or a list. ``book.xlsx/NAME`` selects a sheet."""
    file = Path(path)
    if file.parent.suffix.lower() in (".xlsx", ".xlsm", ".xls") and file.parent.is_file():
        return Document(str(file.parent), file.parent.read_bytes(), member=file.name)
    return Document(os.fspath(path), file.read_bytes(), encoding)


def table_text(document: Document) -> tuple[str, str, str]:
    """Unpack a table or worksheet, and return its text, its name for messages and its delimiter."""
    document = unpack(document)
    if is_workbook(document):
        document = _chosen_sheet(document)
    text = document.text()
    refuse_web_page(text, document.source)
    return text, document.source, document.delimiter or find_delimiter(text)


def _chosen_sheet(document: Document) -> Document:
    book = Workbook(document)
    if document.member is not None:
        return book.sheet(book.named(document.member))
    first, *others = book.names
    if others:
        document.warn(
            f"Took the sheet {first!r}, and not {listing(others, 'or', write=repr)}. Settle it by "
            f"naming the sheet after the file, as in {document.source}/{first}.",
            None,
        )
    return book.sheet(first)


def parse_table(
    text: str,
    source: str,
    *,
    delimiter: str | None = None,
    is_header: Callable[[list[str]], bool] | None = None,
) -> Table:
    """Parse a text table that has a header, skipping any title above the header.

    If `is_header` is given, the header is the first row that it accepts. Otherwise, or if it
    accepts none, `count_title_rows` decides.
    """
    delimiter = delimiter or find_delimiter(text)
    rows = list(split_rows(text, source, delimiter))
    if not rows:
        raise FormatError("The file is empty. Export the table again.", source)
    top = enumerate(rows[:_MAX_PREAMBLE_ROWS])
    found = (at for at, row in top if is_header and is_header(row.cells))
    header, *body = rows[next(found, count_title_rows(rows, delimiter)) :]
    above = next(
        (row.cells for row in rows[:_MAX_PREAMBLE_ROWS] if row.line == header.line - 1), []
    )
    table = Table(source, delimiter, header.cells, body, header.line, above)
    table.check_width()
    return table


def table_of(document: Document) -> Table:
    """Unpack and parse a file that `open_table` has loaded."""
    text, source, delimiter = table_text(document)
    return parse_table(text, source, delimiter=delimiter)
