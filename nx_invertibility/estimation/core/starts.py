"""Where the steps start: a plain list, which is tried in order until one start fits the data."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.priors import Constant, Penalty
from nx_invertibility.estimation.core.sizes import cut_short, measure_sizes, sane_knots
from nx_invertibility.estimation.core.smoother import Hyperparameters
from nx_invertibility.estimation.core.solver import MOST_NEGATIVITY, Fit, Solver
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem, Stretch

# The constant inputs that are tried, over their usual size. Most inputs produce, so + leads.
_LEVELS = np.outer([1, -1], np.logspace(-2, 2, 9)).ravel()
_BISECTIONS = 10 ** (0.5 / 2 ** np.arange(1, 6))
_MIRRORINGS = (0.5, 1, 2, 4)
# A later candidate must be better by this factor, so that rounding decides nothing.
_CLEARLY_LESS = 0.99
# The horizon grows by at least the first and at most the second of these shares of the knots,
_SHORTEST_STRIDE, _LONGEST_STRIDE = 0.02, 0.25
# and between them as far as the forecast misses no datum by this share of the sensor's peak.
_FORECAST_ERROR = 0.15
_STEPS_FOR_A_STRIDE = 10
# A horizon has failed with this misfit.
_HOPELESS_MISFIT = 3
# After so many stalled steps or failed horizons, another start is the better hope.
_PATIENCE = 2
# A misfit this many standard errors above 1 is no accident.
_STANDARD_ERRORS = 3
# An estimated noise this many times its first estimate hides a misfit.
_HIDDEN_MISFIT = 2
# The gain is probed at so many times and this frequency over the span, and has a sign from this
# share of its usual peak on.
_FOLD_PROBES, _QUICK, _CLEAR_GAIN = 40, 50.3, 0.05
_SINGULAR = 1e-10


def noise_level(count: float) -> float:
    """Return the largest misfit that so many values can have by chance."""
    return float(1 + _STANDARD_ERRORS / np.sqrt(2 * count))


def best_fit(solver: Solver, hyper: Hyperparameters, starts: Iterable[Iterate] = ()) -> Fit:
    """Return the first optimum that fits the data, or else the one with the highest evidence.

    The given `starts` come before those of the list.
    """
    best, highest, is_good, stalled = None, -np.inf, False, None
    for number, fit in enumerate(_fits(solver, hyper, starts)):
        if fit is None or fit.posterior.inflation > 1:
            stalled = stalled or fit
            continue
        if solver.problem.is_affine and fit.status:
            return fit
        negativity = solver.negativity(fit)
        if best is None or fit.log_evidence - negativity > highest + 1:
            best, highest = fit, fit.log_evidence - negativity
            is_good = (
                bool(fit.status)
                and negativity < MOST_NEGATIVITY
                and explains_the_data(fit, hyper.noise)
            )
            is_good = is_good and first_fold(fit) is None
        # After damped steps, an oscillator's input may fit the data by fighting its rhythm.
        if is_good and not (number == 0 and solver.setbacks):
            break
    if (last := best or stalled) is not None and not last.status:
        best = solver.descend(last.iterate, last.hyper, is_near=last is best)
    if best is None or best.posterior.inflation > 1:
        raise NotConvergedError.after(solver.sizes.nominal)
    return best


def explains_the_data(fit: Fit, first_noise: Noise) -> bool:
    """`first_noise` is what the data alone suggest, where the noise is not stated."""
    if any(isinstance(prior, Penalty) and not prior.levels for prior in fit.hyper.priors):
        return True  # A given alpha may leave any misfit.
    growth = np.exp(np.mean(np.log(fit.hyper.noise.plain / first_noise.plain)) / 2)
    is_comparable = (fit.hyper.noise.knees is None) == (first_noise.knees is None)
    is_hidden = is_comparable and growth > _HIDDEN_MISFIT
    return fit.misfit <= noise_level(fit.hyper.noise.count()) and not is_hidden


def first_fold(fit: Fit) -> int | None:
    """Return the knot by which the inputs' quick effect on the sensors changes sign, if it does.

    From there on the inverse has two branches.
    """
    problem, count = fit.problem, len(fit.problem.inputs)
    if problem.is_affine or len(problem.sensors) != count:
        return None
    for run, stretches in groupby(fit.iterate.stretches, lambda one: one.run):
        if (knot := _fold_of_run(problem, run, stretches)) is not None:
            return knot
    return None


def _fold_of_run(problem: Problem, run: int, stretches: Iterable[Stretch]) -> int | None:
    knots, matrices, count = [], [], len(problem.inputs)
    for _, first, trajectory in stretches:
        probes = np.ceil(len(trajectory.times) / len(problem.runs[run].grid) * _FOLD_PROBES)
        rows = np.unique(np.linspace(1, len(trajectory.times) - 1, int(probes)).astype(int))
        knots.append(first + rows)
        matrices.append(problem.dynamics[run].jacobians(trajectory, rows))
    A, B, C, D = (np.concatenate(stack) for stack in zip(*matrices, strict=True))
    shifted = _QUICK / problem.steps.span * np.eye(A.shape[1]) - A
    transfer = C @ np.linalg.solve(shifted, B[..., :count]) + D[..., :count]
    for axis in (1, 2):  # Take out the units of the inputs, then those of the sensors.
        transfer /= np.abs(transfer).max(axis=(0, axis), keepdims=True) + np.finfo(float).tiny
    # A pole that passes this frequency turns the sign too, and is no fold.
    gains = np.linalg.det(transfer) * np.linalg.slogdet(shifted)[0]
    clear = np.flatnonzero(
        np.abs(gains) > max(_CLEAR_GAIN * np.quantile(np.abs(gains), 0.9), _SINGULAR)
    )
    turns = np.flatnonzero(np.diff(np.sign(gains[clear])))
    return int(np.concatenate(knots)[clear[turns[0] + 1]]) if len(turns) else None


def _fits(
    solver: Solver, hyper: Hyperparameters, starts: Iterable[Iterate]
) -> Iterator[Fit | None]:
    problem, sizes, found = solver.problem, solver.sizes, []
    yield from (solver.descend(start, hyper) for start in starts)
    # An input that acts through x**2 moves no sensor while x is 0, and the steps would stay there.
    is_visible = sizes.noticed[: len(problem.inputs)].all() or problem.is_affine
    driven = _fits_from_constant_inputs(solver, hyper)
    for fit in _fits_from(solver, sizes.nominal, hyper) if is_visible else ():
        found += [fit] if fit else []
        yield fit
        if fit and not problem.is_affine and _is_stuck(fit, sizes.nominal):
            # As below a switch's threshold, where shorter horizons would fail too.
            yield next(driven, None)
    if problem.is_affine:
        return
    if problem.unknowns and problem.is_complete(sizes.nominal):
        yield _constants_first(solver, hyper)
    # Where a sensor first rises and then falls with a state, both sides of its peak can fit.
    if found and problem.inputs:
        wanted = min(found, key=lambda fit: fit.misfit).tuned.posterior.mean.channels
        wanted = wanted * (np.arange(problem.channels) < len(problem.inputs))
        if mirrored := _nearest(problem, hyper.noise, (-factor * wanted for factor in _MIRRORINGS)):
            _forget_meshes(problem)
            yield solver.descend(mirrored, hyper, patience=_PATIENCE)
    yield from driven
    if not is_visible:
        yield from _fits_from(solver, sizes.nominal, hyper)


def _is_stuck(fit: Fit, start: Iterate) -> bool:
    before, after = (fit.hyper.noise.misfit(one.predicted) for one in (start, fit.iterate))
    return fit.status is None and after > _CLEARLY_LESS * before


def _fits_from_constant_inputs(solver: Solver, hyper: Hyperparameters) -> Iterator[Fit | None]:
    if driven := _nearest_constant_inputs(solver, hyper.noise):
        around = measure_sizes(solver.problem, hyper.noise, driven)
        hyper = _rescaled(hyper, around.explaining)
        yield from _fits_from(Solver(solver.problem, around), driven, hyper)


def _rescaled(hyper: Hyperparameters, explaining: Floats) -> Hyperparameters:
    """The range of the penalties' level goes by what the sensors see, which was nothing before."""
    penalties = [one for one in hyper.priors if isinstance(one, Penalty) and one.levels]
    levels = [explaining[one.channel] / one.weight for one in penalties if explaining[one.channel]]
    if not levels:
        return hyper
    level, count = min(levels), len(hyper.noise.plain)
    priors = (
        replace(one, size=level * one.weight, levels=(1e-4 * level / count, 1e8 * level))
        if isinstance(one, Penalty)
        else one
        for one in hyper.priors
    )
    return replace(hyper, priors=tuple(priors))


def _forget_meshes(problem: Problem) -> None:
    for dynamics in problem.dynamics:
        dynamics.forget_mesh()


def _fits_from(solver: Solver, start: Iterate, hyper: Hyperparameters) -> Iterator[Fit | None]:
    problem = solver.problem
    is_complete = problem.is_complete(start)
    is_sane = is_complete and sane_knots(problem, start) == len(start.values)
    if is_sane or (is_complete and not solver.linearise(start).is_unstable):
        yield solver.descend(start, hyper, patience=_PATIENCE)
    if problem.channels:
        _forget_meshes(problem)
        yield _on_growing_horizon(solver, start, hyper)


def _constants_first(solver: Solver, hyper: Hyperparameters) -> Fit:
    """A guess may be so far off that the inputs take on its part. So the constants go first."""
    explaining, count = solver.sizes.explaining, len(solver.problem.inputs)
    alone = tuple(
        replace(prior, size=(wide := max(prior.least, 10 * explaining[prior.channel])), least=wide)
        if isinstance(prior, Constant)
        else prior
        for prior in hyper.priors
        if prior.channel >= count
    )
    start = solver.descend(
        solver.sizes.nominal, replace(hyper, priors=alone), is_rough=True
    ).iterate
    priors = tuple(
        prior.reaching(np.abs(start.values[:, prior.channel]).max())
        if isinstance(prior, Constant)
        else prior
        for prior in hyper.priors
    )
    return solver.descend(start, replace(hyper, priors=priors))


def _on_growing_horizon(solver: Solver, start: Iterate, hyper: Hyperparameters) -> Fit | None:
    """Fit the early data, forecast from there as far as that holds, and fit again."""
    problem, total = solver.problem, int(solver.problem.starts[-1])
    peaks = problem.observations.largest(np.abs(problem.observations.values) * hyper.noise.counts)
    iterate, failures = None, 0
    while True:
        reached = len(iterate.values) if iterate else 1
        forecast = _forecast(
            problem, iterate, start.values[0], int(np.ceil(_LONGEST_STRIDE * total))
        )
        count, observations = len(forecast.predicted), problem.observations
        misses = (
            np.abs(forecast.predicted - observations.values[:count])
            / peaks[observations.sensors[:count]]
        )
        is_off = (
            (misses > _FORECAST_ERROR)
            & (observations.knots[:count] >= reached)
            & hyper.noise.counts[:count]
        )
        # The first datum that is missed is taken in, since the next fit learns from it.
        wanted = observations.knots[is_off.argmax()] + 1 if is_off.any() else total
        wanted = max(wanted, reached + int(_SHORTEST_STRIDE * total))
        wanted = max(
            min(wanted, sane_knots(problem, forecast)), reached + 1 + (reached in problem.starts)
        )
        try:
            iterate = cut_short(problem, forecast, wanted)
        except NotConvergedError:
            return None
        if len(iterate.values) <= reached or not np.isfinite(iterate.predicted).all():
            return None
        if len(iterate.values) == total:
            return solver.descend(iterate, hyper)
        if len(iterate.predicted):
            fit = solver.descend(iterate, hyper, steps=_STEPS_FOR_A_STRIDE, is_rough=True)
            iterate, hyper = fit.iterate, fit.hyper
            failures = failures + 1 if fit.misfit > _HOPELESS_MISFIT else 0
            if failures > _PATIENCE:
                return None


def _forecast(problem: Problem, iterate: Iterate | None, first: Floats, count: int) -> Iterate:
    """Go on for so many knots, with the channels held at their last values."""
    stretches, values = (list(iterate.stretches), iterate.values) if iterate else ([], first[None])
    knot, end = len(values) - 1, min(len(values) + count, int(problem.starts[-1]))
    held = values[-1].copy()
    held[len(problem.inputs) : problem.first_unknown] = 0
    values = problem.within_limits(np.vstack([values, np.tile(held, (end - len(values), 1))]))
    while knot < end - 1:
        knot += knot + 1 in problem.starts
        last = min(problem.starts[problem.run_of(knot) + 1], end + 1, len(values)) - 1
        if last == knot:
            break
        state = None if knot in problem.starts else stretches[-1].trajectory.states[-1]
        stretches.append(problem.stretch(knot, values[knot : last + 1], state))
        if not stretches[-1].trajectory.is_complete:
            break
        knot = last
    return problem.iterate(values, stretches)


def _nearest_constant_inputs(solver: Solver, noise: Noise) -> Iterate | None:
    """Give one input after the other the constant value, not zero, that suits the data best."""
    problem, best = solver.problem, None
    values = np.zeros((problem.starts[-1], problem.channels))
    for channel in sorted(range(len(problem.inputs)), key=lambda place: str(problem.inputs[place])):
        is_changed = np.arange(problem.channels) == channel
        levels = _LEVELS * solver.sizes.usual[channel]
        found = _nearest(problem, noise, (np.where(is_changed, one, values) for one in levels))
        # A switch that flips at the wrong time gives no gradient, so the level is bisected.
        for factor in _BISECTIONS if found else ():
            assert found is not None
            nearby = (found.values * np.where(is_changed, one, 1) for one in (factor, 1 / factor))
            found = _nearest(problem, noise, nearby, found)
        best = found or best
        values = best.values if best else values
    return best


def _nearest(
    problem: Problem, noise: Noise, choices: Iterable[Floats], best: Iterate | None = None
) -> Iterate | None:
    """Return the iterate that comes nearest to the data, among those that can be integrated."""
    least = np.inf if best is None else np.abs(noise.residuals(best.predicted)).sum()
    for values in choices:
        if np.array_equal(problem.within_limits(values), problem.within_limits(0 * values)):
            continue
        if problem.is_complete(iterate := problem.integrate(values)):
            distance = np.abs(noise.residuals(iterate.predicted)).sum()
            if distance < _CLEARLY_LESS * least:
                best, least = iterate, distance
    return best
