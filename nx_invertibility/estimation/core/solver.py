"""Levenberg–Marquardt steps from one trajectory to an optimum.

Every iterate solves the model's equations. While the misfit is large the noise is inflated, so that
the first steps are smooth and short. If a step fails, it is first constrained to keep all `amounts`
positive, and then damped. An unstable model is integrated with the smoother's feedback, as in the
iterative linear quadratic regulator.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.bounds import (
    StateBounds,
    bounded,
    channel_pseudo_data,
    free_values,
)
from nx_invertibility.estimation.core.discrepancy import TOLERANCE
from nx_invertibility.estimation.core.hyperparameters import MAX_ROUNDS, Tuned, tune
from nx_invertibility.estimation.core.linearisation import Linearisation, linearise
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.core.trial_steps import (
    NEGLIGIBLE_LENGTH,
    Trial,
    has_independent_runs,
    real_residuals,
    search_each_run,
    step_length,
    try_step,
)
from nx_invertibility.estimation.monitor import report_progress
from nx_invertibility.estimation.problem import Iterate, Problem
from nx_invertibility.models.simulation.dynamics import Trajectory

CONVERGED, ACCEPTABLE = "Solve_Succeeded", "Solved_To_Acceptable_Level"

MAX_STEPS = 40
# The inflation is this share of the present misfit.
_INFLATED_SHARE = 1 / 3
# A step makes progress if it leaves less than this share of the misfit. Otherwise the inflation is
# lowered.
_PROGRESS = 0.8
# Thresholds on a step's *length*, the chi-square of the change that it makes in the predictions.
_SHORT_LENGTH, _NEAR_LENGTH = 0.3, 5
_DAMPING_FACTOR, _MIN_DAMPING, _MAX_DAMPINGS = 8, 0.3, 6
_MAX_SHORT_STEPS = 3
# In a constrained step, an amount may lose at most this share of its value.
_MAX_DEPLETION = 0.7
# An amount may fall below zero by this share of its size at no cost. Beyond that it costs log
# evidence, up to this maximum.
_NEGATIVE_SHARE, MAX_NEGATIVITY = 0.02, 5
# The rounds of tuning within one step of a nonlinear fit.
_ROUNDS_IN_A_STEP = 4
# The random points at which each state is tested for being an amount.
_PROBES = 20
# A datum this many standard deviations below zero shows that the states are not amounts.
_CLEARLY_NEGATIVE = 5


@dataclass(frozen=True)
class Fit:
    """An iterate, with the last step's posterior: `tuned` without bounds, `posterior` with them.

    `status` is None if the iterate is not an optimum. `predicted_misfit` is that of the full step
    in the linearised model.
    """

    iterate: Iterate
    tuned: Tuned
    posterior: Posterior
    status: str | None
    predicted_misfit: float

    @property
    def problem(self) -> Problem:
        return self.posterior.linear.problem

    @property
    def hyper(self) -> Hyperparameters:
        return self.posterior.hyper

    @cached_property
    def residuals(self) -> Floats:
        """The data minus the model and any correlated noise, over the white noise's deviation."""
        return real_residuals(self.posterior, self.iterate)

    @property
    def misfit(self) -> float:
        """The root mean square of the residuals over the noise."""
        squares = self.residuals @ self.residuals + self.posterior.noise_energy()
        return float(np.sqrt(squares / self.hyper.noise.count(len(self.residuals))))

    @cached_property
    def log_evidence(self) -> float:
        """Laplace's approximation, lowered where bounds or an early stop miss the optimum."""
        reached = self.residuals @ self.residuals + self.posterior.energies().sum()
        free = self.tuned.posterior
        promised = free.residuals @ free.residuals / free.inflation**2 + free.energies().sum()
        evidence = self.tuned.log_evidence - max(reached - promised, 0) / 2
        return float(evidence) if np.isfinite(evidence) else -np.inf


def nonnegativity_bounds(linear: Linearisation, sizes: Sizes) -> StateBounds | None:
    """Return the bounds that keep the states nonnegative, if the user asked for that."""
    problem = linear.problem
    if not (problem.nonnegative and linear.order):
        return None
    return StateBounds(-problem.model_states(linear.iterate), sizes.states)


class Solver:
    """The descent for one problem."""

    def __init__(self, problem: Problem, sizes: Sizes) -> None:
        self.problem, self.sizes = problem, sizes
        self._damping = 0.0
        self._amounts: NDArray[np.bool_] | None = None

    def descend(
        self,
        iterate: Iterate,
        hyper: Hyperparameters,
        *,
        steps: int = MAX_STEPS,
        is_near: bool = False,
        is_approximate: bool = False,
        scans: bool = True,
        patience: int = MAX_STEPS,
    ) -> Fit:
        """Find an optimum over the knots that the iterate reaches, in at most `steps` steps.

        If the start `is_near` an optimum, the noise is not inflated. If the descent
        `is_approximate`, it stops once the steps are short. If it `scans`, all time scales are
        tried in the first step, and again when the inflation ends. It gives up after `patience`
        consecutive damped steps that gain little although the linearisation predicts a large gain.
        """
        is_linear = self.problem.is_affine and hyper.noise.cofactors is None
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
            state_bounds, scan = nonnegativity_bounds(linear, self.sizes), None
            if scanned_at == np.inf or (inflation == 1 and scanned_at > 1):
                scanned_at, scan = inflation, self.sizes
            rounds = MAX_ROUNDS if is_linear else _ROUNDS_IN_A_STEP
            tuned = tune(
                linear, hyper, inflation, state_bounds=state_bounds, scan=scan, rounds=rounds
            )
            full_step = bounded(tuned.posterior, state_bounds)
            hyper, length = full_step.hyper, step_length(full_step)
            trial, damping, self._damping = try_step(full_step), self._damping, 0
            taken, is_shortened = trial.is_accepted, False
            if not taken and length >= NEGLIGIBLE_LENGTH:
                trial = self._rescue(trial, state_bounds, damping / _DAMPING_FACTOR**2)
                taken = is_shortened = trial.is_accepted
            iterate, step = (trial.iterate, trial.step) if taken else (iterate, full_step)
            fit = Fit(iterate, tuned, step, None, full_step.misfit)
            has_progressed = hyper.noise.misfit(iterate.predicted) < _PROGRESS * misfit
            is_stalled = is_shortened and not has_progressed and full_step.misfit < misfit / 2
            stalls = stalls + 1 if is_stalled else 0
            if stalls >= patience:
                break
            if inflation > 1:
                if not taken and length > _NEAR_LENGTH:
                    break
                if not has_progressed and not is_stalled:
                    ceiling = inflation * _INFLATED_SHARE
                continue
            ceiling, is_close = 1, length < max(_NEAR_LENGTH, 0.01 * np.sum(fit.residuals**2))
            if tuned.is_settled and _has_converged(
                fit, length, is_full_step=taken and not is_shortened
            ):
                return replace(fit, status=CONVERGED)
            is_short = is_shortened and step_length(step) < _SHORT_LENGTH * max(misfit, 1) ** 2
            short_steps = short_steps + 1 if is_short else 0
            # The remaining gain may be below the error of the integrator or of the Jacobian.
            fit = replace(fit, status=ACCEPTABLE if is_close else None)
            if not taken or short_steps >= _MAX_SHORT_STEPS or (is_approximate and is_close):
                break
        return fit

    def assess(self, iterate: Iterate, hyper: Hyperparameters) -> Fit:
        """Return the fit at an iterate that is not an optimum, without taking a step."""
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
        return float(np.clip((depth**2 - 1) / 2, 0, MAX_NEGATIVITY)) if depth > 0 else 0.0

    def _rescue(self, trial: Trial, state_bounds: StateBounds | None, damping: float) -> Trial:
        """After a failed step, try one that keeps amounts positive, then ever shorter ones."""
        full_step, linear = trial.step, trial.step.linear
        current, length = linear.iterate.values, step_length(full_step)
        if state_bounds is None:
            states, sizes = self.problem.model_states(linear.iterate), self.sizes.states
            least = np.where(
                self.amounts(full_step.hyper.noise), -_MAX_DEPLETION * states.clip(0), -np.inf
            )
            state_bounds = StateBounds(least, sizes)
            if damping < _MIN_DAMPING and state_bounds.are_broken(full_step).any():
                free = Posterior(linear, full_step.hyper, full_step.inflation)
                if (trial := try_step(bounded(free, state_bounds))).is_accepted:
                    return trial
        if has_independent_runs(full_step) and (iterate := search_each_run(trial)):
            return Trial(trial.step, iterate, True)

        where = free_values(linear)
        scales = np.maximum(self.sizes.usual, np.abs(current).max(axis=0))
        weights = np.broadcast_to(1 / (scales * np.sqrt(where.sum(axis=0))), where.shape)[where]
        distance = np.sum((weights * (full_step.mean.channels - current)[where]) ** 2)
        # At a damping of 1, the whole step would cost as much as it gains.
        weights = weights * np.sqrt(length / max(distance, np.finfo(float).eps ** 2))
        for _ in range(_MAX_DAMPINGS if length > _SHORT_LENGTH else 2):
            damping = max(damping * _DAMPING_FACTOR, _MIN_DAMPING)
            pseudo_data = channel_pseudo_data(
                linear, where, np.sqrt(damping) * weights, current[where]
            )
            step = bounded(
                Posterior(linear, full_step.hyper, full_step.inflation, [pseudo_data]), state_bounds
            )
            cost = np.sum((pseudo_data.weights * (step.mean.channels - current)[where]) ** 2)
            if (trial := try_step(step, 2 * cost)).is_accepted:
                self._damping = damping
                break
        return trial


def _has_converged(fit: Fit, length: float, *, is_full_step: bool) -> bool:
    """Return whether the next step would be negligible.

    After a full step, the next one only corrects the linearisation's error and the Jacobian's
    change.
    """
    count = len(fit.residuals)
    if is_full_step:
        model_error = np.sum((fit.residuals - fit.posterior.residuals) ** 2)
        length = min(length, model_error * (1 + 4 * count / max(length, NEGLIGIBLE_LENGTH)))
    # The discrepancy principle promises a misfit of 1.
    is_on_target = abs(fit.misfit - fit.posterior.misfit) < TOLERANCE / 4 * max(fit.misfit, 1)
    return bool(
        length < NEGLIGIBLE_LENGTH * max(count / 100, 1) and (is_on_target or not is_full_step)
    )


def amounts(problem: Problem, iterate: Iterate, noise: Noise, sizes: Floats) -> NDArray[np.bool_]:
    """Flag the *amounts*: the states that the model keeps nonnegative by itself.

    Their rate is not negative at zero while all amounts are nonnegative. This essential
    nonnegativity is tested at random points, without the unknown inputs. The states of a linear
    system are deviations, so none is an amount.

    Haddad, Chellaboina and Hui (2010). Nonnegative and compartmental dynamical systems. Section
    2.2.
    """
    run, _, trajectory = iterate.stretches[0]
    dynamics, count, rng = problem.dynamics[run], len(sizes), np.random.default_rng(0)
    if dynamics.is_linear or (noise.targets * noise.weights).min() < -_CLEARLY_NEGATIVE:
        return np.zeros(count, bool)
    is_kept = dynamics.model_states(trajectory.states[0]) >= 0
    while is_kept.any():
        places = np.repeat(np.flatnonzero(is_kept), _PROBES)
        rows, probes = rng.integers(len(trajectory.times), size=len(places)), np.arange(len(places))
        states = trajectory.states[rows]
        shares = rng.uniform(np.where(is_kept, 0, -1), 1, (len(places), count))
        # The points lie below the trajectory, so that a conserved total such as 1 - x stays
        # positive.
        states[:, :count] = shares * np.where(is_kept, np.abs(states[:, :count]), sizes)
        states[probes, places] = 0
        points = Trajectory(trajectory.times[rows], states, trajectory.knots, 0 * trajectory.inputs)
        rates = dynamics.rates(points)[probes, places]
        sinking = places[rates < -1e-9 * sizes[places] / problem.steps.span]
        if not len(sinking):
            break
        is_kept[sinking] = False
    return np.asarray(is_kept)
