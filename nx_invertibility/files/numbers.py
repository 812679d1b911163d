"""Parsing numbers as spreadsheets write them: with a decimal point or comma, and digit grouping."""

import math
import re
from collections.abc import Iterable

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_DECIMAL_POINT = re.compile(rf"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+){_EXPONENT}|(?i:inf|infinity))")
_DECIMAL_COMMA = re.compile(rf"[-+]?\d*,\d+{_EXPONENT}")
_GROUPED_BY_COMMAS = re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_GROUPED_BY_POINTS = re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?")
_GROUPED_BY_SPACES = re.compile(r"[-+]?[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d*)?")
# In 1,234 and 1.234 the mark may separate decimals or thousands.
_AMBIGUOUS_MARK = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none"})


def is_missing(cell: str) -> bool:
    """Say whether a cell in a column of numbers stands for no value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return _python_spelling(cell) is not None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that the cells use unambiguously; ``1,234`` gives none."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not _AMBIGUOUS_MARK.fullmatch(cell):
            form = _python_spelling(cell)
            if form is not None and "." in form:
                marks.add("," if cell.rfind(",") > cell.rfind(".") else ".")
    return marks


def parse_number(cell: str, marks: set[str]) -> float:
    """Return a cell's value, or NaN for a missing value; raise ValueError for other text.

    `marks` are the table's decimal marks, from `decimal_marks`. They decide what ``1,234`` means.
    """
    if is_missing(cell):
        return math.nan
    if match := _AMBIGUOUS_MARK.fullmatch(cell):
        if match[1] == "," and marks == {"."}:
            return float(cell.replace(",", ""))
        if (match[1] == ",") != (marks == {","}):
            raise ValueError(
                f"{cell!r} may have a decimal mark or a thousands mark. Write it without a "
                "thousands mark, or add a fourth decimal."
            )
    form = _python_spelling(cell)
    if form is None:
        raise ValueError(f"{cell[:60]!r} is not a number. Correct the cell, or remove the row.")
    return float(form)


def _python_spelling(cell: str) -> str | None:
    """Rewrite a number so that `float` reads it, or return None if the cell is no number."""
    cell = cell.replace("−", "-")
    if _DECIMAL_POINT.fullmatch(cell):
        return cell
    if _DECIMAL_COMMA.fullmatch(cell):
        return cell.replace(",", ".")
    if _GROUPED_BY_COMMAS.fullmatch(cell):
        return cell.replace(",", "")
    if _GROUPED_BY_POINTS.fullmatch(cell):
        return cell.replace(".", "").replace(",", ".")
    if _GROUPED_BY_SPACES.fullmatch(cell):
        return re.sub(r"[^-+\d.,]", "", cell).replace(",", ".")
    return None
