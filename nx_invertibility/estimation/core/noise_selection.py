"""Letting the evidence choose each sensor's family of noise and its outliers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.hyperparameters import Tuned, tune
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.families import (
    Cavities,
    Combined,
    Correlated,
    Family,
    Student,
    estimated_family,
)
from nx_invertibility.estimation.core.noise.outliers import (
    NORMAL_MEDIAN,
    OUTLIER_SCORE,
    confirmed,
    corroborated,
    suspects,
)
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.prior_selection import (
    CLEARLY_BETTER,
    TRIAL_ROUNDS,
    first_prior,
    with_priors,
)
from nx_invertibility.estimation.core.priors import (
    Filtered,
    Rough,
    Smooth,
)
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.data.differences import growing_scatter
from nx_invertibility.estimation.problem import Problem

# A family of noise gets a fit of its own if the present residuals alone gain this much from it.
_PROMISING = 2
# Correlated noise is forgotten within so many steps, and this share of the span. What lasts longer
# could not be told from an input.
_LONGEST_MEMORY, _LONGEST_SHARE = 20, 0.05
# What a mean over so many values leaves is the first guess at correlated noise.
_SLOW = 9
# In a run with fewer values, noise with a memory would take on the signal.
_FEWEST_FOR_A_MEMORY = 30
# A ripple is this many times the white noise, and the signal this many times the ripple.
_APART = 4
# White noise exceeds this test statistic of three autocorrelations once in a hundred times.
_LJUNG_BOX = 11.3
# A fit that moves by this share of a change in one value may be following the noise.
_HIGH_LEVERAGE = 0.2
# Combined noise is chosen only if its relative part is below this share of the prediction.
_MAX_SHARE = 0.5
_MEMORY_ROUNDS, _MOST_OUTLIER_ROUNDS = 2, 4


def noise_prior(problem: Problem, sensor: int, size: float, family: type[Smooth] = Rough) -> Smooth:
    """Return the correlated part of a sensor's noise, before any tuning."""
    own = problem.observations.knots[problem.observations.by_sensor[sensor]]
    gaps = np.diff(problem.times[own])
    step = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else problem.steps.short
    longest = max(min(_LONGEST_MEMORY * step, _LONGEST_SHARE * problem.steps.span), step)
    return family(problem.channels + sensor, size, min(2 * step, longest), size, longest)


def select_outliers(tuned: Tuned, rejects: NDArray[np.bool_]) -> Tuned:
    """Take the weight from the outliers of the sensors that `rejects` marks."""
    linear, observations = tuned.posterior.linear, tuned.posterior.linear.problem.observations
    first, may_go, noise = tuned, rejects[observations.sensors], tuned.posterior.hyper.noise
    values, deviations = noise.transformed(observations.values)[0], np.sqrt(noise.plain)
    for own in observations.by_sensor:
        knots, censoring = observations.knots[own], observations.censoring[own]
        may_go[own] &= ~corroborated(knots, values[own], deviations[own], censoring)
    for _ in range(_MOST_OUTLIER_ROUNDS if rejects.any() else 0):
        posterior, noise = tuned.posterior, tuned.posterior.hyper.noise
        scores = leave_one_out_scores(posterior)
        kept = confirmed(observations, scores, noise.counts, noise.outliers)
        # Heavy tails have taken the weight from such values already, isolated or not.
        for family in noise.families:
            if isinstance(family, Student):
                kept[family.entries] |= (may_go & (np.abs(scores) > OUTLIER_SCORE))[family.entries]
        may_go &= kept | ~noise.outliers
        new = suspects(observations, scores, noise.counts, noise.outliers) & may_go
        # A miss at the start of a run shows a wrong initial state.
        new &= ~np.isin(observations.knots, linear.problem.starts)
        outliers = kept | new
        if np.array_equal(outliers, noise.outliers):
            break
        tuned = tune(linear, _reweighted(posterior, outliers=outliers))
    is_same = np.array_equal(
        tuned.posterior.hyper.noise.outliers, first.posterior.hyper.noise.outliers
    )
    return first if is_same else tuned


def leave_one_out_scores(posterior: Posterior) -> Floats:
    """Return each value's distance from what all others say, in standard deviations.

    A limit counts only where it is broken.
    """
    noise, (means, doubts) = posterior.hyper.noise, posterior.cavities()
    centre = posterior.linear.iterate.predicted
    origins, slopes = noise.transformed(centre)
    distances = (
        noise.transformed(noise.observations.values)[0] - origins - slopes * (means - centre)
    )
    distances[noise.observations.censoring * distances < 0] = 0
    return np.asarray(distances / np.sqrt(noise.plain + doubts * slopes**2))


def _reweighted(posterior: Posterior, **changes: object) -> Hyperparameters:
    """Change the noise, and take its weights from the posterior."""
    noise = replace(posterior.hyper.noise, **changes)  # type: ignore[arg-type]
    noise = replace(
        noise, variances=np.where(noise.observations.censoring, noise.variances, noise.plain)
    )
    centre = posterior.linear.iterate.predicted
    return replace(
        posterior.hyper, noise=noise.reweighted(centre, *posterior.cavities(), posterior.predicted)
    )


def select_noise(
    tuned: Tuned, sizes: Sizes, is_open: NDArray[np.bool_], kinds: list[type[Family]]
) -> Tuned:
    """Try each family on the sensors whose residuals speak for it, and take the best of all."""
    while True:
        options = {
            kind: option
            for kind in kinds
            if (option := _with_family(tuned, sizes, is_open, kind)) is not None
            and not _hides_signal(option)
        }
        gains = {
            kind: option.log_evidence
            - tuned.log_evidence
            - CLEARLY_BETTER * _changes(tuned, option)
            for kind, option in options.items()
        }
        if not (kinds := [kind for kind in options if gains[kind] > 0]):
            return tuned
        kinds.sort(key=gains.__getitem__)
        best = options[kinds.pop()].posterior
        # Other noise may leave a quite different input.
        tuned = tune(best.linear, best.hyper, scan=sizes)


def _hides_signal(tuned: Tuned) -> bool:
    """Return whether some relative noise is so large that it could absorb a whole pulse."""
    return any(
        isinstance(family, Combined)
        and family.free.any()
        and family.parameters[1] > np.log(_MAX_SHARE)
        for family in tuned.posterior.hyper.noise.families
    )


def _changes(before: Tuned, after: Tuned) -> int:
    pairs = zip(*(one.posterior.hyper.noise.families for one in (before, after)), strict=True)
    return sum(old.name != new.name for old, new in pairs)


def _with_family(
    tuned: Tuned, sizes: Sizes, is_open: NDArray[np.bool_], kind: type[Family]
) -> Tuned | None:
    posterior, noise = tuned.posterior, tuned.posterior.hyper.noise
    observations, (means, doubts) = noise.observations, posterior.cavities()
    families, hides_in_inputs = list(noise.families), False
    innovations = posterior.forecast_errors() if kind is Correlated else np.empty(0)
    for place, family in enumerate(noise.families):
        own = family.entries
        values, counts = observations.values[own], noise.counts[own]
        is_candidate = is_open[observations.sensors[own[0]]] and family.name == "normal"
        if not (is_candidate and kind.suits(values, counts)):
            continue
        if kind is Correlated:
            if _may_be_correlated(posterior, own, innovations[own]):
                families[place] = Correlated(**vars(family))
            continue
        level, lowest = np.exp([family.parameters[0], family.lowest[0]])
        cavities = Cavities(values - means[own], doubts[own], posterior.predicted[own])
        probe = estimated_family(
            Student if kind is Student else Combined, own, values[counts], level, lowest
        )
        times = posterior.linear.problem.serial_times[observations.knots[own[counts]]]
        if (
            kind is not Student
            and _follows_single_values(posterior, own)
            and (share := growing_scatter(times, values[counts]))
        ):
            level, hides_in_inputs = share * np.sqrt(np.mean(values[counts] ** 2)), True
        elif level < 1.01 * lowest:
            continue  # Another family would win merely by going below the floor at some values.
        elif probe.fitted(cavities, counts)[1] < family.fitted(cavities, counts)[1] + _PROMISING:
            continue
        families[place] = estimated_family(kind, own, values[counts], level, lowest)
    changed = [new for new, old in zip(families, noise.families, strict=True) if new is not old]
    if not changed:
        return None
    if hides_in_inputs:
        return _from_afresh(posterior, sizes, tuple(families))
    hyper = _reweighted(posterior, families=tuple(families))
    if kind is not Correlated:
        return tune(posterior.linear, hyper, rounds=TRIAL_ROUNDS, rival=posterior.score)
    found = tune(
        posterior.linear,
        _with_correlated_parts(hyper, posterior.linear.problem, changed),
        rounds=_MEMORY_ROUNDS,
    )
    if found.log_evidence < tuned.log_evidence + _PROMISING and not _is_ripple(found.posterior):
        return None
    return with_best_memory(posterior.linear, found.posterior.hyper)


def _is_ripple(posterior: Posterior) -> bool:
    """Say whether some correlated noise is far above the white part, and far below the signal.

    Noise behind a steep filter is like that, and only the smoothest memory shows its worth.
    """
    noise, channels = posterior.hyper.noise, posterior.linear.problem.channels
    for prior in posterior.hyper.priors:
        if prior.channel >= channels:
            own = noise.observations.by_sensor[prior.channel - channels]
            white, signal = np.sqrt(noise.plain[own].mean()), posterior.predicted[own].std()
            if _APART * white < prior.size < signal / _APART:
                return True
    return False


def _from_afresh(posterior: Posterior, sizes: Sizes, families: tuple[Family, ...]) -> Tuned:
    """Inputs that have taken on the noise leave no residuals to start from."""
    linear, hyper = posterior.linear, posterior.hyper
    for channel in range(len(linear.problem.inputs)):
        hyper = with_priors(hyper, channel, [first_prior(linear.problem, sizes, channel)])
    noise = Noise.at_data(hyper.noise.observations, families, hyper.noise.outliers)
    return tune(linear, replace(hyper, noise=noise), scan=sizes, rounds=TRIAL_ROUNDS)


def _with_correlated_parts(
    hyper: Hyperparameters, problem: Problem, families: Sequence[Family]
) -> Hyperparameters:
    """Each starts as all that is fast in the data, since the inputs may have taken that on."""
    observations, priors = hyper.noise.observations, []
    for family in families:
        values = observations.values[family.entries[hyper.noise.counts[family.entries]]]
        slow = np.convolve(values, np.full(_SLOW, 1 / _SLOW), "valid")
        fast = values[_SLOW // 2 :][: len(slow)] - slow
        size = max(np.median(np.abs(fast)) / NORMAL_MEDIAN, np.exp(family.parameters[0]))
        sensor = observations.sensors[family.entries[0]]
        priors.append(noise_prior(problem, sensor, float(size), Smooth))
    slowest = max(prior.longest for prior in priors)
    slower = (
        replace(prior, timescale=max(prior.timescale, slowest)) if type(prior) is Smooth else prior
        for prior in hyper.priors
    )
    return replace(hyper, priors=(*slower, *priors))


def with_best_memory(linear: Linearisation, hyper: Hyperparameters) -> Tuned:
    """Correlated noise is rough if it comes from a drift, and very smooth behind a filter."""

    def tuned(family: type[Smooth]) -> Tuned:
        priors = (
            family(**vars(prior)) if prior.channel >= linear.problem.channels else prior
            for prior in hyper.priors
        )
        return tune(linear, replace(hyper, priors=tuple(priors)), rounds=_MEMORY_ROUNDS)

    best = max(map(tuned, (Rough, Smooth, Filtered)), key=lambda one: one.log_evidence)
    return best if best.is_settled else tune(linear, best.posterior.hyper, rounds=TRIAL_ROUNDS)


def _may_be_correlated(
    posterior: Posterior, entries: NDArray[np.intp], innovations: Floats
) -> bool:
    """Correlated noise either stays in the residuals, or is taken for a fast input."""
    runs = np.searchsorted(
        posterior.linear.problem.starts, posterior.linear.knots[entries], "right"
    )
    # With shared inputs, each run's own noise would be a part of one joint state.
    if np.bincount(runs).max() < _FEWEST_FOR_A_MEMORY or posterior.linear.problem.shares_inputs:
        return False
    lagged = np.array([innovations[lag:] @ innovations[:-lag] for lag in (1, 2, 3)])
    statistic = len(entries) * np.sum((lagged / (innovations @ innovations)) ** 2)
    # Alternating signs come from a prior that is too lively for a quiet stretch, not from noise.
    return bool(
        (statistic > _LJUNG_BOX and lagged[0] > 0) or _follows_single_values(posterior, entries)
    )


def _follows_single_values(posterior: Posterior, entries: NDArray[np.intp]) -> bool:
    leverage = np.mean(posterior.variance.sensors[entries] * posterior.weights[entries] ** 2)
    return bool(leverage > _HIGH_LEVERAGE)
