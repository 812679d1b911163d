"""From a problem to its fit: the first priors, the descent, and the choice of families."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.hyperparameters import mean_noise
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.noise_selection import noise_prior, with_best_memory
from nx_invertibility.estimation.core.prior_selection import first_prior, prior_names
from nx_invertibility.estimation.core.priors import (
    Constant,
    NormPenalty,
    Penalty,
    Prior,
    Rough,
    SlopePenalty,
    Smooth,
    WhiteNoise,
)
from nx_invertibility.estimation.core.selection import Choices, select
from nx_invertibility.estimation.core.sizes import Sizes, measure_sizes, penalty_weights
from nx_invertibility.estimation.core.smoother import Hyperparameters
from nx_invertibility.estimation.core.solver import Fit, Solver
from nx_invertibility.estimation.core.starts import best_fit
from nx_invertibility.estimation.problem import Problem

PenaltyName: TypeAlias = Literal["derivative", "norm", "smooth", "rough", "steps", "pulses", "auto"]
PRIORS = ("smooth", "rough", "steps", "pulses")
PENALTIES: dict[str, type[Penalty]] = {"derivative": SlopePenalty, "norm": NormPenalty}
# An unknown constant's prior is at least this many times as wide as its usual size.
CONSTANT_SPREAD = 10
# The range of a penalty's level, over one that the data just notice: from frozen inputs to free.
_LEAST_LEVEL, _MOST_LEVEL = 1e-2, 1e8
_MOST_SELECTIONS = 3


@dataclass(frozen=True)
class Method:
    """How a problem is to be fitted. `noise` is what is known of it before any fit."""

    penalty: str
    alpha: float | None
    noise: Noise
    choices: Choices


def fit_problem(
    problem: Problem, method: Method, start: Floats | None = None
) -> tuple[Fit, Solver]:
    """Return the optimum, and the solver that found it.

    `start` has the channels' values at an optimum that is known already. Then no other is sought.
    """
    solver = Solver(problem, measure_sizes(problem, method.noise))
    hyper, choices = first_hyperparameters(solver, method), method.choices
    is_penalised = method.penalty in PENALTIES and bool(problem.inputs)
    if is_penalised and not method.noise.is_estimated:
        hyper, choices = with_penalty(solver, method, hyper), choices._replace(priors=())
    iterate = None if start is None or problem.is_affine else problem.integrate(start)
    if iterate is not None and problem.is_complete(iterate):
        fit = solver.descend(iterate, hyper, is_near=True)
    else:
        fit = best_fit(solver, hyper)
    fit = refined(solver, fit, choices)
    return (under_penalty(solver, method, fit) if is_penalised and choices.priors else fit), solver


def under_penalty(solver: Solver, method: Method, learnt: Fit) -> Fit:
    """Go on from a fit by evidence to one of the penalties.

    The discrepancy principle needs the noise, and says nothing about it. So that stays as it is.
    """
    priors = tuple(
        replace(prior, usual=None) if isinstance(prior, Smooth) else prior
        for prior in learnt.hyper.priors
    )
    noise = mean_noise(learnt.tuned.posterior).frozen()
    hyper = with_penalty(solver, method, Hyperparameters(priors, noise))
    fit = solver.descend(learnt.iterate, hyper, is_near=True)
    return fit if fit.status else best_fit(solver, hyper, [learnt.iterate])


def refined(solver: Solver, fit: Fit, choices: Choices) -> Fit:
    """Choose the families at an optimum, and descend again, until they stay."""
    if any(prior.channel >= solver.problem.channels for prior in fit.hyper.priors):
        fit = _continued(
            solver, fit, with_best_memory(fit.posterior.linear, fit.hyper).posterior.hyper
        )
    for _ in range(_MOST_SELECTIONS):
        chosen = select(fit.tuned, solver.sizes, choices)
        if chosen is fit.tuned:
            break
        is_allowed = set(prior_names(fit.problem, fit.hyper)) <= set(choices.priors or PENALTIES)
        earlier, fit = fit, _continued(solver, fit, chosen.posterior.hyper)
        if earlier.status and not fit.status and is_allowed:
            return earlier  # The other families were better in the linearised model alone.
        if solver.problem.is_affine and fit.hyper.noise.knees is None:
            break
    return fit


def _continued(solver: Solver, fit: Fit, hyper: Hyperparameters) -> Fit:
    if hyper is fit.hyper:
        return fit
    return solver.descend(fit.iterate, hyper, is_near=True, scans=False)


def first_hyperparameters(solver: Solver, method: Method) -> Hyperparameters:
    """Return the priors and the noise before any tuning."""
    problem, sizes = solver.problem, solver.sizes
    family = Smooth if "smooth" in method.choices.priors else Rough
    priors: list[Prior] = [
        first_prior(problem, sizes, channel, family) for channel in range(len(problem.inputs))
    ]
    priors += other_priors(problem, sizes)
    for noise in method.noise.families:
        if noise.name == "correlated":
            sensor = problem.observations.sensors[noise.entries[0]]
            level = float(np.sqrt(np.mean(method.noise.plain[noise.entries])))
            priors.append(noise_prior(problem, sensor, level))
    return Hyperparameters(tuple(priors), method.noise)


def other_priors(problem: Problem, sizes: Sizes) -> list[Prior]:
    """Return the priors of the process noise and of the unknown constants."""
    levels = enumerate(problem.process_noise.values(), len(problem.inputs))
    priors: list[Prior] = [WhiteNoise(channel, level) for channel, level in levels]
    for channel, unknown in enumerate(problem.unknowns, problem.first_unknown):
        spread = CONSTANT_SPREAD * float(sizes.usual[channel])
        priors.append(Constant(channel, spread, spread, is_shared=unknown.kind != "state"))
    return priors


def size_at_unit_alpha(problem: Problem, penalty: str) -> float:
    """The size of the largest input's prior is this over the square root of alpha."""
    rows = sum((~np.isnan(run.measurements.values)).any(axis=0).sum() for run in problem.runs)
    total = sum(float(np.ptp(run.grid)) for run in problem.runs) / problem.steps.span
    total = 1.0 if problem.shares_inputs else total
    return float((problem.steps.span if penalty == "derivative" else 1) * np.sqrt(total / rows))


def with_penalty(solver: Solver, method: Method, hyper: Hyperparameters) -> Hyperparameters:
    """Put one of the paper's penalties in the place of the inputs' priors."""
    problem, sizes, count = solver.problem, solver.sizes, len(solver.problem.inputs)
    weights, levels = penalty_weights(problem, sizes), None
    if method.alpha is None:
        noticed = np.where(sizes.noticed > 0, sizes.noticed, np.inf)[:count]
        unit = float(
            ((noticed if np.isfinite(noticed).any() else sizes.usual[:count]) / weights).min()
        )
        least = _LEAST_LEVEL * min(unit, (sizes.usual[:count] / weights).min())
        level, levels = 10 * unit, (least, _MOST_LEVEL * unit)
    else:
        level = size_at_unit_alpha(problem, method.penalty) / np.sqrt(method.alpha) / weights.max()
    free_starts = 1e4 * np.maximum(sizes.usual, sizes.explaining)
    kind = PENALTIES[method.penalty]
    priors = [
        kind(channel, level * weight, weight, levels, float(free_starts[channel]))
        for channel, weight in enumerate(weights.tolist())
    ]
    return replace(hyper, priors=(*priors, *(one for one in hyper.priors if one.channel >= count)))
