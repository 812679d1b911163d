"""The nominal solution, which is the model's course without inputs, and how far it is usable."""

import numpy as np

from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem, Stretch
from nx_invertibility.models.simulation.experiment import nominal_trajectory

# A solution has run away once a sensor exceeds its largest measurement by this factor.
RUNAWAY = 30
# The absolute tolerance is multiplied by the first number if that changes a prediction by the
# second, in standard deviations of the noise.
TIGHTER, _INTEGRATION_ERROR = 1e-10, 0.5


def nominal_solution(problem: Problem) -> Iterate:
    """Integrate the model with all channels at zero, or as near to zero as their bounds allow."""
    values = problem.within_limits(np.zeros((problem.starts[-1], problem.channels)))
    stretches = []
    for number, (run, dynamics) in enumerate(zip(problem.runs, problem.dynamics, strict=True)):
        first, end = problem.starts[number : number + 2]
        constants = problem.constants(number, values[first])[problem.model_unknowns]
        inputs = problem.mixing @ values[first:end].T
        trajectory = nominal_trajectory(dynamics, constants, run.grid, run.grid, inputs)
        stretches.append(Stretch(number, int(first), trajectory))
        if not trajectory.is_complete:
            break
    return problem.iterate(values, stretches)


def accurate_nominal_solution(problem: Problem, noise: Noise | None) -> Iterate:
    """Return the nominal solution, with a tighter tolerance if that changes the predictions.

    A state may fall almost to zero and grow again. The integrator's error would then be taken for
    an error of the model.
    """
    nominal = nominal_solution(problem)
    for run, _, trajectory in nominal.stretches if problem.nonnegative else ():
        state = problem.dynamics[run].model_states(trajectory.states[0])
        if state.min() < -1e-12 * np.abs(state).max():
            raise ValueError(
                f"{problem.names.label(problem.names.states[int(state.argmin())])} starts at "
                f"{state.min():g}, so the states cannot be kept nonnegative. Correct initial, or "
                "drop that option."
            )
    if noise is None or problem.is_affine:
        return nominal
    states = np.abs(problem.model_states(nominal))
    has_fallen = states < 1e-7 * np.maximum.accumulate(states, axis=0)
    if not has_fallen.any():
        return nominal
    usual = [dynamics.sizes for dynamics in problem.dynamics]
    for dynamics in problem.dynamics:
        dynamics.sizes = dynamics.sizes * TIGHTER
    precise = problem.integrate(np.zeros((problem.starts[-1], problem.channels)))
    if problem.is_complete(precise) and not (
        problem.is_complete(nominal)
        and np.abs(noise.residuals(precise.predicted) - noise.residuals(nominal.predicted)).max()
        < _INTEGRATION_ERROR
    ):
        return precise
    for dynamics, sizes in zip(problem.dynamics, usual, strict=True):
        dynamics.sizes = sizes
    return nominal


def knots_before_runaway(problem: Problem, iterate: Iterate) -> int:
    """Count the knots before the sensors grow far beyond the data, as in an unstable model."""
    observations, magnitudes = problem.observations, np.abs(iterate.predicted)
    sensors = observations.sensors[: len(magnitudes)]
    peaks = observations.largest(
        np.abs(observations.values) + np.nan_to_num(observations.deviations)
    )
    firsts = np.unique(sensors, return_index=True)
    peaks[firsts[0]] = np.fmax(peaks[firsts[0]], magnitudes[firsts[1]])
    has_run_away = ~(magnitudes <= RUNAWAY * peaks[sensors]) & np.isfinite(
        observations.values[: len(sensors)]
    )
    return (
        int(observations.knots[has_run_away.argmax()])
        if has_run_away.any()
        else len(iterate.values)
    )


def truncate_iterate(problem: Problem, iterate: Iterate, knots: int) -> Iterate:
    """Keep at most the first `knots` knots, and only as many as can be integrated."""
    stretches = [one for one in iterate.stretches if one.first < knots - 1]
    if not stretches or len(stretches[-1].trajectory.times) < 2:
        raise NotConvergedError.after(iterate)
    last = stretches[-1]
    end = min(knots, last.last + 1)
    if end <= last.last or not last.trajectory.is_complete:
        values = iterate.values[last.first : end]
        stretches[-1] = problem.stretch(last.first, values, last.trajectory.states[0])
        if not stretches[-1].trajectory.is_complete:
            return truncate_iterate(problem, problem.iterate(iterate.values, stretches), end - 1)
        return problem.iterate(iterate.values, stretches)
    return (
        iterate
        if len(stretches) == len(iterate.stretches)
        else problem.iterate(iterate.values, stretches)
    )
