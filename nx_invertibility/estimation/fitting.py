"""From a problem to its fit: the initial priors, the descent, and the choice of families."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.averaging import mean_noise
from nx_invertibility.estimation.core.hyperparameters import Tuned
from nx_invertibility.estimation.core.noise.families import FAMILIES, Correlated, Student
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.noise_selection import (
    noise_prior,
    select_noise,
    select_outliers,
    with_best_correlation,
)
from nx_invertibility.estimation.core.prior_selection import (
    CLEARLY_BETTER,
    has_sparse_prior,
    initial_prior,
    penalised_evidence,
    prior_names,
    select_envelopes,
    select_priors,
)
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
from nx_invertibility.estimation.core.sizes import Sizes, measure_sizes, penalty_weights
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters
from nx_invertibility.estimation.core.solver import Fit, Solver
from nx_invertibility.estimation.core.starts import best_fit
from nx_invertibility.estimation.problem import Problem

PenaltyName: TypeAlias = Literal["derivative", "norm", "smooth", "rough", "steps", "pulses", "auto"]
PRIORS = ("smooth", "rough", "steps", "pulses")
PENALTIES: dict[str, type[Penalty]] = {"derivative": SlopePenalty, "norm": NormPenalty}
# An unknown constant's prior is at least this many times as wide as its usual size.
CONSTANT_SPREAD = 10
# The range of a penalty's level, in units of the smallest visible size: from practically constant
# inputs to practically unpenalised ones.
_MIN_LEVEL, _MAX_LEVEL = 1e-2, 1e8
_MAX_SELECTIONS = 3
_OTHER_NOISE = [family for name, family in FAMILIES.items() if name != "normal"]
_BURSTY_NOISE = [Correlated, Student]
_GROWING_NOISE = [family for family in _OTHER_NOISE if family not in _BURSTY_NOISE]


class Choices(NamedTuple):
    """What the evidence may choose.

    `priors` names the allowed families of the inputs. The two arrays have a flag for each sensor.
    """

    priors: tuple[str, ...]
    chooses_noise: NDArray[np.bool_]
    rejects_outliers: NDArray[np.bool_]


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

    `start` (knots, channels) is an optimum that is already known. If it is given, no other start is
    tried.
    """
    solver = Solver(problem, measure_sizes(problem, method.noise))
    hyper, choices = initial_hyperparameters(solver, method), method.choices
    is_penalised = method.penalty in PENALTIES and bool(problem.inputs)
    if is_penalised and not method.noise.is_estimated:
        hyper, choices = with_penalty(solver, method, hyper), choices._replace(priors=())
    iterate = None if start is None or problem.is_affine else problem.integrate(start)
    if iterate is not None and problem.is_complete(iterate):
        fit = solver.descend(iterate, hyper, is_near=True)
    else:
        fit = best_fit(solver, hyper)
    fit = with_best_families(solver, fit, choices)
    if method.penalty == "auto" and fit.status:
        other = _continued(solver, fit, select_envelopes(fit.tuned, solver.sizes).posterior.hyper)
        is_better = other.status and penalised_evidence(other.tuned) > penalised_evidence(fit.tuned)
        return (other if is_better else fit), solver
    return (under_penalty(solver, method, fit) if is_penalised and choices.priors else fit), solver


def under_penalty(solver: Solver, method: Method, learnt: Fit) -> Fit:
    """Refit under one of the paper's penalties, with the noise that the fit `learnt` estimated.

    The discrepancy principle needs the noise level and cannot estimate it.
    """
    priors = tuple(
        replace(prior, usual=None) if isinstance(prior, Smooth) else prior
        for prior in learnt.hyper.priors
    )
    noise = mean_noise(learnt.tuned.posterior).frozen()
    hyper = with_penalty(solver, method, Hyperparameters(priors, noise))
    fit = solver.descend(learnt.iterate, hyper, is_near=True)
    return fit if fit.status else best_fit(solver, hyper, [learnt.iterate])


def with_best_families(solver: Solver, fit: Fit, choices: Choices) -> Fit:
    """Alternate between choosing the families and descending, until the families stay."""
    if any(prior.channel >= solver.problem.channels for prior in fit.hyper.priors):
        fit = _continued(
            solver, fit, with_best_correlation(fit.posterior.linear, fit.hyper).posterior.hyper
        )
    for _ in range(_MAX_SELECTIONS):
        chosen = select_families(fit.tuned, solver.sizes, choices)
        if chosen is fit.tuned:
            break
        is_allowed = set(prior_names(fit.problem, fit.hyper)) <= set(choices.priors or PENALTIES)
        earlier, fit = fit, _continued(solver, fit, chosen.posterior.hyper)
        if earlier.status and not fit.status and is_allowed:
            return earlier  # The other families were better in the linearised model alone.
        if solver.problem.is_affine and fit.hyper.noise.cofactors is None:
            break
    return fit


def _continued(solver: Solver, fit: Fit, hyper: Hyperparameters) -> Fit:
    if hyper is fit.hyper:
        return fit
    return solver.descend(fit.iterate, hyper, is_near=True, scans=False)


def initial_hyperparameters(solver: Solver, method: Method) -> Hyperparameters:
    """Return the priors and the noise before any tuning."""
    problem, sizes = solver.problem, solver.sizes
    family = Smooth if "smooth" in method.choices.priors else Rough
    priors: list[Prior] = [
        initial_prior(problem, sizes, channel, family) for channel in range(len(problem.inputs))
    ]
    priors += nuisance_priors(problem, sizes)
    for noise in method.noise.families:
        if noise.name == "correlated":
            sensor = problem.observations.sensors[noise.entries[0]]
            level = float(np.sqrt(np.mean(method.noise.base_variances[noise.entries])))
            priors.append(noise_prior(problem, sensor, level))
    return Hyperparameters(tuple(priors), method.noise)


def nuisance_priors(problem: Problem, sizes: Sizes) -> list[Prior]:
    """Return the priors of the process noise and of the unknown constants."""
    levels = enumerate(problem.process_noise.values(), len(problem.inputs))
    priors: list[Prior] = [WhiteNoise(channel, level) for channel, level in levels]
    for channel, unknown in enumerate(problem.unknowns, problem.first_unknown):
        spread = CONSTANT_SPREAD * float(sizes.usual[channel])
        priors.append(Constant(channel, spread, spread, is_shared=unknown.kind != "state"))
    return priors


def size_at_unit_alpha(problem: Problem, penalty: str) -> float:
    """Return c such that the largest input's prior has the size ``c / sqrt(alpha)``."""
    rows = sum((~np.isnan(run.measurements.values)).any(axis=0).sum() for run in problem.runs)
    total = sum(np.ptp(course) / problem.steps.span or 1 for course in problem.courses)
    return float((problem.steps.span if penalty == "derivative" else 1) * np.sqrt(total / rows))


def with_penalty(solver: Solver, method: Method, hyper: Hyperparameters) -> Hyperparameters:
    """Replace the inputs' priors by one of the paper's penalties."""
    problem, sizes, count = solver.problem, solver.sizes, len(solver.problem.inputs)
    weights, levels = penalty_weights(problem, sizes), None
    if method.alpha is None:
        noticed = np.where(sizes.min_visible > 0, sizes.min_visible, np.inf)[:count]
        unit = float(
            ((noticed if np.isfinite(noticed).any() else sizes.usual[:count]) / weights).min()
        )
        least = _MIN_LEVEL * min(unit, (sizes.usual[:count] / weights).min())
        level, levels = 10 * unit, (least, _MAX_LEVEL * unit)
    else:
        level = size_at_unit_alpha(problem, method.penalty) / np.sqrt(method.alpha) / weights.max()
    free_starts = 1e4 * np.maximum(sizes.usual, sizes.explaining)
    kind = PENALTIES[method.penalty]
    priors = [
        kind(channel, level * weight, weight, levels, float(free_starts[channel]))
        for channel, weight in enumerate(weights.tolist())
    ]
    return replace(hyper, priors=(*priors, *(one for one in hyper.priors if one.channel >= count)))


def select_families(tuned: Tuned, sizes: Sizes, choices: Choices) -> Tuned:
    """Choose outliers, priors and noise in one linearised problem; return `tuned` if all stay.

    A smooth prior and normal noise stay unless another family is clearly better.
    """
    tuned = select_outliers(tuned, choices.rejects_outliers)
    start = select_priors(tuned, sizes, choices.priors)
    if not choices.chooses_noise.any():
        return start
    found, kinds = [], _OTHER_NOISE
    # Bursts of correlated or heavy-tailed noise look like steps or pulses, so these two
    # explanations are compared directly.
    if has_sparse_prior(start) and not has_sparse_prior(tuned) and "rough" in choices.priors:
        gaussian = select_priors(tuned, sizes, ["smooth", "rough"])
        alternative = select_noise(gaussian, sizes, choices.chooses_noise, _BURSTY_NOISE)
        if penalised_evidence(alternative) > penalised_evidence(start) + CLEARLY_BETTER:
            found, kinds = [_under_new_noise(alternative, sizes, choices)], _GROWING_NOISE
    # Heavy tails also mimic noise that grows with the signal, so that is tried in any case.
    if (chosen := select_noise(start, sizes, choices.chooses_noise, kinds)) is not start:
        found.append(_under_new_noise(chosen, sizes, choices))
    return max(found, key=penalised_evidence, default=start)


def _under_new_noise(tuned: Tuned, sizes: Sizes, choices: Choices) -> Tuned:
    return select_priors(select_outliers(tuned, choices.rejects_outliers), sizes, choices.priors)
