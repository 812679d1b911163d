"""The knots of one run: the data's times, more in between, and the way to a steady state."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nx_invertibility.arrays import SAME_TIME, Floats, subdivided
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.run_grids import HELD_STEPS
from nx_invertibility.models.expressions.operations import TIME, symbols_in
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Model, Names
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.signals import drive
from nx_invertibility.models.simulation.dynamics import Accuracy, SharedEquations, nearest_places
from nx_invertibility.models.simulation.events.timeline import timeline
from nx_invertibility.models.simulation.experiment import (
    Experiment,
    nearest_steps,
    nominal_trajectory,
    on_steps,
    sampling_time,
)
from nx_invertibility.wording import listing

_MOST_INTERVALS = 100_000
# The steady state is taken after so many of the slowest time constants. An input may slow those.
_TIME_CONSTANTS = 60
# A sensor has settled if the second half of the time moves it by less than this share of its peak.
_SETTLED = 1e-6
# An eigenvalue this small against the largest belongs to a conserved total.
_CONSERVED = 1e-11
_MOST_TRIALS = 14
# Late switches are sought in these multiples of the time to rest. So many of them are periodic.
_LOOKS_AHEAD, _ENDLESS = 10.0 ** np.arange(1, 8), 100
_ACCURACY = Accuracy(relative=1e-8, absolute=1e-12, steps=2000, halvings=3)


class Sampling(NamedTuple):
    """When a run starts, its finite times of measurement, and whether it goes on to rest."""

    start: float
    times: Floats
    ends_at_rest: bool


class Window(NamedTuple):
    """A run's knots but for the way to rest, with `held_from` and `offset` as in `Run`."""

    grid: Floats
    held_from: float
    offset: int


def course_grid(model: Model, runs: Sequence[Sampling], intervals: int) -> Floats:
    """Return the knots of one course of the inputs, which these runs have in common.

    They are the runs' starts and times, with every gap cut to at most the span over `intervals`.
    Where a single time was measured, or only the steady state, one knot holds a constant.
    """
    if not isinstance(intervals, int | np.integer) or not 1 <= intervals <= _MOST_INTERVALS:
        raise ValueError(
            f"intervals must be a whole number from 1 to {_MOST_INTERVALS:,}, not {intervals!r}."
        )
    starts, times = np.array([run.start for run in runs]), np.hstack([run.times for run in runs])
    on_steps(sampling_time(model), starts.min(), starts, "The start")
    is_varying = len(times) and (np.ptp(times) or any(run.ends_at_rest for run in runs))
    times = np.union1d(starts, times)
    if not is_varying or len(times) == 1:
        return times[:1]
    times = times[np.diff(times, prepend=-np.inf) > SAME_TIME * np.ptp(times)]
    pieces = np.maximum(np.ceil(np.diff(times) / np.ptp(times) * intervals - 1e-6), 1)
    return nearest_steps(model, times[0], subdivided(times, pieces.astype(int)))


def window(model: Model, course: Floats, run: Sampling, moment: float) -> Window:
    """Return a run's part of the `course`. One that is measured at its start lasts a `moment`."""
    end = course[-1] if run.ends_at_rest else run.times.max()
    first, last = nearest_places(np.array([run.start, end]), course).tolist()
    grid = course[first : max(last, first + 1) + 1] if len(course) > 1 else np.array([run.start])
    if run.ends_at_rest or len(grid) > 1:
        return Window(grid, float(grid[-1]) if run.ends_at_rest else np.inf, first)
    if end - grid[0] <= SAME_TIME * np.ptp(course):
        end = grid[0] + max(moment, sampling_time(model) or 0)
    held = nearest_steps(model, grid[0], np.linspace(grid[0], end, HELD_STEPS + 1))
    return Window(held, float(grid[0]), first)


def way_to_rest(
    model: Model,
    experiment_until: Callable[[float, Any], Experiment],
    places: Sequence[Any],
    sensors: Sequence[Any],
    grid: Floats,
    shared: SharedEquations,
) -> Floats:
    """Return further knots after the `grid`, at whose last the sensors have come to rest.

    `places` are the ids of the unknown inputs and initial values.
    """
    dt, names = sampling_time(model), Names(model)
    # A large linear system keeps only the modes that something excites.
    inputs = list(dict.fromkeys(places)) if isinstance(model, LinearSystem) else []
    totals = [id for id in sensors if names.integrand(id) is not None]
    shares, duration = np.geomspace(2e-3, 1, HELD_STEPS), float(np.ptp(grid)) or dt or 1.0
    is_guess, is_moving = True, np.ones(len(sensors), bool)
    for _ in range(_MOST_TRIALS):
        times = nearest_steps(model, grid[0], np.append(grid, grid[-1] + duration * shares))
        experiment = experiment_until(times[-1], dict.fromkeys(totals, times[-1:]))
        dynamics = experiment.dynamics(inputs, sensors, [], times, _ACCURACY, shared)
        no_inputs = np.zeros((len(inputs), len(times)))
        course = nominal_trajectory(dynamics, np.empty(0), times, times, no_inputs)
        if not course.is_complete:
            break
        readings = dynamics.sensors(course)
        peaks = np.nanmax(np.abs(readings), axis=0)
        is_moving = ~(np.abs(readings[-1] - readings[-2]) <= _SETTLED * peaks)
        needed = _TIME_CONSTANTS * _slowest(
            dynamics.jacobians(course, np.array([len(times) - 1]))[0][0], dt
        )
        # The first duration has no regard to the unit of time, so it may also be far too long.
        if needed and (is_guess or duration < needed / 2):
            duration = needed
        elif is_moving.any():
            duration *= 10
        else:
            return times[len(grid) :]
        is_guess = False
    moving = listing([id for id, moves in zip(sensors, is_moving, strict=True) if moves])
    raise ValueError(
        f"A time of infinity asks for the steady state, but without unknown inputs the model "
        f"reaches none in {moving or 'its states'}. Give the time of that measurement."
    )


def last_switch(model: Model, start: float, end: float) -> float:
    """Return the last time at which the model's own formulas or events switch, also after `end`.

    That is minus infinity if they never switch, or never cease to.
    """
    if isinstance(model, LinearSystem) or not (model._system.events or _uses_time(model)):
        return -np.inf
    with held_warnings():
        driven = drive(model, [], [*model.outputs])
        for factor in _LOOKS_AHEAD:
            found = timeline(driven, start, start + factor * (end - start))
            times = np.array([*found.switches, *(jump.time for jump in found.jumps)])
            if np.sum(times > end) > _ENDLESS:
                return -np.inf
    return float(times.max(initial=-np.inf))


def _uses_time(model: OdeModel) -> bool:
    system = model._system
    parts = system.derivatives, system.definitions, system.outputs
    return any(TIME in symbols_in(formula) for part in parts for formula in part.values())


def _slowest(jacobian: Floats, dt: float | None) -> float:
    """Return the longest time constant, or 0 if there is none."""
    poles = np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0))
    rates = -poles.real
    if dt is not None:
        # Even a chain of pure delays takes a step for each state.
        shortest = dt * max(len(poles) / _TIME_CONSTANTS, 1)
        rates = -np.log(np.maximum(np.abs(1 + dt * poles), np.exp(-dt / shortest))) / dt
    rates = rates[rates > _CONSERVED * np.abs(rates).max(initial=0)]
    return float(1 / rates.min()) if len(rates) else 0.0
