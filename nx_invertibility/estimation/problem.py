"""The one problem that every question poses: runs of a model, their data and what is unknown.

The grids of all runs are laid end to end, and their times are the *knots*. Whatever is unknown is
a *channel*, with a value at each knot: the inputs, the process noise, then the unknown constants.
A value counts from the model's own, so zero everywhere is the model as it stands.

The priors hold on the *steps*, which lead to the knots. Where the runs share the course of their
inputs, the steps are those of that one course, and several knots lie at the end of each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.background import Background
from nx_invertibility.estimation.measurements import Observations
from nx_invertibility.estimation.run_grids import Run, Steps
from nx_invertibility.estimation.unknowns import Bounds, Unknown, bound_arrays
from nx_invertibility.estimation.workers import Result, RunWorkers, Task
from nx_invertibility.models.linear import LinearSystem
from nx_invertibility.models.names import Names
from nx_invertibility.models.simulation.dynamics import (
    Accuracy,
    Dynamics,
    SharedEquations,
    Trajectory,
    differing_parameters,
)


class Stretch(NamedTuple):
    """A part of one run that was integrated in one go, from the knot `first` on."""

    run: int
    first: int
    trajectory: Trajectory

    @property
    def last(self) -> int:
        return self.first + len(self.trajectory.times) - 1


@dataclass(frozen=True)
class Iterate:
    """The channels' `values` (knots, channels), with the solution under them.

    The solution may stop short of the last knot. `values` then has the knots that it reached, and
    `predicted` the sensors' values for the observations up to there.
    """

    values: Floats
    stretches: tuple[Stretch, ...]
    predicted: Floats


class NotConvergedError(ValueError):
    """The solver found no optimum."""

    @classmethod
    def after(cls, nominal: Iterate) -> Self:
        """Word the error for a model whose own course is `nominal`."""
        trajectory = nominal.stretches[-1].trajectory
        lead = "The solver did not converge."
        if not trajectory.is_complete:
            lead += f" Without inputs, the integration fails after time {trajectory.times[-1]:g}."
        return cls(
            f"{lead} Check the initial state, the units of time and data, and that no formula "
            "leaves its domain (a division by zero, or a logarithm at zero or below); or give "
            "bounds, a larger noise or a shorter span of time."
        )


@dataclass(frozen=True)
class Problem:
    """`process_noise` maps states to their deviation per root of time, unless it is a `background`.

    `tolerance` is the integrator's relative one. The equations are compiled on first use, once for
    all runs. `shared_course` has the times at which the inputs may change, if all runs have the
    same inputs. So many `workers` integrate and linearise the runs.
    """

    runs: tuple[Run, ...]
    observations: Observations
    inputs: tuple[Any, ...]
    unknowns: tuple[Unknown, ...]
    process_noise: dict[Any, float]
    bounds: Bounds
    nonnegative: bool
    tolerance: float
    background: Background | None = None
    shared_course: Floats | None = None
    workers: int = 1

    def __getstate__(self) -> dict[str, Any]:
        """A worker process compiles the equations for itself."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def with_inputs(self, inputs: Sequence[Any]) -> Self:
        """Return the same problem for other inputs, or for none."""
        return replace(self, inputs=tuple(inputs))

    @property
    def names(self) -> Names:
        return self.runs[0].experiment.names

    @property
    def sensors(self) -> tuple[Any, ...]:
        return self.observations.sensor_ids

    @property
    def varied_parameters(self) -> list[Any]:
        """The parameters that are known inputs, unknown, or differ between the runs."""
        known = (id for run in self.runs for id in run.experiment.known)
        differing = differing_parameters([run.experiment.model for run in self.runs])
        ids = dict.fromkeys([*known, *(one.id for one in self.unknowns), *differing])
        return [id for id in ids if id in self.names.parameters]

    @property
    def first_unknown(self) -> int:
        """The first channel that is an unknown constant."""
        return len(self.inputs) + len(self.process_noise)

    @property
    def channels(self) -> int:
        return self.first_unknown + len(self.unknowns)

    @cached_property
    def starts(self) -> NDArray[np.intp]:
        """The first knot of each run, then the number of knots."""
        return np.cumsum([0, *(len(run.grid) for run in self.runs)])

    @property
    def shares_inputs(self) -> bool:
        return self.shared_course is not None

    @cached_property
    def courses(self) -> list[Floats]:
        """The times at which the inputs may change: for each run, or once for all."""
        if self.shared_course is None:
            return [run.course for run in self.runs]
        return [self.shared_course]

    @property
    def course_starts(self) -> NDArray[np.intp]:
        """The first knot of each of the `courses`, then the number of knots."""
        return self.starts[[0, -1]] if self.shares_inputs else self.starts

    @cached_property
    def run_numbers(self) -> NDArray[np.intp]:
        """The run of each knot."""
        return np.repeat(np.arange(len(self.runs)), np.diff(self.starts))

    @cached_property
    def step_numbers(self) -> NDArray[np.intp]:
        """Which of the `steps` leads to each knot."""
        if not self.shares_inputs:
            return np.arange(self.starts[-1])
        return np.concatenate([run.offset + np.arange(len(run.grid)) for run in self.runs])

    @cached_property
    def steps(self) -> Steps:
        counts = [self.step_numbers.max() + 1] if self.shares_inputs else np.diff(self.starts)
        return Steps.along(self.courses, list(counts), max(np.ptp(run.grid) for run in self.runs))

    @cached_property
    def gaps(self) -> Floats:
        """The length of the step before each knot, 0 at the start of a run."""
        gaps = self.steps.before[self.step_numbers]
        gaps[self.starts[:-1]] = 0
        return gaps

    @cached_property
    def widths(self) -> Floats:
        """The weight of each knot in an integral over the inputs' courses."""
        numbers = self.step_numbers
        return np.asarray(self.steps.widths[numbers] / np.bincount(numbers)[numbers])

    @cached_property
    def course_times(self) -> Floats:
        """The time of each knot, on a clock that stands still while the inputs do."""
        if self.shared_course is not None:
            return self.shared_course.take(self.step_numbers, mode="clip")
        return np.concatenate([np.minimum(run.grid, run.held_from) for run in self.runs])

    @cached_property
    def is_shown(self) -> NDArray[np.bool_]:
        """Mark the knots that a result shows."""
        return np.concatenate([run.is_shown for run in self.runs])

    def shown_course(self) -> tuple[Floats, NDArray[np.intp]]:
        """Return the times of a shared course as the user knows them, and a knot at each."""
        knots = np.flatnonzero(self.is_shown & self.shares_inputs)
        told = np.concatenate([run.as_told(run.grid) for run in self.runs])
        times, firsts = np.unique(told[knots], return_index=True)
        return times, knots[firsts]

    @cached_property
    def times(self) -> Floats:
        """The time of each knot."""
        return np.concatenate([run.grid for run in self.runs])

    @cached_property
    def serial_times(self) -> Floats:
        """The time of each knot, with the runs laid end to end and a span apart."""
        return np.cumsum(np.where(self.gaps > 0, self.gaps, self.steps.span))

    @cached_property
    def dynamics(self) -> list[Dynamics]:
        """Those of each run."""
        unknown = [one.id for one in self.unknowns if one.is_in_model]
        accuracy = Accuracy(self.tolerance, self.tolerance * 3e-4, steps=600, halvings=4)
        shared = SharedEquations([run.experiment.model for run in self.runs])
        return [
            run.experiment.dynamics(self._driven, self.sensors, unknown, run.grid, accuracy, shared)
            for run in self.runs
        ]

    def for_each(self, function: Callable[..., Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """Yield ``function(self, *arguments)`` for each task, by the workers if there are any."""
        # The steps of matrices take less time than the way to a worker.
        if self.workers > 1 and tasks[0][0] != tasks[-1][0] and not self.dynamics[0].is_linear:
            return iter(self._run_workers.map(function, tasks))
        return (function(self, *arguments) for _, arguments in tasks)

    @cached_property
    def _run_workers(self) -> RunWorkers:
        return RunWorkers(self, self.workers)

    @cached_property
    def _driven(self) -> list[Any]:
        """An input and process noise on one state share a term in the equations."""
        return list(dict.fromkeys([*self.inputs, *self.process_noise]))

    @cached_property
    def mixing(self) -> Floats:
        """The matrix that turns the channels into the unknown inputs of the `dynamics`."""
        columns = [self._driven.index(id) for id in (*self.inputs, *self.process_noise)]
        mixing = np.zeros((len(self._driven), self.channels))
        mixing[columns, range(len(columns))] = 1
        return mixing

    @cached_property
    def model_unknowns(self) -> list[int]:
        """The positions of the unknown constants that the `dynamics` know of."""
        return [place for place, one in enumerate(self.unknowns) if one.is_in_model]

    @property
    def is_affine(self) -> bool:
        """Whether the sensors are linear in the channels, up to a constant."""
        has_gain = any(one.kind == "gain" for one in self.unknowns)
        # Matrices need no dynamics for this, which would be dense for very many inputs.
        is_linear = isinstance(self.runs[0].experiment.model, LinearSystem)
        return (is_linear or all(one.is_affine for one in self.dynamics)) and not has_gain

    @cached_property
    def limits(self) -> tuple[Floats, Floats] | None:
        """The lowest and highest value of each channel at each knot, if any has a bound."""
        ids = [one.id for one in self.unknowns]
        parts = (
            bound_arrays(self.bounds.inputs, self.inputs),
            bound_arrays({}, list(self.process_noise)),
            bound_arrays(self.bounds.unknowns, ids),
        )
        lowest, highest = np.hstack(parts)
        if np.isinf([lowest, highest]).all():
            return None
        own = np.zeros((self.starts[-1], self.channels))
        for number, (run, dynamics) in enumerate(zip(self.runs, self.dynamics, strict=True)):
            rows = own[self.starts[number] : self.starts[number + 1]]
            state = np.tile(self.initial_state(number, rows[0])[0], (len(rows), 1))
            still = Trajectory(run.grid, state, run.grid, self.mixing @ rows.T)
            rows[:, : len(self.inputs)] = dynamics.nominal_inputs(still)[:, : len(self.inputs)]
            rows[:, self.first_unknown :] = run.guesses
        least, most = np.full((2, len(self.steps.kinds), len(self.inputs)), np.inf)
        lowest, highest, inputs = lowest - own, highest - own, slice(len(self.inputs))
        # A shared change must keep the bounds in every run.
        for tightest, limits, sign in ((least, lowest, -1), (most, highest, 1)):
            np.minimum.at(tightest, self.step_numbers, sign * limits[:, inputs])
            limits[:, inputs] = sign * tightest[self.step_numbers]
        return lowest, highest

    def within_limits(self, values: Floats, first: int = 0) -> Floats:
        """Clip the channels' values at the knots from `first` on."""
        if self.limits is None:
            return values
        return np.clip(values, *(limit[first : first + len(values)] for limit in self.limits))

    def constants(self, run: int, values: Floats) -> Floats:
        """Return a run's unknown constants, from the channels' values at any of its knots."""
        return self.runs[run].guesses + values[self.first_unknown :]

    def initial_state(self, run: int, values: Floats) -> tuple[Floats, Floats]:
        """Return a run's first state, and its Jacobian by `model_unknowns` and by the inputs."""
        unknowns = self.constants(run, values)[self.model_unknowns]
        return self.dynamics[run].initial_state(unknowns, values[: len(self.inputs)])

    def run_of(self, knot: int) -> int:
        return int(self.run_numbers[knot])

    def stretch(self, first: int, values: Floats, state: Floats | None = None) -> Stretch:
        """Integrate from a knot, by default a run's first, over as many as `values` has rows."""
        run = self.run_of(first)
        state = self.initial_state(run, values[0])[0] if state is None else state
        times = self.times[first : first + len(values)]
        inputs = self.mixing @ values.T
        return Stretch(run, first, self.dynamics[run].advance(state, times, times, inputs))

    def integrate(self, values: Floats) -> Iterate:
        """Integrate each run in one go, until one fails or the `values` end."""
        values, stretches = self.within_limits(values), []
        spans = [span for span in pairwise(self.starts.tolist()) if span[0] < len(values)]
        tasks = [(run, (first, values[first:end])) for run, (first, end) in enumerate(spans)]
        for stretch in self.for_each(Problem.stretch, tasks):
            stretches.append(stretch)
            if not stretch.trajectory.is_complete:
                break
        return self.iterate(values, stretches)

    def iterate(self, values: Floats, stretches: Sequence[Stretch]) -> Iterate:
        """Join stretches that follow each other."""
        values = values[: stretches[-1].last + 1]
        predicted = np.empty(self.observations.count_before(len(values)))
        for stretch in stretches:
            rows = self.observations.between(stretch.first, stretch.last)
            knots, sensors = self.observations.knots[rows], self.observations.sensors[rows]
            readings = self.dynamics[stretch.run].sensors(stretch.trajectory)
            gains, offsets = self.calibration(stretch.run, values[stretch.first])
            predicted[rows] = (gains * readings + offsets)[knots - stretch.first, sensors]
        return Iterate(values, tuple(stretches), predicted)

    def calibration(self, run: int, values: Floats) -> tuple[Floats, Floats]:
        """Return each sensor's gain and offset, from the channels' values at a knot."""
        found = {"gain": np.ones(len(self.sensors)), "offset": np.zeros(len(self.sensors))}
        for unknown, value in zip(self.unknowns, self.constants(run, values), strict=True):
            if not unknown.is_in_model:
                found[unknown.kind][self.sensors.index(unknown.sensor)] = value
        return found["gain"], found["offset"]

    def is_complete(self, iterate: Iterate) -> bool:
        """Say whether the solution reaches the last knot, with a value for every observation."""
        return bool(len(iterate.values) == self.starts[-1] and np.isfinite(iterate.predicted).all())

    def model_states(self, iterate: Iterate) -> Floats:
        """Return the model's states, with a row for each knot that was reached."""
        states = np.empty((len(iterate.values), len(self.names.states)))
        for run, first, trajectory in iterate.stretches:
            course = self.dynamics[run].model_states(trajectory.states)
            states[first : first + len(course)] = course
        return states
