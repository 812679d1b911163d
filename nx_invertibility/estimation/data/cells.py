"""What a cell of measurements holds: a number, a gap, or a limit that the value lies beyond."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, real_numbers
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.files.numbers import decimal_marks, is_missing, is_number, parse_number
from nx_invertibility.wording import counted, listing

_GAP = re.compile(r"\.|[-–—]+|\?|n\.a\.?|<na>|nat|#nv|missing", re.I)
# What instruments and spreadsheets write in place of a value that they failed to give.
_FAILURE = re.compile(
    r"[#+-]?(?:ovr?flw?|ovrflow|ovf|ovr|ovld|over(?:[ _-]?(?:flow|load|range))?|o\.?l"
    r"|sat(?:urated)?)\.?|out of range|oor(?: ?[<>])?|range\?|invalid|err(?:or)?|[*#?+]{2,}|tntc"
    r"|#[a-z/0]+[!?]|alq|aloq|> *(?:u?loq|max)|-?1\.#(?:inf|ind|qnan)0*|[+-]?∞",
    re.I,
)
# The same as numbers: SCPI's overflow and "not a number", and what data loggers write for a gap.
_FAILURE_CODES = (9.9e37, -9.9e37, 9.91e37, -999, -999.9, -999.99, -9999, -9999.9, -99999)
_BELOW_UNSTATED_LIMIT = re.compile(
    r"(?:<=?|≤|below) *(?:l?lo[qd]|[mq]?dl|ql|(?:detection )?limit)"
    r"|bl{1,2}o?[qd]|b[qd]l|n[dq]|(?:not |un)(?:detect|quantifi)(?:ed|able)",
    re.I,
)
_INEQUALITY = re.compile(r"(?:([<≤⩽＜])|[>≥⩾＞])=?\s*")
# A mark together with its limit, as in "BLQ (<0.2)" and "<LOQ (0.2)".
_BELOW_STATED_LIMIT = re.compile(
    rf"(?:{_BELOW_UNSTATED_LIMIT.pattern}) *(?:\( *<? *([^()]+?) *\)|< *(.+))", re.I
)


def is_gap(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return is_missing(cell) or _GAP.fullmatch(cell) is not None


def holds_numbers(column: Column) -> bool:
    """Say whether any cell is a number or a limit."""
    if column.cells.dtype.kind in "mM":
        return False
    return any(is_number(_split_inequality(cell)[1]) for cell in column.texts)


def _plain_numbers(column: Column) -> Floats | None:
    """Read a column of ordinary numbers at once, many times faster than cell by cell."""
    text = "".join(column.texts)
    if "_" in text or ("." in text and not any(decimal_marks([cell]) for cell in column.texts)):
        return None  # Python takes 1_2 for 12, and 1.234 may have a thousands mark.
    try:
        return np.array([cell or "nan" for cell in column.texts], float).reshape(column.cells.shape)
    except ValueError:
        return None


def read_cells(column: Column, limit: float | None = None) -> tuple[Floats, NDArray[np.int8]]:
    """Return the values, and -1 or +1 where the true one lies below or above the value.

    `limit` is the detection limit, for which a cell such as ``BLQ`` stands.
    """
    values, sides = _read_as_written(column, limit)
    is_code = np.isin(values, _FAILURE_CODES)
    if is_code.any():
        # Among values of its own size and sign, such a number was measured.
        others, is_code = values[~is_code], np.zeros(values.shape, bool)
        for code in _FAILURE_CODES:
            is_code |= (values == code) & ~(others / code > 0.5).any()
        if is_code.any():
            _warn_of_failures(column, [column.texts[at] for at in np.flatnonzero(is_code)])
            return np.where(is_code, np.nan, values), np.where(is_code, np.int8(0), sides)
    return values, sides


def _read_as_written(column: Column, limit: float | None) -> tuple[Floats, NDArray[np.int8]]:
    cells = column.cells
    if cells.dtype != object or not any(isinstance(cell, str) for cell in cells.flat):
        return real_numbers(f"data[{column.header!r}]", cells), np.zeros(cells.shape, np.int8)
    if (plain := _plain_numbers(column)) is not None:
        return plain, np.zeros(cells.shape, np.int8)
    parts = {cell: _split_inequality(cell) for cell in dict.fromkeys(column.texts)}
    numbers = [number for _, number in parts.values()]
    marks = decimal_marks(numbers) if column.file is None else column.file.marks_of(numbers)
    meanings: dict[str, tuple[float, int]] = {}
    failures: dict[str, None] = {}
    for cell, (side, number) in parts.items():
        try:
            meanings[cell] = _meaning(cell, side, number, marks, limit)
        except ValueError as error:
            if not _FAILURE.fullmatch(cell):
                message = f"In column {column.title!r}, {error}"
                raise column.error(message, column.texts.index(cell)) from None
            meanings[cell], failures[cell] = (math.nan, 0), None
    if failures:
        _warn_of_failures(column, [cell for cell in column.texts if cell in failures])
    values, sides = np.array([meanings[cell] for cell in column.texts]).T
    return values.reshape(cells.shape), sides.astype(np.int8).reshape(cells.shape)


def _warn_of_failures(column: Column, cells: list[str]) -> None:
    marks = listing(dict.fromkeys(cells), "or", write=repr)
    column.warn(
        "failed-reading",
        f"The column {column.title!r} has {marks} in {counted(len(cells), 'cell')}, taken as gaps. "
        "For a value above the instrument's range, write that limit, as in >4.",
    )


def read_exact_cells(column: Column) -> Floats:
    """Return the values of a column in which a limit has no meaning."""
    values, sides = read_cells(column, limit=0)
    if sides.any():
        at = int(np.flatnonzero(sides)[0])
        raise column.error(
            f"In column {column.title!r}, {column.texts[at]!r} is a limit, which only a sensor's "
            "value can be. Write a number, or leave the cell empty.",
            at,
        )
    return values


def _split_inequality(cell: str) -> tuple[int, str]:
    if marked := _BELOW_STATED_LIMIT.fullmatch(cell):
        return -1, marked[1] or marked[2]
    match = _INEQUALITY.match(cell)
    return (0, cell) if match is None else (-1 if match[1] else 1, cell[match.end() :])


def _meaning(
    cell: str, side: int, number: str, marks: set[str], limit: float | None
) -> tuple[float, int]:
    if is_number(number):
        return parse_number(number, marks), side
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
