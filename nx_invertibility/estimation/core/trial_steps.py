"""Trying a step of the linearised problem on the full equations, for all runs or run by run."""

from itertools import chain, groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.smoothing.smoother import Posterior
from nx_invertibility.estimation.problem import Iterate, Problem, Stretch

# A step below this `step_length` changes nothing that the data could show.
NEGLIGIBLE_LENGTH = 1e-2
# A step is accepted if nonlinearity costs at most this share of its predicted gain.
_MAX_LOST = 0.8
_SHARES_OF_A_STEP = 1, 1 / 3, 1 / 10, 1 / 30


def step_length(step: Posterior) -> float:
    """Return the chi-square of the change that a step makes in the predictions."""
    change = (step.predicted - step.linear.iterate.predicted) * step.weights / step.inflation
    return float(change @ change)


def real_residuals(step: Posterior, iterate: Iterate) -> Floats:
    """Return an iterate's standardised residuals, less the step's correlated noise."""
    return step.hyper.noise.residuals(iterate.predicted + step.correlated_noise)


class Trial(NamedTuple):
    """The solution under a `step`. It may stop short if the step is not accepted."""

    step: Posterior
    iterate: Iterate
    is_accepted: bool


def try_step(step: Posterior, further_gain: float = 0) -> Trial:
    """Integrate under the step's values, and accept the result if it lowers the objective.

    In the linearised model the objective falls by at least the step's length plus `further_gain`,
    which is twice the damping term. The step is accepted if the real residuals do not undo most of
    that.
    """
    linear, problem, shocks = step.linear, step.linear.problem, step.mean.shocks
    if linear.is_unstable:
        trial, shocks = _integrate_with_feedback(step)
    else:
        trial = problem.integrate(step.mean.channels)
    if len(trial.values) < len(step.mean.channels):
        return Trial(step, trial, False)
    residuals = real_residuals(step, trial)
    loss = (residuals @ residuals - step.residuals @ step.residuals) / step.inflation**2
    loss += np.sum(shocks**2) - np.sum(step.mean.shocks**2)
    allowed = _MAX_LOST * (step_length(step) + further_gain) + NEGLIGIBLE_LENGTH / 10
    return Trial(step, trial, bool(loss <= allowed))


def _integrate_with_feedback(step: Posterior) -> tuple[Iterate, Floats]:
    """Steer an unstable model back to its predicted course at each cut.

    Return the iterate and the priors' corrected shocks.
    """
    linear, problem, sweep = step.linear, step.linear.problem, step.sweep()
    values, shocks = problem.within_limits(step.mean.channels).copy(), step.mean.shocks.copy()
    cuts, error = linear.cuts, np.zeros(linear.order + shocks.shape[1])
    stretches: list[Stretch] = []
    for place, (first, last) in enumerate(cuts):
        state = None
        if first in problem.starts:
            error[:] = 0
        else:
            state = stretches[-1].trajectory.states[-1]
            error[: len(state)] = (
                state - _state_at(linear.iterate, first) - step.mean.states[first, : len(state)]
            )
            # The feedback looks two stretches ahead; later data would add little.
            ahead = min(
                cuts[min(place + 2, len(cuts) - 1)][1], problem.starts[stretches[-1].run + 1] - 1
            )
            errors, changes, shock_changes = (
                one[: last - first] for one in sweep.feedback(first, ahead, error)
            )
            error, later = errors[-1].copy(), slice(first + 1, last + 1)
            values[later] = problem.within_limits(values[later] + changes, first + 1)
            shocks[later] += shock_changes
        stretches.append(problem.stretch(first, values[first : last + 1], state))
        if not stretches[-1].trajectory.is_complete:
            break
    return problem.iterate(values, stretches), shocks


def has_independent_runs(step: Posterior) -> bool:
    """Say whether the objective is a sum over several runs, which each integrate in one go."""
    linear, problem = step.linear, step.linear.problem
    return (
        len(problem.courses) > 1
        and problem.is_complete(linear.iterate)
        and not linear.is_unstable
        and all(unknown.kind == "state" for unknown in problem.unknowns)
        and all(prior.channel < problem.channels for prior in step.hyper.priors)
    )


def search_each_run(failed: Trial) -> Iterate | None:
    """Let each run take its own share of a failed step, so that one hard run holds back no other.

    In the linearised model, the share s gains at least ``s * (2 - s)`` times the run's length.
    """
    step, tried = failed.step, {one.run: one for one in failed.iterate.stretches}
    start, problem, noise = step.linear.iterate, step.linear.problem, step.hyper.noise
    runs = problem.run_numbers[step.linear.knots]
    before, change = noise.residuals(start.predicted), step.mean.sensors * step.weights
    lengths = np.bincount(runs, change**2, len(problem.runs))
    values, gain = start.values.copy(), 0.0
    stretches = {run: list(own) for run, own in groupby(start.stretches, attrgetter("run"))}
    pending = np.flatnonzero(lengths > NEGLIGIBLE_LENGTH * step.inflation**2).tolist()
    for share in _SHARES_OF_A_STEP:
        if not pending:
            break
        moved = problem.within_limits(start.values + share * (step.mean.channels - start.values))
        knots = {run: slice(*problem.starts[run : run + 2]) for run in pending}
        found = [tried[run] for run in pending if share == 1 and run in tried]
        untried = sorted(knots.keys() - {one.run for one in found})
        tasks = [(run, (int(knots[run].start), moved[knots[run]])) for run in untried]
        found += problem.for_each(Problem.stretch, tasks) if tasks else []
        found = [one for one in found if one.trajectory.is_complete]
        trial = stretches | {one.run: [one] for one in found}
        after = noise.residuals(problem.iterate(moved, [*chain(*trial.values())]).predicted)
        losses = np.bincount(runs, after**2 - (before - share * change) ** 2, len(problem.runs))
        for stretch in found:
            if losses[run := stretch.run] <= _MAX_LOST * share * (2 - share) * lengths[run]:
                stretches[run], values[knots[run]] = [stretch], moved[knots[run]]
                gain += share * (2 - share) * lengths[run]
                pending.remove(run)
    if gain < _SHARES_OF_A_STEP[-1] * lengths.sum() or not gain:
        return None
    return problem.iterate(values, [*chain(*stretches.values())])


def _state_at(iterate: Iterate, knot: int) -> Floats:
    _, first, trajectory = next(one for one in iterate.stretches if one.last >= knot)
    return np.asarray(trajectory.states[knot - first])
