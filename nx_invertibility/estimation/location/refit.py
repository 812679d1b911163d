"""The fit of one set of places on the full model, and its evidence."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import held_warnings
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.priors import Constant, Smooth
from nx_invertibility.estimation.core.sizes import Sizes, measure_sizes
from nx_invertibility.estimation.core.solver import CONVERGED, Fit, Solver
from nx_invertibility.estimation.core.starts import best_fit
from nx_invertibility.estimation.diagnostics.residuals import check_residuals, is_at_noise_level
from nx_invertibility.estimation.fitting import Method, initial_hyperparameters, with_best_families
from nx_invertibility.estimation.location.hypotheses import Hypothesis
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem

# A refit takes the first number of steps, and goes on for the second only if its misfit has fallen
# below the third, or its linearisation promises the lead.
_STEPS_TO_APPROACH, _STEPS_TO_FINISH, _PROMISING_MISFIT = 7, 15, 2
# It gives up after this many consecutive steps that stall, or if the first steps leave this share
# of a large misfit.
_PATIENCE, _PROGRESS = 3, 0.6
# A thorough refit tries no further start after this many steps over the whole span.
_THOROUGH_STEPS = 30


class Task(NamedTuple):
    """A set to fit from the best of its `starts`, or, if `thorough`, from all the solver's starts.

    Each start has the shape (knots, channels of this set). With the log evidence `to_lead`, the set
    would be the best so far.
    """

    places: Hypothesis
    starts: list[Floats]
    thorough: bool
    to_lead: float = np.inf


@dataclass(frozen=True)
class Refit:
    """What the search keeps of a fit. `values`, `states` and `state_std` have a row for each knot.

    `misfit` is relative to the stated noise. `min_timescale` is that of the fastest input, or 0 if
    an input is not smooth. `leverages` say how closely the fit follows each observation, from 0 to
    1. `log_factor` is given if the input comes from a constant factor on a reaction's rate.
    """

    places: Hypothesis
    log_evidence: float
    misfit: float
    at_noise_level: bool
    is_optimum: bool
    min_timescale: float
    values: Floats
    noise: Noise
    residuals: Floats
    states: Floats
    state_std: Floats
    leverages: Floats
    log_factor: float | None = None


class Scales(NamedTuple):
    """What all fits take from the unchanged model, so that their evidence is comparable.

    `states` sets each run's absolute tolerances, and `channels` the priors of unknown constants.
    """

    states: list[Floats]
    channels: Floats

    @classmethod
    def of(cls, sizes: Sizes) -> Self:
        problem = sizes.linear.problem
        states = [one.sizes[: len(sizes.states)].copy() for one in problem.dynamics]
        return cls(states, sizes.usual[len(problem.inputs) :])

    def apply_to(self, problem: Problem) -> Problem:
        for dynamics, sizes in zip(problem.dynamics, self.states, strict=True):
            dynamics.sizes[: len(sizes)] = sizes
        return problem


class Logarithm(Constant):
    """The prior of a constant's logarithm. It is part of the hypothesis, so it never widens."""

    def reaching(self, distance: float) -> Self:
        return self


def refit(problem: Problem, method: Method, task: Task) -> Refit | None:
    """Fit one set of the candidates, which are the inputs of `problem`; None if that fails."""
    # Warnings about the model were already issued when the problem was posed.
    with np.errstate(all="ignore"), held_warnings():
        problem = problem.with_inputs([problem.inputs[place] for place in task.places])
        try:
            solver = Solver(problem, measure_sizes(problem, method.noise))
            fit = _fit(solver, method, task)
            return assessed(task.places, fit, solver) if np.isfinite(fit.log_evidence) else None
        except (NotConvergedError, np.linalg.LinAlgError):
            return None


class _OutOfStepsError(Exception):
    pass


class _RationedSolver(Solver):
    """Gives up after `_THOROUGH_STEPS`. `closest` is the whole iterate with the least misfit."""

    def __init__(self, problem: Problem, sizes: Sizes, noise: Noise) -> None:
        super().__init__(problem, sizes)
        self._noise, self._least, self._spent = noise, np.inf, 0.0
        self.closest: Iterate | None = None

    def linearise(self, iterate: Iterate) -> Linearisation:
        misfit = self._noise.misfit(iterate.predicted)
        if self.problem.is_complete(iterate) and misfit < self._least:
            self.closest, self._least = iterate, misfit
        self._spent += len(iterate.values) / self.problem.starts[-1]
        if self._spent > _THOROUGH_STEPS:
            raise _OutOfStepsError
        return super().linearise(iterate)


def _fit(solver: Solver, method: Method, task: Task) -> Fit:
    problem, noise = solver.problem, method.noise
    hyper, start = initial_hyperparameters(solver, method), solver.sizes.nominal
    if problem.is_affine or not problem.channels:
        return with_best_families(solver, best_fit(solver, hyper), method.choices)
    if task.thorough:
        rationed = _RationedSolver(problem, solver.sizes, noise)
        try:
            return with_best_families(solver, best_fit(rationed, hyper), method.choices)
        except _OutOfStepsError:
            start = rationed.closest or start
            if problem.is_complete(start) and noise.misfit(start.predicted) >= _PROMISING_MISFIT:
                return solver.assess(start, hyper)
    least = noise.misfit(start.predicted) if problem.is_complete(start) else np.inf
    for values in task.starts:
        trial = problem.integrate(values)
        # An approximate start may lead to a worse local optimum, so it must be clearly better.
        if problem.is_complete(trial) and (misfit := noise.misfit(trial.predicted)) < 0.7 * least:
            start, least = trial, misfit
    if least == np.inf:
        raise NotConvergedError.after(start)
    fit = solver.descend(
        start, hyper, steps=_STEPS_TO_APPROACH, is_approximate=True, patience=_PATIENCE
    )
    if fit.status == CONVERGED:
        return with_best_families(solver, fit, method.choices)
    reached = noise.misfit(fit.iterate.predicted), noise.misfit(fit.posterior.predicted)
    if reached[0] >= max(_PROMISING_MISFIT, _PROGRESS * least):
        return _at_true_noise(solver, fit)
    if min(reached) >= _PROMISING_MISFIT and task.places:
        stopped = _at_true_noise(solver, fit)
        if stopped.tuned.log_evidence <= task.to_lead:
            return stopped
    fit = solver.descend(
        fit.iterate,
        fit.hyper,
        steps=_STEPS_TO_FINISH,
        is_near=fit.posterior.inflation == 1,
        scans=fit.posterior.inflation > 1,
        patience=_PATIENCE,
    )
    if fit.status:
        return with_best_families(solver, fit, method.choices)
    return _at_true_noise(solver, fit)


def _at_true_noise(solver: Solver, fit: Fit) -> Fit:
    """A fit that stopped early may still have inflated noise, which its evidence must not use."""
    return fit if fit.posterior.inflation == 1 else solver.assess(fit.iterate, fit.hyper)


def assessed(places: Hypothesis, fit: Fit, solver: Solver) -> Refit:
    """Summarise a fit for the search."""
    problem, noise, free = fit.problem, fit.hyper.noise, fit.tuned.posterior
    states, state_std = problem.model_states(fit.iterate), free.state_deviations()
    timescales = [
        prior.timescale if type(prior) is Smooth else 0
        for prior in fit.hyper.priors
        if prior.channel < len(places)
    ]
    return Refit(
        places,
        fit.log_evidence - solver.negativity(fit),
        fit.misfit * float(np.exp(noise.log_excess or 0)),
        is_at_noise_level(fit, check_residuals(free, fit.residuals)),
        fit.status is not None,
        min(timescales, default=np.inf),
        fit.iterate.values,
        noise,
        fit.residuals,
        states,
        state_std,
        free.variance.sensors * free.weights**2,
    )
