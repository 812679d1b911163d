"""The search for the parameters of the priors and the noise, in a linearised problem.

Each *round* has two parts. Fisher scoring raises the evidence over sizes, time scales and the noise
level. Then the smoother's results update what belongs to single values: weights, heavy tails and
each sensor's own noise. The paper's penalties follow the `discrepancy` principle instead of the
evidence.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.bounds import StateBounds
from nx_invertibility.estimation.core.discrepancy import is_by_discrepancy, meet_discrepancy
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.priors import (
    USUAL_TIMESCALE,
    Constant,
    Smooth,
    Sparse,
    Tunable,
)
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior

# The step of finite differences; the largest factor on a size in one step; and the largest change
# in the logarithm of a time scale.
_DIFFERENCE_STEP, _LONGEST_SCALING, _LONGEST_STEP = 1e-4, 30, 1.5
_MAX_SCORING_STEPS, MAX_ROUNDS = 25, 30
# Fisher scoring stops below these gains in log evidence: during a scan, and in the final tuning.
COARSE_TOLERANCE, _FINE_TOLERANCE = 1, 1e-2
# It also stops if a step would make up less than this share of the deficit to `score_to_beat`.
_SHARE_OF_DEFICIT = 0.02
# The scan's time scales differ by this factor. Local maxima within this much log evidence of the
# highest are refined too.
_SCAN_FACTOR, _NEAR_PEAK = 3, 10
# Under the inflated noise the misfit starts at 3. The data count as explained below this mean
# square, a misfit of 2.
_EXPLAINED = 4
# Weights have settled once a round changes the log evidence by less.
_SETTLED = 0.05


class Tuned(NamedTuple):
    """The posterior at the best hyperparameters, without bounds.

    `information` is the Fisher information about the logarithms of the tunables. `is_settled` is
    False if more rounds would change the result.
    """

    posterior: Posterior
    information: Floats
    is_settled: bool = True

    @property
    def log_evidence(self) -> float:
        """The evidence with the hyperparameters integrated out, by Laplace's approximation."""
        volume = np.linalg.slogdet(self.information / (2 * np.pi))[1]
        return float(self.posterior.score - volume / 2)


def tune(
    linear: Linearisation,
    hyper: Hyperparameters,
    inflation: float = 1,
    *,
    state_bounds: StateBounds | None = None,
    scan: Sizes | None = None,
    rounds: int = MAX_ROUNDS,
    score_to_beat: float = -np.inf,
) -> Tuned:
    """Improve the hyperparameters, starting from `hyper`.

    If `scan` is given, the whole range of time scales is tried first. The noise is not tuned while
    it is inflated or the horizon is truncated. The rounds end early if, at their pace, they cannot
    reach `score_to_beat`.
    """
    is_final = inflation == 1 and len(linear.kinds) == linear.problem.starts[-1]
    posterior = Posterior(linear, hyper, inflation)
    if scan is not None and not is_final:
        posterior = _longest_timescale(posterior, scan)
    elif scan is not None:
        posterior = _scan(posterior, scan)
    for round in range(rounds):
        before = posterior.score
        if is_by_discrepancy(hyper):
            tuned = Tuned(meet_discrepancy(posterior, state_bounds), np.eye(0))
        else:
            tolerance = _FINE_TOLERANCE if is_final else COARSE_TOLERANCE
            iterations = 1 if round else _MAX_SCORING_STEPS
            tuned = fisher_scoring(
                posterior,
                is_final,
                tolerance,
                iterations,
                scales_only=inflation > 1,
                score_to_beat=score_to_beat,
            )
        posterior = _update_weights(tuned.posterior, is_final)
        if posterior is tuned.posterior:
            return tuned
        if is_settled := _has_settled(tuned.posterior, posterior, before if round else None):
            break
        if (
            round
            and posterior.score + (rounds - round) * abs(posterior.score - before) < score_to_beat
        ):
            break
    if is_by_discrepancy(hyper):  # The last weights have moved the misfit.
        posterior = meet_discrepancy(posterior, state_bounds)
    return Tuned(posterior, tuned.information, is_settled or rounds >= MAX_ROUNDS)


def _has_settled(before: Posterior, after: Posterior, initial_score: float | None) -> bool:
    """Return whether a round changed little. `initial_score` is that before its scoring step."""
    tolerance = _SETTLED * max(len(after.weights) / 300, 1)
    scoring_gain = 0 if initial_score is None else before.score - initial_score
    if abs(after.score - before.score) > tolerance or scoring_gain > 10 * tolerance:
        return False
    change = (after.mean.sensors - before.mean.sensors) * after.weights / after.inflation
    return bool(change @ change < 5 * tolerance)


def _update_weights(posterior: Posterior, is_final: bool) -> Posterior:
    """Update the noise's weights and the sparse and constant priors; `posterior` if all stay."""
    linear, hyper = posterior.linear, posterior.hyper
    noise, priors = hyper.noise, list(hyper.priors)
    if is_final and noise.needs_cavities:
        means, cavity_variances = posterior.cavities()
        noise = noise.reweighted(
            linear.iterate.predicted, means, cavity_variances, posterior.predicted
        )
        if is_by_discrepancy(hyper):
            # Damp an oscillation: a flatter fit raises the weights at a peak, which gives a steeper
            # fit.
            noise = noise.halfway_from(hyper.noise)
    for place, (prior, own) in enumerate(zip(hyper.priors, posterior.columns, strict=True)):
        if isinstance(prior, Sparse) and is_final:
            variances = posterior.variance.shocks[:, own.start]
            shocks = posterior.mean.shocks[:, own.start]
            priors[place] = prior.updated(linear.problem.steps, shocks, variances)
        elif isinstance(prior, Constant):
            wider = prior.reaching(float(np.abs(posterior.mean.channels[:, prior.channel]).max()))
            priors[place] = prior if abs(wider.size / prior.size - 1) < 0.05 else wider
    if noise is hyper.noise and all(
        new is old for new, old in zip(priors, hyper.priors, strict=True)
    ):
        return posterior
    return Posterior(linear, Hyperparameters(tuple(priors), noise), posterior.inflation)


class _SearchSpace(NamedTuple):
    """The tunables of each prior, then those of the noise; `ends` delimits these groups."""

    tunables: list[Tunable]
    ends: list[int]

    @classmethod
    def of(cls, posterior: Posterior, with_noise: bool) -> "_SearchSpace":
        hyper, steps = posterior.hyper, posterior.linear.problem.steps
        each = [prior.tunables(steps) for prior in hyper.priors]
        each.append(hyper.noise.tunables() if with_noise else [])
        return cls([one for own in each for one in own], np.cumsum([0, *map(len, each)]).tolist())

    def moved(self, posterior: Posterior, changes: Floats) -> Posterior:
        hyper, ends = posterior.hyper, self.ends
        priors = tuple(
            prior.moved(changes[ends[place] : ends[place + 1]])
            for place, prior in enumerate(hyper.priors)
        )
        moved = Hyperparameters(priors, hyper.noise.moved(changes[ends[-2] :]))
        return Posterior(posterior.linear, moved, posterior.inflation)


def fisher_scoring(
    posterior: Posterior,
    with_noise: bool,
    tolerance: float,
    most: int = _MAX_SCORING_STEPS,
    *,
    scales_only: bool = False,
    score_to_beat: float = -np.inf,
) -> Tuned:
    """Maximise the score by Fisher scoring, in at most `most` steps.

    With `scales_only`, time scales stay fixed. The further the score lies below `score_to_beat`,
    the less exactly its maximum is sought.
    """
    information = np.eye(0)
    for _ in range(most):
        space = _SearchSpace.of(posterior, with_noise)
        if not space.tunables or posterior.score == -np.inf:
            break
        lowest, highest, curvatures, is_scale = map(np.array, zip(*space.tunables, strict=True))
        active = np.flatnonzero(is_scale | (not scales_only))
        gradient, information = _derivatives(posterior, space, active)
        information += np.diag(curvatures[active])
        step = np.zeros(len(lowest))
        step[active] = _newton_step(gradient, information, lowest[active], highest[active])
        predicted_gain = gradient @ step[active] / 2
        if not predicted_gain > max(
            tolerance, _SHARE_OF_DEFICIT * (score_to_beat - posterior.score)
        ):
            break
        if scales_only:  # Scoring is nearly exact for a variance, but not for its logarithm.
            step = np.log(np.maximum(1 + 2 * step, _LONGEST_SCALING**-2)) / 2
        else:
            longest = np.where(is_scale, np.log(_LONGEST_SCALING), _LONGEST_STEP)
            step /= max(np.abs(step / longest).max(), 1)
        # Near its maximum the score is concave, so no step gains more than the tangent does.
        is_last = scales_only and np.abs(step).max() < 0.5
        if is_last and posterior.score + gradient @ step[active] < score_to_beat:
            break
        for share in (1, 0.3, 0.1):
            trial = space.moved(posterior, np.clip(share * step, lowest, highest))
            if trial.score > posterior.score:
                break
        else:
            break
        gained, posterior = trial.score - posterior.score, trial
        if gained < tolerance or (share == 1 and is_last):
            break
    return Tuned(posterior, information)


def _derivatives(
    posterior: Posterior, space: _SearchSpace, active: NDArray[np.intp]
) -> tuple[Floats, Floats]:
    """Return the score's gradient and Fisher information, by differences of the innovations."""
    innovations, log_variances = posterior.innovations
    of_means, of_variances = np.empty((2, len(active), len(innovations)))
    gradient = np.empty(len(active))
    for row, unit in enumerate(np.eye(len(space.tunables))[active]):
        perturbed = space.moved(posterior, _DIFFERENCE_STEP * unit)
        slopes = (perturbed.innovations[0] - innovations) / _DIFFERENCE_STEP
        of_variances[row] = (perturbed.innovations[1] - log_variances) / _DIFFERENCE_STEP
        of_means[row] = slopes + innovations * of_variances[row] / 2
        gradient[row] = (perturbed.score - posterior.score) / _DIFFERENCE_STEP
    return gradient, of_means @ of_means.T + of_variances @ of_variances.T / 2


def _newton_step(gradient: Floats, information: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Return the Newton step, holding fixed each parameter that would leave its range."""
    step, is_free = np.zeros(len(gradient)), np.isfinite(gradient)
    if not np.isfinite(information).all():
        return step
    while is_free.any():
        step[:] = 0
        step[is_free] = np.linalg.lstsq(
            information[np.ix_(is_free, is_free)], gradient[is_free], 1e-13
        )[0]
        is_held = ((lowest > -1e-9) & (step < 0)) | ((highest < 1e-9) & (step > 0))
        if not is_held.any():
            return step
        is_free &= ~is_held
    return 0 * step


def _tuned_inputs(posterior: Posterior, sizes: Sizes) -> dict[int, int]:
    """Map the position of each input's prior with a free time scale to its channel."""
    return {
        place: prior.channel
        for place, prior in enumerate(posterior.hyper.priors)
        if isinstance(prior, Smooth) and prior.usual and prior.channel < len(sizes.usual)
    }


def _changed(base: Posterior, sizes: dict[int, float], **changes: Any) -> Posterior:
    """Return the posterior with new `sizes` for some priors, and other `changes` to the same."""
    hyper = base.hyper
    for place, size in sizes.items():
        hyper = hyper.with_prior(place, replace(hyper.priors[place], size=size, **changes))
    return Posterior(base.linear, hyper, base.inflation)


def _longest_timescale(posterior: Posterior, sizes: Sizes) -> Posterior:
    """Shorten the time scales only until the inputs can explain the data at the inflated noise.

    Far from the optimum, the linearisation's error looks like a fast input. The evidence would
    choose a short time scale, and the step would fail.
    """
    channels, steps = _tuned_inputs(posterior, sizes), posterior.linear.problem.steps
    best, timescale = posterior, USUAL_TIMESCALE * steps.span
    starts = {
        place: max(posterior.hyper.priors[place].size, sizes.explaining[one] / posterior.inflation)
        for place, one in channels.items()
    }
    while channels and timescale > steps.short:
        start = _changed(posterior, starts, timescale=timescale)
        point = fisher_scoring(start, False, COARSE_TOLERANCE, scales_only=True).posterior
        best, timescale = max(best, point, key=lambda one: one.score), timescale / _SCAN_FACTOR
        if best.objective < _EXPLAINED * len(best.weights):
            break
    return best


def _scan(posterior: Posterior, sizes: Sizes) -> Posterior:
    """Try time scales over their whole range, since the evidence often has several peaks."""
    channels, steps = _tuned_inputs(posterior, sizes), posterior.linear.problem.steps
    if not channels:
        return posterior
    # Far below the smallest visible size the evidence is flat, so the search starts from large
    # sizes.
    points, least = [posterior], sizes.explaining
    count = int(np.log(steps.span / steps.short) / np.log(_SCAN_FACTOR)) + 1
    for timescale in np.geomspace(2 * steps.short, steps.span, count).tolist():
        priors = points[-1].hyper.priors
        starts = {place: max(priors[place].size, least[one]) for place, one in channels.items()}
        start = _changed(points[-1], starts, timescale=timescale)
        needed = max((point.score for point in points[1:]), default=-np.inf) - _NEAR_PEAK
        point = fisher_scoring(
            start, True, COARSE_TOLERANCE, scales_only=True, score_to_beat=needed
        )
        points.append(point.posterior)
        least = 3 * sizes.min_visible
    scores = np.array([-np.inf, *(point.score for point in points[1:]), -np.inf])
    is_peak = (scores[1:-1] >= scores[:-2]) & (scores[1:-1] > scores[2:])
    peaks = [
        points[1 + at]
        for at in np.flatnonzero(is_peak & (scores[1:-1] > scores.max() - _NEAR_PEAK))
    ]
    if len(peaks) > 1:
        peaks = [fisher_scoring(peak, True, COARSE_TOLERANCE / 10).posterior for peak in peaks]
    best = max([posterior, *peaks], key=lambda one: one.score)
    # An input that the sensors hardly see has one more peak, at its usual size.
    shrunk = {
        place: sizes.usual[channel]
        for place, channel in channels.items()
        if best.hyper.priors[place].size > _LONGEST_SCALING * sizes.usual[channel]
        and _changed(best, {place: sizes.usual[channel]}).score > best.score
    }
    return max(best, _changed(best, shrunk), key=lambda one: one.score) if shrunk else best
