"""Amounts that are added to states in an instant."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import SAME_TIME, Floats, real_numbers
from nx_invertibility.models.names import Names
from nx_invertibility.models.simulation.waveforms import TimeSeries

Schedule: TypeAlias = TimeSeries  # of amounts


class Doses(NamedTuple):
    """At each of the `times`, an amount goes to the state at that position in the model."""

    times: Floats
    positions: NDArray[np.intp]
    amounts: Floats

    def by_time(self, columns: NDArray[np.intp], width: int) -> tuple[Floats, Floats]:
        """Return the distinct times, and a row for each with the amounts in their `columns`."""
        times, rows = np.unique(self.times, return_inverse=True)
        table = np.zeros((len(times), width))
        np.add.at(table, (rows, columns), self.amounts)
        return times, table


NO_DOSES = Doses(np.empty(0), np.empty(0, np.intp), np.empty(0))


def checked_doses(names: Names, given: Any, start: float, end: float) -> Doses:
    """Read the user's mapping from states to times and amounts. Later doses are left out."""
    if given is None:
        return NO_DOSES
    if not hasattr(given, "items"):
        raise TypeError(
            'doses must map each state to its doses, as in {"gut": ([0, 12], [100, 50])}, '
            f"but is of type {type(given).__name__}."
        )
    parts = [NO_DOSES]
    for name, schedule in given.items():
        position, what = names.states.index(names.state_id(name)), f"doses[{name!r}]"
        times, amounts = _schedule(what, schedule)
        if (times < start - 4 * np.spacing(abs(start))).any():
            raise ValueError(
                f"{what} has a dose at time {times.min():g}, before the initial state at time "
                f"{start:g}. Give an earlier start, or include the dose in initial."
            )
        is_due = times <= end + SAME_TIME * (end - start)
        times = times[is_due].clip(start, end)
        parts.append(Doses(times, np.full(len(times), position), amounts[is_due]))
    return Doses._make(map(np.concatenate, zip(*parts, strict=True)))


def _schedule(what: str, given: Any) -> tuple[Floats, Floats]:
    if hasattr(given, "index") and hasattr(given, "to_numpy") and given.ndim == 1:
        given = given.index, given
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise TypeError(
            f"{what} must be a pair (times, amounts), as in ([0, 12], [100, 50]), or a pandas "
            "Series indexed by time."
        )
    if isinstance(given, list) and all(
        isinstance(part, tuple) and len(part) == 2 for part in given
    ):
        raise TypeError(
            f"{what} looks like a list of (time, amount). Give the pair ([times], [amounts])."
        )
    times = np.atleast_1d(real_numbers(f"The times of {what}", given[0]))
    amounts = real_numbers(what, given[1])
    if times.ndim != 1 or amounts.shape not in ((), times.shape):
        raise ValueError(
            f"{what} has {times.size} times but {amounts.size} amounts. Give one for each time, "
            "or one number for all."
        )
    if not (np.isfinite(times).all() and np.isfinite(amounts).all()):
        raise ValueError(f"{what} holds a time or an amount that is not a finite number.")
    return times, np.broadcast_to(amounts, times.shape)
