"""Assigning a role to each column: a sensor's values, their noise, a known input, or none."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NoReturn, TypeAlias

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import did_you_mean, held_warnings
from nx_invertibility.estimation.data.cells import holds_numbers, is_gap, read_cells
from nx_invertibility.estimation.data.headers import Headers, Meaning, TimePriority, is_unit
from nx_invertibility.estimation.data.layout import (
    Layout,
    alternating_labels,
    counts_replicates,
    grouping_column,
    is_filler,
)
from nx_invertibility.estimation.data.table import Column
from nx_invertibility.models.names import UnusableNameError
from nx_invertibility.wording import listing

_COUNTING_FORMULA = re.compile(r"(\w+)(?: - ?|- | ?/ ?)(\d\d?)")
_OWN_TIMES = re.compile(r"(?:(?i:time)|t)[ _.](.+)|(.+)[ _.](?i:time)")

_InterpretedColumns: TypeAlias = list[tuple[Column, Meaning]]


@dataclass(frozen=True)
class ColumnRoles:
    """The columns of each sensor, of its noise, and of each known input.

    Several columns under one key are replicates.
    """

    values: dict[Any, list[Column]]
    deviations: dict[Any, list[Column]]
    known: dict[Any, list[Column]]


def assign_roles(
    layout: Layout,
    headers: Headers,
    time_column: Column,
    times: Floats,
    *,
    estimated: Collection[Any],
    inputs: Collection[Any],
    sensors: Collection[Any] | None,
    has_own_times: bool,
) -> ColumnRoles:
    """Return each column's role. Raise for an ambiguous column, and warn of unused ones.

    `sensors` are the ids to keep, or None for all. See `read_columns` for the other arguments.
    """
    columns = [column for column in (*layout.columns, *layout.others) if not is_filler(column)]
    meanings = _meanings(columns, headers)
    constants = headers.constants
    _refuse_several_runs(
        [
            column
            for column, meaning in zip(columns, meanings, strict=True)
            if meaning is None or meaning.role == "known" or meaning.name in constants
        ],
        times,
        layout,
    )
    used: _InterpretedColumns = []
    unused: list[Column] = []
    for column, meaning in zip(columns, meanings, strict=True):
        if meaning is not None and meaning.role == "known":
            used.append((column, meaning))
        elif sensors is not None:
            used += [(column, meaning)] if meaning and meaning.name in sensors else []
        elif column.is_index or (meaning is None and _is_redundant(column, times)):
            continue
        elif meaning is None:
            unused += (
                [column] if has_own_times or not _is_another_time_column(column, headers) else []
            )
        elif meaning.name in constants and meaning.name in inputs and has_own_times:
            column.warn(
                "unused-column",
                f"The column {column.title!r} holds the input that is to be estimated, and is "
                "left out. To fit to it too, name it in --sensors, or give times and data apart.",
            )
        else:
            used.append((column, meaning))
    for column, meaning in used:
        if meaning.role != "known" and meaning.name in constants:
            _check_constant(column, meaning.name, headers, estimated)
    _refuse_own_times(columns, used, headers)
    for column in unused:
        if holds_numbers(column) and (not column.title or headers.is_near_miss(column.title)):
            _refuse_header(column, headers)
    used = _without_summaries(used)
    roles = ColumnRoles(*(_grouped(used, role) for role in ("values", "deviations", "known")))
    _require_columns(roles, headers, sensors, time_column, columns, unused)
    _check_notes(used)
    for column, meaning in zip(columns, meanings, strict=True):
        if (
            meaning is None
            and (labels := alternating_labels(column, times, layout.series)) is not None
        ):
            _check_alternating_labels(column, labels, times, roles, is_silenced=sensors is not None)
    if unused:
        titles = [column.title or "one without a header" for column in unused]
        unused[0].warn(
            "unused-column",
            f"Left out {listing(titles, write=repr)}, which the model does not have. To use "
            f"{'them' if len(titles) > 1 else 'it'}, take the model's names, or give known "
            "(--known).",
        )
    return roles


def _meanings(columns: list[Column], headers: Headers) -> list[Meaning | None]:
    """Return each column's meaning, keeping replicate suffixes only where they are plausible.

    Replicates come in groups that count from 1 or A. Without such a group, ``x-1`` is a formula and
    ``x_1`` is an unknown name.
    """
    meanings = [headers.meaning(column.header, column.title) for column in columns]
    _number_counting_formulas(columns, meanings, headers)
    numbered = {at: m for at, m in enumerate(meanings) if m and m.replicate is not None}
    unnumbered = {m.name for m in meanings if m and m.replicate is None and m.role != "deviations"}
    counts_from_one = len(numbered) > 1 and any(m.replicate == 1 for m in numbered.values())
    replicate_marks = {(m.name, m.replicate) for m in numbered.values()}
    for at, meaning in numbered.items():
        if isinstance(meaning.replicate, str):
            if {(meaning.name, "a"), (meaning.name, "b")} <= replicate_marks:
                continue
        elif counts_from_one or (meaning.name in unnumbered and meaning.replicate in (1, 2)):
            continue
        column = columns[at]
        try:
            meanings[at] = Meaning(headers.names.sensor_id(column.header))
        except nx.NodeNotFound:
            meanings[at] = None
        else:
            column.warn(
                "assumed-header",
                f"The column {column.title!r} is read as a formula, and not as a replicate. To "
                f"settle it, call it {meaning.name!r} or {column.title.replace('-', ' - ')!r}.",
            )
    _warn_of_skipped_numbers(columns, meanings)
    return meanings


def _number_counting_formulas(
    columns: list[Column], meanings: list[Meaning | None], headers: Headers
) -> None:
    """Mark ``x - 1`` and ``x - 2``, or ``x/1`` and ``x/2``, as replicates if both occur."""
    matches = [_COUNTING_FORMULA.fullmatch(column.title) for column in columns]
    found = {match.groups() for match in matches if match}
    for at, match in enumerate(matches):
        is_group = match and {(match[1], "1"), (match[1], "2")} <= found
        if match and is_group and (stem := headers.meaning(match[1], match[1])):
            meanings[at] = replace(stem, replicate=int(match[2]))


def _warn_of_skipped_numbers(columns: list[Column], meanings: list[Meaning | None]) -> None:
    """Warn if replicate numbers skip, as in x_1, x_10 and x_50, which are more likely doses."""
    replicate_marks = [meaning.replicate if meaning else None for meaning in meanings]
    for column, number in zip(columns, replicate_marks, strict=True):
        if isinstance(number, int) and number > 2 and number - 1 not in replicate_marks:
            column.warn(
                "assumed-header",
                f"The column {column.title!r} is pooled as a replicate, though none has the number "
                f"{number - 1}. If the numbers stand for doses or conditions, fit each on its own.",
            )
            return


def _without_summaries(used: _InterpretedColumns) -> _InterpretedColumns:
    """Leave out a sensor's mean and its deviation, with a warning, if the replicates are there."""
    single = {m.name for _, m in used if m.role == "values" and not m.is_mean}
    averaged = single & {m.name for _, m in used if m.is_mean}
    summaries = [c for c, m in used if m.name in averaged and (m.is_mean or m.role == "deviations")]
    if summaries:
        titles = listing([column.title for column in summaries], write=repr)
        summaries[0].warn("unused-column", f"Left out {titles}, since the replicates are used.")
    return [(column, meaning) for column, meaning in used if column not in summaries]


def _refuse_own_times(columns: list[Column], used: _InterpretedColumns, headers: Headers) -> None:
    """Raise if a column such as ``time_x`` gives other times for a variable that is used."""
    for column in columns:
        match = _OWN_TIMES.fullmatch(column.title)
        if match is None or headers.meaning(column.header, column.title):
            continue
        owner = headers.meaning(name := match[1] or match[2], name)
        if owner and any(owner.name == meaning.name for _, meaning in used):
            raise column.error(
                f"The column {column.title!r} gives {owner.name!r} times of its own. Write one "
                "column of times, and leave a cell empty where nothing was measured."
            )


def _refuse_several_runs(columns: list[Column], times: Floats, layout: Layout) -> None:
    column = grouping_column(columns, times, layout.series)
    if column is not None:
        labels = list(dict.fromkeys(filter(None, column.texts)))
        raise column.error(
            f"The column {column.title!r} tells analytes or runs apart "
            f"({listing(labels, most=4)}), and these must not be pooled. Label each row with "
            "its sensor's name, or give each run as an nxi.Experiment. If they are replicates of "
            "one run, call the column 'replicate'."
        )


def _check_alternating_labels(
    column: Column,
    labels: NDArray[np.intp],
    times: Floats,
    roles: ColumnRoles,
    *,
    is_silenced: bool,
) -> None:
    """Refuse labels that take turns if each has its own curve; otherwise warn of the pooling.

    `is_silenced` says that the column gets no other warning, because the user chose the sensors.
    """
    names = listing(dict.fromkeys(filter(None, column.texts)), most=4)
    advice = "If they are subjects or runs, call the column 'subject'; if not, 'replicate'."
    for measured in chain.from_iterable(roles.values.values()):
        if measured.cells.ndim == 1 and _follows_labels(measured, labels, times):
            raise column.error(
                f"The column {column.title!r} may tell runs apart ({names}): {measured.title!r} "
                f"follows another curve for each label. {advice}"
            )
    # Whole numbers that change irregularly are more likely a rounded measurement.
    if is_silenced and (not holds_numbers(column) or np.diff(labels).all()):
        column.warn(
            "assumed-header",
            f"The labels in column {column.title!r} take turns ({names}), and their rows are "
            f"pooled as one run. {advice}",
        )


def _follows_labels(measured: Column, labels: NDArray[np.intp], times: Floats) -> bool:
    """Say whether successive values of one label are at least twice as close as those of all.

    On a common curve they are further apart, since more time lies between them.
    """
    with held_warnings():
        values = read_cells(measured, limit=0)[0]
    is_given = np.isfinite(values + times[measured.rows])
    values, rows = values[is_given], measured.rows[is_given]
    by_label = np.lexsort((times[rows], labels[rows]))
    steps_within = np.abs(np.diff(values[by_label]))[np.diff(labels[rows][by_label]) == 0]
    steps = np.abs(np.diff(values[np.argsort(times[rows], kind="stable")]))
    return len(steps_within) >= 4 and bool(2 * steps_within.mean() < steps.mean())


def _is_redundant(column: Column, times: Floats) -> bool:
    """Say whether a column is empty, numbers the replicates, or repeats the times."""
    if counts_replicates(column) or all(map(is_gap, column.texts)):
        return True
    return column.cells.dtype.kind in "iuf" and np.array_equal(column.cells, times)


def _is_another_time_column(column: Column, headers: Headers) -> bool:
    return headers.time_priority(column.title) not in (None, TimePriority.LIKELY)


def _check_constant(column: Column, id: Any, headers: Headers, estimated: Collection[Any]) -> None:
    """Raise for a column that names a parameter or a declared input, unless it is estimated."""
    is_parameter = id in headers.names.parameters
    if not is_parameter or id not in estimated:
        kind = "a parameter, which is constant in the model" if is_parameter else "an input"
        message = (
            f"The column {column.title!r} names {kind}. If the column is its measured course, "
            f"give known={id!r} (--known {id})."
        )
        raise column.error(message) if is_parameter or column.file else UnusableNameError(message)


def _refuse_header(column: Column, headers: Headers) -> NoReturn:
    """Raise the error for a column of numbers that matches nothing in the model."""
    if not column.title:
        raise column.error(
            "A column of numbers has no header. Name it: replicates repeat their sensor's name. "
            "Or choose the columns with --sensors."
        )
    try:
        headers.names.sensor_id(column.header)
    except nx.NodeNotFound as error:
        if column.file is None:
            raise error from None
        reason = f" {error}"
    else:
        reason = ""
    raise column.error(
        f"Column {column.title!r} matches no state or output.{reason} Rename it, or choose the "
        "columns with --sensors."
    )


def _grouped(used: _InterpretedColumns, role: str) -> dict[Any, list[Column]]:
    groups = defaultdict(list)
    for column, meaning in used:
        if meaning.role == role:
            groups[meaning.name].append(column)
    return dict(groups)


def _require_columns(
    roles: ColumnRoles,
    headers: Headers,
    sensors: Collection[Any] | None,
    time_column: Column,
    columns: list[Column],
    unused: list[Column],
) -> None:
    """Raise if a known input, a chosen sensor or a noise column's sensor has no column."""
    titles = [column.title for column in columns]
    for name in headers.known:
        if name not in roles.known:
            hint = did_you_mean(name, titles) or " Give its course, or leave it out of the options."
            raise time_column.error(f"The data have no column {name!r} for that known input.{hint}")
    for name in sensors or ():
        if name not in roles.values:
            hint = did_you_mean(name, titles) or " Leave it out of the options."
            raise time_column.error(f"No column is called {name!r}.{hint}")
    for name, group in roles.deviations.items():
        if name not in roles.values:
            raise group[0].error(f"data holds the noise of {name!r}, but not its values.")
        if len(group) not in (1, len(roles.values[name])):
            raise group[0].error(
                f"The noise of {name!r} has {len(group)} columns: "
                f"{listing([column.title for column in group], write=repr)}. Keep one."
            )
    if not roles.values:
        if unused:
            _refuse_header(next(filter(holds_numbers, unused), unused[0]), headers)
        raise time_column.error(
            "There is only the time, and no measurement. Add a column for each sensor."
        )


def _check_notes(used: _InterpretedColumns) -> None:
    """Raise if one sensor's columns differ in unit or label; warn of an unknown unit."""
    first: dict[Any, tuple[Column, Meaning]] = {}
    for column, meaning in sorted(used, key=lambda pair: pair[1].role == "deviations"):
        other, others_meaning = first.setdefault(meaning.name, (column, meaning))
        is_noise = meaning.role == "deviations"
        if meaning.note != others_meaning.note and (meaning.note or not is_noise):
            advice = "They are not pooled. Keep one, or give replicates the same header."
            raise column.error(
                f"The columns {other.title!r} and {column.title!r} both belong to "
                f"{meaning.name!r}, but differ in their unit or label. "
                + ("Give both the same unit." if is_noise else advice)
            )
    for column, meaning in first.values():
        if meaning.note and not is_unit(meaning.note):
            column.warn(
                "assumed-header",
                f"The column {column.title!r} is read as {meaning.name!r} itself, and "
                f"{meaning.note!r} as its unit. If the values are transformed, head it with the "
                "formula.",
            )
