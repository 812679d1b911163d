"""Loading files, frames, mappings and arrays into one form: a list of columns with raw cells."""

import os
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.errors import FormatError, warn
from nx_invertibility.estimation.data.headers import Headers, is_unit
from nx_invertibility.files.numbers import is_number
from nx_invertibility.files.tables import Table, open_table, parse_table, table_text
from nx_invertibility.wording import counted, listing


@dataclass(frozen=True)
class DataFile:
    """A path with the command line's options for reading it. `sensors` holds the ids to keep."""

    path: str | os.PathLike[str]
    encoding: str | None = None
    sensors: Collection[Any] | None = None


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table, with its cells not yet converted.

    `cells` has the shape (rows,) or (rows, replicates), and `rows` gives each cell's row in the
    whole table. A column from a file has the `file` and each cell's line number in `lines`. If
    there is a time `zone`, the cells are NumPy's dates in UTC. `own_name` is the name of a Series
    or an index.
    """

    header: Hashable
    cells: NDArray[Any]
    rows: NDArray[np.intp]
    is_index: bool = False
    file: Table | None = None
    lines: NDArray[np.intp] | None = None
    zone: tzinfo | None = None
    own_name: str = ""

    @classmethod
    def of(cls, header: Hashable, given: Any, *, is_index: bool = False) -> Self:
        """Make a column from a user's sequence, array, Series or index."""
        zone = getattr(getattr(given, "dtype", None), "tz", None)
        cells = _cells(
            header, given if zone is None else getattr(given, "dt", given).tz_convert(None)
        )
        rows, name = np.arange(len(cells) if cells.ndim else 0), str(getattr(given, "name", ""))
        return cls(header, cells, rows, is_index, zone=zone, own_name=name)

    @property
    def title(self) -> str:
        """The header as text; the levels of a frame's header are joined."""
        parts = self.header if isinstance(self.header, tuple) else [self.header]
        return " ".join(" ".join(str(part) for part in parts if part is not None).split())

    @cached_property
    def texts(self) -> list[str]:
        """The cells as text, row by row; None and NaN are empty."""
        cells = self.cells.ravel().tolist()
        return ["" if cell is None or cell != cell else str(cell).strip() for cell in cells]

    def take(self, chosen: Any) -> Self:
        """Return the column with only the rows that `chosen` selects."""
        lines = None if self.lines is None else self.lines[chosen]
        return replace(self, cells=self.cells[chosen], rows=self.rows[chosen], lines=lines)

    def error(self, message: str, cell: int | None = None) -> ValueError:
        """Return an error about the header, or about the cell with the index `cell` in `texts`."""
        if self.file is not None and self.lines is not None:
            line = self.file.header_line if cell is None else int(self.lines[cell])
            return FormatError(message, self.file.source, line)
        if cell is None:
            return ValueError(message)
        row = self.rows[cell * len(self.cells) // self.cells.size]
        return ValueError(f"Row {row} of the data, counted from 0: {message}")

    def warn(self, code: str, message: str) -> None:
        """Warn, and name the file if there is one."""
        warn(message if self.file is None else f"{self.file.source}: {message}", code=code)


def raw_columns(data: Any, headers: Headers, row_count: int | None) -> list[Column]:
    """Return the columns of any kind of data. The levels of a frame's index come first.

    A bare array's columns are the model's outputs. `row_count` is the number of times, if known.
    """
    outputs = headers.names.outputs
    if isinstance(data, str | os.PathLike):
        data = DataFile(data)
    if isinstance(data, DataFile):
        return _file_columns(data, headers)
    if hasattr(data, "iloc") and data.ndim == 2:
        return _index_columns(data.index) + [Column.of(*column) for column in data.items()]
    if hasattr(data, "iloc") and not any(map(np.ndim, data.iloc[:1])):
        if data.name is None:
            return _index_columns(data.index) + _array_columns(data, outputs, len(data))
        return [*_index_columns(data.index), Column.of(data.name, data)]
    # Besides a mapping, this may be a structured array or a frame of another library.
    fields = getattr(getattr(data, "dtype", None), "names", None) or getattr(data, "columns", None)
    keys = data.keys() if hasattr(data, "keys") else fields
    if keys is None:
        return _array_columns(data, outputs, row_count)
    return [Column.of(key, data[key]) for key in keys]


def _file_columns(file: DataFile, headers: Headers) -> list[Column]:
    text, source, delimiter = table_text(open_table(file.path, file.encoding))
    table = parse_table(text, source, delimiter=delimiter, is_header=headers.is_header_row)
    if not table.rows:
        raise FormatError(
            "There are no rows below the header. Export the table again.",
            table.source,
            table.header_line,
        )
    rows, lines = np.arange(len(table.rows)), np.array([row.line for row in table.rows])
    return [
        Column(header, np.array(table.texts(at), object), rows, file=table, lines=lines)
        for at, header in enumerate(_with_upper_row(table, headers))
    ]


def _with_upper_row(table: Table, headers: Headers) -> list[str]:
    """Add the line above the header to it, if that has units or tells equal headers apart."""
    titles, above = table.header, [cell.strip("()[]") for cell in table.above]
    filled = list(filter(None, above))
    if len(filled) < 2 or any(above[len(titles) :]):
        return titles
    above += [""] * (len(titles) - len(above))
    if not all(is_unit(cell) and not is_number(cell) for cell in filled):
        # A merged cell has its text in the first of its columns.
        groups = [next(filter(None, above[at::-1]), "") for at in range(len(above))]
        sensors = list(map(headers.meaning, titles, titles))
        corner = above[0] if sensors[0] is None else ""  # as "subject" beside 1 and 2
        counts = Counter(sensor for sensor, _ in set(zip(sensors, groups, strict=False)))
        above = [
            f"{corner} {group}".strip() if sensor is not None and counts[sensor] > 1 else ""
            for sensor, group in zip(sensors, groups, strict=False)
        ]
    pairs = zip(titles, above, strict=False)
    return [f"{title} ({note})" if note.strip("-") else title for title, note in pairs]


def _index_columns(index: Any) -> list[Column]:
    return [
        Column.of(name, index.get_level_values(level), is_index=True)
        for level, name in enumerate(index.names)
    ]


def _array_columns(data: Any, outputs: Sequence[Any], row_count: int | None) -> list[Column]:
    cells = _cells("data", data)
    if not outputs or not cells.ndim:
        raise TypeError(
            'data must map each measured state or output to its values, as in {"x2": values}, or '
            f"be a path, a DataFrame or a named Series, but is of type {type(data).__name__}. An "
            "array serves only for a model that declares its outputs."
        )
    if row_count is None:
        raise ValueError("An array holds no times. Give times, with one for each row of data.")
    table = cells[:, None] if cells.ndim == 1 else cells
    if table.shape != (row_count, len(outputs)):
        table = table.T  # python-control has one row for each output.
    if table.shape != (row_count, len(outputs)):
        raise ValueError(
            f"data has the shape {cells.shape}, but there are {counted(row_count, 'time')} and "
            f"{counted(len(outputs), 'output')}: {listing(outputs)}. Give a column for each "
            f"output, or name what was measured, as in {{{outputs[0]!r}: values}}."
        )
    return [Column.of(*column) for column in zip(outputs, table.T, strict=True)]


def _cells(header: Hashable, given: Any) -> NDArray[Any]:
    """Return numbers and dates in NumPy's own types, and all else as objects with None for NA."""
    if str(getattr(given, "dtype", "")).startswith("period"):
        given = getattr(given, "dt", given).start_time
    try:
        cells = np.asarray(given)
    except ValueError:
        raise ValueError(f"The rows of {header!r} differ in length. Fill them with NaN.") from None
    gaps = np.asarray(given.isna()) if hasattr(given, "isna") else np.ma.getmask(given)
    if cells.dtype.kind in "mM" or (cells.dtype.kind in "biufc" and not gaps.any()):
        return cells
    if cells.dtype.kind in "biuf":
        return np.where(gaps, np.nan, cells)
    # Convert the original again, since NumPy turns the numbers of a mixed list into text.
    cells = np.array(given, object)
    is_na = [type(cell).__name__ in ("NAType", "NaTType") for cell in cells.flat]
    cells[gaps | np.reshape(is_na, cells.shape).astype(bool)] = None
    return cells
