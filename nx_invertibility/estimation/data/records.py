"""`Record`: the data of one run as arrays of values, stated noise and censoring."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, real_numbers
from nx_invertibility.errors import warn
from nx_invertibility.estimation.data.columns import Columns, by_sensor
from nx_invertibility.estimation.experiment import NoiseLevels
from nx_invertibility.estimation.measurements import Measurements
from nx_invertibility.models.conditions import Measurement
from nx_invertibility.models.names import Model, Names
from nx_invertibility.wording import counted, listing

_PERCENTAGE = re.compile(r"\s*([0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?)\s*%\s*")


@dataclass(frozen=True)
class Record:
    """One run's data. Each array has the shape (sensors, times) of ``measurements.values``.

    `deviations` holds the noise's standard deviations, with NaN where none is stated as a number.
    `shares` holds the relative noise of the sensors for which it is stated as a percentage.
    `is_used` marks the values that are present and not exact duplicates. For a PEtab problem,
    `rows` holds each value's row of the measurement table.

    One of several runs has a `name`, and may have its own `model` and `initial` state. If a run
    `ends_at_rest`, its last time stands for the steady state.
    """

    columns: Columns
    measurements: Measurements
    deviations: Floats
    censoring: NDArray[np.int8]
    is_used: NDArray[np.bool_]
    shares: dict[Any, float] = field(default_factory=dict)
    rows: NDArray[np.object_] | None = None
    name: Any = None
    model: "Model | None" = None
    initial: Any = None
    ends_at_rest: bool = False

    @property
    def is_at_rest(self) -> NDArray[np.bool_]:
        """Mark the times that stand for the steady state."""
        times = self.measurements.times
        return np.asarray(self.ends_at_rest & (times == times.max()))

    @classmethod
    def of(
        cls,
        names: Names,
        columns: Columns,
        noise: NoiseLevels | None,
        rows: Mapping[Any, Sequence[Measurement | None]] | None = None,
    ) -> Self:
        """What `noise` gives wins over the data's own columns."""
        measurements = Measurements.of(columns.times, columns.values)
        sensors, values = measurements.sensors, measurements.values
        levels = columns.deviations | (
            {} if noise is None else _noise_by_sensor(noise, names, columns)
        )
        if noise is not None and (lacking := [id for id in sensors if id not in levels]):
            raise ValueError(f"noise has no level for {listing(lacking, '')}. Give one a sensor.")
        shares = {
            id: _parse_percentage(str(levels.pop(id)))
            for id in sensors
            if isinstance(levels.get(id), str)
        }
        deviations, censoring = np.full(values.shape, np.nan), np.zeros(values.shape, np.int8)
        for row, id in enumerate(sensors):
            if id in levels:
                shape = np.shape(columns.values[id])
                deviations[row] = _noise_at_each_value(
                    id, levels[id], shape, values[row], measurements
                )
            if id in columns.censoring:
                sides = columns.censoring[id].ravel(order="F")
                censoring[row, : len(sides)] = sides
        is_used, table = ~np.isnan(values), None
        if rows is None:
            is_used &= ~_duplicate_rows(measurements, censoring)
        else:
            table = np.empty(values.shape, object)
            for cells, id in zip(table, sensors, strict=True):
                for place, row_of_table in enumerate(rows[id]):
                    cells[place] = row_of_table
        return cls(columns, measurements, deviations, censoring, is_used, shares, table)

    @classmethod
    def planned(
        cls, sensors: Sequence[Any], times: Floats, known: Any, doses: Any, start: Any
    ) -> Self:
        """Return the record of an experiment that has no values yet."""
        is_rest, latest = np.isposinf(times), times[np.isfinite(times)].max(initial=start or 0)
        times = np.where(is_rest, latest + (abs(latest) or 1), times)
        times = Measurements.of(times, {"": times}).times
        nothing = np.full((len(sensors), len(times)), np.nan)
        columns = Columns(
            times, dict(zip(sensors, nothing, strict=True)), known=known, start=start, doses=doses
        )
        measurements = Measurements(tuple(sensors), times, nothing)
        cells = nothing, np.zeros(nothing.shape, np.int8), np.isnan(nothing)
        return cls(columns, measurements, *cells, ends_at_rest=bool(is_rest.any()))


def _duplicate_rows(measurements: Measurements, censoring: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Mark the rows that repeat an earlier row in time and in all values.

    True replicates can agree by chance, as small counts do. So nothing is marked unless the
    duplicates are clearly more frequent than chance agreement between successive times.
    """
    times, values = measurements.times, measurements.values
    is_copy = np.zeros(len(times), bool)
    filled = np.flatnonzero((~np.isnan(values) & (censoring == 0)).any(axis=0))
    repeated = len(filled) - len(np.unique(times[filled]))
    if repeated:
        table = np.vstack([times, np.nan_to_num(values, nan=np.inf), censoring])[:, filled]
        is_copy[filled] = True
        is_copy[filled[np.unique(table, axis=1, return_index=True)[1]]] = False
        firsts = table[1:, np.unique(times[filled], return_index=True)[1]]
        by_chance = (firsts[:, 1:] == firsts[:, :-1]).all(axis=0).sum() / max(len(firsts.T) - 1, 1)
        if is_copy.sum() < repeated * (1 + by_chance) / 2:
            return np.zeros(len(times), bool)
        warn(
            f"Left out {counted(int(is_copy.sum()), 'row')} with the very time and values of an "
            "earlier one, since an exact copy is no new measurement.",
            code="copied-rows",
        )
    return is_copy


def _parse_percentage(text: str) -> float:
    if not (match := _PERCENTAGE.fullmatch(text)) or not 0 < float(match[1]) < np.inf:
        raise ValueError(f'noise must be a number, or a share such as "5%", not {text!r}.')
    return float(match[1]) / 100


def _noise_by_sensor(noise: Any, names: Names, columns: Columns) -> dict[Any, Any]:
    """Resolve any accepted form of ``noise=`` to a number, array or percentage for each sensor."""
    sensors: Sequence[Any] = list(columns.values)
    shape = np.shape(columns.values[sensors[0]])
    # A pandas Series is a mapping too, unless it is one sensor's column of the table.
    is_column = len(sensors) == 1 and np.ndim(noise) == 1 and len(noise) == shape[0]
    if hasattr(noise, "items") and not is_column:
        return {
            id: _as_number_if_numeric(one)
            for id, one in by_sensor(names, dict(noise.items()), sensors).items()
        }
    if isinstance(noise, str):
        return dict.fromkeys(sensors, _as_number_if_numeric(noise))
    if isinstance(noise, list | tuple) and len(noise) == len(sensors) and str in map(type, noise):
        return dict(zip(sensors, map(_as_number_if_numeric, noise), strict=True))
    levels = real_numbers("noise", noise)
    if not levels.ndim or (len(sensors) == 1 and levels.shape in (shape, shape[:1])):
        return dict.fromkeys(sensors, levels)
    if levels.shape == (shape[0], len(sensors)):
        levels = levels.T
    elif levels.shape not in ((len(sensors),), (len(sensors), shape[0])):
        raise ValueError(
            f"noise has {levels.size} values for the sensors {listing(sensors, '')}. Give one "
            "number, one a sensor, or a mapping from each sensor to one value for each time."
        )
    return dict(zip(sensors, levels, strict=True))


def _as_number_if_numeric(level: Any) -> Any:
    try:
        return float(level) if isinstance(level, str) else level
    except ValueError:
        return level


def _noise_at_each_value(
    sensor: Any, given: Any, shape: tuple[int, ...], values: Floats, measurements: Measurements
) -> Floats:
    """Return one sensor's standard deviation for each of its values; all must be positive."""
    levels = real_numbers(f"The noise of {sensor!r}", given)
    if levels.shape not in ((), shape, shape[:1]):
        raise ValueError(
            f"The noise of {sensor!r} has the shape {levels.shape}, but its data have {shape}. "
            "Give one number, or one for each value."
        )
    spread = np.resize(levels.ravel(order="F"), len(values))
    is_bad = ~np.isnan(values) & ~(np.isfinite(spread) & (spread > 0))
    if is_bad.any():
        place = f" at time {measurements.times[is_bad.argmax()]:g}" if levels.ndim else ""
        raise ValueError(
            f"noise is a standard deviation and must be above zero, but for {sensor!r}{place} it "
            f"is {spread[is_bad.argmax()]:g}. For exact data, give the accuracy that you want."
        )
    return spread
