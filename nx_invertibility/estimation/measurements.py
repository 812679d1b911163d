"""The user's times and values, checked and put into arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nx_invertibility.arrays import SAME_TIME, Floats, real_numbers, time_points


@dataclass(frozen=True)
class Measurements:
    """One row of `values` a sensor, one column a time, in the user's order; NaN where missing.

    Users' pickles name this class, so it keeps its place.
    """

    sensors: tuple[Any, ...]
    times: Floats
    values: Floats

    @classmethod
    def of(cls, times: ArrayLike, columns: Mapping[Any, Any]) -> "Measurements":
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

    @property
    def peaks(self) -> Floats:
        """Each sensor's largest magnitude."""
        peaks: Floats = np.nanmax(np.abs(self.values), axis=1)
        return peaks


def _replicates(name: str, given: Any, count: int) -> Floats:
    """Return a sensor's values with one row a replicate."""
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
