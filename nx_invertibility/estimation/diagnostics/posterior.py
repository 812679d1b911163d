"""Tests of a fit's posterior: undetermined values, other priors, signs."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.averaging import mixed_variances
from nx_invertibility.estimation.core.hyperparameters import Tuned, tune
from nx_invertibility.estimation.core.prior_selection import (
    CLEARLY_BETTER,
    initial_prior,
    prior_names,
    select_priors,
)
from nx_invertibility.estimation.core.priors import Prior
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.core.solver import Fit, Solver
from nx_invertibility.estimation.core.starts import first_fold
from nx_invertibility.estimation.diagnostics.residuals import time_labels
from nx_invertibility.estimation.fitting import PRIORS
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.wording import listing

# An input is undetermined where its standard deviation exceeds this share of its typical height.
_UNCERTAIN = 0.3
# It is reported only if it is evident, or if that deviation exceeds this share of the usual size.
_NOTABLE_SHARE = 0.5
# An input is evident if chi-square rises by this much without it, beyond twice its degrees of
# freedom.
_EVIDENT = 16
# An undetermined stretch is reported from the first share of the span on, and as "largely
# undetermined" from the second.
_SOME_OF_THE_SPAN, _MOST_OF_THE_SPAN = 0.1, 0.5
# Another prior's estimate is reported if its root mean square distance exceeds this many standard
# deviations, and this share of the estimate.
_OUTSIDE_BAND, _MIN_DIFFERENCE = 2, 0.1
# Its log evidence must be this much higher too.
_DECISIVE = 10
# It is also reported if it finds this many times as much noise.
_ABSORBED_NOISE = 1.5
# Stated noise is too small if the evidence prefers this many times as much.
_FAR_MORE_NOISE = 2
# A value is clearly negative beyond this share of its typical size, and two standard deviations.
_NEGATIVE_SHARE = 0.03


class Estimates(NamedTuple):
    """Arrays (knots, channels) and (knots, states). `channels` include the nominal values."""

    channels: Floats
    channel_std: Floats
    states: Floats
    state_std: Floats


def time_mean(problem: Problem, values: NDArray[Any]) -> Any:
    """Average over time, so that densely sampled stretches count no more than others."""
    return np.asarray(problem.widths @ values / problem.widths.sum())


def most_plausible(fit: Fit, solver: Solver) -> Tuned:
    """Return the fit with the priors that the evidence prefers, in the same linearised model."""
    problem, tuned, count = fit.problem, fit.tuned, len(fit.problem.inputs)
    if fit.hyper.has_penalty:
        smooth = [initial_prior(problem, solver.sizes, channel) for channel in range(count)]
        hyper = replace(fit.hyper, priors=(*smooth, *fit.hyper.priors[count:]))
        tuned = tune(fit.posterior.linear, hyper, scan=solver.sizes)
    return select_priors(tuned, solver.sizes, PRIORS)


def warn_of_other_priors(fit: Fit, other: Tuned, estimates: Estimates, usual: Floats) -> None:
    """Warn where the data clearly prefer another prior, with another estimate or far more noise."""
    problem, own = fit.problem, fit.tuned.posterior
    if other.log_evidence < fit.tuned.log_evidence + _DECISIVE:
        return
    squares = (other.posterior.mean.channels - own.mean.channels) ** 2
    variances = estimates.channel_std**2 + other.posterior.variance.channels
    distances = np.sqrt(time_mean(problem, squares / variances))
    differences, sizes = (
        np.sqrt(time_mean(problem, one)) for one in (squares, estimates.channels**2)
    )
    is_told = False
    for channel, name in enumerate(prior_names(problem, other.posterior.hyper)):
        label = problem.names.label(problem.inputs[channel])
        # An absent input is judged by one that would matter.
        least = 0 if _is_evident(fit, channel) else _NOTABLE_SHARE * usual[channel]
        share = differences[channel] / max(sizes[channel], least)
        if distances[channel] > _OUTSIDE_BAND and share > _MIN_DIFFERENCE:
            warn(
                f"For the input on {label}, the data clearly "
                f"prefer the prior {name!r}, whose estimate differs by {share:.0%} and "
                'lies outside this band. Give penalty="auto".',
                code="other-prior",
            )
            is_told = True
    if not is_told:
        _warn_of_absorbed_noise(fit, other)


def _warn_of_absorbed_noise(fit: Fit, other: Tuned) -> None:
    """A prior that is fast enough for one narrow pulse follows the noise everywhere else."""
    ratios = other.posterior.hyper.noise.base_variances / fit.hyper.noise.base_variances
    for id, own in zip(fit.problem.sensors, fit.problem.observations.by_sensor, strict=True):
        if (factor := np.sqrt(np.median(ratios[own]))) > _ABSORBED_NOISE:
            warn(
                f"The data clearly prefer another prior, under which the noise of "
                f"{fit.problem.names.label(id)} is {factor:.2g} times as large. This estimate "
                'follows that noise, so its band is too narrow. Give penalty="auto".',
                code="other-prior",
            )


def warn_of_understated_noise(fit: Fit, tuned: Tuned, solver: Solver) -> None:
    """Warn if the inputs follow most single values, and far more noise explains them better."""
    posterior, noise = tuned.posterior, tuned.posterior.hyper.noise
    if noise.is_estimated or posterior.degrees_of_freedom().sum() < noise.count() / 2:
        return
    families = tuple(replace(one, free=np.ones_like(one.free)) for one in noise.families)
    count = len(fit.problem.inputs)
    priors: list[Prior] = [initial_prior(fit.problem, solver.sizes, one) for one in range(count)]
    priors += [one for one in posterior.hyper.priors if one.channel >= count]
    hyper = Hyperparameters(tuple(priors), replace(noise, families=families))
    found = tune(posterior.linear, hyper, scan=solver.sizes)
    factor = np.sqrt(found.posterior.hyper.noise.variances / noise.variances).max()
    if factor > _FAR_MORE_NOISE and found.posterior.score > posterior.score + CLEARLY_BETTER:
        variances = found.posterior.hyper.noise.variances
        pairs = zip(fit.problem.sensors, noise.observations.by_sensor, strict=True)
        levels = ", ".join(f"{id} by {np.sqrt(np.mean(variances[own])):.2g}" for id, own in pairs)
        warn(
            f"The data scatter far more than the given noise ({levels}), so the estimates may "
            "follow that scatter. Give a larger noise, or none to have it estimated.",
            code="understated-noise",
        )


def warn_of_undetermined_inputs(
    fit: Fit, solver: Solver, estimates: Estimates, other: Tuned | None
) -> bool:
    """Warn of inputs with wide bands, and return whether any is largely undetermined.

    The discrepancy principle oversmooths weak signals, so under a penalty the band of the most
    plausible prior, `other`, counts too.
    """
    problem, deviations, is_any_undetermined = fit.problem, estimates.channel_std, False
    if other is not None and fit.hyper.has_penalty and not problem.bounds.inputs:
        variances = mixed_variances(other, solver.sizes, fit.iterate.values)[0]
        deviations = np.maximum(deviations, np.sqrt(variances))
    for channel, id in enumerate(problem.inputs):
        std, course = deviations[:, channel], estimates.channels[:, channel]
        # A pulse is judged by its height, and not by its mean over a long quiet tail.
        squares = np.maximum(course**2, fit.iterate.values[:, channel] ** 2)
        height = np.sqrt(time_mean(problem, squares**2) / time_mean(problem, squares))
        is_wide = ~(std <= _UNCERTAIN * height)
        share, typical = time_mean(problem, is_wide), np.sqrt(time_mean(problem, std**2))
        relative = typical / np.sqrt(time_mean(problem, squares))
        if share < _SOME_OF_THE_SPAN and relative < _UNCERTAIN:
            continue
        if not (
            typical > _NOTABLE_SHARE * solver.sizes.usual[channel] or _is_evident(fit, channel)
        ):
            continue
        label = problem.names.label(id)
        advice = "Measure nearer to it, more often or more precisely; best_sensor_set says where."
        if share > _MOST_OF_THE_SPAN:
            is_any_undetermined = True
            warn(
                f"The data leave the input on {label} largely undetermined: inputs that differ "
                f"from the estimate by {typical:.2g}, which is {_share(relative)} it, fit too. "
                f"{advice}",
                code="undetermined-input",
            )
        elif share >= _SOME_OF_THE_SPAN:
            warn(
                f"The input on {label} is undetermined {_stretches(problem, is_wide)}, where its "
                f"standard deviation reaches {std.max():.2g}. Elsewhere the data determine it.",
                code="undetermined-stretch",
            )
        else:
            warn(
                f"The outline of the input on {label} is determined, but not its details: its "
                f"standard deviation, {typical:.2g}, is {_share(relative)} its root mean square.",
                code="imprecise-input",
            )
    return is_any_undetermined


def warn_of_saturation(fit: Fit, sizes: Sizes) -> None:
    """Warn of a long stretch in which limits demand an input, and too few values bound it.

    The prior then holds the estimate near the limit, with a band that no data support.
    """
    problem, observations = fit.problem, fit.problem.observations
    if not observations.censoring.any() or not problem.is_complete(sizes.nominal):
        return
    is_broken = observations.censoring * (observations.values - sizes.nominal.predicted) > 0
    has_value = np.zeros((len(problem.times), len(problem.sensors)), bool)
    has_value[observations.knots, observations.sensors] = fit.hyper.noise.is_ordinary
    knots = np.unique(observations.knots)
    is_wide = np.isin(knots, observations.knots[is_broken])
    is_wide &= has_value[knots].sum(axis=1) < len(problem.inputs)
    is_wide = np.interp(np.arange(len(has_value)), knots, is_wide) > 0.5
    if time_mean(problem, is_wide) >= _SOME_OF_THE_SPAN:
        warn(
            f"The data are only limits {_stretches(problem, is_wide)}. They show that an input "
            "acts, but not how large it is, so the truth may lie far outside the band.",
            code="undetermined-stretch",
        )


def _stretches(problem: Problem, is_wide: NDArray[np.bool_]) -> str:
    if len(problem.runs) > 1:
        shares = np.add.reduceat(is_wide * problem.widths, problem.starts[:-1])
        names = [problem.runs[at].name for at in np.argsort(-shares, kind="stable") if shares[at]]
        return f"in parts of the experiment{'s' * (len(names) > 1)} {listing(names, most=5)}"
    edges = np.flatnonzero(np.diff(np.r_[False, is_wide, False]))
    spans = [(problem.times[first], problem.times[end - 1]) for first, end in edges.reshape(-1, 2)]
    longest = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:3])
    ends = (time_labels(problem, np.searchsorted(problem.times, span), 4) for span in longest)
    texts = [f"from time {first} to {last}" for first, last in ends]
    return listing(texts + ["in shorter stretches"] * (len(spans) > len(longest)))


def _share(ratio: float) -> str:
    return f"{ratio:.0%} of" if ratio < 2 else f"{ratio:.2g} times" if ratio < 1e3 else "far above"


def _is_evident(fit: Fit, channel: int) -> bool:
    """Return whether the fit gets significantly worse without this input."""
    with_it = fit.tuned.posterior
    is_own = np.array([prior.channel == channel for prior in fit.hyper.priors])
    others = tuple(prior for prior in fit.hyper.priors if prior.channel != channel)
    without = Posterior(with_it.linear, replace(fit.hyper, priors=others))
    # Even an absent input absorbs a little of the signal that the other inputs' penalty suppresses.
    allowed = (
        2 * with_it.degrees_of_freedom()[is_own].sum() + with_it.energies()[~is_own].sum() / 10
    )
    return bool(without.objective - with_it.objective > _EVIDENT + allowed)


def warn_of_undetermined_values(fit: Fit, solver: Solver, estimates: Estimates) -> None:
    """Warn of unknown constants whose standard deviation exceeds half their value."""
    problem = fit.problem
    for channel, unknown in enumerate(problem.unknowns, problem.first_unknown):
        values, deviations = (one[problem.starts[:-1], channel] for one in estimates[:2])
        size = solver.sizes.usual[channel] if unknown.kind in ("state", "offset") else 0
        if (is_wide := deviations > _NOTABLE_SHARE * np.maximum(np.abs(values), size)).any():
            run = is_wide.argmax()
            warn(
                f"The data leave the value of {problem.names.label(unknown.id)} undetermined: "
                f"it is {values[run]:.3g} with a standard deviation of {deviations[run]:.2g}. "
                "Measure it, or fix it.",
                code="undetermined-value",
            )


def warn_of_negative_values(fit: Fit, solver: Solver, estimates: Estimates) -> None:
    """Warn where a state or parameter that should be positive is estimated as negative."""
    problem, label = fit.problem, fit.problem.names.label
    # The knots on the way to a steady state are not shown, so their states are ignored.
    states = estimates.states * problem.is_shown[:, None]
    if problem.nonnegative:
        if sunk := [
            id for id, low in zip(problem.names.states, states.min(axis=0), strict=True) if low < 0
        ]:
            warn(
                f"No course of these inputs was found that keeps {listing(sunk, write=label)} from "
                "turning negative.",
                code="negative-state",
            )
        return
    for channel, id in enumerate(problem.inputs):
        values = estimates.channels[:, channel]
        own = values - fit.iterate.values[:, channel]
        falls = _clearly_negative(values, estimates.channel_std[:, channel] / 2, own.max())
        is_positive = (
            own.min() >= -1e-9 * np.abs(values).max() and own.max() > 1e-9 * np.abs(values).max()
        )
        if is_positive and falls and id not in problem.bounds.inputs:
            warn(
                f"The parameter {label(id)} is positive in the model, but its estimate falls to "
                f"{values.min():.3g}. If it cannot be negative, give "
                f"bounds={{{id!r}: (0, None)}} (--bounds {id}=0:).",
                code="negative-parameter",
            )
    sizes = np.maximum(np.abs(states).max(axis=0), solver.sizes.peaks)
    is_negative = _clearly_negative(states, estimates.state_std, sizes)
    if is_negative.any() and len(
        suspects := np.flatnonzero(is_negative & solver.amounts(fit.hyper.noise))
    ):
        place = suspects[(states.min(axis=0) / sizes)[suspects].argmin()]
        others = f", and {len(suspects) - 1} more turn negative" if len(suspects) > 1 else ""
        warn(
            f"The model keeps {label(problem.names.states[place])} positive, but under the "
            f"estimated inputs it falls to {states[:, place].min():.3g}{others}. The inputs may be "
            "wrong or act elsewhere. To rule that out, give nonnegative=True (--nonnegative).",
            code="negative-state",
        )


def _clearly_negative(values: Floats, deviations: Floats, sizes: Floats) -> NDArray[np.bool_]:
    is_significant = values < -np.maximum(_NEGATIVE_SHARE * sizes, 2 * deviations)
    return np.asarray(is_significant.any(axis=0) | (values.min(axis=0) < -sizes / 2))


def warn_of_fold(fit: Fit) -> None:
    """Warn where the inverse has two branches; see `first_fold`."""
    if (knot := first_fold(fit)) is not None:
        (moment,) = time_labels(fit.problem, [knot], 3)
        warn(
            f"The inputs' effect on the sensors changes sign before time {moment}, as where a "
            "sensor first rises and then falls with a state. From there on other inputs may fit "
            "as well, which the bands do not show. One more sensor, or bounds, can decide.",
            code="two-branches",
        )
