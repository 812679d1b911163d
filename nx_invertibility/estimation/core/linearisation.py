"""The problem linearised along an iterate, as one state-space model for all runs.

With dx the change of the integrated state (n values) and dv that of the channels (c values)::

    dx[k] = transitions[kinds[k]] @ [dx[k-1]; dv[k-1]; dv[k]]         (distinct steps, n, n + 2c)
    dy[i] = rows[row_numbers[i]] @ [dx[k]; dv[k]]       for observation i at knot k  (rows, n + c)

The step to a run's first knot forgets the state, and sets it from the unknown constants; in a
run that starts at rest, also from the inputs.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.estimation.problem import Iterate, Problem, Stretch
from nx_invertibility.kernels.kalman import propagate
from nx_invertibility.models.simulation.dynamics import Discretisation

# An error may grow by this factor before the integration is corrected.
_MAX_GROWTH = 30
# Growth is measured in so many blocks of a run, over at most so many steps of each.
_BLOCKS, _STEPS_OF_A_BLOCK = 12, 64
_ENTRIES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Linearisation:
    """`knots` has the knot of each observation, and `row_sensors` the sensor of each row.

    `cache` holds what the smoother derives from the rest.
    """

    problem: Problem
    iterate: Iterate
    transitions: Floats
    kinds: NDArray[np.int32]
    knots: NDArray[np.intp]
    rows: Floats
    row_numbers: NDArray[np.int32]
    row_sensors: NDArray[np.intp]
    cache: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def order(self) -> int:
        """The number of integrated states."""
        return int(self.transitions.shape[1])

    @cached_property
    def cuts(self) -> list[tuple[int, int]]:
        """The first and last knots of stretches within which an error cannot grow much.

        An input that all runs share cannot correct each run's own error, so such runs are not cut.
        """
        stretches, rate = [], cache(self._growth_rate)  # A linear system's blocks are alike.

        def log_growth(first: int, last: int) -> float:
            kinds = self.kinds[first + 1 : last + 1][:_STEPS_OF_A_BLOCK]
            return rate(*kinds.tolist()) * (last - first)

        for first, end in pairwise(np.minimum(self.problem.starts, len(self.kinds)).tolist()):
            if end - first > 1 and self.problem.shares_inputs:
                stretches.append((first, end - 1))
            elif end - first > 1:
                blocks = np.unique(np.linspace(first, end - 1, _BLOCKS + 1).astype(int))
                growth = np.cumsum([0, *(log_growth(*ends) for ends in pairwise(blocks))])
                levels = np.arange(0, growth[-1], np.log(_MAX_GROWTH))[1:]
                inner = np.interp(levels, growth, blocks).astype(int)
                stretches += list(pairwise(np.unique([first, *inner, end - 1]).tolist()))
        return stretches

    @property
    def is_unstable(self) -> bool:
        return len(self.cuts) > self.problem.run_of(len(self.kinds) - 1) + 1

    def _growth_rate(self, *kinds: int) -> float:
        """Return the log of the spectral radius of some steps, per step. No unit affects it."""
        product = reduce(np.matmul, self.transitions[kinds[::-1], :, : self.order])
        if not np.isfinite(product).all():
            return float(np.log(_MAX_GROWTH))
        radius = np.abs(np.linalg.eigvals(product)).max(initial=1)
        return float(np.log(radius) / len(kinds))

    def responses(
        self, channels: list[int], courses: Callable[[slice], Floats]
    ) -> Iterator[tuple[int, Floats]]:
        """Yield what changes of some channels do, part by part, with each part's first knot.

        For some knots, `courses` gives those changes as (knots, channels, cases). A part has the
        changes of the state and of these channels, as (knots, n + channels, cases).
        """
        order, width = self.order, self.order + len(channels)
        late = [order + self.problem.channels + channel for channel in channels]
        driving = self.transitions[..., self._columns(channels)[order:] + late]
        transitions = np.empty((*driving.shape[:2], order + driving.shape[2]))
        transitions[..., :order], transitions[..., order:] = self.transitions[..., :order], driving
        last = np.zeros((width, courses(slice(0, 1)).shape[2]))
        stride = max(_ENTRIES_AT_ONCE // last.size, 1)
        for first in range(0, len(self.kinds), stride):
            checkpoint()
            kinds = self.kinds[first : first + stride]
            course = np.zeros((len(kinds) + 1, transitions.shape[2], last.shape[1]))
            course[1:, order:width] = course[:-1, width:] = courses(
                slice(first, first + len(kinds))
            )
            course[0, :width] = last
            propagate(transitions, kinds, course)
            last = course[-1, :width]
            yield first, course[1:, :width]

    def observed(
        self,
        channels: list[int],
        first: int,
        part: Floats,
        among: NDArray[np.bool_] | None = None,
    ) -> tuple[NDArray[np.intp], Floats]:
        """Return the observations within a part of `responses`, and their changes in each case.

        `among` marks the sensors that are wanted.
        """
        entries = np.arange(*np.searchsorted(self.knots, [first, first + len(part)]))
        if among is not None:
            entries = entries[among[self.row_sensors[self.row_numbers[entries]]]]
        at = self.knots[entries] - first
        used, numbers = np.unique(self.row_numbers[entries], return_inverse=True)
        rows = self.rows[used][:, self._columns(channels)]
        if len(used) * len(part) <= 4 * len(entries):  # The same rows serve many knots.
            return entries, (rows @ part)[at, numbers]
        changes = np.empty((len(entries), part.shape[2]))
        for begin, end in pairwise(np.append(np.unique(at, return_index=True)[1], len(at))):
            changes[begin:end] = rows[numbers[begin:end]] @ part[at[begin]]
        return entries, changes

    def _columns(self, channels: list[int]) -> list[int]:
        return [*range(self.order), *(self.order + channel for channel in channels)]

    def of_observations(self, entries: NDArray[np.intp]) -> "Linearisation":
        """Keep some of the observations, in their order."""
        return replace(
            self,
            iterate=replace(self.iterate, predicted=self.iterate.predicted[entries]),
            knots=self.knots[entries],
            row_numbers=self.row_numbers[entries],
            cache={},
        )

    def model_changes(self, run: int, changes: Floats) -> Floats:
        """Turn rows of changes of the integrated state into those of the model's states.

        Each run of a large linear system has its own basis.
        """
        dynamics = self.problem.dynamics[run]
        return dynamics.model_states(changes[:, : len(dynamics.sizes)])


def linearise(problem: Problem, iterate: Iterate) -> Linearisation:
    """Linearise up to the last knot that the iterate reaches. No stretch may have failed."""
    channels, count = problem.channels, len(iterate.predicted)
    order = max(len(dynamics.sizes) for dynamics in problem.dynamics) if channels else 0
    kinds, row_numbers = np.zeros(len(iterate.values), np.int32), np.zeros(count, np.int32)
    knots = problem.observations.knots[:count]
    if not channels:
        rows, sensors = np.zeros((len(problem.sensors), 0)), np.arange(len(problem.sensors))
        row_numbers[:] = problem.observations.sensors[:count]
        return Linearisation(
            problem, iterate, np.zeros((1, 0, 0)), kinds, knots, rows, row_numbers, sensors
        )
    transitions: list[Floats] = []
    all_rows: list[Floats] = []
    all_sensors: list[NDArray[np.intp]] = []
    tables = row_count = 0
    constants = problem.first_unknown + np.array(problem.model_unknowns, int)
    of_start = order + channels + np.append(constants, np.arange(len(problem.inputs)))
    tasks = [(one.run, (one, iterate.values[one.first])) for one in iterate.stretches]
    parts = zip(iterate.stretches, problem.for_each(_derivatives, tasks), strict=True)
    for stretch, (at_start, found) in parts:
        first, size, is_start = (
            stretch.first,
            stretch.trajectory.states.shape[1],
            at_start is not None,
        )
        if is_start:
            start = np.zeros((1, order, order + 2 * channels))
            start[0][:size, of_start] = at_start
            transitions.append(start)
            kinds[first], tables = tables, tables + 1
        by_state, *by_inputs = np.split(found.transitions, [size, size + len(problem.mixing)], 2)
        table = np.zeros((len(by_state), order, order + 2 * channels))
        table[:, :size, :size] = by_state
        table[:, :size, order:] = np.concatenate([one @ problem.mixing for one in by_inputs], 2)
        transitions.append(table)
        kinds[first + 1 : stretch.last + 1], tables = tables + found.kinds, tables + len(table)

        entries = problem.observations.between(first + (not is_start), stretch.last)
        rows, numbers, sensors = _sensor_rows(problem, iterate, stretch, found.sensors, entries)
        all_rows.append(
            np.insert(rows, [size] * (order - size), 0, axis=1) if size < order else rows
        )
        all_sensors.append(sensors)
        row_numbers[entries], row_count = row_count + numbers, row_count + len(rows)
    return Linearisation(
        problem,
        iterate,
        np.concatenate(transitions),
        kinds,
        knots,
        np.concatenate(all_rows),
        row_numbers,
        np.concatenate(all_sensors),
    )


def _derivatives(
    problem: Problem, stretch: Stretch, values: Floats
) -> tuple[Floats | None, Discretisation]:
    """Return the Jacobian of the first state, if the stretch begins its run, and the steps'."""
    run, first, trajectory = stretch
    at_start = problem.initial_state(run, values)[1] if first == problem.starts[run] else None
    return at_start, problem.dynamics[run].discretise(trajectory)


def _sensor_rows(
    problem: Problem, iterate: Iterate, stretch: Stretch, jacobians: Floats, entries: slice
) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
    """Return the rows for some observations, which row each has, and each row's sensor."""
    knots = problem.observations.knots[entries] - stretch.first
    sensors = numbers = problem.observations.sensors[entries]
    if len(jacobians) == 1 and not any(one.kind == "gain" for one in problem.unknowns):
        rows, sensors = jacobians[0], np.arange(len(problem.sensors))
    else:
        rows, numbers = (
            jacobians[np.minimum(knots, len(jacobians) - 1), sensors],
            np.arange(len(knots)),
        )
    size = stretch.trajectory.states.shape[1]
    gains, _ = problem.calibration(stretch.run, iterate.values[stretch.first])
    rows = np.hstack([rows[:, :size], rows[:, size:] @ problem.mixing]) * gains[sensors, None]
    for column, unknown in enumerate(problem.unknowns, size + problem.first_unknown):
        if not unknown.is_in_model:
            sensor = problem.sensors.index(unknown.sensor)
            rows[:, column] = sensors == sensor
            if unknown.kind == "gain":
                readings = problem.dynamics[stretch.run].sensors(stretch.trajectory)[knots, sensor]
                rows[:, column] = np.where(sensors == sensor, readings, 0)
    return rows, numbers, sensors
