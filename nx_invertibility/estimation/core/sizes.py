"""Typical magnitudes of states and channels, from the nominal solution and its linearisation.

One rule gives an input's *usual size*: under the smooth prior, an input of that size moves a state
that it acts on by a fifth of that state's peak. The rule depends on no unit, on no other input and
on no state that the input does not reach. Only in an unstable model do the data limit it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nx_invertibility.arrays import Floats
from nx_invertibility.estimation.core.linearisation import Linearisation, linearise
from nx_invertibility.estimation.core.noise.weighting import Noise
from nx_invertibility.estimation.core.nominal import (
    RUNAWAY,
    TIGHTER,
    accurate_nominal_solution,
    knots_before_runaway,
    truncate_iterate,
)
from nx_invertibility.estimation.core.priors import USUAL_TIMESCALE
from nx_invertibility.estimation.core.reach import Reach, measure_reach, restarted, without_rounding
from nx_invertibility.estimation.problem import Iterate, Problem

# What an input's usual size is based on: the peak of a state that it acts on; a parameter's own
# value; states and sensors downstream, if those two are zero; an assumed peak of 1; or the user's
# `size`.
Basis: TypeAlias = Literal["peak", "value", "downstream", "nothing", "given"]

NOTABLE_SHARE = 0.2
# A state's nominal peak is ignored if it is below this share of the inputs' expected effect.
_NEGLIGIBLE = 1e-3
# A species of a reaction is used up if it is below this share of another one. It then sets no size.
_DRAINED = 1e-9
# In an unstable model, a response is followed over this many of the linearisation's `cuts`.
_CUTS_OF_A_RESPONSE = 3
# The usual absolute tolerance suffices for noise down to a sensor's peak over this number.
_USUAL_RANGE = 1e6
# On a logarithmic scale, data raise a state's peak by at most this factor. They may come from
# exponential growth, for which the linearised model would demand a vast input.
_MAX_PEAK_RATIO = 1e3
# The penalties' weights compare the inputs' effects within this share of the span, at this many
# times.
_MOMENT, _PROBES = 0.01, 9


@dataclass(frozen=True)
class Sizes:
    """The typical magnitudes in one problem.

    `linear` is the linearisation along the `nominal` solution, up to where that runs away. `peaks`
    has each state's peak in that solution or in the data. `states` also allows for the inputs'
    effect.

    Three sizes are given for each channel: `usual` is expected before the data are seen,
    `min_visible` causes a chi-square of 1, and `explaining` could close the gap between the nominal
    solution and the data. The last two are 0 for a channel that moves no sensor. `bases` says what
    each input's usual size is based on.
    """

    nominal: Iterate
    linear: Linearisation
    reach: Reach
    peaks: Floats
    states: Floats
    usual: Floats
    min_visible: Floats
    explaining: Floats
    bases: list[Basis]


def measure_sizes(
    problem: Problem,
    noise: Noise | None,
    nominal: Iterate | None = None,
    timescales: Floats | None = None,
    given: Mapping[int, float] | None = None,
) -> Sizes:
    """Compute the sizes, and set the integrator's absolute tolerances from them.

    `noise` is None if there are no data. `timescales` and the `given` sizes replace the inputs'
    defaults.
    """
    nominal = nominal or accurate_nominal_solution(problem, noise)
    usable = truncate_iterate(problem, nominal, max(knots_before_runaway(problem, nominal), 2))
    linear, observations = linearise(problem, usable), problem.observations
    course, data_peaks = (
        problem.model_states(usable),
        observations.largest(np.abs(observations.values)),
    )
    peaks = without_rounding(problem, np.abs(course).max(axis=0))
    is_logarithmic = noise is not None and noise.cofactors is not None
    for entries, peak in zip(observations.by_sensor, data_peaks, strict=True):
        reached = entries[entries < len(usable.predicted)]
        seen = _states_read_by(course, observations.knots[reached], usable.predicted[reached])
        raised = np.minimum(peak, _MAX_PEAK_RATIO * peaks[seen] if is_logarithmic else np.inf)
        peaks[seen] = np.where(peaks[seen] > 0, np.maximum(peaks[seen], raised), 0)

    gaps, squares, weights = np.zeros(len(problem.sensors)), 0.0, np.zeros(len(usable.predicted))
    if noise is not None:
        weights = noise.weights[: len(weights)] * noise.transformed(usable.predicted)[1]
        own = np.abs(observations.values[: len(weights)] - usable.predicted) + 1 / weights
        gaps = observations.largest(np.where(noise.is_ordinary[: len(own)], own, 0))
        squares = max(float(np.nansum(noise.residuals(usable.predicted) ** 2)), len(weights))
    if timescales is None:
        timescales = np.full(len(problem.inputs), USUAL_TIMESCALE * problem.steps.span)
    reach = measure_reach(restarted(linear, _CUTS_OF_A_RESPONSE), timescales, weights)
    near, largest = reach, np.full(problem.channels, np.inf)
    if linear.is_unstable:
        near = measure_reach(restarted(linear, 1), timescales, weights)
        # A hidden state may blow up. A size that went by its peak would make the sensors run away.
        limits = RUNAWAY * (data_peaks + gaps) * (gaps > 0)
        largest = np.array([_least_ratio(limits, moves) or np.inf for moves in near.sensors])
    usual, bases = _input_sizes(problem, usable, reach, peaks, gaps, given or {})
    by_peak = np.flatnonzero([basis == "peak" for basis in bases])
    usual[by_peak] = np.minimum(usual, largest)[by_peak]
    usual += _constant_sizes(problem, usable, reach, peaks, data_peaks, usual, largest)
    min_visible = _ratio(1, np.sqrt(near.squares))

    needed = np.maximum(usual, np.sqrt(squares) * min_visible * (squares > 4 * len(weights)))
    driven = (near.states * needed[:, None]).max(axis=0, initial=0)
    states = np.where(peaks > _NEGLIGIBLE * driven, peaks, driven)
    resolved = states * _resolution(noise)
    for dynamics in problem.dynamics:
        if not dynamics.is_linear and noise is not None:
            own_sizes = dynamics.sizes[: len(states)]
            # Keep a tolerance that `accurate_nominal_solution` has tightened.
            own_sizes[:] = np.where(
                (states > 0) & ~(own_sizes < TIGHTER**0.7 * peaks), resolved, own_sizes
            )
    states = np.where(states > 0, states, 1)
    explaining = np.sqrt(squares) * min_visible
    return Sizes(nominal, linear, reach, peaks, states, usual, min_visible, explaining, bases)


def _resolution(noise: Noise | None) -> float:
    """Return the factor on the absolute tolerances that data on a logarithmic scale need."""
    if noise is None or noise.cofactors is None:
        return 1.0
    observations = noise.observations
    peaks = observations.largest(np.abs(observations.values) * noise.is_ordinary)[
        observations.sensors
    ]
    finest = _ratio(1, peaks * noise.weights * noise.transformed(observations.values)[1])
    return float(_USUAL_RANGE * finest[finest > 0].min(initial=1 / _USUAL_RANGE))


def _states_read_by(course: Floats, knots: NDArray[np.intp], readings: Floats) -> NDArray[np.intp]:
    """Return the states whose values equal a sensor's `readings`, whatever the sensor's name."""
    if not readings.any():
        return np.empty(0, np.intp)
    top = int(np.abs(readings).argmax())
    tolerance = 1e-6 * abs(readings[top])
    near = np.flatnonzero(np.abs(course[knots[top]] - readings[top]) < tolerance)
    misses = np.abs(course[np.ix_(knots, near)] - readings[:, None])
    return np.compress((misses < tolerance).all(axis=0), near)


def _input_sizes(
    problem: Problem,
    usable: Iterate,
    reach: Reach,
    peaks: Floats,
    gaps: Floats,
    given: Mapping[int, float],
) -> tuple[Floats, list[Basis]]:
    """Return the inputs' usual sizes, with 0 for other channels, and their bases.

    `gaps` has each sensor's largest distance from its data.
    """
    own = (problem.dynamics[run].nominal_inputs(course) for run, _, course in usable.stretches)
    own_values, sizes, bases = np.abs(np.vstack([*own])).max(axis=0), np.zeros(problem.channels), []
    for channel in range(len(problem.inputs)):
        moves, acts_on = reach.states[channel], problem.dynamics[0].acts_on[:, channel]
        wanted = np.append(NOTABLE_SHARE * peaks, gaps)
        options: dict[Basis, float] = {
            "given": given.get(channel, 0),
            "peak": NOTABLE_SHARE * _least_ratio(peaks * acts_on, moves, _DRAINED),
            "value": NOTABLE_SHARE * own_values[channel],
            "downstream": _least_ratio(wanted, np.append(moves, reach.sensors[channel])),
            "nothing": NOTABLE_SHARE / (np.nan_to_num(moves[acts_on]).max(initial=0) or 1),
        }
        bases.append(next(basis for basis, size in options.items() if size > 0))
        sizes[channel] = options[bases[-1]]
    return sizes, bases


def _constant_sizes(
    problem: Problem,
    usable: Iterate,
    reach: Reach,
    peaks: Floats,
    data_peaks: Floats,
    inputs: Floats,
    largest: Floats,
) -> Floats:
    """Return the usual sizes of process noise and unknown constants, with 0 for the inputs.

    A constant whose guess is zero gets the size that moves a sensor by its peak.
    `largest` limits the size that an initial value gets from its state's peak.
    """
    sizes, driven = np.zeros(problem.channels), np.sqrt(inputs**2 @ reach.states**2)
    sensor_peaks = np.maximum(data_peaks, problem.observations.largest(np.abs(usable.predicted)))
    levels = np.array([*problem.process_noise.values()])
    sizes[len(problem.inputs) : problem.first_unknown] = levels / np.sqrt(problem.steps.short)
    for place, unknown in enumerate(problem.unknowns):
        size, channel = (
            max(abs(run.guesses[place]) for run in problem.runs),
            problem.first_unknown + place,
        )
        if unknown.kind == "state":
            state = problem.names.states.index(unknown.id)
            size = max(size, min(max(peaks[state], driven[state]), largest[channel]))
        sizes[channel] = size or _least_ratio(sensor_peaks, reach.sensors[channel]) or 1
    return sizes


def _least_ratio(wanted: Floats, moves: Floats, negligible: float = 0) -> float:
    """Return the smallest ratio ``wanted / moves`` among positive pairs, or 0 if there is none.

    Ratios below the share `negligible` of the largest do not count.
    """
    counts = (wanted > 0) & (moves > 0)
    sizes = wanted[counts] / moves[counts]
    return float(sizes[sizes >= negligible * sizes.max()].min()) if counts.any() else 0.0


def _ratio(numerator: float, denominators: Floats) -> Floats:
    """Divide, with zero where the denominator is zero."""
    return numerator / np.where(denominators > 0, denominators, np.inf)


def penalty_weights(problem: Problem, sizes: Sizes) -> Floats:
    """Return the inputs' relative sizes in the penalties, rounded to powers of ten.

    An input's size is that which moves a state by a fixed share of its peak within a short time.
    """
    count, (run, _, trajectory) = len(problem.inputs), sizes.linear.iterate.stretches[0]
    if count < 2:
        return np.ones(count)
    dynamics = problem.dynamics[run]
    probes = np.searchsorted(
        trajectory.times, np.linspace(trajectory.times[0], trajectory.times[-1], _PROBES)
    )
    A, B, _, _ = dynamics.jacobians(trajectory, np.minimum(probes, len(trajectory.times) - 1))
    shift = (0.1 + 1j) / (_MOMENT * problem.steps.span) * np.eye(A.shape[1])
    response: Any = np.linalg.solve(shift - A, B[..., :count]).swapaxes(1, 2)
    moves = np.abs(dynamics.model_states(response)).mean(axis=0)
    found = np.array(
        [
            _MOMENT * _least_ratio(sizes.states * dynamics.acts_on[:, channel], moves[channel])
            or sizes.explaining[channel]
            or 1
            for channel in range(count)
        ]
    )
    reference = found[np.argmin(list(map(str, problem.inputs)))]
    return np.asarray(10 ** np.round(np.log10(found / reference)))
