"""Differential equations, integrated from one switch or event to the next."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import SAME_TIME, Floats
from nx_invertibility.models.ode import OdeModel
from nx_invertibility.models.simulation.dynamics import (
    NO_INPUTS,
    Accuracy,
    Discretisation,
    Dynamics,
    RunSettings,
    SharedEquations,
    Trajectory,
    restarts,
    snapped,
)
from nx_invertibility.models.simulation.events.timeline import Jump
from nx_invertibility.models.simulation.ode.discretisation import Steps, discretise
from nx_invertibility.models.simulation.ode.equations import Equations
from nx_invertibility.models.simulation.ode.functions import finite
from nx_invertibility.models.simulation.ode.initial_state import InitialState, typical_sizes
from nx_invertibility.models.simulation.ode.saltation import sliding_shares
from nx_invertibility.models.simulation.ode.variational import stage_times
from nx_invertibility.models.simulation.waveforms import Waveform

_JUST_AFTER = 10 * SAME_TIME
_CLEARLY_NEGATIVE = 1e-4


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
        shared: SharedEquations,
    ) -> None:
        equations = Equations(model, inputs, sensors, unknown, settings, times, accuracy, shared)
        compiled, events, self._totals = equations.compiled, equations.events, settings.totals
        self._equations, self.compiled = equations, compiled
        self._start, self.span = times[0], float(np.ptp(times))
        self._known, self._is_fitted = list(settings.known.values()), bool(inputs or unknown)
        self._snapped = partial(snapped, span=self.span)
        self.jumps: dict[float, list[Jump]] = {}
        jump_times = self._snapped(np.array([jump.time for jump in events.jumps]), times)
        for time, jump in zip(jump_times.tolist(), events.jumps, strict=True):
            # A sample at that very time must not see the jump of a strict trigger such as t > 5.
            due = _just_after(time, times) if jump.is_just_after else time
            self.jumps.setdefault(due, []).append(jump)
        doses = settings.doses._replace(times=self._snapped(settings.doses.times, times))
        dose_times, amounts = doses.by_time(doses.positions, len(compiled.names))
        self._doses = dict(zip(dose_times.tolist(), amounts, strict=True))
        jump_times = np.array([*self.jumps, *self._doses])
        switches = np.concatenate([events.switches, *(wave.jumps for wave in self._known)])
        fixed = np.union1d(times, jump_times)
        self._switches = np.union1d(jump_times, self._snapped(switches, fixed))
        self._breaks = np.unique(np.concatenate([[], *(wave.breaks for wave in self._known)]))

        first_jumps = self.jumps.get(self._start, [])
        self._initial = InitialState(
            model, equations, inputs, unknown, settings, self._start, first_jumps, accuracy, shared
        )
        self.state_names, self.input_names = model.states, tuple(inputs)
        self.sensor_names, self.output_names = tuple(sensors), compiled.output_names
        self.acts_on = compiled.acts_on
        self.is_affine = compiled.is_affine and self._initial.is_affine and not events.jumps
        self.sizes = typical_sizes(np.abs([self._initial.values, *amounts]).max(axis=0))
        self._is_total = np.arange(len(self.sizes)) >= len(self.sizes) - len(self._totals)
        self.sizes[self._is_total] *= [self.span / max(len(at), 1) for at in self._totals.values()]

    def model_states(self, states: Floats) -> Floats:
        return states[..., : len(self.state_names)]

    def initial_state(self, unknowns: Floats, inputs: Floats = NO_INPUTS) -> tuple[Floats, Floats]:
        all_inputs = np.zeros(len(self.input_names))
        all_inputs[: len(inputs)] = inputs
        state, jacobian = self._initial(unknowns, all_inputs)
        return state + self._doses.get(self._start, 0), jacobian[:, : len(unknowns) + len(inputs)]

    def advance(self, state: Floats, times: Floats, knots: Floats, inputs: Floats) -> Trajectory:
        request = Trajectory(times, state[None], knots, inputs)
        switches = _inside(self._switches, times)
        mesh = np.union1d(times, switches)
        if len(refinement := _inside(self.refinement, times)):
            mesh = np.union1d(mesh, self._snapped(refinement, mesh))
        stages = stage_times(mesh)
        # Without unknown inputs or values there is nothing to linearise, so no stage is needed.
        wanted = stages if self._is_fitted else stages[:, -1:]
        waveforms = [*(Waveform.through(knots, row) for row in inputs), *self._known]
        breaks = np.union1d(knots, _inside(self._breaks, times))

        starts = np.full((len(mesh), len(state)), np.nan)
        at_stages = np.full((*wanted.shape, len(state)), np.nan)
        starts[0] = state
        is_restarted = self.restarts(mesh)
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
            starts[last] = self.after_events(request, mesh[last], starts[last])[0]
        before_restarts = np.where(self._is_total, np.vstack([state, at_stages[:, -1]]), starts)
        states = before_restarts[np.searchsorted(mesh, times)]
        reached = max(1, int(np.logical_and.accumulate(np.isfinite(states).all(axis=1)).sum()))
        steps = Steps(mesh, starts, at_stages)
        return Trajectory(times[:reached], states[:reached], knots, inputs, steps)

    def restarts(self, mesh: Floats) -> NDArray[np.bool_]:
        """Say for each step which of the states start it at 0."""
        table = np.zeros((len(mesh) - 1, len(self.sizes)), bool)
        table[:, self._is_total] = restarts(self._totals, mesh, self.span)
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
        if self.compiled.is_autonomous:
            # CVODES starts anew wherever a control changes, and a constant input needs no origin.
            origins = np.where(parabolas[:, 1:].any(axis=(0, 1)), origins, 0)
        controls = np.column_stack([origins, *parabolas.transpose(1, 2, 0)])
        states = np.full((len(middles), len(state)), np.nan)
        if np.isfinite(state).all() and np.isfinite(controls).all():
            found = self._equations.integrate(state, times, controls, self.sizes)
            states[: len(found)] = found
        return states[np.searchsorted(times, stops[1:]) - 1]

    def after_events(self, along: Trajectory, time: float, state: Floats) -> tuple[Floats, Floats]:
        """Return the state after the events of a time, and its Jacobian by state and inputs."""
        size, times = len(state), np.array([time])
        jacobian = np.eye(size, size + len(self.input_names))
        for jump in self.jumps.get(time, ()):
            point = self.points(times, state[None], along.inputs_at(times))
            terms = self.compiled.assignment_terms(jump.assignments).matrices(point)[0]
            state, jacobian = terms[:, 0], finite(terms[:, 1 : size + 1]) @ jacobian
            jacobian[:, size:] += finite(terms[:, size + 1 :])
        return state + self._doses.get(time, 0), jacobian

    def outputs(self, trajectory: Trajectory) -> Floats:
        return self.compiled.outputs(self.points_of(trajectory))

    def nominal_inputs(self, trajectory: Trajectory) -> Floats:
        return self.compiled.nominal_inputs(self.points_of(trajectory))

    def rates(self, points: Trajectory) -> Floats:
        return self.compiled.rate_values(self.points_of(points))

    def jacobians(self, trajectory: Trajectory, rows: NDArray[np.intp]) -> tuple[Floats, ...]:
        points, size = self.points_of(trajectory)[rows], len(self.sizes)
        rates = finite(self.compiled.rate_terms.matrices(points))
        sensors = finite(self.compiled.sensor_terms.matrices(points))
        parts = (slice(1, size + 1), slice(size + 1, None))
        return tuple(terms[..., part] for terms in (rates, sensors) for part in parts)

    def require_defined(self, start: Trajectory) -> None:
        if self._initial.error:
            raise self._initial.error
        for name, value in zip(self.compiled.names, start.states[0], strict=True):
            if not np.isfinite(value):
                raise ValueError(f"{name!r} has no value at the start. Give it one.")
        names, values = self.compiled.names, self.rates(start)[0]
        if not np.isfinite(values).all():
            raise ValueError(
                f"The formula of {names[np.argmin(np.isfinite(values))]!r} has no finite value at "
                "the initial state. Look for a division by zero, or a root or logarithm out of "
                "its domain."
            )

    def sticking(self, trajectory: Trajectory) -> dict[str, float]:
        shares = sliding_shares(self.compiled, self.points_of(trajectory))
        return {str(switch): share for switch, share in shares.items() if share}

    def domain_fault(self, trajectory: Trajectory) -> str | None:
        formulas, function = self.compiled.radicands
        values = function(self.points_of(trajectory))
        is_negative = values < -_CLEARLY_NEGATIVE * np.abs(values).max(axis=0)
        if not is_negative.any():
            return None
        row, place = np.argwhere(is_negative)[0]
        return (
            f"{formulas[place]} is negative at time {trajectory.times[row]:g}, but the equations "
            "take a root or fractional power of it. That power is taken as 0 there."
        )

    def discretise(self, trajectory: Trajectory) -> Discretisation:
        if trajectory.detail.stages.shape[1] == 1:
            # A fit of a sensor's offset or gain alone needs the stages too.
            self._is_fitted, own = True, trajectory
            trajectory = self.advance(own.states[0], own.times, own.knots, own.inputs)
        return discretise(self, trajectory)

    def points_of(self, trajectory: Trajectory) -> Floats:
        times = trajectory.times
        return self.points(times, trajectory.states, trajectory.inputs_at(times))

    def points(self, times: Floats, states: Floats, inputs: Floats) -> Floats:
        return self._equations.points(times, states, inputs, self.sizes)


def _just_after(time: float, times: Floats) -> float:
    """Return a moment that is later than `time`, but far closer to it than the next sample."""
    following = np.searchsorted(times, time, side="right")
    gap = times[following] - time if following < len(times) else np.ptp(times)
    return float(time + max(_JUST_AFTER * gap, 64 * np.spacing(abs(time))))


def _inside(times: Floats, span: Floats) -> Floats:
    """Return those of the increasing times that lie strictly within a span."""
    return times[np.searchsorted(times, span[0], side="right") : np.searchsorted(times, span[-1])]
