"""Converting a time column to model times. It may hold numbers, dates, clock times or durations."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, finite_number
from nx_invertibility.errors import did_you_mean
from nx_invertibility.estimation.data.cells import is_gap, read_exact_cells
from nx_invertibility.estimation.data.clock import DAY, SECONDS_PER_UNIT, Clock
from nx_invertibility.estimation.data.dates import (
    COMPACT_DATE,
    clock_seconds,
    common_order,
    date_readings,
    duration_seconds,
    may_lack_colons,
)
from nx_invertibility.estimation.data.headers import unit_of_time
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.files.numbers import is_number

_SECOND = np.timedelta64(1, "s")
_MM_SS = re.compile(r"(?<![:\w])m+(?:in)?:s", re.I)
_HH_MM = re.compile(r"(?<![a-z])h(?:h|rs?|ours?)?(?![a-z])", re.I)
_CLOCK_WITHOUT_COLON = re.compile(r"(?:[01]\d|2[0-3])[0-5]\d")
_HINT_OF_UNIT = re.compile(
    rf"[)\]]$|(?<![a-z])(?:m|mo|months?|[hd]p[a-z]|{'|'.join(SECONDS_PER_UNIT)})(?![a-z])"
    r"|(?<![a-z])(?:t|[mnuµ]|milli|micro|nano)?(?:min|se[ck]|ms|hr|hour|day|stund|millis|micros)",
    re.I,
)
_EXCEL_DAY_ZERO = dt.datetime(1899, 12, 31)
_EXCELS_FALSE_LEAP_DAY = 60
# Excel's serial number of a day in 1968. Unix times and dates such as 200301 are larger still.
_SMALLEST_SERIAL_DATE = 25_000


@dataclass(frozen=True)
class _ParsedTimes:
    """A column's `values` as floats, datetime64 or timedelta64. With a `zone`, dates are in UTC.

    `may_be_time_of_day` says that the durations were written as clock times below 24:00.
    """

    values: NDArray[Any]
    zone: dt.tzinfo | None = None
    may_be_time_of_day: bool = False


def read_times(
    column: Column, start: Any, time_unit: Any, series: NDArray[np.intp]
) -> tuple[Floats, float | None, Clock | None]:
    """Return the model times, the time of the initial state if given, and the clock if any.

    The times have the shape (rows,), with NaN for a row without a time. Rows with the same number
    in `series` belong to the same variable of a long table.
    """
    unit, parsed = _parse_time_unit(time_unit), _parse_times(column)
    start_text = "" if start is None else Column.of("start", [start]).texts[0]
    start_text = start_text.removesuffix(".0") if is_number(start_text) else start_text
    are_numbers = parsed.values.dtype.kind == "f"
    start_is_date = is_time_text(start_text) and not (are_numbers and is_number(start_text))
    if isinstance(start, str) and not (start_is_date or is_number(start)):
        raise ValueError(f"start (--start) is {start!r}. Give a number, a date or a clock time.")
    start_time = None if start is None or start_is_date else finite_number("start", start)
    if are_numbers:
        if start_is_date:
            raise ValueError(f"start is {start!r}, but the times are numbers. Give a number.")
        if start is None:
            _check_for_serial_dates(column, parsed.values)
        _refuse_clock_without_colon(column)
        return _in_model_unit(column, parsed.values, unit), start_time, None
    has_dates = parsed.values.dtype.kind == "M"
    if unit is None:
        example = next(filter(None, column.texts), "")
        raise column.error(
            f"The times are {'dates' if has_dates else 'clock times or durations'}, such as "
            f"{example}, but the model's unit of time is not known. Give time_unit (--time-unit): "
            "s, min, h, day or week."
        )
    moments = parsed.values
    if np.isnat(moments).all():
        raise column.error(f"The column {column.title!r} holds no time.")
    if parsed.may_be_time_of_day:
        moments = _unwrap_midnight(column, moments, series)
    if has_dates and parsed.zone is None:
        _warn_of_step_back(column, moments, series)
    if not has_dates and unit[1] <= 60:
        _warn_of_two_parts(column)
    first = moments[~np.isnat(moments)].min()
    clock = Clock(first if has_dates else np.timedelta64(0, "us"), *unit, parsed.zone)
    if start_is_date:
        clock, start_time = (
            replace(clock, origin=_parse_on_clock(Column.of("start", [start]), clock)[0]),
            0.0,
        )
        if first < clock.origin:
            raise ValueError(
                f"The rows begin at {clock.texts(clock.times(first[None]))[0]}, before the initial "
                f"state at {clock.texts([0])[0]}. Give an earlier start, or leave those rows out."
            )
    elif parsed.may_be_time_of_day and first >= 3600 * _SECOND:
        clock = replace(clock, origin=first)
        column.warn(
            "assumed-times",
            f"The times are taken as times of day, and the first, {clock.texts([0])[0]}, as time "
            "0. To settle it, give the time of the initial state as start (--start): 0:00 if they "
            "are the time elapsed.",
        )
    return clock.times(moments), start_time, clock


def times_on_clock(column: Column, clock: Clock | None, time_unit: Any) -> Floats:
    """Convert further times, such as a known input's, with the same origin as the data's."""
    parsed, unit = _parse_times(column), _parse_time_unit(time_unit)
    if parsed.values.dtype.kind == "f":
        return _in_model_unit(column, parsed.values, unit)
    if clock is None:
        raise column.error(
            f"{column.title!r} holds dates or clock times, but the other times are numbers. "
            "Write both in the same way."
        )
    moments = _parse_on_clock(column, clock)
    if parsed.may_be_time_of_day:
        moments = _unwrap_midnight(column, moments, np.zeros(len(moments), np.intp))
    return clock.times(moments)


def is_time_text(cell: str) -> bool:
    """Say whether a cell is a date, a clock time or a duration with its unit."""
    return bool(date_readings(cell)) or _seconds(cell, minutes_first=False) is not None


def _parse_time_unit(time_unit: Any) -> tuple[str, float] | None:
    """Return the name of the model's unit and its length in seconds, such as 900 for "15 min"."""
    if time_unit is None:
        return None
    name = str(time_unit).strip()
    seconds = SECONDS_PER_UNIT.get(name.casefold()) or _seconds(name, minutes_first=False)
    if seconds is None or seconds <= 0:
        raise ValueError(
            f"time_unit (--time-unit) is {time_unit!r}, which is no fixed length of time."
            f"{did_you_mean(name, SECONDS_PER_UNIT)} Give ms, s, min, h, day, week or year, or a "
            "multiple such as '15 min'."
        )
    return name, seconds


def _check_for_serial_dates(column: Column, numbers: Floats) -> None:
    """Refuse or warn of numbers that may encode dates.

    Unix counts seconds since 1970, Excel counts days since 1900, and people write 15032020.
    """
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return
    # Under the header "date", 15032020 and 15.03 are dates too, unless the numbers count from 0 or
    # 1.
    is_date = re.search("(?<![a-z])dat(?:e|um)(?!.?time)", column.title, re.I) and numbers.min() > 1
    if is_date or (re.search("date|stamp", column.title, re.I) and numbers.min() > np.ptp(numbers)):
        raise column.error(
            f"The column {column.title!r} begins at {numbers.min():.12g}, and may count seconds or "
            "days from some date. Write dates; or state the unit in the header, as in 'time (s)', "
            "and give start (--start)."
        )
    first_part, second_part, year = numbers // 10**6, numbers // 10**4 % 100, numbers % 10**4
    smaller, larger = np.sort([first_part, second_part], axis=0)
    is_day_and_month = (smaller >= 1) & (smaller <= 12) & (larger <= 31)
    if np.ptp(numbers) and (is_day_and_month & np.isin(year, range(1900, 2100))).all():
        raise column.error(
            f"In column {column.title!r}, numbers such as {numbers[0]:08.0f} may be dates with the "
            "day and the month first. Write dates as in 2024-03-01; or give start (--start), if "
            "they are numbers."
        )
    if numbers.min() > max(_SMALLEST_SERIAL_DATE, 10 * np.ptp(numbers)):
        column.warn(
            "assumed-times",
            f"The times begin at {numbers.min():.12g}, long after the initial state at time 0. If "
            "they stand for dates, write dates. Otherwise settle it with start (--start).",
        )
    elif may_lack_colons(numbers):
        column.warn(
            "assumed-times",
            "The times are taken as numbers, but look like hours and minutes. If they are, write "
            "them as in 8:30. Otherwise settle it with start (--start).",
        )


def _refuse_clock_without_colon(column: Column) -> None:
    """Raise for zero-padded numbers such as 0830, which may be clock times."""
    if column.cells.dtype != object or unit_of_time(column.title) not in (None, 3600):
        return
    cells = [cell for cell in column.texts if not is_gap(cell)]
    padded = [cell for cell in cells if cell.startswith("0")]
    if padded and all(map(_CLOCK_WITHOUT_COLON.fullmatch, cells)):
        cell = padded[-1]
        raise column.error(
            f"In column {column.title!r}, {cell!r} may be a clock time. Write "
            f"{cell[:2]}:{cell[2:]} for that, or {int(cell)} for a number.",
            column.texts.index(cell),
        )


def _warn_of_two_parts(column: Column) -> None:
    """Warn that 12:30 is read as hours and minutes; on a stopwatch it is minutes and seconds."""
    cell = next(filter(None, reversed(column.texts)), "")
    is_stated = _has_minutes_first(column) or _HH_MM.search(column.title)
    if not is_stated and clock_seconds(cell) != clock_seconds(cell, minutes_first=True):
        column.warn(
            "assumed-times",
            f"Times such as {cell} are taken as hours and minutes. To settle it, head the column "
            "'time (hh:mm)' or 'time (mm:ss)'.",
        )


def _has_minutes_first(column: Column) -> bool:
    return unit_of_time(column.title) in (1, 60) or bool(_MM_SS.search(column.title))


def _in_model_unit(column: Column, numbers: Floats, unit: tuple[str, float] | None) -> Floats:
    """Convert numbers from the header's unit to the model's, if both units are known."""
    header_unit = unit_of_time(column.title)
    if unit is not None and header_unit is None and _HINT_OF_UNIT.search(column.title):
        column.warn(
            "assumed-times",
            f"The unit in {column.title!r} is not known, so the times are taken to be in "
            f"{unit[0]}. To have them converted, write s, min, h, day, week or year.",
        )
    elif (
        unit is not None
        and header_unit is None
        and unit_of_time(column.own_name) not in (None, unit[1])
    ):
        # A Series keeps its name when it is divided by 60, so the name cannot be trusted.
        column.warn(
            "assumed-times",
            f"The times named {column.own_name!r} are taken to be in {unit[0]}, since only a "
            "column of the table is converted. Convert and rename them, or give the header as "
            "times.",
        )
    return (
        numbers
        if unit is None or header_unit is None or header_unit == unit[1]
        else numbers * header_unit / unit[1]
    )


def _parse_on_clock(column: Column, clock: Clock) -> NDArray[Any]:
    """Parse dates or durations of the data's kind. A date without a zone gets the data's zone."""
    parsed = _parse_times(column, clock.zone)
    if parsed.values.dtype.kind != clock.origin.dtype.kind:
        kind = "dates" if clock.has_dates else "clock times or durations"
        raise column.error(f"The data's times are {kind}. Write {column.title!r} in the same way.")
    if parsed.zone is not None and clock.zone is None:
        raise column.error(
            f"{column.title!r} has a time zone, but the data's dates have none. Give both a zone, "
            "or neither."
        )
    return parsed.values


def _parse_times(column: Column, default_zone: dt.tzinfo | None = None) -> _ParsedTimes:
    cells = column.cells
    if cells.dtype.kind == "m":
        return _ParsedTimes(cells)
    if cells.dtype.kind == "M":
        cells = cells.astype(np.promote_types(cells.dtype, "datetime64[s]"))
        if default_zone is None or column.zone is not None:
            return _ParsedTimes(cells, column.zone)
        column = replace(column, cells=cells.astype("datetime64[us]").astype(object))
    if _holds_plain_numbers(column):
        return _ParsedTimes(read_exact_cells(column))
    texts = [cell.removesuffix(".0") if is_number(cell) else cell for cell in column.texts]
    distinct = [cell for cell in dict.fromkeys(texts) if not is_gap(cell)]
    has_minutes_first = _has_minutes_first(column)
    seconds = {cell: 0 if cell == "0" else _seconds(cell, has_minutes_first) for cell in distinct}
    dates = _dates(column, [cell for cell in distinct if seconds[cell] is None], texts)
    if _are_excel_durations(dates.values(), is_whole_column=len(dates) == len(distinct)):
        seconds |= {cell: (date - _EXCEL_DAY_ZERO).total_seconds() for cell, date in dates.items()}
    elif dates:
        if odd := [cell for cell in distinct if cell not in dates]:
            raise column.error(
                f"In column {column.title!r}, {odd[0]!r} has no date, while others have. Add it.",
                texts.index(odd[0]),
            )
        return _as_datetimes(column, dates, texts, default_zone)
    amounts = np.array([seconds.get(cell) for cell in texts], float)
    may_be_time_of_day = (
        not has_minutes_first
        and not isinstance(_first_cell(column), dt.timedelta)
        and all(clock_seconds(cell) is not None for cell in distinct)
        and bool(np.nanmax(amounts) < DAY)
    )
    return _ParsedTimes(np.rint(amounts * 1e9).astype("timedelta64[ns]"), None, may_be_time_of_day)


def _are_excel_durations(dates: Collection[dt.datetime], *, is_whole_column: bool) -> bool:
    """Say whether dates in early 1900 are really durations, as Excel stores 30 hours."""
    days = [(date.replace(tzinfo=None) - _EXCEL_DAY_ZERO).days for date in dates]
    is_early = bool(days) and min(days) >= 0 and max(days) < _EXCELS_FALSE_LEAP_DAY
    return is_early and (min(days) == 0 or not is_whole_column)


def _holds_plain_numbers(column: Column) -> bool:
    """Say whether a column holds numbers. If most are valid dates, like 20200301, it does not."""
    if column.cells.dtype != object and not (np.abs(column.cells) > 1e7).any():
        return True
    if not all(is_number(cell) or is_gap(cell) for cell in column.texts):
        return False
    cells = [cell.removesuffix(".0") for cell in column.texts if not is_gap(cell)]
    dates = [cell for cell in cells if COMPACT_DATE.fullmatch(cell) and date_readings(cell)]
    return 2 * len(dates) <= len(cells)


def _first_cell(column: Column) -> Any:
    return next(cell for cell, text in zip(column.cells, column.texts, strict=True) if text)


def _seconds(cell: str, minutes_first: bool) -> float | None:
    seconds = clock_seconds(cell.removeprefix("-"), minutes_first=minutes_first)
    if seconds is None:
        return duration_seconds(cell)
    return -seconds if cell.startswith("-") else seconds


def _dates(column: Column, cells: list[str], texts: list[str]) -> dict[str, dt.datetime]:
    """Parse all dates with the one order of day, month and year that fits; raise if unclear."""
    dates = {cell: date_readings(cell) for cell in cells}
    if unread := [cell for cell in cells if not dates[cell]]:
        cell = min(unread, key=is_number)  # If there are numbers and a word, report the word.
        raise column.error(
            f"In column {column.title!r}, {cell[:60]!r} is no time like the others. Write "
            "numbers, dates as in 2024-03-01 14:30, or durations as in 0:30:00 or 30 min.",
            texts.index(cell),
        )
    orders = common_order(dates.values())
    if len(orders) == 1:
        return {cell: parsed[orders[0]] for cell, parsed in dates.items()}
    advice = "Write the dates as year-month-day, as in 2024-03-01."
    if not orders:
        raise column.error(
            f"In {column.title!r}, some dates have the day first and some the month. {advice}"
        )
    cell = next(cell for cell in dates if dates[cell][orders[0]] != dates[cell][orders[1]])
    one, other = (f"{dates[cell][order]:%d %B %Y}".lstrip("0") for order in orders[:2])
    raise column.error(
        f"In column {column.title!r}, {cell!r} may be {one} or {other}: no row tells day, month "
        f"and year apart. {advice}",
        texts.index(cell),
    )


def _as_datetimes(
    column: Column, dates: dict[str, dt.datetime], texts: list[str], zone: dt.tzinfo | None
) -> _ParsedTimes:
    local = [cell for cell, date in dates.items() if date.tzinfo is None]
    if local and len(local) < len(dates):
        raise column.error(
            f"In column {column.title!r}, {local[0]!r} has no time zone, while other rows have "
            "one. Add it.",
            texts.index(local[0]),
        )
    # Prefer a datetime object's zone, which knows about summer time; text has only an offset.
    if not local:
        zone = getattr(_first_cell(column), "tzinfo", None) or min(dates.values()).tzinfo
    if zone is not None:
        dates = {cell: _in_utc(date, zone) for cell, date in dates.items()}
    return _ParsedTimes(np.array([dates.get(cell) for cell in texts], "datetime64[us]"), zone)


def _in_utc(date: dt.datetime, zone: Any) -> dt.datetime:
    if date.tzinfo is None:  # The zones of pytz give a wrong offset through `replace`.
        date = zone.localize(date) if hasattr(zone, "localize") else date.replace(tzinfo=zone)
    return date.astimezone(dt.UTC).replace(tzinfo=None)


def _warn_of_step_back(column: Column, dates: NDArray[Any], series: NDArray[np.intp]) -> None:
    """Warn if rising dates go back within a day, other than to the first, as replicates do."""
    rows = np.flatnonzero(~np.isnat(dates))
    rows = rows[np.argsort(series[rows], kind="stable")]
    before, after, within = dates[rows[:-1]], dates[rows[1:]], np.diff(series[rows]) == 0
    is_same_day = before.astype("datetime64[D]") == after.astype("datetime64[D]")
    is_back = within & is_same_day & (after < before) & (after != dates[rows[0]])
    if is_back.any() and (after > before)[within].any():
        column.warn(
            "assumed-times",
            f"The times go back to {column.texts[rows[1:][is_back][0]]}, and are taken as written. "
            "Add any missing PM, next date or time zone; otherwise sort the rows by time.",
        )


def _unwrap_midnight(
    column: Column, moments: NDArray[Any], series: NDArray[np.intp]
) -> NDArray[Any]:
    """Add a day to the clock times after midnight. Raise if the clock goes back more than once."""
    rows = np.flatnonzero(~np.isnat(moments))
    rows = rows[np.argsort(series[rows], kind="stable")]
    later = np.where(moments < moments[rows.min()], moments + DAY * _SECOND, moments)
    steps_back = [
        rows[1:][(np.diff(candidate[rows]) < 0 * _SECOND) & (np.diff(series[rows]) == 0)]
        for candidate in (moments, later)
    ]
    if not len(steps_back[0]):
        return moments
    at = int(steps_back[0][0])
    if len(steps_back[1]):
        raise column.error(
            f"The clock goes back to {column.texts[at]}, which may be a new day or a replicate. "
            "Add a column of dates, count the hours on past 24, or sort the rows by time.",
            at,
        )
    column.warn(
        "assumed-times",
        f"The clock goes back to {column.texts[at]}, which is taken as the next day.",
    )
    return later
