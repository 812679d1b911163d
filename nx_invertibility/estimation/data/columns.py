"""`read_columns`: from any table to times, the sensors' values and the known inputs.

The manual's page on tables states the rules in the order in which `read_columns` applies them.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, finite_number, time_points
from nx_invertibility.errors import did_you_mean
from nx_invertibility.estimation.data.cells import (
    is_gap,
    read_cells,
    read_exact_cells,
)
from nx_invertibility.estimation.data.clock import Clock
from nx_invertibility.estimation.data.headers import Headers, Meaning, unit_of_time
from nx_invertibility.estimation.data.layout import (
    Layout,
    is_filler,
    layout_of,
    untranspose,
)
from nx_invertibility.estimation.data.roles import ColumnRoles, assign_roles
from nx_invertibility.estimation.data.table import Column, DataFile, raw_columns
from nx_invertibility.estimation.data.time_column import separate_times
from nx_invertibility.estimation.data.times import read_times, times_on_clock
from nx_invertibility.models.names import Names
from nx_invertibility.wording import listing


@dataclass(frozen=True)
class Columns:
    """A table after reading: times in the model's unit, and rows in the user's order.

    `times` has the shape (rows,). `values`, `deviations` (the noise's standard deviations) and
    `censoring` are keyed by sensor id, and have the shape (rows,) or (rows, replicates). NaN is a
    missing value. A censored value holds its limit, and `censoring` is -1 or +1 if the true value
    is below or above that limit; sensors without censored values have no entry. `known` and `doses`
    have the form that `simulate` takes. `clock` is None if the times were plain numbers.
    """

    times: Floats
    values: dict[Any, Floats]
    deviations: dict[Any, Floats] = field(default_factory=dict)
    censoring: dict[Any, NDArray[np.int8]] = field(default_factory=dict)
    known: dict[Any, Any] = field(default_factory=dict)
    start: float | None = None
    clock: Clock | None = None
    doses: Any = None


class TimedTable(NamedTuple):
    """A table whose time column is identified, and whose other columns are still raw.

    `sensors` are the ids to keep, or None for all. An infinite time stands for the steady state. It
    has been replaced by the finite time `rest`, which is later than all other times.
    """

    times: Column
    columns: list[Column]
    sensors: Collection[Any] | None = None
    rest: float | None = None

    def take(self, chosen: NDArray[np.intp]) -> Self:
        """Return the table with only the rows at the indices `chosen`."""
        times, *columns = (
            replace(column.take(chosen), rows=np.arange(len(chosen)))
            for column in (self.times, *self.columns)
        )
        return self._replace(times=times, columns=columns)

    @property
    def ends_at_rest(self) -> bool:
        return self.rest is not None and bool((self.times.cells == self.rest).any())


def table_headers(names: Names, known: Any) -> Headers:
    """Return the header reader for a model. Strings in `known` are headers of known inputs."""
    return Headers(names, [one for one in known_courses(known).values() if isinstance(one, str)])


def table_rows(headers: Headers, times: Any, data: Any, start: Any = None) -> TimedTable:
    """Load any kind of data, and separate the time column from the other columns."""
    if isinstance(data, TimedTable):
        return data
    column, others = _times_and_others(headers, times, data)
    rows = TimedTable(column, others, data.sensors if isinstance(data, DataFile) else None)
    is_rest = np.zeros(len(column.rows), bool)
    if column.cells.dtype.kind == "f":
        is_rest = np.isposinf(column.cells)
    elif column.cells.dtype.kind == "O":
        is_rest = np.isin([text.casefold() for text in column.texts], ["inf", "infinity"])
    if not is_rest.any():
        return rows
    parsed = read_exact_cells(replace(column, cells=np.where(is_rest, np.nan, column.cells)))
    finite = np.append(parsed[np.isfinite(parsed)], float(start or 0))
    rest = float(finite.max() + (np.abs(finite).max() or 1))
    return rows._replace(times=replace(column, cells=np.where(is_rest, rest, parsed)), rest=rest)


def read_columns(
    names: Names,
    times: Any,
    data: Any,
    *,
    known: Any = None,
    doses: Any = None,
    estimated: Collection[Any] = (),
    start: Any = None,
    time_unit: Any = None,
    detection_limit: Any = None,
    inputs: Collection[Any] | None = None,
    is_one_of_several: bool = False,
) -> Columns:
    """Read a path, `DataFile`, `TimedTable`, DataFrame, Series, mapping or array.

    `times` is a sequence, the header of a column, or None to find the table's own time column.
    `estimated` holds the ids of everything that is estimated, and `inputs` those of the unknown
    inputs among them. If a table with its own times has a column for an unknown input, that column
    is left out. A run that `is_one_of_several` may lack sensors that the other runs have.
    """
    courses, headers = known_courses(known), table_headers(names, known)
    has_own_times = times is None or isinstance(times, str)
    time_column, columns, sensors, _ = table_rows(headers, times, data, start)
    layout = layout_of(columns, headers, len(time_column.rows))
    model_times, start_time, clock = read_times(time_column, start, time_unit, layout.series)
    if not has_own_times:
        time_points(model_times)

    roles = assign_roles(
        layout,
        headers,
        time_column,
        model_times,
        estimated=estimated,
        sensors=sensors,
        inputs=estimated if inputs is None else inputs,
        has_own_times=has_own_times,
    )
    row_indices = _result_rows(model_times, layout)
    _require_times(time_column, row_indices, roles)
    row_times = np.empty(row_indices.max(initial=-1) + 1)
    row_times[row_indices[row_indices >= 0]] = model_times[row_indices >= 0]
    if is_one_of_several and hasattr(detection_limit, "items"):
        detection_limit = of_sensors(names, detection_limit, roles.values)
    limits = _detection_limits(names, detection_limit, roles.values)
    values, censoring, deviations = {}, {}, {}
    for sensor, group in roles.values.items():
        parsed, directions = zip(*(read_cells(c, limits.get(sensor)) for c in group), strict=True)
        values[sensor] = _stack_replicates(group, parsed, row_indices, np.nan)
        if any(side.any() for side in directions):
            censoring[sensor] = _stack_replicates(group, directions, row_indices, 0)
        if is_one_of_several and np.isnan(values[sensor]).all():
            del values[sensor]
    for sensor, group in roles.deviations.items():
        deviations[sensor] = _stack_replicates(
            group, list(map(read_exact_cells, group)), row_indices, np.nan
        )
    if time_unit is None and clock is None and (seconds := unit_of_time(time_column.title)):
        time_unit = f"{seconds:.9f} s"  # Without time_unit, the header's unit is the model's.
    for name, course in courses.items():
        if isinstance(course, str):
            courses[name] = _mean_time_course(roles.known[course], model_times)
        else:
            courses[name] = timed_course(names, name, course, clock, time_unit)
    if hasattr(doses, "items"):
        doses = {
            name: timed_course(names, name, one, clock, time_unit) for name, one in doses.items()
        }
    return Columns(row_times, values, deviations, censoring, courses, start_time, clock, doses)


def timed_course(
    names: Names, name: Any, course: Any, clock: Clock | None = None, time_unit: Any = None
) -> Any:
    """Convert a known input's own table, which may be a file or have dates, to model times.

    A table is returned as ``(times, values)``. Anything else, such as a function, is unchanged.
    """
    if isinstance(course, os.PathLike | DataFile):
        headers = Headers(names, [str(name)])
        times, columns = _times_and_others(headers, None, course)
        columns = [column for column in columns if not is_filler(column)]
        named = [c for c in columns if _is_known(headers.meaning(c.header, c.title))]
        if len(named or columns) != 1:
            titles = [column.title for column in columns]
            hint = did_you_mean(name, titles) or f" Its columns are {listing(titles, write=repr)}."
            raise times.error(f"The table needs one column that is called {name!r}.{hint}")
        model_times, values = times_on_clock(times, clock, time_unit), (named or columns)[0]
        parsed = read_exact_cells(values)
        _require_time_at(times, np.isnan(model_times) & ~np.isnan(parsed))
        return model_times[~np.isnan(model_times)], parsed[~np.isnan(model_times)]
    if hasattr(course, "iloc") and course.ndim == 1:
        course = course.index, course
    if isinstance(course, tuple | list) and len(course) == 2 and np.ndim(course[0]) == 1:
        return times_on_clock(Column.of("known", course[0]), clock, time_unit), course[1]
    return course


def known_courses(known: Any) -> dict[Any, Any]:
    """Return `known` as a mapping from inputs to time courses; a string names a data column."""
    if known is None:
        return {}
    if hasattr(known, "items"):
        return dict(known.items())
    listed = [known] if isinstance(known, str) or not isinstance(known, Iterable) else list(known)
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(
            'known must map each known input to its course, as in {"dose": (times, values)}, '
            "or name columns of the data."
        )
    return {name: name for name in listed}


def by_sensor(
    names: Names, given: Mapping[Any, Any], sensors: Collection[Any], option: str = "noise"
) -> dict[Any, Any]:
    """Replace the keys of an option's mapping by sensor ids; raise if one is not measured."""
    levels = {}
    for name, level in given.items():
        meaning = Headers(names).meaning(name, str(name))
        if meaning is None or meaning.role != "values" or meaning.name not in sensors:
            hint = did_you_mean(name, sensors)
            raise ValueError(f"{option} names {name!r}, which is not measured.{hint}")
        levels[meaning.name] = level
    return levels


def of_sensors(names: Names, given: Mapping[Any, Any], sensors: Collection[Any]) -> dict[Any, Any]:
    """Return the entries of an option's mapping that refer to one of these sensors."""
    meanings = {name: Headers(names).meaning(name, str(name)) for name in given}
    return {name: given[name] for name, one in meanings.items() if one and one.name in sensors}


def _times_and_others(headers: Headers, times: Any, data: Any) -> tuple[Column, list[Column]]:
    """Return the time column and the other columns, after checking their shapes."""
    given = None if times is None or isinstance(times, str) else Column.of("times", times)
    if given is not None and given.cells.ndim != 1:
        raise ValueError(f"times must be a flat sequence, but its shape is {given.cells.shape}.")
    columns = raw_columns(data, headers, None if given is None else len(given.rows))
    if not columns:
        raise ValueError("data holds no measurement. Give values for a state or an output.")
    if given is None:
        given, columns = separate_times(untranspose(columns, headers), headers, times)
    for column in (given, *columns):
        if column.cells.ndim not in (1, 1 + (column is not given)) or (
            len(column.cells) != len(given.rows)
        ):
            raise ValueError(
                f"data[{column.header!r}] has the shape {column.cells.shape}, but there are "
                f"{len(given.rows)} times. Give one value, or one row of replicates, for each "
                "time; write NaN for a gap."
            )
    return given, columns


def _is_known(meaning: Meaning | None) -> bool:
    return meaning is not None and meaning.role == "known"


def _result_rows(times: Floats, layout: Layout) -> NDArray[np.intp]:
    """Return, for each row of the table, its row in the result, or -1 if it has no time.

    In a long table, different variables at the same time share a row of the result. A second value
    of the same variable at that time starts a new row.
    """
    is_timed = np.isfinite(times)
    if not layout.series.any():
        return np.where(is_timed, np.cumsum(is_timed) - 1, -1)
    row_indices = np.full(len(times), -1, np.intp)
    seen: dict[tuple[float, int], int] = defaultdict(int)
    parsed: dict[tuple[float, int], int] = {}
    for row in np.flatnonzero(is_timed):
        sample = times[row], layout.series[row]
        seen[sample] += 1
        row_indices[row] = parsed.setdefault((times[row], seen[sample]), len(parsed))
    return row_indices


def _require_times(times: Column, row_indices: NDArray[np.intp], roles: ColumnRoles) -> None:
    """Raise if a row without a time holds a value."""
    if (row_indices >= 0).all():
        return
    is_filled = np.zeros(len(row_indices), bool)
    for group in (*roles.values.values(), *roles.known.values()):
        for column in group:
            gaps = np.reshape([is_gap(cell) for cell in column.texts], (len(column.rows), -1))
            is_filled[column.rows] |= ~gaps.all(axis=1)
    _require_time_at(times, is_filled & (row_indices < 0))


def _require_time_at(times: Column, lacks_time: NDArray[np.bool_]) -> None:
    if lacks_time.any():
        raise times.error("This row has values but no time. Fill it in.", int(lacks_time.argmax()))


def _detection_limits(names: Names, given: Any, sensors: Collection[Any]) -> dict[Any, float]:
    if given is None:
        return {}
    limits = dict.fromkeys(sensors, given)
    if hasattr(given, "items"):
        limits = by_sensor(names, given, sensors, "detection_limit")
    return {sensor: finite_number("detection_limit", limit) for sensor, limit in limits.items()}


def _stack_replicates(
    group: list[Column], parts: Sequence[NDArray[Any]], row_indices: NDArray[np.intp], gap: float
) -> NDArray[Any]:
    """Combine one sensor's columns into an array of shape (rows,) or (rows, replicates).

    `parts` are the converted cells of the columns in `group`. Rows without a value get `gap`.
    """
    blocks = []
    for column, part in zip(group, parts, strict=True):
        block = np.full((row_indices.max(initial=-1) + 1, *part.shape[1:]), gap, part.dtype)
        targets = row_indices[column.rows]
        block[targets[targets >= 0]] = part[targets >= 0]
        blocks.append(block)
    return blocks[0] if len(blocks) == 1 else np.column_stack(blocks)


def _mean_time_course(group: list[Column], times: Floats) -> tuple[Floats, Floats]:
    """Return the times that have a value, and the mean of the replicates at each time."""
    tables = [read_exact_cells(column).reshape(len(column.rows), -1) for column in group]
    values = np.concatenate([table.ravel() for table in tables])
    model_times = np.concatenate(
        [times[c.rows].repeat(table.shape[1]) for c, table in zip(group, tables, strict=True)]
    )
    distinct, at = np.unique(model_times[~np.isnan(values)], return_inverse=True)
    return distinct, np.bincount(at, values[~np.isnan(values)]) / np.bincount(at)
