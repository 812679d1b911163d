"""Choice of each sensor's family of noise and its outliers, in one linearised problem."""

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
    initial_prior,
    with_priors,
)
from nx_invertibility.estimation.core.priors import (
    Filtered,
    Rough,
    Smooth,
)
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.data.differences import growing_scatter
from nx_invertibility.estimation.problem import Problem

# A family gets a fit of its own only if it raises the log likelihood of the present residuals by
# this much.
_PROMISING = 2
# The time scale of correlated noise is at most this many samples, and this share of the span.
# Slower noise could not be told from an input.
_MAX_CORRELATION_STEPS, _LONGEST_SHARE = 20, 0.05
# The first guess at correlated noise is the data minus their moving average over this many values.
_MOVING_AVERAGE = 9
# In a run with fewer values, correlated noise would absorb the signal.
_MIN_CORRELATED_VALUES = 30
# A ripple exceeds the white noise by this factor, and the signal exceeds the ripple by it.
_RIPPLE_RATIO = 4
# The 99% quantile of the Ljung–Box statistic for three lags.
_LJUNG_BOX = 11.3
# The 99% quantile of the Jarque–Bera statistic.
_JARQUE_BERA = 9.2
# Above this mean leverage, a fit may be following the noise.
_HIGH_LEVERAGE = 0.2
# Combined noise is chosen only if its relative part is below this share of the prediction.
_MAX_SHARE = 0.5
_CORRELATION_ROUNDS, _MAX_OUTLIER_ROUNDS = 2, 4


def noise_prior(problem: Problem, sensor: int, size: float, family: type[Smooth] = Rough) -> Smooth:
    """Return the correlated part of a sensor's noise, before any tuning."""
    own = problem.observations.knots[problem.observations.by_sensor[sensor]]
    gaps = np.diff(problem.times[own])
    step = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else problem.steps.short
    longest = max(min(_MAX_CORRELATION_STEPS * step, _LONGEST_SHARE * problem.steps.span), step)
    return family(problem.channels + sensor, size, min(2 * step, longest), size, longest)


def select_outliers(tuned: Tuned, rejects: NDArray[np.bool_]) -> Tuned:
    """Reject outliers and refit until they stay the same, for the sensors marked in `rejects`."""
    linear, observations = tuned.posterior.linear, tuned.posterior.linear.problem.observations
    first, is_rejectable, noise = tuned, rejects[observations.sensors], tuned.posterior.hyper.noise
    values, deviations = noise.transformed(observations.values)[0], np.sqrt(noise.base_variances)
    for own in observations.by_sensor:
        knots, censoring = observations.knots[own], observations.censoring[own]
        is_rejectable[own] &= ~corroborated(knots, values[own], deviations[own], censoring)
    for _ in range(_MAX_OUTLIER_ROUNDS if rejects.any() else 0):
        posterior, noise = tuned.posterior, tuned.posterior.hyper.noise
        scores = leave_one_out_scores(posterior)
        kept = confirmed(observations, scores, noise.is_ordinary, noise.outliers)
        # Student's noise already ignores such values, isolated or not, so they are reported too.
        for family in noise.families:
            if isinstance(family, Student):
                kept[family.entries] |= (is_rejectable & (np.abs(scores) > OUTLIER_SCORE))[
                    family.entries
                ]
        is_rejectable &= kept | ~noise.outliers
        new = suspects(observations, scores, noise.is_ordinary, noise.outliers) & is_rejectable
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
    """Return each value's leave-one-out residual, in standard deviations.

    A limit scores 0 if the prediction satisfies it.
    """
    noise, (means, cavity_variances) = posterior.hyper.noise, posterior.cavities()
    centre = posterior.linear.iterate.predicted
    origins, slopes = noise.transformed(centre)
    distances = (
        noise.transformed(noise.observations.values)[0] - origins - slopes * (means - centre)
    )
    distances[noise.observations.censoring * distances < 0] = 0
    return np.asarray(distances / np.sqrt(noise.base_variances + cavity_variances * slopes**2))


def _reweighted(posterior: Posterior, **changes: object) -> Hyperparameters:
    """Change the noise, and take its weights from the posterior."""
    noise = replace(posterior.hyper.noise, **changes)  # type: ignore[arg-type]
    noise = replace(
        noise,
        variances=np.where(noise.observations.censoring, noise.variances, noise.base_variances),
    )
    centre = posterior.linear.iterate.predicted
    return replace(
        posterior.hyper, noise=noise.reweighted(centre, *posterior.cavities(), posterior.predicted)
    )


def select_noise(
    tuned: Tuned, sizes: Sizes, is_open: NDArray[np.bool_], kinds: list[type[Family]]
) -> Tuned:
    """Adopt the best of the families `kinds` for the sensors in `is_open`, until none gains."""
    while True:
        options = {
            kind: option
            for kind in kinds
            if (option := _with_family(tuned, sizes, is_open, kind)) is not None
            and not _hides_signal(option)
            and not (kind is Correlated and _absorbs_events(tuned, option, sizes))
        }
        gains = {
            kind: option.log_evidence
            - tuned.log_evidence
            - CLEARLY_BETTER * _count_changed_families(tuned, option)
            for kind, option in options.items()
        }
        if not (kinds := [kind for kind in options if gains[kind] > 0]):
            return tuned
        kinds.sort(key=gains.__getitem__)
        best = options[kinds.pop()].posterior
        # Under another noise, the inputs' best time scale may be quite different.
        tuned = tune(best.linear, best.hyper, scan=sizes)


def _hides_signal(tuned: Tuned) -> bool:
    """Return whether some relative noise is so large that it could absorb a whole pulse."""
    return any(
        isinstance(family, Combined)
        and family.free.any()
        and family.parameters[1] > np.log(_MAX_SHARE)
        for family in tuned.posterior.hyper.noise.families
    )


def _absorbs_events(before: Tuned, after: Tuned, sizes: Sizes) -> bool:
    """Return whether correlated noise takes much of the inputs' effect, but is not Gaussian.

    A train of pulses fits correlated noise better than it fits a smooth input, by a lead that grows
    with the record. The pulses then show as skewed or heavy-tailed forecast errors.
    """
    problem, old = before.posterior.linear.problem, before.posterior.predicted
    effect = old - sizes.nominal.predicted if problem.is_complete(sizes.nominal) else old
    taken, noise = after.posterior.predicted - old, after.posterior.hyper.noise
    displaced = [
        own[noise.is_ordinary[own]]
        for own in (one.entries for one in noise.families if isinstance(one, Correlated))
        if _RIPPLE_RATIO * taken[own].std() > min(effect[own].std(), old[own].std())
    ]
    if not (problem.inputs and displaced):
        return False
    errors = after.posterior.forecast_errors()
    return not all(_is_gaussian(errors[own]) for own in displaced)


def _is_gaussian(values: Floats) -> bool:
    """Jarque and Bera's test, of the skewness and the kurtosis."""
    scores = (values - values.mean()) / values.std()
    skewness, excess = np.mean(scores**3), np.mean(scores**4) - 3
    return bool(len(values) / 6 * (skewness**2 + excess**2 / 4) < _JARQUE_BERA)


def _count_changed_families(before: Tuned, after: Tuned) -> int:
    pairs = zip(*(one.posterior.hyper.noise.families for one in (before, after)), strict=True)
    return sum(old.name != new.name for old, new in pairs)


def _with_family(
    tuned: Tuned, sizes: Sizes, is_open: NDArray[np.bool_], kind: type[Family]
) -> Tuned | None:
    """Tune with this family on all sensors whose residuals suggest it; None if there are none."""
    posterior, noise = tuned.posterior, tuned.posterior.hyper.noise
    observations, (means, cavity_variances) = noise.observations, posterior.cavities()
    families, hides_in_inputs = list(noise.families), False
    innovations = posterior.forecast_errors() if kind is Correlated else np.empty(0)
    for place, family in enumerate(noise.families):
        own = family.entries
        values, is_ordinary = observations.values[own], noise.is_ordinary[own]
        is_candidate = is_open[observations.sensors[own[0]]] and family.name == "normal"
        if not (is_candidate and kind.suits(values, is_ordinary)):
            continue
        if kind is Correlated:
            if _may_be_correlated(posterior, own, innovations[own]):
                families[place] = Correlated(**vars(family))
            continue
        level, lowest = np.exp([family.parameters[0], family.lowest[0]])
        cavities = Cavities(values - means[own], cavity_variances[own], posterior.predicted[own])
        probe = estimated_family(
            Student if kind is Student else Combined, own, values[is_ordinary], level, lowest
        )
        times = posterior.linear.problem.serial_times[observations.knots[own[is_ordinary]]]
        if (
            kind is not Student
            and _follows_single_values(posterior, own)
            and (share := growing_scatter(times, values[is_ordinary]))
        ):
            level, hides_in_inputs = share * np.sqrt(np.mean(values[is_ordinary] ** 2)), True
        elif level < 1.01 * lowest:
            # The noise is at its lower limit. Another family would win merely by going below that.
            continue
        elif (
            probe.fitted(cavities, is_ordinary)[1]
            < family.fitted(cavities, is_ordinary)[1] + _PROMISING
        ):
            continue
        families[place] = estimated_family(kind, own, values[is_ordinary], level, lowest)
    changed = [new for new, old in zip(families, noise.families, strict=True) if new is not old]
    if not changed:
        return None
    if hides_in_inputs:
        return _retuned_from_scratch(posterior, sizes, tuple(families))
    hyper = _reweighted(posterior, families=tuple(families))
    if kind is not Correlated:
        return tune(posterior.linear, hyper, rounds=TRIAL_ROUNDS, score_to_beat=posterior.score)
    found = tune(
        posterior.linear,
        _with_correlated_parts(hyper, posterior.linear.problem, changed),
        rounds=_CORRELATION_ROUNDS,
    )
    if found.log_evidence < tuned.log_evidence + _PROMISING and not _is_ripple(found.posterior):
        return None
    return with_best_correlation(posterior.linear, found.posterior.hyper)


def _is_ripple(posterior: Posterior) -> bool:
    """Return whether some correlated noise is far above the white noise, and far below the signal.

    That is typical of noise behind a steep low-pass filter, which gains evidence only as
    `Filtered`.
    """
    noise, channels = posterior.hyper.noise, posterior.linear.problem.channels
    for prior in posterior.hyper.priors:
        if prior.channel >= channels:
            own = noise.observations.by_sensor[prior.channel - channels]
            white, signal = (
                np.sqrt(noise.base_variances[own].mean()),
                posterior.predicted[own].std(),
            )
            if _RIPPLE_RATIO * white < prior.size < signal / _RIPPLE_RATIO:
                return True
    return False


def _retuned_from_scratch(
    posterior: Posterior, sizes: Sizes, families: tuple[Family, ...]
) -> Tuned:
    """Tune from the initial priors, since inputs that absorbed the noise leave no residuals."""
    linear, hyper = posterior.linear, posterior.hyper
    for channel in range(len(linear.problem.inputs)):
        hyper = with_priors(hyper, channel, [initial_prior(linear.problem, sizes, channel)])
    noise = Noise.at_data(hyper.noise.observations, families, hyper.noise.outliers)
    return tune(linear, replace(hyper, noise=noise), scan=sizes, rounds=TRIAL_ROUNDS)


def _with_correlated_parts(
    hyper: Hyperparameters, problem: Problem, families: Sequence[Family]
) -> Hyperparameters:
    """Add a prior for the correlated noise of each family's sensor.

    It starts as large as all fast variation in the data, which the inputs may have absorbed so far.
    """
    observations, priors = hyper.noise.observations, []
    for family in families:
        values = observations.values[family.entries[hyper.noise.is_ordinary[family.entries]]]
        slow = np.convolve(values, np.full(_MOVING_AVERAGE, 1 / _MOVING_AVERAGE), "valid")
        fast = values[_MOVING_AVERAGE // 2 :][: len(slow)] - slow
        size = max(np.median(np.abs(fast)) / NORMAL_MEDIAN, np.exp(family.parameters[0]))
        sensor = observations.sensors[family.entries[0]]
        priors.append(noise_prior(problem, sensor, float(size), Smooth))
    slowest = max(prior.longest for prior in priors)
    slower = (
        replace(prior, timescale=max(prior.timescale, slowest)) if type(prior) is Smooth else prior
        for prior in hyper.priors
    )
    return replace(hyper, priors=(*slower, *priors))


def with_best_correlation(linear: Linearisation, hyper: Hyperparameters) -> Tuned:
    """Choose the correlated noise's process: rough for a drift, or smooth behind a filter."""

    def tuned(family: type[Smooth]) -> Tuned:
        priors = (
            family(**vars(prior)) if prior.channel >= linear.problem.channels else prior
            for prior in hyper.priors
        )
        return tune(linear, replace(hyper, priors=tuple(priors)), rounds=_CORRELATION_ROUNDS)

    best = max(map(tuned, (Rough, Smooth, Filtered)), key=lambda one: one.log_evidence)
    return best if best.is_settled else tune(linear, best.posterior.hyper, rounds=TRIAL_ROUNDS)


def _may_be_correlated(
    posterior: Posterior, entries: NDArray[np.intp], innovations: Floats
) -> bool:
    """Return whether the innovations are autocorrelated, or a fast input may have hidden that."""
    runs = np.searchsorted(
        posterior.linear.problem.starts, posterior.linear.knots[entries], "right"
    )
    # With shared inputs, each run's own noise would be a part of one joint state.
    if np.bincount(runs).max() < _MIN_CORRELATED_VALUES or posterior.linear.problem.shares_inputs:
        return False
    lagged = np.array([innovations[lag:] @ innovations[:-lag] for lag in (1, 2, 3)])
    statistic = len(entries) * np.sum((lagged / (innovations @ innovations)) ** 2)
    # Negative autocorrelation comes from a prior that is too fast for a quiet stretch, not from
    # noise.
    return bool(
        (statistic > _LJUNG_BOX and lagged[0] > 0) or _follows_single_values(posterior, entries)
    )


def _follows_single_values(posterior: Posterior, entries: NDArray[np.intp]) -> bool:
    """Return whether the mean leverage of these observations is high."""
    leverage = np.mean(posterior.variance.sensors[entries] * posterior.weights[entries] ** 2)
    return bool(leverage > _HIGH_LEVERAGE)
