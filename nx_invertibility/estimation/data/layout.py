"""Detecting a table's layout, its time column, and any column that separates runs.

A *wide* table has one column for each variable. A *transposed* table has one row for each variable.
A *long* table has one measurement on each row, and a column that names the variable.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse, islice

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import did_you_mean
from nx_invertibility.estimation.data.cells import holds_numbers, is_gap
from nx_invertibility.estimation.data.clock import DAY
from nx_invertibility.estimation.data.dates import clock_seconds, date_readings
from nx_invertibility.estimation.data.headers import DEVIATION, Headers, TimePriority, is_unit
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.estimation.data.times import is_time_text
from nx_invertibility.files.numbers import is_number
from nx_invertibility.files.tables import header_key
from nx_invertibility.wording import listing

# These four patterns match a header in lower case, without spaces and punctuation.
_REPLICATES = re.compile(
    r"(?:tech(?:nical)?)?(?:rep|repl|replicate|repeat|repetition)s?(?:id|n.*)?"
)
_RUNS = re.compile(
    r"id|dvid|cmt|.*conditionid|(?:u?subj(?:ect)?|patient|participant|individual|animal|mouse|rat"
    r"|donor|run|trial|exp(?:eriment)?|condition|treatment|group|arm|cohort|strain|genotype"
    r"|volunteer|pat|pid|(?:bio)?reactor|culture|cellline|scenario|(?:dose|treatment)group"
    r"|analyte|compound)s?(?:id|no|nr|number|name)?"
)
_REPLICATE_VALUES = re.compile(r"(?:rep|replicate|value)\d+")
_UNITS = re.compile(r"units?")
_VALUES = re.compile(
    r"(?:values?|measurements?|dv|y|conc|concentration|result|reading|signal|response|mean)"
    r"(?: ?[(\[].*)?",
    re.I,
)
_DEVIATIONS = re.compile(rf"(?:{DEVIATION}|noiseParameters)(?: ?[(\[].*)?", re.I)
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00)?$")
_ELAPSED = re.compile("elapsed|since|after|duration", re.I)
# Looking up a name can take milliseconds, and a column of remarks may have very many.
_MAX_LABELS_TRIED = 400


@dataclass(frozen=True)
class Layout:
    """A table in wide form: `columns` has one column for each variable.

    `series` has the shape (rows,), and numbers the variable that each original row measures. In a
    wide table it is 0 throughout. `others` are a long table's remaining columns.
    """

    columns: list[Column]
    series: NDArray[np.intp]
    others: Sequence[Column] = ()


def untranspose(columns: list[Column], headers: Headers) -> list[Column]:
    """Return the table with its variables in columns, and any row of units in the header."""
    table = [column for column in columns if not is_filler(column)]
    if _is_transposed(table, headers):
        return _transposed(table[0], table[1:], headers)
    if columns[0].file is None:
        return columns
    units = [column.texts[0].strip("()[]") for column in columns]
    if not any(units) or any(unit and (is_number(unit) or not is_unit(unit)) for unit in units):
        return columns
    return [
        replace(
            column.take(slice(1, None)),
            rows=column.rows[:-1],
            header=f"{column.title} ({unit})" if unit.strip("-") else column.header,
        )
        for column, unit in zip(columns, units, strict=True)
    ]


def separate_times(
    columns: list[Column], headers: Headers, wanted: str | None
) -> tuple[Column, list[Column]]:
    """Return the time column and the others. A date column and a clock column are joined."""
    times = _time_column(columns, headers, wanted)
    others = [column for column in columns if column is not times]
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


def layout_of(columns: list[Column], headers: Headers, row_count: int) -> Layout:
    """Return the layout. A table is long if no header names a sensor, but a column's cells do."""
    meanings = {column: headers.meaning(column.header, column.title) for column in columns}
    is_wide = any(
        meaning and meaning.role == "values" and meaning.name not in headers.constants
        for column, meaning in meanings.items()
        if not column.is_index
    )
    labels = None if is_wide else next((c for c in columns if _names_sensors(c, headers)), None)
    if labels is None:
        return Layout(columns, np.zeros(row_count, np.intp))
    rest = [c for c in columns if not (meanings[c] or c is labels or c.is_index or is_filler(c))]
    deviations = [c for c in rest if _DEVIATIONS.fullmatch(c.title) and holds_numbers(c)][:1]
    units = [column for column in rest if _UNITS.fullmatch(header_key(column.title))][:1]
    values = _value_columns(labels, [column for column in rest if column not in deviations])
    titles = labels.texts
    if units:
        pairs = zip(titles, units[0].texts, strict=True)
        titles = [f"{title} ({unit})" if title and unit else title for title, unit in pairs]
    series, variables = _label_numbers(titles), []
    for number, title in enumerate(dict.fromkeys(titles)):
        rows = series == number
        parts = [replace(column.take(rows), header=title) for column in values]
        if not title:
            _require_no_value(labels, parts)
            continue
        noise = [replace(column.take(rows), header=f"{title} (SD)") for column in deviations]
        variables += parts + [c for c in noise if holds_numbers(c) and _is_sensor(title, headers)]
    used = (labels, *values, *deviations, *units)
    return Layout(variables, series, [column for column in columns if column not in used])


def grouping_column(
    columns: Sequence[Column], times: Floats, series: NDArray[np.intp]
) -> Column | None:
    """Return a column that separates subjects, runs, conditions or analytes, or None.

    `columns` are the candidates, which hold no sensor. A column qualifies by its header, such as
    ``subject``, or because its labels mark time courses that overlap in time.
    """
    for column in columns:
        if column.cells.shape != times.shape or counts_replicates(column):
            continue
        rows = np.flatnonzero(~np.isnan(times))
        rows = rows[np.argsort(series[rows], kind="stable")]
        texts = [column.texts[row] for row in rows]
        filled = [text for text in texts if not is_gap(text)]
        label_count, labels = len(set(filled)), _label_numbers(texts)
        if label_count < 2:
            continue
        samples = _label_numbers(
            list(zip(series[rows].tolist(), times[rows].tolist(), strict=True))
        )
        # The number of distinct labels among the rows of each variable and time.
        labels_per_sample = np.bincount(np.unique(np.c_[samples, labels], axis=0)[:, 0])
        if _RUNS.fullmatch(header_key(column.title)):
            # If each label has only one time, the column numbers the samples instead.
            pairs = np.unique(np.c_[labels, times[rows]], axis=0)
            if labels_per_sample.max() > 1 or len(pairs) > labels.max() + 1:
                return column
        elif 2 * label_count <= len(texts):
            if _labels_mark_restarts(texts, times[rows], series[rows]):
                return column
            # A measured quantity, such as the temperature, also differs between replicates. So
            # numbers count as labels only if they recur at every time, or run from 1 to n.
            is_setting = labels_per_sample.max() == label_count and np.median(labels_per_sample) > 1
            is_count = set(filled) == {str(number + 1) for number in range(label_count)}
            is_label = is_setting or is_count or not holds_numbers(column)
            if len(filled) == len(texts) and labels_per_sample.max() > 1 and is_label:
                return column
    return None


def alternating_labels(
    column: Column, times: Floats, series: NDArray[np.intp]
) -> NDArray[np.intp] | None:
    """Return each row's label as a number, if a few labels take turns over time; else None.

    Subjects that are sampled in turn look like this, although they share no time. A label must
    have three rows on average, and must change in a third of the steps. A status column, such as
    a heater's on and off, changes less often.
    """
    if column.cells.shape != times.shape or counts_replicates(column):
        return None
    rows = np.lexsort((times, series))
    rows = rows[~np.isnan(times[rows])]
    distinct = {column.texts[row] for row in rows}
    if not 2 <= len(distinct) <= len(rows) / 3 or any(map(is_gap, distinct)):
        return None
    if any(is_number(text) and not text.removesuffix(".0").isdigit() for text in distinct):
        return None
    labels = _label_numbers(column.texts)
    changes = np.count_nonzero(np.diff(labels[rows]))
    return labels if changes >= max(len(rows) / 3, len(distinct) + 1) else None


def _labels_mark_restarts(texts: list[str], times: Floats, series: NDArray[np.intp]) -> bool:
    """Say whether the time starts over at least once, and only where the label changes.

    A label may be written only in the first row of its block, as with merged cells.
    """
    if is_gap(texts[0]):
        return False
    stated = np.maximum.accumulate([0 if is_gap(text) else at for at, text in enumerate(texts)])
    labels = _label_numbers([texts[at] for at in stated])
    within = np.diff(series) == 0
    steps, changes = np.sign(np.diff(times))[within], np.diff(labels)[within] != 0
    restarts = steps == (1 if steps[~changes].sum() < 0 else -1)  # The times may be descending.
    if not restarts.any() or (restarts & ~changes).any():
        return False
    # A label that returns later may be a measured quantity, unless every change is a restart.
    block_count = changes.sum() + len(np.unique(series))
    is_one_block_each = block_count == len(np.unique(np.c_[series, labels], axis=0))
    return is_one_block_each or np.array_equal(restarts, changes)


def refuse_mixed_units(columns: Sequence[Column]) -> None:
    """Raise if a ``unit`` column of a wide table has several units."""
    for column in columns:
        if _UNITS.fullmatch(header_key(column.title)):
            units = [cell for cell in dict.fromkeys(column.texts) if not is_gap(cell)]
            if len(units) > 1 and all(is_unit(unit) and len(unit) > 1 for unit in units):
                raise column.error(
                    f"The rows differ in their unit: {listing(units)}. Convert them to one."
                )


def counts_replicates(column: Column) -> bool:
    """Say whether a column's header says that it numbers the replicates."""
    return _REPLICATES.fullmatch(header_key(column.title)) is not None


def is_filler(column: Column) -> bool:
    """Say whether an unnamed column is empty, or holds the row numbers that pandas and R write."""
    if column.title and not column.title.startswith("Unnamed: "):
        return False
    if column.is_index:
        return column.cells.dtype.kind in "iu"
    return all(is_gap(cell) or cell.isdigit() for cell in column.texts) and (
        all(map(is_gap, column.texts))
        or column.texts in ([str(first + row) for row in column.rows] for first in (0, 1))
    )


def _value_columns(labels: Column, columns: list[Column]) -> list[Column]:
    """Return a long table's column of values, or those of its replicates."""
    if replicates := [c for c in columns if _REPLICATE_VALUES.fullmatch(header_key(c.title))]:
        return replicates
    found = [column for column in columns if _VALUES.fullmatch(column.title)] or [
        column
        for column in filter(holds_numbers, columns)
        if not counts_replicates(column) and not _RUNS.fullmatch(header_key(column.title))
    ]
    if len(found) != 1:
        raise labels.error(
            f"The column {labels.title!r} names what each row measures, but it is not clear which "
            "column holds the values. Call that one 'value', and no other."
        )
    return found


def _require_no_value(labels: Column, parts: list[Column]) -> None:
    for part in parts:
        for row, cell in zip(part.rows, part.texts, strict=False):
            if not is_gap(cell):
                raise labels.error(
                    f"This row has a value but no {labels.title!r}. Fill it in.", row
                )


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


def _counts_days(column: Column) -> bool:
    return header_key(column.title) == "day" and len(set(column.texts)) > 1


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


def _is_sensor(title: str, headers: Headers) -> bool:
    meaning = headers.meaning(title, title)
    return meaning is not None and meaning.role == "values"


def _names_sensors(column: Column, headers: Headers) -> bool:
    if column.cells.dtype != object or column.cells.ndim != 1:
        return False
    labels = islice(dict.fromkeys(column.texts), _MAX_LABELS_TRIED)
    words = (text for text in labels if text and not is_number(text) and not is_time_text(text))
    return any(_is_sensor(word, headers) for word in words)


def _describes_rows(column: Column) -> bool:
    """Say whether a column gives each row's unit or replicate number."""
    return counts_replicates(column) or _UNITS.fullmatch(header_key(column.title)) is not None


def _is_transposed(table: list[Column], headers: Headers) -> bool:
    """Say whether the first column names sensors, and the header or a row holds the times."""
    if len(table) < 2 or any(column.cells.shape != table[0].cells.shape for column in table):
        return False
    first, rest = table[0], list(filterfalse(_describes_rows, table[1:]))
    if not rest:
        return False
    times_above = sum(is_number(column.title) or is_time_text(column.title) for column in rest)
    if 2 * times_above > len(rest):
        return _names_sensors(first, headers)
    return (
        all(headers.time_priority(column.title) is None for column in rest)
        and _names_sensors(first, headers)
        and any(headers.time_priority(label) is not None for label in set(first.texts))
    )


def _transposed(first: Column, rest: list[Column], headers: Headers) -> list[Column]:
    titles = [first.title, *first.texts]
    for column in rest:
        if _UNITS.fullmatch(header_key(column.title)):
            pairs = zip(first.texts, column.texts, strict=True)
            titles[1:] = [f"{title} ({unit})" if unit else title for title, unit in pairs]
    rest = list(filterfalse(_describes_rows, rest))
    if all(headers.time_priority(title) is None for title in titles):
        titles[0] = f"time {first.title}"  # The corner cell may still state the unit.
        if first.title and not first.title.startswith("Unnamed: "):
            first.warn(
                "assumed-times",
                f"The numbers beside {first.title!r} are taken as times. To settle it, call that "
                "cell 'time'.",
            )
    if first.file is None and _are_renamed_duplicates([column.header for column in rest]):
        raise first.error(
            f"The times {listing([column.title for column in rest], most=4)} look like repeated "
            "ones that pandas has renamed. Give the file's path, or make the headers numbers."
        )
    grid = np.array([[column.header, *column.cells] for column in rest], object)
    transposed_columns = [
        Column.of(title, cells) for title, cells in zip(titles, grid.T, strict=True)
    ]
    if first.file is None or first.lines is None:
        return transposed_columns
    return [
        replace(column, file=first.file, lines=np.full(len(rest), line))
        for column, line in zip(
            transposed_columns, [first.file.header_line, *first.lines], strict=True
        )
    ]


def _are_renamed_duplicates(headers: Sequence[object]) -> bool:
    """Say whether headers such as 0, 0.1, 1, 1.1 are pandas' renaming of 0, 0, 1, 1.

    Real steps of a tenth would continue to 0.9.
    """
    counts: Counter[str] = Counter()
    for header in headers:
        whole = str(header).partition(".")[0]
        if not whole.isdigit() or header != (
            f"{whole}.{counts[whole]}" if counts[whole] else whole
        ):
            return False
        counts[whole] += 1
    return len(counts) > 1 and 1 < max(counts.values()) < 10


def _label_numbers(labels: Sequence[object]) -> NDArray[np.intp]:
    """Number the labels in the order in which they first appear."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels], np.intp)
