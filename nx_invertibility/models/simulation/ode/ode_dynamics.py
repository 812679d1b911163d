"""Differential equations, integrated from one switch or event to the next."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import SAME_TIME, Floats, subdivided
from nx_invertibility.checkpoints import checkpoint
from nx_invertibility.models.names import Names
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.signals import drive, initial_formulas
from nx_invertibility.models.simulation.dynamics import (
    Accuracy,
    Discretisation,
    Dynamics,
    RunSettings,
    Trajectory,
    knot_intervals,
    no_rest_error,
    restarts,
    sensor_sensitivities,
    snapped,
)
from nx_invertibility.models.simulation.events.timeline import Jump, timeline
from nx_invertibility.models.simulation.exponential import ExactSteps
from nx_invertibility.models.simulation.ode.compiled import CompiledModel
from nx_invertibility.models.simulation.ode.functions import PointFunction
from nx_invertibility.models.simulation.ode.integrator import Integrator
from nx_invertibility.models.simulation.ode.ode_rest import RestFinder
from nx_invertibility.models.simulation.ode.saltation import crossings, sliding_shares
from nx_invertibility.models.simulation.ode.variational import (
    STAGES,
    mode_errors,
    sparse_sensitivities,
    stage_times,
    step_sensitivities,
)
from nx_invertibility.models.simulation.waveforms import Waveform
from nx_invertibility.wording import listing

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
_JUST_AFTER = 10 * SAME_TIME
_CLEARLY_NEGATIVE = 1e-4
_NEGLIGIBLE_EFFECT = 1e-5
# Beyond these, the matrix exponential is slower than CVODES, or rounds the slow modes more.
_MOST_EXACT_STATES, _MOST_EXACT_STIFFNESS = 60, 1e7


class _Steps(NamedTuple):
    """The state at each step's start, after any event, and at its stages, before any."""

    mesh: Floats
    starts: Floats
    stages: Floats


class OdeDynamics(Dynamics):
    """`unknown` names states and parameters."""

    is_linear = False

    def __init__(
        self,
        model: OdeModel,
        inputs: Sequence[str],
        sensors: Sequence[str],
        unknown: Sequence[str],
        settings: RunSettings,
        times: Floats,
        accuracy: Accuracy,
    ) -> None:
        known, initial, self._totals = settings.known, settings.initial, settings.totals
        driven = drive(model, list(dict.fromkeys([*inputs, *known])), sensors)
        self._start, self._span = times[0], float(np.ptp(times))
        # The rule that an unknown input changes still has its switches.
        rules = {f"rule for {name}": driven.nominal[name] for name in inputs}
        events = timeline(replace(driven, sensors=driven.sensors | rules), times[0], times[-1])
        free = [*unknown, *(name for name in known if driven.kinds[name] == "parameter")]
        derived = {
            name: formula
            for name, formula in (initial_formulas(model, free) if free else {}).items()
            if name not in initial and (name in model.rhs or name not in driven.inputs)
        }
        given = {*model.initial, *initial, *unknown, *derived}
        self._unstated = [place for place, name in enumerate(model.states) if name not in given]
        if self._unstated and not settings.is_steady:
            lacking = listing([model.states[place] for place in self._unstated], "")
            raise ValueError(f"No initial value is known for {lacking}. Give initial.")
        assigned = (name for jump in events.jumps for name in jump.assignments)
        constants = [
            name
            for name in dict.fromkeys([*unknown, *derived, *assigned])
            if name not in model.rhs and name not in driven.inputs
        ]
        self._compiled = compiled = CompiledModel(
            driven, inputs, list(known), constants, list(self._totals), accuracy
        )
        exact = _exact_steps(compiled, self._span) if inputs or unknown else None
        self._integrator = exact or Integrator(
            compiled.time,
            compiled.states,
            compiled.sizes,
            compiled.inputs,
            compiled.rates,
            accuracy,
        )
        self._known = list(known.values())
        self._snapped = partial(snapped, span=self._span)
        self._jumps: defaultdict[float, list[Jump]] = defaultdict(list)
        jump_times = self._snapped(np.array([jump.time for jump in events.jumps]), times)
        for time, jump in zip(jump_times.tolist(), events.jumps, strict=True):
            # A sample at that very time must not see the jump of a strict trigger such as t > 5.
            self._jumps[_just_after(time, times) if jump.is_just_after else time].append(jump)
        doses = settings.doses._replace(times=self._snapped(settings.doses.times, times))
        dose_times, amounts = doses.by_time(doses.positions, len(compiled.names))
        self._doses = dict(zip(dose_times.tolist(), amounts, strict=True))
        jump_times = np.array([*self._jumps, *self._doses])
        switches = np.concatenate([events.switches, *(wave.jumps for wave in self._known)])
        fixed = np.union1d(times, jump_times)
        self._switches = np.union1d(jump_times, self._snapped(switches, fixed))
        self._breaks = np.unique(np.concatenate([[], *(wave.breaks for wave in self._known)]))
        self._refinement: Floats = np.empty(0)

        values = {**model.parameters, **model.initial, **initial}
        self._initial = np.array([values.get(name, 0.0) for name in compiled.names])
        valueless = set(constants) & set(Names(model).parameters) - {*values, *unknown, *derived}
        self._initial[[compiled.names.index(name) for name in valueless]] = np.nan
        self._unknown = [compiled.names.index(name) for name in unknown]
        self._initial_terms = compiled.assignment_terms(derived) if derived else None
        self.state_names, self.input_names = model.states, tuple(inputs)
        self.sensor_names, self.output_names = tuple(sensors), compiled.output_names
        self.acts_on, self.is_affine = compiled.acts_on, compiled.is_affine and not events.jumps
        magnitudes = np.abs([self._initial, *amounts]).max(axis=0)
        self.sizes = np.where(magnitudes > 0, magnitudes, magnitudes[magnitudes > 0].min(initial=1))
        self._is_total = np.arange(len(self.sizes)) >= len(self.sizes) - len(self._totals)
        self.sizes[self._is_total] *= [self._span / max(len(at), 1) for at in self._totals.values()]
        self._rest: RestFinder | None = None
        if settings.is_steady:
            held = np.array([*[0.0] * len(inputs), *(wave.at_rest for wave in self._known)])
            count = len(unknown) + len(self._unstated)
            self._rest = RestFinder(compiled, self._start, held, count)
        self._rest_error: ValueError | None = None

    def forget_mesh(self) -> None:
        self._refinement = np.empty(0)

    def model_states(self, states: Floats) -> Floats:
        return states[..., : len(self.state_names)]

    def initial_state(self, unknowns: Floats) -> tuple[Floats, Floats]:
        state = self._initial.copy()
        state[self._unknown] = unknowns
        jacobian = np.eye(len(state))[:, self._unknown]
        if self._initial_terms:
            state, jacobian = self._assigned(self._initial_terms, state, jacobian)
        jumps = self._jumps.get(self._start, [])
        for jump in (jump for jump in jumps if jump.is_earlier):
            state, jacobian = self._assigned(self._compiled.jump_terms(jump), state, jacobian)
        if self._rest and np.isfinite(state).all():
            state, jacobian = self._at_rest(self._rest, state, jacobian)
        for jump in (jump for jump in jumps if not jump.is_earlier):
            state, jacobian = self._assigned(self._compiled.jump_terms(jump), state, jacobian)
        return state + self._doses.get(self._start, 0), jacobian

    def _assigned(
        self, change: PointFunction, state: Floats, jacobian: Floats
    ) -> tuple[Floats, Floats]:
        inputs = np.zeros((1, len(self.input_names)))
        terms = change.matrices(self._points(np.array([self._start]), state[None], inputs))[0]
        return terms[:, 0], _finite(terms[:, 1 : len(state) + 1]) @ jacobian

    def _at_rest(self, rest: RestFinder, state: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Without a steady state the result is NaN, so that a solver can try other values."""
        unstated = np.eye(len(state))[:, self._unstated] * self.sizes[self._unstated]
        found, changes, is_moving = rest(state, np.hstack([jacobian, unstated]), self.sizes)
        jacobian, effects = np.split(changes, [len(self._unknown)], axis=1)
        allowed = _NEGLIGIBLE_EFFECT * np.maximum(self.sizes, np.abs(found))
        is_needed = ~(np.abs(effects) <= allowed[:, None]).all(axis=0)
        names, self._rest_error = self._compiled.names, None
        if is_needed.any():
            needed = [names[place] for place in np.compress(is_needed, self._unstated)]
            self._rest_error = ValueError(
                f"The steady state depends on the initial value of {listing(needed)}, as by a "
                "conserved total. Give the model one: model.with_values(initial=...)."
            )
        elif is_moving.any():
            self._rest_error = no_rest_error([names[place] for place in np.flatnonzero(is_moving)])
        return (found * np.nan, np.zeros_like(jacobian)) if self._rest_error else (found, jacobian)

    def advance(self, state: Floats, times: Floats, knots: Floats, inputs: Floats) -> Trajectory:
        request = Trajectory(times, state[None], knots, inputs)
        switches = _inside(self._switches, times)
        mesh = np.union1d(times, switches)
        if len(refinement := _inside(self._refinement, times)):
            mesh = np.union1d(mesh, self._snapped(refinement, mesh))
        stages = stage_times(mesh)
        # Without unknown inputs or values there is nothing to linearise, so no stage is needed.
        wanted = stages if len(inputs) or self._unknown else stages[:, -1:]
        waveforms = [*(Waveform.through(knots, row) for row in inputs), *self._known]
        breaks = np.union1d(knots, _inside(self._breaks, times))

        starts = np.full((len(mesh), len(state)), np.nan)
        at_stages = np.full((*wanted.shape, len(state)), np.nan)
        starts[0] = state
        is_restarted = self._restarts(mesh)
        restarting = np.flatnonzero(is_restarted.any(axis=1))
        bounds = np.unique([0, *np.searchsorted(mesh, switches), *restarting, len(mesh) - 1])
        for first, last in pairwise(bounds):
            starts[first, is_restarted[first]] = 0
            stops = np.append(mesh[first], wanted[first:last])
            found = self._integrate(starts[first], stops, waveforms, breaks)
            at_stages[first:last] = found.reshape(last - first, -1, len(state))
            starts[first + 1 : last + 1] = at_stages[first:last, -1]
            if np.isnan(starts[last]).any():
                break
            starts[last] = self._after_events(request, mesh[last], starts[last])[0]
        before_restarts = np.where(self._is_total, np.vstack([state, at_stages[:, -1]]), starts)
        states = before_restarts[np.searchsorted(mesh, times)]
        reached = max(1, int(np.logical_and.accumulate(np.isfinite(states).all(axis=1)).sum()))
        steps = _Steps(mesh, starts, at_stages)
        return Trajectory(times[:reached], states[:reached], knots, inputs, steps)

    def _restarts(self, mesh: Floats) -> NDArray[np.bool_]:
        """Say for each step which of the states start it at 0."""
        table = np.zeros((len(mesh) - 1, len(self.sizes)), bool)
        table[:, self._is_total] = restarts(self._totals, mesh, self._span)
        return table

    def _integrate(
        self, state: Floats, stops: Floats, waveforms: list[Waveform], breaks: Floats
    ) -> Floats:
        """Return the states at ``stops[1:]``, NaN where not reached. No break is stepped over."""
        times = np.union1d(stops, self._snapped(_inside(breaks, stops), stops))
        middles = (times[:-1] + times[1:]) / 2
        origins = breaks[np.searchsorted(breaks, middles, side="right") - 1]
        parabolas = np.reshape(
            [wave.expanded(origins, middles) for wave in waveforms], (-1, 3, len(middles))
        )
        controls = np.column_stack([origins, *parabolas.transpose(1, 2, 0)])
        states = np.full((len(middles), len(state)), np.nan)
        if np.isfinite(state).all() and np.isfinite(controls).all():
            found = self._integrator.run(state, times, controls, self.sizes)
            states[: len(found)] = found
        return states[np.searchsorted(times, stops[1:]) - 1]

    def _after_events(self, along: Trajectory, time: float, state: Floats) -> tuple[Floats, Floats]:
        """Return the state after the events of a time, and its Jacobian by state and inputs."""
        size, times = len(state), np.array([time])
        jacobian = np.eye(size, size + len(self.input_names))
        for jump in self._jumps.get(time, ()):
            point = self._points(times, state[None], along.inputs_at(times))
            terms = self._compiled.jump_terms(jump).matrices(point)[0]
            state, jacobian = terms[:, 0], _finite(terms[:, 1 : size + 1]) @ jacobian
            jacobian[:, size:] += _finite(terms[:, size + 1 :])
        return state + self._doses.get(time, 0), jacobian

    def outputs(self, trajectory: Trajectory) -> Floats:
        return self._compiled.outputs(self._points_of(trajectory))

    def nominal_inputs(self, trajectory: Trajectory) -> Floats:
        return self._compiled.nominal_inputs(self._points_of(trajectory))

    def rates(self, points: Trajectory) -> Floats:
        return self._compiled.rate_values(self._points_of(points))

    def jacobians(self, trajectory: Trajectory, rows: NDArray[np.intp]) -> tuple[Floats, ...]:
        points, size = self._points_of(trajectory)[rows], len(self.sizes)
        rates = _finite(self._compiled.rate_terms.matrices(points))
        sensors = _finite(self._compiled.sensor_terms.matrices(points))
        parts = (slice(1, size + 1), slice(size + 1, None))
        return tuple(terms[..., part] for terms in (rates, sensors) for part in parts)

    def require_defined(self, start: Trajectory) -> None:
        if self._rest_error:
            raise self._rest_error
        for name, value in zip(self._compiled.names, start.states[0], strict=True):
            if not np.isfinite(value):
                raise ValueError(f"{name!r} has no value at the start. Give it one.")
        names, values = self._compiled.names, self.rates(start)[0]
        if not np.isfinite(values).all():
            raise ValueError(
                f"The formula of {names[np.argmin(np.isfinite(values))]!r} has no finite value at "
                "the initial state. Look for a division by zero, or a root or logarithm out of "
                "its domain."
            )

    def sticking(self, trajectory: Trajectory) -> dict[str, float]:
        shares = sliding_shares(self._compiled, self._points_of(trajectory))
        return {str(switch): share for switch, share in shares.items() if share}

    def domain_fault(self, trajectory: Trajectory) -> str | None:
        formulas, function = self._compiled.radicands
        values = function(self._points_of(trajectory))
        is_negative = values < -_CLEARLY_NEGATIVE * np.abs(values).max(axis=0)
        if not is_negative.any():
            return None
        row, place = np.argwhere(is_negative)[0]
        return (
            f"{formulas[place]} is negative at time {trajectory.times[row]:g}, but the equations "
            "take a root or fractional power of it. That power is taken as 0 there."
        )

    def discretise(self, trajectory: Trajectory) -> Discretisation:
        mesh, maps = self._chained_steps(trajectory)
        transitions = maps[np.searchsorted(mesh, trajectory.knots[1:]) - 1]
        terms = _finite(self._compiled.sensor_terms.matrices(self._points_of(trajectory)))
        return Discretisation(
            transitions, np.arange(len(transitions), dtype=np.int32), terms[..., 1:]
        )

    def _chained_steps(self, trajectory: Trajectory) -> tuple[Floats, Floats]:
        """Return the mesh, and the sensitivity from the last knot to the end of each step."""
        steps, maps = self._accurate_steps(trajectory)
        mesh, size, knots = steps.mesh, len(self.sizes), trajectory.knots
        intervals, shares = knot_intervals(knots, mesh[1:])
        ends = [
            self._points(times, states, trajectory.inputs_at(times))
            for times, states in ((mesh[:-1], steps.starts[:-1]), (mesh[1:], steps.stages[:, -1]))
        ]
        for step, saltation in crossings(self._compiled, *ends):
            maps[step] = saltation @ maps[step]
        for time in self._jumps.keys() & set(mesh[1:].tolist()):
            step = int(np.searchsorted(mesh, time)) - 1
            jump = self._after_events(trajectory, time, steps.stages[step, -1])[1]
            by_state, by_input = jump[:, :size], jump[:, size:]
            maps[step] = sensor_sensitivities(by_state, by_input, maps[[step]], shares[[step]])[0]
        maps[..., :size] *= ~self._restarts(mesh)[:, None]
        # Chain the steps within each interval, for all intervals at once.
        ranks = np.arange(len(maps)) - np.searchsorted(intervals, intervals)
        order = np.argsort(ranks, kind="stable")
        for later in np.split(order, np.flatnonzero(np.diff(ranks[order])) + 1)[1:]:
            chained = maps[later, :, :size] @ maps[later - 1]
            chained[..., size:] += maps[later, :, size:]
            maps[later] = chained
        return mesh, maps

    def _accurate_steps(self, trajectory: Trajectory) -> tuple[_Steps, Floats]:
        """Cut the steps that are too long, integrate again, and keep the finer mesh for later."""
        steps: _Steps = trajectory.detail
        maps, excess = self._step_maps(trajectory, steps, np.arange(len(steps.stages)))
        for _ in range(_MOST_REFINEMENTS):
            is_coarse = (excess > 1) & (np.diff(steps.mesh) > _SHORTEST_STEP * self._span)
            if not is_coarse.any() or len(self._refinement) > _MOST_ADDED_STEPS:
                break
            pieces = np.where(is_coarse, np.clip(np.ceil(1.3 * excess**0.25), 2, 5), 1).astype(int)
            mesh = subdivided(steps.mesh, pieces)
            earlier = self._refinement
            self._refinement = np.union1d(earlier, np.setdiff1d(mesh, steps.mesh))
            again = self.advance(
                trajectory.states[0], trajectory.times, trajectory.knots, trajectory.inputs
            )
            if not again.is_complete:
                self._refinement = earlier
                break
            parents = np.searchsorted(steps.mesh, again.detail.mesh[1:]) - 1
            is_new = np.diff(again.detail.mesh) != np.diff(steps.mesh)[parents]
            steps, maps, excess = again.detail, maps[parents], excess[parents]
            maps[is_new], excess[is_new] = self._step_maps(again, steps, np.flatnonzero(is_new))
        return steps, maps

    def _step_maps(
        self, along: Trajectory, steps: _Steps, chosen: NDArray[np.intp]
    ) -> tuple[Floats, Floats]:
        """Return some steps' sensitivities, and by what factor each exceeds the error allowed."""
        size, count = len(self.sizes), len(self.input_names)
        sizes = np.maximum(self.sizes, np.abs(steps.starts).max(axis=0))
        units = np.concatenate([[1], sizes, np.ones(count)])
        maps, excess = np.empty((len(chosen), size, size + 2 * count)), np.empty(len(chosen))
        lengths, all_times = np.diff(steps.mesh), stage_times(steps.mesh)
        # The last stage must see the formulas that held before a switch at the step's end.
        all_times[:, -1] -= np.minimum(SAME_TIME * self._span, lengths / 4)
        batch = max(1, _BATCH_ENTRIES // (STAGES * size) ** 2)
        for first in range(0, len(chosen), batch):
            checkpoint()
            part = slice(first, first + batch)
            rows = chosen[part]
            times, states = all_times[rows].ravel(), steps.stages[rows]
            points = self._points(times, states.reshape(-1, size), along.inputs_at(times))
            terms = _finite(self._compiled.rate_terms.matrices(points)) * (units / sizes[:, None])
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
                eigenvalues = np.linalg.eigvals(_finite(sampled)).astype(complex)
                modes = mode_errors(lengths[rows], eigenvalues)
            maps[part], errors = found
            allowed = _STEP_ERROR * (np.abs(states).max(axis=1) / sizes + _FLOOR)
            excess[part] = np.maximum((np.abs(errors) / allowed).max(axis=1), modes / _MODE_ERROR)
        maps *= sizes[:, None]
        maps[..., :size] /= sizes
        return maps, excess

    def _points_of(self, trajectory: Trajectory) -> Floats:
        times = trajectory.times
        return self._points(times, trajectory.states, trajectory.inputs_at(times))

    def _points(self, times: Floats, states: Floats, inputs: Floats) -> Floats:
        inputs = np.column_stack([inputs, *(wave(times) for wave in self._known)])
        return self._compiled.points(times, states, inputs, self.sizes)


def _exact_steps(compiled: CompiledModel, span: float) -> ExactSteps | None:
    """CVODES starts anew at each knot of an input, which takes a hundred times as long."""
    if len(compiled.names) > _MOST_EXACT_STATES or not (
        matrices := compiled.constant_coefficients()
    ):
        return None
    is_mild = np.abs(np.diagonal(matrices[0])).max() * span < _MOST_EXACT_STIFFNESS
    return ExactSteps(*matrices) if is_mild and np.isfinite(np.hstack(matrices)).all() else None


def _just_after(time: float, times: Floats) -> float:
    """Return a moment that is later than `time`, but far closer to it than the next sample."""
    following = np.searchsorted(times, time, side="right")
    gap = times[following] - time if following < len(times) else np.ptp(times)
    return float(time + max(_JUST_AFTER * gap, 64 * np.spacing(abs(time))))


def _inside(times: Floats, span: Floats) -> Floats:
    """Return those of the increasing times that lie strictly within a span."""
    return times[np.searchsorted(times, span[0], side="right") : np.searchsorted(times, span[-1])]


def _finite(derivatives: Floats) -> Floats:
    """A derivative without a value, such as that of a logarithm at 0, counts as 0."""
    return np.where(np.isfinite(derivatives), derivatives, 0.0)
