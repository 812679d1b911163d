"""Converting cells of measurements: numbers, missing values, and censored values such as ``<0.3``.

A *gap* is a missing value. A *censored* value is known only to lie below or above a limit.
"""

import math
import re

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, real_numbers
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.files.numbers import decimal_marks, is_missing, is_number, parse_number
from nx_invertibility.wording import counted, listing

_GAP = re.compile(r"\.|[-–—]+|\?|n\.a\.?|<na>|nat|#nv|missing", re.I)
# What instruments and spreadsheets write when they fail to give a value.
_FAILED_READING = re.compile(
    r"[#+-]?(?:ovr?flw?|ovrflow|ovf|ovr|ovld|over(?:[ _-]?(?:flow|load|range))?|o\.?l"
    r"|sat(?:urated)?)\.?|out of range|oor(?: ?[<>])?|range\?|invalid|err(?:or|:\d+)?|tntc|hi|high"
    r"|[*#?+]{2,}|#[a-z/0]+[!?]|alq|aloq|> *(?:u?loq|max)|-?1\.#(?:inf|ind|qnan)0*|[+-]?∞",
    re.I,
)
# Numeric codes for a failed reading: data loggers' codes, and anything at the top of the range of
# single precision, such as SCPI's 9.9e37.
_OVERFLOW_RANGE = 9e37, 3.5e38
_FAILURE_CODES = (-999, -999.9, -999.99, -9999, -9999.9, -99999)
_BELOW_UNSTATED_LIMIT = re.compile(
    r"(?:<=?|≤|below) *(?:l?lo[qd]|[mq]?dl|ql|(?:detection )?limit)"
    r"|bl{1,2}o?[qd]|b[qd]l|n/?[dq]|(?:not |un)(?:detect|quantifi)(?:ed|able)"
    r"|low?|under(?:[ _-]?range)?",
    re.I,
)
_INEQUALITY = re.compile(r"(?:([<≤⩽＜])|[>≥⩾＞])=?\s*")
# A marker together with its limit, as in "BLQ (<0.2)" and "<LOQ (0.2)".
_BELOW_STATED_LIMIT = re.compile(
    rf"(?:{_BELOW_UNSTATED_LIMIT.pattern}) *(?:\( *<? *([^()]+?) *\)|< *(.+))", re.I
)


def is_gap(cell: str) -> bool:
    """Say whether a cell marks a missing value."""
    return is_missing(cell) or _GAP.fullmatch(cell) is not None


def holds_numbers(column: Column) -> bool:
    """Say whether any cell is a number or a censored value."""
    if column.cells.dtype.kind in "mM":
        return False
    return any(is_number(_split_inequality(cell)[1]) for cell in column.texts)


def _plain_numbers(column: Column) -> Floats | None:
    """Convert a column of ordinary numbers in one call; return None if it has anything else."""
    text = "".join(column.texts)
    if "_" in text or ("." in text and not any(decimal_marks([cell]) for cell in column.texts)):
        return None  # float() reads 1_2 as 12, and the point in 1.234 may separate thousands.
    try:
        return np.array([cell or "nan" for cell in column.texts], float).reshape(column.cells.shape)
    except ValueError:
        return None


def read_cells(column: Column, limit: float | None = None) -> tuple[Floats, NDArray[np.int8]]:
    """Return a column's values and their censoring, both in the shape of ``column.cells``.

    A gap has the value NaN. The censoring is -1 if the true value lies below the returned value, +1
    if it lies above, and 0 otherwise. `limit` is the detection limit, which replaces ``BLQ``.
    """
    values, censoring = _read_values(column, limit)
    is_huge = (np.abs(values) > _OVERFLOW_RANGE[0]) & (np.abs(values) < _OVERFLOW_RANGE[1])
    is_failure_code = is_huge | np.isin(values, _FAILURE_CODES)
    if is_failure_code.any():
        codes = np.unique(values[is_failure_code])
        # A code is a real measurement if other values have the same sign and a similar size.
        others, is_failure_code = values[~is_failure_code], np.zeros(values.shape, bool)
        for code in codes:
            is_failure_code |= (values == code) & ~(others / code > 0.5).any()
        if is_failure_code.any():
            _warn_of_failures(column, [column.texts[at] for at in np.flatnonzero(is_failure_code)])
            return np.where(is_failure_code, np.nan, values), np.where(
                is_failure_code, np.int8(0), censoring
            )
    return values, censoring


def _read_values(column: Column, limit: float | None) -> tuple[Floats, NDArray[np.int8]]:
    cells = column.cells
    if cells.dtype != object or not any(isinstance(cell, str) for cell in cells.flat):
        return real_numbers(f"data[{column.header!r}]", cells), np.zeros(cells.shape, np.int8)
    if (plain := _plain_numbers(column)) is not None:
        return plain, np.zeros(cells.shape, np.int8)
    parts = {cell: _split_inequality(cell) for cell in dict.fromkeys(column.texts)}
    numbers = [number for _, number in parts.values()]
    marks = decimal_marks(numbers) if column.file is None else column.file.marks_of(numbers)
    parsed: dict[str, tuple[float, int]] = {}
    failures: dict[str, None] = {}
    for cell, (direction, number) in parts.items():
        try:
            parsed[cell] = _parse_cell(cell, direction, number, marks, limit)
        except ValueError as error:
            if not _FAILED_READING.fullmatch(cell):
                message = f"In column {column.title!r}, {error}"
                raise column.error(message, column.texts.index(cell)) from None
            parsed[cell], failures[cell] = (math.nan, 0), None
    if failures:
        _warn_of_failures(column, [cell for cell in column.texts if cell in failures])
    values, censoring = np.array([parsed[cell] for cell in column.texts]).T
    return values.reshape(cells.shape), censoring.astype(np.int8).reshape(cells.shape)


def _warn_of_failures(column: Column, cells: list[str]) -> None:
    marks = listing(dict.fromkeys(cells), "or", write=repr)
    column.warn(
        "failed-reading",
        f"The column {column.title!r} has {marks} in {counted(len(cells), 'cell')}, taken as gaps. "
        "For a value above the instrument's range, write that limit, as in >4.",
    )


def read_exact_cells(column: Column) -> Floats:
    """Return the values of a column that may not be censored, such as times or known inputs."""
    values, censoring = read_cells(column, limit=0)
    if censoring.any():
        at = int(np.flatnonzero(censoring)[0])
        raise column.error(
            f"In column {column.title!r}, {column.texts[at]!r} is a limit, which only a sensor's "
            "value can be. Write a number, or leave the cell empty.",
            at,
        )
    return values


def _split_inequality(cell: str) -> tuple[int, str]:
    """Return -1 for "<", +1 for ">" or else 0, and the rest of the cell."""
    if marked := _BELOW_STATED_LIMIT.fullmatch(cell):
        return -1, marked[1] or marked[2]
    match = _INEQUALITY.match(cell)
    return (0, cell) if match is None else (-1 if match[1] else 1, cell[match.end() :])


def _parse_cell(
    cell: str, direction: int, number: str, marks: set[str], limit: float | None
) -> tuple[float, int]:
    """Return one cell's value and censoring; raise ValueError for other text."""
    if is_number(number):
        return parse_number(number, marks), direction
    if is_gap(cell):
        return math.nan, 0
    if not _BELOW_UNSTATED_LIMIT.fullmatch(cell.replace(".", "")):
        raise ValueError(
            f"{cell[:60]!r} is not a number. The cells must hold real numbers, limits such as "
            "<0.3, or nothing."
        )
    if limit is None:
        raise ValueError(
            f"{cell!r} does not say what the limit is. Give detection_limit (--detection-limit), "
            "or write it in the cell, as in <0.3. If nothing was measured, leave the cell empty."
        )
    return limit, -1
