"""Starting points for the solver, which are tried in order until a fit explains the data.

They are: the nominal solution; a horizon that grows from the early data; the unknown constants
fitted before the inputs; the best inputs so far with their signs reversed; and constant inputs.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.nominal import knots_before_runaway, truncate_iterate
from nx_invertibility.estimation.core.priors import Constant, Penalty
from nx_invertibility.estimation.core.sizes import measure_sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters
from nx_invertibility.estimation.core.solver import MAX_NEGATIVITY, Fit, Solver
from nx_invertibility.estimation.problem import Iterate, NotConvergedError, Problem, Stretch

# The constant inputs to try, in units of their usual size. Positive ones are more common, and so
# come first.
_LEVELS = np.outer([1, -1], np.logspace(-2, 2, 9)).ravel()
_BISECTIONS = 10 ** (0.5 / 2 ** np.arange(1, 6))
_MIRROR_FACTORS = (0.5, 1, 2, 4)
# A later candidate must lower the distance to the data by this factor, so that rounding errors
# decide nothing.
_CLEARLY_LESS = 0.99
# The horizon grows until the forecast misses a datum by `_FORECAST_ERROR` times its sensor's peak,
# but by a share of the knots within these limits.
_SHORTEST_STRIDE, _LONGEST_STRIDE = 0.02, 0.25
_FORECAST_ERROR = 0.15
_STEPS_FOR_A_STRIDE = 10
# The fit up to a horizon has failed if its misfit exceeds this.
_FAILED_MISFIT = 3
# A start is abandoned after this many stalled steps or failed horizons.
_MAX_STALLS = 2
# A misfit is significant if it lies this many standard errors above 1.
_STANDARD_ERRORS = 3
# An estimated noise has absorbed a misfit if it has grown by this factor during the fit.
_HIDDEN_MISFIT = 2
# The gain from inputs to sensors is probed at this many times, at this frequency in units of 1 /
# span. Its sign counts where it exceeds this share of its typical peak.
_FOLD_PROBES, _PROBE_FREQUENCY, _CLEAR_GAIN = 40, 50.3, 0.05
_SINGULAR = 1e-10


def max_chance_misfit(count: float) -> float:
    """Return the largest misfit that `count` values of pure noise are likely to have."""
    return float(1 + _STANDARD_ERRORS / np.sqrt(2 * count))


def best_fit(solver: Solver, hyper: Hyperparameters, starts: Iterable[Iterate] = ()) -> Fit:
    """Return the first optimum that explains the data, or else the one with the highest evidence.

    The given `starts` are tried before the built-in ones.
    """
    best, highest, is_good, stalled = None, -np.inf, False, None
    for fit in _fits(solver, hyper, starts):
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
                and negativity < MAX_NEGATIVITY
                and explains_the_data(fit, hyper.noise)
            )
            is_good = is_good and first_fold(fit) is None
        if is_good:
            break
    if (last := best or stalled) is not None and not last.status:
        best = solver.descend(last.iterate, last.hyper, is_near=last is best)
    if best is None or best.posterior.inflation > 1:
        raise NotConvergedError.after(solver.sizes.nominal)
    return best


def explains_the_data(fit: Fit, initial_noise: Noise) -> bool:
    """Return whether the misfit is at the noise level, without the estimated noise having grown.

    `initial_noise` is the noise before any fit.
    """
    if any(isinstance(prior, Penalty) and not prior.levels for prior in fit.hyper.priors):
        return True  # A given alpha may leave any misfit.
    growth = np.exp(
        np.mean(np.log(fit.hyper.noise.base_variances / initial_noise.base_variances)) / 2
    )
    is_comparable = (fit.hyper.noise.cofactors is None) == (initial_noise.cofactors is None)
    is_hidden = is_comparable and growth > _HIDDEN_MISFIT
    return fit.misfit <= max_chance_misfit(fit.hyper.noise.count()) and not is_hidden


def first_fold(fit: Fit) -> int | None:
    """Return the first knot at which the high-frequency gain changes sign, or None.

    The gain is the determinant of ``C (s I - A)⁻¹ B + D`` at a large real s. After such a *fold*,
    two different inputs can give the same outputs.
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
    shifted = _PROBE_FREQUENCY / problem.steps.span * np.eye(A.shape[1]) - A
    transfer = C @ np.linalg.solve(shifted, B[..., :count]) + D[..., :count]
    for axis in (1, 2):  # Take out the units of the inputs, then those of the sensors.
        transfer /= np.abs(transfer).max(axis=(0, axis), keepdims=True) + np.finfo(float).tiny
    # A pole that crosses this frequency also changes the sign. The second factor cancels that.
    gains = np.linalg.det(transfer) * np.linalg.slogdet(shifted)[0]
    clear = np.flatnonzero(
        np.abs(gains) > max(_CLEAR_GAIN * np.quantile(np.abs(gains), 0.9), _SINGULAR)
    )
    turns = np.flatnonzero(np.diff(np.sign(gains[clear])))
    return int(np.concatenate(knots)[clear[turns[0] + 1]]) if len(turns) else None


def _fits(
    solver: Solver, hyper: Hyperparameters, starts: Iterable[Iterate]
) -> Iterator[Fit | None]:
    """Yield the fit from each start in turn, or None where a start fails."""
    problem, sizes, found = solver.problem, solver.sizes, []
    yield from (solver.descend(start, hyper) for start in starts)
    # An input that acts through x**2 moves no sensor while x is 0, and the steps would stay there.
    is_visible = sizes.min_visible[: len(problem.inputs)].all() or problem.is_affine
    driven = _fits_from_constant_inputs(solver, hyper)
    for fit in _fits_from(solver, sizes.nominal, hyper) if is_visible else ():
        found += [fit] if fit else []
        yield fit
        if fit and not problem.is_affine and _is_stuck(fit, sizes.nominal):
            # No gradient leads to the data, as below the threshold of a switch. Shorter horizons
            # would fail too.
            yield next(driven, None)
    if problem.is_affine:
        return
    if problem.unknowns and problem.is_complete(sizes.nominal):
        yield _constants_first(solver, hyper)
    # Where a sensor first rises and then falls with a state, both sides of its peak can fit.
    if found and problem.inputs:
        wanted = min(found, key=lambda fit: fit.misfit).tuned.posterior.mean.channels
        wanted = wanted * (np.arange(problem.channels) < len(problem.inputs))
        if mirrored := _closest_to_data(
            problem, hyper.noise, (-factor * wanted for factor in _MIRROR_FACTORS)
        ):
            _forget_meshes(problem)
            yield solver.descend(mirrored, hyper, patience=_MAX_STALLS)
    yield from driven
    if not is_visible:
        yield from _fits_from(solver, sizes.nominal, hyper)


def _is_stuck(fit: Fit, start: Iterate) -> bool:
    """Return whether a descent ended without an optimum and without lowering the misfit."""
    before, after = (fit.hyper.noise.misfit(one.predicted) for one in (start, fit.iterate))
    return fit.status is None and after > _CLEARLY_LESS * before


def _fits_from_constant_inputs(solver: Solver, hyper: Hyperparameters) -> Iterator[Fit | None]:
    if driven := _best_constant_inputs(solver, hyper.noise):
        around = measure_sizes(solver.problem, hyper.noise, driven)
        hyper = _rescaled(hyper, around.explaining)
        yield from _fits_from(Solver(solver.problem, around), driven, hyper)


def _rescaled(hyper: Hyperparameters, explaining: Floats) -> Hyperparameters:
    """Reset the range of the penalties' level for new `explaining` sizes.

    Along the nominal solution the sensors may not have responded to the inputs at all.
    """
    penalties = [one for one in hyper.priors if isinstance(one, Penalty) and one.levels]
    levels = [explaining[one.channel] / one.weight for one in penalties if explaining[one.channel]]
    if not levels:
        return hyper
    level, count = min(levels), len(hyper.noise.base_variances)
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
    """Yield the fit of all data at once, unless the start runs away; then on a growing horizon."""
    problem = solver.problem
    is_complete = problem.is_complete(start)
    is_usable = is_complete and knots_before_runaway(problem, start) == len(start.values)
    if is_usable or (is_complete and not solver.linearise(start).is_unstable):
        yield solver.descend(start, hyper, patience=_MAX_STALLS)
    if problem.channels:
        _forget_meshes(problem)
        yield _on_growing_horizon(solver, start, hyper)


def _constants_first(solver: Solver, hyper: Hyperparameters) -> Fit:
    """Fit the unknown constants without inputs, and then both.

    Otherwise the inputs might compensate for a first guess that is far off.
    """
    explaining, count = solver.sizes.explaining, len(solver.problem.inputs)
    alone = tuple(
        replace(prior, size=(wide := max(prior.least, 10 * explaining[prior.channel])), least=wide)
        if isinstance(prior, Constant)
        else prior
        for prior in hyper.priors
        if prior.channel >= count
    )
    start = solver.descend(
        solver.sizes.nominal, replace(hyper, priors=alone), is_approximate=True
    ).iterate
    priors = tuple(
        prior.reaching(np.abs(start.values[:, prior.channel]).max())
        if isinstance(prior, Constant)
        else prior
        for prior in hyper.priors
    )
    return solver.descend(start, replace(hyper, priors=priors))


def _on_growing_horizon(solver: Solver, start: Iterate, hyper: Hyperparameters) -> Fit | None:
    """Fit the early data, extend the horizon as far as their forecast holds, and repeat."""
    problem, total = solver.problem, int(solver.problem.starts[-1])
    peaks = problem.observations.largest(
        np.abs(problem.observations.values) * hyper.noise.is_ordinary
    )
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
            & hyper.noise.is_ordinary[:count]
        )
        # The horizon includes the first datum that the forecast misses, so the next fit learns from
        # it.
        wanted = observations.knots[is_off.argmax()] + 1 if is_off.any() else total
        wanted = max(wanted, reached + int(_SHORTEST_STRIDE * total))
        wanted = max(
            min(wanted, knots_before_runaway(problem, forecast)),
            reached + 1 + (reached in problem.starts),
        )
        try:
            iterate = truncate_iterate(problem, forecast, wanted)
        except NotConvergedError:
            return None
        if len(iterate.values) <= reached or not np.isfinite(iterate.predicted).all():
            return None
        if len(iterate.values) == total:
            return solver.descend(iterate, hyper)
        if len(iterate.predicted):
            fit = solver.descend(iterate, hyper, steps=_STEPS_FOR_A_STRIDE, is_approximate=True)
            iterate, hyper = fit.iterate, fit.hyper
            failures = failures + 1 if fit.misfit > _FAILED_MISFIT else 0
            if failures > _MAX_STALLS:
                return None


def _forecast(problem: Problem, iterate: Iterate | None, first: Floats, count: int) -> Iterate:
    """Integrate for `count` more knots, with the inputs held at their last values."""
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


def _best_constant_inputs(solver: Solver, noise: Noise) -> Iterate | None:
    """Give each input in turn the nonzero constant value that fits the data best."""
    problem, best = solver.problem, None
    values = np.zeros((problem.starts[-1], problem.channels))
    for channel in sorted(range(len(problem.inputs)), key=lambda place: str(problem.inputs[place])):
        is_changed = np.arange(problem.channels) == channel
        levels = _LEVELS * solver.sizes.usual[channel]
        found = _closest_to_data(
            problem, noise, (np.where(is_changed, one, values) for one in levels)
        )
        # A switch that flips at the wrong time gives no gradient, so the level is bisected.
        for factor in _BISECTIONS if found else ():
            assert found is not None
            nearby = (found.values * np.where(is_changed, one, 1) for one in (factor, 1 / factor))
            found = _closest_to_data(problem, noise, nearby, found)
        best = found or best
        values = best.values if best else values
    return best


def _closest_to_data(
    problem: Problem, noise: Noise, choices: Iterable[Floats], best: Iterate | None = None
) -> Iterate | None:
    """Integrate under each of the `choices`, and return the iterate closest to the data."""
    least = np.inf if best is None else np.abs(noise.residuals(best.predicted)).sum()
    for values in choices:
        if np.array_equal(problem.within_limits(values), problem.within_limits(0 * values)):
            continue
        if problem.is_complete(iterate := problem.integrate(values)):
            distance = np.abs(noise.residuals(iterate.predicted)).sum()
            if distance < _CLEARLY_LESS * least:
                best, least = iterate, distance
    return best
