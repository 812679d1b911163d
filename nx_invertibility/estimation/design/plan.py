"""Planned experiments with all the sensors that they might have, and the error of a set of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats, real_numbers, time_points
from nx_invertibility.errors import warn
from nx_invertibility.estimation.core.linearisation import Linearisation
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.nominal import nominal_solution
from nx_invertibility.estimation.core.priors import USUAL_TIMESCALE, Prior, Smooth
from nx_invertibility.estimation.core.reach import KRYLOV_ERROR
from nx_invertibility.estimation.core.sizes import Sizes, measure_sizes
from nx_invertibility.estimation.core.smoothing.smoother import Hyperparameters, Posterior
from nx_invertibility.estimation.data.records import Record
from nx_invertibility.estimation.data.runs import about, planned_runs
from nx_invertibility.estimation.design.options import Options
from nx_invertibility.estimation.experiment import Experiment
from nx_invertibility.estimation.fitting import nuisance_priors
from nx_invertibility.estimation.posing.pose import pose
from nx_invertibility.estimation.problem import Iterate, Problem
from nx_invertibility.estimation.unknowns import read_unknowns
from nx_invertibility.models.names import Model, Names
from nx_invertibility.models.simulation.dynamics import Trajectory
from nx_invertibility.models.simulation.experiment import start_time
from nx_invertibility.wording import listing

RELATIVE_NOISE = 0.02
# Straight lines between so many knots miss the smooth prior by about a thousandth of its size.
_KNOTS_IN_A_TIMESCALE = 20
_FEWEST_INTERVALS, _MOST_INTERVALS = 100, 20_000
_TOLERANCE = 1e-8
# A sensor rests at zero if its peak is this small against what the inputs make of it.
_ZERO_SENSOR = 1e-3
# A sensor's response this small against those of the states in it is rounding.
_ROUNDING = 1e-13


class Deviations(NamedTuple):
    """Posterior standard deviations: of the inputs at the knots, and of each run's unknowns."""

    inputs: Floats
    unknowns: Floats


@dataclass(frozen=True)
class Plan:
    """Sensors go by their position in the problem. `priors` has one for each channel.

    `noise` has a number for each sensor, or a value for each time of each run. `shares` is
    the noise over the sensor's scale, or NaN where the noise was given. A sensor that `is_blind`
    shows only rounding errors. `weights` is one over each observation's noise, 0 without a sample.
    """

    sizes: Sizes
    options: Options
    priors: tuple[Prior, ...]
    noise: list[Floats]
    shares: Floats
    rests_at_zero: NDArray[np.bool_]
    is_blind: NDArray[np.bool_]
    weights: Floats

    @classmethod
    def of(
        cls,
        model: Model,
        inputs: Sequence[Any],
        sensors: Sequence[Any],
        call: Experiment,
        experiments: Any,
        *,
        shared_inputs: bool,
        unknown: Any,
        is_optional: Callable[[Any], bool] = lambda sensor: False,
        **levels: Any,
    ) -> Self:
        """`call` has what the runs leave open, but for the noise.

        An output that has no value is left out if it `is_optional`.
        """
        names, sampled, spans = Names(model), {}, []
        unknowns = read_unknowns(names, unknown)
        runs = planned_runs(model, call, experiments, [one.id for one in unknowns])
        for name, run, its_model in runs:
            with about(name):
                times = real_numbers("times", run.times)
                if not len(time_points(np.where(np.isposinf(times), 0, times))):
                    raise ValueError("times is empty. Give those at which the sensors are read.")
                begin, sampled[name] = start_time(its_model, run.start, times), (times, run.noise)
                spans.append(times[np.isfinite(times)].max(initial=begin) - begin)
        options = Options.of(names, inputs, sensors, sampled, **levels)
        firsts = np.cumsum([0, *(len(times) for times, _ in sampled.values())])
        intervals = _intervals(options, max(spans))

        def posed(measured: Sequence[Any]) -> tuple[Problem, Iterate]:
            records = []
            for (name, run, its_model), own in zip(runs, pairwise(firsts), strict=True):
                record = Record.planned(measured, sampled[name][0], run.known, run.doses, run.start)
                for is_used, id in zip(record.is_used, measured, strict=True):
                    if names.integrand(id) is not None:  # A total goes on where it is not read.
                        noise = np.broadcast_to(options.noise.get(id, 0), firsts[-1])
                        is_used &= ~np.isnan(noise[slice(*own)])
                records.append(replace(record, name=name, model=its_model, initial=run.initial))
            problem = pose(
                model,
                inputs,
                records,
                unknowns,
                initial=None,
                intervals=intervals,
                shared_inputs=shared_inputs,
                tolerance=_TOLERANCE,
            )
            return problem, nominal_solution(problem)

        optional = [id for id in sensors if id in names.outputs and is_optional(id)]
        at_start = {}
        if optional:
            problem, nominal = posed(names.states[:1])
            dynamics, course = problem.dynamics[0], nominal.stretches[0].trajectory
            at_start = dict(zip(dynamics.output_names, dynamics.outputs(course)[0], strict=True))
        if dropped := [id for id in optional if not np.isfinite(at_start.get(id, np.nan))]:
            warn(
                f"{listing(dropped)}: no candidate, since the output has no value at the start.",
                code="no-value",
            )
        problem, nominal = posed([id for id in sensors if id not in dropped])
        for number, _, trajectory in nominal.stretches:
            with about(problem.runs[number].name):
                _require_complete(trajectory)
            if fault := problem.dynamics[number].domain_fault(trajectory):
                warn(fault, code="outside-domain")

        usual = USUAL_TIMESCALE * problem.steps.span
        timescales = np.array([options.timescale.get(id, usual) for id in inputs])
        given = {place: options.size[id] for place, id in enumerate(inputs) if id in options.size}
        sizes = measure_sizes(problem, None, nominal, timescales, given)
        if lost := [
            id
            for place, id in enumerate(inputs)
            if place not in given and not np.isfinite(sizes.reach.states[place]).all()
        ]:
            raise _overflow("size", lost)
        priors = [
            Smooth(place, sizes.usual[place], one) for place, one in enumerate(timescales.tolist())
        ]
        noise, shares, rests_at_zero, is_blind = _noise(sizes, options)
        observations, weights = problem.observations, np.zeros(len(problem.observations))
        numbers = problem.run_numbers[observations.knots]
        samples = firsts[numbers] + observations.cells % np.diff(firsts)[numbers]
        for place in np.flatnonzero(~is_blind):
            own = observations.by_sensor[place]
            weights[own] = np.broadcast_to(1 / noise[place], firsts[-1])[samples[own]]
        weights[~np.isfinite(weights * nominal.predicted)] = 0
        return cls(
            sizes,
            options,
            (*priors, *nuisance_priors(problem, sizes)),
            noise,
            shares,
            rests_at_zero,
            is_blind,
            weights,
        )

    @property
    def linear(self) -> Linearisation:
        return self.sizes.linear

    @property
    def problem(self) -> Problem:
        return self.sizes.linear.problem

    @property
    def input_sizes(self) -> Floats:
        return self.sizes.usual[: len(self.problem.inputs)]

    @property
    def timescales(self) -> list[float]:
        return [prior.timescale for prior in self.priors if isinstance(prior, Smooth)]

    @cached_property
    def time_weights(self) -> Floats:
        """The weights of the knots in a mean over the span, which ends at the last finite time.

        An input that is constant throughout weighs as much as the longest course.
        """
        steps, numbers = self.problem.steps, self.problem.step_numbers
        lengths = np.where(steps.kinds == steps.held, 0, steps.before)
        widths = (lengths + np.append(lengths[1:], 0)) / 2
        widths[(steps.before == 0) & (widths == 0)] = steps.span
        weights = widths[numbers] / np.bincount(numbers)[numbers]
        return np.asarray(weights / weights.sum())

    def deviations(self, sensors: Sequence[int]) -> Deviations:
        """Return what the estimator's smoother gives for these sensors, whatever their data."""
        problem = self.problem
        entries = np.flatnonzero(
            np.isin(problem.observations.sensors, sensors) & (self.weights > 0)
        )
        if not len(entries):
            inputs = np.outer(self.input_sizes, np.ones(len(problem.times)))
            spreads = [one.size for one in self.priors[len(inputs) :]]
            return Deviations(inputs, np.tile(spreads, (len(problem.runs), 1)))
        linear, variances = self.linear.of_observations(entries), self.weights[entries] ** -2
        nothing = np.zeros(len(entries), bool)
        observations = problem.observations.subset(entries)
        noise = Noise(
            observations, (), nothing, None, linear.iterate.predicted, variances, variances
        )
        deviations = np.sqrt(
            Posterior(linear, Hyperparameters(self.priors, noise)).variance.channels
        )
        if not np.isfinite(deviations).all():
            raise ValueError(
                "The model's response overflows between two samples, or where no sensor sees it. "
                "Sample more densely, or shorten the times."
            )
        inputs = np.minimum(deviations[:, : len(problem.inputs)], self.input_sizes).T
        return Deviations(inputs, deviations[problem.starts[:-1], problem.first_unknown :])

    def variances(self, deviations: Deviations) -> Floats:
        """Return each input's mean posterior variance over the span, as a share of the prior's."""
        shares = (deviations.inputs / self.input_sizes[:, None]) ** 2
        return np.asarray(np.minimum(shares @ self.time_weights, 1))


def _require_complete(trajectory: Trajectory) -> None:
    if not trajectory.is_complete:
        raise ValueError(
            f"Without unknown inputs the model can be integrated only up to time "
            f"{trajectory.times[-1]:g}, so there is no trajectory along which to "
            "linearise it. Shorten the times, or give what holds it steady as known."
        )


def _noise(
    sizes: Sizes, options: Options
) -> tuple[list[Floats], Floats, NDArray[np.bool_], NDArray[np.bool_]]:
    """Return the noise, and the three arrays that follow it in `Plan`."""
    linear, problem = sizes.linear, sizes.linear.problem
    sensors = problem.sensors
    values = np.vstack(
        [problem.dynamics[run].sensors(course) for run, _, course in sizes.nominal.stretches]
    )
    peaks = np.where(np.isfinite(values), np.abs(values), 0).max(axis=0)
    responses, moves = (
        np.sqrt(sizes.usual**2 @ one**2) for one in (sizes.reach.sensors, sizes.reach.states)
    )
    stated = [options.noise.get(id, np.zeros(())) for id in sensors]
    is_relative = np.array([not own.all() for own in stated])
    rests_at_zero = is_relative & (peaks <= _ZERO_SENSOR * responses)
    scales = np.where(rests_at_zero, responses, peaks)
    if (is_lost := is_relative & ~np.isfinite(responses)).any():
        raise _overflow("noise", [sensors[place] for place in np.flatnonzero(is_lost)])

    if linear.order < len(moves):
        # The rows of C are projected too, so that their length says nothing about their units.
        is_blind = is_relative & (scales <= KRYLOV_ERROR * max(moves.max(), sizes.peaks.max()))
    else:
        terms = (np.abs(linear.rows[:, : len(moves)]) @ moves)[linear.row_numbers]
        is_blind = rests_at_zero & (scales <= _ROUNDING * problem.observations.largest(terms))
    shares = np.array([options.relative_noise.get(id, RELATIVE_NOISE) for id in sensors])
    levels = [
        np.where(own == 0, level, own) for own, level in zip(stated, shares * scales, strict=True)
    ]
    return levels, np.where(is_relative, shares, np.nan), rests_at_zero, is_blind


def _intervals(options: Options, span: float) -> int:
    shortest = min(options.timescale.values(), default=span or 1)
    wanted = _KNOTS_IN_A_TIMESCALE * span / shortest
    if wanted > _KNOTS_IN_A_TIMESCALE / 2 * _MOST_INTERVALS:
        raise ValueError(
            f"The time scale {shortest:g} is too short for a span of {span:g}: it must be at least "
            f"{2 * span / _MOST_INTERVALS:g}. Rate a shorter stretch of the experiment."
        )
    return int(np.clip(round(wanted), _FEWEST_INTERVALS, _MOST_INTERVALS))


def _overflow(what: str, ids: list[Any]) -> ValueError:
    return ValueError(
        f"The model's response grows without bound over these times, so there is no default {what} "
        f"for {listing(ids)}. Give {what}."
    )
