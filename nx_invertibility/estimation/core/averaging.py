"""Averages over the hyperparameters and priors that the data leave plausible, for the bands."""

from dataclasses import replace

import numpy as np
from scipy import special

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.envelopes import without_envelopes
from nx_invertibility.estimation.core.hyperparameters import (
    COARSE_TOLERANCE,
    Tuned,
    fisher_scoring,
    tune,
)
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.prior_selection import (
    CLEARLY_BETTER,
    TRIAL_ROUNDS,
    initial_prior,
    with_priors,
)
from nx_invertibility.estimation.core.priors import Level, Rough, Sparse, log_scale_prior
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Posterior

# Bands average over hyperparameters in steps of this factor, until the score has fallen by this
# much.
_AVERAGING_FACTOR, _IMPLAUSIBLE = 1.7, 5
# Real inputs are seldom constant between events, so under a sparse prior the bands give the rough
# prior at least the first weight. A weight below the second is dropped.
_MIN_ROUGH_WEIGHT, _NEGLIGIBLE_WEIGHT = 0.1, 1e-3
# An envelope smooths faint features away where the input seems quiet, so the bands give the
# stationary prior this weight.
_STATIONARY_WEIGHT = 0.2


def mixed_variances(
    tuned: Tuned, sizes: Sizes, centre: Floats, *, is_chosen: bool = False
) -> tuple[Floats, Floats]:
    """Return the channels' mean square distance from `centre`, and the states' variances.

    Both are averaged over plausible hyperparameters. Each input whose prior is sparse, or chosen by
    the evidence (`is_chosen`), may be rough instead; the widest of those averages counts.
    """
    mixture, best = plausible_posteriors(tuned), tuned.posterior
    if (stationary := without_envelopes(best.hyper)) is not best.hyper:
        mixture = [((1 - _STATIONARY_WEIGHT) * weight, one) for weight, one in mixture]
        mixture.append((_STATIONARY_WEIGHT, Posterior(best.linear, stationary)))
    own = widest = _averaged_variances(mixture, centre)
    sparse = {one.channel for one in best.hyper.priors if isinstance(one, Sparse)}
    for channel in range(len(best.linear.problem.inputs)) if is_chosen else sparse:
        rough = _rough_about_a_level(tuned, sizes, channel)
        # The data hardly see what a rough input does between its slow swings. A smooth prior or a
        # few jumps deny all that, with far narrower bands, so they must win clearly.
        chance = special.expit(rough.log_evidence - tuned.log_evidence + CLEARLY_BETTER)
        chance = max(chance, _MIN_ROUGH_WEIGHT * (channel in sparse))
        if chance > _NEGLIGIBLE_WEIGHT:
            other = _averaged_variances([(1, rough.posterior)], centre)
            widest = (
                np.maximum(widest[0], (1 - chance) * own[0] + chance * other[0]),
                np.maximum(widest[1], (1 - chance) * own[1] + chance * other[1]),
            )
    return widest


def _averaged_variances(
    mixture: list[tuple[float, Posterior]], centre: Floats
) -> tuple[Floats, Floats]:
    channels, states = np.zeros(centre.shape), np.zeros(())
    for weight, posterior in mixture:
        states = states + weight * posterior.state_deviations() ** 2
        channels += weight * (posterior.variance.channels + (posterior.mean.channels - centre) ** 2)
    return channels, states


def _rough_about_a_level(tuned: Tuned, sizes: Sizes, channel: int) -> Tuned:
    """Tune with a rough prior on one input.

    Without a level of its own, an input far from zero would force a long time scale on that prior,
    and its fast changes would be underestimated.
    """
    posterior, problem = tuned.posterior, tuned.posterior.linear.problem
    course, variances = (one.channels[:, channel] for one in (posterior.mean, posterior.variance))
    level = Level(channel, float(np.sqrt(np.mean(course**2 + variances))))
    rough = initial_prior(problem, sizes, channel, Rough)
    rough = replace(rough, size=float(np.sqrt(course.var() + variances.mean())))
    hyper = with_priors(posterior.hyper, channel, [level, rough])
    return tune(posterior.linear, hyper, rounds=TRIAL_ROUNDS)


def plausible_posteriors(tuned: Tuned) -> list[tuple[float, Posterior]]:
    """Return posteriors with faster inputs, slower inputs or more noise, and their probabilities.

    Data that show only an input's mean are most likely under a very slow input, although they allow
    fast ones too. Bands from the best hyperparameters alone would rule those out.
    """
    best, steps = tuned.posterior, tuned.posterior.linear.problem.steps
    count, found = len(best.linear.problem.inputs), [best]
    for factor in (_AVERAGING_FACTOR, 1 / _AVERAGING_FACTOR):
        point, least = best, best.score - _IMPLAUSIBLE
        while point.score > least:
            old = point.hyper.priors
            new = [
                prior.with_faster_changes(steps, factor) if prior.channel < count else None
                for prior in old
            ]
            if not any(new):
                break
            priors = tuple(one or prior for one, prior in zip(new, old, strict=True))
            hyper = replace(point.hyper, priors=priors)
            point = fisher_scoring(
                Posterior(best.linear, hyper),
                True,
                COARSE_TOLERANCE / 4,
                scales_only=True,
                score_to_beat=least,
            ).posterior
            found.append(point)
    scored = [(one.score, one) for one in found] + _with_more_noise(best)
    weights = special.softmax([score for score, _ in scored])
    is_kept = weights > weights.max() * np.exp(-_IMPLAUSIBLE)
    return [
        (found_weight / weights[is_kept].sum(), one)
        for found_weight, (_, one), kept in zip(weights, scored, is_kept, strict=True)
        if kept
    ]


def mean_noise(best: Posterior) -> Noise:
    """Return the noise at the posterior mean of its logarithm, instead of at the mode."""
    scores, posteriors = zip((best.score, best), *_with_more_noise(best), strict=True)
    shift = special.softmax(scores) @ np.log([one.inflation for one in posteriors])
    return best.hyper.noise.moved(np.array([shift, 0]))


def _with_more_noise(best: Posterior) -> list[tuple[float, Posterior]]:
    """Return posteriors with ever more noise and their scores, for as long as those are plausible.

    A fit can pass through a few values by chance, and then estimates far too little noise.
    """
    noise, found = best.hyper.noise, [(best.score, best)]
    ratios = np.concatenate([family.parameters - family.usual for family in noise.families])
    while noise.is_estimated and found[-1][0] > best.score - _IMPLAUSIBLE:
        start = Posterior(best.linear, found[-1][1].hyper, _AVERAGING_FACTOR ** len(found))
        # The score of a posterior leaves its inflation out of the noise's density and hyperprior.
        shift = np.log(start.inflation)
        offset = np.sum(log_scale_prior(ratios + shift) - log_scale_prior(ratios))
        offset -= noise.count() * shift
        posterior = fisher_scoring(
            start, False, COARSE_TOLERANCE / 4, score_to_beat=best.score - offset
        ).posterior
        found.append((posterior.score + offset, posterior))
    return found[1:]
