"""Finding the column of a table that holds the times, and joining clock times to their dates."""

import re
from dataclasses import replace

import numpy as np

from nx_invertibility.errors import did_you_mean
from nx_invertibility.estimation.data.cells import is_gap
from nx_invertibility.estimation.data.clock import DAY, SECONDS_PER_UNIT
from nx_invertibility.estimation.data.dates import clock_seconds, date_readings
from nx_invertibility.estimation.data.headers import Headers, TimePriority
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.estimation.data.times import is_time_text
from nx_invertibility.files.tables import header_key
from nx_invertibility.wording import listing

_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00)?$")
_PART_OF_DATE = re.compile(r"(?<![a-z/])(?:year|month|week|day|date)$", re.I)
_ELAPSED = re.compile("elapsed|since|after|duration", re.I)


def separate_times(
    columns: list[Column], headers: Headers, wanted: str | None
) -> tuple[Column, list[Column]]:
    """Return the time column and the others. A date column and a clock column are joined."""
    times = _time_column(columns, headers, wanted)
    others = [column for column in columns if column is not times]
    if units := next(filter(_holds_units_of_time, others), None):
        return _with_units(times, units), [column for column in others if column is not units]
    hours = [c for c in columns if not _ELAPSED.search(c.title) and _holds_clock_times(c)]
    hours = [times] if times in hours else hours
    days = list(filter(_holds_days, columns)) if hours else []
    days = [day for day in days if headers.time_priority(day.title) == TimePriority.DATE] or days
    if len(days) == len(hours) == 1 and times in (*days, *hours):
        pairs = zip(_forward_filled(days[0]), hours[0].texts, strict=True)
        cells = ["" if is_gap(hour) else f"{day} {hour}" for day, hour in pairs]
        times = replace(times, cells=np.array(cells, object))
        others = [column for column in others if column not in (*days, *hours)]
    elif times in hours and any(map(_counts_days, others)):
        raise times.error(
            f"The times are split between the day's number and {times.title!r}. Write dates, or "
            "join the two, as in '2 days 08:30:00'."
        )
    elif wanted is None:
        _refuse_finer_times(times, others, headers)
    return times, others


def _time_column(columns: list[Column], headers: Headers, wanted: str | None) -> Column:
    """Return the column named `wanted`, or else the one that is most likely the time."""
    titles = [column.title for column in columns if column.title]
    if wanted is None:
        priorities = {column: _time_priority(column, headers) for column in columns}
        best = min(filter(None, priorities.values()), default=None)
        found = [column for column, priority in priorities.items() if priority and priority == best]
        problem = "No column is named as the time."
    else:
        found = [column for column in columns if column.title == wanted]
        found = found or [c for c in columns if c.title.casefold() == wanted.casefold()]
        problem = f"No column is called {wanted!r}.{did_you_mean(wanted, titles)}"
    if len(found) == 1:
        return found[0]
    other_way = ", or give times=data.index" if columns[0].is_index else " (--time)"
    raise columns[0].error(
        f"{'Several columns may hold the time.' if found else problem} The header has "
        f"{listing(titles, most=12, write=repr)}. Name the right one with times{other_way}."
    )


def _time_priority(column: Column, headers: Headers) -> TimePriority | None:
    """Return how strongly a column's header or cells suggest the time, or None.

    An index of integers gets None, since it may just count the rows.
    """
    kind, priorities = column.cells.dtype.kind, [headers.time_priority(column.title)]
    if kind in "mM" or (kind == "O" and is_time_text(next(filter(None, column.texts), ""))):
        priorities.append(TimePriority.DATED_INDEX if column.is_index else TimePriority.CELLS)
    elif kind == "f" and column.is_index:
        priorities.append(TimePriority.CELLS)
    return min(filter(None, priorities), default=None)


def _holds_units_of_time(column: Column) -> bool:
    if header_key(column.title) not in ("timeunit", "timeunits"):
        return False
    units = {text.casefold() for text in column.texts if text}
    return bool(units) and units <= SECONDS_PER_UNIT.keys()


def _with_units(times: Column, units: Column) -> Column:
    """Put the rows' common unit into the header, or else each row's unit into its cell."""
    stated = set(filter(None, units.texts))
    if len(stated) == 1:
        return replace(times, header=f"{times.title} ({stated.pop()})")
    pairs = zip(times.texts, units.texts, strict=True)
    cells = ["" if is_gap(time) else f"{time} {unit}".strip() for time, unit in pairs]
    return replace(times, cells=np.array(cells, object))


def _refuse_finer_times(times: Column, others: list[Column], headers: Headers) -> None:
    """Raise if rows with the same date differ in a column such as ``hour``.

    Such rows would otherwise be pooled as replicates.
    """
    for column in others:
        is_time = headers.time_priority(column.title) == TimePriority.UNIT or _holds_clock_times(
            column
        )
        if is_time and _holds_days(times):
            days = _forward_filled(times)
            if len(set(zip(days, column.texts, strict=False))) > len(set(days)):
                raise times.error(
                    f"Rows with the same {times.title!r} differ in {column.title!r}. Join the two, "
                    "as in 2024-03-01 14:00, or name the right one with times (--time)."
                )


def is_part_of_date(column: Column) -> bool:
    """Say whether a column holds dates, or has a header such as ``year`` or ``Study day``."""
    return bool(_PART_OF_DATE.search(column.title)) or _holds_days(column)


def _counts_days(column: Column) -> bool:
    is_day = header_key(column.title) in ("day", "days", "studyday")
    return is_day and len(set(column.texts)) > 1


def _holds_days(column: Column) -> bool:
    if column.cells.dtype.kind == "M":
        midnights = column.cells.astype("datetime64[D]")
        return column.zone is None and np.array_equal(column.cells, midnights, equal_nan=True)
    filled = (_MIDNIGHT.sub("", cell) for cell in column.texts if cell)
    first = next(filled, "")
    return bool(date_readings(first)) and not any(":" in cell for cell in (first, *filled))


def _holds_clock_times(column: Column) -> bool:
    if column.cells.dtype != object:
        return False
    seconds = (clock_seconds(cell) for cell in column.texts if not is_gap(cell))
    is_clock = (amount is not None and amount <= DAY for amount in seconds)
    return next(is_clock, False) and all(is_clock)


def _forward_filled(days: Column) -> list[str]:
    """Return the dates as text, repeating each into the blank cells below it."""
    if days.cells.dtype.kind == "M":
        days = replace(days, cells=days.cells.astype("datetime64[D]"))
    texts = [_MIDNIGHT.sub("", cell) for cell in days.texts]
    for at in range(1, len(texts)):
        texts[at] = texts[at] or texts[at - 1]
    return texts
