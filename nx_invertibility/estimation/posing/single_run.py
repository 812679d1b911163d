"""One run of a problem: its way to rest, the samples of its totals, and its first guesses."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.measurements import Measurements
from nx_invertibility.estimation.posing.grids import (
    Window,
    last_switch,
    way_to_rest,
)
from nx_invertibility.estimation.run_grids import Run
from nx_invertibility.estimation.unknowns import (
    Bounds,
    Unknown,
    bound_arrays,
    model_value,
    require_distinct_roles,
    warn_of_fixed_steady_state,
)
from nx_invertibility.models.names import Names
from nx_invertibility.models.simulation.dynamics import SharedEquations, nearest_places
from nx_invertibility.models.simulation.experiment import (
    Experiment,
    nearest_steps,
)

# A total is sampled regularly if more than this share of its intervals are alike.
_REGULAR_SHARE = 0.7
# A time is on such a schedule within this share of an interval.
_ON_SCHEDULE = 0.1


def pose_run(
    record: Record,
    knots: Window,
    inputs: Sequence[Any],
    sensors: Sequence[Any],
    unknowns: Sequence[Unknown],
    limits: Bounds,
    shared: SharedEquations,
) -> tuple[Run, Record]:
    """Return the run, and its record with times on the knots. `sensors` are those of all runs."""
    model, columns, measurements = record.model, record.columns, record.measurements
    assert model is not None
    names, ids, known = Names(model), [one.id for one in unknowns], columns.known
    (grid, held_from, offset), is_rest = knots, record.is_at_rest

    def experiment_until(end: float, samples: Any = None) -> Experiment:
        courses = known
        if is_rest.any() and hasattr(known, "items"):
            courses = {id: _held_until(end, one) for id, one in known.items()}
        return Experiment.of(
            model, courses, record.initial, grid[0], end, doses=columns.doses, samples=samples
        )

    if is_rest.any():
        if (last := _last_event(known, columns.doses)) > held_from:
            grid = np.union1d(grid, nearest_steps(model, held_from, np.array([last])))
        is_read = ~np.isnan(measurements.values[:, is_rest]).all(axis=1)
        at_rest = list(compress(measurements.sensors, is_read.flat)) or measurements.sensors
        places = [*inputs, *(one.id for one in unknowns if one.kind == "state")]
        way = way_to_rest(model, experiment_until, places, at_rest, grid, shared)
        if (last := last_switch(model, grid[0], way[-1])) > way[-2]:
            grid = np.append(grid, last)
            way = way_to_rest(model, experiment_until, places, at_rest, grid, shared)
        grid = np.append(grid, way)
    times = np.where(is_rest, grid[-1], grid[nearest_places(measurements.times, grid)])
    measurements = replace(measurements, times=times)
    record, samples = _totals(names, replace(record, measurements=measurements), grid[0])
    # A total that only other runs measure is computed here too.
    samples = {id: samples.get(id, grid[-1:]) for id in sensors if names.integrand(id) is not None}
    experiment = experiment_until(grid[-1], samples)
    require_distinct_roles(experiment, inputs, ids)
    warn_of_fixed_steady_state(experiment, ids)
    guesses = np.array([_first_guess(experiment, measurements, limits, one) for one in unknowns])
    guesses = guesses.clip(*bound_arrays(limits.unknowns, ids))
    shapes = [np.shape(values) for values in columns.values.values()]
    rest = record.name, held_from, record.ends_at_rest, offset
    return Run(experiment, grid, guesses, measurements, shapes, columns.clock, *rest), record


def _last_event(known: Any, doses: Any) -> float:
    """Return the last time in the tables of known inputs and doses. Rest comes only after it."""
    tables = [
        one for given in (known, doses) if hasattr(given, "items") for _, one in given.items()
    ]
    pairs = [one for one in tables if isinstance(one, tuple | list) and len(one) == 2]
    times = np.concatenate([[], *(np.ravel(pair[0]) for pair in pairs)]).astype(float)
    return float(times[np.isfinite(times)].max(initial=-np.inf))


def _held_until(end: float, course: Any) -> Any:
    """On the way to the steady state, a known input's table keeps its last value."""
    if not (isinstance(course, tuple) and np.ndim(course[0]) == 1 and len(course[0])):
        return course
    times, values = (np.asarray(one, float) for one in course)
    last = values[np.argsort(times, kind="stable")[-1]]
    return np.append(times, max(end, times.max())), np.append(values, last)


def _totals(names: Names, record: Record, start: float) -> tuple[Record, dict[Any, Floats]]:
    """Return the record without totals over no time, and the times of each total's samples."""
    measurements, is_used, samples = record.measurements, record.is_used.copy(), {}
    for row, sensor in enumerate(measurements.sensors):
        if names.integrand(sensor) is None:
            continue
        is_at_start = is_used[row] & (measurements.times == start)
        if (np.abs(measurements.values[row, is_at_start]) > 0).any():
            is_used[row] &= ~is_at_start
            warn(
                f"The value of {sensor} at time {start:g} is left out, since it was gathered "
                "before the initial state. To use it, give the beginning of its interval as start.",
                code="total-at-start",
            )
        samples[sensor] = np.unique(measurements.times[is_used[row]])
        ends = np.union1d(start, samples[sensor])
        if len(lengths := np.diff(ends)) == 0:
            raise ValueError(f"{sensor} has no value after the start. Leave that sensor out.")
        usual = np.median(lengths)
        is_regular = np.mean(np.round(lengths / usual) == 1) > _REGULAR_SHARE
        if is_regular and not np.isnan(measurements.values).all():
            # An empty cell on the schedule is a sample whose value was lost.
            times = measurements.times[
                (measurements.times > start) & (measurements.times < ends[-1])
            ]
            steps = (times - ends[np.searchsorted(ends, times)]) / usual
            is_lost = (np.abs(steps - np.round(steps)) < _ON_SCHEDULE) & (steps < -0.5)
            is_lost &= times - ends[np.searchsorted(ends, times) - 1] > usual / 2
            samples[sensor] = np.union1d(samples[sensor], times[is_lost])
            lengths = np.diff(ends := np.union1d(start, samples[sensor]))
        if is_regular and (is_long := np.round(lengths / usual) > 1).any():
            first = int(is_long.argmax())
            warn(
                f"{sensor} at time {ends[first + 1]:g} is taken as the integral from "
                f"{ends[first]:g} on, which is longer than its usual interval. If a value is "
                "missing there, add its row with an empty cell; before the first, give start.",
                code="long-total",
            )
    return replace(record, is_used=is_used), samples


def _first_guess(
    experiment: Experiment, measurements: Measurements, bounds: Bounds, unknown: Unknown
) -> float:
    """Take the model's value; without one the first datum, the middle of the bounds, 0 or 1."""
    if unknown.guess is not None:
        return unknown.guess
    if not unknown.is_in_model:
        return float(unknown.kind == "gain")
    if (value := model_value(experiment, unknown.id)) is not None:
        return value
    if np.isnan(measurements.values).all():
        raise ValueError(
            f"The model has no value for {unknown.id!r}, and there are no data to suggest one. "
            f"Give the value that you expect, as in unknown={{{unknown.id!r}: 1.0}}."
        )
    if unknown.id in measurements.sensors:
        times, values = measurements.of_sensor(measurements.sensors.index(unknown.id))
        return float(np.mean(values[times == times.min()]))
    low, high = bounds.unknowns.get(unknown.id, (-np.inf, np.inf))
    return (low + high) / 2 if np.isfinite(high - low) else float(unknown.kind != "state")
