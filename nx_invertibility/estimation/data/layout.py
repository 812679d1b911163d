"""Detecting a table's layout, and any column that separates runs.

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
from nx_invertibility.estimation.data.cells import holds_numbers, is_gap
from nx_invertibility.estimation.data.headers import DEVIATION, Headers, is_unit
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.estimation.data.time_column import is_part_of_date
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
_LOGARITHM = re.compile(r"(?<![a-z])(?:log|ln|lg)(?![a-z])", re.I)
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


def layout_of(columns: list[Column], headers: Headers, row_count: int) -> Layout:
    """Return the layout. A table is long if no header names a sensor, but a column's cells do."""
    meanings = {column: headers.meaning(column.header, column.title) for column in columns}
    is_wide = any(
        meaning and meaning.role == "values" and meaning.name not in headers.constants
        for column, meaning in meanings.items()
        if not column.is_index
    )
    labels = None if is_wide else next((c for c in columns if _names_sensors(c, headers)), None)
    series = np.zeros(row_count, np.intp) if labels is None else _label_numbers(labels.texts)
    _refuse_mixed_units(columns, series)
    if labels is None:
        return Layout(columns, series)
    rest = [c for c in columns if not (meanings[c] or c is labels or c.is_index or is_filler(c))]
    deviations = [c for c in rest if _DEVIATIONS.fullmatch(c.title) and holds_numbers(c)][:1]
    units = [column for column in rest if _UNITS.fullmatch(header_key(column.title))][:1]
    values = _value_columns(labels, [column for column in rest if column not in deviations])
    _check_value_notes(values[0], deviations)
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
        if labels_per_sample.max() > 1 and is_part_of_date(column):
            return column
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


def _refuse_mixed_units(columns: Sequence[Column], series: NDArray[np.intp]) -> None:
    """Raise if one variable's rows differ in a column such as ``unit`` or ``conc_unit``."""
    for column in (column for column in columns if "unit" in column.title.casefold()):
        for number in np.unique(series):
            cells = dict.fromkeys(column.take(series == number).texts)
            units = [cell for cell in cells if not is_gap(cell)]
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


def _check_value_notes(values: Column, deviations: list[Column]) -> None:
    """Raise if a long table's ``sd`` is a percentage of its values; warn of logarithms."""
    for column in deviations:
        if "%" in column.title and "%" not in values.title:
            raise column.error(f"Give {column.title!r} in the unit of {values.title!r}.")
    if _LOGARITHM.search(values.title):
        values.warn(
            "assumed-header",
            f"The column {values.title!r} is read as the values themselves. If it holds their "
            "logarithms, label the rows with the formula, and call the column 'value'.",
        )


def _require_no_value(labels: Column, parts: list[Column]) -> None:
    for part in parts:
        for row, cell in zip(part.rows, part.texts, strict=False):
            if not is_gap(cell):
                raise labels.error(
                    f"This row has a value but no {labels.title!r}. Fill it in.", row
                )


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
