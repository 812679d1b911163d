"""The linearised model from each knot to the next, along a solution of differential equations."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import SAME_TIME, Floats, subdivided
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.simulation.dynamics import (
    Discretisation,
    Trajectory,
    knot_intervals,
    sensor_sensitivities,
)
from nx_invertibility.models.simulation.events.timeline import Jump
from nx_invertibility.models.simulation.ode.compiled import CompiledModel
from nx_invertibility.models.simulation.ode.functions import finite
from nx_invertibility.models.simulation.ode.saltation import crossings
from nx_invertibility.models.simulation.ode.variational import (
    STAGES,
    mode_errors,
    sparse_sensitivities,
    stage_times,
    step_sensitivities,
)

# A step of the variational equation may err by this share of a state's value,
_STEP_ERROR = 1e-3
# where the value counts as at least this share of the state's typical size.
_FLOOR = 1e-3
# A mode's errors add up over many steps. The modes are taken from a few Jacobians of each batch.
_MODE_ERROR, _JACOBIANS_FOR_MODES = 1e-4, 2
_MOST_REFINEMENTS = 8
_MOST_ADDED_STEPS = 20_000
_SHORTEST_STEP = 1e-7
# The steps' linear systems are solved in batches of about this many entries.
_BATCH_ENTRIES = 2**21


class Steps(NamedTuple):
    """The state at each step's start, after any event, and at its stages, before any."""

    mesh: Floats
    starts: Floats
    stages: Floats


class Integrated(Protocol):
    """What is needed of the dynamics that made a trajectory; see `OdeDynamics`."""

    compiled: CompiledModel
    input_names: tuple[str, ...]
    jumps: dict[float, list[Jump]]
    refinement: Floats
    sizes: Floats
    span: float

    def advance(
        self, state: Floats, times: Floats, knots: Floats, inputs: Floats
    ) -> Trajectory: ...

    def after_events(
        self, along: Trajectory, time: float, state: Floats
    ) -> tuple[Floats, Floats]: ...

    def points(self, times: Floats, states: Floats, inputs: Floats) -> Floats: ...

    def points_of(self, trajectory: Trajectory) -> Floats: ...

    def restarts(self, mesh: Floats) -> NDArray[np.bool_]: ...


def discretise(dynamics: Integrated, trajectory: Trajectory) -> Discretisation:
    """Linearise along a complete trajectory whose times are all knots."""
    mesh, maps = _chained_steps(dynamics, trajectory)
    transitions = maps[np.searchsorted(mesh, trajectory.knots[1:]) - 1]
    terms = finite(dynamics.compiled.sensor_terms.matrices(dynamics.points_of(trajectory)))
    return Discretisation(transitions, np.arange(len(transitions), dtype=np.int32), terms[..., 1:])


def _chained_steps(dynamics: Integrated, trajectory: Trajectory) -> tuple[Floats, Floats]:
    """Return the mesh, and the sensitivity from the last knot to the end of each step."""
    steps, maps = _accurate_steps(dynamics, trajectory)
    mesh, size, knots = steps.mesh, len(dynamics.sizes), trajectory.knots
    intervals, shares = knot_intervals(knots, mesh[1:])
    ends = [
        dynamics.points(times, states, trajectory.inputs_at(times))
        for times, states in ((mesh[:-1], steps.starts[:-1]), (mesh[1:], steps.stages[:, -1]))
    ]
    for step, saltation in crossings(dynamics.compiled, *ends):
        maps[step] = saltation @ maps[step]
    for time in dynamics.jumps.keys() & set(mesh[1:].tolist()):
        step = int(np.searchsorted(mesh, time)) - 1
        jump = dynamics.after_events(trajectory, time, steps.stages[step, -1])[1]
        by_state, by_input = jump[:, :size], jump[:, size:]
        maps[step] = sensor_sensitivities(by_state, by_input, maps[[step]], shares[[step]])[0]
    maps[..., :size] *= ~dynamics.restarts(mesh)[:, None]
    # Chain the steps within each interval, for all intervals at once.
    ranks = np.arange(len(maps)) - np.searchsorted(intervals, intervals)
    order = np.argsort(ranks, kind="stable")
    for later in np.split(order, np.flatnonzero(np.diff(ranks[order])) + 1)[1:]:
        chained = maps[later, :, :size] @ maps[later - 1]
        chained[..., size:] += maps[later, :, size:]
        maps[later] = chained
    return mesh, maps


def _accurate_steps(dynamics: Integrated, trajectory: Trajectory) -> tuple[Steps, Floats]:
    """Cut the steps that are too long, integrate again, and keep the finer mesh for later."""
    steps: Steps = trajectory.detail
    maps, excess = _step_maps(dynamics, trajectory, steps, np.arange(len(steps.stages)))
    for _ in range(_MOST_REFINEMENTS):
        is_coarse = (excess > 1) & (np.diff(steps.mesh) > _SHORTEST_STEP * dynamics.span)
        if not is_coarse.any() or len(dynamics.refinement) > _MOST_ADDED_STEPS:
            break
        pieces = np.where(is_coarse, np.clip(np.ceil(1.3 * excess**0.25), 2, 5), 1).astype(int)
        mesh = subdivided(steps.mesh, pieces)
        earlier = dynamics.refinement
        dynamics.refinement = np.union1d(earlier, np.setdiff1d(mesh, steps.mesh))
        again = dynamics.advance(
            trajectory.states[0], trajectory.times, trajectory.knots, trajectory.inputs
        )
        if not again.is_complete:
            dynamics.refinement = earlier
            break
        parents = np.searchsorted(steps.mesh, again.detail.mesh[1:]) - 1
        is_new = np.diff(again.detail.mesh) != np.diff(steps.mesh)[parents]
        steps, maps, excess = again.detail, maps[parents], excess[parents]
        maps[is_new], excess[is_new] = _step_maps(dynamics, again, steps, np.flatnonzero(is_new))
    return steps, maps


def _step_maps(
    dynamics: Integrated, along: Trajectory, steps: Steps, chosen: NDArray[np.intp]
) -> tuple[Floats, Floats]:
    """Return some steps' sensitivities, and by what factor each exceeds the error allowed."""
    size, count = len(dynamics.sizes), len(dynamics.input_names)
    sizes = np.maximum(dynamics.sizes, np.abs(steps.starts).max(axis=0))
    units = np.concatenate([[1], sizes, np.ones(count)])
    maps, excess = np.empty((len(chosen), size, size + 2 * count)), np.empty(len(chosen))
    lengths, all_times = np.diff(steps.mesh), stage_times(steps.mesh)
    # The last stage must see the formulas that held before a switch at the step's end.
    all_times[:, -1] -= np.minimum(SAME_TIME * dynamics.span, lengths / 4)
    batch = max(1, _BATCH_ENTRIES // (STAGES * size) ** 2)
    for first in range(0, len(chosen), batch):
        checkpoint()
        part = slice(first, first + batch)
        rows = chosen[part]
        times, states = all_times[rows].ravel(), steps.stages[rows]
        points = dynamics.points(times, states.reshape(-1, size), along.inputs_at(times))
        terms = finite(dynamics.compiled.rate_terms.matrices(points)) * (units / sizes[:, None])
        arguments = (
            lengths[rows],
            (states - steps.starts[rows, None]) / sizes,
            terms.reshape(len(rows), STAGES, size, -1),
            knot_intervals(along.knots, all_times[rows])[1],
        )
        found, modes = sparse_sensitivities(*arguments), np.zeros(len(rows))
        if found is None:
            found = step_sensitivities(*arguments)
            sampled = terms[:: -(-len(terms) // _JACOBIANS_FOR_MODES), :, 1 : size + 1]
            modes = mode_errors(lengths[rows], np.linalg.eigvals(finite(sampled)).astype(complex))
        maps[part], errors = found
        allowed = _STEP_ERROR * (np.abs(states).max(axis=1) / sizes + _FLOOR)
        excess[part] = np.maximum((np.abs(errors) / allowed).max(axis=1), modes / _MODE_ERROR)
    maps *= sizes[:, None]
    maps[..., :size] /= sizes
    return maps, excess
