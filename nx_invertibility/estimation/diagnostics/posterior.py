"""Tests of a fit's posterior: what stays undetermined, what other priors say, signs and folds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.hyperparameters import Tuned, plausible, tune
from nx_invertibility.estimation.core.prior_selection import (
    CLEARLY_BETTER,
    first_prior,
    prior_names,
    select_priors,
)
from nx_invertibility.estimation.core.priors import Penalty, Prior, Sparse
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.core.solver import Fit, Solver
from nx_invertibility.estimation.core.starts import first_fold
from nx_invertibility.estimation.diagnostics.residuals import moments
from nx_invertibility.estimation.fitting import PRIORS
from nx_invertibility.estimation.problem import Problem
from nx_invertibility.wording import listing

# Real inputs are seldom quite still between their events, so the rough prior keeps this weight.
_DOUBT, _NO_DOUBT = 0.1, 1e-3
# An input is undetermined where its band exceeds this share of the estimate's typical height,
_UNCERTAIN = 0.3
# if that band is this share of an input that would matter, or the input is evidently there.
_NOTABLE_SHARE = 0.5
# An input is there if chi-square rises by this much without it, beyond twice its freedom.
_EVIDENT = 16
# An undetermined stretch is told from this share of the span on, and in strong words from this.
_SOME_OF_THE_SPAN, _MOST_OF_THE_SPAN = 0.1, 0.5
# Another prior's estimate is told if it is this many standard deviations away, in the mean square,
# and differs by this share.
_OUTSIDE, _DIFFERENT = 2, 0.1
# Its log evidence must be this much higher too.
_DECISIVE = 10
# Stated noise is too small if the evidence prefers this many times as much.
_FAR_MORE_NOISE = 2
# A value is clearly negative beyond this share of its typical size, and two standard deviations.
_NEGATIVE_SHARE = 0.03


class Estimates(NamedTuple):
    """Each has a row for each knot. `channels` are whole values, not changes from the model's."""

    channels: Floats
    channel_std: Floats
    states: Floats
    state_std: Floats


def time_mean(problem: Problem, values: NDArray[Any]) -> Any:
    """Average over time, so that densely sampled stretches count no more than others."""
    return np.asarray(problem.widths @ values / problem.widths.sum())


def mixed_variances(
    tuned: Tuned, sizes: Sizes, centre: Floats, *, is_chosen: bool = False
) -> tuple[Floats, Floats]:
    """Return the channels' mean square distance from `centre`, and the variances of the states.

    Where the evidence has chosen the priors, the rough one keeps its probability.
    """
    mixture = plausible(tuned)
    is_sparse = any(isinstance(prior, Sparse) for prior in tuned.posterior.hyper.priors)
    if is_sparse or is_chosen:
        rough = select_priors(tuned, sizes, ["rough"])
        lead = rough.log_evidence - tuned.log_evidence
        # A few jumps mimic a rough input with far narrower bands, so they must win clearly.
        doubt = (
            max(special.expit(lead + CLEARLY_BETTER), _DOUBT) if is_sparse else special.expit(lead)
        )
        if rough is not tuned and doubt > _NO_DOUBT:
            mixture = [((1 - doubt) * weight, one) for weight, one in mixture]
            mixture.append((doubt, rough.posterior))
    channels, states = np.zeros(centre.shape), np.zeros(())
    for weight, posterior in mixture:
        states = states + weight * posterior.state_deviations() ** 2
        channels += weight * (posterior.variance.channels + (posterior.mean.channels - centre) ** 2)
    return channels, states


def most_plausible(fit: Fit, solver: Solver) -> Tuned:
    """Return the fit with the priors that the evidence prefers, in the same linearised model."""
    problem, tuned, count = fit.problem, fit.tuned, len(fit.problem.inputs)
    if any(isinstance(prior, Penalty) for prior in fit.hyper.priors):
        smooth = [first_prior(problem, solver.sizes, channel) for channel in range(count)]
        hyper = replace(fit.hyper, priors=(*smooth, *fit.hyper.priors[count:]))
        tuned = tune(fit.posterior.linear, hyper, scan=solver.sizes)
    return select_priors(tuned, solver.sizes, PRIORS)


def warn_of_other_priors(fit: Fit, other: Tuned, estimates: Estimates, usual: Floats) -> None:
    """Warn where the data clearly prefer another prior, whose estimate lies outside the band."""
    problem, own = fit.problem, fit.tuned.posterior
    if other.log_evidence < fit.tuned.log_evidence + _DECISIVE:
        return
    squares = (other.posterior.mean.channels - own.mean.channels) ** 2
    variances = estimates.channel_std**2 + other.posterior.variance.channels
    distances = np.sqrt(time_mean(problem, squares / variances))
    differences, sizes = (
        np.sqrt(time_mean(problem, one)) for one in (squares, estimates.channels**2)
    )
    for channel, name in enumerate(prior_names(problem, other.posterior.hyper)):
        label = problem.names.label(problem.inputs[channel])
        # An absent input is judged by one that would matter.
        least = 0 if _is_evident(fit, channel) else _NOTABLE_SHARE * usual[channel]
        share = differences[channel] / max(sizes[channel], least)
        if distances[channel] > _OUTSIDE and share > _DIFFERENT:
            warn(
                f"For the input on {label}, the data clearly "
                f"prefer the prior {name!r}, whose estimate differs by {share:.0%} and "
                'lies outside this band. Give penalty="auto".',
                code="other-prior",
            )


def warn_of_understated_noise(fit: Fit, tuned: Tuned, solver: Solver) -> None:
    """An input that follows most single values may be following the noise."""
    posterior, noise = tuned.posterior, tuned.posterior.hyper.noise
    if noise.is_estimated or posterior.degrees_of_freedom().sum() < noise.count() / 2:
        return
    families = tuple(replace(one, free=np.ones_like(one.free)) for one in noise.families)
    count = len(fit.problem.inputs)
    priors: list[Prior] = [first_prior(fit.problem, solver.sizes, one) for one in range(count)]
    priors += [one for one in posterior.hyper.priors if one.channel >= count]
    hyper = Hyperparameters(tuple(priors), replace(noise, families=families))
    found = tune(posterior.linear, hyper, scan=solver.sizes)
    factor = np.sqrt(found.posterior.hyper.noise.plain / noise.plain).max()
    if factor > _FAR_MORE_NOISE and found.posterior.score > posterior.score + CLEARLY_BETTER:
        plain = found.posterior.hyper.noise.plain
        pairs = zip(fit.problem.sensors, noise.observations.by_sensor, strict=True)
        levels = ", ".join(f"{id} by {np.sqrt(np.mean(plain[own])):.2g}" for id, own in pairs)
        warn(
            f"The data scatter far more than the given noise ({levels}), so the estimates may "
            "follow that scatter. Give a larger noise, or none to have it estimated.",
            code="understated-noise",
        )


def warn_of_undetermined_inputs(
    fit: Fit, solver: Solver, estimates: Estimates, other: Tuned | None
) -> bool:
    """Return whether any input is largely undetermined.

    The discrepancy principle oversmooths weak signals, so the `other` prior's band counts too.
    """
    problem, doubts, is_any_open = fit.problem, estimates.channel_std, False
    is_penalised = any(isinstance(prior, Penalty) for prior in fit.hyper.priors)
    if other is not None and is_penalised and not problem.bounds.inputs:
        variances = mixed_variances(other, solver.sizes, fit.iterate.values)[0]
        doubts = np.maximum(doubts, np.sqrt(variances))
    for channel, id in enumerate(problem.inputs):
        doubt, course = doubts[:, channel], estimates.channels[:, channel]
        # A pulse is judged by its height, and not by its mean over a long quiet tail.
        squares = np.maximum(course**2, fit.iterate.values[:, channel] ** 2)
        height = np.sqrt(time_mean(problem, squares**2) / time_mean(problem, squares))
        is_open = ~(doubt <= _UNCERTAIN * height)
        share, typical = time_mean(problem, is_open), np.sqrt(time_mean(problem, doubt**2))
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
            is_any_open = True
            warn(
                f"The data leave the input on {label} largely undetermined: inputs that differ "
                f"from the estimate by {typical:.2g}, which is {_share(relative)} it, fit too. "
                f"{advice}",
                code="undetermined-input",
            )
        elif share >= _SOME_OF_THE_SPAN:
            warn(
                f"The input on {label} is undetermined {_stretches(problem, is_open)}, where its "
                f"standard deviation reaches {doubt.max():.2g}. Elsewhere the data determine it.",
                code="undetermined-stretch",
            )
        else:
            warn(
                f"The outline of the input on {label} is determined, but not its details: its "
                f"standard deviation, {typical:.2g}, is {_share(relative)} its root mean square.",
                code="imprecise-input",
            )
    return is_any_open


def warn_of_saturation(fit: Fit, sizes: Sizes) -> None:
    """Warn of a long stretch in which limits demand an input, and too few values bound it.

    The prior then holds the estimate near the limit, with a band that no data support.
    """
    problem, observations = fit.problem, fit.problem.observations
    if not observations.censoring.any() or not problem.is_complete(sizes.nominal):
        return
    is_broken = observations.censoring * (observations.values - sizes.nominal.predicted) > 0
    has_value = np.zeros((len(problem.times), len(problem.sensors)), bool)
    has_value[observations.knots, observations.sensors] = fit.hyper.noise.counts
    knots = np.unique(observations.knots)
    is_open = np.isin(knots, observations.knots[is_broken])
    is_open &= has_value[knots].sum(axis=1) < len(problem.inputs)
    is_open = np.interp(np.arange(len(has_value)), knots, is_open) > 0.5
    if time_mean(problem, is_open) >= _SOME_OF_THE_SPAN:
        warn(
            f"The data are only limits {_stretches(problem, is_open)}. They show that an input "
            "acts, but not how large it is, so the truth may lie far outside the band.",
            code="undetermined-stretch",
        )


def _stretches(problem: Problem, is_open: NDArray[np.bool_]) -> str:
    if len(problem.runs) > 1:
        shares = np.add.reduceat(is_open * problem.widths, problem.starts[:-1])
        names = [problem.runs[at].name for at in np.argsort(-shares, kind="stable") if shares[at]]
        return f"in parts of the experiment{'s' * (len(names) > 1)} {listing(names, most=5)}"
    edges = np.flatnonzero(np.diff(np.r_[False, is_open, False]))
    spans = [(problem.times[first], problem.times[end - 1]) for first, end in edges.reshape(-1, 2)]
    longest = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:3])
    ends = (moments(problem, np.searchsorted(problem.times, span), 4) for span in longest)
    texts = [f"from time {first} to {last}" for first, last in ends]
    return listing(texts + ["in shorter stretches"] * (len(spans) > len(longest)))


def _share(ratio: float) -> str:
    return f"{ratio:.0%} of" if ratio < 2 else f"{ratio:.2g} times" if ratio < 1e3 else "far above"


def _is_evident(fit: Fit, channel: int) -> bool:
    """Say whether the data need one input, whatever its course."""
    with_it = fit.tuned.posterior
    is_own = np.array([prior.channel == channel for prior in fit.hyper.priors])
    others = tuple(prior for prior in fit.hyper.priors if prior.channel != channel)
    without = Posterior(with_it.linear, replace(fit.hyper, priors=others))
    # An absent input still takes on a little of what the penalty withholds from the others.
    allowed = (
        2 * with_it.degrees_of_freedom()[is_own].sum() + with_it.energies()[~is_own].sum() / 10
    )
    return bool(without.objective - with_it.objective > _EVIDENT + allowed)


def warn_of_undetermined_values(fit: Fit, solver: Solver, estimates: Estimates) -> None:
    problem = fit.problem
    for channel, unknown in enumerate(problem.unknowns, problem.first_unknown):
        values, deviations = (one[problem.starts[:-1], channel] for one in estimates[:2])
        size = solver.sizes.usual[channel] if unknown.kind in ("state", "offset") else 0
        if (is_open := deviations > _NOTABLE_SHARE * np.maximum(np.abs(values), size)).any():
            run = is_open.argmax()
            warn(
                f"The data leave the value of {problem.names.label(unknown.id)} undetermined: "
                f"it is {values[run]:.3g} with a standard deviation of {deviations[run]:.2g}. "
                "Measure it, or fix it.",
                code="undetermined-value",
            )


def warn_of_negative_values(fit: Fit, solver: Solver, estimates: Estimates) -> None:
    problem, label = fit.problem, fit.problem.names.label
    # On the way to a steady state, the inputs are those of its end, and nobody sees the states.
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
    is_beyond_doubt = values < -np.maximum(_NEGATIVE_SHARE * sizes, 2 * deviations)
    return np.asarray(is_beyond_doubt.any(axis=0) | (values.min(axis=0) < -sizes / 2))


def warn_of_fold(fit: Fit) -> None:
    if (knot := first_fold(fit)) is not None:
        (moment,) = moments(fit.problem, [knot], 3)
        warn(
            f"The inputs' effect on the sensors changes sign before time {moment}, as where a "
            "sensor first rises and then falls with a state. From there on other inputs may fit "
            "as well, which the bands do not show. One more sensor, or bounds, can decide.",
            code="two-branches",
        )
