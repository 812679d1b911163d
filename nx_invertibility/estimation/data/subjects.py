"""A table that holds several runs, split into one table for each."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.data.cells import is_gap, read_exact_cells
from nx_invertibility.estimation.data.columns import TimedTable, table_headers
from nx_invertibility.estimation.data.headers import Headers
from nx_invertibility.estimation.data.layout import grouping_column, is_filler, layout_of
from nx_invertibility.estimation.data.nonmem import is_nonmem, names_by_number, read_nonmem
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.estimation.data.time_column import is_part_of_date
from nx_invertibility.estimation.data.times import read_times
from nx_invertibility.estimation.experiment import Experiment
from nx_invertibility.files.tables import header_key
from nx_invertibility.models.names import Names

# Such a column says what was measured. Its labels are no runs, and the reader refuses them.
_ANALYTES = re.compile(r"dvid|cmt|(?:analyte|compound)s?(?:id|no|nr|number|name)?")
_PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,17})(?:\.0)?")


def split_table(
    names: Names,
    run: Experiment,
    meanings: Mapping[Any, Any],
    time_unit: Any,
    estimated: Collection[Any],
) -> dict[Any, Experiment]:
    """Return what each run of a table adds to `run`, by its label; for a single run that is None.

    The run's data are a `TimedTable`, and `meanings` is the user's ``columns``.
    """
    headers = table_headers(names, run.known)
    rows: TimedTable = run.data
    if is_nonmem(rows, headers):
        ids = [column for column in rows.columns if header_key(column.title) == "id"]
        parts = _by_label(rows, ids[0], keeps_it=False) if ids else {None: rows}
        numbered = names_by_number(rows, names, meanings)
        runs = {
            label: read_nonmem(own, headers, numbered, run.start, time_unit)
            for label, own in parts.items()
        }
    else:
        runs = _split(_renamed(rows, meanings), headers, run.start, time_unit)
        if len(runs) == 1:
            return runs
    return {label: _with_settings(own, headers, estimated) for label, own in runs.items()}


def _with_settings(run: Experiment, headers: Headers, estimated: Collection[Any]) -> Experiment:
    """A parameter's column that is constant within a run, such as the weight, sets it there."""
    parameters, kept = dict(run.parameters or {}), []
    for column in run.data.columns:
        meaning = headers.meaning(column.header, column.title)
        if (
            meaning is not None
            and meaning.role == "values"
            and meaning.name in headers.names.parameters
            and meaning.name not in estimated
            and run.data.sensors is None
            and len(values := _distinct_numbers(column)) == 1
        ):
            parameters[meaning.name] = float(values[0])
        else:
            kept.append(column)
    return replace(run, data=run.data._replace(columns=kept), parameters=parameters or None)


def _distinct_numbers(column: Column) -> Floats:
    numbers = read_exact_cells(column)
    return np.unique(numbers[~np.isnan(numbers)])


def _renamed(rows: TimedTable, meanings: Mapping[Any, Any]) -> TimedTable:
    columns = [
        replace(column, header=meanings[column.title]) if column.title in meanings else column
        for column in rows.columns
    ]
    dropped = [meanings.get(column.title, "") is None for column in rows.columns]
    return rows._replace(columns=[c for c, drop in zip(columns, dropped, strict=True) if not drop])


def _split(rows: TimedTable, headers: Headers, start: Any, time_unit: Any) -> dict[Any, Experiment]:
    if (column := _labels_of_runs(rows, headers, start, time_unit)) is None:
        return {None: Experiment(data=rows)}
    meaning, runs = headers.meaning(column.header, column.title), {}
    is_known = meaning is not None and meaning.role == "known"
    if meaning is None and is_part_of_date(column):
        column.warn(
            "assumed-times",
            f"The times start over with {column.title!r}, so each of its values is one run from "
            "the initial state. If it is a part of the time, join the two, as in 2024-03-01 14:00. "
            "Otherwise call the column 'run' or 'replicate'.",
        )
    for label, own in _by_label(rows, column, keeps_it=is_known).items():
        parameters = None
        if meaning is not None and not is_known:
            if meaning.name not in headers.names.parameters:
                return {None: Experiment(data=rows)}
            first = [_label(text) for text in column.texts].index(label)
            parameters = {meaning.name: float(read_exact_cells(column)[first])}
        for inner, part in _split(own, headers, start, time_unit).items():
            both = {**(parameters or {}), **(part.parameters or {})}
            name = label if inner is None else f"{label}, {inner}"
            runs[name] = replace(part, parameters=both or None)
    return runs


def _labels_of_runs(
    rows: TimedTable, headers: Headers, start: Any, time_unit: Any
) -> Column | None:
    """Find the column as the reader would, which then has its own say on all else."""
    candidates = [
        column
        for column in rows.columns
        if not is_filler(column) and not _ANALYTES.fullmatch(header_key(column.title))
        if (meaning := headers.meaning(column.header, column.title)) is None
        or meaning.role == "known"
        or meaning.name in headers.constants
    ]
    if not candidates:
        return None
    with held_warnings():
        layout = layout_of(rows.columns, headers, len(rows.times.rows))
        times = read_times(rows.times, start, time_unit, layout.series)[0]
    left = [one for one in candidates if any(one is c for c in (*layout.columns, *layout.others))]
    left.sort(key=is_part_of_date)  # Subjects may differ in their dates too.
    if (column := grouping_column(left, times, layout.series)) or len(np.unique(times)) > 1:
        return column
    # In a dose-response all rows have one time, and only the dose tells them apart.
    doses = (one for one in left if one.cells.ndim == 1 and headers.meaning(one.header, one.title))
    return next((one for one in doses if len(_distinct_numbers(one)) > 1), None)


def _label(text: str) -> Any:
    """A subject's number is the same key in a file and in a frame."""
    return int(match[1]) if (match := _PLAIN_INTEGER.fullmatch(text)) else text


def _by_label(rows: TimedTable, labels: Column, *, keeps_it: bool) -> dict[Any, TimedTable]:
    """An empty cell continues the label above it."""
    groups, label = defaultdict(list), None
    for place, text in enumerate(labels.texts):
        label = label if is_gap(text) else _label(text)
        if label is not None and not (text and is_gap(text)):
            groups[label].append(place)
        elif not is_gap(rows.times.texts[place]):
            raise labels.error(f"This row has no {labels.title}. Fill it in.", place)
    kept = [column for column in rows.columns if keeps_it or column is not labels]
    return {label: rows._replace(columns=kept).take(np.array(own)) for label, own in groups.items()}
