"""Converting the sheets of an Excel workbook to tab-separated text, which all table readers take.

openpyxl reads ``.xlsx`` and ``.xlsm``, and xlrd the older ``.xls``. No formula or macro is run.
"""

import csv
import datetime
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from nx_invertibility.errors import FormatError, did_you_mean, ignoring_warnings
from nx_invertibility.extras import needs_extra
from nx_invertibility.files import limits
from nx_invertibility.files.archives import zip_contents
from nx_invertibility.files.document import Document
from nx_invertibility.files.safe_parsers import check_xml
from nx_invertibility.wording import listing

_CellValues = Iterable[Sequence[Any]]
# A merged cell's column, its first row, and the row after its last; all count from 0.
_MergedCell = tuple[int, int, int]


class _Sheet(NamedTuple):
    """Lazy access to one sheet, the same for both libraries."""

    rows: Callable[[], _CellValues]
    merged_cells: Callable[[], Iterable[_MergedCell]]


_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]+(\d{1,7})""")
# Stands for a formula that was saved without its value; no cell can hold this character.
_UNCOMPUTED = "\0"
_PREVIEW_ROWS = 200
_ROW_COST_IN_CELLS = 8  # A row takes as long to read as this many empty cells.


def is_workbook(document: Document) -> bool:
    """Say whether an unpacked file is a workbook."""
    data = document.data
    return data.startswith(_XLS_MAGIC) or (
        data.startswith(b"PK\x03\x04") and b"workbook.xml" in data
    )


class Workbook:
    """An open workbook. `names` lists its visible, non-empty sheets in order."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._rows_read: dict[str, int] = {}
        self._cells_left = limits.MAX_UNLISTED_VALUES + _ROW_COST_IN_CELLS * len(document.data)
        opener = _xls_sheets if document.data.startswith(_XLS_MAGIC) else _xlsx_sheets
        with _reporting_damage(document):
            self._sheets, hidden = opener(document)
        self.names = [
            name for name in self._sheets if name not in hidden and self._has_content(name)
        ]
        if not self.names and document.member is None:
            raise document.error("The workbook is empty. Export the table again.")

    def named(self, wanted: str) -> str:
        """Return the name of the sheet that the user selects by name, or by number from 1."""
        folded = {name.casefold(): name for name in self._sheets}
        numbered = {str(number): name for number, name in enumerate(self._sheets, 1)}
        if name := folded.get(wanted.casefold()) or numbered.get(wanted):
            return name
        raise self._document.error(
            f"The workbook has no sheet {wanted!r}; it has {listing(self.names, write=repr)}."
            + did_you_mean(wanted, self._sheets)
        )

    def preview(self, name: str) -> list[list[str]]:
        """Return the first rows of a sheet."""
        return list(islice(self._rows(name), _PREVIEW_ROWS))

    def sheet(self, name: str, *, fill_merged: bool = False) -> Document:
        """Return a sheet as a tab-separated text file, whose line numbers are the row numbers.

        With `fill_merged`, a cell that is merged over several rows is repeated in each of those
        rows.
        """
        rows = list(self._rows(name))
        while rows and not rows[-1]:  # One formatted cell can add a million empty rows.
            rows.pop()
        if fill_merged:
            self._fill_merged(name, rows)
        for number, cells in enumerate(rows, 1):
            if _UNCOMPUTED in cells:
                raise FormatError(
                    f"The formula in column {cells.index(_UNCOMPUTED) + 1} was never computed. "
                    "Open the workbook in a spreadsheet program and save it.",
                    f"{self._document.source}/{name}",
                    number,
                )
        width = max(map(len, rows), default=0)
        filled = sum(map(bool, rows))
        limits.check_value_count(width * filled, len(self._document.data), self._document.source)
        text = io.StringIO()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            cells and cells + [""] * (width - len(cells)) for cells in rows
        )
        return replace(
            self._document,
            source=f"{self._document.source}/{name}",
            data=text.getvalue().encode("utf-8-sig", "replace"),
            member=None,
            delimiter="\t",
            siblings={},
            is_sheet=True,
        )

    def _has_content(self, name: str) -> bool:
        return any(self._rows(name))

    def _fill_merged(self, name: str, rows: list[list[str]]) -> None:
        with _reporting_damage(self._document):
            spans = list(self._sheets[name].merged_cells())
        for column, first, stop in spans:
            if not 0 <= first < len(rows) or column >= len(rows[first]):
                continue
            for cells in rows[first + 1 : stop]:
                gap = max(0, column + 1 - len(cells)) if cells else 0
                self._spend(1 + gap, name)
                if cells:  # An empty row stays empty, as below a tall title.
                    cells += [""] * gap
                    cells[column] = rows[first][column]

    def _spend(self, cells: int, name: str) -> None:
        """Count cells against the workbook's limit. Empty cells take time to read, but no bytes."""
        self._cells_left -= cells
        if self._cells_left < 0:
            raise self._document.error(
                f"The sheet {name!r} has more rows or cells than the limit for a file of this "
                "size. Save it as CSV."
            )

    def _rows(self, name: str) -> Iterator[list[str]]:
        with _reporting_damage(self._document):
            for number, values in enumerate(self._sheets[name].rows(), 1):
                if number > self._rows_read.get(name, 0):
                    self._rows_read[name] = number
                    self._spend(len(values) + _ROW_COST_IN_CELLS, name)
                cells = list(map(_cell_text, values))
                while cells and not cells[-1]:
                    cells.pop()
                yield cells


@contextmanager
def _reporting_damage(document: Document) -> Iterator[None]:
    """Convert the exceptions that openpyxl and xlrd raise for a damaged file to `FormatError`."""
    try:
        yield
    except (FormatError, ImportError):
        raise
    except Exception as error:  # Both libraries raise many types of exception.
        raise document.error(
            f"The workbook cannot be read ({type(error).__name__}). It may be damaged, protected "
            "by a password, or another kind of Office file. Save the sheet as CSV."
        ) from None


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return re.sub(r"[\r\n]+", " ", value) if isinstance(value, str) else str(value)


def _xlsx_sheets(document: Document) -> tuple[dict[str, _Sheet], set[str]]:
    """Return the sheets of an ``.xlsx`` file by name, and the names of the hidden sheets."""
    with needs_extra("formats"):
        import openpyxl

    has_formulas, merged = False, {}
    tags_left = limits.MAX_UNLISTED_TAGS + limits.MAX_TAGS_PER_BYTE * len(document.data)
    for part in zip_contents(document):
        if part.name.endswith((".xml", ".rels")):
            tags_left -= part.data.count(b"<") - part.data.count(b"</")
            if tags_left < 0:
                raise document.error(
                    "The workbook has more cells, perhaps empty ones, than the limit for a file of "
                    "this size. Save the sheet as CSV."
                )
            merged[part.source.removeprefix(f"{document.source}/")] = _MERGED.findall(part.data)
            check_xml(part)
            has_formulas = has_formulas or _FORMULA.search(part.data) is not None

    def load(*, data_only: bool) -> Any:
        with ignoring_warnings():  # openpyxl warns of styles and drawings that it skips.
            return openpyxl.load_workbook(
                io.BytesIO(document.data), read_only=True, data_only=data_only, keep_links=False
            )

    book, formulas = load(data_only=True), load(data_only=False) if has_formulas else None

    def merged_cells(sheet: Any) -> Iterator[_MergedCell]:
        # In its fast mode, openpyxl passes over merged cells.
        for letters, first, last in merged.get(sheet._worksheet_path, ()):
            column = openpyxl.utils.column_index_from_string(letters.decode())
            yield column - 1, int(first) - 1, int(last)

    sheets = {
        sheet.title: _Sheet(
            partial(_xlsx_rows, sheet, formulas and formulas[sheet.title]),
            partial(merged_cells, sheet),
        )
        for sheet in book.worksheets
    }
    return sheets, {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}


def _xlsx_rows(sheet: Any, formulas: Any) -> Iterator[Sequence[Any]]:
    """Yield each row's values. A formula gives the value that Excel saved with it.

    `formulas` is the same sheet loaded with its formulas, or None if the workbook has no formulas.
    """
    sheet.reset_dimensions()  # Many programs declare a wrong size, which would cut the table.
    if formulas is None:
        yield from _without_warnings(sheet.iter_rows(values_only=True))
        return
    formulas.reset_dimensions()
    for cells, written in _without_warnings(zip(sheet.rows, formulas.rows, strict=True)):
        yield [
            _UNCOMPUTED
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n"
            else cell.value
            for cell, formula in zip(cells, written, strict=True)
        ]


def _without_warnings(rows: Iterator[Any]) -> Iterator[Any]:
    """Yield the rows, suppressing openpyxl's warnings about formatting."""
    while True:
        with ignoring_warnings():
            block = list(islice(rows, _PREVIEW_ROWS))
        if not block:
            return
        yield from block


def _xls_sheets(document: Document) -> tuple[dict[str, _Sheet], set[str]]:
    """Return the sheets of an ``.xls`` file by name, and the names of the hidden sheets."""
    with needs_extra("formats"):
        import xlrd

    book = xlrd.open_workbook(
        file_contents=document.data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> _CellValues:
        return (list(map(value, cells)) for cells in sheet.get_rows())

    def merged_cells(sheet: Any) -> list[_MergedCell]:
        return [(column, first, stop) for first, stop, column, _ in sheet.merged_cells]

    sheets = {
        sheet.name: _Sheet(partial(rows, sheet), partial(merged_cells, sheet))
        for sheet in book.sheets()
    }
    return sheets, {sheet.name for sheet in book.sheets() if sheet.visibility}
