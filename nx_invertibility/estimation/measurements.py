"""The measured values: as the user gave them for one run, and as one table for all runs."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nx_invertibility.arrays import SAME_TIME, Floats, real_numbers, time_points


@dataclass(frozen=True)
class Measurements:
    """One run's `values` (sensors, times), in the user's order and with NaN for a gap.

    Stored pickles name this class, so it must stay in this module.
    """

    sensors: tuple[Any, ...]
    times: Floats
    values: Floats

    @classmethod
    def of(cls, times: ArrayLike, columns: Mapping[Any, Any]) -> "Measurements":
        """Check the user's times and columns. Replicates become repeated times."""
        instants = time_points(times)
        if not len(instants):
            raise ValueError("There is no time of measurement. Give at least one.")
        tables = [_replicates(name, values, len(instants)) for name, values in columns.items()]
        copies = max(len(table) for table in tables)
        values = np.full((len(tables), copies, len(instants)), np.nan)
        for row, table in zip(values, tables, strict=True):
            row[: len(table)] = table
        return cls(
            tuple(columns), np.tile(_merged(instants), copies), values.reshape(len(tables), -1)
        )

    def of_sensor(self, row: int) -> tuple[Floats, Floats]:
        """Return the times at which one sensor has a value, and those values."""
        present = ~np.isnan(self.values[row])
        return self.times[present], self.values[row, present]


def _replicates(name: str, given: Any, count: int) -> Floats:
    """Return a sensor's values, of shape (replicates, times)."""
    values = real_numbers(f"data[{name!r}]", given)
    if values.ndim not in (1, 2) or len(values) != count:
        raise ValueError(
            f"data[{name!r}] has the shape {values.shape}, but there are {count} times. "
            "Give one value, or one row of replicates, for each time; write NaN for a gap."
        )
    if np.isinf(values).any():
        raise ValueError(f"The data of {name!r} hold an infinite value. Leave it out as NaN.")
    if np.isnan(values).all():
        raise ValueError(f"The data of {name!r} hold no value at all. Leave that sensor out.")
    return values.reshape(count, -1).T


def _merged(times: Floats) -> Floats:
    """Give one value to times such as 0.3 and 0.1 + 0.2, so that they count as replicates."""
    distinct = np.unique(times)
    kept = distinct[np.diff(distinct, prepend=-np.inf) > SAME_TIME * np.ptp(distinct)]
    return kept[np.searchsorted(kept, times, side="right") - 1]


@dataclass(frozen=True)
class Observations:
    """The values of all runs as one flat table, sorted by knot, sensor and value.

    Each array has one entry for each value. `values` are NaN before there are data. `sensors` holds
    positions in `sensor_ids`. `deviations` is the stated noise, or NaN. `censoring` is -1 or +1
    where the true value lies below or above the given limit, and 0 elsewhere. `cells` is each
    value's flat position in the `Measurements` of its run.
    """

    sensor_ids: tuple[Any, ...]
    knots: NDArray[np.intp]
    sensors: NDArray[np.intp]
    values: Floats
    deviations: Floats
    censoring: NDArray[np.int8]
    cells: NDArray[np.intp]

    def __len__(self) -> int:
        return len(self.knots)

    def count_before(self, knot: int) -> int:
        """Return the number of entries at earlier knots."""
        return int(np.searchsorted(self.knots, knot))

    def between(self, first: int, last: int) -> slice:
        """Return the entries from one knot to another, both included."""
        return slice(self.count_before(first), self.count_before(last + 1))

    def subset(self, entries: NDArray[np.intp]) -> "Observations":
        """Keep some entries, in their order."""
        arrays = (getattr(self, one.name)[entries] for one in fields(self)[1:])
        return Observations(self.sensor_ids, *arrays)

    @cached_property
    def by_sensor(self) -> list[NDArray[np.intp]]:
        """The entries of each sensor."""
        order = np.argsort(self.sensors, kind="stable")
        return np.split(order, np.searchsorted(self.sensors[order], range(1, len(self.sensor_ids))))

    def largest(self, magnitudes: Floats) -> Floats:
        """Return each sensor's maximum of `magnitudes`, which belong to the first entries."""
        found = np.zeros(len(self.sensor_ids))
        is_number = ~np.isnan(magnitudes)
        np.maximum.at(found, self.sensors[: len(magnitudes)][is_number], magnitudes[is_number])
        return found
