"""Choice of each input's family of prior by the evidence, in one linearised problem."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nx_invertibility.estimation.core.envelopes import with_envelopes
from nx_invertibility.estimation.core.hyperparameters import Tuned, tune
from nx_invertibility.estimation.core.priors import (
    USUAL_TIMESCALE,
    Jumps,
    Prior,
    Pulses,
    Rough,
    Smooth,
    Sparse,
)
from nx_invertibility.estimation.core.sizes import Sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters
from nx_invertibility.estimation.problem import Problem

# The gain in log evidence that counts as clear, and the gain that each prior needs over "smooth".
CLEARLY_BETTER = 4
_PRIOR_MARGINS = {"smooth": 0, "rough": 2, "steps": 2, "pulses": 2}
# The rounds of tuning that a candidate family gets.
TRIAL_ROUNDS = 20
# A shock is an event if it exceeds the largest expected by chance by this many standard deviations.
# An input has pulses only if it is mostly within this share of its peak from its median.
_EVENT, _QUIET = 0.7, 0.15


def initial_prior(
    problem: Problem, sizes: Sizes, channel: int, family: type[Smooth] = Smooth
) -> Smooth:
    """Return an input's prior before any tuning."""
    usual = float(sizes.usual[channel])
    return family(channel, usual, USUAL_TIMESCALE * problem.steps.span, usual)


def prior_names(problem: Problem, hyper: Hyperparameters) -> list[str]:
    """Return the family of each input's prior. Pulses on a smooth baseline count as pulses."""
    names = {prior.channel: prior.name for prior in hyper.priors}
    return [names[channel] for channel in range(len(problem.inputs))]


def select_priors(tuned: Tuned, sizes: Sizes, allowed: Sequence[str]) -> Tuned:
    """Try the `allowed` families for each input in turn, and combine the improvements."""
    posterior = tuned.posterior
    linear, hyper = posterior.linear, posterior.hyper
    winners: list[tuple[int, Tuned]] = []
    for channel, present in enumerate(prior_names(linear.problem, hyper) if allowed else ()):
        options = [tuned] if present in allowed else []
        options += _other_priors(tuned, sizes, channel, set(allowed) - {present})
        best = max(options, key=penalised_evidence)
        if best is not tuned:
            winners.append((channel, _with_merged_jumps(best)))
    if len(winners) < 2:
        return winners[0][1] if winners else tuned
    for channel, best in winners:
        hyper = with_priors(hyper, channel, _priors_of(best, channel))
    together = tune(linear, hyper)
    if len(allowed) == 1:
        return together
    return max([together, *(best for _, best in winners)], key=penalised_evidence)


def select_envelopes(tuned: Tuned, sizes: Sizes) -> Tuned:
    """Give smooth inputs envelopes, and let such a prior compete with each sparse one.

    One smooth bump in a quiet record fits a few jumps better than a stationary smooth prior.
    """
    tuned = with_envelopes(tuned)
    for channel in [one.channel for one in tuned.posterior.hyper.priors if isinstance(one, Sparse)]:
        (smooth,) = _other_priors(tuned, sizes, channel, {"smooth"})
        tuned = max(tuned, with_envelopes(smooth), key=penalised_evidence)
    return tuned


def has_sparse_prior(tuned: Tuned) -> bool:
    """Say whether any input has steps or pulses."""
    return any(isinstance(prior, Sparse) for prior in tuned.posterior.hyper.priors)


def _with_merged_jumps(tuned: Tuned) -> Tuned:
    """Try merging neighbouring jumps: one jump may converge to two halves around its true knot."""
    posterior = tuned.posterior
    steps, hyper = posterior.linear.problem.steps, posterior.hyper
    for place, (prior, own) in enumerate(zip(hyper.priors, posterior.columns, strict=True)):
        if isinstance(prior, Jumps) and (
            merged := prior.merged(steps, posterior.mean.shocks[:, own.start])
        ):
            hyper = hyper.with_prior(place, merged)
    if hyper is posterior.hyper:
        return tuned
    again = tune(posterior.linear, hyper, rounds=TRIAL_ROUNDS // 2, score_to_beat=posterior.score)
    return max(tuned, again, key=lambda one: one.log_evidence)


def penalised_evidence(tuned: Tuned) -> float:
    """Return the log evidence, less a margin for each family and for each pulse.

    A faint pulse may be a burst of noise, so each pulse has to be clear by itself.
    """
    hyper = tuned.posterior.hyper
    margins = [_PRIOR_MARGINS[name] for name in prior_names(tuned.posterior.linear.problem, hyper)]
    pulses = sum(prior.events for prior in hyper.priors if isinstance(prior, Pulses))
    return tuned.log_evidence - sum(margins) - CLEARLY_BETTER * pulses


def _priors_of(tuned: Tuned, channel: int) -> list[Prior]:
    return [prior for prior in tuned.posterior.hyper.priors if prior.channel == channel]


def with_priors(hyper: Hyperparameters, channel: int, priors: Sequence[Prior]) -> Hyperparameters:
    """Replace the priors of one channel."""
    others = [prior for prior in hyper.priors if prior.channel != channel]
    return replace(hyper, priors=tuple(sorted([*others, *priors], key=lambda one: one.channel)))


def _other_priors(tuned: Tuned, sizes: Sizes, channel: int, wanted: set[str]) -> Iterator[Tuned]:
    """Yield the tuned posterior under each of the `wanted` families for one input."""
    linear, hyper = tuned.posterior.linear, tuned.posterior.hyper
    problem, present = linear.problem, _priors_of(tuned, channel)[-1]
    steps, course = problem.steps, tuned.posterior.mean.channels[:, channel]
    first = initial_prior(problem, sizes, channel)
    size = max(
        float(np.sqrt(np.mean(course**2))), min(first.size, sizes.min_visible[channel] or np.inf)
    )

    def tried(*priors: Prior, scans: bool = False) -> Tuned:
        return tune(
            linear,
            with_priors(hyper, channel, priors),
            scan=sizes if scans else None,
            rounds=TRIAL_ROUNDS,
            score_to_beat=tuned.posterior.score if len(wanted) > 1 else -np.inf,
        )

    if "smooth" in wanted:
        yield tried(first, scans=True)
    rough = tuned
    if present.name != "rough" and wanted - {"smooth"}:
        timescale = 3 * present.timescale if isinstance(present, Smooth) else first.timescale
        rough = tried(Rough(channel, size, min(timescale, steps.span), first.usual))
        if "rough" in wanted:
            yield rough
    if not wanted & {"steps", "pulses"}:
        return
    # Sparse priors start from the rough one, in whose shocks the events stand out.
    prior = _priors_of(rough, channel)[0]
    assert isinstance(prior, Smooth)
    # They are slow to tune, so they are tried only if the input is rough or has events.
    is_open = len(wanted) > 1
    if is_open and rough.log_evidence < tuned.log_evidence and not _has_events(rough, prior):
        return
    course = rough.posterior.mean.channels[:, channel]
    distances = np.abs(course - np.median(course))
    if is_open and np.median(distances) > _QUIET * distances.max():
        wanted = wanted - {"pulses"}
    if "steps" in wanted:
        drift = prior.size * np.sqrt(2 * steps.span / max(prior.timescale, steps.short))
        jumps = Jumps(channel, max(np.ptp(course) / 2, size), first.size, 2, drift / 2, np.ones(1))
        small = jumps.unit_variances(steps)[0]
        yield tried(replace(jumps, variances=np.where(small > 0, small * drift**2, jumps.size**2)))
    if "pulses" in wanted:
        white = prior.size * np.clip(np.sqrt(prior.timescale / steps.short), 1, 3)
        pulses = Pulses(channel, max(distances.max(), size), first.size, 2, white / 2, np.ones(1))
        level = max(abs(float(np.median(course))), size / 100)
        baseline = replace(first, size=level, timescale=steps.span)
        yield tried(baseline, replace(pulses, variances=pulses.unit_variances(steps)[0] * white**2))


def _has_events(tuned: Tuned, prior: Prior) -> bool:
    """Say whether some shock of a rough prior is far larger than that prior expects."""
    posterior = tuned.posterior
    own = posterior.columns[[one is prior for one in posterior.hyper.priors].index(True)]
    learnt = np.maximum(1 - posterior.variance.shocks[:, own.start], 1e-9)
    scores = np.abs(posterior.mean.shocks[:, own.start]) / np.sqrt(learnt)
    return bool(scores.max() > np.sqrt(2 * np.log(len(scores))) + _EVENT)
