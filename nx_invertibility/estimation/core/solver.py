"""Levenberg–Marquardt steps from one trajectory to an optimum.

Every iterate solves the equations. While the misfit is large the noise is inflated, so that the
first steps are smooth and short. A step that fails is kept from emptying any amount, and then
damped. An unstable model is integrated with the smoother's feedback, as in the iterative linear
quadratic regulator.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.bounds import Floors, bounded, channel_pulls, free_values
from nx_invertibility.estimation.core.hyperparameters import MOST_ROUNDS, TOLERANCE, Tuned, tune
from nx_invertibility.estimation.core.linearisation import Linearisation, linearise
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.positivity import amounts
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.monitor import report_progress
from nx_invertibility.estimation.problem import Iterate, Problem, Stretch

CONVERGED, ACCEPTABLE = "Solve_Succeeded", "Solved_To_Acceptable_Level"

MOST_STEPS = 40
# The noise is inflated to this share of the present misfit.
_INFLATED_SHARE = 1 / 3
# The inflation sinks anyway once a step leaves this share of the misfit.
_PROGRESS = 0.8
# The length of a step is the chi-square of the change that it makes in the fit.
_NO_LENGTH, _SHORT, _NEAR = 1e-2, 0.3, 5
# What the linearisation misses may eat this share of a step's gain.
_MOST_LOST = 0.8
_DAMPING_FACTOR, _LEAST_DAMPING, _MOST_DAMPINGS = 8, 0.3, 6
_MOST_SHORT_STEPS = 3
# An amount may lose this share of its value in a guarded step.
_MOST_EMPTIED = 0.7
# An amount may sink this share of its size below zero for free; the loss for more is bounded.
_NEGATIVE_SHARE, MOST_NEGATIVITY = 0.02, 5
# Within one step of a nonlinear fit, weights and hyperparameters take turns so often.
_ROUNDS_IN_A_STEP = 4


@dataclass(frozen=True)
class Fit:
    """An iterate with the last linear step: `tuned` without bounds, and `posterior` within them.

    `status` is None where that is no optimum. `aim` is the misfit that the whole step predicts.
    """

    iterate: Iterate
    tuned: Tuned
    posterior: Posterior
    status: str | None
    aim: float

    @property
    def problem(self) -> Problem:
        return self.posterior.linear.problem

    @property
    def hyper(self) -> Hyperparameters:
        return self.posterior.hyper

    @cached_property
    def residuals(self) -> Floats:
        """The data less the model and any correlated noise, over the white noise."""
        return _residuals(self.posterior, self.iterate)

    @property
    def misfit(self) -> float:
        """The root mean square of the residuals over the noise."""
        squares = self.residuals @ self.residuals + self.posterior.noise_energy()
        return float(np.sqrt(squares / self.hyper.noise.count(len(self.residuals))))

    @cached_property
    def log_evidence(self) -> float:
        """Laplace's approximation, less what bounds or a short descent leave undone."""
        reached = self.residuals @ self.residuals + self.posterior.energies().sum()
        free = self.tuned.posterior
        promised = free.residuals @ free.residuals / free.inflation**2 + free.energies().sum()
        evidence = self.tuned.log_evidence - max(reached - promised, 0) / 2
        return float(evidence) if np.isfinite(evidence) else -np.inf


def state_floors(linear: Linearisation, sizes: Sizes) -> Floors | None:
    """Return the floors that keep the states nonnegative, if that is asked for."""
    problem = linear.problem
    if not (problem.nonnegative and linear.order):
        return None
    return Floors(-problem.model_states(linear.iterate), sizes.states)


class Solver:
    """Takes the steps for one problem. `setbacks` counts the long ones that had to be shortened."""

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self.problem, self.sizes = problem, sizes
        self._damping, self.setbacks = 0.0, 0
        self._amounts: NDArray[np.bool_] | None = None

    def descend(
        self,
        iterate: Iterate,
        hyper: Hyperparameters,
        *,
        steps: int = MOST_STEPS,
        is_near: bool = False,
        is_rough: bool = False,
        scans: bool = True,
        patience: int = MOST_STEPS,
    ) -> Fit:
        """Find an optimum over the knots that the iterate reaches.

        From a start that `is_near`, the noise is not inflated. A descent that `is_rough` ends as
        soon as it comes near. One that `scans` chooses the time scales in its first step, and
        anew once the noise is no longer inflated. It gives up after `patience` damped steps in a
        row that gain little, though the linearisation promises much.
        """
        is_linear = self.problem.is_affine and hyper.noise.knees is None
        ceiling, self._damping, short_steps = 1 if is_linear or is_near else np.inf, 0.0, 0
        scanned_at, stalls = np.inf if scans else 1, 0
        for _ in range(steps):
            misfit, until = (
                hyper.noise.misfit(iterate.predicted),
                self.problem.times[len(iterate.values) - 1],
            )
            report_progress(f"misfit {misfit:.3g} up to time {until:g}")
            inflation = max(min(_INFLATED_SHARE * misfit, ceiling), 1)
            linear = self.linearise(iterate)
            floors, scan = state_floors(linear, self.sizes), None
            if scanned_at == np.inf or (inflation == 1 and scanned_at > 1):
                scanned_at, scan = inflation, self.sizes
            rounds = MOST_ROUNDS if is_linear else _ROUNDS_IN_A_STEP
            tuned = tune(linear, hyper, inflation, floors=floors, scan=scan, rounds=rounds)
            whole = bounded(tuned.posterior, floors)
            hyper, length = whole.hyper, _length(whole)
            taken = self._step(whole, floors, length)
            iterate, step = taken or (iterate, whole)
            fit = Fit(iterate, tuned, step, None, whole.misfit)
            self.setbacks += step is not whole and length > _NEAR
            has_progressed = hyper.noise.misfit(iterate.predicted) < _PROGRESS * misfit
            is_stalled = step is not whole and not has_progressed and whole.misfit < misfit / 2
            stalls = stalls + 1 if is_stalled else 0
            if stalls >= patience:
                break
            if inflation > 1:
                if not taken and length > _NEAR:
                    break
                if not has_progressed and not is_stalled:
                    ceiling = inflation * _INFLATED_SHARE
                continue
            ceiling, is_close = 1, length < max(_NEAR, 0.01 * np.sum(fit.residuals**2))
            if tuned.is_settled and _has_converged(
                fit, length, is_whole=bool(taken) and step is whole
            ):
                return replace(fit, status=CONVERGED)
            is_short = step is not whole and _length(step) < _SHORT * max(misfit, 1) ** 2
            short_steps = short_steps + 1 if is_short else 0
            # What is left to gain may be lost in the integrator's error, or in the Jacobian's.
            fit = replace(fit, status=ACCEPTABLE if is_close else None)
            if not taken or short_steps >= _MOST_SHORT_STEPS or (is_rough and is_close):
                break
        return fit

    def assess(self, iterate: Iterate, hyper: Hyperparameters) -> Fit:
        """Return the fit at an iterate that is no optimum, without a further step."""
        tuned = tune(self.linearise(iterate), hyper, rounds=_ROUNDS_IN_A_STEP)
        return Fit(iterate, tuned, tuned.posterior, None, tuned.posterior.misfit)

    def linearise(self, iterate: Iterate) -> Linearisation:
        known = self.sizes.linear
        return known if iterate is known.iterate else linearise(self.problem, iterate)

    def amounts(self, noise: Noise) -> NDArray[np.bool_]:
        """Return which states the model keeps nonnegative by itself."""
        if self._amounts is None:
            nominal = self.sizes.linear.iterate
            self._amounts = amounts(self.problem, nominal, noise, self.sizes.states)
        return self._amounts

    def negativity(self, fit: Fit) -> float:
        """Return the loss in log evidence for driving an amount below zero, beyond its band."""
        states = self.problem.model_states(fit.iterate) * self.problem.is_shown[:, None]
        margins = _NEGATIVE_SHARE * np.maximum(self.sizes.peaks, states.max(axis=0))
        if not (states < -margins).any() or not (is_amount := self.amounts(fit.hyper.noise)).any():
            return 0.0
        depths = -states / np.hypot(fit.tuned.posterior.state_deviations(), margins)
        depth = np.nan_to_num(depths[:, is_amount]).max()
        return float(np.clip((depth**2 - 1) / 2, 0, MOST_NEGATIVITY)) if depth > 0 else 0.0

    def _step(
        self, whole: Posterior, floors: Floors | None, length: float
    ) -> tuple[Iterate, Posterior] | None:
        """Take the whole step; failing that, keep amounts above zero; failing that, damp it too."""
        damping, self._damping = self._damping / _DAMPING_FACTOR**2, 0
        if trial := _roll_out(whole, 0):
            return trial, whole
        if length < _NO_LENGTH:
            return None
        linear, current = whole.linear, whole.linear.iterate.values
        if floors is None:
            states, sizes = self.problem.model_states(linear.iterate), self.sizes.states
            least = np.where(
                self.amounts(whole.hyper.noise), -_MOST_EMPTIED * states.clip(0), -np.inf
            )
            floors = Floors(least, sizes)
            if damping < _LEAST_DAMPING and floors.are_broken(whole).any():
                guarded = bounded(Posterior(linear, whole.hyper, whole.inflation), floors)
                if trial := _roll_out(guarded, 0):
                    return trial, guarded

        where = free_values(linear)
        scales = np.maximum(self.sizes.usual, np.abs(current).max(axis=0))
        weights = np.broadcast_to(1 / (scales * np.sqrt(where.sum(axis=0))), where.shape)[where]
        distance = np.sum((weights * (whole.mean.channels - current)[where]) ** 2)
        # At a damping of 1, the whole step would cost as much as it gains.
        weights = weights * np.sqrt(length / max(distance, np.finfo(float).eps ** 2))
        for _ in range(_MOST_DAMPINGS if length > _SHORT else 2):
            damping = max(damping * _DAMPING_FACTOR, _LEAST_DAMPING)
            pulls = channel_pulls(linear, where, np.sqrt(damping) * weights, current[where])
            step = bounded(Posterior(linear, whole.hyper, whole.inflation, [pulls]), floors)
            cost = np.sum((pulls.weights * (step.mean.channels - current)[where]) ** 2)
            if trial := _roll_out(step, 2 * cost):
                self._damping = damping
                return trial, step
        return None


def _has_converged(fit: Fit, length: float, *, is_whole: bool) -> bool:
    """After a whole step, the next only makes up for the surprise and for the Jacobian's change."""
    count = len(fit.residuals)
    if is_whole:
        surprise = np.sum((fit.residuals - fit.posterior.residuals) ** 2)
        length = min(length, surprise * (1 + 4 * count / max(length, _NO_LENGTH)))
    # The discrepancy principle promises a misfit of 1.
    is_on_target = abs(fit.misfit - fit.posterior.misfit) < TOLERANCE / 4 * max(fit.misfit, 1)
    return bool(length < _NO_LENGTH * max(count / 100, 1) and (is_on_target or not is_whole))


def _length(step: Posterior) -> float:
    change = (step.predicted - step.linear.iterate.predicted) * step.weights / step.inflation
    return float(change @ change)


def _residuals(step: Posterior, iterate: Iterate) -> Floats:
    return step.hyper.noise.residuals(iterate.predicted + step.correlated_noise)


def _roll_out(step: Posterior, further_gain: float) -> Iterate | None:
    """Integrate under the step's values, and return the result if it lowers the objective.

    The objective is quadratic in the linearised model, so the gain there is at least the step's
    length plus twice its damping. It is enough that the real residuals do not undo that.
    """
    linear, problem = step.linear, step.linear.problem
    values, shocks = problem.within_limits(step.mean.channels).copy(), step.mean.shocks.copy()
    stretches: list[Stretch] = []
    cuts = linear.cuts if linear.is_unstable else []
    sweep = step.sweep() if cuts else None
    error = np.zeros(linear.order + shocks.shape[1])
    for place, (first, last) in enumerate(cuts):
        state = None
        if sweep is None or first in problem.starts:
            error[:] = 0
        else:
            state = stretches[-1].trajectory.states[-1]
            error[: len(state)] = (
                state - _state_at(linear.iterate, first) - step.mean.states[first, : len(state)]
            )
            # The reaction looks two stretches ahead, by which time later data add little.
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
            return None
    trial = problem.iterate(values, stretches) if cuts else problem.integrate(values)
    if len(trial.values) < len(values):
        return None
    residuals = _residuals(step, trial)
    loss = (residuals @ residuals - step.residuals @ step.residuals) / step.inflation**2
    loss += np.sum(shocks**2) - np.sum(step.mean.shocks**2)
    return trial if loss <= _MOST_LOST * (_length(step) + further_gain) + _NO_LENGTH / 10 else None


def _state_at(iterate: Iterate, knot: int) -> Floats:
    _, first, trajectory = next(one for one in iterate.stretches if one.last >= knot)
    return np.asarray(trajectory.states[knot - first])
